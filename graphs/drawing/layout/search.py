"""Chooses cells for the parts and routes for the wires. The effort is counted, never timed, so results repeat."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import warn
from estiblocks.graphs.drawing.content.view import Link, View
from estiblocks.graphs.drawing.layout.annealing import Annealer
from estiblocks.graphs.drawing.layout.ladders import with_ladders
from estiblocks.graphs.drawing.layout.layering import Flow, Hints, find_flow, is_clear, layered, squeezed
from estiblocks.graphs.drawing.layout.pinned import pinned_plan
from estiblocks.graphs.drawing.layout.routing import Router
from estiblocks.graphs.drawing.layout.tracks import GridPlan, plain_plan

# The most links for which cells are annealed, and the most for which routes are searched by A*.
_ANNEALED, _SEARCHED = 120, 250
# Beyond this many inputs on one part, the search does worse than plain parallel wires.
_WIDEST = 12
# The annealing budget, in moves times links. It takes about a second and a half.
_EFFORT = 1_500_000
# The budget for improving the chosen routes, in searches times links.
_REROUTING = 5_000


def lay_out(view: View, room: float = math.inf) -> tuple[View, GridPlan]:
    """Cells and routes, and the view that they are for, which has further parts if an adder is drawn long.

    The outputs that `_hanging` finds get no cell: they are drawn beside their block, or on top of it.
    A layout that is wider than `room` is avoided, even at the cost of bends.
    """
    if view.is_pinned and (plan := pinned_plan(view, _hanging(view, False)[0], _is_searchable(view.links))):
        return view, plan
    hints = {k: part.position for k, part in enumerate(view.parts) if part.position is not None}
    if hints:
        bodies: dict[BlockPath, list[int]] = defaultdict(list)
        for k in hints:
            bodies[view.parts[k].path[:-1]].append(k)
        flow = find_flow(view)
        for k in hints:
            flow.facing[k] = {"left": -1, "right": 1}.get(view.parts[k].facing or "", flow.facing[k])
        flow.turnable = [k for k in flow.turnable if not view.parts[k].facing]
        if plan := _best(view, flow, hints, [*bodies.values()], room):
            return view, plan
        warn(
            f"The position hints of {view.title!r} were not used: they put two blocks in one place, "
            "or a block in a region that it is no part of. Move those blocks apart."
        )
    elif len(view.links) <= _SEARCHED and (laid_out := _with_ladders(view, room)):
        return laid_out
    plan = _best(view, find_flow(view), {}, [], room)
    assert plan is not None, "Without hints, layering keeps the groups apart."
    return view, plan


def _is_searchable(links: list[Link]) -> bool:
    return 0 < len(links) <= _SEARCHED and max(Counter(link.target for link in links).values()) <= _WIDEST


def _with_ladders(plain: View, room: float) -> tuple[View, GridPlan] | None:
    """Ladders start side by side, and then move as rigid bodies."""
    view, ladders = with_ladders(plain)
    if not ladders:
        return None
    flow, hints, start = find_flow(view), Hints(), 0
    for ladder in ladders:
        columns = [column for column, _ in ladder.cells.values()]
        hints |= {k: (start + column - min(columns), row) for k, (column, row) in ladder.cells.items()}
        start += max(columns) - min(columns) + 2
    flow.turnable = [k for k in flow.turnable if k not in hints]
    facing = {k: way for ladder in ladders for k, way in ladder.facing.items()}
    plan = _best(view, flow, hints, [list(ladder.cells) for ladder in ladders], room, facing)
    if plan is None or any(
        squeezed({k: plan.cells[k] for k in ladder.cells}) != squeezed(ladder.cells) for ladder in ladders
    ):
        return None
    return view, plan


def _hanging(view: View, may_stand: bool) -> tuple[set[int], set[int]]:
    """The outputs that hang on a block with several, and the blocks that have theirs on top.

    They hang on its right if it feeds nothing else. Otherwise minor ones stand on top, out of the wires' way.
    """
    grouped = {k for group in view.root.children for k in group.members}
    uses, outlets = Counter(link.net for link in view.links), Counter(net.source for net in view.nets)
    first = next((k for k, part in enumerate(view.parts) if part.kind == "output"), None)
    ends = {
        link
        for link in view.links
        if view.parts[link.target].kind == "output"
        and uses[link.net] == 1
        and not view.parts[link.target].position
    }
    busy = {link.source for link in view.links if link not in ends}
    ends = {link for link in ends if link.source not in grouped and outlets[link.source] > 1}
    standing = {
        link
        for link in ends
        if may_stand and link.source in busy and link.target != first
        if view.parts[link.source].look.shape == "rectangle" and not view.parts[link.source].caption
        if not (view.nets[link.net].mark or view.nets[link.net].label)
    }
    hanging = {link.target for link in ends if link.source not in busy or link in standing}
    return hanging, {link.source for link in standing}


def _best(
    view: View,
    flow: Flow,
    hints: Hints,
    bodies: list[list[int]],
    room: float,
    fixed: dict[int, int] | None = None,
) -> GridPlan | None:
    """Anneal several times, route the best results, and keep the cheapest. None if none keeps the groups apart.

    `fixed` has the facing of the parts in ladders, which only the router can wire.
    """
    hanging, capped = _hanging(view, len(view.links) <= _ANNEALED)
    links = [link for link in view.links if link.target not in hanging]
    cells = layered(view, flow, view.root, hanging, hints)
    flow = replace(flow, facing=[(fixed or {}).get(k, way) for k, way in enumerate(flow.facing)])
    tables = [(0.0, squeezed(cells), flow.facing)]
    is_one_ladder = fixed is not None and len(bodies[0]) == len(cells)
    if links and not is_one_ladder and len(links) <= _ANNEALED and len(cells) <= _ANNEALED:
        annealer = Annealer(view, flow, links, cells, bodies, capped, room)
        loose = len(cells) - sum(len(body) - 1 for body in bodies)
        budget = _EFFORT // (len(links) + 10)
        moves = min(300 + 20 * loose * len(cells), budget // 3)
        tables = [
            annealer.run(seed, moves, (5.0, 9.0, 12.0)[seed % 3]) for seed in range(min(5, budget // moves))
        ]
    tables = [each for each in sorted(tables, key=lambda each: each[0]) if is_clear(view.root, each[1])]
    tables = [each for k, each in enumerate(tables) if all(each[1] != other[1] for other in tables[:k])]
    if not tables:
        return None
    for lanes in (3, 6) if _is_searchable(links) else ():
        routed = []
        for cost, table, facing in tables[: 1 + 100 // len(links)]:
            router = Router(view, table, facing, links, lanes, capped)
            if routes := router.route():
                routed.append((cost + routes.cost, router, routes))
            if router.spent > 0.1:
                break
        if routed:
            _, router, routes = min(routed, key=lambda each: each[0])
            return router.plan(router.improve(routes, min(10 * len(links), _REROUTING // len(links))))
        if router.spent >= 1:
            break
    if fixed:
        return None
    return plain_plan(view, tables[0][1], tables[0][2], links)
