"""What is irregular in a record's times: gaps, restarts, repeated hours and copied rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array

_FAR = 10
_MOST_CANDIDATES = 1000
_UNITS_IN_SECONDS = np.array([1e-9, 1e-6, 1e-3, 1, 60, 3600, 86400])


def same_clock(one: Array, other: Array) -> bool:
    """Whether two columns of times span as long, in some units, give or take a tick of each and 1% of drift."""
    a, b = (np.unique(times[np.isfinite(times)]) for times in (one, other))
    ratios = np.divide.outer(_UNITS_IN_SECONDS, _UNITS_IN_SECONDS)
    return bool(np.isclose(ratios * np.ptp(a), np.ptp(b), rtol=0.01 + 1 / len(a) + 1 / len(b), atol=0).any())


def long_gap(steps: Any, place: Callable[[int], str]) -> str:
    """A sentence on the longest of the sorted times' steps, if that is far beyond the usual spacing."""
    moves = steps[steps > 0]
    if len(moves) < 3 or moves.max() < _FAR * float(moves.min()):
        return ""
    usual, wide = np.quantile(moves, [0.5, 0.9], method="lower").astype(float)
    # Among random arrivals, some steps are long by chance.
    count = int((moves >= max(_FAR * usual, 5 * wide)).sum())
    if not count:
        return ""
    row = int(steps.argmax())
    which = "A gap" if count == 1 else f"The longest of {count} gaps"
    return f" {which}, before {place(row + 1)}, is {steps[row] / usual:.0f} times the usual spacing."


def copied_rows(ticks: Any, values: Array) -> Any:
    """The rows that repeat an earlier row's time and values, unless a coarse clock and sensor explain them."""
    import pandas as pd

    none, steps = np.empty(0, np.intp), np.diff(ticks)
    if (steps > 0).all() or (steps < 0).all():
        return none
    times = pd.Index(ticks)
    shared = np.flatnonzero(times.duplicated(keep=False) & ~np.isnan(values).all(axis=1))
    rows = pd.DataFrame(values[shared]).assign(time=ticks[shared])
    copies, moved = shared[rows.duplicated().to_numpy()], steps != 0
    if not len(copies) or not moved.any():
        return none
    chance = (values[1:] == values[:-1]).all(axis=1)[moved].mean()
    doubled = 2 * len(copies) == len(shared) and rows.duplicated(keep=False).all()
    most_repeats = 0.9 * times[shared].duplicated().sum() <= len(copies) <= 0.8 * len(shared)
    return copies if chance ** len(copies) < 0.05 and (doubled or (most_repeats and chance < 0.3)) else none


def restart(ticks: Any, year: float | None) -> int | None:
    """The first row from which the clock runs on after it was set back. `year` is in ticks, if they are dates.

    Shuffled rows, a few late rows and whole parts in the wrong order are no restart: sorting mends them.
    """
    steps = np.diff(ticks)
    forward, back = int((steps > 0).sum()), int((steps < 0).sum())
    if not 0 < 3 * min(forward, back) <= max(forward, back):
        return None
    if back > forward:
        row = restart(ticks[::-1], year)
        return None if row is None else len(ticks) - row
    starts = np.flatnonzero(steps < 0) + 1
    ends = np.append(starts[1:], len(ticks))
    second = np.minimum(starts + 1, len(ticks) - 1)
    lasting = (ends - starts > 1) & (ticks[second] <= ticks[starts - 1])
    ordered, far = np.sort(ticks), year or _FAR * np.median(steps[steps > 0])
    for start, end in list(zip(starts[lasting], ends[lasting], strict=True))[:_MOST_CANDIDATES]:
        late = ticks[start:end][ticks[start:end] <= ticks[start - 1]]
        low, high = ordered.searchsorted(late[0]), ordered.searchsorted(late[-1], "right")
        among = high - low - len(late)
        apart = high < len(ordered) and ordered[high] - late[-1] > far and not among and not low
        if min(among, len(late)) >= 3 or (among and low <= 1 and len(late) + among > 2) or apart:
            return int(start)
    return None


def repeated_hour(dates: Any) -> int | None:
    """The first row that follows a clock put back by an hour, on a night on which summer time may end."""
    if dates.tz is not None:
        return None
    steps = np.diff(dates.to_numpy()) / np.timedelta64(1, "s")
    steps *= -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    rows = np.flatnonzero(steps <= 0)
    # Summer time ends once a year.
    if not len(rows) or not (steps > 0).any() or len(rows) > 1 + dates.max().year - dates.min().year:
        return None
    usual, at = np.median(steps[steps > 0]), dates[rows + 1]
    fits = np.abs(steps[rows] + 3600 - usual) <= usual / 2
    fits &= (at.day_of_week == 6) & (at.hour <= 3) & at.month.isin([3, 4, 9, 10, 11])
    return int(rows[fits.argmax()]) + 1 if fits.any() and usual <= 3600 else None
