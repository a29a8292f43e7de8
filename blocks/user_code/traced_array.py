"""The array that a user's code works on while it is traced.

It wraps a real NumPy array of integers, each of which stands for an entry of a node (see ledger.py). Slices,
transposes and assignments are done by NumPy on those integers, so views and in-place changes behave as on numbers.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from estiblocks.blocks.limits import MAX_SIGNAL_SIZE
from estiblocks.blocks.symbolic.expression import NUMPY_FUNCTIONS, Expr, TraceError, constant
from estiblocks.blocks.symbolic.matrix_functions import IN_PYTHON
from estiblocks.blocks.symbolic.moving import (
    MOVING,
    SPLITTING,
    flat_positions,
    items_of,
    moved,
    nested,
)
from estiblocks.blocks.symbolic.operations import OperandError, broadcast, describe, lift, take
from estiblocks.blocks.user_code.ledger import current_ledger, raise_if, refusal

_EXACT_TYPES = (np.dtype(float), np.dtype(np.int64), np.dtype(bool))
_ASKING_SHAPE = (np.shape, np.ndim, np.size, np.result_type, np.iscomplexobj, np.isrealobj)
_NEW_LIKE = (np.zeros_like, np.ones_like, np.empty_like)
_BITWISE = (np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert)
_UFUNC_METHODS: dict[str, dict[Any, Any]] = {
    "reduce": {np.add: np.sum, np.multiply: np.prod, np.maximum: np.max, np.minimum: np.min},
    "accumulate": {np.add: np.cumsum, np.multiply: np.cumprod},
}
_METHODS = {
    *("all", "any", "argmax", "argmin", "argsort", "clip", "conj", "cumprod", "cumsum", "diagonal", "dot"),
    *("max", "mean", "min", "prod", "ravel", "repeat", "round", "searchsorted", "squeeze", "std", "sum"),
    *("swapaxes", "take", "trace", "var"),
}
_ARITHMETIC = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "divmod": np.divmod,
    "pow": np.power,
    "matmul": np.matmul,
}
_LOGIC = {"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor}
_COMPARISONS = {
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}


class Traced:
    """An array of symbols and numbers. `is_number` marks a scalar, which unlike an array cannot change in place.

    `is_plain` marks a number that stands for one of Python's rather than NumPy's: its truth values add as 0 and 1.
    """

    __array_priority__ = 1000.0

    def __init__(self, numbers: Any, dtype: Any, is_number: bool = False) -> None:
        self._numbers, self._ledger, self.dtype = np.asarray(numbers), current_ledger(), np.dtype(dtype)
        self.is_number, self.is_plain = is_number, False

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """What isinstance and np.isscalar see."""
        return self.dtype.type if self.is_number else np.ndarray

    def _as_node(self) -> Expr:
        return self._ledger.node_of(self._numbers)

    @property
    def is_constant(self) -> bool:
        return self._ledger.is_constant(self._numbers)

    def _values(self, otherwise: str) -> Any:
        """The array as numbers, if it holds no symbols."""
        if not self.is_constant:
            raise refusal(otherwise)
        values = np.array(self._as_node().data, self.dtype)
        return values[()] if self.is_number else values

    shape = property(lambda self: self._numbers.shape)
    ndim = property(lambda self: self._numbers.ndim)
    size = property(lambda self: self._numbers.size)
    T = property(lambda self: self._viewed(self._numbers.T))
    mT = property(lambda self: self._viewed(self._numbers.mT))
    real = property(lambda self: self)
    flat = property(lambda self: self.reshape(-1))

    def _viewed(self, numbers: Any) -> Any:
        view = Traced(numbers, self.dtype, np.isscalar(numbers) or (self.is_number and not np.ndim(numbers)))
        return view._values("") if view.is_number and view.is_constant else view

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return self._viewed(self._moved(lambda: self._numbers.reshape(*shape, **options)))

    def transpose(self, *axes: Any) -> Any:
        return self._viewed(self._numbers.transpose(*axes))

    def flatten(self, order: Any = "C") -> Any:
        return self._viewed(self._numbers.flatten(order))

    def copy(self, order: Any = "C") -> Any:
        return self._viewed(self._numbers.copy(order))

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def astype(self, dtype: Any, *, copy: bool = True) -> Any:
        if np.dtype(dtype) == self.dtype:
            return self.copy() if copy else self
        if self.is_constant:
            return exposed(self._values("").astype(dtype))
        node: Any = self._as_node()
        if np.dtype(dtype).kind == "b":
            node = node != 0
        elif np.dtype(dtype).kind == "i" and self.dtype.kind == "f":
            node = np.trunc(node)
        return traced(node, dtype, self.is_number)

    def item(self, *index: Any) -> Any:
        return plain(self._viewed(np.int64(self._numbers.item(*index))))

    def tolist(self) -> Any:
        return [each.tolist() for each in self] if self.ndim else self.item()

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis)

    def __getattr__(self, name: str) -> Any:
        # NumPy's ufuncs on an array of objects call x.sin() and the like.
        if name in _METHODS or (not name.startswith("_") and isinstance(getattr(np, name, None), np.ufunc)):
            return lambda *args, **options: getattr(np, name)(self, *args, **options)
        if not name.startswith("_") and hasattr(np.ndarray, name):
            raise refusal(f"it uses an array's {name}; use NumPy's functions instead")
        raise AttributeError(f"an array has no attribute {name!r}")

    def __len__(self) -> int:
        return len(self._numbers)

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def _moved(self, move: Callable[[], Any]) -> Any:
        try:
            return move()
        except (IndexError, ValueError) as error:
            raise OperandError(
                f"it cannot index or arrange {describe(self.shape)} in this way ({error})"
            ) from None

    def __getitem__(self, index: Any) -> Any:
        parts = _index_parts(index)
        if not any(type(part) is Traced for part in parts):
            return self._viewed(self._moved(lambda: self._numbers[parts]))
        return traced(take(self._as_node(), self._positions(parts)), self.dtype)

    def _positions(self, parts: tuple[Any, ...]) -> Any:
        positions = flat_positions(self._as_node(), _whole_numbers(parts))
        raise_if(np.isnan(positions), IndexError(f"an index is outside {describe(self.shape)}"))
        return positions

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.is_number:
            raise TypeError("a scalar does not support item assignment")
        parts, value = _index_parts(index), as_traced(as_traced(value).astype(self.dtype, copy=False))
        if not any(type(part) is Traced for part in parts):
            self._moved(lambda: self._numbers.__setitem__(parts, value._numbers))
            return
        node: Any = self._as_node()
        if len(parts) == 1 and parts[0].dtype.kind == "b" and value.size == 1:
            mask = lift(parts[0]).reshape(*parts[0].shape, *[1] * (self.ndim - parts[0].ndim))
            node = np.where(mask, lift(value).reshape(()), node)
        else:
            targets = self._positions(parts)
            positions = np.arange(self.size).reshape(self.shape)
            for target, entry in zip(
                targets.reshape(-1), broadcast(value, targets.shape).reshape(-1), strict=True
            ):
                node = np.where(np.isnan(target), np.nan, np.where(positions == target, entry, node))
        self._numbers[...] = self._ledger.numbers_of(node)

    def __bool__(self) -> bool:
        return bool(
            self._values(
                "it branches on a signal's value; write np.where(condition, a, b), with & | ~ for logic"
            )
        )

    def __float__(self) -> float:
        return float(self._values(_NEEDS_NUMBERS))

    def __int__(self) -> int:
        return int(self._values(_NEEDS_NUMBERS))

    def __index__(self) -> int:
        rewrite = "index an array instead, as in np.array(items)[k] or x[k + np.arange(2)]"
        return operator.index(
            self._values(f"it counts, slices or picks from a list by a signal's value; {rewrite}")
        )

    def __hash__(self) -> int:
        raise refusal(
            "it looks a signal's value up in a dict or a set; use np.select, or index an array by it"
        )

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if self.is_constant or (dtype is not None and np.dtype(dtype) != object):
            return np.asarray(self._values(_NEEDS_NUMBERS), dtype)
        entries = np.empty(self.shape, object)
        for index in np.ndindex(self.shape):
            entries[index] = self[index]
        return entries

    def __round__(self, ndigits: int | None = None) -> Any:
        return plain(np.rint(self).astype(int) if ndigits is None else np.round(self, ndigits))

    def __repr__(self) -> str:
        return f"<traced, {describe(self.shape)}>"

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        if method == "outer":
            first, second = map(as_traced, args)
            return apply(ufunc, (first.reshape(*first.shape, *[1] * second.ndim), second), options)
        if method != "__call__":
            return apply(
                _UFUNC_METHODS.get(method, {}).get(ufunc, getattr(ufunc, method)), args, {"axis": 0} | options
            )
        return apply(ufunc, args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return apply(function, args, options)


_NEEDS_NUMBERS = "it hands a signal to code that needs plain numbers; write that step with NumPy or math"


def _operator(ufunc: Any, form: str = "") -> Callable[..., Any]:
    """The method for an operator. `form` is "r" for the reflected one, and "i" for the one that acts in place."""

    def method(self: Traced, *others: Any) -> Any:
        if others and not _is_numeric(others[0]):
            return NotImplemented
        args = (*others, self) if form == "r" else (self, *others)
        if ufunc in (np.multiply, np.power) and any(issubclass(type(each), np.matrix) for each in args):
            raise refusal("it multiplies by an np.matrix; use arrays and @")
        is_plain = all(
            each.is_plain if type(each) is Traced else type(each) in (bool, int, float) for each in args
        )
        # NumPy refuses to subtract or negate truth values, so those can only mean numbers.
        if (is_plain and ufunc in _ARITHMETIC.values()) or ufunc in (np.subtract, np.negative):
            args = tuple(
                each.astype(int) if type(each) is Traced and each.dtype == bool else each for each in args
            )
        result = apply(ufunc, args, {"out": (self,)} if form == "i" and not self.is_number else {})
        return nested(plain, result) if is_plain else result

    return method


for _name, _ufunc in (_ARITHMETIC | _LOGIC).items():
    for _form in ("", "r", "i"):
        setattr(Traced, f"__{_form}{_name}__", _operator(_ufunc, _form))
for _name, _ufunc in (
    _COMPARISONS | {"neg": np.negative, "pos": np.positive, "abs": np.abs, "invert": np.invert}
).items():
    setattr(Traced, f"__{_name}__", _operator(_ufunc))


def _is_numeric(value: Any) -> bool:
    return isinstance(value, Traced | Expr | int | float | complex | np.generic | np.ndarray | list | tuple)


def traced(node: Expr, dtype: Any = float, is_number: bool = True) -> Any:
    """A node as a new array, or as a number if it has no axes."""
    if np.dtype(dtype) not in _EXACT_TYPES and node.op != "constant":
        raise refusal(f"it computes in {np.dtype(dtype)}, where signals are 64-bit; leave out the dtype")
    result = Traced(current_ledger().numbers_of(node), dtype, is_number and not node.shape)
    return result._values("") if result.is_number and node.op == "constant" else result


def plain(number: Any) -> Any:
    """The same value as one of Python's own numbers. An array is left as it is."""
    if type(number) is not Traced or not number.is_number:
        return number.item() if isinstance(number, np.generic) else number
    copy = Traced(number._numbers, number.dtype, True)
    copy.is_plain = True
    return copy


def exposed(value: Any) -> Any:
    """A node or an array of real numbers as a Traced, into which symbols can be written. All else is left as it is."""
    if type(value) is Expr:
        return traced(value)
    if type(value) is np.ndarray and value.dtype.kind in "biuf" and value.size <= MAX_SIGNAL_SIZE:
        return traced(constant(value), value.dtype, is_number=False)
    return value


def as_traced(value: Any) -> Traced:
    """What np.asarray would make of the value. It is the same object if it is traced already."""
    if type(value) is Traced:
        return value
    if type(value) is np.ndarray and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple) and has_symbols(value):
        parts = nested(as_traced, value)
        dtype = np.result_type(*(each.dtype for each in items_of(parts)))
        return Traced(np.array(nested(lambda each: each._numbers, parts)), dtype)
    if type(value) is not Expr:
        value = np.asarray(nested(_as_numbers, value))
    node, dtype = lift(value), getattr(value, "dtype", np.dtype(float))
    return Traced(current_ledger().numbers_of(node), dtype, not node.shape)


def _is_symbolic(value: Any) -> bool:
    if type(value) is np.ndarray and value.dtype == object:
        return has_symbols(value.tolist())
    return type(value) is Expr or (type(value) is Traced and not value.is_constant)


def has_symbols(value: Any) -> bool:
    return any(map(_is_symbolic, items_of(value)))


def _as_numbers(value: Any) -> Any:
    return value._values(_NEEDS_NUMBERS) if type(value) is Traced else value


def _index_parts(index: Any) -> tuple[Any, ...]:
    parts = index if isinstance(index, tuple) else (index,)
    return tuple(as_traced(part) if has_symbols(part) else nested(_as_numbers, part) for part in parts)


def _whole_numbers(parts: tuple[Any, ...]) -> tuple[Any, ...]:
    kinds = {part.dtype.kind for part in parts if type(part) is Traced}
    if "b" in kinds:
        raise refusal("it picks entries by a mask, so their number varies; write np.where(mask, a, b)")
    if "f" in kinds:
        raise refusal("it indexes by a signal that is not a whole number; write int(k) or k.astype(int)")
    return tuple(lift(part) if type(part) is Traced else part for part in parts)


def apply(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Call a function of NumPy's on traced arrays."""
    options = dict(options)
    target, mask = options.pop("out", None), options.pop("where", True)
    if target is not None:
        (target,) = items_of(target)
        if type(target) is not Traced:
            raise refusal(
                "it writes a signal into an array that was made elsewhere; make the array in this function"
            )
        result = as_traced(apply(function, args, options))
        if not np.can_cast(result.dtype, target.dtype, "same_kind"):
            raise TypeError(f"NumPy cannot write {result.dtype} into an array of {target.dtype}")
        target[...] = result if mask is True else apply(np.where, (mask, result, target), {})
        return target
    if mask is not True:
        raise refusal("it uses the keyword where; write np.where(mask, a, b)")
    try:
        return _computed(function, args, options)
    except TraceError as error:
        raise refusal(str(error)) from None


def _computed(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if function in _IN_PLACE:
        return _IN_PLACE[function](*args, **options)
    if function in _ASKING_SHAPE or function in _NEW_LIKE:
        return exposed(_on_samples(np.zeros_like if function is np.empty_like else function, args, options))
    if function in SPLITTING:
        whole = as_traced(args[0])
        return [
            whole._viewed(each)
            for each in function(whole._numbers, *nested(_as_numbers, args[1:]), **options)
        ]
    if function in MOVING:
        return _rearranged(function, args, options)
    if not has_symbols([args, list(options.values())]):
        given = {name: nested(_as_numbers, value) for name, value in options.items()}
        result = function(*nested(_as_numbers, args), **given)
        return _like(result, [*map(exposed, result)]) if isinstance(result, tuple) else exposed(result)
    rule, name = NUMPY_FUNCTIONS.get(function), getattr(function, "__name__", "a function")
    if rule is None or function in IN_PYTHON:
        raise TraceError(
            f"it calls {name}, which cannot be traced; docs/own-code.md lists the functions that can"
        )
    try:
        sample = _on_samples(function, args, options)
    except Exception:
        # The rule gives the better message, or knows more shapes.
        sample = 0.0
    if function in _BITWISE and any(as_traced(each).dtype.kind in "iu" for each in args):
        raise TraceError("it works on the bits of whole numbers; use // and %")
    if np.dtype(options.pop("dtype", None)) != float:
        raise TraceError(f"it gives {name} a dtype; use astype on the result")
    result = rule(
        *nested(_as_operand, args), **{key: nested(_as_operand, value) for key, value in options.items()}
    )
    if isinstance(result, tuple):
        return _like(sample, [traced(lift(each)) for each in result])
    dtype = np.asarray(sample).dtype
    is_logical_sum = dtype.kind == "b" and function in (np.add, np.matmul, np.dot)
    return traced(lift(result != 0 if is_logical_sum else result), dtype)


def _like(sample: Any, parts: list[Any]) -> Any:
    return type(sample)(*parts) if hasattr(sample, "_fields") else tuple(parts)


def _as_operand(value: Any) -> Any:
    return as_traced(value)._as_node() if _is_symbolic(value) else _as_numbers(value)


def _on_samples(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """The function of harmless numbers in place of symbols. Its result has the type that the traced one must have."""

    def sample(value: Any) -> Any:
        if not _is_symbolic(value):
            return _as_numbers(value)
        value = as_traced(value)
        numbers = np.eye(*value.shape) if value.ndim == 2 else np.full(value.shape, value.dtype.kind == "f")
        return numbers.astype(value.dtype)[()]

    with np.errstate(all="ignore"):
        return function(
            *nested(sample, args), **{name: nested(sample, value) for name, value in options.items()}
        )


def _rearranged(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    types = []

    def numbers(value: Any) -> Any:
        value = as_traced(value)
        types.append(value.dtype)
        return value._numbers

    rest = tuple(each if k in MOVING[function] else nested(_as_numbers, each) for k, each in enumerate(args))
    result = moved(function, rest, options, numbers)
    return Traced(result, np.result_type(*types) if function is not np.insert else types[0])


def _fill_diagonal(a: Traced, val: Any) -> None:
    k = np.arange(min(a.shape))
    a[k, k] = val


_IN_PLACE: dict[Any, Callable[..., Any]] = {
    np.fill_diagonal: _fill_diagonal,
    np.copyto: lambda dst, src: operator.setitem(dst, ..., src),
}
