"""LLVM assembly as text: registers, loops and the scalar operations. No user's text ever gets here."""

import copy
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.evaluate import GOLDEN, MIX_ROUNDS
from estiblocks.blocks.symbolic.operations import ELEMENTWISE

_INSTRUCTIONS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_INTRINSICS = ("sqrt", "fabs", "floor", "rint", "copysign")
_COMPOSED = ("negative", "memoise", "isnan", "where", "minimum", "maximum", "remainder", "floor_divide")
# Every other operation is a call of libm.
COSTLY = frozenset([*ELEMENTWISE, "fmod"]) - {*_INSTRUCTIONS, *_COMPARISONS, *_INTRINSICS, *_COMPOSED}
# Generated code calls libm under names of its own, which jit.py binds. numba rebinds the usual ones when it loads.
LIBM_PREFIX = "estiblocks_"
_BLOCK_LENGTH = 400
# Marks a branch as seldom taken, so that what it needs does not crowd the registers outside it.
RARE = ', !prof !{!"branch_weights", i32 1, i32 50}'
_UNUSED_NAN = 0x7FF8_DEAD_BEEF_0001


def literal(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


class Module:
    """An LLVM module being written. With several `lanes`, every number is a SIMD vector with an entry for each run."""

    def __init__(self, lanes: int = 1) -> None:
        self.lanes, self.calls_blas = lanes, False
        self.globals: dict[str, None] = {}
        self.functions: list[str] = []
        self.has_loops = False
        self.instructions = 0
        self._tables: dict[tuple[str, bytes], str] = {}

    def table(self, values: Any, kind: str) -> str:
        """A constant array of "double", "i32" or "i8"."""
        key = kind, np.asarray(values).tobytes()
        if key not in self._tables:
            name = self._tables[key] = f"@table{len(self._tables)}"
            items = [literal(v) if kind == "double" else int(v) for v in np.ravel(values).tolist()]
            listed = ", ".join(f"{kind} {item}" for item in items)
            self.globals[f"{name} = private constant [{len(items)} x {kind}] [{listed}]"] = None
        return self._tables[key]

    def text(self) -> str:
        return "\n".join([*self.globals, *self.functions])


class Assembly:
    """The body of one function. Values are named by strings: registers or literals."""

    def __init__(self, module: Module) -> None:
        self.module, self._lanes = module, module.lanes
        self._lines = ["entry:", f"%sum = alloca {self.real}"]
        self._blocks, self._last_break = ["entry"], 0
        self._truths: dict[str, str] = {}

    def with_lanes(self, lanes: int) -> "Assembly":
        """A writer into the same function whose numbers have so many lanes."""
        other = copy.copy(self)
        other._lanes = lanes
        return other

    def _type(self, kind: str) -> str:
        return kind if self._lanes == 1 else f"<{self._lanes} x {kind}>"

    @property
    def real(self) -> str:
        return self._type("double")

    def _constant(self, kind: str, text: object) -> str:
        return str(text) if self._lanes == 1 else f"splat ({kind} {text})"

    def number(self, value: float) -> str:
        return self._constant("double", literal(value))

    def spread(self, single: str) -> str:
        """A single number, copied into every lane."""
        if self._lanes == 1:
            return single
        first = self.value(f"insertelement {self.real} poison, double {single}, i32 0")
        return self.value(
            f"shufflevector {self.real} {first}, {self.real} poison, {self._type('i32')} zeroinitializer"
        )

    def packed(self, singles: list[str]) -> str:
        """A vector made of one number for each lane."""
        if self._lanes == 1:
            return singles[0]
        result = "poison"
        for k, single in enumerate(singles):
            result = self.value(f"insertelement {self.real} {result}, double {single}, i32 {k}")
        return result

    def lane(self, value: str, k: int = 0) -> str:
        return value if self._lanes == 1 else self.value(f"extractelement {self.real} {value}, i32 {k}")

    def any_lane(self, a: str, comparison: str, b: str) -> str:
        return self._any(self.value(f"fcmp {comparison} {self.real} {a}, {b}"))

    def _any(self, truths: str) -> str:
        if self._lanes == 1:
            return truths
        bits = self.value(f"bitcast {self._type('i1')} {truths} to i{self._lanes}")
        return self.value(f"icmp ne i{self._lanes} {bits}, 0")

    def finish(self, signature: str) -> None:
        self.module.functions.append("\n".join([f"define {signature} nounwind {{", *self._lines, "}"]))
        self.module.instructions += len(self._lines)

    def do(self, statement: str) -> None:
        self._lines.append(statement)

    def value(self, instruction: str) -> str:
        register = f"%v{len(self._lines)}"
        self._lines.append(f"{register} = {instruction}")
        return register

    def at(self, pointer: str, index: int | str, kind: str | None = None) -> str:
        return (
            self.value(f"getelementptr {kind or self.real}, ptr {pointer}, i64 {index}") if index else pointer
        )

    def load(self, pointer: str, index: int | str = 0) -> str:
        return self.value(f"load {self.real}, ptr {self.at(pointer, index)}, align 8")

    def store(self, value: str, pointer: str, index: int | str = 0) -> None:
        self.do(f"store {self.real} {value}, ptr {self.at(pointer, index)}, align 8")

    def copy(self, target: str, source: str, count: int) -> None:
        self.module.globals["declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)"] = None
        size = 8 * count * self._lanes
        self.do(
            f"call void @llvm.memcpy.p0.p0.i64(ptr align 8 {target}, ptr align 8 {source}, i64 {size}, i1 false)"
        )

    def whole(self, value: str) -> str:
        """The integer that a number holds, which is the same in every lane."""
        return self.value(f"fptosi double {self.lane(value)} to i64")

    def address(self, value: str) -> str:
        return self.value(f"inttoptr i64 {self.whole(value)} to ptr")

    def load_own(self, addresses: str, index: str) -> str:
        """Load entry `index` from a different array in each lane. `addresses` holds the arrays' addresses."""
        scalar = self.with_lanes(1)
        return self.packed(
            [scalar.load(scalar.address(self.lane(addresses, k)), index) for k in range(self._lanes)]
        )

    def store_own(self, value: str, pointers: str, index: str) -> None:
        """Store into entry `index` of a different array in each lane. `pointers` points to their addresses."""
        for k in range(self._lanes):
            pointer = self.value(f"load ptr, ptr {self.at(pointers, k, 'i64')}")
            self.with_lanes(1).store(self.lane(value, k), pointer, index)

    def flat_index(self, row: str, width: int, column: int | str) -> str:
        return self.value(f"add i64 {self.value(f'mul i64 {row}, {width}')}, {column}")

    def look_up(self, integers: Any, index: str) -> str:
        found = self.value(f"load i32, ptr {self.at(self.module.table(integers, 'i32'), index, 'i32')}")
        return self.value(f"zext i32 {found} to i64")

    def call_address(self, address: int, *arguments: str) -> None:
        self.do(f"call void inttoptr (i64 {address} to ptr)({', '.join(arguments)})")

    def label(self, name: str, falls_through: bool = True) -> None:
        self.do(f"br label %{name}\n{name}:" if falls_through else f"{name}:")
        self._blocks.append(name)

    def leave(self, terminator: str) -> None:
        """End the block here. What follows, up to the next label, is never reached."""
        self.do(terminator)
        self.label(f"unreached{len(self._lines)}", falls_through=False)

    def break_if_long(self) -> None:
        """Start a new basic block now and then, as LLVM's compile time is far from linear in a block's length.

        LLVM would merge blocks joined by a plain jump, so the break is a test that never succeeds.
        """
        if len(self._lines) - self._last_break > _BLOCK_LENGTH:
            with self.when(self.value("icmp eq ptr %memory, null")):
                self.leave("ret void")
            self._last_break = len(self._lines)

    def jump(self, name: str) -> None:
        self.leave(f"br label %{name}")

    @contextmanager
    def when(self, truth: str, hint: str = "") -> Iterator[None]:
        name = f"when{len(self._lines)}"
        self.do(f"br i1 {truth}, label %{name}, label %{name}.done{hint}")
        self.label(name, falls_through=False)
        yield
        self.label(f"{name}.done")

    @contextmanager
    def loop(self, count: int, needs_optimising: bool = True) -> Iterator[str]:
        self.module.has_loops |= needs_optimising
        name, before = f"loop{len(self._lines)}", self._blocks[-1]
        self.label(name)
        index = self.value(f"phi i64 [0, %{before}], [%{name}.next, %{name}.end]")
        yield index
        self.label(f"{name}.end")
        self.do(f"%{name}.next = add i64 {index}, 1")
        self.do(
            f"br i1 {self.value(f'icmp slt i64 %{name}.next, {count}')}, label %{name}, label %{name}.done"
        )
        self.label(f"{name}.done", falls_through=False)

    @contextmanager
    def repeat(self) -> Iterator[Callable[[str], None]]:
        """A loop with its test at the end. Yields a function that jumps back to the top if a truth holds."""
        name = f"repeat{len(self._lines)}"
        self.label(name)

        def again_if(truth: str) -> None:
            with self.when(truth):
                self.jump(name)

        yield again_if

    def scalar(self, op: str, *args: str) -> str:
        a, b, real = args[0], args[-1], self.real
        if op in _INSTRUCTIONS:
            return self.value(f"{_INSTRUCTIONS[op]} {real} {a}, {b}")
        if op in ("negative", "memoise"):
            return self.value(f"fneg {real} {a}") if op == "negative" else a
        if op in _COMPARISONS or op == "isnan":
            truth = self.value(f"fcmp {_COMPARISONS.get(op, 'uno')} {real} {a}, {b}")
            number = self.value(f"uitofp {self._type('i1')} {truth} to {real}")
            self._truths[number] = truth
            return number
        if op == "where":
            truth = self._truths.get(a) or self.value(f"fcmp une {real} {a}, zeroinitializer")
            return self.value(f"select {self._type('i1')} {truth}, {real} {args[1]}, {real} {b}")
        if op in ("minimum", "maximum"):
            first_wins = self.scalar("less", *((a, b) if op == "minimum" else (b, a)))
            return self.scalar("where", self.scalar("isnan", a), a, self.scalar("where", first_wins, a, b))
        if op in ("remainder", "floor_divide"):
            return self._divmod(a, b)[op == "remainder"]
        if op == "uniform":
            return self._uniform(*(self.value(f"fptosi {real} {arg} to {self._type('i64')}") for arg in args))
        if op in _INTRINSICS:
            return self._call(f"llvm.{op}.{'' if self._lanes == 1 else f'v{self._lanes}'}f64", real, args)
        return self._call_libm(op, args)

    def _divmod(self, a: str, b: str) -> tuple[str, str]:
        """Python's a // b and a % b. Both come from the exact fmod, since floor(a/b) can be off by one."""
        op, zero = self.scalar, self.number(0.0)
        rest = op("fmod", a, b)
        wraps = op(
            "where",
            op("equal", rest, zero),
            zero,
            op("subtract", op("less", rest, zero), op("less", b, zero)),
        )
        quotient = op("rint", op("subtract", op("divide", op("subtract", a, rest), b), op("fabs", wraps)))
        rest = op("where", wraps, op("add", rest, b), rest)
        return op("where", op("equal", b, zero), op("divide", a, b), quotient), op("copysign", rest, b)

    def load_at(self, pointer: str, position: str) -> str:
        """The entry of an array at a position that is a number, and may differ between lanes."""
        scalar, singles = self.with_lanes(1), []
        for k in range(self._lanes):
            index = self.flat_index(scalar.whole(self.lane(position, k)), self._lanes, k)
            singles.append(scalar.load(pointer, index))
        return self.packed(singles)

    def _call_libm(self, op: str, args: Sequence[str]) -> str:
        def in_lane(k: int) -> str:
            return self._call(LIBM_PREFIX + op, "double", [self.lane(arg, k) for arg in args])

        first, others = in_lane(0), range(1, self._lanes)
        if self.module.lanes == 1 or not others:
            return self.packed([first, *map(in_lane, others)])
        # An argument that depends only on time is the same in every lane, and then one call serves them all.
        self.store(self.spread(first), "%sum")
        with self.when(
            self._differ([(self._bits(arg), self._bits(self.spread(self.lane(arg)))) for arg in args])
        ):
            self.store(self.packed([first, *map(in_lane, others)]), "%sum")
        return self.load("%sum")

    def _bits(self, value: str) -> str:
        return self.value(f"bitcast {self.real} {value} to {self._type('i64')}")

    def _differ(self, pairs: list[tuple[str, str]]) -> str:
        """Whether the two integers of any pair differ, in any lane."""
        found = "false"
        for a, b in pairs:
            unequal = self._any(self.value(f"icmp ne {self._type('i64')} {a}, {b}"))
            found = self.either(found, unequal)
        return found

    def _call(self, name: str, kind: str, args: Sequence[str]) -> str:
        self.module.globals[f"declare {kind} @{name}({', '.join([kind] * len(args))}) nounwind readnone"] = (
            None
        )
        return self.value(f"call {kind} @{name}({', '.join(f'{kind} {arg}' for arg in args)})")

    def either(self, a: str, b: str) -> str:
        return self.value(f"or i1 {a}, {b}")

    def replaced(self, values: list[str], pointer: str) -> str:
        """Store values, and tell whether that changed any bit."""
        pairs = [(self._bits(value), self._bits(self.load(pointer, k))) for k, value in enumerate(values)]
        for k, value in enumerate(values):
            self.store(value, pointer, k)
        return self._differ(pairs)

    def replaced_array(self, source: str, target: str, count: int) -> str:
        """Copy an array, and tell whether that changed any bit."""
        self.module.globals["declare i32 @memcmp(ptr, ptr, i64)"] = None
        order = self.value(f"call i32 @memcmp(ptr {source}, ptr {target}, i64 {8 * count * self._lanes})")
        differs = self.value(f"icmp ne i32 {order}, 0")
        with self.when(differs):
            self.copy(target, source, count)
        return differs

    @contextmanager
    def when_changed(self, values: list[str], cache: str) -> Iterator[None]:
        """Run the code inside only if some value differs from the last call's, which are kept at `cache`."""
        whole, pairs = self._type("i64"), []
        for k, value in enumerate(values):
            # The cache starts as zeros, which after this XOR stand for an unused NaN. So the first call misses.
            key = self.value(f"xor {whole} {self._bits(value)}, {self._constant('i64', _UNUSED_NAN)}")
            pairs.append((key, self.value(f"load {whole}, ptr {self.at(cache, k)}, align 8")))
            self.do(f"store {whole} {key}, ptr {self.at(cache, k)}, align 8")
        with self.when(self._differ(pairs), RARE):
            yield

    def _uniform(self, key: str, tick: str, draw: str) -> str:
        def integer(op: str, a: str, b: str | int) -> str:
            operand = b if isinstance(b, str) else self._constant("i64", b - 2**64 * (b >= 2**63))
            return self.value(f"{op} {self._type('i64')} {a}, {operand}")

        def mixed(base: str, count: str) -> str:
            bits = integer("add", integer("mul", count, GOLDEN), base)
            for shift, multiplier in MIX_ROUNDS:
                bits = integer("mul", integer("xor", bits, integer("lshr", bits, shift)), multiplier)
            return bits

        bits = integer("lshr", mixed(integer("xor", mixed(key, tick), key), draw), 12)
        number = self.value(f"sitofp {self._type('i64')} {bits} to {self.real}")
        return self.scalar("multiply", self.scalar("add", number, self.number(0.5)), self.number(2.0**-52))
