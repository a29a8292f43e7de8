"""Whether a model fits: its standardised innovations should be white, normal, and of mean 0 and variance 1."""

import math
from dataclasses import dataclass

import numpy as np

from estiblocks.blocks.symbolic.expression import Array

# Each test raises a false alarm on one record in a thousand.
ALARM = 1e-3
# An innovation of more standard deviations counts as an outlier.
FAR = 4.0
_MOST_LAGS, _FEWEST = 40, 10


@dataclass(frozen=True)
class Check:
    """One column's innovations. `whiteness` is the p-value of the Ljung-Box statistic over `lags`.

    `correlation` is the largest autocorrelation, `outliers` counts those beyond 4, and `largest` is the worst.
    """

    column: str
    count: int
    mean: float
    variance: float
    lags: int
    ljung_box: float
    whiteness: float
    correlation: float
    outliers: int
    largest: float

    @property
    def is_white(self) -> bool:
        return not self.whiteness < ALARM

    @property
    def bias(self) -> float:
        """The p-value of the mean."""
        return math.erfc(abs(self.mean) / math.sqrt(2 * max(self.variance, 1.0) / self.count))

    @property
    def is_biased(self) -> bool:
        return self.bias < ALARM

    @property
    def has_outliers(self) -> bool:
        from scipy.special import pdtrc

        expected = math.erfc(FAR / math.sqrt(2)) * self.count
        are_many = self.outliers and self.variance < 1.5 and pdtrc(self.outliers - 1, expected) < ALARM
        is_extreme = (
            self.count * math.erfc(self.largest / math.sqrt(2 * max(self.variance, 1.0))) < ALARM / 10
        )
        return bool(are_many or is_extreme)


def check_innovations(column: str, innovations: Array) -> Check | None:
    """None if there are too few to judge."""
    from scipy.special import chdtrc

    present = innovations[np.isfinite(innovations)]
    count = len(present)
    if count < _FEWEST:
        return None
    centred, lags = present - present.mean(), np.arange(1, min(math.isqrt(count), _MOST_LAGS) + 1)
    # einsum, because BLAS would start threads that cost more than they save.
    sums = np.array([np.einsum("i,i", centred[lag:], centred[: count - lag]) for lag in (0, *lags)])
    correlations = sums[1:] / (sums[0] or 1.0)
    statistic = float(count * (count + 2) * np.sum(correlations**2 / (count - lags)))
    return Check(
        column,
        count,
        float(present.mean()),
        float(sums[0] / count),
        len(lags),
        statistic,
        float(chdtrc(len(lags), statistic)),
        float(max(correlations, key=abs)),
        int(np.count_nonzero(abs(present) > FAR)),
        float(abs(present).max()),
    )


def autocorrelation(values: Array) -> Array:
    """The correlation at each lag from 0 on, about a mean of 0."""
    sums = np.fft.irfft(abs(np.fft.rfft(values, 2 * len(values))) ** 2)[: len(values)]
    return np.asarray(sums / (sums[0] or 1.0))


def faults(check: Check) -> list[str]:
    """In plain words, each way in which the innovations are not what the model expects."""
    from scipy.special import chdtr

    found = []
    if not check.is_white:
        found.append(f"the noise is not white (innovations correlate by up to {abs(check.correlation):.2g})")
    below = chdtr(check.count - 1, check.count * check.variance)
    if min(below, 1 - below) < ALARM / 2:
        found.append(f"the innovations are {math.sqrt(check.variance):.3g} times the size that it expects")
    if check.is_biased:
        found.append(f"its predictions are biased (the innovations average {check.mean:.2g}, not 0)")
    if check.has_outliers:
        found.append(f"there are outliers ({check.outliers} beyond {FAR:g} standard deviations)")
    return found


def normal_quantiles(ranks: Array) -> Array:
    from scipy.special import ndtri

    return np.asarray(ndtri(np.clip(ranks, 1e-300, 1 - 1e-16)))


def normal_scores(y: Array, innovations: Array, log_odds: Array, low: float, high: float, r: float) -> Array:
    """Map two-state innovations through the filter's predicted distribution to a standard normal one.

    Otherwise every switch would be an outlier, and the tests, which assume normal innovations, would raise false
    alarms.
    """
    from scipy.special import expit, ndtr

    side = np.where(innovations > 0, -1.0, 1.0)
    scale = side / math.sqrt(r)
    tail = expit(log_odds) * ndtr((y - high) * scale) + expit(-log_odds) * ndtr((y - low) * scale)
    return np.asarray(side * normal_quantiles(tail))
