"""The time of each row, from the columns that hold it or from an instrument's start and increment."""

import re
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.errors import FileError, ParameterError
from estiblocks.reading import cells, parts
from estiblocks.reading.dates import parse_dates
from estiblocks.reading.samples import on_grid
from estiblocks.reading.table import Fault, Table
from estiblocks.runner.inputs import PER_SECOND

_CLOCK_FORMS = ("hhmm", "hhmmss")
_NOT_A_TIME = "is not a time. Correct it, or leave the line out with --skip, --skip-footer or a leading #."


class Stamps(NamedTuple):
    """Numbers or a DatetimeIndex, and how they were read. `of_day` marks a clock's seconds without a date."""

    values: Any
    note: str
    of_day: bool = False
    first_day: str | None = None

    @property
    def are_dates(self) -> bool:
        return not isinstance(self.values, np.ndarray)

    @property
    def ticks(self) -> Any:
        """The values as numbers, in any unit."""
        return self.values.asi8 if self.are_dates else self.values


def read_stamps(table: Table, columns: list[int], form: str | None) -> Stamps:
    table.refuse_formulas(columns)
    stamps = _from_column(table, columns[0], form) if len(columns) == 1 else _joined(table, columns, form)
    label = " and ".join(map(table.label, columns))
    return stamps._replace(note=label + (f" ({stamps.note})" if stamps.note else ""))


def in_zone(stamps: Stamps, zone: str, fault: Fault) -> Stamps:
    """Local dates in UTC. The order of the rows tells the two passes of a repeated hour apart."""
    from zoneinfo import ZoneInfo

    dates = stamps.values
    if not stamps.are_dates or dates.tz is not None:
        raise ParameterError(
            "--timezone is for dates that have no zone, and these times are not. Leave it out."
        )
    try:
        info = ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise ParameterError(f"There is no time zone {zone!r}. Give one such as Europe/Berlin.") from None
    way = -1 if dates[0] > dates[-1] else 1
    try:
        zoned = dates[::way].tz_localize(info, ambiguous="infer", nonexistent="NaT")[::way]
    except Exception:  # The type of this error depends on pandas' version.
        zoned = dates.tz_localize(info, ambiguous="NaT", nonexistent="NaT")
    if zoned.hasnans:
        raise fault(
            int(zoned.isna().argmax()),
            f"is not one moment in {zone}, where the clocks change. Add its offset.",
        )
    return Stamps(zoned.tz_convert("UTC"), f"{stamps.note}, from {zone} to UTC")


def past_midnight(stamps: Stamps) -> Stamps:
    """Times of day counted on into the next days, if the clock passes each midnight in an ordinary step."""
    if not stamps.of_day or "minutes:seconds" in stamps.note or stamps.values.max() > 86400:
        return stamps
    steps = np.diff(stamps.values)
    back, forward = steps < 0, steps[steps > 0]
    if not back.any() or not len(forward):
        return stamps
    ordinary = min(max(5 * np.median(forward), 2 * np.quantile(forward, 0.99), 60), 6 * 3600)
    if (steps[back] + 86400 > ordinary).any():
        return stamps
    days = np.append(0, back.cumsum())
    passed = "midnight" if days[-1] == 1 else f"{days[-1]} midnights"
    return Stamps(np.round(stamps.values + 86400 * days, 9), f"{stamps.note}, on past {passed}", first_day="")


def _on_their_days(stamps: Stamps) -> Stamps:
    """A format with no date puts all the times on one day, though they may pass midnight."""
    import pandas as pd

    seconds = (stamps.values - stamps.values.normalize()).total_seconds().to_numpy()
    counted = past_midnight(Stamps(seconds, stamps.note, of_day=True))
    return Stamps(stamps.values + pd.to_timedelta(counted.values // 86400, unit="D"), counted.note)


def _without_year(table: Table, date: int, clock: int) -> Stamps:
    """Seconds from the first day's midnight, for dates such as Dec 31."""
    import pandas as pd

    codes, found = pd.factorize(np.array(table.text(date), object))
    dates = pd.to_datetime([f"2000 {each}" for each in found], format="%Y %b %d", errors="coerce")[codes]
    if dates.hasnans:
        raise table.fault(int(dates.isna().argmax()), date, _NOT_A_TIME)
    # Days are numbered as in a leap year, and each step is taken the shorter way round.
    number = dates.day_of_year.to_numpy(np.int64)
    days = number[0] + np.append(0, ((np.diff(number) + 183) % 366 - 183).cumsum())
    leap_days = np.arange(60, days.max() + 1, 366)
    for day in np.setdiff1d(leap_days[leap_days > days.min()], days):
        raise table.fault(
            int(((days > day) != (days[0] > day)).argmax()),
            date,
            "has no year to tell whether February had 29 days. Add it, or read one part with --skip or --skip-footer.",
        )
    seconds = _from_clock(table.text(clock), table.fault_in(clock))[0] + 86400 * (days - days.min())
    first = " ".join(table.text(date)[int(days.argmin())].split())
    return Stamps(np.round(seconds, 9), f"no year, so seconds from the start of {first}", first_day=first)


def _from_column(table: Table, k: int, form: str | None) -> Stamps:
    import pandas as pd

    kind, fault = table.kind(k), table.fault_in(k)
    if k in table.dates and form is None:
        dates = pd.DatetimeIndex(table.dates[k]).rename(None)
        return (
            Stamps(dates, "dates") if dates.tz is None else Stamps(dates.tz_convert("UTC"), "dates, in UTC")
        )
    if kind not in ("number", "clock") or "%" in (form or ""):
        stamps = Stamps(*parse_dates(table.text(k), form, fault))
        return _on_their_days(stamps) if re.fullmatch(r"([^%]*%[HIMSfp])+[^%]*", form or "") else stamps
    if kind == "clock":
        return Stamps(*_from_clock(table.text(k), fault), of_day=True)
    values, name = _finite(table, k), table.names[k]
    named = "hhmm" in cells.folded(name)
    if form is None and (named or (not cells.is_date_name(name) and parts.looks_like_clock(values))):
        form = _clock_form(table, k, values)
        padded = table.text(k)[int(values.argmin())].startswith("0") and values.min() >= 1
        if not (named or padded or values.min() >= 10_000):
            raise fault(
                int((values // 100 != values[0] // 100).argmax()),
                f"may be a time of day. Give --dates {form}, or --dates none for plain numbers.",
            )
    if form in _CLOCK_FORMS:
        return Stamps(_compact_clock(values, form, fault), f"{form}, counted in seconds", of_day=True)
    return Stamps(*_from_numbers(values, cells.bare(name), form, fault))


def _clock_form(table: Table, k: int, values: Any) -> str:
    return parts.clock_form(values, table.text(k)[int(values.argmin())], table.names[k])


def _compact_clock(values: Any, form: str, fault: Fault) -> Any:
    seconds, wrong = parts.clock_seconds(values, form)
    if wrong.any():
        raise fault(
            int(wrong.argmax()),
            f"is no time of day as {form}. Correct it, or give another --time or --dates.",
        )
    return seconds


def _joined(table: Table, columns: list[int], form: str | None) -> Stamps:
    """A date, or its parts, plus the parts of a time of day."""
    kinds = list(map(table.kind, columns))
    if kinds[1] == "clock" and (row := table.first_gap(columns[1], columns[0])) is not None:
        alone = f"--time {table.flag_value(columns[:1])}"
        raise table.fault(row, columns[1], f"gives no time of day. Add one, or give {alone} for dates alone.")
    if (
        kinds == ["date", "clock"]
        and form is None
        and re.fullmatch(cells.YEARLESS, table.text(columns[0])[0])
    ):
        return _without_year(table, *columns)
    timed_form = any(code in (form or "") for code in ("%H", "%I"))
    if timed_form or (kinds[0] == "date" and "number" not in kinds and "%" not in (form or "")):
        # As one text, they may carry a zone.
        text = list(map(table.text, columns))
        if ":" in text[0][0] and not timed_form:
            text[0] = [cells.MIDNIGHT.sub("", cell) for cell in text[0]]
        whole = list(map(" ".join, zip(*text, strict=True)))
        return Stamps(*parse_dates(whole, form, table.fault_in(columns[0])))
    at = dict(zip(parts.roles(table, columns), columns, strict=True))
    days, notes = _days(table, at, None if form in _CLOCK_FORMS else form)
    within = {part: k for part, k in at.items() if days is None or part not in ("date", *parts.CALENDAR)}
    nanoseconds, more = _nanoseconds(table, within, form)
    note = ", ".join(notes + more)
    if days is None:
        return Stamps(nanoseconds / 1e9, f"{note}, counted in seconds", next(iter(at)) in ("hour", "clock"))
    offsets = nanoseconds.astype("m8[ns]")
    return Stamps(days + (offsets if (nanoseconds % 1000).any() else offsets.astype("m8[us]")), note)


def _days(table: Table, at: dict[str, int], form: str | None) -> tuple[Any, list[str]]:
    """The dates that the parts give, or None, and notes. `at` has each part's column."""
    import pandas as pd

    calendar = {part: k for part, k in at.items() if part in parts.CALENDAR}
    if "date" in at:
        days = _from_column(table, at["date"], form)
        if not days.are_dates or calendar:
            raise table.fault(
                0, at["date"], "is no whole date. Give its format, as in --dates %d%m%y, or another --time."
            )
        return days.values, [days.note]
    if "year" in at:
        if len(calendar) < len(at) and not calendar.keys() & {"day", "day of year"}:
            raise table.fault(0, at["year"], "has a time of day but no day. Add the day's column to --time.")
        faults = {part: table.fault_in(k) for part, k in calendar.items()}
        numbers = {part: parts.counts(table, k) for part, k in calendar.items()}
        return pd.DatetimeIndex(parts.calendar_days(numbers, faults)), list(calendar)
    for part in calendar.keys() & {"month", "quarter"}:
        raise table.fault(0, at[part], "makes no date without a year. Add the year to --time, or give --dt.")
    return None, []


def _nanoseconds(table: Table, at: dict[str, int], form: str | None) -> tuple[Any, list[str]]:
    """The sum of days, hours and smaller parts, and notes. Only the largest part may count without bound."""
    total = np.zeros(table.rows, np.int64)
    notes: list[str] = []
    for part in filter(at.__contains__, parts.UNITS):
        k, (unit, bound) = at[part], parts.UNITS[part]
        if part == "clock" and table.kind(k) == "clock":
            values = _from_clock(table.text(k), table.fault_in(k))[0]
        elif part == "clock":
            values = _finite(table, k)
            part = form if form in _CLOCK_FORMS else _clock_form(table, k, values)
            values = _compact_clock(values, part, table.fault_in(k))
        else:
            values = _finite(table, k)
        if (wrong := (values < 0) | (values >= min(bound if notes else np.inf, 8e18 / unit))).any():
            raise table.fault(
                int(wrong.argmax()), k, f"is no {part} of a time. Correct it, or give another --time."
            )
        total += values * unit if values.dtype.kind == "i" else np.round(values * unit).astype(np.int64)
        notes.append(part)
    return total, notes


def _finite(table: Table, k: int) -> Any:
    values, parsed = table.numbers(k)[0], table.parsed[k]
    if not np.isfinite(values).all():
        raise table.fault(int(np.isfinite(values).argmin()), k, _NOT_A_TIME)
    if parsed is not None and parsed.dtype.kind == "i":
        return parsed.astype(np.int64, copy=False)
    if 2**53 < values.max() < 2**63 and all(map(str.isdigit, table.text(k))):
        return np.array(list(map(int, table.text(k))))
    whole = (values == np.floor(values)).all() and np.abs(values).max() <= 2**53
    return values.astype(np.int64) if whole else values


def _from_numbers(values: Any, name: str, form: str | None, fault: Fault) -> tuple[Any, str]:
    import pandas as pd

    if form in (*PER_SECOND, "excel"):
        unit = 86400.0 if form == "excel" else 1 / PER_SECOND[form]
        seconds = (values - 25569 * (form == "excel")) * unit
        if (np.abs(seconds) > 9e9).any():
            raise fault(int(np.abs(seconds).argmax()), f"is no date with --dates {form}. Give another unit.")
        if form == "excel":
            return pd.to_datetime(np.round(seconds * 1e3).astype(np.int64), unit="ms"), "spreadsheet dates"
        # As a float, today's time in seconds since 1970 resolves only microseconds.
        if values.dtype.kind == "f":
            values, unit_name = np.round(seconds * 1e6).astype(np.int64), "us"
        else:
            unit_name = form
        return pd.to_datetime(values, unit=unit_name, utc=True), f"{form} since 1970, as dates in UTC"
    low, high = values.min(), values.max()
    called_date = name in ("date", "datum", "datetime", "date time", "month")
    hinted = cells.is_date_name(name) or form == "ymd"
    digits = len(str(int(abs(low))))
    # Six digits could be a counter, so they are dates only if the column's name says so.
    if form != "none" and values.dtype.kind == "i" and (digits > 6 or hinted):
        dates = parts.compact_dates(values)
        wrong = np.isnat(dates)
        # Ten digits could be seconds since 1970, but those do not leap from 23 to 100.
        sure = digits != 10 or hinted or (np.ptp(values) > 23 and len(np.unique(values % 100)) > 7)
        if not wrong.any() and sure:
            return pd.DatetimeIndex(dates), "dates"
        if not wrong.any() and low >= 1900_00_00_00:
            raise fault(
                0,
                "may be YYYYMMDDHH. Give --dates ymd, or --dates s for seconds since 1970, or --dates none.",
            )
        if wrong.any() and not wrong[0] and (called_date or (sure and wrong.mean() < 0.1)):
            raise fault(int(wrong.argmax()), "is not a date. Correct it, or give --dates none for numbers.")
    may_be_packed = form is None and values.dtype.kind == "i" and 80_000 <= high < 32_000_000
    if called_date and (form in ("dmy", "mdy", "ymd") or may_be_packed):
        raise fault(
            0, "has no separators. Give its format, as in --dates %d%m%Y, or --dates none for numbers."
        )
    if form != "none" and called_date and low > 10_000 and high < 80_000:
        raise fault(0, "may be a spreadsheet's date. Give --dates excel, or --dates none for plain numbers.")
    if form is None and (since_1970 := epoch_unit(low, high)):
        return values, f"numbers; --dates {since_1970} would read them as dates"
    return values, ""


def epoch_unit(low: float, high: float) -> str | None:
    """The unit in which numbers of this range would be recent times since 1970."""
    return next((unit for unit, per in PER_SECOND.items() if 6e8 * per < low and high < 4e9 * per), None)


def _from_clock(text: list[str], fault: Fault) -> tuple[Any, str]:
    seconds = np.empty(len(text))
    # Without seconds, only a fraction shows that 12:34.5 counts minutes.
    in_minutes = any(cell.count(":") == 1 and ("." in cell or "," in cell) for cell in text)
    for row, cell in enumerate(text):
        clock = cells.CLOCK.fullmatch(cell)
        if clock is None or int(clock[2]) > 59 or int(clock[3] or 0) > 60:
            raise fault(row, _NOT_A_TIME)
        hours = int(clock[1]) % 12 + 12 * (clock[5].lower() == "pm") if clock[5] else int(clock[1])
        whole = hours * 60 + int(clock[2])
        if clock[3] or not in_minutes:
            whole = whole * 60 + int(clock[3] or 0)
        seconds[row] = float(f"{whole}.{(clock[4] or '.0')[1:]}")
    return seconds, f"{'minutes:seconds' if in_minutes else 'hours:minutes'}, counted in seconds"


def instrument_stamps(table: Table) -> Stamps | None:
    """For files whose first column stands for time, but whose header gives the start and the increment."""

    def numbers(texts: list[str]) -> list[float]:
        return [
            float(each.replace(",", "."))
            for each in texts
            if cells.NUMBER["point"].fullmatch(each.replace(",", "."))
        ]

    names = list(map(cells.folded, table.names))
    if {"start", "increment"} <= set(names) and table.kind(0) == "number":
        at = names.index("start"), names.index("increment")
        given = numbers([table.above[-1][k] for k in at if k < len(table.above[-1])])
        if len(given) == 2:
            steps = _finite(table, 0).astype(float)
            return Stamps(on_grid(steps, *given), f"Start + {table.name(0)} × Increment, from the header")
    header = {row[0]: numbers(row[1:]) for row in table.above if row}
    if names[0] == "x_value" and table.kind(0) == "empty" and header.get("X0") and header.get("Delta_X"):
        filled = [k - 1 for k in range(1, len(names)) if table.kind(k) == "number"]
        grids = {
            grid for k, grid in enumerate(zip(header["X0"], header["Delta_X"], strict=False)) if k in filled
        }
        if len(grids) > 1:
            raise FileError(
                f"The channels of {table.source} differ in X0 or Delta_X. Give the spacing with --dt."
            )
        if grids:
            steps = np.arange(table.rows, dtype=float)
            return Stamps(on_grid(steps, *grids.pop()), "X0 and Delta_X, from the header")
    return None
