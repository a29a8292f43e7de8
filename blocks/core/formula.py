"""Arithmetic on a diagram's named parameters, kept as text so that it can be saved.

The text is parsed and walked, never executed: only numbers, names, lists, arithmetic and the
functions below have a meaning.
"""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from estiblocks.blocks.errors import ParameterError, suggest
from estiblocks.blocks.symbolic.expression import Expr


def exprel(x: Any) -> Any:
    """(eˣ − 1)/x, which is 1 at 0."""
    return np.where(x == 0, 1.0, np.expm1(x) / np.where(x == 0, 1.0, x))


FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "abs": np.abs,
    "cos": np.cos,
    "diag": np.diag,
    "exp": np.exp,
    "expm1": np.expm1,
    "exprel": exprel,
    "inv": lambda a: np.linalg.inv(a) if np.ndim(a) else 1 / a,
    "log": np.log,
    "logsumexp": lambda terms: reduce(np.logaddexp, terms),
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
    "tanh": np.tanh,
    "transpose": np.transpose,
}
CONSTANTS = {"pi": math.pi, "inf": math.inf, "nan": math.nan}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.MatMult: np.dot,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_MAX_LENGTH = 20_000


def _combining(symbol: str, reflected: bool = False) -> Callable[[Formula, Any], Any]:
    def combine(self: Formula, other: Any) -> Any:
        if not isinstance(other, Formula | int | float | list | tuple | np.ndarray | np.number):
            return NotImplemented
        left, right = (other, self) if reflected else (self, other)
        return Formula(f"({_text(left)}) {symbol} ({_text(right)})")

    return combine


def _check(part: ast.expr) -> None:
    match part:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            inner: list[ast.expr] = []
        case ast.Name():
            inner = []
        case ast.List(elts=inner):
            pass
        case ast.Subscript(value=whole, slice=ast.Constant(value=int())):
            inner = [whole]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            inner = [operand]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            inner = [left, right]
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
            inner = [argument]
        case _:
            raise ValueError
    for each in inner:
        _check(each)


@lru_cache(maxsize=4096)
def _parsed(text: str) -> tuple[ast.expr, str, tuple[str, ...]]:
    """The tree, the text in standard form, and the names that it uses in order of appearance."""
    try:
        if len(text) > _MAX_LENGTH:
            raise ValueError
        tree = ast.parse(text.strip(), mode="eval").body
        _check(tree)
        standard = ast.unparse(tree)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ParameterError(
            f"{text[:80]!r} is not a number or a formula. A formula may hold numbers, parameter names, "
            f"lists, x[0], + - * / ** @ and the functions {', '.join(FUNCTIONS)}."
        ) from None
    called = {part.func for part in ast.walk(tree) if isinstance(part, ast.Call)}
    used = [part for part in ast.walk(tree) if isinstance(part, ast.Name) and part not in called]
    in_order = dict.fromkeys(
        part.id for part in sorted(used, key=lambda part: (part.lineno, part.col_offset))
    )
    return tree, standard, tuple(name for name in in_order if name not in CONSTANTS)


class Formula:
    """A parameter's value, written in terms of a diagram's named parameters.

    Plain text does as well wherever a block takes a number. Formulas can be combined by arithmetic, and
    `Diagram.parameter` returns one. The text is parsed, never executed.

    Parameters
    ----------
    text : str
        Numbers, names, lists, `x[0]`, `+ - * / ** @`, the constants pi, inf and nan, and the functions abs, cos,
        diag, exp, expm1, exprel, inv, log, logsumexp, sin, sqrt, tan, tanh and transpose.

    Attributes
    ----------
    names : tuple of str
        The named parameters that it uses, in order of appearance.

    Examples
    --------
    >>> 2 * eb.Formula("alpha + 1")
    Formula('2 * (alpha + 1)')
    """

    __array_ufunc__ = None

    def __init__(self, text: str) -> None:
        self._tree, self.text, self.names = _parsed(text)

    def evaluate(self, values: dict[str, Any]) -> Any:
        """Compute the formula.

        Parameters
        ----------
        values : dict
            A number or an array for each of `names`.

        Returns
        -------
        float or array
            The formula's value.
        """
        for name in self.names:
            if name not in values:
                raise ParameterError(f"there is no parameter {name!r}. {suggest(name, values)}")
        try:
            with np.errstate(all="ignore"):
                return self._value(self._tree, values)
        except (IndexError, TypeError, ValueError, OverflowError) as error:
            raise ParameterError(f"{self.text!r} cannot be computed ({error}). Check its sizes.") from None

    def _value(self, part: Any, values: dict[str, Any]) -> Any:
        if isinstance(part, ast.Name):
            value = CONSTANTS[part.id] if part.id in CONSTANTS else values[part.id]
            return value if isinstance(value, Expr) else np.asarray(value, dtype=float)
        if isinstance(part, ast.List):
            return np.stack([self._value(each, values) for each in part.elts])
        if isinstance(part, ast.Subscript):
            return self._value(part.value, values)[ast.literal_eval(part.slice)]
        if isinstance(part, ast.UnaryOp):
            return _OPERATORS[type(part.op)](self._value(part.operand, values))
        if isinstance(part, ast.BinOp):
            return _OPERATORS[type(part.op)](self._value(part.left, values), self._value(part.right, values))
        if isinstance(part, ast.Call):
            return FUNCTIONS[vars(part.func)["id"]](self._value(part.args[0], values))
        return np.float64(part.value)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __neg__(self) -> Formula:
        return Formula(f"-({self.text})")

    __add__, __radd__ = _combining("+"), _combining("+", reflected=True)
    __sub__, __rsub__ = _combining("-"), _combining("-", reflected=True)
    __mul__, __rmul__ = _combining("*"), _combining("*", reflected=True)
    __truediv__, __rtruediv__ = _combining("/"), _combining("/", reflected=True)
    __pow__, __rpow__ = _combining("**"), _combining("**", reflected=True)
    __matmul__, __rmatmul__ = _combining("@"), _combining("@", reflected=True)


def _text(value: Any) -> str:
    if isinstance(value, Formula):
        return value.text
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, np.ndarray | np.number):
        return _text(value.tolist())
    return repr(value)


def as_formula(value: Any) -> Formula | None:
    """`value` as a formula if it is text, a formula, or a list that holds either; otherwise None."""
    if isinstance(value, str):
        return Formula(value)
    if isinstance(value, list | tuple):
        parts = [as_formula(each) for each in value]
        if any(parts):
            return Formula(_text([part or each for part, each in zip(parts, value, strict=True)]))
    return value if isinstance(value, Formula) else None


def as_function(
    name: str, given: Any, variables: tuple[str, ...], named: dict[str, Any] | None = None
) -> Callable[..., Any]:
    """A function of `variables`, from a Python function, a number, or a formula that may also use `named`."""
    if callable(given):
        return given  # type: ignore[no-any-return]
    formula = as_formula(given) or Formula(_text(given))
    for used in formula.names:
        if used not in variables and used not in (named or {}):
            raise ParameterError(f"{name} uses {used!r}. {suggest(used, [*variables, *(named or {})])}")
    return lambda *values: formula.evaluate({**(named or {}), **dict(zip(variables, values, strict=True))})
