"""Places the badges that show the values on a schematic's wires."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from estiblocks.graphs.drawing.scene import Point, Scene

# Half the width and height of a badge, in points. explorer.js keeps each value within that.
_HALF = np.array([21.0, 6.5])
# A badge may stand this many of its own sizes from its wire. From the second on, a line leads to it.
_FARTHEST = 6


def _overlaps(centres: Any, rectangles: Any) -> Any:
    """The area that a badge at each centre would hide."""
    centres, rectangles = centres[:, None], np.reshape(rectangles, (-1, 4))
    sides = np.minimum(centres + _HALF, rectangles[:, 2:]) - np.maximum(centres - _HALF, rectangles[:, :2])
    return sides.clip(0).prod(axis=2).sum(axis=1)


def _candidates(scene: Scene, k: int, runs: list[tuple[Point, Point]]) -> list[tuple[Any, Any, float]]:
    """Places for a wire's badge, each with the point that a line leads from, if any, and a cost."""
    ends = [scene.boxes[branch.box] for branch in scene.wires[k].branches]
    found: list[tuple[Any, Any, float]] = []
    for left, top, right, bottom in (box.bounds for box in ends if box.kind == "output"):
        found.append((np.array([right + _HALF[0] + 3, (top + bottom) / 2]), None, -1.0))
        found += [
            (np.array([(left + right) / 2, y]), None, 0.0)
            for y in (top - _HALF[1] - 2, bottom + _HALF[1] + 2)
        ]
    for a, b in np.array(sorted(runs, key=lambda run: -math.dist(*run))[:6]):
        across = (_HALF + 2.5) * (a == b)
        for share in (0.5, 0.35, 0.65, 0.2, 0.8):
            on_wire = a + share * (b - a)
            for side in range(-_FARTHEST, _FARTHEST + 1):
                is_far = abs(side) > 1
                cost = abs(share - 0.5) + 3 * bool(side) + 25 * abs(side) * is_far
                found.append((on_wire + side * across, on_wire if is_far else None, cost))
    # Above the whole picture there is always room.
    top, start = min(box.bounds[1] for box in scene.boxes), np.array(runs[0][0])
    return [*found, (np.array([start[0], top - _HALF[1] - 3]), start, 1e4)]


def badge_places(scene: Scene) -> list[tuple[Point, Point | None]]:
    """For each wire, the centre of its badge, and the point on the wire if that is far. No badge touches a block."""
    runs = [
        sorted({run for branch in wire.branches for run in pairwise(branch.points)}) for wire in scene.wires
    ]
    blocks = np.array([box.bounds for box in scene.boxes]).reshape(-1, 4) + np.array([-1, -1, 1, 1])
    marks = [
        (x - 6, y - 4, x + 6, y + 4) for wire in scene.wires for x, y in (b.points[-1] for b in wire.branches)
    ]
    marks += [(x - 3, y - 3, x + 3, y + 3) for wire in scene.wires for x, y in wire.dots]
    lines = [(*np.minimum(a, b) - 1.5, *np.maximum(a, b) + 1.5) for each in runs for a, b in each]
    owners = np.array([k for k, each in enumerate(runs) for _ in each])
    texts, places = [label.bounds for label in scene.labels], []
    for k, each in enumerate(runs):
        centres, anchors, costs = zip(*_candidates(scene, k, each), strict=True)
        at = np.array(centres)
        hidden = (
            10 * _overlaps(at, texts) + 5 * _overlaps(at, marks) + _overlaps(at, np.array(lines)[owners != k])
        )
        best = int(np.argmin(np.where(_overlaps(at, blocks) > 0, np.inf, hidden + costs)))
        texts.append((*at[best] - _HALF, *at[best] + _HALF))
        places.append((_rounded(at[best]), None if anchors[best] is None else _rounded(anchors[best])))
    return places


def _rounded(point: Any) -> Point:
    return round(float(point[0]), 1), round(float(point[1]), 1)
