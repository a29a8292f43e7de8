"""One pass's program as C functions, with each place of its memory turned into a named member of a struct."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from estiblocks.blocks.core.clocks import Stamps
from estiblocks.blocks.core.keys import BlockKey, BlockPath, FiresKey, Port, StateKey
from estiblocks.blocks.symbolic.expression import TIME, Expr, constant, leaf, rebuilt, substitute, walk
from estiblocks.blocks.symbolic.operations import take
from estiblocks.graphs.model.names import dotted, quoted
from estiblocks.runner.compiler.c.layout import Member, Struct, signal_name
from estiblocks.runner.compiler.c.lowering import Action, Marks, Stored, Unit, function_body, stored
from estiblocks.runner.compiler.c.refusals import has_own_events
from estiblocks.runner.compiler.c.simplify import Simplifier
from estiblocks.runner.compiler.c.text import string
from estiblocks.runner.compiler.hoisting import invariant_parts
from estiblocks.runner.compiler.memory_map import PlaceKey, cell
from estiblocks.runner.compiler.pass_keys import HeldOutput, LastTickTime, TickTimeKey
from estiblocks.runner.compiler.phases import AtInstant, BeforeStart, BetweenInstants, Phase
from estiblocks.runner.compiler.program import Program
from estiblocks.runner.kernel.constants import AGAIN, BROKEN, FIRST, TIMER, UNLATCHED

_CONTROLS = {FIRST: "first", AGAIN: "again", TIMER: "timer", UNLATCHED: "unlatched"}
_BETWEEN_INSTANTS = ("refresh", "derivative", "observe", "changes", "guard_rates")
_CARRIED = {
    "GuardWasAbove": "was above",
    "TicksSoFar": "ticks",
    "UnreadSamples": "unread",
    "LastTickTime": "last tick",
}


@dataclass
class Shared:
    """What the passes of one diagram have in common."""

    unit: Unit
    # The names of the types, which no member may have.
    types: list[str]
    # What stands for each parameter and seed, and the leaves among that which are open parameters.
    meanings: dict[Expr, Expr]
    settings: set[Expr]
    # The member that holds each live input's latest sample.
    inputs: dict[BlockPath, Member]

    def __post_init__(self) -> None:
        # Where each recorded or taped signal is kept: in the moment for the first pass, else in the state.
        self.signals: dict[Port, Member] = {}
        self.first_signals = Struct("now->signals.", self.types)
        self.later_signals = Struct("state->signals.", self.types)
        # What follows from the parameters alone, by its expression.
        self.derived, self.derived_marks = Struct("state->derived.", self.types), Marks()


class PassSource:
    """`bodies` has the statements of each function. Its other attributes are what the templates ask of a pass."""

    def __init__(self, program: Program, number: int, shared: Shared) -> None:
        self.program, self.number, self._shared = program, number, shared
        self._analysis, self._places, plan = program.analysis, program.places, program.plan
        excursion = plan.pass_.excursion
        self.kind = excursion.kind if excursion else "later" if number else "first"
        self.prefix = f"{self.kind}{number}_" if number else ""
        self.member = self.prefix.rstrip("_") or "run"
        self.span, self.sign = excursion.span if excursion else 0.0, plan.sign
        self.blocks = Struct(f"state->{self.prefix}blocks.", shared.types)
        self.has_own_events = has_own_events(program)
        self.states, self.conditions = program.places.x.size, program.conditions
        self.taped = sum(tape.size for tape in plan.writes)
        self._labels: dict[Expr, Any] = {place: label for label, place in program.memory.places.items()}
        self._states_at = {each.data.offset: key for key, each in self._places.x.places.items()}
        self._seen: list[tuple[BlockPath | None, Port]] = [(None, port) for port in plan.recorded]
        self._seen += [(tape.delay, port) for tape in plan.writes for port in tape.ports]
        self._simplify = Simplifier(shared.unit.single)
        self._simplify.done |= shared.meanings
        # The nodes that are times, and those that are counts, each as an exact C expression.
        self._times: dict[Expr, str] = {TIME: "t"}
        self._counts: dict[Expr, str] = {}
        self._name_inputs_and_tick_times()
        functions = {"start": self._actions("start"), "update": self._actions("instant")}
        functions |= {name: self._actions(name) for name in _BETWEEN_INSTANTS if name in program.functions}
        self.bodies = {name: self._body(name, actions) for name, actions in functions.items()}

    def delay_members(self, path: BlockPath, port: Port) -> dict[str, Member]:
        signal, scalar = self._analysis.signal(port), constant(0.0)
        return {
            role: self.blocks.member((path, role), f"{dotted(path)}_{role}", like)
            for role, like in {"input": signal, "output": signal, "started": scalar}.items()
        }

    # Places.

    def _name_inputs_and_tick_times(self) -> None:
        places, phase = self._places, BetweenInstants(self._places)
        for path, member in self._shared.inputs.items():
            if places.is_local(path):
                self._simplify.done[phase(self._analysis.signal((path, 0)))] = member.leaf
        for path in filter(places.is_sampled, places.paths if self.sign < 0 else ()):
            clocks = sorted(k for k in self._analysis.timing.ticks[path] if isinstance(k, int))
            text = reduce("later({}, {})".format, (f"now->tick_time[{k}]" for k in clocks))
            self._times[phase(leaf(TickTimeKey(path)))] = text
        self._simplify.done |= {each: stored(f"as_real({text})") for each, text in self._times.items()}

    def _translated(self, root: Expr) -> Expr:
        """The expression in terms of members. Times and counts are subtracted before they are rounded."""
        done, times, counts = self._simplify.done, self._times, self._counts
        for each in walk([root], done):
            args = each.args
            if isinstance(each.data, PlaceKey):
                done[each] = self._place(each)
            elif each.op == "subtract" and all(arg in times for arg in args):
                done[each] = stored(f"span({times[args[1]]}, {times[args[0]]})")
            elif each.op == "isnan" and args[0] in times:
                done[each] = stored(f"(real)({times[args[0]]} == NEVER)")
            elif each.op in ("add", "subtract") and (terms := self._whole_terms(each)):
                counts[each] = f"({terms[0]} {'+' if each.op == 'add' else '-'} {terms[1]})"
            elif each.op == "row":
                done[each] = self._simplify(self._row(*args))
            if each in counts:
                done[each] = leaf(Stored(f"(real){counts[each]}", whole=counts[each]))
        return self._simplify(root)

    def _whole_terms(self, each: Expr) -> list[str]:
        def whole(arg: Expr) -> str | None:
            is_whole = arg.op == "constant" and not arg.shape and abs(arg.data) < 2**15 and arg.data % 1 == 0
            return str(int(arg.data)) if is_whole else self._counts.get(arg)

        terms = [text for text in map(whole, each.args) if text]
        return terms if len(terms) == 2 else []

    def _row(self, index: Any, table: Expr) -> Expr:
        """A row of a Record that is a block of the diagram, and so is built in."""
        label: Any = self._labels[table]
        clock = self._analysis.timing.clocks[label[1]]
        assert isinstance(clock, Stamps)
        assert clock.rows is not None
        rows = np.column_stack([clock.times, clock.rows])
        return take(rows, np.clip(index, 0, len(rows) - 1) * rows.shape[1] + np.arange(rows.shape[1]))

    def _place(self, place: Expr) -> Expr:
        area, offset = place.data.area, place.data.offset
        if area != "memory":
            return stored(area, place.shape, offset) if place.shape else stored(f"{area}[{offset}]")
        if not place.size:
            return constant(np.zeros(place.shape))
        if place not in self._labels:
            return stored(f"state->{self.member}.{_CONTROLS[offset]}")
        match label := self._labels[place]:
            case ("count", k):
                self._counts[place] = f"now->ticks[{k}]"
            case ("fired", k):
                return stored(f"now->fired[{k}]")
            case ("table", _):
                pass
            case ("seen", k):
                return self._seen_member(*self._seen[k]).leaf
            case ("tap", tape, port):
                member = self.delay_members(tape.delay, port)["output"] if tape.delay else None
                return (member or self._shared.signals[port]).leaf
            case ("started", tape):
                return self.delay_members(tape.delay, tape.ports[0])["started"].leaf
            case LastTickTime():
                self._times[place] = self._member(label, place, "time").text
            case _:
                return self._member(label, place).leaf
        return place

    def _seen_member(self, delay: BlockPath | None, port: Port) -> Member:
        if delay:
            return self.delay_members(delay, port)["input"]
        shared = self._shared
        struct = shared.later_signals if self.number else shared.first_signals
        shared.signals[port] = struct.member(
            port, signal_name(self._analysis, port), self._analysis.signal(port)
        )
        return shared.signals[port]

    def _member(self, label: Any, place: Expr, kind: str = "real") -> Member:
        if isinstance(label, StateKey):
            has_several = len(self._analysis.equations[label.path].states) > 1
            text = f"{dotted(label.path)} state{f' {label.index}' * has_several}"
        elif isinstance(label, HeldOutput):
            text = signal_name(self._analysis, label.port)
        elif isinstance(label, BlockKey):
            text = f"{dotted(label.path)} {_CARRIED.get(type(label).__name__, 'memory')}"
        else:
            text = str(label[0] if isinstance(label, tuple) else label)
        return self.blocks.member(label, text.replace(" ", "_"), place, kind=kind)

    # Functions.

    def _actions(self, name: str) -> list[tuple[Action, BlockPath | None]]:
        """A function's assignments, each with its block. What may stop the run comes before any store."""
        program, checks, stores = self.program, [], []
        # The runner keeps these between instants. Here they are computed again, which leaves the signals their names.
        kept = {
            place: value
            for place, value in program.functions.get("refresh", ())
            if _kind_of(self._labels[place]) == "kept"
        }
        skipped = {*kept, cell(BROKEN)}
        for place, value in program.functions[name]:
            label: Any = self._labels.get(place)
            if place in skipped or not place.size:
                continue
            if place.data.area == "out" and name in ("start", "instant"):
                place = leaf(PlaceKey("x", place.data.offset), place.shape)
            value, owner = substitute(value, kept), self._owner_of(place, name)
            if statement := self._report(label):
                if _kind_of(label) in ("warning", "happened"):
                    # These add to what the place holds, and its first entry is the condition.
                    value = substitute(value, {place: constant(np.zeros(place.shape))}).reshape(-1)[0]
                if (value := self._translated(value)).op != "constant" or value.data:
                    checks.append((Action(statement, value), owner))
            elif _kind_of(label) == "happened":
                continue
            elif isinstance(label, LastTickTime):
                when = (
                    constant(1.0) if name == "start" else AtInstant(self._places)(leaf(FiresKey(label.path)))
                )
                text = f"{self._member(label, place, 'time').text} = {'NEVER' if name == 'start' else 't'};"
                stores.append((Action(text, self._translated(when), is_last=True), owner))
            else:
                remark = dotted(owner) if owner and place.data.area != "memory" else ""
                stores.append((Action(self._translated(place), self._translated(value), remark), owner))
        # A fault may be reported by several of a block's methods, and a signal may be both recorded and taped.
        unique = {
            (id(each.value), each.target if isinstance(each.target, str) else id(each.target)): (each, owner)
            for each, owner in checks + stores
        }
        return list(unique.values())

    def _owner_of(self, place: Expr, function: str) -> BlockPath | None:
        label: Any = self._labels.get(place)
        if place.data.area == "x" or (place.data.area == "out" and function == "derivative"):
            label = self._states_at[place.data.offset]
        if _kind_of(label) in ("fault", "warning"):
            number: int = label[1]
            return (self.program.faults if label[0] == "fault" else self.program.warnings)[number][0]
        return label.path if isinstance(label, BlockKey) else None

    def _report(self, label: Any) -> str | None:
        """The statement that reports a fault, a warning or an event, if the label is that of one."""
        program, title = self.program, self._shared.unit.title
        match label:
            case ("fault", k):
                path, error = program.faults[k]
                return f"return fail(state, {_message(title(path), error)});"
            case ("warning", k):
                path, warning = program.warnings[k]
                return f"state->warning = {_message(title(path), warning)};"
            case ("happened", _) if any(tape.delay for tape in program.plan.writes):
                return "state->run.is_event = true;"
            case ("unsolved", k):
                text = f"The algebraic loop {quoted(program.algebraic_loops[k].cycle)} has no solution."
                return f"return fail(state, {string(text)});"
        return None

    def _body(self, name: str, owned: list[tuple[Action, BlockPath | None]]) -> str:
        shared = self._shared
        marks, actions = self._marks(name, owned), [action for action, _ in owned]
        values = [action.value for action in actions]
        hoisted: dict[Expr, Expr] = {}
        for each in invariant_parts(values, shared.settings.__contains__):
            if each.args and not (each.op == "gather" and each.args[0] in shared.settings):
                owner = marks.owners.get(each)
                text = marks.names.get(each) or dotted(owner or ("value",))
                hoisted[each] = shared.derived.member(each, text, each).leaf
                if owner:
                    shared.derived_marks.owners |= dict.fromkeys(
                        walk([each], shared.derived_marks.owners), owner
                    )
                marks.names.pop(each, None)
        actions = [action._replace(value=substitute(action.value, hoisted)) for action in actions]
        marks = Marks(
            {hoisted[each]: path for each, path in marks.owners.items() if each in hoisted},
            {hoisted[each]: text for each, text in marks.names.items() if each in hoisted},
            marks.ticks,
        )
        lines = [function_body(shared.unit, actions, marks)]
        return "\n".join(filter(None, lines + (list(self._finite_checks()) if name == "update" else [])))

    def _finite_checks(self) -> Iterator[str]:
        for state, place in self._places.states.items():
            path = state.data.path
            if self._analysis.equations[path].updates and place.size:
                pointer = self._translated(place).data.pointer
                test = "is_infinite" if self.program.may_be_missing(path) else "is_not_finite"
                yield f"    if ({test}({pointer}, {place.size})) return fail(state, {self.not_finite(path)});"

    def not_finite(self, path: BlockPath) -> str:
        cause = (
            "its state is not finite. Look for unstable feedback, a missing sample (NaN) or too large a step."
        )
        return string(f"{self._shared.unit.title(path)}: {cause}")

    def _marks(self, name: str, owned: list[tuple[Action, BlockPath | None]]) -> Marks:
        """Find the blocks' signals among the function's nodes, by rewriting them as the program did."""
        places, marks = self._places, Marks()
        phase: Phase = {"start": BeforeStart, "update": AtInstant}.get(name, BetweenInstants)(places)
        find = self._finder(name)
        for path, k in self._analysis.order if name != "start" else ():
            if places.is_local(path) and (found := find(phase(self._analysis.signal((path, k))))) is not None:
                found = found.args[0] if found.op == "gather" and found.args[0].size == 1 else found
                if found.op == "constant" or (found.op == "leaf" and not found.data.text.startswith("x[")):
                    continue
                marks.owners |= dict.fromkeys(walk([found], marks.owners), path)
                if not path[-1].startswith("_"):
                    marks.names.setdefault(found, signal_name(self._analysis, (path, k)))
        for action, owner in owned:
            if owner:
                marks.owners |= dict.fromkeys(walk([action.value], marks.owners), owner)
        for path in filter(places.is_sampled, places.paths):
            with suppress(KeyError):
                marks.ticks.add(self._simplify.done[phase(leaf(FiresKey(path)))])
        return marks

    def _finder(self, name: str) -> Callable[[Expr], Expr | None]:
        """A function that gives the translation of a phase's expression, whose comparisons the program has latched."""
        done, latched = self._simplify.done, dict[Expr, Expr]()
        if name in _BETWEEN_INSTANTS[1:]:
            plain: dict[Expr, Expr] = {}
            for each in walk(list(done)):
                is_latch = each.op == "where" and each.args[0] is cell(UNLATCHED)
                plain[each] = plain[each.args[1]] if is_latch else rebuilt(each, plain)
                if plain[each] is not each:
                    latched[plain[each]] = each
        return lambda each: done.get(latched.get(each, each))


def _kind_of(label: Any) -> Any:
    return label[0] if isinstance(label, tuple) else None


def _message(title: str, problem: Exception) -> str:
    text = str(problem).replace(", first {when}", "").replace(" {when}", "")
    is_users = not type(problem).__module__.startswith("estiblocks.")
    return string(f"{title}: {f'its code failed with {type(problem).__name__}: ' * is_users}{text}")
