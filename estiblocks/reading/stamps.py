"""The time of each row, from the columns that hold it or from an instrument's start and increment."""

from typing import Any

import numpy as np

from estiblocks.blocks.errors import FileError
from estiblocks.reading import cells
from estiblocks.reading.dates import Fault, parse_dates
from estiblocks.reading.samples import on_grid
from estiblocks.reading.table import Table

CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_NOT_A_TIME = "is not a time. Correct it, or start the line with # if it is not data."


def read_stamps(table: Table, columns: list[int], rows: Any, form: str | None) -> tuple[Any, str]:
    """The stamps of the given rows, and a note on how they were read."""
    import pandas as pd

    k, label = columns[0], " and ".join(map(table.label, columns))

    def fault(row: int, complaint: str) -> FileError:
        return table.fault(int(rows[row]), k, complaint)

    def text(column: int) -> list[str]:
        whole = table.text(column)
        return whole if len(rows) == table.rows else [whole[row] for row in rows]

    kind = table.kind(k)
    if k in table.dates and len(columns) == 1 and form is None:
        stamps = pd.DatetimeIndex(table.dates[k]).rename(None)
        stamps, how = (stamps, "dates") if stamps.tz is None else (stamps.tz_convert("UTC"), "dates, in UTC")
    elif kind == "number" and len(columns) > 1 and table.kind(columns[1]) == "number":
        stamps, how = _from_parts(table, columns, rows, fault), "dates"
    elif len(columns) > 1:
        stamps, how = parse_dates(list(map(" ".join, zip(*map(text, columns), strict=True))), form, fault)
    elif kind not in ("number", "clock") or "%" in (form or ""):
        stamps, how = parse_dates(text(k), form, fault)
    elif kind == "clock":
        stamps, how = _from_clock(text(k), fault)
    else:
        stamps, how = _from_numbers(_finite(table, k, rows), cells.bare(table.names[k]), form, fault)
    return stamps, label + (f" ({how})" if how else "")


def _finite(table: Table, k: int, rows: Any) -> Any:
    values, parsed = table.numbers(k)[0][rows], table.parsed[k]
    if not np.isfinite(values).all():
        raise table.fault(int(rows[np.isfinite(values).argmin()]), k, _NOT_A_TIME)
    if parsed is not None and parsed.dtype.kind == "i":
        return parsed[rows].astype(np.int64, copy=False)
    if 2**53 < values.max() < 2**63 and all(table.text(k)[row].isdigit() for row in rows):
        return np.array([int(table.text(k)[row]) for row in rows])
    whole = (values == np.floor(values)).all() and np.abs(values).max() <= 2**53
    return values.astype(np.int64) if whole else values


def _from_numbers(values: Any, name: str, form: str | None, fault: Fault) -> tuple[Any, str]:
    import pandas as pd

    if form in (*_PER_SECOND, "excel"):
        unit = 86400.0 if form == "excel" else 1 / _PER_SECOND[form]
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
    digits = len(str(int(abs(low))))
    # Ten digits could be epoch seconds and six a counter, so such numbers are dates only if the column's name says
    # so.
    compact = digits in ((6, 8, 10, 12, 14) if called_date or form == "ymd" else (8, 12, 14))
    if form != "none" and compact and values.dtype.kind == "i" and 1800 <= low // 10 ** (digits - 4) < 2200:
        dialect = _COMPACT[digits]
        if not pd.to_datetime(values[:1].astype(str), format=dialect, errors="coerce").hasnans:
            dates = pd.to_datetime(values.astype(str), format=dialect, errors="coerce")
            wrong = dates.isna() | (values >= 10**digits)
            if not wrong.any():
                return dates, "dates"
            if called_date or wrong.mean() < 0.1:
                raise fault(
                    int(wrong.argmax()), "is not a date. Correct it, or give --dates none for numbers."
                )
    if form in ("dmy", "mdy", "ymd") and called_date:
        raise fault(0, "has no separators. Give its format, as in --dates %d%m%Y.")
    if form != "none" and called_date and low > 10_000 and high < 80_000:
        raise fault(0, "may be a spreadsheet's date. Give --dates excel, or --dates none for plain numbers.")
    for epoch_unit, scale in _PER_SECOND.items():
        if form is None and 6e8 * scale < low and high < 4e9 * scale:
            return values, f"numbers; --dates {epoch_unit} would read them as dates"
    return values, ""


def _from_parts(table: Table, columns: list[int], rows: Any, fault: Fault) -> Any:
    import pandas as pd

    parts = {part: _finite(table, k, rows) for part, k in zip(CALENDAR, columns, strict=False)}
    dates = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame({"day": 1, **parts}), errors="coerce"))
    if dates.hasnans:
        raise fault(int(dates.isna().argmax()), "makes no date with the row's month and day. Correct them.")
    return dates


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
    steps = np.diff(seconds)
    if ((steps < 0).any() and (steps > 0).any()) or (np.abs(steps) > 23 * 3600).any():
        raise fault(
            int(steps.argmin()) + 1, "goes back in time, as at midnight. Add the dates, or give --dt."
        )
    return seconds, f"{'minutes:seconds' if in_minutes else 'hours:minutes'}, counted in seconds"


def instrument_stamps(table: Table) -> tuple[Any, str] | None:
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
            steps = _finite(table, 0, np.arange(table.rows)).astype(float)
            return on_grid(steps, *given), f"Start + {table.name(0)} × Increment, from the header"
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
            return on_grid(
                np.arange(table.rows, dtype=float), *grids.pop()
            ), "X0 and Delta_X, from the header"
    return None
