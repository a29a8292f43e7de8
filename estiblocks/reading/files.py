"""Samples from a file."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import EstiblocksError, FileError, warn
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading import neighbours, timing
from estiblocks.reading.cells import common_unit, decimal_mark
from estiblocks.reading.choice import Columns
from estiblocks.reading.formats.recognising import footer_lines, open_table, source_name
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.samples import Samples, evenly_spaced, in_time_order, is_marked
from estiblocks.reading.series import refuse_kinds_of_row, refuse_several_series, select
from estiblocks.reading.stamps import Stamps, in_zone, instrument_stamps, past_midnight, read_stamps
from estiblocks.reading.table import EITHER_MARK, Table

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average):?", re.I)


def read_samples(
    path: str | os.PathLike[str],
    columns: Sequence[str] = (),
    options: ReadOptions | None = None,
    *,
    wanted: int | None = None,
) -> Samples:
    """Read a record from a file.

    Parameters
    ----------
    path : str or path
        The file, or "-" for standard input.
    columns : sequence of str
        The columns of values, by name or by number from 1. By default all that are not the time.
    options : ReadOptions, optional
        What the reading flags would say.
    wanted : int, optional
        How many columns of values the caller needs. By default any number.
    """
    path, options = os.fspath(path), options or ReadOptions()
    try:
        return _read(path, columns, options, wanted)
    except FileError as fault:
        notes = _notes_to_blame(fault, path, columns, options, wanted) if type(fault) is FileError else 0
        if not notes:
            raise
    raise FileError(
        f"{source_name(path)} ends in lines that are no rows of its table. Leave them out with --skip-footer {notes}."
    )


def _notes_to_blame(
    fault: FileError, path: str, columns: Sequence[str], options: ReadOptions, wanted: int | None
) -> int:
    """Notes below a table cause faults of every kind. Returns their lines if this fault goes with them, else 0."""
    notes = 0
    try:
        with warnings.catch_warnings(action="ignore"):
            if (notes := footer_lines(path, options)) <= options.skip_footer:
                return 0
            _read(path, columns, replace(options, skip_footer=notes), wanted)
    except EstiblocksError as other:
        return 0 if str(other) == str(fault) else notes
    return notes


def _read(path: str, columns: Sequence[str], options: ReadOptions, wanted: int | None) -> Samples:
    table, spent = select(open_table(path, options, columns), options.where)
    asked = [k for name in columns for k in table.find_all(name, options.column_flag)]
    choice = Columns(table, asked, wanted, options.column_flag, spent)
    _refuse_summary_row(table)
    refuse_kinds_of_row(table, choice.free, asked)
    time_columns, stamps = _time_columns(choice, options)
    chosen = choice.values(time_columns)
    labels = [k for k in choice.free if k not in chosen and k not in time_columns]
    counted, given = stamps is not None, time_columns
    marks = {} if counted else neighbours.time_marks(table, given, given[1:] + labels + spent)
    time_columns = [k for k in given if k not in marks.values()]
    labels = [k for k in labels if k not in marks.values()]
    # Words among the values may belong to another series.
    if counted or sum(table.numbers(k)[1].sum() for k in chosen) > 1:
        refuse_several_series(table, labels, chosen)
    values = np.column_stack([_values(table, k, options.missing_numbers) for k in chosen])
    for column, k in zip(values.T, chosen, strict=True):
        column[:], signs = neighbours.signed(table, k, column, options)
        labels = [j for j in labels if j not in signs]
        if signs:
            column[np.isin(column, options.missing_numbers)] = np.nan
    if np.isnan(values).all():
        raise FileError(
            f"Every value in {table.labels(chosen)} of {table.source} is missing. "
            f"Choose another with {options.column_flag}, or give a file with at least one number."
        )
    if stamps is None:
        if len(rows := _rows_with_content(table, time_columns[0], chosen, values)) < table.rows:
            table.note += f" Empty rows skipped: {table.rows - len(rows)}." * (not table.sparse)
            table, values = table.take(rows), values[rows]
        stamps = read_stamps(table, time_columns, options.dates)
    if "half" in marks:
        stamps = neighbours.with_halves(stamps, table, marks["half"])
    in_utc = any(re.search("utc|gmt", table.names[k], re.I) for k in time_columns)
    if "zone" in marks and options.timezone is None and (marks["zone"] in given or not in_utc):
        stamps = neighbours.with_zones(stamps, table, marks["zone"], marks["zone"] in given)
    refuse_several_series(table, labels, chosen, stamps.ticks, values[:, 0])
    for column, k in zip(values.T, chosen, strict=True):
        neighbours.refuse_other_meanings(table, k, column, labels)
    if options.timezone is not None:
        require(time_columns, "--timezone is for dates, and the file gives none. Leave it out.")
        stamps = in_zone(stamps, options.timezone, table.fault_in(time_columns[0]))
    pooled = len(options.where) > len(spent)
    stamps = past_midnight(stamps)
    if not counted and options.time is None and not np.diff(stamps.ticks).all():
        rivals = [k for k in choice.possible_times() if k in labels]
        time_columns, stamps = _finest(table, time_columns, stamps, rivals, options)
    if not counted and not pooled:
        _check_order(table, time_columns[-1], stamps, values, options)
    names = list(map(table.name, chosen))
    samples = in_time_order(stamps.values, values, names, stamps.note, table.labels(chosen), table.place)
    return replace(samples, description=samples.description + table.note, first_day=stamps.first_day)


def _time_columns(choice: Columns, options: ReadOptions) -> tuple[list[int], Stamps | None]:
    """The columns that hold or stand for the time, and the stamps if those columns do not give them."""
    table = choice.table
    if options.dt is not None:
        even = Stamps(evenly_spaced(table.rows, options.dt), f"steps of {options.dt:g}")
        return _unused_times(choice), even
    if options.time is not None:
        columns = table.find_all(options.time, "--time")
        return choice.with_clock(columns[0], given=True) if len(columns) == 1 else columns, None
    if table.stamps is not None:
        return [], Stamps(table.stamps, "seconds, from the sampling rate")
    if stamps := instrument_stamps(table):
        return [0], stamps
    if columns := choice.times():
        return columns, None
    return [], Stamps(
        evenly_spaced(table.rows, 1.0), "no column, so steps of 1 (--dt or --time gives others)"
    )


def _finest(
    table: Table, columns: list[int], stamps: Stamps, rivals: list[int], options: ReadOptions
) -> tuple[list[int], Stamps]:
    """Where times repeat, a rival column that tells the rows apart and keeps step with them is the better time."""
    for k in rivals:
        fine, coarse = table.numbers(k)[0], stamps.values
        coarse = (coarse - coarse[0]).total_seconds().to_numpy() if stamps.are_dates else coarse
        if len(np.unique(fine)) <= len(ticks := np.unique(coarse)):
            continue
        resolution = np.diff(ticks).min() if len(ticks) > 2 else 0
        in_step = any(np.ptp(fine / 1000**power - coarse) <= 1.5 * resolution for power in range(4))
        if in_step and options.dates is None and options.timezone is None:
            table.note += f" The times in {table.labels(columns)} are coarser."
            return [k], read_stamps(table, [k], None)
        table.note += f" {table.label(k)} may be a finer time; --time {table.flag_value([k])} takes it."
    return columns, stamps


def _check_order(table: Table, k: int, stamps: Stamps, values: Array, options: ReadOptions) -> None:
    """Stops where sorting would shuffle two stretches of time together, and warns of copied rows."""
    ticks, dated = stamps.ticks, stamps.are_dates
    copies = timing.copied_rows(ticks, values)
    kept = np.delete(np.arange(len(ticks)), copies) if len(copies) else slice(None)
    places, ticks = table.place, ticks[kept]

    def stop(row: int, complaint: str) -> FileError:
        row = row if isinstance(kept, slice) else int(kept[row])
        ends = places.take(np.array([row, table.rows - 1])).numbers
        return table.fault(row, k, complaint.format(ends[0] - 1, ends[1] - ends[0] + 1 + options.skip_footer))

    one_part = "read one part with --skip {} or --skip-footer {}"
    if dated and (row := timing.repeated_hour(stamps.values[kept])) is not None:
        raise stop(
            row,
            "repeats an hour, as when summer time ends. Give the zone, as in --timezone Europe/Berlin, "
            "or --dt for evenly spaced rows.",
        )
    if stamps.of_day and len(steps := np.diff(ticks)):
        leap = ticks.max() < 86400 and np.abs(steps).max() > 23 * 3600
        if leap or steps.min() < 0 < steps.max():
            raise stop(
                int(steps.argmin()) + 1,
                f"goes back in time, and not by one usual step past midnight. Add the dates, give --dt, or {one_part}.",
            )
    year = np.timedelta64(365, "D") / np.timedelta64(1, stamps.values.unit) if dated else None
    if (row := timing.restart(ticks, year)) is not None:
        zone = " If summer time ends there, give --timezone." * (dated and stamps.values.tz is None)
        raise stop(
            row,
            f"goes back in time and runs on, as when a clock restarts. Give --dt to take the rows as they come, "
            f"{one_part}, or sort the file if the parts belong together.{zone}",
        )
    if len(copies):
        many = (
            f"{len(copies)} rows are exact copies of earlier rows, from"
            if len(copies) > 1
            else "A row is an exact copy of an earlier one, at"
        )
        warn(
            f"{table.source}: {many} {places(int(copies[0]))}. Each counts as a new measurement, so the noise seems "
            "smaller than it is. Remove the copies."
        )


def _unused_times(choice: Columns) -> list[int]:
    """With --dt, a column that plainly holds times is still no candidate for the values."""
    try:
        return [] if choice.asked or len(choice.numeric) == (choice.wanted or 1) else choice.times()
    except FileError:
        return []


def _values(table: Table, k: int, missing: list[float]) -> Array:
    table.refuse_formulas([k])
    values, bad = table.numbers(k)
    if missing:
        own_type = table.parsed[k].dtype if table.parsed[k] is not None else values.dtype
        values = np.where(is_marked(values, missing, own_type), np.nan, values)
    bad = bad | np.isinf(values)
    if bad.any():
        more = f", like {bad.sum() - 1} more in the column" * int(bad.sum() > 1)
        unit = common_unit(table.text(k)[:200])
        unit = f" in {unit}" if unit else ""
        raise table.fault(
            int(bad.argmax()),
            k,
            f"is not a finite number{unit}{more}. Correct it, name it with --missing if it marks a gap, or leave "
            "the line out with --skip, --skip-footer or a leading #.",
        )
    if table.place.word == "line" and not (table.decimal or table.usual_decimal):
        # Beside 998, 1.005 may be a thousand and five. But 999 often marks a gap.
        size = np.abs(values)
        hundreds, small = (size % 1 == 0) & (size >= 100) & (size < 999), (size % 1 > 0) & (size < 100)
        text = table.text(k) if hundreds.any() and small.any() else []
        if text and "." not in text[hundreds.argmax()] and decimal_mark(text) is None:
            raise table.fault(int(small.argmax()), k, EITHER_MARK)
    return values


def _rows_with_content(table: Table, time: int, chosen: list[int], values: Array) -> Any:
    """A row with neither a time nor a value is no sample."""
    if time in table.dates:
        return np.arange(table.rows)
    parsed = table.parsed[time]
    untimed = np.isnan(parsed) if parsed is not None else ~np.fromiter(map(bool, table.text(time)), bool)
    orphans = untimed & ~np.isnan(values).all(axis=1)
    if orphans.any():
        raise table.fault(
            int(orphans.argmax()),
            time,
            "gives no time for the row's value. Add one, remove the row, or give --dt.",
        )
    if table.sparse:
        untimed |= ~np.any([np.fromiter(map(bool, table.raw(k)), bool) for k in chosen], axis=0)
    return np.flatnonzero(~untimed)


def _refuse_summary_row(table: Table) -> None:
    for k in range(len(table.names)):
        text = table.text(k) if table.parsed[k] is None and k not in table.dates else [""]
        if _SUMMARY.fullmatch(text[-1]) and text.count(text[-1]) == 1 < table.rows:
            raise table.fault(
                table.rows - 1, k, "marks a summary, not a sample. Leave it out with --skip-footer 1."
            )
