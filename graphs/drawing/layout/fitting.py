"""Fits a picture to a width on paper by changing its spacing, so that its text keeps the document's size."""

import re

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import warn
from estiblocks.graphs.drawing.content.view import View
from estiblocks.graphs.drawing.layout.footprints import Spacing
from estiblocks.graphs.drawing.layout.geometry import Geometry
from estiblocks.graphs.drawing.layout.search import lay_out
from estiblocks.graphs.drawing.layout.tracks import GridPlan
from estiblocks.graphs.drawing.scene import PAPER_SCALE, Scene

_POINTS = {"cm": 72 / 2.54, "mm": 72 / 25.4, "in": 72.0, "pt": 72 / 72.27, "bp": 1.0}
_NARROWEST, _WIDEST = 20, 5_000
_MOST_SPREAD, _STEPS = 40.0, 12


def as_points(width: object) -> float:
    """A length such as "8.5cm", in points of 1/72 inch."""
    found = re.fullmatch(rf"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*({'|'.join(_POINTS)})\s*", str(width))
    points = float(found[1]) * _POINTS[found[2]] if found else 0.0
    require(
        _NARROWEST <= points <= _WIDEST,
        f"width is {width!r}. Give a length from 1cm to 170cm with its unit, such as 8.5cm; "
        f"the units are {', '.join(_POINTS)}.",
    )
    return points


def fitted(view: View, points: float, stretch: float) -> Scene:
    """The loosest spacing that fits. If no layout fits, the whole picture is reduced, with a warning."""

    def at(looseness: float, laid_out: tuple[View, GridPlan]) -> Scene:
        """Up to 1 the gaps open to their usual size, and beyond that the columns are spread."""
        return Geometry(*laid_out, Spacing(min(looseness, 1.0), stretch), max(looseness, 1.0)).scene()

    room, chosen = points / PAPER_SCALE, lay_out(view)
    best = at(0.0, chosen)
    # The search only estimates widths, so it may have to aim lower. A layout that does not fit is not worth its bends.
    for aim in (0.95, 0.8) if best.width > room else ():
        if (scene := at(0.0, narrow := lay_out(view, aim * room))).width <= room:
            best, chosen = scene, narrow
            break
    if best.width > room:
        best.scale = points / best.width
        warn(
            f"The picture of {view.title!r} needs {best.width * PAPER_SCALE / _POINTS['cm'] + 0.05:.1f}cm to keep its "
            f"text at full size, so the text is reduced to {best.scale / PAPER_SCALE:.0%}. Give a larger width, "
            "shorten its labels, or group blocks in subsystems."
        )
        return best
    low, high = 0.0, 1.0
    while high < _MOST_SPREAD and at(high, chosen).width <= room:
        high *= 2
    for _ in range(_STEPS):
        if (scene := at(middle := (low + high) / 2, chosen)).width <= room:
            low, best = middle, scene
        else:
            high = middle
    best.width, best.scale = room, PAPER_SCALE
    return best
