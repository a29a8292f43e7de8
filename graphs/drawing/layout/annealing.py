"""Improves the parts' cells by simulated annealing, judging each move by a quick sketch of the wires.

The sketch lives on a grid of half cells, where even lines pass through the cells and odd ones between them. A set of
grid points is stored as the bits of one integer, so crossings are counted with a few ANDs.
"""

import math
import random
from collections import Counter
from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from estiblocks.graphs.drawing.content.view import Link, View
from estiblocks.graphs.drawing.layout.layering import Cell, Flow, is_clear, span, squeezed, upright_nets

# Costs, in half cells of wire.
_BEND, _CROSSING, _SHARED, _THROUGH, _TRESPASS, _BACKWARD, _ABOVE, _CLASH = 2.5, 8, 4, 14, 4, 12, 10, 200
_MARGIN = 2
# A sketched route, as bit sets of its points on horizontal runs, on vertical runs and on either, and its cost.
_Way = tuple[int, int, int, float]


class _Style(NamedTuple):
    """What the sketch of a link depends on, besides where its ends are.

    `many`: the target has several inputs. `wide`: so many that wires must arrive side by side. `upright`: the link
    may leave vertically. `looped`: it is in a loop. `main`: it is on the main path. `returning`: it closes a loop.
    """

    many: bool
    wide: bool
    upright: bool
    looped: bool
    main: bool
    returning: bool


class Annealer:
    """`bodies` are sets of parts that move as one, because position hints fix their arrangement."""

    def __init__(
        self, view: View, flow: Flow, links: list[Link], cells: dict[int, Cell], bodies: list[list[int]]
    ) -> None:
        self._flow, self._root = flow, view.root
        self._body = {k: [k] for k in cells} | {k: body for body in bodies for k in body}
        self._start = {k: (column + _MARGIN, row + _MARGIN) for k, (column, row) in cells.items()}
        self._size = [max(cell[axis] for cell in self._start.values()) + _MARGIN + 1 for axis in (0, 1)]
        self._stride = 2 * self._size[0] + 4
        self._free = [k for k in cells if self._body[k][0] == k]
        self._groups = view.root.descendants()
        self._nets: dict[int, list[tuple[int, int, _Style]]] = {}
        self._touching: dict[int, set[int]] = {k: set() for k in cells}
        self._neighbours: dict[int, list[int]] = {k: [] for k in cells}
        inlets, upright = Counter(link.target for link in links), upright_nets(view, links)
        for link in links:
            a, b = link.source, link.target
            looped = a in flow.loops and flow.loops[a] == flow.loops.get(b)
            style = _Style(
                inlets[b] > 1,
                inlets[b] > 4,
                link.net in upright,
                looped,
                (a, b) in flow.main,
                (a, b) in flow.returning,
            )
            self._nets.setdefault(link.net, []).append((a, b, style))
            for one, other in ((a, b), (b, a)):
                self._touching[one].add(link.net)
                self._neighbours[one].append(other)
        self._strangers = [
            [net for net in self._nets if not any(net in self._touching[k] for k in group.members)]
            for group in self._groups
        ]
        self._apart = [
            (m, n)
            for m, one in enumerate(self._groups)
            for n, other in enumerate(self._groups[:m])
            if set(one.members).isdisjoint(other.members)
        ]
        # Inputs are drawn to the left edge and outputs to the right, the first output most of all.
        self._inputs = [k for k in cells if view.parts[k].kind == "input"]
        ends = [link for link in view.links if view.parts[link.target].kind == "output"]
        outputs = [link.target if link.target in cells else link.source for link in ends]
        self._outputs = {k: 2.5 if k == outputs[0] else 0.6 for k in outputs}
        self._circles = [k for k in cells if view.parts[k].look.shape == "circle"]
        self._ways = cache(self._find_ways)
        self._area = cache(self._find_area)

    def run(self, seed: int, moves: int, heat: float) -> tuple[float, dict[int, Cell], list[int]]:
        """The best cost that was met, with its cells and facings."""
        chance, (width, height) = random.Random(seed), self._size
        cells, facing = dict(self._start), list(self._flow.facing)
        cost, sketch = self._judge(cells, facing, {}, set(self._nets), math.inf)
        best = cost, cells, facing
        at = {cell: k for k, cell in cells.items()}
        slack = 0 if is_clear(self._root, cells) else _CLASH
        for step in range(moves):
            moved, turned = self._propose(chance, cells, facing, at)
            tried = cells | moved
            if len(set(tried.values())) < len(tried) or not all(
                0 <= c < width and 0 <= r < height for c, r in moved.values()
            ):
                continue
            faces = facing if turned is None else [-f if k == turned else f for k, f in enumerate(facing)]
            limit = cost - heat * (0.6 / heat) ** (step / moves) * math.log(1 - chance.random())
            stale = set().union(*(self._touching[k] for k in moved))
            # Most moves stretch wires by more than they could gain, which is quick to see.
            if (
                self._stretch(stale, tried, faces) - self._stretch(stale, cells, facing)
                > limit - cost + _CROSSING + slack
            ):
                continue
            new_cost, new_sketch = self._judge(tried, faces, sketch, stale, limit)
            if new_cost <= limit:
                cost, sketch, cells, facing = new_cost, new_sketch, tried, faces
                at = {cell: k for k, cell in cells.items()}
                if cost < best[0]:
                    best = cost, cells, facing
        return best[0], squeezed(best[1]), best[2]

    def _propose(
        self, chance: random.Random, cells: dict[int, Cell], facing: list[int], at: dict[Cell, int]
    ) -> tuple[dict[int, Cell], int | None]:
        """New cells for some parts, and perhaps a part to turn round."""
        pick, draw = chance.choice, chance.random()
        turned = pick(self._flow.turnable) if self._flow.turnable and draw < 0.08 else None
        k = pick(self._free) if turned is None else turned
        row = cells[k][1]
        if turned is not None and len(self._body[k]) > 1:
            return {k: cells[k]}, turned
        if draw < 0.55 and len(self._body[k]) == 1:
            near = (
                cells[pick(self._neighbours[k])]
                if self._neighbours[k] and chance.random() < 0.6
                else cells[k]
            )
            goal = near[0] + pick((-2, -1, -1, 0, 0, 1, 1, 2)), near[1] + pick((-2, -1, -1, 0, 0, 0, 1, 1, 2))
            other = at.get(goal, k)
            return {other if len(self._body[other]) == 1 else k: cells[k], k: goal}, turned
        dx, dy = pick(((1, 0), (-1, 0), (0, 1), (0, -1), (0, 1), (0, -1), (0, 2), (0, -2)))
        chosen = [k]
        if draw < 0.82:
            # A straight run moves as one.
            for one in chosen:
                beside = [n for n in self._neighbours[one] if cells[n][1] == row and n not in chosen]
                chosen += [n for n in beside if chance.random() < 0.8]
        elif draw < 0.92 and self._groups:
            chosen = list(pick(self._groups).members)
            dx, dy = (dx, dy) if chance.random() < 0.6 else (chance.randint(-2, 2), chance.randint(-4, 4))
            if chance.random() < 0.3 and all(len(self._body[n]) == 1 for n in chosen):
                rows = [cells[n][1] for n in chosen]
                return {n: (cells[n][0], min(rows) + max(rows) - cells[n][1]) for n in chosen}, None
        else:
            axis, side = dx == 0, pick((1, -1))
            chosen = [n for n in self._free if (cells[n][axis] - cells[k][axis]) * side >= 0]
        # A part that is in the way is either pushed along too, or swaps places with the one that moves.
        moved: dict[int, Cell] = {}
        swapped, pushing = {}, chance.random() < 0.6
        for n in chosen:
            if n not in moved:
                moved[n] = goal = cells[n][0] + dx, cells[n][1] + dy
                chosen += self._body[n]
                if goal in at and (pushing or len(self._body[at[goal]]) > 1):
                    chosen.append(at[goal])
                elif goal in at:
                    swapped[at[goal]] = cells[n]
        return swapped | moved, None

    def _stretch(self, nets: set[int], cells: dict[int, Cell], facing: list[int]) -> float:
        """What these nets would cost with nothing in their way."""
        total = 0.0
        for net in nets:
            links = self._nets[net]
            for a, b, style in links:
                (x, y), (u, v) = cells[a], cells[b]
                total += self._ways(u - x, v - y, facing[a], facing[b], style)[0][3]
                total += 2 * (abs(u - x) + abs(v - y)) / len(links)
        return total

    def _judge(
        self, cells: dict[int, Cell], facing: list[int], old: dict[int, _Way], stale: set[int], limit: float
    ) -> tuple[float, dict[int, _Way]]:
        """The cost, and the sketch with the stale nets drawn anew. It gives up once the cost passes `limit`."""
        boxes, circles = self._points(cells.values()), self._points(cells[k] for k in self._circles)
        # Wires can share a gutter, but not a side of a circle.
        narrow = circles << 1 | circles >> 1 | circles << self._stride | circles >> self._stride
        across = down = 0

        def meetings(h: int, v: int) -> float:
            shared = h & across | v & down
            crossed = (h & down | v & across).bit_count()
            return _CROSSING * crossed + _SHARED * (shared.bit_count() + 2 * (shared & narrow).bit_count())

        columns, rows = zip(*cells.values(), strict=True)
        left, right = min(columns), max(columns)
        cost = 1.0 * (right - left) + 1.5 * (max(rows) - min(rows))
        cost += 2.5 * sum(cells[k][0] - left for k in self._inputs)
        cost += sum(pull * (right - cells[k][0]) for k, pull in self._outputs.items())
        spans = [span(group, cells) for group in self._groups]
        areas = [self._area(each) for each in spans]
        for group, area in zip(self._groups, areas, strict=True):
            cost += _CLASH * ((area & boxes).bit_count() - len(group.members)) + 0.08 * area.bit_count()
        for group in self._groups:
            if group.kind in ("reverse", "lag"):
                # Reverse regions look best at the bottom, as feedback paths do.
                cost += 2 * (max(rows) - max(cells[k][1] for k in group.members))
        for m, n in self._apart:
            cost += _CLASH * bool(areas[m] & areas[n])
            # Subsystems one above the other look best in line.
            if self._groups[m].kind == self._groups[n].kind == "subsystem":
                cost += 3 * min(abs(spans[m][0] - spans[n][0]), 2)
        if cost > limit:
            return math.inf, old
        sketch = {net: way for net, way in old.items() if net not in stale and not way[2] & boxes}
        for h, v, both, own in sketch.values():
            cost += own + meetings(h, v) if both & (across | down) else own
            across, down = across | h, down | v
        for net, links in self._nets.items():
            if net in sketch:
                continue
            if cost > limit:
                return math.inf, old
            hs = vs = 0
            fixed, taken = 0.0, boxes | across | down
            for a, b, style in links:
                (x, y), (to_x, to_y) = cells[a], cells[b]
                shift = 2 * min(y, to_y) * self._stride + 2 * min(x, to_x)
                least, fresh = math.inf, ~(hs | vs)
                for h, v, both, bends in self._ways(to_x - x, to_y - y, facing[a], facing[b], style):
                    if bends >= least:
                        break
                    both = both << shift & fresh
                    price = bends + both.bit_count()
                    if price < least:
                        h, v = h << shift & fresh, v << shift & fresh
                        if both & taken:
                            price += _THROUGH * (both & boxes).bit_count() + meetings(h, v)
                        if price < least:
                            least, chosen = price, (h, v, bends)
                hs, vs, fixed = hs | chosen[0], vs | chosen[1], fixed + chosen[2]
                cost += least
            both = hs | vs
            sketch[net] = hs, vs, both, fixed + both.bit_count() + _THROUGH * (both & boxes).bit_count()
            across, down = across | hs, down | vs
        for area, strangers in zip(areas, self._strangers, strict=True):
            cost += _TRESPASS * sum((sketch[net][2] & area).bit_count() for net in strangers)
        return cost, sketch

    def _points(self, cells: Iterable[Cell]) -> int:
        points = 0
        for column, row in cells:
            points |= 1 << (2 * row + 2) * self._stride + 2 * column + 2
        return points

    def _find_area(self, bounds: tuple[int, int, int, int]) -> int:
        left, top, right, bottom = (2 * each for each in bounds)
        return sum(self._run((left, y), (right, y)) for y in range(top, bottom + 1))

    def _run(self, a: Cell, b: Cell) -> int:
        """The points from one end of a straight line to the other."""
        (x, y), (far_x, far_y) = sorted((a, b))
        step, count = (1, far_x - x + 1) if y == far_y else (self._stride, far_y - y + 1)
        return ((1 << step * count) - 1) // ((1 << step) - 1) << (y + 2) * self._stride + x + 2

    def _find_ways(self, dx: int, dy: int, out: int, into: int, style: _Style) -> list[_Way]:
        """The simple ways from one part to another, cheapest first, drawn in the corner of the grid."""
        many, wide, upright, looped, main, returning = style
        (x, y), (u, v) = start, end = (max(-2 * dx, 0), max(-2 * dy, 0)), (max(2 * dx, 0), max(2 * dy, 0))
        near, far, ahead = x + out, u - into, (u - x) * out > 0
        shapes: list[list[Cell]] = []
        if y == v and ahead and out == into:
            shapes.append([])
        if y != v:
            shapes += [[(u, y)]] * (many and ahead)
            shapes += [[(t, y), (t, v)] for t in sorted({near, far}) if (t - x) * out > 0 < (u - t) * into]
        for lane in sorted({v - 1, v + 1, max(y, v) + 1, min(y, v) - 1} - {y}):
            shapes += [[(near, y), (near, lane), (u, lane)]] * many
            shapes += [[(near, y), (near, lane), (far, lane), (far, v)]] * (
                near != far and not (many and ahead)
            )
        plumb = upright and many and x == u
        shapes += [[]] * plumb + [[(x, v)]] * (upright and y != v and (u - x) * into > 0)
        against = not ahead and out == into and not (returning and out > 0)
        base: float = _BACKWARD * (not plumb and (against or (not looped and u <= x)))
        base += _ABOVE * ((v - y) * (out - into) < 0 or (v == y and out != into))
        # Of two places along a straight wire, the middle is better.
        base += 0.05 * dx**2 * looped
        ends = self._run(start, start) | self._run(end, end)
        ways = []
        for corners in shapes:
            runs = [0, 0]
            for a, b in pairwise([start, *corners, end]):
                runs[a[0] == b[0]] |= self._run(a, b) & ~ends
            overhead = looped and not ahead and any(corner[1] < min(y, v) for corner in corners)
            price = base + _BEND * len(corners) * (1 + 3 * main) + _ABOVE * overhead
            price += 1.5 * ([*corners, end][0][0] == x)
            if wide:
                approach = self._run((far, -1), (far, max(y, v) + 1))
                price += ((runs[0] | runs[1]) & approach).bit_count()
                runs = [run & ~approach for run in runs]
            ways.append((runs[0], runs[1], runs[0] | runs[1], price))
        return sorted(ways, key=lambda way: way[3])
