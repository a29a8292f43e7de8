"""Where a fit starts: rough parameters from the data, in the data's own units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting.unknowns import Values


def usual_spacing(times: Array) -> float:
    gaps = np.diff(times)
    return float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0


def noise_scale(values: Array) -> float:
    """The noise's standard deviation, from successive differences, whatever a few spikes or switches do."""
    steps = abs(np.diff(values))
    if not steps.any():
        return 0.0
    # In normal noise the median step is 0.954 standard deviations. Coarsely quantised samples are mostly equal, and
    # then the usual step that is not zero sets the scale.
    return float(np.median(steps)) / 0.954 or float(np.median(steps[steps > 0])) / 2


def quantum(values: Array) -> float:
    """The step between a coarse sensor's readings, or 0 if few successive ones are equal."""
    steps = abs(np.diff(values))
    return float(steps[steps > 0].min()) if 0.1 < np.mean(steps == 0) < 1 else 0.0


def running_median(values: Array) -> Array:
    from scipy.ndimage import median_filter

    return np.asarray(median_filter(values, 5, mode="mirror"))


@dataclass(frozen=True)
class Outline:
    """The samples that are present, which are not all equal, and their scales."""

    values: Array
    spacing: float
    variance: float
    # Half the mean square of successive differences: the noise's variance if the signal stood still.
    roughness: float

    @classmethod
    def of(cls, times: Array, values: Array) -> list["Outline"]:
        """The plain outline, and if a long pause or a spike distorts that, a robust one too."""
        present = ~np.isnan(values)
        times, values = times[present], values[present]
        plain = cls._with(values, float(times[-1] - times[0]) / (len(times) - 1) or 1.0)
        centres = running_median(values)
        despiked = np.where(abs(values - centres) > 5 * noise_scale(values), centres, values)
        robust = cls._with(despiked if np.ptp(despiked) else values, usual_spacing(times))
        is_distorted = plain.spacing > 2 * robust.spacing or plain.roughness > 1.3 * robust.roughness
        return [plain, robust] if is_distorted else [plain]

    @classmethod
    def _with(cls, values: Array, spacing: float) -> "Outline":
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


def structural(
    plain: Callable[[Outline], list[Values]], parameters: Sequence[str], data: Outline
) -> list[Values]:
    """The starts of `level` or `trend`, each with a few values of the parameters that a variant adds."""
    starts = []
    for start in plain(data):
        for correlation in (0.5, 0.95, -0.5) if "correlation" in parameters else (0.0,):
            added = {"correlation": correlation, "r_white": 0.3 * start["r"], "outliers": 0.03}
            added["r"] = start["r"] / (1 - correlation)
            seasons = 1e-3 * start["r"] / data.spacing
            starts.append({name: (start | added).get(name, seasons) for name in parameters})
    return starts


def robust_prior(y: Array, spacing: float) -> Values:
    """A prior that is wide, yet lets an outlier among the first samples be seen as one."""
    values = y[~np.isnan(y)]
    noise, first = noise_scale(values) or 1.0, values[:9]
    centre, swing = float(np.median(first)), float(np.ptp(np.quantile(values, [0.1, 0.9])))
    spread = 3 * (noise + float(np.median(abs(first - centre))))
    return {
        "x0": centre,
        "p0": spread**2,
        "p0_slope": (spread / spacing) ** 2,
        "p0_season": (swing + noise) ** 2,
    }


def telegraph_variant(added: Sequence[str], data: Outline) -> list[Values]:
    starts = telegraph(data) + (_from_steps(data) if "q" in added else [])
    drifts = (1e-2, 1e-4) if "q" in added else (0.0,)
    full = [
        each | {"outliers": 0.01, "r_high": each["r"], "q": share * each["r"] / data.spacing}
        for each in starts
        for share in drifts
    ]
    return [{name: each[name] for name in (*starts[0], *added)} for each in full]


def _from_steps(data: Outline) -> list[Values]:
    """Under a drift the levels show only in the steps between them. The record may start at either."""
    starts: list[Values] = []
    means, width, noise = data.values, 1, noise_scale(data.values)
    while len(means) >= 16 and width <= 256:
        steps = abs(means[2:] - means[:-2])
        is_switch = steps > 4 * np.median(steps)
        if count := np.count_nonzero(is_switch[1:] > is_switch[:-1]):
            step, rate = float(np.median(steps[is_switch])), count / (len(data.values) * data.spacing)
            first = float(np.median(data.values[: 4 * width + 1]))
            starts += [
                {"mu": rate, "nu": rate, "low": low, "high": low + step, "r": noise**2}
                for low in (first, first - step)
            ]
        means, width = means[: len(means) // 4 * 4].reshape(-1, 4).mean(axis=1), 4 * width
    return starts
