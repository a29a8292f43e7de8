"""The equations of linear systems and windows."""

from typing import Any, ClassVar

import numpy as np

from estiblocks.blocks.core.block import Sampled
from estiblocks.blocks.estimation.model_algebra import product
from estiblocks.blocks.symbolic.expression import Expr
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.equations.lines import Equation, Line
from estiblocks.graphs.equations.textbook.sheet import Sheet
from estiblocks.graphs.equations.writing import K, T, shown
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.entries import entry_by_entry
from estiblocks.graphs.notation.markup import number, relation, row, sign, symbol, words

# The most taps that are written out, term by term.
_MOST_TERMS = 12


def _entries(sheet: Sheet, field: str) -> list[Expr]:
    given = sheet.given(field).reshape(-1)
    found = entry_by_entry(given)
    return list(given if found is None else found)


class TransferFunctionSheet(Sheet):
    letters: ClassVar = {"G": "G"}

    @classmethod
    def applies(cls, member: Member, hierarchy: Hierarchy) -> bool:
        return bool(member.content.direction == "forward")

    def write(self) -> None:
        variable = symbol("z" if isinstance(self.block, Sampled) else "s")

        def polynomial(coefficients: list[Expr]) -> markup.Markup:
            powers = [
                1,
                shown(variable),
                *(shown(markup.power(variable, number(k))) for k in range(2, len(coefficients))),
            ]
            return self.typeset(
                sum(each * powers[len(coefficients) - 1 - k] for k, each in enumerate(coefficients))
            )

        def sections() -> list[markup.Markup]:
            above, below = (
                np.array_split(np.fromiter(_entries(self, field), object), len(self.block._degrees))
                for field in ("numerator", "denominator")
            )
            return [
                markup.fraction(polynomial(list(b[-1 - m :])), polynomial(list(a[-1 - n :])))
                for b, a, (m, n) in zip(above, below, self.block._degrees, strict=True)
            ]

        def lines() -> list[Line]:
            G, fractions = markup.applied(self.name("G"), variable), sections()
            output = markup.product([G, self.typeset(self.input("u"))])
            found: list[Line] = [self.equation("y", self.timed("y"), output, words("from rest"))]
            if len(fractions) == 1:
                return [*found, Equation(relation(G, fractions[0]))]
            factors = [
                markup.applied(markup.subscript(self.name("G"), number(k + 1)), variable)
                for k in range(len(fractions))
            ]
            found.append(Equation(relation(G, markup.product(factors))))
            return found + [Equation(relation(*pair)) for pair in zip(factors, fractions, strict=True)]

        self.tell("y", lines)


class StateSpaceSheet(Sheet):
    letters: ClassVar = {"state": "x", "A": "A", "B": "B", "C": "C", "D": "D", "initial": "x,0"}
    core = ("state",)

    def write(self) -> None:
        n = self.writer.analysis.written[self.member.path].states[0].size
        self.is_scalar &= n == self.signal("u").size == 1

        def advance(shift: int = 0) -> Any:
            return product(A(shift), self.at("state", shift)) + product(B(shift), self.input("u", shift))

        if isinstance(self.block, Sampled):
            self.define("state", lambda: advance(1 if self.reverse else -1), lambda: initial())
        else:
            self.flow("state", advance, lambda: initial())
        self.define("y", lambda: product(C(), self.at("state")) + (product(D(), self.input("u")) if D else 0))
        A, B = self.parameter("A", None, "row"), self.parameter("B", None, "vector")
        C, initial = self.parameter("C", None, "row"), self.parameter("initial", n, "vector")
        D = None if self.block.D is None and "D" not in self.block.wired else self.parameter("D", None, "row")


def _lagged(sheet: Sheet) -> Any:
    """The input i ticks earlier, or in reverse later."""
    lagged = row(K, sign("+" if sheet.reverse else "−"), symbol("i"))
    return sheet.input("u", k=lagged)


class FirSheet(Sheet):
    letters: ClassVar = {"taps": "b"}

    def write(self) -> None:
        self.is_scalar, count = True, self.given("taps").size
        taps = self.parameter("taps", None, "vector")

        def output() -> Any:
            if count <= _MOST_TERMS:
                step = 1 if self.reverse else -1
                return sum(tap * self.input("u", step * k) for k, tap in enumerate(_entries(self, "taps")))
            tap = shown(markup.subscript(self.typeset(taps()), symbol("i")))
            return markup.summation(symbol("i"), self.typeset(tap * _lagged(self)))

        self.define("y", output, aside=f"i = 0 to {count - 1}, " * (count > _MOST_TERMS) + "from rest")


class WindowSheet(Sheet):
    @classmethod
    def applies(cls, member: Member, hierarchy: Hierarchy) -> bool:
        return member.content.statistic in ("mean", "sum") and member.content.initial is None

    def write(self) -> None:
        self.is_scalar = True

        def output() -> Any:
            total = shown(markup.summation(symbol("i"), self.typeset(_lagged(self))))
            count = shown(markup.summation(symbol("i"), number(1)))
            return total if self.block.statistic == "sum" else total / count

        self.define("y", output, aside=f"i = 0 to {self.block.length - 1}, where there is a sample")


class StepSheet(Sheet):
    def write(self) -> None:
        self.ticks = None
        before = relation(T, self.typeset(self.given("time")), "<")
        self.define("y", lambda: markup.cases(before, number(0), number(1)))
