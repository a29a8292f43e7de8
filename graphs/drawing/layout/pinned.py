"""The layout of a picture whose blocks are all pinned. Only wires are searched for, so it is quick enough to edit."""

from collections import Counter
from itertools import groupby

from estiblocks.graphs.drawing.content.view import Group, Link, View
from estiblocks.graphs.drawing.layout.layering import (
    DOWN,
    LEFT,
    RIGHT,
    UP,
    Cell,
    Hints,
    is_clear,
    span,
    squeezed,
)
from estiblocks.graphs.drawing.layout.routing import Router
from estiblocks.graphs.drawing.layout.tracks import GridPlan, plain_plan

_WAYS = {"right": RIGHT, "left": LEFT, "down": DOWN, "up": UP}
# How far to the side a loose end stands. Only the order of rows and columns counts.
_STEP = 1e-4


def pinned_plan(view: View, hanging: set[int], routed: bool) -> GridPlan | None:
    """None if two parts are in one place. `hanging` outputs get no cell."""
    places = {k: part.position for k, part in enumerate(view.parts) if part.position is not None}
    if len(set(places.values())) < len(places):
        return None
    links = [link for link in view.links if link.target not in hanging]
    facing = _facing(view, links)
    free = _place_ends(view, links, places, facing)
    cells = squeezed(places)
    _clear_groups(view.root, cells, free)
    for lanes in (3, 6) if links and routed else ():
        router = Router(view, cells, facing, links, lanes, set())
        if routes := router.route():
            return router.plan(router.improve(routes, min(len(links), 12)))
    return plain_plan(view, cells, facing, links)


def _facing(view: View, links: list[Link]) -> list[int]:
    ways = [_WAYS[part.facing or "right"] for part in view.parts]
    return [
        way
        if abs(way) == 1 or (part.type in ("Gain", "UnitDelay") and sum(x.target == k for x in links) == 1)
        else RIGHT
        for k, (way, part) in enumerate(zip(ways, view.parts, strict=True))
    ]


def _place_ends(view: View, links: list[Link], places: Hints, facing: list[int]) -> set[int]:
    """Put each loose end before its block, and each output that is not pinned after its block. Returns both."""
    pinned, arrived = dict(places), Counter[int]()
    inlets = Counter(link.target for link in links)
    for link in links:
        if link.source in pinned and link.target in pinned:
            continue
        end, block, side = (
            (link.target, link.source, 1) if link.source in pinned else (link.source, link.target, -1)
        )
        (column, row), way = pinned[block], facing[block] if abs(facing[block]) == 1 else RIGHT
        if side > 0:
            busy = any(each.source == block and each.target in pinned for each in links)
            place = column + way * 2 * _STEP, row - _STEP * busy
        else:
            rank = [each for each in links if each.target == block].index(link)
            circle = view.parts[block].look.shape == "circle" and inlets[block] > 1
            if circle and rank in (1, 2):
                place = column, row + _STEP * (3 - 2 * rank)
            else:
                place = column - way * _STEP, row + _STEP * max(arrived[block], rank if not circle else 0)
                arrived[block] += 1
        while place in places.values():
            place = place[0], place[1] - side * _STEP
        places[end], facing[end] = place, way
    return places.keys() - pinned.keys()


def _clear_groups(root: Group, cells: dict[int, Cell], free: set[int]) -> None:
    """A region is a rectangle that holds nothing else, so one whose blocks lie among others is shown in pieces."""
    fixed = {k: cell for k, cell in cells.items() if k not in free}
    for group in root.descendants():
        group.members = [k for k in group.members if k in fixed]

    def pieces(group: Group) -> list[Group]:
        members = set(group.own_members())
        in_rows = sorted(fixed, key=lambda k: fixed[k][::-1])
        runs = groupby(in_rows, key=lambda k: (k in members, fixed[k][1]))
        own = [Group(group.kind, group.title, list(run)) for (inside, _), run in runs if inside]
        return own + [piece for child in group.children for piece in pieces(child)]

    root.children = [
        piece
        for group in root.children
        for piece in ([group] if is_clear(Group("", "", list(fixed), [group]), fixed) else pieces(group))
    ]
    if not is_clear(root, fixed):
        root.children = [piece for group in root.children for piece in pieces(group)]
    for group in root.descendants():
        left, top, right, bottom = span(group, cells)
        group.members += [
            k for k in sorted(free) if left <= cells[k][0] <= right and top <= cells[k][1] <= bottom
        ]
