"""What a picture adds to the bare wiring: vector signals, clocks, the order of execution and a highlighted path."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Sampled
from estiblocks.blocks.core.keys import BlockPath, SignalKey
from estiblocks.blocks.core.tracing import Equations
from estiblocks.blocks.errors import EstiblocksError
from estiblocks.blocks.symbolic.expression import value_leaves
from estiblocks.graphs.analysis.analyse import Analysis, analyse
from estiblocks.graphs.analysis.flatten import Flat, flatten
from estiblocks.graphs.analysis.input_shapes import live_records, widened
from estiblocks.graphs.analysis.placeholder_inputs import with_placeholder_inputs
from estiblocks.graphs.analysis.shapes import trace_blocks, wiring_graph
from estiblocks.graphs.drawing.content.view import View
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import look_up
from estiblocks.graphs.notation.symbols import nodes_by_path


def add_analysis(view: View, diagram: Diagram, order: bool) -> None:
    """A diagram that cannot be traced is still drawn, with thin wires, unless its order is wanted."""
    try:
        flat, equations = with_placeholder_inputs(_traced, diagram, {}, {})
    except EstiblocksError:
        if order:
            raise
        return
    _mark_vectors(view, diagram, flat, equations)
    _mark_clocks(view, flat, equations)
    if order:
        _number(view, with_placeholder_inputs(analyse, diagram, {}, {}))


def _traced(flat: Flat) -> tuple[Flat, dict[BlockPath, Equations]]:
    return flat, trace_blocks(flat, wiring_graph(flat))


def _mark_vectors(view: View, diagram: Diagram, flat: Flat, equations: dict[BlockPath, Equations]) -> None:
    def shape(*path: str) -> tuple[int, ...]:
        port = flat.signals.get(path)
        return equations[port[0]].outputs[port[1]].shape if port else ()

    smallest = {name: shape(name) for name in diagram.inputs}
    with suppress(EstiblocksError):
        _, (flat, equations) = widened(
            smallest,
            [name for name, each in smallest.items() if not each],
            lambda shapes: _traced(flatten(diagram, live_records(shapes), {})),
            (flat, equations),
        )
    shapes = [shape(*view.parts[net.source].path, net.port) for net in view.nets]
    for net, each in zip(view.nets, shapes, strict=True):
        net.vector = bool(np.prod(each) > 1)
    for link in view.links:
        is_left = (view.parts[link.target].type, link.port) in (("MatrixProduct", "a"), ("Gain", "u"))
        if is_left and view.nets[link.net].vector and len(shapes[link.net]) == 1:
            view.choose_look(link.target, row=True)


def _mark_clocks(view: View, flat: Flat, equations: dict[BlockPath, Equations]) -> None:
    """Find the links into sampled blocks that use only when samples come, and whether they are missing."""
    inside: dict[BlockPath, list[BlockPath]] = defaultdict(list)
    for path in flat.parts:
        for depth in range(len(path)):
            inside[path[: depth + 1]].append(path)
    values_read = cache(lambda path: _values_read(equations[path]))
    for link in view.links:
        target, node = view.parts[link.target].path, view.node(link.target)
        port = flat.signals.get((*view.parts[link.source].path, view.nets[link.net].port))
        if (
            node is None
            or port is None
            or any(flat.signals.get((*target, n)) == port for n in node.output_ports)
        ):
            continue
        readers = [path for path in inside[target] if port in flat.parts[path].sources]
        link.clock = bool(readers) and all(
            isinstance(block := flat.parts[path].block, Sampled)
            and block.period is None
            and port[0] not in values_read(path)
            for path in readers
        )


def _values_read(found: Equations) -> set[BlockPath]:
    """The blocks whose outputs are read, other than to ask whether they are missing."""
    return {
        each.data.port[0] for each in value_leaves(found.everything()) if isinstance(each.data, SignalKey)
    }


def _number(view: View, analysis: Analysis) -> None:
    """Number the parts by pass, and then in the order of their first outputs."""
    ranks = {port: k for k, port in enumerate(analysis.order)}
    pass_numbers = {path: k for k, each in enumerate(analysis.passes) for path in each.paths}
    times: dict[int, tuple[int, int]] = {}
    for k, part in enumerate(view.parts):
        if part.kind in ("block", "subsystem") and (port := analysis.flat.signals.get(part.path)):
            times[k] = pass_numbers.get(port[0], 0), ranks[port]
    for number, k in enumerate(sorted(times, key=times.__getitem__), 1):
        view.parts[k].order = number


def highlight(view: View, diagram: Diagram, wanted: str | Iterable[str | Sequence[str]]) -> None:
    """Marks the blocks, and the wires from each to the next and from the last to the first."""
    known = {path: path for path, _ in nodes_by_path(diagram)}
    steps = []
    for name in [wanted] if isinstance(wanted, str) else wanted:
        path = look_up(_visible(name, known), known, "block")
        steps.append(
            {
                k
                for k, part in enumerate(view.parts)
                if part.kind not in ("output", "loose") and part.path[: len(path)] == path[: len(part.path)]
            }
        )
    steps = [step for k, step in enumerate(steps) if step and (not k or step != steps[k - 1])]
    pairs = list(zip(steps, steps[1:] + steps[:1], strict=True))
    for k in set().union(*steps):
        view.parts[k].highlighted = True
    for link in view.links:
        link.highlighted = any(link.source in a and link.target in b for a, b in pairs)


def _visible(name: Any, known: dict[BlockPath, BlockPath]) -> Any:
    """Cut off the end of a path that leads into a composite block such as a Spline, whose inside is never drawn."""
    if not isinstance(name, tuple | list):
        return str(name)
    path = tuple(map(str, name))
    depth = next((k for k in range(len(path), 0, -1) if path[:k] in known), 0)
    has_inside = any(other[:depth] == path[:depth] and len(other) > depth for other in known)
    return path if has_inside else path[:depth]
