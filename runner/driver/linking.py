"""Gives the kernel the addresses of the code for one pass: its generated functions, and the solver's units."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estiblocks.blocks.errors import LimitError
from estiblocks.blocks.limits import MAX_STIFF_STATES
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.compiler.calling import FUNCTION, LISTENER, address_of
from estiblocks.runner.compiler.compiled import Compiled
from estiblocks.runner.compiler.plain import plain_function
from estiblocks.runner.driver.pass_state import PassState
from estiblocks.runner.driver.pass_tapes import PassTapes
from estiblocks.runner.kernel import constants as kernel

# The most states for which the adaptive solver hands over to the stiff one, whose cost grows as their cube.
_SWITCHES_UP_TO = 300
# From this many states on, RK4's loops over them are worth a separate, vectorised unit.
_MANY_STATES = 64
# A run that barely advances is refused if it has more steps than this ahead: some ten seconds of work.
_PATIENCE, _PATIENCE_IN_PYTHON = 3e7, 1e5


def load_unit(name: str) -> Any:
    # numba is slow to import, and only a run needs it.
    from estiblocks.runner.kernel.units import unit

    return unit(name)


class PassCode:
    """The code that is linked to a pass. It keeps alive the callbacks whose addresses the kernel holds."""

    def __init__(self, compiled: Compiled, state: PassState, tapes: PassTapes) -> None:
        self._compiled, self._state, self._tapes = compiled, state, tapes
        self._extras: list[str] = []
        self._link_functions()
        self._link_solver()

    def _link_functions(self) -> None:
        state, program = self._state, self._state.program
        if self._compiled.engine == "native":
            code = self._compiled.native(program, self._extras)
            # Another thread may be adding a function, which gets its scratch space before its address.
            addresses = dict(code.addresses)
            state.grow_memory(code.memory_size)
            self._tapes.aim_readers()
            self._callbacks = [code.dispatcher(state.memory, state.failure)] if code.callbacks else []
            state.memory[kernel.CALLBACK] = sum(map(address_of, self._callbacks))
        else:
            functions = program.functions | {name: program.on_request(name) for name in self._extras}
            self._callbacks = [
                plain_function(each, state.memory, state.failure) for each in functions.values()
            ]
            addresses = dict(zip(functions, map(address_of, self._callbacks), strict=True))
        for name, address in addresses.items():
            setattr(state.context.functions, name, address)
        if not program.functions.get("refresh"):
            state.context.functions.refresh = 0

    @property
    def calls_python(self) -> bool:
        return bool(self._callbacks)

    def link_on_request(self, name: str) -> None:
        """Compile and link one of the functions that most runs never need."""
        if name not in self._extras:
            self._extras.append(name)
            self._link_functions()

    def _link_solver(self) -> None:
        ctx = self._state.context
        units, method = ctx.units, ctx.solver.method
        units.begin, units.event_loop = load_unit("begin").address, load_unit("event_loop").address
        if ctx.flows and (ctx.crossings.observed or method != kernel.RK4):
            units.step = load_unit("controlled_step").address
        elif ctx.memory.states >= _MANY_STATES:
            units.step = load_unit("fixed_step").address
        if ctx.flows and method == kernel.ADAPTIVE:
            units.attempt = load_unit("adaptive_attempt").address
        ctx.stiffness.may_switch = method == kernel.ADAPTIVE and 0 < ctx.memory.states <= _SWITCHES_UP_TO
        ctx.solver.patience = _PATIENCE_IN_PYTHON if self._callbacks else _PATIENCE
        if method == kernel.STIFF:
            self.use_stiff_solver()

    def use_stiff_solver(self) -> None:
        from estiblocks.runner.kernel.solvers.radau import workspace_size

        ctx = self._state.context
        if ctx.memory.states > MAX_STIFF_STATES:
            raise LimitError(
                f"The stiff solver takes up to {MAX_STIFF_STATES:,} states in a pass, and this has "
                f"{ctx.memory.states:,}. Use the adaptive solver."
            )
        self.link_on_request("tangent")
        self._stiff_matrices = np.zeros(workspace_size(ctx.memory.states))
        ctx.stiffness.matrices_at = self._stiff_matrices.ctypes.data
        ctx.stiffness.may_switch = ctx.stiffness.jacobian_known = False
        ctx.solver.method, ctx.units.attempt = kernel.STIFF, load_unit("stiff_attempt").address

    def run_unit(self, name: str) -> int:
        """Run a unit of the kernel on this pass, and return its status."""
        self._state.point_at_calendar()
        return int(self.enter(load_unit(name).ctypes, self._state.context.address))

    def enter(self, function: Callable[..., Any], *args: Any) -> Any:
        """Call machine code, which may call back into Python."""
        if not self._callbacks and not self._state.program.has_loops:
            return function(*args)
        memory = self._state.memory
        # Python runs the handlers of waiting signals as soon as it runs anything.
        listener = LISTENER(lambda: memory[kernel.ABORT])
        with self._state.failure.catching_signals(memory):
            memory[kernel.LISTEN] = address_of(listener)
            try:
                return function(*args)
            finally:
                memory[kernel.LISTEN] = 0.0

    def call(self, function: int) -> Array:
        """Call the generated function at this address on the present state. Returns one result for each state."""
        state = self._state
        state.point_at_calendar()
        out = np.zeros(len(state.x))
        self.enter(
            FUNCTION(function),
            state.memory.ctypes.data,
            state.context.t,
            state.x.ctypes.data,
            out.ctypes.data,
        )
        return out

    def jacobian(self) -> Array:
        """The derivative's Jacobian with respect to x, at the present state."""
        self.link_on_request("tangent")
        state = self._state
        direction, columns = state.memory[state.program.memory.span("direction")], []
        for unit in np.eye(len(state.x)):
            direction[:] = unit
            columns.append(self.call(state.context.functions.tangent))
        direction[:] = 0
        return np.column_stack(columns)
