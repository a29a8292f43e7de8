"""Turns a line of text or mathematics into outlines, with the fonts that matplotlib ships."""

import logging
import os
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib.font_manager import FontProperties, get_font
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from estiblocks.blocks.errors import ParameterError
from estiblocks.graphs.model.names import Math

# Outlines are made at this size, and scaled.
EM = 100.0
_FILES = [
    os.path.join(matplotlib.get_data_path(), "fonts", "ttf", name)
    for name in ("STIXGeneral.ttf", "DejaVuSans.ttf")
]


@dataclass(frozen=True)
class Line:
    """Outlines with y upward from the baseline, as (outline, x, y, scale), and the extent of their ink."""

    glyphs: list[tuple[Any, float, float, float]]
    left: float
    right: float
    below: float
    above: float
    # Whether the fonts have every character.
    complete: bool


@contextmanager
def own_settings() -> Iterator[None]:
    """Keeps the user's matplotlib style out of the picture, and matplotlib's remarks off standard error."""
    prefixes = (
        "font.",
        "text.",
        "mathtext.",
        "savefig.",
        "figure.",
        "path.",
        "patch.",
        "pdf.",
        "agg.",
        "lines.",
    )
    settings: Any = {k: v for k, v in matplotlib.rcParamsDefault.items() if k.startswith(prefixes)}
    loggers = {each: each.level for each in map(logging.getLogger, ("matplotlib", "fontTools"))}
    with matplotlib.rc_context(settings | {"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        try:
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
        finally:
            for logger, level in loggers.items():
                logger.setLevel(level)


def font(size: float) -> FontProperties:
    return FontProperties(family=["STIXGeneral", "DejaVu Sans"], size=size, math_fontfamily="stix")


def printable(text: str) -> str:
    """XML and fonts have no place for control characters."""
    bad = ("Cc", "Cs", "Cn")
    return "".join(" " if c.isspace() else "\ufffd" if unicodedata.category(c) in bad else c for c in text)


@lru_cache(maxsize=4096, typed=True)
def typeset(text: str) -> Line:
    face = get_font(_FILES)
    complete = True
    if isinstance(text, Math):
        try:
            placed, shapes, bars = text_to_path.get_glyphs_mathtext(font(EM), f"${text}$")
        except (ValueError, RecursionError) as error:
            reason = str(error).strip().splitlines()[-1].partition("Exception: ")[2].partition("  (at")[0]
            raise ParameterError(
                f"Cannot typeset the label {text[:80]!r}: {reason or 'it is not valid mathtext'}. "
                "Correct it, or give it as plain text."
            ) from None
    else:
        complete = all(any(get_font(file).get_char_index(ord(c)) for file in _FILES) for c in text)
        face.set_size(EM, 72)
        placed, shapes, bars = text_to_path.get_glyphs_with_font(face, text)
    glyphs: list[tuple[Any, float, float, float]]
    glyphs = [(Path(*shapes[key]), x, y, scale) for key, x, y, scale in placed if len(shapes[key][0])]
    glyphs += [(Path(*bar), 0.0, 0.0, 1.0) for bar in bars]
    ink = [path.vertices[path.codes != Path.CLOSEPOLY] * scale + (x, y) for path, x, y, scale in glyphs]
    points = np.concatenate(ink or [np.zeros((1, 2))])
    (left, low), (right, high) = points.min(axis=0).tolist(), points.max(axis=0).tolist()
    return Line(glyphs, left, right, -low, high, complete)


def extent(text: str, size: float) -> tuple[float, float]:
    """The width and the height of a line's ink."""
    line = typeset(text)
    return (line.right - line.left) * size / EM, (line.above + line.below) * size / EM
