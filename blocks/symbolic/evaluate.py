"""The plain evaluator: an expression graph computed with NumPy, node by node."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array, Expr, walk
from estiblocks.blocks.symbolic.operations import ELEMENTWISE

# SplitMix64 (Steele, Lea and Flood 2014): its increment, and its finaliser's shifts and multipliers.
GOLDEN = 0x9E3779B97F4A7C15
MIX_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
_MASK = 2**64 - 1


def evaluate(roots: Iterable[Expr], known: dict[Expr, Array]) -> list[Array]:
    """The values of `roots`, given those of their leaves. `known` grows to hold every node's value."""
    roots = list(roots)
    with np.errstate(all="ignore"):
        for each in walk(roots, skip=known):
            known[each] = apply(each, [known[arg] for arg in each.args])
    return [known[root] for root in roots]


def apply(expression: Expr, args: list[Array]) -> Array:
    """One node's value from its arguments' values."""
    if expression.op in ELEMENTWISE:
        return np.asarray(ELEMENTWISE[expression.op](*args), dtype=float)
    return np.asarray(_RULES[expression.op](expression, *args), dtype=float).reshape(expression.shape)


def _mix(bits: int) -> int:
    for shift, multiplier in MIX_ROUNDS:
        bits = (bits ^ (bits >> shift)) * multiplier & _MASK
    return bits


def _uniform(expression: Expr, key: Array, tick: Array, draws: Array) -> list[float]:
    stream = _mix((int(key) + int(tick) * GOLDEN) & _MASK) ^ int(key)
    return [((_mix((stream + int(draw) * GOLDEN) & _MASK) >> 12) + 0.5) / 2**52 for draw in draws.flat]


def _solve(expression: Expr, matrix: Array, right: Array) -> Any:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.full(right.shape, np.nan)


def _discretise(expression: Expr, drift: Array, noise: Array) -> Any:
    from scipy.linalg import expm

    def integral(generator: Array, start: Array) -> Any:
        """∫ e^(generator·s) ds · start, as a corner of a larger exponential."""
        size, scale = len(generator), np.abs(start).max() or 1.0
        larger = np.zeros((size + start.shape[1],) * 2)
        larger[:size] = np.hstack([generator, start / scale])
        return expm(larger)[:size, size:] * scale

    identity = np.eye(len(drift))
    both_sides = np.kron(drift, identity) + np.kron(identity, drift)
    spread = integral(both_sides, noise.reshape(-1, 1)).reshape(drift.shape)
    return [expm(drift), spread, integral(drift, identity)]


def _triangular(expression: Expr, matrix: Array, settings: Array) -> Any:
    result = np.empty(matrix.size)
    expression.data(matrix.ravel(), settings.ravel(), result, np.zeros(matrix.size), *matrix.shape)
    return result


def _take(expression: Expr, source: Array, positions: Array) -> Any:
    inside = (positions >= 0) & (positions < source.size)
    return np.where(inside, source.ravel()[np.where(inside, positions, 0).astype(int)], np.nan)


def _iterate(expression: Expr, state: Array, *inputs: Array) -> Any:
    loop, done = expression.data, False
    while not done:
        known = {loop.state: state, **dict(zip(loop.inputs, inputs, strict=True))}
        state, finished = evaluate([loop.following, loop.done], known)
        done = bool(finished)
    return state


_RULES: dict[str, Callable[..., Any]] = {
    "constant": lambda e: e.data,
    "gather": lambda e, source: source.ravel()[e.data],
    "join": lambda e, *parts: np.concatenate([part.ravel() for part in parts]),
    "rarely": lambda e, *args: np.where(*args),
    "cached": lambda e, value, *keys: value,
    "triangular": _triangular,
    "matmul": lambda e, a, b: a @ b,
    "take": _take,
    "iterate": _iterate,
    "solve": _solve,
    "determinant": lambda e, a: (*np.linalg.slogdet(a), np.linalg.det(a)),
    "discretise": _discretise,
    "uniform": _uniform,
    "call": lambda e, *args: e.data(*(arg.copy() if arg.shape else arg[()] for arg in args)),
}
