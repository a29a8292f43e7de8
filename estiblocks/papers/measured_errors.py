"""Means of simulated errors, with intervals from batch means."""

import math
from dataclasses import dataclass

import numpy as np

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.result import Result

BATCHES = 40
# Student's t for a 95% interval from that many batches.
_T_95 = 2.0227


@dataclass(frozen=True)
class Measured:
    """A mean with the half-width of its 95% confidence interval."""

    value: float
    half_width: float

    @classmethod
    def of(cls, series: Array) -> "Measured":
        """By batch means, which stay honest for a correlated series if each batch is long."""
        means = series[: len(series) // BATCHES * BATCHES].reshape(BATCHES, -1).mean(axis=1)
        return cls(float(means.mean()), _T_95 * float(means.std(ddof=1)) / math.sqrt(BATCHES))


def mean_square_error(result: Result, margin: int, ahead: int = 0) -> Measured:
    """Of the estimate against the signal `ahead` rows later, without `margin` rows at each end."""
    errors = result["estimate"] - np.roll(result["signal"], -ahead)
    return Measured.of(errors[margin:-margin] ** 2)
