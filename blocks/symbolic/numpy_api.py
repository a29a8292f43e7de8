"""NumPy's functions in terms of the graph's operations. Importing this makes them work on `Expr`.

Those that act entry by entry are written here, and the others are gathered from the modules beside it.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic import matrix_functions, reductions, tables
from estiblocks.blocks.symbolic.expression import NUMPY_FUNCTIONS, Expr
from estiblocks.blocks.symbolic.moving import MOVING, indexed, moving_rule
from estiblocks.blocks.symbolic.operations import ELEMENTWISE, broadcast, elementwise, lift
from estiblocks.blocks.symbolic.precision import LARGEST


def _where(condition: Any, x: Any, y: Any) -> Any:
    return elementwise("where", condition, x, y)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _logaddexp(a: Any, b: Any) -> Any:
    gap = _where(elementwise("equal", a, b), 0.0, -abs(lift(a) - b))
    return np.maximum(a, b) + np.log1p(np.exp(gap))


def _truth(value: Any) -> Any:
    return _where(value, 1.0, 0.0)


def _round(a: Any, decimals: int = 0) -> Any:
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


def _skipping_nan(op: str) -> Callable[..., Any]:
    return lambda a, b: _where(np.isnan(a), b, _where(np.isnan(b), a, elementwise(op, a, b)))


def _nan_to_num(x: Any, *, nan: Any = 0.0, posinf: Any = LARGEST, neginf: Any = -LARGEST) -> Any:
    return _where(np.isnan(x), nan, _where(x == np.inf, posinf, _where(x == -np.inf, neginf, x)))


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    a, b = lift(a), lift(b)
    return _where(a == b, 1.0, np.isfinite(b) * (abs(a - b) <= atol + rtol * abs(b)))


def _select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    pairs = reversed(list(zip(condlist, choicelist, strict=True)))
    return reduce(lambda otherwise, pair: _where(pair[0], pair[1], otherwise), pairs, default)


def _take(a: Any, indices: Any, axis: int | None = None) -> Expr:
    a = lift(a).reshape(-1) if axis is None else lift(a)
    return indexed(a, (*[slice(None)] * ((axis or 0) % max(a.ndim, 1)), indices))


def _linspace(start: Any, stop: Any, num: int = 50) -> Any:
    shares = np.arange(broadcast(0.0, (num,)).size) / max(num - 1, 1)
    span = lift(stop) - start
    return start + shares.reshape(-1, *[1] * span.ndim) * span


_SYNONYMS: dict[tuple[Any, ...], Callable[..., Any]] = {
    (np.logical_and, np.bitwise_and): lambda a, b: _where(a, _truth(b), 0.0),
    (np.logical_or, np.bitwise_or): lambda a, b: _where(a, 1.0, _truth(b)),
    (np.logical_xor, np.bitwise_xor): lambda a, b: abs(_truth(a) - _truth(b)),
    (np.logical_not, np.invert): lambda a: _where(a, 0.0, 1.0),
    (np.copy, np.positive, np.real, np.conjugate): lift,
    (np.deg2rad, np.radians): lambda a: a * (math.pi / 180),
    (np.rad2deg, np.degrees): lambda a: a * (180 / math.pi),
    (np.round, np.around): _round,
    (np.trunc, np.fix): lambda a: _where(a < 0, np.ceil(a), np.floor(a)),
}

NUMPY_FUNCTIONS.update({function: partial(elementwise, op) for op, function in ELEMENTWISE.items()})
NUMPY_FUNCTIONS.update({function: moving_rule(function) for function in MOVING})
NUMPY_FUNCTIONS.update({function: rule for functions, rule in _SYNONYMS.items() for function in functions})
NUMPY_FUNCTIONS.update(reductions.RULES | matrix_functions.RULES)
NUMPY_FUNCTIONS.update(
    {
        "getitem": indexed,
        np.take: _take,
        np.where: _where,
        np.select: _select,
        np.shape: lambda a: a.shape,
        np.ndim: lambda a: a.ndim,
        np.size: lambda a, axis=None: a.size if axis is None else a.shape[axis],
        np.zeros_like: lambda a: broadcast(0.0, lift(a).shape),
        np.ones_like: lambda a: broadcast(1.0, lift(a).shape),
        np.full_like: lambda a, fill_value: broadcast(fill_value, lift(a).shape),
        np.linspace: _linspace,
        np.fabs: abs,
        np.square: lambda a: a * a,
        np.reciprocal: lambda a: 1.0 / a,
        np.float_power: partial(elementwise, "pow"),
        np.logaddexp: _logaddexp,
        np.sinc: lambda x: _where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x)),
        np.ceil: lambda a: -np.floor(-a),
        np.divmod: lambda a, b: (elementwise("floor_divide", a, b), elementwise("remainder", a, b)),
        np.fmod: lambda a, b: _where(a < 0, -(-a % abs(b)), a % abs(b)),
        np.sign: lambda a: _where(np.isnan(a), a, (a > 0) - (a < 0)),
        np.heaviside: lambda a, b: _where(a == 0, b, _where(np.isnan(a), a, a > 0)),
        np.greater: lambda a, b: elementwise("less", b, a),
        np.greater_equal: lambda a, b: elementwise("less_equal", b, a),
        np.not_equal: lambda a, b: 1.0 - elementwise("equal", a, b),
        np.isinf: lambda a: abs(a) == math.inf,
        np.isfinite: lambda a: (a - a) == 0,
        np.isclose: _isclose,
        np.allclose: lambda a, b, rtol=1e-5, atol=1e-8: np.all(_isclose(a, b, rtol, atol)),
        np.nan_to_num: _nan_to_num,
        np.fmin: _skipping_nan("minimum"),
        np.fmax: _skipping_nan("maximum"),
        np.clip: _clip,
        np.polyval: lambda p, x: broadcast(reduce(lambda total, c: total * x + c, p), np.shape(x)),
        np.interp: tables.interp,
        np.searchsorted: tables.search_sorted,
    }
)
