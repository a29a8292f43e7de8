"""The order in which signals are computed at an instant, and the loops that allow none."""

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


def execution_order(flat: Flat, equations: dict[BlockPath, Equations]) -> list[Port]:
    """Every output after those that feed through to it, port by port.

    The order also serves at the start, when a state may take its first value from an input.
    """
    graph = nx.DiGraph()
    at_start: list[tuple[Port, Port]] = []
    for path, part in flat.parts.items():
        found = equations[path]
        # A triggered block's output changes in the very instant in which its trigger does.
        trigger = [found.guard] if found.guard is not None and isinstance(part.block, Sampled) else []
        starters = ports_read(found.starts)
        for k, output in enumerate(found.outputs):
            graph.add_node((path, k))
            graph.add_edges_from((port, (path, k)) for port in ports_read([output, *trigger]))
            at_start.extend((port, (path, k)) for port in starters)
    if at_start:
        _sorted(graph, _ALGEBRAIC)
        graph.add_edges_from(at_start)
    return _sorted(graph, _INITIAL if at_start else _ALGEBRAIC)


_ALGEBRAIC = (
    "Algebraic loop: {}. Each of these needs its input to give its output. "
    "Put an Integrator, a UnitDelay or a Delay in the loop, or solve the loop's equation in one block."
)
_INITIAL = "The initial values of {} depend on each other. Give one of them a number."


def _sorted(graph: nx.DiGraph, complaint: str) -> list[Port]:
    try:
        return list(nx.topological_sort(graph))
    except nx.NetworkXUnfeasible:
        cycle = [port[0] for port, _ in nx.find_cycle(graph)]
        raise LoopError(complaint.format(quoted([*cycle, cycle[0]], " → ")), cycle) from None
