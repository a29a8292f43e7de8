"""Looks inside a step through its dense output, to tape signals and to locate zero crossings."""

import math

from estiblocks.runner.kernel.constants import MIDDLE, NEW, OBSERVED_SIZE, SPAN_POINTS, TRIAL
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.intrinsics import Pointer, floats, kernel
from estiblocks.runner.kernel.solvers.common import evaluate, interpolate, rounding_error, time_at, vector_at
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
def _extremum(values: Pointer, j: int, count: int, which: int) -> float:
    """The share of the span at which observed number j has its first or second turning point; NaN if it has none."""
    a, b, c, d = values[j], values[count + j], values[2 * count + j], values[3 * count + j]
    # The cubic's slope is slope + bend·s + twist·s², from its values a third of the span apart.
    first, second, third = (
        cubic(0.0, b - a, c - a, d - a, 1 / 3),
        cubic(0.0, b - a, c - a, d - a, 2 / 3),
        d - a,
    )
    slope, bend = 9 * first - 4.5 * second + third, 36 * second - 45 * first - 9 * third
    twist = 13.5 * (3 * first - 3 * second + third)
    size = max(abs(slope), abs(bend), abs(twist), 1e-300)
    slope, bend, twist = slope / size, bend / size, twist / size
    q = -0.5 * (bend + math.copysign(math.sqrt(bend * bend - 4 * twist * slope), bend))
    share: float = slope / q if which else q / twist
    return share if 0 < share < 1 else math.nan


@kernel
def _closest_approach(values: Pointer, j: int, count: int) -> float:
    """How near a condition's margin comes to zero in the step, apart from its start."""
    a, b, c, d = values[j], values[count + j], values[2 * count + j], values[3 * count + j]
    if (a > 0) != (d > 0):
        # It is certain to be seen.
        return math.inf
    nearest = min(abs(b), abs(c), abs(values[MIDDLE * count + j]))
    for which in range(2):
        turning = abs(cubic(a, b, c, d, _extremum(values, j, count, which)))
        nearest = turning if turning < nearest else nearest
    return float(nearest)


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
    floor, worst = max(ctx.solver.absolute_tolerance, 1e-300), 0.0
    for j in range(count):
        a, b, c, d = values[j], values[count + j], values[2 * count + j], values[3 * count + j]
        size = max(values[OBSERVED_SIZE * count + j], abs(a), abs(b), abs(c), abs(d))
        allowed = ctx.solver.tolerance * size
        if j >= ctx.tapes.width:
            # The nearer a margin comes to zero, the better it must be followed, or a brief crossing could be missed.
            allowed = min(_MARGIN_TOLERANCE * size, max(0.1 * _closest_approach(values, j, count), allowed))
        allowed += floor + 4 * rounding_error(ctx, ctx.memory.states + j)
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
def _search_limit(ctx: Context, end: float) -> float:
    """The earliest turning point of a margin at which a condition has changed, or else the step's end.

    A margin that only dips through zero does so around a turning point, which even probes could miss.
    """
    count, values, limit = ctx.crossings.observed, floats(ctx.crossings.observed_at), end
    for j in range(ctx.tapes.width, count):
        a, b, c, d = values[j], values[count + j], values[2 * count + j], values[3 * count + j]
        for which in range(2):
            share = _extremum(values, j, count, which)
            turning = cubic(a, b, c, d, share)
            if turning * a <= 0 or turning * d <= 0 or abs(turning) < 0.1 * max(abs(a), abs(d)):
                t = time_at(ctx, end, share if ctx.sign > 0 else 1 - share)
                if t != ctx.t and ctx.sign * t < ctx.sign * limit and _changed(ctx, t, end):
                    limit = t
    return limit


@kernel
def first_change(ctx: Context, end: float) -> float:
    """The first time in the step at which a condition has changed, to the last bit; NaN if none does."""
    before, limit = ctx.t, _search_limit(ctx, end)
    for probe in range(1, _PROBES + 1):
        after = time_at(ctx, limit, probe / _PROBES)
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
