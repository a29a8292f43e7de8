"""A flat copy of a diagram, to which an analysis adds blocks of its own for the runner to run."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import networkx as nx

from estiblocks.blocks.core.block import Block, Continuous, Sampled, with_values
from estiblocks.blocks.core.keys import BlockPath, FiresKey, NamedKey, ParameterKey, Port, SignalKey
from estiblocks.blocks.errors import EstiblocksError, ParameterError
from estiblocks.blocks.symbolic.expression import Expr, TimeKey, leaves
from estiblocks.graphs.analysis.flatten import Flat, flatten
from estiblocks.graphs.analysis.ordering import ports_read
from estiblocks.graphs.analysis.shapes import signal_leaf, wiring_graph
from estiblocks.graphs.model.diagram import Diagram, Excursion, Node, Source, require_diagram
from estiblocks.graphs.model.names import dotted, look_up
from estiblocks.runner.inputs import source_blocks

Name = str | Sequence[str]


class AnalysisError(EstiblocksError):
    """The diagram is outside what the exact analysis can answer."""


def refusal(flat: Flat, path: BlockPath, reason: str) -> AnalysisError:
    return AnalysisError(f"{flat.title(path)}: {reason}")


def needs_simulation(flat: Flat, path: BlockPath, reason: str) -> AnalysisError:
    return refusal(flat, path, f"{reason}. Measure the error by simulation instead.")


def copy_upstream(
    diagram: Diagram, names: Iterable[Name], inputs: Any, parameters: Any
) -> tuple[Diagram, list[Port]]:
    """The blocks that the named signals depend on, all at one level, and those signals' ports there."""
    require_diagram(diagram)
    flat = flatten(diagram, source_blocks(inputs), parameters or {})
    known: dict[BlockPath, Port] = {**flat.signals, **{(name,): port for name, port in flat.outputs.items()}}
    ports = []
    for name in names:
        if not isinstance(name, str | tuple):
            raise ParameterError(f"{name!r} does not name a signal. Give an output's or a block's name.")
        ports.append(look_up(name, known, "signal"))
    graph = wiring_graph(flat)
    needed = {path for port in ports for path in (port[0], *nx.ancestors(graph, port[0]))}
    copy, renamed = Diagram(flat.name), {}
    for path, part in flat.parts.items():
        if path in needed:
            renamed[path] = primed_name(copy, dotted(path))
            copy.nodes[renamed[path]] = Node(part.block, origin=part.origin)
    for path, name in renamed.items():
        wire(copy, name, [((renamed[feeder],), k) for feeder, k in flat.parts[path].sources])
    for excursion in flat.excursions:
        if members := tuple(renamed[path] for path in excursion.paths if path in needed):
            copy.excursions.append(Excursion(members, **{excursion.kind: excursion.span}))
    return copy, [((renamed[path],), k) for path, k in ports]


def primed_name(diagram: Diagram, name: str) -> str:
    """`name`, with as many primes as make it new. Messages can then still show it."""
    while name in diagram.nodes:
        name += "'"
    return name


def source(diagram: Diagram, port: Port) -> Source:
    """A port as a wire's source. To close a loop, it may be of a block that `write_block` has yet to add."""
    (name,), k = port
    return name, diagram.nodes[name].output_ports[k] if name in diagram.nodes else f"y{k}"


def wire(diagram: Diagram, name: str, ports: Iterable[Port]) -> None:
    node = diagram.nodes[name]
    node.sources = {each: source(diagram, port) for each, port in zip(node.input_ports, ports, strict=True)}


def join_excursion(diagram: Diagram, member: BlockPath, *names: str) -> None:
    """Put the named blocks in the excursion that `member` is in, if it is in one."""
    diagram.excursions = [
        dataclasses.replace(each, nodes=(*each.nodes, *names)) if member[0] in each.nodes else each
        for each in diagram.excursions
    ]


def place(diagram: Diagram, name: str, block: Block, *ports: Port) -> BlockPath:
    name = primed_name(diagram, name)
    diagram.nodes[name] = Node(block)
    wire(diagram, name, ports)
    return (name,)


class _Written(Block):
    """A block whose equations are expressions of the other blocks' signals, states and parameters."""

    input_count: int = 0
    output_count: int = 1

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(f"u{k}" for k in range(self.input_count))

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(f"y{k}" for k in range(self.output_count))


class Flowing(_Written, Continuous):
    pass


class Ticking(_Written, Sampled):
    pass


def write_block(
    diagram: Diagram,
    name: str,
    outputs: Sequence[Expr],
    kind: Block | None = None,
    follows: Iterable[Port] = (),
    **methods: Any,
) -> list[Expr]:
    """Add a block whose methods return the given expressions, and return its output signals.

    It gets an input for every signal that they use, and for those in `follows`, whose ticks it then inherits.
    """
    methods["output"] = tuple(outputs) if len(outputs) > 1 else outputs[0]
    used = [each for value in methods.values() for each in (value if isinstance(value, tuple) else [value])]
    ports = list(dict.fromkeys([*ports_read(used), *follows]))
    values: dict[str, Any] = {key: lambda *_, value=value: value for key, value in methods.items()}
    block = with_values(
        kind or _Written(), {"input_count": len(ports), "output_count": len(outputs), **values}
    )
    path = place(diagram, name, block, *ports)
    return [signal_leaf((path, k), each.shape) for k, each in enumerate(outputs)]


def write_outputs(diagram: Diagram, values: dict[str, Any], kind: Block | None = None) -> None:
    for name, signal in zip(
        values, write_block(diagram, "analysis", list(values.values()), kind), strict=True
    ):
        diagram.outputs[name] = source(diagram, signal.data.port)


def check_portable(flat: Flat, gains: Iterable[Expr]) -> None:
    """Refuse gains that read a block's inner state, since only signals can be taped for another pass."""
    for each in leaves(gains):
        if not isinstance(each.data, SignalKey | ParameterKey | NamedKey | TimeKey | FiresKey):
            reason = (
                "its gain depends on its inner state, which another pass needs. Build it from plainer blocks."
            )
            raise refusal(flat, each.data.path, reason)
