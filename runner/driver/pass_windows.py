"""Sets up the kernel's sliding product for the excursions that need not start afresh for every row."""

import numpy as np

from estiblocks.blocks.library.matrices import Chain
from estiblocks.runner.compiler.compiled import Compiled
from estiblocks.runner.driver.pass_state import PassState


class WindowStack:
    """The memory for a sliding window's partial products. The pass must be one for which `slides` is true."""

    def __init__(self, state: PassState) -> None:
        self._state, places, window = state, state.program.places, state.context.window
        (path,), (chain,) = places.paths, places.states.values()
        ticks = places.analysis.timing.ticks[path]
        self._listens = np.array([k in ticks for k in range(len(places.flags))], np.uint8)
        self._stack = np.empty(0)
        window.listens_at, window.size = self._listens.ctypes.data, chain.size
        window.state_offset = chain.data.offset
        window.input_offset = places.taps[state.flat.parts[path].sources[0]].data.offset

    def reserve(self) -> None:
        """Make room for a window as long as the calendar. Memory that is never touched costs nothing."""
        window = self._state.context.window
        needed = (len(self._state.calendar.times.rows) + 3) * window.size
        if len(self._stack) < needed:
            self._stack = np.empty(2 * needed)
            window.stack_at, window.stacked = self._stack.ctypes.data, False


def slides(compiled: Compiled, state: PassState) -> bool:
    """Whether the pass is an excursion of one Chain block whose input has a tape row for each scheduled instant.

    Its output must be recorded or taped, because the kernel leaves the product in the place that this allots.
    """
    plan, places = state.plan, state.program.places
    if not plan.pass_.excursion or not compiled.reads_scheduled_only(state.program):
        return False
    path, *others = places.paths
    is_chain = isinstance(state.flat.parts[path].block, Chain) and places.analysis.timing.ticks.get(path)
    return bool(
        is_chain and plan.reads and (plan.recorded or plan.writes) and not (others or places.triggers)
    )
