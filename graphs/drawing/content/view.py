"""What a picture shows of a diagram, before anything has a place: parts, signals and groups."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import EstiblocksError, LimitError
from estiblocks.blocks.library.memory import UnitDelay
from estiblocks.blocks.registry import BLOCK_TYPES
from estiblocks.graphs.analysis.overrides import parameter_values
from estiblocks.graphs.drawing.content.labels import legend_entry, lines, one_line, symbol
from estiblocks.graphs.drawing.content.regions import Regions
from estiblocks.graphs.drawing.content.symbols import Look, look_of
from estiblocks.graphs.model.diagram import Diagram, Input, Node
from estiblocks.graphs.model.extent import check_extent
from estiblocks.graphs.model.names import is_short_symbol
from estiblocks.graphs.notation.symbols import Symbols, as_label, of_label, wire_label

MAX_DRAWN_BLOCKS = 1_000
MAX_DRAWN_WIRES = 5_000
_End = tuple[BlockPath, str]


@dataclass
class Part:
    """Anything that is drawn as one symbol: a block, a closed subsystem, an input, an output or a loose end."""

    path: BlockPath
    kind: str
    look: Look
    caption: str = ""
    sampled: bool = False
    position: tuple[float, float] | None = None
    type: str = ""
    order: int | None = None
    highlighted: bool = False
    # A remark that goes with the caption.
    note: str = ""
    # Whether an operator made it and nothing was said of it since, so that it may be merged into a neighbour.
    anonymous: bool = False
    # For a further cell of a long adder, the part that it continues.
    continues: int | None = None
    # The way in which it points, if it is pinned.
    facing: str | None = None


@dataclass
class Net:
    """A signal. `label` goes on its wire, and `mark` by its port, inside the box."""

    source: int
    port: str
    label: str = ""
    mark: str = ""
    vector: bool = False


@dataclass(eq=False)
class Link:
    """One branch of a net, to the input `port` of the part `target`. Nets and parts are referred to by index.

    `clock` says that the target takes only the times of the signal's samples, not their values.
    """

    net: int
    source: int
    target: int
    port: str
    mark: str = ""
    highlighted: bool = False
    clock: bool = False


@dataclass(eq=False)
class Group:
    """A framed or shaded region. `members` are all the parts inside, those of its children too."""

    kind: str
    title: str
    members: list[int] = field(default_factory=list)
    children: list[Group] = field(default_factory=list)

    @property
    def level(self) -> int:
        return max((child.level + 1 for child in self.children), default=0)

    def own_members(self) -> list[int]:
        """The parts that are in none of its children."""
        nested = {k for child in self.children for k in child.members}
        return [k for k in self.members if k not in nested]

    def descendants(self) -> list[Group]:
        return [each for child in self.children for each in (child, *child.descendants())]


class View:
    """The parts, nets and groups of a diagram, with subsystems opened to `depth` levels."""

    def __init__(
        self, diagram: Diagram, depth: float, names: bool = True, symbols: Symbols | None = None
    ) -> None:
        check_extent(diagram)
        self.title = str(diagram.name)
        self.parts: list[Part] = []
        self.nets: list[Net] = []
        self.links: list[Link] = []
        self.root = Group("", "")
        self._depth, self._names, self._regions = depth, names, Regions()
        self._nodes: dict[BlockPath, tuple[int, Node]] = {}
        self._through: dict[_End, _End | None] = {}
        self._signals: dict[_End, str] = {}
        self._net_at: dict[_End, int] = {}
        # The texts on wires that are symbols, and what each block's formula can call its inputs.
        self._symbolic: set[str] = set()
        self._carried: dict[int, dict[str, str]] = {}
        self._opened_in: set[BlockPath] = set()
        self._check_size(diagram)
        self._symbols = symbols or Symbols(diagram)
        self._open(diagram, (), {}, [self.root])
        self._wire(diagram)
        self._drop_empty_groups()
        for part in self.parts:
            if part.kind == "output":
                part.position = diagram.output_positions.get(part.path[0])
            elif part.kind != "loose":
                part.facing = self._nodes[part.path][1].facing
        # A position hint gives a block one cell, so hints cannot be used on a level where a subsystem is opened.
        for part in self.parts:
            if part.path[:-1] in self._opened_in:
                part.position = part.facing = None
        self.legend = [
            entry
            for each in self._symbols.legend
            if any(path in self._nodes for path in each.paths) and (entry := legend_entry(each))
        ]

    @property
    def is_pinned(self) -> bool:
        """Whether the user has fixed the place of every block and input."""
        pins = [part.facing for part in self.parts if part.kind not in ("output", "loose")]
        return bool(pins) and all(pins) and not self._opened_in

    def node(self, part: int) -> Node | None:
        return (
            self._nodes[self.parts[part].path][1] if self.parts[part].kind in ("block", "subsystem") else None
        )

    def homes(self, part: int) -> list[Group]:
        """The groups that a part is in, from the outermost."""
        return [group for group in self._groups() if part in group.members]

    def innermost_homes(self) -> dict[int, Group]:
        return {k: group for group in self._groups() for k in group.members}

    def remove(self, parts: set[int]) -> None:
        """Take out these parts, the links into them, and the nets that then lead nowhere."""
        self.links = [link for link in self.links if link.target not in parts]
        new_part = {old: new for new, old in enumerate(k for k in range(len(self.parts)) if k not in parts)}
        new_net = {old: new for new, old in enumerate(sorted({link.net for link in self.links}))}
        self.parts, self.nets = [self.parts[k] for k in new_part], [self.nets[n] for n in new_net]
        for net in self.nets:
            net.source = new_part[net.source]
        for link in self.links:
            link.net, link.source, link.target = (
                new_net[link.net],
                new_part[link.source],
                new_part[link.target],
            )
        for group in self._groups():
            group.members = [new_part[k] for k in group.members if k in new_part]
        self._drop_empty_groups()

    def _groups(self) -> list[Group]:
        """Every group, each before those that it holds."""
        return [self.root, *self.root.descendants()]

    def _drop_empty_groups(self) -> None:
        for group in self._groups():
            group.children = [child for child in group.children if child.members]

    def _check_size(self, diagram: Diagram) -> None:
        blocks, wires, waiting = 0, len(diagram.outputs), [(diagram, 0)]
        while waiting:
            each, level = waiting.pop()
            for node in each.nodes.values():
                if isinstance(node.content, Diagram) and level < self._depth:
                    waiting.append((node.content, level + 1))
                elif isinstance(node.content, Input):
                    wires += not level
                else:
                    blocks, wires = blocks + 1, wires + len(node.wired_ports)
        for count, most, what in ((blocks, MAX_DRAWN_BLOCKS, "blocks"), (wires, MAX_DRAWN_WIRES, "wires")):
            if count > most:
                raise LimitError(
                    f"The picture of {diagram.name!r} would have {count:,} {what}; the limit is {most:,}. "
                    "Group blocks in subsystems and draw those closed, or open fewer levels."
                )

    def _add(self, part: Part, groups: list[Group]) -> int:
        for group in groups:
            group.members.append(len(self.parts))
        self.parts.append(part)
        return len(self.parts) - 1

    def _open(self, diagram: Diagram, prefix: BlockPath, named: dict[str, Any], around: list[Group]) -> None:
        with suppress(EstiblocksError):
            named = parameter_values(diagram.parameters, named)
        homes = dict.fromkeys(diagram.nodes, around)
        for shade in self._regions.of(diagram, named, any(g.kind in ("reverse", "lag") for g in around)):
            outer = homes[min(shade.names)]
            outer[-1].children.append(Group(shade.kind, shade.title))
            homes.update({name: [*outer, outer[-1].children[-1]] for name in shade.names})
        for name, node in diagram.nodes.items():
            path, inner = (*prefix, name), node.content
            if isinstance(inner, Input):
                if not prefix:
                    look = Look("text", lines(self._as_label(wire_label(name, node))))
                    self._nodes[path] = (
                        self._add(Part(path, "input", look, position=node.position), around),
                        node,
                    )
                continue
            caption = self._name(path, node)
            if isinstance(inner, Diagram) and len(prefix) < self._depth:
                self._opened_in.add(prefix)
                for port in inner.inputs:
                    self._through[(*path, port), "y"] = _end(prefix, node.sources.get(port))
                self._through.update({(path, port): _end(path, end) for port, end in inner.outputs.items()})
                titles = [caption, inner.name] if inner.name != "diagram" else [name * (name[0] != "_")]
                frame = Group("subsystem", one_line(": ".join(filter(None, titles))))
                homes[name][-1].children.append(frame)
                self._open(inner, path, named, [*homes[name], frame])
                continue
            kind = "subsystem" if isinstance(inner, Diagram) else "block"
            if isinstance(inner, Diagram) and node.label is None:
                caption = one_line(inner.name) * (inner.name != "diagram")
            # z⁻¹ says by itself that it is sampled.
            sampled = self._regions.sampled(inner) and (
                type(inner) is not UnitDelay or node.label is not None
            )
            type_ = type(inner).__name__
            # Parts are simplified and laid out by their type, so a user's class must not pass for the library's.
            type_ += " (own)" * (BLOCK_TYPES.get(type_, type(inner)) is not type(inner))
            part = Part(path, kind, Look("rectangle", ()), caption, sampled, node.position, type_)
            part.anonymous = name.startswith("_") and not (node.label or node.signal or node.position)
            self._nodes[path] = self._add(part, homes[name]), node

    def _as_label(self, text: str) -> str:
        if of_label(text):
            self._symbolic.add(one_line(as_label(text)))
        return as_label(text)

    def _name(self, path: BlockPath, node: Node) -> str:
        """Decide whether the node's name goes on its wire or under it. Returns the caption for the second case."""
        name, end = path[-1], (path, next(iter(node.output_ports), ""))
        label = wire_label(name, node)
        if node.signal is not None or (label and self._names and node.output_ports):
            self._signals[end] = one_line(self._as_label(label))
            is_told = node.signal is None or is_short_symbol(name) or not isinstance(node.content, Diagram)
            if is_told and node.variable is None:
                return ""
        kind = node.content.name if isinstance(node.content, Diagram) else type(node.content).__name__
        # A name such as gain or delay2 says no more than the symbol does.
        words = re.findall("[A-Z]?[^A-Z ]+", kind)
        idle = name.startswith("_") or name.rstrip("0123456789_ ").lower() in map(str.lower, (kind, *words))
        if idle or not self._names or node.label is not None:
            return ""
        return symbol(name) if not isinstance(node.content, Diagram) else one_line(name)

    def _origin(self, end: _End | None) -> _End | None:
        """Follows a wire through the ports of opened subsystems."""
        passed = set()
        while end in self._through and end not in passed:
            passed.add(end)
            end = self._through[end]
        return end if end is not None and end[0] in self._nodes else None

    def _link(self, end: _End | None, target: int, port: str) -> Link:
        origin = self._origin(end)
        if origin is None:
            free_end = Part((*self.parts[target].path, port), "loose", Look("text", ("?",)))
            self.nets.append(Net(self._add(free_end, self.homes(target)), ""))
        elif origin not in self._net_at:
            self._net_at[origin] = len(self.nets)
            self.nets.append(Net(self._nodes[origin[0]][0], origin[1]))
        net = len(self.nets) - 1 if origin is None else self._net_at[origin]
        self.links.append(Link(net, self.nets[net].source, target, port))
        return self.links[-1]

    def _wire(self, diagram: Diagram) -> None:
        for path, (k, node) in self._nodes.items():
            for port in node.wired_ports:
                self._link(_end(path[:-1], node.sources.get(port)), k, port)
        shown: dict[int, tuple[str, ...]] = {}
        for name, source in diagram.outputs.items():
            look = Look("text", lines(as_label(diagram.output_labels.get(name, name))))
            link = self._link(_end((), source), self._add(Part((name,), "output", look), [self.root]), "")
            shown[link.net] = look.lines
            if name in diagram.output_labels and diagram.nodes[source[0]].signal is None:
                self._signals.pop(((source[0],), source[1]), None)
        for end, label in reversed(self._signals.items()):
            origin = self._origin(end)
            if origin in self._net_at and self.parts[self._nodes[origin[0]][0]].kind != "input":
                self.nets[self._net_at[origin]].label = label
        self._choose_looks()
        uses = Counter(link.net for link in self.links)
        outlets = Counter(net.source for net in self.nets)
        for (path, port), k in self._net_at.items():
            net, node = self.nets[k], self._nodes[path][1]
            first = port == next(iter(node.output_ports), "")
            plain = first and (outlets[net.source] == 1 or port == "y")
            told = net.label or (k in shown and uses[k] == 1)
            has_equations = (
                isinstance(node.content, Diagram)
                or node.label is not None
                or self.parts[net.source].look.names_its_wires
            )
            if not plain and not (told and has_equations):
                net.mark = _port_name(port)
        for link in self.links:
            link.mark = self._mark(link)
        for k, text in shown.items():
            if text == (self.nets[k].label,):
                self.nets[k].label = ""
        self._mark_all_or_none()

    def _mark_all_or_none(self) -> None:
        """A subsystem's inputs are all marked, unless the wires' own names tell every one of them."""
        inlets: dict[int, list[Link]] = defaultdict(list)
        for link in self.links:
            part = self.parts[link.target]
            if part.kind == "subsystem" and self._nodes[part.path][1].label is None:
                inlets[link.target].append(link)
        for links in inlets.values():
            if len(links) > 1 and any(
                link.mark or not (self.nets[link.net].label or self.parts[link.source].look.shape == "text")
                for link in links
            ):
                for link in links:
                    link.mark = _port_name(link.port)

    def _choose_looks(self) -> None:
        """Give each block its look, once it is known which symbols its wires carry."""
        carried = self._carried = {k: {} for k, _ in self._nodes.values()}
        for link in self.links:
            source = self.parts[link.source]
            texts = source.look.lines if source.kind == "input" else (self.nets[link.net].label,)
            if link.target in carried and len(texts) == 1 and texts[0] in self._symbolic:
                carried[link.target][link.port] = texts[0]
        for k in carried:
            if self.parts[k].kind != "input":
                self.choose_look(k)

    def choose_look(self, k: int, row: bool = False) -> None:
        """Give one block its look. `row` says that its left factor has turned out to be a vector."""
        part, symbols = self.parts[k], self._symbols
        path, node = part.path, self._nodes[part.path][1]
        letter = symbols.coefficient(path, "gain") or symbols.coefficient(path, "value")
        name = path[-1] if self._names else "_"
        part.look = look_of(name, node, self._carried[k], letter, symbols.renamed(path[:-1]), row)
        said = " ".join(part.look.lines).lower()
        if said in (part.caption.lower(), rf"\mathrm{{{part.caption.lower()}}}"):
            part.caption = ""

    def _mark(self, link: Link) -> str:
        """The text at the port where a link ends. It is left out if the port is obvious, or a label explains it."""
        part = self.parts[link.target]
        if part.kind == "output":
            return ""
        node = self._nodes[part.path][1]
        if part.look.shape in ("circle", "rounded"):
            return part.look.marks[link.port]
        named = self.nets[link.net].label or self.parts[link.source].look.shape == "text"
        wired = link.port in getattr(node.content, "wired", ())
        alone = not wired and (len(node.wired_ports) == 1 or link.port == "u")
        namesake = part.kind == "subsystem" and self.parts[link.source].path[-1] == link.port
        if alone or (named and (node.label is not None or namesake)):
            return ""
        mark = part.look.marks.get(link.port, _port_name(link.port))
        return "" if mark == self.nets[link.net].label or (mark,) == part.look.lines else mark


def _port_name(port: str) -> str:
    return symbol(port) if is_short_symbol(port) else one_line(port.replace("_", " "))


def _end(prefix: BlockPath, source: tuple[str, str] | None) -> _End | None:
    return None if source is None else ((*prefix, source[0]), source[1])
