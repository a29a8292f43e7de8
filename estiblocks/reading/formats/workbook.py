"""A sheet of an .xlsx workbook, as CSV text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from estiblocks.blocks.errors import FileError, suggest
from estiblocks.reading.cells import folded, is_number, tidy
from estiblocks.reading.formats.decoding import failing_as, require_size
from estiblocks.reading.table import require_width

_RESULT = re.compile(rb"<(?:/(?:\w+:)?f|(?:\w+:)?f [^>]*/)>\s*(?:<(?:\w+:)?v>([^<]*))?")


def sheet_as_csv(data: bytes, source: str, sheet: str | None) -> bytes:
    """A line for each row, so that titles and units are found as in any text, and lines are row numbers."""
    import openpyxl

    unreadable = (
        f"{source} is a zip archive, but not a readable .xlsx workbook. Unpack it, or save it as CSV."
    )
    with failing_as(unreadable), warnings.catch_warnings(action="ignore"):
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
        for number, k, formula in _formulas_without_result(data, chosen[0]) if chosen else ():
            row = rows.setdefault(number, [])
            row[k : k + 1] = [*[""] * (k - len(row)), formula]
            require_width(width := max(width, len(row)), source)
            require_size(8 * width * number, source)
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


def _formulas_without_result(data: bytes, sheet: Any) -> list[tuple[int, int, str]]:
    """The row, column and text of each. Libraries that write formulas store no results, or 0 for them all."""
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    xml = b"".join(
        archive.read(name) for name in archive.namelist() if re.search(r"work(sheets/|book)[^/]*xml$", name)
    )
    results = set(_RESULT.findall(xml))
    absent = (None, 0) if results == {b"0"} and b'fullCalcOnLoad="1"' in xml else (None,)
    if b"" not in results and 0 not in absent:
        return []
    written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
    written.reset_dimensions()
    return [
        (number, k, _cell_text(getattr(formula.value, "text", formula.value)))
        for number, rows in enumerate(zip(written.rows, sheet.rows, strict=True))
        for k, (formula, result) in enumerate(zip(*rows, strict=True))
        # The type "str" marks a result that is the empty text.
        if formula.data_type == "f" and result.value in absent and result.data_type != "str"
    ]


def _has_numbers(sheet: Any) -> bool:
    return any(is_number(tidy(cell)) for _, row in _filled_rows(sheet) for cell in row)


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.days * 86400 + value.seconds, 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{value.microseconds:06}"
    return "" if value is None else " ".join(str(value).splitlines())
