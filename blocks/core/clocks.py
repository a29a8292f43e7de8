"""Schedules that are known before the run: periodic clocks and lists of times."""

from dataclasses import dataclass
from fractions import Fraction

from estiblocks.blocks.symbolic.expression import Array


def exact(number: float) -> Fraction:
    """The fraction that a float stands for: 0.1 is 1/10, and 1/3 is a third."""
    written = Fraction(repr(float(number)))
    simple = written.limit_denominator(10**6)
    return simple if float(simple) == number else written


@dataclass(frozen=True)
class Periodic:
    """Ticks at start + offset + k·period, or just once if there is no period.

    `samples` says whether the ticks are samples, which sampled blocks downstream inherit, or only edges.
    """

    period: Fraction | None
    offset: Fraction = Fraction(0)
    samples: bool = True


@dataclass(frozen=True, eq=False)
class Stamps:
    """Ticks at given times, in order. `rows` holds a row of numbers for each, for the block to read."""

    times: Array
    rows: Array | None = None
    samples: bool = True


Clock = Periodic | Stamps
