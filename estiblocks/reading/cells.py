"""What one cell's text is: missing, a number, a date, a time of day, or the name of a time or a unit."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "+nan", "nat", "null", "none", "nil")
) | {"missing", "-", "--", "---", "—", "?", ".", "..", "\\n", "1.#qnan", "-1.#ind", "-nan(ind)"}
MISSING |= {"unavailable", "unknown"}

_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"


def _number(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    return re.compile(rf"[-+]?(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}")


NUMBER = {"point": _number(".", ","), "comma": _number(",", ".")}
PLAIN = {"point": str.maketrans("dD", "ee", ", '’"), "comma": str.maketrans(",dD", ".ee", ". '’")}
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.I)
CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d))?([.,]\d+)? ?([AaPp][Mm])?")
MIDNIGHT = re.compile(r"[T ]0?0:00(?::00)?$")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
YEARLESS = r"(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec) +\d\d?"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:\d{1,4}([-/.])\d\d?\1\d{1,4}|\d{4}[-/]\d\d|\d\d?/\d{4}|\d{4}-?Q[1-4]|\d{8}(?=[T ]\d\d:?\d\d)"
    r"|\d{8}[-_:]\d{4}(?:\d\d)?"
    rf"|\d{{4}}年\d\d?月\d\d?日|(?:\d{{1,4}}[-/. ]*)?{_MONTH}[-/ ]+\d{{1,4}}(?:,? \d{{4}})?)"
    r"(?:(?:[T_:]|,? +)(?:\d\d?(?::\d\d){1,2}|(?<=T)\d{2,6})(?:[.,]\d+)?(?: ?[AP]M)?"
    r"(?: ?[A-Z]{1,4})?(?: ?[-+]\d\d?(?::?\d\d)?)?(?: \d{4})?)?",
    re.I,
)
_TIME_WORDS = "times?|date|datetime|timestamp|epoch|unixtime|zeit|datum|temps|tiempo|fecha"
_TIME_WORDS += "|время|дата|时间|日期|時間|日付"
_SPAN_WORDS = (
    "t|years?|months?|weeks?|days?|hours?|minutes?|seconds?|secs?|millis|micros|uptime|elapsed|jahr|год"
)
_TIME_SUFFIX = "s|ms|us|μs|ns|secs?|seconds?|min|h|d|days?|utc|gmt|local|unix|stamp|time"
_TIME_NAME = re.compile(
    rf"(?:(?:elapsed|unix|utc|local|sample|relative) )?(?:{_TIME_WORDS}|{_SPAN_WORDS})(?: (?:{_TIME_SUFFIX}))*"
    "|x axis|x value"
)
_CLOCK_NAME = re.compile(
    r"(?:(?:start|local|utc|gps|sample|log|clock|system|obs|reading) ?)?"
    r"(?:time|timestamp|zeit|uhrzeit|hour|hora|heure|clock"
    r"|utc|gmt|hh ?mm(?: ?ss)?|время|时间|時間|時刻)(?: (?:of day|local|stamp|utc|[a-z]{1,2}[sdme]t))*"
)
_TIME_WORD = re.compile(
    r"(?:time(?:r|stamp)?(?:[mun]?s|secs?|millis)?|zeit|stamp|epoch|elapsed)\b|\b(?:ts|millis|micros|nanos)\b"
)
_TIME_HINT = re.compile(
    r"(?<!per )(?<!m )\b(?:(?:[mμun]?s|second|at)$|(?:[mun]?secs?|\w*seconds|utc|unix|tow|clock|ticks?|duration)\b)"
)
_SERIES_NAME = re.compile(
    r"(?:.* )?(?:id|name|entity|sensor|device|node|station|site|location|channel|topic|tag|series|variable|parameter"
    r"|metric|measurement|field|key|symbol|ticker|country|subject|run|trial|sweep|rep|replicate)(?: no| code)?"
)
_PARTS = {
    "year": "years?|yr|yy|yyyy|jahr|année|año|год",
    "quarter": "quarter|qtr",
    "month": "months?|mon?|mth|mnth|monat|mois|mes|месяц",
    "week": "(?:iso )?(?:weeks?|wk)(?: no| number)?",
    "day of year": "doy|[jy] ?day|day ?of ?(?:the )?year|julian(?: ?day)?|ddd",
    "day": "days?|d[ayd]|dom|day of month|tag|jour|día|день",
    "hour": "hours?|hrs?|hh|stunde|heure",
    "minute": "minutes?|mins?|mi",
    "second": "seconds?|secs?|ss|sekunde",
    "millisecond": "ms|msecs?|millis(?:econds?)?",
    "microsecond": "us|μs|usecs?|micros(?:econds?)?",
    "nanosecond": "ns|nsecs?|nanos(?:ec|econds?)?",
    "clock": "(?:(?:utc|gps|local) ?)?(?:time|hh ?mm(?: ?ss)?|hr ?mn|hour minute|utc|zeit|uhrzeit)(?: utc| lst| gmt)?",
}
UNIT_SUFFIX = r"(?![eEdD]$)(?:[°º*%]|[^\W\d_²³])(?:[°%/^·]|[^\W\d_]){0,9}(?:(?<=[ms^])[23])?"
_QUANTITY = re.compile(rf"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)( *)({UNIT_SUFFIX})")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[pnuμmckMG]?(?:s|V|A|W|m|g|N|Pa|Hz|Ω|K|bar)(?:/\S+)?|°.?|%|-"
    r"|(?i:sec|seconds?|min|volts?|amps?|amperes?|ohms?|deg ?[cf]?|db.?|ppm|rpm|oz|lbs?|ct|counts?|units?|sequence)"
)


def tidy(cell: str) -> str:
    """Without padding, and with typographic digits, spaces and minus signs made plain."""
    if not cell.isascii():
        # Only spaces and full-width forms: a wider normalisation would turn 10² into 102.
        cell = "".join(
            unicodedata.normalize("NFKC", each) if each.isspace() or "！" <= each <= "～" else each
            for each in cell
        )
        cell = cell.replace("−", "-").replace("–", "-").replace("\ufeff", "")
    return cell.strip()


def is_number(cell: str) -> bool:
    return bool(
        NUMBER["point"].fullmatch(cell) or NUMBER["comma"].fullmatch(cell) or _INFINITE.fullmatch(cell)
    )


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_datum(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or bool(CLOCK.fullmatch(cell))


def split_unit(cell: str) -> tuple[str, str]:
    """A number and the unit after it, as in 20.5 °C; any other cell whole, with no unit."""
    found = _QUANTITY.fullmatch(cell)
    # After several blanks, a word that is not known as a unit is a cell of its own.
    if not found or not is_number(found[1]) or is_date(cell) or (len(found[2]) > 1 and not is_unit(found[3])):
        return cell, ""
    return found[1], found[3]


def common_unit(column: Iterable[str]) -> str:
    """The unit that most of the numbers carry, if any."""
    units = Counter(unit for number, unit in map(split_unit, column) if is_number(number))
    return max(units, key=lambda unit: (units[unit], not unit), default="")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most cells prove; 1,234 and 1.234 prove neither."""
    lead = sum(
        bool(NUMBER["point"].fullmatch(each)) - bool(NUMBER["comma"].fullmatch(each)) for each in cells
    )
    return None if lead == 0 else "point" if lead > 0 else "comma"


def shown_decimal(others: list[str], separator: str | None) -> str | None:
    """What other cells show of a column's mark: "point", "comma", "comma or list" if all are like 1,2, or None."""
    # An address such as 192.168.100.200 shows nothing.
    marks = {cell: decimal_mark([split_unit(cell)[0]]) for cell in set(others) if cell.count(".") < 2}
    shown = Counter(filter(None, map(marks.get, others)))
    if shown["comma"] <= shown["point"]:
        return "point" if shown["comma"] < shown["point"] else None
    commas = [cell for cell, mark in marks.items() if mark == "comma"]
    # No list looks like 1,05 or 1.234,5 or 0,5 %.
    sure = any(re.search(r"(?<!\d)(0|[1-9]\d*),0\d|[^\d,]", cell) for cell in commas)
    # Measurements take many values, while a few lists recur.
    varied = len(commas) > 5 or len(commas) > max(1, shown["comma"] / 2)
    return "comma" if sure or (varied and separator == ";") else "comma or list"


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def bare(name: str) -> str:
    """A folded name without its bracketed unit or its punctuation."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"\(.*\)|\[.*\]", "", folded(name))))


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(bare(name)))


def is_clock_name(name: str) -> bool:
    """Whether the name is that of a row's time of day, and not of a duration or of another event."""
    return bool(_CLOCK_NAME.fullmatch(bare(_words(name))))


def _words(name: str) -> str:
    """With camelCase taken apart."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)


def mentions_time(name: str) -> bool:
    """As UnixTimeMillis and Test Time do, but also response_time, so the cells must bear it out."""
    return is_time_name(name) or bool(_TIME_WORD.search(bare(_words(name))))


def hints_at_time(name: str) -> bool:
    """Also by a unit alone, as in boot_ms, or by a short form, as in sim_t."""
    with_unit = re.sub(r"[][()]", " ", _words(name).replace("/", " per "))
    return mentions_time(name) or bool(_TIME_HINT.search(bare(with_unit)) or re.search(r"^t_|[_.]t$", name))


def is_date_name(name: str) -> bool:
    return bool(re.search(r"\b(date|datum|datetime|fecha|yyyymm\w*)\b", bare(name))) or bare(name) == "month"


def is_series_name(name: str) -> bool:
    """Whether a column of this name would tell which of several series a row belongs to."""
    return bool(_SERIES_NAME.fullmatch(bare(_words(name))))


def part_named(name: str, after_hour: bool) -> str | None:
    """Which part of a date or time a column of this name holds."""
    if bare(name) in ("mm", "mn"):
        return "minute" if after_hour else "month"
    return next((part for part, names in _PARTS.items() if re.fullmatch(names, bare(name))), None)


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", cell)))
