"""The algebra of linear Gaussian models, written once for scalars and matrices."""

import math
from functools import reduce
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Value
from estiblocks.blocks.core.formula import exprel
from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.symbolic.operations import OperandError, broadcast, describe, discretise, lift, solve


def product(*factors: Value) -> Value:
    return reduce(np.dot, factors)


def identity_like(matrix: Value) -> Value:
    return np.eye(len(matrix)) if matrix.shape else 1.0


def symmetric(matrix: Value) -> Value:
    return (matrix + matrix.T) / 2 if matrix.shape else matrix


def square(name: str, value: Any, size: int | None) -> Value:
    """`value` as a size×size matrix, from a matrix, a diagonal or a number. With no size, it stays a scalar."""
    value = lift(value)
    if size is None:
        return value
    if value.shape not in ((), (size,), (size, size)):
        raise OperandError(f"{name} is {describe(value.shape)} where a {size}×{size} matrix is needed")
    return value if value.ndim == 2 else np.diag(value * np.ones(size))


def vector(name: str, value: Any, size: int | None) -> Value:
    """`value` as a vector; it may be one, or a number for every entry. A size of None keeps a scalar model scalar."""
    value = lift(value)
    if size is None:
        return value
    if value.shape not in ((), (size,)):
        raise OperandError(f"{name} is {describe(value.shape)} where a vector of {size} is needed")
    return broadcast(value, (size,))


def state_count(*matrices: Value) -> int | None:
    """The number of states that the first non-scalar implies, or None if all are scalars."""
    return next((matrix.shape[-1] for matrix in matrices if matrix.shape), None)


def observation_model(H: Value, R: Value, size: int | None) -> tuple[Value, Value]:
    """H with a row for each sensor, and R to match. A vector H is one row; a scalar sees every state."""
    if size is not None:
        H = np.atleast_2d(H) if H.shape else square("H", H, size)
        if H.shape[1] != size:
            raise OperandError(f"H has {H.shape[1]} columns where the model has {size} states")
    return H, square("R", R, None if size is None else len(H))


def sample_for(H: Value, y: Value) -> Value:
    """y with an entry for each row of H. A sample is never broadcast."""
    sensors = len(H) if H.shape else 1
    if y.size != sensors or y.ndim > 1:
        raise OperandError(f"its sample is {describe(y.shape)} where H has {sensors} row(s)")
    return y.reshape(H.shape[:1])


def without_missing(H: Value, R: Value, y: Value) -> tuple[Value, Value, Value]:
    """H, R and y, changed so that the sensors whose sample is missing tell nothing."""
    y = sample_for(H, y)
    missing = np.isnan(y)
    if H.shape:
        either = missing[:, None] + missing[None, :]
        H, R = np.where(missing[:, None], 0.0, H), np.where(either, np.eye(len(H)), R)
    else:
        H, R = np.where(missing, 0.0, H), np.where(missing, 1.0, R)
    return H, R, np.where(missing, 0.0, y)


def information(H: Value, R: Value) -> Value:
    """HᵀR⁻¹H"""
    return product(H.T, solve(R, H))


def require_whole_steps(horizon: float, spacing: float) -> None:
    steps = horizon / spacing
    require(
        steps < 2**53 and math.isclose(steps, round(steps), rel_tol=1e-6),
        f"the horizon {horizon:g} is not a whole number of a discrete model's steps, which are {spacing:g} long. "
        "Give a multiple of that, or a continuous model.",
    )


def repeated(F: Value, Q: Value, shift: Value, count: int) -> tuple[Value, Value, Value]:
    """The gain, noise and shift of `count` steps x ← Fx + shift + noise (Q), by repeated doubling."""
    gain, noise, total = np.eye(len(F)), np.zeros(F.shape), np.zeros(len(F))
    for bit in f"{count:b}":
        gain, noise, total = gain @ gain, gain @ noise @ gain.T + noise, gain @ total + total
        if bit == "1":
            gain, noise, total = F @ gain, F @ noise @ F.T + Q, F @ total + shift
    return gain, noise, total


def transition(F: Value, Q: Value, span: Value) -> tuple[Value, Value, Value]:
    """Discretise dx/dt = Fx + u + noise of density Q. Returns the gain on x, the noise and the gain on u."""
    if F.shape:
        carried, spread, pushed = discretise(F * span, Q * span)
        return carried, spread, pushed * span
    # 1 + expm1 would lose a small e^(F·span), so each has its own call.
    carried, mean_gain = np.exp(F * span), exprel(F * span)
    return carried, Q * span * mean_gain * (1 + carried) / 2, span * mean_gain
