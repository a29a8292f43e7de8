"""Allocates all that one pass keeps during one run, and describes it to the kernel in a Context."""

import ctypes
import math

import numpy as np

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.runner.compiler.calling import Failure
from estiblocks.runner.compiler.memory_map import span_of
from estiblocks.runner.compiler.program import Program
from estiblocks.runner.driver.calendar import Calendar, StampTicks
from estiblocks.runner.driver.fixed_values import initial_memory
from estiblocks.runner.kernel import constants as kernel
from estiblocks.runner.kernel.context import Context
from estiblocks.runner.settings import SOLVERS, Settings

_LOG_ROWS = 4096


class PassState:
    """The arrays of a pass, and the `context` that points to them. `calendar` is the one that the pass walks."""

    def __init__(
        self, program: Program, flat: Flat, settings: Settings, calendar: Calendar, logs_events: bool
    ) -> None:
        self.program, self.plan, self.flat = program, program.plan, flat
        self.settings, self.calendar = settings, calendar
        self.context = Context()
        # Where a Python callback leaves its exception.
        self.failure = Failure()
        # The numbers of the program's warnings that have been given.
        self.warned: set[int] = set()
        self._describe_pass()
        self._allocate_memory()
        self._allocate_solver()
        self._allocate_crossings()
        self._allocate_log(logs_events)

    def _describe_pass(self) -> None:
        ctx, program, excursion = self.context, self.program, self.plan.pass_.excursion
        ctx.address, ctx.sign = ctypes.addressof(ctx), self.plan.sign
        ctx.flows, ctx.jumps = program.flows, bool(program.places.jumpers)
        if excursion is None:
            ctx.kind = kernel.FULL
        else:
            ctx.kind = kernel.LAG if excursion.kind == "lag" else kernel.HORIZON
            ctx.excursions.span, ctx.excursions.run_end = excursion.span, math.inf
        ctx.instants.below_zero = max(-self.settings.start, 0.0)
        ctx.instants.clocks = len(program.places.counters)
        ctx.rows.width = sum(each.size for each in program.recorded)
        ctx.tapes.width = sum(tape.size for tape in self.plan.writes)

    def _allocate_memory(self) -> None:
        program, memory = self.program, self.context.memory
        self.x = np.zeros(program.places.x.size)
        memory.x_at, memory.states = self.x.ctypes.data, len(self.x)
        memory.unclocked_events = len(program.unclocked_events)
        self.memory = initial_memory(program, self.flat, self.settings, self.calendar)
        self.grow_memory(program.memory.size)

    def grow_memory(self, size: int) -> None:
        """Native code keeps its scratch space after the program's own places. The memory moves when it grows."""
        program, memory = self.program, self.context.memory
        self.memory = np.concatenate([self.memory, np.zeros(max(size - len(self.memory), 0))])
        memory.cells_at = start = self.memory.ctypes.data
        memory.counters_at = start + 8 * program.places.counters_at
        memory.seen_at = start + 8 * program.seen_at
        memory.unclocked_at = start + 8 * program.happened_at
        memory.direction_at = start + 8 * program.memory.offset("direction")

    def _allocate_solver(self) -> None:
        solver, settings = self.context.solver, self.settings
        method = SOLVERS.index(settings.solver)
        solver.method = kernel.ADAPTIVE if method == kernel.STIFF and not len(self.x) else method
        solver.max_step, solver.tolerance = settings.step or math.inf, settings.tolerance
        solver.absolute_tolerance = (
            -1.0 if settings.absolute_tolerance is None else settings.absolute_tolerance
        )
        self.vectors = np.zeros((kernel.VECTORS, len(self.x)))
        if solver.method != kernel.RK4:
            self.vectors[kernel.GROUP] = self.program.state_groups
        solver.vectors_at = self.vectors.ctypes.data

    def _allocate_crossings(self) -> None:
        crossings = self.context.crossings
        crossings.conditions = count = len(self.program.conditions)
        crossings.observed = self.program.observed
        self.observed = np.zeros((kernel.OBSERVED_VECTORS, crossings.observed))
        self.changed, self.crossing_history = np.zeros(count), np.zeros((count, kernel.HISTORY))
        crossings.observed_at, crossings.changed_at = self.observed.ctypes.data, self.changed.ctypes.data
        crossings.history_at = self.crossing_history.ctypes.data
        self.guard_rates = np.zeros(4 * self.program.watched_guards)
        crossings.guards, crossings.rates_at = self.program.watched_guards, self.guard_rates.ctypes.data
        self.rounding = np.zeros(len(self.x) + crossings.observed)
        self.context.solver.rounding_at = self.rounding.ctypes.data

    def _allocate_log(self, wanted: bool) -> None:
        kinds = len(self.program.conditions) + len(self.program.unclocked_events) + len(self.plan.reads)
        self._log = np.zeros((_LOG_ROWS + 2 * kinds if wanted else 0, 2))
        self.context.log.at, self.context.log.capacity = self._log.ctypes.data, len(self._log)
        # The kernel's log is small, so its entries are moved here after each call, until the EventLog collects them.
        self.logged: list[Array] = []

    def empty_log(self) -> None:
        if size := self.context.log.size:
            self.logged.append(self._log[:size].copy())
            self.context.log.size = 0

    @property
    def counters(self) -> Array:
        """A view of each clock's tick count."""
        return self.memory[self.program.places.counters_at :][: self.context.instants.clocks]

    def count_all_ticks(self) -> None:
        """Set the counters for the start of a reverse pass, which counts down from the calendar's totals."""
        self.counters[:] = [each.taken for each in self.calendar.ticks[: len(self.counters)]]

    def point_at_calendar(self) -> None:
        """Renew the addresses of the calendar's arrays, which move as they grow."""
        calendar, instants = self.calendar, self.context.instants
        instants.times_at, instants.fired_at = calendar.times.origin, calendar.fired.origin
        instants.marks_at = calendar.marks.origin
        for k, ticks in enumerate(calendar.ticks):
            if isinstance(ticks, StampTicks) and ("table", k) in self.program.memory.places:
                self.memory[self.program.memory.span(("table", k))] = ticks.descriptor()

    def owner_of_state(self, entry: int) -> BlockPath:
        """The block that an entry of x belongs to."""
        states = self.program.places.states.items()
        path: BlockPath = next(
            state.data.path
            for state, place in states
            if place.data.area == "x" and span_of(place).start <= entry < span_of(place).stop
        )
        return path
