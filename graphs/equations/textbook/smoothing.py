"""The equations of the two-filter smoother, in information form: J = WᵀW and η = Wᵀz."""

from typing import Any, ClassVar

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.estimation.model_algebra import identity_like, product
from estiblocks.blocks.symbolic.operations import solve
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.equations.lines import Line
from estiblocks.graphs.equations.textbook.correction import UpdateSheet
from estiblocks.graphs.equations.textbook.functions import KitSheet, outer
from estiblocks.graphs.equations.textbook.prediction import PredictSheet
from estiblocks.graphs.equations.textbook.sheet import Sheet, inverse
from estiblocks.graphs.notation.markup import number, relation, row


def _span_blocks(member: Member, hierarchy: Hierarchy) -> list[BlockPath] | None:
    """The SpanChain and the SpanOfTick that feed a SpanInformation, if they do so directly."""
    parts, paths = hierarchy.analysis.flat.parts, [member.path]
    for kind in ("SpanChain", "SpanOfTick"):
        paths.append(parts[paths[-1]].sources[0][0])
        if type(parts[paths[-1]].block).__name__ != kind:
            return None
    return paths[1:]


def _reads_the_kit(path: BlockPath, hierarchy: Hierarchy) -> bool:
    parts = hierarchy.analysis.flat.parts
    count = parts[path].block.sensors  # type: ignore[attr-defined]
    kinds = [type(parts[source].block).__name__ for source, _ in parts[path].sources[1 + count :]]
    return kinds == ["Predict"] * 2 + ["Update"] * 3 * int(count)


class BackwardSheet(KitSheet):
    letters: ClassVar = {"z": "z", "W": "W", "J": "J", "eta": "eta", "J+": "J⁺", "eta+": "eta⁺"}
    core = ("J", "eta")

    @classmethod
    def applies(cls, member: Member, hierarchy: Hierarchy) -> bool:
        if member.kind == "BackwardInformation":
            return _reads_the_kit(member.path, hierarchy)
        spans = _span_blocks(member, hierarchy)
        return spans is not None and _reads_the_kit(spans[1], hierarchy)

    def write(self) -> None:
        hierarchy = self.writer.hierarchy
        spans = _span_blocks(self.member, hierarchy) if self.member.kind == "SpanInformation" else None
        chain, reader = spans or (self.member.path, self.member.path)
        part: Any = self.writer.analysis.flat.parts[reader]
        ports = dict(zip(part.block.input_ports, part.sources, strict=False))
        predict = self.sheets[ports["F"][0]]
        updates: list[Any] = [self.sheets[ports[f"evidence{k + 1}"][0]] for k in range(part.block.sensors)]
        assert isinstance(predict, PredictSheet)
        self.ticks = predict.ticks
        self.is_scalar &= all(each.signal("innovation").size == 1 for each in updates)

        def earlier(last: Any) -> Any:
            F, Q, J = self.borrowed(predict.slope(1)), self.borrowed(predict.noise(1)), self.at("J+", 1)
            return product(F.T, solve(identity_like(J) + product(J, Q), last(F)))

        def correction(update: UpdateSheet) -> Any:
            return product(self.leaf(update.timed("gain")), self.borrowed(update.input("innovation")))

        def weight(update: UpdateSheet) -> Any:
            return product(self.borrowed(update.slope()).T, inverse(self.borrowed(update.noise())))

        def with_samples() -> Any:
            found = self.at("eta") + product(self.at("J"), sum(map(correction, updates)))
            for k, update in enumerate(updates):
                residual = self.borrowed(update.input("innovation"))
                if k:
                    residual = residual + product(
                        self.borrowed(update.slope()), sum(map(correction, updates[:k]))
                    )
                found = found + product(weight(update), residual)
            return found

        def recursion(key: str, last: Any) -> None:
            def lines() -> list[Line]:
                edge = self.writer.edge(hierarchy.members[chain], reverse=True)
                return [
                    self.equation(
                        key, self.timed(key), earlier(last), row(relation(self.name(key), number(0)), edge)
                    )
                ]

            self.tell(key, lines)

        recursion("J", lambda F: product(self.at("J+", 1), F))
        recursion("eta", lambda F: self.at("eta+", 1))
        self.define(
            "J+",
            lambda: sum(
                (product(weight(each), self.borrowed(each.slope())) for each in updates), self.at("J")
            ),
        )
        self.define("eta+", with_samples)
        self.tell("W", lambda: [self.equation("W", self.typeset(outer(self.at("W").T)), self.at("J"))])
        self.tell(
            "z",
            lambda: [self.equation("z", self.typeset(product(self.at("W").T, self.at("z"))), self.at("eta"))],
        )
        J, eta = self.name("J").text, self.name("eta").text
        self.notes.append(
            f"{J} and {eta} are the information that later samples hold about the filter's error. The run carries "
            "them as W and z, and so needs no inverse of R."
        )


class SpanSheet(Sheet):
    """A SpanOfTick or a SpanChain. The equations of the SpanInformation that they feed cover them."""

    @classmethod
    def applies(cls, member: Member, hierarchy: Hierarchy) -> bool:
        readers = [each for each in hierarchy.blocks if each.kind == "SpanInformation"]
        covered = any(
            member.path in (_span_blocks(each, hierarchy) or ()) and BackwardSheet.applies(each, hierarchy)
            for each in readers
        )
        return covered and hierarchy.uses[member.path, 0] == 1

    def write(self) -> None:
        self.tell(self.block.outputs[0], list)


class FuseSheet(KitSheet):
    letters: ClassVar = {"x": "x_hat,s", "covariance": "P,s", "normalise": "normalise,s"}
    core = ("x", "covariance")

    def _later(self) -> tuple[Any, Any]:
        z, W = self.source("z"), self.source("W")
        if z and W and isinstance(z[0], BackwardSheet) and z[0] is W[0]:
            return self.leaf(z[0].timed("J")), self.leaf(z[0].timed("eta"))
        return outer(self.input("W").T), product(self.input("W").T, self.input("z"))

    def write(self) -> None:
        def covariance() -> Any:
            P = self.covariance()
            return solve(identity_like(P) + product(P, self._later()[0]), P)

        def mean() -> Any:
            found = self.input("x") + product(self.at("covariance"), self._later()[1])
            return self.wrapped(found if normalise is None else normalise(found), self.block.angles)

        self.define("covariance", covariance)
        self.define("x", mean)
        self.define("path", lambda: self.at("x"))
        self.define_extras()
        normalise = (
            None if self.block.normalise is None else self.function("normalise", self.term("normalise"))[0]
        )
