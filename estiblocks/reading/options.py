"""What the user can say about a file."""

from collections.abc import Sequence
from dataclasses import dataclass

from estiblocks.blocks.core.parameters import require, require_choice
from estiblocks.reading.cells import MISSING, PLAIN, decimal_mark, is_number, tidy


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the flag of the same name. None leaves the choice to the file."""

    time: str | None = None
    dt: float | None = None
    missing: Sequence[str] = ()
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    # How messages tell the user to choose a column.
    column_flag: str = "--column"

    def __post_init__(self) -> None:
        require(self.time is None or self.dt is None, "--time and --dt both give the times. Keep one.")
        if self.decimal is not None:
            require_choice("--decimal", self.decimal, ("point", "comma"))
        if self.dates is not None and "%" not in self.dates:
            require_choice(
                "--dates", self.dates, ("dmy", "mdy", "ymd", "s", "ms", "us", "ns", "excel", "none")
            )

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
