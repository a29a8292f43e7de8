"""A Table from columns whose values already have types."""

from collections import Counter
from typing import Any

import numpy as np

from estiblocks.blocks.errors import FileError
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.samples import Places
from estiblocks.reading.table import Table, require_width


def typed_table(source: str, names: list[str], columns: list[Any], options: ReadOptions) -> Table:
    """Each column is an array or a Series. A nested name such as gps.time goes by its last part, if that is clear."""
    import pandas as pd

    require_width(len(columns), source)
    if not columns or not len(columns[0]):
        raise FileError(f"{source} has no rows of data. Give a file with at least one row of numbers.")

    def numbers(column: Any) -> Any:
        if column.dtype.kind == "m":
            return np.asarray(column / np.timedelta64(1, "s"))
        if column.dtype.kind not in "iuf":
            return None
        nullable = not isinstance(column.dtype, np.dtype)
        return column.to_numpy(float, na_value=np.nan) if nullable else np.asarray(column)

    def raw(k: int) -> list[str]:
        column = columns[k]
        if isinstance(column, np.ndarray):
            return list(column.astype(str).tolist())
        return [
            "" if absent else str(cell) for cell, absent in zip(column.tolist(), column.isna(), strict=True)
        ]

    last = [name.rpartition(".")[2] for name in names]
    counts = Counter(last)
    short = [
        end if counts[end] == 1 and end.isidentifier() else name
        for name, end in zip(names, last, strict=True)
    ]
    parsed = list(map(numbers, columns))
    table = Table(source, short, len(columns[0]), parsed, raw, Places(), options.missing_words)
    depth = max(name.count(".") for name in names)
    table.decimal, table.paths = options.decimal, names
    table.aliases = [[name.split(".", k)[-1] for name in names] for k in range(depth + 1)]
    table.dates = {
        k: each
        for k, each in enumerate(columns)
        if isinstance(each, pd.Series) and each.dtype.kind == "M" and not each.hasnans
    }
    durations = [k for k, each in enumerate(columns) if each.dtype.kind == "m" and not names[k]]
    table.times = durations[:1] or None
    return table
