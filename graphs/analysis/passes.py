"""Cuts a diagram into as few forward and reverse passes as it needs, with its excursions between them."""

from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from estiblocks.blocks.core.block import Stateful
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import LoopError, WiringError
from estiblocks.blocks.library.previous_path import PreviousPath
from estiblocks.graphs.analysis.flatten import Flat, FlatExcursion
from estiblocks.graphs.model.names import dotted, quoted

_OTHER = {"forward": "reverse", "reverse": "forward"}


@dataclass
class Pass:
    """Blocks that are run together, in one direction of time."""

    direction: str
    paths: list[BlockPath] = field(default_factory=list)
    excursion: FlatExcursion | None = None
    # The PreviousPath blocks of the iteration that repeats this pass, if one does.
    iteration: tuple[BlockPath, ...] | None = None


@dataclass(eq=False)
class _Iteration:
    passes: list[Pass]


def direction_of(flat: Flat, path: BlockPath) -> str | None:
    block = flat.parts[path].block
    return block.direction if isinstance(block, Stateful) else None


def _is_previous_path(flat: Flat, path: BlockPath) -> bool:
    return isinstance(flat.parts[path].block, PreviousPath)


def pure_blocks(flat: Flat, graph: nx.DiGraph) -> set[BlockPath]:
    """The blocks that are functions of time alone. They belong to no pass: each computes those that it needs."""
    remembering = {path for path in flat.parts if direction_of(flat, path) or _is_previous_path(flat, path)}
    remembering.update(path for excursion in flat.excursions for path in excursion.paths)
    downstream = {path for layer in nx.bfs_layers(graph, list(remembering)) for path in layer}
    return set(flat.parts) - downstream


def find_passes(flat: Flat, graph: nx.DiGraph, pure: set[BlockPath]) -> list[Pass]:
    """The passes in the order of running. The first is never an excursion, since it records the pure signals."""
    excursions = _excursions_by_path(flat)
    units = nx.DiGraph()
    units.add_nodes_from(excursions.get(path, path) for path in flat.parts if path not in pure)
    units.add_edges_from(
        (excursions.get(a, a), excursions.get(b, b)) for a, b in graph.edges if a not in pure
    )
    return _passes_of(flat, units, may_iterate=True)


def _passes_of(flat: Flat, units: nx.DiGraph, may_iterate: bool) -> list[Pass]:
    components = nx.condensation(units)
    for _, component in components.nodes(data=True):
        members = component["members"]
        iterates = may_iterate and all(isinstance(each, tuple) for each in members)
        previous_paths = (
            tuple(sorted(path for path in members if _is_previous_path(flat, path))) if iterates else ()
        )
        component["kind"] = (
            _iteration(flat, units, members, previous_paths)
            if previous_paths
            else _kind(flat, units, members)
        )
    return min((_schedule(components, first) for first in _OTHER), key=len)


def _iteration(
    flat: Flat, units: nx.DiGraph, members: set[BlockPath], previous_paths: tuple[BlockPath, ...]
) -> _Iteration:
    """The passes of an iterated loop. With the wires into its PreviousPath blocks cut, it is an ordinary diagram."""
    inside = nx.DiGraph()
    inside.add_nodes_from(sorted(members))
    inside.add_edges_from(
        (a, b) for a in sorted(members) for b in units[a] if b in members and b not in previous_paths
    )
    for path in previous_paths:
        fed_back, guess, *costs = (source for source, _ in flat.parts[path].sources)
        if guess in members or not members.issuperset([fed_back, *costs]):
            raise WiringError(
                f"{flat.title(path)}: it is not wired as an iteration. Its u and any cost must follow from its "
                "own output, and its guess must not."
            )
    passes = _passes_of(flat, inside, may_iterate=False)
    for each in passes:
        each.iteration = previous_paths
    return _Iteration(passes)


def _excursions_by_path(flat: Flat) -> dict[BlockPath, Any]:
    excursions: dict[BlockPath, FlatExcursion] = {}
    for excursion in flat.excursions:
        wanted = "reverse" if excursion.kind == "lag" else "forward"
        for path in excursion.paths:
            if excursions.setdefault(path, excursion) is not excursion:
                raise WiringError(f"{flat.title(path)}: it is in two excursions. Take it out of one.")
            if _is_previous_path(flat, path):
                raise WiringError(
                    f"{flat.title(path)}: an excursion cannot iterate. Take it out of the excursion."
                )
            if direction_of(flat, path) == _OTHER[wanted]:
                raise WiringError(
                    f"{flat.title(path)}: it runs {_OTHER[wanted]} in an excursion over a {excursion.kind}. "
                    f"Set its direction to {wanted!r}, or take it out of the excursion."
                )
    return excursions


def _kind(flat: Flat, units: nx.DiGraph, members: set[Any]) -> FlatExcursion | str | None:
    """What a strongly connected component needs: its excursion, a direction, or None if any pass will do."""
    for member in members:
        if isinstance(member, FlatExcursion):
            outside = sorted(other for other in members if not isinstance(other, FlatExcursion))
            if len(members) > 1:
                raise LoopError(
                    f"The excursion of {quoted(member.paths)} feeds itself through "
                    f"{quoted(outside) or 'another excursion'}. Put the whole loop in one excursion, or open it.",
                    [*member.paths, *outside],
                )
            return member
    by_direction = {direction_of(flat, path): path for path in sorted(members)}
    if "forward" in by_direction and "reverse" in by_direction:
        forward, reverse = by_direction["forward"], by_direction["reverse"]
        cycle = nx.shortest_path(units, forward, reverse) + nx.shortest_path(units, reverse, forward)[1:]
        raise LoopError(
            f"The loop {quoted(cycle, ' → ')} goes through both directions of time: {dotted(forward)!r} runs "
            f"forward and {dotted(reverse)!r} in reverse, so each needs the other's whole path first. "
            "Give them one direction, open the loop, or iterate it through a PreviousPath.",
            cycle[:-1],
        )
    return next((direction for direction in by_direction if direction), None)


def _schedule(components: nx.DiGraph, direction: str) -> list[Pass]:
    """Fill passes greedily with the components that are ready, alternating between the two directions."""
    blockers = dict(components.in_degree)
    ready = [component for component, count in blockers.items() if not count]
    passes: list[Pass] = []

    def take(wanted: Any) -> list[Any]:
        taken: list[Any] = []
        pending, ready[:] = ready[::-1], []
        while pending:
            component = pending.pop()
            if not wanted(components.nodes[component]["kind"]):
                ready.append(component)
                continue
            kind = components.nodes[component]["kind"]
            taken.extend([kind] if isinstance(kind, _Iteration) else components.nodes[component]["members"])
            for after in components.successors(component):
                blockers[after] -= 1
                if not blockers[after]:
                    pending.append(after)
        return taken

    while ready:
        if all(components.nodes[component]["kind"] is None for component in ready):
            direction = "forward"
        if (
            any(components.nodes[component]["kind"] == direction for component in ready)
            or direction == "forward"
        ):
            paths = take(lambda kind, now=direction: kind is None or kind == now)
            passes.extend([Pass(direction, sorted(paths))] if paths else [])
        for unit in take(lambda kind: isinstance(kind, FlatExcursion | _Iteration)):
            if isinstance(unit, _Iteration):
                passes.extend(unit.passes)
            else:
                passes.extend([] if passes else [Pass("forward")])
                passes.append(Pass("reverse" if unit.kind == "lag" else "forward", sorted(unit.paths), unit))
        direction = _OTHER[direction]
    return passes or [Pass("forward")]
