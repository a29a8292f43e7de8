"""Solves the loops in which every block needs its input to give its output.

A few signals of each loop are chosen as unknowns, or torn. Their equations are replaced by the loop's solution, which
reads only signals from outside the loop. The diagram then has an order of execution like any other.
"""

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from estiblocks.blocks.core.block import Sampled
from estiblocks.blocks.core.keys import BlockPath, FiresKey, ParameterKey, Port
from estiblocks.blocks.core.tracing import Equations
from estiblocks.blocks.errors import LoopError
from estiblocks.blocks.library.nonlinear import AlgebraicLoop
from estiblocks.blocks.symbolic.expression import Expr, Shape, leaf, substitute
from estiblocks.blocks.symbolic.operations import broadcast, lift
from estiblocks.blocks.symbolic.roots import fixed_point
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.graphs.analysis.ordering import feedthrough_graph
from estiblocks.graphs.analysis.shapes import signal_leaf
from estiblocks.graphs.analysis.timing import Timing
from estiblocks.graphs.model.names import quoted


@dataclass
class SolvedLoop:
    """`cycle` is one way round the loop. `failed` is not 0 while the loop has no unique solution that can be found."""

    cycle: list[BlockPath]
    is_linear: bool
    # Whether the user has put an AlgebraicLoop block in every way round it.
    is_meant: bool
    failed: Expr

    @property
    def route(self) -> str:
        return quoted([*self.cycle, self.cycle[0]], " → ")


def solve_loops(
    flat: Flat, equations: dict[BlockPath, Equations], timing: Timing
) -> tuple[dict[BlockPath, Equations], list[SolvedLoop]]:
    """The equations with every algebraic loop solved, and those loops."""
    equations, loops = dict(equations), []
    # A sampled output is held between its ticks, so loops that pass through none are solved first, for all times.
    for with_sampled in (False, True):
        graph = feedthrough_graph(flat, equations)
        if not with_sampled:
            graph = graph.subgraph([port for port in graph if not _is_sampled(flat, port)])
        for ports in sorted(map(sorted, nx.strongly_connected_components(graph))):
            if len(ports) > 1 or graph.has_edge(ports[0], ports[0]):
                loop = nx.DiGraph((a, b) for a in ports for b in graph[a] if b in ports)
                loops.append(_solve(flat, equations, timing, loop))
    return equations, loops


def _is_sampled(flat: Flat, port: Port) -> bool:
    return isinstance(flat.parts[port[0]].block, Sampled)


def _tears(flat: Flat, loop: nx.DiGraph) -> tuple[list[Port], bool]:
    """Signals without which no cycle is left, and whether the user's marks alone would do."""
    marks = [port for port in loop if isinstance(flat.parts[port[0]].block, AlgebraicLoop)]
    is_meant = nx.is_directed_acyclic_graph(loop.subgraph(set(loop) - set(marks)))
    tears = [port for port in loop if _is_sampled(flat, port)] or marks
    rest = loop.copy()
    rest.remove_nodes_from(tears)
    while not nx.is_directed_acyclic_graph(rest):
        tears.append(
            max(
                (a for a, _ in nx.find_cycle(rest)),
                key=lambda port: rest.in_degree(port) * rest.out_degree(port),
            )
        )
        rest.remove_node(tears[-1])
    return tears, is_meant


def _solve(flat: Flat, equations: dict[BlockPath, Equations], timing: Timing, loop: nx.DiGraph) -> SolvedLoop:
    cycle = list(dict.fromkeys(path for (path, _), _ in nx.find_cycle(loop)))
    sampled = sorted({path for path, _ in loop if path in timing.ticks})
    if len({timing.ticks[path] for path in sampled}) > 1 or any(
        equations[path].guard is not None for path in sampled
    ):
        raise LoopError(
            f"Algebraic loop: {quoted([*cycle, cycle[0]], ' → ')}. Its sampled blocks do not all tick on one clock, "
            "so it cannot be solved. Put a UnitDelay in the loop.",
            cycle,
        )
    tears, is_meant = _tears(flat, loop)
    outputs = {port: equations[port[0]].outputs[port[1]] for port in loop}
    signals = {port: signal_leaf(port, output.shape) for port, output in outputs.items()}
    # Every signal of the loop in terms of the torn ones.
    known = {signals[port]: signals[port] for port in tears}
    for port in nx.topological_sort(loop.subgraph(set(loop) - set(tears))):
        known[signals[port]] = substitute(outputs[port], known)
    guesses = [_guess(flat, port, outputs[port].shape) for port in tears]
    found = fixed_point(
        [signals[port] for port in tears], [substitute(outputs[port], known) for port in tears], guesses
    )
    for (path, k), solution in zip(tears, found.values, strict=True):
        solved = list(equations[path].outputs)
        solved[k] = solution
        equations[path] = replace(equations[path], outputs=solved)
    failed = lift(np.where(leaf(FiresKey(sampled[0])), found.failed, 0.0)) if sampled else found.failed
    return SolvedLoop(cycle, found.is_linear, is_meant, failed)


def _guess(flat: Flat, port: Port, shape: Shape) -> Expr:
    block = flat.parts[port[0]].block
    if isinstance(block, AlgebraicLoop):
        return broadcast(leaf(ParameterKey(port[0], "guess"), np.shape(block.guess)), shape)
    return broadcast(0.0, shape)
