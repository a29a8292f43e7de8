"""Which block stands for a NumPy operation on wires. What has no block of its own becomes a Function of a formula."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, with_values
from estiblocks.blocks.core.formula import OPERATOR_SIGNS, Formula, formula_name
from estiblocks.blocks.errors import ParameterError, WiringError
from estiblocks.blocks.library.arithmetic import Gain, Product, Ratio, Sum
from estiblocks.blocks.library.functions import Function
from estiblocks.blocks.library.matrices import MatrixProduct, Select
from estiblocks.blocks.library.nonlinear import ELEMENTARY, Comparator, Elementary, Power
from estiblocks.blocks.limits import MAX_SIGNAL_SIZE
from estiblocks.blocks.symbolic.expression import NUMPY_FUNCTIONS
from estiblocks.blocks.symbolic.moving import items_of

# A block, and the source of each of its inputs: a wire, or a value for a Constant.
Wiring = tuple[Block, list[Any]]
# An array of floats with more entries than this comes from a Constant, and is not written into the formula.
_LONGEST_WRITTEN = 4


class Wire:
    """The base of Signal. `_is_truth` marks the result of a comparison, which NumPy would hold as bool."""

    _is_truth = False


class WiringTypeError(WiringError, TypeError):
    """Something was asked of a wire that only its numbers could give."""


def _gain(factor: Any, **options: Any) -> Any:
    """It holds the user's own array until it is added, so that it can be named after their variable."""
    return with_values(Gain(1.0, **options), {"gain": factor})


def _is_number(value: Any) -> bool:
    return not isinstance(value, Wire | Formula) and np.ndim(value) == 0


def scaled(signal: Wire, factor: Any) -> Wiring:
    if isinstance(factor, Wire) or (not isinstance(factor, Formula) and np.ndim(factor) == 2):
        return Product(like_numpy=True), [signal, factor]
    return _gain(factor, like_numpy=not _is_number(factor)), [signal]


def _reciprocal(divisor: Any) -> Any:
    if isinstance(divisor, Formula):
        return 1 / divisor
    if not np.all(divisor):
        raise ParameterError("A signal is divided by zero. Divide by another value.")
    return 1 / np.asarray(divisor, dtype=float)


def own_block(ufunc: Any, a: Any, b: Any) -> Wiring | None:
    """The library's block for a ufunc of a and b, or of a alone, if it has one."""
    name = "abs" if ufunc is np.absolute else ufunc.__name__
    broadcasts = not (_is_number(a) or _is_number(b))
    match name:
        case "add" | "subtract":
            return Sum("++" if name == "add" else "+-", like_numpy=broadcasts), [a, b]
        case "multiply":
            return scaled(a, b) if isinstance(a, Wire) else scaled(b, a)
        case "divide" if not isinstance(b, Wire):
            return scaled(a, _reciprocal(b))
        case "matmul" if not isinstance(a, Wire | Formula) and np.ndim(a) == 2:
            return _gain(a), [b]
        case "matmul" if not isinstance(a, Wire):
            return _gain(a, matmul="left"), [b]
        case "matmul" if not isinstance(b, Wire):
            return _gain(b, matmul="right"), [a]
        case "matmul":
            return MatrixProduct(), [a, b]
        case "negative":
            return scaled(a, -1.0)
        case "power" if isinstance(a, Wire) and not isinstance(b, Wire):
            return Power(b), [a]
        case "greater" | "less":
            high, low = (a, b) if name == "greater" else (b, a)
            if isinstance(low, Wire):
                return Comparator(wired=("threshold",), like_numpy=True), [high, low]
            if isinstance(low, Formula) or np.isfinite(low).all():
                return Comparator(low, like_numpy=True), [high]
    return (Elementary(name), [a]) if name in ELEMENTARY else None


def quotient(a: Any, b: Wire) -> Wiring:
    """The operator `/` with a wire below the line."""
    return Ratio(like_numpy=True), [a, b]


def _written(build: Callable[[Callable[[Any], str]], str], writes_arrays: bool = True) -> Wiring:
    """A Function of the formula that `build` makes, with the help of a function that writes any operand."""
    sources: list[Any] = []

    def write(value: Any) -> str:
        if isinstance(value, np.ndarray) and value.dtype == object:
            return write(value.tolist())
        is_data = isinstance(value, Wire | Formula) or (isinstance(value, np.ndarray) and not writes_arrays)
        if isinstance(value, list | tuple | np.ndarray) and not is_data:
            entries = items_of(value.tolist() if isinstance(value, np.ndarray) else value)
            are_numbers = all(isinstance(each, int | float) for each in entries)
            is_data = (
                are_numbers and len(entries) > _LONGEST_WRITTEN and any(isinstance(e, float) for e in entries)
            )
        if is_data:
            if not any(value is each for each in sources):
                sources.append(value)
            return f"{{{next(k for k, each in enumerate(sources) if each is value)}}}"
        if isinstance(value, np.ndarray | np.generic | range):
            return write(np.asarray(value).tolist())
        if isinstance(value, list):
            return f"[{', '.join(map(write, value))}]"
        if isinstance(value, tuple):
            return f"({''.join(f'{write(each)}, ' for each in value)})"
        if isinstance(value, slice):
            return ":".join(
                "" if each is None else str(_whole(each)) for each in (value.start, value.stop, value.step)
            )
        if isinstance(value, int | float | str | None) or value is Ellipsis:
            return "..." if value is Ellipsis else repr(value).replace("{", "{{").replace("}", "}}")
        raise WiringTypeError(
            f"{value!r} cannot be combined with a signal. Give real numbers, arrays or signals."
        )

    template = build(write)
    names = (
        ["u"]
        if len(sources) == 1
        else "abcd"
        if len(sources) <= 4
        else [f"u{k + 1}" for k in range(len(sources))]
    )
    return Function(Formula(template.format(*names)).text), sources


def _whole(bound: Any) -> int:
    if not isinstance(bound, int | np.integer):
        raise WiringTypeError(
            "A slice of a signal needs whole numbers. For a moving one, write s[k + np.arange(n)]."
        )
    return int(bound)


def called(
    function: Any, args: tuple[Any, ...], options: dict[str, Any], result: int | None = None
) -> Wiring:
    """A Function that calls NumPy's function. `result` picks one of several results."""
    name = formula_name(function)
    if name is None:
        raise WiringTypeError(
            f"There is no block for {getattr(function, '__name__', function)} of a signal. Add a Function block that "
            "computes it; there the signal is an array, with a shape."
        )
    try:
        inspect.signature(NUMPY_FUNCTIONS[function]).bind(*args, **options)
        if options.keys() & {"out", "where", "dtype"}:
            raise TypeError("a wire has no out, where or dtype")
    except TypeError as error:
        raise WiringTypeError(
            f"{name} of a signal cannot take these arguments ({error}). Leave them out, or use a Function block."
        ) from None

    def build(write: Callable[[Any], str]) -> str:
        if function in OPERATOR_SIGNS:
            return f" {OPERATOR_SIGNS[function]} ".join(f"({write(each)})" for each in args)
        given = [*map(write, args), *(f"{key}={write(value)}" for key, value in options.items())]
        return f"{name}({', '.join(given)}){'' if result is None else f'[{result}]'}"

    # np.block tells an array from a list, and in a formula they would look alike.
    return _written(build, writes_arrays=function is not np.block)


def gathered(value: Any) -> Wiring:
    """A Function that makes one array of nested lists that hold wires."""
    return _written(lambda write: write(_as_lists(value)))


def _as_lists(value: Any) -> Any:
    return [*map(_as_lists, value)] if isinstance(value, list | tuple) else value


def _as_selection(pick: Any) -> Any:
    """The index as Select takes it, or None if Select would not mean by it what NumPy does."""
    if isinstance(pick, slice):
        start, step = _whole(pick.start or 0), _whole(1 if pick.step is None else pick.step)
        from_one_end = pick.stop is not None and (start < 0) == (_whole(pick.stop) < 0)
        # A start beyond the end would shift the entries that a longer stride picks.
        if not from_one_end or not (abs(step) == 1 or (step > 0 and start >= 0)):
            return None
        entries = range(start, pick.stop, step)
        return list(entries) if 0 < len(entries) <= MAX_SIGNAL_SIZE else None
    if isinstance(pick, Formula):
        return pick
    if any(isinstance(each, Wire) for each in items_of(pick)):
        return None
    return pick if np.asarray(pick).dtype.kind in "iuf" and np.ndim(pick) < 2 else None


def selected(signal: Wire, index: Any) -> Wiring:
    picks = index if isinstance(index, tuple) else (index,)
    if any(isinstance(pick, Wire) and pick._is_truth for pick in picks):
        raise WiringTypeError("A mask would give a signal whose length varies. Write np.where(mask, a, b).")
    selections = [_as_selection(pick) for pick in picks]
    lists = sum(isinstance(pick, list | tuple | np.ndarray) for pick in picks)
    if len(picks) in (1, 2) and lists < 2 and all(each is not None for each in selections):
        sliced = [k for k, pick in enumerate(picks) if isinstance(pick, slice)]
        return Select(selections[0], selections[1] if picks[1:] else None, sliced or None), [signal]
    return _written(lambda write: f"{write(signal)}[{', '.join(map(write, picks))}]")
