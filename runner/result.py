"""What a run gives back."""

import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.errors import EstiblocksError, suggest
from estiblocks.blocks.symbolic.expression import Array


class Event(NamedTuple):
    """`kind` is "tick", "sample", "edge", "crossing", "trigger", "jump" or "delayed"."""

    time: float
    block: str
    kind: str


class Convergence(NamedTuple):
    """How an iteration ended. `change` is how far its path still moved, as a share of its peak."""

    block: str
    converged: bool
    iterations: int
    change: float
    cost: float


class _NotRecordedError(EstiblocksError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class Result(Mapping[str, Array]):
    """Each recorded signal by name, as an array with one row for each time in `t`.

    `steps` counts the solver's steps, `events` is the event log if one was asked for, and
    `convergence` has an entry for each iteration.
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
        """Every number's own column: "x" for a scalar, "x[0]" for a vector's entry, "V[0,1]" for a matrix's."""
        return {label: column for name in self for label, column in columns_of(name, self[name]).items()}

    def to_pandas(self) -> Any:
        """A DataFrame of `columns()`, indexed by t."""
        import pandas as pd

        return pd.DataFrame(self.columns(), index=pd.Index(self.t, name="t"))

    def plot(self, path: str | os.PathLike[str] | None = None, *, signals: list[str] | None = None) -> Any:
        """A matplotlib Figure with a panel for each signal, also written to `path` if that is given."""
        from estiblocks.runner.result_plots import plot_signals

        panels = {name: columns_of(name, self[name]) for name in signals or self}
        return plot_signals(self.t, panels, self.name, path)


def columns_of(name: str, values: Array) -> dict[str, Array]:
    if values.ndim == 1:
        return {name: values}
    return {f"{name}[{','.join(map(str, at))}]": values[:, *at] for at in np.ndindex(values.shape[1:])}
