"""Running means and variances whose bits do not depend on how the runs were split into batches.

Runs are merged in pairs, then pairs of pairs, and so on, in one binary tree that their numbers fix. 2ⁿ consecutive
runs that start at a multiple of 2ⁿ are a whole branch of that tree, so any worker can merge them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.symbolic.expression import Array


class Tally(NamedTuple):
    """The count, mean and sum of squared deviations of the finite values, and the sum of the infinite ones."""

    finite: Array
    mean: Array
    squares: Array
    infinite: Array


def merged(a: Tally, b: Tally) -> Tally:
    """Chan, Golub and LeVeque's update, which keeps its digits when the mean dwarfs the spread."""
    with np.errstate(all="ignore"):
        finite, gap = a.finite + b.finite, b.mean - a.mean
        share = b.finite / np.maximum(finite, 1)
        squares = a.squares + b.squares + gap * (gap * (a.finite * share))
        return Tally(finite, a.mean + gap * share, squares, a.infinite + b.infinite)


def tally_of(values: Array) -> Tally:
    """Over the first axis, leaving out NaN."""
    usable = np.isfinite(values)
    # Fields that are the same in every row stay single numbers, which spares most of the arithmetic.
    zeros = np.zeros((len(values),) + (1,) * (values.ndim - 1))
    if usable.all():
        level = Tally(zeros + 1, values, zeros, zeros)
    else:
        level = Tally(usable * 1.0, np.where(usable, values, 0), zeros, np.where(np.isinf(values), values, 0))

    def taken(which: Any) -> Tally:
        return Tally(*(each[which] for each in level))

    left_over = []
    while count := len(level.mean):
        if count % 2:
            left_over.append(taken(-1))
        level = merged(taken(slice(0, count - count % 2, 2)), taken(slice(1, count, 2)))
    return _folded(left_over[::-1])


def _folded(parts: list[Tally]) -> Tally:
    total = parts[-1]
    for earlier in parts[-2::-1]:
        total = merged(earlier, total)
    # A view would keep its whole batch alive.
    return Tally(*(np.array(each) for each in total))


def branches(first: int, last: int, runs: int) -> Iterator[tuple[int, int, int]]:
    """Splits members `first` to `last`, counted case by case, into (first member, cases, runs of each)."""
    while first < last:
        run, left = first % runs, last - first
        if run == 0 and left >= runs:
            cases, length = left // runs, runs
        else:
            cases, length = 1, 1 << (min(left, runs - run).bit_length() - 1)
            length = min(length, run & -run or length)
        yield first, cases, length
        first += cases * length


class RunningTally:
    """Takes a case's branches in order, and holds at most one for each height of the tree."""

    def __init__(self) -> None:
        self._waiting: list[tuple[int, Tally]] = []

    def add(self, length: int, tallies: Tally) -> None:
        while self._waiting and self._waiting[-1][0] == length:
            length, tallies = 2 * length, merged(self._waiting.pop()[1], tallies)
        self._waiting.append((length, tallies))

    def take(self) -> Tally:
        waiting, self._waiting = self._waiting, []
        return _folded([tallies for _, tallies in waiting])
