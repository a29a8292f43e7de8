"""Sources that are functions of time alone, so they give the same signal in every pass."""

from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Value
from estiblocks.blocks.core.clocks import Clock, Periodic, Stamps, exact
from estiblocks.blocks.core.parameters import (
    Duration,
    Parameter,
    Table,
    require,
    require_choice,
    require_positive,
)


class Time(Block):
    """y = t

    The output is true time, also where a reverse pass reads it.
    """

    inputs = ()

    def output(self, t: Value, x: None) -> Value:
        return t


class Constant(Block):
    """y = value

    Parameters
    ----------
    value : float or array
        A number, a vector or a matrix.
    """

    inputs = ()
    value: Parameter = 1.0
    _unbounded = ("value",)

    def output(self, t: Value, x: None) -> Value:
        return self.value


class Sine(Block):
    """y = amplitude · sin(omega·t + phase)

    A vector of any parameter gives a vector of sines.

    Parameters
    ----------
    amplitude : float or array
        The peak value.
    omega : float or array
        The angular frequency, in radians per unit of time: 2π times the frequency.
    phase : float or array
        The phase at t = 0, in radians.
    """

    inputs = ()
    amplitude: Parameter = 1.0
    omega: Parameter = 1.0
    phase: Parameter = 0.0

    def output(self, t: Value, x: None) -> Value:
        return self.amplitude * np.sin(self.omega * t + self.phase)


class Step(Block):
    """y = 0 before `time`, and 1 from then on

    Parameters
    ----------
    time : float
        When the step comes. Unlike a Pulse's offset, it is not counted from the run's start.
    """

    inputs = ()
    time: Duration = 0.0

    def _clocks(self) -> tuple[Clock, ...]:
        return (Stamps(np.array([self.time]), samples=False),)

    def output(self, t: Value, x: None) -> Value:
        return self._ticks()


class Pulse(Block):
    """y = 1 for `width` from `offset` after the start, again every `period` if that is given; else 0

    Parameters
    ----------
    width : float
        How long each pulse lasts.
    offset : float
        The time from the run's start to the first pulse.
    period : float, optional
        The time from one pulse's start to the next. It must be longer than the width.
    """

    inputs = ()
    width: Duration = 1.0
    offset: Duration = 0.0
    period: Duration = None

    def check(self) -> None:
        require_positive("width", self.width)
        require_positive("offset", self.offset, or_zero=True)
        require(self.period is None or self.period > self.width, "its period must be longer than its width.")

    def _clocks(self) -> tuple[Clock, ...]:
        period = None if self.period is None else exact(self.period)
        edges = exact(self.offset), exact(self.offset) + exact(self.width)
        return tuple(Periodic(period, edge, samples=False) for edge in edges)

    def output(self, t: Value, x: None) -> Value:
        return self._ticks(0) - self._ticks(1)


class Record(Block):
    """y = values[k] from times[k] on, or straight lines between them if interpolation is "linear"

    Each time stamp is an event, and a repeated stamp is a further sample at the same time. NaN is a
    missing sample. Before the first stamp the output is missing; after the last it is held.

    Parameters
    ----------
    times : array, shape (k,)
        The time stamps, in order.
    values : array, shape (k,), (k, n) or (k, m, n)
        A number, a vector or a matrix for each stamp.
    interpolation : {"hold", "linear"}
        The output between two stamps.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> d.output("y", d.add("data", eb.Record([0, 2], [10, 20], "linear")))
    >>> eb.run(d, every=1)["y"]
    array([10., 15., 20.])
    """

    inputs = ()
    times: Table
    values: Table
    interpolation: str = "hold"
    _unbounded = ("values",)

    def _normalised(self) -> dict[str, Any]:
        return {"times": np.atleast_1d(self.times), "values": np.atleast_1d(self.values)}

    def check(self) -> None:
        require_choice("interpolation", self.interpolation, ("hold", "linear"))
        require(
            self.times.ndim == 1 and self.values.size,
            "it has no samples. Give lists of times and values; for a sensor with no data, one sample of NaN.",
        )
        require(
            len(self.times) == len(self.values),
            f"it has {len(self.times)} times and {len(self.values)} values. Give one value for each time.",
        )
        require(self.values.ndim <= 3, "each value must be a number, a vector or a matrix.")
        require(not np.isinf(self.values).any(), "a value is infinite. Mark a missing sample with NaN.")
        backward = self.times[1:] < self.times[:-1]
        if backward.any():
            k = int(backward.argmax())
            require(False, f"time {self.times[k + 1]} comes after {self.times[k]}. Sort the samples by time.")

    def _clocks(self) -> tuple[Clock, ...]:
        return (Stamps(self.times, self.values.reshape(len(self.times), -1)),)

    def output(self, t: Value, x: None) -> Value:
        shape, count = self.values.shape[1:], self._ticks()
        latest = self._row(count - 1, self.values[0].size)
        value = latest[1:]
        if self.interpolation == "linear":
            coming = self._row(count, self.values[0].size)
            share = np.where(coming[0] == latest[0], 0.0, (t - latest[0]) / (coming[0] - latest[0]))
            value = np.where(share == 0, value, value + share * (coming[1:] - value))
        return np.where(count == 0, np.nan, value.reshape(shape))
