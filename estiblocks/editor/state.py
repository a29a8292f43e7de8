"""One step in the history of editing. Nothing in it is changed once it is made, so undoing costs nothing."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import WiringError
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.editing import copied, put


class Item(NamedTuple):
    """A block, an input or an output of one level. Outputs have names of their own."""

    name: str
    output: bool = False


class Place(NamedTuple):
    column: float
    row: float
    facing: str = "right"


Places = dict[Item, Place]


@dataclass(frozen=True)
class State:
    """`feeds` say what drives each input, and `settings` how to run, as the user typed them. Files hold neither.

    `places` has the layout of each level that has been shown, so that blocks stay put while they are edited. It is
    filled in on first use.
    """

    diagram: Diagram
    feeds: dict[str, dict[str, Any]] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    places: dict[BlockPath, Places] = field(default_factory=dict)


def levels(diagram: Diagram, path: BlockPath) -> list[Diagram]:
    """The diagram and its subsystems along a path, as far as the path leads."""
    node = diagram.nodes.get(path[0]) if path else None
    return [diagram, *(levels(node.content, path[1:]) if node and isinstance(node.content, Diagram) else [])]


def level_at(diagram: Diagram, path: BlockPath) -> Diagram:
    found = levels(diagram, path)
    if len(found) <= len(path):
        raise WiringError(f"There is no subsystem {'.'.join(path)!r} any more. Reload the page.")
    return found[-1]


def with_level(diagram: Diagram, path: BlockPath, level: Diagram) -> Diagram:
    """A copy with another subsystem at the path. The wires around it follow its ports."""
    if not path:
        return level
    outer = copied(diagram)
    put(outer, path[0], with_level(level_at(diagram, path[:1]), path[1:], level))
    return outer
