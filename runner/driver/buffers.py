"""Growing arrays whose rows keep their numbers when old ones are dropped."""

import math
from typing import Any

import numpy as np


class RollingBuffer:
    """Holds the rows numbered from `low` up to, and not including, `high`."""

    def __init__(self, row_shape: tuple[int, ...] = (), dtype: Any = float) -> None:
        self._data = np.empty((0, *row_shape), dtype)
        self._base = self.low = self.high = 0
        self._row_bytes = self._data.itemsize * math.prod(row_shape)
        # An array and its address, which is slow to ask for.
        self._located: tuple[Any, int] = None, 0

    @property
    def rows(self) -> Any:
        return self._data[self.low - self._base : self.high - self._base]

    @property
    def origin(self) -> int:
        """The address at which row 0 would lie."""
        if self._located[0] is not self._data:
            self._located = self._data, self._data.ctypes.data
        return int(self._located[1] - self._base * self._row_bytes)

    @property
    def capacity(self) -> tuple[int, int]:
        """The numbers of the first and the last row that there is memory for."""
        return self._base, self._base + len(self._data) - 1

    def __getitem__(self, k: int) -> Any:
        return self._data[k - self._base]

    def reserve(self, below: int, above: int) -> None:
        """Make room for more rows on each side. Growth doubles, so that appending costs O(1) a row."""
        floor, ceiling = self.capacity
        if self.low - below >= floor and self.high + above <= ceiling + 1:
            return
        rows = self.rows
        below, above = (below + len(rows), above) if below > above else (below, above + len(rows))
        self._data = np.empty((below + len(rows) + above, *rows.shape[1:]), rows.dtype)
        self._base = self.low - below
        self.rows[...] = rows

    def append(self, rows: Any) -> None:
        """Add rows at the end. An empty buffer adopts the array without a copy, and never writes into it."""
        if self.high == self.low:
            self._data, self._base = np.ascontiguousarray(rows, self._data.dtype), self.low
        elif len(rows):
            self.reserve(0, len(rows))
            self._data[self.high - self._base :][: len(rows)] = rows
        self.high += len(rows)

    def replace(self, first: int, rows: Any) -> None:
        self.low = self.high = first
        self.append(np.array(rows, self._data.dtype).reshape(len(rows), *self._data.shape[1:]))

    def drop_before(self, k: int) -> None:
        self.low = min(max(self.low, k), self.high)
