"""Rewrites the blocks' traced equations as expressions of one pass's memory, continuous states and time.

A block's equations refer to other blocks' signals and to its own clock by leaves. Here each such leaf is
replaced by what it stands for. That depends on the moment: a sampled output, say, is computed at an instant
but only held between instants. Each of the three moments is a subclass of `Phase`.
"""

from collections.abc import Collection, Iterable
from functools import reduce
from typing import Any

import numpy as np

from estiblocks.blocks.core.clocks import Periodic
from estiblocks.blocks.core.keys import (
    BlockKey,
    BlockPath,
    CrossedKey,
    FiresKey,
    FirstTickKey,
    IntervalKey,
    IteratedKey,
    NewSamplesKey,
    PreviousPathKey,
    SignalKey,
    StateKey,
    TickCountKey,
)
from estiblocks.blocks.core.tracing import Equations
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
from estiblocks.graphs.analysis.freshness import Ticks, sampled_sources
from estiblocks.graphs.analysis.timing import Trigger
from estiblocks.graphs.model.names import quoted
from estiblocks.runner.compiler.memory_map import cell
from estiblocks.runner.compiler.pass_keys import (
    AnyJumpKey,
    Carried,
    ClockKey,
    DueKey,
    EdgeKey,
    GuardWasAbove,
    HeldOutput,
    LastTickTime,
    RunStartKey,
    TicksSoFar,
    TickTimeKey,
    UnreadSamples,
)
from estiblocks.runner.compiler.pass_memory import PassMemory
from estiblocks.runner.compiler.tape_plan import TapePlan, guard_of
from estiblocks.runner.kernel.constants import FIRST


def any_of(flags: list[Any]) -> Expr:
    """Not 0 if any flag is."""
    return lift(reduce(lambda a, b: a + b, flags, ZERO))


class Phase:
    """Call a phase on an expression of the blocks' leaves to get the same value in terms of places."""

    def __init__(self, places: PassMemory) -> None:
        self._places, self._memory, self._flat = places, places.memory, places.analysis.flat
        self._equations, self._timing = places.analysis.equations, places.analysis.timing
        # Every node that has been rewritten, with its result.
        self.done: dict[Expr, Expr] = {}

    def __call__(self, root: Any) -> Expr:
        root = lift(root)
        done = self.done
        # Leaves whose replacement is itself still being rewritten. To meet one again is to have found a loop.
        meanings: dict[Expr, Expr] = {}
        stack = [root]
        while stack:
            current = stack[-1]
            if current in done:
                stack.pop()
            elif current in meanings and meanings[current] in done:
                done[current] = done[meanings.pop(current)]
            elif current in meanings:
                raise _loop_error(meanings)
            elif (meaning := self._meaning(current)) is not None:
                meanings[current] = broadcast(meaning, current.shape)
                stack.append(meanings[current])
            elif missing := [arg for arg in current.args if arg not in done]:
                stack.extend(missing)
            else:
                done[current] = rebuilt(current, done)
        return done[root]

    def _meaning(self, expression: Expr) -> Any:
        """What a node stands for, which may hold further leaves. None if it stays as it is."""
        if expression.op == "row" and len(expression.args) == 1:
            return self._row(self._timing.own[expression.data][0], expression.args[0], expression.size)
        if expression.op != "leaf":
            return None
        match expression.data:
            case SignalKey(path, output):
                return self._signal(path, output)
            case StateKey(path):
                return self._state(expression, path)
            case FiresKey(path):
                return self._fires(path)
            case EdgeKey(path):
                return (
                    np.any(self._edges(path))
                    if guard_of(self._places.analysis, path).shape
                    else self._edges(path)
                )
            case CrossedKey(path):
                return self._edges(path)
            case DueKey(path):
                return self._due(path)
            case AnyJumpKey():
                return any_of([leaf(FiresKey(path)) for path in self._places.jumpers])
            case TickCountKey(path, clock):
                return self._tick_count(path, clock)
            case FirstTickKey(path):
                return np.isnan(self._last_tick(path))
            case IntervalKey(path):
                return self._interval(path)
            case NewSamplesKey(path, number):
                return self._new_samples(path, number)
            case TickTimeKey(path):
                return self._tick_time(path)
            case IteratedKey():
                return self._memory.places["started", self._previous_tape()]
            case PreviousPathKey(path):
                return self._previous_path(path)
        return None

    # What the phases differ in.

    def _sampled_output(self, held: Expr, path: BlockPath, output: Expr) -> Any:
        """The output of a forward sampled block, whose latest value is in the place `held`."""
        raise NotImplementedError

    def _own_state(self, state: Expr, path: BlockPath) -> Any:
        places = self._places
        if self._equations[path].delayed:
            tape = next(tape for tape in places.plan.reads if tape.delay == path)
            return np.where(self._memory.place(("started", tape)), places.taps[path], places.states[state])
        return places.states[state]

    def _carried(self, label: Carried, initial: Expr) -> Any:
        return self._memory.place(label)

    def _edges(self, owner: BlockPath) -> Any:
        return ZERO

    def _due(self, path: BlockPath) -> Any:
        return ZERO

    def _in_this_microstep(self, scheduled: Any) -> Any:
        return scheduled

    # What they have in common.

    def _signal(self, path: BlockPath, k: int) -> Any:
        places = self._places
        output = self._equations[path].outputs[k]
        if places.analysis.is_shared_constant((path, k)):
            return output
        if not places.is_local(path):
            return places.taps[path, k]
        if not places.is_sampled(path):
            return output
        if not places.holds(path):
            return substitute(output, {TIME: leaf(TickTimeKey(path))})
        return self._sampled_output(self._memory.place(HeldOutput(path, k), output.shape), path, output)

    def _state(self, state: Expr, path: BlockPath) -> Any:
        if state not in self._places.states:
            raise WiringError(
                f"{self._flat.title(path)}: a block in another pass inherits the ticks of its guard. "
                "Give that block a period or a trigger of its own."
            )
        return self._own_state(state, path)

    def _fires(self, path: BlockPath) -> Any:
        places, found = self._places, self._equations[path]
        if not places.is_sampled(path):
            causes = [(EdgeKey(path), found.guard), (DueKey(path), found.next_event)]
            return any_of([leaf(key) for key, cause in causes if cause is not None])
        return self._any_tick(self._timing.ticks[path])

    def _any_tick(self, ticks: Collection[int | Trigger]) -> Any:
        scheduled = self._in_this_microstep(any_of([self._places.flags[k] for k in _scheduled(ticks)]))
        owners = sorted(each.owner for each in ticks if isinstance(each, Trigger))
        return any_of([scheduled, *(leaf(EdgeKey(owner)) for owner in owners)])

    def unread(self, label: UnreadSamples) -> Any:
        """The count that the label stands for, this instant included."""
        return self._carried(label, ZERO) + (self._any_tick(label.clocks) != 0)

    def _new_samples(self, path: BlockPath, number: int) -> Any:
        own = self._timing.ticks[path]

        def count(ticks: Ticks) -> Any:
            if ticks <= own:
                return ONE if ticks == own else self._any_tick(ticks) != 0
            clocks = tuple(_scheduled(ticks))
            return self.unread(UnreadSamples(path, clocks)) if clocks else ONE

        sources = sampled_sources(self._places.analysis, self._flat.parts[path].sources[number])
        # What is not sampled is new whenever it is read.
        counts = {each: [*map(count, sorted(each, key=_scheduled))] or [ONE] for each in sources}
        extremes = [[reduce(pick, counts[each]) for each in counts] for pick in (np.maximum, np.minimum)]
        return lift(extremes)[:, [list(counts).index(each) for each in sources]]

    def _tick_count(self, path: BlockPath, clock: int | None) -> Any:
        own = self._timing.own[path]
        ticks = self._timing.ticks.get(path, own) if clock is None else own[clock : clock + 1]
        if not ticks:
            raise WiringError(
                f"{self._flat.title(path)}: it has no ticks to draw noise at. Subclass Sampled."
            )
        if all(isinstance(k, int) for k in ticks):
            return any_of([self._places.counters[k] for k in _scheduled(ticks)])
        return self._carried(TicksSoFar(path), ZERO) + (leaf(FiresKey(path)) != 0)

    def _last_tick(self, path: BlockPath) -> Any:
        return self._carried(LastTickTime(self._places.tick_owners[self._timing.ticks[path]]), lift(np.nan))

    def _interval(self, path: BlockPath) -> Any:
        last = self._last_tick(path)
        gap = TIME - last if self._places.plan.sign > 0 else last - leaf(TickTimeKey(path))
        return elementwise("memoise", np.where(np.isnan(last), 0.0, gap))

    def _tick_time(self, path: BlockPath) -> Any:
        latest: Any = leaf(RunStartKey())
        for k in _scheduled(self._timing.ticks[path]):
            count: Any = self._places.counters[k]
            if isinstance(self._timing.clocks[k], Periodic):
                first, stride, scale = leaf(ClockKey(k), (3,))
                time = (first + (count - ONE) * stride) / scale
            else:
                time = self._row(k, count - ONE, 1)[0]
            latest = np.where(count == 0, latest, np.maximum(time, latest))
        return latest

    def _row(self, clock: int, index: Expr, width: int) -> Expr:
        return node("row", (index, self._memory.place(("table", clock), (4,))), (width,))

    def _previous_tape(self) -> TapePlan:
        return next(tape for tape in self._places.plan.reads if tape.is_previous)

    def _previous_path(self, path: BlockPath) -> Any:
        """The block's last output, moved toward what was fed back to it by the iteration's damping."""
        fed_back = self._flat.parts[path].sources[0]
        old, new = (self._memory.places["tap", self._previous_tape(), port] for port in ((path, 0), fed_back))
        damping = self._memory.place("damping")
        return np.where(damping == 1, new, old + damping * (new - old))


class BetweenInstants(Phase):
    """While the solver steps: no block fires, and sampled outputs hold."""

    def _sampled_output(self, held: Expr, path: BlockPath, output: Expr) -> Any:
        return held


class AtInstant(Phase):
    """In one microstep of an instant: clocks tick, and guards and timers may fire."""

    def _sampled_output(self, held: Expr, path: BlockPath, output: Expr) -> Any:
        return np.where(leaf(FiresKey(path)), output, held)

    def _edges(self, owner: BlockPath) -> Any:
        now = guard_of(self._places.analysis, owner) > 0
        was = self._memory.place(GuardWasAbove(owner), now.shape)
        edge = getattr(self._flat.parts[owner].block, "trigger", None) or "falling"
        return {"rising": was < now, "falling": now < was, "either": abs(now - was)}[edge]

    def _due(self, path: BlockPath) -> Any:
        sign: Any = float(self._places.plan.sign)
        return sign * self._equations[path].next_event <= sign * TIME

    def _in_this_microstep(self, scheduled: Any) -> Any:
        """A clock acts once in an instant: in its first microstep, or in reverse in its last."""
        if not self._places.jumpers:
            return scheduled
        return scheduled * (cell(FIRST) if self._places.plan.sign > 0 else leaf(AnyJumpKey()) == 0)


class BeforeStart(Phase):
    """Before the first instant: every state is what its block's `start` returns."""

    def _sampled_output(self, held: Expr, path: BlockPath, output: Expr) -> Any:
        return np.where(leaf(FiresKey(path)), output, idle_output(self._equations[path], output))

    def _own_state(self, state: Expr, path: BlockPath) -> Any:
        return self._equations[path].starts[state.data.index]

    def _carried(self, label: Carried, initial: Expr) -> Any:
        self._memory.place(label)
        return initial


def idle_output(equations: Equations, output: Expr) -> Expr:
    """What a sampled block shows until its first tick: unless it says otherwise, its output for inputs of zero."""
    if equations.idle:
        output = broadcast(dict(zip(equations.outputs, equations.idle, strict=True))[output], output.shape)
    return substitute(output, {each: constant(np.zeros(each.shape)) for each in leaves([output], SignalKey)})


def _scheduled(ticks: Iterable[int | Trigger]) -> list[int]:
    """The numbers of the calendar's clocks among these."""
    return sorted(k for k in ticks if isinstance(k, int))


def _loop_error(open_leaves: Iterable[Expr]) -> LoopError:
    paths = list(dict.fromkeys(each.data.path for each in open_leaves if isinstance(each.data, BlockKey)))
    return LoopError(
        f"The ticks or initial values of {quoted(paths)} depend on their own outputs at the same instant. "
        "Put a Delay, or a UnitDelay with a period, in the loop.",
        paths,
    )
