"""NumPy's functions that work along an axis: sums, extremes, statistics, running totals and sorting."""

import math
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from estiblocks.blocks.symbolic.expression import TraceError
from estiblocks.blocks.symbolic.operations import OperandError, describe, elementwise, lift, matmul

# Up to this length a running total is taken in NumPy's own order, and so rounds as NumPy's does.
_IN_ORDER = 256


def _axes(value: Any, axis: Any) -> tuple[int, ...]:
    try:
        return tuple(range(value.ndim)) if axis is None else normalize_axis_tuple(axis, value.ndim)
    except ValueError:
        raise OperandError(f"it works along axis {axis} of {describe(value.shape)}") from None


def reducing(of_rows: Callable[..., Any]) -> Callable[..., Any]:
    """A function with NumPy's `axis` and `keepdims`, from one that reduces the first axis."""

    def reduce(a: Any, axis: Any = None, *, keepdims: bool = False, **options: Any) -> Any:
        a = lift(a)
        axes = _axes(a, axis)
        rest = [n for k, n in enumerate(a.shape) if k not in axes]
        rows = np.moveaxis(a, axes, range(len(axes))).reshape(math.prod(a.shape[k] for k in axes), *rest)
        result = lift(of_rows(rows, **options))
        return result.reshape([1 if k in axes else n for k, n in enumerate(a.shape)]) if keepdims else result

    return reduce


def _along(of_rows: Callable[..., Any], default: int | None) -> Callable[..., Any]:
    """A function with NumPy's `axis`, from one that works down the first axis and keeps it."""

    def apply(a: Any, axis: int | None = default, *, kind: Any = None, stable: Any = None) -> Any:
        a = lift(a).reshape(-1) if axis is None else lift(a)
        (k,) = _axes(a, axis or 0)
        return np.moveaxis(of_rows(np.moveaxis(a, k, 0)), 0, k)

    return apply


def _total(rows: Any) -> Any:
    return matmul(np.ones(len(rows)), rows if rows.ndim < 3 else rows.reshape(len(rows), -1)).reshape(
        rows.shape[1:]
    )


def _sum(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    a = lift(a)
    if not a.shape:
        return a
    if a.ndim == 2 and axis in (1, -1) and not keepdims:
        return matmul(a, np.ones(a.shape[1]))
    return reducing(_total)(a, axis, keepdims=keepdims)


def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = _sum(a, axis, keepdims=keepdims)
    return total / (lift(a).size // total.size)


def _fold(op: str, rows: Any) -> Any:
    while len(rows) > 1:
        half = len(rows) // 2
        rows = np.concatenate([elementwise(op, rows[:half], rows[half : 2 * half]), rows[2 * half :]])
    return rows[0]


def _variance(rows: Any, ddof: float = 0) -> Any:
    return _total((rows - _total(rows) / len(rows)) ** 2) / (len(rows) - ddof)


def _counting(rows: Any) -> Any:
    """Each entry's index along the first axis."""
    return lift(np.indices(rows.shape)[0])


def _first_largest(rows: Any) -> Any:
    """A knockout between neighbours, so that the first of equals wins. NaN beats any number."""
    indices = _counting(rows)
    while len(rows) > 1:
        end = len(rows) // 2 * 2
        wins = (rows[1:end:2] > rows[:end:2]) + np.isnan(rows[1:end:2]) * (1 - np.isnan(rows[:end:2]))
        rows, indices = (
            np.concatenate([np.where(wins, each[1:end:2], each[:end:2]), each[end:]])
            for each in (rows, indices)
        )
    return indices[0]


def _running(op: str, rows: Any) -> Any:
    if len(rows) <= _IN_ORDER:
        return lift(list(accumulate(rows, partial(elementwise, op))))
    for doubling in range(math.ceil(math.log2(len(rows)))):
        reach = 2**doubling
        rows = np.concatenate([rows[:reach], elementwise(op, rows[:-reach], rows[reach:])])
    return rows


def _sorted(rows: Any) -> Any:
    """Batcher's bitonic network, which has no branches. NaN sorts last, and so can pad the length to a power of 2."""
    count = len(rows)
    stages = math.ceil(math.log2(count))
    rows, k = (
        np.concatenate([rows, np.full((2**stages - count, *rows.shape[1:]), np.nan)]),
        np.arange(2**stages),
    )
    for stage in range(stages):
        for step in range(stage, -1, -1):
            partners = rows[k ^ 2**step]
            takes_lower = (k >> step) % 2 == (k >> stage + 1) % 2
            both = np.concatenate([np.fmin(rows, partners), np.maximum(rows, partners)])
            rows = both[np.where(takes_lower, k, k + len(k))]
    return rows[:count]


def _sorting_order(rows: Any) -> Any:
    """The stable order, from each entry's rank: the number of entries that come before it."""
    k = _counting(rows)
    this, other = rows[:, None], rows[None]
    below = (other < this) + np.isnan(this) * (1 - np.isnan(other))
    earlier = k[None] < k[:, None]
    ranks = _sum(np.where(earlier, 1 - np.swapaxes(below, 0, 1), below), 1)
    return _sum((ranks[None] == k[:, None]) * k[None], 1)


def _median(rows: Any) -> Any:
    rows = _sorted(rows)
    return np.where(np.isnan(rows[-1]), np.nan, (rows[len(rows) // 2] + rows[(len(rows) - 1) // 2]) / 2)


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    def differences(rows: Any) -> Any:
        if not 0 <= n <= _IN_ORDER:
            raise TraceError(f"it takes differences of order {n}; give an order from 0 to {_IN_ORDER}")
        for _ in range(n):
            rows = rows[1:] - rows[:-1]
        return rows

    if prepend is not None or append is not None:
        a = lift(a)
        edge = [1 if k in _axes(a, axis) else length for k, length in enumerate(a.shape)]
        parts = [lift(each) for each in (prepend, a, append) if each is not None]
        a = np.concatenate([each if each.shape else np.broadcast_to(each, edge) for each in parts], axis)
    return _along(differences, -1)(a, axis)


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0) -> Any:
    y = lift(y)
    return _sum((dx if x is None else _diff(x)) * (y[..., 1:] + y[..., :-1]) / 2, -1)


def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    a, weights = lift(a), lift(weights)
    if weights.shape != a.shape:
        weights = np.broadcast_to(weights.reshape(-1, *[1] * (a.ndim - 1 - _axes(a, axis)[0])), a.shape)
    return _sum(a * weights, axis) / _sum(weights, axis)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = lift(x)
    axes = _axes(x, axis)
    if ord in (None, "fro") or (ord == 2 and len(axes) == 1):
        return np.sqrt(_sum(x * x, axis, keepdims=keepdims))
    if len(axes) == 2 and ord in (1, -1, np.inf, -np.inf):
        sums = _sum(abs(x), axes[abs(ord) != 1], keepdims=True)
        return (np.max if ord > 0 else np.min)(sums, axes, keepdims=keepdims)
    if len(axes) > 1:
        raise TraceError(
            f"it takes a matrix norm of order {ord!r}, which needs singular values; use np.linalg.svd"
        )
    if ord in (np.inf, -np.inf):
        return (np.max if ord > 0 else np.min)(abs(x), axes, keepdims=keepdims)
    return _sum(abs(x) ** ord if ord else x != 0, axes, keepdims=keepdims) ** (1 / (ord or 1))


def _instead_of_nan(rows: Any, value: float) -> Any:
    return np.where(np.isnan(rows), value, rows)


def _extreme_present(op: str, worst: float, rows: Any) -> Any:
    return np.where(np.all(np.isnan(rows), 0), np.nan, _fold(op, _instead_of_nan(rows, worst)))


_REDUCING: dict[tuple[Any, ...], Callable[..., Any]] = {
    (np.prod,): partial(_fold, "multiply"),
    (np.max, np.amax): partial(_fold, "maximum"),
    (np.min, np.amin): partial(_fold, "minimum"),
    (np.ptp,): lambda rows: _fold("maximum", rows) - _fold("minimum", rows),
    (np.count_nonzero,): lambda rows: _total(np.where(rows, 1.0, 0.0)),
    (np.any,): lambda rows: np.where(_total(np.where(rows, 1.0, 0.0)), 1.0, 0.0),
    (np.all,): lambda rows: _total(np.where(rows, 1.0, 0.0)) == len(rows),
    (np.var,): _variance,
    (np.std,): lambda rows, ddof=0: np.sqrt(_variance(rows, ddof)),
    (np.median,): _median,
    (np.argmax,): _first_largest,
    (np.argmin,): lambda rows: _first_largest(-rows),
    (np.nansum,): lambda rows: _total(_instead_of_nan(rows, 0.0)),
    (np.nanmean,): lambda rows: _total(_instead_of_nan(rows, 0.0)) / _total(1 - np.isnan(rows)),
    (np.nanmax,): partial(_extreme_present, "maximum", -np.inf),
    (np.nanmin,): partial(_extreme_present, "minimum", np.inf),
}
RULES: dict[Any, Callable[..., Any]] = {
    **{function: reducing(rule) for functions, rule in _REDUCING.items() for function in functions},
    np.sum: _sum,
    np.mean: _mean,
    np.average: _average,
    np.cumsum: _along(partial(_running, "add"), None),
    np.cumprod: _along(partial(_running, "multiply"), None),
    np.sort: _along(_sorted, -1),
    np.argsort: _along(_sorting_order, -1),
    np.diff: _diff,
    np.trapezoid: _trapezoid,
    np.linalg.norm: _norm,
}
