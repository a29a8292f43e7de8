"""The classical Runge-Kutta method, of order 4."""

from estiblocks.runner.kernel.constants import DENSE, DONE, NEW, NOT_FINITE, PEAK, ROUGHNESS, TRIAL
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.intrinsics import floats, inlined, kernel
from estiblocks.runner.kernel.solvers.common import evaluate, move, vector, vector_at


@inlined
def _stage(ctx: Context, k: int, t: float, reach: float) -> None:
    x, trial, slope = floats(ctx.memory.x_at), vector(ctx, TRIAL), vector(ctx, k - 1)
    for i in range(ctx.memory.states):
        trial[i] = x[i] + reach * slope[i]
    evaluate(ctx, ctx.functions.derivative, t, vector_at(ctx, TRIAL), vector_at(ctx, k))


@inlined
def attempt(ctx: Context, h: float, end: float) -> float:
    """Returns 0, or 1 if the new state is not finite."""
    middle = 0.5 * (ctx.t + end)
    evaluate(ctx, ctx.functions.derivative, ctx.t, ctx.memory.x_at, vector_at(ctx, 0))
    _stage(ctx, 1, middle, 0.5 * h)
    _stage(ctx, 2, middle, 0.5 * h)
    _stage(ctx, 3, end, h)
    k1, k2, k3, k4 = vector(ctx, 0), vector(ctx, 1), vector(ctx, 2), vector(ctx, 3)
    x, new, peak, roughness = (
        floats(ctx.memory.x_at),
        vector(ctx, NEW),
        vector(ctx, PEAK),
        vector(ctx, ROUGHNESS),
    )
    spoilt = False
    for i in range(ctx.memory.states):
        new[i] = x[i] + h / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i])
        spoilt |= new[i] - new[i] != 0
        # The roughness is of the order of h³·x‴. Against the state's peak, it shows a step that may be too large.
        roughness[i] = max(roughness[i], h * (abs(k1[i] - k2[i] - k3[i] + k4[i]) + abs(k3[i] - k2[i])))
        peak[i] = max(peak[i], abs(new[i]))
    return 1.0 if spoilt else 0.0


@inlined
def fixed_step(ctx: Context) -> int:
    """Take one step, with nothing observed inside it. For many states this is also a unit, with vectorised loops."""
    alarm = attempt(ctx, abs(ctx.solver.step_end - ctx.t), ctx.solver.step_end)
    move(ctx, ctx.solver.step_end)
    return NOT_FINITE if alarm else DONE


@kernel
def fill_dense(ctx: Context, h: float) -> None:
    """The method's own cubic, whose error is of order h⁴."""
    k1, k2, k3, k4 = vector(ctx, 0), vector(ctx, 1), vector(ctx, 2), vector(ctx, 3)
    for i in range(ctx.memory.states):
        vector(ctx, DENSE)[i] = h * k1[i]
        vector(ctx, DENSE + 1)[i] = h * (k2[i] + k3[i] - 1.5 * k1[i] - 0.5 * k4[i])
        vector(ctx, DENSE + 2)[i] = h * (k1[i] - k2[i] - k3[i] + k4[i]) * 2 / 3
        vector(ctx, DENSE + 3)[i] = 0.0
