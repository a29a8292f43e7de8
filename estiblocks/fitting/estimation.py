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
from estiblocks.fitting.model_file import read_model, row_spacing
from estiblocks.fitting.model_fit import fit_model, with_some_noise
from estiblocks.fitting.models import (
    MODELS,
    SCHEMATICS,
    checked_values,
    linear_estimator,
    linear_telegraph,
    matrix_estimator,
)
from estiblocks.fitting.outcome import Estimate
from estiblocks.fitting.switches import Switches
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.topologies.catalogue import topology
from estiblocks.reading import Samples, samples_from
from estiblocks.runner.result import Result
from estiblocks.runner.simulation import run

_ROUNDING = "posterior.rounding"


def estimate(
    data: Any,
    model: str | os.PathLike[str],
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
) -> Estimate:
    """Estimate the signal in a record, as `estiblocks estimate` does in a file.

    It fits whatever is not set, runs the model's diagram, and checks that the model fits. Dates count in seconds.

    Parameters
    ----------
    data : array, Series or DataFrame
        The samples, of shape (rows,) or (rows, columns). NaN is a missing sample.
    model : str or path
        "level", "trend", "ou", "telegraph", or a model file.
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

    Returns
    -------
    Estimate
        The columns "estimate" and "std", of shape (rows,), with the fit and the check.

    Examples
    --------
    >>> found = eb.estimate([1, np.nan, 3], "level", parameters={"q": 1, "r": 1})
    >>> found["estimate"]
    array([1.5, 2. , 2.5])
    """
    request = EstimateRequest.of(model, mode, lag, horizon, linear, parameters or {})
    columns = [columns] if isinstance(columns, str) else columns
    marks = np.atleast_1d(missing).tolist()
    samples = samples_from(data, columns, wanted=request.sensors, time=time, dt=dt, missing=marks)
    found = request.run(samples, dt)
    for message in found.warnings:
        warnings.warn(message, EstiblocksWarning, stacklevel=2)
    return replace(found, _index=data.index[samples.order]) if hasattr(data, "iloc") else found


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
        cls, model: Any, mode: str, lag: Any, horizon: Any, linear: bool, given: Mapping[str, Any]
    ) -> "EstimateRequest":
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
        model = str(model)
        if model in MODELS:
            return cls(model, mode, spans, linear, checked_values(model, given, linear))
        is_file = model.lower().endswith(".toml") or os.path.isfile(model)
        require(is_file, f"{model!r} is neither a .toml file nor a model. {suggest(model, MODELS)}")
        return cls(model, mode, spans, linear, *read_model(model, given))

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
        columns, doubts = _named_columns(diagram, inputs)
        found = _Findings(
            diagram,
            columns,
            {name: known[name] for name in (*model.parameters, *known)},
            float(judged["log_likelihood"][-1]),
            judged["innovation"],
            [*(fit.warnings if fit else ()), *doubts],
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
        record = ["estimate", "variance", "innovation", "log_likelihood", _ROUNDING]
        result = run(diagram, inputs={"y": (samples.times, samples.values)}, record=record)
        tables = dict(zip(("x", "std"), _mean_and_std(result), strict=True))
        columns = {f"{stem}{k + 1}": each for stem, table in tables.items() for k, each in enumerate(table.T)}
        height = float(result["log_likelihood"][-1])
        return _Findings(
            diagram,
            columns,
            self.given,
            height,
            result["innovation"],
            [*filter(None, [uneven]), *_doubts(result)],
        )


def _mean_and_std(result: Result) -> tuple[Array, Array]:
    """A state of which nothing is known yet has no estimate."""
    return np.where(np.isinf(result["variance"]), np.nan, result["estimate"]), np.sqrt(result["variance"])


def _doubts(result: Result) -> list[str]:
    """Warn if rounding spoils the smoothed variance, which is a difference of much larger terms in a long gap."""
    variance = result["variance"]
    # Where a state is known exactly at every row, zero is the answer and not a loss.
    inexact = np.count_nonzero(variance > 1e3 * result[_ROUNDING], axis=0) > 0
    rows = np.flatnonzero(((result[_ROUNDING] > 1e-3 * variance) & inexact).any(axis=1))
    message = (
        f"Rounding limits the std in {len(rows):,} rows, between rows {{}} and {{}}, to under three digits; the "
        "estimates stand. Leave out the empty rows of a very long gap, give Q some noise, or use a lag."
    )
    return [message.format(rows[0] + 1, rows[-1] + 1)] if len(rows) else []


def _named_columns(diagram: Diagram, inputs: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    further = (
        [_ROUNDING]
        if "posterior" in diagram.nodes
        else [name for name in ("p_high",) if name in diagram.outputs]
    )
    result = run(diagram, inputs=inputs, record=["estimate", "variance", *further])
    mean, std = _mean_and_std(result)
    if mean.ndim == 2:
        return {
            "estimate": mean[:, 0],
            "std": std[:, 0],
            "slope": mean[:, 1],
            "slope_std": std[:, 1],
        }, _doubts(result)
    return {"estimate": mean, "std": std, **{name: result[name] for name in further}}, []
