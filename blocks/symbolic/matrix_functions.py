"""NumPy's products and factorisations, in terms of the graph's operations."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Shape, TraceError, check_size
from estiblocks.blocks.symbolic.operations import (
    OperandError,
    call,
    describe,
    determinant,
    discretise,
    lift,
    matmul,
    rearrange,
    solve,
    split,
)

# Factorisations and convolutions are written out step by step. Beyond this many steps, NumPy's own are faster.
_MOST_STEPS = 100


def _steps(count: int) -> range:
    if count > _MOST_STEPS:
        raise TraceError(f"it factorises or convolves in {count} steps; up to {_MOST_STEPS} are compiled")
    return range(count)


def _square(a: Any) -> Any:
    a = lift(a)
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise OperandError(f"it needs a square matrix, not {describe(a.shape)}")
    return a


def _dot(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    return matmul(a, b) if a.shape and b.shape else a * b


def _cross(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    if a.shape[-1:] == b.shape[-1:] == (2,):
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    if not a.shape[-1:] == b.shape[-1:] == (3,):
        raise OperandError(f"it takes the cross product of {describe(a.shape)} and {describe(b.shape)}", (3,))
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]


def _kron(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    check_size(a.shape + b.shape)
    left: Any = rearrange(lambda positions: np.kron(positions, np.ones(b.shape, int)), a)
    return left * rearrange(lambda positions: np.kron(np.ones(a.shape, int), positions), b)


def _matrix_power(a: Any, n: int) -> Any:
    a = _square(a)
    result, factor = None, a if n >= 0 else np.linalg.inv(a)
    for bit in reversed(f"{abs(n):b}"):
        if bit == "1":
            result = factor if result is None else result @ factor
        factor = factor @ factor
    return lift(np.eye(len(a)) if result is None else result)


def _cholesky(a: Any, *, upper: bool = False) -> Any:
    """Column by column. Like NumPy it reads one triangle. A matrix that is not positive definite gives NaN."""
    rest, columns = _square(a).T if upper else _square(a), []
    for k in _steps(len(rest)):
        column = rest[:, 0] / np.sqrt(rest[0, 0])
        columns.append(np.concatenate([np.zeros(k), column]))
        rest = rest[1:, 1:] - np.outer(column[1:], column[1:])
    return np.stack(columns, axis=0 if upper else 1)


def _qr(a: Any, mode: str = "reduced") -> Any:
    """Householder's reflections, with the signs that LAPACK gives them."""
    a = lift(a)
    if a.ndim != 2:
        raise OperandError(f"it takes the QR factors of {describe(a.shape)}")
    if mode not in ("reduced", "complete", "r"):
        raise TraceError(f'it asks for QR factors in the mode {mode!r}; use "reduced", "complete" or "r"')
    check_size((len(a), len(a)))
    q: Any = lift(np.eye(len(a)))
    r = a
    for k in _steps(min(len(a) - 1, a.shape[1])):
        head, tail = r[k, k], r[k + 1 :, k]
        is_done = tail @ tail == 0
        beta = -np.copysign(np.sqrt(head * head + tail @ tail), head)
        v = np.hstack([1.0, np.where(is_done, 0.0, tail / (head - beta))])
        scaled = np.where(is_done, 0.0, (beta - head) / beta) * v
        r = np.vstack([r[:k], r[k:] - np.outer(scaled, v @ r[k:])])
        q = np.hstack([q[:, :k], q[:, k:] - np.outer(q[:, k:] @ v, scaled)])
    kept = len(a) if mode == "complete" else min(a.shape)
    return np.triu(r[:kept]) if mode == "r" else (q[:, :kept], np.triu(r[:kept]))


def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    given, arrow, wanted = str(subscripts).replace(" ", "").partition("->")
    if not re.fullmatch("[A-Za-z,]*", given + wanted):
        raise TraceError("it calls np.einsum without a letter for each axis; write the letters out")
    wanted = wanted if arrow else "".join(sorted(c for c in given if given.count(c) == 1 and c != ","))
    letters = "".join(dict.fromkeys(wanted + given.replace(",", "")))

    def aligned(term: str, operand: Any) -> Any:
        own = "".join(c for c in letters if c in term)
        absent = [k for k, c in enumerate(letters) if c not in term]
        return rearrange(
            lambda positions: np.expand_dims(np.einsum(f"{term}->{own}", positions), absent), operand
        )

    factors = [aligned(term, operand) for term, operand in zip(given.split(","), operands, strict=True)]
    return np.sum(reduce(np.multiply, factors), tuple(range(len(wanted), len(letters))))


def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    short, long = sorted((np.atleast_1d(lift(a)), np.atleast_1d(lift(v))), key=len)
    full = sum(np.pad(short[k] * long, (k, len(short) - 1 - k)) for k in _steps(len(short)))
    first = {"full": 0, "same": (len(short) - 1) // 2, "valid": len(short) - 1}[mode]
    return lift(full)[first : {"full": None, "same": first + len(long), "valid": len(long)}[mode]]


def block_diagonal(blocks: list[Any]) -> Any:
    return np.block(
        [
            [a if i == j else np.zeros((len(a), b.shape[1])) for j, b in enumerate(blocks)]
            for i, a in enumerate(blocks)
        ]
    )


def expm(a: Any) -> Any:
    return discretise(_square(a), np.zeros(_square(a).shape))[0]


@dataclass(frozen=True)
class LapackCall:
    """One of NumPy's iterative routines, which the run calls in Python. It gives its results as one flat vector."""

    function: Callable[..., Any]
    options: tuple[tuple[str, Any], ...]
    size: int

    @property
    def reason(self) -> str:
        return f"it calls np.linalg.{self.function.__name__}; solve, qr and cholesky run as machine code"

    def __call__(self, *matrices: Any) -> Any:
        if not all(np.isfinite(each).all() for each in matrices):
            return np.full(self.size, np.nan)
        return np.concatenate(
            [np.ravel(part) for part in _results(self.function, matrices, dict(self.options))]
        )


def _results(function: Callable[..., Any], matrices: Any, options: dict[str, Any]) -> list[Any]:
    result = function(*matrices, **options)
    return list(result) if isinstance(result, tuple) else [result]


def _in_python(function: Callable[..., Any]) -> Callable[..., Any]:
    def rule(a: Any, **options: Any) -> Any:
        a = lift(a)
        if a.ndim != 2 or (function.__name__.startswith("eig") and a.shape[0] != a.shape[1]):
            raise OperandError(f"it takes np.linalg.{function.__name__} of {describe(a.shape)}")
        check_size((max(a.shape),) * 2)
        shapes: list[Shape] = [np.shape(part) for part in _results(function, [np.eye(*a.shape)], options)]
        size = sum(map(math.prod, shapes))
        parts = split(call(LapackCall(function, tuple(options.items()), size), [a], (size,)), shapes)
        return tuple(parts) if len(parts) > 1 else parts[0]

    return rule


IN_PYTHON = (
    np.linalg.pinv,
    np.linalg.svd,
    np.linalg.eigh,
    np.linalg.eigvalsh,
    np.linalg.cond,
    np.linalg.matrix_rank,
)
RULES: dict[Any, Callable[..., Any]] = {
    **{function: _in_python(function) for function in IN_PYTHON},
    np.matmul: matmul,
    np.dot: _dot,
    np.inner: lambda a, b: _dot(a, lift(b).T),
    np.vdot: lambda a, b: matmul(lift(a).reshape(-1), lift(b).reshape(-1)),
    np.outer: lambda a, b: lift(a).reshape(-1, 1) * lift(b).reshape(1, -1),
    np.trace: lambda a, offset=0: np.sum(np.diagonal(a, offset), -1),
    np.cross: _cross,
    np.kron: _kron,
    np.einsum: _einsum,
    np.convolve: _convolve,
    np.linalg.multi_dot: lambda arrays: reduce(matmul, arrays),
    np.linalg.matrix_power: _matrix_power,
    np.linalg.solve: solve,
    np.linalg.inv: lambda a: solve(_square(a), np.eye(len(_square(a)))),
    np.linalg.det: lambda a: determinant(a),
    np.linalg.slogdet: lambda a: determinant(a, as_logarithm=True),
    np.linalg.cholesky: _cholesky,
    np.linalg.qr: _qr,
}
