"""Results as CSV, at full precision."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from estiblocks.blocks.errors import FileError
from estiblocks.graphs.files.atomic import atomic_write
from estiblocks.runner.result import text_cell

_CELLS_AT_ONCE = 200_000


def write_csv(columns: Sequence[tuple[str, Any]], out: Path | None) -> None:
    """To `out`, or else to standard output. A column is an array of numbers or text, or a DatetimeIndex."""
    if out is not None:
        with atomic_write(out) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
            file.writelines(_chunks(columns))
        return
    try:
        sys.stdout.writelines(_chunks(columns))
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(f"Cannot write to standard output: {error.strerror}. Give --out FILE.") from None


def _chunks(columns: Sequence[tuple[str, Any]]) -> Iterator[str]:
    yield ",".join(text_cell(name) for name, _ in columns) + "\n"
    prepared = [
        _coarsest_dates(values) if values.dtype.kind == "M" else (values, False) for _, values in columns
    ]
    rows = 1 + _CELLS_AT_ONCE // len(columns)
    for first in range(0, len(columns[0][1]), rows):
        cells = [_cells(values[first : first + rows], zoned) for values, zoned in prepared]
        yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def _coarsest_dates(dates: Any) -> tuple[Any, bool]:
    """The dates in the coarsest unit that loses nothing, and whether they are in UTC."""
    zoned = getattr(dates, "tz", None) is not None
    exact = np.asarray(dates.tz_convert(None) if zoned else dates)
    for unit in ("D", "s", "ms", "us")[zoned:]:
        if ((coarse := exact.astype(f"datetime64[{unit}]")) == exact).all():
            return coarse, zoned
    return exact, zoned


def _cells(values: Any, zoned: bool) -> list[str]:
    if values.dtype.kind == "M":
        return list(np.datetime_as_string(values, timezone="UTC" if zoned else "naive").tolist())
    if values.dtype == np.float64:
        # orjson writes the same shortest digits as repr, seven times as fast, but null for NaN and infinity.
        text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY).decode()
        cells = text[1:-1].split(",")
        for k in np.flatnonzero(~np.isfinite(values)).tolist():
            cells[k] = repr(float(values[k]))
        return cells
    return list(map(text_cell if values.dtype.kind in "UO" else repr, values.tolist()))
