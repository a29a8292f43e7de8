"""The equations of the most probable path: a linear model about the last path, and the best path of that model."""

from functools import partial
from typing import Any, ClassVar

from estiblocks.blocks.core.keys import NamedKey, ParameterKey
from estiblocks.blocks.estimation.model_algebra import product
from estiblocks.blocks.estimation.path_action import PathModel
from estiblocks.blocks.symbolic.expression import Expr, leaves
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.equations.lines import NOT_MISSING, Line
from estiblocks.graphs.equations.textbook.sheet import Sheet, inverse
from estiblocks.graphs.equations.writing import LONGEST
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.entries import entry_by_entry
from estiblocks.graphs.notation.expressions import length, tidied
from estiblocks.graphs.notation.markup import Markup, row, words

_MEANINGS = {
    "F": ("F", "the drift's slope"),
    "shift": ("b", "the rest of the drift"),
    "Q": ("Q", "the noise's density"),
    "precision": ("S", "the data's precision"),
    "weighted": ("w", "the data, weighted"),
    "start_precision": ("S,0", "the prior's precision"),
    "start_weighted": ("w,0", "the prior, weighted"),
    "cost": ("L", "the action's integrand"),
    "start_cost": ("L,0", "the prior's cost"),
}


class ActionSheet(Sheet):
    """Its equations are the block's own traced code, taken apart."""

    letters: ClassVar = {key: name for key, (name, _) in _MEANINGS.items()}
    tells_settings = True

    def _typeset(self, value: Expr) -> Markup:
        known = {self.writer.analysis.signal(port): self.signal(name) for name, port in self.sources.items()}
        for each in leaves([value], NamedKey | ParameterKey):
            name = each.data.name
            known[each] = self.member.symbols[name] if isinstance(each.data, NamedKey) else self.given(name)
        entries = entry_by_entry(self.writer.tidied(tidied(value, known)))
        if entries is None or max(map(length, entries.flat)) > 4 * LONGEST:
            return words("too long to print")
        if entries.size == 1:
            return self.typeset(entries.item())
        return markup.matrix(
            [[self.typeset(each) for each in cells] for cells in entries.reshape(len(entries), -1)]
        )

    def write(self) -> None:
        model, cost, start_cost = self.writer.analysis.written[self.member.path].outputs
        self.ticks = None
        values = PathModel.unpacked(model)._asdict() | {"cost": cost, "start_cost": start_cost}
        for key, (_, meaning) in _MEANINGS.items():
            self.define(key, partial(self._typeset, values[key]), aside=meaning)
        self.tell("model", list)
        self.notes.append(NOT_MISSING)


class _SteeringSheet(Sheet):
    @classmethod
    def applies(cls, member: Member, hierarchy: Hierarchy) -> bool:
        source = hierarchy.members.get(member.inputs["model"][0])
        return source is not None and source.kind in ("DiffusionAction", "SeparationAction")

    def model(self, key: str) -> Any:
        return self.leaf(self.sheets[self.sources["model"][0]].timed(key))


class PathEvidenceSheet(_SteeringSheet):
    letters: ClassVar = {"d": "d", "h": "h"}
    core = ("d", "h")

    def write(self) -> None:
        def precision() -> Any:
            d, F = self.at("d"), self.model("F")
            return self.model("precision") + product(d, F) + product(F.T, d) - product(d, self.model("Q"), d)

        def weighted() -> Any:
            steered = self.model("F") - product(self.model("Q"), self.at("d"))
            return (
                product(steered.T, self.at("h"))
                - product(self.at("d"), self.model("shift"))
                + self.model("weighted")
            )

        self.flow("d", precision, lambda: 0)
        self.flow("h", weighted, lambda: 0)


class SteeredPathSheet(_SteeringSheet):
    letters: ClassVar = {"path": "m⁺", "slope": "v⁺"}
    core = ("path",)

    def write(self) -> None:
        def steered() -> Any:
            return self.model("F") - product(self.model("Q"), self.input("d"))

        def spread() -> Any:
            return inverse(self.input("d") + self.model("start_precision"))

        def slope() -> Any:
            return (
                product(steered(), self.at("path"))
                + self.model("shift")
                + product(self.model("Q"), self.input("h"))
            )

        def variance() -> Any:
            V = self.at("variance")
            return product(steered(), V) + product(V, steered().T) + self.model("Q")

        self.flow(
            "path",
            lambda: self.at("slope"),
            lambda: product(spread(), self.input("h") + self.model("start_weighted")),
        )
        self.define("slope", slope)
        self.flow("variance", variance, spread)


class PreviousPathSheet(Sheet):
    def write(self) -> None:
        def lines() -> list[Line]:
            guess = self.typeset(self.input("guess"))
            first = words("none at first") if guess.text == "NaN" else row(guess, words(" at first"))
            right = row(self.typeset(self.input("u")), words(" of the previous iteration"))
            return [self.equation("y", self.timed("y"), right, first)]

        self.tell("y", lines)
        if self.block.minimise:
            self.notes.append("An iteration's step is shortened until the cost at the end falls.")
