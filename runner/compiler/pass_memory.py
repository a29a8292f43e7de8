"""Allots the memory of one pass: its clocks, tape inputs and states."""

from typing import Any

import networkx as nx

from estiblocks.blocks.core.block import Sampled
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.symbolic.expression import TIME, Expr
from estiblocks.graphs.analysis.analyse import Analysis
from estiblocks.graphs.analysis.timing import Trigger
from estiblocks.runner.compiler.memory_map import MemoryMap
from estiblocks.runner.compiler.tape_plan import PassPlan, TapePlan, triggers_of
from estiblocks.runner.kernel.constants import CONTROL_CELLS


def _in_series(analysis: Analysis, paths: list[BlockPath]) -> list[BlockPath]:
    """Like blocks side by side, in the order of the wiring, so that their equations can be rolled in a loop."""
    parts = analysis.flat.parts

    def kind(path: BlockPath, depth: int) -> tuple[Any, ...]:
        sources = parts[path].sources[:3] if depth else []
        return type(parts[path].block).__name__, *(kind(source, depth - 1) for source, _ in sources)

    # Following each wire back to its source lists a block after what feeds it.
    feeders = nx.DiGraph()
    feeders.add_nodes_from(sorted(parts))
    feeders.add_edges_from((path, source) for path in sorted(parts) for source, _ in parts[path].sources)
    rank = {path: k for k, path in enumerate(nx.dfs_postorder_nodes(feeders))}
    return sorted(paths, key=lambda path: (kind(path, 2), rank[path]))


class PassMemory:
    """The places of one pass, and its blocks sorted by how they act."""

    def __init__(self, analysis: Analysis, plan: PassPlan) -> None:
        self.analysis, self.plan = analysis, plan
        self.paths = plan.pass_.paths
        self.members = set(self.paths)
        self.memory, self.x = MemoryMap("memory", CONTROL_CELLS), MemoryMap("x")
        clocks = range(len(analysis.timing.clocks))
        # For each clock: how often it has ticked, and then whether it ticks in this instant.
        self.counters_at = self.memory.size
        self.counters = [self.memory.place(("count", k)) for k in clocks]
        self.flags = [self.memory.place(("fired", k)) for k in clocks]
        # The places into which the kernel loads taped signals, by port, or by path for a Delay.
        self.taps: dict[Any, Expr] = {}
        # The leaves that change between instants.
        self.flowing_leaves = {TIME}
        self._place_taps()
        self.states: dict[Expr, Expr] = {}
        self.integrating = _in_series(analysis, [p for p in self.paths if analysis.equations[p].derivatives])
        for state in (state for path in self.integrating for state in analysis.equations[path].states):
            self.x.place(state.data, state.shape)
        for path in self.paths:
            found = analysis.equations[path]
            area = self.x if found.derivatives else self.memory
            self.states.update({state: area.place(state.data, state.shape) for state in found.states})
        self.flowing_leaves.update(self.x.places.values())
        # The blocks with a guard or trigger, those with a `next_event`, and continuous ones that can jump.
        self.triggers = triggers_of(analysis, self.paths)
        self.timers = [path for path in self.paths if analysis.equations[path].next_event is not None]
        self.jumpers = [p for p in self.paths if analysis.equations[p].updates and not self.is_sampled(p)]
        # Blocks with the same ticks share one LastTickTime, so that their interval is computed only once.
        self.tick_owners: dict[frozenset[int | Trigger], BlockPath] = {}
        for path in filter(self.is_sampled, self.paths):
            self.tick_owners.setdefault(analysis.timing.ticks[path], path)

    def _place_taps(self) -> None:
        for tape in self.plan.reads:
            self.memory.place(("started", tape))
            for port in tape.ports:
                first_cell = self.memory.size
                tap = self.memory.place(("tap", tape, port), self.analysis.signal(port).shape)
                if not tape.is_previous:
                    self.taps[tape.delay or port] = tap
                flows = first_cell - self.memory.offset(("started", tape)) <= tape.flowing
                if flows and (tape.delay or not self.plan.looks_ahead):
                    self.flowing_leaves.add(tap)

    def taps_of(self, tape: TapePlan) -> list[Expr]:
        return [self.memory.places["tap", tape, port] for port in tape.ports]

    def is_sampled(self, path: BlockPath) -> bool:
        return isinstance(self.analysis.flat.parts[path].block, Sampled)

    def is_local(self, path: BlockPath) -> bool:
        """Whether this pass computes the block itself, rather than reading its outputs from a tape."""
        return path in self.members or (path in self.analysis.pure and not self.plan.looks_ahead)

    def holds(self, path: BlockPath) -> bool:
        """Whether the block's outputs are stored between ticks. In reverse they are computed from the tick before."""
        return self.is_sampled(path) and self.plan.sign > 0
