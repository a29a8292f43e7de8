"""Improves the parts' cells by simulated annealing, judging each move by a quick sketch of the wires.

The sketch lives on a grid of half cells, where even lines pass through the cells and odd ones between them. A set of
grid points is stored as the bits of one integer, so crossings are counted with a few ANDs.
"""

import math
import random
from collections import Counter
from collections.abc import Iterable
from functools import cache
from itertools import groupby, pairwise
from typing import NamedTuple

from estiblocks.graphs.drawing.content.view import Link, View
from estiblocks.graphs.drawing.layout.footprints import LATEX_STRETCH, Spacing, footprint_of
from estiblocks.graphs.drawing.layout.layering import (
    DOWN,
    UP,
    Cell,
    Flow,
    is_clear,
    side_inputs,
    span,
    squeezed,
    upright_nets,
)
from estiblocks.graphs.drawing.layout.twins import find_twins

# Costs, in half cells of wire.
_BEND, _CROSSING, _SHARED, _THROUGH, _TRESPASS, _BACKWARD, _ABOVE, _CLASH = 2.5, 8, 4, 14, 4, 12, 10, 200
# The costs of a part that points up or down, that faces against its path, and that is out of line with its twin.
_VERTICAL, _TURNED, _UNLIKE = 1.5, 5, 6
# The cost of each point by which a picture is wider than its room.
_OVERFULL = 0.5
_MARGIN = 2
# A sketched route, as bit sets of its points on horizontal runs, on vertical runs and on either, and its cost.
_Way = tuple[int, int, int, float]


class _Style(NamedTuple):
    """What the sketch of a link depends on, besides where its ends are.

    `many`: the target has several inputs. `wide`: so many that wires must arrive side by side. `upright`: the link
    may leave vertically. `looped`: it is in a loop. `main`: it is on the main path. `returning`: it closes a loop.
    `capped`: outputs stand on top of the target. `top_taken`: they stand on top of the source.
    `crowded`: its loop has two ways back into one circle, so one of them may run above.
    """

    many: bool
    wide: bool
    upright: bool
    looped: bool
    main: bool
    returning: bool
    capped: bool
    top_taken: bool
    crowded: bool


class Annealer:
    """`bodies` are sets of parts that move as one, because position hints or a ladder fix their arrangement.

    `room` is the width that the picture should keep within.
    """

    def __init__(
        self,
        view: View,
        flow: Flow,
        links: list[Link],
        cells: dict[int, Cell],
        bodies: list[list[int]],
        capped: set[int],
        room: float,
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
        self._twins = [
            pairs
            for pairs in find_twins(view, flow.loops)
            if all(len(self._body[k]) == 1 for p in pairs for k in p)
        ]
        self._twin = {a: b for pairs in self._twins for pair in pairs for a, b in (pair, pair[::-1])}
        main = flow.main | {(self._twin.get(a), self._twin.get(b)) for a, b in flow.main}
        returns = Counter(b for _, b in flow.returning if view.parts[b].look.shape == "circle")
        crowded = {flow.loops[k] for k, count in returns.items() if count > 1}
        for link in links:
            a, b = link.source, link.target
            looped = a in flow.loops and flow.loops[a] == flow.loops.get(b)
            style = _Style(
                inlets[b] > 1,
                inlets[b] > 4,
                link.net in upright,
                looped,
                (a, b) in main,
                (a, b) in flow.returning,
                b in capped,
                a in capped,
                looped and flow.loops[a] in crowded,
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
        aside = side_inputs(view, links)
        self._inputs = [k for k in cells if view.parts[k].kind == "input" and k not in aside]
        ends = [link for link in view.links if view.parts[link.target].kind == "output"]
        outputs = [link.target if link.target in cells else link.source for link in ends]
        self._outputs = {k: 2.5 if k == outputs[0] else 0.6 for k in outputs}
        self._circles = [k for k in cells if view.parts[k].look.shape == "circle"]
        on_main = {k for step in main for k in step}
        self._pivoting = [
            k
            for k in cells
            if view.parts[k].type in ("Gain", "UnitDelay") and inlets[k] == 1 and len(self._body[k]) == 1
            if k not in on_main
            and k not in flow.loops
            and k not in self._twin
            and len(self._neighbours[k]) == 2
        ]
        # What is fed into a feedback path from the side may come from the right.
        self._turnable = flow.turnable + [
            k for k in sorted(aside) if len(self._body[k]) == 1 and self._neighbours[k][0] in flow.turnable
        ]
        self._room = room
        tight = Spacing(0.0, LATEX_STRETCH)
        self._reach = {k: footprint_of(view.parts[k], 1, [], tight).x + 8 for k in cells if room < math.inf}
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
            moved, turned = self._propose_with_twins(chance, cells, facing, at)
            tried = cells | moved
            if len(set(tried.values())) < len(tried) or not all(
                0 <= c < width and 0 <= r < height for c, r in moved.values()
            ):
                continue
            faces = [turned.get(k, f) for k, f in enumerate(facing)] if turned else facing
            limit = cost - heat * (0.6 / heat) ** (step / moves) * math.log(1 - chance.random())
            stale = set().union(*(self._touching[k] for k in moved))
            # Most moves stretch wires by more than they could gain, which is quick to see.
            if self._stretch(stale, tried, faces) - self._stretch(
                stale, cells, facing
            ) > limit - cost + _CROSSING + slack + 2 * _UNLIKE * bool(self._twins):
                continue
            new_cost, new_sketch = self._judge(tried, faces, sketch, stale, limit)
            if new_cost <= limit:
                cost, sketch, cells, facing = new_cost, new_sketch, tried, faces
                at = {cell: k for k, cell in cells.items()}
                if cost < best[0]:
                    best = cost, cells, facing
        return best[0], squeezed(best[1]), best[2]

    def _propose_with_twins(
        self, chance: random.Random, cells: dict[int, Cell], facing: list[int], at: dict[Cell, int]
    ) -> tuple[dict[int, Cell], dict[int, int]]:
        """Twins often move together, and now and then one loop is made a copy of the other."""
        draw = chance.random() if self._twins else 1.0
        if draw < 0.03:
            pairs, way, rows = chance.choice(self._twins), chance.choice((1, -1)), chance.randint(1, 4)
            pairs = [(a, b) if way > 0 else (b, a) for a, b in pairs]
            moved = {b: (cells[a][0], cells[a][1] + way * rows) for a, b in pairs}
            displaced = [at[cell] for cell in moved.values() if cell in at and at[cell] not in moved]
            vacated = [cells[k] for k in moved if cells[k] not in moved.values()]
            swapped = {
                k: cell for k, cell in zip(displaced, vacated, strict=False) if len(self._body[k]) == 1
            }
            return swapped | moved, {b: facing[a] for a, b in pairs}
        moved, turned = self._propose(chance, cells, facing, at)
        for k, (column, row) in list(moved.items()) if draw < 0.6 else ():
            if (twin := self._twin.get(k)) is not None and twin not in moved:
                moved[twin] = cells[twin][0] + column - cells[k][0], cells[twin][1] + row - cells[k][1]
                turned |= {twin: turned[k]} if k in turned else {}
        return moved, turned

    def _propose(
        self, chance: random.Random, cells: dict[int, Cell], facing: list[int], at: dict[Cell, int]
    ) -> tuple[dict[int, Cell], dict[int, int]]:
        """New cells for some parts, and perhaps a part to turn round."""
        pick, draw = chance.choice, chance.random()
        k, turned = pick(self._free), {}
        if self._turnable and draw < 0.08:
            k = pick(self._turnable)
            turned = {k: -facing[k]}
        elif self._pivoting and draw < 0.13:
            k = pick(self._pivoting)
            turned = {k: pick((DOWN, UP, self._flow.facing[k]))}
        row = cells[k][1]
        if turned and len(self._body[k]) > 1:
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
                return {n: (cells[n][0], min(rows) + max(rows) - cells[n][1]) for n in chosen}, {}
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
        return swapped | moved, {}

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
        cost += _VERTICAL * sum(abs(facing[k]) > 1 for k in self._pivoting)
        cost += _TURNED * sum(
            facing[k] != self._flow.facing[k] for k in self._flow.turnable if k not in self._twin
        )
        for pairs in self._twins:
            apart = max(cells[pairs[0][1]][1] - cells[pairs[0][0]][1], 1)
            for a, b in pairs:
                (x, y), (u, v) = cells[a], cells[b]
                cost += _UNLIKE * (min(abs(u - x), 2) + (v - y != apart) + (facing[a] != facing[b]))
        if self._reach:
            cost += _OVERFULL * max(self._width(cells) - self._room, 0)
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

    def _width(self, cells: dict[int, Cell]) -> float:
        """Roughly, with the columns pushed together until parts in one row touch."""
        ends: dict[int, float] = {}
        x = 0.0
        for _, same in groupby(sorted(cells, key=cells.__getitem__), key=lambda k: cells[k][0]):
            column = list(same)
            x = max(x + 8, *(ends.get(cells[k][1], 0.0) + self._reach[k] for k in column))
            ends.update({cells[k][1]: x + self._reach[k] for k in column})
        return max(ends.values())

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
        many, wide, upright, looped, main, returning, capped, top_taken, crowded = style
        above = _ABOVE / (1 + 3 * crowded)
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
        base: float = _BACKWARD * (not plumb and (against or (not looped and u <= x and out > 0)))
        base += above * ((v - y) * (out - into) < 0 or (v == y and out != into))
        # Of two places along a straight wire, the middle is better.
        base += 0.05 * dx**2 * looped
        if abs(out) > 1 or abs(into) > 1:
            shapes, base = (
                _vertical_shapes(start, end, out, into, many),
                _BACKWARD * (not looped and u < x) + _BEND * bool(dx and dy),
            )
        ends = self._run(start, start) | self._run(end, end)
        ways = []
        for corners in shapes:
            runs = [0, 0]
            for a, b in pairwise([start, *corners, end]):
                runs[a[0] == b[0]] |= self._run(a, b) & ~ends
            overhead = looped and not ahead and any(corner[1] < min(y, v) for corner in corners)
            price = base + _BEND * len(corners) * (1 + 5 * main) + above * overhead
            # A wire that winds looks worse than its bends alone say.
            price += (
                _BEND
                * max(len(corners) - (1 if max(abs(out), abs(into)) > 1 else 2 if out < 0 else 3), 0)
                * 4
            )
            second, last = [*corners, end][0], [start, *corners][-1]
            price += 1.5 * (second[0] == x and abs(out) == 1)
            price += _THROUGH * ((capped and last[1] < v) + (top_taken and second[1] < y))
            if wide:
                approach = self._run((far, -1), (far, max(y, v) + 1))
                price += ((runs[0] | runs[1]) & approach).bit_count()
                runs = [run & ~approach for run in runs]
            ways.append((runs[0], runs[1], runs[0] | runs[1], price))
        return sorted(ways, key=lambda way: way[3])


def _vertical_shapes(start: Cell, end: Cell, out: int, into: int, many: bool) -> list[list[Cell]]:
    """The corners of the simple ways between two parts, of which at least one points up or down."""
    (x, y), (u, v) = start, end
    steps = {1: (1, 0), -1: (-1, 0), DOWN: (0, 1), UP: (0, -1)}
    arrivals = [steps[into], *[steps[DOWN], steps[UP]] * many]
    columns, rows = sorted({x - 1, x + 1, u - 1, u + 1}), sorted({y - 1, y + 1, v - 1, v + 1})
    shapes: list[list[Cell]] = [[], [(u, y)], [(x, v)]]
    shapes += [[(a, y), (a, v)] for a in columns] + [[(x, b), (u, b)] for b in rows]
    shapes += [
        way for a in columns for b in rows for way in ([(a, y), (a, b), (u, b)], [(x, b), (a, b), (a, v)])
    ]
    first, last = y + out // 2, v - into // 2
    shapes += [[(x, first), (a, first), (a, last), (u, last)] for a in columns]

    def fits(corners: list[Cell]) -> bool:
        runs = [((c > a) - (c < a), (d > b) - (d < b)) for (a, b), (c, d) in pairwise([start, *corners, end])]
        return runs[0] == steps[out] and runs[-1] in arrivals and all(run in steps.values() for run in runs)

    return [corners for corners in shapes if fits(corners)][:8]
