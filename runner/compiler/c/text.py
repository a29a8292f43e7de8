"""Users' text as C: identifiers, comments and string literals that it cannot break out of. And numbers."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from estiblocks.graphs.model.names import GREEK

_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char class co_await co_return co_yield compl
    concept const const_cast consteval constexpr constinit continue decltype default delete do double dynamic_cast else
    enum explicit export extern false float for friend goto if inline int long mutable namespace new noexcept not not_eq
    nullptr operator or or_eq private protected public register reinterpret_cast requires restrict return short signed
    sizeof static static_assert static_cast struct switch template this thread_local throw true try typedef typeid
    typename typeof typeof_unqual union unsigned using virtual void volatile wchar_t while xor xor_eq
"""
# Macros that compilers, the standard headers or Arduino define. Those in capitals are caught by `_LIKE_A_MACRO`.
_MACROS = """
    complex errno i386 imaginary linux math_errhandling noreturn signgam stderr stdin stdout sun unix I
    boolean byte word Serial
"""
_LIKE_A_MACRO = re.compile(r"(?=.*[A-Z].*[A-Z])[A-Z0-9_]+|B[01]+|(M|L|P|FP|CPU)_\w+|(PRI|SCN)\w+|\w+_t")
_RESERVED = frozenset((_KEYWORDS + _MACROS).split())
_LETTER_NAMES = {letter: f"_{name}_" for name, letter in GREEK.items()}
_LONGEST_NAME, _LONGEST_COMMENT = 48, 400
# C99 promises string literals of 4,095 characters.
LONGEST_STRING = 900


def plain_word(text: str) -> str:
    """The ASCII letters and digits of a text, joined by single underscores. It starts with a letter."""
    letters = "".join(
        _LETTER_NAMES.get(each, each)
        for each in unicodedata.normalize("NFKD", text)
        if not unicodedata.combining(each)
    )
    word = "_".join(re.findall(r"[A-Za-z0-9]+", letters))[:_LONGEST_NAME].rstrip("_")
    return word if word[:1].isalpha() else f"n{word}"


class Identifiers:
    """Hands out the identifiers of one scope, each as near to the wanted text as is safe."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._repeats: dict[str, int] = {}

    def new(self, text: str) -> str:
        word = name = plain_word(text)
        while True:
            name += "_" * bool(name in _RESERVED or _LIKE_A_MACRO.fullmatch(name))
            if name not in self._taken:
                self._taken.add(name)
                return name
            self._repeats[word] = self._repeats.get(word, 1) + 1
            name = f"{word}_{self._repeats[word]}"


def comment(text: str) -> str:
    """Text that is safe between the marks of a comment: one line, with no such mark, trigraph or hidden character."""
    shown = "".join(each if each.isprintable() and each != "\\" else " " for each in text)
    shown = " ".join(shown.split())
    shown = shown if len(shown) <= _LONGEST_COMMENT else shown[:_LONGEST_COMMENT] + "…"
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", shown)


def string(text: str) -> str:
    """A string literal of the text in UTF-8. A text beyond LONGEST_STRING is cut."""
    data = text[:LONGEST_STRING].encode(errors="replace")
    return '"' + "".join(chr(b) if 32 <= b < 127 and b not in b'"\\?' else f"\\{b:03o}" for b in data) + '"'


def literal(value: float, single: bool) -> str:
    """The number with all its digits. Raises OverflowError if single precision cannot hold it."""
    value = float(value)
    if not math.isfinite(value):
        return "NOT_A_NUMBER" if math.isnan(value) else "-" * (value < 0) + "INFINITE"
    if not single:
        return repr(value)
    limits = np.finfo(np.float32)
    if abs(value) > float(limits.max):
        raise OverflowError(value)
    # A number that guards against zero must stay above it.
    size = max(abs(value), float(limits.tiny)) if value else 0.0
    return f"{np.float32(math.copysign(size, value))!s}f"


def identifiers(code: str) -> list[str]:
    """The names that the code uses, other than those of members."""
    without_comments_and_strings = re.sub(r'(?s)/\*.*?\*/|"(?:[^"\\]|\\.)*"', " ", code)
    return re.findall(r"(?<![\w.])(?<!->)[A-Za-z_]\w*", without_comments_and_strings)
