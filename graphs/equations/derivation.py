"""A diagram's equations, derived from its wiring, with stateless blocks folded into those that they feed."""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Sampled, Stateful, field_kinds
from estiblocks.blocks.core.formula import Formula, as_formula
from estiblocks.blocks.core.keys import (
    FirstTickKey,
    IntervalKey,
    NamedKey,
    ParameterKey,
    Port,
    SignalKey,
    StateKey,
)
from estiblocks.blocks.core.parameters import NUMERIC_KINDS
from estiblocks.blocks.errors import EstiblocksError
from estiblocks.blocks.symbolic.expression import Expr, TimeKey, TraceError, constant, leaf, leaves, walk
from estiblocks.blocks.symbolic.operations import lift
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.equations.symbol_table import SymbolTable
from estiblocks.graphs.model.names import dotted
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.expressions import ExpressionPrinter, length, literal, tidied
from estiblocks.graphs.notation.markup import Markup, fenced, number, relation, row, sign, symbol, words

# Lengths in symbols: of the longest equation that is printed, and of the longest that is substituted into one other
# equation or into several.
_LONGEST, _FOLDED, _REPEATED = 70, 30, 3
# An array parameter whose name is not a letter is written out in its equation, up to this many entries.
_MOST_INLINE = 16
_PRINTABLE = SignalKey | StateKey | ParameterKey | NamedKey | TimeKey | IntervalKey | FirstTickKey
_T, _K, _D = symbol("t"), symbol("k"), Markup("d", r"\mathrm d", '<mi mathvariant="normal">d</mi>')
_TICK = markup.subscript(_T, _K)
_INTERVAL = row(Markup("Δ", r"\Delta ", '<mi mathvariant="normal">Δ</mi>'), _T)


@dataclass(frozen=True)
class _ArrayKey:
    """A block's array parameter that is printed as a letter. Equal arrays of one name share the letter."""

    name: str
    content: bytes


@dataclass(frozen=True)
class _EarlierKey:
    """A signal at its block's previous tick, printed as y[k−1]."""

    port: Port


@dataclass(frozen=True)
class Equation:
    """`aside` stands beside it: a first value, a condition, or the output that it gives."""

    main: Markup
    aside: Markup | None = None


# A block whose equations cannot be read is told in words.
Line = Equation | str


def summary(block: Block) -> str:
    """The first line of a block's docstring, unless `dataclass` made that up."""
    text = inspect.cleandoc(type(block).__doc__ or "").partition("\n")[0].strip(" .")
    return "" if text.startswith(f"{type(block).__name__}(") else text


def _formula(given: Any, symbols: dict[str, Expr]) -> Expr | None:
    """A parameter in terms of named parameters, if it is given so and can be printed so."""
    try:
        formula = as_formula(given)
        value = None if formula is None else tidied(lift(formula.evaluate(symbols)), {})
    except (TraceError, EstiblocksError):
        return None
    return value if value is not None and length(value) <= _LONGEST else None


def _listed(pieces: list[Markup]) -> Markup | None:
    return markup.joined(pieces, markup.COMMA) if pieces else None


class Derivation:
    """Derives each block's equations. A short stateless one is folded: substituted into those that read it."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy, self._analysis, self.letters = hierarchy, hierarchy.analysis, SymbolTable(hierarchy)
        # Whether some equation is printed without its special case for a missing sample.
        self.skips_missing = False
        self._arrays: dict[Expr, Any] = {}
        self._folded: dict[Expr, Expr] = {}
        self._tickings = set(self._analysis.timing.ticks.values())
        self._known = {member.path: self._parameters(member) for member in hierarchy.blocks}
        self._readable = {member.path for member in hierarchy.blocks if self._is_readable(member)}
        self._fold()

    def _parameters(self, member: Member) -> dict[Expr, Expr]:
        """What stands for a block's parameters: a formula, a number, or a letter for an array."""
        found = self._analysis.written.get(member.path)
        known = {}
        for each in leaves(
            found.everything() if found and member.kind != "Input" else [], NamedKey | ParameterKey
        ):
            name = each.data.name
            if isinstance(each.data, NamedKey):
                known[each] = member.symbols[name]
            else:
                formula = _formula(getattr(member.content, name), member.symbols)
                value = getattr(self._analysis.flat.parts[member.path].block, name)
                if formula is not None and formula.shape == each.shape:
                    known[each] = formula
                elif np.size(value) <= (1 if markup.is_symbol(name) else _MOST_INLINE):
                    known[each] = constant(value)
                else:
                    known[each] = leaf(_ArrayKey(name, value.tobytes()), each.shape)
                    self._arrays.setdefault(known[each], (member, value))
        return known

    def _is_readable(self, member: Member) -> bool:
        if member.path not in self._analysis.written or member.kind == "Input":
            return False
        found = self._analysis.written[member.path]
        outputs = [found.outputs[k] for _, k in self._printed(member)]
        wanted = [*outputs, *found.starts, *found.expressions()[len(found.outputs) :]]
        return all(isinstance(each.data, _PRINTABLE) for each in leaves(wanted)) and all(
            length(tidied(each, self._known[member.path])) <= _LONGEST for each in wanted
        )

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
        for port in analysis.order:
            path, k = port
            stateless = path in self._readable and not isinstance(analysis.flat.parts[path].block, Stateful)
            if stateless and self.hierarchy.uses[port] and port not in kept:
                value = self._tidied(self.hierarchy.members[path], analysis.written[path].outputs[k], {})
                if length(value) <= (_FOLDED if self.hierarchy.uses[port] == 1 else _REPEATED):
                    self._folded[analysis.signal(port)] = value

    def _tidied(self, member: Member, value: Expr, own: dict[Expr, Expr]) -> Expr:
        self.skips_missing |= any(each.op == "isnan" for each in walk([value]))
        inputs = (self._analysis.signal(port) for port in member.inputs.values())
        folded = {each: self._folded[each] for each in inputs if each in self._folded}
        return tidied(value, self._known[member.path] | folded | own)

    def _printer(self, ticks: Any = None, step: int = 1) -> ExpressionPrinter:
        """A printer for an equation that holds at `ticks`, or all the time. `step` is −1 in reverse."""

        def name_of(value: Expr) -> Markup:
            match value.data:
                case SignalKey(port=port):
                    if ticks is None or not self._analysis.timing.changes[port]:
                        return self.letters[port]
                    alike = self._analysis.timing.changes[port] == ticks
                    return _indexed(self.letters[port]) if alike else row(self.letters[port], fenced(_TICK))
                case _EarlierKey(port):
                    return _indexed(self.letters[port], -step)
                case StateKey():
                    return self._state(value) if ticks is None else _indexed(self._state(value))
                case _ArrayKey():
                    return self._array(value)
                case TimeKey():
                    return _T if ticks is None else _TICK
                case IntervalKey():
                    return _INTERVAL
                case FirstTickKey():
                    return words("first tick")
            return self.letters[value]

        return ExpressionPrinter(name_of)

    def _state(self, state: Expr) -> Markup:
        path, k = state.data.path, state.data.index
        several = len(self._analysis.written[path].states) > 1
        index = dotted(path).lstrip("_") + f",{k}" * several
        return self.letters.give(state, [markup.subscript(symbol("x"), symbol(index))])

    def _array(self, array: Expr) -> Markup:
        member, name = self._arrays[array][0], array.data.name
        return self.letters.give(
            array, [symbol(name)] * markup.is_symbol(name) + [words(dotted((*member.path, name)).lstrip("_"))]
        )

    def lines(self, member: Member, whole: bool = False) -> list[Line]:
        """A block's equations. Those that are folded into others are left out unless it is wanted `whole`."""
        if member.kind == "Input":
            return []
        if member.path not in self._readable:
            return self._in_words(member)
        found, block = self._analysis.written[member.path], self._analysis.flat.parts[member.path].block
        ports = [p for p in self._printed(member) if whole or self._analysis.signal(p) not in self._folded]
        if found.delayed:
            return [self._delay(member, block)]
        # A state that is also an output, or whose next value is, is printed under that output's symbol.
        own: dict[Expr, Expr] = {}
        for k, output in reversed(list(enumerate(found.outputs))):
            port = member.path, k
            following = [
                state for state, update in zip(found.states, found.updates, strict=False) if update is output
            ]
            if output in set(found.states):
                own[output] = self._analysis.signal(port)
            elif following and isinstance(block, Sampled) and following[0] not in set(found.outputs):
                own[following[0]] = leaf(_EarlierKey(port), output.shape)
                ports += [port] * (port not in ports)
        named = {found.outputs[k]: self._analysis.signal((p, k)) for p, k in ports if found.outputs[k].args}
        shared = own | named
        lines: list[Line] = list(self._dynamics(member, block, shared))
        for port in ports:
            output, signal = found.outputs[port[1]], self._analysis.signal(port)
            if own.get(output) is not signal:
                write = self._writer(block, self._analysis.timing.changes[port])
                others = {key: each for key, each in shared.items() if key is not output or not output.args}
                main = relation(write(signal), write(self._tidied(member, output, others)))
                starts = [
                    self._start(member, block, self.letters[port], start, before=True)
                    for state, start in zip(found.states, found.starts, strict=True)
                    if state in own and own[state].data == _EarlierKey(port)
                ]
                lines.append(Equation(main, _listed([*starts, *self._output_names(port)])))
        return lines

    def _writer(self, block: Block, changes: Any) -> ExpressionPrinter:
        step = -1 if getattr(block, "direction", "") == "reverse" else 1
        return self._printer(changes if changes in self._tickings else None, step)

    def _output_names(self, port: Port) -> list[Markup]:
        names = [name for name, each in self._analysis.flat.outputs.items() if each == port]
        return [words(f"output {name}") for name in names if symbol(name).text != self.letters[port].text]

    def _dynamics(self, member: Member, block: Any, own: dict[Expr, Expr]) -> Iterator[Equation]:
        found = self._analysis.written[member.path]
        write = self._writer(block, self._analysis.timing.ticks.get(member.path))
        for k, state in enumerate(found.states):
            stand_in = own.get(state, state)
            if isinstance(stand_in.data, _EarlierKey):
                continue
            name, reverse = self._printer()(stand_in), block.direction == "reverse"
            start = self._start(member, block, name, found.starts[k])
            aside = _listed([start, *(self._output_names(stand_in.data.port) if state in own else ())])
            if found.derivatives:
                variable = _T if self._excursion(member) is None else symbol("s")
                spaced = row(_D, words(" "), name) if name.latex.startswith(r"\text") else row(_D, name)
                slope = markup.fraction(spaced, row(_D, variable))
                right = write(self._tidied(member, found.derivatives[k], own))
                yield Equation(relation(row(sign("−"), slope) if reverse else slope, right), aside)
            if found.updates and isinstance(block, Sampled):
                right = write(self._tidied(member, found.updates[k], own))
                yield Equation(relation(_indexed(name, -1 if reverse else 1), right), aside)
            elif not found.derivatives:
                yield Equation(start)
            if found.updates and not isinstance(block, Sampled):
                right = write(self._tidied(member, found.updates[k], own))
                yield Equation(relation(name, right, "←"), self._occasion(member, block, own))

    def _occasion(self, member: Member, block: Any, own: dict[Expr, Expr]) -> Markup | None:
        found, write = self._analysis.written[member.path], self._printer()
        occasions = []
        if found.guard is not None:
            verb = {"rising": "rises through", "either": "crosses"}.get(block.trigger, "falls through")
            guard = write(self._tidied(member, found.guard, own))
            occasions.append(row(words("when "), guard, words(f" {verb} 0")))
        if found.next_event is not None:
            occasions.append(
                row(words("at "), relation(_T, write(self._tidied(member, found.next_event, own))))
            )
        return _listed(occasions)

    def _excursion(self, member: Member) -> Any:
        return self._analysis.passes[self.hierarchy.pass_number(member.path)].excursion

    def _start(self, member: Member, block: Any, name: Markup, start: Expr, before: bool = False) -> Markup:
        excursion, reverse = self._excursion(member), block.direction == "reverse"
        value = self._tidied(member, start, {})
        right = number(0) if value.op == "constant" and not value.data.any() else self._printer()(value)
        if isinstance(block, Sampled):
            edge = "last" if reverse else "first"
            side = "at" if not before else "after" if reverse else "before"
            return row(relation(name, right), words(f" {side} the {edge} tick"))
        when = symbol("T") if reverse else number(0)
        if excursion is not None:
            when = row(_T, sign("+", " "), number(excursion.span)) if reverse else _T
        return relation(row(name, fenced(when)), right)

    def _delay(self, member: Member, block: Any) -> Equation:
        write, reverse = self._printer(), block.direction == "reverse"
        given = _formula(member.content.time, member.symbols)
        time = markup.bound(number(block.time) if given is None else write(given), markup.PRODUCT)
        source, port = self.letters[member.inputs["u"]], member.outputs["y"]
        shifted = fenced(row(_T, sign("+" if reverse else "−", " "), time))
        start = write(self._tidied(member, self._analysis.written[member.path].starts[0], {}))
        outside = row(start, words(" beyond the end" if reverse else " until then"))
        main = relation(row(self.letters[port], fenced(_T)), row(source, shifted))
        return Equation(main, _listed([outside, *self._output_names(port)]))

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
                shown = given.text if isinstance(given, Formula) else getattr(given, "__name__", given)
                told += _binding(name, words(str(shown)))
        return told

    def _value(self, given: Any, symbols: dict[str, Expr]) -> Markup:
        try:
            return literal(np.asarray(given, dtype=float))
        except (TypeError, ValueError):
            formula = _formula(given, symbols)
            return words(getattr(given, "text", str(given))) if formula is None else self._printer()(formula)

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
            where += _binding(name, self._printer()(self._folded.get(signal, signal)))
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
            if self.hierarchy.owner(port[0]).path not in self._readable and symbol(name) != self.letters[port]
        ]

    def parameters(self) -> list[Equation]:
        """The named parameters with their definitions and values, and the arrays that got letters."""
        lines = []
        for parameter in self.hierarchy.parameters:
            formula, value = _formula(parameter.definition, parameter.symbols), literal(parameter.value)
            if formula is not None and (written := self._printer()(formula)).text != value.text:
                value = relation(written, value)
            lines.append(Equation(relation(self.letters[parameter.symbol], value)))
        arrays = [
            (array, value) for array, (member, value) in self._arrays.items() if member.path in self._readable
        ]
        return lines + [Equation(relation(self._array(array), literal(value))) for array, value in arrays]


def _indexed(name: Markup, shift: int = 0) -> Markup:
    index = row(_K, sign("+" if shift > 0 else "−"), number(1)) if shift else _K
    return row(markup.bound(name, markup.POWER), fenced(index, "[]"))


def _binding(name: str, value: Markup) -> list[Markup]:
    return [] if symbol(name).text == value.text else [relation(symbol(name), value)]


def packed(lead: str, pieces: list[Markup]) -> list[Equation]:
    """A list with commas after the text `lead`, wrapped over as many lines as it needs."""
    lines: list[list[Markup]] = []
    for piece in pieces:
        if not lines or sum(len(each.text) + 2 for each in (*lines[-1], piece)) > 80:
            lines.append([])
        lines[-1].append(piece)
    leads = [words(lead)] + [words(" " * len(lead))] * len(lines)
    return [
        Equation(row(first, markup.joined(line, markup.COMMA)))
        for first, line in zip(leads, lines, strict=False)
    ]
