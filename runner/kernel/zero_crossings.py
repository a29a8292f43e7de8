"""Looks inside a step through its dense output, to tape signals and to locate zero crossings."""

import math

from estiblocks.runner.kernel.constants import EPSILON, MIDDLE, NEW, OBSERVED_SIZE, SPAN_POINTS, TRIAL
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.instants import log
from estiblocks.runner.kernel.intrinsics import floats, kernel
from estiblocks.runner.kernel.solvers.common import evaluate, interpolate, noise_floor, time_at, vector_at
from estiblocks.runner.kernel.tapes import cubic

# How many points of each step are tested for a changed condition.
_PROBES = 8
# The tolerance for a condition's distance from switching. It need only be good enough not to miss a crossing.
_MARGIN_TOLERANCE = 1e-4


@kernel
def _look(ctx: Context, function: int, t: float, end: float, out_at: int) -> None:
    if t != end:
        interpolate(ctx, (t - ctx.t) / (end - ctx.t), TRIAL)
    evaluate(ctx, function, t, vector_at(ctx, NEW if t == end else TRIAL), out_at)


@kernel
def observe_span(ctx: Context, stop: float, end: float) -> None:
    """Observe from ctx.t to `stop`, within the step that ends at `end`."""
    for k in range(4):
        point = k if ctx.sign > 0 else 3 - k
        _look(
            ctx,
            ctx.functions.observe,
            time_at(ctx, stop, SPAN_POINTS[k]),
            end,
            ctx.crossings.observed_at + 8 * point * ctx.crossings.observed,
        )


@kernel
def span_error_ratio(ctx: Context, end: float) -> float:
    """The largest error of an observed signal's cubic at the step's middle, over what is allowed."""
    count, values = ctx.crossings.observed, floats(ctx.crossings.observed_at)
    observe_span(ctx, end, end)
    _look(
        ctx,
        ctx.functions.observe,
        time_at(ctx, end, 0.5),
        end,
        ctx.crossings.observed_at + 8 * MIDDLE * count,
    )
    floor, worst = noise_floor(ctx) + 1e-300, 0.0
    for j in range(count):
        a, b, c, d = values[j], values[count + j], values[2 * count + j], values[3 * count + j]
        size = max(values[OBSERVED_SIZE * count + j], abs(a), abs(b), abs(c), abs(d))
        allowed = (ctx.solver.tolerance if j < ctx.tapes.width else _MARGIN_TOLERANCE) * size + floor
        ratio = abs(cubic(a, b, c, d, 0.5) - values[MIDDLE * count + j]) / allowed
        if ratio < math.inf:
            worst = max(worst, ratio)
    return worst


@kernel
def fade_observed_sizes(ctx: Context) -> None:
    count, values = ctx.crossings.observed, floats(ctx.crossings.observed_at)
    for j in range(count):
        latest = abs(values[MIDDLE * count + j])
        values[OBSERVED_SIZE * count + j] = max(
            0.9 * values[OBSERVED_SIZE * count + j], latest if latest < math.inf else 0.0
        )


@kernel
def _changed(ctx: Context, t: float, end: float) -> bool:
    _look(ctx, ctx.functions.changes, t, end, ctx.crossings.changed_at)
    count = 0.0
    for k in range(ctx.crossings.conditions):
        count += floats(ctx.crossings.changed_at)[k]
    return count > 0


@kernel
def first_change(ctx: Context, end: float) -> float:
    """The first time in the step at which a condition has changed, to the last bit; NaN if none does."""
    before = ctx.t
    for probe in range(1, _PROBES + 1):
        after = time_at(ctx, end, probe / _PROBES)
        if after != ctx.t and _changed(ctx, after, end):
            # Bisect. Near t = 0 floats are so dense that 64 halvings, rather than the last bit, must end the search.
            for _ in range(64):
                middle = 0.5 * (before + after)
                if middle in (before, after):
                    break
                before, after = (before, middle) if _changed(ctx, middle, end) else (middle, after)
            _changed(ctx, after, end)
            return after
        before = after
    return math.nan


@kernel
def note_changes(ctx: Context) -> bool:
    """Log the changed conditions, and say whether one is changing ever faster, down to time's resolution."""
    scale = max(abs(ctx.t), ctx.instants.longest_gap)
    history = floats(ctx.crossings.history_at)
    for k in range(ctx.crossings.conditions):
        if floats(ctx.crossings.changed_at)[k]:
            log(ctx, k)
            gap, earlier_gap = abs(ctx.t - history[2 * k]), history[2 * k + 1]
            history[2 * k], history[2 * k + 1] = ctx.t, gap
            if gap < 1e4 * EPSILON * scale and earlier_gap < max(
                1e4 * EPSILON * scale, 1e-7 * ctx.instants.longest_gap
            ):
                ctx.crossings.culprit = k
                return True
    return False
