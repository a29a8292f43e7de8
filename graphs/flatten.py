"""Opens every subsystem, computes named parameters and feeds the inputs, leaving blocks and wires alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from estiblocks.blocks.block import Block, resolved
from estiblocks.blocks.errors import LimitError, LoopError, ParameterError, WiringError, suggest
from estiblocks.blocks.formula import Formula, as_formula
from estiblocks.blocks.limits import MAX_BLOCKS, MAX_NESTING
from estiblocks.blocks.parameters import numbers
from estiblocks.blocks.tracing import Path
from estiblocks.graphs.diagram import Diagram, Excursion, Input, Node, blaming, title
from estiblocks.graphs.names import Port, dotted, quoted
from estiblocks.graphs.overrides import Overrides

# An output before wires through subsystems' ports are followed: a path and a port's name.
_End = tuple[Path, str]


@dataclass
class Part:
    """A block with its parameters as numbers, and the source of each input port."""

    block: Block
    origin: str
    sources: list[Port] = field(default_factory=list)


@dataclass(frozen=True)
class Region:
    """The blocks of an excursion."""

    paths: tuple[Path, ...]
    kind: str
    span: float


@dataclass
class Flat:
    name: str
    parts: dict[Path, Part] = field(default_factory=dict)
    outputs: dict[str, Port] = field(default_factory=dict)
    # Every signal that can be probed: by a node's path, or by that path and a port's name.
    signals: dict[Path, Port] = field(default_factory=dict)
    regions: list[Region] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)

    def title(self, path: Path) -> str:
        return title(path, self.parts[path].block, self.parts[path].origin)


def flatten(diagram: Diagram, inputs: Mapping[str, Block], settings: Mapping[str, Any]) -> Flat:
    """`settings` replace named parameters ("alpha", "sub.alpha") or blocks' own ("x.initial")."""
    for name in inputs:
        if name not in diagram.inputs:
            raise WiringError(f"{diagram.name!r} has no input {name!r}. {suggest(name, diagram.inputs)}")
    for name in diagram.inputs:
        if name not in inputs:
            raise WiringError(
                f"Input {name!r} of {diagram.name!r} is not fed. "
                f"Give inputs={{{name!r}: …}}, or on the command line --input {name}=FILE."
            )
    check_extent(diagram)
    return _Flattener(diagram, inputs, settings).finish()


def fed_again(diagram: Diagram, flat: Flat, inputs: Mapping[str, Block]) -> Flat | None:
    """The diagram's `flat` form with other inputs. None if that takes flattening anew."""
    if set(inputs) != set(diagram.inputs):
        return None
    parts = dict(flat.parts)
    for name, given in inputs.items():
        with blaming((name,), given, ""):
            block = resolved(given, flat.parameters)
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


def parameter_values(declared: Mapping[str, Any], outer: Mapping[str, Any]) -> dict[str, Any]:
    """Every named parameter in scope. A formula that uses its own name means the enclosing diagram's."""
    given = {name: as_formula(value) or numbers(name, value) for name, value in declared.items()}
    needs = {
        name: [n for n in value.names if n in given and n != name] if isinstance(value, Formula) else []
        for name, value in given.items()
    }
    values = dict(outer)
    try:
        for name in TopologicalSorter(needs).static_order():
            value = given[name]
            values[name] = _computed(
                f"Parameter {name!r}", value, {**dict.fromkeys(given.keys() - {name}), **values}
            )
    except CycleError as error:
        cycle = " → ".join(error.args[1])
        raise ParameterError(f"Parameters {cycle} define each other. Give one of them a number.") from None
    return values


def _computed(what: str, value: Any, named: dict[str, Any]) -> Any:
    try:
        formula = as_formula(value)
        return numbers("it", value if formula is None else formula.evaluate(named))
    except ParameterError as error:
        raise ParameterError(f"{what}: {error}") from None


def excursion_span(excursion: Excursion, named: dict[str, Any]) -> tuple[str, float]:
    """("lag" or "horizon", its length). An infinite lag is a plain reverse pass."""
    kind = "lag" if excursion.horizon is None else "horizon"
    span = _computed(f"The {kind} of {list(excursion.nodes)}", getattr(excursion, kind), named)
    if np.ndim(span) or not span >= 0 or (kind == "horizon" and math.isinf(span)):
        raise ParameterError(
            f"The {kind} of {list(excursion.nodes)} is {span}. Give one number, zero or more."
        )
    return kind, span


class _Flattener:
    def __init__(self, diagram: Diagram, inputs: Mapping[str, Block], settings: Mapping[str, Any]) -> None:
        self._top, self._inputs, self._overrides = diagram, inputs, Overrides(settings)
        self._flat = Flat(diagram.name)
        self._feeds: dict[Path, list[_End]] = {}
        self._through: dict[_End, _End] = {}
        self._ends: dict[Path, _End] = {}
        self._flat.parameters = self._open(diagram, (), {})

    def finish(self) -> Flat:
        self._overrides.refuse_unused(self._top)
        flat = self._flat
        for path, ends in self._feeds.items():
            flat.parts[path].sources = [self._port(end) for end in ends]
        flat.outputs = {name: self._port(((node,), port)) for name, (node, port) in self._top.outputs.items()}
        flat.signals = {path: self._port(end) for path, end in self._ends.items()}
        return flat

    def _open(self, diagram: Diagram, prefix: Path, outer: dict[str, Any]) -> dict[str, Any]:
        named = parameter_values(self._overrides.parameters(prefix, diagram), outer)
        for name, node in diagram.nodes.items():
            path = (*prefix, name)
            feeds = [((*prefix, source), port) for source, port in _sources(node, path)]
            if isinstance(node.content, Diagram):
                inner = node.content
                self._through.update(
                    {((*path, n), "y"): end for n, end in zip(inner.inputs, feeds, strict=True)}
                )
                self._through.update({(path, n): ((*path, s), p) for n, (s, p) in inner.outputs.items()})
                self._open(inner, path, named)
            elif not isinstance(node.content, Input):
                self._place(self._overrides.block(path, node.content), path, feeds, named, node.origin)
            elif not prefix:
                self._place(self._inputs[name], path, [], named, "")
                if (first := self._inputs[name].outputs[0]) != "y":
                    self._through[path, "y"] = path, first
            for port in reversed(node.output_ports):
                self._ends[(*path, port)] = self._ends[path] = path, port
        for excursion in diagram.excursions:
            self._mark(excursion, prefix, named)
        return named

    def _place(self, block: Block, path: Path, feeds: list[_End], named: dict[str, Any], origin: str) -> None:
        with blaming(path, block, origin):
            block = resolved(block, named)
            if len(block.input_ports) != len(feeds):
                raise WiringError(f"it has the inputs {list(block.input_ports)} but {len(feeds)} wire(s).")
        inside = block._parts()
        if inside is None:
            self._flat.parts[path], self._feeds[path] = Part(block, origin), feeds
            return
        ends = dict(zip(block.input_ports, feeds, strict=True))
        ends.update({name: ((*path, name), "y") for name in inside})
        for name, (part, sources) in inside.items():
            self._place(part, (*path, name), [ends[source] for source in sources], named, origin)
        self._through[path, "y"] = ends[next(reversed(inside))]

    def _mark(self, excursion: Excursion, prefix: Path, named: dict[str, Any]) -> None:
        kind, span = excursion_span(excursion, named)
        if math.isfinite(span):
            members = {(*prefix, name) for name in excursion.nodes}
            paths = tuple(path for path in self._flat.parts if path[: len(prefix) + 1] in members)
            self._flat.regions.append(Region(paths, kind, span))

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


def _sources(node: Node, path: Path) -> list[tuple[str, str]]:
    ports = node.input_ports
    for port in ports:
        if port not in node.sources:
            raise WiringError(
                f"{title(path, node.content, node.origin)}: input {port!r} is not connected. "
                "Connect a signal to it, or a Constant if it should be fixed."
            )
    return [node.sources[port] for port in ports]
