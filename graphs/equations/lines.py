"""The lines that an explanation is made of."""

from dataclasses import dataclass

from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.markup import Markup, row, words


@dataclass(frozen=True)
class Equation:
    """`aside` stands beside it: a first value, a condition, or the output that it gives."""

    main: Markup
    aside: Markup | None = None


# What cannot be an equation is told in words.
Line = Equation | str
NOT_MISSING = "The equations are written for samples that are not missing."


def listed(pieces: list[Markup]) -> Markup | None:
    return markup.joined(pieces, markup.COMMA) if pieces else None


def packed(lead: str, pieces: list[Markup]) -> list[Equation]:
    """A list with commas after the text `lead`, wrapped over as many lines as it needs."""
    lines: list[list[Markup]] = []
    for piece in pieces:
        if not lines or sum(len(each.text) + 2 for each in (*lines[-1], piece)) > 56:
            lines.append([])
        lines[-1].append(piece)
    leads = [words(lead)] + [words(" " * len(lead))] * len(lines)
    return [
        Equation(row(first, markup.joined(line, markup.COMMA)))
        for first, line in zip(leads, lines, strict=False)
    ]
