"""Notices a run that cannot get on: a switch that chatters, a guard that is lost, or steps that stay microscopic.

No test here uses a signal's unit or offset. A margin is compared with its own rounding, and a rate of events with
the time that is left.
"""

import math

from estiblocks.runner.kernel.constants import (
    CHANGED_AT,
    EPSILON,
    FIRST_GAP,
    FIRST_PEAK,
    HISTORY,
    MARGIN_PEAK,
    REBOUND,
    STREAK,
)
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.instants import log
from estiblocks.runner.kernel.intrinsics import Pointer, floats, inlined, kernel
from estiblocks.runner.kernel.solvers.common import evaluate, rounding_error

# A streak of changes is judged each time it has grown by this many, and is called Zeno behaviour from this length on.
_JUDGED_EVERY, _LONG_STREAK = 50, 20_000
# Locating an event costs about as much as this many steps.
_STEPS_AN_EVENT = 30
# Progress is checked each time the solver has tried this many steps.
_CHECKED_EVERY = 4096


@inlined
def _history(ctx: Context, k: int) -> Pointer:
    return floats(ctx.crossings.history_at + 8 * HISTORY * k)


@kernel
def measure_rounding(ctx: Context) -> None:
    evaluate(ctx, ctx.functions.rounding, ctx.t, ctx.memory.x_at, ctx.solver.rounding_at)


@kernel
def note_margins(ctx: Context) -> None:
    """Keep how far each condition was from switching in the step that was just observed."""
    count, values = ctx.crossings.observed, floats(ctx.crossings.observed_at + 8 * ctx.tapes.width)
    for k in range(ctx.crossings.conditions):
        for point in range(4):
            _history(ctx, k)[MARGIN_PEAK] = max(_history(ctx, k)[MARGIN_PEAK], abs(values[point * count + k]))


@kernel
def is_in_streak(ctx: Context) -> bool:
    """Whether some condition is changing so fast that `note_changes` will need the margins' rounding."""
    found = False
    for k in range(ctx.crossings.conditions):
        found |= _history(ctx, k)[STREAK] >= _JUDGED_EVERY / 2
    return found


@kernel
def _chatters(ctx: Context, k: int, gap: float) -> bool:
    """Judge a streak. Fast switching is sound if the margin really swings, and the swings are not dying away."""
    history = _history(ctx, k)
    measure_rounding(ctx)
    peak, history[MARGIN_PEAK] = history[MARGIN_PEAK], 0.0
    if history[STREAK] == _JUDGED_EVERY:
        history[FIRST_GAP], history[FIRST_PEAK] = gap, peak
    unresolved = gap <= 256 * EPSILON * max(abs(ctx.t), ctx.instants.longest_gap)
    dying = (
        history[STREAK] >= _LONG_STREAK and gap < history[FIRST_GAP] / 2 and peak < history[FIRST_PEAK] / 2
    )
    return bool(
        unresolved or dying or peak <= 100 * rounding_error(ctx, ctx.memory.states + ctx.tapes.width + k)
    )


@kernel
def note_changes(ctx: Context) -> bool:
    """Log the conditions that have changed, and say whether one of them chatters."""
    resolution = 256 * EPSILON * max(abs(ctx.t), ctx.instants.longest_gap)
    short = max(abs(ctx.end - ctx.t) * _STEPS_AN_EVENT / ctx.solver.patience, resolution)
    for k in range(ctx.crossings.conditions):
        if floats(ctx.crossings.changed_at)[k]:
            log(ctx, k)
            history = _history(ctx, k)
            gap, history[CHANGED_AT], history[REBOUND] = abs(ctx.t - history[CHANGED_AT]), ctx.t, 0.0
            history[STREAK] += 1
            if not gap <= short:
                history[STREAK] = history[MARGIN_PEAK] = 0.0
                continue
            # Where a signal leaves a boundary at a tangent, the error of a long step can seem to carry it back.
            ctx.solver.cap = min(ctx.solver.cap, 4 * max(gap, resolution))
            if history[STREAK] % _JUDGED_EVERY == 0 and _chatters(ctx, k, gap):
                ctx.crossings.culprit = k
                return True
    return False


@kernel
def measure_guards(ctx: Context, at_present: bool) -> None:
    out_at = ctx.crossings.rates_at + 16 * ctx.crossings.guards * at_present
    evaluate(ctx, ctx.functions.guard_rates, ctx.t, ctx.memory.x_at, out_at)


@kernel
def note_rebounds(ctx: Context) -> None:
    """After a crossing's instant: mark each guard that a jump left where it was, but turned back, as a ball's is."""
    count, first = ctx.crossings.guards, ctx.crossings.conditions - ctx.crossings.guards
    before, now = floats(ctx.crossings.rates_at), floats(ctx.crossings.rates_at + 16 * count)
    measure_guards(ctx, True)
    for k in range(count):
        stayed = (now[count + k] > 0) == (before[count + k] > 0) and abs(now[count + k]) <= 2 * abs(
            before[count + k]
        )
        turned = (before[k] > 0 > now[k]) or (before[k] < 0 < now[k])
        if floats(ctx.crossings.changed_at)[first + k] and stayed and turned:
            _history(ctx, first + k)[REBOUND] = math.copysign(1.0, before[k])


@kernel
def guard_is_lost(ctx: Context) -> bool:
    """Whether a rebound was too small to clear zero, and has turned again. The guard would then never fire."""
    count, first = ctx.crossings.guards, ctx.crossings.conditions - ctx.crossings.guards
    for k in range(count):
        if _history(ctx, first + k)[REBOUND]:
            measure_guards(ctx, True)
            if floats(ctx.crossings.rates_at + 16 * count)[k] * _history(ctx, first + k)[REBOUND] > 0:
                ctx.crossings.culprit = first + k
                return True
    return False


@kernel
def is_stalled(ctx: Context) -> bool:
    """Whether many recent steps were microscopic and rejected, and the rest of the run would take too many more."""
    solver = ctx.solver
    if solver.steps % _CHECKED_EVERY:
        return False
    stuck, advance = solver.stuck, abs(ctx.t - solver.checkpoint)
    solver.stuck, solver.checkpoint = 0, ctx.t
    return stuck > _CHECKED_EVERY / 50 and abs(ctx.end - ctx.t) * _CHECKED_EVERY > solver.patience * advance
