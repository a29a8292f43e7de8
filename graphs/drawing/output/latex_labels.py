"""A picture's labels as LaTeX that needs no package. Users' text stays text."""

import re
import unicodedata

from estiblocks.blocks.errors import warn
from estiblocks.graphs.model.names import GREEK, Math
from estiblocks.graphs.notation.markup import latex_text

# Mathtext's commands that LaTeX knows too. Any other is printed as text, and never run.
_WORDS = """varepsilon varphi vartheta varrho varsigma upsilon Upsilon ell hbar infty partial nabla prime top perp
frac sqrt left right int oint sum prod hat widehat bar overline tilde widetilde dot ddot vec check
mathrm mathit mathbf mathsf mathtt mathcal quad qquad ldots cdots dots cdot times div pm mp ast star
circ oplus otimes dagger leq geq le ge neq ne approx sim simeq equiv propto in mid ll gg to mapsto
leftarrow rightarrow uparrow downarrow Rightarrow Leftarrow langle rangle lfloor rfloor lceil rceil
ln log exp sin cos tan sinh cosh tanh arcsin arccos arctan min max arg det lim sup inf Pr
backslash surd angle wedge vee neg cup cap Re Im Vert vert"""
_COMMANDS = {*GREEK, *_WORDS.split(), *" ,;:!{}|_%#$&"}
_RENAMED = {
    "dfrac": r"\displaystyle\frac",
    "operatorname": r"\mathrm",
    "boldsymbol": r"\mathbf",
    "mathbb": r"\mathbf",
}
_TOKEN = re.compile(r"\\text\{([^{}]*)\}|\\([A-Za-z]+|.?)|\^\^|[^ -~]|[#$%&~]")
_LETTERS, _ACCENTS = "ßæÆøØåÅœŒłŁ°µ–—‘’“”", "\u0300\u0301\u0302\u0303\u0308\u030c\u0327"


def as_latex(label: str) -> str:
    if label in ("+", "÷"):
        return "$+$" if label == "+" else r"$\div$"
    return f"${as_latex_math(label)}$" if isinstance(label, Math) else _text(label)


def as_latex_math(label: str) -> str:
    def rewritten(token: re.Match[str]) -> str:
        if token[2] is None:
            return rf"\mbox{{{_text(token[0] if token[1] is None else token[1])}}}"
        if token[2] in _COMMANDS or token[2] in _RENAMED:
            return _RENAMED.get(token[2], token[0])
        warn(
            f"LaTeX may not know \\{token[2]} in the label {label[:60]!r}, so it is written as text. Edit it there."
        )
        return rf"\mbox{{{_text(token[0])}}}"

    return _TOKEN.sub(rewritten, label)


def _text(text: str) -> str:
    def printed(character: str) -> str:
        base, *accents = list(unicodedata.normalize("NFD", character))
        is_latin = base.isascii() and len(accents) < 2 and all(each in _ACCENTS for each in accents)
        if is_latin or character in _LETTERS:
            return character
        warn(
            f"pdflatex cannot print {character!r} in the label {text[:60]!r}, so it is written as ?. Edit it there."
        )
        return "?"

    return "".join(map(printed, latex_text(text)))
