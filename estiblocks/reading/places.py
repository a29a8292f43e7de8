"""Where each row of a table stands in the user's source."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Places:
    """`numbers` has each row's line or row number, from 1. A range costs nothing; None counts the rows."""

    word: str = "row"
    numbers: Any = None

    def __call__(self, row: int) -> str:
        return f"{self.word} {row + 1 if self.numbers is None else self.numbers[row]}"

    def take(self, rows: Any) -> "Places":
        """The places of the rows that an array of indices picks."""
        if self.numbers is None or isinstance(self.numbers, range):
            return Places(self.word, rows + (self.numbers.start if self.numbers else 1))
        return Places(self.word, np.asarray(self.numbers)[rows])
