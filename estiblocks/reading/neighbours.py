"""Cells that change the meaning of their neighbour: a sign, a unit, a limit, AM or PM, and a zone."""

import re
import shlex
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading import cells
from estiblocks.reading.dates import AMBIGUOUS_ZONES, zone_minutes
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.stamps import Stamps, in_zone
from estiblocks.reading.table import Table

_SIGN_NAME = re.compile("(.* )?(sign|sgn|vorzeichen|signe|signo)")
_ZONE_NAME = re.compile("(tz|time ?zone|zeitzone)( .*)?|(utc|gmt) ?offset( .*)?")
_HALF = re.compile(r"[ap]\.? ?m\.?", re.I)
_PLACE = re.compile(r"(Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/[\w/-]+")
_MOST_MARKS = 40


def _marks(table: Table, k: int) -> set[str]:
    """The distinct cells of a column of a few words or marks; nothing for any other column."""
    if not 0 <= k < len(table.names) or k in table.dates:
        return set()
    if table.parsed[k] is not None and table.kind(k) != "empty":
        return set()
    raw = table.raw(k)
    return set(map(cells.tidy, set(raw))) if len(set(raw[:1000])) <= _MOST_MARKS else set()


def _cells(table: Table, k: int) -> Any:
    import pandas as pd

    codes, found = pd.factorize(np.array(table.raw(k), object))
    return np.array(list(map(cells.tidy, found)), object)[codes]


def _mostly(table: Table, k: int, marks: set[str], share: float) -> bool:
    """Whether the marks fill the column's top. A few bad cells must not hide what a column is."""
    top = list(filter(None, map(cells.tidy, table.raw(k)[:1000]))) if marks else []
    return sum(cell in marks for cell in top) > share * len(top)


def signed(table: Table, k: int, values: Array, options: ReadOptions) -> tuple[Array, list[int]]:
    """Column k's values with the signs from a column beside it, and that column."""
    if "-" in options.missing or (values < 0).any():
        return values, []
    for j in (k - 1, k + 1):
        marks = _marks(table, j)
        if 0 <= j < len(table.names) and _SIGN_NAME.fullmatch(cells.bare(table.names[j])) and not marks:
            factors = table.numbers(j)[0]
            if (np.abs(factors) == 1).all() and (factors < 0).any():
                raise table.fault(
                    int(factors.argmin()),
                    j,
                    f"may be the sign of {table.label(k)}. If so, write + and -; if not, give --missing=-.",
                )
        bad = marks - {"+", "-", ""}
        if "-" not in marks or (bad and not ("+" in marks and _mostly(table, j, {"+", "-"}, 0.5))):
            continue
        name = table.names[j]
        called_sign = bool(_SIGN_NAME.fullmatch(cells.bare(name))) or name in ("+/-", "±")
        if j > k and (not called_sign or (j + 1 < len(table.names) and table.kind(j + 1) == "number")):
            continue
        if name and not called_sign and "+" not in marks:
            continue
        minus = _cells(table, j) == "-"
        if called_sign or (not name and "+" in marks):
            if (odd := np.isin(_cells(table, j), list(bad)) & ~np.isnan(values)).any():
                raise table.fault(int(odd.argmax()), j, "is no sign. Write + or -.")
            table.note += f" The signs of {table.label(k)} are in {table.label(j)}."
            return np.where(minus, -values, values), [j]
        if marks == {"-"} and j and table.kind(j - 1) in ("date", "clock"):
            table.note += f" The dash after the time is not taken as the sign of {table.label(k)}."
        elif marks != {"-"} or not any(_marks(table, i) == marks for i in range(j)):
            remedy = "name its column 'sign'" if name else "join it to the digits"
            raise table.fault(
                int(minus.argmax()),
                j,
                f"may be the sign of {table.label(k)}. If so, {remedy}; if not, give --missing=-.",
            )
    return values, []


def refuse_other_meanings(table: Table, k: int, values: Array, free: list[int]) -> None:
    """Stops if a column gives the values of column k different units, or makes some of them limits."""
    present = ~np.isnan(values)
    for j in free:
        called_unit = cells.bare(table.names[j]) in ("unit", "units", "uom", "einheit", "unit of measurement")
        # A column of units belongs to the numbers before it, or else to the next.
        rivals = range(k + 1, j) if j > k else range(j - 1, k)
        own = j == k + 1 or (called_unit and not any(i in free and table.kind(i) == "number" for i in rivals))
        if not (own or j == k - 1) or not (marks := _marks(table, j) - {"", "-"}):
            continue
        scales = 2 * sum(cells.is_unit(mark) or mark in ("C", "F") for mark in marks) > len(marks)
        # Single capitals are more often flags than units.
        scales = scales and (
            marks == {"C", "F"} or not all(len(mark) == 1 and mark.isupper() for mark in marks)
        )
        exponents = all(re.fullmatch(r"[Ee][-+]\d+", mark) for mark in marks)
        if j == k - 1 and marks & {"<", ">", "<=", ">=", "≤", "≥"}:
            column = _cells(table, j)
            odd = present & np.isin(column, list(marks - {"="}))
            usual, complaint = "=" * ("=" in marks), f"makes {table.label(k)} a limit, not a measurement"
        elif own and ((called_unit and j > k) or scales or exponents or marks in ({"N", "S"}, {"E", "W"})):
            column = _cells(table, j)
            stated = present & (column != "") & (column != "-")
            usual = column[stated.argmax()]
            odd = stated & (column != usual)
            complaint = f"gives {table.label(k)} another meaning than {usual!r}"
        else:
            continue
        if odd.any():
            where = shlex.quote(f"{table.flag_value([j])}={usual}")
            raise table.fault(
                int(odd.argmax()),
                j,
                f"{complaint}. Correct it, choose rows as with --where {where}, or repeat --where to pool them.",
            )


def time_marks(table: Table, times: list[int], free: list[int]) -> dict[str, int]:
    """Among the free columns, those that give the "half" of the day and the "zone" of the times."""
    found: dict[str, int] = {}
    for k in sorted(free, key=lambda k: k < times[0]):
        beside = k - 1 in (*times, *found.values())
        # Such a column belongs to the time before it.
        if any(j not in times and table.kind(j) in ("date", "clock") for j in range(times[0] + 1, k)):
            continue
        marks = {mark for mark in _marks(table, k) if mark.lower() not in table.missing}
        named = bool(_ZONE_NAME.fullmatch(cells.bare(table.names[k])))
        if table.parsed[k] is not None and (
            named or (beside and np.abs(table.parsed[k][:1000]).max() <= 1400)
        ):
            few = len(np.unique(table.parsed[k][:1000])) <= 2
            marks = set(table.text(k)) - {""} if few or named else set()
        if _mostly(table, k, set(filter(_HALF.fullmatch, marks)), 0.5):
            found.setdefault("half", k)
        elif marks and (named or _mostly(table, k, set(filter(_is_zone, marks)), 0.9)):
            found.setdefault("zone", k)
    return found


def _is_zone(mark: str) -> bool:
    return mark in AMBIGUOUS_ZONES or zone_minutes(mark) is not None or bool(_PLACE.fullmatch(mark))


def with_halves(stamps: Stamps, table: Table, k: int) -> Stamps:
    """Times on a clock of 12 hours, with AM or PM from column k."""
    values, dated = stamps.values, stamps.are_dates
    if not (values.tz is None if dated else stamps.of_day):
        return stamps
    hours = np.asarray(values.hour if dated else values // 3600)
    if not 0 < hours.max() <= 12:
        return stamps
    known = {mark: mark[0].lower() for mark in set(table.text(k)) if _HALF.fullmatch(mark)}
    halves = np.array([known.get(cell, "") for cell in table.text(k)])
    if (halves == "").any():
        raise table.fault(
            int((halves == "").argmax()), k, "says neither AM nor PM. Correct it, or give --dt."
        )
    shift = 43200 * ((halves == "p").astype(int) - (hours == 12))
    return stamps._replace(
        values=values + (shift.astype("m8[s]") if dated else shift),
        note=f"{stamps.note}, with AM or PM from {table.label(k)}",
    )


def with_zones(stamps: Stamps, table: Table, k: int, asked: bool) -> Stamps:
    """Dates in UTC, by the zones in column k. One offset throughout changes no step, so it applies only if `asked`."""
    import pandas as pd

    values, dated = stamps.values, stamps.are_dates
    if not (values.tz is None if dated else stamps.of_day):
        return stamps
    codes, zones = pd.factorize(np.array(table.text(k), object))
    fault = table.fault_in(k)
    if dated and len(zones) == 1 and _PLACE.fullmatch(zones[0]):
        zoned = in_zone(stamps, zones[0], fault)
        return zoned if asked or (zoned.values.tz_localize(None) - values).nunique() > 1 else stamps
    if len(zones) == 1 and not asked:
        return stamps
    if not dated:
        raise fault(int(codes.argmax()), "is a zone, but the times have no dates. Add them, or give --dt.")
    minutes = [zone_minutes(zone, in_hours=True) for zone in zones]
    if None in minutes:
        raise fault(
            int((codes == minutes.index(None)).argmax()),
            "does not tell one offset from UTC. Give the zone, as in --timezone America/Chicago.",
        )
    utc = (values - np.array(minutes)[codes].astype("m8[m]").astype("m8[s]")).tz_localize("UTC")
    return Stamps(utc, f"{stamps.note}, from the zones in {table.label(k)} to UTC")
