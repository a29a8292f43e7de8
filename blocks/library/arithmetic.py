"""Gains, sums, products and ratios."""

from dataclasses import field
from functools import reduce
from operator import add, mul

import numpy as np

from estiblocks.blocks.core.block import Block, Value
from estiblocks.blocks.core.parameters import Parameter, common_shape, require, require_choice, require_count
from estiblocks.blocks.symbolic.operations import solve


def numbered(stem: str, count: int) -> tuple[str, ...]:
    """The names of `count` like ports: u for one, and u1, u2, … for several."""
    return (stem,) if count == 1 else tuple(f"{stem}{k + 1}" for k in range(count))


class Gain(Block):
    """y = gain·u; a vector gain acts entry by entry, and a matrix gain is a matrix product

    Parameters
    ----------
    gain : float or array
        A number, a vector of u's shape, or a matrix of shape (m, n) for u of shape (n,).
    like_numpy : bool
        Whether it is NumPy's `*` instead: always entry by entry, with broadcasting. Operators on signals set it.
    matmul : {"left", "right"}, optional
        Makes it NumPy's `gain @ u` or `u @ gain`, so that two vectors give their inner product. `@` sets it.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> d.output("y", d.add("mix", eb.Gain([[1, 2], [3, 4]]), [1, 1]))
    >>> eb.run(d, until=0)["y"]
    array([[3., 7.]])
    """

    gain: Parameter = 1.0
    like_numpy: bool = field(default=False, kw_only=True)
    matmul: str | None = field(default=None, kw_only=True)

    def check(self) -> None:
        if self.matmul is not None:
            require_choice("matmul", self.matmul, ("left", "right"))

    def output(self, t: Value, x: None, u: Value) -> Value:
        if self.matmul == "right" and (self.gain.shape or u.shape):
            return u @ self.gain
        if self.matmul == "left" and self.gain.ndim < 2 and (self.gain.shape or u.shape):
            return self.gain @ u
        if self.like_numpy:
            return self.gain * u
        if self.gain.ndim == 2:
            return self.gain @ (u.reshape(1) if self.gain.shape[1] == 1 and not u.shape else u)
        common_shape(self.gain, u)
        return self.gain * u


class Sum(Block):
    """y = ±u1 ± u2 …, with one input for each character of `signs`

    The inputs have one shape, or are scalars.

    Parameters
    ----------
    signs : str
        A + or a - for each input, such as "+-".
    like_numpy : bool
        Whether other shapes are broadcast, as in NumPy. Operators on signals set it.
    """

    signs: str = "++"
    like_numpy: bool = field(default=False, kw_only=True)

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("u", len(self.signs))

    def check(self) -> None:
        require(
            self.signs and set(self.signs) <= {"+", "-"},
            f'signs is {self.signs!r}. Give + or - for each input, such as "+-".',
        )

    def output(self, t: Value, x: None, *inputs: Value) -> Value:
        if not self.like_numpy:
            common_shape(*inputs)
        total = inputs[0] if self.signs[0] == "+" else -inputs[0]
        for sign, u in zip(self.signs[1:], inputs[1:], strict=True):
            total = total + u if sign == "+" else total - u
        return total


class ManyInputs(Block):
    """A block with `count` inputs, which need not be given where the inputs are listed."""

    count: int = 2

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("u", self.count)

    def check(self) -> None:
        require_count("count", self.count)


class Product(ManyInputs):
    """y = u1·u2 …, entry by entry

    The inputs have one shape, or are scalars.

    Parameters
    ----------
    count : int
        The number of inputs. If `Diagram.add` is given the sources, it counts them.
    like_numpy : bool
        Whether other shapes are broadcast, as in NumPy. Operators on signals set it.
    """

    like_numpy: bool = field(default=False, kw_only=True)

    def output(self, t: Value, x: None, *inputs: Value) -> Value:
        if not self.like_numpy:
            common_shape(*inputs)
        return reduce(mul, inputs)


class Ratio(Block):
    """y = (sum of numerators)/(sum of denominators); for a matrix denominator, a linear solve

    The further outputs are `reciprocal`, of the denominator, and each numerator's own `share` of y.

    Parameters
    ----------
    numerators : int
        The number of inputs that are added above the line.
    denominators : int
        The number that are added below it. With shape (n, n), the numerators have shape (n,) or (n, k).
    like_numpy : bool
        Whether shapes that make no linear solve are divided as in NumPy. Operators on signals set it.
    """

    numerators: int = 1
    denominators: int = 1
    like_numpy: bool = field(default=False, kw_only=True)

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("numerator", self.numerators) + numbered("denominator", self.denominators)

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("y", "reciprocal", *(numbered("share", self.numerators) if self.numerators > 1 else ()))

    def check(self) -> None:
        require_count("numerators", self.numerators)
        require_count("denominators", self.denominators)

    def output(self, t: Value, x: None, *inputs: Value) -> Value:
        above, below = inputs[: self.numerators], inputs[self.numerators :]
        is_matrix = len(common_shape(*below)) == 2
        if self.like_numpy:
            is_matrix = below[0].shape == above[0].shape[:1] * 2 and is_matrix
        else:
            common_shape(*(above if is_matrix else inputs))
        denominator = reduce(add, below)
        one = np.eye(len(denominator)) if is_matrix else 1.0
        numerators = [reduce(add, above), one, *(above if self.numerators > 1 else ())]
        return tuple(solve(denominator, each) if is_matrix else each / denominator for each in numerators)
