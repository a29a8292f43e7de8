"""Opens every subsystem, evaluates every formula and feeds the inputs, so that only blocks and wires remain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from estiblocks.blocks.core.block import Block, resolved
from estiblocks.blocks.core.keys import BlockPath, Port
from estiblocks.blocks.errors import LoopError, WiringError, suggest
from estiblocks.blocks.library.sources import Constant, Record
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.analysis.companions import companion_source
from estiblocks.graphs.analysis.overrides import Scope, apply_overrides, excursion_span
from estiblocks.graphs.model.diagram import Diagram, Excursion, Node, loose_input, naming_block, title
from estiblocks.graphs.model.names import dotted, quoted

# An output as the user wired it, which may be a subsystem's port: a path and the port's name.
_End = tuple[BlockPath, str]


@dataclass
class Part:
    """A block with its parameters as numbers, and the source of each input port."""

    block: Block
    origin: str
    sources: list[Port] = field(default_factory=list)


@dataclass(frozen=True)
class FlatExcursion:
    """The blocks of an excursion. `kind` is "lag" or "horizon", and `span` its length."""

    paths: tuple[BlockPath, ...]
    kind: str
    span: float


@dataclass
class Flat:
    """A flattened diagram: one level of blocks, each under its path."""

    name: str
    # The diagram that was flattened, with the run's overrides applied.
    scope: Scope
    parts: dict[BlockPath, Part] = field(default_factory=dict)
    outputs: dict[str, Port] = field(default_factory=dict)
    # Every signal that can be probed: by a node's path, or by that path and a port's name.
    signals: dict[BlockPath, Port] = field(default_factory=dict)
    excursions: list[FlatExcursion] = field(default_factory=list)
    # The keys of `signals` that the wiring took to be scalars.
    scalars: list[BlockPath] = field(default_factory=list)

    def title(self, path: BlockPath) -> str:
        return title(path, self.parts[path].block, self.parts[path].origin)

    def record_times(self) -> dict[BlockPath, Array]:
        return {path: part.block.times for path, part in self.parts.items() if isinstance(part.block, Record)}


def flatten(diagram: Diagram, inputs: Mapping[str, Block], overrides: Mapping[str, Any]) -> Flat:
    """`inputs` has a source block for each input port. `overrides` are a run's `parameters`."""
    for name in inputs:
        if name not in diagram.inputs:
            raise WiringError(f"{diagram.name!r} has no input {name!r}. {suggest(name, diagram.inputs)}")
    for name in diagram.inputs:
        if name not in inputs:
            raise WiringError(
                f"Input {name!r} of {diagram.name!r} is not fed. "
                f"Give inputs={{{name!r}: …}}, or on the command line --input {name}=FILE."
            )
    return _Flattener(apply_overrides(diagram, overrides), inputs).finish()


def with_new_inputs(diagram: Diagram, flat: Flat, inputs: Mapping[str, Block]) -> Flat | None:
    """`flat` with other source blocks at its inputs, or None if the diagram must be flattened again for them."""
    if set(inputs) != set(diagram.inputs):
        return None
    parts = dict(flat.parts)
    for name, given in inputs.items():
        with naming_block((name,), given, ""):
            block = resolved(given, flat.scope.values)
        old = parts.get((name,))
        if (
            old is None
            or block.input_ports
            or block._parts() is not None
            or block.outputs != old.block.outputs
        ):
            return None
        parts[name,] = Part(block, "")
    return replace(flat, parts=parts)


class _Flattener:
    def __init__(self, scope: Scope, inputs: Mapping[str, Block]) -> None:
        self._top, self._inputs = scope.diagram, inputs
        self._flat = Flat(scope.diagram.name, scope)
        self._feeds: dict[BlockPath, dict[str, _End]] = {}
        # Where each port of a subsystem, which is only a wire, leads to.
        self._through: dict[_End, _End] = {}
        self._ends: dict[BlockPath, _End] = {}
        self._open(scope)

    def finish(self) -> Flat:
        flat = self._flat
        blocks = {path: part.block for path, part in flat.parts.items()}
        feeds = {
            path: {port: self._port(end) for port, end in ends.items()} for path, ends in self._feeds.items()
        }
        for path, wired in feeds.items():
            flat.parts[path].sources = [
                wired.get(port) or self._companion(blocks, feeds, path, port)
                for port in blocks[path].input_ports
            ]
        flat.outputs = {name: self._port(((node,), port)) for name, (node, port) in self._top.outputs.items()}
        flat.signals = {path: self._port(end) for path, end in self._ends.items()}
        return flat

    def _companion(
        self,
        blocks: dict[BlockPath, Block],
        feeds: dict[BlockPath, dict[str, Port]],
        path: BlockPath,
        port: str,
    ) -> Port:
        part = self._flat.parts[path]
        with naming_block(path, part.block, part.origin):
            if source := companion_source(blocks, feeds, path, port):
                return source
        default = Constant(part.block._companions()[port].default)
        self._flat.parts[*path, port] = Part(resolved(default, {}), part.origin)
        return (*path, port), 0

    def _open(self, scope: Scope) -> None:
        diagram, prefix, named = scope.diagram, scope.path, scope.values
        for name, node in diagram.nodes.items():
            path, content = (*prefix, name), scope.contents[name]
            feeds = {name: ((*prefix, source), port) for name, (source, port) in _sources(node, path).items()}
            if isinstance(content, Scope):
                inner = content.diagram
                self._through.update({((*path, n), "y"): end for n, end in feeds.items()})
                self._through.update({(path, n): ((*path, s), p) for n, (s, p) in inner.outputs.items()})
                self._open(content)
            elif isinstance(content, Block):
                self._place(content, path, feeds, named, node.origin)
            elif not prefix:
                self._place(self._inputs[name], path, {}, named, "")
                if (first := self._inputs[name].outputs[0]) != "y":
                    self._through[path, "y"] = path, first
            self._flat.scalars += [(*path, port) for port in sorted(node.taken_for_scalars)]
            for port in reversed(node.output_ports):
                self._ends[(*path, port)] = self._ends[path] = path, port
        for excursion in diagram.excursions:
            self._mark(excursion, prefix, named)

    def _place(
        self, block: Block, path: BlockPath, feeds: dict[str, _End], named: dict[str, Any], origin: str
    ) -> None:
        with naming_block(path, block, origin):
            block = resolved(block, named)
            ports = [port for port in block.input_ports if port in feeds or port not in block._companions()]
            if len(ports) != len(feeds):
                raise WiringError(f"it has the inputs {ports} but {len(feeds)} wire(s).")
        # An override may have renamed the ports, so the wires go by their order.
        feeds = dict(zip(ports, feeds.values(), strict=True))
        inside = block._parts()
        if inside is None:
            self._flat.parts[path], self._feeds[path] = Part(block, origin), feeds
            return
        ends = dict(feeds)
        ends.update({name: ((*path, name), "y") for name in inside})
        for name, (part, sources) in inside.items():
            self._place(
                part, (*path, name), {str(k): ends[each] for k, each in enumerate(sources)}, named, origin
            )
        self._through[path, "y"] = ends[next(reversed(inside))]

    def _mark(self, excursion: Excursion, prefix: BlockPath, named: dict[str, Any]) -> None:
        kind, span = excursion_span(excursion, named)
        if math.isfinite(span):
            members = {(*prefix, name) for name in excursion.nodes}
            paths = tuple(path for path in self._flat.parts if path[: len(prefix) + 1] in members)
            self._flat.excursions.append(FlatExcursion(paths, kind, span))

    def _port(self, end: _End) -> Port:
        passed: dict[_End, None] = {}
        while end in self._through:
            if end in passed:
                cycle = [path for path, _ in passed]
                raise LoopError(f"The wire through {quoted(cycle)} feeds itself. Give it a source.", cycle)
            passed[end] = None
            end = self._through[end]
        path, name = end
        part = self._flat.parts.get(path)
        if part is None or name not in part.block.outputs:
            raise WiringError(f"{dotted(path)!r} has no output {name!r}. Declare it before wiring from it.")
        return path, part.block.outputs.index(name)


def _sources(node: Node, path: BlockPath) -> dict[str, tuple[str, str]]:
    ports = node.wired_ports
    for port in ports:
        if port not in node.sources:
            raise loose_input(path, node, port)
    return {port: node.sources[port] for port in ports}
