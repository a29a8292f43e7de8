"""Keeps compiled diagrams by their structure, so that building the same diagram again compiles nothing."""

from dataclasses import replace
from typing import Any

from estiblocks.blocks.core.block import holds_users_code, with_values
from estiblocks.blocks.library.sources import Record
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.runner.compiler.compiled import Compiled, Names

# The most recently used comes last.
kept: list[Compiled] = []
MOST_KEPT, _MOST_BLOCKS = 24, 300


def compiled_for(flat: Flat, record: Names, engine: str, events: bool) -> Compiled:
    blocks = [part.block for part in flat.parts.values()]
    if not MOST_KEPT or len(blocks) > _MOST_BLOCKS or any(map(holds_users_code, blocks)):
        return Compiled(flat, record, engine, events)
    for each in kept[::-1]:
        if (
            (each.engine, each.logs_events) == (engine, events)
            and each.fits(flat)
            and each.records(flat, record)
        ):
            each.give_warnings(flat)
            break
    else:
        each = Compiled(_without_samples(flat), record, engine, events)
    kept[:] = [*(other for other in kept if other is not each), each][-MOST_KEPT:]
    return each


def _without_samples(flat: Flat) -> Flat:
    """The code does not depend on a record's samples, and must not keep them in memory."""

    def shortened(block: Any) -> Any:
        return with_values(block, {"times": block.times[:1].copy(), "values": block.values[:1].copy()})

    parts = {
        path: replace(part, block=shortened(part.block)) if isinstance(part.block, Record) else part
        for path, part in flat.parts.items()
    }
    return replace(flat, parts=parts, scope=None)  # type: ignore[arg-type]
