"""NumPy's functions that only move entries about. NumPy itself runs them, on the entries' positions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Expr, TraceError, check_size
from estiblocks.blocks.symbolic.operations import gather, lift, rearrange, take

# These put zeros between the entries, so position 0 must stand for a zero.
_ZERO_FILLING = (np.diag, np.diagflat, np.tril, np.triu, np.pad)
JOINING = (np.stack, np.concatenate, np.hstack, np.vstack, np.dstack, np.column_stack, np.block)
SPLITTING = (np.split, np.array_split, np.hsplit, np.vsplit)
# For each function, which of its positional arguments hold entries.
MOVING: dict[Any, tuple[int, ...]] = {
    **dict.fromkeys((*_ZERO_FILLING, *JOINING), (0,)),
    **dict.fromkeys((np.transpose, np.matrix_transpose, np.swapaxes, np.moveaxis, np.rot90), (0,)),
    **dict.fromkeys((np.reshape, np.ravel, np.squeeze, np.expand_dims, np.atleast_1d, np.atleast_2d), (0,)),
    **dict.fromkeys((np.flip, np.fliplr, np.flipud, np.roll, np.diagonal, np.delete), (0,)),
    **dict.fromkeys((np.tile, np.repeat, np.broadcast_to), (0,)),
    np.append: (0, 1),
    np.insert: (0, 2),
}
_COPYING_PADS = ("constant", "edge", "reflect", "symmetric", "wrap")


def nested(convert: Callable[[Any], Any], value: Any) -> Any:
    """Apply `convert` to each item of nested lists and tuples."""
    if isinstance(value, list | tuple):
        return (tuple if isinstance(value, tuple) else list)(nested(convert, each) for each in value)
    return convert(value)


def items_of(value: Any) -> list[Any]:
    found: list[Any] = []
    nested(found.append, value)
    return found


def moved(
    function: Any, args: tuple[Any, ...], options: dict[str, Any], positions: Callable[[Any], Any]
) -> Any:
    """Call a function of MOVING with its entries replaced by their `positions`."""
    if function is np.pad and (
        [*args[2:], options.get("mode", "constant")][0] not in _COPYING_PADS
        or set(options) - {"mode", "pad_width"}
    ):
        raise TraceError("it pads with computed values; join the parts with np.concatenate")
    if len(args) <= MOVING[function][-1] or options.keys() & {"dtype", "out"}:
        raise TraceError(f"it calls np.{function.__name__} with keywords; give its arrays by position")
    args = tuple(nested(positions, arg) if k in MOVING[function] else arg for k, arg in enumerate(args))
    check_growth(function, args, options)
    return function(*args, **options)


def check_growth(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> None:
    """Refuse a result that would be too large, before NumPy allocates it."""
    second: Any = next(
        iter([*args[1:], *(value for name, value in options.items() if name not in ("axis", "mode"))]), 0
    )
    if function is np.diagflat or (function is np.diag and np.ndim(args[0]) == 1):
        check_size((int(np.size(args[0]) + abs(second)),) * 2)
    elif function is np.tile:
        check_size((np.size(args[0]), *np.ravel(second).tolist()))
    elif function is np.repeat:
        check_size((math.ceil(np.size(args[0]) * np.mean(second)),))
    elif function is np.broadcast_to:
        check_size(tuple(np.ravel(second).tolist()))
    elif function is np.pad:
        check_size(
            tuple(np.add(np.shape(args[0]), np.broadcast_to(second, (np.ndim(args[0]), 2)).sum(1)).tolist())
        )


def moving_rule(function: Any) -> Callable[..., Expr]:
    """The function of MOVING, for nodes."""

    def rule(*args: Any, **options: Any) -> Expr:
        zero = [0.0] * (function in _ZERO_FILLING)

        def on_positions(*positions: Any) -> Any:
            remaining = iter(positions[len(zero) :])
            return moved(function, args, options, lambda _: next(remaining))

        return rearrange(on_positions, *zero, *items_of([args[k] for k in MOVING[function] if k < len(args)]))

    return rule


def indexed(value: Any, index: Any) -> Expr:
    """value[index], where parts of the index may be nodes. An index that is outside gives NaN."""
    value, parts = lift(value), index if isinstance(index, tuple) else (index,)
    if not any(isinstance(part, Expr) for part in parts):
        return rearrange(lambda positions: positions[index], value)
    return take(value, flat_positions(value, parts))


def flat_positions(value: Expr, parts: tuple[Any, ...]) -> Any:
    """The flat position of each entry of value[parts], or NaN where an index is outside or is not whole."""
    zeroed = [np.zeros(part.shape, int) if isinstance(part, Expr) else part for part in parts]
    flat: Any = rearrange(
        lambda positions: positions[tuple(zeroed)], np.arange(value.size).reshape(value.shape)
    )
    for k, part in enumerate(parts):
        if isinstance(part, Expr):
            from_end = any(each is Ellipsis for each in parts[:k])
            counted = sum(each is not None for each in (parts[k:] if from_end else parts[:k]))
            axis = value.ndim - counted if from_end else counted
            # Index an array that counts along this axis, to learn which entry of the part goes where.
            shape = (*value.shape[:axis], part.size, *value.shape[axis + 1 :])
            counting = np.broadcast_to(
                np.arange(part.size).reshape(-1, *[1] * (value.ndim - axis - 1)), shape
            )
            picks = (*zeroed[:k], np.arange(part.size).reshape(part.shape), *zeroed[k + 1 :])
            wanted: Any = gather(part, np.array(counting[picks])) if part.shape else part
            length, whole = value.shape[axis], np.floor(wanted)
            wrapped = np.where(whole < 0, whole + length, whole)
            usable = (whole == wanted) * (wrapped >= 0) * (wrapped < length)
            flat = flat + np.where(usable, wrapped, np.nan) * math.prod(value.shape[axis + 1 :])
    return flat
