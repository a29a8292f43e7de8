"""Dates from a column of text, by pandas' parsers with formats that leave them nothing to guess."""

import re
import warnings
from typing import Any

import numpy as np

from estiblocks.blocks.errors import ParameterError
from estiblocks.reading.table import Fault

_NUMERIC = re.compile(r"(\d{1,4})([-/.])\d\d?\2(\d{1,4})(?!\d)")
_CLOCK = re.compile(r"(\D+?)\d\d?:\d\d(:\d\d)?([.,]\d+)?( ?[AP]M)?( ?(?:Z|[-+]\d\d:?\d\d))?", re.I)
_OFFSET = re.compile(r"[:T]\d+(?:[.,]\d+)?(?: ?[AP]M)? ?(?:Z|[-+]\d\d?(?::?\d\d)?)(?: \d{4})?$", re.I)
_ZONE = re.compile(
    r"(?<=[\dMm]) ?(?:(?:UTC|GMT) ?([-+])(\d\d?):?(\d\d)?|\b(?![AP]M)([A-Z]{2,3}[TCK]))(?= \d{4}$|$)"
)
_END_OF_DAY = re.compile(r"24(?<=[T _]24)(?=:00(?::00)?(?:[.,]0+)?(?![\d:.,]))")
AMBIGUOUS_ZONES = ("CST", "CDT", "IST", "BST", "AST", "ADT")
_HOURS = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3}
_HOURS |= {"KST": 9, "AEST": 10, "AEDT": 11, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_HOURS |= {"AKST": -9, "AKDT": -8, "HST": -10, "NZST": 12, "NZDT": 13, "MEZ": 1, "MESZ": 2, "JST": 9}
ZONE_NAMES = "|".join((*_HOURS, *AMBIGUOUS_ZONES))
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ZEROS = str.maketrans("123456789", "0" * 9)
_MOST_FORMATS = 12


def parse_dates(text: list[str], form: str | None, fault: Fault) -> tuple[Any, str]:
    """A DatetimeIndex, in UTC if the cells have zones, and how they were read. `form` is an order or a format."""
    next_day = np.zeros(len(text), bool)
    if _END_OF_DAY.search("\n".join(text)):
        next_day = np.fromiter((bool(_END_OF_DAY.search(cell)) for cell in text), bool)
        text = [
            _END_OF_DAY.sub("00", cell) if late else cell for cell, late in zip(text, next_day, strict=True)
        ]
    if form and "%" in form:
        try:
            dates = _parse(text, form)
        except (ValueError, re.error) as error:
            raise ParameterError(f"Cannot use --dates {form}: {error}. Give a strptime format.") from None
        zoned = "%z" in form.lower()
    else:
        if _ZONE.search(text[0]):
            text = [_ZONE.sub(_as_offset, cell) for cell in text]
        zoned = bool(_OFFSET.search(text[0]))
        readings = _readings(text, _orders(text[0], form))
        form, dates = min(readings.items(), key=lambda each: each[1].isna().sum())
        rivals = [order for order, other in readings.items() if not other.hasnans and (other != dates).any()]
        if rivals:
            choices = " or ".join(f"--dates {order} ({_ORDERS[order]})" for order in (form, *rivals))
            row = int((readings[rivals[0]] != dates).argmax())
            raise fault(row, f"can be read as more than one date, and no row settles which. Give {choices}.")
        shapes = "\0".join(text).translate(_ZEROS).split("\0")
        if not dates.hasnans:
            for shape in dict.fromkeys(shapes):
                if bool(_OFFSET.search(shape)) != zoned:
                    row = shapes.index(shape)
                    raise fault(
                        row, f"has {'no' if zoned else 'a'} zone, unlike the first. Give all one, or none."
                    )
    if dates.hasnans:
        raise fault(
            int(dates.isna().argmax()),
            "is not a date or time that can be read. Correct it, give the format as in --dates '%d.%m.%Y %H:%M', "
            "or leave the line out with --skip, --skip-footer or a leading #.",
        )
    if next_day.any():
        dates += next_day.astype("m8[D]")
    how = ["dates", *([_ORDERS[form]] if form in ("dmy", "mdy") else []), *(["in UTC"] if zoned else [])]
    return dates if zoned else dates.tz_localize(None), ", ".join(how)


def zone_minutes(zone: str, in_hours: bool = False) -> int | None:
    """The offset from UTC that a cell gives, if any. `in_hours` admits a plain number."""
    if zone in _HOURS or zone == "Z":
        return 60 * _HOURS.get(zone, 0)
    found = re.fullmatch(r"(?:UTC|GMT) ?([-+])(\d\d?):?(\d\d)?|([-+])(0\d|1[0-4]):?(00|30|45)", zone)
    if found:
        sign, hours, minutes = found.groups("0")[:3] if found[1] else found.groups()[3:]
        return int(sign + "1") * (60 * int(hours) + int(minutes))
    plain = in_hours and re.fullmatch(r"[-+]?(0?\d|1[0-4])(\.\d+)?", zone)
    return round(60 * float(zone)) if plain else None


def _as_offset(zone: re.Match[str]) -> str:
    if zone[1]:
        return f" {zone[1]}{int(zone[2]):02}{zone[3] or '00'}"
    return f" {_HOURS[zone[4]]:+03}00" if zone[4] in _HOURS else zone[0]


def _orders(first: str, given: str | None) -> list[str]:
    numeric = _NUMERIC.match(first)
    if given in _ORDERS and numeric:
        return [given]
    if not numeric or len(numeric[1]) == 4:
        return ["ymd"]
    if numeric[2] == ".":
        return ["dmy", "mdy"] if int(first.split(".")[1]) > 12 else ["dmy"]
    return ["dmy", "mdy"] if len(numeric[3]) == 4 else list(_ORDERS)


def _readings(text: list[str], orders: list[str]) -> dict[str, Any]:
    if len(orders) > 1:
        some = text[:: 1 + len(text) // 500]
        orders = [order for order in orders if not _read(some, order).hasnans] or orders
    return {order: _read(text, order) for order in orders}


def _read(text: list[str], order: str) -> Any:
    """Cells may differ in form, as where midnight has no time, so each takes the first format that fits."""
    import pandas as pd

    cells = np.array(text, dtype=object)
    left, parts = np.arange(len(cells)), []
    tried: set[str] = set()
    while len(left) and len(tried) < _MOST_FORMATS:
        form = _format(cells[left[0]], order)
        if form is None or form in tried:
            break
        tried.add(form)
        dates = _parse(cells[left], form)
        parts.append(pd.Series(dates, left).dropna())
        left = left[dates.isna()]
    found = pd.concat(parts) if parts else pd.Series(dtype="datetime64[s, UTC]")
    return pd.DatetimeIndex(found.reindex(range(len(cells))))


def _parse(cells: Any, form: str) -> Any:
    import pandas as pd

    if form == "quarters":
        cells = [re.sub(r"-?[Qq]([1-4])$", lambda q: f"-{3 * int(q[1]) - 2:02}", cell) for cell in cells]
    dates = pd.to_datetime(cells, format="%Y-%m" if form == "quarters" else form, errors="coerce", utc=True)
    # pandas reads these words as the present moment, whatever the format.
    return dates.where(~pd.Index(cells, dtype=object).isin(["now", "today"]))


def _format(cell: str, order: str) -> str | None:
    from pandas.tseries.api import guess_datetime_format

    if order == "ymd" and re.match(r"\d{4}-\d\d|\d{8}[T ]", cell) and not re.search("[,Mm]", cell):
        return "ISO8601"
    if re.fullmatch(r"\d{4}-?[Qq][1-4]", cell):
        return "quarters"
    if packed := re.fullmatch(r"\d{8}([-_:])\d{4}(\d\d)?", cell):
        return f"%Y%m%d{packed[1]}%H%M" + "%S" * bool(packed[2])
    if numeric := _NUMERIC.match(cell):
        year = "%Y" if 4 in (len(numeric[1]), len(numeric[3])) else "%y"
        date, end = numeric[2].join({"d": "%d", "m": "%m", "y": year}[part] for part in order), numeric.end()
    elif worded := re.match(r"\d\d?([- /])[A-Za-z]{3}\1(\d\d)?\d\d", cell):
        date, end = worded[1].join(("%d", "%b", "%Y" if worded[2] else "%y")), worded.end()
    elif re.fullmatch(r"\d{4}/\d\d|\d\d?/\d{4}", cell):
        return "%Y/%m" if cell[4] == "/" else "%m/%Y"
    elif monthly := re.fullmatch(r"([A-Za-z]{3,9})([- ])\d{4}", cell):
        return ("%b" if len(monthly[1]) == 3 else "%B") + monthly[2] + "%Y"
    elif unix := re.fullmatch(r"\w{3} \w{3} +\d\d? \d\d:\d\d:\d\d( [-+]\d{4})? \d{4}", cell):
        return "%a %b %d %H:%M:%S" + " %z" * bool(unix[1]) + " %Y"
    elif eastern := re.match(r"\d{4}年\d\d?月\d\d?日", cell):
        date, end = "%Y年%m月%d日", eastern.end()
    else:
        start = re.search(r",? +\d\d?:\d\d.*[AP]M", cell, re.I)
        end = start.start() if start else len(cell)
        with warnings.catch_warnings(action="ignore"):
            date = guess_datetime_format(cell[:end])
        if not date or "%Y" not in date or ("%d" in date and "%m" in date):
            return None
    if end == len(cell):
        return date
    clock = _CLOCK.fullmatch(cell, end)
    if clock is None:
        return None
    gap, seconds, fraction, half, zone = clock.groups("")
    tail = [(":%S", seconds), (fraction[:1] + "%f", fraction), (half[:-2] + "%p", half)]
    tail.append((" " * zone.startswith(" ") + "%z", zone))
    return (
        date
        + gap.replace("%", "%%")
        + ("%I:%M" if half else "%H:%M")
        + "".join(code for code, had in tail if had)
    )
