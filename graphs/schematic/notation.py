"""Names, numbers and formulas as mathtext. What cannot be written so stays plain text."""

import ast
import re
import textwrap
from typing import Any

import numpy as np

from estiblocks.blocks.errors import EstiblocksError
from estiblocks.blocks.formula import as_formula
from estiblocks.graphs.names import GREEK, Math
from estiblocks.graphs.schematic.typesetting import printable

_SYMBOL = re.compile(rf"({'|'.join(GREEK)}|[A-Za-z])(?:_?([0-9]+)|_([A-Za-z0-9]{{1,3}}))?_?")
_LONGEST_FORMULA = 70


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
    if not (found := _SYMBOL.fullmatch(name)):
        return one_line(name)
    stem, index = found[1], found[2] or found[3]
    letter = stem if len(stem) == 1 else rf"\var{stem}" if stem in ("phi", "epsilon") else rf"\{stem}"
    return Math(f"{letter}_{{{index}}}" if index else letter)


def number(value: float) -> str:
    if not np.isfinite(value):
        return r"\mathrm{NaN}" if np.isnan(value) else r"\infty" if value > 0 else r"{-}\infty"
    digits, _, power = f"{abs(value):.4g}".partition("e")
    if power:
        digits = ("" if digits == "1" else rf"{digits}{{\cdot}}") + f"10^{{{int(power)}}}"
    return ("{-}" if value < 0 else "") + digits


def value(given: Any, otherwise: str) -> str:
    """A parameter in mathtext, or `otherwise` if it is absent, faulty or too large to show."""
    try:
        if (formula := as_formula(given)) is not None:
            short = len(formula.text) <= _LONGEST_FORMULA
            return _written(ast.parse(formula.text, mode="eval").body) if short else otherwise
        array = np.asarray(given, dtype=float)
    except (EstiblocksError, ValueError, TypeError, OverflowError):
        return otherwise
    if given is None or array.ndim > 1 or array.size > 4:
        return otherwise
    return "[" + r",\ ".join(map(number, array)) + "]" if array.ndim else number(float(array))


def polynomial(coefficients: Any, variable: str, otherwise: str) -> str:
    """Coefficients run from the highest power down."""
    given = coefficients.tolist() if isinstance(coefficients, np.ndarray) else coefficients
    given = list(given) if isinstance(given, list | tuple) else [given]
    if len(given) > 6 or any(value(each, "")[:1] in ("", "[") for each in given):
        return otherwise
    text = ""
    for power, each in zip(range(len(given) - 1, -1, -1), given, strict=True):
        factor = value(each, "")
        if factor == "0":
            continue
        if (formula := as_formula(each)) is not None and len(given) > 1:
            factor = _written(ast.parse(formula.text, mode="eval").body, 1)
        sign, factor = ("-", factor[3:]) if factor.startswith("{-}") else ("+", factor)
        unknown = "" if not power else variable if power == 1 else f"{variable}^{{{power}}}"
        text += sign if text else "{-}" * (sign == "-")
        text += f"{'' if factor == '1' and power else factor} {unknown}"
    return text or "0"


def _written(part: Any, binding: int = 0, small: bool = False) -> str:
    """`binding` is 1 in a product and 2 under a power. Fractions are slashed where they would be `small`."""

    def inner(each: Any, strength: int = 0) -> str:
        return _written(each, strength, small)

    own = 2
    match part:
        case ast.Constant(value=int() | float() as constant):
            text = number(float(constant))
            own = 1 if "^" in text else 2
        case ast.Name(id=name):
            if not name.isascii():
                raise ValueError
            text = symbol(name)
            if not isinstance(text, Math):
                text = r"\infty" if name == "inf" else r"\mathrm{" + name.replace("_", r"\_") + "}"
        case ast.List(elts=entries):
            text = "[" + r",\ ".join(map(inner, entries)) + "]"
        case ast.UnaryOp(op=op, operand=operand):
            own, text = 1, "{-}" * isinstance(op, ast.USub) + inner(operand, 1)
        case ast.BinOp(op=ast.Add() | ast.Sub() as op, left=a, right=b):
            minus = isinstance(op, ast.Sub)
            own, text = 0, f"{inner(a)} {'-' if minus else '+'} {inner(b, minus)}"
        case ast.BinOp(op=ast.Div(), left=a, right=b) if small:
            own, text = 1, f"{inner(a, 1)}/{inner(b, 2)}"
        case ast.BinOp(op=ast.Div(), left=a, right=b):
            own, text = 1, rf"\dfrac{{{_written(a, 0, True)}}}{{{_written(b, 0, True)}}}"
        case ast.BinOp(op=ast.Pow(), left=a, right=b):
            base = f"({inner(a)})" if isinstance(a, ast.BinOp | ast.Call) else inner(a, 2)
            text = f"{base}^{{{_written(b, 0, True)}}}"
        case ast.BinOp(left=a, right=b):
            left, right = inner(a, 1), inner(b, 1)
            right = f"({right})" if right.startswith("{-}") else right
            spelled = right[0].isdigit() or r"\mathrm" in left + right or (small and "/" in left)
            own, text = 1, left + (r"\cdot " if spelled else r"\,") + right
        case ast.Subscript(value=whole, slice=index):
            text = f"{inner(whole, 2)}[{inner(index)}]"
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            text = {
                "exp": f"e^{{{_written(argument, 0, True)}}}",
                "sqrt": rf"\sqrt{{{inner(argument)}}}",
                "abs": f"|{inner(argument)}|",
            }.get(name, rf"\mathrm{{{name}}}({inner(argument)})")
        case _:
            raise ValueError
    return rf"\left({text}\right)" if own < binding else text
