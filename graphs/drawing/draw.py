"""Draws a diagram: its `View` is laid out as a `Scene`, which is written in one of the file formats."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from estiblocks.blocks.core.parameters import require, require_choice
from estiblocks.graphs.analysis.overrides import apply_overrides, as_diagram
from estiblocks.graphs.drawing.content import marking, simplifying
from estiblocks.graphs.drawing.content.view import View
from estiblocks.graphs.drawing.glyphs import own_settings
from estiblocks.graphs.drawing.layout.fitting import as_points, fitted
from estiblocks.graphs.drawing.layout.footprints import LATEX_STRETCH, Spacing
from estiblocks.graphs.drawing.layout.geometry import Geometry
from estiblocks.graphs.drawing.layout.search import lay_out
from estiblocks.graphs.drawing.output.dot import as_pydot
from estiblocks.graphs.drawing.output.painting import THEMES
from estiblocks.graphs.drawing.output.picture_files import as_bytes, as_svg, kind_of_picture
from estiblocks.graphs.drawing.output.tikz import as_tikz
from estiblocks.graphs.drawing.scene import Scene
from estiblocks.graphs.files.atomic import atomic_write
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.notation.symbols import Symbols

_OPTIONS = ("expand", "order", "highlight", "names", "parameters", "simplify", "theme", "width")


def _view(
    diagram: Diagram,
    expand: bool | int = False,
    order: bool = False,
    highlight: str | Iterable[str | Sequence[str]] | None = None,
    names: bool = True,
    parameters: Mapping[str, Any] | None = None,
    symbols: Symbols | None = None,
    **unknown: Any,
) -> View:
    for name in unknown:
        require_choice("A drawing option", name, _OPTIONS)
    require(
        isinstance(expand, int) and expand >= 0,
        f"expand is {expand!r}. Give True, or the number of levels to open.",
    )
    if parameters:
        diagram = as_diagram(apply_overrides(diagram, parameters))
    require(
        highlight is None or isinstance(highlight, Iterable),
        f"highlight is {highlight!r}. Give a list of blocks' names.",
    )
    view = View(diagram, math.inf if expand is True else expand, names, symbols)
    marking.add_analysis(view, diagram, order)
    if highlight is not None:
        marking.highlight(view, diagram, highlight)
    return view


def arrange(
    diagram: Diagram, *, simplify: bool = True, width: str | None = None, stretch: float = 1.0, **options: Any
) -> Scene:
    """The schematic as plain geometry. The options are those of `draw`, but for the theme.

    `stretch` makes room for a wider font.
    To draw a subsystem alone with the letters that it has in the whole, give `symbols=Symbols(whole).inside(path)`.
    """
    points = None if width is None else as_points(width)
    with own_settings():
        view = _view(diagram, **options)
        # Numbers go on every block, so none may be merged away.
        if simplify and not options.get("order") and not view.is_pinned:
            simplifying.simplify(view)
        return (
            Geometry(*lay_out(view), Spacing(1.0, stretch)).scene()
            if points is None
            else fitted(view, points, stretch)
        )


def svg(diagram: Diagram, *, theme: str = "light", **options: Any) -> str:
    """The schematic as the text of an SVG file. The options are those of `draw`."""
    require_choice("theme", theme, list(THEMES))
    with own_settings():
        return as_svg(arrange(diagram, **options), THEMES[theme])


def dot_graph(diagram: Diagram, *, theme: str = "light", **options: Any) -> Any:
    """The wiring as a pydot graph, for Graphviz to lay out. The options are those of `draw`."""
    require_choice("theme", theme, list(THEMES))
    require(
        options.pop("width", None) is None,
        "Graphviz sizes a DOT file. Leave out width, or draw another format.",
    )
    options.pop("simplify", None)
    with own_settings():
        return as_pydot(_view(diagram, **options), THEMES[theme])


def draw(diagram: Diagram, path: str | os.PathLike[str], *, theme: str = "light", **options: Any) -> None:
    """Write the schematic as SVG, PNG, PDF, TikZ or DOT, by the file's ending.

    `expand` opens subsystems: all, or a number of levels. `order` numbers the blocks in the order of
    execution. `highlight` is a path of blocks, such as a LoopError's `cycle`. `names=False` leaves out
    the blocks' own names. `parameters` are those of a run. `theme` is "light", "dark" or "black-and-white".
    `simplify=False` shows every block and wire. `width`, such as "8.5cm", keeps the text at 10 points.
    """
    kind = kind_of_picture(path)
    require_choice("theme", theme, list(THEMES))
    with own_settings():
        if kind == "dot":
            picture = dot_graph(diagram, theme=theme, **options).to_string().encode()
        elif kind == "tex":
            scene = arrange(diagram, stretch=LATEX_STRETCH, **options)
            picture = as_tikz(scene, THEMES[theme], options.get("width") is not None).encode()
        elif kind == "svg":
            picture = svg(diagram, theme=theme, **options).encode()
        else:
            picture = as_bytes(arrange(diagram, **options), THEMES[theme], kind)
    with atomic_write(path) as temporary:
        temporary.write_bytes(picture)
