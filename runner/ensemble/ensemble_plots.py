"""An ensemble's means with their confidence intervals, against time or against a parameter."""

from typing import Any, Protocol

import numpy as np
from matplotlib import colormaps

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.ensemble.plan import describe
from estiblocks.runner.plotting import MOST_PANELS, new_panels, save_figure, thinned

_MOST_LINES, _MOST_BARS = 24, 40


class Plotted(Protocol):
    """What the plot needs of an Ensemble."""

    name: str
    t: Array
    cases: dict[str, Any]
    runs: int
    _averaged_from: float | None

    def mean(self, signal: str) -> Array: ...
    def interval(self, signal: str, level: float) -> tuple[Array, Array]: ...


def plot_ensemble(ensemble: Plotted, signals: list[str], level: float, path: Any) -> Any:
    panels = {}
    for signal in signals:
        # The axes are: mean, low or high; case; row; and the signal's own.
        found = np.array([ensemble.mean(signal), *ensemble.interval(signal, level)])
        found = found if ensemble.cases else found[:, None]
        for at in np.ndindex(found.shape[3:]):
            panels[f"{signal}[{','.join(map(str, at))}]" if at else signal] = found[..., *at]
    require(
        len(panels) <= MOST_PANELS,
        f"{len(panels)} numbers are too many to plot. Choose signals (--record) with up to {MOST_PANELS}.",
    )
    by_parameter = bool(ensemble.cases) and len(ensemble.t) == 1
    across, lines = _lines_by_parameter(ensemble) if by_parameter else _lines_in_time(ensemble)
    require(
        len(lines) <= _MOST_LINES,
        f"{len(lines)} lines are too many to plot; the limit is {_MOST_LINES}. Vary fewer values, or plot "
        "against the first parameter by taking one row (--final or --average).",
    )
    height = max(3.8, 1.0 + 1.9 * len(panels), 0.8 + 0.24 * len(lines))
    figure, grid = new_panels(height, len(panels), showable=path is None, sharex=True, squeeze=False)
    column = grid[:, 0]
    colours = (
        [f"C{k}" for k in range(10)]
        if len(lines) <= 10
        else colormaps["turbo"](np.linspace(0, 1, len(lines)))
    )
    for axes, (name, found) in zip(column, panels.items(), strict=True):
        drawn = [
            _draw(axes, x, found[:, *where], colour, bars=by_parameter or len(x) == 1)
            for (x, where), colour in zip(lines.values(), colours, strict=False)
        ]
        axes.set_ylabel(name, parse_math=False)
        axes.margins(x=0.04 if by_parameter else 0)
    if by_parameter:
        _scale(column[-1], ensemble.cases, across)
    if any(lines):
        legend = figure.legend(drawn, [""] * len(lines), loc="outside right center")
        for text, label in zip(legend.get_texts(), lines, strict=True):
            text.set(text=label, parse_math=False)
    note = f"mean of {ensemble.runs:,} runs, with {100 * level:g}% confidence intervals"
    note = note if ensemble.runs > 1 else "one run"
    if len(ensemble.t) == 1:
        span = ensemble._averaged_from
        note += (
            f", at t = {ensemble.t[0]:g}"
            if span is None
            else f", averaged from t = {span:g} to {ensemble.t[0]:g}"
        )
    column[0].set_title(f"{ensemble.name}\n{note}", parse_math=False, fontsize="medium")
    column[-1].set_xlabel(across, parse_math=False)
    if path is not None:
        save_figure(figure, path)
    return figure


# The name across the plot, and for each line's label its abscissae and its (cases, rows).
_Lines = tuple[str, dict[str, tuple[Any, tuple[Any, Any]]]]


def _lines_in_time(ensemble: Plotted) -> _Lines:
    count = max(map(len, ensemble.cases.values()), default=1)
    labels = [describe(ensemble.cases, k) for k in range(count)]
    if len(set(labels)) < count:
        labels = [f"{k}: {label}" for k, label in enumerate(labels)]
    return "t", {label: (ensemble.t, (k, slice(None))) for k, label in enumerate(labels)}


def _is_numeric(values: Any) -> bool:
    return bool(values.ndim == 1 and values.dtype != object and np.isfinite(values).all())


def _categories(values: Any) -> list[str]:
    return [describe({"": values}, k).removeprefix(" = ") for k in range(len(values))]


def _lines_by_parameter(ensemble: Plotted) -> _Lines:
    (across, x), *rest = ensemble.cases.items()
    if not _is_numeric(x):
        names = _categories(x)
        places = {name: k for k, name in enumerate(dict.fromkeys(names))}
        x = np.array([places[name] for name in names])
    groups: dict[str, list[int]] = {}
    for k in np.argsort(x, kind="stable"):
        groups.setdefault(describe(dict(rest), k), []).append(k)
    return across, {label: (x[cases], (cases, 0)) for label, cases in groups.items()}


def _scale(axes: Any, cases: dict[str, Any], across: str) -> None:
    if not _is_numeric(cases[across]):
        names = list(dict.fromkeys(_categories(cases[across])))
        axes.set_xticks(range(len(names)), names, parse_math=False)
        return
    x = np.unique(cases[across])
    if len(x) > 2 and x[0] > 0 and x[-1] > 20 * x[0] and np.median(x) < 0.3 * x[-1]:
        axes.set_xscale("log")


def _draw(axes: Any, x: Any, found: Any, colour: Any, bars: bool) -> Any:
    mean, low, high = found
    if bars and len(x) <= _MOST_BARS:
        axes.vlines(x, low, high, color=colour, linewidth=1.5)
        return axes.plot(x, mean, "o-", color=colour, linewidth=1, markersize=3.5)[0]
    rows = thinned(mean)
    axes.fill_between(x[rows], low[rows], high[rows], color=colour, alpha=0.25, linewidth=0)
    return axes.plot(x[rows], mean[rows], color=colour, linewidth=1)[0]
