"""Takes an expression of vectors and matrices apart into one scalar expression for each entry."""

from functools import reduce
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import ZERO, Expr, constant, node, walk
from estiblocks.blocks.symbolic.operations import ELEMENTWISE, gather
from estiblocks.graphs.notation.expressions import simplified

# Beyond this many entries in one value, the result could not be read.
_MOST_ENTRIES = 2000


def _applied(op: str, *args: Expr) -> Expr:
    return simplified(node(op, args, ()))


def _array(entries: list[Expr], shape: tuple[int, ...]) -> Any:
    found = np.empty(len(entries), dtype=object)
    for k, each in enumerate(entries):
        found[k] = each
    return found.reshape(shape)


def _product(a: Any, b: Any, shape: tuple[int, ...]) -> Any:
    rows, columns = a.reshape(-1, a.shape[-1]), b.reshape(len(b), -1).T
    terms = [[_applied("multiply", *pair) for pair in zip(u, v, strict=True)] for u in rows for v in columns]
    return _array([reduce(lambda x, y: _applied("add", x, y), each) for each in terms], shape)


def _tests_for_zero(condition: Expr) -> bool:
    if condition.op == "add":
        return all(map(_tests_for_zero, condition.args))
    return condition.op == "constant" or (condition.op == "equal" and condition.args[1] is ZERO)


def _is_guard(value: Expr) -> bool:
    """Whether it is 0 where something is exactly 0, as the slope of a root or a length is made to be."""
    return value.op == "where" and value.args[1] is ZERO and _tests_for_zero(value.args[0])


def _is_diagonal(matrix: Any) -> bool:
    return all(each is ZERO for (i, j), each in np.ndenumerate(matrix) if i != j)


def entry_by_entry(root: Expr, smooth: bool = False) -> Any:
    """An array of scalar expressions, with the zeros and ones worked out. None if some operation has no such form.

    If `smooth`, a derivative's guards against 0/0 are left out.
    """
    done: dict[Expr, Any] = {}
    for each in walk([root]):
        args = [done[arg] for arg in each.args]
        if each.size > _MOST_ENTRIES:
            return None
        if each.op in ("leaf", "constant"):
            found = _array([gather(each, np.array(k)) for k in range(each.size)], each.shape)
        elif each.op == "gather":
            found = _array(list(args[0].ravel()[each.data.ravel()]), each.shape)
        elif each.op == "join":
            found = np.concatenate([arg.ravel() for arg in args])
        elif each.op == "matmul":
            found = _product(args[0], args[1], each.shape)
        elif each.op == "solve" and _is_diagonal(args[0]):
            quotients = [
                _applied("divide", entry, args[0][at[0], at[0]]) for at, entry in np.ndenumerate(args[1])
            ]
            found = _array(quotients, each.shape)
        elif (
            each.op == "call"
            and each.data is np.linalg.pinv
            and all(a.op == "constant" for a in args[0].flat)
        ):
            matrix = np.reshape([a.data for a in args[0].flat], args[0].shape)
            found = _array([constant(entry) for entry in np.linalg.pinv(matrix).flat], each.shape)
        elif smooth and _is_guard(each):
            found = np.broadcast_to(args[2], each.shape)
        elif each.op in ELEMENTWISE:
            flat = [np.broadcast_to(arg, each.shape).ravel() for arg in args]
            found = _array([_applied(each.op, *entries) for entries in zip(*flat, strict=True)], each.shape)
        else:
            return None
        done[each] = found
    return done[root]
