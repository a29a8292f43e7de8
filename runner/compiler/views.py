"""Joins the blocks' equations of one pass into whole expressions over memory, state and time.

The same signal reads differently between events ("flow"), at an instant ("instant") and before the
first instant ("start"), so each of those is a view.
"""

from __future__ import annotations

import re
from functools import reduce
from typing import Any

import numpy as np

from estiblocks.blocks.block import Sampled
from estiblocks.blocks.clocks import Periodic
from estiblocks.blocks.errors import LoopError, WiringError
from estiblocks.blocks.symbolic.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    constant,
    leaf,
    leaves,
    node,
    rebuilt,
    substitute,
)
from estiblocks.blocks.symbolic.operations import broadcast, elementwise, lift
from estiblocks.blocks.tracing import Path
from estiblocks.graphs.analysis import Analysis
from estiblocks.graphs.names import dotted, quoted
from estiblocks.graphs.timing import Trigger
from estiblocks.runner.compiler.crossings import PassPlan, TapePlan, guard_of, triggers_of
from estiblocks.runner.compiler.layout import CONTROL_CELLS, FIRST, Layout, cell


def any_of(flags: list[Any]) -> Expr:
    """Not 0 if any flag is."""
    return lift(reduce(lambda a, b: a + b, flags, ZERO))


def _in_series(path: Path) -> tuple[list[str], list[tuple[int, str]]]:
    """Puts lag9.x before lag10.x, and both before lag1.y, so that like states lie side by side."""
    parts = re.split("([0-9]+)", dotted(path))
    return parts[::2], [(len(digits), digits) for digits in parts[1::2]]


class Scope:
    """The places of one pass."""

    def __init__(self, analysis: Analysis, plan: PassPlan) -> None:
        self.analysis, self.plan = analysis, plan
        self.paths = plan.stage.paths
        self.members = set(self.paths)
        self.memory, self.x = Layout("memory", CONTROL_CELLS), Layout("x")
        clocks = range(len(analysis.timing.clocks))
        self.counters_at = self.memory.size
        self.counters = [self.memory.place(("count", k)) for k in clocks]
        self.flags = [self.memory.place(("fired", k)) for k in clocks]
        self.taps: dict[Any, Expr] = {}
        self.flowing_leaves = {TIME}
        self._place_taps()
        self.states: dict[Expr, Expr] = {}
        self.integrating = sorted(
            (p for p in self.paths if analysis.equations[p].derivatives), key=_in_series
        )
        for state in (state for path in self.integrating for state in analysis.equations[path].states):
            self.x.place(state.data, state.shape)
        for path in self.paths:
            found = analysis.equations[path]
            area = self.x if found.derivatives else self.memory
            self.states.update({state: area.place(state.data, state.shape) for state in found.states})
        self.flowing_leaves.update(self.x.places.values())
        self.triggers = triggers_of(analysis, self.paths)
        self.timers = [path for path in self.paths if analysis.equations[path].next_event is not None]
        self.jumpers = [p for p in self.paths if analysis.equations[p].updates and not self.is_sampled(p)]
        # Blocks with the same ticks share one note of the last, so that their intervals are one expression.
        self.tick_owners: dict[frozenset[int | Trigger], Path] = {}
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

    def is_sampled(self, path: Path) -> bool:
        return isinstance(self.analysis.flat.parts[path].block, Sampled)

    def is_local(self, path: Path) -> bool:
        return path in self.members or (path in self.analysis.pure and not self.plan.looks_ahead)

    def holds(self, path: Path) -> bool:
        """A reverse sampled block does not hold: its output is a function of the tick before."""
        return self.is_sampled(path) and self.plan.sign > 0


class View:
    """Calling a view turns an expression of the blocks' own leaves into one of the pass's places."""

    def __init__(self, scope: Scope, name: str) -> None:
        self._scope, self._name = scope, name
        self._equations, self._timing = scope.analysis.equations, scope.analysis.timing
        self.done: dict[Expr, Expr] = {}

    def __call__(self, root: Any) -> Expr:
        root = lift(root)
        done = self.done
        meanings: dict[Expr, Expr] = {}
        stack = [root]
        while stack:
            current = stack[-1]
            if current in done:
                stack.pop()
            elif current in meanings and meanings[current] in done:
                done[current] = done[meanings.pop(current)]
            elif current in meanings:
                self._refuse_loop(meanings)
            elif (meaning := self._meaning(current)) is not None:
                meanings[current] = broadcast(meaning, current.shape)
                stack.append(meanings[current])
            elif missing := [arg for arg in current.args if arg not in done]:
                stack.extend(missing)
            else:
                done[current] = rebuilt(current, done)
        return done[root]

    @staticmethod
    def _refuse_loop(open_leaves: dict[Expr, Expr]) -> None:
        paths = list(dict.fromkeys(each.data[1] for each in open_leaves if each.op == "leaf"))
        raise LoopError(
            f"The ticks or initial values of {quoted(paths)} depend on their own outputs at the same instant. "
            "Put a Delay, or a UnitDelay with a period, in the loop.",
            paths,
        )

    def _meaning(self, expression: Expr) -> Any:
        if expression.op == "row" and len(expression.args) == 1:
            return self._row(self._timing.own[expression.data][0], expression.args[0], expression.size)
        if expression.op != "leaf":
            return None
        rule = getattr(self, f"_define_{expression.data[0]}", None)
        return None if rule is None else rule(expression, *expression.data[1:])

    def _row(self, clock: int, index: Expr, width: int) -> Expr:
        return node("row", (index, self._scope.memory.place(("table", clock), (4,))), (width,))

    def _kept(self, key: tuple[Any, ...], at_start: Any, shape: tuple[int, ...] = ()) -> Any:
        place = self._scope.memory.place(key, shape)
        return at_start if self._name == "start" else place

    def _define_signal(self, signal: Expr, path: Path, k: int) -> Any:
        scope = self._scope
        if not scope.is_local(path):
            return scope.taps[path, k]
        output = self._equations[path].outputs[k]
        if not scope.is_sampled(path):
            return output
        if not scope.holds(path):
            return substitute(output, {TIME: leaf("tick_time", path)})
        idle = self._idle(path, output) if self._name == "start" else None
        held = self._kept(("held", path, k), idle, signal.shape)
        return held if self._name == "flow" else np.where(leaf("fires", path), output, held)

    def _idle(self, path: Path, output: Expr) -> Expr:
        """What a sampled block shows before its first tick: its output for inputs of zero."""
        inputs = [each for each in leaves([output]) if each.data[0] == "signal"]
        return substitute(output, {each: constant(np.zeros(each.shape)) for each in inputs})

    def _define_state(self, state: Expr, path: Path, k: int) -> Any:
        scope, found = self._scope, self._equations[path]
        if state not in scope.states:
            raise WiringError(
                f"{scope.analysis.flat.title(path)}: a block in another pass inherits the ticks of its guard. "
                "Give that block a period or a trigger of its own."
            )
        if self._name == "start":
            return found.starts[k]
        if found.delayed:
            tape = next(tape for tape in scope.plan.reads if tape.delay == path)
            return np.where(scope.memory.place(("started", tape)), scope.taps[path], scope.states[state])
        return scope.states[state]

    def _previous_tape(self) -> TapePlan:
        return next(tape for tape in self._scope.plan.reads if tape.is_previous)

    def _define_iterated(self, *_: Any) -> Any:
        return self._scope.memory.places["started", self._previous_tape()]

    def _define_previous(self, _: Expr, path: Path) -> Any:
        memory, fed_back = self._scope.memory, self._scope.analysis.flat.parts[path].sources[0]
        old, new = (memory.places["tap", self._previous_tape(), port] for port in ((path, 0), fed_back))
        damping = memory.place("damping")
        return np.where(damping == 1, new, old + damping * (new - old))

    def _define_edge(self, _: Expr, owner: Path) -> Any:
        was = self._scope.memory.place(("above", owner))
        if self._name != "instant":
            return ZERO
        now = guard_of(self._scope.analysis, owner) > 0
        edge = getattr(self._scope.analysis.flat.parts[owner].block, "trigger", None) or "falling"
        return {"rising": was < now, "falling": now < was, "either": abs(now - was)}[edge]

    def _define_due(self, _: Expr, path: Path) -> Any:
        sign: Any = float(self._scope.plan.sign)
        return ZERO if self._name != "instant" else sign * self._equations[path].next_event <= sign * TIME

    def _define_fires(self, _: Expr, path: Path) -> Any:
        scope, found = self._scope, self._equations[path]
        if not scope.is_sampled(path):
            causes = [("edge", found.guard), ("due", found.next_event)]
            return any_of([leaf(kind, path) for kind, cause in causes if cause is not None])
        ticks = self._timing.ticks[path]
        scheduled: Any = any_of([scope.flags[k] for k in sorted(k for k in ticks if isinstance(k, int))])
        if scope.jumpers and self._name == "instant":
            # A clock acts once in an instant: in its first microstep, or in reverse in its last.
            scheduled = scheduled * (cell(FIRST) if scope.plan.sign > 0 else leaf("jumps", ()) == 0)
        owners = sorted(each.owner for each in ticks if isinstance(each, Trigger))
        return any_of([scheduled, *(leaf("edge", owner) for owner in owners)])

    def _define_jumps(self, *_: Any) -> Any:
        return any_of([leaf("fires", path) for path in self._scope.jumpers])

    def _define_ticks(self, _: Expr, path: Path, which: int | None) -> Any:
        own = self._timing.own[path]
        ticks = self._timing.ticks.get(path, own) if which is None else own[which : which + 1]
        if not ticks:
            raise WiringError(
                f"{self._scope.analysis.flat.title(path)}: it has no ticks to draw noise at. Subclass Sampled."
            )
        if all(isinstance(k, int) for k in ticks):
            return any_of([self._scope.counters[k] for k in sorted(k for k in ticks if isinstance(k, int))])
        return self._kept(("tick_count", path), ZERO) + (leaf("fires", path) != 0)

    def _last_tick(self, path: Path) -> Any:
        return self._kept(("last_tick", self._scope.tick_owners[self._timing.ticks[path]]), lift(np.nan))

    def _define_first_tick(self, _: Expr, path: Path) -> Any:
        return np.isnan(self._last_tick(path))

    def _define_interval(self, _: Expr, path: Path) -> Any:
        last = self._last_tick(path)
        gap = TIME - last if self._scope.plan.sign > 0 else last - leaf("tick_time", path)
        return elementwise("steady", np.where(np.isnan(last), 0.0, gap))

    def _define_tick_time(self, _: Expr, path: Path) -> Any:
        latest: Any = leaf("run_start")
        for k in sorted(k for k in self._timing.ticks[path] if isinstance(k, int)):
            count: Any = self._scope.counters[k]
            if isinstance(self._timing.clocks[k], Periodic):
                first, stride, scale = leaf("clock", k, shape=(3,))
                time = (first + (count - ONE) * stride) / scale
            else:
                time = self._row(k, count - ONE, 1)[0]
            latest = np.where(count == 0, latest, np.maximum(time, latest))
        return latest
