"""A Table from a file of any supported format, known by its content and not by its name."""

import csv
import io
import warnings
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import FileError, suggest
from estiblocks.reading.cells import folded, is_number, tidy
from estiblocks.reading.decoding import file_bytes, plain_text
from estiblocks.reading.delimited import text_table
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.places import Places
from estiblocks.reading.table import Table


def open_table(path: str, options: ReadOptions) -> Table:
    source = "standard input" if path == "-" else path
    data = file_bytes(path, source)
    if data.startswith(b"PK\x03\x04"):
        table = text_table(_sheet_as_csv(data, source, options.sheet), source, options, ",")
        table.place = Places("row", table.place.numbers)
        return table
    require(options.sheet is None, f"{source} is not an .xlsx workbook. Leave out --sheet.")
    if data.startswith(b"\x93NUMPY"):
        return _array_table(data, source, options)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(f"{source} is an old or encrypted Office file. Save it as plain .xlsx or as CSV.")
    data, note = plain_text(data, source, options.encoding)
    table = text_table(data, source, options)
    table.note += note
    return table


def _sheet_as_csv(data: bytes, source: str, sheet: str | None) -> bytes:
    """A line for each row, so that titles and units are found as in any text, and lines are row numbers."""
    import openpyxl

    text = io.StringIO()
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for each in book.worksheets:
                each.reset_dimensions()  # Many programs declare a wrong size.
            filled = [each for each in book.worksheets if any(set(row) - {None} for row in each.values)]
            titles = [each.title for each in filled]
            chosen = [each for each in filled if sheet is None or folded(each.title) == folded(sheet)]
            if len(chosen) > 1:
                chosen = [each for each in chosen if _has_numbers(each)] or chosen
            if sheet is not None and not chosen:
                raise FileError(f"{source} has no sheet {sheet!r} with data. {suggest(sheet, titles)}")
            if len(chosen) > 1:
                raise FileError(
                    f"{source} has the sheets {', '.join(map(repr, titles))}. Choose one with --sheet."
                )
            rows = [list(map(_cell_text, row)) for each in chosen for row in each.values]
    except FileError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise FileError(
            f"{source} is a zip archive, but not a readable .xlsx workbook. Unpack it, or save it as CSV."
        ) from None
    width = max(map(len, rows), default=0)
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode()


def _has_numbers(sheet: Any) -> bool:
    return any(is_number(tidy(_cell_text(value))) for row in sheet.values for value in row)


def _cell_text(value: object) -> str:
    return "" if value is None else " ".join(str(value).splitlines())


def _array_table(data: bytes, source: str, options: ReadOptions) -> Table:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception:  # A damaged header raises the errors of Python's own tokenizer too.
        raise FileError(
            f"{source} is damaged or holds Python objects. Save a plain array of numbers."
        ) from None
    names = list(array.dtype.names or ())
    columns = [array[name] for name in names] or ([array] if array.ndim != 2 else list(array.T))
    if not array.size or any(each.ndim != 1 or each.dtype.kind not in "biufMU" for each in columns):
        raise FileError(
            f"{source} holds {array.dtype} in the shape {array.shape}. Save real numbers, a row for each sample."
        )
    return Table(
        source,
        names or [""] * len(columns),
        len(array),
        [each if each.dtype.kind in "biuf" else None for each in columns],
        lambda k: columns[k].astype(str).tolist(),
        Places(),
        options.missing_words,
        options.decimal,
    )
