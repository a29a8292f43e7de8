"""A record, once it has been read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from estiblocks.blocks.errors import ParameterError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading.timing import long_gap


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


@dataclass(frozen=True, eq=False)
class Samples:
    """Rows in order of time. `values` has a column for each name in `columns`, with NaN for missing.

    `stamps` are the times as the user knows them: numbers, or a pandas DatetimeIndex, for which `times`
    counts seconds from the first. Integers beyond 2⁵³ are counted from the first too.
    `order` picked these rows from the source, so `index[order]` labels them.
    `first_day` is set if the times count on from a midnight without a full date: "Dec 31", or "" for no date at all.
    """

    times: Array
    values: Array
    columns: list[str]
    stamps: Any
    order: Any
    description: str
    places: Places = field(default_factory=Places)
    first_day: str | None = None

    def place(self, row: int) -> str:
        """Where a row, given by its index in order of time, stands in the source: "line 19" or "row 19"."""
        picked = range(len(self.times))[self.order] if isinstance(self.order, slice) else self.order
        return self.places(int(picked[row]))

    @property
    def axis(self) -> Any:
        """The stamps as an array that matplotlib can plot; zoned dates show their own clock's time."""
        return (
            self.stamps if isinstance(self.stamps, np.ndarray) else self.stamps.tz_localize(None).to_numpy()
        )

    def only(self, columns: list[int]) -> "Samples":
        return replace(self, values=self.values[:, columns], columns=[self.columns[k] for k in columns])


def in_time_order(
    stamps: Any,
    values: Array,
    columns: list[str],
    time_note: str,
    value_note: str,
    places: Places | None = None,
) -> Samples:
    """The notes say where each came from. Rows that share a stamp stay in the order of measurement."""
    dated, places = not isinstance(stamps, np.ndarray), places or Places()
    steps = np.diff(stamps.asi8 if dated else stamps)
    order: Any = slice(None)
    remark = ""
    if (back := steps < 0).any():
        newest_first = bool((steps <= 0).all())
        order = slice(None, None, -1) if newest_first else stamps.argsort(kind="stable")
        time_note += ", newest first" if newest_first else ", sorted as it was out of order"
        if not newest_first:
            more = f" and {back.sum() - 1} more" * int(back.sum() > 1)
            remark = f" Time goes back at {places(int(back.argmax()) + 1)}{more}."
        stamps, values = stamps[order], values[order]
        steps = np.diff(stamps.asi8 if dated else stamps)
    if dated:
        times = (stamps - stamps[0]).to_numpy() / np.timedelta64(1, "s")
    else:
        # Nanoseconds since 1970 are too long for a float.
        too_long = stamps.dtype.kind == "i" and stamps[-1] > 2**53
        times = (stamps - stamps[0] if too_long else stamps).astype(float, copy=False)
    missing, distinct = int(np.isnan(values).sum()), np.count_nonzero(steps) + 1
    repeats = f" at {distinct} time{'s' * int(distinct > 1)}" if distinct < len(values) else ""
    description = (
        f"Time: {time_note}. Value{'s' * (len(columns) > 1)}: {value_note}. "
        f"{len(values)} row{'s' * (len(values) > 1)}{repeats}, {missing} missing.{remark}"
    )
    samples = Samples(
        np.ascontiguousarray(times), np.ascontiguousarray(values), columns, stamps, order, description, places
    )
    return replace(samples, description=description + long_gap(steps, samples.place))


def is_marked(values: Array, markers: Sequence[float], stored_as: Any) -> Any:
    """Which values mark a gap. A column of float32 holds its marker rounded to float32."""
    own_type = getattr(stored_as, "numpy_dtype", stored_as)
    return np.isin(values, np.array(markers, own_type if own_type.kind == "f" else float))


def evenly_spaced(count: int, dt: float) -> Array:
    if not 0 < dt * count < np.inf:
        raise ParameterError(f"The spacing dt is {dt}. Give a finite number above zero.")
    return on_grid(np.arange(count, dtype=float), 0.0, dt)


def on_grid(steps: Array, start: float, spacing: float) -> Array:
    """start + steps·spacing, rounded once where possible, so that three steps of 0.1 give 0.3."""
    first, step = Fraction(str(float(start))), Fraction(str(float(spacing)))
    scale = math.lcm(first.denominator, step.denominator)
    if scale * (1 + abs(first) + abs(step) * int(np.abs(steps).max() + 1)) > 2**53:
        return start + steps * spacing
    return (float(first * scale) + steps * float(step * scale)) / scale
