"""Writes a diagram's signals and parameters in its equations: with which symbol, at which tick, and in which shape."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Stateful
from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.core.keys import FirstTickKey, IntervalKey, Port, SignalKey, StateKey
from estiblocks.blocks.errors import EstiblocksError
from estiblocks.blocks.estimation.model_algebra import square
from estiblocks.blocks.library.memory import SampleHold
from estiblocks.blocks.symbolic.expression import Expr, Shape, TimeKey, TraceError, leaf, leaves
from estiblocks.blocks.symbolic.operations import lift
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.analysis.placeholder_inputs import Placeholder
from estiblocks.graphs.equations.lines import Equation, listed
from estiblocks.graphs.equations.symbol_table import SymbolTable, bare_parameter
from estiblocks.graphs.model.names import dotted
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.expressions import ExpressionPrinter, length, literal, tidied
from estiblocks.graphs.notation.markup import Markup, fenced, number, relation, row, sign, symbol, words
from estiblocks.graphs.notation.symbols import of_name

# The length in symbols of the longest equation that is printed.
LONGEST = 70
T, K = symbol("t"), symbol("k")
INTERVAL = row(Markup("Δ", r"\Delta ", '<mi mathvariant="normal">Δ</mi>'), T)


@dataclass(frozen=True)
class Shown:
    """The key of a leaf that is already typeset. A `fixed` one is a coefficient, and goes before signals."""

    markup: Markup
    fixed: bool = False


@dataclass(frozen=True)
class ShiftedKey:
    """A signal so many ticks later, printed as y[k−1] for a shift of −1."""

    port: Port
    shift: int


def shown(piece: Markup, shape: Shape = (), fixed: bool = False) -> Expr:
    return leaf(Shown(piece, fixed), shape)


def _index(shift: int, k: Markup) -> Markup:
    return row(k, sign("+" if shift > 0 else "−"), number(abs(shift))) if shift else k


def indexed(name: Markup, shift: int = 0, k: Markup = K) -> Markup:
    """name[k + shift]"""
    return row(markup.bound(name, markup.POWER), fenced(_index(shift, k), "[]"))


def tick(shift: int = 0, k: Markup = K) -> Markup:
    """The time of the tick k + shift."""
    index = _index(shift, k)
    found = markup.subscript(T, index)
    return found if index is K else found._replace(text=f"t_({index.text})")


class Writer:
    """`shapes_of` tells which of a block's parameters take a vector for a "diagonal" or for a "row"."""

    def __init__(
        self, hierarchy: Hierarchy, letters: SymbolTable, shapes_of: Callable[[Block], dict[str, str]]
    ) -> None:
        self.hierarchy, self.analysis, self.letters = hierarchy, hierarchy.analysis, letters
        # The signals that are substituted into the equations that read them.
        self.folded: dict[Expr, Expr] = {}
        self.has_interval = False
        self._tickings = set(self.analysis.timing.ticks.values())
        self._sole, self.has_input_at_tick = self._sole_ticks(), False
        # The states that are left out of the equations.
        self.idle: set[Expr] = set()
        self._values = {each.symbol: each.value for each in hierarchy.parameters}
        self._reshaped: dict[Expr, Expr] = {}
        for member in hierarchy.blocks:
            for field, kind in shapes_of(member.content).items():
                if (named := bare_parameter(member, field)) is not None and named.ndim == 1:
                    self._reshape(letters.aliases.get(named, named), kind)

    def _sole_ticks(self) -> Any:
        """The one clock of a purely sampled diagram whose inputs have no sources. All its signals are written x[k]."""
        for path, part in self.analysis.flat.parts.items():
            if isinstance(part.block, SampleHold):
                return None
            if not isinstance(part.block, Placeholder) and path not in self.analysis.timing.ticks:
                is_timed = leaves(self.analysis.written[path].everything(), TimeKey)
                if (
                    isinstance(part.block, Stateful)
                    or is_timed
                    or (not part.sources and self.analysis.timing.changes[path, 0])
                ):
                    return None
        return next(iter(self._tickings)) if len(self._tickings) == 1 else None

    def _reshape(self, vector: Expr, kind: str) -> None:
        """From here on the parameter's symbol stands for the matrix."""
        if vector in self._reshaped or vector.size == 1:
            return
        n, value = vector.size, self._values[vector]
        matrix = leaf(vector.data, (1, n) if kind == "row" else (n, n))
        self._values[vector] = value[None] if kind == "row" else np.diag(value)
        self._reshaped[vector] = matrix[0] if kind == "row" else lift(np.diagonal(matrix))
        if kind != "row":
            self._reshaped[tidied(square("", vector, n), {})] = matrix

    def formula(self, given: Any, symbols: dict[str, Expr]) -> Expr | None:
        """A parameter in terms of named parameters, if it is given so and can be printed so."""
        try:
            formula = as_formula(given)
            value = None if formula is None else tidied(lift(formula.evaluate(symbols)), {})
        except (TraceError, EstiblocksError):
            return None
        return value if value is not None and length(value) <= LONGEST else None

    def tidied(self, value: Expr) -> Expr:
        """`value` with each named parameter as the equations show it."""
        return tidied(tidied(value, self.letters.aliases), self._reshaped)

    def ticks(self, port: Port) -> Any:
        """The ticks at which an output changes, or None if no block has just those."""
        changes = self.analysis.timing.changes[port]
        return changes if changes in self._tickings else self._sole if changes else None

    def printer(self, ticks: Any = None, shift: int = 0, k: Markup = K) -> Callable[[Expr], Markup]:
        """A printer for an equation that holds at `ticks`, or all the time. It writes the present tick as k + shift."""

        def name_of(value: Expr) -> Markup:
            match value.data:
                case Shown(piece):
                    self.has_interval |= piece == INTERVAL
                    return piece
                case SignalKey(port=port):
                    name, changes = self.letters[port], self.analysis.timing.changes[port]
                    if ticks is None or not changes:
                        return name
                    if changes != ticks and ticks != self._sole:
                        return markup.applied(name, tick(shift, k))
                    self.has_input_at_tick |= changes != ticks
                    return indexed(name, shift, k)
                case ShiftedKey(port, later):
                    return indexed(self.letters[port], shift + later, k)
                case StateKey():
                    return self._state(value) if ticks is None else indexed(self._state(value), shift, k)
                case TimeKey():
                    return T if ticks is None else tick(shift, k)
                case IntervalKey():
                    self.has_interval = True
                    return INTERVAL
                case FirstTickKey():
                    return words("first tick")
            return self.letters[value.data]

        write = ExpressionPrinter(name_of, e_is_taken=not self.letters.is_free(symbol("e")))
        return lambda value: write(self.tidied(value))

    def _state(self, state: Expr) -> Markup:
        path, k = state.data.path, state.data.index
        several = len(set(self.analysis.written[path].states) - self.idle) > 1
        name = dotted(path).lstrip("_") + f",{k}" * several
        return self.letters.give(state.data, [markup.subscript(symbol("x"), symbol(name))])

    def output_names(self, port: Port) -> list[Markup]:
        names = [name for name, each in self.analysis.flat.outputs.items() if each == port]
        return [words(f"output {name}") for name in names if of_name(name).text != self.letters[port].text]

    def _excursion(self, member: Member) -> Any:
        return self.analysis.passes[self.hierarchy.pass_number(member.path)].excursion

    def slope(self, member: Member, name: Markup, reverse: bool) -> Markup:
        """The left side of a state's differential equation."""
        found = markup.derivative(name, T if self._excursion(member) is None else symbol("s"))
        return row(sign("−"), found) if reverse else found

    def start(self, member: Member, name: Markup, reverse: bool) -> Markup:
        """The left side of its first value."""
        excursion, when = self._excursion(member), symbol("T") if reverse else number(0)
        if excursion is not None:
            when = row(T, sign("+", " "), number(excursion.span)) if reverse else T
        return markup.applied(name, when)

    def edge(self, member: Member, reverse: bool, outside: bool = False) -> Markup:
        """When a sampled state has its first value."""
        side = "at" if not outside else "after" if reverse else "before"
        excursion = self._excursion(member)
        span = "" if excursion is None else f" within {excursion.span:g} of t"
        return words(f" {side} the {'last' if reverse else 'first'} tick{span}")

    def parameters(self) -> list[Equation]:
        """The named parameters, with their definitions and values."""
        lines = []
        for parameter in self.hierarchy.parameters:
            if parameter.symbol in self.letters.aliases:
                continue
            key, value = parameter.symbol.data, literal(self._values[parameter.symbol])
            formula = self.formula(parameter.definition, parameter.symbols)
            is_reshaped = parameter.symbol in self._reshaped
            if (
                formula is not None
                and not is_reshaped
                and (written := self.printer()(formula)).text != value.text
            ):
                value = relation(written, value)
            name = dotted((*key.path, key.name))
            renamed = self.letters[key].text not in (name, of_name(name).text)
            lines.append(
                Equation(relation(self.letters[key], value), listed([words(f"parameter {name}")] * renamed))
            )
        return lines
