"""Typesets a parameter as the user wrote it: a number, a short list, a formula or a polynomial's coefficients."""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.errors import EstiblocksError
from estiblocks.graphs.model.names import is_short_symbol
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.markup import (
    ATOM,
    COMMA,
    POWER,
    PRODUCT,
    SUM,
    Markup,
    bound,
    fenced,
    row,
    sign,
)

# What fits in a block: significant digits, a formula's characters, a vector's entries and a polynomial's terms.
_DIGITS, _LONGEST_FORMULA, _MOST_ENTRIES, _MOST_TERMS = 4, 70, 4, 6
_RELATIONS = {ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥", ast.Eq: "="}


# The symbols of those named parameters that are not written as their names.
Renamed = Mapping[str, Markup] | None


def _parsed(text: str, renamed: Renamed) -> ast.expr:
    """A formula's tree, in which each renamed parameter carries its symbol."""
    tree = ast.parse(text, mode="eval").body
    for part in ast.walk(tree):
        if isinstance(part, ast.Name) and renamed and part.id in renamed:
            vars(part)["symbol"] = renamed[part.id]
    return tree


def parameter(given: Any, renamed: Renamed = None) -> Markup | None:
    """None if the parameter is absent, faulty or too large to show."""
    try:
        if (formula := as_formula(given)) is not None:
            return _written(_parsed(formula.text, renamed)) if len(formula.text) <= _LONGEST_FORMULA else None
        array = np.asarray(given, dtype=float)
    except (EstiblocksError, ValueError, TypeError, OverflowError):
        return None
    if given is None or array.ndim > 1 or array.size > _MOST_ENTRIES:
        return None
    numbers = [markup.number(each, _DIGITS) for each in array.ravel().tolist()]
    return _listed(numbers) if array.ndim else numbers[0]


def polynomial(coefficients: Any, variable: str, renamed: Renamed = None) -> Markup | None:
    """Coefficients run from the highest power down. None if there are too many, or one cannot be shown."""
    given = coefficients.tolist() if isinstance(coefficients, np.ndarray) else coefficients
    given = list(given) if isinstance(given, list | tuple) else _entries(given)
    factors = [
        each
        for each in (parameter(one, renamed) for one in given[:_MOST_TERMS])
        if each and not each.text.startswith("[")
    ]
    if len(factors) < len(given):
        return None
    pieces: list[Markup] = []
    for degree, factor, each in zip(range(len(given) - 1, -1, -1), factors, given, strict=True):
        if factor.text == "0":
            continue
        negative, size = _without_sign(each, renamed) if len(given) > 1 else (False, factor)
        unknown = markup.symbol(variable)
        powers = [markup.power(unknown, markup.number(degree)) if degree > 1 else unknown] * bool(degree)
        pieces += [sign("−" if negative else "+", " ")] * bool(negative or pieces)
        # In LaTeX a space must end a command such as \tau.
        pieces.append(row(*[size, Markup("", " ", "")] * (size.text != "1" or not degree), *powers))
    return row(*pieces, binding=SUM) if pieces else markup.number(0)


def _entries(given: Any) -> list[Any]:
    """The entries of one formula that is a list, such as "[tau, 1]". Anything else is a single entry."""
    with suppress(EstiblocksError):
        if (formula := as_formula(given)) and isinstance(tree := _parsed(formula.text, None), ast.List):
            return [ast.unparse(each) for each in tree.elts]
    return [given]


def _without_sign(coefficient: Any, renamed: Renamed) -> tuple[bool, Markup]:
    """Whether the coefficient is written with a minus in front, and the factor that follows the sign."""
    formula = as_formula(coefficient)
    if formula is None:
        return coefficient < 0, markup.number(abs(coefficient), _DIGITS)
    negative = formula.text.startswith("-") and _written(_parsed(formula.text, renamed)).binding > SUM
    return negative, bound(_written(_parsed(formula.text[negative:], renamed)), PRODUCT, fitted=True)


def _listed(entries: list[Markup]) -> Markup:
    return row(sign("["), markup.joined(entries, COMMA), sign("]"))


def _name(name: str) -> Markup:
    if not name.isascii():
        raise ValueError
    if name == "inf":
        return markup.number(np.inf)
    return markup.symbol(name) if is_short_symbol(name) else markup.words(name)


def _written(part: ast.expr, small: bool = False) -> Markup:
    """A formula's tree, term for term. Inside a fraction or an exponent, which is `small`, division is a slash."""

    def inner(each: ast.expr, binding: int = SUM) -> Markup:
        return bound(_written(each, small), binding, fitted=True)

    match part:
        case ast.Constant(value=int() | float() as constant):
            return markup.number(float(constant), _DIGITS)
        case ast.Name(id=name):
            return vars(part).get("symbol") or _name(name)
        case ast.List(elts=entries):
            return _listed([inner(each) for each in entries])
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
            return row(*[sign("−")] * isinstance(op, ast.USub), inner(operand, PRODUCT), binding=PRODUCT)
        case ast.BinOp(op=ast.Add(), left=a, right=b):
            return row(inner(a), sign("+", " "), inner(b), binding=SUM)
        case ast.BinOp(op=ast.Sub(), left=a, right=b):
            return row(inner(a), sign("−", " "), inner(b, PRODUCT), binding=SUM)
        case ast.BinOp(op=ast.Div(), left=a, right=b) if small:
            return row(inner(a, PRODUCT), sign("/"), inner(b, POWER), binding=PRODUCT)
        case ast.BinOp(op=ast.Div(), left=a, right=b):
            return markup.fraction(_written(a, small=True), _written(b, small=True))
        case ast.BinOp(op=ast.Pow(), left=a, right=b):
            return markup.power(
                fenced(inner(a)) if isinstance(a, ast.BinOp | ast.Call) else inner(a, POWER),
                _written(b, small=True),
            )
        case ast.BinOp(op=ast.Mod(), left=a, right=b):
            return row(inner(a, POWER), markup.words(" mod "), inner(b, POWER), binding=SUM)
        case ast.Compare(left=a, ops=[op], comparators=[b]) if type(op) in _RELATIONS and not small:
            return markup.relation(inner(a), inner(b), _RELATIONS[type(op)])
        case ast.BinOp(op=ast.Mult() | ast.MatMult(), left=a, right=b):
            left, right = inner(a, PRODUCT), inner(b, PRODUCT)
            right = fenced(right) if right.text.startswith("−") else right
            # Without a dot, a word would run into its neighbour, and a/b·c would read as a/(bc).
            unclear = re.search(r"\\text|\\operatorname", left.latex + right.latex) or (
                small and "/" in left.text
            )
            return row(left, sign("·"), right, binding=PRODUCT) if unclear else markup.product([left, right])
        case ast.Subscript(value=whole, slice=index):
            return row(inner(whole, ATOM), fenced(inner(index), "[]"))
        case ast.Call(func=ast.Name(id="exp"), args=[argument]):
            return markup.power(markup.symbol("e"), _written(argument, small=True))
        case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
            return markup.root(inner(argument))
        case ast.Call(func=ast.Name(id="abs"), args=[argument]):
            return fenced(inner(argument), "||")
        case ast.Call(func=ast.Name(id="norm"), args=[argument], keywords=[]):
            return fenced(fenced(inner(argument), "||"), "||")
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name.isalnum():
            return markup.call(name, *map(inner, arguments))
    raise ValueError
