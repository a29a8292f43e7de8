"""Turns assignments into LLVM assembly. Small arrays become registers; large ones stay whole, in scratch memory."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

from estiblocks.blocks.symbolic import triangular
from estiblocks.blocks.symbolic.expression import TIME, Expr, walk
from estiblocks.blocks.symbolic.operations import ELEMENTWISE, elementwise, variable
from estiblocks.runner.compiler.llvm import routines, small_matrices, small_triangles
from estiblocks.runner.compiler.llvm.assembly import COSTLY, RARE, Assembly, Module
from estiblocks.runner.compiler.llvm.branches import LAZY_ARGUMENT, branch_group, certain_nodes
from estiblocks.runner.compiler.llvm.large_arrays import (
    UNROLLED_ENTRIES,
    breaks_in,
    is_choice,
    is_transpose,
    unstaged,
)
from estiblocks.runner.compiler.llvm.loop_rolling import roll_loops
from estiblocks.runner.compiler.memory_map import Assignments, address_order, is_fixed
from estiblocks.runner.kernel.constants import ABORT, CALLBACK, LISTEN

UNROLLED_PRODUCTS = 216
UNROLLED_SOLVE = 4
UNROLLED_INVERSE, UNROLLED_ROTATIONS = 6, 120
BLAS_PRODUCTS = 400
_DEFERRED_STORES = 200
_MOST_PIECES = 64
# A loop lets Python hear signals each time it has computed this many numbers, which takes some milliseconds.
_NUMBERS_UNHEARD = 10_000_000


class Lowering:
    """Writes one function. Its scratch space starts at the cell `scratch_at` of memory."""

    def __init__(
        self, module: Module, scratch_at: int, callbacks: dict[Any, int], inlined: bool = False
    ) -> None:
        self._code, self._inlined = Assembly(module), inlined
        self._callbacks = callbacks
        self.scratch_end = scratch_at
        self._registers: dict[Expr, list[str]] = {}
        self._buffers: dict[Expr, str] = {}
        # The nodes that the code being written computes whichever branches it takes, in order.
        self._certain: dict[Expr, None] = {}

    def function(self, name: str, assignments: Assignments, in_place: bool) -> None:
        """`in_place` says that the function writes places that it also reads."""
        self._memoise([value for _, value in assignments])
        self._certain = dict.fromkeys(certain_nodes([value for _, value in assignments], self))
        if not in_place:
            # In a fused loop the memory lives in registers, which indexing it in a rolled loop would prevent.
            loops, singles = ([], assignments) if self._inlined else roll_loops(assignments, self)
            for loop in loops:
                loop.write(self._code, self._register)
            for place, value in singles:
                self._write(value, self._pointer(place))
        elif sum(value.size for _, value in assignments) <= _DEFERRED_STORES:
            self._lower([value for _, value in assignments])
            results = [self._scalars(value) for _, value in assignments]
            for (place, _), registers in zip(assignments, results, strict=True):
                self._store(registers, self._pointer(place))
        else:
            self._write_staged(sorted(assignments, key=lambda pair: address_order(pair[0])))
        self._code.do("ret void")
        signature = f"void @{name}(ptr %memory, double %t, ptr %x, ptr %out)"
        if self._inlined:
            signature = f"internal {signature} alwaysinline"
        elif name == "start" and len(assignments) > _DEFERRED_STORES:
            signature += " noinline optnone"
        self._code.finish(signature)

    def hand_over_if(self, condition: Expr, address: int) -> None:
        """Begin the function with a test: if it holds, the function at this address does all the work instead."""
        code = self._code
        with code.when(code.any_lane(self._register(condition), "une", code.number(0.0)), RARE):
            code.call_address(address, "ptr %memory", "double %t", "ptr %x", "ptr %out")
            code.leave("ret void")

    def _memoise(self, roots: list[Expr]) -> None:
        """Cache what depends only on parameters and sampling intervals, and renew it when an interval changes."""
        nodes, memoised = walk(roots), set[Expr]()
        for each in nodes:
            if each.op == "memoise" or (
                each.args and all(arg in memoised or is_fixed(arg) for arg in each.args)
            ):
                memoised.add(each)
        if not any(each.op in (*COSTLY, "discretise", "triangular") for each in memoised):
            return
        intervals = [each for each in nodes if each.op == "memoise"]
        used = dict.fromkeys([*roots, *(arg for each in nodes if each not in memoised for arg in each.args)])
        caches = {
            each: self._scratch(each.size) for each in used if each in memoised and each.op != "memoise"
        }
        self._lower(intervals)
        values = [self._scalars(each)[0] for each in intervals]
        with self._code.when_changed(values, self._scratch(len(values))), self._forgetting():
            for each, cache in caches.items():
                self._write(each, cache)
        self._buffers |= caches

    def _write_staged(self, assignments: Assignments) -> None:
        """Compute all values into scratch, then copy them to their places, so that no write spoils a read."""
        direct, staging = unstaged(assignments)
        self._lower([value for _, value in direct])
        copies = [(self._pointer(place), self._buffer(value), value.size) for place, value in direct]
        first = self.scratch_end
        self.scratch_end += sum(value.size for _, value in staging)
        runs: list[list[Any]] = []
        for place, value in staging:
            self._write(value, self._code.at("%memory", first))
            if runs and (runs[-1][0].data.area, runs[-1][0].data.offset + runs[-1][2]) == address_order(
                place
            ):
                runs[-1][2] += value.size
            else:
                runs.append([place, first, value.size])
            first += value.size
        for copy in copies:
            self._code.copy(*copy)
        for place, staged, count in runs:
            self._code.copy(self._pointer(place), self._code.at("%memory", staged), count)

    def _write(self, value: Expr, pointer: str) -> None:
        self._code.break_if_long()
        self._lower([value])
        if value.size <= UNROLLED_ENTRIES or value in self._registers:
            self._store(self._scalars(value), pointer)
        else:
            self._code.copy(pointer, self._buffer(value), value.size)

    def _store(self, registers: list[str], pointer: str) -> None:
        for k, register in enumerate(registers):
            self._code.store(register, pointer, k)

    def __contains__(self, each: object) -> bool:
        return each in self._registers or each in self._buffers

    def _lower(self, roots: list[Expr]) -> None:
        """Write the code for `roots`. Branches with one condition are written as one, so that they share their work."""
        outer = self._certain
        if any(each not in self and each not in outer for each in roots):
            self._certain = outer | dict.fromkeys(certain_nodes(roots, self))
        for each in certain_nodes(roots, self):
            if each in self or each.op in ("leaf", "constant") or is_transpose(each):
                # A large transpose is made only if something other than BLAS asks for it.
                continue
            if each.op in LAZY_ARGUMENT:
                self._branch(each)
                continue
            self._code.break_if_long()
            entrywise = each.op in ELEMENTWISE or each.op == "uniform"
            result = (self._entrywise if entrywise else getattr(self, f"_{each.op}"))(each, *each.args)
            if isinstance(result, str):
                self._buffers[each] = result
            else:
                self._registers[each] = result
        self._certain = outer

    def _branch(self, first: Expr) -> None:
        code, group = self._code, branch_group(first, self._certain, self)
        lazy = [each.args[LAZY_ARGUMENT[each.op]] for each in group]
        # What is needed outside the branch as well is computed before it, and so only once.
        below = walk([arg for each in group for arg in each.args], skip=self)
        self._lower([each for each in below if each in self._certain])
        results = [self._scratch(each.size) for each in group]
        if first.op == "rarely":
            truth = self._scalars(first.args[0])[0]
            for each, result in zip(group, results, strict=True):
                self._write(each.args[2], result)
            entered = code.when(code.any_lane(truth, "une", code.number(0.0)), RARE)
            if code.module.lanes > 1:
                lazy = [elementwise("where", *each.args) for each in group]
        else:
            entered = code.when(self._any_changed([key for key in first.args[1:] if not is_fixed(key)]))
        outer, self._certain = self._certain, {}
        with entered, self._forgetting():
            self._lower(lazy)
            for value, result in zip(lazy, results, strict=True):
                self._write(value, result)
        self._certain = outer
        self._buffers |= dict(zip(group, results, strict=True))

    def _any_changed(self, keys: list[Expr]) -> str:
        """Whether this is the first call, or some entry of the keys differs from the last call's."""
        code, changed = self._code, self._scratch(1)
        truth = code.any_lane(code.load(changed), "oeq", code.number(0.0))
        for key in keys:
            last = self._scratch(key.size)
            if key.size <= UNROLLED_ENTRIES:
                truth = code.either(truth, code.replaced(self._scalars(key), last))
            else:
                truth = code.either(truth, code.replaced_array(self._buffer(key), last, key.size))
        code.store(code.number(1.0), changed)
        return truth

    @contextmanager
    def _forgetting(self) -> Iterator[None]:
        """Forget the values computed inside a branch when it ends, since the branch may not have run."""
        outside = dict(self._registers), dict(self._buffers)
        yield
        self._registers, self._buffers = outside

    def _pointer(self, place: Expr) -> str:
        return self._code.at(f"%{place.data.area}", place.data.offset)

    def _scratch(self, count: int) -> str:
        self.scratch_end += count
        return self._code.at("%memory", self.scratch_end - count)

    def _scalars(self, each: Expr) -> list[str]:
        if each not in self._registers:
            self._registers[each] = [self._entry(each, k) for k in range(each.size)]
        return self._registers[each]

    def _register(self, each: Expr) -> str:
        self._lower([each])
        return self._scalars(each)[0]

    def _entry(self, each: Expr, k: int) -> str:
        if each in self._registers:
            return self._registers[each][k]
        if each.op == "constant":
            return self._code.number(each.data.flat[k])
        return self._code.spread("%t") if each is TIME else self._code.load(self._buffer(each), k)

    def _buffer(self, each: Expr) -> str:
        if each not in self._buffers:
            if each.op == "constant":
                self._buffers[each] = self._code.module.table(
                    each.data.repeat(self._code.module.lanes), "double"
                )
            elif is_transpose(each):
                made = self._gather(each, *each.args)
                self._buffers[each] = made if isinstance(made, str) else self._scratch(each.size)
                self._store([] if isinstance(made, str) else made, self._buffers[each])
            elif each.op == "leaf" and each is not TIME:
                self._buffers[each] = self._pointer(each)
            else:
                registers = self._scalars(each)
                self._buffers[each] = self._scratch(each.size)
                self._store(registers, self._buffers[each])
        return self._buffers[each]

    def _entrywise(self, each: Expr, *args: Expr) -> str | list[str]:
        code = self._code
        if each.size <= UNROLLED_ENTRIES:
            columns = [self._scalars(arg) * (1 if arg.shape else each.size) for arg in args]
            return [code.scalar(each.op, *entries) for entries in zip(*columns, strict=True)]
        sources = [self._buffer(arg) if arg.shape else self._scalars(arg)[0] for arg in args]
        if is_choice(each) and code.module.lanes == 1:
            truth = code.any_lane(sources[0], "une", code.number(0.0))
            return code.value(f"select i1 {truth}, ptr {sources[1]}, ptr {sources[2]}")
        result = self._scratch(each.size)
        with code.loop(each.size) as k:
            entries = [code.load(s, k) if arg.shape else s for s, arg in zip(sources, args, strict=True)]
            code.store(code.scalar(each.op, *entries), result, k)
        return result

    def _gather(self, each: Expr, source: Expr) -> str | list[str]:
        code, positions = self._code, each.data.ravel()
        if each.size <= UNROLLED_ENTRIES or (source in self._registers and each.size <= UNROLLED_ROTATIONS):
            return [self._entry(source, k) for k in positions.tolist()]
        origin = self._buffer(source)
        breaks = breaks_in(positions)
        if not breaks:
            return code.at(origin, int(positions[0]))
        result = self._scratch(each.size)
        if len(breaks) < min(each.size // 8, _MOST_PIECES):
            for first, last in pairwise([0, *breaks, each.size]):
                code.copy(code.at(result, first), code.at(origin, int(positions[first])), last - first)
            return result
        with code.loop(each.size) as k:
            code.store(code.load(origin, code.look_up(positions, k)), result, k)
        return result

    def _join(self, each: Expr, *parts: Expr) -> str | list[str]:
        # A few small matrices side by side stay in registers, where their zeros are known.
        if each.size <= UNROLLED_ROTATIONS and all(
            part.size <= UNROLLED_ENTRIES or part in self._registers or part.op == "constant"
            for part in parts
        ):
            return [register for part in parts for register in self._scalars(part)]
        return self._end_to_end(parts)

    def _end_to_end(self, parts: tuple[Expr, ...]) -> str:
        result, filled = self._scratch(sum(part.size for part in parts)), 0
        for part in parts:
            self._write(part, self._code.at(result, filled))
            filled += part.size
        return result

    def _take(self, each: Expr, source: Expr, positions: Expr) -> str | list[str]:
        code, origin = self._code, self._buffer(source)

        def entry(position: str) -> str:
            beyond = code.scalar("less", position, code.number(source.size))
            inside = code.scalar(
                "where", code.scalar("less_equal", code.number(0.0), position), beyond, code.number(0.0)
            )
            found = code.load_at(origin, code.scalar("where", inside, position, code.number(0.0)))
            return code.scalar("where", inside, found, code.number(math.nan))

        if each.size <= UNROLLED_ENTRIES:
            return [entry(position) for position in self._scalars(positions)]
        wanted, result = self._buffer(positions), self._scratch(each.size)
        with code.loop(each.size) as k:
            code.store(entry(code.load(wanted, k)), result, k)
        return result

    def _iterate(self, each: Expr, first: Expr, *inputs: Expr) -> str:
        code, loop = self._code, each.data
        state, following, finished = self._scratch(each.size), self._scratch(each.size), self._scratch(1)
        self._write(first, state)
        code.store(code.number(0.0), finished)
        bound = {inner: self._buffer(outer) for inner, outer in zip(loop.inputs, inputs, strict=True)}
        outer, self._certain = self._certain, {}
        with code.repeat() as again_if, self._forgetting():
            self._buffers |= {**bound, loop.state: state}
            # A lane that has finished keeps its state while the others go on.
            stopped = variable(())
            self._registers[stopped] = [code.load(finished)]
            self._lower([loop.following, loop.done])
            self._write(elementwise("where", stopped, loop.state, loop.following), following)
            self._write(elementwise("where", stopped, 1.0, loop.done), finished)
            code.copy(state, following, each.size)
            if code.module.lanes == 1:
                self._listen(sum(inner.size for inner in walk([loop.following, loop.done])), finished)
            again_if(code.any_lane(code.load(finished), "oeq", code.number(0.0)))
        self._certain = outer
        return state

    def _listen(self, work: int, finished: str) -> None:
        """End a loop's round of so much work: let Python hear Ctrl-C now and then, and finish the loop if it has."""
        code, unheard, zero = self._code, self._scratch(1), self._code.number(0.0)
        total = code.scalar("add", code.load(unheard), code.number(work))
        code.store(total, unheard)
        with code.when(code.any_lane(total, "ogt", code.number(_NUMBERS_UNHEARD)), RARE):
            code.store(zero, unheard)
            listener = code.load("%memory", LISTEN)
            with code.when(code.any_lane(listener, "one", zero)):
                # A fused loop works on a copy of the memory, so the flag is returned rather than just set.
                code.store(code.value(f"call double {code.address(listener)}()"), "%memory", ABORT)
        with code.when(code.any_lane(code.load("%memory", ABORT), "one", zero), RARE):
            code.store(code.number(1.0), finished)

    def _matmul(self, each: Expr, left: Expr, right: Expr) -> str | list[str]:
        code, inner = self._code, right.shape[0]
        sizes = left.size // inner, inner, right.size // inner
        if math.prod(sizes) <= UNROLLED_PRODUCTS and max(sizes) <= 12:
            return small_matrices.unrolled_product(code, self._scalars(left), self._scalars(right), sizes)
        result = self._scratch(each.size)
        if math.prod(sizes) >= BLAS_PRODUCTS:
            routines.call_product(code, self._factor(left), self._factor(right), result, sizes)
        else:
            small_matrices.looped_product(code, self._buffer(left), self._buffer(right), result, sizes)
        return result

    def _factor(self, each: Expr) -> tuple[str, bool]:
        turned = each not in self and is_transpose(each)
        return self._buffer(each.args[0] if turned else each), turned

    def _solve(self, each: Expr, matrix: Expr, right: Expr) -> str | list[str]:
        size = len(matrix)
        if size > UNROLLED_SOLVE or right.size > UNROLLED_ENTRIES:
            return self._routine("solve", each, matrix, right, work=size * size + size)
        return small_matrices.unrolled_solution(self._code, self._scalars(matrix), self._scalars(right), size)

    def _determinant(self, each: Expr, matrix: Expr) -> str:
        return self._routine("determinant", each, matrix, matrix, work=matrix.size + len(matrix))

    def _discretise(self, each: Expr, drift: Expr, noise: Expr) -> str:
        return self._routine("discretise", each, drift, noise, work=4 * drift.size)

    def _triangular(self, each: Expr, matrix: Expr, settings: Expr) -> str | list[str]:
        code, (rows, width) = self._code, matrix.shape
        if each.data is triangular.lower_inverse and rows <= UNROLLED_INVERSE:
            return small_triangles.unrolled_inverse(code, self._scalars(matrix), rows)
        if each.data is triangular.triangularise and matrix.size <= UNROLLED_ROTATIONS:
            entries, (_, cleans, *floors) = self._scalars(matrix), self._scalars(settings)
            if {cleans, *entries[width - 1 :: width]} == {code.number(0.0)}:
                return small_triangles.unrolled_rotations(code, entries, floors, width)
        return self._routine(each.data.__name__, each, matrix, settings, each.size, width)

    def _routine(self, name: str, each: Expr, matrix: Expr, other: Expr, work: int, width: int = 0) -> str:
        pointers = [self._buffer(matrix), self._buffer(other), self._scratch(each.size), self._scratch(work)]
        shape = len(matrix), width or other.size // len(matrix)
        if self._code.module.lanes == 1:
            routines.call_routine(self._code, name, pointers, *shape)
        else:
            singles = [(self._scratch(part.size), part.size) for part in (matrix, other, each)]
            routines.call_in_each_lane(self._code, name, pointers, singles, shape)
        return pointers[2]

    def _row(self, each: Expr, index: Expr, table: Expr) -> str | list[str]:
        code, width = self._code, each.size - 1
        times, values, low, high = self._scalars(table)
        wanted = self._scalars(index)[0]
        wanted = code.scalar("where", code.scalar("less", wanted, low), low, wanted)
        k = code.whole(code.scalar("where", code.scalar("less", high, wanted), high, wanted))
        time = code.spread(code.with_lanes(1).load(code.address(times), k))
        if each.size <= UNROLLED_ENTRIES:
            return [time, *(code.load_own(values, code.flat_index(k, width, j)) for j in range(width))]
        result = self._scratch(each.size)
        code.store(time, result)
        with code.loop(width) as j:
            code.store(code.load_own(values, code.flat_index(k, width, j)), code.at(result, 1), j)
        return result

    def _call(self, each: Expr, *args: Expr) -> str:
        code = self._code
        signature = each.data, tuple(arg.shape for arg in args), each.size
        number = self._callbacks.setdefault(signature, len(self._callbacks))
        packed, result = self._end_to_end(args), self._scratch(each.size)
        code.do(
            f"call void {code.address(code.load('%memory', CALLBACK))}(i64 {number}, ptr {packed}, ptr {result})"
        )
        return result
