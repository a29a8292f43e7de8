"""What `estimate` gives back."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting.checking import Check
from estiblocks.fitting.consistency import Consistency
from estiblocks.fitting.fit import Fit
from estiblocks.fitting.switches import Switches
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.reading import Samples
from estiblocks.runner.result import Result

SUMMARY_FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Mapping[str, Any]):
    """What `estimate` returns: a mapping from column names, such as "estimate" and "std", to columns.

    Columns are in order of time. They are Series if the data were pandas objects and the model has no `sensors`, and
    else arrays of shape (rows,).

    Attributes
    ----------
    model, mode : str
        What was asked for.
    lag, horizon : float or None
        Likewise, in the unit of the times, which is seconds for dates.
    options : tuple of str
        The model's options, as flags, such as "--robust".
    parameters : dict
        The values that were used, whether set or fitted.
    log_likelihood : float
        The log-likelihood of the whole record.
    innovations : array, shape (rows, columns)
        The standardised one-step prediction errors.
    checks : tuple
        Their statistics, for each column of the data.
    warnings : tuple of str
        What is doubtful about the fit or the model.
    diagram : Diagram
        The diagram that made the estimate.
    fit : Fit or None
        The fit, if anything was fitted.
    switches : object or None
        For "telegraph", the `times` of the switches and the `dwell_times` at each level.
    consistency : Consistency or None
        For a `Model`, the report on each sensor.
    """

    model: str
    mode: str
    parameters: dict[str, Any]
    log_likelihood: float
    innovations: Array
    checks: tuple[Check, ...]
    warnings: tuple[str, ...]
    diagram: Diagram
    lag: float | None = None
    horizon: float | None = None
    options: tuple[str, ...] = ()
    fit: Fit | None = None
    switches: Switches | None = None
    consistency: Consistency | None = None
    _samples: Samples
    _columns: Result
    _index: Any = None
    # The count of missing samples, where the rows of `_samples` join several records.
    _missing: int | None = None
    # The rows that a failed check points to.
    _marked: tuple[Any, ...] = ()

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def t(self) -> Any:
        """The time of each row: numbers, or a DatetimeIndex if the data had dates."""
        return self._samples.stamps

    def __getitem__(self, name: str) -> Any:
        import pandas as pd

        column = self._columns[name]
        return column if self._index is None else pd.Series(column, self._index, name=name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"<Estimate by {self.model!r}, {self.mode}: {len(self.t)} rows of {list(self)}>"

    def to_pandas(self) -> Any:
        """A DataFrame with the data's index, or else indexed by t."""
        import pandas as pd

        return pd.DataFrame(
            dict(self._columns), pd.Index(self.t, name="t") if self._index is None else self._index
        )

    def summary(self) -> dict[str, Any]:
        """What `--summary` writes: plain values for JSON, with None for a number that is not finite."""
        fitted = asdict(self.fit) if self.fit else {}
        summary = {
            "format": SUMMARY_FORMAT,
            **{name: getattr(self, name) for name in ("model", "mode", "lag", "horizon")},
            **({"options": self.options} if self.options else {}),
            "rows": len(self.t),
            "missing": int(np.isnan(self._samples.values).sum()) if self._missing is None else self._missing,
            "parameters": self.parameters,
            "log_likelihood": self.log_likelihood,
            "fitted": list(fitted.get("parameters", ())),
            **{name: fitted.get(name, {}) for name in ("standard_errors", "intervals")},
            "converged": fitted.get("converged"),
            "checks": [asdict(check) for check in self.checks],
            **(self.switches.summary() if self.switches is not None else {}),
            **({"sensors": _of_sensors(self.consistency)} if self.consistency else {}),
            "warnings": self.warnings,
        }
        return {name: _plain(value) for name, value in summary.items()}

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Plot the data, the estimate with its 95% band, and the innovations.

        Parameters
        ----------
        path : str or path, optional
            A .png, .svg or .pdf file to write as well.

        Returns
        -------
        matplotlib.figure.Figure
            The plot. A notebook shows it.
        """
        from estiblocks.fitting.estimate_plot import Plotted, plot_estimate

        shown = Plotted(
            " ".join([self.model, *self.options]),
            self.mode,
            self.lag,
            self.horizon,
            self.parameters,
            self.innovations,
            self.switches,
            self._samples,
            self._columns,
            np.concatenate([np.zeros(0, int), *self._marked]),
        )
        return plot_estimate(shown, path)


def mean_and_std(result: Result) -> tuple[Array, Array]:
    """A state of which nothing is known yet has no estimate."""
    return np.where(np.isinf(result["variance"]), np.nan, result["estimate"]), np.sqrt(result["variance"])


def state_columns(result: Result) -> dict[str, Array]:
    tables = dict(zip(("x", "std"), mean_and_std(result), strict=True))
    return {f"{stem}{k + 1}": each for stem, table in tables.items() for k, each in enumerate(table.T)}


def _of_sensors(report: Consistency) -> dict[str, Any]:
    return {
        name: {
            "samples": len(each.rejected),
            "rejected": each.rejected.sum(),
            "nis": each.nis.mean,
            "nis_bounds": each.nis.bounds,
            "whiteness": each.whiteness,
        }
        for name, each in report.sensors.items()
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
