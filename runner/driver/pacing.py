"""Sizes the kernel's calls so that each is soon over. Between them, progress is shown and Ctrl-C is heard."""

import time
from collections.abc import Iterable

from estiblocks.runner.compiler.program import Program

_SECONDS_A_CALL = 0.05
# The first instants may be far cheaper than the rest, so the budget grows by no more than this factor.
_GROWTH = 20
# An instant on fewer cells of memory than this takes well under a millisecond, unless it holds a loop.
_FEW_CELLS = 5000


def has_quick_instants(programs: Iterable[Program]) -> bool:
    return all(program.memory.size < _FEW_CELLS and not program.has_loops for program in programs)


class Pace:
    """`budget` is the number of steps and instants that the kernel may take in its next call."""

    def __init__(self, budget: int) -> None:
        self.budget, self._began = budget, 0.0

    def start(self) -> int:
        """Start the clock for a call, and return its budget."""
        self._began = time.perf_counter()
        return self.budget

    def stop(self, left: int) -> None:
        """Scale the budget by how long the call took. `left` is what it did not use."""
        speed = _SECONDS_A_CALL / max(time.perf_counter() - self._began, 1e-6)
        if not left or speed < 1:
            self.budget = max(1, min(int((self.budget - left) * speed), _GROWTH * self.budget))
