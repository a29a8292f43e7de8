"""Passes that start afresh at each row's time, and run back over a lag or ahead over a horizon."""

from estiblocks.runner.kernel.constants import COINCIDENCE, DONE, IS_ROW, LAG, PAUSED, QUIET
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.instants import count_ticks, write_row
from estiblocks.runner.kernel.intrinsics import bytes_at, enter, floats, kernel
from estiblocks.runner.kernel.tapes import append, has_room, tape_of


@kernel
def _count_up_to(ctx: Context, instant: int) -> None:
    """Bring the clocks' counters to include just the instants before this one."""
    while ctx.excursions.counted < instant:
        count_ticks(ctx, ctx.excursions.counted, 1)
        ctx.excursions.counted += 1
    while ctx.excursions.counted > instant:
        ctx.excursions.counted -= 1
        count_ticks(ctx, ctx.excursions.counted, -1)


@kernel
def _begin(ctx: Context) -> None:
    """Set the Context to the span of the excursion for the next outer instant."""
    times, outer = floats(ctx.instants.times_at), floats(ctx.excursions.outer_times_at)
    now = outer[ctx.excursions.outer_next]
    far = (
        min(now + ctx.excursions.span, ctx.excursions.run_end)
        if ctx.kind == LAG
        else now + ctx.excursions.span
    )
    time_tolerance = COINCIDENCE * max(abs(now), abs(far), ctx.instants.below_zero)
    near = ctx.excursions.outer_next
    if ctx.kind != LAG:
        near = ctx.excursions.counted
        while near > ctx.excursions.known_first and times[near - 1] >= now - time_tolerance:
            near -= 1
        while near <= ctx.excursions.known_last and times[near] < now - time_tolerance:
            near += 1
    last = near - 1
    while last < ctx.excursions.known_last and times[last + 1] <= far + time_tolerance:
        last += 1
    if last >= near and times[last] >= far - time_tolerance:
        far = times[last]
    ctx.t = now
    repeat = 0
    if ctx.kind == LAG:
        _count_up_to(ctx, last + 1)
        ctx.t, ctx.end, ctx.instants.next, ctx.instants.last = far, now, last, near
    else:
        _count_up_to(ctx, near)
        ctx.end, ctx.instants.next, ctx.instants.last = far, near, last
        while (
            ctx.excursions.outer_next - repeat > ctx.excursions.outer_first
            and outer[ctx.excursions.outer_next - repeat - 1] == now
        ):
            repeat += 1
    ctx.excursions.repeat = repeat
    enter(ctx.units.begin, ctx.address)
    if ctx.kind != LAG and last >= near and times[near] <= now + time_tolerance:
        ctx.t = times[near]


@kernel
def finish_instant(ctx: Context, is_row: bool) -> None:
    """Write the latest excursion's results for the outer instant, and go to the next."""
    if is_row:
        write_row(ctx)
    now = floats(ctx.excursions.outer_times_at)[ctx.excursions.outer_next]
    for k in range(ctx.tapes.count):
        if not tape_of(ctx, k).is_delay:
            append(tape_of(ctx, k), 1, now, 0 if is_row else QUIET, ctx.memory.seen_at + 8 * ctx.rows.width)
    ctx.excursions.outer_next += 1


def excursions(ctx: Context) -> int:
    """Run an excursion for each outer instant that has a row. Their results are held in between."""
    while ctx.excursions.outer_next <= ctx.excursions.outer_last:
        is_row = bytes_at(ctx.excursions.outer_marks_at)[ctx.excursions.outer_next] & IS_ROW != 0
        if not has_room(ctx):
            return PAUSED
        if is_row or ctx.excursions.outer_next == 0:
            if not ctx.excursions.under_way:
                _begin(ctx)
                ctx.excursions.under_way = True
            status = enter(ctx.units.event_loop, ctx.address)
            if status != DONE:
                return status
            ctx.excursions.under_way = False
            ctx.excursions.counted = ctx.instants.next + (1 if ctx.sign < 0 else 0)
        finish_instant(ctx, is_row)
    return DONE
