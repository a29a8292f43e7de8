"""Decides which columns hold the time and the values, or says which flag would."""

import re
from contextlib import suppress

import numpy as np

from estiblocks.blocks.errors import FileError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading import cells, parts
from estiblocks.reading.stamps import epoch_unit
from estiblocks.reading.table import Table
from estiblocks.reading.timing import same_clock

_COUNTERS = ("", "index", "idx", "i", "n", "k", "no", "nr", "row", "sample", "id", "unnamed 0")
_MOST_SETTINGS = 100
_RUNNING_TOTAL = re.compile(r"\b(bytes|octets|packets|errors|k?wh)\b")


class Columns:
    """`asked` are the value columns that the user named; `wanted` is how many the caller needs, if it knows.

    `spent` are the columns that have served to select the rows.
    """

    def __init__(
        self, table: Table, asked: list[int], wanted: int | None, flag: str, spent: list[int]
    ) -> None:
        self.table, self.asked, self.wanted, self.flag = table, asked, wanted, flag
        self.kinds = [table.kind(k) for k in range(len(table.names))]
        spent = spent + [j for k in range(len(self.kinds) - 1) if self._lists_settings(k) for j in (k, k + 1)]
        self.free = [k for k in range(len(table.names)) if k not in (*asked, *spent, table.index)]
        self.free_numbers = [k for k in self.free if self.kinds[k] == "number"]
        self.numeric = sorted({*asked, *self.free_numbers})

    def _lists_settings(self, k: int) -> bool:
        """Whether the top of column k names settings, beside the data, and the next column gives their values."""
        table = self.table
        headed = all(name and not cells.is_number(name) for name in table.names[k : k + 2])
        if self.kinds[k] != "text" or (headed and (k == 0 or self.kinds[k - 1] != "empty")):
            return False
        text = table.text(k)
        names = list(filter(None, text[:_MOST_SETTINGS]))
        if any(text[_MOST_SETTINGS:]) or len(set(names)) < len(names) or len(names) == table.rows:
            return False
        others = [j for j, kind in enumerate(self.kinds) if kind == "number" and j != k + 1]
        return len(others) > 0 and all(
            name or not value for name, value in zip(text, table.text(k + 1), strict=True)
        )

    def with_clock(self, k: int, given: bool = False) -> list[int]:
        """A column of dates, and the column of times of day that completes it. `given` says that the user named it."""
        table = self.table
        if self.kinds[k] not in ("date", "number") or not self._is_whole_days(k):
            return [k]
        named = [j for j in self.free if cells.is_clock_name(table.names[j]) or table.names[j] == "t"]
        table.refuse_formulas([] if given else named)
        clocks = [j for j in self.free if self.kinds[j] == "clock" and (j == k + 1 or self._is_time_name(j))]
        if not clocks:
            return [k]
        clock = next((j for j in clocks if j in named or not table.names[j]), clocks[0])
        if table.first_gap(clock, k) is not None and (given or len(set(table.text(k))) == table.rows):
            table.note += f" Some rows lack {table.label(clock)}, so the dates alone are used."
            return [k]
        if clock in named or not table.names[clock]:
            return [k, clock]
        # Under another name it may be a duration, or the time of sunrise. Dates that repeat need it all the same.
        if len(set(table.text(k))) < table.rows:
            return [k, clock]
        alone, joined = table.flag_value([k]), table.flag_value([k, clock])
        table.note += f" --time {joined} adds {table.label(clock)} to the dates, and --time {alone} does not."
        return [k] if given else [k, clock]

    def _is_whole_days(self, k: int) -> bool:
        if k in self.table.dates:
            dates = self.table.dates[k].iloc[:1000]
            return bool((dates == dates.dt.normalize()).all())
        if self.kinds[k] == "date":
            return not any(":" in cells.MIDNIGHT.sub("", cell) for cell in self.table.text(k)[:1000])
        values = self.table.numbers(k)[0]
        return bool(18000101 <= np.nanmin(values) <= np.nanmax(values) < 22000000)

    def times(self) -> list[int]:
        """The columns that together give the time; none if the rows are only counted."""
        if self.table.times is not None:
            return self.table.times
        columns = self._likeliest_times()
        if len(columns) == 1:
            columns = self._refined(self._only([*columns, *self._other_clocks(columns[0])]))
        finer = parts.with_finer_parts(self.table, self.free, columns) if columns else []
        return finer if set(self.numeric) - set(finer) else columns

    def _other_clocks(self, k: int) -> list[int]:
        """The times of other series that may belong to the asked values, as t2 does in t1,y1,t2,y2."""
        table, last = self.table, max(self.asked, default=k)
        stems = [re.sub(r"[ ._]?\d+", "", name) for name in table.names]
        structs = [path.rpartition(".")[0] for path in table.paths] or [""] * len(stems)
        # T is a temperature. A column that is not needed must not stop the reading for its decimal mark.
        plain = [j for j in self.free_numbers if table.parsed[j] is not None or table.paths or j == k]
        timed = [j for j in plain if cells.hints_at_time(stems[j]) and not re.match(r"T\b", stems[j])]
        timed = [j for j in timed if self._order(j) == 1 and self._steps(j).any()]

        def is_rival(j: int) -> bool:
            own, other = table.numbers(k)[0], table.numbers(j)[0]
            in_their_struct = structs[k] not in ("", structs[last]) and structs[j] == structs[last]
            # In time,cpu_time,y a plain time has no values of its own, so its neighbour starts no series.
            is_plain = self._is_time_name(k) and stems[k] == table.names[k]
            lies_between = (k + 1 if is_plain else k) < j < last
            if in_their_struct or (lies_between and stems[j] == stems[k]):
                return not np.array_equal(own, other, equal_nan=True)
            # Beside a plain "time", baro_time is a clock, but total_runtime is a measurement, as t_in is beside t.
            words = cells.bare(stems[j].removeprefix("t_")).split()
            outranked = self._is_time_name(k) and cells.bare(stems[k]) not in words
            return lies_between and not outranked and not same_clock(own, other)

        return [j for j in timed if k in timed and is_rival(j)]

    def _is_compact_date(self, k: int) -> bool:
        """Whether the numbers are dates such as 2024013123, and the name or their order bears that out."""
        values = self.table.numbers(k)[0]
        values = values[np.isfinite(values)]
        if not len(values) or not 1e7 < values[0] < 1e14 or (values % 1).any() or values.max() >= 1e14:
            return False
        if np.isnat(parts.compact_dates(values[:1000].astype(np.int64))).mean() > 0.1:
            return False
        return cells.is_date_name(self.table.names[k]) or bool(np.ptp(values) > 0 and self._order(k) >= 0.9)

    def _refined(self, k: int) -> list[int]:
        """Days or years that repeat are only the first part of the time, if other columns count within them."""
        import pandas as pd

        table, whole_days = self.table, self.kinds[k] in ("date", "number") and self._is_whole_days(k)
        if self.kinds[k] == "number":
            coarse = table.numbers(k)[0]
        elif whole_days:
            coarse = pd.factorize(table.dates[k] if k in table.dates else np.array(table.text(k), object))[0]
        else:
            return [k]
        if not (whole_days or 1000 <= np.nanmin(coarse) <= np.nanmax(coarse) < 2200) or np.diff(coarse).all():
            return [k]
        if whole_days and len(named := parts.named_parts(table, self.free, k)) > 1:
            return named
        if len(columns := parts.unnamed_parts(table, self.free, k, coarse)) > 1:
            distinct = len(np.unique(coarse))
            raise FileError(
                f"{table.source} has {table.rows} rows at {distinct} time{'s' * (distinct > 1)} in {table.label(k)}, "
                f"and the time seems to go on in {table.labels(columns[1:])}. Give --time {table.flag_value(columns)} "
                f"to join them, or --time {table.flag_value([k])} for repeated measurements."
            )
        return [k]

    def _likeliest_times(self) -> list[int]:
        table = self.table
        named = [k for k in self.free if self._is_time_name(k) and self.kinds[k] != "empty"]
        dates = [k for k in self.free if self.kinds[k] == "date"]
        if dates:
            return self.with_clock(self._only([k for k in dates if k in named] or dates))
        if joined := parts.named_parts(table, self.free):
            return joined
        if not named and (ways := parts.year_last(table, self.free)):
            flags = " or ".join(f"--time {table.flag_value(way)}" for way in ways)
            raise FileError(f"{table.source} seems to start with dates. Give {flags}, year first, or --dt.")
        compact = [k for k in self.free_numbers if len(self.numeric) > 1 and self._is_compact_date(k)]
        for k in [k for k in named if cells.bare(table.names[k]) in ("date", "datum")] + compact:
            if self.kinds[k] == "number" and self._is_whole_days(k):
                joined = max(self.with_clock(k), parts.named_parts(table, self.free, k), key=len)
                if len(joined) > 1:
                    return joined
        # A column named T may be a temperature, so any other name of a time is preferred.
        plain = [k for k in named if table.names[k] != "T" and not table.names[k].startswith(("T ", "T("))]
        if compact and not plain:
            return [compact[0] if compact[0] == self.numeric[0] else self._only(compact)]
        named = plain or named or [k for k in self.free if self.kinds[k] == "clock"]
        if not named:
            if self.numeric and self.numeric[0] in self.free:
                self._refined(self.numeric[0])  # Stops if years or days go on in the next columns.
            return self._unproven_time()
        k = self._only(named)
        if self.kinds[k] != "number" or self._order(k) == 1:
            return [k]
        if len(self.kinds) == 1:
            return []
        if (k == 0 or self._order(k) >= 0.75) and table.names[k][:2].strip() != "T":
            return [k]
        raise self._doubt(k, "is named like a time but is not in order")

    def possible_times(self) -> list[int]:
        """The free columns of numbers that run one way, and have the name or the size of a time."""
        names = self.table.names
        hinted = [k for k in self.free_numbers if cells.hints_at_time(names[k]) or self._is_epoch(k)]
        return [k for k in hinted if self._order(k) >= 0.9 and np.count_nonzero(self._steps(k)) > 1]

    def _unproven_time(self) -> list[int]:
        """Where no column has just a time's name: one whose name mentions time, the index, or the first column."""
        table, first = self.table, self.numeric[:1]
        counters = [k for k in first if k in self.free and (self._steps(k) == 1).all()]
        has_spare = self.asked or len(self.numeric) - len(counters) > (self.wanted or 1)
        possible = self.possible_times() if has_spare else []
        if not possible:
            if table.index is not None and self._order(table.index) == 1:
                return [table.index]
            if table.index is not None:
                table.note += " The index is out of order; --time index takes it all the same."
            return self._unnamed_time()
        # The first column yields only if it counts the rows, or to times since 1970.
        if not counters and (first[0] in possible or not any(map(self._is_epoch, possible))):
            with suppress(FileError):
                if found := self._unnamed_time():
                    return found
        k = self._only(possible)
        # A few values may rise by chance, and a time that falls may be what remains of one.
        rises = table.rows > 5 and self._steps(k).sum() > 0
        if cells.mentions_time(table.names[k]) and (rises or self._is_epoch(k)):
            return [k]
        raise self._doubt(k)

    def _is_epoch(self, k: int) -> bool:
        # A column that is not needed must not stop the reading for its decimal mark.
        if self.table.parsed[k] is None and not re.match(r"\d{9}", max(self.table.text(k)[:50])):
            return False
        values = self.table.numbers(k)[0]
        return epoch_unit(np.nanmin(values), np.nanmax(values)) is not None

    def _doubt(self, k: int, complaint: str = "may be times or data") -> FileError:
        table = self.table
        return FileError(
            f"In {table.source}, {table.label(k)} {complaint}. "
            f"Give --time {table.flag_value([k])}, or --dt for evenly spaced rows."
        )

    def _unnamed_time(self) -> list[int]:
        """The first column of numbers, if it is monotonic and is not needed as a column of values."""
        others, needed = len(self.numeric) - 1, len(self.asked) or self.wanted or 1
        if self.numeric == [0] and not self.asked and len(self.kinds) > 1:
            # If the real values are unreadable or absent, the times must not be taken for them.
            spoilt = self.kinds[1] == "empty" or self._digits(1) > 0
            return [0] if spoilt and len(steps := self._steps(0)) > 1 and (steps > 0).all() else []
        if not self.numeric or self.numeric[0] in self.asked or others < needed:
            return []
        k = self.numeric[0]
        order, steps = self._order(k), self._steps(k)
        if order < 0.9 or (len(steps) and not steps.any()):
            return []
        even = len(steps) > 1 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
        only_choice = others == needed and not _RUNNING_TOTAL.search(cells.bare(self.table.names[k]))
        if order == 1 and (even or only_choice or not self.table.names[k]):
            return [k]
        back = np.diff(self.table.numbers(k)[0]) * np.sign(np.sign(steps).sum()) < 0
        turn = f": it goes back at {self.table.place(int(back.argmax()) + 1)}" if back.any() else ""
        raise self._doubt(k, f"may be times or data{turn}")

    def values(self, times: list[int]) -> list[int]:
        table, wanted = self.table, self.wanted
        if self.asked:
            if len(self.asked) != (wanted or len(self.asked)):
                raise FileError(
                    f"The model takes {_count(wanted or 0)} of values, but --column gives {len(self.asked)}. "
                    f"Give --column {'once' if wanted == 1 else f'{wanted} times'}."
                )
            return self.asked
        if table.usual_values and wanted in (None, len(table.usual_values)):
            return table.usual_values
        rest = [k for k in self.free if k not in times]
        found = [k for k in rest if self.kinds[k] == "number"]
        if not found and not any(map(self._digits, rest)):
            found = list(filter(table.holds_truths, rest))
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
            flags = " or ".join(f"--time {self.table.flag_value([k])}" for k in candidates[:6])
            raise FileError(
                f"{self.table.source} has times in {self.table.labels(candidates)}. Give {flags}, "
                "or --time A,B to join the parts of one time, or --dt for evenly spaced rows."
            )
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
