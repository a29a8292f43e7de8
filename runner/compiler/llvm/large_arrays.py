"""Finds the operations on large arrays, which do not fit in registers, that can do without a copy."""

from itertools import compress
from operator import not_
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Expr
from estiblocks.runner.compiler.memory_map import Assignments, is_fixed

# Up to 6×6 is unrolled: beyond that the time to compile grows faster than the gain.
UNROLLED_ENTRIES = 36


def is_choice(each: Expr) -> bool:
    """Whether the node picks one of two whole arrays, which takes only a choice of pointer."""
    return each.op == "where" and [bool(arg.shape) for arg in each.args] == [False, True, True]


def breaks_in(positions: Any) -> list[int]:
    """The indices at which a gather's positions stop being consecutive."""
    return list((np.flatnonzero(np.diff(positions.ravel()) != 1) + 1).tolist())


def unstaged(assignments: Assignments) -> tuple[Assignments, Assignments]:
    """Split off the large values that no assignment can overwrite, and which so need no copy in scratch first."""
    written = {place.data.offset: value for place, value in assignments if place.data.area == "memory"}

    def is_safe(value: Expr, part: Expr) -> bool:
        if part.op == "leaf":
            # A place that is given this very value stays as it is whenever the value lies there.
            return is_fixed(part) or (
                part.data.area == "memory" and written.get(part.data.offset, value) is value
            )
        if part.op == "gather" and not breaks_in(part.data):
            return part.args[0].op != "leaf" and not is_choice(part.args[0])
        return not is_choice(part) or all(is_safe(value, arg) for arg in part.args[1:])

    safe = [value.size > UNROLLED_ENTRIES and is_safe(value, value) for _, value in assignments]
    return list(compress(assignments, safe)), list(compress(assignments, map(not_, safe)))


def is_transpose(each: Expr) -> bool:
    if (
        each.op != "gather"
        or each.ndim != 2
        or each.size <= UNROLLED_ENTRIES
        or each.args[0].size != each.size
    ):
        return False
    return bool((each.data.T.ravel() == np.arange(each.size)).all())
