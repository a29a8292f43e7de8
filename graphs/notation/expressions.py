"""An expression graph as a textbook prints it: signs gathered, like factors joined and matrices whole."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estiblocks.blocks.core.keys import NamedKey
from estiblocks.blocks.symbolic.expression import ONE, Array, Expr, constant, leaves, rebuilt, walk
from estiblocks.blocks.symbolic.operations import ELEMENTWISE, broadcast, elementwise, gather
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.markup import (
    PRODUCT,
    SUM,
    TRANSPOSED,
    Markup,
    bound,
    number,
    power,
    row,
    sign,
)

_MOST_ENTRIES = 36
_RELATIONS = {"less": "<", "less_equal": "≤", "equal": "="}
_FUNCTIONS = {
    "minimum": "min",
    "maximum": "max",
    "log": "ln",
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
}


def _is_all(value: Expr, wanted: float) -> bool:
    return value.op == "constant" and bool((value.data == wanted).all())


def _is_identity(value: Expr) -> bool:
    return value.op == "constant" and value.ndim == 2 and np.array_equal(value.data, np.eye(len(value)))


def tidied(root: Expr, replaced: dict[Expr, Expr]) -> Expr:
    """`root` with nodes replaced, and without the guards against missing samples and 0/0."""
    done = dict(replaced)
    for each in walk([root], skip=done):
        pair: Any = each.args[0].args if each.op == "add" and each.args[0].op == "maximum" else None
        if pair and each is np.logaddexp(*pair):
            done[each] = elementwise("log", sum(elementwise("exp", done[arg]) for arg in pair))
        else:
            done[each] = simplified(rebuilt(each, done))
    return done[root]


def simplified(value: Expr) -> Expr:
    """One node without its zeros, ones and guards."""
    op, args, zeros = value.op, value.args, constant(np.zeros(value.shape))
    if op == "isnan" or (op in ("multiply", "matmul") and any(_is_all(each, 0) for each in args)):
        return zeros
    if op == "gather":
        return gather(args[0], value.data)
    if op == "solve" and _is_identity(args[0]):
        return args[1]
    if op == "join" and all(each.op == "constant" for each in args):
        return constant(np.concatenate([each.data.ravel() for each in args]))
    if op not in ELEMENTWISE:
        return value
    first, last = args[0], args[-1]
    if op == "divide" and _is_all(first, 0):
        return zeros
    if op == "where" and first.op == "equal" and args[1] is ONE and last.op == "divide":
        # The guarded (eˣ − 1)/x of exprel.
        above, below = last.args
        if below is elementwise("where", first, ONE, first.args[0]) and _is_all(first.args[1], 0):
            return elementwise("divide", above, first.args[0])
    if op == "where" and (_is_all(first, 0) or _is_all(first, 1) or args[1] is last):
        return broadcast(last if _is_all(first, 0) else args[1], value.shape)
    if (
        op == "where"
        and first.op == "less"
        and first.args[0] is last
        and _is_all(first.args[1], 0)
        and args[1] is -last
    ):
        return elementwise("fabs", last)
    neutral = {"add": 0, "subtract": 0, "multiply": 1}.get(op)
    if neutral is not None and _is_all(last, neutral):
        return broadcast(first, value.shape)
    if neutral is not None and _is_all(first, neutral):
        return broadcast(elementwise("negative", last) if op == "subtract" else last, value.shape)
    if op == "add" and first is last and first.op != "constant":
        return elementwise("multiply", 2, first)
    if op == "expm1":
        return elementwise("subtract", elementwise("exp", first), 1)
    if op == "log1p":
        return elementwise("log", elementwise("add", 1, first))
    # 1/3 reads better than its value.
    return value if op == "divide" and last is not ONE else elementwise(op, *args)


def _sign_of(value: Expr) -> Expr | None:
    """The a of (0 < a) − (a < 0)."""
    if value.op != "subtract" or any(each.op != "less" for each in value.args):
        return None
    (zero, a), (b, nought) = (each.args for each in value.args)
    return a if a is b and _is_all(zero, 0) and _is_all(nought, 0) else None


def _outer_factors(value: Expr) -> tuple[Expr, Expr] | None:
    """The vectors a and b of a·bᵀ, which NumPy computes as a column times a row."""
    if value.op != "multiply" or value.ndim != 2:
        return None
    if any(each.op != "gather" or each.args[0].ndim != 1 for each in value.args):
        return None
    rows, columns = np.indices(value.shape)
    for a, b in (value.args, value.args[::-1]):
        are_whole = (a.args[0].size, b.args[0].size) == value.shape
        if are_whole and np.array_equal(a.data, rows) and np.array_equal(b.data, columns):
            return a.args[0], b.args[0]
    return None


def length(root: Expr) -> float:
    """How many symbols `root` prints as. It is infinite if some operation has no printed form."""
    lengths: dict[Expr, float] = {}
    for each in walk([root]):
        inner = sum(lengths[arg] for arg in each.args)
        if pair := _outer_factors(each):
            inner = sum(lengths[vector] for vector in pair)
        elif each.op == "gather" and not _arrangement(each):
            inner *= each.size if each.size <= 6 and each.args[0].ndim < 2 else np.inf
        elif each.op not in (*ELEMENTWISE, "leaf", "constant", "gather", "join", "matmul", "solve"):
            inner = np.inf
        # Making a matrix symmetric hides the equation behind two copies of it.
        if (
            each.op == "add"
            and each.ndim == 2
            and each.args[0].args
            and each.args[0] in set(each.args[1].args)
        ):
            inner = np.inf
        lengths[each] = min(1 + inner, 1e9) if inner < np.inf else np.inf
    return lengths[root]


def _arrangement(value: Expr) -> str:
    """The name of what a gather node does, such as "transposed", or "" if it has no readable form."""
    source, positions = value.args[0], value.data
    ordered = np.arange(source.size)
    if source.op == "join":
        zero, *others = source.args
        diagonal = len(others) == 1 and zero.size == 1 and _is_all(zero, 0) and others[0].ndim == 1
        if diagonal and np.array_equal(positions, np.diag(ordered[1:])):
            return "diagonal"
        most = _MOST_ENTRIES if all(part.size == 1 for part in source.args) else 6
        return "entries" if value.ndim <= 2 and value.size <= most else ""
    if source.size == 1:
        return "same"
    if source.ndim <= 2 and np.array_equal(positions, ordered.reshape(len(source), -1).T):
        return "transposed"
    if source.ndim == 2 and len(source) == 1 and np.array_equal(positions, ordered):
        return "transposed"
    if source.ndim == 1 and np.array_equal(positions, ordered[:, None]):
        return "same"
    if source.ndim == 2 and np.array_equal(positions, np.diagonal(ordered.reshape(source.shape))):
        return "of diagonal"
    return "entry" if value.size == 1 and source.ndim <= 2 else ""


def _is_spread(value: Expr) -> bool:
    """Whether an array is made of scalars alone, and so prints as one."""
    if value.op == "gather":
        return value.size > 1 == value.args[0].size
    return (
        value.size > 1
        and value.op in ELEMENTWISE
        and all(each.size == 1 or _is_spread(each) for each in value.args)
    )


def _multiple_of_identity(value: Expr) -> Expr | None:
    if value.op != "gather" or _arrangement(value) != "diagonal":
        return None
    entries = value.args[0].args[1]
    return entries.args[0] if entries.op == "gather" and not entries.args[0].shape else None


def literal(value: Array) -> Markup:
    if not np.ndim(value):
        return number(float(value))
    if value.ndim == 2 and 1 < len(value) == len(value.T) <= _MOST_ENTRIES and value.any():
        diagonal = np.diagonal(value)
        if np.array_equal(value, np.diag(diagonal)):
            if len(set(diagonal)) > 1 or diagonal[0] < 0:
                return markup.call("diag", *map(number, diagonal.tolist()))
            return markup.product([number(float(diagonal[0]))] * int(diagonal[0] != 1) + [markup.symbol("I")])
    if value.size > _MOST_ENTRIES or value.ndim > 2 or not value.size:
        return markup.words(f"[{'×'.join(map(str, value.shape))} numbers]")
    return markup.matrix(
        [[number(each) for each in cells] for cells in value.reshape(len(value), -1).tolist()]
    )


@dataclass
class _Term:
    """±above/below, times scalars to whole powers, times vectors and matrices in order."""

    negative: bool = False
    above: float = 1.0
    below: float = 1.0
    scalars: Counter[Expr] = field(default_factory=Counter)
    chain: list[Markup] = field(default_factory=list)


class ExpressionPrinter:
    """Turns an expression into Markup. `name_of` gives the symbol for each leaf.

    If `e_is_taken` by a signal or a parameter, the exponential is written exp(x).
    """

    def __init__(self, name_of: Callable[[Expr], Markup], e_is_taken: bool) -> None:
        self._name_of, self._e_is_taken = name_of, e_is_taken
        self._sums: dict[Expr, list[_Term]] = {}

    def __call__(self, value: Expr) -> Markup:
        terms = [self._written(each) for each in self._collected(value)] or [(False, number(0))]
        if len(terms) == 1 and not terms[0][0]:
            return terms[0][1]
        pieces = []
        for k, (negative, term) in enumerate(terms):
            pieces += [sign("−" if negative else "+", " " * bool(k))] * (negative or bool(k))
            pieces.append(term if term.latex.startswith((r"\sum", r"\int")) else bound(term, PRODUCT))
        return row(*pieces, binding=SUM)

    def _collected(self, value: Expr) -> list[_Term]:
        """The terms of a sum, with those that differ only in their numbers added up."""
        if value in self._sums:
            return self._sums[value]
        found: dict[Any, _Term] = {}
        for term in self._terms(value):
            key = term.below, frozenset(term.scalars.items()), tuple(term.chain)
            if (like := found.setdefault(key, term)) is not term:
                total = sum(-each.above if each.negative else each.above for each in (like, term))
                like.negative, like.above = total < 0, abs(total)
        return self._sums.setdefault(value, [each for each in found.values() if each.above])

    def _terms(self, value: Expr) -> list[_Term]:
        if value.op == "add":
            return [*self._terms(value.args[0]), *self._terms(value.args[1])]
        if value.op == "subtract" and _sign_of(value) is None:
            inner = self._collected(value.args[1]) if value.args[1].op in ("add", "subtract") else []
            # Two minus signs in a row read badly.
            if inner and inner[0].negative:
                return [
                    *self._terms(value.args[0]),
                    *(replace(each, negative=not each.negative) for each in inner),
                ]
            return [*self._terms(value.args[0]), self._factored(value.args[1], 1, _Term(negative=True))]
        return [self._factored(value, 1, _Term())]

    def _factored(self, value: Expr, exponent: int, term: _Term) -> _Term:
        op, args = value.op, value.args
        if op == "constant" and value.size == 1:
            term.negative ^= value.data.item() < 0
            size = abs(value.data.item())
            # Dividing a signal by 3 makes a gain of 1/3.
            if size and float(f"{size:.6g}") != size and 1 / float(f"{1 / size:.6g}") == size:
                size, exponent = float(f"{1 / size:.6g}"), -exponent
            term.above *= size if exponent > 0 else 1
            term.below *= size if exponent < 0 else 1
        elif pair := _outer_factors(value):
            self._factored(pair[0], 1, term).chain.append(power(self(pair[1]), TRANSPOSED))
        elif not value.shape and _sign_of(value) is not None:
            term.scalars[value] += exponent
        elif op == "negative":
            term.negative ^= True
            self._factored(args[0], exponent, term)
        elif (op == "multiply" and not (args[0].shape and args[1].shape)) or (
            op == "divide" and not args[1].shape
        ):
            self._factored(args[0], exponent, term)
            self._factored(args[1], exponent if op == "multiply" else -exponent, term)
        elif op in ("add", "subtract") and not value.shape and len(only := self._collected(value)) == 1:
            term.negative ^= only[0].negative
            above, below = (only[0].above, only[0].below)[::exponent]
            term.above, term.below = term.above * above, term.below * below
            term.scalars.update({each: exponent * count for each, count in only[0].scalars.items()})
        elif not value.shape:
            term.scalars[value] += exponent
        elif op == "matmul" and args[0].ndim == 2:
            for each in [each for each in args if not _is_identity(each)] or args[:1]:
                self._operand(each, term)
        elif op == "matmul":
            self._factored(args[1].T @ args[0], 1, term)
        elif op == "solve" and (scale := _multiple_of_identity(args[0])) is not None:
            self._factored(args[1], 1, self._factored(scale, -1, term))
        elif op == "solve":
            term.chain.append(power(self(args[0]), number(-1)))
            if not _is_identity(args[1]):
                self._operand(args[1], term)
        else:
            term.chain.append(self._whole(value))
        return term

    def _operand(self, value: Expr, term: _Term) -> _Term:
        """In a matrix product an array's size matters, so one that prints as a scalar multiplies an array of ones."""
        self._factored(value, 1, term)
        term.chain += [literal(np.ones(value.shape))] * _is_spread(value)
        return term

    def _written(self, term: _Term) -> tuple[bool, Markup]:
        """Numbers come first, then parameters, then signals, then brackets."""
        above = [number(term.above)] * (term.above != 1)
        below = [number(term.below)] * (term.below != 1)
        negative = term.negative
        for value in sorted(term.scalars, key=_rank):
            if not (exponent := term.scalars[value]):
                continue
            if negative and exponent == 1 and value.op == "subtract" and value.args[0].op == "exp":
                negative, value = False, elementwise("subtract", *value.args[::-1])
            if value.op == "exp" and exponent == -1 and len(term.scalars) == 2 and not term.chain:
                value, exponent = elementwise("exp", elementwise("negative", value.args[0])), 1
            if value.op == "exp":
                factor = self._whole(
                    elementwise("exp", elementwise("multiply", abs(exponent), value.args[0]))
                )
            else:
                factor = self._whole(value)
                factor = factor if abs(exponent) == 1 else power(factor, number(abs(exponent)))
            (above if exponent > 0 else below).append(factor)
        if below:
            above = [markup.fraction(markup.product(above or [number(1)]), markup.product(below))]
            # As text, a/b·x could be read as a/(b·x).
            above = [above[0]._replace(text=f"({above[0].text})")] if term.chain else above
        return negative, markup.product([*above, *term.chain] or [number(1)])

    def _whole(self, value: Expr) -> Markup:
        """A factor that cannot be taken apart."""
        op = value.op
        if (signed := _sign_of(value)) is not None:
            return markup.call("sign", self(signed))
        if op in ("add", "subtract"):
            return self(value)
        if op == "leaf":
            return self._name_of(value)
        if op == "constant":
            return literal(value.data)
        if op == "gather":
            return self._arranged(value)
        args = [self(each) for each in value.args]
        if op == "matmul":
            args = [
                markup.product([piece, literal(np.ones(each.shape))]) if _is_spread(each) else piece
                for piece, each in zip(args, value.args, strict=True)
            ]
        if op in _RELATIONS:
            return markup.relation(bound(args[0], SUM), bound(args[1], SUM), _RELATIONS[op])
        match op:
            case "join":
                return markup.matrix([[each] for each in args])
            case "matmul" if _is_all(value.args[0], 1):
                return markup.call("sum", args[1])
            case "matmul":
                return markup.product([power(args[0], TRANSPOSED), args[1]])
            case "multiply":
                return markup.fenced(markup.joined([bound(each, markup.POWER) for each in args], sign("∘")))
            case "divide":
                return markup.fenced(markup.fraction(*args))
            case "pow" if value.ndim < 2:
                return power(*args)
            case "exp" if not value.shape and not self._e_is_taken:
                return power(markup.symbol("e"), args[0])
            case "sqrt":
                return markup.root(args[0])
            case "fabs":
                return markup.fenced(args[0], "||")
            case "where":
                return markup.cases(*args)
        return markup.call(_FUNCTIONS.get(op, op), *args)

    def _arranged(self, value: Expr) -> Markup:
        source, kind = value.args[0], _arrangement(value)
        if kind == "same":
            return self(source)
        if kind == "transposed":
            return power(self(source), TRANSPOSED)
        if kind == "of diagonal":
            return markup.call("diag", self(source))
        if (scale := _multiple_of_identity(value)) is not None:
            return markup.product([self(scale), markup.symbol("I")])
        if kind == "diagonal":
            return self._diagonal(source.args[1])
        if value.size == 1:
            return self._entry(source, int(value.data.item()))
        rows = value.data.reshape(len(value), -1).tolist()
        return markup.matrix([[self._entry(source, position) for position in cells] for cells in rows])

    def _diagonal(self, entries: Expr) -> Markup:
        if entries.op == "multiply" and not all(each.shape for each in entries.args):
            scale, rest = sorted(entries.args, key=lambda each: each.ndim)
            return markup.product([self(scale), self._diagonal(rest)])
        if entries.op == "constant" or (entries.op == "gather" and _arrangement(entries) == "entries"):
            return markup.call("diag", *map(self, entries))
        return markup.call("diag", self(entries))

    def _entry(self, source: Expr, position: int) -> Markup:
        for part in source.args if source.op == "join" else ():
            if position < part.size:
                return self(gather(part, np.array(position)))
            position -= part.size
        indices = [number(int(k)) for k in np.unravel_index(position, source.shape)]
        return markup.subscript(self(source), markup.joined(indices, sign(",")))


def _rank(value: Expr) -> tuple[bool, bool]:
    varies = any(
        not (isinstance(each.data, NamedKey) or getattr(each.data, "fixed", False))
        for each in leaves([value])
    )
    return value.op in ("add", "subtract"), varies
