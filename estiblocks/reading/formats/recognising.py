"""A Table from a file of any supported format, known by its content and not by its name."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import EstiblocksError, FileError, suggest
from estiblocks.reading.cells import folded, is_number, tidy
from estiblocks.reading.formats import typed
from estiblocks.reading.formats.decoding import file_bytes, plain_text, require_size
from estiblocks.reading.formats.delimited import line_start, text_table
from estiblocks.reading.formats.logs import log_table, without_cut_ends
from estiblocks.reading.formats.neighbours import with_signs_attached
from estiblocks.reading.formats.sniffing import COMMENT
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.table import Table, require_width

# An array of objects, or an object after comments or after the end of a cut line.
_JSON = re.compile(rb'(\s*\[\s*|(?:%b.*\n)*+(.*\}[ \t]*\n)?\s*)\{\s*"' % COMMENT.encode())


def open_table(path: str, options: ReadOptions, columns: Sequence[str] = ()) -> Table:
    """`columns` are the names that the user asked for, which choose among the arrays of a .mat or JSON file."""
    source = "standard input" if path == "-" else path
    data = file_bytes(path, source)
    if data.startswith(b"PK\x03\x04"):
        text = _without_footer(_sheet_as_csv(data, source, options.sheet), source, options.skip_footer)
        table = text_table(text, source, options, options.skip, ",")
        table.place, table.note = replace(table.place, word="row"), table.note.replace("line", "row")
        return table
    require(options.sheet is None, f"{source} is not an .xlsx workbook. Leave out --sheet.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(f"{source} is an old or encrypted Office file. Save it as plain .xlsx or as CSV.")
    if data.startswith(b"\x93NUMPY"):
        table = typed.npy_table(data, source, options)
    elif data.startswith(b"PAR1") and b"\0" in data[:1000]:
        table = typed.parquet_table(data, source, options)
    elif data[:4] in (b"RIFF", b"RIFX", b"RF64") and data[8:12] == b"WAVE":
        table = typed.wav_table(data, source, options)
    # The oldest .mat files have no signature.
    elif re.match(rb"MATLAB \d\.\d MAT-file", data) or (path.endswith(".mat") and b"\0" in data[:4]):
        table = typed.mat_table(data, source, options, columns)
    else:
        data, note = plain_text(data, source, options.encoding)
        if not re.match(rb"\s*(<[?!][^>]*>\s*)*<(\w+:)?gpx\b", data):
            table = _from_text(data, source, options, columns)
            table.note += note
            return table
        table = typed.gpx_table(data, source, options)
    if not options.skip and not options.skip_footer:
        return table
    if options.skip + options.skip_footer >= table.rows:
        raise FileError(f"{source} has only {table.rows} rows. Give a smaller --skip or --skip-footer.")
    return table.take(np.arange(options.skip, table.rows - options.skip_footer))


def _from_text(data: bytes, source: str, options: ReadOptions, columns: Sequence[str]) -> Table:
    data, skip = _without_footer(data, source, options.skip_footer), options.skip
    start = line_start(data, skip)
    if _JSON.match(data, start):
        return typed.json_table(data[start:], source, options, columns)
    if re.compile(rb"\s*(\[\s*[-\d\[]+[\d.]*\s*,|<[?!a-zA-Z][^>]*>\s*<)").match(data, start):
        raise FileError(f"{source} holds JSON, XML or HTML, not a table. Export it as CSV.")
    # An Axon text file declares how many lines of settings follow its first two.
    if declared := re.match(rb"ATF[ \t,]+[\d.]+[ \t,]*\n *(\d+)[ \t,]+\d", data):
        skip = max(skip, 2 + int(declared[1]))
    data, skip = without_cut_ends(with_signs_attached(data, skip, options), source, skip)
    return log_table(data, source, options, skip) or text_table(data, source, options, skip)


def _without_footer(data: bytes, source: str, lines: int) -> bytes:
    """Empty lines at the very end are not counted."""
    if not lines:
        return data
    end = len(data.rstrip())
    for _ in range(lines):
        if (end := data.rfind(b"\n", 0, end)) < 0:
            raise FileError(f"{source} has no more than {lines} lines. Give a smaller --skip-footer.")
    return data[: end + 1]


def _sheet_as_csv(data: bytes, source: str, sheet: str | None) -> bytes:
    """A line for each row, so that titles and units are found as in any text, and lines are row numbers."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for each in book.worksheets:
                each.reset_dimensions()  # Many programs declare a wrong size.
            filled = [each for each in book.worksheets if any(_filled_rows(each))]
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
            rows, width = {}, 0
            for number, row in _filled_rows(chosen[0]) if chosen else ():
                rows[number], width = row, max(width, len(row))
                require_width(width, source)
                require_size(8 * width * number, source)
    except (EstiblocksError, MemoryError):
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise FileError(
            f"{source} is a zip archive, but not a readable .xlsx workbook. Unpack it, or save it as CSV."
        ) from None
    text = io.StringIO()
    lines = (rows.get(number, []) for number in range(max(rows, default=-1) + 1))
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in lines)
    return text.getvalue().encode()


def _filled_rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    """Each row with content, by its index, up to its last filled cell. A cell that only has a format is no cell."""
    from openpyxl.utils.datetime import to_excel

    clocks: set[int] = set()
    for number, row in enumerate(sheet.values):
        left, cells = len(row) - row.count(None), []
        for k, value in enumerate(row if left else ()):
            if isinstance(value, datetime.time):
                clocks.add(k)
            elif (
                k in clocks
                and isinstance(value, datetime.datetime)
                and value.year <= sheet.parent.epoch.year + 1
            ):
                # In the format h:mm, a duration of a day or more comes as a date just after the epoch.
                value = datetime.timedelta(seconds=round(86400 * to_excel(value, sheet.parent.epoch), 3))
            cells.append(_cell_text(value))
            if not (left := left - (value is not None)):
                yield number, cells
                break


def _has_numbers(sheet: Any) -> bool:
    return any(is_number(tidy(cell)) for _, row in _filled_rows(sheet) for cell in row)


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.days * 86400 + value.seconds, 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{value.microseconds:06}"
    return "" if value is None else " ".join(str(value).splitlines())
