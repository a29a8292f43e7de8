"""Mathematics that is built once and written as plain text, LaTeX, MathML or mathtext. Users' text stays text."""

import math
import re
import unicodedata
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from estiblocks.graphs.model.names import GREEK, Math

# Operator precedence, from the loosest to the tightest. A looser piece is bracketed inside a tighter one.
RELATION, SUM, PRODUCT, POWER, ATOM = range(5)

_COMMANDS = {
    **{letter: "\\" + name for name, letter in GREEK.items()},
    **{raised: f"{{}}^{{{plain}}}" for raised, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+", strict=True)},
    **{lowered: f"{{}}_{{{digit}}}" for digit, lowered in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{"φ": r"\varphi", "ε": r"\varepsilon", "ᵀ": r"{}^{\mathsf T}", "ℓ": r"\ell", "′": "{}'"},
    **{"−": "-", "·": r"\cdot", "×": r"\times", "±": r"\pm", "∘": r"\circ", "…": r"\ldots"},
    **{"←": r"\leftarrow", "→": r"\to", "≤": r"\leq", "≥": r"\geq"},
    **{"∞": r"\infty", "∫": r"\int", "√": r"\surd", "∂": r"\partial"},
    **{"\\": r"\backslash", "^": r"\hat{}", "~": r"\sim", "<": "<", ">": ">", "|": "|"},
}
_NAME = re.compile(rf"({'|'.join(GREEK)}|[A-Za-z{''.join(GREEK.values())}])(?:_?([0-9]+)|_([A-Za-z0-9]+))?_?")
# Each accent's combining character, and the one that MathML puts above the letter.
_ACCENTS = {"hat": "\u0302^", "bar": "\u0304¯", "tilde": "\u0303~", "ddot": "\u0308¨", "dot": "\u0307˙"}
_ACCENTED = re.compile(rf"(.+?)_?({'|'.join(_ACCENTS)})(_?[0-9]+|_[^\W_]+)?_?")
_LABEL = re.compile(
    r"(?:\\(hat|bar|tilde) ?)?\\?(?:var)?([A-Za-z]+)(?:_\{?\\?(\w+)\}?)?(?:\^([-+0-9]))?(?:\([tk][^()]*\))?"
)
_RAISED, _LOWERED = str.maketrans("0123456789−T", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻ᵀ"), str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Markup(NamedTuple):
    """A piece of mathematics in each form, with the precedence of its outermost operator."""

    text: str
    latex: str
    mathml: str
    binding: int = ATOM


def as_mathtext(markup: Markup) -> Math:
    """The LaTeX form in the dialect that matplotlib typesets, for a label in a picture."""
    text = re.sub(r"\\(?:text|operatorname)\{", r"\\mathrm{", markup.latex).replace(r"\frac", r"\dfrac")
    text = text.replace(r"\mathsf T", r"\mathrm{T}")
    text = re.sub(r"(?<=[0-9]) \\cdot 10\^", r"{\\cdot}10^", text)
    # Unlike TeX, mathtext spaces a leading minus as if it stood between two terms.
    return Math(
        re.sub(
            r"(^|[\[({|](?<!10\^\{)|,\\) *- *",
            lambda found: found[1] + " " * (found[1] == ",\\") + "{-}",
            text,
        )
    )


def visible(text: str) -> str:
    """One line, without the control characters that would drive a terminal."""
    return "".join(
        " " if c.isspace() else "?" if unicodedata.category(c) in ("Cc", "Cs") else c for c in text
    )


def latex_text(text: str) -> str:
    escaped = "".join(
        f"${_COMMANDS[c]}$" if c in _COMMANDS else "\\" + c if c in "#$%&_{}" else c for c in visible(text)
    )
    for accent, marks in _ACCENTS.items():
        combining = marks[0]
        escaped = re.sub(rf"([A-Za-z]){combining}|\$(\\\w+)\${combining}", rf"$\\{accent}{{\1\2}}$", escaped)
    return escaped


def words(text: str) -> Markup:
    """Upright text. Its spaces are made non-breaking, since MathML would drop them at the ends."""
    kept = escape(visible(text)).replace(" ", "\u00a0")
    latex = re.sub("^ +", lambda spaces: "~" * len(spaces[0]), latex_text(text))
    return Markup(visible(text), rf"\text{{{latex}}}", f'<mi mathvariant="normal">{kept}</mi>')


def sign(character: str, space: str = "") -> Markup:
    latex = _COMMANDS.get(character, character)
    rigid = ' stretchy="false"' * (character in "()[]|")
    return Markup(f"{space}{character}{space}", f" {latex} ", f"<mo{rigid}>{escape(character)}</mo>")


def row(*pieces: Markup, binding: int = ATOM) -> Markup:
    text, latex, mathml = ("".join(piece[k] for piece in pieces) for k in range(3))  # type: ignore[misc]
    return Markup(text, " ".join(latex.split()), f"<mrow>{mathml}</mrow>", binding)


def joined(pieces: Sequence[Markup], separator: Markup, binding: int = ATOM) -> Markup:
    return row(*[each for piece in pieces for each in (separator, piece)][1:], binding=binding)


COMMA = Markup(", ", r",\ ", "<mo>,</mo>")
TRANSPOSED = Markup("T", r"\mathsf T", '<mi mathvariant="normal">T</mi>')
_D = Markup("d", r"\mathrm d", '<mi mathvariant="normal">d</mi>')
LIKELIHOOD = Markup("ℓ", r"\ell ", "<mi>ℓ</mi>")


def _without_accent(name: str) -> tuple[str, str]:
    """x_hat_1 is x_1 with a hat."""
    found = _ACCENTED.fullmatch(name)
    plain = found[1] + (found[3] or "") if found else ""
    return (plain, found[2]) if found and _NAME.fullmatch(plain) else (name, "")


def symbol(name: str, also: str = "") -> Markup:
    """A name such as x, x0, x_hat or phi as mathematics, and any other as text. `also` joins a letter's subscript."""
    plain, accent = _without_accent(name)
    if not (found := _NAME.fullmatch(plain)):
        return words(name)
    letter, index = GREEK.get(found[1], found[1]), found[2] or found[3]
    stem = Markup(letter, _COMMANDS.get(letter, letter), f"<mi>{letter}</mi>")
    if accent:
        combining, mark = tuple(_ACCENTS[accent])
        above = f'<mover accent="true">{stem.mathml}<mo stretchy="false">{mark}</mo></mover>'
        stem = Markup(letter + combining, rf"\{accent}{{{stem.latex}}}", above)
    indices = [number(int(index)) if index.isdigit() else symbol(index)] if index else []
    indices += [symbol(also)] if also else []
    if len(indices) == 2:
        return subscript(stem, joined(indices, sign(",")))
    return subscript(stem, indices[0]) if indices else stem


def from_label(label: str) -> Markup | None:
    """A picture's mathtext label, if it is one symbol such as \\hat x(t) or \\varepsilon^2."""
    found = _LABEL.fullmatch(label)
    if not found or not _NAME.fullmatch(_without_accent(found[2])[0]):
        return None
    # Equations add the tick's index themselves.
    stem = symbol(
        found[2] + f"_{found[1]}" * bool(found[1]) + f"_{found[3]}" * (found[3] not in (None, "n", "k"))
    )
    if found[4] in ("-", "+"):
        return marked(stem, "⁻" if found[4] == "-" else "⁺")
    return power(stem, number(int(found[4]))) if found[4] else stem


def number(value: float, digits: int | None = None) -> Markup:
    """To so many significant digits; by default exactly if ten suffice, and else to six."""
    if value < 0:
        return negated(number(-value, digits))
    if not math.isfinite(value):
        return words("NaN") if math.isnan(value) else Markup("∞", r"\infty", "<mi>∞</mi>")
    digits = digits or (10 if float(f"{value:.10g}") == value else 6)
    mantissa, _, exponent = f"{abs(value):.{digits}g}".partition("e")
    plain = Markup(mantissa, mantissa, f"<mn>{mantissa}</mn>")
    if not exponent:
        return plain
    scale = power(number(10), number(int(exponent)))
    return scale if mantissa == "1" else row(plain, sign("·"), scale, binding=PRODUCT)


def negated(inner: Markup) -> Markup:
    return row(sign("−"), inner, binding=SUM)


def fenced(inner: Markup, ends: str = "()", fitted: bool = False) -> Markup:
    """`inner` in brackets. They take its height if `fitted`, and always around a fraction or a table."""
    left, right = ends[0], ends[1]
    if not fitted and "<mfrac" not in inner.mathml and "<mtable" not in inner.mathml:
        return row(sign(left), inner, sign(right))
    return Markup(
        f"{left}{inner.text}{right}",
        rf"\left{left} {inner.latex} \right{right}",
        f"<mrow><mo>{left}</mo>{inner.mathml}<mo>{right}</mo></mrow>",
    )


def bound(inner: Markup, binding: int, fitted: bool = False) -> Markup:
    """`inner`, in brackets if it holds together less tightly than `binding`."""
    return fenced(inner, fitted=fitted) if inner.binding < binding else inner


def subscript(base: Markup, index: Markup) -> Markup:
    base = bound(base, ATOM)
    lowered = index.text.translate(_LOWERED) if index.text.isdigit() else f"_{index.text}"
    latex = f"{{{base.latex}}}" if "_" in base.latex else base.latex
    return Markup(
        base.text + lowered, f"{latex}_{{{index.latex}}}", f"<msub>{base.mathml}{index.mathml}</msub>"
    )


def power(base: Markup, exponent: Markup) -> Markup:
    base = bound(base, ATOM)
    small = exponent is TRANSPOSED or re.fullmatch("−?[0-9]+", exponent.text)
    raised = exponent.text.translate(_RAISED) if small else f"^{bound(exponent, ATOM).text}"
    mathml = f"<msup>{base.mathml}{exponent.mathml}</msup>"
    return Markup(base.text + raised, f"{base.latex}^{{{exponent.latex}}}", mathml, POWER)


def marked(base: Markup, mark: str) -> Markup:
    """`base` with a raised ⁻ or ⁺, for before or after a sample."""
    return power(base, sign("−" if mark == "⁻" else "+"))._replace(text=bound(base, ATOM).text + mark)


def derivative(above: Markup, below: Markup, partial: bool = False) -> Markup:
    d = Markup("∂", r"\partial ", "<mi>∂</mi>") if partial else _D
    gap = [words(" ")] * above.latex.startswith(r"\text")
    return fraction(row(d, *gap, above), row(d, below))


def integral(upper: Markup, body: Markup, variable: Markup) -> Markup:
    """From 0 to `upper`."""
    limits = Markup(
        f"∫₀^{bound(upper, ATOM).text} ",
        rf"\int_0^{{{upper.latex}}}",
        f"<msubsup><mo>∫</mo><mn>0</mn>{upper.mathml}</msubsup>",
    )
    gap = Markup(" ", r"\,", '<mspace width="0.17em"/>')
    return row(limits, bound(body, PRODUCT), gap, _D, variable, binding=SUM)


def summation(index: Markup, term: Markup) -> Markup:
    total = Markup(
        f"Σ_{index.text} ", rf"\sum_{{{index.latex}}}", f"<munder><mo>∑</mo>{index.mathml}</munder>"
    )
    return row(total, bound(term, PRODUCT), binding=SUM)


def product(factors: Sequence[Markup]) -> Markup:
    """Symbols stand side by side; words and digits need a dot between them."""
    if len(factors) == 1:
        return factors[0]
    pieces = [bound(each, PRODUCT) for each in factors]
    spelled = any(each.latex.startswith(r"\text") for each in pieces) or any(
        each.text[0].isdigit() for each in pieces[1:]
    )
    return joined(pieces, sign("·") if spelled else Markup("·", r"\,", '<mspace width="0.12em"/>'), PRODUCT)


def fraction(above: Markup, below: Markup) -> Markup:
    return Markup(
        f"{bound(above, PRODUCT).text}/{bound(below, POWER).text}",
        rf"\frac{{{above.latex}}}{{{below.latex}}}",
        f"<mfrac>{above.mathml}{below.mathml}</mfrac>",
        PRODUCT,
    )


def root(inner: Markup) -> Markup:
    return Markup(f"√({inner.text})", rf"\sqrt{{{inner.latex}}}", f"<msqrt>{inner.mathml}</msqrt>", POWER)


def applied(function: Markup, argument: Markup) -> Markup:
    return row(function, fenced(argument))


def call(name: str, *arguments: Markup) -> Markup:
    function = Markup(name, rf"\operatorname{{{name}}}", f"<mi>{name}</mi>")
    return applied(function, joined(arguments, COMMA))


def _table(rows: Sequence[Sequence[Markup]], environment: str) -> tuple[str, str]:
    # Braces keep a [ or a * from being read as an option of the line break. Before a minus they would make it binary.
    written = (" & ".join(cell.latex for cell in cells).lstrip() for cells in rows)
    latex = r" \\ ".join("{}" * line.startswith(("[", "*")) + line for line in written)
    lines = ("".join(f"<mtd>{cell.mathml}</mtd>" for cell in cells) for cells in rows)
    mathml = "".join(f"<mtr>{line}</mtr>" for line in lines)
    return rf"\begin{{{environment}}} {latex} \end{{{environment}}}", f"<mtable>{mathml}</mtable>"


def matrix(rows: Sequence[Sequence[Markup]]) -> Markup:
    latex, mathml = _table(rows, "bmatrix")
    text = "; ".join(", ".join(cell.text for cell in cells) for cells in rows)
    return Markup(f"[{text}]", latex, f"<mrow><mo>[</mo>{mathml}<mo>]</mo></mrow>")


def cases(condition: Markup, then: Markup, otherwise: Markup) -> Markup:
    latex, mathml = _table([[then, row(words("if "), condition)], [otherwise, words("otherwise")]], "cases")
    text = f"{bound(then, SUM).text} if {condition.text}, else {otherwise.text}"
    return Markup(text, latex, f"<mrow><mo>{{</mo>{mathml}</mrow>", RELATION)


def relation(left: Markup, right: Markup, between: str = "=") -> Markup:
    return row(left, sign(between, " "), right, binding=RELATION)
