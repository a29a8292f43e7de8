"""Lays an explanation's lines out as LaTeX: aligned at their equals signs, and broken to fit the page."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby

from estiblocks.graphs.equations.lines import Equation, Line
from estiblocks.graphs.notation.markup import latex_text

# The room in points for a line of ten-point type: in a plain article beside an equation's number, and in our document.
_PASTED, _OWN = 305.0, 470.0
_TOKEN = re.compile(
    r"\\text\{(?:\\.|\$[^$]*\$|[^{}\\$])*\}|\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|\s+|.", re.DOTALL
)
_OPENING, _CLOSING = ("{", r"\left", r"\begin"), ("}", r"\right", r"\end")
_WIDTHS = {
    **dict.fromkeys(("+", "-"), 12.3),
    **dict.fromkeys(("=", "<", ">", r"\leq", r"\leftarrow", r"\sum", r"\int"), 15.0),
    **dict.fromkeys(
        (r"\mathrm", r"\mathsf", r"\operatorname", r"\hat", r"\bar", r"\tilde", r"\dot", r"\ddot"), 0.0
    ),
    **dict.fromkeys((r"\cdot", r"\sqrt", r"\circ"), 8.5),
    **dict.fromkeys(("[", "]", "|", ".", r"\ ", r"\left", r"\right"), 3.0),
    **dict.fromkeys(("(", ")", ","), 4.2),
    **{r"\,": 1.7, r"\qquad": 20.0, r"\quad": 10.0},
}


def _tokens(latex: str) -> list[str]:
    return _TOKEN.findall(latex)


def _next_width(tokens: Iterator[str]) -> float:
    token = next(tokens, "")
    return _group_width(tokens) if token == "{" else 5.0


def _group_width(tokens: Iterator[str]) -> float:
    """The width up to the end of the present group or table. A table's is the sum of its widest cells."""
    columns, column, width, script = [0.0], 0, 0.0, 0.0
    for token in tokens:
        if token == "}" or token.startswith(r"\end"):
            break
        last, script = script, 0.0
        if token in ("&", "\\\\"):
            columns[column], width = max(columns[column], width), 0.0
            column = column + 1 if token == "&" else 0
            columns += [0.0] * (column == len(columns))
        elif token in "^_":
            script = 0.75 * _next_width(tokens)
            width += max(script - last, 0.0)
        elif token == r"\frac":
            width += max(_next_width(tokens), _next_width(tokens)) + 2.5
        elif token == "{" or token.startswith(r"\begin"):
            width += _group_width(tokens) + 14 * (token != "{")
        elif token.startswith(r"\text{"):
            width += 4.7 * len(re.sub(r"\$[^$]*\$|\\.", "m", token[6:-1]))
        elif not token.isspace():
            width += _WIDTHS.get(token, 8.2 if token.isupper() else 5.6)
    columns[column] = max(columns[column], width)
    return sum(columns) + 10 * (len(columns) - 1)


def _width(latex: str) -> float:
    return _group_width(iter(_tokens(latex)))


def _split(latex: str, before: Sequence[str], brackets: bool = True) -> list[str]:
    """Cut before each of these tokens that is outside all groups, and with `brackets` outside those too."""
    pieces, depth = [""], 0
    for token in _tokens(latex):
        if token in before and not depth and pieces[-1].strip():
            pieces.append("")
        opens = token in _OPENING or token.startswith(r"\begin{") or (brackets and token in ("(", "["))
        closes = token in _CLOSING or token.startswith(r"\end{") or (brackets and token in (")", "]"))
        depth += opens - closes
        pieces[-1] += token
    return pieces


def _fraction(latex: str) -> tuple[str, str, str] | None:
    """What leads a lone fraction, its numerator and its denominator."""
    lead, *groups = _split(latex.rstrip(), ("{",))
    is_lone = re.fullmatch(r"[-+= ]*\\frac", lead) and len(groups) == 2 and groups[1].endswith("}")
    return (lead.removesuffix(r"\frac"), groups[0][1:-1], groups[1][1:-1]) if is_lone else None


def _terms(latex: str, room: float) -> Iterator[str]:
    """Pieces between which a line may break: terms, and of a term that is too wide its factors, and theirs."""
    for term in _split(latex, ("+", "-", "=")):
        for factor in _split(term, (r"\,", r"\cdot")) if _width(term) > room else [term]:
            if _width(factor) <= room:
                yield factor
            elif parts := _fraction(factor):
                lead, above, below = parts
                first, *rest = _terms(above, room - 30)
                pieces = [rf"{lead}\frac{{1}}{{{below}}}\Big({first}", *rest]
                yield from (*pieces[:-1], pieces[-1] + r"\Big)")
            else:
                # Brackets that stretch cannot span two lines.
                rigid = (
                    factor if r"\begin" in factor else re.sub(r"\\(?:left|right)(?![a-z])", r"\\Big", factor)
                )
                yield from _index_joined(_split(rigid, ("+", "-", r"\,", r"\cdot", r"\ "), brackets=False))


def _index_joined(pieces: list[str]) -> Iterator[str]:
    """Undo the cuts inside an index such as [k − 1]."""
    held = ""
    for piece in pieces:
        held += piece
        if held.count("[") <= held.count("]"):
            yield held
            held = ""
    yield from [held] * bool(held)


def _compact(latex: str) -> str:
    """Without the spaces inside brackets, which nobody would type."""
    tokens = ["", *_tokens(latex), ""]
    return "".join(
        token
        for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False)
        if token != " " or not (before in ("(", "[", "{") or after in (")", "]", "}"))
    )


def _sides(equation: Equation) -> tuple[str, str]:
    left, *rest = _split(equation.main.latex, ("=", r"\leftarrow"))
    is_list = equation.main.text.startswith(" ")
    return (left.strip(), "".join(rest)) if rest and not is_list else ("", equation.main.latex)


def _rows(equation: Equation, room: float, numbered: bool) -> str:
    left, right = _sides(equation)
    rows = [""]
    for term in _terms(right, room - 35):
        if rows[-1].strip(" =") and _width(rows[-1] + term) > room:
            rows.append(r"\quad " + (r"{}\cdot " + term[2:] if term.startswith(r"\,") else "{}" + term))
        else:
            rows[-1] += term
    if equation.aside is not None:
        for k, aside in enumerate(_split(equation.aside.latex, (r"\ ",))):
            aside = aside.removeprefix(r"\ ")
            rows[-1] += "," * (not k)
            if _width(rf"{rows[-1]} \quad {aside}") > room:
                rows.append("")
            rows[-1] += rf" \quad {aside}"
    return f"{left} & " + (r" \notag" * numbered + " \\\\\n  & ").join(each.strip() for each in rows)


def _body(lines: Iterable[Line], room: float, numbered: bool) -> Iterator[str]:
    def kind(line: Line) -> int:
        """A wide left side gets an alignment of its own, so that it takes no room from the other lines."""
        return -1 if isinstance(line, str) else int(_width(_sides(line)[0]) > 50)

    for is_wide, run in groupby(lines, kind):
        told = list(run)
        if is_wide < 0:
            yield from (f"\n{latex_text(line)}\n" for line in told if isinstance(line, str))
            continue
        equations = [each for each in told if isinstance(each, Equation)]
        left = max(_width(_sides(each)[0]) for each in equations)
        name = "align" if numbered else "align*"
        rows = " \\\\\n".join(_compact(_rows(each, room - left, numbered)) for each in equations)
        yield f"\\begin{{{name}}}\n{rows}\n\\end{{{name}}}"


def fragment(sections: Iterable[Sequence[Line]]) -> str:
    """Numbered equations that fit the text of a plain article."""
    body = [each for lines in sections for each in _body(lines, _PASTED, numbered=True)]
    return "\n".join(
        [r"% Needs \usepackage{amsmath}", r"\begingroup\allowdisplaybreaks", *body, r"\endgroup"]
    )


def document(title: str, sections: Mapping[str, Sequence[Line]]) -> str:
    out = [
        r"\documentclass{article}",
        r"\usepackage{amsmath}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\setlength{\parindent}{0pt}\allowdisplaybreaks",
        r"\begin{document}",
        rf"\section*{{{latex_text(title)}}}",
    ]
    for heading, lines in sections.items():
        out += ["", rf"\subsection*{{{latex_text(heading)}}}", *_body(lines, _OWN, numbered=False)]
    return "\n".join([*out, r"\end{document}"])
