"""The event loop. It can stop between any two steps or instants, and go on later as if it had not."""

import math

from estiblocks.runner.kernel.constants import (
    ABORT,
    ABORTED,
    CHANGED_AT,
    CROSSED,
    DONE,
    HIGHEST,
    HISTORY,
    LOWEST,
    OBSERVED_SIZE,
    PAUSED,
    SIZE,
    TIMER,
)
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.flow import flow
from estiblocks.runner.kernel.instants import instant
from estiblocks.runner.kernel.intrinsics import floats, inlined
from estiblocks.runner.kernel.solvers.common import vector
from estiblocks.runner.kernel.tapes import has_room, next_stop, reader_of, rewind, time_tolerance


@inlined
def _earliest(ctx: Context, planned: float) -> float:
    """The time of the next instant: the planned one, unless a timer or a jump on a tape comes before it."""
    earliest = planned
    timer = floats(ctx.memory.cells_at)[TIMER]
    if ctx.sign * timer < ctx.sign * earliest:
        earliest = timer
    for k in range(ctx.tapes.readers):
        reader = reader_of(ctx, k)
        if reader.moves:
            stop = next_stop(ctx, reader)
            if (
                ctx.sign * (planned - stop) > time_tolerance(reader, planned)
                and ctx.sign * stop < ctx.sign * earliest
            ):
                earliest = stop
    return earliest


def event_loop(ctx: Context) -> int:
    """Run the calendar's instants up to ctx.instants.last, and go on to the time ctx.end."""
    times = floats(ctx.instants.times_at)
    while True:
        pending = ctx.sign * (ctx.instants.last - ctx.instants.next) >= 0
        if ctx.begun and not pending and ctx.t == ctx.end:
            return DONE
        if floats(ctx.memory.cells_at)[ABORT]:
            return ABORTED
        if ctx.budget <= 0 or not has_room(ctx):
            return PAUSED
        planned = times[ctx.instants.next] if pending else ctx.end
        status = DONE
        if ctx.begun:
            target = _earliest(ctx, planned)
            if ctx.flows:
                status = flow(ctx, target)
                if status != DONE and status != CROSSED:
                    return status
            else:
                ctx.t = target
        ctx.budget -= 1
        status = instant(ctx, pending and ctx.t == planned, status == CROSSED)
        if status != DONE:
            return status


def begin(ctx: Context) -> int:
    """Reset the solver and the readers, for a pass or an excursion that starts at ctx.t."""
    ctx.begun, ctx.crossings.refining, ctx.stiffness.jacobian_known = False, 0, False
    ctx.solver.step, ctx.instants.longest_gap, ctx.solver.cap = 0.0, 0.0, math.inf
    floats(ctx.memory.cells_at)[TIMER] = ctx.sign * math.inf
    ctx.crossings.just_crossed, ctx.solver.stuck, ctx.solver.checkpoint = False, 0, ctx.t
    for k in range(HISTORY * ctx.crossings.conditions):
        floats(ctx.crossings.history_at)[k] = math.inf if k % HISTORY == CHANGED_AT else 0.0
    for k in range(ctx.memory.states + ctx.crossings.observed):
        floats(ctx.solver.rounding_at)[k] = 0.0
    for i in range(ctx.memory.states):
        vector(ctx, SIZE)[i], vector(ctx, LOWEST)[i], vector(ctx, HIGHEST)[i] = 0.0, math.inf, -math.inf
    for j in range(ctx.crossings.observed):
        floats(ctx.crossings.observed_at)[OBSERVED_SIZE * ctx.crossings.observed + j] = 0.0
    rewind(ctx)
    return DONE
