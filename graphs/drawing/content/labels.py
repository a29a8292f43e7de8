"""The text of labels: as mathtext where it can be written so, and otherwise plain."""

import textwrap
from typing import Any

from estiblocks.graphs.drawing.glyphs import printable
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.notation import formulas, markup, symbols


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


def value(given: Any, otherwise: str) -> str:
    """A parameter in mathtext, or `otherwise` if it cannot be shown."""
    found = formulas.parameter(given)
    return otherwise if found is None else str(markup.as_mathtext(found))


def polynomial(coefficients: Any, variable: str, otherwise: str) -> str:
    """A polynomial in mathtext, or `otherwise` if it cannot be shown."""
    found = formulas.polynomial(coefficients, variable)
    return otherwise if found is None else str(markup.as_mathtext(found))
