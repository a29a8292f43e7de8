"""Dormand and Prince's explicit pair of orders 5 and 4, with its dense output of order 4."""

import math

import numpy as np

from estiblocks.runner.kernel.constants import DENSE, DONE, NEW, STAGES, TRIAL
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.intrinsics import floats, inlined_by_numba, kernel
from estiblocks.runner.kernel.solvers.common import error_ratio, evaluate, time_at, vector, vector_at

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# The weight of share²·(1 − share)², which is added to the Hermite cubic.
_BULGE = np.array(
    [
        *(-12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072),
        *(701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423),
    ]
)


@inlined_by_numba
def _attempt(ctx: Context, h: float, end: float) -> float:
    """Returns the error over what is allowed."""
    x, slopes = floats(ctx.memory.x_at), vector(ctx, 0)
    if not ctx.solver.slope_known:
        evaluate(ctx, ctx.functions.derivative, ctx.t, ctx.memory.x_at, vector_at(ctx, 0))
        ctx.solver.slope_known = True
    for k in range(1, STAGES):
        target = NEW if k == STAGES - 1 else TRIAL
        point = vector(ctx, target)
        for i in range(ctx.memory.states):
            rate = 0.0
            for j in range(k):
                rate += _WEIGHTS[k, j] * slopes[j * ctx.memory.states + i]
            point[i] = x[i] + h * rate
        evaluate(
            ctx,
            ctx.functions.derivative,
            time_at(ctx, end, _NODES[k]),
            vector_at(ctx, target),
            vector_at(ctx, k),
        )
    error = vector(ctx, DENSE)
    for i in range(ctx.memory.states):
        error[i] = 0.0
        for j in range(STAGES):
            error[i] += h * _ERROR[j] * slopes[j * ctx.memory.states + i]
    return error_ratio(ctx, error, h, h)


@kernel
def _fill_dense(ctx: Context, h: float) -> None:
    x, new, slopes = floats(ctx.memory.x_at), vector(ctx, NEW), vector(ctx, 0)
    for i in range(ctx.memory.states):
        bulge = 0.0
        for j in range(STAGES):
            bulge += h * _BULGE[j] * slopes[j * ctx.memory.states + i]
        rise, first, last = new[i] - x[i], h * slopes[i], h * vector(ctx, STAGES - 1)[i]
        vector(ctx, DENSE)[i] = first
        vector(ctx, DENSE + 1)[i] = 3 * rise - 2 * first - last + bulge
        vector(ctx, DENSE + 2)[i] = first + last - 2 * rise - 2 * bulge
        vector(ctx, DENSE + 3)[i] = bulge


@kernel
def _vote_on_stiffness(ctx: Context, h: float) -> None:
    """Estimate h·λ from the last two stages, which share a time, and count the steps that stability limited."""
    spread, distance = 0.0, 0.0
    for i in range(ctx.memory.states):
        spread += (vector(ctx, STAGES - 1)[i] - vector(ctx, STAGES - 2)[i]) ** 2
        distance += (vector(ctx, NEW)[i] - vector(ctx, TRIAL)[i]) ** 2
    if distance > 0 and h * math.sqrt(spread / distance) > 1.0 and h < 0.05 * ctx.instants.longest_gap:
        ctx.stiffness.stiff_votes, ctx.stiffness.calm_votes = ctx.stiffness.stiff_votes + 1, 0
    else:
        ctx.stiffness.calm_votes += 1
        if ctx.stiffness.calm_votes > 10:
            ctx.stiffness.stiff_votes = 0


@kernel
def carry_slope(ctx: Context) -> None:
    """The last stage is the next step's first."""
    for i in range(ctx.memory.states):
        vector(ctx, 0)[i] = vector(ctx, STAGES - 1)[i]


def adaptive_attempt(ctx: Context) -> int:
    h = abs(ctx.solver.step_end - ctx.t)
    ctx.solver.error_ratio = _attempt(ctx, h, ctx.solver.step_end)
    if ctx.solver.error_ratio <= 1:
        _vote_on_stiffness(ctx, h)
    if ctx.crossings.observed:
        _fill_dense(ctx, h)
    return DONE
