"""Integrates from one instant toward the next, step by step."""

import numpy as np

from estiblocks.runner.kernel.constants import ABORT, ABORTED, COINCIDENCE, DONE, EPSILON, PAUSED, RK4
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.intrinsics import enter, floats, inlined, inlined_by_numba
from estiblocks.runner.kernel.solvers import rk4
from estiblocks.runner.kernel.tapes import has_room


@inlined
def _step_end(ctx: Context, target: float) -> float:
    """Where the next step ends. The rest of the way is cut into equal steps, so that none is tiny."""
    longest = ctx.solver.max_step if ctx.solver.method == RK4 else min(ctx.solver.max_step, ctx.solver.step)
    remaining = abs(target - ctx.t)
    reach = remaining - COINCIDENCE * max(abs(ctx.t), abs(target))
    if ctx.solver.cap < min(longest, reach):
        return float(ctx.t + ctx.sign * ctx.solver.cap)
    if reach <= longest * (1 + 1e-9):
        return target
    return float(ctx.t + ctx.sign * remaining / np.ceil(reach / longest * (1 - 1e-13) - 1e-9))


@inlined_by_numba
def flow(ctx: Context, target: float) -> int:
    plain = ctx.solver.method == RK4 and not ctx.crossings.observed
    if not plain:
        # The first trial step is a small share of the longest gap between instants.
        ctx.instants.longest_gap = max(ctx.instants.longest_gap, abs(target - ctx.instants.previous_time))
        if ctx.solver.step == 0:
            ctx.solver.step = max(1e-4 * ctx.instants.longest_gap, 64 * EPSILON * abs(ctx.t))
    while ctx.t != target:
        if floats(ctx.memory.cells_at)[ABORT]:
            return ABORTED
        if ctx.budget <= 0 or not has_room(ctx):
            return PAUSED
        ctx.budget -= 1
        ctx.solver.steps += 1
        ctx.solver.step_end = _step_end(ctx, target)
        ctx.solver.longest = max(ctx.solver.longest, abs(ctx.solver.step_end - ctx.t))
        status = enter(ctx.units.step, ctx.address) if ctx.units.step else rk4.fixed_step(ctx)
        if status != DONE:
            return status
    return DONE
