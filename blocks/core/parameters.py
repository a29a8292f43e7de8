"""The kinds of parameter that a block can declare, and the checks that blocks share."""

from collections.abc import Collection
from numbers import Real
from typing import Annotated, Any

import numpy as np

from estiblocks.blocks.errors import ParameterError, suggest
from estiblocks.blocks.limits import MAX_SIGNAL_SIZE
from estiblocks.blocks.symbolic.expression import Shape, check_size
from estiblocks.blocks.symbolic.operations import OperandError, describe

# Annotates a field that holds a number, vector or matrix. Like a `float` field, it is data of the run: it can be a
# formula, be overridden or be wired, and another value of the same shape needs no new code.
Parameter = Annotated[Any, "Parameter"]
# Annotates one number that the calendar depends on, such as a period or a delay. It is built into the code.
Duration = Annotated[Any, "Duration"]
# Annotates numbers that are read when the block is traced, such as a record's samples.
Table = Annotated[Any, "Table"]


def kind_of(annotation: Any) -> str:
    """One of Parameter, Duration, Table, float, int, bool, str, names, or other."""
    text = annotation.__name__ if isinstance(annotation, type) else str(annotation)
    for kind in ("Parameter", "Duration", "Table"):
        if kind in text:
            return kind
    plain = text.removesuffix(" | None")
    if plain == "tuple[str, ...]":
        return "names"
    return plain if plain in ("float", "int", "bool", "str") else "other"


NUMERIC_KINDS = ("Parameter", "Duration", "Table", "float")
TRACED_KINDS = ("Parameter", "float")


def unmasked(value: Any) -> Any:
    """A masked array, or a list that holds some, with NaN for each masked entry. Anything else is left as it is."""
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(np.result_type(value.dtype, float)), np.nan)
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {float, int}:
        return [unmasked(each) for each in value]
    return value


class Lent(np.ndarray):
    """A view of samples that their owner cannot change while they are in use, so that they need no copy."""


def own_copy(value: Any) -> Any:
    """`value` with every array, list and dict in it copied, so that the caller may go on to change them."""
    if type(value) in (list, tuple):
        is_flat = set(map(type, value)) <= {float, int, str}
        return type(value)(value if is_flat else map(own_copy, value))
    if type(value) is dict:
        return {key: own_copy(entry) for key, entry in value.items()}
    is_array = isinstance(value, np.ndarray) or hasattr(type(value), "iloc")
    return value.copy() if is_array and not isinstance(value, Lent) else value


def numbers(name: str, value: Any) -> Any:
    """`value` as a float, or as an array of floats that its owner cannot change."""
    try:
        array = np.asarray(unmasked(value))
        if array.dtype.kind not in "iufO" and not (array.dtype.kind == "b" and array.ndim):
            raise ValueError
        array = np.array(array, dtype=float, order="C", copy=not isinstance(value, Lent) or None)
    except (TypeError, ValueError, OverflowError):
        raise ParameterError(
            f"{name} is {repr(value)[:60]}. Give a real number, or a list of them with rows of equal length."
        ) from None
    return array if array.ndim else float(array)


def checked(name: str, kind: str, value: Any) -> Any:
    """`value` in the form that a field of this kind holds."""
    if kind in NUMERIC_KINDS:
        value = numbers(name, value)
        if kind in ("Duration", "float") and np.ndim(value):
            raise ParameterError(f"{name} is {describe(value.shape)}. Give one number.")
        if kind == "Parameter":
            check_size(np.shape(value))
            require(np.ndim(value) <= 2 and np.size(value) > 0, f"{name} must be a number, vector or matrix.")
    elif kind == "int":
        whole = isinstance(value, Real) and not isinstance(value, bool) and value % 1 == 0
        require(whole, f"{name} is {value!r}. Give a whole number.")
        value = int(value)
    elif kind == "bool":
        require(isinstance(value, bool | np.bool_), f"{name} is {value!r}. Give true or false.")
    elif kind == "str":
        require(isinstance(value, str), f"{name} is {value!r}. Give text.")
    elif kind == "names":
        value = tuple(value) if isinstance(value, list | tuple) else (value,)
        require(all(isinstance(each, str) for each in value), f"{name} is {value!r}. Give a list of names.")
    return value


def require(condition: Any, message: str) -> None:
    if not condition:
        raise ParameterError(message)


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if value not in choices:
        raise ParameterError(f"{name} cannot be {value!r}. {suggest(str(value), choices)}")


def require_positive(name: str, value: Any, *, or_zero: bool = False) -> None:
    if value is not None and not np.all(value >= 0 if or_zero else value > 0):
        wanted = "that is zero or more" if or_zero else "above zero"
        raise ParameterError(f"{name} is {np.asarray(value).tolist()}. Give a value {wanted}.")


def require_count(name: str, value: int) -> None:
    require(0 < value <= MAX_SIGNAL_SIZE, f"{name} is {value}. Give a number from 1 to {MAX_SIGNAL_SIZE:,}.")


def require_covariance(name: str, value: Any, *, invertible: bool = False) -> None:
    """A matrix must be symmetric and non-negative; a scalar or a vector stands for a diagonal."""
    if value is None or np.ndim(value) < 2:
        require_positive(name, value, or_zero=not invertible)
        return
    require(value.shape[0] == value.shape[1], f"{name} is {describe(value.shape)}. Give a square matrix.")
    spread = np.sqrt(np.abs(np.diag(value)))
    spread[spread == 0] = 1.0
    scaled = value / np.outer(spread, spread)
    require(np.abs(scaled - scaled.T).max() < 1e-9, f"{name} is not symmetric. Give a covariance matrix.")
    wanted = "positive definite" if invertible else "positive semi-definite"
    lowest = np.linalg.eigvalsh(scaled)[0]
    require(lowest > (1e-14 if invertible else -1e-9), f"{name} is not {wanted}. Give a matrix that is.")


def require_ordered(low_name: str, low: Any, high_name: str, high: Any) -> None:
    """Either may be None, which stands for no limit or for a wired one."""
    if low is not None and high is not None:
        alike = len({np.shape(low), np.shape(high)} - {()}) < 2
        require(alike and np.all(low <= high), f"{low_name} must be at most {high_name}, entry by entry.")


def common_shape(*values: Any) -> Shape:
    """The shape of signals that are combined entry by entry. Only a scalar is ever broadcast."""
    values = tuple(value for value in values if value is not None)
    shapes = {value.shape for value in values if value.shape}
    if len(shapes) > 1:
        raise OperandError(f"it combines {' with '.join(describe(value.shape) for value in values)}")
    return next(iter(shapes), ())
