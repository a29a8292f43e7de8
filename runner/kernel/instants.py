"""One instant: clocks tick, outputs are computed, states update, and the results are written."""

from estiblocks.runner.kernel.constants import (
    AGAIN,
    BROKEN,
    DONE,
    ENDLESS_INSTANT,
    FIRST,
    FULL,
    IS_EVENT,
    IS_ROW,
    MAX_MICROSTEPS,
    NOT_FINITE,
    QUIET,
)
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.intrinsics import bytes_at, call, floats, inlined, inlined_by_numba, kernel
from estiblocks.runner.kernel.tapes import append, meet, read, reader_of, tape_at, tape_of


@inlined
def count_ticks(ctx: Context, instant: int, change: int) -> None:
    """Add or remove an instant's ticks. A counter holds the ticks up to now in true time, in either direction."""
    counters = floats(ctx.memory.counters_at)
    fired = bytes_at(ctx.instants.fired_at + instant * ctx.instants.clocks)
    for k in range(ctx.instants.clocks):
        counters[k] += change * fired[k]


@kernel
def log(ctx: Context, code: int) -> None:
    """Log an event. Codes number the conditions first, then the unclocked events, then the readers."""
    if ctx.log.capacity:
        entry = floats(ctx.log.at + 16 * ctx.log.size)
        entry[0], entry[1] = ctx.t, code
        ctx.log.size += 1


@inlined
def write_row(ctx: Context) -> None:
    seen, rows = floats(ctx.memory.seen_at), floats(ctx.rows.at + 8 * ctx.rows.next)
    for k in range(ctx.rows.width):
        rows[k * ctx.rows.stride] = seen[k]
    ctx.rows.next += 1 if ctx.kind != FULL else ctx.sign


@inlined
def _write_tapes(ctx: Context, order: int) -> None:
    smoothness = bytes_at(ctx.tapes.smoothness_at)
    for k in range(ctx.tapes.count):
        tape = tape_of(ctx, k)
        if tape.is_delay or ctx.kind == FULL:
            lowest = order
            for j in range(ctx.tapes.readers if order else 0):
                reader = reader_of(ctx, j)
                if reader.fired:
                    lowest = min(lowest, reader.order + smoothness[j * ctx.tapes.count + k])
            append(tape, ctx.sign, ctx.t, lowest, ctx.memory.seen_at + 8 * ctx.rows.width)


@kernel
def _log_unclocked_events(ctx: Context) -> bool:
    """Log what acted in this instant without a clock, and say whether a trigger or a timer did."""
    happened, acted = floats(ctx.memory.unclocked_at), False
    for k in range(ctx.memory.unclocked_events):
        if happened[k]:
            log(ctx, ctx.crossings.conditions + k)
            acted = True
        happened[k] = 0.0
    for k in range(ctx.tapes.readers):
        reader = reader_of(ctx, k)
        if reader.is_delay and reader.fired:
            log(ctx, ctx.crossings.conditions + ctx.memory.unclocked_events + k)
    return acted


@inlined
def settle(ctx: Context) -> int:
    """Run microsteps until no state jumps."""
    memory = floats(ctx.memory.cells_at)
    memory[FIRST] = 1.0
    for _ in range(MAX_MICROSTEPS):
        call(ctx.functions.instant, ctx.memory.cells_at, ctx.t, ctx.memory.x_at, ctx.memory.x_at)
        if memory[BROKEN] != 0:
            return NOT_FINITE
        if not memory[AGAIN]:
            return DONE
        memory[FIRST] = 0.0
    return ENDLESS_INSTANT


@inlined_by_numba
def instant(ctx: Context, scheduled: bool, crossed: bool) -> int:
    """Run the instant at ctx.t. It is the calendar's next if `scheduled`, and a zero crossing if `crossed`."""
    counters = floats(ctx.memory.counters_at)
    fired = bytes_at(ctx.instants.fired_at + ctx.instants.next * ctx.instants.clocks)
    mark = bytes_at(ctx.instants.marks_at)[ctx.instants.next] if scheduled else 0
    for k in range(ctx.instants.clocks):
        ticked = float(fired[k]) if scheduled else 0.0
        counters[ctx.instants.clocks + k] = ticked
        if ctx.sign > 0:
            counters[k] += ticked
    for k in range(ctx.tapes.readers):
        if reader_of(ctx, k).moves:
            meet(ctx, reader_of(ctx, k))
    is_event = crossed or mark & IS_EVENT != 0 or not ctx.begun
    if not ctx.begun:
        call(ctx.functions.start, ctx.memory.cells_at, ctx.t, ctx.memory.x_at, ctx.memory.x_at)
        ctx.begun = True
    status = settle(ctx)
    if status != DONE:
        return status

    if mark & IS_ROW and ctx.kind == FULL:
        write_row(ctx)
    if ctx.memory.unclocked_events or ctx.log.capacity:
        is_event |= _log_unclocked_events(ctx)
    _write_tapes(ctx, 0 if is_event else QUIET)
    if scheduled:
        if ctx.sign < 0:
            count_ticks(ctx, ctx.instants.next, -1)
        ctx.instants.next += ctx.sign
    ctx.instants.previous_time = ctx.t
    if ctx.flows:
        ctx.solver.slope_known = ctx.stiffness.jacobian_known = False
        prepare_flow(ctx)
    return DONE


@inlined
def prepare_flow(ctx: Context) -> None:
    """Load the values that hold just beyond the instant. In reverse, those are the ones from before it."""
    if ctx.sign < 0:
        for k in range(ctx.tapes.readers):
            reader = reader_of(ctx, k)
            if reader.fired and tape_at(reader.tape_at).low < reader.after:
                read(reader, ctx.t)
    if ctx.functions.refresh:
        call(ctx.functions.refresh, ctx.memory.cells_at, ctx.t, ctx.memory.x_at, 0)
