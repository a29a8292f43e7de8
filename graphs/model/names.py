"""Names as users give them, which may hold any character, and the paths that they stand for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import WiringError, suggest

Found = TypeVar("Found")

_LOWER = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
# The names that pictures and equations show as Greek letters.
GREEK = dict(zip(f"{_LOWER} {_UPPER}".split(), "αβγδεζηθικλμνξπρστφχψωΓΔΘΛΞΠΣΦΨΩ", strict=True))
_LETTER = f"{'|'.join(GREEK)}|[A-Za-z{''.join(GREEK.values())}]"
_ACCENT, _INDEX = "_?(?:hat|bar|tilde|ddot|dot)", f"_?[0-9]+|_(?:[A-Za-z0-9]{{1,4}}|{_LETTER})"
_SHORT_SYMBOL = re.compile(rf"(?:{_LETTER})(?:{_ACCENT}(?:{_INDEX})?|(?:{_INDEX})(?:{_ACCENT})?)?_?")
# What follows a symbol in the label of its transpose and of its inverse.
TRANSPOSE, INVERSE = "ᵀ", "⁻¹"


class Math(str):
    r"""A label to typeset as mathematics. A plain string is always shown as it is.

    Write it in matplotlib's mathtext, which is a subset of LaTeX, without the dollar signs: `Math(r"\hat x")`.
    """

    __slots__ = ()


def is_short_symbol(name: str) -> bool:
    """Whether a name is shown as one letter, perhaps with an accent and a subscript that is short enough to read."""
    return _SHORT_SYMBOL.fullmatch(name) is not None


def dotted(path: Iterable[str]) -> str:
    return ".".join(path)


def quoted(paths: Iterable[BlockPath], separator: str = ", ", most: int = 12) -> str:
    names = [repr(dotted(path)) for path in paths]
    if len(names) > most:
        names[most - 2 : -1] = [f"… {len(names) - most + 1} more …"]
    return separator.join(names)


def look_up(name: str | Sequence[str], known: Mapping[BlockPath, Found], what: str) -> Found:
    """What a dotted name stands for. A name with dots of its own can be given as a tuple of parts."""
    matches = [
        path for path in known if (dotted(path) == name if isinstance(name, str) else path == tuple(name))
    ]
    if not matches:
        text = name if isinstance(name, str) else dotted(name)
        raise WiringError(f"There is no {what} {text!r}. {suggest(text, map(dotted, known))}")
    if len(matches) > 1:
        raise WiringError(f"{name!r} can mean {' or '.join(map(str, matches))}. Give one of those tuples.")
    return known[matches[0]]
