"""Connects one pass to the tapes that it writes and reads."""

import ctypes

import numpy as np

from estiblocks.runner.compiler.tape_plan import TapePlan
from estiblocks.runner.driver.pass_state import PassState
from estiblocks.runner.driver.tape_store import TapeStore
from estiblocks.runner.kernel import constants as kernel
from estiblocks.runner.kernel.context import Reader, Tape


class PassTapes:
    """`stores` holds the tapes of the earlier passes, and gains those of this one."""

    def __init__(self, state: PassState, stores: dict[TapePlan, TapeStore]) -> None:
        self._state, plan, tapes = state, state.plan, state.context.tapes
        self._structs, self.readers = (Tape * len(plan.writes))(), (Reader * len(plan.reads))()
        self._smoothness = np.array(state.program.added_smoothness, np.uint8)
        tapes.at, tapes.count = ctypes.addressof(self._structs), len(plan.writes)
        tapes.readers_at, tapes.readers = ctypes.addressof(self.readers), len(plan.reads)
        tapes.smoothness_at = self._smoothness.ctypes.data
        offset, limit = 0, state.settings.memory_limit
        for tape, shared in zip(plan.writes, self._structs, strict=True):
            # Excursions follow one another forward in time, whichever way each of them runs.
            sign = plan.sign if tape.delay or plan.pass_.excursion is None else 1
            stores[tape] = TapeStore(tape, shared, offset, sign, limit)
            offset += tape.size
        self.written = [stores[tape] for tape in plan.writes]
        for tape, reader in zip(plan.reads, self.readers, strict=True):
            if tape not in stores:
                # No pass writes the previous iteration's tape; `Iteration` fills it.
                stores[tape] = TapeStore(tape, Tape(), 0, 1, limit)
            self._open_reader(reader, stores[tape])
        self.aim_readers()

    def _open_reader(self, reader: Reader, store: TapeStore) -> None:
        plan, tape, solver = self._state.plan, store.plan, self._state.context.solver
        reader.tape_at, reader.is_delay = ctypes.addressof(store.struct), tape.delay is not None
        reader.moves = tape.delay is not None or not plan.looks_ahead
        reader.passable = kernel.QUIET if tape.delay else kernel.SMOOTH
        if tape.delay:
            reader.shift = plan.sign * self._delay(tape)
            if tape.flowing or plan.sign < 0:
                # A longer step would read a part of the tape that it has not written yet.
                solver.max_step = min(solver.max_step, self._delay(tape))

    def _delay(self, tape: TapePlan) -> float:
        return float(vars(self._state.flat.parts[tape.delay or ()].block)["time"])

    def aim_readers(self) -> None:
        """Tell each reader where in the pass's memory to load to. This must follow any move of that memory."""
        state = self._state
        for tape, reader in zip(state.plan.reads, self.readers, strict=True):
            reader.target_at = state.context.memory.cells_at + 8 * state.program.memory.offset(
                ("started", tape)
            )

    def drop_old_delayed(self) -> None:
        """Forget the part of each Delay's past that it has already put out."""
        ctx = self._state.context
        if ctx.kind == kernel.FULL and ctx.sign > 0:
            for store in self.written:
                if store.plan.delay:
                    store.drop_before(ctx.t - self._delay(store.plan))
