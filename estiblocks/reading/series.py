"""Long tables, in which a column of labels tells which series a row belongs to."""

import shlex
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from estiblocks.blocks.errors import FileError, suggest
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading import cells
from estiblocks.reading.table import Table

# Kinds of row recur, so a long file's two ends show them.
_ROWS_AT_AN_END = 5000
_GAP, _WORD, _NUMBER = range(3)


def select(table: Table, where: Sequence[str]) -> tuple[Table, list[int]]:
    """The rows that meet the conditions COLUMN=VALUE, and the columns that these name."""
    import pandas as pd

    wanted: dict[int, list[str]] = {}
    for name, _, value in (each.partition("=") for each in where):
        wanted.setdefault(table.find(name.strip(), "--where"), []).append(cells.tidy(value))
    for k, values in wanted.items():
        codes, found = pd.factorize(np.array(table.raw(k), object))
        labels, kept = list(map(cells.tidy, found)), []
        for value in ("" if each.lower() in table.missing and "" in labels else each for each in values):
            for form in (str, cells.folded, _as_number):
                if matches := [j for j, label in enumerate(labels) if form(label) == form(value)]:
                    break
            else:
                raise FileError(
                    f"{table.source} has no row with {value!r} in {table.label(k)}. {suggest(value, labels[:1000])}"
                )
            kept += matches
        table = table.take(np.flatnonzero(np.isin(codes, kept)))
        spellings = {cells.folded(value).rstrip(".") for value in values} - {""}
        for j, label in enumerate(labels):
            if j not in kept and cells.folded(label).rstrip(".") in spellings:
                table.note += f" Rows with {label!r} are left out; repeat --where to pool them."
    return table, list(wanted)


def _as_number(label: str) -> Any:
    is_plain = label.lstrip("+-").replace(".", "", 1).isdecimal() and cells.is_number(label)
    return Decimal(label) if is_plain else label


def refuse_kinds_of_row(table: Table, columns: list[int], asked: list[int]) -> None:
    """Stops if a table without names has a word that says what each row's cells mean, as NMEA's sentences do."""
    import pandas as pd

    k = next((k for k in columns[:3] if not any(table.names) and table.kind(k) == "text"), None)
    if k is None or not _repeats_labels(table, k):
        return
    if table.rows > 2 * _ROWS_AT_AN_END:
        table = table.take(np.r_[:_ROWS_AT_AN_END, table.rows - _ROWS_AT_AN_END : table.rows])
    kinds = np.array(table.text(k), object)
    codes = pd.factorize(kinds)[0]
    types = pd.DataFrame({j: _cell_types(table, j) for j in range(len(table.names))})
    shapes = types.groupby(kinds).max().drop(index="", errors="ignore")
    # One kind has numbers where another has words.
    clash = ((shapes == _NUMBER).any() & (shapes == _WORD).any()).any()
    # A kind that only lacks cells, such as a failed reading, gives gaps.
    with_values = shapes[(shapes[asked] == _NUMBER).any(axis=1)]
    in_turns = np.count_nonzero(np.diff(codes)) > codes.max()
    if clash or (in_turns and len((with_values == _NUMBER).drop_duplicates()) > 1):
        raise _choose_one(table, k, codes, asked)


def _cell_types(table: Table, k: int) -> Any:
    """What each cell is. A time counts as a number."""
    if table.parsed[k] is not None or k in table.dates:
        return _NUMBER if k in table.dates else np.where(np.isnan(table.parsed[k]), _GAP, _NUMBER)
    types = {cell: _NUMBER if cell.lstrip("+-.")[:1].isdigit() else _WORD for cell in set(table.text(k))}
    return [types[cell] if cell else _GAP for cell in table.text(k)]


def _repeats_labels(table: Table, k: int) -> bool:
    """Judged on the whole file, since --where may leave each label only a row or two."""
    whole = table.whole or table
    return len(set(whole.text(k))) <= whole.rows / 2


def refuse_several_series(
    table: Table, columns: list[int], chosen: list[int], ticks: Any = None, y: Any = None
) -> None:
    """Stops if the columns part the rows into series that run side by side.

    `ticks` are the rows' times as numbers, and `y` the values of the first `chosen` column. Without them, only a
    column's name can show that it labels series.
    """
    import pandas as pd

    worded = {}
    for k in sorted(columns, key=lambda k: not cells.is_series_name(table.names[k])):
        named, text = cells.is_series_name(table.names[k]), table.kind(k) == "text"
        if not text and (ticks is None or table.kind(k) != "number" or (not named and _is_monotonic(ticks))):
            continue
        codes, labels = pd.factorize(np.array(table.text(k), object) if text else table.numbers(k)[0])
        # Flags and remarks leave rows empty.
        if len(labels) < 2 or (codes < 0).any() or (text and "" in labels):
            continue
        if len(labels) > table.rows / 2 and not (text and _repeats_labels(table, k)):
            continue
        if named if ticks is None else _run_side_by_side(codes, ticks, y, named, text):
            raise _choose_one(table, k, codes, chosen)
        if text:
            worded[k] = codes
    if len(worded) > 1 and ticks is not None and not _is_monotonic(ticks):
        # A place and a quantity, say, may tell the series apart only together.
        joint = pd.MultiIndex.from_arrays(list(worded.values())).factorize()[0]
        if 2 * joint.max() < table.rows and _run_side_by_side(joint, ticks, y, False, True):
            raise _choose_one(table, *next(iter(worded.items())), chosen)


def _choose_one(table: Table, k: int, codes: Any, chosen: list[int]) -> FileError:
    raw, count = table.raw(k), int(codes.max()) + 1
    rows = [np.flatnonzero(codes == j) for j in range(min(count, 100))]
    shown = [raw[own[0]].strip() for own in rows]

    def promise(series: int) -> tuple[bool, bool]:
        """The example should be one that can be read: with numbers, and best with numbers that change."""
        text = {table.text(j)[row] for j in chosen[:1] for row in rows[series][:200]} - {""}
        numbers = [cell for cell in text if cells.is_number(cells.split_unit(cell)[0])]
        return 0 < len(numbers) == len(text), len(numbers) > 1

    example = shown[max(range(len(shown)), key=promise)]
    return FileError(
        f"{table.source} holds {count} series, told apart by {table.label(k)}: "
        f"{', '.join(map(repr, shown[:8]))}{', …' * (count > 8)}. Choose one, as with --where "
        f"{shlex.quote(f'{table.flag_value([k])}={example}')}, or repeat --where to pool several."
    )


def _is_monotonic(ticks: Any) -> bool:
    steps = np.diff(ticks)
    return bool((steps > 0).all() or (steps < 0).all())


def _run_side_by_side(codes: Any, ticks: Any, y: Array, named: bool, text: bool) -> bool:
    in_blocks = np.count_nonzero(np.diff(codes)) == codes.max()
    by_time = np.argsort(ticks, kind="stable")
    codes, ticks, y = codes[by_time], ticks[by_time], y[by_time]
    changes = np.count_nonzero(np.diff(codes))
    if changes <= codes.max():
        return False  # One label follows another, like the stages of an experiment.
    grouped = np.argsort(codes, kind="stable")
    same = np.diff(codes[grouped]) == 0
    repeats, left = (np.diff(ticks) == 0).sum(), (np.diff(ticks[grouped])[same] == 0).sum()
    parts_times = repeats >= max(2, 0.2 * len(ticks)) and left <= 0.1 * repeats
    mingled = changes > 0.2 * len(codes)
    if (named and (text or mingled or parts_times)) or (text and parts_times) or (in_blocks and mingled):
        return True
    # A label of the state, such as open or closed, lasts; the labels of series take turns.
    across, within = np.abs(np.diff(y))[np.diff(codes) != 0], np.abs(np.diff(y[grouped]))[same]
    across, within = across[np.isfinite(across)], within[np.isfinite(within)]
    in_turns = changes > 0.4 * len(codes) and min(len(across), len(within)) >= 4 and (text or parts_times)
    return bool(in_turns and np.median(across) > 5 * np.mean(within))
