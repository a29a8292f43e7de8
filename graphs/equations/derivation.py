"""A diagram's equations, derived from its wiring, with stateless blocks folded into those that they feed."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Sampled, Stateful, field_kinds, is_from_library
from estiblocks.blocks.core.formula import Formula
from estiblocks.blocks.core.keys import (
    BlockPath,
    FirstTickKey,
    IntervalKey,
    NamedKey,
    ParameterKey,
    Port,
    SignalKey,
    StateKey,
)
from estiblocks.blocks.core.parameters import NUMERIC_KINDS
from estiblocks.blocks.library.memory import UnitDelay
from estiblocks.blocks.symbolic.expression import Expr, TimeKey, constant, leaf, leaves, walk
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.equations.lines import NOT_MISSING, Equation, Line, listed, packed
from estiblocks.graphs.equations.symbol_table import SymbolTable
from estiblocks.graphs.equations.textbook.catalogue import shapes_of, sheet_for
from estiblocks.graphs.equations.textbook.sheet import Sheet
from estiblocks.graphs.equations.writing import LONGEST, ShiftedKey, T, Writer, indexed, shown
from estiblocks.graphs.model.names import dotted, is_short_symbol
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.expressions import length, literal, tidied
from estiblocks.graphs.notation.markup import Markup, applied, number, relation, row, sign, words
from estiblocks.graphs.notation.symbols import of_name

# The lengths in symbols of the longest equation that is substituted into one other equation, and into several.
_FOLDED, _REPEATED = 30, 3
# An array parameter whose name is not a letter is written out in its equation, up to this many entries.
_MOST_INLINE = 16
_PRINTABLE = SignalKey | StateKey | ParameterKey | NamedKey | TimeKey | IntervalKey | FirstTickKey
_INTERVAL = "Δt is the time since the previous tick, or in reverse the time until the next."
_AT_TICKS = "[k] is the value at tick k. What an input reaches directly also follows it between ticks."


def summary(block: Block) -> str:
    """The first line of a block's docstring, unless `dataclass` made that up."""
    text = inspect.cleandoc(type(block).__doc__ or "").partition("\n")[0].strip(" .")
    return "" if text.startswith(f"{type(block).__name__}(") else text


class Derivation:
    """Derives each block's equations. A short stateless one is folded: substituted into those that read it.

    They come from the block's traced code, unless it has a textbook sheet.
    """

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy, self._analysis = hierarchy, hierarchy.analysis
        kinds = {each.path: found for each in hierarchy.blocks if (found := sheet_for(each.content))}
        self.letters = SymbolTable(
            hierarchy,
            {path: kind.usual(hierarchy.members[path], hierarchy) for path, kind in kinds.items()},
            lambda field, members: kinds[members[0].path].shared(field, members, hierarchy),
        )
        self._writer = Writer(hierarchy, self.letters, shapes_of)
        self._folded, self._skips_missing = self._writer.folded, False
        self._sheets: dict[BlockPath, Sheet] = {}
        for path, kind in kinds.items():
            if path in self._analysis.written and kind.applies(hierarchy.members[path], hierarchy):
                self._sheets[path] = kind(hierarchy.members[path], self._writer, self._sheets)
        # What each coefficient that got a symbol stands for, and the blocks that use it.
        self._legend: dict[Markup, tuple[Expr, list[BlockPath]]] = {}
        traced = [each for each in hierarchy.blocks if each.path not in self._sheets]
        self._known = {member.path: self._parameters(member) for member in traced}
        self._readable = {member.path for member in traced if self._is_readable(member)}
        # The first values of the signals whose delays are written as x[k−1].
        self._before: dict[Port, tuple[Expr, BlockPath]] = {}
        self._fold()
        for member in traced:
            if member.path in self._readable:
                self._writer.idle.update(self._idle_states(member))
        for sheet in self._sheets.values():
            sheet.write()
        while [sheet for sheet in self._sheets.values() if sheet.fill()]:
            pass

    def is_restated(self, member: Member) -> bool:
        return member.path in self._sheets

    def is_idle(self, state: Expr) -> bool:
        return state in self._writer.idle

    def notes(self, member: Member | None = None) -> list[str]:
        """What a reader must know beside the equations so far, or beside one block's."""
        sheets = [each for each in self._sheets.values() if member in (None, each.member)]
        general = [_INTERVAL] * self._writer.has_interval + [NOT_MISSING] * self._skips_missing
        general += [_AT_TICKS] * self._writer.has_input_at_tick
        return list(
            dict.fromkeys([note for each in sheets for note in each.notes] + general * (member is None))
        )

    def _parameters(self, member: Member) -> dict[Expr, Expr]:
        """What stands for a block's parameters: a formula, a number, or a symbol."""
        found = self._analysis.written.get(member.path)
        known = {}
        for each in leaves(
            found.everything() if found and member.kind != "Input" else [], NamedKey | ParameterKey
        ):
            name = each.data.name
            known[each] = (
                member.symbols[name] if isinstance(each.data, NamedKey) else self._coefficient(member, each)
            )
        return known

    def _coefficient(self, member: Member, parameter: Expr) -> Expr:
        name = parameter.data.name
        numbers = constant(getattr(self._analysis.flat.parts[member.path].block, name))
        formula = self._writer.formula(getattr(member.content, name), member.symbols)
        value = formula if formula is not None and formula.shape == parameter.shape else numbers
        if (
            name in ("state_input", "obs_offset")
            and is_from_library(member.content)
            and not numbers.data.any()
        ):
            return numbers
        use = self.letters.pictured.use(member.path, name)
        pictured = use and use.symbol
        if use and use.symbol.binding >= markup.POWER and value.op != "leaf":
            wishes = [use.symbol]
            if value is numbers:
                value = constant(use.applied(numbers.data) + 0.0)
        elif value is numbers and value.size > (1 if is_short_symbol(name) else _MOST_INLINE):
            wishes = [of_name(name)] * is_short_symbol(name) + [
                words(dotted((*member.path, name)).lstrip("_"))
            ]
        else:
            return value
        symbol = (
            wishes[0]
            if wishes[0] is pictured and self.letters.claim(wishes[0], value)
            else self.letters.give((wishes[0], value), wishes)
        )
        self._legend.setdefault(symbol, (value, []))[1].append(member.path)
        if use and wishes[0] is pictured:
            applied: Expr = use.applied(shown(symbol, value.shape, fixed=True))
            return applied
        return shown(symbol, parameter.shape, fixed=True)

    def _is_readable(self, member: Member) -> bool:
        if member.path not in self._analysis.written or member.kind == "Input":
            return False
        found = self._analysis.written[member.path]
        outputs = [found.outputs[k] for _, k in self._printed(member)]
        wanted = [*outputs, *found.starts, *found.expressions()[len(found.outputs) :]]
        return all(isinstance(each.data, _PRINTABLE) for each in leaves(wanted)) and all(
            length(tidied(each, self._known[member.path])) <= LONGEST for each in wanted
        )

    def _idle_states(self, member: Member) -> list[Expr]:
        """The states that never move and that nothing reads, such as the derivative's filter in a PI controller."""
        found, known = self._analysis.written[member.path], self._known[member.path]
        if len(found.states) < 2 or not found.derivatives or found.updates:
            return []
        rates = [tidied(each, known) for each in found.derivatives]
        read = set(leaves([*rates, *(tidied(each, known) for each in found.outputs)], StateKey))
        idle = [
            state
            for state, rate in zip(found.states, rates, strict=True)
            if state not in read and rate.op == "constant" and not rate.data.any()
        ]
        return idle if len(idle) < len(found.states) else idle[1:]

    def _printed(self, member: Member) -> list[Port]:
        return list(self.hierarchy.used(member).values())

    def _fold(self) -> None:
        analysis = self._analysis
        excursions = {path: excursion for excursion in analysis.flat.excursions for path in excursion.paths}
        # A signal that is solved for keeps its own equation, which shows the loop.
        kept = self.letters.shown | {
            port
            for port in analysis.order
            if analysis.equations[port[0]].outputs[port[1]] is not analysis.written[port[0]].outputs[port[1]]
        }
        for path, part in analysis.flat.parts.items():
            delays = bool(analysis.written[path].delayed)
            kept.update(
                port
                for port in part.sources
                if delays
                or (excursions.get(port[0]) is not excursions.get(path) and analysis.timing.changes[port])
            )
        for member in self.hierarchy.blocks:
            self._fold_delay(member, kept)
        for sheet in self._sheets.values():
            self._folded |= sheet.folds()
            kept.update(each.data.port for each in leaves(sheet.folds().values(), SignalKey))
        for port in analysis.order:
            path, k = port
            stateless = path in self._readable and not isinstance(analysis.flat.parts[path].block, Stateful)
            if stateless and self.hierarchy.uses[port] and port not in kept:
                value = self._tidied(self.hierarchy.members[path], analysis.written[path].outputs[k], {})
                if length(value) <= (_FOLDED if self.hierarchy.uses[port] == 1 else _REPEATED):
                    self._folded[analysis.signal(port)] = value

    def _fold_delay(self, member: Member, kept: set[Port]) -> bool:
        """Write a unit delay's output as x[k−1], if x has an equation of its own and all of them tick together."""
        if type(member.content) is not UnitDelay or member.path not in self._readable:
            return False
        analysis, port, source = self._analysis, member.outputs["y"], member.inputs["u"]
        if analysis.signal(port) in self._folded:
            return True
        ticks, start = (
            self._writer.ticks(port),
            self._tidied(member, analysis.written[member.path].starts[0], {}),
        )
        readers = [each for each in self.hierarchy.blocks if port in each.inputs.values()]
        # A block that is told in words could not show the tick.
        are_alike = all(
            (each.path in self._readable or each.path in self._sheets)
            and (analysis.timing.ticks.get(each.path) or analysis.timing.changes[each.path, 0]) == ticks
            for each in readers
        )
        is_plain = (
            member.content.direction == "forward"
            and member.content.trigger is None
            and not member.content.wired
        )
        if port in {*kept, source} or not (
            readers and is_plain and are_alike and ticks == analysis.timing.changes[source]
        ):
            return False
        earlier, shift = self._folded.get(analysis.signal(source)), -1
        if earlier is not None:
            source, shift = earlier.data.port, earlier.data.shift - 1
        elif source not in kept and source[0] in self._readable:
            # The source may be a delay that comes later in the order, but not one in a loop of delays alone.
            before = self.hierarchy.members[source[0]]
            if type(before.content) is UnitDelay and self._fold_delay(before, kept | {port}):
                return self._fold_delay(member, kept)
            if self.hierarchy.uses[source] == 1 and not isinstance(before.content, Stateful):
                return False
        # A block whose state is its own last output has said already what that was before the first tick.
        own = analysis.written.get(source[0])
        if own and any(
            update is own.outputs[source[1]] and first is not start
            for update, first in zip(own.updates, own.starts, strict=False)
        ):
            return False
        if self._before.setdefault(source, (start, member.path))[0] is not start:
            return False
        kept.add(source)
        self._folded[analysis.signal(port)] = leaf(ShiftedKey(source, shift), analysis.signal(port).shape)
        return True

    def _tidied(self, member: Member, value: Expr, own: dict[Expr, Expr]) -> Expr:
        self._skips_missing |= _treats_missing(value)
        inputs = (self._analysis.signal(port) for port in member.inputs.values())
        folded = {each: self._folded[each] for each in inputs if each in self._folded}
        return tidied(value, self._known[member.path] | folded | own)

    def lines(self, member: Member, whole: bool = False) -> list[Line]:
        """A block's equations. Those that are folded into others are left out unless it is wanted `whole`."""
        if member.kind == "Input":
            return []
        if member.path in self._sheets:
            sheet = self._sheets[member.path]
            return (self._in_words(member) if sheet.tells_settings else []) + sheet.lines()
        if member.path not in self._readable:
            return self._in_words(member)
        found, block = self._analysis.written[member.path], self._analysis.flat.parts[member.path].block
        ports = [p for p in self._printed(member) if whole or self._analysis.signal(p) not in self._folded]
        if type(block) is UnitDelay and not ports:
            return [
                Equation(self._start(member, block, self.letters[source], found.starts[0], before=True))
                for source, (_, path) in self._before.items()
                if path == member.path
            ]
        if found.delayed:
            return [self._delay(member, block)]
        # A state that is also an output, or whose next value is, is printed under that output's symbol.
        own: dict[Expr, Expr] = {}
        step = 1 if getattr(block, "direction", "") == "reverse" else -1
        earlier = {port: ShiftedKey(port, step) for port in member.outputs.values()}
        for k, output in reversed(list(enumerate(found.outputs))):
            port = member.path, k
            following = [
                state for state, update in zip(found.states, found.updates, strict=False) if update is output
            ]
            if output in set(found.states):
                own[output] = self._analysis.signal(port)
            elif following and isinstance(block, Sampled) and following[0] not in set(found.outputs):
                own[following[0]] = leaf(earlier[port], output.shape)
                ports += [port] * (port not in ports)
        named = {found.outputs[k]: self._analysis.signal((p, k)) for p, k in ports if found.outputs[k].args}
        shared = own | named
        lines: list[Line] = list(self._dynamics(member, block, shared))
        for port in ports:
            output, signal = found.outputs[port[1]], self._analysis.signal(port)
            if own.get(output) is not signal:
                write = self._writer.printer(self._writer.ticks(port))
                others = {key: each for key, each in shared.items() if key is not output or not output.args}
                main = relation(write(signal), write(self._tidied(member, output, others)))
                starts = [
                    self._start(member, block, self.letters[port], start, before=True)
                    for state, start in zip(found.states, found.starts, strict=True)
                    if state in own and own[state].data == earlier[port]
                ]
                lines.append(Equation(main, listed([*starts, *self._writer.output_names(port)])))
        return lines

    def _dynamics(self, member: Member, block: Any, own: dict[Expr, Expr]) -> Iterator[Equation]:
        found = self._analysis.written[member.path]
        write = self._writer.printer(self._analysis.timing.ticks.get(member.path))
        for k, state in enumerate(found.states):
            stand_in = own.get(state, state)
            if isinstance(stand_in.data, ShiftedKey) or state in self._writer.idle:
                continue
            name, reverse = self._writer.printer()(stand_in), block.direction == "reverse"
            start = self._start(member, block, name, found.starts[k])
            aside = listed([start, *(self._writer.output_names(stand_in.data.port) if state in own else ())])
            if found.derivatives:
                right = write(self._tidied(member, found.derivatives[k], own))
                yield Equation(relation(self._writer.slope(member, name, reverse), right), aside)
            if found.updates and isinstance(block, Sampled):
                right = write(self._tidied(member, found.updates[k], own))
                yield Equation(relation(indexed(name, -1 if reverse else 1), right), aside)
            elif not found.derivatives:
                yield Equation(start)
            if found.updates and not isinstance(block, Sampled):
                right = write(self._tidied(member, found.updates[k], own))
                yield Equation(relation(name, right, "←"), self._occasion(member, block, own))

    def _occasion(self, member: Member, block: Any, own: dict[Expr, Expr]) -> Markup | None:
        found, write = self._analysis.written[member.path], self._writer.printer()
        occasions = []
        if found.guard is not None:
            verb = {"rising": "rises through", "either": "crosses"}.get(block.trigger, "falls through")
            guard = write(self._tidied(member, found.guard, own))
            occasions.append(row(words("when "), guard, words(f" {verb} 0")))
        if found.next_event is not None:
            occasions.append(
                row(words("at "), relation(T, write(self._tidied(member, found.next_event, own))))
            )
        return listed(occasions)

    def _start(self, member: Member, block: Any, name: Markup, start: Expr, before: bool = False) -> Markup:
        value, reverse = self._tidied(member, start, {}), block.direction == "reverse"
        right = (
            number(0) if value.op == "constant" and not value.data.any() else self._writer.printer()(value)
        )
        if isinstance(block, Sampled):
            return row(relation(name, right), self._writer.edge(member, reverse, before))
        return relation(self._writer.start(member, name, reverse), right)

    def _delay(self, member: Member, block: Any) -> Equation:
        write, reverse = self._writer.printer(), block.direction == "reverse"
        given = self._writer.formula(member.content.time, member.symbols)
        time = markup.bound(number(block.time) if given is None else write(given), markup.PRODUCT)
        source, port = self.letters[member.inputs["u"]], member.outputs["y"]
        shifted = row(T, sign("+" if reverse else "−", " "), time)
        start = write(self._tidied(member, self._analysis.written[member.path].starts[0], {}))
        outside = row(start, words(" beyond the end" if reverse else " until then"))
        main = relation(applied(self.letters[port], T), applied(source, shifted))
        return Equation(main, listed([outside, *self._writer.output_names(port)]))

    def settings(self, member: Member) -> list[Markup]:
        """A block's parameters as name = value, leaving out options that are at their defaults."""
        told = []
        for name, kind in field_kinds(type(member.content)).items():
            given = getattr(member.content, name)
            if given is None or name in ("wired", *member.content.wired):
                continue
            if kind == "Table" or (kind in (*NUMERIC_KINDS, "int") and name != "offset"):
                told += _binding(name, self._value(given, member.symbols))
            elif not np.array_equal(given, getattr(type(member.content), name, "")):
                text = given.text if isinstance(given, Formula) else getattr(given, "__name__", given)
                told += _binding(name, words(str(text)))
        return told

    def _value(self, given: Any, symbols: dict[str, Expr]) -> Markup:
        try:
            return literal(np.asarray(given, dtype=float))
        except (TypeError, ValueError):
            formula = self._writer.formula(given, symbols)
            return (
                words(getattr(given, "text", str(given)))
                if formula is None
                else self._writer.printer()(formula)
            )

    def _in_words(self, member: Member) -> list[Line]:
        used = self.hierarchy.used(member)
        given = [
            self.letters[port] if len(member.outputs) == 1 else row(words(f"{name} as "), self.letters[port])
            for name, port in used.items()
            if self.letters[port].text
            not in (dotted((*member.path, name)), dotted(member.path) if len(member.outputs) == 1 else name)
        ]
        where = []
        for name, port in member.inputs.items():
            signal = self._analysis.signal(port)
            where += _binding(name, self._writer.printer()(self._folded.get(signal, signal)))
        rule = summary(member.content) or "its equations are too long to print, and it has no docstring"
        return [
            f"{dotted(member.path)} ({member.kind}): {rule}",
            *packed("    gives ", given),
            *packed("    where ", where + self.settings(member)),
        ]

    def aliases(self) -> list[Equation]:
        """The outputs that no equation names: inputs, and signals of blocks that are told in words."""
        return [
            Equation(relation(words(f"output {name}"), self.letters[port]))
            for name, port in self._analysis.flat.outputs.items()
            if self.hierarchy.owner(port[0]).path not in {*self._readable, *self._sheets}
            and of_name(name) != self.letters[port]
        ]

    def parameters(self) -> list[Equation]:
        """The named parameters with their definitions and values, and the coefficients that got symbols."""
        return self._writer.parameters() + [
            Equation(relation(symbol, self._writer.printer()(value)))
            for symbol, (value, paths) in self._legend.items()
            if not self._readable.isdisjoint(paths)
        ]


def _treats_missing(value: Expr) -> bool:
    """Whether it does something else for a missing sample than to pass it on, as all arithmetic does."""
    return any(
        arg.op == "isnan" and not (each.op == "where" and each.args[1] is arg.args[0])
        for each in walk([value])
        for arg in (each.args if each is not value else (*each.args, each))
    )


def _binding(name: str, value: Markup) -> list[Markup]:
    return [] if of_name(name).text == value.text else [relation(of_name(name), value)]
