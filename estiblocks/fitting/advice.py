"""Says where a model fails on a record, and which flag or model to try."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting import starts
from estiblocks.fitting.checking import FAR, Check, autocorrelation, faults
from estiblocks.fitting.durations import written
from estiblocks.fitting.variants import OPTIONS, flag
from estiblocks.reading import Samples

_MOST_NAMED, _SPIKE = 4, 8.0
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
    found, rows = faults(check), np.zeros(0, int)
    if evidence.smooths_nothing and evidence.offers("coloured"):
        found.append("it finds no noise (r = 0), so it smooths nothing")
    if not found:
        return None, rows
    spikes = _spikes(evidence) if "robust" not in evidence.options else rows
    rows = spikes if len(spikes) else np.flatnonzero(abs(evidence.innovations) > FAR)
    worst = np.sort(
        rows[
            np.argsort(
                -abs(evidence.y[rows] - np.nanmedian(evidence.y))
                if len(spikes)
                else -abs(evidence.innovations[rows]),
                kind="stable",
            )[:_MOST_NAMED]
        ]
    )
    places = ", ".join(f"{evidence.samples.place(int(row))} ({evidence.y[row]:.6g})" for row in worst)
    more = f" and {len(rows) - len(worst)} more" * (len(rows) > len(worst))
    where = f" {'Spikes are' if len(spikes) else 'It is furthest off'} at {places}{more}." * bool(len(rows))
    remedy = _remedy(check, evidence, spikes)
    verdict = f"The model does not fit {check.column!r}: {'; '.join(found)}."
    return f"{verdict}{where} Do not rely on std or the standard errors; {remedy}.", rows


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


def _remedy(check: Check, evidence: Evidence, spikes: Any) -> str:
    present = np.isfinite(evidence.innovations)
    errors, values = evidence.innovations[present], evidence.y[spikes]
    if len(spikes) and not evidence.smooths_nothing:
        is_marker = np.ptp(values) == 0 and (len(spikes) > 1 or values[0] == round(values[0], 1))
        marker = [f"--missing {values[0]:.12g} if that marks a gap"] * bool(is_marker)
        return "try " + ", or ".join(
            [*["--robust"] * evidence.offers("robust"), *marker] or ["--model level --robust"]
        )
    if not evidence.fitted:
        return "try other parameters, or have them fitted"
    tries = []
    if evidence.offers("season") and (period := _period(evidence.samples.times[present], errors)):
        tries.append(f"--season {written(period, evidence.samples.stamps)}")
    if (
        evidence.offers("noise_per_level")
        and evidence.state is not None
        and _differ(errors, evidence.state[present] > 0)
    ):
        tries.append(flag("noise_per_level"))
    is_correlated = not check.is_white and not any("season" in each for each in tries)
    if evidence.offers("drift") and is_correlated:
        tries.append("--drift")
    if evidence.model == "level" and (check.is_biased or (is_correlated and _is_slow(errors))):
        tries.append("--model trend")
    elif evidence.offers("coloured") and (is_correlated or evidence.smooths_nothing):
        tries.append("--coloured")
    if evidence.offers("robust") and check.has_outliers and not evidence.smooths_nothing:
        tries.append("--robust")
    others = {"ou": "--model level --coloured", "telegraph": "--model level"}
    other = others.get(evidence.model, "a model file, or --model telegraph if the signal has two levels")
    return f"try {' '.join(tries) or other}"


def _period(times: Array, errors: Array) -> float | None:
    """The period of a sharp line in the innovations' spectrum, if there is one."""
    from scipy.ndimage import median_filter

    spacing = starts.usual_spacing(times)
    ticks = np.round((times - times[0]) / spacing)
    kept = ticks < _LOOKED_AT
    grid = np.bincount(ticks[kept].astype(int), errors[kept] - errors[kept].mean())
    power = abs(np.fft.rfft(grid)) ** 2
    # White noise passes this, anywhere in the spectrum, about once in a hundred records.
    is_line = power > median_filter(power, 41, mode="mirror") * 2 * np.log(100 * len(power))
    is_line[:3] = False
    if not is_line.any():
        return None
    lines = np.flatnonzero(is_line & (power > 0.05 * power[is_line].max()))
    # The lowest strong line is the season, and the others its harmonics. Padding finds it between two bins.
    lowest, fine = lines[0], abs(np.fft.rfft(grid, 32 * len(grid)))[32 * (lines[0] - 1) : 32 * (lines[0] + 2)]
    cycles = lowest - 1 + np.argmax(fine) / 32
    period = len(grid) / cycles * spacing
    usual = [round(period / spacing) * spacing]
    usual = [86400.0, 7 * 86400.0, 365.25 * 86400, *usual] if period > 3600 else usual
    return float(next((each for each in usual if abs(each / period - 1) < 0.25 / cycles), period))


def _is_slow(errors: Array) -> bool:
    correlations = autocorrelation(errors[:_LOOKED_AT] - errors.mean())[5:20]
    return bool(len(correlations) and correlations.mean() > max(0.1, 2 / np.sqrt(len(errors))))


def _differ(errors: Array, is_high: Any) -> bool:
    """Whether the innovations' sizes at the two levels are clearly unlike."""
    counts = np.array([is_high.sum(), (~is_high).sum()])
    if counts.min() < 10:
        return False
    ratio = np.log(np.var(errors[is_high]) / np.var(errors[~is_high]))
    return bool(abs(ratio) > max(0.3, 4 * np.sqrt(np.sum(2 / counts))))
