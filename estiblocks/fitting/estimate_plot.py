"""The plot of an estimate: data, estimate, band and innovations, readable at any length."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting.fit import Z_95
from estiblocks.fitting.switches import Switches
from estiblocks.reading.samples import Samples
from estiblocks.runner.plotting import add_legend, new_panels, save_figure, thinned
from estiblocks.runner.result import Result

_MOST_POINTS, _BINS, _DETAIL, _MOST_STATES = 20_000, 1000, 1000, 8


@dataclass(frozen=True)
class Plotted:
    """What the plot shows of an Estimate. `columns` are its results, and `samples` the record."""

    model: str
    mode: str
    lag: float | None
    horizon: float | None
    parameters: dict[str, Any]
    innovations: Array
    switches: Switches | None
    samples: Samples
    columns: Result
    # The rows that a failed check points to.
    marked: Any


def plot_estimate(estimate: Plotted, path: Any) -> Figure:
    """A record too long to show sample by sample is drawn as ranges, with a stretch in detail beside it."""
    count, named = len(estimate.samples.stamps), "estimate" in estimate.columns
    states = ["estimate"] if named else [name for name in estimate.columns if re.fullmatch(r"x\d+", name)]
    sensors = [
        f"sensor {name.removesuffix('_rejected')}" for name in estimate.columns if name.endswith("_rejected")
    ]
    panels = [*([] if named else sensors[:_MOST_STATES] or ["data"]), *states[:_MOST_STATES]]
    panels += [name for name in ("level", "season", "slope", "p_high") if name in estimate.columns]
    panels.append("innovations")
    heights = [2.4 if name == "estimate" else 1.2 for name in panels]
    views = [slice(None)]
    if count > 5 * _DETAIL:
        views.append(_detail(estimate))
    ratios = {"height_ratios": heights, "width_ratios": [2, 1][: len(views)]}
    options: dict[str, Any] = {
        "showable": path is None,
        "sharex": "col",
        "squeeze": False,
        "gridspec_kw": ratios,
    }
    figure, grid = new_panels(1.3 + 1.2 * sum(heights), len(panels), len(views), **options)
    figure.set_figwidth(7 + 2.5 * len(views))
    for column, rows in zip(grid.T, views, strict=True):
        for axes, name in zip(column, panels, strict=True):
            _panel(axes, estimate, name, rows)
        _time_axis(column[-1], estimate)
    for axes, name in zip(grid[:, 0], panels, strict=True):
        axes.set_ylabel(estimate.samples.columns[0] if name == "estimate" else name, parse_math=False)
    grid[0, 0].set_title(_title(estimate, len(states)), parse_math=False, loc="left", fontsize=10)
    if len(views) > 1:
        grid[0, 1].set_title(f"rows {views[1].start + 1:,} to {views[1].stop:,}", loc="left", fontsize=10)
    add_legend(figure)
    if path is not None:
        save_figure(figure, path)
    return figure


def _detail(estimate: Plotted) -> slice:
    count, switches = len(estimate.samples.stamps), estimate.switches
    middle = int(switches.rows[len(switches) // 2]) if switches else count // 2
    first = min(max(middle - _DETAIL // 2, 0), count - _DETAIL)
    return slice(first, first + _DETAIL)


def _title(estimate: Plotted, states: int) -> str:
    spans = [
        f"{name} {span:g}" for name in ("lag", "horizon") if (span := getattr(estimate, name)) is not None
    ]
    shown = [f"first {_MOST_STATES} of {states} states"] if states > _MOST_STATES else []
    values = [
        f"{name} = {value:.5g}"
        for name, value in estimate.parameters.items()
        if "estimate" in estimate.columns
    ]
    lines = [", ".join(values[k : k + 5]) for k in range(0, len(values), 5)]
    return "\n".join([", ".join([estimate.model, estimate.mode, *spans, *shown]), *lines])


def _time_axis(axes: Any, estimate: Plotted) -> None:
    if isinstance(estimate.samples.stamps, np.ndarray):
        axes.set_xlabel("t")
        axes.locator_params(axis="x", nbins=5)
    else:
        formatter = ConciseDateFormatter(axes.xaxis.get_major_locator())  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(formatter)


def _panel(axes: Any, estimate: Plotted, name: str, rows: slice) -> None:
    t, columns = estimate.samples.axis[rows], estimate.columns
    axes.margins(x=0.01)
    if name.startswith("sensor "):
        return _sensor_panel(axes, estimate, name.removeprefix("sensor "), rows)
    if name in ("estimate", "data", "innovations"):
        table = (estimate.innovations if name == "innovations" else estimate.samples.values)[rows]
        for k, values in enumerate(table.T):
            _points(axes, t, values, "0.55" if table.shape[1] == 1 else f"C{k + 1}", name == "estimate")
        _mark(axes, estimate, table, rows)
    if name == "estimate":
        _beside_estimate(axes, estimate, t, rows)
    if name == "innovations":
        for limit in (-Z_95, Z_95):
            axes.axhline(limit, color="black", linewidth=0.7, linestyle="--", label="95% of innovations")
    elif name != "data":
        # A prediction is drawn at the time that it is about.
        ahead = estimate.horizon or 0.0
        t = t + (np.timedelta64(round(ahead * 1e6), "us") if t.dtype.kind == "M" else ahead)
        centre = columns[name][rows]
        if name not in ("p_high", "level"):
            std = "std" if name == "estimate" else f"{name}_std" if name.isalpha() else "std" + name[1:]
            reach = Z_95 * np.where(np.isfinite(columns[std][rows]), columns[std][rows], np.nan)
            lower, upper = centre - reach, centre + reach
            if "p_high" in columns and "baseline" not in columns:
                lower, upper = np.clip(
                    [lower, upper], estimate.parameters["low"], estimate.parameters["high"]
                )
            axes.fill_between(
                *_ranges(t, lower, upper), color="C0", alpha=0.25, lw=0, label="95% band", zorder=3
            )
        _line(axes, t, centre, "estimate" if not ahead else "prediction")


def _sensor_panel(axes: Any, estimate: Plotted, sensor: str, rows: slice) -> None:
    """Its entries have the colours of their innovations."""
    t, rejected = estimate.samples.axis[rows], estimate.columns[f"{sensor}_rejected"][rows] > 0
    for k, name in enumerate(estimate.samples.columns):
        if name.partition("[")[0] == sensor:
            values = estimate.samples.values[rows, k]
            _points(axes, t, values, "0.55" if len(estimate.samples.columns) == 1 else f"C{k + 1}", False)
            if rejected.any():
                axes.plot(t[rejected], values[rejected], "x", color="black", label="rejected")


def _mark(axes: Any, estimate: Plotted, table: Array, rows: slice) -> None:
    first = rows.start or 0
    marked = estimate.marked[(estimate.marked >= first) & (estimate.marked < first + len(table))][
        :_MOST_POINTS
    ]
    if len(marked):
        looks = {"color": "C3", "fillstyle": "none", "markersize": 7, "zorder": 5}
        axes.plot(
            estimate.samples.axis[marked], table[marked - first], "o", label="where the model fails", **looks
        )


def _beside_estimate(axes: Any, estimate: Plotted, t: Array, rows: slice) -> None:
    """Draw any baseline. Outliers that the model ignores must not set the scale, so they are shown at the edge."""
    if "baseline" in estimate.columns:
        low = estimate.columns["baseline"][rows] + estimate.parameters["low"]
        kept = thinned(low)
        axes.plot(t[kept], low[kept], color="C1", linewidth=1, label="baseline + low", zorder=5)
    if "p_outlier" in estimate.columns:
        y = estimate.samples.values[rows, 0]
        usual = np.append(y[estimate.columns["p_outlier"][rows] < 0.99], estimate.columns["estimate"][rows])
        margin = 0.3 * (np.nanmax(usual) - np.nanmin(usual))
        low, high = np.nanmin(usual) - margin, np.nanmax(usual) + margin
        beyond = np.flatnonzero((y < low) | (y > high))[:_MOST_POINTS]
        if len(beyond) and low < high:
            axes.set_ylim(low, high)
            axes.plot(
                t[beyond],
                np.clip(y[beyond], low, high),
                "x",
                color="C3",
                clip_on=False,
                label="outliers, off the scale",
            )


def _ranges(t: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """The lowest and the highest value in each bin of rows, so that no extreme is lost."""
    firsts = np.arange(0, len(t), 1 if len(t) <= _MOST_POINTS else len(t) // _BINS)
    return t[firsts], np.fmin.reduceat(lower, firsts), np.fmax.reduceat(upper, firsts)


def _points(axes: Any, t: Array, values: Array, colour: str, labelled: bool) -> None:
    label = "data" if labelled else None
    if len(t) > _MOST_POINTS:
        axes.fill_between(*_ranges(t, values, values), color=colour, alpha=0.5, lw=0.5, label=label)
    else:
        size = float(np.clip(60 / np.sqrt(len(t)), 1, 5))
        axes.plot(t, values, ".", color=colour, markersize=size, label=label, rasterized=len(t) > 2000)


def _line(axes: Any, t: Array, values: Array, label: str) -> None:
    if len(t) > _MOST_POINTS:
        firsts = np.arange(0, len(t), len(t) // _BINS)
        axes.fill_between(*_ranges(t, values, values), color="C0", alpha=0.2, lw=0, zorder=3)
        t, values = t[firsts], np.add.reduceat(values, firsts) / np.diff(firsts, append=len(t))
        label += ": mean and range of each stretch"
    axes.plot(t, values, "." if len(t) == 1 else "-", color="C0", linewidth=1, label=label, zorder=4)
