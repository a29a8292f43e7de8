"""Estimates the signal in a record by running ready-made diagrams on it."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, require, require_choice
from estiblocks.blocks.errors import EstiblocksWarning, suggest
from estiblocks.blocks.kit.noise_mixture import NoiseMixture
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting.advice import Evidence, advice, followed_marker
from estiblocks.fitting.checking import Check, check_innovations, normal_quantiles, normal_scores
from estiblocks.fitting.durations import Duration
from estiblocks.fitting.fit import Fit
from estiblocks.fitting.model_file import as_table, linear_model, row_spacing, sensor_model
from estiblocks.fitting.model_fit import fit_model, with_some_noise
from estiblocks.fitting.models import (
    MODELS,
    SCHEMATICS,
    NamedModel,
    Settings,
    checked_values,
    linear_estimator,
    linear_telegraph,
    matrix_estimator,
)
from estiblocks.fitting.outcome import Estimate, mean_and_std, state_columns
from estiblocks.fitting.sensor_estimation import SensorRequest
from estiblocks.fitting.switches import Switches
from estiblocks.fitting.variants import Variant, flag, most_likely_levels
from estiblocks.graphs.estimators.linear_model import LinearModel
from estiblocks.graphs.estimators.model import Model
from estiblocks.graphs.files.toml import read_toml
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.reading import Samples, samples_from
from estiblocks.runner.result import Result
from estiblocks.runner.simulation import run


def estimate(
    data: Any,
    model: str | os.PathLike[str] | Model | LinearModel,
    mode: str = "smooth",
    *,
    lag: Any = None,
    horizon: Any = None,
    linear: bool = False,
    parameters: Mapping[str, Any] | None = None,
    columns: Sequence[Any] | str = (),
    time: Any = None,
    dt: float | None = None,
    missing: Sequence[float] | float = (),
    fit: Sequence[str] | str | None = None,
    method: str | None = None,
    season: Any = (),
    coloured: bool = False,
    robust: bool = False,
    drift: bool = False,
    noise_per_level: bool = False,
) -> Estimate:
    """Estimate the signal in a record, as `estiblocks estimate` does in a file.

    It fits whatever is not set, runs the model's diagram, and checks that the model fits. Dates count in seconds.

    Parameters
    ----------
    data : array, Series, DataFrame or dict
        The samples, of shape (rows,) or (rows, columns). NaN is a missing sample. For a model with several ports,
        a dict like the `inputs` of `run`, or a DataFrame with columns named like them, such as gps_x and gps_y.
    model : str, path, Model or LinearModel
        "level", "trend", "ou", "telegraph", a model file, or a model.
    mode : {"smooth", "filter", "predict"}
        Whether a row uses the whole record, the data up to it, or those data to look ahead.
    lag : float, str or timedelta, optional
        When smoothing, use only the data up to this much later. With dates it may have a unit, as in "15min".
    horizon : float, str or timedelta, optional
        When predicting, how far ahead.
    linear : bool
        For "telegraph", use the best linear estimator instead of the optimal one.
    parameters : dict, optional
        Values of the model's parameters, which are then not fitted. Rates are per unit of time.
    columns : str or sequence, optional
        The columns of a DataFrame that hold the values.
    time : str or array, shape (rows,), optional
        A column's name, or the time of each row. By default the index.
    dt : float, optional
        The spacing of the rows, instead of `time`.
    missing : float or sequence of float
        Numbers that mark a missing sample.
    fit : str or sequence of str, optional
        For a model with sensors, the parameters to fit. By default none, or those that its file names.
    method : {"extended", "unscented", "iterated"}, optional
        For a model with sensors, as for `kalman_filter`.
    season : float, str or list of these
        For "level" and "trend", add seasons. Each is a period, or "PERIOD:HARMONICS", such as "365.25d:3".
    coloured : bool
        For "level" and "trend", let the noise be correlated from sample to sample.
    robust : bool
        For "level", "trend" and "telegraph", let the noise have outliers.
    drift : bool
        For "telegraph", add a baseline that wanders.
    noise_per_level : bool
        For "telegraph", give each level a noise of its own.

    Returns
    -------
    Estimate
        The columns "estimate" and "std", or for a model or its file x1…, std1…, each of shape (rows,), with the fit
        and the check.

    Examples
    --------
    >>> found = eb.estimate([1, np.nan, 3], "level", parameters={"q": 1, "r": 1})
    >>> found["estimate"]
    array([1.5, 2. , 2.5])
    """
    variant = Variant.of(
        season, coloured=coloured, robust=robust, drift=drift, noise_per_level=noise_per_level
    )
    request = EstimateRequest.of(model, mode, lag, horizon, linear, parameters or {}, variant, fit, method)
    columns = [columns] if isinstance(columns, str | int | np.integer) else columns
    marks = np.atleast_1d(missing).tolist()
    if isinstance(request, SensorRequest):
        found = request.run(request.records_from(data, columns=columns, time=time, dt=dt, missing=marks))
    else:
        samples = samples_from(data, columns, wanted=request.sensors, time=time, dt=dt, missing=marks)
        found = request.run(samples, dt)
        found = replace(found, _index=data.index[samples.order]) if hasattr(data, "iloc") else found
    for message in found.warnings:
        warnings.warn(message, EstiblocksWarning, stacklevel=2)
    return found


@dataclass
class _Findings:
    diagram: Diagram
    columns: dict[str, Any]
    parameters: dict[str, Any]
    log_likelihood: float
    innovations: Array
    warnings: list[str]
    fit: Fit | None = None
    switches: Switches | None = None
    state: Array | None = None


@dataclass(frozen=True)
class EstimateRequest:
    """What was asked for, checked before any data are read. `spans` holds the lag or the horizon."""

    model: str
    mode: str
    spans: dict[str, Duration]
    linear: bool
    given: dict[str, Any]
    sensors: int
    variant: Variant

    @classmethod
    def of(
        cls,
        model: Any,
        mode: str,
        lag: Any,
        horizon: Any,
        linear: bool,
        given: Mapping[str, Any],
        variant: Variant,
        free: Any = None,
        method: str | None = None,
    ) -> "EstimateRequest | SensorRequest":
        require_choice("mode", mode, SCHEMATICS)
        require(
            lag is None or mode == "smooth",
            "A lag belongs to smoothing. Use --mode smooth, or leave out --lag.",
        )
        require(
            (horizon is None) != (mode == "predict"), "--mode predict and --horizon go together. Give both."
        )
        spans = {
            k: Duration.of(k, span) for k, span in (("lag", lag), ("horizon", horizon)) if span is not None
        }
        for name, span, _ in spans.values():
            usable = span >= 0 and (name == "lag" or math.isfinite(span))
            require(usable, f"The {name} is {span}. Give a finite one that is zero or more.")
        free = None if free is None else checked("fit", "names", free)
        variant.require_for(model if isinstance(model, str) else "", linear)
        if isinstance(model, Model):
            return SensorRequest("model", model, method or "extended", mode, spans, dict(given), free or ())
        title, table = ("model", as_table(model)) if isinstance(model, LinearModel) else (str(model), None)
        if table is None and title not in MODELS:
            is_file = title.lower().endswith(".toml") or os.path.isfile(title)
            require(is_file, f"{title!r} is neither a .toml file nor a model. {suggest(title, MODELS)}")
            table = read_toml(title)
        if table is not None and table.keys() & {"sensors", "f"}:
            model, own_method, own_free = sensor_model(title, table)
            free = own_free if free is None else free
            return SensorRequest(title, model, method or own_method, mode, spans, dict(given), free)
        require(
            free is None and method is None, "fit and method are for a model with sensors. Leave them out."
        )
        if table is None:
            values, sensors = checked_values(title, given, linear, variant.parameters()), 1
        else:
            values, sensors = linear_model(title, table | dict(given))
        return cls(title, mode, spans, linear, values, sensors, variant)

    @property
    def _lengths(self) -> dict[str, float]:
        return {name: span.length for name, span in self.spans.items()}

    def run(self, samples: Samples, dt: float | None) -> Estimate:
        for span in self.spans.values():
            span.require_fitting(samples.stamps)
        lowest, highest = float(np.nanmin(samples.values)), float(np.nanmax(samples.values))
        require(
            lowest == highest or 1e-100 < highest - lowest < 1e100,
            f"The values run from {lowest:g} to {highest:g}, and their variance cannot be computed. "
            "Use another unit, or --missing for a number that marks a gap.",
        )
        found = self._named(samples) if self.model in MODELS else self._from_file(samples, dt)
        times, columns = samples.times, found.columns
        if self.given.get("time") != "discrete" and (times[1:] == times[:-1]).any():
            # Samples with one stamp are one measurement, so each of their rows shows what all of them say.
            # Being an outlier is a matter of the single sample.
            last = np.searchsorted(times, times, side="right") - 1
            columns = {name: each if name == "p_outlier" else each[last] for name, each in columns.items()}
        checked_columns = list(self._checked(samples, found))
        if found.log_likelihood == -math.inf:
            found.warnings.append("The data contradict what the model holds to be exact. Give it more noise.")
        return Estimate(
            model=self.model,
            mode=self.mode,
            lag=self._lengths.get("lag"),
            horizon=self._lengths.get("horizon"),
            parameters=found.parameters,
            log_likelihood=found.log_likelihood,
            innovations=found.innovations.reshape(samples.values.shape),
            checks=tuple(check for check, _, _ in checked_columns),
            warnings=(*found.warnings, *(message for _, message, _ in checked_columns if message)),
            options=tuple(map(flag, self.variant.chosen)),
            _marked=tuple(rows for _, _, rows in checked_columns if len(rows)),
            diagram=found.diagram,
            fit=found.fit,
            switches=found.switches,
            _samples=samples,
            _columns=Result(times, columns),
        )

    def _named(self, samples: Samples) -> _Findings:
        times, y = samples.times, samples.values[:, 0]
        model, given = self.variant.model(self.model, samples, self.given)
        fit = None if set(model.parameters) <= set(given) else fit_model(model, given, times, y)
        known = {**given, **(fit.parameters if fit else {})}
        values = with_some_noise(known, y)
        settings, inputs, two_state = model.settings(**values), {"y": (times, y)}, self.model == "telegraph"
        if two_state and self.linear:
            diagram = linear_estimator(self.mode, linear_telegraph(**values) | self._lengths)
        else:
            diagram = model.estimator(self.mode, settings | self._lengths)
        found = _Findings(
            diagram,
            _named_columns(diagram, inputs, model.entries),
            {name: known[name] for name in (*model.parameters, *known)},
            *_judged(model, inputs, settings),
            list(fit.warnings if fit else ()),
            fit,
        )
        if "p_outlier" in found.columns and not two_state:
            found.warnings += followed_marker(y, found.columns["p_outlier"], samples)
        if two_state:
            viterbi = most_likely_levels(self.variant, settings)
            found.state = run(viterbi, inputs=inputs, record=["state"])["state"]
            found.switches = Switches.of(times, samples.stamps, found.state)
            if self.linear:
                share = (found.columns["estimate"] - values["low"]) / (values["high"] - values["low"])
                found.columns["p_high"] = np.clip(share, 0, 1)
            elif self.mode == "smooth" and not self.spans:
                found.columns["state"] = found.state.astype(np.int64)
        return found

    def _checked(self, samples: Samples, found: _Findings) -> Iterator[tuple[Check, str | None, Any]]:
        """For each column with enough samples: its check, any warning, and the rows that this names."""
        fitted, options = list(found.fit.parameters if found.fit else ()), self.variant.chosen
        innovations = found.innovations.reshape(samples.values.shape)
        for name, y, errors in zip(samples.columns, samples.values.T, innovations.T, strict=True):
            if check := check_innovations(name, errors):
                evidence = Evidence(
                    self.model, options, samples, y, errors, found.parameters, fitted, found.state
                )
                yield check, *advice(check, evidence)

    def _from_file(self, samples: Samples, dt: float | None) -> _Findings:
        spacing, uneven = row_spacing(samples.times, dt) if self.given["time"] == "discrete" else (1.0, None)
        steps = {"spacing": spacing} if self.mode == "predict" else {}
        diagram = matrix_estimator(self.mode, self.given | self._lengths | steps)
        record = ["estimate", "variance", "innovation", "log_likelihood"]
        result = run(diagram, inputs={"y": (samples.times, samples.values)}, record=record)
        height, notes = float(result["log_likelihood"][-1]), [uneven] if uneven else []
        return _Findings(diagram, state_columns(result), self.given, height, result["innovation"], notes)


def _named_columns(diagram: Diagram, inputs: dict[str, Any], entries: dict[str, int]) -> dict[str, Any]:
    further = [name for name in ("p_high", "baseline", "p_outlier") if name in diagram.outputs]
    result = run(diagram, inputs=inputs, record=["estimate", "variance", *further])
    mean, std = (each.reshape(len(result.t), -1) for each in mean_and_std(result))
    columns = {"estimate": mean[:, 0], "std": std[:, 0]}
    for name, k in entries.items():
        columns |= {"level": mean[:, 0] - mean[:, k]} if name == "season" else {}
        columns |= {name: mean[:, k], f"{name}_std": std[:, k]}
    return columns | {name: result[name].reshape(-1) for name in further}


def _judged(model: NamedModel, inputs: dict[str, Any], settings: Settings) -> tuple[float, Array]:
    """The log-likelihood, and innovations that are standard normal if the model is right."""
    diagram = model.likelihood().diagram
    mixtures = [name for name, node in diagram.nodes.items() if isinstance(node.content, NoiseMixture)]
    if mixtures:
        own = [f"{mixtures[0]}.rank"]
    elif "l" in diagram.nodes:
        own = ["innovation", "l.predicted"]
    else:
        own = ["innovation" if "innovation" in diagram.outputs else "y_innovation.standardised"]
    result = run(diagram, inputs=inputs, parameters=settings, record=["log_likelihood", *own])
    innovations = normal_quantiles(result[own[0]]) if mixtures else result[own[0]]
    if "l.predicted" in own:
        levels = (settings[name] for name in ("low", "high", "r"))
        innovations = normal_scores(inputs["y"][1], innovations, result["l.predicted"], *levels)
    return float(result["log_likelihood"][-1]), innovations
