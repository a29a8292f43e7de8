"""Mends text before it is parsed: signs that stand apart from their digits, cut lines, and notes at the end."""

import re
from collections import Counter
from itertools import islice, pairwise, takewhile

from estiblocks.blocks.errors import warn
from estiblocks.reading.formats.delimited import leading_lines, line_start
from estiblocks.reading.formats.logs import PLAIN_NUMBER, STAMP
from estiblocks.reading.options import ReadOptions

_SIGN = "([-+]|−) +(?=[.,]?[0-9])"
_LOOSE = re.compile(rf"(?<!\S){_SIGN}".encode())
_OPENING_A_CELL = re.compile(rf'((?:[,;|:=\t"]|->) *){_SIGN}'.encode())
_CHECKSUM = re.compile(r"\*[0-9A-F]{2}$")  # It ends each NMEA sentence.
# A line at either end is compared with this many next to it.
_NEIGHBOURS = 50


def with_signs_attached(data: bytes, skip: int, options: ReadOptions) -> bytes:
    """Closes up "-   0.36" where the sign opens a cell, or where that makes its line like those without one.

    Otherwise the mark is a cell: a gap, a dash, or one of a column of signs.
    """
    if "-" in options.missing or not any(f"{sign} ".encode() in data for sign in "-+−"):
        return data

    def shape(line: bytes) -> bytes:
        line = re.sub(rb"[-+]?[0-9.]*[0-9]", b"0", _LOOSE.sub(b"", line))
        return b" ".join(re.sub(rb"[A-Za-z]+", b"a", line).split())

    data = _OPENING_A_CELL.sub(rb"\1\2", data)
    start = line_start(data, skip)
    lines = (line.encode() for line in leading_lines(data[start : start + 2**19]) if re.search(r"\d", line))
    usual = Counter(shape(line) for line in lines if not _LOOSE.search(line)).most_common(1)
    loose = [
        data[data.rfind(b"\n", 0, found.end()) + 1 : found.end() + 1000].partition(b"\n")[0]
        for found in islice(_LOOSE.finditer(data, start), 200)
    ]
    if usual and usual[0][1] > 1 and 2 * sum(shape(line) == usual[0][0] for line in loose) > len(loose):
        return _LOOSE.sub(rb"\1", data)
    return data


def without_cut_ends(data: bytes, source: str, skip: int) -> tuple[bytes, int]:
    """The text and the lines to skip, less a first or last line that lacks cells, as when a port opens or closes.

    A line that has its cells, but seems to lack digits, may be right. It stays, with a warning.
    """
    start = line_start(data, skip)
    first, *below = data[start : start + 20_000].decode(errors="ignore").split("\n")[: _NEIGHBOURS + 2]
    below = [line for line in below[:-1] if line.strip()]
    if STAMP.match(first) and "->" in first:
        first, *below = (line.partition("->")[2] for line in (first, *below))
    if _is_fragment(first, below, at_start=True):
        skip += 1
        warn(f"{source}, line {skip} is cut short, so it was left out.")
    elif _lacks_digits(first, below, at_start=True):
        warn(
            f"{source}, line {skip + 1} may be cut: {first.strip()!r} is unlike the rest. "
            f"If so, give --skip {skip + 1}."
        )

    ended = data.endswith(b"\n")
    tail = data[max(start, len(data) - 20_000) : len(data) - ended].decode(errors="ignore").split("\n")
    last, *above = tail[:0:-1][: _NEIGHBOURS + 1] or [""]
    unchecked = "$" in last and "*" not in last and len(above) > 2 and all(map(_CHECKSUM.search, above))
    # A table's last row may end early, in missing values, but it has a line end.
    if ended and not unchecked and not re.search(r"->|[^\W\d] ?[:=]", above[0] if above else ""):
        return data, skip
    fragment = unchecked or _is_fragment(last, above, at_start=False)
    if fragment or _lacks_digits(last, above, at_start=False):
        number = data.count(b"\n") + (not ended)
        if fragment:
            warn(f"{source}, line {number} is cut short, so it was left out.")
            return data[: data.rfind(b"\n", 0, len(data) - ended) + 1], skip
        warn(
            f"{source}, line {number} may be cut: {last.strip()!r} is unlike the rest. If so, give --skip-footer 1."
        )
    return data, skip


def notes_at_end(data: bytes) -> int:
    """How many of the last lines neither start nor end as the usual line does."""
    text = data.rstrip()[-200_000:].decode(errors="ignore").replace("\t", ";").replace('"', "")
    shapes = [re.sub(r"[^\W\d]+", "a", _shape(line)) for line in text.split("\n")]
    [(usual, count)] = Counter(shape for shape in shapes if "0" in shape).most_common(1) or [("", 0)]
    start, end = usual[: 3 if usual[1:2] == " " else 2], re.sub(r"^[^,;| ]+(?=[,;| ])", "", usual)
    notes = takewhile(lambda shape: not shape.startswith(start) and not shape.endswith(end), reversed(shapes))
    # Below an empty row, notes may have any shape but the usual one.
    unusual = takewhile(lambda shape: shape != usual, reversed(shapes))
    empty = [number for number, shape in enumerate(unusual, 1) if not shape.strip(",;| ")]
    return max([len(list(notes)), *empty]) if count > 2 else 0


def _shape(line: str) -> str:
    return " ".join(PLAIN_NUMBER.sub("0", line).split())


def _is_fragment(line: str, others: list[str], at_start: bool) -> bool:
    """Whether the other lines are all alike but for their numbers, and this is only one end of such a line."""
    shapes, shape = set(map(_shape, others)), _shape(line)
    whole = shapes.pop() if len(shapes) == 1 and len(others) >= 3 else ""
    if "0" not in whole or shape in ("", whole):
        return False
    if not at_start:
        # A row that lacks only its last number has a gap there.
        gap = re.fullmatch(r"[,;]? ?0", whole.removeprefix(shape)) and line.rstrip(" ")[-1] in ",;\t"
        return whole.startswith(shape) and not gap
    gap = whole == "0" + shape and not all(
        a < b for a, b in pairwise(float(PLAIN_NUMBER.findall(each)[0]) for each in others)
    )
    # A header may end as the lines do: in a unit, or in a digit.
    return whole.endswith(shape) and "0" in shape and not gap


def _lacks_digits(line: str, others: list[str], at_start: bool) -> bool:
    """Whether the number at this end of the line is shorter than all its neighbours, and stands out."""
    line = line.strip()
    edge = line[:1] if at_start else line[-1:]
    if len(others) < 5 or {_shape(line)} != set(map(_shape, others)) or not edge.isdigit():
        return False
    own, *rest = (PLAIN_NUMBER.findall(each)[0 if at_start else -1] for each in (line, *others))
    decimals = [len(each.partition(".")[2]) for each in (own, *rest)]
    if not at_start and len(rest) >= 15 and len(set(decimals[1:])) == 1 and decimals[0] < decimals[1]:
        return True
    step = max(abs(float(a) - float(b)) for a, b in pairwise(rest))
    return len(own) < min(map(len, rest)) and abs(float(own) - float(rest[0])) > 5 * step > 0
