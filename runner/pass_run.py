"""All the state of one pass in one run, and the calls that drive the kernel over it."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from estiblocks.blocks.errors import LimitError
from estiblocks.blocks.limits import MAX_STIFF_STATES
from estiblocks.blocks.matrices import Chain
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.flatten import Flat
from estiblocks.runner import diagnosis
from estiblocks.runner.calendar import Calendar, StampTicks
from estiblocks.runner.compiler.compiled import Compiled
from estiblocks.runner.compiler.crossings import TapePlan
from estiblocks.runner.compiler.engines import FUNCTION, Failure, address_of, plain_function
from estiblocks.runner.compiler.layout import CALLBACK, span_of
from estiblocks.runner.compiler.program import Program
from estiblocks.runner.fixed_values import fixed_values
from estiblocks.runner.kernel import structures as kernel
from estiblocks.runner.settings import SOLVERS, Settings
from estiblocks.runner.tape_store import TapeStore

# The kernel comes back about this often, for progress and Ctrl-C.
_SECONDS_A_CALL = 0.05
_LOG_ROWS = 4096
_SWITCHES_UP_TO = 300
_MANY_STATES = 64


def load_unit(name: str) -> Any:
    # numba is slow to import, and only a run needs it.
    from estiblocks.runner.kernel.entry import unit

    return unit(name)


class PassRun:
    def __init__(
        self,
        compiled: Compiled,
        program: Program,
        flat: Flat,
        settings: Settings,
        calendar: Calendar,
        tapes: dict[TapePlan, TapeStore],
    ) -> None:
        """`calendar` is the one that it sweeps. `tapes` holds earlier passes' tapes, and gains this one's."""
        self.compiled, self.program, self.flat, self.settings = compiled, program, flat, settings
        self.calendar, self.plan, self.failure = calendar, program.plan, Failure()
        self._records = np.zeros(1, kernel.MACHINE)
        self.machine: Any = self._records[0]
        self.arrays: dict[str, Any] = {}
        self.logged: list[Array] = []
        self.tapes: list[TapeStore] = []
        self._functions: list[Any] = []
        self._budget = 1
        self.stretch: Any = None
        self._sweeping_unit = "excursions" if self.plan.stage.region else "sweep"
        self._describe()
        self.memory = self._allocate_memory(np.zeros(program.memory.size))
        self._fill_memory()
        self._link()
        self._open_tapes(tapes)
        self._link_units()

    def set(self, **fields: Any) -> None:
        for name, value in fields.items():
            self.machine[name] = value

    def _array(self, name: str, array: Any) -> Any:
        self.arrays[name] = array
        self.machine[f"{name}_at"] = array.ctypes.data
        return array

    def _describe(self) -> None:
        program, region, settings = self.program, self.plan.stage.region, self.settings
        states, conditions = program.scope.x.size, len(program.conditions)
        taped = sum(tape.size for tape in self.plan.writes)
        follows_tapes = any(tape.flowing or (tape.delay and self.plan.sign < 0) for tape in self.plan.writes)
        solver = SOLVERS.index(settings.solver)
        self.set(
            kind=kernel.WHOLE if region is None else kernel.LAG if region.kind == "lag" else kernel.HORIZON,
            address=self._records.ctypes.data,
            span=0.0 if region is None else region.span,
            sign=self.plan.sign,
            flows=program.flows,
            jumps=bool(program.scope.jumpers),
            states=states,
            clocks=len(program.scope.counters),
            recorded=sum(each.size for each in program.recorded),
            conditions=conditions,
            happenings=len(program.happenings),
            taped=taped,
            observed=taped + program.margins if follows_tapes or conditions else 0,
            solver=kernel.ADAPTIVE if solver == kernel.STIFF and not states else solver,
            may_switch=solver == kernel.ADAPTIVE and 0 < states <= _SWITCHES_UP_TO,
            max_step=settings.step or math.inf,
            tolerance=settings.tolerance,
            floor=-1.0 if settings.absolute_tolerance is None else settings.absolute_tolerance,
            run_end=math.inf,
        )
        self.x = self._array("x", np.zeros(states))
        self.vectors = self._array("vectors", np.zeros((kernel.VECTORS, states)))
        self._array("observed", np.zeros((kernel.OBSERVED_VECTORS, self.machine["observed"])))
        self._array("changed", np.zeros(conditions))
        self._array("crossed", np.zeros((conditions, 2)))
        if self.compiled.logs_events:
            capacity = _LOG_ROWS + 2 * (conditions + len(program.happenings) + len(self.plan.reads))
            self.machine["log_capacity"] = len(self._array("log", np.zeros((capacity, 2))))

    def _allocate_memory(self, content: Array, with_tangent: bool = False) -> Array:
        size = len(content)
        if self.compiled.engine == "native":
            size = max(size, self.compiled.native(self.program, with_tangent).memory_size)
        memory: Array = self._array("memory", np.concatenate([content, np.zeros(size - len(content))]))
        program = self.program
        offsets = {
            "counters": program.scope.counters_at,
            "seen": program.seen_at,
            "happened": program.happened_at,
        }
        for name, offset in {**offsets, "direction": program.memory.offset("direction")}.items():
            self.machine[f"{name}_at"] = memory.ctypes.data + 8 * offset
        return memory

    def _fill_memory(self) -> None:
        fixed, settings = self.program.fixed, self.settings
        values = fixed_values(fixed, self.flat, settings, self.calendar, settings.run_number)
        for place, value in zip(fixed.values(), values, strict=True):
            self.memory[span_of(place)] = value.ravel()
        self.restart()

    def restart(self, damping: float = 1.0) -> None:
        """Go back to before the first instant, as each round of an iteration does."""
        self.counters[:] = [each.before_start for each in self.calendar.ticks[: len(self.counters)]]
        self.set(next=0, row=0)
        self.logged.clear()
        for tape in self.tapes:
            tape.clear()
        if "damping" in self.program.memory.places:
            self.memory[self.program.memory.span("damping")] = damping

    @property
    def counters(self) -> Array:
        return self.memory[self.program.scope.counters_at :][: self.machine["clocks"]]

    def count_all_ticks(self) -> None:
        """A reverse pass counts down from all that the calendar has taken."""
        self.counters[:] = [each.taken for each in self.calendar.ticks[: len(self.counters)]]

    def _link(self, with_tangent: bool = False) -> None:
        if self.compiled.engine == "native":
            code = self.compiled.native(self.program, with_tangent)
            self._functions = [code.dispatcher(self.memory, self.failure)] if code.callbacks else []
            self.memory[CALLBACK] = sum(map(address_of, self._functions))
            addresses = code.addresses
        else:
            functions = {
                **self.program.functions,
                **({"tangent": self.program.tangent()} if with_tangent else {}),
            }
            self._functions = [plain_function(each, self.memory, self.failure) for each in functions.values()]
            addresses = dict(zip(functions, map(address_of, self._functions), strict=True))
        self.set(**addresses)
        if not self.program.functions.get("refresh"):
            self.machine["refresh"] = 0

    def _open_tapes(self, tapes: dict[TapePlan, TapeStore]) -> None:
        plan, offset = self.plan, 0
        records = self._array("tapes", np.zeros(len(plan.writes), kernel.TAPE))
        for k, tape in enumerate(plan.writes):
            sign = plan.sign if tape.delay or plan.stage.region is None else 1
            tapes[tape] = TapeStore(tape, records[k : k + 1], offset, sign, self.settings.memory_limit)
            offset += tape.size
        self.tapes = [tapes[tape] for tape in plan.writes]
        self.readers = self._array("readers", np.zeros(len(plan.reads), kernel.READER))
        for reader, tape in zip(self.readers, plan.reads, strict=True):
            if tape not in tapes:
                tapes[tape] = TapeStore(tape, np.zeros(1, kernel.TAPE), 0, 1, self.settings.memory_limit)
            reader["tape_at"], reader["is_delay"] = tapes[tape].address, tape.delay is not None
            reader["moves"] = tape.delay is not None or not plan.looks_ahead
            reader["passable"] = kernel.QUIET if tape.delay else kernel.SMOOTH
            if tape.delay:
                reader["shift"] = plan.sign * self._delay(tape)
                if tape.flowing or plan.sign < 0:
                    self.machine["max_step"] = min(self.machine["max_step"], self._delay(tape))
        self._aim_readers()
        self._array("costs", np.array(self.program.smoothing, np.uint8))
        self.set(tapes=len(plan.writes), readers=len(plan.reads))

    def _delay(self, tape: TapePlan) -> float:
        return float(vars(self.flat.parts[tape.delay or ()].block)["time"])

    def _aim_readers(self) -> None:
        offsets = [self.program.memory.offset(("started", tape)) for tape in self.plan.reads]
        self.readers["target_at"] = self.memory.ctypes.data + 8 * np.array(offsets, np.int64)

    def use_stiff_solver(self) -> None:
        from estiblocks.runner.kernel.solvers.radau import workspace_size

        if len(self.x) > MAX_STIFF_STATES:
            raise LimitError(
                f"The stiff solver takes up to {MAX_STIFF_STATES:,} states in a pass, and this has "
                f"{len(self.x):,}. Use the adaptive solver."
            )
        self._link_tangent()
        self._array("stiff", np.zeros(workspace_size(len(self.x))))
        self.set(
            solver=kernel.STIFF,
            may_switch=False,
            jacobian_known=False,
            attempt=load_unit("stiff_attempt").address,
        )

    def call(self, function: str) -> Array:
        """Run a generated function at the present state, and return as much of its `out` as there are states."""
        self.point_at_buffers()
        out = np.zeros(len(self.x))
        FUNCTION(int(self.machine[function]))(
            self.memory.ctypes.data, self.machine["t"], self.x.ctypes.data, out.ctypes.data
        )
        return out

    def jacobian(self) -> Array:
        self._link_tangent()
        direction, columns = self.memory[self.program.memory.span("direction")], []
        for unit in np.eye(len(self.x)):
            direction[:] = unit
            columns.append(self.call("tangent"))
        direction[:] = 0
        return np.column_stack(columns)

    def _link_tangent(self) -> None:
        if not self.machine["tangent"]:
            self.memory = self._allocate_memory(self.memory, with_tangent=True)
            self._link(with_tangent=True)
            self._aim_readers()

    def _link_units(self) -> None:
        machine = self.machine
        self.set(begin=load_unit("begin").address, sweep=load_unit("sweep").address)
        if machine["flows"] and (machine["observed"] or machine["solver"] != kernel.RK4):
            machine["stepping"] = load_unit("careful_step").address
        elif machine["states"] >= _MANY_STATES:
            machine["stepping"] = load_unit("plain_step").address
        if machine["flows"] and machine["solver"] == kernel.ADAPTIVE:
            machine["attempt"] = load_unit("adaptive_attempt").address
        if machine["solver"] == kernel.STIFF:
            self.use_stiff_solver()
        if self.plan.stage.region and self.compiled.reads_agenda_only(self.program):
            self._slide_if_possible()

    def _slide_if_possible(self) -> None:
        """A lone Chain over a lag need not start afresh for every row."""
        scope, (path, *others) = self.program.scope, self.plan.stage.paths
        part, ticks = self.flat.parts[path], self.compiled.analysis.timing.ticks.get(path)
        if isinstance(part.block, Chain) and ticks and not others and self.plan.reads and not scope.triggers:
            (chain,), element = scope.states.values(), scope.taps[part.sources[0]]
            self._array("listens", np.array([k in ticks for k in range(len(scope.flags))], np.uint8))
            self.set(chain=span_of(chain).start, element=span_of(element).start, chain_size=chain.size)
            self._sweeping_unit = "sliding_windows"

    def enter(self, unit: str) -> int:
        self.point_at_buffers()
        return int(load_unit(unit).ctypes(self._records.ctypes.data))

    def point_at_buffers(self) -> None:
        """They move as they grow."""
        calendar = self.calendar
        self.set(
            times_at=calendar.times.origin, fired_at=calendar.fired.origin, marks_at=calendar.marks.origin
        )
        for k, ticks in enumerate(calendar.ticks):
            if isinstance(ticks, StampTicks) and ("table", k) in self.program.memory.places:
                self.memory[self.program.memory.span(("table", k))] = ticks.descriptor()

    def drive(self, instants: int, report: Callable[["PassRun"], None]) -> None:
        """Run the kernel until it has done what the machine's fields ask, which is about so many instants."""
        for tape in self.tapes:
            tape.reserve(instants if tape.plan.delay is None else 0)
        if self.machine["chain_size"]:
            self._reserve_stack()
        self._choose_stretch(instants)
        while True:
            if self.stretch and not self.machine["begun"]:
                self._budget = 1
            self.machine["budget"], began = self._budget, time.perf_counter()
            status = self._go_on()
            used = self._budget - int(self.machine["budget"])
            pace = _SECONDS_A_CALL / max(time.perf_counter() - began, 1e-6)
            if used == self._budget or pace < 1:
                self._budget = max(1, min(int(used * pace), 100 * self._budget))
            if self.machine["log_size"]:
                self.logged.append(self.arrays["log"][: self.machine["log_size"]].copy())
                self.machine["log_size"] = 0
            if self.failure.error is not None:
                raise diagnosis.callback_error(self)
            if status == kernel.DONE:
                return
            if status == kernel.PAUSED:
                self._make_room()
                report(self)
            elif status in (kernel.TURNED_STIFF, kernel.STEP_UNDERFLOW) and self.machine["may_switch"]:
                self.use_stiff_solver()
                self.machine["step"] *= status == kernel.TURNED_STIFF
            else:
                raise diagnosis.kernel_error(self, status)

    def _reserve_stack(self) -> None:
        """A window's instants are among those that the calendar holds. Untouched memory costs nothing."""
        needed = (len(self.calendar.times.rows) + 3) * int(self.machine["chain_size"])
        if len(self.arrays.get("stack", ())) < needed:
            self._array("stack", np.empty(2 * needed))
            self.machine["stacked"] = False

    def _go_on(self) -> int:
        if self.stretch and self.machine["begun"]:
            self.point_at_buffers()
            status = int(self.stretch(self._records.ctypes.data))
            if status != kernel.NOT_FINITE:
                return status
            self.stretch = None
        return self.enter(self._sweeping_unit)

    @property
    def may_stretch(self) -> bool:
        """Whether one loop could stand in for the kernel. It takes no steps but those of RK4, at a given size."""
        fixed_steps = self.machine["solver"] == kernel.RK4 and math.isfinite(self.machine["max_step"])
        return (fixed_steps or not self.program.flows) and self.compiled.can_stretch(self.program)

    def _choose_stretch(self, instants: int) -> None:
        if self.may_stretch:
            steps = (
                self.program.flows * abs(self.machine["end"] - self.machine["t"]) / self.machine["max_step"]
            )
            self.stretch = self.compiled.stretch(self.program, max(instants, steps), self.calendar.in_unison)

    def _make_room(self) -> None:
        self.drop_old_delayed()
        for tape in self.tapes:
            tape.reserve(256)

    def drop_old_delayed(self) -> None:
        if self.machine["kind"] == kernel.WHOLE and self.plan.sign > 0:
            for tape in self.tapes:
                if tape.plan.delay:
                    tape.drop_before(self.machine["t"] - self._delay(tape.plan))
