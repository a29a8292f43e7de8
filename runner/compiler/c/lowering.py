"""Turns assignments of expression graphs into the body of a C function. Arrays are flat, row after row."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.symbolic.expression import ONE, Expr, Shape, leaf
from estiblocks.runner.compiler.c.refusals import ExportError
from estiblocks.runner.compiler.c.schedule import ENTRYWISE, Guard, Schedule, is_view, shared_length
from estiblocks.runner.compiler.c.statements import Statements
from estiblocks.runner.compiler.c.text import Identifiers, comment, literal

# How tightly a piece of C binds.
_CHOICE, _COMPARISON, _SUM, _PRODUCT, _UNARY, _ATOM = range(6)
_OPERATORS = {
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
}
_COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "=="}
# The entrywise operations that templates/routines.c.jinja defines. Every other has its name in libm.
_OWN_FUNCTIONS = {
    "minimum": "minimum",
    "maximum": "maximum",
    "remainder": "modulo",
    "floor_divide": "floor_divide",
}


@dataclass(frozen=True)
class Stored:
    """The key of a leaf that C reads as `text`: a number, or else an array from `offset` on.

    `whole` is an integer expression for the same number, if it is a count.
    """

    text: str
    offset: int | None = None
    whole: str | None = None

    @property
    def pointer(self) -> str:
        if self.offset is None:
            return f"&{self.text}"
        return f"{self.text} + {self.offset}" if self.offset else self.text


def stored(text: str, shape: Shape = (), offset: int = 0) -> Expr:
    """The leaf of a variable, which is an array if it has a shape."""
    return leaf(Stored(text, offset if shape else None), shape)


class Action(NamedTuple):
    """Store `value` in the leaf `target`; or if that is a statement, run it unless `value` is 0."""

    target: Expr | str
    value: Expr
    remark: str = ""
    # Whether a statement changes what values read, and so must come after all stores.
    is_last: bool = False


@dataclass
class Unit:
    """What the functions of one source file share."""

    single: bool
    # The identifiers that a local variable must not hide.
    reserved: set[str]
    # For a block, how a message names it, and the comment on its code.
    title: Callable[[BlockPath], str]
    equation: Callable[[BlockPath], str]
    # The constant arrays, by their type and entries.
    tables: dict[tuple[str, tuple[str, ...]], str] = field(default_factory=dict)
    work: int = 1

    def table(self, kind: str, entries: Iterable[str]) -> str:
        stem = "numbers" if kind == "real" else "times" if kind == "time_value" else "places"
        return self.tables.setdefault((kind, tuple(entries)), f"{stem}{len(self.tables) + 1}_")


@dataclass
class Marks:
    """What is known of the nodes' origin: their blocks, the signals' names, and which conditions are ticks."""

    owners: dict[Expr, BlockPath] = field(default_factory=dict)
    names: dict[Expr, str] = field(default_factory=dict)
    ticks: set[Expr] = field(default_factory=set)


def function_body(unit: Unit, actions: Sequence[Action], marks: Marks) -> str:
    """The statements that carry out the actions. Every value is read before any is stored."""
    code = Statements(Identifiers(unit.reserved))
    _Lowering(unit, code, marks, {}).carry_out(actions)
    text = code.text()
    unit.work = max(unit.work, code.work)
    return text


class _Lowering:
    """Writes a function, or the inside of a loop. `values` says where the nodes that have been computed are."""

    def __init__(self, unit: Unit, code: Statements, marks: Marks, values: dict[Expr, Stored]) -> None:
        self._unit, self._code, self._marks, self._values = unit, code, marks, values
        self._open: Guard = ()
        self._owner: BlockPath | None = None
        self._explained: set[BlockPath] = set()

    def carry_out(self, actions: Sequence[Action]) -> None:
        guarded = [_guarded(each) for each in actions if each.value is not each.target and each.value.size]
        guarded.sort(key=lambda pair: pair[0].is_last)
        self._compute([(action.value, guard) for action, guard in guarded])
        written: set[Expr] = set()
        staged = []
        for action, guard in guarded:
            if isinstance(action.target, Expr):
                if not written.isdisjoint(read := self._leaves_read(action.value)) or (
                    action.target in read and action.target.size > 1
                ):
                    self._enter(guard)
                    action = action._replace(value=leaf(self._variable(action.value), action.value.shape))
                written.add(action.target)  # type: ignore[arg-type]
            staged.append((action, guard))
        if staged and self._owner is not None:
            self._enter(())
            self._code.add("")
        for (target, value, remark, _), guard in staged:
            self._enter(guard)
            if isinstance(target, str):
                test = "" if value.op == "constant" and value.data else f"if ({self._truth(value, 0)[0]}) "
                self._code.add(test + target)
            else:
                with self._naming_block(value):
                    self._write(value, target.data, f" /* {comment(remark)} */" if remark else "")
        self._enter(())

    def _leaves_read(self, each: Expr) -> set[Expr]:
        """The leaves that the statement which stores this node would read."""
        if each in self._schedule.inlined or (is_view(each) and self._is_alias(each)):
            return {found for arg in each.args for found in self._leaves_read(arg)}
        return {each} if each.op == "leaf" and self._is_alias(each) else set()

    def _is_alias(self, each: Expr) -> bool:
        return each.size > 1 or not (each in self._marks.names or each in self._conditions)

    def _compute(self, roots: list[tuple[Expr, Guard]]) -> None:
        marks = self._marks
        self._schedule = schedule = Schedule(roots, marks.owners, marks.names, marks.ticks)
        # A store may change what a later store's condition reads, so such a condition is copied first.
        self._conditions = {c for _, guard in roots for c, _ in guard if c not in marks.ticks}
        for each in schedule.order:
            is_place = each.op == "leaf" or is_view(each)
            if each.op == "constant" or each in schedule.inlined or each in self._values:
                continue
            if is_view(each):
                self._values[each] = self._view(each)
            if is_place and self._is_alias(each):
                continue
            self._enter(schedule.guards[each], marks.owners.get(each))
            with self._naming_block(each):
                self._values[each] = self._variable(each, marks.names.get(each))

    @contextmanager
    def _naming_block(self, each: Expr) -> Iterator[None]:
        """Put the name of the node's block in front of a refusal."""
        try:
            yield
        except ExportError as error:
            if each in self._marks.owners:
                error.args = (f"{self._unit.title(self._marks.owners[each])}: {error}",)
            raise

    def _enter(self, guard: Guard, owner: BlockPath | None = None) -> None:
        """Close and open branches until just those of the guard are open, and say whose code follows."""
        kept = shared_length(self._open, guard)
        for _ in self._open[kept:]:
            self._code.close()
        if owner is not None and owner != self._owner:
            is_new = owner not in self._explained
            self._code.remark(self._unit.equation(owner) if is_new else f"{'.'.join(owner)}, continued")
            self._owner = owner
            self._explained.add(owner)
        for condition, truth in guard[kept:]:
            self._code.open(f"if ({self._entry(condition, 0)[0]} {'!=' if truth else '=='} 0)")
        self._open = guard

    def _variable(self, each: Expr, name: str | None = None) -> Stored:
        """Compute a node into a new variable."""
        if each.op in ENTRYWISE or each.op in ("gather", "leaf", "constant") or each in self._values:
            if each.size == 1:
                return Stored(self._code.number(name, self._spelled(each, 0)[0]))
            result = Stored(self._code.array(name, each.size), 0)
            self._loop(each.size, lambda i: f"{_at(result, i)} = {self._spelled(each, i)[0]};")
            return result
        if each.op == "matmul" and each.size == 1:
            left, right = map(self._pointer, each.args)
            return Stored(self._code.number(name, f"dot({left}, {right}, {each.args[0].size})"))
        result = Stored(self._code.array(name, each.size), 0)
        if not hasattr(self, f"_{each.op}"):
            raise ExportError(f"its operation {each.op!r} has no form in C. Write it with other functions.")
        getattr(self, f"_{each.op}")(result, each, *each.args)
        return result

    def _write(self, value: Expr, target: Stored, remark: str = "") -> None:
        if value.size == 1 or value in self._schedule.inlined or self._is_uniform(value):
            self._loop(value.size, lambda i: f"{_at(target, i)} = {self._entry(value, i)[0]};{remark}")
        else:
            self._code.add(f"copy({target.pointer}, {self._pointer(value)}, {value.size});{remark}")

    def _loop(self, count: int, statement: Callable[[int | str], str]) -> None:
        self._code.add(statement(0) if count == 1 else f"for (int i = 0; i < {count}; i++) {statement('i')}")

    # Where values are.

    def _is_uniform(self, each: Expr) -> bool:
        """Whether all its entries are one number, for which there is no array."""
        if each.op == "constant":
            return bool(each.data.tobytes() == each.data.ravel()[:1].tobytes() * each.size)
        return self._place(each).offset is None

    def _place(self, each: Expr) -> Stored:
        if each.op == "constant":
            return Stored(self._unit.table("real", map(self._literal, each.data.flat)), 0)
        place: Stored = self._values.get(each, each.data)
        return place

    def _view(self, each: Expr) -> Stored:
        source, first = self._place(each.args[0]), int(each.data.flat[0])
        if source.offset is None or each.size == 1 or each.data.flat[1] == first:
            return Stored(_at(source, first))
        return Stored(source.text, source.offset + first)

    def _pointer(self, each: Expr) -> str:
        if each.op == "constant" or not self._is_uniform(each):
            return self._place(each).pointer if each.size else "NULL"
        spread = Stored(self._code.array(None, each.size), 0)
        self._write(each, spread)
        return spread.text

    def _literal(self, value: float) -> str:
        try:
            return literal(value, self._unit.single)
        except OverflowError:
            raise ExportError(
                f"it needs the number {value:.3g}, which is beyond single precision. Use other units or a finite "
                "prior, or export in double precision."
            ) from None

    # Entries, as text with how tightly it binds. The index is a number, or the variable of a loop.

    def _entry(self, each: Expr, i: int | str) -> tuple[str, int]:
        if each in self._schedule.inlined:
            return self._spelled(each, i)
        if each.op == "constant" and self._is_uniform(each):
            text = self._literal(each.data.flat[0])
            return text, _UNARY if text.startswith("-") else _ATOM
        return _at(self._place(each), 0 if each.size == 1 else i), _ATOM

    def _operand(self, each: Expr, i: int | str, binding: int) -> str:
        text, own = self._entry(each, i)
        return text if own >= binding else f"({text})"

    def _spelled(self, each: Expr, i: int | str) -> tuple[str, int]:
        """An entry of the node in terms of its arguments."""
        op, args = each.op, each.args
        if not args or each in self._values:
            return self._entry(each, i)
        if op == "gather":
            kind = f"uint_least{next(bits for bits in (8, 16, 32) if args[0].size <= 2**bits)}_t"
            places = self._unit.table(kind, map(str, each.data.flat))
            return _at(self._place(args[0]), f"{places}[{i}]"), _ATOM
        if op in _OPERATORS:
            sign, binding = _OPERATORS[op]
            return (
                f"{self._operand(args[0], i, binding)} {sign} {self._operand(args[1], i, binding + 1)}",
                binding,
            )
        if op == "negative":
            return f"-{self._operand(args[0], i, _ATOM)}", _UNARY
        if op in _COMPARISONS or op == "isnan":
            return f"(real)({self._test(each, i)})", _UNARY
        if op in ("where", "rarely"):
            yes, no = (self._operand(arg, i, _SUM) for arg in args[1:])
            return f"{self._truth(args[0], i)[0]} ? {yes} : {no}", _CHOICE
        name = _OWN_FUNCTIONS.get(op, op + "f" * self._unit.single)
        return f"{name}({', '.join(self._entry(arg, i)[0] for arg in args)})", _ATOM

    def _test(self, each: Expr, i: int | str) -> str:
        if each.op == "isnan":
            return f"isnan({self._entry(each.args[0], i)[0]}) != 0"
        return f" {_COMPARISONS[each.op]} ".join(self._operand(arg, i, _SUM) for arg in each.args)

    def _truth(self, each: Expr, i: int | str) -> tuple[str, int]:
        if each in self._schedule.inlined and (each.op in _COMPARISONS or each.op == "isnan"):
            return self._test(each, i), _COMPARISON
        return f"{self._operand(each, i, _SUM)} != 0", _COMPARISON

    # The operations on whole arrays. Each fills `result`.

    def _join(self, result: Stored, each: Expr, *parts: Expr) -> None:
        filled = 0
        for part in parts:
            if part.size:
                self._write(part, Stored(result.text, filled))
            filled += part.size

    def _routine(self, name: str, result: Stored, args: Sequence[Expr], work: int, *sizes: int) -> None:
        pointers = [*map(self._pointer, args), *([self._code.array(None, work)] if work else [])]
        self._code.add(f"{name}({', '.join([result.text, *pointers, *map(str, sizes)])});")

    def _matmul(self, result: Stored, each: Expr, left: Expr, right: Expr) -> None:
        inner = right.shape[0]
        self._routine("multiply", result, each.args, 0, left.size // inner, inner, right.size // inner)

    def _solve(self, result: Stored, each: Expr, matrix: Expr, right: Expr) -> None:
        self._routine("solve", result, each.args, matrix.size, len(matrix), right.size // len(matrix))

    def _determinant(self, result: Stored, each: Expr, matrix: Expr) -> None:
        self._routine("determinant", result, each.args, matrix.size, len(matrix))

    def _discretise(self, result: Stored, each: Expr, drift: Expr, noise: Expr) -> None:
        self._routine("discretise", result, each.args, 4 * drift.size, math.isqrt(drift.size))

    def _triangular(self, result: Stored, each: Expr, matrix: Expr, settings: Expr) -> None:
        name = each.data.__name__
        if name not in self._unit.reserved:
            raise ExportError(f"its routine {name!r} has no form in C. Write it with other functions.")
        if name == "triangularise":
            self._routine(name, result, each.args, matrix.size, *matrix.shape)
        else:
            self._routine(name, result, [matrix], 0, len(matrix))

    def _take(self, result: Stored, each: Expr, source: Expr, positions: Expr) -> None:
        origin = self._pointer(source)
        self._loop(
            each.size,
            lambda i: (
                f"{_at(result, i)} = entry_at({origin}, {source.size}, {self._entry(positions, i)[0]});"
            ),
        )

    def _uniform(self, result: Stored, each: Expr, key: Expr, tick: Expr, draws: Expr) -> None:
        # These are whole numbers, which single precision would round.
        count = getattr(tick.data, "whole", None) or f"(int32_t){self._operand(tick, 0, _ATOM)}"
        numbers = self._unit.table("int64_t", (str(int(k)) for k in draws.data.flat))
        self._loop(
            each.size,
            lambda i: f"{_at(result, i)} = uniform(UINT64_C({int(key.data)}), {count}, {numbers}[{i}]);",
        )

    def _iterate(self, result: Stored, each: Expr, first: Expr, *inputs: Expr) -> None:
        loop, code = each.data, self._code
        self._write(first, result)
        bound = {inner: self._bound(outer) for inner, outer in zip(loop.inputs, inputs, strict=True)}
        with code.endless_loop():
            inside = _Lowering(self._unit, code, Marks(), bound | {loop.state: result})
            inside._compute([(loop.following, ()), (loop.done, ())])
            inside._enter(())
            done, following = inside._variable(loop.done), inside._variable(loop.following)
            inside._write(leaf(following, each.shape), result)
            code.add(f"if ({done.text} != 0) break;")

    def _bound(self, each: Expr) -> Stored:
        return self._variable(each) if each.op == "constant" and each.size == 1 else self._place(each)

    def _call(self, result: Stored, each: Expr, *args: Expr) -> None:
        if hasattr(each.data, "reason"):
            raise ExportError(
                f"it runs in Python, because {each.data.reason}. Only code that can be traced becomes C; "
                "docs/own-code.md says what can."
            )
        raise ExportError(
            "it needs Python to prepare one of its parameters, which here is a signal. Give that parameter a value."
        )


def _guarded(action: Action) -> tuple[Action, Guard]:
    """An assignment that may keep the old value, as one that happens under a condition."""
    value: Any = action.value
    if action.is_last and value.op != "constant":
        return action._replace(value=ONE), ((value, True),)
    if value.op == "where" and value.args[2] is action.target and value.args[0].size == 1:
        new = value.args[1]
        if new.size == value.size:
            return action._replace(value=new), ((value.args[0], True),)
    return action, ()


def _at(place: Stored, i: int | str) -> str:
    if place.offset is None:
        return place.text
    if isinstance(i, int):
        return f"{place.text}[{place.offset + i}]"
    return f"{place.text}[{place.offset} + {i}]" if place.offset else f"{place.text}[{i}]"
