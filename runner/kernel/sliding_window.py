"""A product of matrices over a sliding window, at a cost that does not grow with the window (the two-stack method).

The window is cut at the instant ctx.window.split. For the earlier part, a stack holds every product that ends at the
cut. The later part is one product that grows. When the window's start reaches the cut, the stack is built anew.
Nothing is ever divided out, so this is as stable as starting afresh.
"""

from estiblocks.runner.kernel.constants import (
    BROKEN,
    COINCIDENCE,
    DONE,
    IS_ROW,
    NOT_FINITE,
    PAUSED,
    ROW_HEADER,
)
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.excursions import finish_instant
from estiblocks.runner.kernel.intrinsics import bytes_at, call, floats, kernel
from estiblocks.runner.kernel.tapes import reader_of, tape_at

# The stack's first slot holds the later part. Slot 1 + k holds the product of the k instants up to the cut.
_LATER, _IDENTITY = 0, 1


@kernel
def _slot(ctx: Context, k: int) -> int:
    return int(ctx.window.stack_at + 8 * k * ctx.window.size)


@kernel
def _copy(ctx: Context, target_at: int, source_at: int) -> None:
    for k in range(ctx.window.size):
        floats(target_at)[k] = floats(source_at)[k]


@kernel
def _multiply(ctx: Context, product_at: int, left_at: int, right_at: int) -> bool:
    """Multiply two factors by calling the Chain block's own update. Returns whether the product is finite."""
    _copy(ctx, ctx.memory.cells_at + 8 * ctx.window.input_offset, left_at)
    _copy(ctx, ctx.memory.cells_at + 8 * ctx.window.state_offset, right_at)
    call(ctx.functions.instant, ctx.memory.cells_at, ctx.t, ctx.memory.x_at, ctx.memory.x_at)
    _copy(ctx, product_at, ctx.memory.cells_at + 8 * ctx.window.state_offset)
    return bool(floats(ctx.memory.cells_at)[BROKEN] == 0)


@kernel
def _factor(ctx: Context, instant: int) -> int:
    """Where the instant's matrix lies: on the tape, or if the block does not tick then, the identity."""
    ticks, reader = False, reader_of(ctx, 0)
    for k in range(ctx.instants.clocks):
        ticks |= (
            bytes_at(ctx.instants.fired_at)[instant * ctx.instants.clocks + k]
            & bytes_at(ctx.window.listens_at)[k]
            != 0
        )
    tape = tape_at(reader.tape_at)
    # A tape that was written in reverse counts down to 0 from the calendar's last instant.
    row = instant + tape.high - ctx.excursions.known_last if tape.low < 0 else instant
    among_taps = ctx.memory.cells_at + 8 * ctx.window.input_offset - (reader.target_at + 8)
    return (
        int(tape.rows_at + 8 * (row * tape.width + ROW_HEADER) + among_taps)
        if ticks
        else _slot(ctx, _IDENTITY)
    )


@kernel
def _window(ctx: Context, first: int, last: int) -> bool:
    """Leave the product of the instants after `first`, up to `last`, as the block's state."""
    finite = True
    if first >= ctx.window.split:
        ctx.window.split, ctx.window.stacked = last, False
    if not ctx.window.stacked:
        call(ctx.functions.start, ctx.memory.cells_at, ctx.t, ctx.memory.x_at, ctx.memory.x_at)
        _copy(ctx, _slot(ctx, _LATER), ctx.memory.cells_at + 8 * ctx.window.state_offset)
        _copy(ctx, _slot(ctx, _IDENTITY), ctx.memory.cells_at + 8 * ctx.window.state_offset)
        for k in range(1, ctx.window.split - first + 1):
            finite &= _multiply(
                ctx, _slot(ctx, _IDENTITY + k), _factor(ctx, ctx.window.split + 1 - k), _slot(ctx, k)
            )
        ctx.window.stacked, ctx.window.reached = True, ctx.window.split
    while ctx.window.reached < last:
        ctx.window.reached += 1
        finite &= _multiply(ctx, _slot(ctx, _LATER), _slot(ctx, _LATER), _factor(ctx, ctx.window.reached))
    return finite & _multiply(
        ctx, ctx.memory.seen_at, _slot(ctx, _IDENTITY + ctx.window.split - first), _slot(ctx, _LATER)
    )


def sliding_windows(ctx: Context) -> int:
    """Does the work of `excursions` for a pass that consists of one Chain block."""
    times = floats(ctx.instants.times_at)
    for k in range(ctx.instants.clocks):
        floats(ctx.memory.counters_at)[ctx.instants.clocks + k] = 1.0
    last = ctx.window.reached if ctx.window.stacked else 0
    while ctx.excursions.outer_next <= ctx.excursions.outer_last:
        if ctx.budget <= 0:
            return PAUSED
        ctx.budget -= 1
        is_row = bytes_at(ctx.excursions.outer_marks_at)[ctx.excursions.outer_next] & IS_ROW != 0
        if is_row or ctx.excursions.outer_next == 0:
            ctx.t = times[ctx.excursions.outer_next]
            far = ctx.t + ctx.excursions.span
            far += COINCIDENCE * max(abs(ctx.t), abs(far), ctx.instants.below_zero)
            last = max(last, ctx.excursions.outer_next)
            while last < ctx.excursions.known_last and times[last + 1] <= far:
                last += 1
            if not _window(ctx, ctx.excursions.outer_next, last):
                return NOT_FINITE
            if ctx.rows.width and ctx.tapes.count:
                _copy(ctx, ctx.memory.seen_at + 8 * ctx.rows.width, ctx.memory.seen_at)
        finish_instant(ctx, is_row)
        ctx.excursions.counted = ctx.excursions.outer_next - 1
    return DONE
