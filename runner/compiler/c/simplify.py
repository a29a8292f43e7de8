"""Rewrites expression graphs for C: constants are folded, and entries are taken from where they were made."""

from itertools import pairwise
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.evaluate import apply
from estiblocks.blocks.symbolic.expression import Expr, constant, node, walk
from estiblocks.blocks.symbolic.operations import ELEMENTWISE, Loop, broadcast, elementwise, gather
from estiblocks.blocks.symbolic.precision import IN_SINGLE_PRECISION, LARGEST

# A gather from a join becomes a join of at most this many gathers.
_MOST_PIECES = 9


class Simplifier:
    """Call it on an expression. `done` has the result for each node, and may start with replacements for some."""

    def __init__(self, single: bool) -> None:
        self.done: dict[Expr, Expr] = {}
        # A stand-in for infinity is known by its value too, since NumPy may have put it into a larger constant.
        self._huge: dict[float, float] = {}
        if single:
            self._huge = {
                float(each.data): value
                for each, value in IN_SINGLE_PRECISION.items()
                if abs(each.data) > LARGEST.single
            }
            self.done |= {each: constant(value) for each, value in IN_SINGLE_PRECISION.items()}

    def __call__(self, root: Expr) -> Expr:
        for each in walk([root], self.done, _needed):
            self.done[each] = self._simplified(each, [self.done[arg] for arg in _needed(each)])
        return self.done[root]

    def _simplified(self, each: Expr, args: list[Any]) -> Expr:
        if not each.size:
            return constant(np.zeros(each.shape))
        if each.op == "constant" and self._huge and (abs(each.data) > LARGEST.single).any():
            return constant(np.reshape([self._huge.get(k, k) for k in each.data.flat], each.shape))
        if not args or each.op in ("cached", "memoise"):
            return args[0] if args else each
        if each.op != "row" and all(arg.op == "constant" for arg in args):
            with np.errstate(all="ignore"):
                return constant(apply(each, [arg.data for arg in args]))
        if each.op == "gather":
            return _gathered(args[0], each.data)
        if each.op == "matmul" and args[0].size == args[1].size == 1:
            return broadcast(
                elementwise("multiply", *(_gathered(arg, np.array(0)) for arg in args)), each.shape
            )
        if each.op in ("where", "rarely"):
            for side in (1, 2):
                if args[side].op == "where" and args[side].args[0] is args[0]:
                    args[side] = broadcast(args[side].args[side], args[side].shape)
            if args[1] is args[2] or (args[0].op == "constant" and not args[0].data.any()):
                return broadcast(args[2], each.shape)
            if args[0].op == "constant" and args[0].data.all():
                return broadcast(args[1], each.shape)
        if each.op in ELEMENTWISE:
            return broadcast(elementwise(each.op, *args), each.shape)
        if each.op == "iterate":
            loop = each.data
            return node(
                each.op,
                tuple(args),
                each.shape,
                Loop(loop.state, loop.inputs, self(loop.following), self(loop.done)),
            )
        return node(each.op, tuple(args), each.shape, each.data)


def _needed(each: Expr) -> tuple[Expr, ...]:
    """Exported code caches nothing, so that a step's time does not depend on the steps before."""
    return each.args[:1] if each.op == "cached" else each.args


def _gathered(source: Expr, positions: Any) -> Expr:
    if source.op == "gather":
        return _gathered(source.args[0], np.array(source.data.ravel()[positions]))
    if source.op != "join":
        return gather(source, positions)
    flat, starts = positions.ravel(), np.cumsum([0, *(part.size for part in source.args)])
    parts = np.searchsorted(starts, flat, side="right") - 1
    cuts = [0, *(np.flatnonzero(np.diff(parts)) + 1).tolist(), len(flat)]
    if len(cuts) == 2:
        return _gathered(source.args[parts[0]], np.array(positions - starts[parts[0]]))
    if len(cuts) > _MOST_PIECES + 1:
        return gather(source, positions)
    pieces = [_gathered(source.args[parts[a]], flat[a:b] - starts[parts[a]]) for a, b in pairwise(cuts)]
    if all(piece.op == "constant" for piece in pieces):
        return constant(np.concatenate([piece.data.ravel() for piece in pieces]).reshape(positions.shape))
    return node("join", tuple(pieces), positions.shape)
