"""What the sheets of the estimator kit share: a model's own functions, their Jacobians, and sigma points."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import with_values
from estiblocks.blocks.estimation.model_algebra import product
from estiblocks.blocks.symbolic.differentiate import jacobian
from estiblocks.blocks.symbolic.expression import ZERO, Expr, leaves, substitute
from estiblocks.graphs.equations.lines import Equation, Line
from estiblocks.graphs.equations.textbook.sheet import Sheet, letter
from estiblocks.graphs.equations.writing import INTERVAL, LONGEST, T, indexed, shown, tick
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.entries import entry_by_entry
from estiblocks.graphs.notation.expressions import length
from estiblocks.graphs.notation.markup import Markup, number, relation, row, symbol, words
from estiblocks.graphs.notation.symbols import of_name

# The characters in the widest row of a matrix that is printed as one, and the most entries that are listed instead.
_WIDEST, _MOST_LISTED = 48, 40
_I = symbol("i")
SIGMA_LETTERS = {"points": "xi", "weights": "w", "spreads": "c", "X": "X", "Y": "Y"}
NORMAL_DENSITY = "N(e, 0, S) is the normal density of mean 0 and covariance S, at e."


def outer(vector: Any) -> Any:
    return product(vector, vector.T)


def uses(value: Expr, variable: Expr) -> bool:
    return variable in set(leaves([value]))


class KitSheet(Sheet):
    """A block that takes an estimate, and perhaps a model's terms."""

    # The ticks by which the known inputs and t lag, and the step's length.
    input_shift = time_shift = 0
    dt: Markup = INTERVAL

    @property
    def size(self) -> int:
        return self.signal("x").size

    def now(self) -> Markup:
        """The time at which the model's terms are taken."""
        return T if self.ticks is None else tick(self.time_shift)

    def covariance(self, port: str = "root", shift: int = 0) -> Any:
        """The covariance that comes with an estimate."""
        source = self.source(port)
        if source is not None and isinstance(source[0], KitSheet) and source[1].startswith("root"):
            return self.leaf(source[0].timed(source[1].replace("root", "covariance"), shift))
        # A simulation knows its state exactly.
        if port in self.sources and self.writer.hierarchy.owner(self.sources[port][0]).kind == "DrawState":
            return self.borrowed(ZERO)
        return outer(self.input(port, shift))

    def define_extras(self) -> None:
        """The outputs that follow from the covariance."""
        self.define(
            "variance",
            lambda: self.at("covariance") if self.is_scalar else self.call("diag", self.at("covariance")),
        )
        if "root" in self.member.outputs:
            self.tell(
                "root",
                lambda: [self.equation("root", self.typeset(outer(self.at("root"))), self.at("covariance"))],
            )

    def wrapped(self, value: Any, angles: Any, size: int | None = None) -> Any:
        """`value` has the state's size unless another is given."""
        if angles is None or not np.size(angles):
            return value
        self.notes.append(
            "wrap brings the entries in its subscript, which are angles, into the range from −π to π."
        )
        return self.call(letter("wrap", [str(int(k) % (size or self.size)) for k in np.ravel(angles)]), value)

    def argument(self) -> Expr:
        """The state as a function's argument, under a letter whose entries are no other symbols."""
        free = self.writer.letters.is_free
        name = next((s for s in "xχζ" if all(free(symbol(f"{s}{k}")) for k in range(self.size))), "state")
        return shown(symbol(name), (self.size,))

    def _variables(self) -> dict[str, Expr]:
        known = zip(self.block.known, self.block._known_ports(), strict=True)
        found = {name: shown(of_name(name), self.signal(port).shape) for name, port in known}
        return found | {"t": shown(T)}

    def term(self, field: str) -> Any:
        """A model's term, with x, t and the known inputs as a function's arguments."""
        named = {name: self.member.symbols[name] for name in self.block._named}
        block = with_values(self.block, {"_path": self.member.path, "_named": named, "_faults": []})
        return block._term(field, {"x": self.argument(), "dt": shown(self.dt), **self._variables()})

    def is_matrix(self, function: str, matrix: str, value: Expr) -> bool:
        """Whether `value`, the term under one of these two fields, is a matrix that multiplies the state."""
        varies = bool(set(self.block._uses(function)) & {"t", "dt", *self.block.known})
        is_given = getattr(self.block, matrix) is not None
        return is_given or (not uses(value, self.argument()) and (value.ndim == 2 or not varies))

    def actual(self, time: Markup | None = None) -> dict[Expr, Expr]:
        """What the known inputs and t are in the tick k."""
        variables, ports = self._variables(), self.block._known_ports()
        found = {}
        for name, port in zip(self.block.known, ports, strict=True):
            value = self.signal(port)
            found[variables[name]] = (
                shown(self.typeset(value, self.input_shift), value.shape) if self.input_shift else value
            )
        return found | {variables["t"]: shown(time or self.now())}

    def evaluated(self, value: Expr, point: Markup | None = None, time: Markup | None = None) -> Expr:
        """A term at this tick's inputs, and at the state `point`."""
        state = {} if point is None else {self.argument(): shown(point, (self.size,))}
        return substitute(value, self.actual(time) | state)

    def is_nothing(self, field: str) -> bool:
        if getattr(self.block, field) is None:
            return True
        value = self.block._constant(field)
        return value is not None and not np.any(value)

    def function(self, key: str, value: Expr) -> tuple[Callable[..., Any], Callable[..., Any]]:
        """Define a function of the state and its Jacobian. Returns what applies each to a point."""
        x = self.argument()
        others = [each for each in self._variables().values() if uses(value, each)]

        def slope_name(entry: tuple[int, ...] = ()) -> Markup:
            above, below = self.name(key), x.data.markup
            if entry:
                above, below = (
                    markup.subscript(a, number(k)) for a, k in zip((above, below), entry, strict=True)
                )
            return markup.derivative(above, below, partial=True)

        def left(name: Markup) -> Markup:
            return self.typeset(self.call(name, x, *others))

        def values() -> list[Line]:
            whole = self.writer.tidied(value)
            if length(whole) <= LONGEST and _is_narrow(self.typeset(whole)):
                return [Equation(relation(left(self.name(key)), self.typeset(whole)))]
            entries = entry_by_entry(whole)
            if entries is None or max(map(length, entries)) > 4 * LONGEST:
                unprinted = words("the model's own function, which cannot be printed")
                return [Equation(relation(left(self.name(key)), unprinted))]
            names = [markup.subscript(self.name(key), number(k)) for k in range(len(entries))]
            return [
                Equation(relation(left(name if len(names) > 1 else self.name(key)), self.typeset(each)))
                for name, each in zip(names, entries, strict=True)
            ]

        def slopes() -> list[Line]:
            entries = (
                entry_by_entry(self.writer.tidied(jacobian(value, x)), smooth=True)
                if length(value) < np.inf
                else None
            )
            if entries is None or max(map(length, entries.flat)) > 4 * LONGEST:
                return []
            cells = [[self.typeset(each) for each in cells] for cells in entries]
            whole = markup.matrix(cells) if entries.size > 1 else cells[0][0]
            if entries.size == 1 or (_is_narrow(whole) and entries.shape[1] <= 10):
                return [Equation(relation(left(slope_name()), whole))]
            listed = [at for at in np.ndindex(entries.shape) if cells[at[0]][at[1]].text != "0"]
            if len(listed) > _MOST_LISTED:
                return []
            self.notes.append("The entries of a Jacobian that are not listed are 0.")
            return [Equation(relation(left(slope_name((i, j))), cells[i][j])) for i, j in listed]

        def applying(wanted: str, name: Callable[[], Markup]) -> Callable[..., Any]:
            def apply(point: Any, time: Markup | None = None) -> Any:
                self.wanted.update((key, wanted))
                actual = self.actual(time)
                return self.call(name(), point, *(actual[each] for each in others))

            return apply

        self.tell(key, values)
        self.tell(f"{key} slope", slopes)
        return applying(key, lambda: self.name(key)), applying(f"{key} slope", slope_name)

    def each(self, key: str) -> Any:
        """The quantity under a key, for the component i."""
        self.wanted.add(key)
        name = markup.subscript(self.name(key), _I)
        return self.leaf(name if key in self._fixed else indexed(name), key in ("weights", "spreads"))

    def define_each(self, key: str, right: Callable[[], Any], aside: str = "", fixed: bool = False) -> None:
        self._fixed.update([key] * fixed)
        asides = [words(aside)] * bool(aside)
        self.tell(key, lambda: [self.equation(key, self.typeset(self.each(key)), right(), *asides)])

    def total(self, term: Any, scalar: bool = False) -> Any:
        return self.leaf(markup.summation(_I, self.typeset(term)), scalar)

    def _sigma(self, key: str) -> Any:
        """Sigma points' offsets and weights, which all blocks with the same settings share."""
        alike = (
            each
            for each in self.sheets.values()
            if isinstance(each, KitSheet)
            and getattr(each.block, "method", "") == "unscented"
            and "weights" in each._makers
            and each.size == self.size
            and np.array_equal(each.block.sigma_points, self.block.sigma_points)
        )
        return self.leaf(self.typeset(next(alike).each(key)), key != "points")

    def sigma_points(
        self, mean: Callable[[], Any], covariance: Callable[[], Any], function: Callable[[Any], Any]
    ) -> tuple[Callable[[], Any], Callable[[], Any], Callable[[], Any]]:
        """Define the points X and their images Y. Returns the images' mean, covariance, and covariance with X."""
        n, (alpha, beta, kappa) = self.size, self.block.sigma_points
        squared = alpha**2 * (n + kappa)
        centre, other = 1 - n / squared, 1 / (2 * squared)
        settings = f"for α = {alpha:g}, β = {beta:g}, κ = {kappa:g}"

        def image() -> Any:
            found = function(self.each("X"))
            if self.block.angles is None or not np.size(self.block.angles):
                return found
            return function(mean()) + self.wrapped(
                found - function(mean()), self.block.angles, self.own().size
            )

        def offsets() -> list[Line]:
            identity = symbol("I") if n > 1 else number(1)
            columns = markup.matrix([[number(0), identity, row(markup.sign("−"), identity)]])
            right = markup.product([markup.root(_weight(squared)), columns])
            return [
                Equation(relation(self.name("points"), right), words(f"its columns are i = 0 to {2 * n}"))
            ]

        def by_place(first: float) -> Callable[[], Markup]:
            return lambda: markup.cases(relation(_I, number(0)), _weight(first), _weight(other))

        def point() -> Any:
            factor = (
                self.call("chol", covariance())
                if n > 1
                else self.leaf(markup.root(self.typeset(covariance())))
            )
            return mean() + product(factor, self._sigma("points"))

        self.define_each("X", point)
        self.define_each("Y", image)
        self._fixed.add("points")
        self.tell("points", offsets)
        self.define_each("weights", by_place(centre), fixed=True)
        self.define_each("spreads", by_place(centre + 1 - alpha**2 + beta), settings, fixed=True)
        self.define("average", lambda: self.total(self._sigma("weights") * self.each("Y")))

        def moment(left: Callable[[], Any]) -> Callable[[], Any]:
            return lambda: self.total(
                self._sigma("spreads") * product(left(), (self.each("Y") - self.at("average")).T)
            )

        return (
            lambda: self.at("average"),
            moment(lambda: self.each("Y") - self.at("average")),
            moment(lambda: self.each("X") - mean()),
        )


def _weight(value: float) -> Markup:
    """A simple fraction as one. Weights can be huge and nearly cancel, so any other gets all its digits."""
    ratio = Fraction(abs(value)).limit_denominator(100)
    if ratio.denominator == 1 or not math.isclose(ratio, abs(value), rel_tol=1e-12):
        return number(value, 13)
    size = markup.fraction(number(ratio.numerator), number(ratio.denominator))
    return markup.negated(size) if value < 0 else size


def _is_narrow(piece: Markup) -> bool:
    return max(map(len, piece.text.split(";"))) <= _WIDEST
