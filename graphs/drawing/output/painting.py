"""A scene as strokes and fills in a theme's colours, the same for every file format."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise

from estiblocks.graphs.drawing.scene import Bounds, Box, Branch, Label, Point, Scene, Wire

# Path commands as in SVG: M, L, C or Z, with their points.
Outline = list[tuple[str, tuple[Point, ...]]]


@dataclass(frozen=True)
class Theme:
    paper: str
    ink: str
    faint: str
    accent: str
    # The fill of a highlighted block, and of each kind of region.
    glow: str
    shades: dict[str, str]

    def colour(self, label: Label) -> str:
        return (
            self.accent
            if label.role == "order"
            else self.faint
            if label.role in ("name", "region", "port")
            else self.ink
        )


def _shades(reverse: str, horizon: str, iteration: str) -> dict[str, str]:
    return {"reverse": reverse, "lag": reverse, "horizon": horizon, "iteration": iteration}


REGION_DASHES: dict[str, tuple[float, ...]] = {
    "subsystem": (1.0, 2.0),
    "iteration": (7.0, 2.5, 1.5, 2.5),
    **dict.fromkeys(("reverse", "lag", "horizon"), (4.5, 2.5)),
}
THEMES = {
    "light": Theme(
        "#ffffff", "#000000", "#3f4652", "#c2261c", "#fdecea", _shades("#eceff6", "#ebf4ec", "#fbf5e6")
    ),
    "dark": Theme(
        "#16181d", "#eceef2", "#b4bbc8", "#ff8576", "#45221f", _shades("#252c3d", "#213027", "#302b1d")
    ),
    "black-and-white": Theme("#ffffff", "#000000", "#000000", "#000000", "#ffffff", {}),
}


@dataclass(frozen=True)
class Mark:
    outline: Outline
    stroke: str | None = None
    fill: str | None = None
    width: float = 1.0
    dashes: tuple[float, ...] = ()


def paint(scene: Scene, theme: Theme) -> Iterator[tuple[str, list[Mark]]]:
    """The id and the marks of each region, wire, box and entry of the legend, from the back to the front."""
    for k, region in enumerate(scene.regions):
        dashes = REGION_DASHES[region.kind]
        outline = _rounded(region.bounds, 3 if region.kind == "subsystem" else 8)
        yield f"region-{k}", [Mark(outline, theme.faint, theme.shades.get(region.kind), 0.7, dashes)]
    for k, wire in enumerate(scene.wires):
        yield f"wire-{k}", _wire(wire, theme)
    for k, box in enumerate(scene.boxes):
        yield f"box-{k}", _box(box, theme)
    for k, entry in enumerate(scene.legend):
        left, top, right, bottom = entry.brackets
        sides = [
            _line((x + dx, top), (x, top), (x, bottom), (x + dx, bottom))
            for x, dx in ((left, 3), (right, -3))
        ]
        yield f"legend-{k}", [Mark(side, theme.ink, None, 0.6) for side in sides if entry.rows]


def _line(*points: Point, closed: bool = False) -> Outline:
    steps: Outline = [("L" if k else "M", (point,)) for k, point in enumerate(points)]
    return [*steps, ("Z", ())] if closed else steps


def _rounded(bounds: Bounds, radius: float) -> Outline:
    left, top, right, bottom = bounds
    near = radius * 0.4477  # Puts a cubic's control points where it follows a quarter circle.
    outline: Outline = []
    for x, y, dx, dy in (
        (left, top, 1, 1),
        (right, top, -1, 1),
        (right, bottom, -1, -1),
        (left, bottom, 1, -1),
    ):
        curve = [(x, y + dy * radius), (x, y + dy * near), (x + dx * near, y), (x + dx * radius, y)][
            :: dx * dy
        ]
        outline += [("L" if outline else "M", (curve[0],)), ("C", tuple(curve[1:]))]
    return [*outline, ("Z", ())]


def _box(box: Box, theme: Theme) -> list[Mark]:
    left, top, right, bottom = box.bounds
    if box.shape == "text":
        return []
    if box.shape == "triangle" and box.vertical:
        base, tip = (top, bottom)[:: box.facing]
        outline = _line((left, base), ((left + right) / 2, tip), (right, base), closed=True)
    elif box.shape == "triangle":
        base, tip = (left, right)[:: box.facing]
        outline = _line((base, top), (tip, (top + bottom) / 2), (base, bottom), closed=True)
    elif box.shape == "rectangle":
        outline = _line((left, top), (right, top), (right, bottom), (left, bottom), closed=True)
    else:
        outline = _rounded(box.bounds, (right - left) / 2 if box.shape == "circle" else 9)
    ink, fill, width = (theme.accent, theme.glow, 2.6) if box.highlighted else (theme.ink, theme.paper, 1.3)
    marks = [Mark(outline, ink, fill, width)]
    if box.sampled:
        stairs = [(right - 12 + 3 * ((k + 1) // 2), top + 8 - 2.5 * (k // 2)) for k in range(6)]
        marks.append(Mark(_line(*stairs), ink, None, 0.7))
    return marks


def strokes(wire: Wire) -> Iterator[tuple[Branch, list[Point]]]:
    """Each branch's corners, from the last dot that a like branch has reached: a line drawn twice looks darker."""
    reached: set[tuple[Point, bool, bool]] = set()
    for branch in sorted(wire.branches, key=lambda each: (each.highlighted, not each.clock)):
        points = [branch.points[0]]
        for a, b in pairwise(branch.points):
            on_run = (
                dot for dot in wire.dots if min(a, b) <= dot <= max(a, b) and (a[0] == b[0] or dot[1] == a[1])
            )
            for dot in sorted(set(on_run) - {a}, reverse=b < a):
                points = [dot] if (dot, branch.highlighted, branch.clock) in reached else points
                reached.add((dot, branch.highlighted, branch.clock))
            points.append(b)
        yield branch, list(dict.fromkeys(points))


def _wire(wire: Wire, theme: Theme) -> list[Mark]:
    marks = []
    for (highlighted, clock), alike in groupby(
        strokes(wire), lambda each: (each[0].highlighted, each[0].clock)
    ):
        ink = theme.accent if highlighted else theme.ink
        width = (2.2 if wire.vector and not clock else 0.95) + 1.2 * highlighted
        lines: Outline = []
        solids: Outline = []
        for branch, points in alike:
            head, neck = _arrow(branch, 7 + width, 2.2 + 0.75 * width)
            lines += _line(*points[:-1], neck)
            solids += head
        radius = 1.8 + 0.7 * width
        for x, y in wire.dots:
            solids += _rounded((x - radius, y - radius, x + radius, y + radius), radius)
        marks += [Mark(lines, ink, None, width, (1.0, 2.5) * clock), Mark(solids, None, ink)]
    return marks


def _arrow(branch: Branch, length: float, half: float) -> tuple[Outline, Point]:
    """The head, and the point inside it at which the line stops."""
    (u, v), (x, y) = branch.points[-2:]
    dx, dy = (x > u) - (x < u), (y > v) - (y < v)
    back_x, back_y = x - dx * length, y - dy * length
    head = _line(
        (x, y),
        (back_x - dy * half, back_y + dx * half),
        (back_x + dy * half, back_y - dx * half),
        closed=True,
    )
    return head, (back_x + dx, back_y + dy)
