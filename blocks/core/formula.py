"""Arithmetic on a diagram's named parameters, kept as text so that it can be saved.

The text is parsed and walked, never executed: only numbers, names, lists, arithmetic and the
functions that it lists have a meaning.
"""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from estiblocks.blocks.errors import ParameterError, suggest
from estiblocks.blocks.symbolic.evaluate import evaluate
from estiblocks.blocks.symbolic.expression import NUMPY_FUNCTIONS, Expr, check_size
from estiblocks.blocks.symbolic.moving import JOINING, check_growth, indexed, items_of
from estiblocks.blocks.symbolic.operations import OperandError, lift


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
# NumPy's other functions. Unlike those above, their names remain free for parameters.
_NUMPY_NAMES: dict[Any, str] = {
    function: function.__name__
    for function in NUMPY_FUNCTIONS
    if callable(function) and function not in (np.shape, np.ndim, np.size)
}
_NUMPY_BY_NAME = {name: function for function, name in _NUMPY_NAMES.items()}
# These take lists of arrays that need not have one shape.
_TAKING_LISTS = (*JOINING, np.linalg.multi_dot, np.select)
_OPERATORS: dict[type, tuple[str, Callable[..., Any]]] = {
    ast.Add: ("+", np.add),
    ast.Sub: ("-", np.subtract),
    ast.Mult: ("*", np.multiply),
    ast.Div: ("/", np.divide),
    ast.FloorDiv: ("//", np.floor_divide),
    ast.Mod: ("%", np.remainder),
    ast.Pow: ("**", np.power),
    ast.MatMult: ("@", np.dot),
    ast.BitAnd: ("&", np.logical_and),
    ast.BitOr: ("|", np.logical_or),
    ast.BitXor: ("^", np.logical_xor),
    ast.Lt: ("<", np.less),
    ast.LtE: ("<=", np.less_equal),
    ast.Gt: (">", np.greater),
    ast.GtE: (">=", np.greater_equal),
    ast.Eq: ("==", np.equal),
    ast.NotEq: ("!=", np.not_equal),
}
_PREFIXES: dict[type, Callable[..., Any]] = {
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: np.logical_not,
}
OPERATOR_SIGNS = {function: sign for sign, function in _OPERATORS.values()} | {
    np.matmul: "@",
    np.bitwise_and: "&",
    np.bitwise_or: "|",
    np.bitwise_xor: "^",
}
_MAX_LENGTH = 20_000
_NOT_LITERAL = object()


def formula_name(function: Any) -> str | None:
    """What formulas call one of NumPy's functions, if they have it."""
    return _NUMPY_NAMES.get(function)


def _literal(part: ast.expr) -> Any:
    """The value of an option or an index that is written out, such as -1, None, "r" or (2, 3)."""
    if isinstance(part, ast.Name | ast.UnaryOp) and ast.unparse(part) in ("inf", "-inf"):
        return float(ast.unparse(part))
    allowed = (ast.Constant, ast.Tuple, ast.List, ast.UnaryOp, ast.USub, ast.Load)
    if all(isinstance(each, allowed) for each in ast.walk(part)):
        with suppress(ValueError):
            return ast.literal_eval(part)
    return _NOT_LITERAL


def _is_operand(value: Any) -> bool:
    return isinstance(value, Formula | int | float | list | tuple | np.ndarray | np.number)


def _combining(symbol: str, reflected: bool = False) -> Callable[[Formula, Any], Any]:
    def combine(self: Formula, other: Any) -> Any:
        if not _is_operand(other):
            return NotImplemented
        left, right = (other, self) if reflected else (self, other)
        return Formula(f"({_text(left)}) {symbol} ({_text(right)})")

    return combine


def _check(part: ast.expr) -> None:
    options: list[ast.expr] = []
    match part:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            inner: list[ast.expr] = []
        case ast.Name():
            inner = []
        case ast.List(elts=inner):
            pass
        case ast.Subscript(value=whole, slice=index):
            inner = [whole]
            for pick in index.elts if isinstance(index, ast.Tuple) else [index]:
                bounds = [pick.lower, pick.upper, pick.step] if isinstance(pick, ast.Slice) else []
                if any(_literal(each) is _NOT_LITERAL for each in filter(None, bounds)):
                    raise ValueError
                options += [] if bounds else [pick]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _PREFIXES:
            inner = [operand]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            inner = [left, right]
        case ast.Compare(left=left, ops=[relation], comparators=[right]) if type(relation) in _OPERATORS:
            inner = [left, right]
        case ast.Call(func=ast.Name(id=name), args=[_, *_]) if name in FUNCTIONS or name in _NUMPY_BY_NAME:
            if not all(each.arg for each in part.keywords):
                raise ValueError
            inner, options = [], [*part.args, *(each.value for each in part.keywords)]
        case ast.Call(func=ast.Name(id="eye" | "identity" | "zeros" | "ones" | "full" as name)):
            raise ParameterError(
                f"A formula has no {name}(). Write the array out, such as [0, 0] or diag([1, 1])."
            )
        case _:
            raise ValueError
    for each in inner:
        _check(each)
    for each in options:
        _check_argument(each)


def _check_argument(part: ast.expr) -> None:
    if _literal(part) is _NOT_LITERAL:
        for each in part.elts if isinstance(part, ast.Tuple) else [part]:
            _check(each)


def _value(part: Any, values: dict[str, Any]) -> Any:
    """Numbers stay NumPy's arrays of floats, until they meet a node or a function that only nodes have."""
    match part:
        case ast.Name(id=name):
            value = CONSTANTS[name] if name in CONSTANTS else values[name]
            return value if isinstance(value, Expr) else np.asarray(value, dtype=float)
        case ast.List(elts=entries) | ast.Tuple(elts=entries):
            items = [_value(each, values) for each in entries]
            check_size((len(items), *np.shape(items[0] if items else 0)))
            return np.stack(items)
        case ast.Subscript(value=whole, slice=index):
            whole, index = _value(whole, values), _index(index, values)
            is_literal = not any(isinstance(each, Expr) for each in items_of(index))
            return whole[index] if is_literal else indexed(whole, index)
        case ast.UnaryOp(op=op, operand=operand):
            return _as_floats(_PREFIXES[type(op)](_value(operand, values)))
        case ast.BinOp(left=left, op=op, right=right) | ast.Compare(left=left, ops=[op], comparators=[right]):
            a, b = _value(left, values), _value(right, values)
            if np.ndim(a) and np.ndim(b) and not isinstance(a, Expr) and not isinstance(b, Expr):
                is_product = isinstance(op, ast.MatMult)
                check_size(
                    a.shape[:-1] + b.shape[1:] if is_product else np.broadcast_shapes(a.shape, b.shape)
                )
            known = [each for each in (a, b) if not isinstance(each, Expr)]
            if isinstance(op, ast.BitXor) and not all(np.isin(each, (0, 1)).all() for each in known):
                raise ParameterError("^ is an exclusive or, of 0 and 1. For a power, write **.")
            return _as_floats(_OPERATORS[type(op)][1](a, b))
        case ast.Call():
            return _call(part, values)
    return np.float64(part.value)


def _as_floats(result: Any) -> Any:
    return result if isinstance(result, Expr) else result.astype(float, copy=False)


def _index(part: Any, values: dict[str, Any]) -> Any:
    if isinstance(part, ast.Tuple):
        return tuple(_index(each, values) for each in part.elts)
    if isinstance(part, ast.Slice):
        return slice(*(each and _literal(each) for each in (part.lower, part.upper, part.step)))
    return lift(_value(part, values)) if (index := _literal(part)) is _NOT_LITERAL else index


def _call(part: Any, values: dict[str, Any]) -> Any:
    name = part.func.id
    if name in FUNCTIONS and len(part.args) == 1 and not part.keywords:
        value = _value(part.args[0], values)
        check_growth(FUNCTIONS[name], (value,), {})
        return FUNCTIONS[name](value)
    if (function := _NUMPY_BY_NAME.get(name)) is None:
        raise TypeError(f"{name} takes one argument")

    def argument(each: Any, is_option: bool) -> Any:
        literal = _literal(each)
        if isinstance(literal, str | None) or (is_option and literal is not _NOT_LITERAL):
            return literal
        if function in _TAKING_LISTS and isinstance(each, ast.List | ast.Tuple):
            return [argument(item, False) for item in each.elts]
        return lift(_value(each, values))

    args = [argument(each, k > 0 and not isinstance(function, np.ufunc)) for k, each in enumerate(part.args)]
    return NUMPY_FUNCTIONS[function](
        *args, **{each.arg: argument(each.value, True) for each in part.keywords}
    )


@lru_cache(maxsize=4096)
def _parsed(text: str) -> tuple[ast.expr, str, tuple[str, ...]]:
    """The tree, the text in standard form, and the names that it uses in order of appearance."""
    try:
        if len(text) > _MAX_LENGTH:
            raise ValueError
        tree = ast.parse(text.strip(), mode="eval").body
        _check(tree)
        standard = ast.unparse(tree)
    except ParameterError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ParameterError(
            f"{text[:80]!r} is not a number or a formula. A formula may hold numbers, parameter names, "
            "lists such as [[1, 2], [3, 4]], indices, operators, and NumPy's functions without np., "
            "such as sqrt(a) or where(a > 0, a, 0)."
        ) from None
    for part in ast.walk(tree):
        is_xor = isinstance(part, ast.BinOp) and isinstance(part.op, ast.BitXor)
        if is_xor and any(
            isinstance(getattr(side, "operand", side), ast.Constant) for side in ast.iter_child_nodes(part)
        ):
            raise ParameterError(f"In {text[:80]!r}, ^ would be an exclusive or. For a power, write **.")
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
        Numbers, names, lists, indices and slices, `+ - * / // % ** @`, comparisons, `& | ^ ~`, the constants pi, inf
        and nan, exprel, logsumexp, and the NumPy functions of docs/own-code.md without their prefix. Truth is 0 or 1.

    Attributes
    ----------
    names : tuple of str
        The named parameters that it uses, in order of appearance.

    Examples
    --------
    >>> 2 * eb.Formula("alpha + 1")
    Formula('2 * (alpha + 1)')
    """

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
        is_traced = any(isinstance(values[name], Expr) for name in self.names)
        try:
            with np.errstate(all="ignore"):
                result = _value(self._tree, values)
            if isinstance(result, tuple):
                raise ParameterError(f"{self.text!r} has several results. Pick one, as in qr(a)[0].")
            return evaluate([result], {})[0] if isinstance(result, Expr) and not is_traced else result
        except (LookupError, TypeError, ValueError, ArithmeticError, MemoryError, OperandError) as error:
            if isinstance(error, ParameterError) or (is_traced and isinstance(error, OperandError)):
                raise
            # A signal's shape may not be final yet, and shape inference tries again after an OperandError.
            kind, remedy = (OperandError, "") if is_traced else (ParameterError, ". Check its sizes.")
            raise kind(f"{self.text!r} cannot be computed ({error}){remedy}") from None

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        if method != "__call__" or options or not formula_name(ufunc) or not all(map(_is_operand, args)):
            return NotImplemented
        if ufunc in OPERATOR_SIGNS:
            return Formula(f" {OPERATOR_SIGNS[ufunc]} ".join(f"({_text(each)})" for each in args))
        return Formula(f"{formula_name(ufunc)}({', '.join(map(_text, args))})")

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
    """A function of `variables`, from a number, or from a formula that may also use `named`."""
    formula = as_formula(given) or Formula(_text(given))
    for used in formula.names:
        if used not in variables and used not in (named or {}):
            raise ParameterError(f"{name} uses {used!r}. {suggest(used, [*variables, *(named or {})])}")
    return lambda *values: formula.evaluate({**(named or {}), **dict(zip(variables, values, strict=True))})
