"""Drives the kernel over one pass, in calls that are short enough to show progress and to hear Ctrl-C."""

import math
from collections.abc import Callable
from typing import Any

from estiblocks.runner.compiler.compiled import Compiled
from estiblocks.runner.compiler.tape_plan import TapePlan
from estiblocks.runner.driver import diagnosis
from estiblocks.runner.driver.linking import PassCode
from estiblocks.runner.driver.pacing import Pace, has_quick_instants
from estiblocks.runner.driver.pass_state import PassState
from estiblocks.runner.driver.pass_tapes import PassTapes
from estiblocks.runner.driver.pass_windows import WindowStack, slides
from estiblocks.runner.driver.tape_store import TapeStore
from estiblocks.runner.kernel import constants as kernel

# So many quick instants are soon over, so a short record takes a single call.
_FIRST_BUDGET = 256


class PassRun:
    """One pass in one run: its `state`, its `tapes` and its `code`. `stores` is as for PassTapes."""

    def __init__(self, compiled: Compiled, state: PassState, stores: dict[TapePlan, TapeStore]) -> None:
        self._compiled, self.state = compiled, state
        self.program, self.plan, self.context = state.program, state.plan, state.context
        self.tapes = PassTapes(state, stores)
        self.code = PassCode(compiled, state, self.tapes)
        self._window = WindowStack(state) if slides(compiled, state) else None
        self._unit = (
            "sliding_windows" if self._window else "excursions" if self.plan.pass_.excursion else "event_loop"
        )
        self._fused_loop: Any = None
        may_be_slow = self.code.calls_python or self.program.flows or self.plan.pass_.excursion
        self._pace = Pace(_FIRST_BUDGET if not may_be_slow and has_quick_instants([self.program]) else 1)
        self.restart()

    def restart(self, damping: float = 1.0) -> None:
        """Go back to before the first instant, as each round of an iteration does."""
        state = self.state
        state.counters[:] = [each.before_start for each in state.calendar.ticks[: len(state.counters)]]
        self.context.instants.next = self.context.rows.next = 0
        state.logged.clear()
        for k in range(len(self.program.warnings)):
            state.memory[self.program.memory.span(("warning", k))] = 0.0
        for store in self.tapes.written:
            store.clear()
        if "damping" in self.program.memory.places:
            state.memory[self.program.memory.span("damping")] = damping

    @property
    def may_fuse(self) -> bool:
        """Whether a fused loop could stand in for the kernel. It can take only RK4's steps, of a given length."""
        solver = self.context.solver
        fixed_steps = solver.method == kernel.RK4 and math.isfinite(solver.max_step)
        return (fixed_steps or not self.program.flows) and self._compiled.can_fuse(self.program)

    def drive(self, instants: int, report: Callable[[], None]) -> None:
        """Run the kernel as far as the context asks, which is about this many instants."""
        ctx = self.context
        self._prepare(instants)
        while True:
            status = self._paced_call()
            self.state.empty_log()
            if self.state.failure.error is not None:
                raise diagnosis.callback_error(self.state)
            if status == kernel.DONE:
                return
            if status == kernel.PAUSED:
                self.tapes.drop_old_delayed()
                for store in self.tapes.written:
                    store.reserve(256)
                report()
            elif status == kernel.NEEDS_ROUNDING:
                self.code.link_on_request("rounding")
            elif (
                status in (kernel.TURNED_STIFF, kernel.STEP_UNDERFLOW, kernel.STALLED)
                and ctx.stiffness.may_switch
            ):
                self.code.use_stiff_solver()
                if status == kernel.STEP_UNDERFLOW:
                    ctx.solver.step = 0.0
            else:
                raise diagnosis.kernel_error(self.state, status)

    def _prepare(self, instants: int) -> None:
        for store in self.tapes.written:
            store.reserve(instants if store.plan.delay is None else 0)
        if self._window:
            self._window.reserve()
        if self.may_fuse:
            ctx = self.context
            steps = self.program.flows * abs(ctx.end - ctx.t) / ctx.solver.max_step
            single_rate = self.state.calendar.single_rate
            self._fused_loop = self._compiled.fused_loop(self.program, max(instants, steps), single_rate)

    def _paced_call(self) -> int:
        if self._fused_loop and not self.context.begun:
            # The kernel runs the first instant, and the fused loop all the rest.
            self._pace.budget = 1
        self.context.budget = self._pace.start()
        status = self._call()
        self._pace.stop(left=self.context.budget)
        return status

    def _call(self) -> int:
        if self._fused_loop and self.context.begun:
            self.state.point_at_calendar()
            status = int(self.code.enter(self._fused_loop, self.context.address))
            if status != kernel.NOT_FINITE:
                return status
            # The fused loop has changed nothing. The kernel repeats its work, and stops at any fault.
        return self.code.run_unit(self._unit)
