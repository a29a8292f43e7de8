"""What an ensemble gives back."""

import os
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, require
from estiblocks.blocks.errors import ParameterError, suggest
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.ensemble.jobs import tally_by_case
from estiblocks.runner.ensemble.plan import EnsemblePlan
from estiblocks.runner.ensemble.statistics import Tally
from estiblocks.runner.result import columns_of


class Ensemble:
    """What `ensemble` returns: statistics over the runs, for each signal at each time.

    Arrays have shape (cases, rows, *the signal's shape), without the first axis if nothing was varied. NaN is left
    out of the statistics. It is not meant to be constructed directly.

    Attributes
    ----------
    name : str
        The diagram's name.
    t : array, shape (rows,)
        The time of each row.
    signals : tuple of str
        The names of the recorded signals.
    cases : dict
        For each varied parameter, its value in each case.
    runs : int
        The number of runs in one case.
    """

    def __init__(
        self,
        name: str,
        plan: EnsemblePlan,
        t: Array,
        moments: dict[str, Tally],
        paths: dict[str, Array],
        averaged_from: float | None,
    ) -> None:
        self.name, self.t, self.cases, self.runs = name, t, plan.cases, plan.runs
        self.signals, self._averaged_from = tuple(moments or paths), averaged_from
        self._case_count, self._tallies, self._paths = plan.case_count, moments, paths

    def __repr__(self) -> str:
        cases = f"{self._case_count} cases × " if self.cases else ""
        return f"<Ensemble of {self.name!r}: {cases}{self.runs} runs, {len(self.t)} rows of {list(self.signals)}>"

    def _check(self, signal: str) -> None:
        if signal not in self.signals:
            raise ParameterError(f"{signal!r} was not recorded. {suggest(str(signal), self.signals)}")

    def _of(self, signal: str) -> Tally:
        self._check(signal)
        if signal not in self._tallies:
            found = tally_by_case(self._paths[signal], self._case_count)
            self._tallies[signal] = Tally(*np.broadcast_arrays(*found))
        tallies = self._tallies[signal]
        return tallies if self.cases else Tally(*(each[0] for each in tallies))

    def count(self, signal: str) -> Any:
        """Count the runs that have a finite value, in each case and row.

        Parameters
        ----------
        signal : str
            One of `signals`.
        """
        return self._of(signal).finite.astype(int)

    def mean(self, signal: str) -> Array:
        """The mean over the runs, in each case and row.

        Parameters
        ----------
        signal : str
            One of `signals`.
        """
        found = self._of(signal)
        return np.where(found.infinite != 0, found.infinite, np.where(found.finite > 0, found.mean, np.nan))

    def variance(self, signal: str) -> Array:
        """The unbiased variance between runs. It is NaN with fewer than two values, or with an infinite one.

        Parameters
        ----------
        signal : str
            One of `signals`.
        """
        found = self._of(signal)
        known = (found.finite > 1) & (found.infinite == 0)
        return np.where(known, found.squares / np.maximum(found.finite - 1, 1), np.nan)

    def interval(self, signal: str, level: float = 0.95) -> tuple[Array, Array]:
        """The low and the high end of Student's confidence interval for the mean.

        Parameters
        ----------
        signal : str
            One of `signals`.
        level : float
            The confidence of the intervals, between 0 and 1.
        """
        from scipy.special import stdtrit

        check_level(level)
        count, mean = np.maximum(self.count(signal), 2), self.mean(signal)
        counts, which = np.unique(count, return_inverse=True)
        reach = -stdtrit(counts - 1, (1 - level) / 2)[which] * np.sqrt(self.variance(signal) / count)
        return mean - reach, mean + reach

    def paths(self, signal: str) -> Array:
        """Every run's own values, of shape (cases, runs, rows, …). The ensemble must have had paths=True.

        Parameters
        ----------
        signal : str
            One of `signals`.
        """
        self._check(signal)
        require(self._paths, "The paths were not kept. Run the ensemble with paths=True.")
        paths = self._paths[signal]
        return paths.reshape(self._case_count, self.runs, *paths.shape[1:]) if self.cases else paths

    def columns(self, level: float = 0.95) -> dict[str, Any]:
        """A table with a line for each case and time: the varied parameters, t, and the statistics.

        Each number of a signal has "x.mean", "x.std", "x.low" and "x.high", and "x.count" if some runs
        have no finite value. With one run of each case it has "x" alone.

        Parameters
        ----------
        level : float
            The confidence of the intervals, between 0 and 1.
        """
        columns: dict[str, Any] = {}
        for name, values in self.cases.items():
            columns |= columns_of(
                "parameter t" if name == "t" else name, np.repeat(values, len(self.t), axis=0)
            )
        columns["t"] = np.tile(self.t, self._case_count)
        for signal in self.signals:
            found = {".mean" if self.runs > 1 or signal in columns else "": self.mean(signal)}
            if self.runs > 1:
                low, high = self.interval(signal, level)
                found |= {".std": np.sqrt(self.variance(signal)), ".low": low, ".high": high}
                found |= {".count": count} if ((count := self.count(signal)) < self.runs).any() else {}
            split = {
                ending: columns_of(signal, np.concatenate(list(values)) if self.cases else values)
                for ending, values in found.items()
            }
            for label in next(iter(split.values())):
                columns |= {label + ending: each[label] for ending, each in split.items()}
        return columns

    def to_pandas(self, level: float = 0.95) -> Any:
        """A DataFrame of `columns()`, indexed by the varied parameters and t.

        Parameters
        ----------
        level : float
            The confidence of the intervals, between 0 and 1.
        """
        import pandas as pd

        columns = self.columns(level)
        return pd.DataFrame(columns).set_index(list(columns)[: list(columns).index("t") + 1])

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        signals: list[str] | None = None,
        level: float = 0.95,
    ) -> Any:
        """Plot the means and their intervals: against t, or if there is one row, against the first parameter.

        Parameters
        ----------
        path : str or path, optional
            A .png, .svg or .pdf file to write as well.
        signals : list of str, optional
            The signals to show. By default all.
        level : float
            The confidence of the intervals, between 0 and 1.

        Returns
        -------
        matplotlib.figure.Figure
            The plot. A notebook shows it.
        """
        from estiblocks.runner.ensemble.ensemble_plots import plot_ensemble

        return plot_ensemble(self, signals or list(self.signals), level, path)


def check_level(level: float) -> None:
    inside = 0 < checked("level", "float", level) < 1
    require(inside, f"level is {level}. Give a probability between 0 and 1, such as 0.95.")
