"""The equations of the two-state estimators, in log-odds."""

from typing import Any, ClassVar

import numpy as np

from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.equations.textbook.sheet import Sheet
from estiblocks.graphs.equations.writing import INTERVAL, shown
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.markup import Markup, number, relation


class _SwitchingSheet(Sheet):
    letters: ClassVar = {"fall": "a", "rise": "b"}

    def define_switching(self, span: Any, fixed: bool = False) -> None:
        down, up = self.given("rate_down"), self.given("rate_up")
        mixed = (1 - np.exp(-(down + up) * span)) / (down + up)
        self.define("fall", lambda: down * mixed, aside="the chance of going from high to low", fixed=fixed)
        self.define("rise", lambda: up * mixed, aside="the chance of going from low to high", fixed=fixed)

    def carried(self, log_odds: Any) -> Any:
        fall, rise = self.at("fall"), self.at("rise")
        joins, leaves = (fall, rise) if self.reverse else (rise, fall)
        return np.log(((1 - fall) * np.exp(log_odds) + joins) / (leaves * np.exp(log_odds) + 1 - rise))


class OddsSheet(_SwitchingSheet):
    core = ("predicted", "updated")

    @classmethod
    def usual(cls, member: Member, hierarchy: Hierarchy) -> dict[str, Markup]:
        return super().usual(member, hierarchy) | cls.around_a_sample(member, hierarchy, "l")

    def write(self) -> None:
        def predicted() -> Any:
            last = self.at("updated", 1 if self.reverse else -1)
            if not self.block.best_path:
                return self.carried(last)
            fall, rise = self.at("fall"), self.at("rise")
            return np.maximum(last + np.log(1 - fall), np.log(rise)) - np.maximum(
                last + np.log(fall), np.log(1 - rise)
            )

        self.define("predicted", predicted, lambda: self.given("initial"))
        self.define("updated", lambda: self.at("predicted") + self.input("evidence"))
        # What reads the odds is written in the log-odds.
        self.tell("odds", list)
        self.define_switching(shown(INTERVAL))


class AheadSheet(_SwitchingSheet):
    letters: ClassVar = _SwitchingSheet.letters | {"horizon": "tau"}

    def write(self) -> None:
        self.define("y", lambda: self.carried(self.input("log_odds")))
        self.define_switching(self.given("horizon"), fixed=True)


class BestPathSheet(_SwitchingSheet):
    def write(self) -> None:
        def above(threshold: Any) -> Markup:
            return markup.cases(
                relation(self.typeset(self.input("log_odds")), self.typeset(threshold), ">"),
                number(1),
                number(0),
            )

        def threshold() -> Any:
            later, fall, rise = self.at("y", 1), self.at("fall"), self.at("rise")
            return later * np.log(rise / (1 - fall)) + (1 - later) * np.log((1 - rise) / fall)

        self.define("y", lambda: above(self.at("theta")))
        self.define("theta", threshold, lambda: 0)
        self.define_switching(shown(INTERVAL))


class EstimateSheet(Sheet):
    def _log_odds(self, port: str) -> Any:
        source = self.source(port)
        if source and isinstance(source[0], OddsSheet) and source[1] == "odds":
            return shown(source[0].timed(source[0].block.outputs[0]))
        return np.log(self.input(port))

    def write(self) -> None:
        def log_odds() -> Any:
            return (
                self._log_odds("past") + self._log_odds("future")
                if self.block.from_odds
                else self.input("log_odds")
            )

        low, high = self.given("low"), self.given("high")
        self.define("p_high", lambda: 1 / (1 + np.exp(-log_odds())))
        self.define("estimate", lambda: low + (high - low) * self.at("p_high"))
        self.define("variance", lambda: (high - low) ** 2 * self.at("p_high") * (1 - self.at("p_high")))
