"""The implicit Radau IIA method of order 5, for stiff diagrams, with exact Jacobians.

As in Hairer and Wanner, the inverse of its matrix is brought to one real eigenvalue and a complex
pair. Newton's method then needs two linear systems, the second written here in real numbers.
"""

import math

import numpy as np

from estiblocks.runner.kernel.constants import DENSE, DONE, NEW, TRIAL
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.intrinsics import Pointer, floats, inlined, kernel
from estiblocks.runner.kernel.linear_algebra import back_substitute, factor
from estiblocks.runner.kernel.solvers.common import (
    error_ratio,
    evaluate,
    interpolate,
    rounding_error,
    time_at,
    vector,
    vector_at,
)

_NODES = np.array([(4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])
_POWERS = _NODES[:, None] ** np.arange(1, 4)
# Collocation: the increments Z at the nodes give the cubic's coefficients, and h times its slopes there.
_TO_CUBIC = np.linalg.inv(_POWERS)
_TO_SLOPES = (_POWERS / _NODES[:, None] * np.arange(1, 4)) @ _TO_CUBIC
_values, _vectors = np.linalg.eig(_TO_SLOPES)
_real, _pair = np.argmin(abs(_values.imag)), np.argmax(_values.imag)
_BASIS = np.column_stack([_vectors[:, _real].real, _vectors[:, _pair].real, _vectors[:, _pair].imag])
_TO_BASIS = np.linalg.inv(_BASIS)
_GAMMA, _ALPHA, _BETA = float(_values[_real].real), float(_values[_pair].real), float(_values[_pair].imag)

# The three increments and the three corrections take the place of an explicit method's stages.
_INCREMENTS, _CORRECTIONS = 0, 3
_MAX_ITERATIONS = 8


def workspace_size(states: int) -> int:
    return 6 * states * states + 3 * states


@inlined
def _matrices(ctx: Context) -> tuple[Pointer, Pointer, Pointer, Pointer, Pointer]:
    """The Jacobian, then the factors and the pivots of the real and of the complex system."""
    n, at = ctx.memory.states, ctx.stiffness.matrices_at
    pivots = at + 48 * n * n
    return floats(at), floats(at + 8 * n * n), floats(pivots), floats(at + 16 * n * n), floats(pivots + 8 * n)


@kernel
def _take_jacobian(ctx: Context) -> None:
    n, jacobian, direction = (
        ctx.memory.states,
        floats(ctx.stiffness.matrices_at),
        floats(ctx.memory.direction_at),
    )
    for j in range(n):
        direction[j] = 1.0
        evaluate(ctx, ctx.functions.tangent, ctx.t, ctx.memory.x_at, vector_at(ctx, TRIAL))
        direction[j] = 0.0
        for i in range(n):
            # At a point such as √0 Newton's method does better without the entry.
            entry = vector(ctx, TRIAL)[i]
            jacobian[i * n + j] = entry if abs(entry) < math.inf else 0.0
    ctx.stiffness.jacobian_known, ctx.stiffness.factored_for = True, 0.0


@kernel
def _factorise(ctx: Context, h: float) -> None:
    n = ctx.memory.states
    jacobian, real, real_pivots, pair, pair_pivots = _matrices(ctx)
    for i in range(n):
        for j in range(n):
            diagonal = 1 / h if i == j else 0.0
            real[i * n + j] = _GAMMA * diagonal - jacobian[i * n + j]
            upper, lower = i * 2 * n + j, (n + i) * 2 * n + j
            pair[upper] = pair[lower + n] = _ALPHA * diagonal - jacobian[i * n + j]
            pair[upper + n], pair[lower] = _BETA * diagonal, -_BETA * diagonal
    factor(real, real_pivots, n)
    factor(pair, pair_pivots, 2 * n)
    ctx.stiffness.factored_for = h


@kernel
def _mix(ctx: Context, matrix: Pointer, stack: Pointer) -> None:
    """Multiply three vectors, laid end to end, by a 3×3 matrix in place."""
    n = ctx.memory.states
    for i in range(n):
        a, b, c = stack[i], stack[n + i], stack[2 * n + i]
        for k in range(3):
            stack[k * n + i] = matrix[k, 0] * a + matrix[k, 1] * b + matrix[k, 2] * c


@kernel
def _newton(ctx: Context, h: float, end: float) -> int:
    """Solve for the increments. Returns the iterations that it took, or 0 if it failed."""
    n, x = ctx.memory.states, floats(ctx.memory.x_at)
    _, real, real_pivots, pair, pair_pivots = _matrices(ctx)
    z, correction = vector(ctx, _INCREMENTS), vector(ctx, _CORRECTIONS)
    for i in range(3 * n):
        z[i] = 0.0
    previous = math.inf
    for iteration in range(1, _MAX_ITERATIONS + 1):
        for k in range(3):
            for i in range(n):
                vector(ctx, TRIAL)[i] = x[i] + z[k * n + i]
            evaluate(
                ctx,
                ctx.functions.derivative,
                time_at(ctx, end, _NODES[k]),
                vector_at(ctx, TRIAL),
                vector_at(ctx, _CORRECTIONS + k),
            )
            for j in range(3):
                for i in range(n):
                    correction[k * n + i] -= _TO_SLOPES[k, j] * z[j * n + i] / h
        _mix(ctx, _TO_BASIS, correction)
        back_substitute(real, real_pivots, correction, n, 1)
        back_substitute(pair, pair_pivots, vector(ctx, _CORRECTIONS + 1), 2 * n, 1)
        _mix(ctx, _BASIS, correction)
        for i in range(3 * n):
            z[i] += correction[i]
        for i in range(n):
            vector(ctx, NEW)[i] = x[i] + z[2 * n + i]
        size = 0.0
        for k in range(3):
            size = max(size, error_ratio(ctx, vector(ctx, _CORRECTIONS + k), h, 0.0))
        if size < 0.01:
            return iteration
        if not size < previous or iteration == _MAX_ITERATIONS:
            # Corrections that are down to rounding cannot shrink any further.
            size = 0.0
            for k in range(3):
                size = max(size, error_ratio(ctx, vector(ctx, _CORRECTIONS + k), h, h))
            return iteration if size < 1 else 0
        previous = size
    return 0


@inlined
def _beyond(value: float, noise: float) -> float:
    """The part of a value that lies outside ±noise."""
    return value - min(max(value, -noise), noise)


@kernel
def _defect_ratio(ctx: Context, h: float, end: float, share: float) -> float:
    """How far the cubic's slope is from the derivative at this share, with stiff parts damped as errors are."""
    interpolate(ctx, share, TRIAL)
    evaluate(
        ctx,
        ctx.functions.derivative,
        time_at(ctx, end, share),
        vector_at(ctx, TRIAL),
        vector_at(ctx, _CORRECTIONS),
    )
    defect = vector(ctx, _CORRECTIONS)
    for i in range(ctx.memory.states):
        rising = vector(ctx, DENSE)[i] + share * (
            2 * vector(ctx, DENSE + 1)[i] + 3 * share * vector(ctx, DENSE + 2)[i]
        )
        defect[i] = _beyond(defect[i] - rising / h, 8 * rounding_error(ctx, i))
    jacobian, real, real_pivots, _, _ = _matrices(ctx)
    back_substitute(real, real_pivots, defect, ctx.memory.states, 1)
    for i in range(ctx.memory.states):
        # Other states' defects have leaked in. None matters that moves this state less than its own slope's rounding.
        response_time = 1 / (_GAMMA / h + abs(jacobian[i * ctx.memory.states + i]))
        defect[i] = _beyond(defect[i], 8 * rounding_error(ctx, i) * response_time)
    return error_ratio(ctx, defect, h, 0.0)


@kernel
def _attempt(ctx: Context, h: float, end: float) -> float:
    """Returns the error over what is allowed. The dense output is filled on the way."""
    if not ctx.stiffness.jacobian_known:
        _take_jacobian(ctx)
    if abs(h - ctx.stiffness.factored_for) > 1e-3 * h:
        _factorise(ctx, h)
    iterations = _newton(ctx, h, end)
    if iterations == 0 or iterations > 3:
        ctx.stiffness.jacobian_known = False
    if iterations == 0:
        return 16.0 if error_ratio(ctx, vector(ctx, _CORRECTIONS), h, 0.0) < math.inf else math.inf
    for i in range(3 * ctx.memory.states):
        vector(ctx, DENSE)[i] = vector(ctx, _INCREMENTS)[i]
    _mix(ctx, _TO_CUBIC, vector(ctx, DENSE))
    for i in range(ctx.memory.states):
        vector(ctx, DENSE + 3)[i] = 0.0
    # At the step's start this is the usual error estimate. The inner point also bounds the dense output's error.
    return max(_defect_ratio(ctx, h, end, 0.0), _defect_ratio(ctx, h, end, 0.4))


def stiff_attempt(ctx: Context) -> int:
    ctx.solver.error_ratio = _attempt(ctx, abs(ctx.solver.step_end - ctx.t), ctx.solver.step_end)
    return DONE
