"""All that the explorer's page shows but the numbers: pictures, equations, passes and names."""

import copy
import math
from dataclasses import replace
from typing import Any

import networkx as nx

from estiblocks.blocks.core.block import Block, with_values
from estiblocks.blocks.core.keys import BlockPath, Port
from estiblocks.blocks.symbolic.expression import Shape
from estiblocks.explorer.badges import badge_places
from estiblocks.explorer.columns import entries
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.analysis.shapes import wiring_graph
from estiblocks.graphs.drawing.draw import arrange
from estiblocks.graphs.drawing.output.painting import THEMES
from estiblocks.graphs.drawing.output.picture_files import as_svg
from estiblocks.graphs.drawing.scene import Scene
from estiblocks.graphs.equations.derivation import Derivation, summary
from estiblocks.graphs.equations.explanation import as_html, pass_reason, pass_title
from estiblocks.graphs.equations.lines import packed
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import dotted
from estiblocks.graphs.notation.markup import visible
from estiblocks.graphs.notation.symbols import Symbols

# How many plots are open at first. The other outputs and inputs are offered below them.
_FIRST_PLOTS = 3
# A longer symbol only repeats the name of its output.
_LONGEST_LETTER = 6


class Content:
    """Blocks, signals, pictures and pieces of HTML are numbered, and refer to each other by number."""

    def __init__(self, hierarchy: Hierarchy, varied: dict[str, float]) -> None:
        self._hierarchy, self._varied = hierarchy, varied
        self._numbers = {path: k for k, path in enumerate(hierarchy.members)}
        self._symbols = Symbols(hierarchy.diagram)
        self._texts: dict[str, int] = {}
        self._pictures: dict[Any, tuple[int, Scene]] = {}
        self.ports: dict[Port, int] = {}
        self._opened = {(): hierarchy.diagram} | {
            path: each.content for path, each in hierarchy.members.items() if each.kind == "subsystem"
        }
        self._views = [self._view(path, diagram) for path, diagram in self._opened.items()]
        self._plots = [[self._signal(port) for port in ports] for ports in self._first_plots()]
        self._bands = {
            mean: {"signal": self._signal(spread), "entries": found}
            for mean, spread in reversed(self._spreads())
            if mean in self.ports and (found := _variance_entries(*map(self._shape, (mean, spread))))
        }

    def described(self) -> dict[str, Any]:
        hierarchy = self._hierarchy
        letters, views = Derivation(hierarchy).letters, {path: k for k, path in enumerate(self._opened)}
        return {
            "title": visible(str(hierarchy.diagram.name)),
            "pictures": [as_svg(scene, THEMES["light"]) for _, scene in self._pictures.values()],
            "views": [
                view | {"block": self._numbers.get(path)}
                for path, view in zip(views, self._views, strict=True)
            ],
            "blocks": [
                {
                    "name": visible(dotted(path)),
                    "kind": each.kind,
                    "view": views[path[:-1]],
                    "opens": views.get(path),
                }
                for path, each in hierarchy.members.items()
            ],
            "order": [self._numbers[member.path] for member in hierarchy.blocks],
            "signals": [self._named(port, letters[port].text) for port in self.ports],
            "plots": self._plots[:_FIRST_PLOTS],
            "offered": list(dict.fromkeys(signal for plot in self._plots for signal in plot)),
            "source": views.get(("y",)) if "signal" in hierarchy.diagram.outputs else None,
            "texts": list(self._texts),
        }

    def of_run(self, hierarchy: Hierarchy) -> dict[str, Any]:
        """What a parameter can change. An infinite lag is a plain reverse pass, so that includes the passes."""
        derivation, pass_numbers = Derivation(hierarchy), _pass_numbers(hierarchy)
        passes = [
            {
                "title": pass_title(pass_),
                "reason": visible(pass_reason(hierarchy, k))
                + " The last iteration is shown." * bool(pass_.iteration),
                "direction": pass_.direction,
                "kind": pass_.excursion and pass_.excursion.kind,
                "span": pass_.excursion and pass_.excursion.span,
            }
            for k, pass_ in enumerate(hierarchy.analysis.passes)
        ]
        return {
            "passes": passes,
            "blocks": [
                {"passes": pass_numbers[path]} | self._told(derivation, each)
                for path, each in hierarchy.members.items()
            ],
            "signalPasses": [hierarchy.pass_number(path) for path, _ in self.ports],
            "notes": self._text([*derivation.notes()]),
            "parameters": [self._text([each]) for each in derivation.parameters()],
        }

    def _text(self, lines: list[Any]) -> int:
        return self._texts.setdefault("".join(map(as_html, lines)), len(self._texts))

    def _told(self, derivation: Derivation, member: Member) -> dict[str, int]:
        if not isinstance(member.content, Block):
            return {}
        whole = derivation.lines(member, whole=True)
        notes: list[Any] = derivation.notes(member)
        if not whole or not (derivation.is_restated(member) or any(isinstance(line, str) for line in whole)):
            notes = [summary(member.content), *packed("where ", derivation.settings(member))]
        return {
            "folded": self._text(derivation.lines(member)),
            "whole": self._text(whole),
            "notes": self._text(list(filter(None, notes))),
        }

    def _signal(self, port: Port) -> int:
        return self.ports.setdefault(port, len(self.ports))

    def _named(self, port: Port, letter: str) -> dict[str, Any]:
        analysis = self._hierarchy.analysis
        shape = analysis.signal(port).shape
        outputs = [name for name, each in analysis.flat.outputs.items() if each == port and name != letter]
        return {
            "name": visible(
                outputs[0] if outputs and len(letter) > _LONGEST_LETTER else " ".join([*outputs[:1], letter])
            ),
            "entries": [f"[{','.join(map(str, at))}]" * (math.prod(shape) > 1) for at in entries(shape)],
            "size": math.prod(shape),
            "held": not analysis.timing.flows(port),
            "band": self._bands.get(port),
        }

    def _shape(self, port: Port) -> Shape:
        return self._hierarchy.analysis.signal(port).shape

    def _spreads(self) -> list[tuple[Port, Port]]:
        """Each estimate, with the variance or the covariance that its diagram or its block gives beside it."""
        groups = [
            self._hierarchy.analysis.flat.outputs,
            *(each.outputs for each in self._hierarchy.members.values()),
        ]
        return [
            (outputs[mean], outputs[spread])
            for outputs in groups
            for mean in ("estimate", "x")
            for spread in ("variance", "covariance", "steady_variance")
            if mean in outputs and spread in outputs
        ]

    def _first_plots(self) -> list[tuple[Port, ...]]:
        """What is observed, and then the outputs, with an estimate over the signal that it estimates."""
        hierarchy = self._hierarchy
        outputs = dict(hierarchy.analysis.flat.outputs)
        fed = [each for path, each in hierarchy.members.items() if each.kind == "Input" or path == ("y",)]
        plots = [tuple(member.outputs.values())[:1] for member in fed if member.outputs]
        plots, other_inputs = plots[:1], plots[1:]
        if {"signal", "estimate"} <= outputs.keys():
            plots.append((outputs.pop("signal"), outputs.pop("estimate")))
        plots += [(port,) for port in outputs.values()]
        return list(
            dict.fromkeys(
                [*plots, *other_inputs] or [(port,) for _, _, port in hierarchy.sequence[:_FIRST_PLOTS]]
            )
        )

    def _scene(self, prefix: BlockPath, diagram: Diagram) -> tuple[int, Scene]:
        """A subsystem is drawn alone, with the run's parameters. One that a slider moves shows its name."""
        alone = copy.copy(diagram)
        alone.parameters, alone.nodes = dict(self._hierarchy.values[prefix]), dict(diagram.nodes)
        own = []
        for name, node in diagram.nodes.items():
            member = self._hierarchy.members.get((*prefix, name))
            if member is not None and isinstance(member.content, Block):
                keys = {field: dotted((*member.path, field)) for field in vars(member.content)}
                moved = {field: self._varied[key] for field, key in keys.items() if key in self._varied}
                alone.parameters |= moved
                content = with_values(member.content, {field: field for field in moved})
                alone.nodes[name] = replace(node, content=content)
                own += [key for key in keys.values() if key in self._hierarchy.overrides]
        # Laying out is slow, and a subsystem may be used many times.
        symbols = self._symbols.inside(prefix)
        letters = tuple((each.symbol, *each.paths) for each in symbols.legend if each.paths)
        key = diagram, repr(alone.parameters), tuple(own), letters, tuple(symbols.renamed(()).items())
        if key not in self._pictures:
            self._pictures[key] = len(self._pictures), arrange(alone, symbols=symbols)
        return self._pictures[key]

    def _view(self, prefix: BlockPath, diagram: Diagram) -> dict[str, Any]:
        number, scene = self._scene(prefix, diagram)
        signals = self._hierarchy.analysis.flat.signals
        boxes: list[dict[str, Any]] = [{"bounds": box.bounds} for box in scene.boxes]
        for box, told in zip(scene.boxes, boxes, strict=True):
            if box.kind in ("block", "subsystem"):
                told["block"] = self._numbers[(*prefix, *box.path)]
        wires = []
        for wire, (spot, anchor) in zip(scene.wires, badge_places(scene), strict=True):
            signal = self._signal(signals[(*prefix, *wire.source, wire.port)])
            routes = [each.points for each in wire.branches]
            wires.append({"signal": signal, "routes": routes, "spot": spot, "anchor": anchor})
            for k in (wire.box, *(branch.box for branch in wire.branches)):
                if scene.boxes[k].kind in ("input", "output"):
                    boxes[k]["signal"] = signal
        name = visible(prefix[-1] if prefix else str(diagram.name))
        return {"name": name, "picture": number, "boxes": boxes, "wires": wires}


def _variance_entries(mean: Shape, spread: Shape) -> list[int]:
    """For each entry that the page holds of an estimate, which of the spread's is its variance. Empty if none is."""
    size, held = math.prod(mean), entries(spread)
    if len(mean) < 2 and math.prod(spread) == size:
        return list(range(len(held)))
    return (
        [held.index((k, k)) for k in range(len(entries(mean)))]
        if spread == (*mean, *mean) and len(mean) == 1
        else []
    )


def _pass_numbers(hierarchy: Hierarchy) -> dict[BlockPath, list[int]]:
    """The passes in which each member works. A function of time alone works in all that need it."""
    analysis, backward = hierarchy.analysis, wiring_graph(hierarchy.analysis.flat).reverse()
    needed: dict[BlockPath, list[int]] = {}
    for k, pass_ in enumerate(analysis.passes):
        read = {source for path in pass_.paths for source in backward[path]} & analysis.pure
        for path in (path for layer in nx.bfs_layers(backward, list(read)) for path in layer):
            needed.setdefault(path, []).append(k)
    return {
        path: needed.get(path) or hierarchy.passes_of(member) for path, member in hierarchy.members.items()
    }
