"""A first place for every part on a grid: columns follow the signal flow, and rows keep wires straight."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count, pairwise

import networkx as nx

from estiblocks.graphs.drawing.content.view import Group, Link, View

# A column and a row.
Cell = tuple[int, int]
Hints = dict[int, tuple[float, float]]
# The ways in which a part can face. The sign is that of the step along its axis.
RIGHT, LEFT, DOWN, UP = 1, -1, 2, -2


@dataclass
class Flow:
    """How the signal flows through a picture.

    `facing` is LEFT for a part in a feedback path, DOWN or UP for some in a ladder, and else RIGHT.
    Parts in `turnable` may face either way. `returning` holds the links that close a loop.
    """

    facing: list[int]
    turnable: list[int] = field(default_factory=list)
    # The number of the loop that each part is in, and the steps of the paths that should be straight.
    loops: dict[int, int] = field(default_factory=dict)
    main: set[tuple[int, int]] = field(default_factory=set)
    returning: set[tuple[int, int]] = field(default_factory=set)


def find_flow(view: View) -> Flow:
    graph = _wiring(view)
    end, to_end = _main_end(view, graph)
    start = _main_source(view, graph)
    from_start = _distances(graph, start)
    flow = Flow([1] * len(view.parts))
    main = _main_path(view, graph, start[0], end[0]) if start and end and end[0] in from_start else []
    flow.main.update(pairwise(main))
    for number, component in enumerate(nx.strongly_connected_components(graph)):
        loop = nx.DiGraph((a, b) for a in sorted(component) for b in graph[a] if b in component)
        if not loop:
            continue
        far = len(graph)
        last = min(
            sorted(component), key=lambda k: (to_end.get(k, far), all(b in component for b in graph[k]))
        )
        to_last = _distances(loop.reverse(), [last])
        entries = [k for k in sorted(component) if any(a not in component for a in graph.pred[k])] or sorted(
            component
        )
        fed = [k for k in entries if any(a in from_start and a not in component for a in graph.pred[k])]
        first = min(fed or entries, key=lambda k: (from_start.get(k, far), -to_last[k]))
        spine = [k for k in main if k in component] or nx.shortest_path(loop, first, last)
        leaves, joins = _reached(loop, spine, spine), _reached(loop.reverse(), spine, spine[::-1])
        for k in sorted(component - set(spine)):
            flow.facing[k] = 1 if leaves[k] < joins[k] else -1
            flow.turnable.append(k)
        flow.loops.update(dict.fromkeys(component, number))
        flow.main.update(pairwise(spine))
        flow.returning.update((a, b) for a, b in loop.edges if b in spine and leaves[a] >= leaves[b])
    return flow


def _wiring(view: View) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(view.parts)))
    graph.add_edges_from((link.source, link.target) for link in view.links)
    return graph


def _main_end(view: View, graph: nx.DiGraph) -> tuple[list[int], dict[int, int]]:
    """The first output, if there is one, and each part's distance from it."""
    end = [k for k, part in enumerate(view.parts) if part.kind == "output"][:1]
    return end, _distances(graph.reverse(), end)


def _main_source(view: View, graph: nx.DiGraph) -> list[int]:
    """Where the main path starts: at the first input, or else the first source, that leads to the first output.

    An input that is only added into the way of another, as a disturbance is, gives way to that one.
    """
    end, to_end = _main_end(view, graph)
    sources = [k for k in graph if not graph.pred[k] and (k in to_end or not end)]
    inputs = [k for k in sources if view.parts[k].kind == "input"]
    if end and inputs and [view.parts[k].type for k in graph[inputs[0]]] == ["Sum"]:
        (adder,) = graph[inputs[0]]
        compared = [k for k in inputs if [view.parts[each].type for each in graph[k]] == ["Sum"]]
        inputs = [k for k in compared if adder in nx.shortest_path(graph, k, end[0])[2:]] or inputs
    return (inputs or sources)[:1]


def _main_path(view: View, graph: nx.DiGraph, start: int, end: int) -> list[int]:
    """The path to draw straight. It favours memory, sums and blocks' first ports, and shuns reverse regions."""
    back = {k for group in view.root.descendants() if group.kind in ("reverse", "lag") for k in group.members}
    earlier_ports = Counter[int]()
    # A chain of integrators is followed to its end, and not left by a tap.
    integrators = {k for k, part in enumerate(view.parts) if part.type == "Integrator"}
    chained = {link.source for link in view.links if {link.source, link.target} <= integrators}
    for link in view.links:
        length = (
            0.5
            if view.parts[link.target].look.shape in ("circle", "rounded")
            else 1 + 3 * earlier_ports[link.target]
        )
        length += 20 * (link.source in chained and link.target not in integrators)
        graph.edges[link.source, link.target].setdefault("length", length + 99 * (link.target in back))
        earlier_ports[link.target] += 1
    path = list(nx.shortest_path(graph, start, end, "length"))
    memory = [
        k for k, part in enumerate(view.parts) if part.type in ("Integrator", "UnitDelay") and k not in back
    ]
    if any(view.parts[k].type not in ("", "Gain", "Sum") for k in path):
        return path
    # A way of mere gains, such as the D of a state-space model, is a bypass.
    there, onward = (
        nx.shortest_path(graph, weight="length", **each) for each in ({"source": start}, {"target": end})
    )
    ways = [there[k] + onward[k][1:] for k in memory if k in there and k in onward]
    return min((way for way in ways if len(set(way)) == len(way)), key=len, default=path)


def side_inputs(view: View, links: list[Link]) -> set[int]:
    """Constants, and further inputs such as a disturbance, that feed one circle. They may stand over or under it."""
    uses = Counter(link.source for link in links)
    main = _main_source(view, _wiring(view))
    return {
        link.source
        for link in links
        if view.parts[link.source].look.shape == "text" and uses[link.source] == 1 and link.source not in main
        if view.parts[link.target].look.shape == "circle" or view.parts[link.source].kind == "block"
    }


def upright_nets(view: View, links: list[Link]) -> set[int]:
    """The nets that may leave a box vertically: those with one end, from a source or a box with several outputs."""
    ends, fed = Counter(link.net for link in links), {link.target for link in links}
    outlets = Counter(net.source for net in view.nets)
    aside = side_inputs(view, links)
    return {
        link.net
        for link in links
        if ends[link.net] == 1
        and (view.parts[link.source].look.shape == "rectangle" or link.source in aside)
        and (outlets[link.source] > 1 or link.source not in fed)
    }


def _distances(graph: nx.DiGraph, sources: list[int]) -> dict[int, int]:
    return {k: steps for steps, layer in enumerate(nx.bfs_layers(graph, sources)) for k in layer}


def _reached(loop: nx.DiGraph, spine: list[int], order: list[int]) -> dict[int, int]:
    """For each part of a loop, the index in the forward path `spine` of the first in `order` that leads to it."""
    found = {k: place for place, k in enumerate(spine)}
    for origin in order:
        waiting = [origin]
        while waiting:
            fresh = [k for k in loop[waiting.pop()] if k not in found]
            found.update(dict.fromkeys(fresh, found[origin]))
            waiting += fresh
    return found


def layered(view: View, flow: Flow, group: Group, absent: set[int], hints: Hints) -> dict[int, Cell]:
    """Cells for the group's parts. Each inner group is laid out first and placed as one item, so none overlap."""
    items = [layered(view, flow, child, absent, hints) for child in group.children]
    items += [{k: (0, 0)} for k in group.own_members() if k not in absent]
    owner = {k: n for n, item in enumerate(items) for k in item}
    sizes = [(max(c for c, _ in item.values()) + 1, max(r for _, r in item.values()) + 1) for item in items]
    pairs = [
        (link.source, link.target)
        for link in view.links
        if link.source in owner and link.target in owner and owner[link.source] != owner[link.target]
    ]
    order = nx.DiGraph()
    order.add_nodes_from(range(len(items)))
    for a, b in pairs:
        if flow.facing[a] < 0 or flow.facing[b] < 0:
            order.add_edge(owner[b], owner[a], gap=sizes[owner[b]][0] * (flow.facing[a] < 0))
        elif (a, b) not in flow.returning:
            order.add_edge(owner[a], owner[b], gap=sizes[owner[a]][0])
    columns = _columns(order)
    neighbours: dict[int, list[tuple[int, int]]] = {n: [] for n in range(len(items))}
    for a, b in sorted(pairs, key=lambda pair: -abs(columns[owner[pair[0]]] - columns[owner[pair[1]]])):
        neighbours[owner[a]].append((a, b))
        neighbours[owner[b]].append((b, a))
    rows: dict[int, int] = {}
    taken: set[Cell] = set()

    def cell(k: int) -> Cell:
        column, row = items[owner[k]][k]
        return columns[owner[k]] + column, rows[owner[k]] + row

    def place(n: int, wanted: int, downward: bool) -> list[tuple[int, int]]:
        for step in count():
            rows[n] = wanted + (step if downward else (step + 1) // 2 * (-1) ** step)
            covered = {(columns[n] + c, rows[n] + r) for c in range(sizes[n][0]) for r in range(sizes[n][1])}
            if taken.isdisjoint(covered):
                taken.update(covered)
                return neighbours[n]
        raise AssertionError

    for n in sorted(range(len(items)), key=lambda n: min(items[n])):
        if n in rows:
            continue
        waiting = list(place(n, max((row + 1 for _, row in taken), default=0), True))
        main = [pair for pair in waiting if pair in flow.main]
        while waiting:
            a, b = (main or waiting).pop()
            if owner[b] not in rows:
                turn = (flow.facing[a] - flow.facing[b]) // 2
                fresh = place(
                    owner[b],
                    cell(a)[1] + turn - items[owner[b]][b][1],
                    flow.facing[b] < 0 or len(items[owner[b]]) > 1,
                )
                waiting += fresh
                main += [pair for pair in fresh if pair in flow.main]
                (left, row), (right, other) = sorted((cell(a), cell(b)))
                taken.update((column, row) for column in range(left, right) if row == other)
    cells = squeezed({k: cell(k) for k in owner})
    own = {k: hints[k] for k in cells if k in hints}
    outermost = group.kind in ("", "subsystem") and all(g.kind != "subsystem" for g in group.descendants())
    return _hinted(cells, own) if own and outermost else cells


def _hinted(cells: dict[int, Cell], hints: Hints) -> dict[int, Cell]:
    """Hinted parts in their cells, with room between for the others, which start underneath."""
    scales = []
    for axis in (0, 1):
        values = sorted({hint[axis] for hint in hints.values()})
        scale = {values[0]: 0}
        for a, b in pairwise(values):
            scale[b] = scale[a] + max(1, min(round(b - a), len(cells) - len(hints) + 1))
        scales.append(scale)
    placed = {k: (scales[0][column], scales[1][row]) for k, (column, row) in hints.items()}
    rest = squeezed({k: cell for k, cell in cells.items() if k not in hints})
    below = max(scales[1].values()) + 1
    return placed | {k: (cells[k][0], below + row) for k, (_, row) in rest.items()}


def _columns(order: nx.DiGraph) -> dict[int, int]:
    """Assign columns by longest path, ignoring edges that close a cycle. Sources then move next to what they feed."""
    ranked = list(nx.dfs_postorder_nodes(order))[::-1]
    rank = {n: k for k, n in enumerate(ranked)}
    order.remove_edges_from([(a, b) for a, b in order.edges if rank[a] >= rank[b]])
    columns: dict[int, int] = {}
    for n in ranked:
        columns[n] = max((columns[a] + edge["gap"] for a, edge in order.pred[n].items()), default=0)
    for n in reversed(ranked):
        if order.succ[n] and len(order.succ[n]) >= len(order.pred[n]):
            columns[n] = min(columns[b] - edge["gap"] for b, edge in order.succ[n].items())
    return columns


def squeezed(cells: Mapping[int, tuple[float, float]]) -> dict[int, Cell]:
    """The same table without its empty columns and rows."""
    columns, rows = (
        {old: new for new, old in enumerate(sorted({cell[axis] for cell in cells.values()}))}
        for axis in (0, 1)
    )
    return {k: (columns[column], rows[row]) for k, (column, row) in cells.items()}


def span(group: Group, cells: dict[int, Cell]) -> tuple[int, int, int, int]:
    """A group's first column and row, and its last."""
    columns, rows = zip(*(cells[k] for k in group.members), strict=True)
    return min(columns), min(rows), max(columns), max(rows)


def is_clear(group: Group, cells: dict[int, Cell]) -> bool:
    """Whether parts have cells of their own, and groups hold nothing else."""
    own = [cells[k] for k in group.own_members() if k in cells]
    for child in group.children:
        left, top, right, bottom = span(child, cells)
        own += [(column, row) for column in range(left, right + 1) for row in range(top, bottom + 1)]
    return len(set(own)) == len(own) and all(is_clear(child, cells) for child in group.children)
