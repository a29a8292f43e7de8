"""Runs a batch eight at a time, each run in a lane of the processor's vector instructions."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.evaluate import evaluate
from estiblocks.blocks.symbolic.expression import Array, leaves
from estiblocks.graphs.flatten import Flat
from estiblocks.runner.calendar import StampTicks
from estiblocks.runner.compiler.engines import address_of
from estiblocks.runner.compiler.layout import span_of
from estiblocks.runner.execution import Execution
from estiblocks.runner.fixed_values import fixed_value
from estiblocks.runner.kernel import structures as kernel
from estiblocks.runner.kernel.structures import LANES
from estiblocks.runner.pass_run import PassRun, load_unit
from estiblocks.runner.step_check import is_rough, rough_shares

# A run of its own costs Python about as much as this many steps cost the kernel.
_SETTING_UP = 30_000
# The steps between two reports of progress.
_BUDGET = 200_000


def lanes_for(execution: Execution, runs: int, alone: bool) -> "Lanes | None":
    """None if runs like this one, which has not advanced, cannot share lanes, or if so many do not repay them.

    A run that is `alone` in its batch leaves lanes idle, which only a short one can afford.
    """
    compiled, settings, calendar = execution.compiled, execution.settings, execution.calendar
    flows = any(run.program.flows for run in execution.passes)
    if any(plan.stage.iteration or plan.stage.region for plan in compiled.plans):
        return None
    if not all(each.is_plain for each in compiled.programs):
        return None
    if flows and not (settings.solver == "rk4" and settings.step):
        return None
    instants = calendar.most_instants(settings.until, kernel.IS_ROW | kernel.IS_EVENT)
    taped = sum(plan.size for plan in execution.tapes)
    work = max(instants, (settings.until - settings.start) / settings.step if flows else 0)
    if instants * (16 + 8 * LANES * taped) > settings.memory_limit / 8 or (alone and work > _SETTING_UP):
        return None
    t = calendar.extend(settings.until, is_end=True)
    work, in_unison = runs * (work + _SETTING_UP), calendar.in_unison
    stretches = [compiled.stretch(program, work, in_unison, LANES) for program in compiled.programs]
    return Lanes(execution, t, stretches) if all(stretches) else None


class Lanes:
    """What batches of like runs share. Running one changes nothing here, so threads may do so at once."""

    def __init__(self, execution: Execution, t: Array, stretches: list[Any]) -> None:
        self.execution, self.t, calendar = execution, t, execution.calendar
        for run, stretch in zip(execution.passes, stretches, strict=True):
            first, last = (0, calendar.count - 1)[:: run.plan.sign]
            run.point_at_buffers()
            run.set(sweep=address_of(stretch), next=first, last=last, t=calendar.times[first])
            run.set(row=0 if run.plan.sign > 0 else len(self.t) - 1, row_stride=len(self.t))
            if run.plan.sign < 0:
                run.counters[:] = [ticks.taken for ticks in calendar.ticks[: len(run.counters)]]

    def run(
        self,
        flats: list[Flat],
        numbers: Sequence[int],
        records: Mapping[str, Array],
        room: Mapping[str, Array],
        report: Callable[[float], None],
    ) -> dict[str, Array] | None:
        """Each signal's paths, in its `room` if that fits. None if a run fails: alone, it will say why."""
        execution, signals = self.execution, {}
        for name, port in execution.compiled.recorded.items():
            shape = len(numbers), len(self.t), *execution.compiled.shape(port)
            signals[name] = room[name] if name in room and room[name].shape == shape else np.empty(shape)
        batch = _Batch(execution, flats, numbers, len(self.t))
        batch.feed(records)
        batch.keep(signals)
        return signals if batch.run(report) else None


class _Batch:
    """A machine for each group of runs in each pass. The groups take turns with the samples, tapes and rows."""

    def __init__(self, execution: Execution, flats: list[Flat], numbers: Sequence[int], rows: int) -> None:
        self._execution, self._groups = execution, -(-len(numbers) // LANES)
        self._record = np.zeros(1, kernel.BATCH)
        self._arrays: list[Any] = []
        self._machines = np.empty((self._groups, len(execution.passes)), kernel.MACHINE)
        self._point(self._record, "machines", [self._machines])
        self._record["passes"], self._record["runs"] = len(execution.passes), len(numbers)
        self._rows = _in_lanes(len(execution.table) - 1, rows)
        self._memories = [_memories(run, flats, numbers) for run in execution.passes]
        self._vectors = [np.zeros((self._groups, *run.vectors.shape, LANES)) for run in execution.passes]
        tapes_at: dict[Any, int] = {}
        for k, run in enumerate(execution.passes):
            machines = self._machines[:, k]
            machines[:] = run.machine
            self._point(machines, "memory", self._memories[k])
            self._point(machines, "vectors", self._vectors[k])
            self._point(machines, "x", [np.zeros((len(run.x), LANES))])
            line = execution.lines[run.plan.recorded[0]] - 1 if run.plan.recorded else 0
            self._point(machines, "rows", [self._rows[line:]])
            self._open_tapes(run, machines, tapes_at)

    def _point(self, records: Any, field: str, targets: Any) -> None:
        """Aim each record at its own entry of `targets`, or all at a list's only one."""
        array, stride = (targets[0], 0) if isinstance(targets, list) else (targets, targets.strides[0])
        self._arrays.append(array)
        records[f"{field}_at"] = array.ctypes.data + stride * np.arange(len(records))

    def _open_tapes(self, run: PassRun, machines: Any, tapes_at: dict[Any, int]) -> None:
        """Here every tape's rows are numbered as the agenda's instants are."""
        tapes, readers = (np.tile(run.arrays[name], (self._groups, 1)) for name in ("tapes", "readers"))
        count = run.calendar.count
        for k, plan in enumerate(run.plan.writes):
            self._point(tapes[:, k], "rows", [_in_lanes(count, plan.size)])
            tapes_at[plan] = tapes[0, k:].ctypes.data
        tapes["high"], tapes["low"] = -1, count
        readers["tape_at"] = [tapes_at[plan] for plan in run.plan.reads]
        readers["after"], readers["before"] = 0, count - 1
        self._point(machines, "tapes", tapes)
        self._point(machines, "readers", readers)

    def feed(self, records: Mapping[str, Array]) -> None:
        own = {self._execution.own_clocks[name,][0]: values for name, values in records.items()}
        loads = []
        for k, ticks in enumerate(self._execution.calendar.ticks):
            if isinstance(ticks, StampTicks) and len(ticks.values.rows):
                samples = _in_lanes(ticks.values.rows.size)
                samples[...] = ticks.values.rows.reshape(-1, 1)
                self._arrays.append(samples)
                if k in own:
                    loads.append((samples, np.require(own[k], float, "A").reshape(len(own[k]), -1)))
                for run, memories in zip(self._execution.passes, self._memories, strict=True):
                    if ("table", k) in run.program.memory.places:
                        memories[:, run.program.memory.offset(("table", k)) + 1] = samples.ctypes.data
        self._transfer("loads", loads)

    def keep(self, signals: dict[str, Array]) -> None:
        stores: list[tuple[Array, Array]] = []
        for name, port in self._execution.compiled.recorded.items():
            runs, rows, *shape = signals[name].shape
            entries = np.moveaxis(signals[name].reshape(runs, rows, math.prod(shape)), -1, 0)
            stores += zip(self._rows[self._execution.lines[port] - 1 :], entries, strict=False)
        self._transfer("stores", stores)

    def _transfer(self, way: str, pairs: list[tuple[Array, Array]]) -> None:
        """Each pair is numbers in lanes, and a row of them for each run."""
        fields = [
            (lanes.ctypes.data, runs.ctypes.data, runs.strides[0] // 8, runs.strides[1] // 8, len(lanes))
            for lanes, runs in pairs
        ]
        self._arrays.append(pairs)
        self._point(self._record, way, [np.array(fields, kernel.TRANSFER)])
        self._record[way] = len(pairs)

    def run(self, report: Callable[[float], None]) -> bool:
        """Returns whether all went well."""
        drive, status = load_unit("lane_groups").ctypes, kernel.PAUSED
        firsts = self._machines["next"].copy()
        while status == kernel.PAUSED:
            report(float(np.abs(self._machines["next"] - firsts).mean()) / self._execution.calendar.count)
            self._record["budget"] = _BUDGET
            status = drive(self._record.ctypes.data)
        shares = (rough_shares(np.moveaxis(each, 0, 2)).max(initial=0) for each in self._vectors)
        return status == kernel.DONE and not is_rough(max(shares), self._machines["steps"][0].sum())


def _in_lanes(*shape: int) -> Array:
    """An empty array with a further axis for the lanes, none of whose vectors straddles two cache lines."""
    size = math.prod(shape) * LANES
    spare = np.empty(size + LANES)
    return spare[-spare.ctypes.data // 8 % LANES :][:size].reshape(*shape, LANES)


def _memories(run: PassRun, flats: list[Flat], numbers: Sequence[int]) -> Array:
    """Every group's memory at the start. Only what differs from `run`'s is computed again."""
    start, fixed = run.memory[: run.program.memory.size], run.program.fixed
    memories = np.empty((-(-len(numbers) // LANES), len(start), LANES))
    memories[...] = start[:, None]
    swept = set(map(id, flats)) != {id(run.flat)}
    differing = list(fixed) if swept else run.program.fixed_noise
    sources = leaves(differing)
    for k, (flat, number) in enumerate(zip(flats, numbers, strict=True)) if differing else ():
        known = {each: fixed_value(each, flat, run.settings, run.calendar, number) for each in sources}
        # The last run also fills the spare lanes.
        lanes = slice(k % LANES, None if k == len(numbers) - 1 else k % LANES + 1)
        for each, value in zip(differing, evaluate(differing, known), strict=True):
            memories[k // LANES, span_of(fixed[each]), lanes] = value.reshape(-1, 1)
    return memories
