"""Chooses cells for the parts and routes for the wires. The effort is counted, never timed, so results repeat."""

import warnings
from collections import Counter, defaultdict

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import EstiblocksWarning
from estiblocks.graphs.drawing.content.view import Link, View
from estiblocks.graphs.drawing.layout.annealing import Annealer
from estiblocks.graphs.drawing.layout.layering import Cell, Flow, find_flow, is_clear, layered, squeezed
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


def lay_out(view: View) -> GridPlan:
    """Cells and routes for a view. The outputs that `_hanging` finds get neither: they are drawn beside their block."""
    hanging = _hanging(view)
    links = [link for link in view.links if link.target not in hanging]
    flow = find_flow(view)
    if hints := {k: part.position for k, part in enumerate(view.parts) if part.position is not None}:
        bodies: dict[BlockPath, list[int]] = defaultdict(list)
        for k in hints:
            bodies[view.parts[k].path[:-1]].append(k)
        if plan := _best(
            view, flow, links, layered(view, flow, view.root, hanging, hints), [*bodies.values()]
        ):
            return plan
        warnings.warn(
            f"The position hints of {view.title!r} were not used: they put two blocks in one place, "
            "or a block in a region that it is no part of. Move those blocks apart.",
            EstiblocksWarning,
            stacklevel=2,
        )
    cells = layered(view, flow, view.root, hanging, {})
    return _best(view, flow, links, cells, []) or plain_plan(view, cells, flow.facing, links)


def _hanging(view: View) -> set[int]:
    """The outputs of blocks that feed several outputs of the diagram and nothing else."""
    grouped = {k for group in view.root.children for k in group.members}
    uses, outlets = Counter(link.net for link in view.links), Counter(net.source for net in view.nets)
    busy = {
        link.source for link in view.links if view.parts[link.target].kind != "output" or uses[link.net] > 1
    }
    busy |= grouped
    return {link.target for link in view.links if link.source not in busy and outlets[link.source] > 1}


def _best(
    view: View, flow: Flow, links: list[Link], cells: dict[int, Cell], bodies: list[list[int]]
) -> GridPlan | None:
    """Anneal several times, route the best results, and keep the cheapest. None if none keeps the groups apart."""
    tables = [(0.0, squeezed(cells), flow.facing)]
    if links and len(links) <= _ANNEALED and len(cells) <= _ANNEALED:
        annealer = Annealer(view, flow, links, cells, bodies)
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
    widest = max(Counter(link.target for link in links).values(), default=0)
    for lanes in (3, 6) if len(links) <= _SEARCHED and 0 < widest <= _WIDEST else ():
        routed = []
        for cost, table, facing in tables[: 1 + 100 // len(links)]:
            router = Router(view, table, facing, links, lanes)
            if routes := router.route():
                routed.append((cost + routes.cost, router, routes))
            if router.spent > 0.1:
                break
        if routed:
            _, router, routes = min(routed, key=lambda each: each[0])
            return router.plan(router.improve(routes, min(10 * len(links), _REROUTING // len(links))))
        if router.spent >= 1:
            break
    return plain_plan(view, *tables[0][1:], links)
