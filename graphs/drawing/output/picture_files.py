"""Writes a scene as SVG, PNG or PDF. None of them needs a font on the reader's machine."""

import hashlib
import io
import math
import os
from functools import lru_cache
from html import escape
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.path import Path

from estiblocks.blocks.core.parameters import require
from estiblocks.graphs.drawing.glyphs import EM, font, printable, typeset
from estiblocks.graphs.drawing.output.painting import Mark, Outline, Theme, paint
from estiblocks.graphs.drawing.scene import Label, Point, Scene
from estiblocks.graphs.model.names import Math, dotted

_CODES = {"M": Path.MOVETO, "L": Path.LINETO, "Q": Path.CURVE3, "C": Path.CURVE4, "Z": Path.CLOSEPOLY}
# Steps of an SVG glyph to one unit of its outline.
_FINE = 10
_DOTS_PER_INCH, _MAX_PIXELS, _MAX_SIDE = 200, 40e6, 32_000


def as_svg(scene: Scene, theme: Theme) -> str:
    """Elements have the ids region-K, wire-K, box-K and label-K, for their indices in the scene."""
    titles = {f"box-{k}": dotted(box.path) for k, box in enumerate(scene.boxes)}
    titles |= {f"wire-{k}": dotted((*wire.source, wire.port)) for k, wire in enumerate(scene.wires)}
    body = []
    for name, marks in paint(scene, theme):
        title = f"<title>{_text(titles[name])}</title>" if name in titles else ""
        body.append(f'<g id="{name}">{title}{"".join(map(_svg_mark, marks))}</g>')
    glyphs: dict[str, str] = {}
    body += [_svg_label(k, label, theme, glyphs) for k, label in enumerate(scene.labels)]
    width, height = _short(scene.width), _short(scene.height)
    return "\n".join(
        [
            '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" role="img" '
            f'width="{_short(scene.width * scene.scale)}pt" height="{_short(scene.height * scene.scale)}pt" '
            f'viewBox="0 0 {width} {height}">',
            f"<title>{_text(scene.title)}</title>",
            "<defs>",
            *(f'<path id="{name}" d="{data}"/>' for data, name in glyphs.items()),
            "</defs>",
            f'<rect width="{width}" height="{height}" fill="{theme.paper}"/>',
            *body,
            "</svg>\n",
        ]
    )


def _text(text: str) -> str:
    return escape(printable(text))


def _short(number: float, digits: int = 2) -> str:
    return f"{round(number, digits) + 0.0:.10g}"


def _data(outline: Outline) -> str:
    return "".join(kind + " ".join(_short(z) for point in points for z in point) for kind, points in outline)


def _svg_mark(mark: Mark) -> str:
    stroke = f' stroke="{mark.stroke}" stroke-width="{_short(mark.width)}"' if mark.stroke else ""
    dashes = f' stroke-dasharray="{" ".join(map(_short, mark.dashes))}"' if mark.dashes else ""
    return f'<path d="{_data(mark.outline)}" fill="{mark.fill or "none"}"{stroke}{dashes}/>'


def _origin(label: Label) -> Point:
    line, scale = typeset(label.text), label.size / EM
    return label.bounds[0] - line.left * scale, label.bounds[1] + line.above * scale


def _svg_label(index: int, label: Label, theme: Theme, glyphs: dict[str, str]) -> str:
    """Glyph outlines over invisible, searchable text. If our fonts lack a character, the text is shown instead."""
    line, (x, y), scale = typeset(label.text), _origin(label), label.size / EM
    uses = []
    for path, dx, dy, size in line.glyphs if line.complete else ():
        data = _glyph_data(path.vertices.tobytes(), path.codes.tobytes())
        # The id is a hash of the shape, so pictures on one web page cannot use each other's glyphs by mistake.
        name = glyphs.setdefault(data, "g" + hashlib.sha256(data.encode()).hexdigest()[:8])
        place = f'x="{round(dx * _FINE)}" y="{round(-dy * _FINE)}"'
        if size != 1:
            place = (
                f'transform="translate({round(dx * _FINE)} {round(-dy * _FINE)}) scale({_short(size, 3)})"'
            )
        uses.append(f'<use xlink:href="#{name}" {place}/>')
    unseen = ' fill-opacity="0"' if line.complete else ""
    return (
        f'<g id="label-{index}" fill="{theme.colour(label)}" '
        f'transform="translate({_short(x)} {_short(y)}) scale({_short(scale / _FINE, 5)})">{"".join(uses)}'
        f'<text font-size="{round(EM * _FINE)}" font-family="serif" textLength="{round(max(line.right, 1) * _FINE)}" '
        f'lengthAdjust="spacingAndGlyphs"{unseen}>{_text(label.text)}</text></g>'
    )


@lru_cache(maxsize=1024)
def _glyph_data(vertices: bytes, codes: bytes) -> str:
    """A glyph's SVG path in relative, whole-number steps, which keeps files small."""
    kinds = {int(code): (kind.lower(), {"Q": 2, "C": 3}.get(kind, 1)) for kind, code in _CODES.items()}
    points = np.rint(np.frombuffer(vertices).reshape(-1, 2) * (_FINE, -_FINE)).astype(int)
    data, pen, start, k = "", np.zeros(2, int), np.zeros(2, int), 0
    while k < len(codes):
        kind, count = kinds[codes[k]]
        steps = points[k : k + count] - pen
        data += kind + ("" if kind == "z" else " ".join(map(str, steps.ravel())))
        k += count
        pen = start if kind == "z" else points[k - 1]
        start = pen if kind == "m" else start
    return data.replace(" -", "-")


def as_bytes(scene: Scene, theme: Theme, kind: str) -> bytes:
    """PNG or PDF. A very large PNG gets fewer dots to the inch."""
    from matplotlib.collections import PathCollection
    from matplotlib.figure import Figure
    from matplotlib.transforms import Affine2D

    width, height = scene.width * scene.scale / 72, scene.height * scene.scale / 72
    dpi = min(_DOTS_PER_INCH, math.sqrt(_MAX_PIXELS / (width * height)), _MAX_SIDE / max(width, height))
    figure = Figure(figsize=(width, height), facecolor=theme.paper)
    points = (
        Affine2D().scale(scene.scale / 72, -scene.scale / 72).translate(0, height) + figure.dpi_scale_trans
    )
    marks = [mark for _, each in paint(scene, theme) for mark in each]
    paths = [_path(mark.outline) for mark in marks]
    fills = [mark.fill or "none" for mark in marks]
    for label in scene.labels:
        x, y = _origin(label)
        if kind == "pdf":
            text, maths = label.text, isinstance(label.text, Math)
            options: Any = {
                "fontproperties": font(label.size * scene.scale),
                "color": theme.colour(label),
                "parse_math": maths,
            }
            figure.text(x, y, f"${text}$" if maths else text, transform=points, **options)
            continue
        for path, dx, dy, size in typeset(label.text).glyphs:
            placed = (path.vertices * size + (dx, dy)) * (label.size / EM, -label.size / EM) + (x, y)
            paths.append(Path(placed, path.codes))
            fills.append(theme.colour(label))
    marks += [Mark([])] * (len(paths) - len(marks))
    if paths:
        styles: Any = {
            "edgecolors": [mark.stroke or "none" for mark in marks],
            "linewidths": [mark.width * scene.scale for mark in marks],
            "linestyles": [
                (0, [d / mark.width for d in mark.dashes]) if mark.dashes else "solid" for mark in marks
            ],
        }
        figure.add_artist(
            PathCollection(
                paths,
                facecolors=fills,
                transform=points,
                joinstyle="miter",
                capstyle="butt",
                snap=False,
                **styles,
            )
        )
    stream = io.BytesIO()
    unstamped = (
        {"CreationDate": None, "Creator": None, "Producer": None} if kind == "pdf" else {"Software": None}
    )
    figure.savefig(stream, format=kind, dpi=dpi, metadata={"Title": printable(scene.title), **unstamped})
    return stream.getvalue()


def _path(outline: Outline) -> Path:
    steps = [(point, _CODES[kind]) for kind, points in outline for point in points or [(0.0, 0.0)]]
    return Path([point for point, _ in steps], [code for _, code in steps])


def kind_of_picture(path: str | os.PathLike[str]) -> str:
    kind = PurePath(path).suffix.lower().removeprefix(".")
    require(
        kind in ("svg", "png", "pdf", "tex", "dot"),
        f"Cannot draw {path}. End its name with .svg, .png, .pdf, .tex or .dot.",
    )
    return kind
