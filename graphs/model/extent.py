"""Refuses a diagram that is too large to open, before any time or memory is spent on it."""

from estiblocks.blocks.errors import LimitError
from estiblocks.blocks.limits import MAX_BLOCKS, MAX_NESTING
from estiblocks.graphs.model.diagram import Diagram


def check_extent(diagram: Diagram) -> None:
    """Refuse too many blocks or levels without opening them: shared subsystems multiply."""
    extents: dict[Diagram, tuple[int, int]] = {}

    def extent(each: Diagram, depth: int) -> tuple[int, int]:
        if depth + extents.get(each, (0, 0))[1] > MAX_NESTING:
            raise LimitError(
                f"Subsystems are nested more than {MAX_NESTING} deep, or {each.name!r} contains itself. "
                "Put the inner blocks at a higher level."
            )
        if each not in extents:
            inner = [
                extent(n.content, depth + 1) for n in each.nodes.values() if isinstance(n.content, Diagram)
            ]
            extents[each] = (
                len(each.nodes) + sum(e[0] for e in inner),
                max((e[1] + 1 for e in inner), default=0),
            )
        return extents[each]

    if (count := extent(diagram, 0)[0]) > MAX_BLOCKS:
        raise LimitError(
            f"{diagram.name!r} has {count:,} blocks; the limit is {MAX_BLOCKS:,}. "
            "Merge rows of like blocks into single blocks on vector signals."
        )
