"""The equations of the Riccati generators, and of the blocks that work beside them."""

from typing import Any, ClassVar

from estiblocks.blocks.estimation.model_algebra import identity_like, product
from estiblocks.blocks.symbolic.expression import Expr
from estiblocks.blocks.symbolic.operations import solve
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.equations.lines import NOT_MISSING
from estiblocks.graphs.equations.textbook.sheet import DISCRETISED, Sheet, inverse
from estiblocks.graphs.equations.writing import INTERVAL, shown
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.markup import Markup

_MODEL = {"F": "F", "H": "H", "Q": "Q", "R": "R", "state_input": "u", "obs_offset": "b", "P0": "P,0"}


class _ModelSheet(Sheet):
    def model(self, size: int, *fields: str) -> list[Any]:
        """Each of these parameters, as the matrix that it stands for."""
        rows = size
        if "H" in fields:
            H = self.given("H")
            rows = len(H) if H.ndim == 2 else 1 if H.ndim else size
            self.is_scalar &= rows == 1
        sizes, kinds = (
            {"R": rows, "obs_offset": rows},
            {"H": "row", "state_input": "vector", "obs_offset": "vector"},
        )
        return [
            (lambda: 0)
            if field in kinds and field != "H" and self.is_zero(field)
            else self.parameter(field, sizes.get(field, size), kinds.get(field, "square"))
            for field in fields
        ]

    def states(self) -> int:
        return len(self.own()) if self.own().shape else 1


class RiccatiSheet(_ModelSheet):
    letters: ClassVar = _MODEL | {"initial": "V,0"}

    @classmethod
    def applies(cls, member: Member, hierarchy: Hierarchy) -> bool:
        return bool(hierarchy.analysis.signal((member.path, 0)).shape)

    def write(self) -> None:
        def slope() -> Any:
            V, sign = self.at("y"), -1 if self.reverse else 1
            seen = product(H().T, inverse(R()), H())
            if self.block.form == "variance":
                return sign * product(F(), V) + sign * product(V, F().T) + Q() - product(V, seen, V)
            return seen - sign * product(V, F()) - sign * product(F().T, V) - product(V, Q(), V)

        self.flow("y", slope, lambda: initial())
        F, H, Q, R, initial = self.model(self.states(), "F", "H", "Q", "R", "initial")


class SampledRiccatiSheet(_ModelSheet):
    letters: ClassVar = _MODEL | DISCRETISED | {"initial": "V,0"}
    core = ("predicted", "updated")

    @classmethod
    def usual(cls, member: Member, hierarchy: Hierarchy) -> dict[str, Markup]:
        default = "P" if member.content.form == "variance" else "J"
        return super().usual(member, hierarchy) | cls.around_a_sample(member, hierarchy, default)

    def write(self) -> None:
        is_variance, is_flowing = self.block.form == "variance", self.block.time == "continuous"

        def predicted() -> Any:
            V = self.at("updated", 1 if self.reverse else -1)
            A, noise = (self.at("transition"), self.at("spread")) if is_flowing else (F(), Q())
            if is_variance:
                return (
                    product(inverse(A), V + noise, inverse(A).T)
                    if self.reverse
                    else product(A, V, A.T) + noise
                )
            if self.reverse:
                return product(A.T, solve(identity_like(V) + product(V, noise), V), A)
            return V / (A * A + noise * V) if self.is_scalar else inverse(product(A, inverse(V), A.T) + noise)

        def updated() -> Any:
            V = self.at("predicted")
            if is_variance:
                return V - product(V, H().T, inverse(product(H(), V, H().T) + R()), H(), V)
            return V + product(H().T, inverse(R()), H())

        self.define("predicted", predicted, lambda: initial())
        self.define("updated", updated)
        F, H, Q, R, initial = self.model(self.states(), "F", "H", "Q", "R", "initial")
        self.discretised(F, Q, lambda: shown(INTERVAL))
        self.notes += [NOT_MISSING] * ("y" in self.sources)


class TransitionSheet(_ModelSheet):
    letters: ClassVar = _MODEL | DISCRETISED | {"gain": "f", "noise": "q", "shift": "u", "drift": "b"}

    @classmethod
    def applies(cls, member: Member, hierarchy: Hierarchy) -> bool:
        return bool(hierarchy.analysis.signal((member.path, 0)).shape)

    def write(self) -> None:
        n = self.states()
        self.define("gain", lambda: self.at("transition"))
        self.define("noise", lambda: self.at("spread"))
        self.define("shift", lambda: product(self.at("push"), drift()))
        F, Q = self.model(n, "F", "Q")
        drift = self.parameter("drift", n, "vector")
        self.discretised(F, Q, lambda: shown(INTERVAL))


class KalmanGainSheet(_ModelSheet):
    letters: ClassVar = _MODEL | {"gain": "K"}
    core = ("gain",)

    def folds(self) -> dict[Expr, Expr]:
        if self.member.outputs["correction"] in self.writer.letters.shown:
            return {}
        gain, innovation = self.own(1), self.writer.analysis.signal(self.sources["innovation"])
        return {self.own(0): product(gain, innovation.reshape(gain.shape[1:]))}

    def write(self) -> None:
        def gain() -> Any:
            V = self.input("V")
            return product(
                V, H().T, inverse(product(H(), V, H().T) + R() if self.block.time == "discrete" else R())
            )

        self.define("gain", gain)
        if not self.folds():
            self.define("correction", lambda: product(self.at("gain"), self.input("innovation")))
        H, R = self.model(self.own().size, "H", "R")


class ReverseMeanSheet(_ModelSheet):
    letters: ClassVar = _MODEL

    def write(self) -> None:
        def slope() -> Any:
            d, seen = self.input("d"), product(H().T, inverse(R()), self.input("y") - b())
            return product((F() - product(Q(), d)).T, self.at("y")) - product(d, u()) + seen

        self.flow("y", slope, lambda: 0)
        F, H, Q, R, u, b = self.model(self.own().size, "F", "H", "Q", "R", "state_input", "obs_offset")


class DiffuseStartSheet(_ModelSheet):
    """The filter starts from V = 0. A carries the error of its start, on which J and η are the information."""

    letters: ClassVar = _MODEL | {"A": "A", "J": "J", "eta": "eta"}
    core = ("A", "J", "eta")

    def write(self) -> None:
        n = self.own().shape[1]
        self.is_scalar = n == 1

        def weight() -> Any:
            return product(self.at("A").T, H().T, inverse(R()))

        def steered() -> Any:
            return product(F() - product(self.input("V"), H().T, inverse(R()), H()), self.at("A"))

        self.flow("A", steered, lambda: identity_like(self.at("A")))
        self.flow("J", lambda: product(weight(), H(), self.at("A")), lambda: 0)
        self.flow("eta", lambda: product(weight(), self.input("innovation")), lambda: 0)
        self.tell("y", list)
        F, H, R, self.prior = self.model(n, "F", "H", "R", "P0")


class FusionSheet(_ModelSheet):
    letters: ClassVar = {"estimate": "x,s", "covariance": "P", "kept": "M", "start": "Sigma"}
    core = ("estimate", "covariance")

    @classmethod
    def applies(cls, member: Member, hierarchy: Hierarchy) -> bool:
        parts = hierarchy.analysis.flat.parts
        last = type(parts[parts[member.path].sources[-1][0]].block).__name__
        return not member.content.diffuse or last == "DiffuseStart"

    def write(self) -> None:
        future, source = self.block.future, self.source("start")

        def kept(value: Any) -> Any:
            return product(self.at("kept"), value) if future else value

        def learnt(key: str) -> Any:
            assert source is not None
            return self.leaf(source[0].timed(key))

        def start() -> Any:
            assert source is not None
            assert isinstance(source[0], DiffuseStartSheet)
            later = product(learnt("A").T, self.input("d"), kept(learnt("A"))) if future else 0
            return inverse(inverse(self.borrowed(source[0].prior())) + learnt("J") + later)

        def mean() -> Any:
            x = self.input("x")
            found = kept(x + product(self.input("V"), self.input("h"))) if future else x
            if source is None:
                return found
            later = (
                product(kept(learnt("A")).T, self.input("h") - product(self.input("d"), x)) if future else 0
            )
            return found + product(kept(learnt("A")), self.at("start"), learnt("eta") + later)

        def covariance() -> Any:
            found = kept(self.input("V"))
            return (
                found
                if source is None
                else found + product(kept(learnt("A")), self.at("start"), kept(learnt("A")).T)
            )

        self.define(
            "kept",
            lambda: inverse(identity_like(self.input("V")) + product(self.input("V"), self.input("d"))),
        )
        self.define("start", start)
        self.define("estimate", mean)
        self.define("covariance", covariance)


class PosteriorSheet(Sheet):
    @classmethod
    def applies(cls, member: Member, hierarchy: Hierarchy) -> bool:
        return not member.content.smoothed

    def write(self) -> None:
        self.define("estimate", lambda: self.input("x"))
        self.define("covariance", lambda: self.input("P"))
        self.define(
            "variance", lambda: self.input("P") if self.is_scalar else self.call("diag", self.input("P"))
        )


class ExtrapolatorSheet(_ModelSheet):
    letters: ClassVar = (
        _MODEL | DISCRETISED | {"estimate": "x_hat,tau", "covariance": "P,tau", "horizon": "tau"}
    )
    core = ("estimate", "covariance")

    def write(self) -> None:
        def mean() -> Any:
            pushed = 0 if self.is_zero("state_input") else product(self.at("push"), u())
            return product(self.at("transition"), self.input("x")) + pushed

        def covariance() -> Any:
            return product(self.at("transition"), self.input("P"), self.at("transition").T) + self.at(
                "spread"
            )

        self.define("estimate", mean)
        self.define("covariance", covariance)
        F, Q, u = self.model(self.own().size, "F", "Q", "state_input")
        if self.block.time == "continuous":
            return self.discretised(F, Q, lambda: self.given("horizon"), fixed=not self.block.wired)
        steps, i = round(self.block.horizon / self.block.spacing), markup.symbol("i")

        def raised(exponent: Markup) -> Any:
            return self.leaf(markup.power(self.typeset(F()), exponent))

        def summed(term: Any) -> Markup:
            return markup.summation(i, self.typeset(term))

        span = f"i = 0 to {steps - 1}"
        self.define("transition", lambda: raised(markup.number(steps)))
        self.define("spread", lambda: summed(product(raised(i), Q(), raised(i).T)), aside=span)
        return self.define("push", lambda: summed(raised(i)), aside=span)
