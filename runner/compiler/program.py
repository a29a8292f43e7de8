"""Builds the functions that the kernel calls for one pass, each as a list of assignments.

    start       sets the states before the first instant
    instant     runs one microstep: outputs, then new states
    refresh     after an instant, computes what stays constant until the next
    derivative  gives dx/dτ, where τ runs in the pass's direction
    observe     between instants, gives the taped signals and then each condition's distance from switching
    changes     tells which conditions no longer have the value that they had at the last instant
    unsolved    tells which algebraic loops have no solution, to explain a failure
    guard_rates gives how fast each guard is moving, and then its value
    rounding    gives the size of the terms in each entry of `derivative` and `observe`, which bounds its rounding
    tangent     multiplies the Jacobian of `derivative` by the vector at "direction"

A condition is a guard, or a comparison of signals that change continuously. Between instants a comparison is latched
at its last value, so that the solver sees a smooth equation, and its change is located as an event.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from estiblocks.blocks.core.block import is_from_library
from estiblocks.blocks.core.keys import BlockKey, BlockPath, FiresKey, SeedKey, TickCountKey
from estiblocks.blocks.library.functions import Function, TimeFunction
from estiblocks.blocks.symbolic.differentiate import directional, term_sizes
from estiblocks.blocks.symbolic.expression import (
    TIME,
    Expr,
    constant,
    leaf,
    leaves,
    rebuilt,
    substitute,
    walk,
)
from estiblocks.blocks.symbolic.operations import broadcast, elementwise, lift
from estiblocks.graphs.analysis.analyse import Analysis
from estiblocks.runner.compiler.hoisting import (
    dependent_nodes,
    invariant_parts,
    is_fixed_leaf,
    with_choices_last,
)
from estiblocks.runner.compiler.memory_map import (
    Assignments,
    address_order,
    cell,
    fixed_place,
    into_out,
    is_fixed,
    place_at,
)
from estiblocks.runner.compiler.pass_keys import (
    AnyJumpKey,
    Carried,
    DueKey,
    EdgeKey,
    GuardWasAbove,
    HeldOutput,
    LastTickTime,
    TicksSoFar,
    UnreadSamples,
)
from estiblocks.runner.compiler.pass_memory import PassMemory
from estiblocks.runner.compiler.phases import (
    AtInstant,
    BeforeStart,
    BetweenInstants,
    Phase,
    any_of,
    idle_output,
)
from estiblocks.runner.compiler.tape_plan import PassPlan, guard_of
from estiblocks.runner.kernel.constants import AGAIN, BROKEN, TIMER, UNLATCHED

# The operations with a piecewise constant result, which are latched.
_LATCHED = ("less", "less_equal", "floor", "floor_divide", "rint")


class Program:
    def __init__(self, analysis: Analysis, plan: PassPlan, locate_all: bool, hoists: bool = True) -> None:
        """With `locate_all`, conditions that only recorded signals depend on are located too.

        Without `hoists`, the functions keep the leaves of parameters, and nothing is `fixed`.
        """
        self.analysis, self.plan = analysis, plan
        self.places = places = PassMemory(analysis, plan)
        self.memory = places.memory
        self.functions: dict[str, Assignments] = {}
        # What is fixed for a run is computed once, in Python, into these places.
        self.fixed: dict[Expr, Expr] = {}
        # The values of their leaves in the latest run, as bytes, and the memory that those gave.
        self.latest_memory: tuple[bytes, Any] | None = None
        # For each entry of `changes`: the block that it belongs to, and whether it is a guard rather than a latch.
        self.conditions: list[tuple[BlockPath, bool]] = []
        # The events that no clock schedules: triggers that act, and timers that fall due.
        self.unclocked_events: list[BlockKey] = [*map(EdgeKey, places.triggers), *map(DueKey, places.timers)]
        self.taped = [analysis.signal(port) for tape in plan.writes for port in tape.ports]
        self.recorded = [analysis.signal(port) for port in plan.recorded]
        self.margins = self.watched_guards = 0
        # How many numbers the kernel takes from `observe`. 0 if it has nothing to watch inside a step.
        self.observed = 0
        self.algebraic_loops = [each for each in analysis.algebraic_loops if places.is_local(each.cycle[0])]
        # The exceptions that traced code would raise, each with its block.
        self.faults: list[tuple[BlockPath, Exception]] = []
        # The warnings that blocks may give. Each has a place for whether it came up, and when it first did.
        self.warnings: list[tuple[BlockPath, Warning]] = []
        self._build_flow(locate_all)
        self._build_instant()
        self._build_start()
        for name in self.functions if hoists else ():
            self.functions[name] = self._with_fixed_places(self.functions[name])
        self.memory.place("direction", (places.x.size,))

    @property
    def flows(self) -> bool:
        """Whether anything must be followed between events."""
        return "derivative" in self.functions

    @property
    def is_scheduled_only(self) -> bool:
        """Whether all its instants are on the calendar, and nothing has to be taped or read between them."""
        places, tapes = self.places, [*self.plan.reads, *self.plan.writes]
        eventful = self.conditions or places.triggers or places.timers
        return not eventful and not any(tape.flowing or tape.delay or tape.is_previous for tape in tapes)

    @cached_property
    def fixed_leaves(self) -> list[Expr]:
        return leaves(self.fixed)

    @cached_property
    def fixed_noise(self) -> list[Expr]:
        """Those fixed values that depend on the run's number."""
        drawn = dependent_nodes(walk(self.fixed), lambda each: not isinstance(each.data, SeedKey))
        return [each for each in self.fixed if each in drawn]

    def on_request(self, name: str) -> Assignments:
        """A function that most runs never need. It is built from the finished ones, so it needs no new places."""
        return {"tangent": self._tangent, "rounding": self._rounding}[name]()

    def _tangent(self) -> Assignments:
        start = self.memory.offset("direction")
        direction = {
            x: place_at("memory", start + x.data.offset, x.shape) for x in self.places.x.places.values()
        }
        return into_out(directional([value for _, value in self.functions["derivative"]], direction))

    def _rounding(self) -> Assignments:
        names = ("derivative", "observe") if self.observed else ("derivative",)
        return into_out(term_sizes([value for name in names for _, value in self.functions[name]], is_fixed))

    @cached_property
    def state_groups(self) -> list[int]:
        """For each entry of x, the first entry among those of the blocks that it is coupled to, either way."""
        states, graph = list(self.places.x.places.values()), nx.Graph()
        graph.add_nodes_from(states)
        slopes = [slope for _, slope in self.functions.get("derivative", ())]
        moving = dependent_nodes(walk(slopes), lambda each: each not in graph)
        graph.add_edges_from((each, arg) for each in moving for arg in each.args if arg in moving)
        graph.add_edges_from(
            (state, slope) for state, slope in zip(states, slopes, strict=True) if slope in moving
        )
        first: dict[Expr, int] = {}
        for state in states:
            if state not in first:
                first |= dict.fromkeys(nx.node_connected_component(graph, state), state.data.offset)
        return [first[state] for state in states for _ in range(state.size)]

    @cached_property
    def has_loops(self) -> bool:
        """Whether a function repeats something until it converges, so that one call may take any time."""
        values = (value for assignments in self.functions.values() for _, value in assignments)
        return any(each.op == "iterate" for each in walk(values))

    @cached_property
    def may_alias(self) -> bool:
        """Whether the derivative holds something periodic, which a fixed step could sample in time with it."""
        slopes = walk(slope for _, slope in self.functions.get("derivative", ()))
        return any(each.op in ("sin", "cos", "tan", "call", "floor", "floor_divide") for each in slopes)

    @cached_property
    def added_smoothness(self) -> list[list[int]]:
        """For each tape read and each written: 1 if a jump on the first reaches the second only integrated."""
        values, direct = iter(self._taped_values), []
        for tape in self.plan.writes:
            direct.append(set(leaves([next(values) for _ in tape.ports])))
        return [
            [
                int(bool(tape.delay) and used.isdisjoint(self.places.taps_of(source)))
                for tape, used in zip(self.plan.writes, direct, strict=True)
            ]
            for source in self.plan.reads
        ]

    def _build_flow(self, locate_all: bool) -> None:
        places, phase = self.places, BetweenInstants(self.places)
        slopes_of = {path: [*map(phase, self.analysis.equations[path].derivatives)] for path in places.paths}
        slopes = [slope for each in slopes_of.values() for slope in each]
        taped = self._taped_values = [phase(signal) for signal in self.taped]
        guards = {owner: phase(guard_of(self.analysis, owner)) for owner in places.triggers}
        roots = [*slopes, *taped, *guards.values(), *(phase(each) for each in self.recorded if locate_all)]
        flowing = set(places.flowing_leaves)
        latches: dict[Expr, Expr] = {}
        latched: dict[Expr, Expr] = {}
        corners = self._users_corners(phase)

        def latch(each: Expr) -> Any:
            if each not in latches:
                latches[each] = self.memory.place(("latch", len(latches)), each.shape)
            return np.where(cell(UNLATCHED), each, latches[each])

        for each in walk(roots):
            latched[each] = rebuilt(each, latched)
            if any(arg in flowing for arg in each.args):
                flowing.add(each)
                if each.op in _LATCHED:
                    latched[each] = latch(each)
                elif each.op == "remainder":
                    dividend, divisor = (latched[arg] for arg in each.args)
                    latched[each] = dividend - latch(elementwise("floor_divide", *each.args)) * divisor
                elif each in corners:
                    latched[each] = _on_side(latched[each], latch(_side(each)))
        # A guard on held signals changes only at instants, but in reverse just after one, so there it is watched.
        guards = {owner: g for owner, g in guards.items() if g in flowing or self.plan.sign < 0}
        spans = any(tape.flowing or (tape.delay and self.plan.sign < 0) for tape in self.plan.writes)
        if not (slopes or latches or guards or spans):
            return

        owners = self._owners(phase) if latches else {}
        owners |= {_side(each): path for each, path in corners.items()}
        self.conditions = [(owners[each], False) for each in latches for _ in range(each.size)]
        self.conditions += [(owner, True) for owner, guard in guards.items() for _ in range(guard.size)]
        changes: list[Any] = [abs(each - place) > 0 for each, place in latches.items()]
        changes += [
            (guard > 0) != self.memory.place(GuardWasAbove(owner), guard.shape)
            for owner, guard in guards.items()
        ]
        margins = [
            _margin(each, [latched.get(arg, arg) for arg in each.args], place)
            for each, place in latches.items()
        ]
        margins += [latched[guard] for guard in guards.values()]
        self.margins = sum(margin.size for margin in margins)
        if spans or self.conditions:
            self.observed = sum(each.size for each in taped) + self.margins
        between = {
            "derivative": [latched[slope] for path in places.integrating for slope in slopes_of[path]],
            "observe": [*(latched[each] for each in taped), *margins],
            "changes": changes,
        }
        if guards and places.jumpers:
            values = [latched[guard] for guard in guards.values()]
            motion = dict(zip(places.x.places.values(), between["derivative"], strict=True))
            between["guard_rates"] = [
                *directional(values, motion | {TIME: constant(self.plan.sign)}),
                *values,
            ]
            self.watched_guards = sum(each.size for each in values)
        refresh = [(place, each) for each, place in latches.items()]
        moving = places.flowing_leaves | set(latches.values()) | {cell(UNLATCHED)}
        held = invariant_parts(
            [e for values in between.values() for e in values], lambda each: each not in moving
        )
        varying = dependent_nodes(walk(held), is_fixed_leaf)
        kept = {
            each: self.memory.place(("kept", k), each.shape)
            for k, each in enumerate(held)
            if each.args and each in varying
        }
        self.functions["refresh"] = refresh + [(place, each) for each, place in kept.items()]
        if self.algebraic_loops:
            self.functions["unsolved"] = into_out([phase(each.failed) for each in self.algebraic_loops])
        for name, values in between.items():
            self.functions[name] = into_out([substitute(value, kept) for value in values])

    def _users_corners(self, phase: Phase) -> dict[Expr, BlockPath]:
        """Each minimum, maximum and copysign in users' code, with its block. A solver could step over their switches.

        The library's blocks write out those of their corners that need locating.
        """
        parts = self.analysis.flat.parts
        return {
            phase.done[each]: path
            for path, found in self.analysis.equations.items()
            if isinstance(parts[path].block, Function | TimeFunction)
            or not is_from_library(parts[path].block)
            for each in walk(found.expressions())
            if each.op in ("minimum", "maximum", "copysign") and each in phase.done
        }

    def _owners(self, phase: Phase) -> dict[Expr, BlockPath]:
        """The block that each latch belongs to."""
        owners = {}
        for path, found in self.analysis.equations.items():
            for each in walk(found.expressions()):
                if each.op in _LATCHED and each in phase.done:
                    owners[phase.done[each]] = path
                elif each.op == "remainder" and each in phase.done:
                    owners[elementwise("floor_divide", *phase.done[each].args)] = path
        return owners

    def _build_instant(self) -> None:
        places, phase = self.places, AtInstant(self.places)
        seen = [*self.recorded, *self.taped]
        # The kernel reads these two ranges as arrays, so they are allotted before a phase can put anything between.
        self.seen_at = self.memory.size
        shown = [self.memory.place(("seen", k), each.shape) for k, each in enumerate(seen)]
        self.happened_at = self.memory.size
        noted = {each: self.memory.place(("happened", each)) for each in self.unclocked_events}
        writes = [(place, phase(each)) for place, each in zip(shown, seen, strict=True)]
        writes += [(place, phase(place + leaf(each))) for each, place in noted.items()]
        alarms: list[Any] = []
        for path in places.paths:
            found = self.analysis.equations[path]
            for state, update in zip(found.states, found.updates, strict=False):
                value = phase(np.where(leaf(FiresKey(path)), update, state))
                writes.append((_writable(places.states[state]), value))
                alarms.append(np.sum(np.isinf(value) if self.may_be_missing(path) else value - value))
        for k, loop in enumerate(self.algebraic_loops):
            alarms.append(phase(loop.failed))
            writes.append((self.memory.place(("unsolved", k)), alarms[-1]))
        for path, found in self.analysis.equations.items():
            is_used = path in places.members or any(each in phase.done for each in found.outputs)
            for condition, error in found.faults if places.is_local(path) and is_used else ():
                if isinstance(error, Warning):
                    place: Any = self.memory.place(("warning", len(self.warnings)), (2,))
                    writes.append((place, phase(np.where(place[0], place, lift([condition, TIME])))))
                    self.warnings.append((path, error))
                    continue
                alarms.append(phase(condition))
                writes.append((self.memory.place(("fault", len(self.faults))), alarms[-1]))
                self.faults.append((path, error))
        writes += self._carry(phase, lambda label: self._next_carried(label, phase))
        if places.jumpers:
            writes.append((cell(AGAIN), phase(leaf(AnyJumpKey()))))
        if places.timers:
            times = [phase(self.analysis.equations[path].next_event) for path in places.timers]
            writes.append((cell(TIMER), (np.min if self.plan.sign > 0 else np.max)(lift(times))))
        self.functions["instant"] = [*writes, (cell(BROKEN), any_of(alarms))]

    def may_be_missing(self, path: BlockPath) -> bool:
        carries = getattr(self.analysis.flat.parts[path].block, "_carries_missing", False)
        return carries and path not in self.analysis.in_loops

    def _carry(self, phase: Phase, value_of: Callable[[Carried], Any]) -> Assignments:
        """Assignments to the places that carry bookkeeping. Working one out may allot further ones.

        An output that nothing reads gets no place, so it is neither computed nor held.
        """
        values: dict[Carried, Expr] = {}
        while labels := [
            each for each in self.memory.places if isinstance(each, Carried) and each not in values
        ]:
            values.update({label: phase(value_of(label)) for label in labels})
        return [(self.memory.places[label], value) for label, value in values.items()]

    def _next_carried(self, label: Carried, phase: Phase) -> Any:
        match label:
            case HeldOutput(port=port):
                return self.analysis.signal(port)
            case GuardWasAbove(path):
                return guard_of(self.analysis, path) > 0
            case TicksSoFar(path):
                return leaf(TickCountKey(path, None))
            case UnreadSamples(path):
                return np.where(leaf(FiresKey(path)), 0.0, phase.unread(label))
        return np.where(leaf(FiresKey(label.path)), TIME, self.memory.places[label])

    def _first_carried(self, label: Carried) -> Any:
        match label:
            case LastTickTime():
                return np.nan
            case HeldOutput(path, k):
                # If the block ticks at the start, the first instant replaces this.
                found = self.analysis.equations[path]
                return idle_output(found, found.outputs[k])
            case GuardWasAbove(path):
                return guard_of(self.analysis, path) > 0
        return 0.0

    def _build_start(self) -> None:
        phase = BeforeStart(self.places)
        writes = [(_writable(place), phase(state)) for state, place in self.places.states.items()]
        # Further places are allotted in the order of these writes, and loop rolling needs the states' own order.
        writes.sort(key=lambda write: address_order(write[0]))
        self.functions["start"] = writes + self._carry(phase, self._first_carried)

    def _with_fixed_places(self, assignments: Assignments) -> Assignments:
        """Replace all that is fixed for a run by places, which Python fills before the run."""
        values = with_choices_last([value for _, value in assignments])
        for each in invariant_parts(values, is_fixed_leaf):
            if each.op != "constant" and each not in self.fixed:
                self.fixed[each] = fixed_place(self.memory.place(("fixed", len(self.fixed)), each.shape))
        replaced = dict(self.fixed)
        return [
            (place, substitute(value, replaced))
            for (place, _), value in zip(assignments, values, strict=True)
        ]


def _side(corner: Expr) -> Expr:
    """The comparison by which a minimum or a maximum takes its second argument, or a copysign is negative."""
    a, b = corner.args
    return elementwise("less", *{"maximum": (a, b), "minimum": (b, a), "copysign": (b, 0.0)}[corner.op])


def _on_side(corner: Expr, side: Any) -> Expr:
    """The corner's value when its `_side` is given."""
    a, b = corner.args
    if corner.op == "copysign":
        return broadcast(np.where(b == 0, corner, np.where(side, -abs(a), abs(a))), corner.shape)
    return broadcast(np.where(np.isnan(b), b, np.where(side, b, a)), corner.shape)


def _margin(condition: Expr, args: list[Any], latch: Any) -> Expr:
    """A smooth function of a latched operation's arguments that passes through zero where its result changes."""
    if condition.op in ("less", "less_equal"):
        return broadcast(args[0] - args[1], condition.shape)
    number = args[0] / args[1] if condition.op == "floor_divide" else args[0] + 0.5 * (condition.op == "rint")
    return broadcast((number - latch) * (latch + 1 - number), condition.shape)


def _writable(place: Expr) -> Expr:
    """The place through which to write a state. `start` and `instant` are passed x as their `out`."""
    return place_at("out", place.data.offset, place.shape) if place.data.area == "x" else place
