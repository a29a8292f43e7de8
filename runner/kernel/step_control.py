"""One step with checks: it may be rejected for its error, taped, or cut short at a zero crossing."""

import math

from estiblocks.runner.kernel import stalls, zero_crossings
from estiblocks.runner.kernel.constants import (
    ADAPTIVE,
    CHATTERING,
    CROSSED,
    DONE,
    EPSILON,
    HIGHEST,
    LOWEST,
    NEEDS_ROUNDING,
    NEW,
    NOT_FINITE,
    RK4,
    SIZE,
    STALLED,
    STEP_UNDERFLOW,
    TURNED_STIFF,
    UNLATCHED,
)
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.intrinsics import enter, floats, inlined, kernel
from estiblocks.runner.kernel.solvers import dormand_prince, rk4
from estiblocks.runner.kernel.solvers.common import interpolate, move, vector
from estiblocks.runner.kernel.tapes import write_spans

_VOTES_FOR_STIFF = 200
# In a run of more steps than this, any rejection may be due to rounding, as in a loop that has settled.
_LONG_RUN = 2048
# Once the rounding has mattered, it is measured again after this many steps.
_MEASURED_EVERY = 8


@kernel
def _attempt(ctx: Context, h: float, end: float) -> float:
    """A step with its dense output. Returns its error over what is allowed, infinite if it is not finite."""
    if ctx.solver.method == RK4:
        alarm = rk4.attempt(ctx, h, end)
        rk4.fill_dense(ctx, h)
        return 0.0 if alarm == 0 else math.inf
    enter(ctx.units.attempt, ctx.address)
    ratio: float = ctx.solver.error_ratio
    if ctx.crossings.observed and ratio <= 1:
        # A corner that is not an event, or rounding noise, must not shrink the step without end.
        span_ratio = zero_crossings.span_error_ratio(ctx, end)
        ctx.solver.microscopic = False
        ratio = max(ratio, span_ratio if h > 1e-7 * ctx.instants.longest_gap else min(span_ratio, 0.5))
    return ratio


@kernel
def _resize(ctx: Context, h: float, ratio: float) -> int:
    factor = min(5.0, max(0.1, 0.9 * ratio ** (-0.2 if ctx.solver.method == ADAPTIVE else -0.25)))
    if ratio > 1:
        ctx.solver.step = h * factor
        if ctx.solver.cap < math.inf:
            ctx.solver.cap = min(ctx.solver.cap, h * factor)
        if ctx.solver.step < 4 * EPSILON * abs(ctx.t) or ctx.solver.step < 1e-40 * ctx.instants.longest_gap:
            return NOT_FINITE if ratio == math.inf else STEP_UNDERFLOW
    elif factor < 1:
        ctx.solver.step = h * factor
    elif factor > 1.2 or ctx.solver.method == ADAPTIVE:
        # This step may have been cut short by an instant, so it is no reason to lower the proposed length.
        ctx.solver.step = max(ctx.solver.step, h * factor)
    return DONE


@kernel
def _note_rejected(ctx: Context, h: float) -> None:
    """Measure the rounding, which may be all that the steps are chasing, and count the step if it was microscopic."""
    if _may_be_rounding(ctx, h):
        ctx.solver.stuck += ctx.solver.microscopic
        stalls.measure_rounding(ctx)


@inlined
def _may_be_rounding(ctx: Context, h: float) -> bool:
    """Whether a rejected step is very short, or one of many, or only an observed signal failed, as a difference may."""
    return h < 1e-3 * ctx.instants.longest_gap or ctx.solver.steps > _LONG_RUN or ctx.solver.error_ratio <= 1


@kernel
def _needs_rounding(ctx: Context, h: float, ratio: float) -> bool:
    """Whether the step cannot be dealt with until Python has compiled `rounding`, which most runs never need."""
    return not ctx.functions.rounding and (
        (ratio > 1 and _may_be_rounding(ctx, h)) or stalls.is_in_streak(ctx)
    )


def controlled_step(ctx: Context) -> int:
    """Try the step to ctx.solver.step_end. If it is rejected, ctx.t stays as it is."""
    memory, end = floats(ctx.memory.cells_at), ctx.solver.step_end
    h = abs(end - ctx.t)
    if ctx.crossings.just_crossed:
        stalls.note_rebounds(ctx)
        ctx.crossings.just_crossed = False
    if ctx.solver.method != RK4 and stalls.is_stalled(ctx):
        return STALLED
    ratio = _attempt(ctx, h, end)
    if ratio == math.inf and ctx.crossings.conditions:
        # A latched branch such as √x may have no value beyond its condition's edge, so try again without the latches.
        memory[UNLATCHED], ctx.solver.slope_known = 1.0, False
        ratio = _attempt(ctx, h, end)
        memory[UNLATCHED] = 0.0
    if ctx.solver.method == RK4 and ratio > 1:
        ctx.t = end
        return NOT_FINITE
    if _needs_rounding(ctx, h, ratio):
        ctx.solver.steps -= 1
        return NEEDS_ROUNDING
    if ctx.solver.method != RK4:
        status = _resize(ctx, h, ratio)
        if ratio > 1:
            _note_rejected(ctx, h)
            return status
    elif ctx.crossings.observed:
        zero_crossings.observe_span(ctx, end, end)
    crossing = zero_crossings.first_change(ctx, end) if ctx.crossings.conditions else math.nan
    crossed = not math.isnan(crossing)
    stop = crossing if crossed else end
    reach = abs(stop - ctx.t)
    if (
        crossed
        and not ctx.crossings.refining
        and 1e-6 * h < reach < 0.999 * h
        and reach > 1e3 * EPSILON * abs(stop)
    ):
        # The dense output is best at a step's ends, so step again to just beyond the crossing.
        ctx.solver.cap, ctx.crossings.refining = reach * (1 + 1e-5), 2
        return DONE
    if crossed:
        zero_crossings.observe_span(ctx, stop, end)
    if ctx.tapes.width:
        write_spans(ctx, stop)
    stalls.note_margins(ctx)
    if stop != end:
        interpolate(ctx, reach / h, NEW)
    if ctx.solver.method != RK4:
        _note_accepted(ctx)
    move(ctx, stop)
    ctx.solver.cap = (
        math.inf
        if ctx.crossings.refining or ctx.solver.cap > ctx.instants.longest_gap
        else 8 * ctx.solver.cap
    )
    ctx.crossings.refining = 0 if crossed else max(0, ctx.crossings.refining - 1)
    if (crossed and stalls.note_changes(ctx)) or stalls.guard_is_lost(ctx):
        return CHATTERING
    if not crossed:
        return (
            TURNED_STIFF
            if ctx.stiffness.may_switch and ctx.stiffness.stiff_votes > _VOTES_FOR_STIFF
            else DONE
        )
    if ctx.crossings.guards:
        stalls.measure_guards(ctx, False)
        ctx.crossings.just_crossed = True
    if ctx.jumps:
        # After a reset, grow from tiny steps, so that a quick return to the boundary is seen.
        ctx.solver.cap = 64 * EPSILON * max(abs(ctx.t), ctx.instants.longest_gap)
    return CROSSED


@kernel
def _note_accepted(ctx: Context) -> None:
    size, new = vector(ctx, SIZE), vector(ctx, NEW)
    for i in range(ctx.memory.states):
        size[i] = max(0.9 * size[i], abs(new[i]))
        vector(ctx, LOWEST)[i] = min(vector(ctx, LOWEST)[i], floats(ctx.memory.x_at)[i], new[i])
        vector(ctx, HIGHEST)[i] = max(vector(ctx, HIGHEST)[i], floats(ctx.memory.x_at)[i], new[i])
    is_measured = False
    for k in range(ctx.memory.states + ctx.crossings.observed):
        # It was measured at an earlier state, so it fades like the sizes.
        floats(ctx.solver.rounding_at)[k] *= 0.9
        is_measured |= floats(ctx.solver.rounding_at)[k] > 0
    if is_measured and ctx.solver.steps % _MEASURED_EVERY == 0:
        stalls.measure_rounding(ctx)
    zero_crossings.fade_observed_sizes(ctx)
    if ctx.solver.method == ADAPTIVE:
        dormand_prince.carry_slope(ctx)
