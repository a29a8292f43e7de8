"""The primitive blocks that remember: integrator, delays and sample-and-hold."""

import numpy as np

from estiblocks.blocks.core.block import Continuous, Sampled, Stateful, Value
from estiblocks.blocks.core.parameters import (
    Duration,
    Parameter,
    common_shape,
    require,
    require_ordered,
    require_positive,
)


def rate_within(x: Value, rate: Value, lower: Value, upper: Value) -> Value:
    """The rate, or 0 while it would carry x further beyond a limit. A limit may be None."""
    # The rate's sign is compared only at a limit, so that elsewhere its changes are not events.
    if upper is not None:
        rate = np.where(np.where(x >= upper, rate, -1.0) > 0, 0.0, rate)
    return rate if lower is None else np.where(np.where(x <= lower, rate, 1.0) < 0, 0.0, rate)


class Integrator(Continuous):
    """y(t) = initial + ∫u from the start to t; in reverse, from t to the end

    With a `trigger`, the ports are u, reset_to and trigger: on that edge the state jumps to reset_to. If the
    trigger has the state's shape, each of its entries resets its own.

    Parameters
    ----------
    initial : float or array
        The state at the start. A number stands for every entry; y then has the shape of u.
    lower, upper : float or array, optional
        Limits at which the state stops. It leaves one as soon as u turns back, so it does not wind up.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> x = d.add("x", eb.Integrator(initial=1.0))
    >>> _ = x.connect(-x)
    >>> eb.run(d, until=1, at=[1])["x"].round(6)  # 1/e
    array([0.367879])
    """

    initial: Parameter = 0.0
    lower: Parameter = None
    upper: Parameter = None
    _unbounded = ("lower", "upper")

    def check(self) -> None:
        require(
            {"lower", "upper"}.isdisjoint(self.wired),
            "its limits cannot be wired. Give numbers or parameters.",
        )
        require_ordered("lower", self.lower, "upper", self.upper)

    def _clipped(self, x: Value) -> Value:
        if self.lower is None and self.upper is None:
            return x
        common_shape(x, self.lower, self.upper)
        return np.clip(x, self.lower, self.upper)

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("u",) if self.trigger is None else ("u", "reset_to")

    def start(self, t: Value, *inputs: Value) -> Value:
        return self._clipped(self.initial)

    def output(self, t: Value, x: Value, *inputs: Value) -> Value:
        return self._clipped(x)

    def derivative(self, t: Value, x: Value, u: Value, reset_to: Value = None) -> Value:
        return rate_within(x, u, self.lower, self.upper)

    def update(self, t: Value, x: Value, u: Value, reset_to: Value) -> Value:
        by_entry = x.size > 1 and self._guard_shape == x.shape
        return self._clipped(np.where(self.crossed(), reset_to, x) if by_entry else reset_to)


class Delay(Stateful):
    """y(t) = u(t − time), and `initial` until then; in reverse, u(t + time)

    y has the shape of u.

    Parameters
    ----------
    time : float
        The delay, zero or more, in the run's unit of time.
    initial : float or array
        The output until the first input has come through.
    """

    time: Duration
    initial: Parameter = 0.0
    _refused_keywords = ("trigger",)
    _unbounded = ("initial",)

    def check(self) -> None:
        require_positive("time", self.time, or_zero=True)
        require(self.trigger is None, "a transport delay has no trigger. Use a triggered UnitDelay.")

    def _is_transport_delay(self) -> bool:
        return bool(self.time)

    def output(self, t: Value, x: Value, u: Value) -> Value:
        return x if self.time else u


class UnitDelay(Sampled):
    """y[k] = u[k−1], and `initial` at the first tick; in reverse, y[k] = u[k+1]

    y has the shape of u.

    Parameters
    ----------
    period : float, optional
        The time between ticks. By default it ticks when u is sampled.
    initial : float or array
        The output at the first tick. NaN marks it as missing.
    """

    period: Duration = None
    initial: Parameter = 0.0
    _unbounded = ("initial",)
    _carries_missing = True

    def update(self, t: Value, x: Value, u: Value) -> Value:
        return u


class SampleHold(Sampled):
    """y = u at the latest tick, from the tick itself on; 0 before the first

    y has the shape of u.

    Parameters
    ----------
    period : float, optional
        The time between ticks. By default it ticks when u is sampled.
    """

    period: Duration = None

    def output(self, t: Value, x: None, u: Value) -> Value:
        return u
