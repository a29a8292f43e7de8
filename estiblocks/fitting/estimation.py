"""Estimates the signal in a record by running ready-made diagrams on it."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, require, require_choice
from estiblocks.blocks.errors import EstiblocksWarning, suggest
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting.checking import check_innovations, complaint, normal_scores
from estiblocks.fitting.fit import Fit
from estiblocks.fitting.model_file import as_table, linear_model, row_spacing, sensor_model
from estiblocks.fitting.model_fit import fit_model, with_some_noise
from estiblocks.fitting.models import (
    MODELS,
    SCHEMATICS,
    checked_values,
    linear_estimator,
    linear_telegraph,
    matrix_estimator,
)
from estiblocks.fitting.outcome import Estimate, mean_and_std, state_columns
from estiblocks.fitting.sensor_estimation import SensorRequest
from estiblocks.fitting.switches import Switches
from estiblocks.graphs.estimators.linear_model import LinearModel
from estiblocks.graphs.estimators.model import Model
from estiblocks.graphs.files.toml import read_toml
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.topologies.catalogue import topology
from estiblocks.reading import Samples, samples_from
from estiblocks.runner.result import Result
from estiblocks.runner.simulation import run


def estimate(
    data: Any,
    model: str | os.PathLike[str] | Model | LinearModel,
    mode: str = "smooth",
    *,
    lag: float | None = None,
    horizon: float | None = None,
    linear: bool = False,
    parameters: Mapping[str, Any] | None = None,
    columns: Sequence[Any] | str = (),
    time: Any = None,
    dt: float | None = None,
    missing: Sequence[float] | float = (),
    fit: Sequence[str] | str | None = None,
    method: str | None = None,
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
    lag : float, optional
        When smoothing, use only the data up to this much later.
    horizon : float, optional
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
    request = EstimateRequest.of(model, mode, lag, horizon, linear, parameters or {}, fit, method)
    columns = [columns] if isinstance(columns, str) else columns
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


@dataclass(frozen=True)
class EstimateRequest:
    """What was asked for, checked before any data are read. `spans` holds the lag or the horizon."""

    model: str
    mode: str
    spans: dict[str, float]
    linear: bool
    given: dict[str, Any]
    sensors: int = 1

    @classmethod
    def of(
        cls,
        model: Any,
        mode: str,
        lag: Any,
        horizon: Any,
        linear: bool,
        given: Mapping[str, Any],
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
            k: checked(k, "float", span)
            for k, span in (("lag", lag), ("horizon", horizon))
            if span is not None
        }
        for name, span in spans.items():
            usable = span >= 0 and (name == "lag" or math.isfinite(span))
            require(usable, f"The {name} is {span}. Give a finite one that is zero or more.")
        free = None if free is None else checked("fit", "names", free)
        if isinstance(model, Model):
            return SensorRequest("model", model, method or "extended", mode, spans, dict(given), free or ())
        title, table = ("model", as_table(model)) if isinstance(model, LinearModel) else (str(model), None)
        if table is None and title not in MODELS:
            is_file = title.lower().endswith(".toml") or os.path.isfile(title)
            require(is_file, f"{title!r} is neither a .toml file nor a model. {suggest(title, MODELS)}")
            table = read_toml(title)
        if table is not None and table.keys() & {"sensors", "f"}:
            model, own_method, own_free = sensor_model(title, table)
            return SensorRequest(
                title,
                model,
                method or own_method,
                mode,
                spans,
                dict(given),
                own_free if free is None else free,
            )
        require(
            free is None and method is None, "fit and method are for a model with sensors. Leave them out."
        )
        if table is None:
            return cls(title, mode, spans, linear, checked_values(title, given, linear))
        return cls(title, mode, spans, linear, *linear_model(title, table | dict(given)))

    def run(self, samples: Samples, dt: float | None) -> Estimate:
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
            last = np.searchsorted(times, times, side="right") - 1
            columns = {name: column[last] for name, column in columns.items()}
        innovations = found.innovations.reshape(samples.values.shape)
        checks = tuple(filter(None, map(check_innovations, samples.columns, innovations.T)))
        if found.log_likelihood == -math.inf:
            found.warnings.append("The data contradict what the model holds to be exact. Give it more noise.")
        return Estimate(
            model=self.model,
            mode=self.mode,
            lag=self.spans.get("lag"),
            horizon=self.spans.get("horizon"),
            parameters=found.parameters,
            log_likelihood=found.log_likelihood,
            innovations=innovations,
            checks=checks,
            warnings=(*found.warnings, *filter(None, map(complaint, checks))),
            diagram=found.diagram,
            fit=found.fit,
            switches=found.switches,
            _samples=samples,
            _columns=Result(times, columns),
        )

    def _named(self, samples: Samples) -> _Findings:
        times, y = samples.times, samples.values[:, 0]
        model = MODELS[self.model].for_record(times)
        fit = None if set(model.parameters) <= set(self.given) else fit_model(model, self.given, times, y)
        known = {**self.given, **(fit.parameters if fit else {})}
        values = with_some_noise(known, y)
        settings, inputs, two_state = model.settings(**values), {"y": (times, y)}, self.model == "telegraph"
        if two_state and self.linear:
            diagram = linear_estimator(self.mode, linear_telegraph(**values) | self.spans)
        else:
            diagram = model.estimator(self.mode, settings | self.spans)
        record = ["log_likelihood", "innovation", *["l.predicted"] * two_state]
        judged = run(model.likelihood(), inputs=inputs, parameters=settings, record=record)
        columns = _named_columns(diagram, inputs)
        found = _Findings(
            diagram,
            columns,
            {name: known[name] for name in (*model.parameters, *known)},
            float(judged["log_likelihood"][-1]),
            judged["innovation"],
            list(fit.warnings if fit else ()),
            fit,
        )
        if two_state:
            low, high, r = values["low"], values["high"], values["r"]
            found.innovations = normal_scores(y, found.innovations, judged["l.predicted"], low, high, r)
            state = run(topology("viterbi"), inputs=inputs, parameters=settings, record=["state"])["state"]
            found.switches = Switches.of(times, samples.stamps, state)
            if self.linear:
                found.columns["p_high"] = np.clip((found.columns["estimate"] - low) / (high - low), 0, 1)
            elif self.mode == "smooth" and not self.spans:
                found.columns["state"] = state.astype(np.int64)
        return found

    def _from_file(self, samples: Samples, dt: float | None) -> _Findings:
        spacing, uneven = row_spacing(samples.times, dt) if self.given["time"] == "discrete" else (1.0, None)
        steps = {"spacing": spacing} if self.mode == "predict" else {}
        diagram = matrix_estimator(self.mode, self.given | self.spans | steps)
        record = ["estimate", "variance", "innovation", "log_likelihood"]
        result = run(diagram, inputs={"y": (samples.times, samples.values)}, record=record)
        height, notes = float(result["log_likelihood"][-1]), [uneven] if uneven else []
        return _Findings(diagram, state_columns(result), self.given, height, result["innovation"], notes)


def _named_columns(diagram: Diagram, inputs: dict[str, Any]) -> dict[str, Any]:
    further = [name for name in ("p_high",) if name in diagram.outputs]
    result = run(diagram, inputs=inputs, record=["estimate", "variance", *further])
    mean, std = mean_and_std(result)
    if mean.ndim == 2:
        return {"estimate": mean[:, 0], "std": std[:, 0], "slope": mean[:, 1], "slope_std": std[:, 1]}
    return {"estimate": mean, "std": std, **{name: result[name] for name in further}}
