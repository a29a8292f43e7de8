"""Generates a whole pass as one loop that keeps its states in registers: the fused loop.

It serves passes whose instants are all on the calendar, under RK4 if they have continuous states. It stands in for
the kernel's event loop, works on the same Context and gives the same bits. If a state stops being finite, it writes
nothing back and returns NOT_FINITE, and the kernel repeats the work to find the cause. It does the same while a
filter is still starting from a diffuse prior. With several lanes, every number is a SIMD vector with an entry for each
run.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import TIME, ZERO, Expr, leaves, substitute, walk
from estiblocks.blocks.symbolic.operations import lift
from estiblocks.runner.compiler.llvm.assembly import COSTLY, Assembly, Module, literal
from estiblocks.runner.compiler.llvm.at_first import once_started
from estiblocks.runner.compiler.llvm.large_arrays import UNROLLED_ENTRIES
from estiblocks.runner.compiler.llvm.lowering import Lowering
from estiblocks.runner.compiler.memory_map import Assignments, MemoryMap, cell, is_fixed, place_at
from estiblocks.runner.compiler.program import Program
from estiblocks.runner.kernel import constants as kernel
from estiblocks.runner.kernel.context import CONTEXT, PATHS, READER, TAPE

# Limits on what is fused. The memory must fit on the stack, and a larger pass would gain little anyway.
_MOST_CELLS, _MOST_INSTRUCTIONS = 16_384, 6_000


# The fields of the Context that the loop keeps in registers, and writes back when it returns.
_CHANGED_FIELDS = (
    "t",
    "instants.next",
    "rows.next",
    "budget",
    "solver.steps",
    "solver.longest",
    "instants.previous_time",
    "begun",
)


def _functions_of_time(slopes: list[Expr]) -> list[Expr]:
    """The calls, such as sin(ωt), that depend on t and parameters alone."""
    calls = [each for each in walk(slopes) if each.op in COSTLY]
    return [each for each in calls if all(one is TIME or is_fixed(one) for one in leaves([each]))]


def _rk4_functions(program: Program, places: MemoryMap) -> dict[str, Assignments]:
    """The kernel's RK4 step from t to the time in the place "end", with the same operations in the same order.

    Calls such as sin(ωt) at one step's end are kept for the next step's start. The function "carry" computes the
    first.
    """
    states = list(program.places.x.places.values())
    slopes = [slope for _, slope in program.functions["derivative"]]
    end: Any = places.place("end")
    h, middle = abs(end - TIME), 0.5 * (TIME + end)

    def stage(t: Any, reach: Any, along: list[Any]) -> list[Any]:
        moved = {TIME: t, **{x: x + reach * slope for x, slope in zip(states, along, strict=True)}}
        return [substitute(slope, moved) for slope in slopes]

    carried = {
        each: places.place(("carried", k), each.shape) for k, each in enumerate(_functions_of_time(slopes))
    }
    k1 = [substitute(slope, dict(carried)) for slope in slopes]
    k2 = stage(middle, 0.5 * h, k1)
    k3 = stage(middle, 0.5 * h, k2)
    # Call sin, exp and the like first: a call in mid-step would stall the pipeline between RK4 stages.
    writes = [(place, substitute(each, {TIME: t})) for t in (middle, end) for each, place in carried.items()]
    alarm: Any = places.place("alarm")
    for x, a, b, c, d in zip(states, k1, k2, k3, stage(end, h, k3), strict=True):
        new = x + h / 6 * (a + 2 * (b + c) + d)
        alarm = alarm + np.sum(new - new)
        for name, value in (("roughness", h * (abs(a - b - c + d) + abs(c - b))), ("peak", abs(new))):
            most = place_at("memory", places.offset(name) + x.data.offset, x.shape)
            writes.append((most, lift(np.where(most < value, value, most))))
        writes.append((place_at("out", x.data.offset, x.shape), new))
    return {
        "step": [*writes, (places.place("alarm"), alarm)],
        "carry": [(place, each) for each, place in carried.items()],
        "refresh": program.functions["refresh"],
    }


def fused_module(program: Program, lanes: int, single_rate: bool) -> Module | None:
    """The module of a program's fused loop. None if it is too large, calls Python, or has lanes and calls BLAS.

    `single_rate` promises that every clock ticks at every instant, so that no output need be held.
    """
    module, places = Module(lanes), MemoryMap("memory", program.memory.size)
    for name in ("peak", "roughness"):
        places.place(name, (program.places.x.size,))
    alarm: Any = places.place("alarm")
    instant, is_starting = program.functions["instant"], ZERO
    if lanes == 1 and program.plan.sign > 0:
        instant, is_starting = once_started(instant)
    functions = {
        "instant": [
            (alarm, alarm + value + is_starting) if place is cell(kernel.BROKEN) else (place, value)
            for place, value in instant
        ],
        # The kernel runs a single run's first instant. It cannot work on lanes, so a SIMD loop must start itself.
        **({"start": program.functions["start"]} if lanes > 1 else {}),
        **(_rk4_functions(program, places) if program.flows else {}),
    }
    callbacks: dict[Any, int] = {}
    cells = places.size
    for name, assignments in functions.items():
        lowering = Lowering(module, cells, callbacks, inlined=True)
        lowering.function(name, assignments, in_place=name in ("instant", "step"))
        cells = lowering.scratch_end
    if (
        callbacks
        or (lanes > 1 and module.calls_blas)
        or cells * lanes > _MOST_CELLS
        or module.instructions > _MOST_INSTRUCTIONS
    ):
        return None
    _Loop(module, program, places, cells, single_rate).write()
    module.has_loops = True
    return module


class _Loop:
    def __init__(
        self, module: Module, program: Program, places: MemoryMap, cells: int, single_rate: bool
    ) -> None:
        self._program, self._places, self._sign = program, places, program.plan.sign
        self._single_rate = single_rate
        # A tape row's header (see ROW_HEADER) is for the kernel, which never reads SIMD tapes, so those have none.
        self._header = kernel.ROW_HEADER if module.lanes == 1 else 0
        # Counting and time are the same in every lane.
        self._code = Assembly(module)
        self._scalar = self._code.with_lanes(1)
        self._variables: dict[str, tuple[str, str, str]] = {}
        real, states = self._code.real, program.places.x.size
        self._code.do(
            f"%memory = alloca [{cells} x {real}], align 64\n%x = alloca [{states + 1} x {real}], align 64"
        )
        self._code.do(f"store [{cells} x {real}] zeroinitializer, ptr %memory")
        vectors = self._pointer("solver.vectors_at")
        self._stack_copies = [
            ("%memory", self._pointer("memory.cells_at"), program.memory.size),
            ("%x", self._pointer("memory.x_at"), states),
            *(
                (self._code.at("%memory", places.offset(name)), self._code.at(vectors, k * states), states)
                for name, k in (("peak", kernel.PEAK), ("roughness", kernel.ROUGHNESS))
            ),
        ]

    def _field(self, name: str, struct: str = "%context", dtype: Any = CONTEXT) -> tuple[str, str]:
        """A pointer to a field such as "solver.steps" of a struct, and the field's LLVM type."""
        offset = 0
        for part in name.split("."):
            dtype, within = dtype.fields[part]
            offset += within
        return self._code.at(struct, offset, "i8"), "double" if dtype.kind == "f" else "i64"

    def _read(self, name: str, *struct: Any) -> str:
        pointer, kind = self._field(name, *struct)
        return self._code.value(f"load {kind}, ptr {pointer}")

    def _pointer(self, name: str, *struct: Any) -> str:
        return self._code.value(f"inttoptr i64 {self._read(name, *struct)} to ptr")

    def _declare(self, key: str, name: str, *struct: Any) -> None:
        """Keep a struct's field in a local variable, which is written back only if the loop ends without a fault."""
        pointer, kind = self._field(name, *struct)
        self._variables[key] = self._code.value(f"alloca {kind}"), kind, pointer
        self._set(key, self._read(name, *struct))

    def _get(self, key: str) -> str:
        return self._code.value(f"load {self._variables[key][1]}, ptr {self._variables[key][0]}")

    def _set(self, key: str, value: str) -> None:
        self._code.do(f"store {self._variables[key][1]} {value}, ptr {self._variables[key][0]}")

    def _add(self, key: str, change: int) -> str:
        self._set(key, self._code.value(f"add i64 {self._get(key)}, {change}"))
        return self._get(key)

    def _call(self, function: str, t: str) -> None:
        self._code.do(f"call void @{function}(ptr %memory, double {t}, ptr %x, ptr %x)")

    def _byte(self, pointer: str, index: str) -> str:
        return self._code.value(f"load i8, ptr {self._code.at(pointer, index, 'i8')}")

    def _has(self, mark: str, bit: int) -> str:
        return self._code.value(f"icmp ne i8 {self._code.value(f'and i8 {mark}, {bit}')}, 0")

    def write(self) -> None:
        code, plan = self._code, self._program.plan
        for name in _CHANGED_FIELDS:
            self._declare(name, name)
        self._at = {name: self._pointer(f"instants.{name}_at") for name in ("times", "fired", "marks")}
        self._at["rows"] = self._pointer("rows.at")
        self._fixed = {name: self._read(name) for name in ("instants.last", "rows.stride", "solver.max_step")}
        for k in range(len(plan.reads)):
            reader = code.at(self._pointer("tapes.readers_at"), k * READER.itemsize, "i8"), READER
            self._at[f"read{k}"] = self._pointer("rows_at", self._pointer("tape_at", *reader), TAPE)
            for name in ("before", "after"):
                self._declare(f"{name}{k}", name, *reader)
        for k in range(len(plan.writes)):
            tape = code.at(self._pointer("tapes.at"), k * TAPE.itemsize, "i8"), TAPE
            self._at[f"write{k}"] = self._pointer("rows_at", *tape)
            self._declare(f"newest{k}", "high" if self._sign > 0 else "low", *tape)
        for local, outside, count in self._stack_copies:
            code.copy(local, outside, count)
        if self._program.flows:
            self._call("carry", self._get("t"))

        code.label("again")
        beyond = "sgt" if self._sign > 0 else "slt"
        done = code.value(f"icmp {beyond} i64 {self._get('instants.next')}, {self._fixed['instants.last']}")
        spent = code.value(f"icmp sle i64 {self._get('budget')}, 0")
        with code.when(code.either(done, spent)):
            self._leave(code.value(f"select i1 {done}, i64 {kernel.DONE}, i64 {kernel.PAUSED}"))
        self._add("budget", -1)
        target = self._scalar.load(self._at["times"], self._get("instants.next"))
        if self._program.flows:
            with code.when(code.value(f"fcmp one double {self._get('t')}, {target}")):
                end = self._step(self._get("t"), target)
                with code.when(code.value(f"fcmp one double {end}, {target}")):
                    code.jump("again")
        self._instant(target)
        code.do("br label %again")
        code.finish("i64 @fused_loop(ptr %context) alignstack(64)")

    def _leave(self, status: str) -> None:
        code = self._code
        with code.when(
            code.any_lane(code.load("%memory", self._places.offset("alarm")), "une", code.number(0.0))
        ):
            code.leave(f"ret i64 {kernel.NOT_FINITE}")
        for local, outside, count in self._stack_copies:
            code.copy(outside, local, count)
        for key, (_, kind, pointer) in self._variables.items():
            code.do(f"store {kind} {self._get(key)}, ptr {pointer}")
        code.leave(f"ret i64 {status}")

    def _step(self, t: str, target: str) -> str:
        """Take one step toward `target`, of the length that `_step_end` in kernel/flow.py would choose."""
        op, longest = self._scalar.scalar, self._fixed["solver.max_step"]
        remaining = op("fabs", op("subtract", target, t))
        rounding = op(
            "multiply", literal(kernel.COINCIDENCE), op("maximum", op("fabs", t), op("fabs", target))
        )
        reach = op("subtract", remaining, rounding)
        self._set("t", target)
        with self._code.when(
            self._code.value(f"fcmp ogt double {reach}, {op('multiply', longest, literal(1 + 1e-9))}")
        ):
            share = op(
                "subtract", op("multiply", op("divide", reach, longest), literal(1 - 1e-13)), literal(1e-9)
            )
            length = op("divide", remaining, op("negative", op("floor", op("negative", share))))
            self._set("t", op("add" if self._sign > 0 else "subtract", t, length))
        end = self._get("t")
        self._set(
            "solver.longest", op("maximum", op("fabs", op("subtract", end, t)), self._get("solver.longest"))
        )
        self._add("solver.steps", 1)
        self._code.store(self._code.spread(end), "%memory", self._places.offset("end"))
        self._call("step", t)
        return end

    @contextmanager
    def _clocks_ticking(self, instant: str) -> Iterator[None]:
        code, places = self._code, self._program.places

        def tick_of(k: int) -> str:
            fired = self._byte(self._at["fired"], code.flat_index(instant, len(places.flags), k))
            return code.spread(code.value(f"uitofp i8 {fired} to double"))

        ticks = [code.number(1.0) if self._single_rate else tick_of(k) for k in range(len(places.flags))]

        def count(op: str) -> None:
            for counter, tick in zip(places.counters, ticks, strict=True):
                code.store(
                    code.scalar(op, code.load("%memory", counter.data.offset), tick),
                    "%memory",
                    counter.data.offset,
                )

        for flag, tick in zip(places.flags, ticks, strict=True):
            code.store(tick, "%memory", flag.data.offset)
        if self._sign > 0:
            count("add")
        yield
        if self._sign < 0:
            count("subtract")

    def _instant(self, t: str) -> None:
        code, program, instant = self._code, self._program, self._get("instants.next")
        mark = self._byte(self._at["marks"], instant)
        ahead, behind = ("after", "before")[:: self._sign]
        rows_read = []
        for k in range(len(program.plan.reads)):
            rows_read.append(self._read_row(k, self._get(f"{ahead}{k}")))
            self._set(f"{behind}{k}", self._get(f"{ahead}{k}"))
            self._add(f"{ahead}{k}", self._sign)
        header = self._row_header(t, mark, rows_read) if self._header else []
        with self._clocks_ticking(instant):
            if code.module.lanes > 1:
                with code.when(code.value(f"icmp eq i64 {self._get('begun')}, 0")):
                    self._call("start", t)
                    self._set("begun", "1")
            self._call("instant", t)
        recorded = sum(each.size for each in program.recorded)
        with code.when(self._has(mark, kernel.IS_ROW)):
            self._write_row(recorded)
            self._add("rows.next", self._sign)
        seen = program.seen_at + recorded
        for k, tape in enumerate(program.plan.writes):
            number = self._add(f"newest{k}", self._sign)
            row = code.at(self._at[f"write{k}"], code.flat_index(number, self._header + tape.size, 0))
            for j, value in enumerate(header):
                code.store(value, row, j)
            self._move(code.at(row, self._header), code.at("%memory", seen), tape.size)
            seen += tape.size
        if program.flows:
            if self._sign < 0:
                # Just before an instant, a held signal has the value of the row before.
                with code.when(code.value(f"icmp ne i64 {instant}, {self._fixed['instants.last']}")):
                    for k in range(len(program.plan.reads)):
                        self._read_row(k, self._get(f"before{k}"))
            self._call("refresh", t)
        self._add("instants.next", self._sign)
        self._set("t", t)
        self._set("instants.previous_time", t)

    def _write_row(self, count: int) -> None:
        """Record `count` numbers: in the table of results, or with lanes in each run's own array (see PATHS)."""
        code, rows, row = self._code, self._at["rows"], self._get("rows.next")
        seen = code.at("%memory", self._program.seen_at)

        def write_paths(k: int | str) -> None:
            paths = code.at(rows, code.flat_index(str(k), PATHS.itemsize, 0), "i8"), PATHS
            index = code.value(f"mul i64 {row}, {self._read('stride', *paths)}")
            code.store_own(code.load(seen, k), self._field("at", *paths)[0], index)

        if code.module.lanes == 1:
            for k in range(count):
                code.store(code.load(seen, k), rows, code.flat_index(self._fixed["rows.stride"], k, row))
        elif count <= UNROLLED_ENTRIES:
            for k in range(count):
                write_paths(k)
        else:
            with code.loop(count) as number:
                write_paths(number)

    def _row_header(self, t: str, mark: str, rows_read: list[str]) -> list[str]:
        """A tape row's time and order."""
        code = self._code
        order = code.value(
            f"select i1 {self._has(mark, kernel.IS_EVENT)}, double 0.0, double {kernel.QUIET}.0"
        )
        for row in rows_read:
            order = code.scalar("minimum", order, code.load(row, 1))
        return [t, order]

    def _read_row(self, k: int, number: str) -> str:
        """Load a row of the k-th tape that the pass reads, and return where it lies."""
        code, tape = self._code, self._program.plan.reads[k]
        row = code.at(self._at[f"read{k}"], code.flat_index(number, self._header + tape.size, 0))
        taps = code.at("%memory", self._program.memory.offset(("started", tape)) + 1)
        self._move(taps, code.at(row, self._header), tape.size)
        return row

    def _move(self, target: str, source: str, count: int) -> None:
        """Copy number by number rather than by memcpy, so that LLVM can keep each in a register."""
        for k in range(count):
            self._code.store(self._code.load(source, k), target, k)
