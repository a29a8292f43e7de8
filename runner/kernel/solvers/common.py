"""What the solvers share: their vectors, the derivative, the dense output and the measure of error."""

import math

from estiblocks.runner.kernel.constants import DENSE, EPSILON, NEW, SIZE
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


@kernel
def noise_floor(ctx: Context) -> float:
    """The error that is always allowed. By default it is the rounding of the largest state, so it has no unit."""
    if ctx.solver.absolute_tolerance >= 0:
        return float(ctx.solver.absolute_tolerance)
    largest, x = 0.0, floats(ctx.memory.x_at)
    for i in range(ctx.memory.states):
        largest = max(largest, abs(x[i]))
    return 1e-15 * largest


@kernel
def error_ratio(ctx: Context, error: Pointer, h: float) -> float:
    """The largest error over what is allowed, which is relative to each state's recent size."""
    x, new, size = floats(ctx.memory.x_at), vector(ctx, NEW), vector(ctx, SIZE)
    floor, worst = noise_floor(ctx) + 1e-300, 0.0
    for i in range(ctx.memory.states):
        known = max(size[i], abs(x[i]))
        ratio = abs(error[i]) / (ctx.solver.tolerance * max(known, abs(new[i])) + floor)
        if not ratio < math.inf or not abs(new[i]) < math.inf:
            return math.inf
        # A state that is just leaving zero has no size to compare with, so one very short step is accepted unchecked.
        if known > 0 or h > 256 * EPSILON * max(ctx.instants.longest_gap, abs(ctx.t)):
            worst = max(worst, ratio)
    return worst


@inlined
def move(ctx: Context, end: float) -> None:
    x, new = floats(ctx.memory.x_at), vector(ctx, NEW)
    for i in range(ctx.memory.states):
        x[i] = new[i]
    ctx.t = end
