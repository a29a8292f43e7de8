"""Samples from a file."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estiblocks.blocks.errors import FileError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading.choice import Columns
from estiblocks.reading.formats import open_table
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.samples import Samples, evenly_spaced, in_time_order
from estiblocks.reading.stamps import instrument_stamps, read_stamps
from estiblocks.reading.table import Table

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average):?", re.I)


def read_samples(
    path: str | os.PathLike[str],
    columns: Sequence[str] = (),
    options: ReadOptions | None = None,
    *,
    wanted: int | None = None,
) -> Samples:
    """`wanted` is how many columns of values the caller needs; None takes all. The path "-" is standard input."""
    options = options or ReadOptions()
    table = open_table(os.fspath(path), options)
    asked = [k for name in columns for k in table.find_all(name, options.column_flag)]
    choice = Columns(table, asked, wanted, options.column_flag)
    _refuse_summary_row(table)
    timed, places = None, table.place
    if options.dt is not None:
        time_columns = _unused_times(choice)
        timed = evenly_spaced(table.rows, options.dt), f"steps of {options.dt:g}"
    elif options.time is not None:
        time_columns = choice.with_clock(table.find(options.time, "--time"))
    elif timed := instrument_stamps(table):
        time_columns = [0]
    elif not (time_columns := choice.times()):
        timed = evenly_spaced(table.rows, None), "no column, so steps of 1 (--dt or --time gives others)"

    chosen = choice.values(time_columns)
    values = np.column_stack([_values(table, k, options.missing_numbers) for k in chosen])
    if np.isnan(values).all():
        raise FileError(
            f"Every value in {table.labels(chosen)} of {table.source} is missing. "
            f"Choose another with {options.column_flag}, or give a file with at least one number."
        )
    if timed is None:
        rows = _rows_with_content(table, time_columns[0], values)
        timed = read_stamps(table, time_columns, rows, options.dates)
        if len(rows) < table.rows:
            values, places = values[rows], places.take(rows)
            table.note += f" Empty rows skipped: {table.rows - len(rows)}."
    samples = in_time_order(timed[0], values, list(map(table.name, chosen)), timed[1], table.labels(chosen))
    return replace(samples, description=samples.description + table.note, places=places)


def _unused_times(choice: Columns) -> list[int]:
    """With --dt, a column that plainly holds times is still no candidate for the values."""
    try:
        return [] if choice.asked or len(choice.numeric) == (choice.wanted or 1) else choice.times()
    except FileError:
        return []


def _values(table: Table, k: int, missing: list[float]) -> Array:
    values, bad = table.numbers(k)
    if missing:
        # A float32 array holds its marker rounded to float32.
        own_type = table.parsed[k].dtype if table.parsed[k] is not None else values.dtype
        markers = np.array(missing, own_type if own_type.kind == "f" else float)
        values = np.where(np.isin(values, markers), np.nan, values)
    bad = bad | np.isinf(values)
    if bad.any():
        more = f", like {bad.sum() - 1} more in the column" * int(bad.sum() > 1)
        raise table.fault(
            int(bad.argmax()),
            k,
            f"is not a finite number{more}. Correct it, name it with --missing if it marks a gap, or start the "
            "line with # if it is not data.",
        )
    return values


def _rows_with_content(table: Table, time: int, values: Array) -> Any:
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
    return np.flatnonzero(~untimed)


def _refuse_summary_row(table: Table) -> None:
    for k in range(len(table.names)):
        text = table.text(k) if table.parsed[k] is None and k not in table.dates else [""]
        if _SUMMARY.fullmatch(text[-1]) and text.count(text[-1]) == 1 < table.rows:
            raise table.fault(
                table.rows - 1, k, "marks a summary, not a sample. Remove the row, or start it with #."
            )
