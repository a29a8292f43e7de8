"""Routes each signal as a tree by A*, with costs for bends and crossings and no track shared."""

import heapq
import random
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import groupby, pairwise

from estiblocks.graphs.drawing.content.view import Link, View
from estiblocks.graphs.drawing.layout.layering import Cell, upright_nets
from estiblocks.graphs.drawing.layout.tracks import GridPlan, Track, borders, middle

# Costs, in half cells of wire.
_BEND, _CROSSING, _BORDER, _OVERHEAD, _DOUBLING = 2.2, 8.0, 7.0, 1.0, 2.5
# The most points that one router visits: a few seconds' work.
_MAX_WORK = 250_000
_FREE, _SHUT = -1, -2


@dataclass
class Routes:
    """The routes so far, by link: its points from where it branches off its net, and its cost without crossings."""

    points: dict[int, list[int]] = field(default_factory=dict)
    costs: dict[int, float] = field(default_factory=dict)
    cost: float = 0.0


class Router:
    """Routes links on a grid of tracks. Points are numbered row by row, so a step is ±1 or ± the grid's width."""

    def __init__(
        self,
        view: View,
        cells: dict[int, Cell],
        facing: list[int],
        links: list[Link],
        lanes: int,
        capped: set[int],
    ) -> None:
        self._view, self._cells, self._facing, self._links = view, cells, facing, links
        self._inlets = Counter(link.target for link in links)
        self._outlets = Counter(source for source, _ in {(link.source, link.net) for link in links})
        self._upright = upright_nets(view, links)
        self._work, self._capped = 0, capped
        # Which long adder, if any, lies in each cell.
        self._adders = {cell: view.parts[k].continues for k, cell in cells.items()}
        self._reach = {
            k: max(self._inlets[k] // 2 * (view.parts[k].look.shape != "circle"), self._outlets[k] // 2)
            * (view.parts[k].continues is None)
            for k in cells
        }
        self._slots: dict[int, int] = defaultdict(int)
        for k, (_, row) in cells.items():
            self._slots[row] = max(self._slots[row], self._reach[k])
        frames = [borders(group, cells) for group in view.root.descendants()]
        self._tracks = [self._lay_tracks(axis, frames, lanes) for axis in (0, 1)]
        self._index = [{track: k for k, track in enumerate(tracks)} for tracks in self._tracks]
        self._places = [_places(tracks) for tracks in self._tracks]
        self._width = width = len(self._tracks[0])
        count = width * len(self._tracks[1])
        # For travel along each axis: who holds each point, and the members of the group whose border it is on.
        self._empty = [[_FREE] * count, [_FREE] * count]
        self._borders: dict[int, set[int]] = {}
        # Wires look best through the middle of cells, then in the middle of gutters.
        self._rates = [
            [
                1.0 if place == track[0] and track[0] % 2 == 0 else 1.15 + 0.1 * abs(place - track[0])
                for track, place in zip(tracks, places, strict=True)
            ]
            for tracks, places in zip(self._tracks, self._places, strict=True)
        ]
        for point in range(count):
            if point % width in (0, width - 1) or not width <= point < count - width:
                self._empty[0][point] = self._empty[1][point] = _SHUT
        for frame, members in zip(
            frames, (set(group.members) for group in view.root.descendants()), strict=True
        ):
            left, top, right, bottom = (self._index[k % 2][track] for k, track in enumerate(frame))
            for axis, points in enumerate(
                (
                    [y * width + x for y in (top, bottom) for x in range(left, right + 1)],
                    [y * width + x for x in (left, right) for y in range(top, bottom + 1)],
                )
            ):
                for point in points:
                    self._empty[axis][point], self._borders[point] = _SHUT, members
        for k, (_, row) in cells.items():
            for slot in range(-self._slots[row], self._slots[row] + 1):
                self._empty[0][self._point(k, slot)] = self._empty[1][self._point(k, slot)] = _SHUT
        for k in cells:
            if (adder := view.parts[k].continues) is not None:
                a, b = sorted((self._point(k, 0), self._point(adder, 0)))
                for point in range(a, b, 1 if b - a < width else width):
                    self._empty[0][point] = self._empty[1][point] = _SHUT
        standing = {link.source for link in links if link.net in self._upright}
        # The point before a port is kept for the wire that will use the port.
        for k in cells:
            for point, step, _ in self._ports(k, True, k in standing) + self._ports(
                k, False, self._inlets[k] > 1
            ):
                self._empty[abs(step) > 1][point + step] = _SHUT

    def _lay_tracks(
        self, axis: int, frames: list[tuple[Track, Track, Track, Track]], lanes: int
    ) -> list[Track]:
        last = max(cell[axis] for cell in self._cells.values())
        tracks = {(-2, 0, 0), (2 * last + 2, 0, 0)}
        for index in range(last + 1):
            slots = self._slots[index] if axis else 0
            tracks.update(middle(index, slot) for slot in range(-slots, slots + 1))
        tracks.update((line, 0, slot) for line in range(-1, 2 * last + 2, 2) for slot in range(lanes))
        for line, zone, _ in (track for frame in frames for track in frame[axis::2]):
            inside = zone + (1 if zone > 0 else -1)
            tracks.update([(line, zone, 0), *((line, inside, slot) for slot in range(lanes - 1))])
        return sorted(tracks)

    def _point(self, part: int, slot: int) -> int:
        column, row = self._cells[part]
        return self._index[1][middle(row, slot)] * self._width + self._index[0][middle(column)]

    def _ports(self, part: int, leaving: bool, vertical: bool) -> list[tuple[int, int, float]]:
        """Where wires may meet a part: the point, the step away from it, and the cost of choosing it."""
        count = (self._outlets if leaving else self._inlets)[part]
        (column, row), facing = self._cells[part], self._facing[part]
        ends = {side: (self._point(part, side * self._slots[row]), side * self._width) for side in (1, -1)}
        if abs(facing) > 1:
            return [(*ends[facing // 2 if leaving else -facing // 2], 0.0)]
        if (adder := self._adders[column, row]) is not None and count:
            # A long adder takes wires on its long sides, but for where its output leaves.
            lying = adder in (self._adders.get((column - 1, row)), self._adders.get((column + 1, row)))
            sides = [1] if leaving else [] if lying else [-1] if adder == part else [-1, 1]
            ports = [(self._point(part, 0), side, 0.0) for side in sides]
            return ports or [(*ends[side], 0.0) for side in ((-1,) if adder == part else (-1, 1))]
        reach = min(count // 2, self._reach[part])
        step = self._facing[part] if leaving else -self._facing[part]
        # Many wires look best on both sides of the middle, and few at the middle itself.
        best = int(count > 3 and count % 2 == 0)
        ports = [
            (self._point(part, slot), step, 0.8 * abs(abs(slot) - best))
            for slot in range(-reach, reach + 1)
            if count
        ]
        if vertical:
            ports += [
                (*ends[side], 0.1 + 0.6 * leaving) for side in ((1,) if part in self._capped else (1, -1))
            ]
        return ports

    @property
    def spent(self) -> float:
        """The share of its budget that it has used."""
        return self._work / _MAX_WORK

    def route(self) -> Routes | None:
        """Straight and short links are laid first. It gives up if one finds no way."""

        def awkwardness(k: int) -> tuple[bool, int]:
            link = self._links[k]
            (x, y), (u, v) = self._cells[link.source], self._cells[link.target]
            if abs(self._facing[link.source]) > 1 and x == u:
                return False, abs(v - y)
            return y != v or (u - x) * self._facing[link.source] <= 0, abs(u - x) + abs(v - y)

        return self._lay(sorted(range(len(self._links)), key=awkwardness), {})

    def improve(self, routes: Routes, searches: int) -> Routes:
        """Rip up and reroute: take out the worst link and the nets that cross it, and route that link first."""
        links, tried, chance = self._links, Counter[int](), random.Random(0)
        while searches > 0 and self.spent < 0.2:
            holders = defaultdict(set)
            for k, points in routes.points.items():
                for point in points[1:-1]:
                    holders[point].add(links[k].net)
            met = {k: set().union(*(holders[p] for p in points[1:-1])) for k, points in routes.points.items()}
            trouble = {
                k: routes.costs[k] / 3 + len(_turns(routes.points[k])) + 3 * len(met[k]) - 3 for k in met
            }
            worst = max(met, key=lambda k: trouble[k] / 4 ** tried[k])
            tried[worst] += 1
            nets = met[worst] | {link.net for link in links if link.target == links[worst].target}
            others = [k for k in routes.points if links[k].net in nets and k != worst]
            if tried[worst] > 1:
                chance.shuffle(others)
            kept = {
                k: (routes.costs[k], points)
                for k, points in routes.points.items()
                if links[k].net not in nets
            }
            again = self._lay([*kept, worst, *others], kept)
            routes = again if again and again.cost < routes.cost - 1e-6 else routes
            searches -= 1 + len(others)
        return routes

    def plan(self, routes: Routes) -> GridPlan:
        trees: dict[int, dict[int, int]] = defaultdict(dict)
        plan = GridPlan(self._cells, self._facing, self._links, [[] for _ in self._links])
        xs, ys = self._tracks
        for k, branch in routes.points.items():
            tree, points = trees[self._links[k].net], list(branch)
            tree.update((b, a) for a, b in pairwise(points[:-1]))
            while points[0] in tree:
                points.insert(0, tree[points[0]])
            plan.routes[k] = [
                (xs[p % self._width], ys[p // self._width]) for p in (points[0], *_turns(points), points[-1])
            ]
        return plan

    def _lay(self, order: list[int], kept: dict[int, tuple[float, list[int]]]) -> Routes | None:
        held = [list(each) for each in self._empty]
        trees: dict[int, set[int]] = defaultdict(set)
        used: set[tuple[int, int]] = set()
        routes = Routes()
        for k in order:
            link = self._links[k]
            found = kept.get(k) or self._search(link, trees[link.net], held, used)
            if found is None:
                return None
            cost, points = found
            crossed = _CROSSING * sum(max(held[0][p], held[1][p]) >= 0 for p in points[1:-1])
            routes.costs[k], routes.points[k] = cost if k in kept else cost - crossed, points
            routes.cost += routes.costs[k] + crossed
            used.update([(points[0], points[1] - points[0]), (points[-1], points[-2] - points[-1])])
            for a, b in pairwise(points):
                held[abs(b - a) > 1][a] = held[abs(b - a) > 1][b] = link.net
            trees[link.net].update(points[1:-1])
        return routes

    def _search(
        self, link: Link, tree: set[int], held: list[list[int]], used: set[tuple[int, int]]
    ) -> tuple[float, list[int]] | None:
        width, (xs, ys), rates, net = self._width, self._places, self._rates, link.net
        gates = {
            point + step: (point, -step, cost)
            for point, step, cost in self._ports(link.target, False, self._inlets[link.target] > 1)
            if (point, step) not in used
        }
        goal_x, goal_y = (2 * each for each in self._cells[link.target])
        # Feedback belongs underneath.
        ceiling = 2 * min(self._cells[link.source][1], self._cells[link.target][1]) - 0.4
        # A wire that can go straight on should not double back to save a crossing.
        onward = self._cells[link.source][0] < self._cells[link.target][0] and self._facing[link.target] == 1
        # An entry is (estimate, cost, point, the step that led there, the entry before). Step 0 is on the tree.
        heap: list[tuple[float, float, int, int, tuple[int, int] | None]] = []
        came: dict[tuple[int, int], tuple[int, int] | None] = {}
        for point in tree:
            if all(each[point] in (net, _FREE) or point in gates for each in held):
                heap.append(
                    (abs(xs[point % width] - goal_x) + abs(ys[point // width] - goal_y), 0.0, point, 0, None)
                )
        for point, step, cost in () if tree else self._ports(link.source, True, net in self._upright):
            if (point, step) not in used:
                came[point, step] = None
                heap.append((cost, cost + 0.5, point + step, step, (point, step)))
        heapq.heapify(heap)
        # Weighted A*: overestimating the remaining distance makes the search several times shorter, and the routes
        # barely longer.
        haste = 1.1 + len(self._links) // 60 * 0.25
        while heap and self._work < _MAX_WORK:
            _, cost, point, heading, origin = heapq.heappop(heap)
            if point < 0:
                points = [-point]
                while origin is not None:
                    points.append(origin[0])
                    origin = came[origin]
                return (cost, points[::-1]) if len(set(points[1:])) == len(points) - 1 else None
            if (point, heading) in came:
                continue
            came[point, heading] = origin
            self._work += 1
            row, column = divmod(point, width)
            for step in (1, -1, width, -width):
                axis, ahead = abs(step) > 1, point + step
                if step == -heading or (ahead, step) in came:
                    continue
                price = cost if step == heading or (not heading and point - step in tree) else cost + _BEND
                if point in gates and gates[point][1] == step:
                    price += gates[point][2] + 0.5
                    heapq.heappush(heap, (price, price, -ahead, step, (point, heading)))
                    continue
                if ahead in tree or (step != heading and held[axis][point] not in (_FREE, net)):
                    continue
                if held[axis][ahead] != _FREE and not (ahead in gates and gates[ahead][1] == step):
                    continue
                if axis:
                    x, y = xs[column], ys[ahead // width]
                    price += abs(y - ys[row]) * rates[0][column]
                else:
                    x, y = xs[column + step], ys[row]
                    price += abs(x - xs[column]) * (
                        rates[1][row] + (step < 0) * (_OVERHEAD * (y < ceiling) + _DOUBLING * onward)
                    )
                price += _CROSSING * (held[not axis][ahead] >= 0)
                if inside := self._borders.get(ahead):
                    price += _BORDER if (link.source in inside) == (link.target in inside) else 1.0
                off, on = (x - goal_x, (goal_y - y) * step) if axis else (y - goal_y, (goal_x - x) * step)
                turns = 2 if on < -0.4 * abs(step) else abs(off) > 0.4
                rest = haste * (abs(x - goal_x) + abs(y - goal_y)) + _BEND * turns
                heapq.heappush(heap, (price + rest, price, ahead, step, (point, heading)))
        return None


def _turns(points: list[int]) -> list[int]:
    return [b for a, b, c in zip(points, points[1:], points[2:], strict=False) if b - a != c - b]


def _places(tracks: list[Track]) -> list[float]:
    """Rough coordinates, in half cells."""
    places = []
    for line, same in groupby(tracks, key=lambda track: track[0]):
        count = len(list(same))
        places += [line + (k - (count - 1) / 2) / count * (1.0 if line % 2 else 0.7) for k in range(count)]
    return places
