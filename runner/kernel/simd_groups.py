"""Takes a SIMD batch through its passes, one group of runs after another. Like the event loop, it can pause."""

from estiblocks.runner.kernel.constants import DONE
from estiblocks.runner.kernel.context import CONTEXT, SimdBatch
from estiblocks.runner.kernel.intrinsics import enter, struct_at

_context_at, _CONTEXT_BYTES = struct_at(CONTEXT), CONTEXT.itemsize


def simd_groups(batch: SimdBatch) -> int:
    while batch.done < batch.contexts:
        address = batch.contexts_at + batch.done * _CONTEXT_BYTES
        ctx = _context_at(address)
        ctx.budget = batch.budget
        status = enter(ctx.units.event_loop, address)
        batch.budget = ctx.budget
        if status != DONE:
            return status
        batch.done += 1
    return DONE
