"""All that the explorer's page shows but the numbers: pictures, equations, passes and names."""

import copy
import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

from estiblocks.blocks.core.block import Block, with_values
from estiblocks.blocks.core.keys import BlockPath, Port
from estiblocks.explorer.columns import entries
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.analysis.shapes import wiring_graph
from estiblocks.graphs.drawing.draw import arrange
from estiblocks.graphs.drawing.output.painting import THEMES
from estiblocks.graphs.drawing.output.picture_files import as_svg
from estiblocks.graphs.drawing.scene import Point, Scene
from estiblocks.graphs.equations.derivation import Derivation, summary
from estiblocks.graphs.equations.explanation import as_html, pass_reason, pass_title
from estiblocks.graphs.equations.lines import packed
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import dotted
from estiblocks.graphs.notation.markup import visible

# Half the width and height of the tag that shows a wire's value, in points: a scalar's, and a vector's.
_TAGS = np.array([[17.0, 6.5], [24.0, 6.5]])


class Content:
    """Blocks, signals, pictures and pieces of HTML are numbered, and refer to each other by number."""

    def __init__(self, hierarchy: Hierarchy, varied: dict[str, float]) -> None:
        self._hierarchy, self._varied = hierarchy, varied
        self._numbers = {path: k for k, path in enumerate(hierarchy.members)}
        self._texts: dict[str, int] = {}
        self._pictures: dict[Any, tuple[int, Scene]] = {}
        self.ports: dict[Port, int] = {}
        self._opened = {(): hierarchy.diagram} | {
            path: each.content for path, each in hierarchy.members.items() if each.kind == "subsystem"
        }
        self._views = [self._view(path, diagram) for path, diagram in self._opened.items()]
        self._plots = [[self._signal(port) for port in ports] for ports in self._first_plots()]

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
            "plots": self._plots,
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
            "parameters": [self._text([each]) for each in derivation.parameters()],
        }

    def _text(self, lines: list[Any]) -> int:
        return self._texts.setdefault("".join(map(as_html, lines)), len(self._texts))

    def _told(self, derivation: Derivation, member: Member) -> dict[str, int]:
        if not isinstance(member.content, Block):
            return {}
        whole = derivation.lines(member, whole=True)
        notes = [summary(member.content), *packed("where ", derivation.settings(member))]
        return {
            "folded": self._text(derivation.lines(member)),
            "whole": self._text(whole),
            "notes": self._text(
                [] if any(isinstance(line, str) for line in whole) else list(filter(None, notes))
            ),
        }

    def _signal(self, port: Port) -> int:
        return self.ports.setdefault(port, len(self.ports))

    def _named(self, port: Port, letter: str) -> dict[str, Any]:
        analysis = self._hierarchy.analysis
        shape = analysis.signal(port).shape
        outputs = [name for name, each in analysis.flat.outputs.items() if each == port and name != letter]
        return {
            "name": visible(" ".join([*outputs[:1], letter])),
            "entries": [f"[{','.join(map(str, at))}]" * (math.prod(shape) > 1) for at in entries(shape)],
            "size": math.prod(shape),
            "held": not analysis.timing.flows(port),
        }

    def _first_plots(self) -> list[tuple[Port, ...]]:
        """What is observed, and then the outputs, with an estimate over the signal that it estimates."""
        hierarchy = self._hierarchy
        outputs = dict(hierarchy.analysis.flat.outputs)
        fed = [each for path, each in hierarchy.members.items() if each.kind == "Input" or path == ("y",)]
        plots = [tuple(member.outputs.values())[:1] for member in fed[:1] if member.outputs]
        if {"signal", "estimate"} <= outputs.keys():
            plots.append((outputs.pop("signal"), outputs.pop("estimate")))
        plots += [(port,) for port in outputs.values()]
        return list(dict.fromkeys(plots or [(port,) for _, _, port in hierarchy.sequence]))[:3]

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
        key = diagram, repr(alone.parameters), tuple(own)
        if key not in self._pictures:
            self._pictures[key] = len(self._pictures), arrange(alone)
        return self._pictures[key]

    def _view(self, prefix: BlockPath, diagram: Diagram) -> dict[str, Any]:
        number, scene = self._scene(prefix, diagram)
        signals = self._hierarchy.analysis.flat.signals
        boxes: list[dict[str, Any]] = [{"bounds": box.bounds} for box in scene.boxes]
        for box, told in zip(scene.boxes, boxes, strict=True):
            if box.kind in ("block", "subsystem"):
                told["block"] = self._numbers[(*prefix, *box.path)]
        wires = []
        for wire, spot in zip(scene.wires, _spots(scene), strict=True):
            signal = self._signal(signals[(*prefix, *wire.source, wire.port)])
            wires.append({"signal": signal, "routes": [each.points for each in wire.branches], "spot": spot})
            for k in (wire.box, *(branch.box for branch in wire.branches)):
                if scene.boxes[k].kind in ("input", "output"):
                    boxes[k]["signal"] = signal
        name = visible(prefix[-1] if prefix else str(diagram.name))
        return {"name": name, "picture": number, "boxes": boxes, "wires": wires}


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


def _spots(scene: Scene) -> list[Point]:
    """For each wire, the place on or beside it where its value hides least."""
    runs = [
        sorted({run for branch in wire.branches for run in pairwise(branch.points)}) for wire in scene.wires
    ]
    lines = [[(*np.minimum(a, b) - 1.5, *np.maximum(a, b) + 1.5) for a, b in each] for each in runs]
    taken = [box.bounds for box in scene.boxes] + [label.bounds for label in scene.labels]
    taken += [
        (x - 6, y - 4, x + 6, y + 4) for wire in scene.wires for x, y in (b.points[-1] for b in wire.branches)
    ]
    taken += [(x - 3, y - 3, x + 3, y + 3) for wire in scene.wires for x, y in wire.dots]
    owners = np.array([-1] * len(taken) + [k for k, each in enumerate(lines) for _ in each])
    obstacles = np.array([*taken, *(line for each in lines for line in each)], dtype=float)
    spots = []
    for k, each in enumerate(runs):
        tag = _TAGS[int(scene.wires[k].vector)]
        ends = [scene.boxes[branch.box] for branch in scene.wires[k].branches]
        outputs = [box.bounds for box in ends if box.kind == "output"]
        places = [np.array([right + tag[0] + 3, (top + bottom) / 2]) for _, top, right, bottom in outputs]
        costs = [-1.0] * len(places)
        for a, b in np.array(sorted(each, key=lambda run: -math.dist(*run))[:6]):
            across = (tag + 2.5) * (a == b)
            for share in (0.5, 0.35, 0.65, 0.2, 0.8):
                places += [a + share * (b - a) + side * across for side in (0, 1, -1)]
                costs += [abs(share - 0.5) + 3 * bool(side) for side in (0, 1, -1)]
        centres, others = np.array(places)[:, None], obstacles[owners != k]
        overlap = np.minimum(centres + tag, others[:, 2:]) - np.maximum(centres - tag, others[:, :2])
        best = places[int(np.argmin(overlap.clip(0).prod(axis=2).sum(axis=1) + costs))]
        obstacles, owners = np.vstack([obstacles, [*best - tag, *best + tag]]), np.append(owners, -1)
        spots.append((round(float(best[0]), 1), round(float(best[1]), 1)))
    return spots
