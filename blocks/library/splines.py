"""Curves through a signal's samples. Each needs the next knot, so it runs after a pass, or late."""

from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Parts, Sampled, Value
from estiblocks.blocks.core.parameters import (
    Duration,
    common_shape,
    require,
    require_choice,
    require_positive,
)
from estiblocks.blocks.library.memory import SampleHold, UnitDelay


class _Knot(Sampled):
    """A sample as one vector: its time, its values and their slopes."""

    inputs = ("u", "slope")

    def output(self, t: Value, x: None, u: Value, slope: Value) -> Value:
        common_shape(u, slope)
        return np.hstack([t, u.reshape(-1), np.broadcast_to(slope, u.shape).reshape(-1)])


class _Piece(Block):
    """The curve between the knots `left` and `right` at t − latency. A knot that does not exist is NaN."""

    inputs = ("before", "left", "right", "after", "like")
    slopes: str
    latency: Duration

    def output(
        self, t: Value, x: None, before: Value, left: Value, right: Value, after: Value, like: Value
    ) -> Value:
        size = like.size
        knots = [np.broadcast_to(knot, (1 + 2 * size,)) for knot in (before, left, right, after)]
        times, values = [knot[0] for knot in knots], [knot[1 : 1 + size] for knot in knots]
        span = times[2] - times[1]
        p = (t - self.latency - times[1]) / span
        if self.slopes == "none":
            curve = values[1] + p * (values[2] - values[1])
        else:
            given = knots[1][1 + size :], knots[2][1 + size :]
            first, second = given if self.slopes == "given" else _estimated_slopes(times, values)
            curve = (1 - p) ** 2 * ((1 + 2 * p) * values[1] + span * p * first)
            curve += p**2 * ((3 - 2 * p) * values[2] - span * (1 - p) * second)
        curve = np.where(np.isnan(span) | (span == 0) | (p == 0), values[1], curve)
        return np.where(np.isnan(times[1]), 0.0, curve).reshape(like.shape)


def _estimated_slopes(times: list[Value], values: list[Value]) -> tuple[Value, Value]:
    """The slopes at the two inner knots of four, each from the parabola through it and its neighbours.

    At an end of the record one neighbour is missing, and the parabola through the next two knots serves.
    """
    spans = [times[k + 1] - times[k] for k in range(3)]
    chords = [(values[k + 1] - values[k]) / spans[k] for k in range(3)]
    first, second = (
        (spans[k + 1] * chords[k] + spans[k] * chords[k + 1]) / (spans[k] + spans[k + 1]) for k in (0, 1)
    )

    def or_from_other_end(slope: Value, other: Value) -> Value:
        return np.where(
            np.isfinite(slope), slope, np.where(np.isfinite(other), 2 * chords[1] - other, chords[1])
        )

    return or_from_other_end(first, second), or_from_other_end(second, first)


class _Interpolator(Block):
    period: Duration = None
    live: bool = False

    def _slopes(self) -> str:
        return "none"

    @property
    def latency(self) -> float:
        """How late the curve comes out: 0 after a pass, and one or two periods live."""
        return float(self.period) * (2 if self._slopes() == "estimated" else 1) if self.live else 0.0

    def check(self) -> None:
        require_positive("period", self.period)
        require(self.period is not None or not self.live, "live, it needs even knots. Give their period.")

    def _parts(self) -> Parts:
        def neighbour(direction: str) -> UnitDelay:
            return UnitDelay(initial=np.nan, direction=direction)

        slopes = self._slopes()
        parts: dict[str, Any] = {
            "sample": (SampleHold(self.period), ["u"]),
            "knot": (_Knot(period=self.period), ["u", self.inputs[-1]]),
            "back1": (neighbour("forward"), ["knot"]),
        }
        if not self.live:
            parts["ahead1"] = (neighbour("reverse"), ["knot"])
            parts["ahead2"] = (neighbour("reverse"), ["ahead1"])
            knots = ["back1", "knot", "ahead1", "ahead2"]
        elif slopes == "estimated":
            parts["back2"] = (neighbour("forward"), ["back1"])
            parts["back3"] = (neighbour("forward"), ["back2"])
            knots = ["back3", "back2", "back1", "knot"]
        else:
            knots = ["back1", "back1", "knot", "knot"]
        return {**parts, "curve": (_Piece(slopes, self.latency), [*knots, "sample"])}


class LinearInterpolation(_Interpolator):
    """y = straight lines through the samples of u; with `live`, one period late

    y has the shape of u.

    Parameters
    ----------
    period : float, optional
        The time between knots. By default there is one at each sample of u.
    live : bool
        Whether to put the curve out late, so that it needs no reverse pass. This takes a `period`.
    """


class Spline(_Interpolator):
    """y = the cubic Hermite curve through the samples of u

    y has the shape of u. Live, the curve is late by `latency`: one period with given slopes, and two with estimated
    ones.

    Parameters
    ----------
    period : float, optional
        The time between knots. By default there is one at each sample of u.
    live : bool
        Whether to put the curve out late, so that it needs no reverse pass. This takes a `period`.
    slopes : {"estimated", "given"}
        Whether the slope at a knot comes from its neighbours, or from the further input `slope`.
    """

    slopes: str = "estimated"

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("u", "slope") if self.slopes == "given" else ("u",)

    def _slopes(self) -> str:
        return self.slopes

    def check(self) -> None:
        super().check()
        require_choice("slopes", self.slopes, ("estimated", "given"))
