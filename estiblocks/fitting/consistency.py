"""Whether a filter's errors are as large as it claims: NIS, whiteness and rejections for each sensor, and NEES.

The tests are those of Bar-Shalom, Li and Kirubarajan (2001), section 5.4.
"""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.core.parameters import checked, require
from estiblocks.blocks.errors import DivergenceWarning
from estiblocks.blocks.kit.correction import Innovation, Update
from estiblocks.blocks.kit.mixing import MixInnovations
from estiblocks.blocks.kit.prediction import Forecast, Predict
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting.checking import ALARM, Check, autocorrelation, check_innovations
from estiblocks.graphs.analysis.analyse import analyse
from estiblocks.graphs.analysis.flatten import Flat, flatten
from estiblocks.graphs.analysis.timing import Timing
from estiblocks.graphs.estimators.kalman import kalman_filter
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import dotted
from estiblocks.runner.driver.calendar import ticks_of
from estiblocks.runner.inputs import source_blocks
from estiblocks.runner.result import Result
from estiblocks.runner.simulation import run


@dataclass(frozen=True, eq=False)
class SquaredErrors:
    """Normalised squared errors, NIS or NEES. Their `mean` for each degree of freedom should lie within `bounds`."""

    t: Array
    values: Array
    degrees: Array
    mean: float
    bounds: tuple[float, float]

    def complaint(self) -> str | None:
        if self.bounds[0] <= self.mean <= self.bounds[1] or np.isnan(self.mean):
            return None
        remedy = "Raise" if self.mean > 1 else "Lower"
        return f"are {np.sqrt(self.mean):.3g} times the size that the filter claims. {remedy} Q or R, or fit them"

    def __str__(self) -> str:
        return f"{self.mean:.3g} ({self.bounds[0]:.3g} to {self.bounds[1]:.3g})"


@dataclass(frozen=True, eq=False)
class SensorReport:
    """One sensor's samples. The mean NIS and the whiteness are of those that were not `rejected`."""

    nis: SquaredErrors
    rejected: Any
    expected_rejections: float
    standardised: Array
    checks: tuple[Check, ...]

    @property
    def whiteness(self) -> float:
        """The p-value of the least white entry, corrected for their number. NaN with under ten samples."""
        return min(len(self.checks) * min((each.whiteness for each in self.checks), default=np.nan), 1.0)

    def complaints(self) -> Iterator[str]:
        from scipy.special import pdtrc

        if size := self.nis.complaint():
            yield f"its innovations {size}"
        if self.whiteness < ALARM:
            largest = max(abs(each.correlation) for each in self.checks)
            yield f"its innovations correlate by up to {largest:.2g}. Fit Q, or add a state for a bias or a slow noise"
        for each in self.checks:
            if len(self.checks) * each.bias < ALARM:
                yield f"the innovations of {each.column} average {each.mean:.2g} standard deviations. Add a bias state"
        count = int(self.rejected.sum())
        if count and pdtrc(count - 1, self.expected_rejections) < ALARM:
            first = self.nis.t[self.rejected][0]
            yield (
                f"its gate rejected {count} of {len(self.rejected)} samples, from t = {first:.12g} "
                f"on, where {self.expected_rejections:.2g} are expected. Unless they are outliers, raise Q or R"
            )


@dataclass(frozen=True, eq=False)
class Consistency:
    """What `consistency` returns. It prints as a table. All bounds hold 99.9% of sound filters.

    Attributes
    ----------
    sensors : dict
        For each sensor a report, with `nis`, `whiteness`, which is a p-value, and `rejected`, a flag for each sample.
        `nis` has each sample's `t`, `values` and `degrees` of freedom; their `mean` for each degree, which should be
        1; and its `bounds`.
    nees : object or None
        If the truth was given, the normalised estimation error squared, in the form of `nis`.
    problems : tuple of str
        Each test that failed, with a remedy, and any divergence.
    """

    sensors: dict[str, SensorReport]
    nees: SquaredErrors | None
    problems: tuple[str, ...]
    _title: str

    def __repr__(self) -> str:
        return "\n".join([*table_lines(self), *(self.problems or ["The filter is consistent."])])

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Plot each sensor's NIS and autocorrelation, and the NEES, with their bounds.

        Parameters
        ----------
        path : str or path, optional
            A .png, .svg or .pdf file to write as well.

        Returns
        -------
        matplotlib.figure.Figure
            The plot. A notebook shows it.
        """
        from estiblocks.fitting.consistency_plot import plot_consistency

        return plot_consistency(self.sensors, self.nees, self._title, path)


def table_lines(report: Consistency) -> list[str]:
    rows = [("sensor", "samples", "rejected", "mean NIS (bounds)", "whiteness p")]
    rows += [
        (name, str(len(each.rejected)), str(each.rejected.sum()), str(each.nis), f"{each.whiteness:.2g}")
        for name, each in report.sensors.items()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return lines if report.nees is None else [*lines, f"mean NEES (bounds): {report.nees}"]


def consistency(estimator: Any, truth: Any = None, **options: Any) -> Consistency:
    """Run a Kalman estimator, and test whether its errors are as large as it claims, and are white.

    Parameters
    ----------
    estimator : Diagram, Model or LinearModel
        Any diagram with Innovation blocks. For a model, its `kalman_filter`.
    truth : pair, array or str, optional
        The true state, for the NEES of the outputs estimate and covariance: (times, states), of which the times that
        have a row are used; an array with a state for each row; or a signal's name. NaN marks an unknown entry. By
        default it is the output "signal", if there is one, as in a `simulated` diagram. A predictor's truth is the
        state at t + horizon, and has no default.
    **options
        Options of `run`, such as `inputs` and `parameters`, but not those that choose the rows.

    Returns
    -------
    Consistency
        The report.

    Examples
    --------
    >>> walk = eb.Model(f=1, Q=0.1, P0=1, sensors={"y": eb.Sensor(h=1, R=1)})
    >>> trial = eb.simulated(walk, 1, eb.kalman_filter(walk))
    >>> eb.consistency(trial, until=1000).problems
    ()
    >>> eb.consistency(trial, until=1000, parameters={"estimator.y_R": 0.5}).sensors["y"].nis.mean > 1.5
    True
    """
    require(
        options.keys().isdisjoint(("every", "at", "decimate", "record")),
        "The check needs every row. Leave out every, at, decimate and record.",
    )
    diagram = estimator if isinstance(estimator, Diagram) else kalman_filter(estimator)
    if truth is None and {"signal", "estimate", "covariance"} <= diagram.outputs.keys():
        flat = flatten(diagram, source_blocks(options.get("inputs")), options.get("parameters") or {})
        truth = None if any(isinstance(each.block, Forecast) for each in flat.parts.values()) else "signal"
    return checked_run(diagram, (), truth, options)[0]


def checked_run(
    diagram: Diagram, record: Sequence[Any], truth: Any, options: dict[str, Any]
) -> tuple[Consistency, Result]:
    """The report of one run, and its result, which has the signals in `record` too."""
    flat = flatten(diagram, source_blocks(options.get("inputs")), options.get("parameters") or {})
    sensors = _sensor_blocks(flat)
    require(
        sensors, f"{diagram.name!r} has no Innovation block to check. Give a Kalman estimator of samples."
    )
    signals = {
        name: [(*path, "nis"), _verdict(flat, path), (*path, "standardised")]
        for name, path in sensors.items()
    }
    names = [key for keys in signals.values() for key in keys]
    further = [] if truth is None else ["estimate", "covariance", *[truth] * isinstance(truth, str)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = run(diagram, record=[*record, *names, *further], **options)
    problems = [str(each.message) for each in caught if each.category is DivergenceWarning]
    for each in caught:
        if each.category is not DivergenceWarning:
            warnings.warn(each.message, stacklevel=3)
    start = float(result.t[0]) if options.get("start") is None else options["start"]
    timing = cache(lambda: analyse(flat).timing)
    reports = {
        name: _sensor_report(
            name, result, signals[name], _gate(flat, path), _sample_rows(result, timing, path, start)
        )
        for name, path in sensors.items()
    }
    problems += [
        f"Sensor {name!r}: {each}." for name, report in reports.items() for each in report.complaints()
    ]
    nees = None if truth is None else _nees(result.t, _errors(result, truth, flat), result["covariance"])
    if nees is not None and (size := nees.complaint()):
        problems.append(f"The state's errors {size}.")
    return Consistency(reports, nees, tuple(problems), result.name), result


def _sensor_blocks(flat: Flat) -> dict[str, BlockPath]:
    """The block that judges each sensor's samples, by the sensor's name."""
    mixing = [path for path, part in flat.parts.items() if isinstance(part.block, MixInnovations)]
    mixed = {source for path in mixing for source, _ in flat.parts[path].sources}
    paths = mixing + [
        p for p, part in flat.parts.items() if isinstance(part.block, Innovation) and p not in mixed
    ]
    names = [path[-1].rstrip("_").removesuffix("_innovation") for path in paths]
    return {
        name if names.count(name) == 1 else dotted(path): path
        for name, path in zip(names, paths, strict=True)
    }


def _verdict(flat: Flat, path: BlockPath) -> BlockPath:
    """The signal that tells a sensor's Update to reject a sample, which may be a gate of the user's own."""
    for part in flat.parts.values():
        fed = dict(zip(part.block.input_ports, part.sources, strict=True))
        if isinstance(part.block, Update) and fed["H"][0] == path:
            source, k = fed["rejected"]
            return (*source, flat.parts[source].block.outputs[k])
    return (*path, "rejected")


def _gate(flat: Flat, path: BlockPath) -> float:
    block: Any = flat.parts[path].block
    if isinstance(block, MixInnovations):
        return max(_gate(flat, source) for source, _ in flat.parts[path].sources[1 : 1 + block.count])
    return float(block.gate or 1.0)


def _bounds(degrees: float, expected: float = 1.0) -> tuple[float, float]:
    from scipy.special import chdtri

    low, high = (
        expected * chdtri(degrees, [1 - ALARM / 2, ALARM / 2]) / degrees if degrees else (np.nan, np.nan)
    )
    return float(low), float(high)


def _sample_rows(result: Result, find_timing: Callable[[], Timing], path: BlockPath, start: float) -> Any:
    """The rows at which a sensor has a sample. One between the filter's ticks only holds the previous."""
    t, nis = result.t, result[(*path, "nis")]
    is_repeat = np.diff(nis, prepend=np.nan) == 0
    if is_repeat.any():
        # Quantised samples can give the same NIS twice.
        timing, near = find_timing(), 4 * np.spacing(abs(t).max())
        for clock in (timing.clocks[k] for k in timing.ticks.get(path, ()) if isinstance(k, int)):
            ticks = ticks_of(clock, start)
            times = ticks.times(ticks.count_to(t[-1] + near))
            rows = np.searchsorted(t, times - near)
            # A repeated stamp has a row for each repeat.
            rows += np.arange(len(times)) - np.searchsorted(times, times)
            is_repeat[rows[abs(t[np.minimum(rows, len(t) - 1)] - times) <= near]] = False
    return ~np.isnan(nis) & ~is_repeat


def _sensor_report(
    name: str, result: Result, signals: list[BlockPath], gate: float, is_new: Any
) -> SensorReport:
    from scipy.special import chdtr, chdtri

    nis, rejected, standard = (result[key] for key in signals)
    nis, rejected, standard = nis[is_new], rejected[is_new].reshape(-1) != 0, standard[is_new]
    degrees = np.count_nonzero(~np.isnan(standard), axis=1)
    used, total = degrees[~rejected], int(degrees[~rejected].sum())
    # The gate cuts off the tail, which lowers the mean of what is left.
    sizes, counts = np.unique(used, return_counts=True)
    expected = (counts * sizes) @ chdtr(sizes + 2, chdtri(sizes, 1 - gate)) / gate / max(total, 1)
    mean = float(nis[~rejected].sum() / total) if total else np.nan
    labels = [name] if standard.shape[1] == 1 else [f"{name}[{k}]" for k in range(standard.shape[1])]
    checks = tuple(filter(None, map(check_innovations, labels, standard[~rejected].T)))
    errors = SquaredErrors(result.t[is_new], nis, degrees, mean, _bounds(total, expected))
    return SensorReport(errors, rejected, (1 - gate) * len(nis), standard, checks)


def _errors(result: Result, truth: Any, flat: Flat) -> Array:
    """estimate − truth at each row, with NaN where that is unknown."""
    estimate, rows = result["estimate"], np.arange(len(result.t))
    if isinstance(truth, tuple) and len(truth) == 2:
        times, truth = (np.atleast_1d(checked("truth", "Table", each)) for each in truth)
        require(len(times) == len(truth), "truth must have a state for each of its times.")
        near = 1e-9 * np.ptp(result.t) / len(rows) + 4 * np.spacing(abs(times))
        rows = np.searchsorted(result.t, times + near, side="right") - 1
        matches = abs(result.t[rows] - times) <= near
        require(
            matches.any(), "None of the truth's times has a row. Interpolate it to the stamps of the inputs."
        )
        rows, truth = rows[matches], truth[matches]
    truth = np.atleast_1d(result[truth] if isinstance(truth, str) else checked("truth", "Table", truth))
    require(
        len(truth) == len(rows) and truth.size == len(rows) * estimate.shape[1],
        f"truth has the shape {truth.shape}. Give {estimate.shape[1]} number(s) for each of {len(rows)} rows, with NaN "
        "for a state that is not known, or a pair (times, states).",
    )
    errors = np.full(estimate.shape, np.nan)
    errors[rows] = estimate[rows] - truth.reshape(len(rows), -1)
    listed = next(
        (part.block.angles for part in flat.parts.values() if isinstance(part.block, Predict)), None
    )
    angles = np.ravel([] if listed is None else listed).astype(int)
    errors[:, angles] = (errors[:, angles] + np.pi) % (2 * np.pi) - np.pi
    return errors


def _nees(t: Array, errors: Array, covariance: Array) -> SquaredErrors:
    spread = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    known = np.isfinite(errors) & np.isfinite(spread) & (spread > 0)
    rows = known.any(axis=1)
    require(rows.any(), "No row has both a true state and a finite variance. Give more of the truth.")
    known, spread = known[rows], np.where(known, spread, 1.0)[rows]
    both = known[:, :, None] & known[:, None, :]
    sizes, axes = np.linalg.eigh(
        np.where(both, covariance[rows], 0.0) / (spread[:, :, None] * spread[:, None, :])
    )
    along = np.einsum("kij,ki->kj", axes, np.where(known, errors[rows], 0.0) / spread)
    is_random = sizes > 1e-12
    white = np.einsum("kij,kj->ki", axes, along / np.sqrt(np.where(is_random, sizes, np.inf)))
    values, degrees = (white * white).sum(axis=1), is_random.sum(axis=1)
    # Errors last for many rows, so they count as fewer independent ones. The slowest entry decides.
    memory = max(1 + 2 * float(np.sum(_until_small(autocorrelation(each)[1:]) ** 2)) for each in white.T)
    independent = max(degrees.sum() / memory, degrees.mean())
    return SquaredErrors(t[rows], values, degrees, float(values.sum() / degrees.sum()), _bounds(independent))


def _until_small(correlations: Array) -> Array:
    return correlations[: np.argmin(np.append(abs(correlations) > 0.1, False))]
