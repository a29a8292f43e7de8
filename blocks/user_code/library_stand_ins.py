"""What traced code gets in place of functions that would turn a symbol into a number: np.array, math.sin, max."""

import builtins
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import check_size
from estiblocks.blocks.symbolic.matrix_functions import block_diagonal, expm
from estiblocks.blocks.symbolic.moving import items_of, nested
from estiblocks.blocks.symbolic.operations import elementwise, lift
from estiblocks.blocks.user_code.ledger import raise_if
from estiblocks.blocks.user_code.traced_array import Traced, apply, as_traced, exposed, has_symbols, plain


def _array(object: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0, order: Any = None) -> Any:
    if not any(type(each) is Traced or has_symbols(each) for each in items_of(object)):
        return exposed(np.array(object, dtype, copy=copy, ndmin=ndmin))
    array = as_traced(object)
    array = as_traced(
        array.astype(array.dtype if dtype in (None, builtins.object) else dtype, copy=bool(copy))
    )
    if array.ndim < ndmin or array.is_number:
        return Traced(array._numbers.reshape((1,) * (ndmin - array.ndim) + array.shape), array.dtype)
    return array


def _asarray(a: Any, dtype: Any = None) -> Any:
    return _array(a, dtype, copy=None)


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return np.broadcast_to(_array(fill_value, dtype), shape).copy()


def _new(function: Callable[..., Any]) -> Callable[..., Any]:
    """np.zeros and the like. An array of objects, made to hold symbols, becomes one of floats."""

    def make(shape: Any, dtype: Any = float, **options: Any) -> Any:
        check_size(tuple(np.ravel(shape).tolist()))
        return exposed(function(shape, float if dtype is object else dtype, **options))

    return make


class _Joiner:
    """np.r_ and np.c_."""

    def __init__(self, real: Any, join: Callable[..., Any]) -> None:
        self._real, self._join = real, join

    def __getitem__(self, parts: Any) -> Any:
        parts = parts if isinstance(parts, tuple) else (parts,)
        return (
            self._join([as_traced(each) for each in parts])
            if has_symbols(parts)
            else exposed(self._real[parts])
        )


class _NumberType(type):
    """The type of the stand-ins for float, int and bool. They convert symbols, and otherwise act as the real ones."""

    real_type: Any

    def __call__(cls, value: Any = 0, *more: Any) -> Any:
        if not has_symbols(value):
            return cls.real_type(value, *more)
        converted = as_traced(value).astype(cls.real_type)
        return converted if issubclass(cls.real_type, np.generic) else converted.item()

    def __instancecheck__(cls, value: Any) -> bool:
        is_plain = type(value) is Traced and value.is_plain
        return isinstance(value, cls.real_type) or (
            is_plain and isinstance(value.dtype.type().item(), cls.real_type)
        )

    def __eq__(cls, other: object) -> bool:
        return other is cls or bool(cls.real_type == other)

    def __hash__(cls) -> int:
        return hash(cls.real_type)

    def __getattr__(cls, name: str) -> Any:
        return np.dtype(cls.real_type) if name == "dtype" else getattr(cls.real_type, name)


def _for_symbols(real: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    def either(*args: Any, **options: Any) -> Any:
        return (rule if has_symbols(args) else real)(*args, **options)

    return either


def _extreme(real: Callable[..., Any], ufunc: Any) -> Callable[..., Any]:
    """min or max. As in Python, NaN wins only if it comes first."""

    def extreme(*args: Any, **options: Any) -> Any:
        items = list(args[0] if len(args) == 1 else args)
        if options or not has_symbols(items) or any(np.ndim(each) for each in items):
            return real(items, **options)
        return plain(reduce(lambda a, b: np.where(np.isnan(b), a, ufunc(a, b))[()], items))

    return extreme


def _of_nodes(rule: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **options: nested(exposed, rule(*map(lift, args), **options))


_ERF, _ERFC = (_of_nodes(partial(elementwise, op)) for op in ("erf", "erfc"))
_AS_IN_NUMPY = (
    *("acos", "acosh", "asin", "asinh", "atan", "atan2", "atanh", "cbrt", "copysign", "cos", "cosh"),
    *("degrees", "exp", "exp2", "expm1", "fabs", "fmod", "isfinite", "isinf", "isnan", "log10", "log1p"),
    *("log2", "radians", "sin", "sinh", "sqrt", "tan", "tanh"),
)
_WITH_A_DOMAIN = ("acos", "acosh", "asin", "atanh", "fmod", "log", "log10", "log1p", "log2", "pow", "sqrt")
_MATH: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY},
    "pow": np.float_power,
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "floor": lambda x: np.floor(x).astype(int),
    "ceil": lambda x: np.ceil(x).astype(int),
    "trunc": lambda x: x.astype(int),
    "hypot": lambda *sides: reduce(np.hypot, sides, 0.0),
    "dist": lambda p, q: np.linalg.norm(apply(np.subtract, (p, q), {})),
    "remainder": lambda x, y: x - y * np.rint(x / y),
    "fsum": lambda terms: np.sum(as_traced(terms)),
    "prod": lambda factors: np.prod(as_traced(factors)),
    "erf": _ERF,
    "erfc": _ERFC,
}


def _math(name: str) -> Callable[..., Any]:
    def rule(*args: Any) -> Any:
        result = _MATH[name](*args)
        if name in _WITH_A_DOMAIN:
            outside = np.all(np.isfinite(as_traced(args))) & ~np.isfinite(result)
            raise_if(outside, ValueError(f"math.{name} is given a number outside its domain"))
        return plain(result)

    return _for_symbols(getattr(math, name), rule)


def _logsumexp(a: Any, axis: Any = None) -> Any:
    top = np.max(as_traced(a), axis, keepdims=True)
    # Taking off an infinite top would leave NaN.
    top = np.where(np.isfinite(top), top, 0.0)
    return np.log(np.sum(np.exp(a - top), axis)) + np.max(top, axis)


def _solve_triangular(a: Any, b: Any, *, lower: bool = False, trans: Any = 0) -> Any:
    triangle = (np.tril if lower else np.triu)(as_traced(a))
    return np.linalg.solve(triangle if trans in (0, "N") else triangle.T, as_traced(b))


def _cho_solve(factor: Any, b: Any) -> Any:
    c, lower = factor
    return _solve_triangular(
        c, _solve_triangular(c, b, lower=lower, trans=int(not lower)), lower=lower, trans=int(lower)
    )


def _cholesky(a: Any, lower: bool = False) -> Any:
    return apply(np.linalg.cholesky, (a,), {"upper": not lower})


# By name, so that scipy is imported only by those who use it.
_SCIPY: dict[str, Callable[..., Any]] = {
    "erf": _ERF,
    "erfc": _ERFC,
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "logit": lambda p: np.log(p / (1 - p)),
    "ndtr": lambda x: _ERFC(-x / math.sqrt(2)) / 2,
    "logsumexp": _logsumexp,
    "block_diag": lambda *parts: block_diagonal([np.atleast_2d(as_traced(each)) for each in parts]),
    "expm": _of_nodes(expm),
    "inv": lambda a: apply(np.linalg.inv, (a,), {}),
    "det": lambda a: apply(np.linalg.det, (a,), {}),
    "norm": lambda *args, **options: apply(np.linalg.norm, args, options),
    "solve": lambda a, b, *, assume_a=None: apply(np.linalg.solve, (a, b), {}),
    "solve_triangular": _solve_triangular,
    "cholesky": _cholesky,
    "cho_factor": lambda a, lower=False: (_cholesky(a, lower), lower),
    "cho_solve": _cho_solve,
}
_BY_IDENTITY: dict[int, Any] = {
    id(real): stand_in
    for real, stand_in in [
        *((getattr(math, name), _math(name)) for name in _MATH),
        *((each, _NumberType(each.__name__, (), {"real_type": each})) for each in (float, int, bool)),
        *((each, _NumberType(each.__name__, (), {"real_type": each})) for each in (np.float64, np.int64)),
        *((each, _asarray) for each in (np.asarray, np.asanyarray, np.ascontiguousarray)),
        (np.array, _array),
        (np.full, _full),
        (np.zeros, _new(np.zeros)),
        (np.empty, _new(np.zeros)),
        (np.ones, _new(np.ones)),
        (np.r_, _Joiner(np.r_, lambda parts: np.concatenate([np.atleast_1d(each) for each in parts]))),
        (np.c_, _Joiner(np.c_, np.column_stack)),
        (min, _extreme(min, np.minimum)),
        (max, _extreme(max, np.maximum)),
    ]
}


class _NumpyFunction:
    """Any other function of NumPy's. It takes lists of symbols, and gives arrays that symbols can be written into."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *args: Any, **options: Any) -> Any:
        return apply(self._function, args, options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)


def library_stand_in(value: Any) -> Any:
    """The stand-in for a function or a type of Python, NumPy or SciPy. Anything else is returned as it is."""
    if id(value) in _BY_IDENTITY:
        return _BY_IDENTITY[id(value)]
    if not callable(value) or isinstance(value, type):
        return value
    name, module = getattr(value, "__name__", ""), getattr(value, "__module__", None) or ""
    is_special = isinstance(value, np.ufunc) and not hasattr(np, name)
    if name in _SCIPY and (is_special or module.startswith(("scipy.linalg", "scipy.special"))):
        return _for_symbols(lambda *args, **options: apply(value, args, options), _SCIPY[name])
    in_numpy = any(getattr(each, name, None) is value for each in (np, np.linalg))
    return _NumpyFunction(value) if in_numpy and value is not np.isscalar else value
