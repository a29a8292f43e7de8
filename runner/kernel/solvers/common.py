"""What the solvers share: their vectors, the derivative, the dense output and the measure of error."""

import math

from estiblocks.runner.kernel.constants import DENSE, EPSILON, GROUP, GROUP_RANGE, HIGHEST, LOWEST, NEW, SIZE
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.intrinsics import Pointer, call, floats, inlined, kernel
from estiblocks.runner.kernel.tapes import read_flowing


@inlined
def vector_at(ctx: Context, k: int) -> int:
    return int(ctx.solver.vectors_at + 8 * k * ctx.memory.states)


@inlined
def vector(ctx: Context, k: int) -> Pointer:
    return floats(vector_at(ctx, k))


@inlined
def evaluate(ctx: Context, function: int, t: float, x_at: int, out_at: int) -> None:
    if ctx.tapes.readers:
        read_flowing(ctx, t)
    call(function, ctx.memory.cells_at, t, x_at, out_at)


@inlined
def time_at(ctx: Context, end: float, share: float) -> float:
    return end if share == 1 else float(ctx.t + share * (end - ctx.t))


@kernel
def interpolate(ctx: Context, share: float, target: int) -> None:
    """The state at this share of the step, from the dense output: the coefficients of share¹ to share⁴."""
    x, result = floats(ctx.memory.x_at), vector(ctx, target)
    first, second, third, fourth = (
        vector(ctx, DENSE),
        vector(ctx, DENSE + 1),
        vector(ctx, DENSE + 2),
        vector(ctx, DENSE + 3),
    )
    for i in range(ctx.memory.states):
        result[i] = x[i] + share * (first[i] + share * (second[i] + share * (third[i] + share * fourth[i])))


# A state that is this far below the range of those coupled to it, as at the far end of a chain, counts as zero.
NEGLIGIBLE = 1e-30


@inlined
def rounding_error(ctx: Context, k: int) -> float:
    """The rounding in slope number k, or beyond the states, in an observed number."""
    size = floats(ctx.solver.rounding_at)[k]
    return float(EPSILON * size) if size < math.inf else 0.0


@inlined
def _range(ctx: Context, i: int) -> float:
    """The range that a state has covered, with the step being tried."""
    x, new = floats(ctx.memory.x_at)[i], vector(ctx, NEW)[i]
    return float(max(vector(ctx, HIGHEST)[i], x, new) - min(vector(ctx, LOWEST)[i], x, new))


@kernel
def error_ratio(ctx: Context, error: Pointer, h: float, noise_time: float) -> float:
    """The largest error over what is allowed.

    Each state is judged by itself: relative to its recent size, or to its range if that is less. So its unit, its
    offset and unrelated states do not matter. The rounding in its slope, times `noise_time`, is always allowed.
    """
    x, new, solver = floats(ctx.memory.x_at), vector(ctx, NEW), ctx.solver
    group, group_range = vector(ctx, GROUP), vector(ctx, GROUP_RANGE)
    for i in range(ctx.memory.states):
        group_range[i] = 0.0
        group_range[int(group[i])] = max(group_range[int(group[i])], _range(ctx, i))
    worst = 0.0
    for i in range(ctx.memory.states):
        size = max(abs(x[i]), abs(new[i]))
        # A state that reaches zero in a finite time, as a draining tank does, must be let go before time runs out.
        scale = (
            _range(ctx, i)
            if h < 1e4 * EPSILON * abs(ctx.t)
            else min(_range(ctx, i), max(vector(ctx, SIZE)[i], size))
        )
        floor = (
            solver.absolute_tolerance
            if solver.absolute_tolerance >= 0
            else NEGLIGIBLE * group_range[int(group[i])]
        )
        floor += 2 * EPSILON * size + noise_time * rounding_error(ctx, i) + 1e-300
        ratio = abs(error[i]) / (solver.tolerance * scale + floor)
        if not ratio < math.inf or not abs(new[i]) < math.inf:
            return math.inf
        # A state that is just starting to move has no range to compare with, so one very short step is not checked.
        has_moved = vector(ctx, HIGHEST)[i] > vector(ctx, LOWEST)[i]
        if ratio > worst and (has_moved or h > 256 * EPSILON * max(ctx.instants.longest_gap, abs(ctx.t))):
            worst, solver.culprit = ratio, i
            resolution = min(solver.tolerance, 1e-6) * scale + floor + 1e-12 * _range(ctx, i)
            solver.microscopic = abs(new[i] - x[i]) < 1e3 * resolution
    return worst


@inlined
def move(ctx: Context, end: float) -> None:
    x, new = floats(ctx.memory.x_at), vector(ctx, NEW)
    for i in range(ctx.memory.states):
        x[i] = new[i]
    ctx.t = end
