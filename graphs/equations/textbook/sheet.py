"""The base of a block's textbook equations.

A sheet states them as expressions of typeset leaves. All such leaves are scalars, or else stand in as 2×2 matrices,
whatever their true shape: the printer then keeps their order, transposes and inverses.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from estiblocks.blocks.core.keys import BlockPath, NamedKey, Port, SignalKey
from estiblocks.blocks.estimation.model_algebra import identity_like, square
from estiblocks.blocks.symbolic.expression import Expr, constant, leaves
from estiblocks.blocks.symbolic.operations import lift, solve
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.equations.lines import Equation, Line, listed
from estiblocks.graphs.equations.symbol_table import first_word
from estiblocks.graphs.equations.writing import LONGEST, K, Writer, indexed, shown
from estiblocks.graphs.model.names import dotted
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.expressions import length
from estiblocks.graphs.notation.markup import Markup, relation, row, symbol, words
from estiblocks.graphs.notation.symbols import of_label, of_name, wire_label

# The longest coefficient, in symbols, that is written out where it is used.
_INLINE = 3
# The letters of what `Sheet.discretised` defines.
DISCRETISED = {"transition": "Phi", "spread": "Q,d", "push": "Gamma"}


def inverse(matrix: Expr) -> Any:
    return solve(matrix, identity_like(matrix))


def letter(name: str, tags: Sequence[str] = ()) -> Markup:
    """A symbol such as "x_hat" or "P⁻", with these subscripts beside its own, which follows a comma: "Q,d"."""
    stem, _, own = name.rstrip("⁻⁺").partition(",")
    found = markup.LIKELIHOOD if stem == "ℓ" else symbol(stem)
    indices = [markup.number(int(each)) if each.isdigit() else of_name(each) for each in (own, *tags) if each]
    found = markup.subscript(found, markup.joined(indices, markup.sign(","))) if indices else found
    return markup.marked(found, name[-1]) if name[-1] in "⁻⁺" else found


def telling_apart(member: Member, peers: Sequence[Member]) -> list[str]:
    """The parts of a block's path in which its peers differ, without the words that say what kind of block it is."""
    tags = []
    for depth, name in enumerate(member.path):
        alike = [each for each in peers if each.path[:depth] == member.path[:depth]]
        if len({each.path[depth : depth + 1] for each in alike}) > 1:
            short = re.sub(
                r"(?i)(?:^|_)(?:innovation|update|predict|model|filter)(?=_|\d|$)", "", name
            ).strip("_")
            tags.append(short or name)
    return tags


class Sheet:
    """One block's equations. Each is under a key: the name of an output, or of a quantity inside the block.

    Those in `core` are always printed, and the others only if something reads them.
    """

    # The usual symbol under each key, and for each of the block's parameters.
    letters: ClassVar[dict[str, str]] = {}
    core: ClassVar[tuple[str, ...]] = ()
    # Whether to list the block's parameters too, as for one that is told in words.
    tells_settings: ClassVar[bool] = False

    def __init__(self, member: Member, writer: Writer, sheets: dict[BlockPath, "Sheet"]) -> None:
        self.member, self.writer, self.sheets = member, writer, sheets
        part = writer.analysis.flat.parts[member.path]
        self.block: Any = part.block
        self.sources: dict[str, Port] = dict(zip(self.block.input_ports, part.sources, strict=False))
        self.ticks = writer.analysis.timing.ticks.get(member.path) or writer.ticks((member.path, 0))
        self.reverse = getattr(self.block, "direction", "") == "reverse"
        self.is_scalar = self.own().size == 1
        self.notes: list[str] = []
        self.wanted = {*self.core, *writer.hierarchy.used(member)}
        self._makers: dict[str, Callable[[], list[Line]]] = {}
        self._lines: dict[str, list[Line]] = {}
        self._fixed: set[str] = set()

    @classmethod
    def applies(cls, member: Member, hierarchy: Hierarchy) -> bool:
        """Whether to use this sheet. If not, the block's traced code is printed."""
        return True

    @classmethod
    def tags(cls, member: Member, hierarchy: Hierarchy) -> list[str]:
        """The subscripts that tell this block's symbols from those of others of its kind."""
        return telling_apart(member, [each for each in hierarchy.blocks if each.kind == member.kind])

    @classmethod
    def usual(cls, member: Member, hierarchy: Hierarchy) -> dict[str, Markup]:
        tags = cls.tags(member, hierarchy)
        return {key: letter(name, tags) for key, name in cls.letters.items()}

    @classmethod
    def around_a_sample(cls, member: Member, hierarchy: Hierarchy, default: str) -> dict[str, Markup]:
        """Letters for the outputs "predicted" and "updated". The first has its wire's, and the other a ⁻ or a ⁺ too."""
        first, second, *_ = member.outputs
        own = of_label(wire_label(member.path[-1], member.node)) or letter(
            default, cls.tags(member, hierarchy)
        )
        return {first: own, second: markup.marked(own, "⁻" if first == "updated" else "⁺")}

    @classmethod
    def shared(cls, field: str, members: Sequence[Member], hierarchy: Hierarchy) -> Markup | None:
        """The usual symbol for a parameter that all these blocks have, with the subscripts that they share."""
        first, *others = (cls.tags(each, hierarchy) for each in members)
        tags = [tag for tag in first if all(tag in each for each in others)]
        return letter(cls.letters[field], tags) if field in cls.letters else None

    def folds(self) -> dict[Expr, Expr]:
        """The outputs that are to be substituted into the equations that read them."""
        return {}

    def write(self) -> None:
        """Define the equations. Only their right sides may use another sheet, which may not be written yet."""
        raise NotImplementedError

    def fill(self) -> bool:
        """Typeset the equations that are newly wanted. Returns whether there were any."""
        new = [key for key in self._makers if key in self.wanted and key not in self._lines]
        for key in new:
            self._lines[key] = self._makers[key]()
        return bool(new)

    def lines(self) -> list[Line]:
        told = [line for key in self._makers for line in self._lines.get(key, ())]
        for key, port in self.member.outputs.items():
            is_folded = self.writer.analysis.signal(port) in self.writer.folded
            if key in self.wanted and key not in self._makers and not is_folded:
                what = words(f"the output {key} of {dotted(self.member.path)}")
                told.append(Equation(relation(self.name(key), what), listed(self.writer.output_names(port))))
        return told

    def name(self, key: str) -> Markup:
        if key in self.member.outputs:
            return self.writer.letters[self.member.outputs[key]]
        usual = self.usual(self.member, self.writer.hierarchy).get(key) or letter(key)
        spare = letter(self.letters.get(key, key), [first_word(self.member)])
        return self.writer.letters.give((self.member.path, key), [usual, spare])

    def leaf(self, piece: Markup, scalar: bool = False) -> Any:
        return shown(piece, () if scalar or self.is_scalar else (2, 2))

    def borrowed(self, value: Expr) -> Any:
        """A quantity of another sheet, which may be scalar where this one is not."""
        if value.op == "constant":
            return constant(value.data.flat[0] * (1.0 if self.is_scalar else np.eye(2)))
        return self.leaf(self.typeset(value))

    def typeset(self, value: Any, shift: int = 0, k: Markup = K) -> Markup:
        if isinstance(value, Markup):
            return value
        value = lift(value)
        is_zero = value.op == "constant" and not value.data.any()
        return markup.number(0) if is_zero else self.writer.printer(self.ticks, shift, k)(value)

    def timed(self, key: str, shift: int = 0) -> Markup:
        """The symbol under a key, at the tick k + shift. Its equation is now wanted."""
        self.wanted.add(key)
        varies = self.ticks is not None and key not in self._fixed
        return indexed(self.name(key), shift) if varies else self.name(key)

    def at(self, key: str, shift: int = 0, scalar: bool = False) -> Any:
        return self.leaf(self.timed(key, shift), scalar)

    def own(self, output: int = 0) -> Expr:
        """One of the block's outputs, in its true shape."""
        return self.writer.analysis.signal((self.member.path, output))

    def signal(self, port: str) -> Expr:
        """What feeds an input, in its true shape."""
        found = self.writer.analysis.signal(self.sources[port])
        return self.writer.folded.get(found, found)

    def input(self, port: str, shift: int = 0, scalar: bool = False, k: Markup = K) -> Any:
        if source := self.source(port):
            source[0].wanted.add(source[1])
        return self.leaf(self.typeset(self.signal(port), shift, k), scalar)

    def source(self, port: str) -> "tuple[Sheet, str] | None":
        """The sheet of the block that feeds an input, and the name of that output."""
        path, k = self.sources.get(port, ((), 0))
        return (self.sheets[path], self.sheets[path].block.outputs[k]) if path in self.sheets else None

    def call(self, name: str | Markup, *arguments: Any, scalar: bool = False) -> Any:
        pieces = [self.typeset(each) for each in arguments]
        if isinstance(name, str):
            return self.leaf(markup.call(name, *pieces), scalar)
        return self.leaf(markup.applied(name, markup.joined(pieces, markup.COMMA)), scalar)

    def tell(self, key: str, lines: Callable[[], list[Line]]) -> None:
        self._makers[key] = lines

    def equation(self, key: str, left: Markup, right: Any, *asides: Markup) -> Equation:
        outputs = self.writer.output_names(self.member.outputs[key]) if key in self.member.outputs else []
        return Equation(relation(left, self.typeset(right)), listed([*asides, *outputs]))

    def define(
        self,
        key: str,
        right: Callable[[], Any],
        first: Callable[[], Any] | None = None,
        *,
        aside: str = "",
        fixed: bool = False,
    ) -> None:
        """key = right. `first` is its value at the first tick, and `fixed` says that it never changes."""
        self._fixed.update([key] * fixed)

        def lines() -> list[Line]:
            asides = [words(aside)] * bool(aside)
            if first is not None:
                start = relation(self.name(key), self.typeset(first()))
                asides.insert(0, row(start, self.writer.edge(self.member, self.reverse)))
            return [self.equation(key, self.timed(key), right(), *asides)]

        self.tell(key, lines)

    def running_sum(self, key: str, term: Any) -> list[Line]:
        """key[k] = key[k−1] + term, from 0."""
        start = row(
            relation(self.name(key), markup.number(0)), self.writer.edge(self.member, False, outside=True)
        )
        return [self.equation(key, self.timed(key), self.at(key, -1, scalar=True) + term, start)]

    def flow(self, key: str, right: Callable[[], Any], first: Callable[[], Any]) -> None:
        """d key/dt = right."""

        def lines() -> list[Line]:
            name = self.name(key)
            start = relation(self.writer.start(self.member, name, self.reverse), self.typeset(first()))
            return [self.equation(key, self.writer.slope(self.member, name, self.reverse), right(), start)]

        self.tell(key, lines)

    def given(self, field: str) -> Expr:
        """One of the block's parameters in its true shape: a signal, a formula or numbers."""
        if field in self.block.wired:
            return self.signal(field)
        value = constant(getattr(self.block, field))
        formula = self.writer.formula(getattr(self.member.content, field), self.member.symbols)
        return formula if formula is not None and formula.shape == value.shape else value

    def is_zero(self, field: str) -> bool:
        return field not in self.block.wired and not np.any(getattr(self.block, field))

    def coefficient(
        self, key: str, value: Expr, size: int | None = None, kind: str = "square"
    ) -> Callable[..., Any]:
        """A model's matrix, as a function of the tick's shift. Unless it is short, it gets an equation of its own.

        As in the blocks, a vector is a diagonal or for the `kind` "row" a row, and a number a multiple of I.
        """
        if value.size == 1 and (size or 1) == 1:
            value = value.reshape(())
        elif kind == "row" and value.shape:
            value = lift(np.atleast_2d(value))
        elif kind != "vector":
            value = square(key, value, size or len(value))
        elif not value.shape and size:
            value = value * np.ones(size)
        value = self.writer.tidied(value)
        if (
            value.op == "constant"
            and kind != "vector"
            and np.array_equal(value.data, np.eye(len(value)) if value.shape else 1)
        ):
            return lambda shift=0: self.borrowed(constant(1.0))
        if value.op == "constant" and not value.data.any():
            return lambda shift=0: self.borrowed(constant(0.0))
        is_varying = any(not isinstance(each.data, NamedKey) for each in leaves([value]))
        if self.is_scalar and not is_varying and value.op != "constant" and length(value) <= _INLINE:
            return lambda shift=0: value
        if value.op == "leaf" and isinstance(value.data, NamedKey | SignalKey):
            return lambda shift=0: self.leaf(self.typeset(value, shift))
        if not is_varying and re.fullmatch(r"[^\s·]+·I", self.typeset(value).text):
            return lambda shift=0: self.leaf(self.typeset(value))
        too_long = words("too long to print")
        self.define(key, lambda: value if length(value) <= 6 * LONGEST else too_long, fixed=not is_varying)
        return lambda shift=0: self.at(key, shift)

    def parameter(self, field: str, size: int | None = None, kind: str = "square") -> Callable[..., Any]:
        return self.coefficient(field, self.given(field), size, kind)

    def discretised(
        self, F: Callable[[], Any], Q: Callable[[], Any], span: Callable[[], Any], fixed: bool = False
    ) -> None:
        """Define the exact step of dx/dt = Fx + u + noise of density Q: x ← transition·x + push·u + spread."""
        s = shown(symbol("s"))

        def exponential(exponent: Any) -> Any:
            return self.leaf(markup.power(symbol("e"), self.typeset(exponent)))

        def integral(body: Any) -> Markup:
            return markup.integral(self.typeset(span()), self.typeset(body), symbol("s"))

        def spread() -> Markup:
            if self.is_scalar:
                return integral(Q() * exponential(2 * F() * s))
            return integral(exponential(F() * s) @ Q() @ exponential(F().T * s))

        self.define("transition", lambda: exponential(F() * span()), fixed=fixed)
        self.define("spread", spread, fixed=fixed)
        self.define("push", lambda: integral(exponential(F() * s)), fixed=fixed)
