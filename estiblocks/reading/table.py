"""A file's cells by column, and each column as numbers."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estiblocks.blocks.errors import FileError, LimitError, suggest
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading import cells
from estiblocks.reading.samples import Places

MOST_COLUMNS = 2000
_TRUTHS = {"true": "1", "false": "0", "": ""}
_NO_RESULT = "is a formula with no stored result. Save the workbook from a spreadsheet program."
EITHER_MARK = "may have a decimal mark or a thousands separator. Give --decimal point or --decimal comma."
# Makes the error for a row of one column, from a complaint about its cell.
Fault = Callable[[int, str], FileError]


def require_width(columns: int, source: str) -> None:
    if columns > MOST_COLUMNS:
        raise LimitError(f"{source} has over {MOST_COLUMNS} columns. Put each sample in a row of its own.")


@dataclass
class Table:
    """`parsed` has each column as numbers where pandas could read it so, else None; `raw` gives its text.

    `decimal` is the mark that the user gave, and `usual_decimal` what the leading rows show: a mark, or
    "comma or list". `whole` is the table before any rows were picked from it.
    `dates` has the columns that pandas read whole as ISO dates. `place` names a row as the user would look for it.

    Some formats say more: `times` are the columns of the time, `stamps` the times themselves in seconds, and
    `usual_values` the columns to take if none is named. In a `sparse` table an empty cell is no gap, but a row
    that is about something else. `index` is a column that gives the time if no other does, and never values.
    """

    source: str
    names: list[str]
    rows: int
    parsed: list[Any]
    raw: Callable[[int], list[str]]
    place: Places
    missing: frozenset[str]
    decimal: str | None = None
    usual_decimal: str | None = None
    separator: str = ","
    aliases: list[list[str]] = field(default_factory=list)
    paths: list[str] = field(default_factory=list)  # The whole names of nested columns, such as gps.alt.
    above: list[list[str]] = field(default_factory=list)
    dates: dict[int, Any] = field(default_factory=dict)
    note: str = ""
    times: list[int] | None = None
    stamps: Array | None = None
    usual_values: list[int] = field(default_factory=list)
    sparse: bool = False
    index: int | None = None
    whole: "Table | None" = None
    _texts: dict[int, list[str]] = field(default_factory=dict)
    _numbers: dict[int, tuple[Array, Any]] = field(default_factory=dict)

    def take(self, rows: Any) -> "Table":
        """The rows that an array of indices picks."""
        return replace(
            self,
            rows=len(rows),
            parsed=[None if each is None else each[rows] for each in self.parsed],
            raw=lambda k: list(map(self.raw(k).__getitem__, rows.tolist())),
            place=self.place.take(rows),
            dates={k: each.iloc[rows] for k, each in self.dates.items()},
            stamps=None if self.stamps is None else self.stamps[rows],
            whole=self.whole or self,
            _texts={},
            _numbers={},
        )

    def name(self, k: int) -> str:
        return self.names[k] or f"column {k + 1}"

    def label(self, k: int) -> str:
        """For messages: by name, and by number too where the name does not tell."""
        name = self.names[k]
        if self.names.count(name) == 1 and name:
            return repr(name)
        return f"column {k + 1}" + (f" ({name!r})" if name else "")

    def flag_value(self, columns: list[int]) -> str:
        """The columns as the user would write them after a flag."""
        plain = [
            name if self.names.count(name) == 1 and re.fullmatch(r"[\w.-]+", name) else ""
            for name in self.names
        ]
        return ",".join(plain[k] or str(k + 1) for k in columns)

    def labels(self, columns: list[int]) -> str:
        return ", ".join(map(self.label, columns[:12])) + ", …" * (len(columns) > 12)

    def find(self, given: str, flag: str) -> int:
        """By exact name, then in any case, then without its unit, then by another header row, then by number."""
        for row in (self.names, *self.aliases):
            for form in (str, cells.folded, cells.bare):
                # A unit that is given must match.
                key = (
                    cells.folded(given) if form is cells.bare and re.search(r"[(\[]", given) else form(given)
                )
                found = [k for k, name in enumerate(row[: len(self.names)]) if key and form(name) == key]
                if len(found) == 1:
                    return found[0]
                if found:
                    numbers = " or ".join(str(k + 1) for k in found)
                    raise FileError(
                        f"{self.source} has several columns {given!r}. Give its number, {numbers}, as {flag}."
                    )
            number = re.fullmatch(r"(?:column )?([0-9]{1,9})", given)
            if number and 1 <= int(number[1]) <= len(self.names):
                return int(number[1]) - 1
        named = suggest(given, filter(None, self.names)) + " " if any(self.names) else ""
        raise FileError(
            f"{self.source} has no column {given!r}. {named}{flag} also takes a number from 1 to {len(self.names)}."
        )

    def find_all(self, given: str, flag: str) -> list[int]:
        """One column, or several with commas between them."""
        if "," in given and cells.folded(given) not in map(cells.folded, self.names):
            return [self.find(part.strip(), flag) for part in given.split(",")]
        return [self.find(given, flag)]

    def text(self, k: int) -> list[str]:
        """The column's cells, with "" for missing."""
        if k not in self._texts:
            raw = self.raw(k)
            text = list(map(str.strip if all(map(str.isascii, raw)) else cells.tidy, raw))
            if not self.missing.isdisjoint(map(str.lower, filter(None, text))):
                text = ["" if cell.lower() in self.missing else cell for cell in text]
            self._texts[k] = text
        return self._texts[k]

    def first_gap(self, k: int, beside: int) -> int | None:
        """The first row that lacks a cell in column k, but has one in another."""
        if "" not in self.text(k):
            return None
        pairs = enumerate(zip(self.text(k), self.text(beside), strict=True))
        return next((row for row, (cell, other) in pairs if other and not cell), None)

    def kind(self, k: int) -> str:
        """One of number, date, clock, text and empty. A few bad cells do not change it."""
        if k in self.dates:
            return "date"
        if self.parsed[k] is not None:
            return "empty" if np.isnan(self.parsed[k]).all() else "number"
        present = list(filter(None, self.text(k)))
        some = present[:: 1 + len(present) // 200]
        if not some:
            return "empty"
        # A cell such as 5G that never changes is a label.
        if (unit := cells.common_unit(some)) and len(set(some)) > 1:
            some = [cell.removesuffix(unit).rstrip() for cell in some]
        tests: dict[str, Callable[[str], object]] = {
            "number": cells.is_number,
            "date": cells.is_date,
            "clock": cells.CLOCK.fullmatch,
        }
        shares = {kind: sum(bool(test(cell)) for cell in some) / len(some) for kind, test in tests.items()}
        best = max(shares, key=lambda kind: shares[kind])
        return best if shares[best] > 0.3 else "text"

    def numbers(self, k: int) -> tuple[Array, Any]:
        """The column with NaN for what is missing or unreadable, and a mask of the unreadable."""
        if self.parsed[k] is not None:
            return self.parsed[k].astype(float, copy=False), np.zeros(self.rows, bool)
        if k not in self._numbers:
            text = self._without_unit(self.text(k))
            text = [_TRUTHS[cell.lower()] for cell in text] if self.holds_truths(k) else text
            mark = self._decimal_of(k, text)
            fits, plain = cells.NUMBER[mark].fullmatch, cells.PLAIN[mark]
            values = np.array([float(cell.translate(plain)) if fits(cell) else np.nan for cell in text])
            self._numbers[k] = values, np.isnan(values) & np.fromiter(map(bool, text), bool, self.rows)
        return self._numbers[k]

    def holds_truths(self, k: int) -> bool:
        return any(self.text(k)) and all(cell.lower() in _TRUTHS for cell in self.text(k))

    @staticmethod
    def _without_unit(text: list[str]) -> list[str]:
        """A number in another unit, or in none, is left unreadable, since its scale may differ."""
        present = list(filter(None, text))
        unit = cells.common_unit(present[:: 1 + len(present) // 200])
        if not unit:
            return text
        return [
            cell[: -len(unit)].rstrip() or cell
            if cell.endswith(unit)
            else cell + "?" * bool(cell.strip("0.,"))
            for cell in text
        ]

    def _decimal_of(self, k: int, text: list[str]) -> str:
        if self.decimal:
            return self.decimal
        marked = [cell for cell in text if "," in cell or "." in cell]
        mark = cells.decimal_mark(marked[:1000]) or cells.decimal_mark(marked)
        doubtful = list(filter(cells.is_number, marked)) if mark is None else []
        if not doubtful:
            return mark or "point"
        column = (self.whole or self).text(k)
        left_out = cells.shown_decimal(column, self.separator) if self.whole else None
        mark = left_out or self.usual_decimal
        commas = sum("," in cell for cell in doubtful)
        # Beside 996, 1.043 is a thousand and more.
        if mark == "comma or list" and (commas or any(re.fullmatch(r"-?\d{3}", cell) for cell in text)):
            mark = "comma"
        if mark is None and self.separator != ";" and not commas:
            return "point"
        # So 12,026 is in doubt if the rows left out hold only numbers such as 996.
        lengths = {len(cell) for cell in set(column) if "," not in cell and cells.is_number(cell)}
        all_commas = commas == sum(map(cells.is_number, text))
        if mark is None and self.separator == ";" and all_commas and lengths != {3}:
            return "comma"
        if mark not in ("point", "comma"):
            raise self.fault(text.index(doubtful[0]), k, EITHER_MARK)
        other, sign = ("point", ".") if mark == "comma" else ("comma", ",")
        note = (
            f" By other cells, {sign!r} groups thousands in {self.label(k)}. If not, give --decimal {other}."
        )
        if sign in doubtful[0] and note not in self.note:
            self.note += note
        return mark

    def refuse_formulas(self, columns: list[int]) -> None:
        """A sheet gives a formula's text only where no result is stored."""
        texts = [k for k in columns if self.parsed[k] is None and k not in self.dates]
        for k in texts if self.place.word == "row" else ():
            if rows := [row for row, cell in enumerate(self.text(k)) if cell.startswith("=")]:
                raise self.fault(rows[0], k, _NO_RESULT)

    def fault_in(self, k: int) -> Fault:
        return lambda row, complaint: self.fault(row, k, complaint)

    def fault(self, row: int, k: int, complaint: str) -> FileError:
        cell = self.raw(k)[row].strip()
        shown = repr(cell[:40] + "…" * (len(cell) > 40)) if cell else "the empty cell"
        named = f" ({self.names[k]!r})" if self.names[k] else ""
        return FileError(f"{self.source}, {self.place(row)}, column {k + 1}{named}: {shown} {complaint}")
