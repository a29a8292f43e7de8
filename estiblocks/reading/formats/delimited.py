"""A Table from text, by pandas' parser."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from estiblocks.blocks.errors import FileError
from estiblocks.reading import cells
from estiblocks.reading.formats.sniffing import BLANKS, COMMENT, UNSEPARATED, Dialect, find_layout, split
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.samples import Places
from estiblocks.reading.table import Table, require_width

_LEADING_LINES = 1000
_LEADING_BYTES = 200_000


def _usual_decimal(rows: list[list[str]], separator: str | None) -> str | None:
    """The decimal mark that the leading rows show, for the columns whose own cells leave it open."""
    usual = cells.shown_decimal(list(chain.from_iterable(rows)), separator)
    if usual in (None, "point") or separator == ";":
        return usual
    # A stray list such as "1,2" must not turn another column's 1.234 into 1234.
    with_comma = [row for row in rows if any(cells.decimal_mark([cell]) == "comma" for cell in row)]
    return usual if 2 * len(with_comma) > len(rows) and separator != "," else None


def text_table(
    data: bytes, source: str, options: ReadOptions, skip: int, separator: str | None = None
) -> Table:
    """The table below the first `skip` lines."""
    whole, data = data, data[line_start(data, skip) :]
    if not data or data.isspace():
        raise FileError(
            f"{source} has no rows after line {skip}. Give a smaller --skip."
            if skip
            else f"{source} is empty. Give a file with at least one row of numbers."
        )
    lines, missing = leading_lines(data), options.missing_words
    dialect = find_layout(lines, missing, options.decimal, separator)
    require_width(dialect.width, source)
    body = _Body(data[line_start(data, dialect.start) :], dialect, source, skip + dialect.start + 1)
    if skip and not dialect.names:
        # Skipping the first rows of data does not cost the columns their names.
        with suppress(FileError):
            top = find_layout(leading_lines(whole), missing, options.decimal, dialect.separator)
            if top.start < skip and top.width == dialect.width:
                dialect.names, dialect.aliases, dialect.above = top.names, top.aliases, top.above
    if not body.data or body.data.isspace():
        raise FileError(f"{source} has no rows of data. Give a file with at least one row of numbers.")

    usual = _usual_decimal(dialect.sample[:200], dialect.separator)
    mark = options.decimal or usual
    comma = mark in ("comma", "comma or list") and dialect.separator != ","
    spellings = {form(word) for word in missing for form in (str.lower, str.upper, str.title)} | {"NaN"}
    frame = body.parse(
        decimal="," if comma else ".", na_values=sorted(spellings), **_iso_dates(dialect, data)
    )
    body.check_widths(frame)
    # Where a point may group thousands, pandas' reading of it cannot be trusted.
    trusted = comma or mark == "point" or (mark is None and dialect.separator != ";") or b"." not in body.data
    columns = [frame[k] for k in range(dialect.width)]
    parsed = [
        each.to_numpy() if each.dtype.kind in ("iuf" if trusted else "iu") else None for each in columns
    ]
    texts = {k: each for k, each in enumerate(columns) if each.dtype.kind == "O"}

    def raw(k: int) -> list[str]:
        found: list[str] = texts[k].fillna("").tolist() if k in texts else []
        # Among plus signs, a minus is no gap.
        if set(map(type, found)) != {str} or (
            texts[k].hasnans and "+" in {each.strip() for each in set(found)}
        ):
            found = body.parse(usecols=[k], dtype=object, na_filter=False)[k].fillna("").tolist()
        return found

    places = Places("line", body.line_numbers(len(frame)))
    table = Table(source, dialect.names or [""] * dialect.width, len(frame), parsed, raw, places, missing)
    table.decimal, table.usual_decimal, table.separator = options.decimal, usual, dialect.separator
    table.aliases, table.above = dialect.aliases, dialect.above
    table.dates = {k: each for k, each in enumerate(columns) if each.dtype.kind == "M" and not each.hasnans}
    if sum(map(any, dialect.above)) > bool(dialect.names):
        table.note = f" The data start on {places(0)}."
    return table


def leading_lines(data: bytes) -> list[str]:
    end = data.find(b"\n", _LEADING_BYTES, 2 * _LEADING_BYTES)
    head = data[: 2 * _LEADING_BYTES if end < 0 else end]
    return head.decode(errors="ignore").split("\n")[:_LEADING_LINES]


def line_start(data: bytes, line: int) -> int:
    """The offset of the line with this index."""
    return sum(map(len, islice(io.BytesIO(data), min(line, len(data)))))


def _modern_pandas() -> bool:
    """From 3.1 on, the parser rounds correctly by default, and reads ISO dates without making strings."""
    import pandas as pd

    return tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)


def _iso_dates(dialect: Dialect, data: bytes) -> dict[str, Any]:
    """Settings for the quick way to ISO dates. A column that it does not suit stays text."""
    first = dialect.sample[0][: dialect.width] if dialect.sample else []
    columns = [k for k, cell in enumerate(first) if re.match(r"\d{4}-\d\d-\d\d", cell)]
    # pandas would read these words as the present moment.
    if not columns or not _modern_pandas() or b"now" in data or b"today" in data:
        return {}
    return {"parse_dates": columns, "date_format": "ISO8601"}


class _Body:
    """The rows of data. An empty line is a missing sample if there is one column, and otherwise nothing."""

    def __init__(self, data: bytes, dialect: Dialect, source: str, first_line: int) -> None:
        self.dialect, self.source, self.first_line = dialect, source, first_line
        self.single = dialect.width == 1 and dialect.separator in (UNSEPARATED, ",")
        self.original = data
        if b"#" in data or b"%" in data or b"//" in data or b"`" in data:
            data = re.sub(rf"(?m)^{COMMENT}.*\n?".encode(), b"", data)
            other = "" if dialect.separator == BLANKS else re.escape(dialect.separator)
            data = re.sub(rf'(?m)(?<=\d) +#(?!N/A)[^"\n{other}]*$'.encode(), b"", data)
        self.data = data.rstrip(b" \n") if self.single else data

    def parse(self, **settings: Any) -> Any:
        import pandas as pd

        if not _modern_pandas():
            settings["float_precision"] = "round_trip"
        separator, width = self.dialect.separator, self.dialect.width
        # A first row of full width keeps pandas from guessing the width; the spare columns catch long rows.
        spare = 1 + max(0, max(map(len, self.dialect.sample), default=0) - width)
        names = separator.join(f"c{k}" for k in range(width + spare)).encode()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                warnings.simplefilter("error", pd.errors.ParserWarning)
                frame = pd.read_csv(
                    io.BytesIO(names + b"\n" + self.data),
                    sep=r"\s+" if separator == BLANKS else separator,
                    index_col=False,
                    keep_default_na=False,
                    skipinitialspace=True,
                    skip_blank_lines=not self.single,
                    **settings,
                )
        except (pd.errors.ParserError, pd.errors.ParserWarning):
            self._check_each_row()
            raise FileError(f"{self.source} has rows of different lengths. Make them alike.") from None
        return frame.rename(columns=lambda name: int(name[1:]))

    def check_widths(self, frame: Any) -> None:
        width = self.dialect.width
        too_long = frame.iloc[:, width:].notna().to_numpy().any()
        maybe_short = self.dialect.separator == BLANKS and frame[width - 1].hasnans
        if maybe_short and b'"' not in self.data:
            filled = np.frombuffer(b" " + self.data, np.uint8) > ord(" ")
            maybe_short = np.count_nonzero(filled[1:] > filled[:-1]) != width * len(frame)
        # A stray quotation mark swallows the lines up to the next one.
        maybe_swallowed = b'"' in self.data and len(frame) <= self.data.rstrip().count(b"\n")
        if too_long or maybe_short or maybe_swallowed:
            self._check_each_row()

    def line_numbers(self, rows: int) -> Any:
        """The line on which each row starts."""
        text = self.original.rstrip(b"\n")
        lines = text.count(b"\n") + 1
        if lines == rows:
            return range(self.first_line, self.first_line + rows)
        text = b"\n" + text + b"\n"
        blank = "" if self.single else "| *\n" if self.dialect.separator == "\t" else "|[ \t]*\n"
        unused = [found.start() for found in re.finditer(f"\n(?={COMMENT}{blank})".encode(), text)]
        if lines - len(unused) == rows:
            ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
            return np.delete(np.arange(lines) + self.first_line, ends.searchsorted(unused))
        return np.fromiter(chain((number for number, _ in self._rows()), repeat(lines)), np.int64, rows)

    def _check_each_row(self) -> None:
        width, separator = self.dialect.width, self.dialect.separator
        for number, text in self._rows():
            where = f"{self.source}, line {number}"
            row = split(text.replace("\n", " "), separator)
            swallowed = [split(line, separator) for line in text.split("\n")[1:]]
            if _is_open(text, separator) or any(
                len(each) >= width and cells.is_datum(each[0]) for each in swallowed
            ):
                raise FileError(f"{where}: a quotation mark is not closed. Close it, or remove it.")
            if any(row[width:]):
                remedy = "Correct the line or the header, and quote any cell that holds the separator."
                if self.dialect.names and all(any(other[width:]) for other in self.dialect.sample):
                    remedy += f" Or leave the header out with --skip {self.first_line - 1}, and give columns by number."
                columns = "1 column" if width == 1 else f"{width} columns"
                raise FileError(f"{where} has {len(row)} cells, but the table has {columns}. {remedy}")
            if separator == BLANKS and len(row) < width:
                raise FileError(
                    f"{where} has {len(row)} of {width} cells, and blanks do not show which is absent. "
                    "Write NA for a missing value, or leave the line out with --skip, --skip-footer or a leading #."
                )

    def _rows(self) -> Iterator[tuple[int, str]]:
        """Each row's line number and text. Slow, so it serves only to place or rule out a fault."""
        separator, comment = self.dialect.separator, re.compile(COMMENT)
        padding = " \t" if separator != "\t" else " "
        lines = enumerate((line.decode().rstrip("\n") for line in io.BytesIO(self.original)), self.first_line)
        for number, text in lines:
            if comment.match(text) or not (self.single or text.strip(padding)):
                continue
            while _is_open(text, separator) and len(text) < csv.field_size_limit() // 2:
                following = next(lines, None)
                if following is None:
                    break
                text += "\n" + following[1]
            yield number, re.sub(r"(?<=\d) +# .*", "", text) if separator == BLANKS else text


def _is_open(text: str, separator: str) -> bool:
    """Whether the text ends inside a quoted cell."""
    if '"' not in text:
        return False
    mark = re.escape(separator)
    quoted = re.finditer(rf'(?:^|(?<=[{mark}])) *"(?:[^"]|"")*+("?)', text)
    return any(not cell[1] for cell in quoted)
