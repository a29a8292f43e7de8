"""The order in which signals are computed at an instant."""

from collections.abc import Iterable

import networkx as nx

from estiblocks.blocks.core.block import Sampled
from estiblocks.blocks.core.keys import BlockPath, Port, SignalKey
from estiblocks.blocks.core.tracing import Equations
from estiblocks.blocks.errors import LoopError
from estiblocks.blocks.symbolic.expression import Expr, leaves
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.graphs.model.names import quoted


def ports_read(expressions: Iterable[Expr]) -> list[Port]:
    return [each.data.port for each in leaves(expressions, SignalKey)]


def feedthrough_graph(flat: Flat, equations: dict[BlockPath, Equations]) -> nx.DiGraph:
    """An edge from each output to those that need its value at the same instant."""
    graph = nx.DiGraph()
    for path, part in flat.parts.items():
        found = equations[path]
        # A triggered block's output changes in the very instant in which its trigger does.
        trigger = [found.guard] if found.guard is not None and isinstance(part.block, Sampled) else []
        for k, output in enumerate(found.outputs):
            graph.add_node((path, k))
            graph.add_edges_from((port, (path, k)) for port in ports_read([output, *trigger]))
    return graph


def execution_order(flat: Flat, equations: dict[BlockPath, Equations]) -> list[Port] | None:
    """Every output after those that feed through to it, or None if there is an algebraic loop.

    The order also serves at the start, when a state may take its first value from an input.
    """
    graph = feedthrough_graph(flat, equations)
    at_start = [
        (port, (path, k))
        for path, found in equations.items()
        for port in ports_read(found.starts)
        for k in range(len(found.outputs))
    ]
    if at_start and not nx.is_directed_acyclic_graph(graph):
        return None
    graph.add_edges_from(at_start)
    try:
        return list(nx.topological_sort(graph))
    except nx.NetworkXUnfeasible:
        if not at_start:
            return None
        cycle = [port[0] for port, _ in nx.find_cycle(graph)]
        route = quoted([*cycle, cycle[0]], " → ")
        raise LoopError(
            f"The initial values of {route} depend on each other. Give one of them a number.", cycle
        ) from None
