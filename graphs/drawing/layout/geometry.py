"""Turns cells and tracks into coordinates, as tightly as the parts and labels allow.

A cell holds one part with its labels and the stubs of its wires, so nothing can overlap them.
"""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from estiblocks.graphs.drawing.content.view import Link, View
from estiblocks.graphs.drawing.glyphs import extent
from estiblocks.graphs.drawing.layout.footprints import (
    PITCH,
    SIGNAL,
    Footprint,
    Pin,
    Spacing,
    body_labels,
    footprint_of,
    label_at,
)
from estiblocks.graphs.drawing.layout.legend import add_legend
from estiblocks.graphs.drawing.layout.tracks import GridPlan, Spot, Track, borders, middle
from estiblocks.graphs.drawing.scene import Bounds, Box, Branch, Point, Region, Scene, Wire

_GAP, _CLEAR, _TITLE = 14.0, 12.0, 10.5
# For each track, earlier tracks and the least distance from each.
_Distances = dict[Track, list[tuple[Track, float]]]


class Geometry:
    """`spread` multiplies the distances between columns. By default it widens only a narrow picture."""

    def __init__(self, view: View, plan: GridPlan, spacing: Spacing, spread: float | None = None) -> None:
        self._view, self._plan, self._spacing = view, plan, spacing
        # The cells of each long adder.
        self._adders: dict[int, list[int]] = defaultdict(list)
        for k, part in enumerate(view.parts):
            if part.continues is not None:
                self._adders[part.continues].append(k)
        self._groups = view.root.descendants()
        self._frames = [borders(group, plan.cells) for group in self._groups]
        self._tracks = [
            sorted(
                {spot[axis] for route in plan.routes for spot in route}
                | {middle(cell[axis]) for cell in plan.cells.values()}
                | {track for frame in self._frames for track in frame[axis::2]}
            )
            for axis in (0, 1)
        ]
        self._hanging: dict[int, list[Link]] = defaultdict(list)
        for link in view.links:
            if link.target not in plan.cells:
                self._hanging[link.source].append(link)
        self._offsets = self._port_offsets()
        self._tails: dict[int, tuple[Point, Footprint]] = {}
        self._footprints = self._all_footprints()
        # Vertical lines, as their track and the tracks of their ends.
        self._uprights = {
            (a[0], min(a[1], b[1]), max(a[1], b[1]))
            for route in plan.routes
            for a, b in pairwise(route)
            if a[0] == b[0]
        }
        across = self._across()
        self._xs = _solve(self._tracks[0], across)
        self._titles = [self._title_gap(n, across) for n in range(len(self._groups))]
        self._xs = _solve(self._tracks[0], across)
        # A narrow picture is spread out toward the shape of a slide.
        width, height = (max(places.values(), default=0.0) + 1 for places in (self._xs, self._down()))
        spread = spread or min(max(1.4 * height / width, 1.0), 1.0 + 0.6 * min(1.0, 300 / width) ** 2)
        self._xs = {track: x * spread for track, x in self._xs.items()}
        self._ys = self._down()

    def _port_offsets(self) -> dict[Track, float]:
        """How far each track in a row of cells is from the row's middle."""
        pitches: dict[int, float] = defaultdict(lambda: PITCH)
        for net in self._view.nets:
            line = 2 * self._plan.cells[net.source][1]
            pitches[line] = max(pitches[line], extent(net.label, SIGNAL)[1] + 9)
        tracks = self._tracks[1]
        return {
            track: pitches[track[0]] * (k - bisect_left(tracks, (track[0], 0, 0)))
            for k, track in enumerate(tracks)
            if track[0] % 2 == 0
        }

    def _all_footprints(self) -> dict[int, Footprint]:
        view, plan = self._view, self._plan
        pins: dict[int, dict[Pin, None]] = {k: {} for k in plan.cells}
        for link, route in zip(plan.links, plan.routes, strict=True):
            net = view.nets[link.net]
            behind = view.parts[link.target].continues is not None and route[-2][0] > route[-1][0]
            leaving = replace(self._pin(route[1::-1], "out", net.mark, net.label), leaving=True)
            pins[link.source][leaving] = None
            pins[link.target][self._pin(route[-2:], "back" if behind else "in", link.mark)] = None
        footprints = {}
        for k in plan.cells:
            tails = [footprint_of(view.parts[link.target], 1, [], self._spacing) for link in self._hanging[k]]
            if tails and any(pin.leaving for pin in pins[k]):
                footprints[k] = self._with_outputs_on_top(k, list(pins[k]), tails)
                continue
            nets = [view.nets[link.net] for link in self._hanging[k]]
            heights = [2 * tail.y + 6 for tail in tails] + [
                extent(net.label, SIGNAL)[1] + 10 for net in nets if net.label
            ]
            ys = [max([PITCH, *heights]) * (n - (len(tails) - 1) / 2) for n in range(len(tails))]
            outs = [Pin("out", y, net.mark, net.label) for net, y in zip(nets, ys, strict=True)]
            footprints[k] = footprint = footprint_of(
                view.parts[k], plan.facing[k], [*pins[k], *outs], self._spacing
            )
            start = footprint.room[2] + self._spacing.between(8, 20)
            for link, tail, y in zip(self._hanging[k], tails, ys, strict=True):
                self._tails[link.target] = (start + tail.x, y), tail
                left, top, right, bottom = footprint.room
                footprint.room = (
                    left,
                    min(top, y - tail.y),
                    max(right, start + 2 * tail.x),
                    max(bottom, y + tail.y),
                )
        return footprints

    def _with_outputs_on_top(self, k: int, pins: list[Pin], tails: list[Footprint]) -> Footprint:
        xs = [0.0]
        for a, b in pairwise(tails):
            xs.append(xs[-1] + max(a.x + b.x + 4, 26))
        part, facing = self._view.parts[k], self._plan.facing[k]
        footprint = footprint_of(part, facing, [*pins, Pin("top")], self._spacing, xs[-1] + 26 * part.sampled)
        left, top, right, bottom = footprint.room
        for link, tail, x in zip(self._hanging[k], tails, xs, strict=True):
            x, y = x - xs[-1] / 2, -footprint.y - 22 - tail.y
            self._tails[link.target] = (x, y), tail
            left, top, right = min(left, x - tail.x), min(top, y - tail.y), max(right, x + tail.x)
        footprint.room = left, top, right, bottom
        return footprint

    def _pin(self, run: list[Spot], level: str, mark: str, label: str = "") -> Pin:
        """Where a run meets the part in which it ends. `level` names the side if the run is horizontal."""
        (x, y), (u, v) = run
        return (
            Pin(level, self._offsets[v], mark, label)
            if x != u
            else Pin("top" if y < v else "bottom", 0.0, mark, label)
        )

    def _across(self) -> _Distances:
        """In each row, a part keeps clear of the parts and the vertical lines on either side."""
        rows: dict[int, dict[Track, tuple[float, float]]] = defaultdict(dict)
        for k, (column, row) in self._plan.cells.items():
            rows[2 * row][middle(column)] = -self._footprints[k].room[0], self._footprints[k].room[2]
        sides = [(x, top, bottom) for left, top, right, bottom in self._frames for x in (left, right)]
        for lines, clearance in ((self._uprights, 0.0), (sides, 4.0)):
            for x, top, bottom in lines:
                for line in range(top[0] + top[0] % 2, bottom[0] + 1, 2):
                    rows[line].setdefault(x, (clearance, clearance))
        distances: _Distances = defaultdict(list)
        for things in rows.values():
            for a, b in pairwise(sorted(things)):
                distances[b].append((a, things[a][1] + self._spacing.between(3, _CLEAR) + things[b][0]))
        for a, b in pairwise(self._tracks[0]):
            distances[b].append((a, self._spacing.between(8, _GAP)))
        return distances

    def _title_gap(self, n: int, across: _Distances) -> tuple[Track, bool]:
        """Make room for a group's title between the wires that cross its border.

        Returns the track after which the title goes, and whether it is on the top border.
        """
        left, top, right, bottom = self._frames[n]
        needed = extent(self._groups[n].title, _TITLE)[0] + 18
        gaps = []
        for on_top in (True, False) if self._groups[n].kind == "subsystem" else (False, True):
            edge = top if on_top else bottom
            stops = {x for x, low, high in self._uprights if low < edge < high and left < x < right}
            gaps += [(a, b, on_top) for a, b in pairwise([left, *sorted(stops), right])]
        a, b, on_top = max(gaps, key=lambda gap: min(self._xs[gap[1]] - self._xs[gap[0]], needed))
        across[b].append((a, needed))
        return a, on_top

    def _down(self) -> dict[Track, float]:
        """The y of every horizontal track, by skyline packing: each line moves up until it meets what is above."""
        xs, plan = self._xs, self._plan
        things: dict[Track, list[Bounds]] = defaultdict(list)
        for k, (column, row) in plan.cells.items():
            things[middle(row)].append(_moved(self._footprints[k].room, (xs[middle(column)], 0)))
        for adder, cells in self._adders.items():
            lefts, rows = zip(*((xs[middle(plan.cells[k][0])], plan.cells[k][1]) for k in cells), strict=True)
            half = self._footprints[adder].y
            things[middle(rows[0])].append((min(lefts), -half, max(lefts), half))
        for (x, y), (u, v) in {pair for route in plan.routes for pair in pairwise(route)}:
            if y == v:
                things[y].append((min(xs[x], xs[u]), 0, max(xs[x], xs[u]), 0))
        for group, (left, top, right, bottom), (after, on_top) in zip(
            self._groups, self._frames, self._titles, strict=True
        ):
            width, height = extent(group.title, _TITLE)
            for edge in (top, bottom):
                things[edge].append((xs[left], 0, xs[right], 0))
            up, down = (0, height + 3) if on_top else (-height - 3, 0)
            things[top if on_top else bottom].append((xs[after], up, xs[after] + width + 9, down))
        start = min((bounds[0] for each in things.values() for bounds in each), default=0.0) - _CLEAR
        end = max((bounds[2] for each in things.values() for bounds in each), default=0.0) + _CLEAR
        skyline = np.full(int(end - start) // 4 + 2, -np.inf)
        ys: dict[Track, float] = {}
        lowest = -_GAP
        for _, same in groupby(
            self._tracks[1], key=lambda track: track[:1] if track in self._offsets else track
        ):
            offsets = {track: self._offsets.get(track, 0.0) for track in same}
            spans = [
                (
                    skyline[int(room[0] - 8 - start) // 4 : int(room[2] + 8 - start) // 4 + 1],
                    room[1] + dy,
                    room[3] + dy,
                )
                for track, dy in offsets.items()
                for room in things[track]
            ]
            level = max(
                [
                    lowest + _GAP - min(offsets.values()),
                    *(float(over.max()) + _GAP - up for over, up, _ in spans),
                ]
            )
            for over, _, reach in spans:
                np.maximum(over, level + reach, out=over)
            ys.update({track: level + dy for track, dy in offsets.items()})
            lowest = level + max(offsets.values())
        return ys

    def scene(self) -> Scene:
        view, plan, margin = self._view, self._plan, self._spacing.between(2, 14)
        rooms = [_moved(self._footprints[k].room, self._centre(k)) for k in plan.cells]
        for axis, places in enumerate((self._xs, self._ys)):
            shift = margin - min([0.0, *(room[axis] for room in rooms)])
            places.update({track: round(place + shift, 2) for track, place in places.items()})
        rooms = [_moved(self._footprints[k].room, self._centre(k)) for k in plan.cells]
        width = max([margin, *self._xs.values(), *(room[2] for room in rooms)]) + margin
        height = max([margin, *self._ys.values(), *(room[3] for room in rooms)]) + margin
        scene = Scene(view.title, round(width), round(height))
        centres = {k: self._centre(k) for k in plan.cells}
        for link in (link for links in self._hanging.values() for link in links):
            (dx, dy), self._footprints[link.target] = self._tails[link.target]
            centres[link.target] = (
                round(centres[link.source][0] + dx, 2),
                round(centres[link.source][1] + dy, 2),
            )
        for k, part in enumerate(view.parts):
            footprint = self._footprints[k]
            bounds = _moved((-footprint.x, -footprint.y, footprint.x, footprint.y), centres[k])
            scene.boxes.append(
                Box(
                    part.path,
                    part.kind,
                    part.look.shape,
                    bounds,
                    1 if plan.facing[k] > 0 else -1,
                    part.sampled,
                    part.highlighted,
                    abs(plan.facing[k]) > 1,
                    plan.cells.get(k),
                )
            )
            scene.labels += [
                replace(each, bounds=_moved(each.bounds, centres[k]), box=self._whole(k))
                for each in footprint.labels
            ]
        for group, (left, top, right, bottom), (after, on_top) in zip(
            self._groups, self._frames, self._titles, strict=True
        ):
            bounds = self._xs[left], self._ys[top], self._xs[right], self._ys[bottom]
            scene.regions.append(
                Region(group.kind, bounds, tuple(k for k in group.members if self._whole(k) == k))
            )
            if group.title:
                y, align = (bounds[1] + 6, 1) if on_top else (bounds[3] - 6, -1)
                scene.labels.append(
                    label_at(group.title, _TITLE, "region", self._xs[after] + 9, y, (1, align))
                )
        scene.wires = self._wires(scene.boxes, centres)
        self._join_adders(scene)
        add_legend(scene, view.legend, margin)
        return scene

    def _whole(self, part: int) -> int:
        adder = self._view.parts[part].continues
        return part if adder is None else adder

    def _join_adders(self, scene: Scene) -> None:
        """The cells of a long adder become one box. Its further cells are the last parts, so no index changes."""
        for adder, cells in self._adders.items():
            lefts, tops, rights, bottoms = zip(*(scene.boxes[k].bounds for k in cells), strict=True)
            left, top, right, bottom = bounds = min(lefts), min(tops), max(rights), max(bottoms)
            scene.boxes[adder] = replace(scene.boxes[adder], bounds=bounds)
            labels, _, _ = body_labels(
                self._view.parts[adder].look.lines, (left + right) / 2, (top + bottom) / 2
            )
            scene.labels += [replace(each, box=adder) for each in labels]
        scene.boxes = [box for k, box in enumerate(scene.boxes) if self._whole(k) == k]

    def _centre(self, part: int) -> Point:
        column, row = self._plan.cells[part]
        return self._xs[middle(column)], self._ys[middle(row)]

    def _wires(self, boxes: list[Box], centres: dict[int, Point]) -> list[Wire]:
        ways = [
            (link, [(self._xs[x], self._ys[y]) for x, y in route])
            for link, route in zip(self._plan.links, self._plan.routes, strict=True)
        ]
        for link in (link for links in self._hanging.values() for link in links):
            (x, y), (u, v) = centres[link.source], centres[link.target]
            ways.append((link, [(u, y) if u < boxes[link.source].bounds[2] else (x, v), (u, v)]))
        branches: dict[int, list[Branch]] = defaultdict(list)
        for link, points in ways:
            points[0] = _on_edge(points[0], points[1], boxes[link.source].bounds)
            points[-1] = _on_edge(points[-1], points[-2], boxes[link.target].bounds)
            sign = link.mark * (self._view.parts[link.target].type == "Sum")
            branches[link.net].append(
                Branch(self._whole(link.target), link.port, tuple(points), link.highlighted, link.clock, sign)
            )
        return [
            Wire(
                boxes[net.source].path,
                net.port,
                net.source,
                tuple(branches[n]),
                _dots(branches[n]),
                net.vector,
            )
            for n, net in enumerate(self._view.nets)
        ]


def _on_edge(inner: Point, outer: Point, bounds: Bounds) -> Point:
    """Where the line between two points leaves the bounds."""
    if inner[1] == outer[1]:
        return min(max(outer[0], bounds[0]), bounds[2]), inner[1]
    return inner[0], min(max(outer[1], bounds[1]), bounds[3])


def _solve(tracks: list[Track], distances: _Distances) -> dict[Track, float]:
    places: dict[Track, float] = {}
    for track in tracks:
        places[track] = max((places[other] + least for other, least in distances[track]), default=0.0)
    return places


def _moved(bounds: Bounds, by: Point) -> Bounds:
    left, top, right, bottom = (round(each + by[k % 2], 2) for k, each in enumerate(bounds))
    return left, top, right, bottom


def _dots(branches: list[Branch]) -> tuple[Point, ...]:
    """Where branches part: the corners from which wire leads three ways or more."""
    corners = {point for branch in branches for point in branch.points[1:-1]}
    lines: dict[tuple[int, float], list[Point]] = defaultdict(list)
    for point in corners if len(branches) > 1 else ():
        lines[0, point[0]].append(point)
        lines[1, point[1]].append(point)
    ways: dict[Point, set[tuple[int, bool]]] = defaultdict(set)
    for a, b in {(min(pair), max(pair)) for branch in branches for pair in pairwise(branch.points)}:
        axis = int(a[0] != b[0])
        for point in lines[axis, a[axis]]:
            if a <= point <= b:
                ways[point].update((axis, end == b) for end in (a, b) if end != point)
    return tuple(sorted(point for point, found in ways.items() if len(found) > 2))
