"""The equations of the blocks that weigh several models, or several sizes of noise."""

import math
from functools import partial
from typing import Any, ClassVar

import numpy as np

from estiblocks.blocks.kit.noise_mixture import LONGEST_RUN, OUTLIER_SHARES, OUTLIER_SIZES
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.equations.lines import Line
from estiblocks.graphs.equations.textbook.correction import UpdateSheet
from estiblocks.graphs.equations.textbook.functions import NORMAL_DENSITY, KitSheet, outer
from estiblocks.graphs.equations.textbook.sheet import letter
from estiblocks.graphs.equations.writing import shown
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.markup import Markup, number, relation, symbol, words


class MixSheet(KitSheet):
    letters: ClassVar = {
        "x": "x_hat",
        "covariance": "P",
        "probabilities": "mu",
        "log_likelihood": "ℓ",
        "evidence": "Lambda",
    }
    core = ("x", "covariance")

    @classmethod
    def usual(cls, member: Member, hierarchy: Hierarchy) -> dict[str, Markup]:
        found, tags = super().usual(member, hierarchy), cls.tags(member, hierarchy)
        stems = {"x": "x_tilde", "covariance": "P_tilde", "share": "mu", "prior": "c", "log_likelihood": "ℓ⁺"}
        for k in range(1, member.content.count + 1):
            found |= {f"{key}{k}": letter(stem, [str(k), *tags]) for key, stem in stems.items()}
        return found

    @property
    def size(self) -> int:
        return self.signal("x1").size

    def _updates(self, k: int) -> list[UpdateSheet] | None:
        """The updates of model k, if its filter starts each step from this block's mixture."""
        found, source = [], self.source(f"log_likelihood{k}")
        while source and isinstance(source[0], UpdateSheet):
            found.append(source[0])
            source = source[0].source("log_likelihood")
        closed = source and source[0].source("log_likelihood") == (self, f"log_likelihood{k}")
        return found[::-1] if closed else None

    def write(self) -> None:
        models, switching = range(1, self.block.count + 1), self.block.switching
        is_closed = all(self._updates(k) is not None for k in models)

        def number_at(key: str, shift: int = 0) -> Any:
            return self.at(key, shift, scalar=True)

        def weight(k: int) -> Any:
            if not is_closed:
                return np.exp(self.input(f"log_likelihood{k}", scalar=True)) / len(models)
            densities = (shown(each.timed("density")) for each in self._updates(k) or ())
            return math.prod(densities, start=number_at(f"prior{k}"))

        def mean(weights: list[Any]) -> Any:
            if self.block.angles is None or not np.size(self.block.angles):
                return sum(w * self.input(f"x{k}") for k, w in zip(models, weights, strict=True))
            offsets = (w * apart(k, self.input("x1")) for k, w in zip(models[1:], weights[1:], strict=True))
            return self.wrapped(sum(offsets, self.input("x1")), self.block.angles)

        def apart(k: int, centre: Any) -> Any:
            return self.wrapped(self.input(f"x{k}") - centre, self.block.angles)

        def covariance(weights: list[Any], centre: str) -> Any:
            return sum(
                w * (self.covariance(f"root{k}") + outer(apart(k, self.at(centre))))
                for k, w in zip(models, weights, strict=True)
            )

        def shares() -> list[Any]:
            return [number_at(f"share{k}") for k in models]

        def arriving(j: int, shift: int = 0) -> list[Any]:
            return [switching[k - 1, j - 1] * number_at(f"share{k}", shift) for k in models]

        def mixing(j: int) -> list[Any]:
            return [each / number_at(f"prior{j}", 1) for each in arriving(j)]

        def total() -> list[Line]:
            added = self.call("ln", number_at("evidence"), scalar=True)
            if is_closed:
                return self.running_sum("log_likelihood", added)
            return [self.equation("log_likelihood", self.timed("log_likelihood"), added)]

        def for_each(key: str, right: Any, first: Any = None) -> None:
            for k in models:
                self.define(f"{key}{k}", partial(right, k), first)

        for_each("prior", lambda j: sum(arriving(j, -1)), lambda: 1 / len(models))
        self.define("evidence", lambda: sum(map(weight, models)))
        for_each("share", lambda k: weight(k) / number_at("evidence"))
        self.define("probabilities", lambda: markup.matrix([[self.typeset(each)] for each in shares()]))
        self.define("x", lambda: mean(shares()))
        self.define("covariance", lambda: covariance(shares(), "x"))
        self.define_extras()
        for_each("x", lambda j: mean(mixing(j)))
        for_each("covariance", lambda j: covariance(mixing(j), f"x{j}"))
        self.tell("log_likelihood", total)
        for_each(
            "log_likelihood",
            lambda j: number_at("log_likelihood") + np.log(len(models) * number_at(f"prior{j}", 1)),
        )


class MixInnovationsSheet(KitSheet):
    letters: ClassVar = {"nis": "NIS", "rejected": "rejected", "standardised": "nu_tilde"}

    def write(self) -> None:
        models = range(1, self.block.count + 1)

        def share(k: int) -> Any:
            source = self.source("probabilities")
            if source and isinstance(source[0], MixSheet):
                return shown(source[0].timed(f"share{k}"))
            return (self.signal("probabilities") * np.ones(len(models)))[k - 1]

        def averaged(key: str) -> Any:
            return sum(share(k) * self.input(f"{key}{k}", scalar=True) for k in models)

        self.define("nis", partial(averaged, "nis"))
        self.define("standardised", partial(averaged, "standardised"))
        self.define("rejected", lambda: math.prod(self.input(f"rejected{k}", scalar=True) for k in models))


class NoiseMixtureSheet(KitSheet):
    """Assumed density filtering. The component i = 0 is the ordinary noise, and the others are outliers."""

    letters: ClassVar = {
        **{"sample": "y_tilde", "noise": "R_tilde", "p_outlier": "p,out", "log_likelihood": "ℓ"},
        **{"H": "H", "seen": "V", "shares": "pi", "density": "Lambda", "slope": "g", "curvature": "G"},
        **{"equivalent": "S_tilde", "chance": "p"},
        **{
            f"{key} {level}": f"{stem},{level}"
            for level in ("low", "high")
            for key, stem in (("e", "e"), ("S", "s"), ("w", "omega"))
        },
        **{"e ": "e", "S ": "s", "w ": "omega"},
    }

    def write(self) -> None:
        block, i, at = self.block, shown(symbol("i")), self.at
        self.is_scalar = True
        levels, has_outliers = ("",) if block.low is None else ("low", "high"), block.outliers is not None
        part = self.each if has_outliers else at
        define_part = self.define_each if has_outliers else self.define

        def over(term: Any, among: Any = levels) -> Any:
            found = sum(term(level) for level in among)
            return self.total(found) if has_outliers else found

        def noise(level: str) -> Any:
            return self.given("noise_high" if level == "high" and block.noise_high is not None else "noise")

        def seen(port: str) -> Any:
            """H·x for the port "x", and H·P·Hᵀ for the port "covariance"."""
            H, piece = self.writer.tidied(self.given("H").reshape(1, -1)), self.typeset(self.input(port))
            found = H @ shown(piece, (H.size, 1 if port == "x" else H.size))
            return shown(self.typeset(found if port == "x" else found @ H.T))

        def mean() -> Any:
            return 0 if block.H is None else seen("x")

        def variance() -> Any:
            return 0 if block.H is None else at("seen")

        def prior(level: str) -> Any:
            return 1 if not level else at("chance") if level == "high" else 1 - at("chance")

        def weight(level: str) -> Any:
            share = self.each("shares") if has_outliers else 1
            return prior(level) * share * self.call(symbol("N"), at(f"e {level}"), 0, part(f"S {level}"))

        def ratio(level: str) -> Any:
            return at(f"e {level}") / part(f"S {level}")

        def average(term: Any) -> Any:
            return over(lambda level: part(f"w {level}") * term(level)) / at("density")

        def shares() -> Markup:
            outliers = self.given("outliers")
            tail = (
                OUTLIER_SHARES[0]
                * outliers
                * shown(markup.power(number(OUTLIER_SHARES[1] / OUTLIER_SHARES[0], 6), self.typeset(i - 1)))
            )
            return markup.cases(
                relation(symbol("i"), number(0)), self.typeset(1 - outliers), self.typeset(tail)
            )

        def spread(level: str) -> Any:
            size = shown(markup.power(number(OUTLIER_SIZES[0] ** 2), symbol("i"))) if has_outliers else 1
            return variance() + noise(level) * size

        def ordinary() -> Any:
            terms = (
                prior(level) * self.call(symbol("N"), at(f"e {level}"), 0, variance() + noise(level))
                for level in levels
            )
            return (1 - self.given("outliers")) * sum(terms) / at("density")

        self.define("seen", lambda: seen("covariance"))
        self.define("chance", lambda: 1 / (1 + np.exp(-self.input("predicted"))))
        self.define_each("shares", shares, f"i = 0 to {len(OUTLIER_SIZES)}", fixed=True)
        for level in levels:
            self.define(
                f"e {level}",
                partial(lambda of: self.input("y") - mean() - (self.given(of) if of else 0), level),
            )
            define_part(f"S {level}", partial(spread, level))
            define_part(f"w {level}", partial(weight, level))
        self.define("density", lambda: over(lambda level: part(f"w {level}")))
        self.define("slope", lambda: average(ratio))
        self.define(
            "curvature", lambda: average(lambda of: 1 / part(f"S {of}") - (ratio(of) - at("slope")) ** 2)
        )
        self.define(
            "equivalent",
            lambda: 1 / np.maximum(at("curvature"), 1e-3 * average(lambda of: 1 / part(f"S {of}"))),
        )
        self.define("sample", lambda: mean() + at("slope") * at("equivalent"))
        least = (
            noise("low")
            if block.noise_high is None or block.low is None
            else np.minimum(noise("low"), noise("high"))
        )
        self.define("noise", lambda: np.maximum(at("equivalent") - variance(), least))
        self.define("p_outlier", lambda: 1 - ordinary() if has_outliers else 0)

        def evidence() -> Any:
            high, low = (over(lambda level: part(f"w {level}"), [each]) for each in ("high", "low"))
            return np.log(high / low) - self.input("predicted")

        self.define("evidence", lambda: evidence() if block.low is not None else 0)
        after_a_run = words(f"{LONGEST_RUN} outliers in a row on one side")
        self.define(
            "jump",
            lambda: markup.cases(
                after_a_run, self.typeset(average(lambda of: at(f"e {of}") ** 2)), number(0)
            ),
        )
        self.tell("log_likelihood", lambda: self.running_sum("log_likelihood", np.log(at("density"))))
        self.notes.append(NORMAL_DENSITY)
