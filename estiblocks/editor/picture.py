"""The schematic of one level, as it prints, with the geometry that the page needs to make it editable."""

import warnings
from typing import Any

from estiblocks.blocks.core.block import Block, resolved
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import EstiblocksError
from estiblocks.editor.state import Item, Place, Places, State, level_at, levels
from estiblocks.graphs.analysis.problems import sound_parameters
from estiblocks.graphs.drawing.content.labels import lines
from estiblocks.graphs.drawing.draw import arrange
from estiblocks.graphs.drawing.glyphs import own_settings, typeset
from estiblocks.graphs.drawing.output.painting import THEMES
from estiblocks.graphs.drawing.output.picture_files import as_svg
from estiblocks.graphs.drawing.scene import Box, Point, Scene
from estiblocks.graphs.model.diagram import Diagram, Node
from estiblocks.graphs.model.editing import copied

# A row of many dots without names is of no use. The block's form offers every output.
_MOST_SPARE_DOTS = 3
_FACINGS = {(False, 1): "right", (False, -1): "left", (True, 1): "down", (True, -1): "up"}


def pins(level: Diagram) -> Places | None:
    """The places that the level itself holds, if it is pinned throughout."""
    nodes = {
        Item(name): Place(*node.position, node.facing)
        for name, node in level.nodes.items()
        if node.position and node.facing
    }
    outputs = {Item(name, True): Place(*each) for name, each in level.output_positions.items()}
    whole = len({place[:2] for place in (nodes | outputs).values()}) == len(level.nodes) + len(outputs)
    return nodes | outputs if whole else None


def pin_all(level: Diagram, places: Places) -> None:
    level.output_positions = {}
    for item, place in places.items():
        level.pin(item.name, place[:2], place.facing, output=item.output)


def places_of(state: State, path: BlockPath) -> Places:
    """The first call lays the level out."""
    if path not in state.places:
        found = pins(level_at(state.diagram, path))
        if found is None:
            found = {
                Item(box.path[0], box.kind == "output"): Place(*box.cell, _FACINGS[box.vertical, box.facing])
                for box in _scene(_alone(state, path)).boxes
                if box.cell and box.kind != "loose"
            }
        state.places[path] = found
    return state.places[path]


def _alone(state: State, path: BlockPath) -> Diagram:
    """A copy of a level, with the parameters that it takes from the levels around it."""
    outer: dict[str, Any] = {}
    for each in levels(state.diagram, path)[:-1]:
        outer = sound_parameters(each, outer)[0]
    level = copied(level_at(state.diagram, path))
    values, faults = sound_parameters(level, outer)
    level.parameters = values if path or faults else level.parameters
    return level


def as_shown(state: State, path: BlockPath) -> Diagram:
    """A level by itself, pinned as the page shows it."""
    level = _alone(state, path)
    pin_all(level, places_of(state, path))
    return level


def check_label(label: str | None) -> None:
    with own_settings():
        for line in lines(label or ""):
            typeset(line)


def _drawable(label: str | None) -> str | None:
    """Mathematics that cannot be typeset is shown as its source."""
    try:
        check_label(label)
    except EstiblocksError:
        return f"${label}$"
    return label


def _scene(level: Diagram) -> Scene:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return arrange(level, simplify=False)
        except Exception:
            # Symbols are made from parameters, and wrong ones can fail in any way. Plain boxes stand in for those.
            values = sound_parameters(level, {})[0]
            level.output_labels = {name: _drawable(each) or "" for name, each in level.output_labels.items()}
            for node in level.nodes.values():
                node.label, node.signal = _drawable(node.label), _drawable(node.signal)
                if not _is_sound(node, values):
                    node.content, node.label = _stand_in(node), node.label or type(node.content).__name__
            return arrange(level, simplify=False)


def _is_sound(node: Node, values: dict[str, Any]) -> bool:
    try:
        return not isinstance(node.content, Block) or bool(resolved(node.content, values))
    except EstiblocksError:
        return False


def _stand_in(node: Node) -> Diagram:
    box = Diagram()
    for port in node.wired_ports:
        box.input(port)
    for port in node.output_ports:
        box.output(port, 0.0)
    return box


def picture(state: State, path: BlockPath) -> dict[str, Any]:
    level, places = as_shown(state, path), places_of(state, path)
    if not level.nodes:
        return {"path": path, "svg": "", "width": 0, "height": 0, "boxes": [], "wires": []}
    scene = _scene(level)
    with own_settings():
        svg = as_svg(scene, THEMES["light"])
    starts = {(wire.box, wire.port): wire.branches[0].points[0] for wire in scene.wires}
    boxes = []
    for k, box in enumerate(scene.boxes):
        item = Item(box.path[0], box.kind == "output")
        ports = () if box.kind in ("output", "loose") else level.nodes[item.name].output_ports
        used = {port: starts[k, port] for port in ports if (k, port) in starts}
        boxes.append(
            {
                **item._asdict(),
                "loose": box.path[1] if box.kind == "loose" else None,
                "bounds": box.bounds,
                "cell": places[item][:2] if item in places and box.kind != "loose" else None,
                "outlets": _outlets(box, ports, used),
            }
        )
    wires = [
        {
            "source": [wire.source[0], wire.port] if scene.boxes[wire.box].kind != "loose" else None,
            "target": {key: boxes[branch.box][key] for key in Item._fields} | {"port": branch.port},
            "points": branch.points,
        }
        for wire in scene.wires
        for branch in wire.branches
    ]
    return {
        "path": path,
        "svg": svg,
        "width": scene.width,
        "height": scene.height,
        "boxes": boxes,
        "wires": wires,
    }


def _outlets(box: Box, ports: tuple[str, ...], used: dict[str, Point]) -> list[dict[str, Any]]:
    """Where a wire is drawn from. The first port is at the block's front, and other unused ones are along its foot."""
    left, top, right, bottom = box.bounds
    front = (right if box.facing > 0 else left, (top + bottom) / 2)
    if box.vertical:
        front = ((left + right) / 2, bottom if box.facing > 0 else top)
    spots = used or dict.fromkeys(ports[:1], front)
    spare = [port for port in ports if port not in spots]
    spare = spare if len(spare) <= _MOST_SPARE_DOTS else []
    spots = spots | {
        port: (left + (right - left) * (k + 0.5) / len(spare), bottom) for k, port in enumerate(spare)
    }
    return [
        {"port": port, "at": spots[port], "used": port in used, "spare": port in spare}
        for port in ports
        if port in spots
    ]
