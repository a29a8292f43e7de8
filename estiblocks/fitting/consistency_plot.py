"""The plot of a consistency report."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import chdtri

from estiblocks.fitting.checking import autocorrelation
from estiblocks.fitting.fit import Z_95
from estiblocks.runner.plotting import MOST_PANELS, add_legend, new_panels, save_figure, thinned

_MOST_LAGS = 30


def plot_consistency(sensors: dict[str, Any], nees: Any, title: str, path: Any) -> Figure:
    """A row for each sensor's SensorReport, and one for the NEES if there is one."""
    shown = list(sensors.items())[:MOST_PANELS]
    rows = len(shown) + (nees is not None)
    options: dict[str, Any] = {"squeeze": False, "sharex": "col", "gridspec_kw": {"width_ratios": [3, 1]}}
    figure, grid = new_panels(1.1 + 1.9 * rows, rows, 2, showable=path is None, **options)
    for (left, right), (name, report) in zip(grid, shown, strict=False):
        _squares(left, f"{name} NIS", report.nis, report.rejected)
        _correlations(right, report.standardised[~report.rejected])
        right.set_title(f"whiteness p = {report.whiteness:.2g}", loc="left", fontsize=9)
    if nees is not None:
        _squares(grid[-1, 0], "NEES", nees, np.zeros(len(nees.t), bool))
        grid[-1, 1].remove()
    grid[-1, 0].set_xlabel("t")
    grid[len(shown) - 1, 1].set_xlabel("lag, in samples")
    grid[len(shown) - 1, 1].tick_params(labelbottom=True)
    figure.suptitle(title, parse_math=False, fontsize=11)
    add_legend(figure)
    if path is not None:
        save_figure(figure, path)
    return figure


def _squares(axes: Any, name: str, errors: Any, rejected: Any) -> None:
    t, values = errors.t[~rejected], errors.values[~rejected]
    rows = thinned(values)
    axes.plot(
        t[rows], values[rows], ".", markersize=3, label="normalised squared error", rasterized=len(t) > 2000
    )
    if rejected.any():
        axes.plot(errors.t[rejected], errors.values[rejected], "x", color="C3", label="rejected by the gate")
    if len(errors.t):
        axes.axhline(
            chdtri(np.median(errors.degrees), 0.05), color="black", lw=0.8, ls="--", label="95% bound"
        )
    axes.set_yscale("symlog", linthresh=1)
    axes.set_ylim(bottom=0)
    axes.set_ylabel(name, parse_math=False)
    axes.set_title(f"mean for each degree of freedom, and its bounds: {errors}", loc="left", fontsize=9)


def _correlations(axes: Any, standardised: Any) -> None:
    for k, column in enumerate(standardised.T):
        present = column[np.isfinite(column)]
        if len(present) > 2:
            found = autocorrelation(present - present.mean())[1 : min(_MOST_LAGS, len(present) // 2) + 1]
            axes.plot(np.arange(1, len(found) + 1), found, ".-", lw=0.6, markersize=3, color=f"C{k}")
    for side in (-1, 1):
        axes.axhline(side * Z_95 / np.sqrt(max(len(standardised), 4)), color="black", lw=0.8, ls="--")
    axes.set_ylabel("autocorrelation")
