"""All that is known about a diagram before it runs: equations, order, clocks and passes."""

from collections.abc import Container, Sequence
from dataclasses import dataclass

import networkx as nx

from estiblocks.blocks.core.keys import BlockPath, NamedKey, ParameterKey, Port
from estiblocks.blocks.core.tracing import Equations
from estiblocks.blocks.symbolic.expression import Expr, leaves
from estiblocks.graphs.analysis.algebraic_loops import SolvedLoop, solve_loops
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.graphs.analysis.ordering import execution_order
from estiblocks.graphs.analysis.passes import Pass, direction_of, find_passes, pure_blocks
from estiblocks.graphs.analysis.shapes import signal_leaf, trace_blocks, wiring_graph
from estiblocks.graphs.analysis.timing import Timing, find_timing


@dataclass
class Analysis:
    """`order` lists every output after those that it needs. `pure` blocks depend on time alone."""

    flat: Flat
    equations: dict[BlockPath, Equations]
    order: list[Port]
    timing: Timing
    pure: set[BlockPath]
    passes: list[Pass]
    in_loops: set[BlockPath]
    algebraic_loops: list[SolvedLoop]
    # The equations as the blocks wrote them. In `equations` the algebraic loops are solved.
    written: dict[BlockPath, Equations]

    def is_shared_constant(self, port: Port) -> bool:
        """Whether an output is fixed for a run, and its readers are to compute it themselves."""
        path, k = port
        return getattr(self.flat.parts[path].block, "_shares_constants", False) and all(
            isinstance(each.data, ParameterKey | NamedKey)
            for each in leaves([self.equations[path].outputs[k]])
        )

    def needing_the_future(self, inputs: Container[BlockPath]) -> tuple[str, Sequence[BlockPath]] | None:
        """Why it cannot keep pace with these inputs ("iteration", "reverse" or "horizon"), and which blocks."""
        for each in self.passes:
            if each.iteration:
                return "iteration", each.iteration
        for each in self.passes:
            backward = [path for path in each.paths if direction_of(self.flat, path) == "reverse"]
            if backward and each.excursion is None:
                return "reverse", backward
            fed = [path for path in each.paths if path in inputs]
            if fed and each.excursion and each.excursion.kind == "horizon":
                return "horizon", fed
        return None

    def signal(self, port: Port) -> Expr:
        """The leaf by which equations refer to an output."""
        return signal_leaf(port, self.equations[port[0]].outputs[port[1]].shape)


def analyse(flat: Flat) -> Analysis:
    graph = wiring_graph(flat)
    equations = written = trace_blocks(flat, graph)
    order, loops = execution_order(flat, written), list[SolvedLoop]()
    pure = pure_blocks(flat, graph)
    passes = find_passes(flat, graph, pure)
    ports = order or [(path, k) for path, found in written.items() for k in range(len(found.outputs))]
    timing = find_timing(flat, written, graph, ports)
    if order is None:
        equations, loops = solve_loops(flat, written, timing)
        order = execution_order(flat, equations) or []
    in_loops = {
        path
        for component in nx.strongly_connected_components(graph)
        if len(component) > 1
        for path in component
    }
    in_loops.update(nx.nodes_with_selfloops(graph))
    return Analysis(flat, equations, order, timing, pure, passes, in_loops, loops, written)
