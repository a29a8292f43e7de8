"""The few operations that expression graphs are made of, with their rules for shapes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.errors import ShapeError
from estiblocks.blocks.symbolic.expression import (
    ONE,
    ZERO,
    Expr,
    Shape,
    TraceError,
    check_size,
    constant,
    leaf,
    node,
    substitute,
    walk,
)

# Operations that act entry by entry. Each argument is a scalar or has the result's shape.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "negative": np.negative,
    # The identity. It tells the compiler that the value seldom changes, so what follows from it is worth caching.
    "memoise": np.positive,
    "pow": np.power,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "exp2": np.exp2,
    "cbrt": np.cbrt,
    "hypot": np.hypot,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "erfc": np.vectorize(math.erfc, otypes=[float]),
    "remainder": np.remainder,
    "floor_divide": np.floor_divide,
    "rint": np.rint,
    "copysign": np.copysign,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "fabs": np.absolute,
    "floor": np.floor,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "less": np.less,
    "less_equal": np.less_equal,
    "equal": np.equal,
    "isnan": np.isnan,
    "where": np.where,
}

# The data that marks a node from `at_first`.
AT_FIRST = "at first"


class OperandError(ShapeError):
    """The shapes of operands do not fit.

    While shapes are being inferred, a signal may still be taken for a scalar. `likely` is the shape that the result
    would have once that is corrected, which lets inference go on round a loop.
    """

    def __init__(self, message: str, likely: Shape | None = None) -> None:
        super().__init__(message)
        self.likely = likely


def describe(shape: Shape) -> str:
    if len(shape) == 1:
        return f"a vector of {shape[0]}"
    return f"a {'×'.join(map(str, shape))} matrix" if shape else "a scalar"


def lift(value: Any) -> Expr:
    """A number, an array, or nested lists that hold symbols, as one node."""
    if isinstance(value, Expr):
        return value
    if hasattr(value, "_as_node"):
        return value._as_node()  # type: ignore[no-any-return]
    if isinstance(value, np.ndarray) and value.dtype == object:
        return lift(value.tolist())
    if isinstance(value, list | tuple) and value:
        return rearrange(lambda *parts: np.stack(parts), *value)
    if np.asarray(value).dtype.kind not in "biuf":
        raise TraceError(f"it gives {type(value).__name__}, which is not a real number")
    return constant(np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else value)


def split(vector: Expr, shapes: Sequence[Shape]) -> list[Expr]:
    """The consecutive parts of a vector, in these shapes."""
    ends = np.cumsum([math.prod(shape) for shape in shapes], dtype=int).tolist()
    return [
        vector[end - math.prod(shape) : end].reshape(shape) for end, shape in zip(ends, shapes, strict=True)
    ]


def rearrange(function: Callable[..., Any], *values: Any) -> Expr:
    """Trace a NumPy function that only moves entries: run it on the entries' positions, and gather by the result."""
    parts = [lift(value) for value in values]
    starts = np.cumsum([0] + [part.size for part in parts])
    if len(parts) > 2:
        check_size((int(starts[-1]),))
    positions = [np.arange(s, s + p.size).reshape(p.shape) for s, p in zip(starts, parts, strict=False)]
    try:
        moved = np.array(function(*positions), dtype=np.int64, order="C")
    except (IndexError, ValueError) as error:
        shapes = " and ".join(describe(part.shape) for part in parts[:4])
        raise OperandError(f"it cannot index or arrange {shapes} in this way ({error})") from None
    return gather(_joined(parts), moved)


def _joined(parts: Sequence[Expr]) -> Expr:
    if len(parts) == 1:
        return parts[0]
    if all(part.op == "constant" for part in parts):
        return constant(np.concatenate([part.data.ravel() for part in parts]))
    return node("join", tuple(parts), (sum(part.size for part in parts),))


def gather(source: Expr, positions: Any) -> Expr:
    """The entries of `source` at these flat positions, in the shape of `positions`."""
    if source.op == "constant" or positions.size == 0:
        return constant(source.data.ravel()[positions] if positions.size else np.zeros(positions.shape))
    if source.op == "gather":
        return gather(source.args[0], np.array(source.data.ravel()[positions]))
    if positions.shape == source.shape and np.array_equal(positions.ravel(), np.arange(source.size)):
        return source
    return node("gather", (source,), positions.shape, positions)


def broadcast(value: Any, shape: Shape) -> Expr:
    value = lift(value)
    check_size(shape)
    return value if value.shape == shape else rearrange(lambda p: np.broadcast_to(p, shape), value)


def elementwise(op: str, *values: Any) -> Expr:
    args = tuple(lift(value) for value in values)
    if len(args) != (needed := getattr(ELEMENTWISE[op], "nin", len(args))):
        raise OperandError(f"{op} is given {len(args)} argument(s) where it takes {needed}")
    shapes = {arg.shape for arg in args if arg.shape}
    shape = next(iter(shapes), ())
    if len(shapes) > 1:
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise OperandError(f"it combines {' with '.join(describe(a.shape) for a in args)}") from None
        args = tuple(broadcast(arg, shape) if arg.shape else arg for arg in args)
    if all(arg.op == "constant" for arg in args):
        with np.errstate(all="ignore"):
            return constant(ELEMENTWISE[op](*(arg.data for arg in args)))
    simpler = _simplified(op, args)
    return node(op, args, shape) if simpler is None else broadcast(simpler, shape)


def _simplified(op: str, args: tuple[Expr, ...]) -> Expr | None:
    """A simpler equal node, or None. An identity must also hold for NaN and infinity, so 0·x is not simplified."""
    first, last = args[0], args[-1]
    if (op in ("add", "subtract") and last is ZERO) or (op in ("multiply", "divide", "pow") and last is ONE):
        return first
    if (op == "add" and first is ZERO) or (op == "multiply" and first is ONE):
        return last
    if op == "pow" and last.op == "constant" and not last.shape and last.data in (2.0, 3.0, 4.0):
        return elementwise("multiply", elementwise("pow", first, last.data - 1), first)
    if op == "where" and first.op == "constant" and not first.shape:
        return args[1] if first.data else last
    return None


def rarely(condition: Any, rare: Any, usual: Any) -> Any:
    """np.where, except that with a scalar condition, machine code computes `rare` only when that holds."""
    args = lift(condition), lift(rare), lift(usual)
    plain = elementwise("where", *args)
    if args[0].shape or plain.op != "where" or args[1] is args[2]:
        return args[1] if args[1] is args[2] and not args[0].shape else plain
    return node("rarely", (args[0], *(broadcast(each, plain.shape) for each in args[1:])), plain.shape)


def at_first(flag: Any) -> Any:
    """A scalar flag that is set only early in a run. What it guards is compiled apart from the usual instant."""
    return node("rarely", (lift(flag), ONE, ZERO), (), AT_FIRST)


def cached(value: Any, keys: Sequence[Any]) -> Any:
    """`value`, which machine code computes again only when a key changes. It may vary only through the keys."""
    value, varying = lift(value), [each for each in map(lift, keys) if each.op != "constant"]
    return (
        node("cached", (value, *varying), value.shape) if value.args and value not in set(varying) else value
    )


def triangular(routine: Callable[..., None], matrix: Any, settings: Any = 0.0) -> Any:
    """The result of one of the routines in triangular.py, which has the matrix's shape."""
    return node("triangular", (lift(matrix), lift(settings)), lift(matrix).shape, routine)


def matmul(left: Any, right: Any) -> Expr:
    a, b = lift(left), lift(right)
    if not (0 < a.ndim <= 2 and 0 < b.ndim <= 2) or a.shape[-1] != b.shape[0]:
        raise OperandError(
            f"it takes the matrix product of {describe(a.shape)} and {describe(b.shape)}",
            likely=a.shape[:-1] + b.shape[1:],
        )
    shape = a.shape[:-1] + b.shape[1:]
    return node("matmul", (a, b), shape) if a.size and b.size else constant(np.zeros(shape))


def solve(matrix: Any, right: Any) -> Expr:
    """matrix⁻¹·right; for a scalar `matrix`, a division."""
    a, b = lift(matrix), lift(right)
    if not a.shape:
        return elementwise("divide", b, a)
    if a.shape != b.shape[:1] * 2 or b.ndim > 2:
        raise OperandError(f"it solves {describe(a.shape)} against {describe(b.shape)}", likely=a.shape[:1])
    return node("solve", (a, b), b.shape)


def determinant(matrix: Any, as_logarithm: bool = False) -> Any:
    """The determinant, or `as_logarithm` a pair: its sign and the logarithm of its size.

    The node holds all three numbers. Its data says which are used, since their derivatives share no work.
    """
    a = lift(matrix)
    if a.shape != a.shape[:1] * 2 or not a.shape:
        raise OperandError(f"it takes the determinant of {describe(a.shape)}")
    numbers = node("determinant", (a,), (3,), as_logarithm)
    return tuple(numbers[:2]) if as_logarithm else numbers[2]


def discretise(drift: Any, noise: Any) -> Expr:
    """For square A and Q, the stack of e^A, ∫e^(As) Q e^(Aᵀs) ds and ∫e^(As) ds over 0 ≤ s ≤ 1."""
    a = lift(drift)
    return node("discretise", (a, lift(noise)), (3, *a.shape))


def take(source: Any, positions: Any) -> Expr:
    """The entries of `source` at flat positions that are computed. A position outside it gives NaN."""
    return node("take", (lift(source), lift(positions)), lift(positions).shape)


def variable(shape: Shape) -> Expr:
    """A leaf that is unlike every other."""
    return leaf(object(), shape)


@dataclass(frozen=True, eq=False)
class Loop:
    """The inside of an `iterate` node. It reads only the leaves `state` and `inputs`, the node's arguments."""

    state: Expr
    inputs: tuple[Expr, ...]
    following: Expr
    done: Expr


def iterate(state: Expr, first: Any, following: Any, done: Any) -> Any:
    """Set the leaf `state` to `first`, then to `following` until that round's `done` holds. It has no derivative."""
    body = [lift(following), lift(done)]
    varying = {state}
    for each in walk(body):
        if not varying.isdisjoint(each.args):
            varying.add(each)
    used = [arg for each in walk(body) if each in varying for arg in each.args]
    outside = [each for each in dict.fromkeys(used) if each not in varying and each.op != "constant"]
    inputs = {each: variable(each.shape) for each in outside}
    loop = Loop(state, tuple(inputs.values()), *(substitute(each, inputs) for each in body))
    return node("iterate", (lift(first), *outside), state.shape, loop)


def call(function: Callable[..., Any], values: Sequence[Any], shape: Shape) -> Expr:
    """A Python function of numbers. On parameters alone it runs once, before the run."""
    return node("call", tuple(lift(value) for value in values), shape, function)
