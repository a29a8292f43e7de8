"""Finds the separator, the header and the first row of data from a text's leading lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, takewhile

from estiblocks.blocks.errors import FileError
from estiblocks.reading import cells
from estiblocks.reading.cells import is_datum, is_number, is_time_name, is_unit, split_unit, tidy
from estiblocks.reading.dates import zone_minutes

BLANKS = " "
# A separator that no text holds, for a file of one column.
UNSEPARATED = "\x1f"
# #N/A and #DIV/0! are cells, not comments.
COMMENT = r"[ \t]*(?:#(?![A-Z/0]+[!?]|N/?A\b|[,;]|#+(?:[,;\t]|$).*\d)|%|//|```)"


@dataclass
class Dialect:
    """`above` holds the rows before the data, which start at the index `start` of the lines.

    `names` is empty if there is no header. `aliases` are the other rows that label every column.
    """

    separator: str
    start: int
    width: int
    names: list[str]
    aliases: list[list[str]]
    above: list[list[str]]
    sample: list[list[str]]


def split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip(" ") if separator == BLANKS else line
    return [
        tidy(cell) for cell in next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    ]


def find_layout(
    lines: list[str], missing: frozenset[str], decimal: str | None, separator: str | None
) -> Dialect:
    comments = {k: line[found.end() :] for k, line in enumerate(lines) if (found := re.match(COMMENT, line))}
    lines = ["" if k in comments else line for k, line in enumerate(lines)]
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.I):
        separator, lines[0] = declared[1], ""
    separator = separator or _separator(lines, missing, decimal)
    rows = _without_units([split(line, separator) for line in lines])
    header, start = _header(rows, missing)
    # An NMEA sentence without numbers, as before the first fix, is no header.
    if any(re.fullmatch(r"\$\w+,.*\*[0-9A-F]{2}", lines[k]) for k in header):
        header, start = [], next(k for k, line in enumerate(lines) if line.startswith("$"))
    sample = [row for row in rows[start:] if any(row)]
    usual = Counter(map(_filled, sample)).most_common(1)[0][0] if sample else 0
    labels = [rows[k] for k in header]
    if not labels:
        # numpy.savetxt and gnuplot put the names in a comment.
        above = [comments[k] for k in takewhile(comments.__contains__, range(start - 1, -1, -1))]
        remarks = [split(remark.lstrip("#%/"), separator) for remark in above if re.search(r"[^\W_]", remark)]
        remarks = [r if _filled(r) == usual else _with_stamps(r, sample, usual, separator) for r in remarks]
        labels = list(takewhile(lambda row: _filled(row) == usual and not any(map(is_datum, row)), remarks))
        if len(labels) > 1 and _are_units(labels[0], labels[1]):
            labels[:2] = labels[1::-1]
    if labels:
        labels[0] = _aligned(labels[0], sample, usual, separator, lines[start : start + 1])
    names = labels[0] if labels else []
    width = len(names) or max((max(_filled(row), min(2, len(row))) for row in sample), default=1)
    others = [
        row for row in rows[:start] if width > 1 and _filled(row) >= width and not is_datum(row[width - 1])
    ]
    return Dialect(separator, start, width, names, labels[1:] + others, rows[:start], sample)


def _are_units(row: list[str], above: list[str]) -> bool:
    """Whether a row gives the units of the row above it, which names a time."""
    timed = [is_time_name(name) or bool(cells.part_named(name, False)) for name in above]
    units = sum(is_unit(cell) and not time for time, cell in zip(timed, row, strict=False))
    return any(timed) and units > 0 and 2 * (units + sum(timed)) > len(row)


def _without_units(rows: list[list[str]]) -> list[list[str]]:
    """Where a column's last cells have a unit after the number, its cells count as numbers."""
    last = [row for row in rows if any(row)][-5:]
    found = Counter(j for row in last for j, cell in enumerate(row) if split_unit(cell)[1])
    columns = {j for j, count in found.items() if count > 1}
    if not columns:
        return rows
    return [[split_unit(cell)[0] if j in columns else cell for j, cell in enumerate(row)] for row in rows]


def _filled(row: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell), default=0)


def _separator(lines: list[str], missing: frozenset[str], decimal: str | None) -> str:
    """The separator that splits the last lines best into numbers, dates and gaps."""
    lines = [line for line in lines if line.strip()]
    last = [line for line in lines if re.search(r"\d", line)][-8:] or lines[:8]
    last = last[len(last) // 3 :]

    def unexplained(separator: str) -> float:
        rows = _without_units([split(line, separator) for line in last])
        if separator != UNSEPARATED and 2 * sum(len(row) > 1 for row in rows) < len(rows):
            return float("inf")
        text = [cell for row in rows for cell in row if not is_datum(cell) and cell.lower() not in missing]
        return sum(len(cell.replace(" ", "")) for cell in text)

    best = min(("\t", ";", "|", ",", BLANKS, UNSEPARATED), key=unexplained)
    if best in (",", BLANKS) and unexplained(UNSEPARATED) == 0:
        # "1,5" may be one number or two. It is one if the header has a single name and the first parts are not times.
        whole = [is_datum(split_unit(tidy(line))[0]) for line in lines]
        header = lines[whole.index(True) - 1] if any(whole) and not whole[0] else None
        firsts = [split(line, best)[0] for line, datum in zip(lines, whole, strict=True) if datum]
        if header is None or len(split(header, best)) == 1:
            repeating = len(set(firsts)) < len(firsts) or not all(map(str.isdigit, firsts))
            unsorted = repeating or firsts != sorted(firsts, key=int)
            if header is None and unsorted and best == "," and decimal is None:
                raise FileError(
                    f"A line such as {last[-1].strip()!r} may be one number or two. "
                    "Give --decimal comma for one column, or --decimal point for two."
                )
            if (decimal == "comma" and best == ",") or (header is not None and unsorted and decimal is None):
                return UNSEPARATED
    return best


def _header(rows: list[list[str]], missing: frozenset[str]) -> tuple[list[int], int]:
    """The indices of the header's rows, the names first, and of the first row of data."""

    def is_text(cell: str) -> bool:
        return cell.lower() not in missing and not is_datum(cell)

    used = [k for k, row in enumerate(rows) if any(row)]
    if not used:
        return [], len(rows)
    for k in used:
        if rows[k][0] == "X_Value":
            return [k], k + 1
    first = rows[used[0]]
    if len(first) > 1 and first == ["", *map(str, range(len(first) - 1))]:
        return used[:1], used[0] + 1  # pandas' own names
    last = [rows[k] for k in used[-50:] if any(map(is_datum, rows[k]))][-5:]
    numeric = sorted({j for row in last[len(last) // 3 :] for j, cell in enumerate(row) if is_datum(cell)})
    if not numeric:
        return (used[:1], used[0] + 1) if any(map(is_text, first)) else ([], used[0])

    def at_numbers(k: int) -> list[str]:
        return [rows[k][j] for j in numeric if j < len(rows[k])]

    def is_clean(k: int) -> bool:
        full = len(at_numbers(k)) >= min(2, len(numeric))
        return full and any(map(is_datum, at_numbers(k))) and not any(map(is_text, at_numbers(k)))

    def is_label(k: int) -> bool:
        found = at_numbers(k)
        if len(found) < min(2, len(numeric)) or not any(map(is_text, found)):
            return False
        # Channels may be named by numbers.
        return not any(map(is_datum, found)) or (is_time_name(found[0]) and all(map(_is_name, found)))

    clean = next((k for k in used if is_clean(k)), None)
    labels = (
        [k for k in used if is_label(k)][:1] if clean is None else [k for k in range(clean) if is_label(k)]
    )
    if not labels:
        # Without a header, a row with a number is data, unless a gap or a trailing colon sets it apart.
        start = max((k + 1 for k in range(clean or 0) if not rows[k]), default=0)
        for k in used:
            titled = any(map(is_text, rows[k])) and not any(map(is_datum, at_numbers(k)))
            titled = titled and not (any(at_numbers(k)) and not any(map(is_text, at_numbers(k))))
            if k >= start and not titled and not rows[k][0].endswith((":", "=")):
                return [], k
        return [], used[0]
    block = [labels[-1]]
    while block[-1] - 1 in labels:
        block.append(block[-1] - 1)

    def is_units(k: int) -> bool:
        return 2 * sum(not cell or is_unit(cell) for cell in at_numbers(k)) > len(at_numbers(k))

    if len(rows[block[-1]]) == 1 and " " not in rows[block[-1]][0] and not all(map(is_units, block[:-1])):
        # In one column, a word below a one-word name is a bad cell, not a second header.
        return block[-1:], block[-1] + 1
    named = [k for k in block if not is_units(k)]
    names = next((k for k in named if any(map(is_time_name, rows[k]))), (named or block[-1:])[0])
    return [names, *(k for k in block if k != names)], labels[-1] + 1


def _is_name(cell: str) -> bool:
    return cell.isdigit() or not is_number(cell)


def _aligned(
    names: list[str], sample: list[list[str]], usual: int, separator: str, line: list[str]
) -> list[str]:
    """The names, one for each cell of a row."""
    aligned = _with_stamps(names, sample, usual, separator)
    too_many = len(aligned) > usual == max(map(len, sample), default=-1)
    if separator == BLANKS and too_many and not is_time_name(names[0]):
        return []  # a title
    names, row = aligned, sample[0] if sample else []
    one_short = len(names) == usual - 1
    if one_short and row[0].isdigit() and line[0].startswith(f'"{row[0]}"') and not line[0].endswith('"'):
        return ["", *names]  # R's row names
    *leading, last = names[: _filled(names)] or [""]
    timed = leading and all(is_time_name(n) or cells.part_named(n, False) for n in filter(None, leading))
    maybe_numbered = usual == len(leading) + 2 and row[0] in ("0", "1")
    if timed and usual > len(leading) + 1 and not maybe_numbered:
        # The one name that is no time's stands for all the values, unless "1,5" or "1 234" may be one number.
        shared = row[len(leading) : usual]
        if all(map(is_number, shared)) and (separator not in ", " or "." in shared[0]):
            return [*leading, last, *(f"{last} {k + 1}" for k in range(1, len(shared)))]
    return names


def _with_stamps(names: list[str], sample: list[list[str]], usual: int, separator: str) -> list[str]:
    """Names between blanks, each with its bracketed unit, and with "" for the cells that only continue a stamp."""
    if separator != BLANKS or not sample:
        return names
    if len(names) > usual or not any(" " in name or not name for name in names):
        names = re.findall(r"[(\[]\S*|\S+(?: [(\[][^)\]]*[)\]])?", " ".join(names))
    row = sample[0]
    clocks = [k for k in range(1, len(row)) if cells.is_date(row[k - 1]) and cells.CLOCK.fullmatch(row[k])]
    halves = [k for k in range(1, len(row)) if row[k].upper() in ("AM", "PM")]
    zones = [k for k in range(1, len(row)) if k - 1 in clocks + halves and zone_minutes(row[k]) is not None]
    # In "Date Time Temp" the clock has a name of its own.
    if any(
        cells.bare(a) in ("date", "datum", "fecha") and cells.is_clock_name(b) for a, b in pairwise(names)
    ):
        clocks = []
    for unnamed in (halves, clocks, halves + clocks, halves + clocks + zones):
        if len(names) + len(unnamed) == usual:
            rest = iter(names)
            return ["" if k in unnamed else next(rest, "") for k in range(usual)]
    return names
