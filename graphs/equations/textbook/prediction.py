"""The equations of Predict and Forecast."""

from collections.abc import Callable
from typing import Any, ClassVar

from estiblocks.blocks.estimation.model_algebra import identity_like, product, square
from estiblocks.blocks.symbolic.expression import Expr
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.equations.lines import Equation, Line
from estiblocks.graphs.equations.textbook.functions import SIGMA_LETTERS, KitSheet, uses
from estiblocks.graphs.equations.textbook.sheet import DISCRETISED, inverse, telling_apart
from estiblocks.graphs.equations.writing import T, shown
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.markup import Markup, applied, number, relation, row, sign, symbol, words

_S = symbol("s")
_STEP = {
    **DISCRETISED,
    **SIGMA_LETTERS,
    **{"f": "f", "drift": "F", "Q": "Q", "state_input": "u", "average": "m", "cross": "C", "left": "Q_tilde"},
    **{"path": "m", "slope": "A", "carried": "Phi", "gathered": "Q,d", "flow": "g"},
}


class _StepSheet(KitSheet):
    """`slope` and `noise` give the matrix and the noise that stand for the step, at a tick's shift."""

    slope: Callable[..., Any]
    noise: Callable[..., Any]
    # The ticks by which the estimate that it starts from lags.
    lag = 0

    def mean_before(self) -> Any:
        return self.input("x", self.lag)

    def covariance_before(self) -> Any:
        return self.covariance("root", self.lag)

    def define_step(self, mean: Callable[[], Any], covariance: Callable[[], Any]) -> None:
        raise NotImplementedError

    def _propagated(self) -> Any:
        return product(self.slope(), self.covariance_before(), self.slope().T) + self.noise()

    def write_step(self) -> None:
        block, x = self.block, self.argument()
        value, Q = self.term("f" if block.F is None else "F"), self.term("Q")
        shift = None if self.is_nothing("state_input") else self.term("state_input")
        is_matrix = self.is_matrix("f", "F", value)
        others = [each for each in (value, Q, shift) if each is not None]
        is_timed = block.time == "continuous" and any(uses(each, shown(T)) for each in others)
        if is_matrix and not is_timed and not any(uses(each, x) for each in others):
            return self._linear(value, Q, shift)
        value = (square("F", value, self.size) @ x if is_matrix else value).reshape(-1)
        value = value if shift is None else value + shift
        return self._flowing(value, Q) if block.time == "continuous" else self._mapped(value, Q)

    def _linear(self, matrix: Expr, noise: Expr, shift: Expr | None) -> None:
        self.define_step(lambda: product(self.slope(), self.mean_before()) + pushed(), self._propagated)
        F, Q = (
            self.coefficient(key, self.evaluated(each), self.size)
            for key, each in (("drift", matrix), ("Q", noise))
        )
        u = (
            None
            if shift is None
            else self.coefficient("state_input", self.evaluated(shift), self.size, "vector")
        )
        self.slope, self.noise = F, Q
        if self.block.time == "continuous":
            self.discretised(F, Q, lambda: shown(self.dt))
            self.slope, self.noise = (
                (lambda k=0: self.at("transition", k)),
                (lambda k=0: self.at("spread", k)),
            )

        def pushed() -> Any:
            return (
                0 if u is None else product(self.at("push"), u()) if self.block.time == "continuous" else u()
            )

    def _mapped(self, value: Expr, noise: Expr) -> None:
        about = getattr(self.block, "about", False)

        def point() -> Any:
            return self.input("about", self.lag) if about else self.mean_before()

        def mean() -> Any:
            if not about:
                return f(point())
            return f(point()) + product(
                self.slope(), self.wrapped(self.mean_before() - point(), self.block.angles)
            )

        if self.block.method == "unscented":
            self._unscented(lambda at: f(at), lambda: Q())
        else:
            self.define_step(mean, self._propagated)
            self.define("drift", lambda: slope(point()))
            self.slope, self.noise = (lambda k=0: self.at("drift", k)), (lambda k=0: Q(k))
        f, slope = self.function("f", value)
        at = self.typeset(self.mean_before() if self.block.method == "unscented" else point())
        Q = self.coefficient("Q", self.evaluated(noise, at), self.size)

    def _unscented(self, function: Callable[[Any], Any], Q: Callable[[], Any]) -> None:
        self.define_step(lambda: mean(), lambda: covariance() + Q())
        mean, covariance, cross = self.sigma_points(self.mean_before, self.covariance_before, function)
        self.define("cross", cross)
        self.define("drift", lambda: product(self.at("cross").T, inverse(self.covariance_before())))
        self.slope, self.noise = (lambda k=0: self.at("drift", k)), (lambda k=0: self.at("left", k))
        self.define(
            "left",
            lambda: self.at("covariance") - product(self.slope(), self.covariance_before(), self.slope().T),
        )

    def _flowing(self, rate: Expr, density: Expr) -> None:
        """The mean, the step's Jacobian and its noise follow differential equations over the step."""
        time = row(self.now(), sign("+", " "), _S, binding=markup.SUM)
        about = getattr(self.block, "about", False) and self.block.method != "unscented"

        def along(key: str) -> Any:
            self.wanted.add(key)
            return self.leaf(self.name(key))

        def at_end(key: str) -> Any:
            self.wanted.add(key)
            return self.leaf(applied(self.name(key), self.dt))

        def point() -> Any:
            return self.input("about", self.lag) if about else self.mean_before()

        def mean() -> Any:
            off = self.wrapped(self.mean_before() - point(), self.block.angles) if about else None
            return at_end("path") if off is None else at_end("path") + product(self.slope(), off)

        def evolve(key: str, right: Callable[[], Any], first: Callable[[], Any]) -> None:
            def lines() -> list[Line]:
                start = relation(applied(self.name(key), number(0)), self.typeset(first()))
                return [self.equation(key, markup.derivative(self.name(key), _S), right(), start)]

            self.tell(key, lines)

        def flow(at: Any) -> Any:
            self.wanted.update(("flow", "path"))
            return self.call(self.name("flow"), at)

        if self.block.method == "unscented":
            self._unscented(flow, lambda: at_end("gathered"))
            x = self.argument().data.markup
            self.tell(
                "flow",
                lambda: [
                    Equation(
                        relation(applied(self.name("flow"), x), self.typeset(at_end("path"))),
                        row(words("from "), relation(applied(self.name("path"), number(0)), x)),
                    )
                ],
            )
        else:
            self.define_step(mean, self._propagated)
            self.define("drift", lambda: at_end("carried"))
            self.define("left", lambda: at_end("gathered"))
            self.slope, self.noise = (lambda k=0: self.at("drift", k)), (lambda k=0: self.at("left", k))
        evolve("path", lambda: f(along("path"), time), point)
        evolve("carried", lambda: product(along("slope"), along("carried")), lambda: identity_like(point()))
        evolve(
            "gathered",
            lambda: (
                product(along("slope"), along("gathered"))
                + product(along("gathered"), along("slope").T)
                + Q()
            ),
            lambda: 0,
        )
        self.define("slope", lambda: slope(along("path"), time), fixed=True)
        f, slope = self.function("f", rate)
        Q = self.coefficient("Q", self.evaluated(density, self.name("path"), time), self.size)
        self._fixed.add("Q")


class PredictSheet(_StepSheet):
    letters: ClassVar = _STEP | {
        **{"x": "x_hat⁻", "covariance": "P⁻", "variance": "v⁻", "root": "L⁻", "x0": "x_hat,0", "P0": "P,0"},
        "log_likelihood": "ℓ⁻",
    }
    core = ("x", "covariance")
    lag = time_shift = -1

    @classmethod
    def tags(cls, member: Member, hierarchy: Hierarchy) -> list[str]:
        """One that only drives a simulation leaves the plain letters to the filter."""

        def simulates(one: Member) -> bool:
            return hierarchy.owner(one.inputs["x"][0]).kind == "DrawState"

        peers = [
            each
            for each in hierarchy.blocks
            if each.kind == member.kind and simulates(each) == simulates(member)
        ]
        return ["true"] * simulates(member) + telling_apart(member, peers)

    @property
    def size(self) -> int:
        return self.own().size

    def write(self) -> None:
        self.input_shift = 0 if self.block.input_timing == "newest" else -1
        self.write_step()
        self._x0 = self.parameter("x0", self.size, "vector")
        self._P0 = self.parameter("P0", self.size)
        self.define_extras()
        self.define("F", lambda: self.slope())
        self.define("log_likelihood", lambda: self.input("log_likelihood", -1, scalar=True), lambda: 0)
        if vars(self.block).get("_is_diffuse"):
            self.notes.append("A prior variance of ∞ stands for the limit, which the run takes exactly.")

    def define_step(self, mean: Callable[[], Any], covariance: Callable[[], Any]) -> None:
        self.define("x", lambda: self.wrapped(mean(), self.block.angles), lambda: self._x0())
        self.define("covariance", covariance, lambda: self._P0())


class ForecastSheet(_StepSheet):
    letters: ClassVar = {key: name if "," in name else f"{name},tau" for key, name in _STEP.items()} | {
        **{"x": "x_hat,tau", "covariance": "P,tau", "horizon": "tau", "spread": "Q,tau", "gathered": "Q,tau"},
    }
    core = ("x", "covariance")

    def write(self) -> None:
        block = self.block
        is_stepped = block.spacing and block.time == "discrete"
        self._steps = round(block.horizon / block.spacing) if is_stepped else int(block.horizon > 0)
        self.dt = markup.bound(
            self.typeset(self.given("spacing" if is_stepped else "horizon")), markup.PRODUCT
        )
        if self._steps:
            self.write_step()
        else:
            self.define_step(self.mean_before, self.covariance_before)
        self.define_extras()

    def now(self) -> Markup:
        if self._steps < 2:
            return super().now()
        return row(super().now(), sign("+", " "), markup.product([symbol("j"), self.dt]), binding=markup.SUM)

    def mean_before(self) -> Any:
        return self.leaf(self.name("x")) if self._steps > 1 else super().mean_before()

    def covariance_before(self) -> Any:
        return self.leaf(self.name("covariance")) if self._steps > 1 else super().covariance_before()

    def define_step(self, mean: Callable[[], Any], covariance: Callable[[], Any]) -> None:
        for key, right, start in (
            ("x", lambda: self.wrapped(mean(), self.block.angles), lambda: self.input("x")),
            ("covariance", covariance, self.covariance),
        ):
            if self._steps > 1:
                self._repeat(key, right, start)
            else:
                self.define(key, right)

    def _repeat(self, key: str, right: Callable[[], Any], start: Callable[[], Any]) -> None:
        def lines() -> list[Line]:
            times = row(words(f"for j = 0 to {self._steps - 1}, from "), self.typeset(start()))
            found = self.equation(key, self.name(key), 0, times)
            return [Equation(relation(self.name(key), self.typeset(right()), "←"), found.aside)]

        self.tell(key, lines)
