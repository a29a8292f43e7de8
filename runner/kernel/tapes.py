"""Writing signals to tapes, and reading them back in either direction with the side of each jump kept."""

import math
from collections.abc import Callable

from estiblocks.runner.kernel.constants import COINCIDENCE, ROW_HEADER, SMOOTH, SPAN_POINTS
from estiblocks.runner.kernel.context import READER, TAPE, Context, Reader, Tape
from estiblocks.runner.kernel.intrinsics import Pointer, floats, inlined, kernel, struct_at

tape_at: Callable[[int], Tape] = struct_at(TAPE)
reader_at: Callable[[int], Reader] = struct_at(READER)
_TAPE_BYTES, _READER_BYTES = TAPE.itemsize, READER.itemsize
_INNER = SPAN_POINTS[1]


@inlined
def tape_of(ctx: Context, k: int) -> Tape:
    return tape_at(ctx.tapes.at + k * _TAPE_BYTES)


@inlined
def reader_of(ctx: Context, k: int) -> Reader:
    return reader_at(ctx.tapes.readers_at + k * _READER_BYTES)


@inlined
def row_of(tape: Tape, k: int) -> Pointer:
    return floats(tape.rows_at + 8 * k * tape.width)


@inlined
def has_room(ctx: Context) -> bool:
    """Whether the tapes and the log have room for a step and the instant after it."""
    for k in range(ctx.tapes.count):
        tape = tape_of(ctx, k)
        if min(tape.ceiling - tape.high, tape.low - tape.floor) < 2:
            return False
    return bool(
        ctx.log.capacity == 0
        or ctx.log.capacity - ctx.log.size
        > ctx.crossings.conditions + ctx.memory.unclocked_events + ctx.tapes.readers
    )


@inlined
def append(tape: Tape, sign: int, t: float, order: int, values_at: int) -> None:
    """Add a row in the writer's direction. An instant overwrites the row of a step that ended at the same time."""
    if tape.high < tape.low:
        tape.low = tape.high = k = 0
    else:
        k = tape.high if sign > 0 else tape.low
        newest = row_of(tape, k)
        if newest[0] != t or newest[1] != SMOOTH:
            k += sign
            tape.low, tape.high = min(tape.low, k), max(tape.high, k)
    row, values = row_of(tape, k), floats(values_at)
    row[0], row[1] = t, order
    for j in range(tape.size):
        row[ROW_HEADER + j] = values[tape.offset + j]


@kernel
def write_spans(ctx: Context, end: float) -> None:
    """Tape the step that ends at `end`. The observed vectors hold its span points in true time's order."""
    arrival = ctx.crossings.observed_at + (3 * 8 * ctx.crossings.observed if ctx.sign > 0 else 0)
    observed = floats(ctx.crossings.observed_at)
    for k in range(ctx.tapes.count):
        tape = tape_of(ctx, k)
        if tape.flowing or (tape.is_delay and ctx.sign < 0):
            append(tape, ctx.sign, end, SMOOTH, arrival)
            row = row_of(tape, tape.high - 1 if ctx.sign > 0 else tape.low)
            for j in range(tape.flowing):
                for point in range(4):
                    row[ROW_HEADER + tape.size + 4 * j + point] = observed[
                        point * ctx.crossings.observed + tape.offset + j
                    ]


@inlined
def cubic(first: float, second: float, third: float, fourth: float, share: float) -> float:
    """The cubic through values at the span points, in Newton's form so that a constant stays exact."""
    a, b, c = (second - first) / _INNER, (third - second) / (1 - 2 * _INNER), (fourth - third) / _INNER
    ab, bc = (b - a) / (1 - _INNER), (c - b) / (1 - _INNER)
    return float(first + share * (a + (share - _INNER) * (ab + (share - 1 + _INNER) * (bc - ab))))


@inlined
def _copy_row(reader: Reader, tape: Tape, k: int) -> None:
    row, target = row_of(tape, k), floats(reader.target_at)
    for j in range(tape.size):
        target[1 + j] = row[ROW_HEADER + j]


@inlined
def _find_stops(reader: Reader, tape: Tape) -> None:
    """Widen the reader's bounds to the nearest stops, but not past the end rows, which may still be overwritten."""
    while reader.after < tape.high and row_of(tape, reader.after)[1] >= reader.passable:
        reader.after += 1
    while reader.before > tape.low and row_of(tape, reader.before)[1] >= reader.passable:
        reader.before -= 1


@kernel
def read(reader: Reader, t: float) -> None:
    """Load the signals at t. Only rows between the reader's stops are used, so rounding cannot cross a jump."""
    tape = tape_at(reader.tape_at)
    _find_stops(reader, tape)
    first, last = max(reader.before, tape.low), min(reader.after - 1, tape.high)
    if last < first:
        return
    t -= reader.shift
    k = min(max(reader.row, first), last)
    while k < last and row_of(tape, k + 1)[0] <= t:
        k += 1
    while k > first and row_of(tape, k)[0] > t:
        k -= 1
    reader.row = k
    _copy_row(reader, tape, k)
    if tape.flowing and k < tape.high:
        row, target = row_of(tape, k), floats(reader.target_at)
        length = row_of(tape, k + 1)[0] - row[0]
        if length > 0:
            for j in range(tape.flowing):
                at = ROW_HEADER + tape.size + 4 * j
                target[1 + j] = cubic(row[at], row[at + 1], row[at + 2], row[at + 3], (t - row[0]) / length)


@inlined
def read_flowing(ctx: Context, t: float) -> None:
    for k in range(ctx.tapes.readers):
        reader = reader_of(ctx, k)
        if reader.moves and tape_at(reader.tape_at).flowing:
            read(reader, t)


@inlined
def next_stop(ctx: Context, reader: Reader) -> float:
    """When the reader next meets a row at which it must stop; infinitely far if none is written yet."""
    tape = tape_at(reader.tape_at)
    _find_stops(reader, tape)
    k = reader.after if ctx.sign > 0 else reader.before
    if not tape.low <= k <= tape.high or row_of(tape, k)[1] >= reader.passable:
        return ctx.sign * math.inf
    t: float = row_of(tape, k)[0] + reader.shift
    if reader.is_delay and ctx.tapes.grid:
        # Sums of delays are put back on the grid of exact fractions, so that they do not drift.
        on_grid: float = math.floor(t * ctx.tapes.grid + 0.5) / ctx.tapes.grid
        if abs(on_grid - t) <= time_tolerance(reader, t):
            return on_grid
    return t


@inlined
def time_tolerance(reader: Reader, t: float) -> float:
    """How far a stop may be from t and still be at t. Only a delay's times are rounded; passes share theirs."""
    return float(COINCIDENCE * max(abs(t), abs(reader.shift))) if reader.is_delay else 0.0


@inlined
def _pass_stop(ctx: Context, reader: Reader) -> None:
    if ctx.sign > 0:
        reader.before, reader.after = reader.after, reader.after + 1
    else:
        reader.before, reader.after = reader.before - 1, reader.before


@kernel
def meet(ctx: Context, reader: Reader) -> None:
    """Load the reader's values at this instant, and move it past the stop that lies here, if one does."""
    tape = tape_at(reader.tape_at)
    reader.fired = False
    while ctx.sign * (next_stop(ctx, reader) - ctx.t) <= time_tolerance(reader, ctx.t):
        k = reader.after if ctx.sign > 0 else reader.before
        order = int(row_of(tape, k)[1])
        reader.order = min(order, reader.order) if reader.fired else order
        # A delay takes repeated stamps at once, and shows the one that is latest in true time.
        if ctx.sign > 0 or not reader.fired:
            _copy_row(reader, tape, k)
        reader.fired, reader.row = True, k
        floats(reader.target_at)[0] = 1.0
        _pass_stop(ctx, reader)
        if not reader.is_delay:
            break
    if not reader.fired:
        read(reader, ctx.t)


@kernel
def first_row_from(tape: Tape, t: float, beyond: bool) -> int:
    """The first row at t or later; with `beyond`, the first that is later."""
    low, high = tape.low, tape.high + 1
    while low < high:
        middle = (low + high) >> 1
        time = row_of(tape, middle)[0]
        if time < t or (beyond and time == t):
            low = middle + 1
        else:
            high = middle
    return int(low)


@kernel
def rewind(ctx: Context) -> None:
    """Empty the delays' tapes, and place every reader at ctx.t.

    A horizon holds its inputs at one instant's values. Among instants at the same time, ctx.excursions.repeat picks
    it.
    """
    for k in range(ctx.tapes.readers):
        reader = reader_of(ctx, k)
        tape = tape_at(reader.tape_at)
        floats(reader.target_at)[0] = 0.0
        reader.fired = False
        if reader.is_delay:
            tape.low, tape.high = (0, -1) if ctx.sign > 0 else (1, 0)
            reader.after = 0 if ctx.sign > 0 else 1
        elif not reader.moves:
            _copy_row(reader, tape, first_row_from(tape, ctx.t, False) + ctx.excursions.repeat)
        else:
            reader.after = first_row_from(tape, ctx.t, ctx.sign < 0)
        reader.row = reader.before = reader.after - 1
