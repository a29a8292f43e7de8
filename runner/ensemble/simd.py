"""Runs a batch in groups of eight, each run in one lane of the processor's SIMD instructions."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from estiblocks.blocks.core.keys import Port
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.runner.compiler.calling import address_of
from estiblocks.runner.compiler.memory_map import span_of
from estiblocks.runner.driver.aliasing import aliased_state
from estiblocks.runner.driver.diagnosis import warn_from
from estiblocks.runner.driver.execution import Execution
from estiblocks.runner.driver.fixed_values import fixed_values
from estiblocks.runner.driver.linking import load_unit
from estiblocks.runner.driver.pacing import Pace, has_quick_instants
from estiblocks.runner.driver.pass_run import PassRun
from estiblocks.runner.driver.step_check import is_rough, rough_shares
from estiblocks.runner.kernel import constants as kernel
from estiblocks.runner.kernel.constants import LANES
from estiblocks.runner.kernel.context import CONTEXT, PATHS, READER, SIMD_BATCH, TAPE

# Setting up a separate run in Python takes about as long as this many steps of the kernel.
_SETTING_UP = 30_000
# So many steps of a quick program are soon over.
_FIRST_BUDGET = 200_000


def simd_setup_for(execution: Execution, runs: int, alone: bool) -> "SimdSetup | None":
    """Prepare SIMD for runs like `execution`, which has not advanced. None if they cannot use it or gain by it.

    `runs` is how many there will be. A run that is `alone` in its batch leaves lanes idle, which pays only if it is
    short.
    """
    compiled, settings, calendar = execution.compiled, execution.settings, execution.calendar
    if not all(run.may_fuse for run in execution.passes):
        return None
    flows = any(run.program.flows for run in execution.passes)
    instants = calendar.most_instants(settings.until, kernel.IS_ROW | kernel.IS_EVENT)
    taped = sum(plan.size for plan in execution.tapes)
    work = max(instants, (settings.until - settings.start) / settings.step if flows else 0)
    if instants * (16 + 8 * LANES * taped) > settings.memory_limit / 8 or (alone and work > _SETTING_UP):
        return None
    t = calendar.extend(settings.until, is_end=True)
    work, single_rate = runs * (work + _SETTING_UP), calendar.single_rate
    fused_loops = [compiled.fused_loop(program, work, single_rate, LANES) for program in compiled.programs]
    return SimdSetup(execution, t, fused_loops) if all(fused_loops) else None


class SimdSetup:
    """What SIMD batches of like runs share. Running a batch changes nothing here, so threads may share it."""

    def __init__(self, execution: Execution, t: Array, fused_loops: list[Any]) -> None:
        self.execution, self.t, calendar = execution, t, execution.calendar
        for run, fused_loop in zip(execution.passes, fused_loops, strict=True):
            first, last = (0, calendar.count - 1)[:: run.plan.sign]
            run.state.point_at_calendar()
            ctx = run.context
            ctx.units.event_loop, ctx.t = address_of(fused_loop), calendar.times[first]
            ctx.instants.next, ctx.instants.last = first, last
            ctx.rows.next = 0 if run.plan.sign > 0 else len(self.t) - 1
            if run.plan.sign < 0:
                run.state.count_all_ticks()

    def run(
        self,
        flats: list[Flat],
        numbers: Sequence[int],
        records: Mapping[str, Array],
        buffers: Mapping[str, Array],
        report: Callable[[float], None],
    ) -> dict[str, Array] | None:
        """Return one array per signal; reuse the caller's buffer if it has the right shape. None if a run fails."""
        if any(np.isinf(values).any() for values in records.values()):
            return None
        compiled, paths = self.execution.compiled, {}
        for name, port in compiled.recorded.items():
            shape = len(numbers), len(self.t), *compiled.shape(port)
            paths[port] = (
                buffers[name] if name in buffers and buffers[name].shape == shape else np.empty(shape)
            )
        batch = _Batch(self.execution, flats, numbers)
        batch.feed(records)
        batch.keep(paths)
        if not batch.run(report):
            return None
        batch.give_warnings()
        return {name: paths[port] for name, port in compiled.recorded.items()}


class _Batch:
    """A kernel Context for each group of runs in each pass. Groups run one after another, and reuse the same tapes."""

    def __init__(self, execution: Execution, flats: list[Flat], numbers: Sequence[int]) -> None:
        self._execution, groups = execution, -(-len(numbers) // LANES)
        # The run in each lane of each group. Spare lanes repeat the last, and so write the same numbers.
        self._runs = np.minimum(np.arange(groups * LANES), len(numbers) - 1).reshape(groups, LANES)
        self._kept_alive: list[Any] = []
        self._contexts = np.empty((groups, len(execution.passes)), CONTEXT)
        self._memories = [
            _memories(run, flats, numbers)[self._runs].swapaxes(1, 2).copy() for run in execution.passes
        ]
        self._vectors: list[Array] = []
        self._states: dict[PassRun, Array] = {}
        # The first run with each set of parameters.
        self._cases = list({id(flat): k for k, flat in reversed(list(enumerate(flats)))}.values())
        tapes_at: dict[Any, int] = {}
        for run, contexts, memories in zip(execution.passes, self._contexts.T, self._memories, strict=True):
            contexts[:] = np.frombuffer(memoryview(run.context).cast("B"), CONTEXT)[0]
            contexts["memory"]["cells_at"] = self._addresses(memories)
            if len(run.state.x):
                self._vectors.append(np.zeros((groups, *run.state.vectors.shape, LANES)))
                contexts["solver"]["vectors_at"] = self._addresses(self._vectors[-1])
                self._states[run] = np.zeros((groups, len(run.state.x), LANES))
                contexts["memory"]["x_at"] = self._addresses(self._states[run])
            self._open_tapes(run, contexts, tapes_at)

    def _addresses(self, array: Any) -> Any:
        """The address of each entry along the array's first axis. The array is kept as long as the batch."""
        self._kept_alive.append(array)
        return array.ctypes.data + array.strides[0] * np.arange(len(array))

    def _open_tapes(self, run: PassRun, contexts: Any, tapes_at: dict[Any, int]) -> None:
        """Give the pass its tapes. Their rows are numbered as the calendar's instants, even in reverse."""
        count = run.state.calendar.count
        if run.plan.writes:
            tapes = np.zeros((len(contexts), len(run.plan.writes)), TAPE)
            tapes["rows_at"] = [
                self._addresses(_in_lanes(1, count, plan.size))[0] for plan in run.plan.writes
            ]
            tapes["high"], tapes["low"], contexts["tapes"]["at"] = -1, count, self._addresses(tapes)
            tapes_at |= zip(run.plan.writes, self._addresses(tapes[0]), strict=True)
        if run.plan.reads:
            readers = np.zeros((len(contexts), len(run.plan.reads)), READER)
            readers["tape_at"] = [tapes_at[plan] for plan in run.plan.reads]
            readers["before"], contexts["tapes"]["readers_at"] = count - 1, self._addresses(readers)

    def feed(self, records: Mapping[str, Array]) -> None:
        """Point each lane at its own record's samples."""
        for name, values in records.items():
            key = "table", self._execution.own_clocks[name,][0]
            addresses = self._addresses(np.require(values, float, ["A", "C"]))[self._runs]
            for run, memories in zip(self._execution.passes, self._memories, strict=True):
                if key in run.program.memory.places:
                    memories[:, run.program.memory.offset(key) + 1] = addresses

    def keep(self, paths: dict[Port, Array]) -> None:
        """Point each lane at its place in `paths`, which are C-contiguous with shape (runs, rows, …)."""
        for run, contexts in zip(self._execution.passes, self._contexts.T, strict=True):
            sizes = [each.size for each in run.program.recorded]
            targets, first = np.empty((len(contexts), sum(sizes)), PATHS), 0
            for port, size in zip(run.plan.recorded, sizes, strict=True):
                own, first = targets[:, first : first + size], first + size
                own["at"] = self._addresses(paths[port])[self._runs][:, None] + 8 * np.arange(size)[:, None]
                own["stride"] = size
            contexts["rows"]["at"] = self._addresses(targets)

    def give_warnings(self) -> None:
        for run, memories in zip(self._execution.passes, self._memories, strict=True):
            flags = [run.program.memory.offset(("warning", k)) for k in range(len(run.program.warnings))]
            for k in np.unique(self._runs[memories[:, flags].any(axis=1)]):
                warn_from(memories[k // LANES, :, k % LANES], run.state, set())

    def _is_aliased(self) -> bool:
        span = self._execution.settings.start, self._execution.settings.until
        for run, memories, contexts in zip(
            self._execution.passes, self._memories, self._contexts.T, strict=True
        ):
            for group, lane in (divmod(k, LANES) for k in self._cases if run.program.may_alias):
                memory, x = run.state.memory.copy(), self._states[run][group, :, lane].copy()
                memory[: memories.shape[1]] = memories[group, :, lane]
                step = float(contexts["solver"]["longest"][group])
                if aliased_state(run.context.functions.derivative, memory, x, span, step) is not None:
                    return True
        return False

    def run(self, report: Callable[[float], None]) -> bool:
        """Returns whether all went well."""
        batch = np.array([(self._contexts.ctypes.data, self._contexts.size, 0, 0)], SIMD_BATCH)
        drive, firsts = load_unit("simd_groups").ctypes, self._contexts["instants"]["next"].copy()
        is_quick = has_quick_instants(run.program for run in self._execution.passes)
        pace = Pace(_FIRST_BUDGET if is_quick else 1)
        while True:
            batch["budget"] = pace.start()
            if (status := drive(batch.ctypes.data)) != kernel.PAUSED:
                break
            pace.stop(left=int(batch["budget"][0]))
            report(
                float(np.abs(self._contexts["instants"]["next"] - firsts).mean())
                / self._execution.calendar.count
            )
        share = max((rough_shares(np.moveaxis(each, 0, 2)).max() for each in self._vectors), default=0.0)
        return (
            status == kernel.DONE
            and not self._is_aliased()
            and not is_rough(share, self._contexts["solver"]["steps"][0].sum())
        )


def _in_lanes(*shape: int) -> Array:
    """An empty array with a further axis for the lanes, none of whose vectors straddles two cache lines."""
    size = math.prod(shape) * LANES
    spare = np.empty(size + LANES)
    return spare[-spare.ctypes.data // 8 % LANES :][:size].reshape(*shape, LANES)


def _memories(run: PassRun, flats: list[Flat], numbers: Sequence[int]) -> Array:
    """Every run's memory at the start: a copy of `run`'s, with the fixed values that differ computed again."""
    memories = np.tile(run.state.memory[: run.program.memory.size], (len(numbers), 1))
    fixed = run.program.fixed
    swept = set(map(id, flats)) != {id(run.state.flat)}
    differing = list(fixed) if swept else run.program.fixed_noise
    for memory, flat, number in zip(memories, flats, numbers, strict=True) if differing else ():
        values = fixed_values(differing, flat, run.state.settings, run.state.calendar, number)
        for each, value in zip(differing, values, strict=True):
            memory[span_of(fixed[each])] = value.ravel()
    return memories
