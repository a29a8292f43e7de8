"""The switches and dwell times of a sequence of two states."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array


@dataclass(frozen=True, eq=False)
class Switches:
    """`rows` and `times` are those of the first sample after each switch; a dated record's times are dates.

    `dwell_times` has the stays at "low" and at "high", without the two that the record's ends cut short.
    """

    rows: Any
    times: Any
    dwell_times: dict[str, Array]

    @classmethod
    def of(cls, times: Array, stamps: Any, state: Array) -> "Switches":
        rows = np.flatnonzero(state[1:] != state[:-1]) + 1
        stays, is_high = np.diff(times[rows]), state[rows[:-1]] > 0
        return cls(rows, stamps[rows], {"low": stays[~is_high], "high": stays[is_high]})

    def __len__(self) -> int:
        return len(self.rows)

    def summary(self) -> dict[str, Any]:
        measures = {"mean": np.mean, "median": np.median, "shortest": np.min, "longest": np.max}
        dwells = {
            level: {"count": len(stays), **{k: f(stays) if len(stays) else None for k, f in measures.items()}}  # type: ignore[operator]
            for level, stays in self.dwell_times.items()
        }
        return {"switches": len(self), "dwell_times": dwells}
