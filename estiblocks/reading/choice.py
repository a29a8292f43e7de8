"""Decides which columns hold the time and the values, or says which flag would."""

import numpy as np

from estiblocks.blocks.errors import FileError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading import cells
from estiblocks.reading.stamps import CALENDAR
from estiblocks.reading.table import Table

_COUNTERS = ("", "index", "idx", "i", "n", "k", "no", "nr", "row", "sample", "id", "unnamed 0")
_SETTLE = "Give --time NAME, or --dt for evenly spaced rows."


class Columns:
    """`asked` are the value columns that the user named; `wanted` is how many the caller needs, if it knows."""

    def __init__(self, table: Table, asked: list[int], wanted: int | None, flag: str) -> None:
        self.table, self.asked, self.wanted, self.flag = table, asked, wanted, flag
        self.kinds = [table.kind(k) for k in range(len(table.names))]
        self.free = [k for k in range(len(table.names)) if k not in asked]
        self.numeric = [k for k, kind in enumerate(self.kinds) if kind == "number"]

    def with_clock(self, k: int) -> list[int]:
        """A column of dates, and the column of times of day that completes it."""
        clocks = [j for j in self.free if self.kinds[j] == "clock"]
        clocks = [j for j in clocks if j == k + 1 or cells.is_time_name(self.table.names[j])]
        if not clocks or self.kinds[k] not in ("date", "number"):
            return [k]
        first = next(filter(None, self.table.text(k)))
        whole_day = ":" not in first if self.kinds[k] == "date" else len(first) == 8 and first.isdigit()
        return [k, clocks[0]] if whole_day else [k]

    def times(self) -> list[int]:
        """The columns that together give the time; none if the rows are only counted."""
        table = self.table
        bare = {cells.bare(table.names[k]): k for k in self.free if self.kinds[k] == "number"}
        named = [k for k in self.free if self._is_time_name(k) and self.kinds[k] != "empty"]
        dates = [k for k in self.free if self.kinds[k] == "date"]
        if dates:
            return self.with_clock(self._only([k for k in dates if k in named] or dates))
        if "year" in bare and "month" in bare:
            count = next((n for n, part in enumerate(CALENDAR) if part not in bare), len(CALENDAR))
            return [bare[part] for part in CALENDAR[:count]]
        if "date" in bare and len(joined := self.with_clock(bare["date"])) > 1:
            return joined
        # A column named T may be a temperature, so any other name of a time is preferred.
        named = [
            k for k in named if table.names[k] != "T" and not table.names[k].startswith(("T ", "T("))
        ] or named
        named = named or [k for k in self.free if self.kinds[k] == "clock"]
        if not named:
            return self._unnamed_time()
        k = self._only(named)
        if self.kinds[k] != "number" or self._order(k) == 1:
            return [k]
        if len(self.kinds) == 1:
            return []
        if k == 0 and table.names[k][:2].strip() != "T":
            return [k]
        raise FileError(
            f"In {table.source}, {table.label(k)} is named like a time but is not in order. {_SETTLE}"
        )

    def _unnamed_time(self) -> list[int]:
        """The first column of numbers, if it is monotonic and is not needed as a column of values."""
        others = len(self.numeric) - 1
        if self.numeric == [0] and not self.asked and len(self.kinds) > 1:
            # If the real values are unreadable or absent, the times must not be taken for them.
            spoilt = self.kinds[1] == "empty" or self._digits(1) > 0
            return [0] if spoilt and len(steps := self._steps(0)) > 1 and (steps > 0).all() else []
        if (
            not self.numeric
            or self.numeric[0] in self.asked
            or others < (len(self.asked) or self.wanted or 1)
        ):
            return []
        k = self.numeric[0]
        order, steps = self._order(k), self._steps(k)
        if order < 0.9 or (len(steps) and not steps.any()):
            return []
        even = len(steps) > 1 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
        only_choice = others == (len(self.asked) or self.wanted or 1)
        if order == 1 and (even or only_choice or not self.table.names[k]):
            return [k]
        raise FileError(f"In {self.table.source}, {self.table.label(k)} may be times or data. {_SETTLE}")

    def values(self, times: list[int]) -> list[int]:
        table, wanted = self.table, self.wanted
        if self.asked:
            if len(self.asked) != (wanted or len(self.asked)):
                raise FileError(
                    f"The model takes {_count(wanted or 0)} of values, but --column gives {len(self.asked)}. "
                    f"Give --column {'once' if wanted == 1 else f'{wanted} times'}."
                )
            return self.asked
        rest = [k for k in self.free if k not in times]
        found = [k for k in rest if self.kinds[k] == "number"]
        if len(found) > (wanted or 1) and self._is_counter(found[0]):
            found = found[1:]
        with_empty = [k for k in rest if k in found or (self.kinds[k] == "empty" and table.names[k])]
        for choice in (found, with_empty):
            if choice and len(choice) == (wanted or len(choice)):
                return choice
        if len(found) > (wanted or 0):
            raise FileError(
                f"{table.source} has {_count(len(found))} of values: {table.labels(found)}. Choose "
                f"{'one' if wanted == 1 else wanted} with --column{'' if times else ', and any times with --time'}."
            )
        if found:
            raise FileError(
                f"The model takes {_count(wanted or 0)} of values, but {table.source} has only "
                f"{table.labels(found)}. Name each with --column, or give a model that fits the file."
            )
        # Read the likeliest column, so that the error names its first bad cell.
        spoilt = [k for k in rest if self.kinds[k] == "text"] or with_empty
        if spoilt:
            return [max(spoilt, key=self._digits)]
        raise FileError(
            f"{table.source} has times in {table.labels(times)}, but no values. Add a column of them, or name "
            f"one with {self.flag}."
            if times
            else f"{table.source} holds no numbers. Give a file with a column of values."
        )

    def _only(self, candidates: list[int]) -> int:
        if len(candidates) > 1:
            raise FileError(f"{self.table.source} has times in {self.table.labels(candidates)}. {_SETTLE}")
        return candidates[0]

    def _is_time_name(self, k: int) -> bool:
        return cells.is_time_name(self.table.names[k])

    def _digits(self, k: int) -> int:
        return sum(map(str.isdigit, "".join(self.table.text(k)[:50])))

    def _is_counter(self, k: int) -> bool:
        named = any(self.table.names) and cells.bare(self.table.names[k]) in _COUNTERS
        return named and bool((self._steps(k) == 1).all())

    def _steps(self, k: int) -> Array:
        values = self.table.numbers(k)[0]
        return np.diff(values[np.isfinite(values)])

    def _order(self, k: int) -> float:
        """The share of the column's moves that go its usual way."""
        steps = self._steps(k)
        up, down = int((steps > 0).sum()), int((steps < 0).sum())
        return max(up, down) / (up + down) if up and down else 1.0


def _count(columns: int) -> str:
    return f"{columns} column{'s' * (columns != 1)}"
