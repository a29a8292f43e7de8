"""Exact derivatives of expression graphs, in forward mode. None stands for a tangent that is zero."""

import math
from collections.abc import Callable, Container, Sequence
from functools import reduce
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.differences import Slope
from estiblocks.blocks.symbolic.expression import Expr, constant, node, walk
from estiblocks.blocks.symbolic.operations import broadcast, call, determinant, lift, matmul, solve, take

# One partial derivative for each argument, from the result y and the arguments.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "subtract": lambda y, a, b: (1.0, -1.0),
    "multiply": lambda y, a, b: (b, a),
    "divide": lambda y, a, b: (1 / b, -y / b),
    "negative": lambda y, a: (-1.0,),
    "pow": lambda y, a, b: (np.where(b == 0, 0.0, b * a ** (b - 1)), np.where(y == 0, 0.0, y * np.log(a))),
    "sqrt": lambda y, a: (0.5 / y,),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (np.exp(a),),
    "log": lambda y, a: (1 / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "log2": lambda y, a: (1 / (math.log(2) * a),),
    "log10": lambda y, a: (1 / (math.log(10) * a),),
    "exp2": lambda y, a: (math.log(2) * y,),
    "cbrt": lambda y, a: (1 / (3 * y * y),),
    "hypot": lambda y, a, b: (a / y, b / y),
    "erf": lambda y, a: (2 / math.sqrt(math.pi) * np.exp(-a * a),),
    "erfc": lambda y, a: (-2 / math.sqrt(math.pi) * np.exp(-a * a),),
    "remainder": lambda y, a, b: (1.0, -np.floor_divide(a, b)),
    "copysign": lambda y, a, b: (np.sign(a) * np.sign(y), 0.0),
    "memoise": lambda y, a: (1.0,),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tan": lambda y, a: (1 + y * y,),
    "asin": lambda y, a: (1 / np.sqrt(1 - a * a),),
    "acos": lambda y, a: (-1 / np.sqrt(1 - a * a),),
    "atan": lambda y, a: (1 / (1 + a * a),),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "sinh": lambda y, a: (np.cosh(a),),
    "cosh": lambda y, a: (np.sinh(a),),
    "tanh": lambda y, a: (1 - y * y,),
    "asinh": lambda y, a: (1 / np.sqrt(a * a + 1),),
    "acosh": lambda y, a: (1 / np.sqrt(a * a - 1),),
    "atanh": lambda y, a: (1 / (1 - a * a),),
    "fabs": lambda y, a: (np.sign(a),),
    "minimum": lambda y, a, b: _shares(a < b, b < a),
    "maximum": lambda y, a, b: _shares(b < a, a < b),
}
_FLAT = {"floor", "floor_divide", "rint", "iterate", "less", "less_equal", "equal", "isnan", "uniform", "row"}
# These are finite at some point where their slope is not, as a root is at zero.
_STEEP = {"sqrt", "cbrt", "pow", "hypot", "atan2", "asin", "acos", "acosh"}
# These overflow for arguments of ordinary size, and those level off so that the result is finite again.
_EXPONENTIAL = {"exp", "expm1", "exp2", "sinh", "cosh", "pow"}
_LEVELLING = {"divide", "tanh", "atan", "erf", "erfc", "exp", "expm1", "exp2", "pow"}


def _shares(first_wins: Any, second_wins: Any) -> tuple[Any, Any]:
    # A tie is split evenly, which makes logaddexp's derivative right where its arguments are equal.
    share = 0.5 * (1 + first_wins - second_wins)
    return share, 1 - share


def directional(roots: Sequence[Expr], direction: dict[Expr, Expr]) -> list[Expr]:
    """The derivatives of `roots` as each node in `direction` moves at the rate given for it."""
    tangents: dict[Expr, Expr | None] = dict(direction)
    may_overflow: set[Expr] = set()
    for each in walk(roots, skip=direction):
        moving = [tangents[arg] for arg in each.args]
        still = each.op in _FLAT or all(tangent is None for tangent in moving)
        tangents[each] = None if still else broadcast(_tangent(each, moving, may_overflow), each.shape)
        is_exponential = each.op in _EXPONENTIAL and moving[-1] is not None
        if is_exponential or (each.op not in _LEVELLING and not may_overflow.isdisjoint(each.args)):
            may_overflow.add(each)
    return [_or_zeros(tangents[root], root) for root in roots]


def jacobian(value: Any, variable: Expr) -> Expr:
    """∂value/∂variable, with the value's axes first."""
    value = lift(value)
    units = np.eye(variable.size).reshape(variable.size, *variable.shape)
    columns = [directional([value], {variable: constant(unit)})[0] for unit in units]
    return lift(np.stack(columns, axis=-1).reshape(value.shape + variable.shape))


def term_sizes(roots: Sequence[Expr], is_exact: Callable[[Expr], bool] = lambda each: False) -> list[Expr]:
    """For each root, the size of the terms that it is made of. Times machine epsilon, that bounds its rounding.

    This is a running error analysis: each operation adds its result's size to what its arguments' errors contribute.
    """
    sizes: dict[Expr, Any] = {}
    for each in walk(roots):
        args, errors = each.args, [sizes[arg] for arg in each.args]
        filled = tuple(_or_zeros(error, arg) for error, arg in zip(errors, args, strict=True))
        if (
            each.op == "constant"
            or is_exact(each)
            or (each.op in _FLAT and each.op not in ("iterate", "row"))
        ):
            size = None
        elif each.op in ("gather", "join", "take", "where", "rarely", "cached"):
            size = _tangent(each, list(filled))
        elif each.op in _PARTIALS:
            terms = [
                abs(p) * e
                for p, e in zip(_PARTIALS[each.op](each, *args), errors, strict=True)
                if e is not None
            ]
            size = _total([abs(each), *(np.where(np.isfinite(term), term, 0.0) for term in terms)])
        elif each.op == "matmul":
            size = (abs(args[0]) + filled[0]) @ abs(args[1]) + abs(args[0]) @ filled[1]
        elif each.op == "solve":
            inverse = abs(solve(args[0], np.eye(len(args[0]))))
            size = inverse @ (filled[1] + (abs(args[0]) + filled[0]) @ abs(each))
        else:
            size = abs(each)
        sizes[each] = None if size is None else broadcast(size, each.shape)
    return [_or_zeros(sizes[root], root) for root in roots]


def _or_zeros(tangent: Expr | None, like: Expr) -> Expr:
    return constant(np.zeros(like.shape)) if tangent is None else tangent


def _total(terms: list[Any]) -> Any:
    return reduce(lambda a, b: a + b, terms)


def _may_be_root(exponent: Expr) -> bool:
    return exponent.op != "constant" or bool(((exponent.data > 0) & (exponent.data < 1)).any())


def _chained(result: Expr, partial: Any, rate: Expr, may_overflow: bool) -> Any:
    """partial·rate, made 0 where that is 0·∞ although the whole function is smooth."""
    op, term = result.op, partial * rate
    if op in ("minimum", "maximum") or (op in _LEVELLING and may_overflow):
        # Nothing gets through a function that has levelled off, as 1/(1 + e^x) has when e^x overflows.
        term = np.where(partial == 0, 0.0, term)
    if op in _STEEP and (op != "pow" or _may_be_root(result.args[1])):
        # A length has no slope at zero, but a product such as v·|v| has one.
        term = np.where((rate == 0) + ((result == 0) if op == "hypot" else 0.0), 0.0, term)
    return term


def _tangent(result: Expr, moving: list[Expr | None], may_overflow: Container[Expr] = ()) -> Any:
    op, args = result.op, result.args
    if op in _PARTIALS:
        links = zip(args, _PARTIALS[op](result, *args), moving, strict=True)
        return _total(
            [
                _chained(result, partial, rate, arg in may_overflow)
                for arg, partial, rate in links
                if rate is not None
            ]
        )
    filled = tuple(_or_zeros(tangent, arg) for tangent, arg in zip(moving, args, strict=True))
    if op in ("where", "rarely"):
        return np.where(args[0], filled[1], filled[2])
    if op in ("gather", "join"):
        return node(op, filled, result.shape, result.data)
    if op == "cached":
        return filled[0]
    if op == "take":
        return take(filled[0], args[1])
    if op == "matmul":
        factors = [(moving[0], args[1]), (args[0], moving[1])]
        return _total([matmul(a, b) for a, b in factors if a is not None and b is not None])
    if op == "solve":
        return solve(args[0], filled[1] if moving[0] is None else filled[1] - matmul(filled[0], result))
    if op == "determinant" and result.data:
        return lift([0.0, np.trace(solve(args[0], filled[0])), 0.0])
    if op == "determinant":
        # The determinant is linear in each row, which also holds where the matrix has no inverse.
        rows = np.eye(len(args[0]))[:, :, None]
        return lift([0.0, 0.0, _total([determinant(np.where(row, filled[0], args[0])) for row in rows])])
    if op == "call":
        return call(Slope(result.data), [*args, *filled], result.shape)
    return _central_difference(result, filled)


def _central_difference(result: Expr, tangents: tuple[Expr, ...]) -> Any:
    """The tangent of a node that has no rule, such as a factorisation, by central differences."""
    pairs = list(zip(result.args, tangents, strict=True))
    speed = _total([np.sum(d * d) for _, d in pairs])
    size = _total([np.sum(abs(np.where(d == 0, 0.0, arg) * d)) for arg, d in pairs])
    step = np.where(speed == 0, 1.0, 6e-6 * np.where(size == 0, np.sqrt(speed), size) / speed)
    ahead, behind = (
        node(result.op, tuple(arg + side * step * d for arg, d in pairs), result.shape, result.data)
        for side in (1.0, -1.0)
    )
    return (ahead - behind) / (2 * step)
