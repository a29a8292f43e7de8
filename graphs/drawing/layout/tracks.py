"""The lines that wires may follow in a table of parts, and a plain routing that always succeeds.

A track is (line, zone, slot), and tracks sort in the order in which they lie. Even lines pass through
cells, where the slot counts ports from the middle. Odd lines are the gutters between cells, which the
borders of groups divide into zones.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from estiblocks.graphs.drawing.content.view import Group, Link, View
from estiblocks.graphs.drawing.layout.layering import RIGHT, Cell, span

Track = tuple[int, int, int]
# A vertical track and a horizontal one.
Spot = tuple[Track, Track]
# Neighbouring tracks in a gutter: the axis, the line, and the side of the gutter (-1, 0 or 1).
_Bundle = tuple[int, int, int]
_FAR = 1000


@dataclass
class GridPlan:
    """A layout without coordinates: each part's cell and facing, and the corners of each link's route."""

    cells: dict[int, Cell]
    facing: list[int]
    links: list[Link]
    routes: list[list[Spot]]


def middle(index: int, slot: int = 0) -> Track:
    return 2 * index, 0, slot


def borders(group: Group, cells: dict[int, Cell]) -> tuple[Track, Track, Track, Track]:
    """Left, top, right and bottom. Inner groups' borders lie nearer to the cells."""
    left, top, right, bottom = span(group, cells)
    zone = _FAR - 2 * group.level - 1
    return (
        (2 * left - 1, zone, 0),
        (2 * top - 1, zone, 0),
        (2 * right + 1, -zone, 0),
        (2 * bottom + 1, -zone, 0),
    )


def plain_plan(view: View, cells: dict[int, Cell], facing: list[int], links: list[Link]) -> GridPlan:
    """Route without a search: wires run straight, or along the gutters on tracks of their own, and cross freely."""
    # It knows only parts that face left or right.
    facing = [way if abs(way) == 1 else RIGHT for way in facing]
    outlets: dict[int, dict[int, int]] = defaultdict(dict)
    for link in links:
        outlets[link.source].setdefault(link.net, len(outlets[link.source]))
    inlets, filled = _inlets(view, cells, links), set(cells.values())
    ways = []
    # For each bundle, the lines that each net must span in it.
    needs: dict[_Bundle, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for k, link in enumerate(links):
        (x, y), (u, v) = cells[link.source], cells[link.target]
        out, into, (side, slot) = facing[link.source], facing[link.target], inlets[k]
        start = middle(y, outlets[link.source][link.net] - (len(outlets[link.source]) - 1) // 2)
        near, far = (0, 2 * x + out, -out), (0, 2 * u - into, into)
        bundles: list[_Bundle] = []
        facing_it = not side and start == middle(v, slot) and out == into and (u - x) * out > 0
        if not facing_it or any((column, y) in filled for column in range(x + out, u, out)):
            lane = (
                (1, 2 * v + side, -side) if side else (1, 2 * max(y, v) + (1 if u <= x or v == y else -1), 0)
            )
            bundles = [near, lane] if side else [near, lane, far]
            needs[near][link.net] += 2 * y, lane[1]
            needs[lane][link.net] += near[1], 2 * u if side else far[1]
            if not side:
                needs[far][link.net] += lane[1], 2 * v
        ways.append(((middle(x), start), bundles, (middle(u), middle(v, slot))))
    tracks = {(bundle, net): track for bundle in needs for net, track in _packed(bundle, needs[bundle])}
    routes = []
    for link, (begin, bundles, end) in zip(links, ways, strict=True):
        corners = []
        if bundles:
            first, lane, *last = (tracks[bundle, link.net] for bundle in bundles)
            corners = [(first, begin[1]), (first, lane)]
            corners += [(last[0], lane), (last[0], end[1])] if last else [(end[0], lane)]
            corners = corners[::3] if last == [first] else corners
        routes.append([begin, *corners, end])
    return GridPlan(cells, facing, links, routes)


def _inlets(view: View, cells: dict[int, Cell], links: list[Link]) -> dict[int, tuple[int, int]]:
    """Where each link arrives: the side (-1 the top, 1 the bottom, 0 the input side) and the slot."""
    arriving = defaultdict(list)
    for k, link in enumerate(links):
        (x, y), (u, v) = cells[link.source], cells[link.target]
        arriving[link.target].append((y - v + 0.5 * (x >= u), k))
    inlets = {}
    for target, found in arriving.items():
        found.sort()
        if view.parts[target].look.shape == "circle":
            first = 0 if len(found) == 1 or (len(found) == 2 and found[0][0] + found[1][0] >= 0) else -1
            inlets.update({k: (side, 0) for side, (_, k) in enumerate(found, first)})
        else:
            inlets.update({k: (0, slot) for slot, (_, k) in enumerate(found, -((len(found) - 1) // 2))})
    return inlets


def _packed(bundle: _Bundle, spans: dict[int, list[int]]) -> Iterator[tuple[int, Track]]:
    """Each net takes the first track that is free over its whole span."""
    busy_until: list[int] = []
    for net in sorted(spans, key=lambda net: min(spans[net])):
        first = min(spans[net])
        slot = next((k for k, last in enumerate(busy_until) if last < first), len(busy_until))
        busy_until[slot : slot + 1] = [max(spans[net])]
        yield net, (bundle[1], 0, slot + bundle[2] * 10**6)
