"""Where a fit starts: rough parameters from the data, in the data's own units."""

from dataclasses import dataclass

import numpy as np

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting.unknowns import Values


@dataclass(frozen=True)
class Outline:
    """The samples that are present, which are not all equal, and their scales."""

    values: Array
    spacing: float
    variance: float
    # Half the mean square of successive differences: the noise's variance if the signal stood still.
    roughness: float

    @classmethod
    def of(cls, times: Array, values: Array) -> "Outline":
        present = ~np.isnan(values)
        times, values = times[present], values[present]
        spacing = float(times[-1] - times[0]) / (len(times) - 1) or 1.0
        return cls(values, spacing, float(values.var()), float(np.mean(np.diff(values) ** 2)) / 2)


def level(data: Outline) -> list[Values]:
    rough = data.roughness
    return [{"q": 2 * share * rough / data.spacing, "r": (1 - share) * rough} for share in (0.3, 0.003, 0.9)]


def trend(data: Outline) -> list[Values]:
    rough = float(np.mean(np.diff(data.values, 2) ** 2)) / 6 or 1e-12 * data.roughness
    shares = [(1, 0.1, 0.5), (1, 1e-4, 0.5), (0.01, 1, 0.5), (0.01, 1e-3, 1), (0.01, 1e-7, 1)]
    return [
        {"q": q * rough / data.spacing, "q_slope": slope * rough / data.spacing**3, "r": r * rough}
        for q, slope, r in shares
    ]


def ou(data: Outline) -> list[Values]:
    starts = []
    for share in (0.5, 0.05, 0.95):
        r = (1 - share) * min(data.roughness, data.variance)
        variance = data.variance - r
        for memory in {variance / (share * data.roughness), 30.0}:
            alpha = 1 / (memory * data.spacing)
            starts.append({"alpha": alpha, "variance": variance, "mean": float(data.values.mean()), "r": r})
    return starts


def telegraph(data: Outline) -> list[Values]:
    """Guess the levels by splitting ever longer averages in two, since noise may hide them in single samples."""
    starts: list[Values] = []
    means, width = data.values, 1
    while not starts or (len(means) >= 16 and width <= 4096):
        # Split at the mean, which suits two common levels, and at the mid-range, which suits a rare one.
        for threshold in (means.mean(), (means.min() + means.max()) / 2):
            if means.min() < threshold < means.max():
                starts.append(_split(data, means, threshold, width))
        means, width = means[: len(means) // 4 * 4].reshape(-1, 4).mean(axis=1), 4 * width
    return starts


def _split(data: Outline, means: Array, threshold: float, width: int) -> Values:
    for _ in range(4):
        above = means > threshold
        share = np.count_nonzero(above) / len(means)
        high = float(means @ above) / (share * len(means))
        low = (float(means.mean()) - share * high) / (1 - share)
        threshold = (low + high) / 2
    rate = np.count_nonzero(above[1:] != above[:-1]) / (2 * len(means) * width * data.spacing)
    r = max(data.variance - (high - low) ** 2 * share * (1 - share), 1e-8 * data.variance)
    return {"mu": rate / share, "nu": rate / (1 - share), "low": low, "high": high, "r": r}
