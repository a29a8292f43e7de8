"""A first look: the Nile record smoothed, and the three schematics measured against theory."""

from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from estiblocks.fitting.estimation import estimate
from estiblocks.graphs.topologies.catalogue import topology
from estiblocks.papers import schematic_errors
from estiblocks.runner.plotting import add_legend, new_panels, save_figure
from estiblocks.runner.result import Result

_SIGNAL: dict[str, Any] = {"mu": 0.8, "nu": 0.2, "N": 0.2, "tau": 0.5}
_LENGTH = 10_000.0
_TITLES = {
    "interval": "I, fixed interval",
    "lag": f"I, lag {_SIGNAL['tau']}",
    "filter": "II, filter",
    "predict": f"III, horizon {_SIGNAL['tau']}",
}


def demo(folder: Path) -> Iterator[str]:
    """Writes the plots and schematics into `folder`, and yields the lines of its report as they come."""
    yield from _nile(folder / "nile.png")
    yield "\nTwo-state signal, " + ", ".join(f"{name} = {_SIGNAL[name]}" for name in ("mu", "nu", "N"))
    results = schematic_errors.simulate(**_SIGNAL, until=_LENGTH)
    theory = schematic_errors.stationary_errors(**_SIGNAL)
    yield f"  mean-square error over {_LENGTH:,.0f} time units, with 95% intervals"
    yield f"  {'schematic':<20}{'measured':<20}theory"
    for kind, error in schematic_errors.measured_errors(results, _SIGNAL["tau"], margin=10).items():
        yield f"  {_TITLES[kind]:<20}{f'{error.value:.4f} +/- {error.half_width:.4f}':<20}{theory[kind]:.4f}"
    _plot_two_state(results, folder / "two-state.png")
    for name in ("smoother", "filter", "predictor"):
        for ending in ("svg", "png"):
            topology(name).draw(folder / f"{name}.{ending}")
    yield f"\nPlots and schematics are in {folder}"


def _nile(picture: Path) -> Iterator[str]:
    with resources.files("estiblocks").joinpath("data/nile.csv").open() as file:
        years, flow = np.loadtxt(file, delimiter=",", skiprows=1, unpack=True)
    result = estimate(flow, "level", time=years)
    level, spread = result["estimate"], result["std"]
    yield "Nile flow at Aswan, smoothed level with one standard deviation"
    yield "  fitted: " + ", ".join(f"{name} = {value:.5g}" for name, value in result.parameters.items())
    for row in (0, 27, 28, len(years) - 1):
        yield f"  {years[row]:.0f}  {level[row]:7.1f} +/- {spread[row]:.1f}"
    figure, axes = new_panels(4)
    axes.plot(years, flow, ".", color="0.45", label="measured")
    axes.plot(years, level, label="smoothed level")
    axes.fill_between(years, level - 1.96 * spread, level + 1.96 * spread, alpha=0.2, label="95% band")
    axes.set(title="The Nile at Aswan", xlabel="year", ylabel="flow, $10^8$ m$^3$ a year")
    axes.legend()
    save_figure(figure, picture)


def _plot_two_state(results: dict[str, Result], picture: Path) -> None:
    figure, column = new_panels(8.5, len(results) + 1, sharex=True)
    first = results["filter"]
    shown = first.t <= 40
    t = first.t[shown]
    column[0].plot(t, first["y"][shown], color="0.55", linewidth=0.6)
    column[0].set_ylabel("observed")
    for axes, (kind, result) in zip(column[1:], results.items(), strict=True):
        about = t + (_SIGNAL["tau"] if kind == "predict" else 0)
        centre, spread = result["estimate"][shown], np.sqrt(result["variance"][shown])
        axes.plot(about, centre, label="estimate")
        axes.fill_between(
            about, centre - spread, centre + spread, alpha=0.2, label="± one standard deviation"
        )
        axes.set(ylabel=_TITLES[kind], ylim=(-2.1, 1.7), xlim=(0, 40))
    for axes in column:
        axes.plot(
            t, first["signal"][shown], color="black", linewidth=1, drawstyle="steps-post", label="signal"
        )
    column[-1].set_xlabel("t")
    add_legend(figure)
    save_figure(figure, picture)
