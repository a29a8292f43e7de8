"""The functions that the kernel calls for one pass, as assignments of expressions.

start       the states before the first instant
instant     one microstep: outputs, then new states
refresh     after an instant: what stays fixed until the next
derivative  dx/dτ, where τ runs in the pass's direction
observe     between events: the taped signals, then the margins of the conditions
changes     which conditions no longer have the value that they had at the last instant
tangent     the Jacobian of `derivative` times the vector at "direction"
"""

from collections.abc import Callable
from functools import cached_property, reduce
from operator import sub
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.differentiate import directional
from estiblocks.blocks.symbolic.expression import TIME, Expr, leaf, leaves, rebuilt, substitute, walk
from estiblocks.blocks.symbolic.operations import broadcast, lift
from estiblocks.blocks.tracing import Path
from estiblocks.graphs.analysis import Analysis
from estiblocks.runner.compiler.crossings import PassPlan, guard_of
from estiblocks.runner.compiler.hoisting import frontier, is_fixed_leaf, not_fixed, tainted, with_choices_last
from estiblocks.runner.compiler.layout import (
    AGAIN,
    BROKEN,
    TIMER,
    UNLATCHED,
    Assignments,
    cell,
    fixed_place,
    into_out,
    span_of,
)
from estiblocks.runner.compiler.views import Scope, View, any_of

# Operations with a piecewise constant result. Between events it is held, and a change is an event.
_LATCHED = ("less", "less_equal", "floor")


class Program:
    def __init__(self, analysis: Analysis, plan: PassPlan, locate_all: bool) -> None:
        """With `locate_all`, conditions that only recorded signals depend on are located too."""
        self.analysis, self.plan = analysis, plan
        self.scope = scope = Scope(analysis, plan)
        self.memory = scope.memory
        self.functions: dict[str, Assignments] = {}
        # What is fixed for a run is computed once, in Python, into these places.
        self.fixed: dict[Expr, Expr] = {}
        # For each entry of `changes`: its block, and whether it is a trigger rather than a switch.
        self.conditions: list[tuple[Path, bool]] = []
        self.happenings = [("edge", path) for path in scope.triggers] + [
            ("due", path) for path in scope.timers
        ]
        self.taped = [analysis.signal(port) for tape in plan.writes for port in tape.ports]
        self.recorded = [analysis.signal(port) for port in plan.recorded]
        self.margins = 0
        self._build_flow(locate_all)
        self._build_instant()
        self._build_start()
        for name in self.functions:
            self.functions[name] = self._with_fixed_places(self.functions[name])
        self.memory.place("direction", (scope.x.size,))

    @property
    def flows(self) -> bool:
        """Whether anything must be followed between events."""
        return "derivative" in self.functions

    @property
    def is_plain(self) -> bool:
        """Whether it has no instants of its own making, and nothing to tape between instants."""
        scope, tapes = self.scope, [*self.plan.reads, *self.plan.writes]
        eventful = self.conditions or scope.triggers or scope.timers
        return not eventful and not any(tape.flowing or tape.delay or tape.is_previous for tape in tapes)

    @cached_property
    def fixed_noise(self) -> list[Expr]:
        """Those fixed values that depend on the run's number."""
        drawn = tainted(walk(self.fixed), lambda each: each.data[0] != "key")
        return [each for each in self.fixed if each in drawn]

    def tangent(self) -> Assignments:
        """Built on request, from the final derivative, so that it needs no new places."""
        start = self.memory.offset("direction")
        direction = {
            x: leaf("memory", start + x.data[1], shape=x.shape) for x in self.scope.x.places.values()
        }
        return into_out(directional([value for _, value in self.functions["derivative"]], direction))

    @cached_property
    def smoothing(self) -> list[list[int]]:
        """For each tape read and each written: 1 if a jump in the first can reach the second only through a state."""
        values, direct = iter(self._taped_values), []
        for tape in self.plan.writes:
            direct.append(set(leaves([next(values) for _ in tape.ports])))
        return [
            [
                int(bool(tape.delay) and used.isdisjoint(self.scope.taps_of(source)))
                for tape, used in zip(self.plan.writes, direct, strict=True)
            ]
            for source in self.plan.reads
        ]

    def _build_flow(self, locate_all: bool) -> None:
        scope, view = self.scope, View(self.scope, "flow")
        slopes_of = {path: [*map(view, self.analysis.equations[path].derivatives)] for path in scope.paths}
        slopes = [slope for each in slopes_of.values() for slope in each]
        taped = self._taped_values = [view(signal) for signal in self.taped]
        guards = {owner: view(guard_of(self.analysis, owner)) for owner in scope.triggers}
        roots = [*slopes, *taped, *guards.values(), *(view(each) for each in self.recorded if locate_all)]
        flowing = set(scope.flowing_leaves)
        latches: dict[Expr, Expr] = {}
        latched: dict[Expr, Expr] = {}
        for each in walk(roots):
            latched[each] = rebuilt(each, latched)
            if any(arg in flowing for arg in each.args):
                flowing.add(each)
                if each.op in _LATCHED:
                    latches[each] = self.memory.place(("latch", len(latches)), each.shape)
                    latched[each] = lift(np.where(cell(UNLATCHED), each, latches[each]))
        # In reverse a held signal changes just after its instant, which only a search finds.
        guards = {owner: g for owner, g in guards.items() if g in flowing or self.plan.sign < 0}
        spans = any(tape.flowing or (tape.delay and self.plan.sign < 0) for tape in self.plan.writes)
        if not (slopes or latches or guards or spans):
            return

        owners = self._owners(view) if latches else {}
        self.conditions = [(owners[each], False) for each in latches for _ in range(each.size)]
        self.conditions += [(owner, True) for owner in guards]
        changes: list[Any] = [abs(each - place) > 0 for each, place in latches.items()]
        changes += [(guard > 0) != self.memory.place(("above", owner)) for owner, guard in guards.items()]
        margins = [broadcast(reduce(sub, [latched[a] for a in e.args]), e.shape) for e in latches]
        margins += [latched[guard] for guard in guards.values()]
        self.margins = sum(margin.size for margin in margins)
        between = {
            "derivative": [latched[slope] for path in scope.integrating for slope in slopes_of[path]],
            "observe": [*(latched[each] for each in taped), *margins],
            "changes": changes,
        }
        refresh = [(place, each) for each, place in latches.items()]
        moving = scope.flowing_leaves | set(latches.values()) | {cell(UNLATCHED)}
        held = frontier([e for values in between.values() for e in values], lambda each: each not in moving)
        varying = not_fixed(held)
        kept = {
            each: self.memory.place(("kept", k), each.shape)
            for k, each in enumerate(held)
            if each.args and each in varying
        }
        self.functions["refresh"] = refresh + [(place, each) for each, place in kept.items()]
        for name, values in between.items():
            self.functions[name] = into_out([substitute(value, kept) for value in values])

    def _owners(self, view: View) -> dict[Expr, Path]:
        return {
            view.done[each]: path
            for path, found in self.analysis.equations.items()
            for each in walk(found.expressions())
            if each.op in _LATCHED and each in view.done
        }

    def _build_instant(self) -> None:
        scope, view = self.scope, View(self.scope, "instant")
        seen = [*self.recorded, *self.taped]
        # The kernel reads these two ranges whole, so they are placed before a view can place anything else.
        self.seen_at = self.memory.size
        shown = [self.memory.place(("seen", k), each.shape) for k, each in enumerate(seen)]
        self.happened_at = self.memory.size
        noted = {each: self.memory.place(("happened", *each)) for each in self.happenings}
        writes = [(place, view(each)) for place, each in zip(shown, seen, strict=True)]
        writes += [(place, view(place + leaf(*each))) for each, place in noted.items()]
        alarms: list[Any] = []
        for path in scope.paths:
            found = self.analysis.equations[path]
            for state, update in zip(found.states, found.updates, strict=False):
                value = view(np.where(leaf("fires", path), update, state))
                writes.append((_writable(scope.states[state]), value))
                alarms.append(np.sum(np.isinf(value) if self.may_be_missing(path) else value - value))
        writes += self._notes(view, self._next_note)
        if scope.jumpers:
            writes.append((cell(AGAIN), view(leaf("jumps", ()))))
        if scope.timers:
            times = [view(self.analysis.equations[path].next_event) for path in scope.timers]
            writes.append((cell(TIMER), (np.min if self.plan.sign > 0 else np.max)(lift(times))))
        self.functions["instant"] = [*writes, (cell(BROKEN), any_of(alarms))]

    def may_be_missing(self, path: Path) -> bool:
        carries = getattr(self.analysis.flat.parts[path].block, "_carries_missing", False)
        return carries and path not in self.analysis.in_loops

    def _notes(self, view: View, value_of: Callable[[tuple[Any, ...]], Any]) -> Assignments:
        """Assignments to the bookkeeping places. Working one out may ask for further ones.

        An output that nothing reads is never asked for, so it is neither computed nor held.
        """
        notes: dict[Any, Expr] = {}
        while keys := [key for key in self.memory.places if is_note(key) and key not in notes]:
            notes.update({key: view(value_of(key)) for key in keys})  # type: ignore[arg-type]
        return [(self.memory.places[key], value) for key, value in notes.items()]

    def _next_note(self, key: tuple[Any, ...]) -> Any:
        kind, path = key[:2]
        if kind == "held":
            return self.analysis.signal(key[1:])
        if kind == "above":
            return guard_of(self.analysis, path) > 0
        if kind == "tick_count":
            return leaf("ticks", path, None)
        return np.where(leaf("fires", path), TIME, self.memory.places[key])

    def _build_start(self) -> None:
        view = View(self.scope, "start")
        writes = [(_writable(place), view(state)) for state, place in self.scope.states.items()]
        # Places are handed out in the order of these writes, and loops need them in that of the states.
        writes.sort(key=lambda write: write[0].data)
        fresh = {"last_tick": np.nan, "tick_count": 0.0}
        notes = self._notes(view, lambda key: fresh[key[0]] if key[0] in fresh else self._next_note(key))
        self.functions["start"] = writes + notes

    def _with_fixed_places(self, assignments: Assignments) -> Assignments:
        values = with_choices_last([value for _, value in assignments])
        for each in frontier(values, is_fixed_leaf):
            if each.op != "constant" and each not in self.fixed:
                self.fixed[each] = fixed_place(self.memory.place(("fixed", len(self.fixed)), each.shape))
        replaced = dict(self.fixed)
        return [
            (place, substitute(value, replaced))
            for (place, _), value in zip(assignments, values, strict=True)
        ]


def is_note(key: Any) -> bool:
    """Whether a place holds bookkeeping that lasts from one instant to the next."""
    return key[0] in ("held", "above", "last_tick", "tick_count")


def _writable(place: Expr) -> Expr:
    """The functions that set x are given it as `out`."""
    return leaf("out", span_of(place).start, shape=place.shape) if place.data[0] == "x" else place
