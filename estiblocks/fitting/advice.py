"""Says where a model fails on a record, and which flag or model to try."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.kit.noise_mixture import LONGEST_RUN
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting import starts
from estiblocks.fitting.checking import FAR, Check, autocorrelation, faults
from estiblocks.fitting.durations import written
from estiblocks.fitting.variants import OPTIONS
from estiblocks.reading import Samples

_MOST_NAMED = 4
# A spike is this many standard deviations of the noise from its neighbours.
_SPIKE = 8.0
# Periods and slow correlations are looked for in this many samples at most.
_LOOKED_AT = 2**17


@dataclass(frozen=True)
class Evidence:
    """What there is to go by for one column. `state` is the most likely level of a two-state model."""

    model: str
    options: list[str]
    samples: Samples
    y: Array
    innovations: Array
    parameters: dict[str, Any]
    fitted: list[str]
    state: Array | None = None

    def offers(self, option: str) -> bool:
        return self.model in OPTIONS[option] and (option == "season" or option not in self.options)

    @property
    def smooths_nothing(self) -> bool:
        """Whether the fit has found no noise, which usually means that the noise is correlated."""
        return "r" in self.fitted and self.parameters["r"] == 0


def advice(check: Check, evidence: Evidence) -> tuple[str | None, Any]:
    """A warning if the innovations are not what the model expects, and the rows that it points to."""
    found, none = faults(check), np.zeros(0, int)
    if evidence.smooths_nothing and evidence.offers("coloured"):
        found.append("it finds no noise (r = 0), so it smooths nothing")
    if not found:
        return None, none
    spikes = none if "robust" in evidence.options else _spikes(evidence)
    if len(spikes):
        rows, where = spikes, _places("Spikes are", spikes, evidence.y - np.nanmedian(evidence.y), evidence)
    else:
        rows = np.flatnonzero(abs(evidence.innovations) > FAR)
        where = _places("It is furthest off", rows, evidence.innovations, evidence)
    verdict = f"The model does not fit {check.column!r}: {'; '.join(found)}."
    return (
        f"{verdict}{where} Do not rely on std or the standard errors; try {_remedy(check, evidence, spikes)}.",
        rows,
    )


def followed_marker(y: Array, p_outlier: Array, samples: Samples) -> list[str]:
    """A warning if a robust estimate has followed a long run of one extreme value, as it would a jump."""
    for extreme in (np.nanmin(y), np.nanmax(y)):
        is_run = (
            np.convolve((y == extreme) & (p_outlier > 0.5), np.ones(LONGEST_RUN))[: len(y)] == LONGEST_RUN
        )
        if is_run.any():
            return [
                f"From {samples.place(int(np.argmax(is_run)) - LONGEST_RUN + 1)} on, so many values are {extreme:.12g} "
                f"that the estimate follows them as a jump. If they mark a gap, give --missing {extreme:.12g}."
            ]
    return []


def _places(subject: str, rows: Any, distances: Array, evidence: Evidence) -> str:
    worst = np.sort(rows[np.argsort(-abs(distances[rows]), kind="stable")[:_MOST_NAMED]])
    named = ", ".join(f"{evidence.samples.place(int(row))} ({evidence.y[row]:.6g})" for row in worst)
    more = f" and {len(rows) - len(worst)} more" * (len(rows) > len(worst))
    return f" {subject} at {named}{more}." * bool(len(rows))


def _spikes(evidence: Evidence) -> Any:
    """The rows of samples that stand alone, far from their neighbours. They spoil a fit, so the data must tell."""
    rows = np.flatnonzero(~np.isnan(evidence.y))
    y = evidence.y[rows]
    scale = _SPIKE * starts.noise_scale(y)
    is_spike = abs(y - starts.running_median(y)) > scale
    if evidence.model == "telegraph":
        # A brief stay at the other level is no spike.
        low, high = np.quantile(y, [0.02, 0.98])
        is_spike &= (y < low - scale) | (y > high + scale)
    return rows[is_spike]


def _marker(y: Array, spikes: Any) -> list[str]:
    """A logger's mark for no reading is the record's extreme, and is repeated or round."""
    return [
        f"--missing {extreme:.12g} if that marks a gap"
        for extreme in (np.nanmin(y), np.nanmax(y))
        if np.count_nonzero(y[spikes] == extreme) > (extreme != round(extreme, 1))
    ][:1]


def _remedy(check: Check, evidence: Evidence, spikes: Any) -> str:
    present = np.isfinite(evidence.innovations)
    errors = evidence.innovations[present]
    # Spikes or jumps that make up much of the error hide all else.
    are_ruling = check.has_outliers and np.sum(errors[abs(errors) > FAR] ** 2) > 0.4 * np.sum(errors**2)
    if len(spikes) or (are_ruling and evidence.offers("robust")):
        robust = "--robust" if evidence.offers("robust") else "--model level --robust"
        return ", or ".join([robust, *_marker(evidence.y, spikes)])
    if not evidence.fitted:
        return "other parameters, or have them fitted"
    if evidence.parameters.get("outliers", 0) > 0.4:
        return "without --robust, which takes this signal's quick changes for outliers; --missing drops a bad value"
    correlations = autocorrelation(errors[:_LOOKED_AT] - errors.mean())
    # Noise forgets within some samples. What still correlates after that is part of the signal.
    later = correlations[min(len(errors) // 20, 40) + 1 :][: min(len(errors) // 10, 40)]
    is_slow = not check.is_white and later.mean() > max(0.1, 2 / np.sqrt(len(errors)))
    if evidence.model == "telegraph":
        return _two_state_remedy(check, evidence, correlations, is_slow)
    return _linear_remedy(check, evidence, correlations, is_slow)


def _linear_remedy(check: Check, evidence: Evidence, correlations: Array, is_slow: bool) -> str:
    present = np.isfinite(evidence.innovations)
    season = evidence.offers("season") and _season(
        evidence.samples, evidence.samples.times[present], evidence.innovations[present]
    )
    if season and "season" not in evidence.options:
        return "--model trend " * (evidence.model == "level" and check.is_biased) + f"--season {season}"
    if evidence.model == "level" and (check.is_biased or is_slow):
        return "--model trend"
    if season:
        return f"more harmonics, or a further --season {season}"
    if evidence.model == "level" and evidence.smooths_nothing and correlations[1] > 0.2:
        return "--model trend" + ", or --coloured if what wanders is noise" * evidence.offers("coloured")
    if evidence.offers("coloured") and (not check.is_white or evidence.smooths_nothing):
        return "--coloured"
    if evidence.offers("robust") and check.has_outliers:
        return "--robust"
    return (
        "--model level --coloured"
        if evidence.model == "ou"
        else "a model file, or --model telegraph for two levels"
    )


def _two_state_remedy(check: Check, evidence: Evidence, correlations: Array, is_slow: bool) -> str:
    memory = int(np.argmax(correlations < 0.2))
    if evidence.offers("drift") and (is_slow or memory > max(10, len(correlations) / 100)):
        return "--drift"
    present = np.isfinite(evidence.innovations)
    flags = ["--robust"] * (evidence.offers("robust") and check.has_outliers)
    is_high = np.asarray(evidence.state)[present] > 0
    if evidence.offers("noise_per_level") and _differ(evidence.innovations[present], is_high):
        flags.append("--noise-per-level")
    if not flags and memory > 1:
        return f"means of {memory} samples each, as this model needs white noise, or --model level"
    return " ".join(flags) or (
        "--drift" if evidence.offers("drift") and not check.is_white else "--model level"
    )


def _season(samples: Samples, times: Array, errors: Array) -> str | None:
    """PERIOD:HARMONICS, if the innovations' spectrum has sharp lines that matter."""
    from scipy.ndimage import median_filter

    spacing = starts.usual_spacing(times)
    ticks = np.round((times - times[0]) / spacing)
    kept = ticks < _LOOKED_AT
    grid = np.bincount(ticks[kept].astype(int), errors[kept] - errors[kept].mean())
    power = abs(np.fft.rfft(grid)) ** 2
    # White noise passes this, anywhere in the spectrum, about once in a hundred records.
    is_line = power > median_filter(power, 41, mode="mirror") * 2 * np.log(100 * len(power))
    is_line[:3] = False
    if power[is_line].sum() <= 0.02 * power.sum():
        return None
    lines = np.flatnonzero(is_line & (power > 0.02 * power[is_line].max()))
    # The lowest line is the season, and the others its harmonics. Padding finds it between two bins.
    fine = abs(np.fft.rfft(grid, 32 * len(grid)))[32 * (lines[0] - 1) : 32 * (lines[0] + 2)]
    cycles = lines[0] - 1 + np.argmax(fine) / 32
    period = len(grid) / cycles * spacing
    usual = [86400.0, 7 * 86400.0, 365.25 * 86400] * bool(period > 3600) + [round(period / spacing) * spacing]
    period = next((each for each in usual if abs(each / period - 1) < 0.25 / cycles), period)
    orders = np.round(lines / cycles)
    harmonics = min(orders[abs(lines - orders * cycles) < 1.5].max(initial=1), period / spacing // 2, 10)
    return f"{written(period, samples.stamps)}:{harmonics:.0f}" if harmonics else None


def _differ(errors: Array, is_high: Any) -> bool:
    """Whether the innovations' sizes at the two levels are clearly unlike."""
    counts = np.array([is_high.sum(), (~is_high).sum()])
    if counts.min() < 10:
        return False
    ratio = np.log(np.var(errors[is_high]) / np.var(errors[~is_high]))
    return bool(abs(ratio) > max(0.3, 4 * np.sqrt(np.sum(2 / counts))))
