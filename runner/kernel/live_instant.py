"""One instant straight from the samples in the inbox, for a forward pass in which nothing happens between them."""

import math

from estiblocks.runner.kernel.constants import COINCIDENCE, DONE, REFUSED, WARNED
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.kernel.instants import settle
from estiblocks.runner.kernel.intrinsics import floats


def live_instant(ctx: Context) -> int:
    """The clocks with the newest stamp tick. Returns minus the row's number, or a status; REFUSED changes nothing."""
    if ctx.live.rows == ctx.live.room:
        return REFUSED
    inbox, offsets, clocks = floats(ctx.live.inbox_at), floats(ctx.live.offsets_at), ctx.instants.clocks
    t, ticking = ctx.t, 0
    for k in range(clocks):
        if inbox[int(offsets[k])] > t:
            t = inbox[int(offsets[k])]
    for k in range(clocks):
        ticking += inbox[int(offsets[k])] == t
    size = max(abs(t), abs(ctx.t), ctx.instants.below_zero)
    if t - ctx.t <= 2 * COINCIDENCE * size or (ctx.live.needs_all and ticking < clocks):
        return REFUSED
    for k in range(ctx.live.width):
        if abs(inbox[k]) == math.inf:
            return REFUSED
    counters = floats(ctx.memory.counters_at)
    for k in range(clocks):
        counters[clocks + k] = 1.0 if inbox[int(offsets[k])] == t else 0.0
        counters[k] += counters[clocks + k]
    ctx.t = t
    status = settle(ctx)
    if status != DONE:
        return status

    row, seen = floats(ctx.live.row_at), floats(ctx.memory.seen_at)
    row[0] = ctx.instants.previous_time = t
    for k in range(ctx.live.width):
        row[1 + k] = inbox[k]
    for k in range(ctx.rows.width):
        row[1 + ctx.live.width + k] = seen[k]
    ctx.live.row_at += 8 * (1 + ctx.live.width + ctx.rows.width)
    ctx.live.rows += 1
    before, ctx.live.warned = ctx.live.warned, 0.0
    for k in range(ctx.live.warnings):
        ctx.live.warned += floats(ctx.memory.cells_at)[int(offsets[clocks + k])] != 0
    return 1 - ctx.live.rows if ctx.live.warned == before else WARNED
