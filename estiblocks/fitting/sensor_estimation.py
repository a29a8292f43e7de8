"""`estimate` for a Model: a record for each port, a fit of the named parameters, and a check of each sensor."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, require
from estiblocks.blocks.errors import EstiblocksWarning, ParameterError, suggest
from estiblocks.fitting.consistency import checked_run
from estiblocks.fitting.durations import Duration
from estiblocks.fitting.fit import fit
from estiblocks.fitting.outcome import Estimate, state_columns
from estiblocks.graphs.analysis.overrides import parameter_values
from estiblocks.graphs.estimators.kalman import estimator_for, kalman_filter
from estiblocks.graphs.estimators.model import Model
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.reading import Samples, samples_from
from estiblocks.reading.cells import is_time_name
from estiblocks.reading.timeline import Timeline
from estiblocks.runner.result import Result, columns_of


@dataclass(frozen=True)
class SensorRequest:
    """What was asked of a Model. `spans` holds the lag or the horizon, and `free` the parameters to fit."""

    title: str
    model: Model
    method: str
    mode: str
    spans: dict[str, Duration]
    given: dict[str, Any]
    free: tuple[str, ...]

    @property
    def ports(self) -> list[str]:
        return [*self.model.inputs, *self.model.sensors]

    def __post_init__(self) -> None:
        known = self._filter().parameters
        for name in (*self.given, *self.free):
            require(name in known, f"The model has no parameter {name!r}. {suggest(str(name), known)}")

    def _filter(self) -> Diagram:
        return kalman_filter(self.model, method=self.method)

    def split(self, table: Samples) -> dict[str, Samples]:
        """One table's columns by port: those named like it, or like gps_x, gps.x or gps[0] for the port gps."""
        if len(self.ports) == 1:
            return {self.ports[0]: table}
        owners = [
            max(
                (port for port in self.ports if re.fullmatch(rf"{re.escape(port)}([_.\[ ].*)?", name)),
                key=len,
                default=None,
            )
            for name in table.columns
        ]
        return {
            port: table.only([k for k, each in enumerate(owners) if each == port])
            for port in self.ports
            if port in owners
        }

    def records_from(self, data: Any, **reading: Any) -> dict[str, Any]:
        """From a table, or from a dict with anything that `run` takes for each port."""
        if not isinstance(data, Mapping):
            table = samples_from(data, **reading)
            records: dict[str, Any] = self.split(table)
            is_counted = (
                reading["time"] is None
                and reading["dt"] is None
                and np.array_equal(table.stamps, range(len(table.times)))
            )
            for name in set(table.columns).difference(*(each.columns for each in records.values())):
                require(
                    not (is_counted and is_time_name(name)),
                    f"The column {name!r} looks like the time. Give time={name!r}, or dt.",
                )
            return records
        records = dict(data)
        for port, each in data.items():
            try:
                if isinstance(each, tuple) and len(each) == 2:
                    records[port] = samples_from(each[1], time=each[0], missing=reading["missing"])
                elif hasattr(each, "iloc"):
                    records[port] = samples_from(each, **reading)
            except ParameterError as error:
                raise ParameterError(f"Port {port!r}: {error}") from None
        return records

    def run(self, records: dict[str, Any]) -> Estimate:
        for port in (*records, *self.ports):
            require(
                port in self.ports, f"The model has no input or sensor {port!r}. {suggest(port, self.ports)}"
            )
            require(
                port in records,
                f"There is no record for {port!r}. Give one for each of {', '.join(self.ports)}: in a dict, "
                f"as --input {port}=FILE, or as columns named like {port} or {port}_x.",
            )
        sampled = {port: each for port, each in records.items() if isinstance(each, Samples)}
        timeline, spans = Timeline(sampled), {name: each.length for name, each in self.spans.items()}
        for span, each in product(self.spans.values(), sampled.values()):
            span.require_fitting(each.stamps)
        inputs = records | {port: timeline.record(each) for port, each in sampled.items()}
        found, free = None, [name for name in self.free if name not in self.given]
        if free:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", EstiblocksWarning)
                found = fit(self._filter(), free, parameters=self.given, inputs=inputs)
        diagram = estimator_for(self.model, self.mode, spans, self.method)
        values = self.given | (found.parameters if found else {})
        diagram.parameters |= {
            name: checked(name, "Parameter", each)
            for name, each in parameter_values(diagram.parameters | values, {}).items()
            if name in values
        }
        verdicts = [f"{name}_{port}" for name in self.model.sensors for port in ("nis", "rejected")]
        record = [
            "estimate",
            "variance",
            "log_likelihood",
            *verdicts,
            *((name, "y") for name in self.model.sensors),
        ]
        report, result = checked_run(diagram, record, None, {"inputs": inputs})
        samples, innovations = _on_rows(result, list(report.sensors), timeline)
        return Estimate(
            model=self.title,
            mode=self.mode,
            lag=spans.get("lag"),
            horizon=spans.get("horizon"),
            parameters=parameter_values(self._filter().parameters | values, {}),
            log_likelihood=float(result["log_likelihood"][-1]),
            innovations=innovations,
            checks=tuple(check for each in report.sensors.values() for check in each.checks),
            warnings=(*(found.warnings if found else ()), *report.problems),
            diagram=diagram,
            fit=found,
            consistency=report,
            _samples=samples,
            _columns=Result(result.t, state_columns(result) | {name: result[name] for name in verdicts}),
            _missing=sum(int(np.isnan(each.values).sum()) for each in sampled.values()),
        )


def _on_rows(result: Result, sensors: Sequence[str], timeline: Timeline) -> tuple[Samples, Any]:
    """The sensors' samples and their standardised innovations, each with a row for every stamp of the run."""
    columns: dict[str, Any] = {}
    innovations = [
        next(
            result[key]
            for key in result
            if re.fullmatch(rf"{re.escape(name)}_innovation_*\.standardised", key)
        )
        for name in sensors
    ]
    for name, standard in zip(sensors, innovations, strict=True):
        is_new = ~np.isnan(standard).all(axis=1)
        columns |= {
            label: np.where(is_new, held, np.nan)
            for label, held in columns_of(name, result[name, "y"]).items()
        }
    values = np.column_stack(list(columns.values()))
    samples = Samples(result.t, values, list(columns), timeline.stamps(result.t), slice(None), "")
    return samples, np.hstack(innovations)
