"""What a picture shows of a diagram, before anything has a place: parts, signals and groups."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import EstiblocksError, LimitError
from estiblocks.graphs.analysis.overrides import parameter_values
from estiblocks.graphs.drawing.content.labels import lines, one_line, symbol
from estiblocks.graphs.drawing.content.regions import Regions
from estiblocks.graphs.drawing.content.symbols import Look, look_of
from estiblocks.graphs.model.diagram import Diagram, Input, Node
from estiblocks.graphs.model.extent import check_extent
from estiblocks.graphs.model.names import Math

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


@dataclass
class Net:
    """A signal. `label` goes on its wire, and `mark` by its port, inside the box."""

    source: int
    port: str
    label: str = ""
    mark: str = ""
    vector: bool = False


@dataclass
class Link:
    """One branch of a net, to the input `port` of the part `target`. Nets and parts are referred to by index."""

    net: int
    source: int
    target: int
    port: str
    mark: str = ""
    highlighted: bool = False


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

    def descendants(self) -> list[Group]:
        return [each for child in self.children for each in (child, *child.descendants())]


class View:
    """The parts, nets and groups of a diagram, with subsystems opened to `depth` levels."""

    def __init__(self, diagram: Diagram, depth: float, names: bool = True) -> None:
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
        self._opened_in: set[BlockPath] = set()
        self._check_size(diagram)
        self._open(diagram, (), {}, [self.root])
        self._wire(diagram)
        for group in (*reversed(self.root.descendants()), self.root):
            group.children = [child for child in group.children if child.members]
        # A position hint gives a block one cell, so hints cannot be used on a level where a subsystem is opened.
        for part in self.parts:
            if part.path[:-1] in self._opened_in:
                part.position = None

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
                    look = Look("text", lines(symbol(name) if node.label is None else node.label))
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
            kind, look = "subsystem" if isinstance(inner, Diagram) else "block", look_of(node)
            if isinstance(inner, Diagram) and inner.name == "diagram" and node.label is None:
                look.lines, caption = lines(name, 14), ""
            caption = "" if look.lines in ((caption,), (rf"\mathrm{{{caption}}}",)) else caption
            part = Part(
                path, kind, look, caption, self._regions.sampled(inner), node.position, type(inner).__name__
            )
            self._nodes[path] = self._add(part, homes[name]), node

    def _name(self, path: BlockPath, node: Node) -> str:
        """Decide whether the node's name goes on its wire or under it. Returns the caption for the second case."""
        name, end = path[-1], (path, next(iter(node.output_ports), ""))
        if node.signal is not None:
            self._signals[end] = one_line(node.signal)
        kind = node.content.name if isinstance(node.content, Diagram) else type(node.content).__name__
        idle = name.startswith("_") or name.lower() in (kind.lower(), *kind.lower().split())
        if idle or not self._names or node.label is not None or node.signal is not None:
            return ""
        if isinstance(symbol(name), Math) and type(node.content).__name__ != "Gain" and node.output_ports:
            self._signals[end] = symbol(name)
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
            homes = [group for group in (self.root, *self.root.descendants()) if target in group.members]
            free_end = Part((*self.parts[target].path, port), "loose", Look("text", ("?",)))
            self.nets.append(Net(self._add(free_end, homes), ""))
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
            look = Look("text", lines(diagram.output_labels.get(name, symbol(name))))
            link = self._link(_end((), source), self._add(Part((name,), "output", look), [self.root]), "")
            shown[link.net] = look.lines
            if name in diagram.output_labels and diagram.nodes[source[0]].signal is None:
                self._signals.pop(((source[0],), source[1]), None)
        for end, label in reversed(self._signals.items()):
            origin = self._origin(end)
            if origin in self._net_at and self.parts[self._nodes[origin[0]][0]].kind != "input":
                self.nets[self._net_at[origin]].label = label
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
                net.mark = symbol(port)
        for link in self.links:
            link.mark = self._mark(link)
        for k, text in shown.items():
            if text == (self.nets[k].label,):
                self.nets[k].label = ""

    def _mark(self, link: Link) -> str:
        """The text at the port where a link ends. It is left out if the port is obvious, or a label explains it."""
        part = self.parts[link.target]
        if part.kind == "output":
            return ""
        node = self._nodes[part.path][1]
        if part.look.shape in ("circle", "rounded"):
            return part.look.marks[link.port]
        named = self.nets[link.net].label or self.parts[link.source].kind == "input"
        wired = link.port in getattr(node.content, "wired", ())
        alone = not wired and (len(node.wired_ports) == 1 or link.port == "u")
        namesake = part.kind == "subsystem" and self.parts[link.source].path[-1] == link.port
        if alone or (named and (node.label is not None or namesake)):
            return ""
        mark = part.look.marks.get(link.port, symbol(link.port))
        return "" if mark == self.nets[link.net].label else mark


def _end(prefix: BlockPath, source: tuple[str, str] | None) -> _End | None:
    return None if source is None else ((*prefix, source[0]), source[1])
