"""Packs a run's signals for the explorer's page, thinning a long run to fit."""

import base64
import math
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array, Shape

MOST_ENTRIES = 8
_MOST_ROWS, _MOST_THINNED_ROWS, _FEWEST_ROWS = 10_001, 2_000, 50
# A single-precision number in base 64.
_BYTES = 4 * 4 / 3


def entries(shape: Shape) -> list[tuple[int, ...]]:
    """The entries of a signal that the page holds. Of a large square matrix they are on the diagonal."""
    if len(shape) == 2 and shape[0] == shape[1] and math.prod(shape) > MOST_ENTRIES:
        return [(k, k) for k in range(min(shape[0], MOST_ENTRIES))]
    return [at for at, _ in zip(np.ndindex(shape), range(MOST_ENTRIES), strict=False)]


class Columns:
    """Every distinct column of numbers once, for all runs. `room` is the bytes that one run may take."""

    def __init__(self, room: float) -> None:
        self._room = room
        self._numbers: dict[tuple[str, float, float], int] = {}

    @property
    def packed(self) -> list[tuple[str, float, float]]:
        """For each column: little-endian floats in base 64, an offset and a scale. Scale 0 marks doubles."""
        return list(self._numbers)

    def _store(self, values: Array, offset: float, scale: float) -> int:
        text = base64.b64encode(values.tobytes()).decode()
        return self._numbers.setdefault((text, offset, scale), len(self._numbers))

    def _single(self, values: Array) -> int:
        """Store in single precision. An offset keeps small changes on a large level, and a scale the range."""
        finite = values[np.isfinite(values)]
        peak = float(np.abs(finite).max(initial=0.0))
        offset = float(finite[0]) if peak and finite.max() / 2 - finite.min() / 2 < peak / 1000 else 0.0
        scale = 1.0 if not peak or 1e-20 < peak < 1e30 else peak
        return self._store(((values - offset) / scale).astype("<f4"), offset, scale)

    def add(self, t: Array, signals: list[Array]) -> dict[str, Any]:
        """One run. If rows are left out, each one kept also has the least and the greatest up to the next."""
        lines = [[np.moveaxis(signal, 0, -1)[at] for at in entries(signal.shape[1:])] for signal in signals]
        count = sum(map(len, lines))
        stride = 1
        if len(t) > min(self._room / (_BYTES * (count + 2)), _MOST_ROWS):
            rows = min(self._room / (_BYTES * (3 * count + 2)) - 1, _MOST_THINNED_ROWS)
            stride = math.ceil((len(t) - 1) / max(rows, _FEWEST_ROWS)) or 1
        kept = np.union1d(np.arange(0, len(t), stride), [len(t) - 1])

        def packed(line: Array) -> list[int]:
            extremes = [each.reduceat(line, kept) for each in (np.fmin, np.fmax)] if stride > 1 else []
            return [self._single(each) for each in (line[kept], *extremes)]

        return {
            "rows": len(t),
            "stride": stride,
            "t": self._store(t[kept].astype("<f8"), 0.0, 0.0),
            "signals": [[packed(line) for line in signal] for signal in lines],
        }
