"""Runs a batch eight at a time, each run in a lane of the processor's vector instructions."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.flatten import Flat
from estiblocks.graphs.names import Port
from estiblocks.runner.compiler.engines import address_of
from estiblocks.runner.compiler.layout import span_of
from estiblocks.runner.execution import Execution
from estiblocks.runner.fixed_values import fixed_values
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
    if not all(run.may_stretch for run in execution.passes):
        return None
    flows = any(run.program.flows for run in execution.passes)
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
            run.set(row=0 if run.plan.sign > 0 else len(self.t) - 1)
            if run.plan.sign < 0:
                run.count_all_ticks()

    def run(
        self,
        flats: list[Flat],
        numbers: Sequence[int],
        records: Mapping[str, Array],
        room: Mapping[str, Array],
        report: Callable[[float], None],
    ) -> dict[str, Array] | None:
        """Each signal's paths, in its `room` if that fits. None if a run fails: alone, it will say why."""
        if any(np.isinf(values).any() for values in records.values()):
            return None
        compiled, paths = self.execution.compiled, {}
        for name, port in compiled.recorded.items():
            shape = len(numbers), len(self.t), *compiled.shape(port)
            paths[port] = room[name] if name in room and room[name].shape == shape else np.empty(shape)
        batch = _Batch(self.execution, flats, numbers)
        batch.feed(records)
        batch.keep(paths)
        return {name: paths[port] for name, port in compiled.recorded.items()} if batch.run(report) else None


class _Batch:
    """A machine for each group of runs in each pass. The groups take turns with the tapes."""

    def __init__(self, execution: Execution, flats: list[Flat], numbers: Sequence[int]) -> None:
        self._execution, groups = execution, -(-len(numbers) // LANES)
        # The run in each lane of each group. Spare lanes repeat the last, and so write the same numbers.
        self._runs = np.minimum(np.arange(groups * LANES), len(numbers) - 1).reshape(groups, LANES)
        self._in_use: list[Any] = []
        self._machines = np.empty((groups, len(execution.passes)), kernel.MACHINE)
        self._memories = [
            _memories(run, flats, numbers)[self._runs].swapaxes(1, 2).copy() for run in execution.passes
        ]
        self._vectors: list[Array] = []
        tapes_at: dict[Any, int] = {}
        for run, machines, memories in zip(execution.passes, self._machines.T, self._memories, strict=True):
            machines[:] = run.machine
            machines["memory_at"] = self._addresses(memories)
            if len(run.x):
                self._vectors.append(np.zeros((groups, *run.vectors.shape, LANES)))
                machines["vectors_at"] = self._addresses(self._vectors[-1])
                machines["x_at"] = self._addresses(np.zeros((groups, len(run.x), LANES)))
            self._open_tapes(run, machines, tapes_at)

    def _addresses(self, array: Any) -> Any:
        """Of each entry along the first axis. The array is kept for as long as the batch."""
        self._in_use.append(array)
        return array.ctypes.data + array.strides[0] * np.arange(len(array))

    def _open_tapes(self, run: PassRun, machines: Any, tapes_at: dict[Any, int]) -> None:
        """Here every tape's rows are numbered as the agenda's instants are."""
        count = run.calendar.count
        if run.plan.writes:
            tapes = np.zeros((len(machines), len(run.plan.writes)), kernel.TAPE)
            tapes["rows_at"] = [
                self._addresses(_in_lanes(1, count, plan.size))[0] for plan in run.plan.writes
            ]
            tapes["high"], tapes["low"], machines["tapes_at"] = -1, count, self._addresses(tapes)
            tapes_at |= zip(run.plan.writes, self._addresses(tapes[0]), strict=True)
        if run.plan.reads:
            readers = np.zeros((len(machines), len(run.plan.reads)), kernel.READER)
            readers["tape_at"] = [tapes_at[plan] for plan in run.plan.reads]
            readers["before"], machines["readers_at"] = count - 1, self._addresses(readers)

    def feed(self, records: Mapping[str, Array]) -> None:
        for name, values in records.items():
            key = "table", self._execution.own_clocks[name,][0]
            addresses = self._addresses(np.require(values, float, ["A", "C"]))[self._runs]
            for run, memories in zip(self._execution.passes, self._memories, strict=True):
                if key in run.program.memory.places:
                    memories[:, run.program.memory.offset(key) + 1] = addresses

    def keep(self, paths: dict[Port, Array]) -> None:
        """Each of the `paths` is contiguous, by run, row and the signal's own axes."""
        for run, machines in zip(self._execution.passes, self._machines.T, strict=True):
            sizes = [each.size for each in run.program.recorded]
            targets, first = np.empty((len(machines), sum(sizes)), kernel.PATHS), 0
            for port, size in zip(run.plan.recorded, sizes, strict=True):
                own, first = targets[:, first : first + size], first + size
                own["at"] = self._addresses(paths[port])[self._runs][:, None] + 8 * np.arange(size)[:, None]
                own["stride"] = size
            machines["rows_at"] = self._addresses(targets)

    def run(self, report: Callable[[float], None]) -> bool:
        """Returns whether all went well."""
        batch = np.array([(self._machines.ctypes.data, self._machines.size, 0, 0)], kernel.BATCH)
        drive, firsts = load_unit("lane_groups").ctypes, self._machines["next"].copy()
        while True:
            batch["budget"] = _BUDGET
            if (status := drive(batch.ctypes.data)) != kernel.PAUSED:
                break
            report(float(np.abs(self._machines["next"] - firsts).mean()) / self._execution.calendar.count)
        share = max((rough_shares(np.moveaxis(each, 0, 2)).max() for each in self._vectors), default=0.0)
        return status == kernel.DONE and not is_rough(share, self._machines["steps"][0].sum())


def _in_lanes(*shape: int) -> Array:
    """An empty array with a further axis for the lanes, none of whose vectors straddles two cache lines."""
    size = math.prod(shape) * LANES
    spare = np.empty(size + LANES)
    return spare[-spare.ctypes.data // 8 % LANES :][:size].reshape(*shape, LANES)


def _memories(run: PassRun, flats: list[Flat], numbers: Sequence[int]) -> Array:
    """Every run's memory at the start. Only what differs from `run`'s is computed again."""
    memories, fixed = np.tile(run.memory[: run.program.memory.size], (len(numbers), 1)), run.program.fixed
    swept = set(map(id, flats)) != {id(run.flat)}
    differing = list(fixed) if swept else run.program.fixed_noise
    for memory, flat, number in zip(memories, flats, numbers, strict=True) if differing else ():
        values = fixed_values(differing, flat, run.settings, run.calendar, number)
        for each, value in zip(differing, values, strict=True):
            memory[span_of(fixed[each])] = value.ravel()
    return memories
