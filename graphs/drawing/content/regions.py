"""Which of a diagram's nodes belong together in a shaded region."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import networkx as nx

from estiblocks.blocks.core.block import Sampled, Stateful
from estiblocks.blocks.errors import EstiblocksError
from estiblocks.blocks.library.previous_path import PreviousPath
from estiblocks.graphs.analysis.overrides import excursion_span
from estiblocks.graphs.drawing.content.labels import value
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math

_REVERSE = Math(r"\mathit{reverse\ time},\ T \rightarrow 0")
_REVERSE_OVER_ANY_SPAN = Math(r"\mathit{reverse\ time}")
_ITERATION = Math(r"\mathit{repeated\ until\ it\ converges}")


@dataclass
class Shade:
    kind: str
    title: str
    names: set[str]


class Regions:
    """Finds the shaded regions of diagrams. Results are cached, since a subsystem may be used many times."""

    def __init__(self) -> None:
        self._states = cache(self._find_states)
        self._loops = cache(self._find_loops)
        self._has_excursion = cache(self._find_excursion)

    def sampled(self, content: Any) -> bool:
        return {sampled for _, sampled in self._states(content)} == {True}

    def directions(self, content: Any) -> set[str]:
        return {direction for direction, _ in self._states(content)}

    def of(self, diagram: Diagram, named: dict[str, Any], shaded: bool) -> list[Shade]:
        """The diagram's regions, which are nested or apart. `shaded` says that it is in a reverse region already."""
        shades: list[Shade] = []
        taken: set[str] = set()
        for excursion in diagram.excursions:
            kind = "lag" if excursion.horizon is None else "horizon"
            try:
                endless = math.isinf(excursion_span(excursion, named)[1])
            except EstiblocksError:
                endless = False
            names = set(excursion.nodes) & diagram.nodes.keys() - taken
            directions = set().union(*(self.directions(diagram.nodes[name].content) for name in names))
            if not names or (endless and (shaded or directions != {"reverse"})):
                continue
            span = value(getattr(excursion, kind), r"\tau").replace(r"\dfrac", r"\frac")
            span = r"\tau" if span == rf"\mathrm{{{kind}}}" else span
            words = r"back\ over\ the\ lag" if kind == "lag" else r"ahead\ over\ the\ horizon"
            title = Math(rf"\mathit{{{words}}}\ {span}")
            shades.append(Shade("reverse", _REVERSE, names) if endless else Shade(kind, title, names))
            taken |= names
        loops = []
        for loop in self._loops(diagram)[0]:
            loops.append(loop.union(*(shade.names for shade in shades if shade.names & loop)))
            if any(loops[-1] & other for other in loops[:-1]):
                touching = [other for other in loops if other & loops[-1]]
                loops = [other for other in loops if other not in touching] + [set().union(*touching)]
        if not shaded:
            free = diagram.nodes.keys() - taken
            for names in (*(loop & free for loop in loops), free.difference(*loops)):
                for each in self._reversed(diagram, names):
                    is_whole = not any(self._has_excursion(diagram.nodes[name].content) for name in each)
                    shades.append(Shade("reverse", _REVERSE if is_whole else _REVERSE_OVER_ANY_SPAN, each))
        return [Shade("iteration", _ITERATION, loop) for loop in loops] + shades

    def _reversed(self, diagram: Diagram, among: set[str]) -> list[set[str]]:
        """Reverse blocks that are wired together, with the stateless blocks between them."""
        directions = {name: self.directions(diagram.nodes[name].content) for name in among}
        reverse = [name for name in among if directions[name] == {"reverse"}]
        if not reverse:
            return []
        graph = _wiring(diagram, {name for name in among if directions[name] <= {"reverse"}})
        after, before = (
            {name for layer in nx.bfs_layers(each, reverse) for name in layer}
            for each in (graph, graph.reverse())
        )
        return sorted(nx.weakly_connected_components(graph.subgraph(after & before)), key=min)

    def _find_states(self, content: Any) -> set[tuple[str, bool]]:
        """The direction of each state, and whether it is sampled."""
        if isinstance(content, Diagram):
            return set().union(*(self._states(node.content) for node in content.nodes.values()))
        if isinstance(content, Stateful):
            return {(str(content.direction), isinstance(content, Sampled))}
        return set()

    def _find_excursion(self, content: Any) -> bool:
        return isinstance(content, Diagram) and bool(
            content.excursions or any(self._has_excursion(node.content) for node in content.nodes.values())
        )

    def _find_loops(self, diagram: Diagram) -> tuple[list[set[str]], bool]:
        """The iterated loops, and whether the diagram holds a PreviousPath whose loop closes outside it."""
        holders = {
            name
            for name, node in diagram.nodes.items()
            if (
                self._loops(node.content)[1]
                if isinstance(node.content, Diagram)
                else isinstance(node.content, PreviousPath)
            )
        }
        if not holders:
            return [], False
        graph = _wiring(diagram, set(diagram.nodes))
        components = [
            component for component in nx.strongly_connected_components(graph) if component & holders
        ]
        loops = sorted(
            (component for component in components if graph.subgraph(component).number_of_edges()), key=min
        )
        return loops, len(loops) < len(components)


def _wiring(diagram: Diagram, among: set[str]) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(among)
    graph.add_edges_from((a, b) for b in among for a, _ in diagram.nodes[b].sources.values() if a in among)
    return graph
