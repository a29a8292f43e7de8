"""Wires the companion ports that the user left open, such as the covariance factor that goes with a mean."""

import re

from estiblocks.blocks.core.block import Block, Companion
from estiblocks.blocks.core.keys import BlockPath, Port
from estiblocks.blocks.errors import WiringError
from estiblocks.graphs.model.names import quoted


def companion_source(
    blocks: dict[BlockPath, Block], feeds: dict[BlockPath, dict[str, Port]], path: BlockPath, port: str
) -> Port | None:
    """The output that feeds a companion port, or None if it takes its default. `feeds` has the wires that were drawn.

    The search follows the leading port's wire upstream, through blocks that have neither that output nor companions.
    """
    companion = blocks[path]._companions()[port]
    waiting, passed, found = [feeds[path][companion.leader]], set[BlockPath](), set[Port]()
    while waiting:
        source, k = waiting.pop()
        if (offered := _offered(blocks[source], source, k, companion)) or blocks[source]._companions():
            found.update(offered)
        elif source not in passed:
            passed.add(source)
            waiting += feeds[source].values()
    if len(found) > 1:
        raise WiringError(
            f"its input {companion.leader!r} is made from {quoted(sorted(each for each, _ in found))}, so it cannot "
            f"tell whose {companion.output} goes with it. Connect {port!r} yourself."
        )
    if not found and companion.default is None:
        raise WiringError(
            f"its input {companion.leader!r} does not come from a block that gives {companion.output!r}. "
            f"Check the order of its inputs, or connect {port!r} yourself."
        )
    return next(iter(found), None)


def _offered(block: Block, path: BlockPath, k: int, companion: Companion) -> list[Port]:
    """A numbered output such as x2 has companions with the same number."""
    name = companion.output + re.split(r"\D", block.outputs[k])[-1]
    return [(path, block.outputs.index(name))] if name in block.outputs else []
