"""A Table from a file of any supported format, known by its content and not by its name."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import FileError
from estiblocks.reading.formats import typed
from estiblocks.reading.formats.decoding import file_bytes, plain_text
from estiblocks.reading.formats.delimited import line_start, text_table
from estiblocks.reading.formats.json_text import json_table
from estiblocks.reading.formats.logs import log_table
from estiblocks.reading.formats.mending import notes_at_end, with_signs_attached, without_cut_ends
from estiblocks.reading.formats.sniffing import COMMENT
from estiblocks.reading.formats.workbook import sheet_as_csv
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.table import Table

# An array of objects, rows or numbers, or an object after comments or after the end of a cut line.
_ARRAY = rb'\s*\[[\s\[]*([{\[]\s*"|(-?[\d.]+([eE][-+]?\d+)?|null|NaN)\s*,)'
_JSON = re.compile(rb'%b|(?:%b.*\n)*+(.*\}[ \t]*\n)?\s*\{\s*"' % (_ARRAY, COMMENT.encode()))
_STAMPED_NMEA = re.compile(rb"(?m)^[^,\n]*\d\S* \$[A-Z]{5},")


def source_name(path: str) -> str:
    return "standard input" if path == "-" else path


def open_table(path: str, options: ReadOptions, columns: Sequence[str] = ()) -> Table:
    """`columns`, and the other names that the flags give, choose among the arrays of a .mat or JSON file."""
    source = source_name(path)
    data = file_bytes(path, source)
    given = [*columns, options.time or "", *(condition.partition("=")[0] for condition in options.where)]
    columns = [part.strip() for name in given if name for part in (*name.split(","), name)]
    if data.startswith(b"PK\x03\x04"):
        text = _without_footer(sheet_as_csv(data, source, options.sheet), source, options.skip_footer)
        table = text_table(text, source, options, options.skip, ",")
        table.place, table.note = replace(table.place, word="row"), table.note.replace("line", "row")
        table.note += " Some formulas have no stored result." if re.search(rb'(?m)(^|,)"?=\w', text) else ""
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


def footer_lines(path: str, options: ReadOptions) -> int:
    """How many lines at the end of a text or a sheet seem to be notes."""
    # A pipe that has a name cannot be read twice.
    data = file_bytes(path, path) if path == "-" or os.path.isfile(path) else b""
    sheet = data.startswith(b"PK\x03\x04")
    data = sheet_as_csv(data, path, options.sheet) if sheet else plain_text(data, path, options.encoding)[0]
    return 0 if _JSON.match(data) or data.lstrip().startswith(b"<") else notes_at_end(data)


def _from_text(data: bytes, source: str, options: ReadOptions, columns: Sequence[str]) -> Table:
    data, skip = _without_footer(data, source, options.skip_footer), options.skip
    start = line_start(data, skip)
    if _JSON.match(data, start):
        return json_table(data[start:], source, options, columns)
    if re.compile(rb"\s*<[?!a-zA-Z][^>]*>\s*<").match(data, start):
        raise FileError(f"{source} holds XML or HTML, not a table. Export it as CSV.")
    # An Axon text file declares how many lines of settings follow its first two.
    if declared := re.match(rb"ATF[ \t,]+[\d.]+[ \t,]*\n *(\d+)[ \t,]+\d", data):
        skip = max(skip, 2 + int(declared[1]))
    data, skip = without_cut_ends(with_signs_attached(data, skip, options), source, skip)
    table = log_table(data, source, options, skip) or text_table(data, source, options, skip)
    is_stamped_nmea = _STAMPED_NMEA.search(data[:5000]) and table.kind(0) == "text"
    return _with_stamps_last(table) if is_stamped_nmea else table


def _with_stamps_last(table: Table) -> Table:
    """In "STAMP $GPGGA,…" the stamp becomes a last column, so that the sentence's fields keep their numbers."""
    stamps, _, kinds = map(list, zip(*(cell.rpartition(" ") for cell in table.raw(0)), strict=True))
    moved = {0: kinds, len(table.names): stamps}
    return replace(
        table,
        names=[*table.names, ""],
        parsed=[*table.parsed, None],
        raw=lambda k: moved.get(k) or table.raw(k),
        _texts={},
    )


def _without_footer(data: bytes, source: str, lines: int) -> bytes:
    """Empty lines at the very end are not counted."""
    if not lines:
        return data
    end = len(data.rstrip())
    for _ in range(lines):
        if (end := data.rfind(b"\n", 0, end)) < 0:
            raise FileError(f"{source} has no more than {lines} lines. Give a smaller --skip-footer.")
    return data[: end + 1]
