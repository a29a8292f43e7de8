"""The equations of Innovation and Update."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from estiblocks.blocks.estimation.model_algebra import observation_model, product
from estiblocks.blocks.kit.watching import chi_square_quantiles
from estiblocks.blocks.symbolic.expression import Expr
from estiblocks.blocks.symbolic.roots import is_affine
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.equations.lines import Line
from estiblocks.graphs.equations.textbook.functions import (
    NORMAL_DENSITY,
    SIGMA_LETTERS,
    KitSheet,
    outer,
    uses,
)
from estiblocks.graphs.equations.textbook.sheet import inverse, letter, telling_apart
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.markup import Markup, number, relation, row, symbol


class InnovationSheet(KitSheet):
    """`slope` and `noise` give the matrix and the noise that stand for the sensor, at a tick's shift."""

    letters: ClassVar = SIGMA_LETTERS | {
        **{"innovation": "nu", "covariance": "S", "nis": "NIS", "rejected": "rejected"},
        **{"standardised": "nu_tilde", "h": "h", "matrix": "H", "R": "R", "obs_offset": "b"},
        **{"average": "y_hat", "cross": "C", "left": "R_tilde", "point": "x_bar"},
    }
    core = ("innovation", "covariance")
    slope: Callable[..., Any]
    noise: Callable[..., Any]

    @classmethod
    def shared(cls, field: str, members: Sequence[Member], hierarchy: Hierarchy) -> Markup | None:
        return super().shared("matrix" if field == "H" else field, members, hierarchy)

    def write(self) -> None:
        block, x = self.block, self.argument()
        count = self.signal("y").size
        self.is_scalar = count == self.size == 1
        value, R = self.term("h" if block.H is None else "H"), self.term("R")
        offset = None if self.is_nothing("obs_offset") else self.term("obs_offset")
        is_matrix = self.is_matrix("h", "H", value)
        self.is_unscented = False
        self._count = count
        if is_matrix and not any(uses(each, x) for each in (value, R, offset) if each is not None):
            self._linear(value, R, offset)
        else:
            value = (observation_model(value, 1.0, self.size)[0] @ x if is_matrix else value).reshape(-1)
            self._mapped(value if offset is None else value + offset, R)
        self.define("H", lambda: self.slope())
        self.define(
            "nis",
            lambda: product(self.at("innovation").T, inverse(self.at("covariance")), self.at("innovation")),
        )
        self.define("standardised", self._standardised)
        if block.gate is None:
            self.define("rejected", lambda: 0)
        else:
            limit = number(float(chi_square_quantiles(block.gate, np.arange(count + 1.0))[count]))
            self.define(
                "rejected",
                lambda: markup.cases(relation(self.timed("nis"), limit, ">"), number(1), number(0)),
                aside=f"the χ² quantile {block.gate:g}",
            )

    def _standardised(self) -> Any:
        S = self.at("covariance")
        if self._count == 1:
            return self.at("innovation", scalar=True) / self.leaf(markup.root(self.typeset(S)), scalar=True)
        return product(inverse(self.call("chol", S)), self.at("innovation"))

    def _define_innovation(
        self, expected: Callable[[], Any], spread: Callable[[], Any] | None = None
    ) -> None:
        self.define(
            "innovation",
            lambda: self.wrapped(self.input("y") - expected(), self.block.angles, self.own().size),
        )
        self.define(
            "covariance",
            spread or (lambda: product(self.slope(), self.covariance(), self.slope().T) + self.noise()),
        )

    def _linear(self, matrix: Expr, noise: Expr, offset: Expr | None) -> None:
        self._define_innovation(lambda: product(self.slope(), self.input("x")) + (b() if b else 0))
        self.slope = self.coefficient("matrix", self.evaluated(matrix), self.size, "row")
        self.noise = self.coefficient("R", self.evaluated(noise), self._count)
        b = (
            None
            if offset is None
            else self.coefficient("obs_offset", self.evaluated(offset), self._count, "vector")
        )

    def _mapped(self, value: Expr, noise: Expr) -> None:
        block, is_bent = self.block, not is_affine(value, self.argument())
        self.is_unscented = block.method == "unscented" and is_bent
        about = block.about and block.method != "unscented"
        iterates = block.method == "iterated" and not about and is_bent

        def point() -> Any:
            return self.input("about") if about else self.at("point") if iterates else self.input("x")

        def expected() -> Any:
            if not (about or iterates):
                return h(point())
            off = self.wrapped(self.input("x") - point(), block.state_angles if about else None)
            return h(point()) + product(self.slope(), off)

        def updated() -> Any:
            weighted = product(self.slope().T, inverse(self.at("covariance")), self.at("innovation"))
            return self.input("x") + product(self.covariance(), weighted)

        self.slope = lambda k=0: self.at("matrix", k)
        if self.is_unscented:
            self._define_innovation(lambda: mean(), lambda: spread() + R())
            mean, spread, cross = self.sigma_points(
                lambda: self.input("x"), self.covariance, lambda at: h(at)
            )
            self.define("cross", cross)
            self.define("matrix", lambda: product(self.at("cross").T, inverse(self.covariance())))
            self.define(
                "left",
                lambda: self.at("covariance") - product(self.slope(), self.covariance(), self.slope().T),
            )
            self.noise = lambda k=0: self.at("left", k)
        else:
            self._define_innovation(expected)
            self.define("matrix", lambda: slope(point()))
            self.define("point", updated, aside="repeated until it settles")
            self.noise = lambda k=0: R(k)
        h, slope = self.function("h", value)
        R = self.coefficient("R", self.evaluated(noise, self.typeset(point())), self._count)


class UpdateSheet(KitSheet):
    letters: ClassVar = {
        **{"x": "x_hat", "covariance": "P", "gain": "K", "root": "L", "log_likelihood": "ℓ", "S": "S"},
        **{"normalise": "normalise", "density": "Lambda"},
    }
    core = ("gain", "x", "covariance")

    @classmethod
    def usual(cls, member: Member, hierarchy: Hierarchy) -> dict[str, Markup]:
        """The last of several updates gives the filter's own x̂ and P."""
        found, parts = super().usual(member, hierarchy), hierarchy.analysis.flat.parts

        def is_last(one: Member) -> bool:
            return not any(one.path in (path for path, _ in parts[each.path].sources) for each in peers)

        peers = [each for each in hierarchy.blocks if each.kind == member.kind]
        if is_last(member):
            tags = telling_apart(member, [each for each in peers if is_last(each)])
            found |= {
                key: letter(cls.letters[key], tags) for key in ("x", "covariance", "root", "log_likelihood")
            }
        return found

    def _sensor(self, port: str, output: str) -> InnovationSheet | None:
        source = self.source(port)
        return (
            source[0] if source and isinstance(source[0], InnovationSheet) and source[1] == output else None
        )

    def slope(self, shift: int = 0) -> Any:
        sensor = self._sensor("H", "H")
        return self.borrowed(sensor.slope(shift)) if sensor else self.input("H", shift)

    def noise(self, shift: int = 0) -> Any:
        sensor = self._sensor("R_root", "R_root")
        return self.borrowed(sensor.noise(shift)) if sensor else outer(self.input("R_root", shift))

    def _own_sensor(self) -> InnovationSheet | None:
        """The Innovation whose S is this update's too."""
        sensor = self._sensor("H", "H")
        is_whole = sensor is not None and sensor is self._sensor("R_root", "R_root")
        return sensor if sensor and is_whole and sensor.sources["root"] == self.sources["root"] else None

    def _spread(self) -> Any:
        sensor = self._own_sensor()
        return self.leaf(sensor.timed("covariance")) if sensor else self.at("S")

    def _gain(self) -> Any:
        sensor = self._own_sensor()
        if sensor and sensor.is_unscented:
            return product(self.leaf(sensor.timed("cross")), inverse(self._spread()))
        return product(self.covariance(), self.slope().T, inverse(self._spread()))

    def _density(self) -> Any:
        self.notes.append(NORMAL_DENSITY)
        return self.call(symbol("N"), self.input("innovation"), 0, self._spread(), scalar=True)

    def _total(self) -> list[Line]:
        source, asides = self.source("log_likelihood"), []
        earlier = (
            source[0].source("log_likelihood") if source and source[0].member.kind == "Predict" else None
        )
        if earlier:
            before = self.leaf(earlier[0].timed(earlier[1], -1), scalar=True)
            start = relation(earlier[0].name(earlier[1]), number(0))
            asides.append(row(start, self.writer.edge(self.member, reverse=False, outside=True)))
        else:
            before = self.input("log_likelihood", scalar=True) if source else 0
        right = before + self.call("ln", self._density(), scalar=True)
        return [self.equation("log_likelihood", self.timed("log_likelihood"), right, *asides)]

    def write(self) -> None:
        self.is_scalar = self.size == self.signal("innovation").size == 1

        def mean() -> Any:
            found = self.input("x") + product(self.at("gain"), self.input("innovation"))
            return self.wrapped(found if normalise is None else normalise(found), self.block.angles)

        self.define("S", lambda: product(self.slope(), self.covariance(), self.slope().T) + self.noise())
        self.define("gain", self._gated_gain)
        self.define("x", mean)
        self.define(
            "covariance",
            lambda: self.covariance() - product(self.at("gain"), self._spread(), self.at("gain").T),
        )
        self.define_extras()
        normalise = (
            None if self.block.normalise is None else self.function("normalise", self.term("normalise"))[0]
        )
        self.tell("log_likelihood", self._total)
        self.define("density", self._density)
        self.notes.append(
            "Where a sensor has no new sample, or a rejected one, its update is skipped: its K is 0, and it adds "
            "nothing to any sum. A missing entry is left out of y, H and R."
        )

    def _gated_gain(self) -> Any:
        source = self.source("rejected")
        if "rejected" not in self.member.inputs and (source is None or source[0].block.gate is None):
            return self._gain()
        return markup.cases(
            self.typeset(self.input("rejected", scalar=True)), number(0), self.typeset(self._gain())
        )
