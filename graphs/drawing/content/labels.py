"""The text of labels: as mathtext where it can be written so, and otherwise plain."""

import textwrap
from typing import Any

import numpy as np

from estiblocks.blocks.core.formula import as_formula
from estiblocks.graphs.drawing.glyphs import printable
from estiblocks.graphs.drawing.scene import Entry
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.notation import formulas, markup, symbols

# The most rows and columns of an array that a legend writes out.
_MOST_ROWS, _MOST_COLUMNS = 6, 8


def lines(label: str, width: int = 0) -> tuple[str, ...]:
    """A label's lines, with fractions at full size. Plain text is wrapped if a width is given."""
    if isinstance(label, Math):
        parts = (printable(part).replace(r"\frac", r"\dfrac") for part in label.split("\n"))
        return tuple(Math(part) for part in parts if part.strip())
    plain = [printable(part) for part in label.split("\n") if part.strip()]
    if not width:
        return tuple(plain)
    words = [piece for part in plain for piece in textwrap.wrap(part, width, break_long_words=False)]
    return tuple(piece for part in words for piece in textwrap.wrap(part, 3 * width))


def one_line(label: str) -> str:
    return Math(printable(label)) if isinstance(label, Math) and label.strip() else printable(label).strip()


def symbol(name: str) -> str:
    """A name such as x, x0 or phi as mathematics, and any other as it is."""
    return one_line(symbols.as_label(name))


def value(given: Any, otherwise: str, renamed: formulas.Renamed = None) -> str:
    """A parameter in mathtext, or `otherwise` if it cannot be shown."""
    found = formulas.parameter(given, renamed)
    return otherwise if found is None else str(markup.as_mathtext(found))


def polynomial(coefficients: Any, variable: str, otherwise: str, renamed: formulas.Renamed = None) -> str:
    """A polynomial in mathtext, or `otherwise` if it cannot be shown."""
    found = formulas.polynomial(coefficients, variable, renamed)
    return otherwise if found is None else str(markup.as_mathtext(found))


def legend_entry(definition: symbols.Definition) -> Entry | None:
    """What a symbol stands for. A number or a formula that the user labelled needs no entry."""
    name = markup.as_mathtext(definition.symbol)
    if (formula := as_formula(definition.given)) is not None:
        return Entry(printable(f"{definition.symbol.text} = {formula.text}")) if definition.made_up else None
    array = np.asarray(definition.given, dtype=float)
    if not array.ndim:
        return None
    rows = np.atleast_2d(array)
    if rows.ndim > 2 or not rows.size or len(rows) > _MOST_ROWS or rows.shape[1] > _MOST_COLUMNS:
        size = r" \times ".join(map(str, array.shape))
        return Entry(Math(rf"{name}\!:\ {size}\ \mathrm{{numbers}}"))
    return Entry(Math(f"{name} ="), tuple(tuple(Math(value(each, "")) for each in row) for row in rows))
