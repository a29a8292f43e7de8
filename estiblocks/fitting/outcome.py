"""What `estimate` gives back."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting.checking import Check
from estiblocks.fitting.fit import Fit
from estiblocks.fitting.switches import Switches
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.reading import Samples
from estiblocks.runner.result import Result

SUMMARY_FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Mapping[str, Any]):
    """The command's columns by name, in order of time: Series if the data were pandas objects, else arrays.

    `parameters` has those set and those fitted, and `fit` tells of the latter. `innovations` has a column
    for each of the data's, and `checks` their statistics. `diagram` is the one that made the estimate.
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
    fit: Fit | None = None
    switches: Switches | None = None
    _samples: Samples
    _columns: Result
    _index: Any = field(default=None)

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def t(self) -> Any:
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
            "rows": len(self.t),
            "missing": int(np.isnan(self._samples.values).sum()),
            "parameters": self.parameters,
            "log_likelihood": self.log_likelihood,
            "fitted": list(fitted.get("parameters", ())),
            **{name: fitted.get(name, {}) for name in ("standard_errors", "intervals")},
            "converged": fitted.get("converged"),
            "checks": [asdict(check) for check in self.checks],
            **(self.switches.summary() if self.switches is not None else {}),
            "warnings": self.warnings,
        }
        return {name: _plain(value) for name, value in summary.items()}

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A matplotlib Figure of the data, the estimate with its band, and the innovations."""
        from estiblocks.fitting.estimate_plot import Plotted, plot_estimate

        shown = Plotted(
            self.model,
            self.mode,
            self.lag,
            self.horizon,
            self.parameters,
            self.innovations,
            self.switches,
            self._samples,
            self._columns,
        )
        return plot_estimate(shown, path)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
