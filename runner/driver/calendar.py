"""Merges all the instants that are known in advance into one calendar, which every pass walks."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from estiblocks.blocks.core.clocks import Clock, Periodic, Stamps, exact
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.driver.buffers import RollingBuffer
from estiblocks.runner.kernel.constants import COINCIDENCE, IS_ROW

# Marks a row that decimation has dropped.
_SKIPPED = 4


def time_tolerance(t: Any, start: float = 0.0) -> Any:
    """How far from t another time may be and still count as the same instant.

    Times near 0 that were counted up from a negative `start` carry that start's rounding.
    """
    return COINCIDENCE * (np.maximum(abs(t), -start) if start < 0 else abs(t))


class PeriodicTicks:
    """A periodic clock's ticks. Tick k is at (first + k·stride)/scale: whole numbers, so it is rounded once.

    `taken` counts the ticks that the calendar already holds, and `before_start` those before the run's start.
    """

    def __init__(self, clock: Periodic, start: float) -> None:
        first, period = exact(start) + clock.offset, clock.period or Fraction(0)
        scale = math.lcm(first.denominator, period.denominator)
        if max(Fraction(1), abs(first), period * 2**20) * scale >= 2**53:
            scale = 1
        self.formula = float(first * scale), float(period * scale), float(scale)
        self.before_start = self.taken = 0

    def time(self, k: int) -> float:
        first, stride, scale = self.formula
        return (first + k * stride) / scale if stride or k < 1 else math.inf

    def count_to(self, limit: float) -> int:
        first, stride, scale = self.formula
        if not stride:
            return int(self.time(0) <= limit)
        count = max(0, math.floor((limit * scale - first) / stride) - 1)
        for _ in range(4):
            count += self.time(count) <= limit
        return count

    def times(self, count: int) -> Array:
        first, stride, scale = self.formula
        # The formula of `time`, computed in place: this is a tenth of the cost of a simple diagram's step.
        times = np.arange(self.taken, count, dtype=float)
        times *= stride
        times += first
        times /= scale
        return times


class StampTicks:
    """A record's ticks: its time stamps and samples. A live run appends to them, and drops those that have passed."""

    def __init__(self, clock: Stamps, start: float) -> None:
        self.is_live = False
        self.stamps = RollingBuffer()
        self.values = RollingBuffer(() if clock.rows is None else clock.rows.shape[1:])
        self.stamps.append(clock.times)
        if clock.rows is not None:
            self.values.append(clock.rows)
        self.begin_at(start)

    def begin_at(self, start: float) -> None:
        earlier = int(np.searchsorted(self.stamps.rows, start - time_tolerance(start)))
        self.before_start = self.taken = self.stamps.low + earlier

    def time(self, k: int) -> float:
        return float(self.stamps[k]) if k < self.stamps.high else math.inf

    def count_to(self, limit: float) -> int:
        return self.stamps.low + int(np.searchsorted(self.stamps.rows, limit, side="right"))

    def times(self, count: int) -> Array:
        return np.asarray(self.stamps.rows[self.taken - self.stamps.low : count - self.stamps.low])

    def add(self, times: Array, rows: Array) -> None:
        self.stamps.append(times)
        self.values.append(rows)

    def drop_before(self, k: int) -> None:
        self.stamps.drop_before(k)
        self.values.drop_before(k)

    def descriptor(self) -> tuple[int, int, int, int]:
        """What generated code needs to read a sample: the addresses of stamps and values, and the valid rows."""
        return self.stamps.origin, self.values.origin, self.stamps.low, self.stamps.high - 1


Ticks = PeriodicTicks | StampTicks
# Times, which clocks fire, and marks.
_Instants = tuple[Any, Any, Any]


def ticks_of(clock: Clock, start: float) -> Ticks:
    return PeriodicTicks(clock, start) if isinstance(clock, Periodic) else StampTicks(clock, start)


class Calendar:
    """For each instant: its time, which clocks tick in it, and its mark. Repeated stamps are separate instants.

    A mark holds the bits IS_ROW and IS_EVENT. `marks` gives the mark that each of `ticks` leaves on its instants, and
    `end_mark` the one for the run's first and last. Only the first `clocks` of `ticks` are blocks' clocks; any others
    just ask for rows.
    """

    def __init__(
        self, ticks: Sequence[Ticks], marks: Sequence[int], clocks: int, start: float, end_mark: int
    ) -> None:
        self.ticks, self._marks, self._start, self._end_mark = ticks, marks, start, end_mark
        self.times, self.marks = RollingBuffer(), RollingBuffer(dtype=np.uint8)
        self.fired = RollingBuffer((clocks,), np.uint8)
        self._clocks = clocks
        self.decimation = 1
        self.rows_offered = 0

    @property
    def count(self) -> int:
        return self.times.high

    @property
    def rows(self) -> int:
        return -(-self.rows_offered // self.decimation)

    @property
    def single_rate(self) -> bool:
        """Whether every clock ticks in every instant that it holds."""
        return bool(self.fired.rows.all())

    def tolerance(self, t: Any) -> Any:
        return time_tolerance(t, self._start)

    def reach(self, instants: int) -> float:
        """A time up to which no clock adds more than so many instants."""
        return min((each.time(each.taken + instants) for each, _ in self._active()), default=math.inf)

    def most_instants(self, until: float, mark: int) -> int:
        """A bound on the instants with this mark, up to `until`."""
        counts = [
            each.count_to(until + self.tolerance(until)) - each.before_start
            for each, m in self._active()
            if m & mark
        ]
        return sum(counts) + 2

    def _active(self) -> list[tuple[Ticks, int]]:
        return [(each, mark) for each, mark in zip(self.ticks, self._marks, strict=True) if mark]

    def extend(self, limit: float, is_end: bool) -> Array:
        """Add the instants up to `limit`, and return the times of the new rows."""
        sources: dict[int, Array] = {}
        for k, each in enumerate(self.ticks):
            if self._marks[k] and (count := each.count_to(limit + self.tolerance(limit))) > each.taken:
                sources[k], each.taken = each.times(count), count
        stamped = {k for k in sources if isinstance(self.ticks[k], StampTicks)}
        times, places = _merged(sources, stamped, self.tolerance)
        fired, marks = np.zeros((len(times), self._clocks), np.uint8), np.zeros(len(times), np.uint8)
        for k, place in places.items():
            marks[place] |= self._marks[k]
            if k < self._clocks:
                fired[place, k] = 1
        instants = times, fired, marks
        if not self.count:
            instants = self._with_start(instants)
        if is_end:
            instants = self._with_end(instants, limit)
        times, fired, marks = instants
        self._decimate(marks)
        for buffer, rows in zip((self.times, self.fired, self.marks), instants, strict=True):
            buffer.append(rows)
        is_row = (marks & IS_ROW).view(bool)
        return np.asarray(times if is_row.all() else times[is_row])

    def _bare(self, t: float) -> _Instants:
        return np.array([t]), np.zeros((1, self._clocks), np.uint8), np.array([self._end_mark], np.uint8)

    def _with_start(self, instants: _Instants) -> _Instants:
        times, _, marks = instants
        if not len(times) or times[0] > self._start + time_tolerance(self._start):
            return _joined(self._bare(self._start), instants)
        marks[0] |= self._end_mark
        return instants

    def _with_end(self, instants: _Instants, t: float) -> _Instants:
        """Add the run's last instant. Its row is a separate instant, as a live run is already past the last tick."""
        times, _, marks = instants if len(instants[0]) else (self.times.rows, None, self.marks.rows)
        if times[-1] >= t - self.tolerance(t):
            t = times[-1]
            if not self._end_mark or (marks[np.searchsorted(times, t) :] & (IS_ROW | _SKIPPED)).any():
                return instants
        return _joined(instants, self._bare(t))

    def _decimate(self, marks: Any) -> None:
        if self.decimation > 1:
            rows = np.flatnonzero(marks & IS_ROW)
            marks[rows[(self.rows_offered + np.arange(len(rows))) % self.decimation != 0]] ^= (
                IS_ROW | _SKIPPED
            )
            self.rows_offered += len(rows)
        else:
            self.rows_offered += int(np.count_nonzero(marks & IS_ROW))

    def drop_before(self, instant: int) -> None:
        for buffer in (self.times, self.fired, self.marks):
            buffer.drop_before(instant)


def _joined(first: _Instants, second: _Instants) -> _Instants:
    times, fired, marks = map(np.concatenate, zip(first, second, strict=True))
    return times, fired, marks


def _merged(
    sources: dict[int, Array], stamped: set[int], tolerance: Callable[[Array], Array]
) -> tuple[Array, dict[int, Any]]:
    """The instants' times, and for each source the instants in which its ticks fall."""
    lists = list(sources.values())
    if all(np.array_equal(each, lists[0]) for each in lists[1:]):
        return (lists[0] if lists else np.empty(0)), dict.fromkeys(sources, slice(None))
    everything = np.sort(np.concatenate(lists), kind="stable")
    apart = np.diff(everything) > tolerance(everything[1:])
    firsts = everything[np.concatenate([[True], apart])]
    # Ticks of different sources that coincide share an instant, but each repeat within one source takes the next.
    groups = {k: np.searchsorted(firsts, times, side="right") - 1 for k, times in sources.items()}
    repeats = {k: np.arange(len(group)) - np.searchsorted(group, group) for k, group in groups.items()}
    sizes = np.ones(len(firsts), np.int64)
    for k, group in groups.items():
        sizes[group] = np.maximum(sizes[group], repeats[k] + 1)
    starts = np.cumsum(sizes) - sizes
    places = {k: starts[group] + repeats[k] for k, group in groups.items()}
    times = np.repeat(firsts, sizes)
    for k in sorted(sources, key=stamped.__contains__):
        times[places[k]] = sources[k]
    return np.maximum.accumulate(times), places
