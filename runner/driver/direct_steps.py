"""Takes single live samples at the least cost: one call of the kernel each, with the bookkeeping done afterwards."""

import ctypes
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array, Shape
from estiblocks.runner.driver import diagnosis
from estiblocks.runner.driver.execution import Execution
from estiblocks.runner.driver.linking import load_unit
from estiblocks.runner.kernel import constants as kernel
from estiblocks.runner.result import Row

# Limits on the log of rows. When it is full, the general path takes one sample and a new log starts.
_MOST_ROWS, _MOST_NUMBERS = 4096, 2**18
# Only plain real numbers are taken. Python and NumPy would turn much else into floats, such as text and dates.
_DTYPES = frozenset(map(np.dtype, np.typecodes["AllInteger"] + "efd"))
_NUMBERS = frozenset({float, int, *(dtype.type for dtype in _DTYPES)})
# It keeps the interpreter's lock and declares no argument: either service would cost more than the instant.
_UNIT = ctypes.PYFUNCTYPE(ctypes.c_int)


def can_step_directly(execution: Execution, shapes: Mapping[str, Shape]) -> bool:
    """Whether the run is one forward pass that has an instant and a row at each live sample, and nothing else."""
    run, settings = execution.passes[0], execution.settings
    return (
        len(execution.passes) == 1
        and len(execution.clocks) == len(shapes) > 0
        and (run.context.begun and run.may_fuse)
        and not (run.program.flows or run.code.calls_python or execution.log)
        and (settings.every, settings.decimate) == (None, 1)
        and run.context.t == run.context.end
    )


def _is_plain_vector(value: Any, size: int) -> bool:
    if type(value) is np.ndarray:
        return value.dtype in _DTYPES and value.shape == (size,)
    return type(value) in (list, tuple) and len(value) == size and _NUMBERS.issuperset(map(type, value))


class DirectSteps:
    """While this is in use, only the pass's memory is up to date. `close` brings the rest of the run up to it."""

    def __init__(
        self, execution: Execution, shapes: Mapping[str, Shape], usable: set[str], needs_all: bool
    ) -> None:
        """`shapes` has every live input. Samples of those that are not `usable` are left to the general path."""
        self._execution, self._shapes, self._state = execution, shapes, execution.passes[0].state
        self._clocks = {name: execution.own_clocks[name,][0] for name in shapes}
        sizes = {self._clocks[name]: 1 + math.prod(shape) for name, shape in shapes.items()}
        *self._starts, width = np.cumsum([0, *(sizes[k] for k in range(len(sizes)))]).tolist()
        self._inbox = np.empty(width)
        self._cells: Any = self._inbox.data
        # For each input: where its stamp goes, and for a vector, a view of where its values do.
        self._ports: dict[str, tuple[int, Any]] = {}
        memory, places = self._state.memory, self._state.program.memory
        for name, k in self._clocks.items():
            at, ticks = self._starts[k], execution.stamp_ticks(k)
            self._inbox[at], values = ticks.stamps.rows[-1], self._inbox[at + 1 : at + sizes[k]]
            values[:] = ticks.values.rows[-1]
            if name in usable and len(shapes[name]) < 2:
                self._ports[name] = at, values if shapes[name] else None
            if ("table", k) in places.places:
                # Reads are clamped to a table's rows, so with one row they all give the inbox.
                memory[places.span(("table", k))] = values.ctypes.data - 8, values.ctypes.data, 0, 0
        self._open_log(width, needs_all)

    def _open_log(self, width: int, needs_all: bool) -> None:
        execution, ctx, program = self._execution, self._state.context, self._state.program
        columns = width + len(execution.table)
        self._log = np.empty((min(_MOST_ROWS, _MOST_NUMBERS // columns + 1), columns))
        self._times, self._signals = self._log[:, 0], {}
        for name, port in execution.compiled.recorded.items():
            first, shape = width + execution.lines[port], execution.compiled.shape(port)
            self._signals[name] = self._log[:, first : first + math.prod(shape)].reshape(-1, *shape)
        warnings = [program.memory.offset(("warning", k)) for k in range(len(program.warnings))]
        self._offsets = np.array([*self._starts, *warnings], float)
        live = self._live = ctx.live
        live.rows, live.room = 0, len(self._log)
        live.inbox_at, live.offsets_at, live.row_at = (
            a.ctypes.data for a in (self._inbox, self._offsets, self._log)
        )
        live.width, live.warnings, live.needs_all = width, len(warnings), needs_all
        self._instant, self._address = _UNIT(load_unit("live_instant").address), ctypes.c_void_p(ctx.address)

    @property
    def time(self) -> float:
        return float(self._times[self._live.rows - 1] if self._live.rows else -math.inf)

    def take(self, t: Any, samples: dict[str, Any]) -> Row | None:
        """The new row. None if these samples need the general path, and then nothing more may be taken."""
        if type(t) not in _NUMBERS:
            return None
        cells = self._cells
        try:
            for name in samples:
                at, vector = self._ports[name]
                cells[at], value = t, samples[name]
                if vector is None and type(value) in _NUMBERS:
                    cells[at + 1] = value
                elif vector is not None and _is_plain_vector(value, len(vector)):
                    vector[:] = value
                else:
                    return None
        except (KeyError, ValueError, OverflowError):
            return None
        status = self._instant(self._address)
        if status <= 0:
            return Row(self._times, self._signals, -status)
        if status == kernel.REFUSED:
            return None
        if status != kernel.WARNED:
            raise diagnosis.kernel_error(self._state, status)
        diagnosis.give_warnings(self._state)
        return Row(self._times, self._signals, self._live.rows - 1)

    def close(self) -> dict[str, tuple[Array, Array]]:
        """Enter the samples that were taken in the run's calendar, and return them."""
        log, chunks = self._log[: self._live.rows], {}
        for name, k in self._clocks.items():
            at, shape = 1 + self._starts[k], self._shapes[name]
            rows = log[log[:, at] == log[:, 0], at : at + 1 + math.prod(shape)]
            if len(rows):
                chunks[name] = rows[:, 0].copy(), rows[:, 1:].reshape(-1, *shape).copy()
                self._execution.stamp_ticks(k).add(rows[:, 0], rows[:, 1:])
        if chunks:
            self._execution.skip_to(self.time)
        return chunks
