"""What a run gives back."""

import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.errors import EstiblocksError, suggest
from estiblocks.blocks.symbolic.expression import Array


class Event(NamedTuple):
    """One entry of a run's event log.

    Attributes
    ----------
    time : float
        When it happened.
    block : str
        The dotted name of the block that caused it.
    kind : str
        "tick", "sample", "edge", "crossing", "trigger", "jump" or "delayed"; docs/time.md explains them.
    """

    time: float
    block: str
    kind: str


class Convergence(NamedTuple):
    """How the iteration around a PreviousPath ended.

    Attributes
    ----------
    block : str
        The dotted name of the PreviousPath.
    converged : bool
        Whether the path settled within its tolerance.
    iterations : int
        How many it took.
    change : float
        How far the path still moved in the last, as a share of its peak.
    cost : float
        The cost that was minimised, or NaN if there is none.
    """

    block: str
    converged: bool
    iterations: int
    change: float
    cost: float


class _NotRecordedError(EstiblocksError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class Result(Mapping[str, Array]):
    """What a run returns: a mapping from each recorded signal's name to its array.

    An array has shape (rows, *the signal's shape). The parameters other than `signals` are kept as attributes.

    Parameters
    ----------
    t : array, shape (rows,)
        The time of each row.
    signals : dict
        The arrays by name.
    name : str
        The diagram's name.
    steps : int
        How many steps the solver tried.

    Attributes
    ----------
    events : list of Event or None
        The event log, if the run was asked for one.
    convergence : list of Convergence
        An entry for each iterated loop.
    """

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(self, t: Array, signals: dict[str, Array], *, name: str = "", steps: int = 0) -> None:
        self.t, self.name, self.steps = t, name, steps
        self.events: list[Event] | None = None
        self.convergence: list[Convergence] = []
        self._signals = signals

    def __getitem__(self, name: str | tuple[str, ...]) -> Array:
        key = name if isinstance(name, str) else ".".join(map(str, name))
        if key not in self._signals:
            raise _NotRecordedError(
                f"{key!r} was not recorded. {suggest(key, self._signals)} "
                'For an inner signal, run with record=[…] or record="all".'
            )
        return self._signals[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)

    def __repr__(self) -> str:
        return f"<Result of {self.name!r}: {len(self.t)} rows of {list(self._signals)}>"

    def columns(self) -> dict[str, Array]:
        """Split the signals into columns of shape (rows,), named "x", "x[0]" or "V[0,1]" by their shapes."""
        return {label: column for name in self for label, column in columns_of(name, self[name]).items()}

    def to_pandas(self) -> Any:
        """A DataFrame of `columns()`, indexed by t."""
        import pandas as pd

        return pd.DataFrame(self.columns(), index=pd.Index(self.t, name="t"))

    def plot(self, path: str | os.PathLike[str] | None = None, *, signals: list[str] | None = None) -> Any:
        """Plot each signal against time, in a panel of its own.

        Parameters
        ----------
        path : str or path, optional
            A .png, .svg or .pdf file to write as well.
        signals : list of str, optional
            Up to 12 signals to show. By default all.

        Returns
        -------
        matplotlib.figure.Figure
            The plot. A notebook shows it.
        """
        from estiblocks.runner.result_plots import plot_signals

        panels = {name: columns_of(name, self[name]) for name in signals or self}
        return plot_signals(self.t, panels, self.name, path)


class Row(Mapping[str, Any]):
    """What `Stepper.step` returns: one row of a result. Its time is `t`, and its values have no axis for time."""

    __slots__ = ("_k", "_signals", "_times")

    def __init__(self, times: Array, signals: dict[str, Array], k: int) -> None:
        self._times, self._signals, self._k = times, signals, k

    @property
    def t(self) -> float:
        return float(self._times[self._k])

    def __getitem__(self, name: Any) -> Any:
        try:
            # A copy, so that keeping it does not keep the neighbouring rows in memory.
            return self._signals[name][self._k].copy()
        except KeyError:
            return self._as_result("")[name][0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)

    def __repr__(self) -> str:
        return f"<Row at t = {self.t:g}: {dict(self)}>"

    def _as_result(self, name: str) -> Result:
        rows = slice(self._k, self._k + 1)
        signals = {key: each[rows].copy() for key, each in self._signals.items()}
        return Result(self._times[rows].copy(), signals, name=name)


def columns_of(name: str, values: Array) -> dict[str, Array]:
    if values.ndim == 1:
        return {name: values}
    return {f"{name}[{','.join(map(str, at))}]": values[:, *at] for at in np.ndindex(values.shape[1:])}


def text_cell(text: str) -> str:
    """Text as a cell of CSV."""
    # A spreadsheet would run text that starts like a formula.
    text = "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\r\n\t') else text
