"""The memory behind a tape, which grows and is trimmed while the kernel is paused."""

from bisect import bisect_left
from typing import Any

from estiblocks.runner.compiler.tape_plan import TapePlan
from estiblocks.runner.driver.buffers import RollingBuffer
from estiblocks.runner.kernel.constants import ROW_HEADER, SPAN_POINTS
from estiblocks.runner.kernel.context import Tape
from estiblocks.runner.memory_limit import require_memory

_SPARE_ROWS = 4


class TapeStore:
    def __init__(self, plan: TapePlan, struct: Tape, offset: int, sign: int, limit: float) -> None:
        """`struct` is the kernel's view of the tape; `sign` is the direction in which it is written."""
        self.plan, self.struct, self._sign, self._limit = plan, struct, sign, limit
        struct.width = ROW_HEADER + plan.size + len(SPAN_POINTS) * plan.flowing
        struct.size, struct.flowing, struct.offset = plan.size, plan.flowing, offset
        struct.is_delay = plan.delay is not None
        self._rows = RollingBuffer((struct.width,))
        self.clear()

    def clear(self) -> None:
        self.struct.low, self.struct.high = 0, -1

    @property
    def rows(self) -> Any:
        self._rows.low = self.struct.low
        self._rows.high = max(self._rows.low, self.struct.high + 1)
        return self._rows.rows

    def reserve(self, count: int) -> None:
        held = len(self.rows)
        sides = (_SPARE_ROWS, count + _SPARE_ROWS)[:: self._sign]
        if (
            self._rows.low - sides[0] < self._rows.capacity[0]
            or self._rows.high + sides[1] > self._rows.capacity[1]
        ):
            what = "The signals kept between passes" if self.plan.delay is None else "The past of a Delay"
            needed = 8 * self.struct.width * (2 * held + count)
            require_memory(needed, self._limit, what, "Use a longer step, a shorter run or a fixed lag")
        self._rows.reserve(*sides)
        self.struct.rows_at = self._rows.origin
        self.struct.floor, self.struct.ceiling = self._rows.capacity

    def drop_before(self, t: float) -> None:
        """Drop the rows that no read at t or later can need."""
        self.struct.low += max(0, bisect_left(self.rows[:, 0], t) - 2)

    def restore(self, low: int, rows: Any) -> None:
        self._rows.replace(low, rows)
        self.struct.low, self.struct.high = low, low + len(rows) - 1
        self.struct.rows_at = self._rows.origin
