"""Searching and interpolating in tables. A search takes one comparison for each doubling of the table."""

from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.operations import OperandError, describe, lift, take


def search_sorted(a: Any, v: Any, side: str = "left") -> Any:
    """How many entries of the sorted vector `a` are below v; with side="right", at or below it."""
    a, v = lift(a), lift(v)
    if a.ndim != 1:
        raise OperandError(f"it searches {describe(a.shape)}, where a vector is needed", v.shape)
    count: Any = lift(np.zeros(v.shape))
    for bit in reversed(range(len(a).bit_length())):
        # Beyond the table's end the entry is NaN, so the comparison fails.
        entry = take(a, count + (2**bit - 1))
        count = count + 2**bit * {"left": np.less, "right": np.less_equal}[side](entry, v)
    return np.where(np.isnan(v), len(a), count)


def interval_of(points: Any, x: Any) -> tuple[Any, Any, Any]:
    """The indices of the points either side of x, and x's share of the way between. Outside, both are the end's."""
    count = search_sorted(points, x, "right")
    low, high = np.maximum(count - 1, 0), np.minimum(count, len(points) - 1)
    start = take(points, low)
    share = np.where(low == high, 0.0, (x - start) / (take(points, high) - start))
    return low, high, np.where(np.isnan(x), np.nan, share)


def between(first: Any, second: Any, share: Any) -> Any:
    return first + share * (second - first)


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = lift(x), lift(xp), lift(fp)
    if xp.shape != fp.shape:
        raise OperandError(
            f"it has {describe(xp.shape)} of points and {describe(fp.shape)} of values", x.shape
        )
    low, high, share = interval_of(xp, x)
    value = between(take(fp, low), take(fp, high), share)
    value = value if left is None else np.where(x < xp[0], left, value)
    return value if right is None else np.where(x > xp[-1], right, value)
