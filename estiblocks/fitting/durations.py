"""Lags, horizons and seasons, which may have a unit when the times are dates."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.core.parameters import checked, require
from estiblocks.blocks.errors import ParameterError

_SECONDS = {
    "us": 1e-6,
    "ms": 1e-3,
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
    **dict.fromkeys(("w", "week"), 7 * 86400.0),
    **dict.fromkeys(("y", "yr", "year"), 365.25 * 86400),
}


class Duration(NamedTuple):
    """`length` is in seconds if it was given with a unit, and else in the unit of the times."""

    title: str
    length: float
    has_unit: bool

    @classmethod
    def of(cls, title: str, given: Any) -> "Duration":
        if isinstance(given, np.timedelta64) and np.datetime_data(given.dtype)[0] in ("Y", "M"):
            raise ParameterError(f"The {title} is {given}, which has no fixed length. Give it in days.")
        if isinstance(given, datetime.timedelta | np.timedelta64):
            second: Any = (
                np.timedelta64(1, "s") if isinstance(given, np.timedelta64) else datetime.timedelta(seconds=1)
            )
            return cls(title, float(given / second), True)
        if not isinstance(given, str):
            return cls(title, checked(title, "float", given), False)
        text = given.strip().lower()
        number, unit = found.groups() if (found := re.fullmatch(r"(.*[\d.]) ?([a-z]+)", text)) else (text, "")
        try:
            scale = _SECONDS[unit if unit in _SECONDS else unit.removesuffix("s")] if unit else 1.0
            return cls(title, float(number) * scale, bool(unit))
        except (KeyError, ValueError):
            raise ParameterError(
                f"The {title} is {given!r}. Give a number, with one of the units ms, s, min, h, d, w and y if the "
                "times are dates."
            ) from None

    def require_fitting(self, stamps: Any) -> None:
        require(
            not (self.has_unit and isinstance(stamps, np.ndarray)),
            f"The {self.title} has a unit, but the times are plain numbers. Give it in their unit: {self.length:.12g} "
            "if they are seconds.",
        )


def written(length: float, stamps: Any) -> str:
    """A length as the user would type it."""
    units = () if isinstance(stamps, np.ndarray) else ("d", "h", "min", "s")
    unit = next((each for each in units if length >= 0.995 * _SECONDS[each]), "")
    return f"{length / _SECONDS.get(unit, 1.0):.5g}{unit}"
