"""Times that are spread over several columns, and clock times that are written as one number."""

import re
from itertools import takewhile
from typing import Any

import numpy as np

from estiblocks.blocks.errors import FileError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading import cells
from estiblocks.reading.table import Fault, Table

CALENDAR = ("year", "quarter", "month", "week", "day", "day of year")
# For each part of fixed length: its nanoseconds, and the count that it stays below. 24:00 and leap seconds exist.
UNITS = {
    "day of year": (86400 * 10**9, np.inf),
    "day": (86400 * 10**9, np.inf),
    "clock": (10**9, 86401),
    "hour": (3600 * 10**9, 25),
    "minute": (60 * 10**9, 60),
    "second": (10**9, 61),
    "millisecond": (10**6, 10**3),
    "microsecond": (10**3, 10**6),
    "nanosecond": (1, 10**9),
}
_AFTER = {"": "year", "year": "month", "quarter": "", "month": "day", "hour": "minute", "minute": "second"}
_AFTER |= dict.fromkeys(("date", "day", "day of year"), "hour")
_LETTERS = {"y": "year", "d": "day", "h": "hour", "s": "second", "q": "quarter"}
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: k + 1 for k, name in enumerate(_MONTH_NAMES)}


def named_parts(table: Table, free: list[int], date: int | None = None) -> list[int]:
    """The columns whose names make them parts of one time, from the largest down; or those that refine `date`."""
    found: dict[str | None, int] = {}
    for k in free:
        part = cells.part_named(table.names[k], found.get("hour") == k - 1)
        if k != date and _can_be(table, k, part):
            found.setdefault(part, k)
    day = [part for part in ("day of year", "day") if part in found][:1]
    clock = list(takewhile(found.__contains__, ("hour", "minute", "second")))
    clock = ["clock"] if not clock and "clock" in found else clock
    if date is not None:
        return [date, *map(found.__getitem__, clock)]
    if "year" in found and "month" in found and day != ["day of year"]:
        return [found[part] for part in ["year", "month", *(day + clock if day else [])]]
    if "year" in found:
        chain = ["year", "month", "day"] if {"month", "day"} <= found.keys() else ["year", *day]
        chain += clock if day else ["quarter"] * ("quarter" in found)
    else:
        chain = day + clock if "hour" in found and "month" not in found else []
    # Beside years that never repeat, a day of the year is a measurement, such as the day of the first frost.
    repeats = len(chain) > 1 and (table.rows == 1 or not np.diff(table.numbers(found[chain[0]])[0]).all())
    return [found[part] for part in chain] if repeats else []


def _can_be(table: Table, k: int, part: str | None) -> bool:
    """Whether the cells bear out the name: hr may be a heart rate, and min a minimum."""
    if part is None or table.kind(k) != "number":
        return (part, table.kind(k)) in (("month", "text"), ("clock", "clock"))
    values = np.nan_to_num(table.numbers(k)[0])
    if part == "hour":
        return bool(
            values.max() <= 24 or (values.max() >= 100 and not clock_seconds(values, "hhmm")[1].any())
        )
    return part != "minute" or not (values % 1).any()


def unnamed_parts(table: Table, free: list[int], k: int, coarse: Any) -> list[int]:
    """Column k, of years or days, and the next columns if they count up within each of its repeated values."""
    columns, tied = [k], np.diff(coarse) == 0
    while 3 * tied.sum() > len(tied) and (k := k + 1) in free:
        values = counts(table, k)
        if cells.is_series_name(table.names[k]) or not _within(values, 0, 240000):
            break
        steps = np.diff(values)
        if not ((steps[tied] >= 0).all() or (steps[tied] <= 0).all()):
            break
        columns.append(k)
        tied &= steps == 0
    # The hour follows a date, a year and its day, or a year, month and day.
    hour = columns[0] + 1
    if len(columns) > 1 and table.kind(columns[0]) == "number" and coarse[0] < 2200:
        hour += 1 if counts(table, hour).max() > 12 else 2
    if len(columns) > 1 and hour <= columns[-1] + 1 and len(clock := _clock_parts(table, free, hour)) > 1:
        columns = sorted({*columns, *clock})
        tied &= np.diff(table.numbers(clock[-1])[0]) == 0
    return columns if tied.sum() < 0.1 * len(tied) else columns[:1]


def year_last(table: Table, free: list[int]) -> list[list[int]]:
    """Each way to read the first three columns as day, month and year, with the parts from the year down."""
    if free[:3] != [0, 1, 2] or table.parsed[2] is None or not _within(counts(table, 2), 1900, 2100):
        return []
    ways = []
    for m, d in ((1, 0), (0, 1)):
        year, month, day = (counts(table, k) for k in (2, m, d))
        steps = np.diff(10000 * year + 100 * month + day)
        if _within(month, 1, 12) and _within(day, 1, 31) and ((steps >= 0).all() or (steps <= 0).all()):
            ways.append([2, m, d, *([] if steps.all() else _clock_parts(table, free, 3))])
    return ways


def counts(table: Table, k: int) -> Any:
    """A column as numbers, with those of the months for their names."""
    if table.kind(k) == "number":
        return table.numbers(k)[0]
    return np.array([_MONTHS.get(cell[:3].lower(), np.nan) for cell in table.text(k)])


def _within(values: Any, low: int, high: int) -> bool:
    return bool(((values >= low) & (values <= high) & (values % 1 == 0)).all())


def _clock_parts(table: Table, free: list[int], hour: int) -> list[int]:
    """The columns from `hour` on that can be an hour, a minute and a second, even if no rows differ only in those."""
    # Unless the values are named, the last column holds them.
    spare = free[:-1] if len(free) == len(table.names) else free
    if hour in spare and table.kind(hour) == "clock":
        return [hour]
    numbers = {k: counts(table, k) for k in range(hour, hour + 3) if k in spare}
    if hour + 2 in numbers:
        numbers[hour + 2] = np.floor(numbers[hour + 2])  # Only seconds may have a fraction.
    most = {hour: 24, hour + 1: 59, hour + 2: 60}
    return list(takewhile(lambda k: k in numbers and _within(numbers[k], 0, most[k]), most))


def roles(table: Table, columns: list[int]) -> list[str]:
    """What each column holds: by its content, else by its name, else by its place from the year down."""
    largest = [np.nanmax(table.numbers(k)[0], initial=0) if table.kind(k) == "number" else 0 for k in columns]
    found: list[str] = []
    for k, most in zip(columns, largest, strict=True):
        name, before = table.names[k], found[-1] if found else ""
        part = cells.part_named(name, before == "hour") or _LETTERS.get(name.lower())
        if table.kind(k) in ("date", "clock"):
            part = table.kind(k)
        elif not found and most > 9999 and part not in ("second", "clock"):
            part = "date"
        elif part is None and not found and most <= 24 and len(columns) <= 3 and 12 < largest[1] < 60:
            part = "hour"
        elif part is None:
            part = _AFTER.get(before)
            part = "day of year" if part == "month" and most > 12 and "day" not in found else part
            part = "clock" if part == "hour" and k == columns[-1] else part
        part = "clock" if part == "hour" and most > 24 and found else part
        if not part or part in found or (part == "week" and (found != ["year"] or len(columns) > 2)):
            raise FileError(
                f"In {table.source}, {table.label(k)} does not fit as a part of the time. Give --time the parts from "
                "the largest down, as in year,month,day,hour or date,time."
            )
        found.append(part)
    if "year" in found and "month" not in found and "day of year" not in found:
        found = ["day of year" if part == "day" else part for part in found]
    return found


def calendar_days(parts: dict[str, Any], faults: dict[str, Fault]) -> Any:
    """The dates, as datetime64, from a year and any of quarter, month, week, day and day of year."""

    def check(part: str, wrong: Any) -> None:
        if wrong.any():
            raise faults[part](
                int(wrong.argmax()), f"is no {part} of a date. Correct it, or give another --time."
            )

    def counted(part: str, most: int) -> Any:
        values = parts.get(part, np.ones(1, int))
        check(part, ~((values >= 1) & (values < most + 1) & ((values % 1 == 0) | (part == "day of year"))))
        return values - 1

    year = parts["year"]
    if 0 <= year.min() <= year.max() < 100:
        year = year + np.where(year < 69, 2000, 1900)
    check("year", (year < 1000) | (year > 9999) | (year % 1 != 0))
    months = (
        (12 * (year - 1970) + 3 * counted("quarter", 4) + counted("month", 12))
        .astype(np.int64)
        .astype("M8[M]")
    )
    if "week" in parts:
        # ISO weeks start on a Monday, and the first holds 4 January.
        mondays = np.busday_offset(months.astype("M8[D]") + 3, 0, "backward", weekmask="Mon")
        mondays = mondays + 7 * counted("week", 53).astype(np.int64)
        check("week", mondays + 3 >= months + np.timedelta64(12, "M"))
        return mondays.astype("M8[us]")
    part, span = ("day of year", 12) if "day of year" in parts else ("day", 1)
    dates = months.astype("M8[us]") + np.round(counted(part, 366) * 86400e6).astype(np.int64).astype("m8[us]")
    check(part, dates >= months + np.timedelta64(span, "M"))
    return dates


def compact_dates(values: Any) -> Any:
    """Integers from YYYYMM to YYYYMMDDHHMMSS as datetime64, with NaT for any that is no date as long as the first."""
    digits = len(str(values[0]))
    if digits not in (6, 8, 10, 12, 14):
        return np.full(len(values), np.datetime64("NaT", "us"))
    day, clock = np.divmod(
        np.clip(values, 0, 10**digits) * 10 ** (14 - digits) + 10**6 * (digits == 6), 10**6
    )
    year, month, day = day // 10**4, day // 100 % 100, day % 100
    seconds, wrong = clock_seconds(clock, "hhmmss")
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    wrong |= (year < 1800) | (year >= 2200) | (month < 1) | (month > 12) | (days.astype("M8[M]") != months)
    return np.where(wrong, np.datetime64("NaT", "us"), days + seconds.astype(np.int64).astype("m8[s]"))


def with_finer_parts(table: Table, free: list[int], columns: list[int]) -> list[int]:
    """The columns of a time, and those after them that are named as its seconds or their fractions."""
    last = columns[-1]
    if table.kind(last) not in ("date", "clock") and cells.part_named(table.names[last], True) != "second":
        return columns
    for k in (k for k in free if k > last):
        part = cells.part_named(table.names[k], True) or ""
        if not part.endswith("second") or table.kind(k) != "number":
            continue
        values, text = table.numbers(k)[0], np.array(table.text(last), object)
        has_fractions = re.search(r":\d\d[.,]\d*[1-9]", " ".join(text[:50]))
        if has_fractions or not ((values >= 0) & (values < UNITS[part][1])).all():
            continue
        tied = text[1:] == text[:-1]
        for j in columns[1:] if len(columns) > 1 else ():
            tied &= np.diff(table.numbers(j)[0]) == 0 if table.kind(j) == "number" else True
        steps = np.diff(values)[tied]
        # A column named ms may be a delay. It is part of the time if it orders the rows that share one.
        orders = len(steps) > 2 and steps.any() and ((steps >= 0).all() or (steps <= 0).all())
        spelt = k == columns[-1] + 1 and cells.bare(table.names[k]) in (part, "msec", "usec", "nsec")
        if orders or (spelt and part != "second"):
            columns = [*columns, k]
    return columns


def clock_form(values: Any, first: str, name: str) -> str:
    """How numbers that are known to be times of day are written: hhmmss, hhmm or hours. `first` is one's text."""
    digits = len(re.split(r"[.,]", first)[0])
    if values.max() > 2400 or digits > 4 or "mmss" in name.lower():
        return "hhmmss"
    return "hhmm" if values.max() > 24 or digits > 2 or "mm" in name.lower() else "hours"


def clock_seconds(values: Any, form: str) -> tuple[Array, Any]:
    """Seconds from midnight, and a mask of the numbers that are no time of day."""
    if form == "hours":
        return values * 3600.0, (values < 0) | (values > 24)
    high, low = np.divmod(values, 100)
    seconds = (
        (high * 60 + low) * 60.0
        if form == "hhmm"
        else np.round(high // 100 * 3600.0 + high % 100 * 60 + low, 9)
    )
    return seconds, (values < 0) | (low >= 60) | (high % 100 >= 60) | (seconds > 86400)


def looks_like_clock(values: Any) -> bool:
    """Whether the numbers leap from 59 to 100 as a clock's digits do."""
    in_range = len(values) >= 4 and 0 <= values.min() <= values.max() <= 240000
    if not in_range or (values[:1000] % 100 >= 60).any():
        return False
    seconds, wrong = clock_seconds(values, "hhmmss")
    plain, steps = np.abs(np.diff(values)), np.abs(np.diff(seconds))
    # Numbers that are about evenly spaced as they stand make no leap.
    if wrong.any() or not steps.any() or np.ptp(plain) <= 0.1 * np.median(plain):
        return False
    usual = np.median(steps[steps > 0])
    even = np.abs(steps - usual) <= usual / 4
    mended = even & (plain > 1.5 * np.median(plain[plain > 0]))
    # Uneven times that never end in 60 to 99, over several hundreds, are no accident either.
    spread = len(np.unique(values[:10_000] % 100 // 1)) >= 15 and len(np.unique(values[:10_000] // 100)) > 3
    return bool((mended.any() and even.sum() >= 0.8 * np.count_nonzero(steps)) or spread)
