"""The edits that the page can ask for. Each is a method of `Edit`, whose arguments come as JSON."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from estiblocks.blocks.core.block import Block
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.core.parameters import require, require_choice
from estiblocks.blocks.errors import WiringError
from estiblocks.blocks.library.arithmetic import ManyInputs, Sum
from estiblocks.editor import fields, palette
from estiblocks.editor.clipboard import Clipboard
from estiblocks.editor.picture import check_label, pin_all, pins, places_of
from estiblocks.editor.running import signals_by_name
from estiblocks.editor.state import Item, Place, State, level_at, levels, with_level
from estiblocks.graphs.model import editing
from estiblocks.graphs.model.diagram import Diagram, Input, Node
from estiblocks.graphs.model.extent import check_extent

Json = dict[str, Any]
SETTINGS = ("until", "every", "step", "solver", "seed", "estimate", "truth", "ahead")
_TURNED = {"right": "left", "left": "right", "down": "up", "up": "down"}


def as_items(given: list[Json]) -> list[Item]:
    return [Item(each["name"], bool(each.get("output"))) for each in given]


class Edit:
    """Works on copies, so the state that it starts from stays as it is. `made` is what the page should select."""

    def __init__(self, state: State, path: BlockPath, clipboard: Clipboard | None) -> None:
        self._state, self._path, self._clipboard = state, path, clipboard
        self._level = editing.copied(level_at(state.diagram, path))
        self._places = dict(places_of(state, path))
        self._feeds, self._settings = dict(state.feeds), dict(state.settings)
        # Places go into the file only once the user has arranged something.
        self._by_hand = bool(self._level.nodes) and pins(self._level) is not None
        self._tidied = False
        self.made: list[Item] | None = None
        self.notice = ""

    def apply(self, kind: str, arguments: Json) -> State:
        require_choice("The edit", kind, [name for name in vars(Edit) if name[0] != "_" and name != "apply"])
        getattr(self, kind)(**arguments)
        level, path = self._level, self._path
        places = {
            item: place for item, place in self._places.items() if item.name in self._names(item.output)
        }
        if self._by_hand:
            ranks = [sorted({place[axis] for place in places.values()}) for axis in (0, 1)]
            if any(each % 1 for axis in ranks for each in axis):
                places = {
                    item: Place(ranks[0].index(place.column), ranks[1].index(place.row), place.facing)
                    for item, place in places.items()
                }
            pin_all(level, places)
        diagram = with_level(self._state.diagram, path, level)
        check_extent(diagram)
        before = level_at(self._state.diagram, path).nodes

        def is_stale(other: BlockPath) -> bool:
            """Whether a level is this one, or lies in a subsystem that has come or gone."""
            if other[: len(path)] == path and other != path:
                return other[len(path)] not in level.nodes.keys() & before.keys()
            return other == path

        layouts = {other: each for other, each in self._state.places.items() if not is_stale(other)}
        for other in (path[:k] for k in range(len(path)) if path[:k] in layouts):
            outputs = level_at(diagram, other).outputs
            layouts[other] = {
                item: at for item, at in layouts[other].items() if not item.output or item.name in outputs
            }
        feeds = {name: feed for name, feed in self._feeds.items() if name in diagram.inputs}
        return State(diagram, feeds, self._settings, layouts if self._tidied else layouts | {path: places})

    def _names(self, output: bool) -> dict[str, Any]:
        return self._level.outputs if output else self._level.nodes

    def _node(self, name: str) -> Node:
        return self._level.nodes[self._level[name].block]

    def _settle(self, wanted: dict[Item, Place]) -> None:
        """Put items in these places. If any is taken, they all go into new columns just after."""
        taken = {place[:2] for item, place in self._places.items() if item not in wanted}
        shift, step = 0.0, 0.5
        while any((place.column + shift, place.row) in taken for place in wanted.values()):
            shift, step = shift + step, step / 2
        self._places |= {item: place._replace(column=place.column + shift) for item, place in wanted.items()}

    def _place_new(self, item: Item, cell: list[float] | None, after: str | None) -> None:
        """In the cell that it was dropped in, or else after a block, or else at the end of the top row."""
        self._by_hand |= cell is not None
        rows = [place.row for place in self._places.values()]
        last = Place(max((place.column for place in self._places.values()), default=-1), min(rows, default=0))
        near = self._places.get(Item(after or ""), last)
        way = -1 if near.facing == "left" else 1
        place = Place(near.column + way, near.row, "left" if way < 0 else "right")
        if any(each[:2] == place[:2] for each in self._places.values()):
            place = place._replace(row=max(rows) + 1)
        self._settle({item: Place(float(cell[0]), float(cell[1])) if cell else place})
        self.made = [item]

    def _face_the_flow(self, *names: str) -> None:
        """Turn each block round if its sources all lie ahead of it and its readers behind, as in a feedback path."""
        nodes = self._level.nodes
        for name in names:
            place = self._places[Item(name)]
            sources = [Item(block) for block, _ in nodes[name].sources.values()]
            readers = [
                Item(n) for n, node in nodes.items() if any(s[0] == name for s in node.sources.values())
            ]
            readers += [Item(n, True) for n, source in self._level.outputs.items() if source[0] == name]
            way = {"right": 1, "left": -1}.get(place.facing, 0)
            against = [
                side * way * (self._places.get(item, place).column - place.column)
                for side, items in ((1, sources), (-1, readers))
                for item in items
            ]
            if sources and readers and min(against) >= 0 and max(against) > 0:
                self._places[Item(name)] = place._replace(facing=_TURNED[place.facing])

    def add(
        self, type: str, cell: list[float] | None = None, after: str | None = None, wires: Sequence[Json] = ()
    ) -> None:
        """`wires` are those of one signal on which the block was dropped. It goes into them, if it has the ports."""
        node = Node(palette.new_content(type))
        wanted = re.sub(r"-|(?<=[a-z])(?=[A-Z])", "_", type).lower()
        if type == "Input":
            wanted = "u" if "y" in self._level.nodes else "y"
        name = editing.free_name(wanted, self._level.nodes)
        self._level.nodes[name] = node
        self._place_new(Item(name), cell, after)
        if wires and node.wired_ports and node.output_ports:
            self.connect(wires[0]["source"], {"name": name})
            for wire in wires:
                self.connect([name, node.output_ports[0]], wire["target"])

    def add_output(self, source: list[str], cell: list[float] | None = None) -> None:
        signal = self._level[source[0]][source[1]]
        is_first = signal.port == self._node(signal.block).output_ports[0]
        wanted = "out" if self._path or self._level.outputs else "estimate"
        name = editing.free_name(wanted if is_first else signal.port, self._level.outputs)
        self._level.output(name, signal)
        self.made = [Item(name, True)]
        near = self._places[Item(signal.block)]
        # Where the end of the block's row is taken, the layout finds the output a place.
        is_last = all(each.row != near.row or each.column <= near.column for each in self._places.values())
        if cell is not None or (is_last and near.facing == "right"):
            self._place_new(Item(name, True), cell, signal.block)

    def remove(self, items: list[Json]) -> None:
        for output in (True, False):
            self._level.remove(
                *(item.name for item in as_items(items) if item.output == output), output=output
            )
        self.made = []

    def rename(self, item: Json, name: str) -> None:
        (old,), name = as_items([item]), name.strip()
        self._level.rename(old.name, name, output=old.output)
        self.made = [old._replace(name=name)]
        if old in self._places:
            self._places[self.made[0]] = self._places.pop(old)
        if not self._path and not old.output and old.name in self._feeds:
            self._feeds[name] = self._feeds.pop(old.name)
        if not self._path:
            signals = signals_by_name(self._state.diagram)
            for key in ("estimate", "truth"):
                first, *port = signals.get(self._settings.get(key, ""), ("",))
                if Item(first, not port) == old:
                    self._settings[key] = ".".join([name, *port])
        # A subsystem that has no title of its own goes by its name.
        if (
            not old.output
            and isinstance(inner := self._node(name).content, Diagram)
            and inner.name == old.name
        ):
            self._node(name).content = titled = editing.copied(inner)
            titled.name = name

    def label(self, item: Json, key: str, text: str) -> None:
        (target,), label = as_items([item]), fields.label_from(text)
        require_choice("The text", key, ("label", "signal"))
        check_label(label)
        if not target.output:
            setattr(self._node(target.name), key, label)
        elif label is None:
            self._level.output_labels.pop(target.name, None)
        elif target.name in self._level.outputs:
            self._level.output_labels[target.name] = label

    def connect(self, source: list[str], target: Json) -> None:
        """Without a port, the wire goes to the block's first loose input. A sum or a product grows one."""
        (item,), port = as_items([target]), target.get("port") or None
        if not item.output and port is None:
            node = self._node(item.name)
            if all(each in node.sources for each in node.wired_ports):
                if isinstance(node.content, Sum):
                    self.set_field(item.name, "signs", f"{node.content.signs}+")
                elif isinstance(node.content, ManyInputs):
                    self.set_field(item.name, "count", str(node.content.count + 1))
                elif len(node.wired_ports) != 1:
                    raise WiringError(
                        f"{item.name!r} has no free input. Drop the wire on the arrow to be replaced."
                    )
            port = next((each for each in node.wired_ports if each not in node.sources), None)
        self._level.rewire(item.name, self._level[source[0]][source[1]], port, output=item.output)
        self._face_the_flow(source[0], *[item.name] * (not item.output))

    def disconnect(self, target: Json) -> None:
        if target.get("output"):
            self.remove([target])
        else:
            self._level.rewire(target["name"], None, target["port"])

    def set_field(self, name: str, key: str, text: str) -> None:
        block = self._node(name).content
        if not isinstance(block, Block):
            raise WiringError(f"{name!r} is not a block. Open a subsystem to set the parameters inside it.")
        editing.put(self._level, name, fields.with_text(block, key, text))

    def set_parameter(self, name: str, text: str, inside: str | None = None) -> None:
        """`inside` names a subsystem whose parameter it is."""
        owner = self._level if inside is None else editing.copied(level_at(self._level, (inside,)))
        value, checked = fields.from_text(text), Diagram()
        require(value is not None, f"{name} has no value. Give a number, a list or a formula.")
        checked.parameter(name, value)
        owner.parameters |= checked.parameters
        if inside is not None:
            editing.put(self._level, inside, owner)

    def remove_parameter(self, name: str) -> None:
        require_choice("The parameter", name, self._level.parameters)
        del self._level.parameters[name]

    def set_direction(self, items: list[Json], direction: str) -> None:
        names = [item.name for item in as_items(items) if not item.output]
        require_choice("direction", direction, ("forward", "reverse"))
        require(
            any(fields.directions(self._node(name).content) for name in names),
            "Only a block with a state runs through time. Select one, such as an Integrator.",
        )
        for name in names:
            editing.put(self._level, name, fields.with_direction(self._node(name).content, direction))

    def set_span(self, items: list[Json], kind: str, text: str) -> None:
        """Blocks that share a lag or a horizon change it together. Empty text takes just these blocks out of it."""
        names = tuple(item.name for item in as_items(items) if not item.output)
        require_choice("The span", kind, ("lag", "horizon"))
        span: Json = {"lag": None, "horizon": None} | {kind: fields.from_text(text)}
        for k, each in enumerate(self._level.excursions):
            if span[kind] is not None and set(names) <= set(each.nodes):
                self._level.excursions[k] = replace(each, **span)
                return
        editing.leave_excursions(self._level, names)
        if span[kind] is not None:
            self._level.excursion(*names, **span)

    def group(self, items: list[Json]) -> None:
        blocks = [item for item in as_items(items) if not item.output]
        blocks = [item for item in blocks if not isinstance(self._node(item.name).content, Input)]
        name = editing.free_name("subsystem", self._level.nodes)
        editing.group(self._level, [item.name for item in blocks], name)
        _unpin(level_at(self._level, (name,)))
        places = [self._places.pop(item) for item in blocks]
        is_feedback = all(place.facing == "left" for place in places)
        self._places[Item(name)] = min(places)._replace(facing="left" if is_feedback else "right")
        self.made = [Item(name)]

    def paste(self) -> None:
        """The copies go below everything."""
        if self._clipboard is None:
            raise WiringError("There is nothing to paste. Select blocks and copy them first.")
        new, places = self._clipboard.paste_blocks(self._level), self._clipboard.places()
        below = max((place.row for place in self._places.values()), default=0) + 1
        below -= min((places[item].row for item in new if item in places), default=0)
        for old in new.keys() & places.keys():
            self._places[new[old]] = places[old]._replace(row=places[old].row + below)
        around = levels(self._state.diagram, self._path)[:-1]
        self.notice = self._clipboard.paste_parameters([*around, self._level], new)
        self.made = list(new.values())

    def move(self, items: list[Json], by: list[float]) -> None:
        """An output that has no place of its own yet moves from just after its block."""
        places = {}
        for item in as_items(items):
            if item not in self._places:
                near = self._places[Item(self._level.outputs[item.name][0])]
                self._places[item] = near._replace(column=near.column + 1)
            place = self._places[item]
            places[item] = place._replace(column=place.column + float(by[0]), row=place.row + float(by[1]))
        self._settle(places)
        self._face_the_flow(*(item.name for item in places if not item.output))
        self._by_hand = True

    def flip(self, items: list[Json]) -> None:
        for item in (item for item in as_items(items) if not item.output):
            self._places[item] = self._places[item]._replace(facing=_TURNED[self._places[item].facing])
        self._by_hand = True

    def tidy(self) -> None:
        _unpin(self._level)
        self._by_hand, self._tidied = False, True

    def title(self, text: str) -> None:
        require(text.strip(), "The title is empty. Give some text.")
        self._level.name = text.strip()

    def feed(self, name: str, feed: Json) -> None:
        require_choice("The input", name, self._state.diagram.inputs)
        require_choice("The feed", feed["kind"], ("formula", "model", "record"))
        self._feeds[name] = {key: str(text) for key, text in (self._feeds.get(name, {}) | feed).items()}

    def setting(self, key: str, text: str) -> None:
        require_choice("The setting", key, SETTINGS)
        self._settings[key] = text.strip()


def _unpin(level: Diagram) -> None:
    for name in level.nodes:
        level.pin(name, None)
    level.output_positions = {}
