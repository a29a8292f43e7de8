"""Writes the random part of every signal as weights on the random states and the draws.

A value's weights are a matrix with a row for each of its entries. They are expressions of the
deterministic signals, so gains may vary in time. None stands for a value that is not random.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from estiblocks.blocks.core.block import Sampled
from estiblocks.blocks.core.keys import BlockKey, BlockPath, FiresKey, SignalKey, StateKey
from estiblocks.blocks.symbolic.expression import Expr, constant, leaf, leaves, substitute, value_leaves, walk
from estiblocks.blocks.symbolic.operations import lift, solve
from estiblocks.error_analysis.flat_copy import needs_simulation, refusal
from estiblocks.error_analysis.randomness import DrawKey
from estiblocks.graphs.analysis.analyse import Analysis


@dataclass(frozen=True, slots=True)
class HeldKey(BlockKey):
    """The value that a signal or a draw, whose key is `source`, keeps from one tick to the next."""

    source: BlockKey


@dataclass(frozen=True, slots=True)
class _EarlyKey:
    """Marks weights on a tick's draw that are used before the first tick."""

    draw: DrawKey


class _NonlinearKey(BlockKey):
    """Marks weights that do not exist, because the block is not linear in what is random."""


def _sources(expression: Expr) -> list[Expr]:
    """The leaves that can make a value random. Whether a sample is missing does not depend on its noise."""
    return value_leaves([expression])


def random_leaves(analysis: Analysis, asked: Expr) -> list[Expr]:
    """The draws, and the states and signals that depend on one, as far as the asked signal needs them."""
    needs = nx.DiGraph([(asked, asked)])
    graph = nx.DiGraph()
    for path, found in analysis.equations.items():
        rules = [(analysis.signal((path, k)), output) for k, output in enumerate(found.outputs)]
        for values in (found.starts, found.derivatives, found.updates, found.delayed):
            rules += zip(found.states, values, strict=False)
        graph.add_edges_from((source, target) for target, rule in rules for source in _sources(rule))
        needs.add_edges_from((target, source) for target, rule in rules for source in leaves([rule]))
    draws = [each for each in graph if isinstance(each.data, DrawKey)]
    random = {each for layer in nx.bfs_layers(graph, draws) for each in layer}
    for path, found in analysis.equations.items():
        events = [each for each in (found.guard, found.next_event) if each is not None]
        lasting = [*found.outputs, *found.derivatives, *found.updates]
        if any(each in random for event in events for each in _sources(event)):
            raise needs_simulation(
                analysis.flat, path, "the times of its events depend on a signal under analysis"
            )
        if any(isinstance(each.data, DrawKey) and not each.data.new_each_tick for each in leaves(lasting)):
            raise needs_simulation(analysis.flat, path, "it chooses the ticks of its own draws")
    return sorted(random & {asked, *nx.descendants(needs, asked)}, key=lambda each: repr(each.data))


class Weights:
    """Linear weights of every random signal. Columns belong to `memories`, the states and held values, then draws.

    A block may hold a draw without being sampled. For each such block, `tickers` names a sampled one with the same
    ticks.
    """

    _PHASES: tuple[str, ...] = ("flow", "instant", "start")

    def __init__(self, analysis: Analysis, random: list[Expr], tickers: dict[BlockPath, BlockPath]) -> None:
        self._analysis, self._tickers = analysis, tickers
        self.draws = [each for each in random if isinstance(each.data, DrawKey)]
        self._held = {
            each: leaf(HeldKey(each.data.path, each.data), each.shape)
            for each in random
            if (isinstance(each.data, SignalKey) and self._holds(each.data.path))
            or (isinstance(each.data, DrawKey) and each.data.new_each_tick and each.data.path in tickers)
        }
        self.memories = [each for each in random if isinstance(each.data, StateKey)] + list(
            self._held.values()
        )
        # The last column is spare, so that there is a state even if nothing is random.
        self._columns: dict[Expr, Any] = {}
        self.width = 1
        for each in (*self.memories, *self.draws):
            self._columns[each] = np.arange(each.size) + self.width - 1
            self.width += each.size
        self._means = {each: constant(np.zeros(each.shape)) for each in self.draws}
        self._early = {each: leaf(_EarlyKey(each.data), (each.size, self.width)) for each in self.draws}
        # Blocks that are linear only while a gate is 0. Otherwise their weights are NaN.
        self.gated: dict[BlockPath, None] = {}
        self._known: dict[str, dict[Expr, Any]] = {}
        for phase in self._PHASES:
            self._fill(phase)

    def columns(self, variables: Iterable[Expr]) -> list[int]:
        return [int(k) for each in variables for k in self._columns[each]]

    def of(self, signal: Expr) -> Expr:
        """A signal's weights between instants, and so just after one."""
        return self._stacked([(signal, self._known["flow"].get(signal))])

    def rules(self, memories: list[Expr], kind: str) -> Expr:
        """The "derivatives", "updates", "starts" or "delayed" of states, from the signals as `of` gives them."""
        return self._stacked([(each, self._rule(each, kind, "flow")) for each in memories])

    def starts(self, memories: list[Expr]) -> Expr:
        """Weights on the draws that are made once, before the first instant."""
        rows = {each: self._rule(each, "starts", "start") for each in memories}
        for state, row in rows.items():
            if row is not None and leaves([row], _EarlyKey):
                reason = "it starts from the draw of a tick. Start it from an AR1 with coefficient 0."
                raise refusal(self._analysis.flat, state.data.path, reason)
        columns = {early: self._unit(draw) for draw, early in self._early.items()}
        for source, held in self._held.items():
            idle = self._unit(source) if isinstance(source.data, DrawKey) else self._idle(*source.data.port)
            rows[held] = None if idle is None else substitute(idle, columns)
        return self._stacked([(each, rows[each]) for each in memories])

    def reverse_jumps(self, states: list[Expr]) -> Expr:
        """Reverse states just before an instant, which see the forward memories as they are after it."""
        return self._stacked([(each, self._after_tick(each, "flow")) for each in states])

    def jumps(self, memories: list[Expr]) -> Expr:
        """The memories just after an instant."""
        rows = {held: self._known["instant"][source] for source, held in self._held.items()}
        return self._stacked(
            [(m, rows[m] if m in rows else self._after_tick(m, "instant")) for m in memories]
        )

    def _after_tick(self, state: Expr, phase: str) -> Any:
        if not self._analysis.equations[state.data.path].updates:
            return self._unit(state)
        return self._at_tick(state.data.path, self._rule(state, "updates", phase), self._unit(state))

    def _holds(self, path: BlockPath) -> bool:
        """In reverse a sampled block's output is a function of its state and inputs at all times."""
        block = self._analysis.flat.parts[path].block
        return isinstance(block, Sampled) and block.direction == "forward"

    def _unit(self, variable: Expr) -> Expr:
        return constant(self._columns[variable][:, None] == np.arange(self.width))

    def _or_zeros(self, rows: Any, size: int) -> Any:
        return np.zeros((size, self.width)) if rows is None else rows

    def _stacked(self, rows: list[tuple[Expr, Any]]) -> Expr:
        stack = lift(np.concatenate([self._or_zeros(row, each.size) for each, row in rows]))
        self._require_linear(stack)
        return substitute(stack, self._means)

    def _at_tick(self, path: BlockPath, new: Any, old: Any) -> Any:
        return np.where(leaf(FiresKey(self._tickers.get(path, path))), self._or_zeros(new, len(old)), old)

    def _rule(self, memory: Expr, kind: str, phase: str) -> Any:
        path = memory.data.path
        rules = getattr(self._analysis.equations[path], kind)
        return (
            self._through(rules[memory.data.index], path, phase)
            if rules and isinstance(memory.data, StateKey)
            else None
        )

    def _idle(self, path: BlockPath, k: int) -> Any:
        """What a sampled block shows before its first tick: its output for inputs of zero."""
        output = self._analysis.equations[path].outputs[k]
        zeros = {each: constant(np.zeros(each.shape)) for each in leaves([output], SignalKey)}
        return self._through(substitute(output, zeros), path, "start")

    def _fill(self, phase: str) -> None:
        known = self._known[phase] = {each: self._unit(each) for each in self._columns}
        for draw in self.draws:
            if phase == "start" and draw.data.new_each_tick:
                known[draw] = self._early[draw]
            elif draw in self._held:
                held = known[self._held[draw]]
                known[draw] = held if phase == "flow" else self._at_tick(draw.data.path, known[draw], held)
        for path, k in self._analysis.order:
            found, signal = self._analysis.equations[path], self._analysis.signal((path, k))
            if phase == "start":
                known.update({state: self._rule(state, "starts", phase) for state in found.states})
            if signal not in self._held:
                known[signal] = self._through(found.outputs[k], path, phase)
            elif phase == "flow":
                known[signal] = known[self._held[signal]]
            else:
                before = known[self._held[signal]] if phase == "instant" else self._idle(path, k)
                new = self._through(found.outputs[k], path, phase)
                known[signal] = self._at_tick(path, new, self._or_zeros(before, signal.size))

    def _through(self, root: Expr, path: BlockPath, phase: str) -> Any:
        known = self._known[phase]
        for each in walk([root], skip=known):
            rows = [known[arg] for arg in each.args]
            if all(row is None for row in rows):
                known[each] = None
            elif each.op == "isnan":
                known[each] = None
                self._require_linear(rows[0])
            elif (found := self._linear(each, rows)) is None:
                # Only marked here, and refused if it is used: a linear filter may also put out a nonlinear
                # likelihood.
                known[each] = leaf(_NonlinearKey(path), (each.size, self.width))
            else:
                known[each] = found
                if each.op == "where" and rows[0] is not None:
                    self.gated[path] = None
        return known[root]

    def _require_linear(self, rows: Expr) -> None:
        for each in leaves([rows], _NonlinearKey):
            slow = self._analysis.equations[each.data.path].slow
            what = (
                f"its code cannot be traced, because {slow}"
                if slow
                else "it is not linear in a random signal"
            )
            raise needs_simulation(self._analysis.flat, each.data.path, what)

    def _is_fixed(self, value: Expr) -> bool:
        return all(known.get(value) is None for known in self._known.values())

    def _linear(self, result: Expr, rows: list[Any]) -> Any:
        """The weights of an operation's result, or None if it is not linear in what is random."""
        args, shape = result.args, (result.size, self.width)
        filled = [self._or_zeros(row, arg.size) for row, arg in zip(rows, args, strict=True)]

        def column(value: Expr) -> Any:
            return value.reshape(-1, 1) if value.shape else value

        match result.op, *(row is not None for row in rows):
            case ("add" | "subtract", True, False) | ("add", False, True):
                found = rows[0] if rows[1] is None else rows[1]
            case "add", _, _:
                found = rows[0] + rows[1]
            case "subtract", _, _:
                found = filled[0] - rows[1]
            case "negative", _:
                found = -rows[0]
            case "multiply", True, False:
                found = rows[0] * column(args[1])
            case "multiply", False, True:
                found = column(args[0]) * rows[1]
            case "divide", True, False:
                found = rows[0] / column(args[1])
            case "where" | "rarely", False, _, _:
                found = np.where(column(args[0]), filled[1], filled[2])
            case "where", True, _, _ if args[0].op == "multiply" and self._is_fixed(args[0].args[0]):
                # A test of a random value that is switched off, as a Kalman filter's is unless a sensor is exact.
                found = np.where(column(args[0].args[0]), np.nan, filled[2])
            case "gather", _:
                found = rows[0][result.data.ravel()]
            case "join", *_:
                found = np.concatenate(filled)
            case "solve", False, True:
                found = solve(args[0], rows[1].reshape(len(args[0]), -1)).reshape(shape)
            case "matmul", False, True:
                found = (args[0] @ rows[1].reshape(len(args[1]), -1)).reshape(shape)
            case "matmul", True, False:
                inner = len(args[1])
                by_inner = np.moveaxis(rows[0].reshape(-1, inner, self.width), 1, 0).reshape(inner, -1)
                product = args[1].T @ by_inner
                found = np.moveaxis(product.reshape(args[1].size // inner, -1, self.width), 0, 1).reshape(
                    shape
                )
            case _:
                return None
        return np.broadcast_to(found, shape)
