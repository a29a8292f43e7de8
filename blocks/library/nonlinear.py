"""Static nonlinearities. The runner locates their corners and jumps, so no step crosses one."""

from collections.abc import Callable
from dataclasses import field
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Value
from estiblocks.blocks.core.parameters import (
    Parameter,
    Table,
    common_shape,
    require_choice,
    require_ordered,
    require_positive,
)
from estiblocks.blocks.symbolic.operations import broadcast

ELEMENTARY: dict[str, Callable[[Any], Any]] = {
    "abs": lambda u: np.where(u < 0, -u, u),
    **{
        name: getattr(np, name)
        for name in (
            *("sqrt", "square", "reciprocal", "exp", "expm1", "log", "log1p", "log10"),
            *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arctanh"),
            *("sign", "floor", "ceil"),
        )
    },
}


def saturated(u: Value, lower: Value, upper: Value) -> Value:
    """np.clip by comparisons, so that its corners are located. A limit may be None."""
    below_upper = u if upper is None else np.where(u > upper, upper, u)
    return below_upper if lower is None else np.where(u < lower, lower, below_upper)


class Elementary(Block):
    """y = function(u), entry by entry, for a function named as in NumPy, such as "tanh"

    Parameters
    ----------
    function : str
        One of abs, sqrt, square, reciprocal, exp, expm1, log, log1p, log10, sin, cos, tan, arcsin, arccos, arctan,
        sinh, cosh, tanh, arctanh, sign, floor and ceil. Angles are in radians.
    """

    function: str

    def check(self) -> None:
        require_choice("function", self.function, ELEMENTARY)

    def output(self, t: Value, x: None, u: Value) -> Value:
        return ELEMENTARY[self.function](u)


class Power(Block):
    """y = u to the power `exponent`, entry by entry

    Parameters
    ----------
    exponent : float or array
        A number, or an array of u's shape. It is built into the code, so another value compiles again.
    """

    # Built into the code, so that a square is a product rather than a call of pow.
    exponent: Table = 2.0

    def output(self, t: Value, x: None, u: Value) -> Value:
        return u**self.exponent


class Saturation(Block):
    """y = u, limited to the range from lower to upper

    Parameters
    ----------
    lower, upper : float or array
        The limits: numbers, or arrays of u's shape. Either may be infinite.
    """

    lower: Parameter = -1.0
    upper: Parameter = 1.0
    _unbounded = ("lower", "upper")

    def check(self) -> None:
        require_ordered("lower", self.lower, "upper", self.upper)

    def output(self, t: Value, x: None, u: Value) -> Value:
        common_shape(u, self.lower, self.upper)
        return saturated(u, self.lower, self.upper)


class DeadZone(Block):
    """y = 0 while u is from lower to upper, and outside, how far u is beyond them

    Parameters
    ----------
    lower, upper : float or array
        The ends of the zone: numbers, or arrays of u's shape.
    """

    lower: Parameter = -1.0
    upper: Parameter = 1.0

    def check(self) -> None:
        require_ordered("lower", self.lower, "upper", self.upper)

    def output(self, t: Value, x: None, u: Value) -> Value:
        common_shape(u, self.lower, self.upper)
        return u - saturated(u, self.lower, self.upper)


class Quantiser(Block):
    """y = the multiple of `step` that is nearest to u; halfway, the even one

    Parameters
    ----------
    step : float or array
        The distance between two levels: a number, or an array of u's shape.
    """

    step: Parameter = 1.0

    def check(self) -> None:
        require_positive("step", self.step)

    def output(self, t: Value, x: None, u: Value) -> Value:
        common_shape(u, self.step)
        return self.step * np.rint(u / self.step)


class AngleWrap(Block):
    """y = u less whole turns, from −π up to but not including π

    Parameters
    ----------
    turn : float or array
        One whole turn in u's unit; 360 for degrees. y is within half of it.
    """

    turn: Parameter = 2 * np.pi

    def check(self) -> None:
        require_positive("turn", self.turn)

    def output(self, t: Value, x: None, u: Value) -> Value:
        common_shape(u, self.turn)
        return u - self.turn * np.floor_divide(u + self.turn / 2, self.turn)


class AlgebraicLoop(Block):
    """y = u; it marks an algebraic loop as meant, so that the loop is solved without a warning

    Parameters
    ----------
    guess : float or array
        Where the search starts if the loop is not linear. It picks among several solutions, and an array gives the
        signal its shape.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> y = d.add("y", eb.AlgebraicLoop(guess=1))
    >>> _ = y.connect(np.cos(y))
    >>> eb.run(d, until=0)["y"].round(6)
    array([0.739085])
    """

    guess: Parameter = 0.0

    def output(self, t: Value, x: None, u: Value) -> Value:
        return broadcast(u, common_shape(u, self.guess))


class Comparator(Block):
    """y = 1 while u > threshold, else 0; wire `threshold` to compare two signals

    It acts entry by entry, and a missing entry stays missing.

    Parameters
    ----------
    threshold : float or array
        A number, or an array of u's shape.
    like_numpy : bool
        Whether it is NumPy's `>`, which broadcasts and gives 0 for a missing entry. Operators on signals set it.
    """

    threshold: Parameter = 0.0
    like_numpy: bool = field(default=False, kw_only=True)

    def output(self, t: Value, x: None, u: Value) -> Value:
        if self.like_numpy:
            return u > self.threshold
        common_shape(u, self.threshold)
        return np.where(np.isnan(u - self.threshold), np.nan, u > self.threshold)


class Switch(Block):
    """y = above while control > threshold, else below

    It acts entry by entry. The inputs have one shape, or are scalars.

    Parameters
    ----------
    threshold : float or array
        A number, or an array of the inputs' shape.
    """

    inputs = ("control", "above", "below")
    threshold: Parameter = 0.0

    def output(self, t: Value, x: None, control: Value, above: Value, below: Value) -> Value:
        common_shape(control, above, below, self.threshold)
        return np.where(np.isnan(control), np.nan, np.where(control > self.threshold, above, below))
