"""One run: it extends the calendar a piece at a time, takes each pass over that piece, and gathers the rows.

`run` and `Stepper` both use this class, so their results cannot differ.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from estiblocks.blocks.core.clocks import Clock, Periodic, Stamps, exact
from estiblocks.blocks.core.keys import Port
from estiblocks.blocks.errors import LimitError
from estiblocks.blocks.limits import MAX_STEPS
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.graphs.analysis.timing import is_record, number_clocks
from estiblocks.runner.compiler.compiled import Compiled
from estiblocks.runner.compiler.program import Program
from estiblocks.runner.compiler.tape_plan import TapePlan
from estiblocks.runner.driver.calendar import Calendar, StampTicks, ticks_of, time_tolerance
from estiblocks.runner.driver.diagnosis import give_warnings
from estiblocks.runner.driver.event_log import EventLog
from estiblocks.runner.driver.iteration import Iteration
from estiblocks.runner.driver.pass_run import PassRun
from estiblocks.runner.driver.pass_state import PassState
from estiblocks.runner.driver.tape_store import TapeStore
from estiblocks.runner.kernel import constants as kernel
from estiblocks.runner.kernel.constants import IS_EVENT, IS_ROW
from estiblocks.runner.memory_limit import require_memory
from estiblocks.runner.result import Convergence, Result
from estiblocks.runner.settings import Settings

# The most instants that a clock adds to the calendar at once, unless a pass needs the whole record.
_PIECE = 2**16


class Execution:
    def __init__(self, compiled: Compiled, flat: Flat, settings: Settings) -> None:
        self.compiled, self.flat, self.settings = compiled, flat, settings
        self.clocks, self.own_clocks = number_clocks(flat)
        self.calendar = self._main_calendar()
        self.tapes: dict[TapePlan, TapeStore] = {}
        self.passes = [
            PassRun(
                compiled,
                PassState(program, flat, settings, self._calendar_for(program), compiled.logs_events),
                self.tapes,
            )
            for program in compiled.programs
        ]
        for run in self.passes:
            run.context.tapes.grid = self._grid(run)
        # How many of the calendar's instants each pass has finished.
        self.done = [0] * len(self.passes)
        self.log = (
            EventLog(self.clocks, self.own_clocks, settings.memory_limit) if compiled.logs_events else None
        )
        self.report: Callable[[float], None] = lambda share: None
        # The table of results is stored transposed: line 0 for the rows' times, then one for each recorded number.
        self.lines: dict[Port, int] = {}
        width = 1
        for port in (port for plan in compiled.plans for port in plan.recorded):
            self.lines[port], width = width, width + math.prod(compiled.shape(port))
        self.table = np.empty((width, 0))
        self.rows_taken = 0
        self.convergence: list[Convergence] = []

    @property
    def needs_whole_record(self) -> bool:
        passes_of = [plan.pass_ for plan in self.compiled.plans]
        return any(
            each.iteration or (each.direction == "reverse" and not each.excursion) for each in passes_of
        )

    def _main_calendar(self) -> Calendar:
        """The run's calendar. Rows are at `every` or `at`; else at the records' stamps; else at every tick."""
        settings, clocks = self.settings, list(self.clocks)
        marks = [IS_EVENT] * len(clocks)
        if settings.every is not None or settings.at is not None:
            clocks.append(Periodic(exact(settings.every)) if settings.at is None else Stamps(settings.at))
            marks.append(IS_ROW)
        else:
            recorded = any(map(is_record, clocks))
            marks = [IS_EVENT | IS_ROW if is_record(clock) or not recorded else IS_EVENT for clock in clocks]
        at_ends = settings.every is not None or (settings.at is None and not any(map(is_record, clocks)))
        ticks = [ticks_of(clock, settings.start) for clock in clocks]
        calendar = Calendar(ticks, marks, len(self.clocks), settings.start, IS_ROW * at_ends)
        calendar.decimation = settings.decimate
        return calendar

    def _calendar_for(self, program: Program) -> Calendar:
        """The calendar that a pass walks. A horizon gets its own, since it runs ahead of the known samples."""
        if not program.plan.looks_ahead:
            return self.calendar
        timing, own = self.compiled.analysis.timing, set[Any]()
        for path in program.plan.pass_.paths:
            own.update(timing.own[path], timing.ticks.get(path, ()))
        ticks = [ticks_of(clock, self.settings.start) for clock in self.clocks]
        return Calendar(
            ticks, [IS_EVENT * (k in own) for k in range(len(ticks))], len(ticks), self.settings.start, 0
        )

    def _grid(self, run: PassRun) -> float:
        """The common denominator of all delays and periods, to round delayed times to; 0 if it is too large."""
        times: list[Fraction] = [exact(reader.shift) for reader in run.tapes.readers if reader.shift]
        if not times:
            return 0.0
        clocks: list[Clock] = [
            *self.clocks,
            Periodic(exact(self.settings.every or 1), exact(self.settings.start)),
        ]
        times += [t for c in clocks if isinstance(c, Periodic) for t in (c.period or Fraction(0), c.offset)]
        denominator = math.lcm(*(t.denominator for t in times))
        return float(denominator) if denominator < 2**53 else 0.0

    def check_size(self, until: float, since: float) -> None:
        """Refuse a run that needs too many steps or too much memory, and allocate the table of results."""
        settings, span = self.settings, until - since
        shortest = [float(c.period) for c in self.clocks if isinstance(c, Periodic) and c.period]
        shortest += [run.context.solver.max_step for run in self.passes if run.program.flows]
        finest = min([*shortest, settings.every or math.inf])
        if span / finest > MAX_STEPS or finest < 16 * time_tolerance(max(abs(until), abs(settings.start))):
            raise LimitError(
                f"A step, period or delay of {finest:.3g} is too fine for a run from {settings.start:.15g} to "
                f"{until:.15g}: the limit is {MAX_STEPS:.0e} steps, each well above the rounding of t. "
                "Use a longer one, a shorter run, or times that start nearer to 0."
            )
        rows = self.calendar.most_instants(until, IS_ROW) // settings.decimate + 1 - self.rows_taken
        remedy = "Record fewer signals, or fewer rows with `every` (--every)"
        require_memory(8 * rows * len(self.table), settings.memory_limit, f"Recording {rows:,} rows", remedy)
        if self.needs_whole_record:
            instants = self.calendar.most_instants(until, IS_ROW | IS_EVENT)
            needed = instants * (9.0 + len(self.clocks))
            for plan, tape in self.tapes.items():
                steps = span / self.passes[plan.writer].context.solver.max_step if plan.flowing else 0
                needed += 0 if plan.delay else 8.0 * tape.struct.width * max(instants, steps)
            remedy = "Use a longer step, a shorter run or a fixed lag"
            require_memory(needed, settings.memory_limit, "The signals kept between passes", remedy)
        self._reserve_rows(rows)

    def _reserve_rows(self, rows: int) -> None:
        if rows > self.table.shape[1]:
            larger = np.empty((len(self.table), max(rows, 2 * self.table.shape[1])))
            larger[:, : self.table.shape[1]] = self.table
            self.table = larger

    def advance(self, until: float, is_end: bool) -> None:
        """Run as far as the instants up to `until` allow."""
        while True:
            limit = until if self.needs_whole_record else min(until, self.calendar.reach(_PIECE))
            last_piece = limit + 2 * self.calendar.tolerance(limit) >= until
            first_instant, first_row = self.calendar.count, self.calendar.rows - self.rows_taken
            times = self.calendar.extend(until if last_piece else limit, is_end and last_piece)
            self._reserve_rows(first_row + len(times))
            self.table[0, first_row : first_row + len(times)] = times
            if self.log:
                self.log.add_ticks(self.calendar, first_instant)
            self._advance_passes(is_end and last_piece)
            if last_piece and is_end:
                return
            self._drop_the_past()
            self.report(self._share(limit, 0, 1))
            if last_piece:
                return

    def stamp_ticks(self, clock: int) -> StampTicks:
        ticks = self.calendar.ticks[clock]
        assert isinstance(ticks, StampTicks)
        return ticks

    def skip_to(self, until: float) -> None:
        """Count the instants up to `until` as run and their rows as taken, because the one pass has run them."""
        ctx = self.passes[0].context
        self.calendar.extend(until, is_end=False)
        ctx.instants.next = self.done[0] = self.calendar.count
        ctx.rows.next = self.rows_taken = self.calendar.rows
        ctx.instants.last, ctx.end = self.calendar.count - 1, until
        self._drop_the_past()

    def _advance_passes(self, is_end: bool) -> None:
        def advance_group(numbers: list[int]) -> None:
            for k in numbers:
                ready = min(self.done[:k], default=self.calendar.count)
                if ready > self.done[k]:
                    self._advance_pass(k, self.passes[k], ready, is_end)

        def repeat_group(numbers: list[int]) -> None:
            self.done[numbers[0] : numbers[-1] + 1] = [0] * len(numbers)
            advance_group(numbers)

        for iteration, group in groupby(
            range(len(self.passes)), lambda k: self.passes[k].plan.pass_.iteration
        ):
            numbers = list(group)
            if iteration is None:
                advance_group(numbers)
            else:
                repeated = Iteration(self.tapes, [self.passes[k] for k in numbers])
                self.convergence.append(repeated.run(partial(repeat_group, numbers)))

    def _advance_pass(self, k: int, run: PassRun, ready: int, is_end: bool) -> None:
        """Take pass number k over the instants before `ready`, which all earlier passes have finished."""
        ctx, times, first = run.context, self.calendar.times, self.done[k]
        line = self.lines[run.plan.recorded[0]] if run.plan.recorded else 0
        ctx.rows.at = self.table[line:].ctypes.data - 8 * self.rows_taken
        ctx.rows.stride = self.table.shape[1]
        if ctx.kind != kernel.FULL:
            ready = self._aim_excursions(run, ready, is_end)
        elif run.plan.sign > 0:
            ctx.instants.last, ctx.end = ready - 1, times[ready - 1]
            if not first:
                ctx.t = times[0]
                run.code.run_unit("begin")
            elif ctx.functions.refresh:
                # What holds until the next instant may depend on a sample that has only now come in.
                run.code.call(ctx.functions.refresh)
        else:
            ctx.instants.next, ctx.instants.last, ctx.rows.next = ready - 1, 0, self.calendar.rows - 1
            ctx.t, ctx.end = times[ready - 1], times[0]
            run.state.count_all_ticks()
            run.code.run_unit("begin")
        run.drive(ready - first, partial(self._report_pass, k, run))
        self.done[k] = ready

    def _aim_excursions(self, run: PassRun, ready: int, is_end: bool) -> int:
        """Tell the kernel which excursions to run. Returns the instant before which they can all be completed.

        Over a lag, an excursion needs the data up to t + lag, so that is before `ready` until the run has ended.
        """
        times, excursions = self.calendar.times, run.context.excursions
        span = excursions.span
        latest, known = float(times[ready - 1]), ready
        if run.plan.looks_ahead:
            ahead = run.state.calendar.most_instants(latest + span, IS_EVENT) - run.state.calendar.count
            require_memory(
                16.0 * ahead, self.settings.memory_limit, "The ticks of a horizon", "Shorten the horizon"
            )
            run.state.calendar.extend(latest + span + self.calendar.tolerance(latest + span), is_end=False)
            known = run.state.calendar.count
        elif is_end:
            excursions.run_end = latest
        else:
            starts = times.rows[: ready - times.low]
            size = np.maximum(np.abs(starts), max(abs(latest), run.context.instants.below_zero))
            complete = starts + span <= latest + kernel.COINCIDENCE * size
            ready = times.low + int(np.count_nonzero(complete))
        excursions.outer_times_at, excursions.outer_marks_at = times.origin, self.calendar.marks.origin
        excursions.outer_first, excursions.outer_last = times.low, ready - 1
        excursions.known_first, excursions.known_last = run.state.calendar.times.low, known - 1
        return max(ready, excursions.outer_next)

    def _drop_the_past(self) -> None:
        times = self.calendar.times
        # Keep the last finished instant, with any repeats of it, because reads and searches start from there.
        oldest = float(times[max(min(self.done) - 1, times.low)])
        keep = times.low + int(np.searchsorted(times.rows, oldest))
        for run in self.passes:
            run.tapes.drop_old_delayed()
            if run.plan.looks_ahead:
                ahead = run.state.calendar.times
                passed = ahead.low + int(
                    np.searchsorted(ahead.rows, oldest - 2 * self.calendar.tolerance(oldest))
                )
                run.state.calendar.drop_before(min(passed, run.context.excursions.counted))
            elif run.plan.pass_.excursion is not None:
                keep = min(keep, run.context.excursions.counted)
        self.calendar.drop_before(keep)
        for plan, tape in self.tapes.items():
            if plan.delay is None:
                tape.drop_before(oldest)

    def _report_pass(self, k: int, run: PassRun) -> None:
        ctx = run.context
        is_full = ctx.kind == kernel.FULL
        t = ctx.t if is_full else self.calendar.times[min(ctx.excursions.outer_next, self.calendar.count - 1)]
        if self.needs_whole_record or (
            self.calendar.times.low == 0 and self.calendar.reach(0) > (self.settings.until or 0)
        ):
            backward = is_full and run.plan.sign < 0
            self.report(self._share(t, k, len(self.passes), backward))
        elif k == 0:
            self.report(self._share(t, 0, 1))

    def _share(self, t: float, finished: int, passes: int, backward: bool = False) -> float:
        start, until = self.settings.start, self.settings.until
        share = 0.0 if until is None or until == start else float((t - start) / (until - start))
        return (finished + (1 - share if backward else share)) / passes

    def give_warnings(self) -> None:
        for run in self.passes:
            give_warnings(run.state)

    def take_rows(self) -> Result:
        """The rows that every pass has finished, each given out once."""
        finished = self.calendar.rows
        if not self.needs_whole_record:
            waiting = self.calendar.marks.rows[min(self.done) - self.calendar.marks.low :]
            finished -= int(np.count_nonzero(waiting & IS_ROW))
        count = finished - self.rows_taken
        table = self.table[:, :count]
        self.table = self.table[:, count : self.calendar.rows - self.rows_taken].copy()
        self.rows_taken = finished
        signals = {}
        for name, port in self.compiled.recorded.items():
            shape = self.compiled.shape(port)
            signals[name] = table[self.lines[port] :][: math.prod(shape)].T.reshape(count, *shape)
        steps = sum(run.context.solver.steps for run in self.passes)
        result = Result(table[0], signals, name=self.flat.name, steps=steps)
        result.events = self.log.take(run.state for run in self.passes) if self.log else None
        result.convergence = self.convergence
        return result
