"""Static nonlinearities. The runner locates their corners and jumps, so no step crosses one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Value
from estiblocks.blocks.core.parameters import Parameter, Table, common_shape, require, require_choice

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
        if not self.wired:
            alike = len({np.shape(self.lower), np.shape(self.upper)} - {()}) < 2
            require(
                alike and np.all(self.lower <= self.upper), "lower must be at most upper, entry by entry."
            )

    def output(self, t: Value, x: None, u: Value) -> Value:
        common_shape(u, self.lower, self.upper)
        return np.where(u < self.lower, self.lower, np.where(u > self.upper, self.upper, u))


class Comparator(Block):
    """y = 1 while u > threshold, else 0; wire `threshold` to compare two signals

    It acts entry by entry, and a missing entry stays missing.

    Parameters
    ----------
    threshold : float or array
        A number, or an array of u's shape.
    """

    threshold: Parameter = 0.0

    def output(self, t: Value, x: None, u: Value) -> Value:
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
