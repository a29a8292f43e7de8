"""A Table from a serial monitor's log: stamps before an arrow, name:value pairs, and messages."""

import io
import re
import sys
from array import array
from collections import Counter
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.errors import FileError, warn
from estiblocks.reading import cells
from estiblocks.reading.dates import ZONE_NAMES
from estiblocks.reading.formats.delimited import leading_lines, line_start
from estiblocks.reading.formats.sniffing import COMMENT
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.samples import Places
from estiblocks.reading.table import Table, require_width

STAMP = re.compile(
    rf" *(?P<bracket>\[)?(?:(?P<date>\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|(?P<yearless>{cells.YEARLESS}))[T ]+)?"
    r"(?P<clock>\d\d?:\d\d(?::\d\d)?(?:\.\d+|,\d{3}(?=[] ]))?(?: ?[AP]M| ?[ap]m(?! ?[:=]))?(?:Z|[-+]\d\d:?\d\d)?)"
    rf"(?: (?P<zone>{ZONE_NAMES}|(?(date)[-+][01]\d:?(?:00|30|45)|Z))(?(bracket)|(?= +[^\s:=])))?"
    r"(?(bracket)\]|(?![\w.]|:\d))(?:[ \t]*(?P<arrow>->|>|→)|[:,;])?[ \t]*"
)
# Before "=" a name is one word, unless blanks set the sign apart. The hour in "Jan 2 11:30" ends no name.
_NAME = (
    r">?(?:([^\W\d][^\s:=,;|]*(?:(?: [^\s:=,;|]+){1,4}?(?=:|\ [:=]))??) ?(?:=|(?<! \d\d):|:(?!\d))[ \t]*"
    r"(?![^\s,;|]*=))?"
)
_KNOWN_UNIT = (
    r"(?:[°º*%]\S{0,3}?|[pnuµμmckhMG]?(?:[sVAWmgNKCFT]|Pa|Hz|Ω|bar)(?:/\S+)?|deg\w*|dB\w?|lux|lx|[pr]pm)"
)
_UNIT = rf"(?:(?<=\d) (?:{_KNOWN_UNIT}(?=\s(?! *[:=]))|{cells.UNIT_SUFFIX}(?= *(?:[,;|\t]|$)|  )))?"
_FIELD = {
    "point": re.compile(rf"{_NAME}([^\s,;|]+{_UNIT})"),
    "comma": re.compile(rf"{_NAME}((?:[^\s,;|]|(?<=\d),(?=\d))+{_UNIT})"),
}
PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# Marks that only set cells apart: JSON's, and an arrow or brackets after a count of milliseconds.
_DECORATION = re.compile(r'["{}]|->|^[\[(](?= *[\d.]+[])])|(?<=\d)[])](?!\S*:)')
# A comma between digits may be a decimal mark if the number has a name or a unit, or other marks part the cells.
_MAYBE_DECIMAL = re.compile(
    r"[:=] ?-?\d+,\d+(?!\d|,\d)|^-?\d+,\d+ ?[^\d\s,]|\d,\d+[;,]? -?\d|\d(?:[;\t ]|, )-?\d+,\d"
)
_BLOCK = 500


class _Line(NamedTuple):
    """`names` has "" for a value without one."""

    number: int
    date: str
    clock: str
    zone: str
    names: tuple[str, ...]
    values: tuple[str, ...]


def log_table(data: bytes, source: str, options: ReadOptions, skip: int) -> Table | None:
    """The log below the first `skip` lines, or None if the text is an ordinary table."""
    start = line_start(data, skip)
    leading = [line for line in leading_lines(data[start : start + 2**19]) if not re.match(COMMENT, line)]
    sample = [line for line in leading if re.search(r"\d", line) and len(line) < 10_000][-40:]
    if not _is_log(sample, leading[0] if leading else ""):
        return None
    payloads = {line: STAMP.sub("", line, 1) if STAMP.match(line) else line for line in sample}
    doubtful = [line for line, rest in payloads.items() if "." not in rest and _MAYBE_DECIMAL.search(rest)]
    if doubtful and options.decimal is None:
        raise FileError(
            f"In {source}, a line such as {doubtful[0].strip()!r} may have a decimal comma or a list. "
            "Give --decimal comma for one number, or --decimal point for two."
        )
    field = _FIELD[options.decimal or "point"]
    text = io.TextIOWrapper(io.BytesIO(data[start:]), "utf-8")
    usual = [_parse(0, line, field) for line in leading]
    log = _Log(source, options, [line for line in usual if line.values])
    while block := list(islice(text, _BLOCK)):
        log.add_block(skip + 1, block, field)
        skip += len(block)
    return log.table()


def _parse(number: int, line: str, field: re.Pattern[str]) -> _Line:
    stamp = STAMP.match(line)
    found = field.findall(_DECORATION.sub(" ", line[stamp.end() if stamp else 0 : 100_000]).rstrip())
    names, values = zip(*found, strict=True) if found else ((), ())
    date, clock, zone = (stamp[part] or "" for part in ("date", "clock", "zone")) if stamp else ("", "", "")
    return _Line(number, date, clock, zone, names, values)


def _template(text: str, line: _Line, field: re.Pattern[str]) -> re.Pattern[str] | None:
    """Matches the lines that differ from this one only in their numbers. Its groups are date, clock and values."""
    text = text.rstrip("\n")
    stamp = STAMP.match(text)
    start = stamp.end() if stamp else 0
    spans = [stamp.span(part) if stamp and stamp[part] else (0, 0) for part in ("date", "clock")]
    blanked = _DECORATION.sub(lambda mark: " " * len(mark[0]), text[start:]).rstrip()
    spans += [(start + each.start(2), start + each.end(2)) for each in field.finditer(blanked)]
    if tuple(text[a:b] for a, b in spans[2:]) != line.values:
        return None
    pattern, at = "", 0
    for k, (a, b) in enumerate(spans):
        cell = re.escape(text[a:b])
        if k < 2:
            cell = re.sub("[0-9]", "[0-9]", cell)
        elif number := re.match(r"-?[0-9]+(?:([.,])[0-9]+)?", text[a:b]):
            cell = (
                "-?[0-9]+"
                + (f"[{number[1]}][0-9]+" if number[1] else "")
                + re.escape(text[a + number.end() : b])
            )
        pattern, at = f"{pattern}{re.escape(text[at:a])}({cell})", b
    return re.compile(f"^{pattern}{re.escape(text[at:])}$", re.M)


def _is_reading(value: str) -> bool:
    return cells.is_number(cells.split_unit(value)[0])


def _is_log(sample: list[str], first: str) -> bool:
    """Whether most lines set a stamp apart from their cells, or name their numbers as other lines do."""
    marked, names = 0, []
    for text in sample:
        stamp, line = STAMP.match(text), _parse(0, text, _FIELD["point"])
        readings = [name for name, value in zip(line.names, line.values, strict=True) if _is_reading(value)]
        # As in "12:00:01 1.5, 2.5", where no one separator serves.
        mixed = (
            stamp
            and re.fullmatch(r"[^,;\t]* ", stamp[0])
            and re.match(r"[-+]?\d+(?:, |\.\d+,|[^,;\t]*[^\d\s],)", text[stamp.end() :])
        )
        marked += bool(
            (
                stamp["arrow"]
                or stamp["bracket"]
                or (stamp["yearless"] and stamp[0][-1] == " ")
                or (mixed and len(readings) > 1)
            )
            if stamp
            else re.match(r" *(\[ *[\d.]+\]|[\d.]+ *->) ", text)
        )
        headed = not re.search(r"[:=]", first) and any(
            0 < first.count(mark) == text.count(mark) for mark in ",;\t"
        )
        # In a table, a cell of remarks may look like a pair.
        if any(line.names[:1]) or not ('"' in text or headed):
            names += [name for name in readings[:2] if name][:1]
    repeated = sum(count for count in Counter(names).values() if count > 1)
    return 2 * max(marked, repeated) > len(sample)


class _Log:
    """Sorts values into columns: by their names, or by their places after a name or the stamp."""

    def __init__(self, source: str, options: ReadOptions, sample: list[_Line]) -> None:
        self.source, self.options, self.missing = source, options, options.missing_words
        sample = [line for line in sample if any(map(_is_reading, line.values))]
        self.stamped = 2 * sum(bool(line.clock) for line in sample) > len(sample)
        self.named = 2 * sum(any(line.names) for line in sample) > len(sample)
        self.usual = Counter(line.names for line in sample).most_common(1)[0][0] if sample else ()
        alike = [line.values for line in sample if line.names == self.usual][-20:]
        self.numeric = [k for k in range(len(self.usual)) if any(_is_reading(each[k]) for each in alike)]
        # A name that comes once among the leading lines belongs to a message, such as "Baud: 9600".
        counts = Counter(name for line in sample for name in set(line.names))
        self.once = {name for name, count in counts.items() if name and count == 1 < max(counts.values())}
        self.header: tuple[str, ...] = ()
        self.keys: dict[tuple[str, ...], list[tuple[str, int]]] = {}
        self.columns: dict[tuple[str, int], list[str]] = {}
        self.numbers = array("q")
        self.dates: list[str] = []
        self.clocks: list[str] = []
        self.zones: list[str] = []
        self.unused: list[int] = []
        self.damaged: list[int] = []
        self.template: re.Pattern[str] | None = None

    def add_block(self, first: int, block: list[str], field: re.Pattern[str]) -> None:
        """Lines that are all like the one before them are taken at once, which is several times quicker."""
        found = self.template.findall("".join(block)) if self.template else []
        if len(found) == len(block):
            dates, clocks, *values = zip(*found, strict=True)
            for key, new in zip(self.keys[self.usual], values, strict=True):
                if key in self.columns:
                    self.columns[key] += new
            self.numbers.extend(range(first, first + len(block)))
            self.dates += map(sys.intern, dates)
            self.clocks += clocks
            self.zones += self.zones[-1:] * len(block)
            return
        self.template, unused = None, re.compile(rf"{COMMENT}|\s*$").match
        for number, text in enumerate(block, first):
            if not unused(text):
                self._add(line := _parse(number, text, field))
                last = number == first + _BLOCK - 1 and line.names == self.usual
                if last and self.numbers and self.numbers[-1] == number:
                    self.template = _template(text, line, field)

    def _add(self, line: _Line) -> None:
        columns, rows = self.columns, len(self.numbers)
        if line.names != self.usual and str(line.names).lower() == str(self.usual).lower():
            line = line._replace(names=self.usual)
        if not self._holds_data(line):
            self.unused.append(line.number)
            if any(map(_is_reading, line.values[:1])) and not any(line.names[:1]):
                self.damaged.append(line.number)
            elif not rows and len(line.values) >= len(self.usual) and not any(map(_is_reading, line.values)):
                self.header = line.values
            return
        keys = self.keys.get(line.names) or self._keys_of(line.names)
        # Lines that each name other values, at one time, make one row.
        if (
            not rows
            or line.clock != self.clocks[-1]
            or any(len(columns.get(key, ())) == rows for key in keys)
        ):
            self.numbers.append(line.number)
            self.dates.append(sys.intern(line.date))
            self.clocks.append(line.clock)
            self.zones.append(sys.intern(line.zone))
            rows += 1
        for key, value in zip(keys, line.values, strict=True):
            if (column := columns.get(key)) is not None:
                if len(column) < rows - 1:
                    column += [""] * (rows - 1 - len(column))
                column.append(value)

    def table(self) -> Table:
        unused, damaged = self.unused, self.damaged
        if not self.numbers:
            raise FileError(
                f"{self.source} has no rows of data. Give a log with at least one line of numbers."
            )
        if damaged:
            more = f" and {len(damaged) - 1} more" * (len(damaged) > 1)
            warn(f"{self.source}, line {damaged[0]}{more}: cut short or unlike the other lines, so left out.")
        table = self._assembled()
        if unused:
            table.note += f" Lines without data skipped: {len(unused)}, from line {unused[0]}."
        return table

    def _holds_data(self, line: _Line) -> bool:
        if bool(line.clock) != self.stamped:
            return False
        if self.named and line.names == self.usual:
            return True
        if self.named:
            pairs = zip(line.names, line.values, strict=True)
            return any(name and name not in self.once and self._is_value(value) for name, value in pairs)
        return line.names == self.usual and any(self._is_value(line.values[k]) for k in self.numeric)

    def _is_value(self, value: str) -> bool:
        return bool(PLAIN_NUMBER.match(value)) or value.lower() in self.missing

    def _keys_of(self, names: tuple[str, ...]) -> list[tuple[str, int]]:
        """Each value's name, or the last name before it, and its count under that name. Adds new columns."""
        keys, owner = [], ""
        counts: Counter[str] = Counter()
        for name in names:
            owner = name or owner
            counts[owner] += 1
            keys.append((owner, counts[owner]))
            if owner not in self.once:
                self.columns.setdefault(keys[-1], [])
        require_width(len(self.columns), self.source)
        self.keys[names] = keys
        return keys

    def _assembled(self) -> Table:
        columns, numbers = self.columns, self.numbers
        stamps = [self.dates, self.clocks] if any(self.dates) else [self.clocks] if self.stamped else []
        names = [f"{name} {count}" if name and count > 1 else name for name, count in columns]
        if not self.named and 0 <= len(self.header) - len(names) <= len(stamps) * (
            not self.header or cells.is_time_name(self.header[0])
        ):
            names = list(self.header[-len(names) :])
        if any(self.zones):
            names, columns = [*names, "time zone"], columns | {("", 0): self.zones}
        text = stamps + [column + [""] * (len(numbers) - len(column)) for column in columns.values()]
        parsed: list[Any] = [None] * len(text)
        places = Places("line", np.array(numbers))
        table = Table(
            self.source,
            [""] * len(stamps) + names,
            len(numbers),
            parsed,
            text.__getitem__,
            places,
            self.missing,
        )
        table.decimal, table.sparse = self.options.decimal or "point", True
        table.times = list(range(len(stamps))) or None
        day = (
            re.fullmatch(r"(0?\d|1[0-2])[-/](0?\d|1[0-2])[-/]\d+", stamps[0][0]) if len(stamps) == 2 else None
        )
        if day and self.options.dates is None and len(set(stamps[0])) == 1:
            # Within one day the order of day and month changes no estimate, so it need not be guessed.
            table.times = [1]
            table.note = f" The date {day[0]} is left out; --dates dmy or --dates mdy keeps it."
        return table
