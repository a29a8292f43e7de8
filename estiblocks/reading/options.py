"""What the user can say about a file."""

from collections.abc import Sequence
from dataclasses import dataclass

from estiblocks.blocks.core.parameters import require, require_choice
from estiblocks.reading.cells import MISSING, PLAIN, decimal_mark, is_number, tidy

_DATE_FORMS = ("dmy", "mdy", "ymd", "s", "ms", "us", "ns", "excel", "hhmm", "hhmmss", "none")


@dataclass(frozen=True)
class ReadOptions:
    """What the reading flags say. None leaves the choice to the file.

    Each field but `column_flag` is the flag of the same name.

    Parameters
    ----------
    time : str, optional
        The column of times, or several with commas between them, as in "year,month".
    dt : float, optional
        The spacing of the rows, instead of `time`.
    missing : sequence of str
        Numbers and words that mark a gap.
    dates : str, optional
        How times are written: an order such as "dmy", a strptime format, an epoch's unit, or "hhmm" or "hhmmss".
    decimal : {"point", "comma"}, optional
        The decimal mark.
    encoding : str, optional
        The text's encoding.
    sheet : str, optional
        The workbook's sheet.
    where : sequence of str
        Conditions "COLUMN=VALUE". A row is kept if each column that they name has one of its values.
    skip, skip_footer : int
        How many lines to leave out at the start and at the end.
    timezone : str, optional
        The zone of dates that have none, such as "Europe/Berlin".
    """

    time: str | None = None
    dt: float | None = None
    missing: Sequence[str] = ()
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: Sequence[str] = ()
    skip: int = 0
    skip_footer: int = 0
    timezone: str | None = None
    # How messages tell the user to choose a column.
    column_flag: str = "--column"

    def __post_init__(self) -> None:
        require(self.time is None or self.dt is None, "--time and --dt both give the times. Keep one.")
        if self.decimal is not None:
            require_choice("--decimal", self.decimal, ("point", "comma"))
        if self.dates is not None and "%" not in self.dates:
            require_choice("--dates", self.dates, _DATE_FORMS)
        for name in ("missing", "where"):
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])
        for each in self.where:
            require(
                "=" in each[1:], f"Cannot use --where {each}. Write COLUMN=VALUE, as in --where sensor=A."
            )
        for flag, count in (("--skip", self.skip), ("--skip-footer", self.skip_footer)):
            require(count >= 0, f"{flag} is {count}. Give a number of lines, 0 or more.")

    @property
    def missing_words(self) -> frozenset[str]:
        return MISSING | {
            each.lower()
            for each in map(tidy, self.missing)
            if not is_number(each) or each.lstrip("+-").isalpha()
        }

    @property
    def missing_numbers(self) -> list[float]:
        """These match by value, so -3 marks -3.0 too, and only among the values, never among the times."""
        texts = [each.lower() for each in map(tidy, self.missing) if is_number(each)]
        mark = {
            each: decimal_mark([each]) or self.decimal or ("comma" if "," in each else "point")
            for each in texts
        }
        return [float(each.translate(PLAIN[mark[each]])) for each in texts]
