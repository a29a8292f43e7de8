"""Blocks that build, take apart and multiply vectors and matrices."""

from dataclasses import field
from functools import reduce
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Sampled, Value
from estiblocks.blocks.core.parameters import Table, require
from estiblocks.blocks.library.arithmetic import ManyInputs
from estiblocks.blocks.symbolic.operations import OperandError, describe, solve
from estiblocks.blocks.symbolic.precision import Threshold

# Stands for ln 0. It is finite, so that sums and differences of it are never NaN.
LOG_OF_ZERO = Threshold(-1e300, -1e30)


class Stack(ManyInputs):
    """y = the inputs end to end in a vector, or with `rows`, one below another in a matrix

    If any input is a matrix, they are always stacked as rows.

    Parameters
    ----------
    count : int
        The number of inputs. If `Diagram.add` is given the sources, it counts them.
    rows : bool
        Whether inputs of shape (n,) give shape (count, n) instead of one long vector.
    """

    rows: bool = False

    def output(self, t: Value, x: None, *inputs: Value) -> Value:
        if self.rows or any(u.ndim == 2 for u in inputs):
            return np.vstack(inputs)
        return np.hstack(inputs)


class Select(Block):
    """y = u[index], or u[index, column]; each is a number, counted from 0, or a list of them

    Parameters
    ----------
    index : int or sequence of int
        The entries of a vector, or the rows of a matrix. A single number drops that axis.
    column : int or sequence of int, optional
        The columns of a matrix.
    sliced : sequence of int, optional
        The axes, 0 or 1, whose lists came from a slice. As in NumPy, those may run past the end.
    """

    index: Table = 0
    column: Table = None
    sliced: Table = None

    def check(self) -> None:
        for name, value in (("index", self.index), ("column", self.column)):
            whole = value is None or (np.ndim(value) < 2 and np.size(value) and np.all(np.mod(value, 1) == 0))
            require(whole, f"{name} must be a whole number or a list of them.")

    def output(self, t: Value, x: None, u: Value) -> Value:
        picks: list[Any] = [np.array(p, dtype=int) for p in (self.index, self.column) if p is not None]
        if self.sliced is not None and u.ndim >= len(picks):
            for k in np.intersect1d(self.sliced, range(len(picks))).astype(int):
                inside = picks[k][(-u.shape[k] <= picks[k]) & (picks[k] < u.shape[k])]
                picks[k] = inside if inside.size else picks[k]
        outside = any(p.max() >= n or p.min() < -n for p, n in zip(picks, u.shape, strict=False))
        if u.ndim < len(picks) or outside:
            asked = ", ".join(str(pick.tolist()) for pick in picks)
            likely = tuple(n for pick in picks for n in pick.shape)
            raise OperandError(f"it selects [{asked}], counted from 0, of {describe(u.shape)}", likely)
        return (u if self.column is None else u[:, picks[1]])[picks[0]]


class Transpose(Block):
    """y = uᵀ

    A matrix of shape (m, n) gives one of shape (n, m). Scalars and vectors are unchanged.
    """

    def output(self, t: Value, x: None, u: Value) -> Value:
        return u.T


class MatrixProduct(Block):
    """y = a·b as matrices, or as two scalars

    As NumPy's `a @ b`: shapes (m, n) and (n, p) give (m, p), and either factor may be a vector of n.
    """

    inputs = ("a", "b")

    def output(self, t: Value, x: None, a: Value, b: Value) -> Value:
        return a @ b if a.shape or b.shape else a * b


class Solve(Block):
    """y = a⁻¹·b

    a has shape (n, n) and b shape (n,) or (n, k); a scalar a divides. A singular matrix gives NaN.
    """

    inputs = ("a", "b")

    def output(self, t: Value, x: None, a: Value, b: Value) -> Value:
        return solve(a, b)


class Chain(Sampled):
    """Base of the blocks whose state is a product of their inputs at all later ticks.

    `update(t, later, earlier)` is the multiplication. It must be associative, with `start` as its identity. The
    runner can then regroup the factors, so that such a block alone in an excursion costs the same for any lag.
    """

    direction: str = field(default="reverse", kw_only=True)

    def check(self) -> None:
        require(self.direction == "reverse", "it combines what comes later. Leave out direction.")


class MatrixChain(Chain):
    """y = the product of the matrices u at all later ticks, scaled to a first entry of 1; it runs in reverse

    u and y have shape (n, n). Alone in an excursion over a lag, it costs the same for any lag.

    Parameters
    ----------
    logarithms : bool
        Whether u and y hold the logarithms of their entries, which cannot underflow.
    direction : {"reverse"}
        It runs only in reverse.
    """

    logarithms: bool = False

    def start(self, t: Value, u: Value) -> Value:
        if u.ndim != 2 or u.shape[0] != u.shape[1]:
            raise OperandError(f"it multiplies square matrices, not {describe(u.shape)}")
        return np.where(np.eye(len(u)), 0.0, LOG_OF_ZERO) if self.logarithms else np.eye(len(u))

    def update(self, t: Value, x: Value, u: Value) -> Value:
        if not self.logarithms:
            return (u @ x) * (1 / (u @ x)[0, 0])
        product = reduce(np.logaddexp, (u[:, k, None] + x[None, k] for k in range(len(u))))
        return product - product[0, 0]
