"""The plot of a run's signals against time."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from estiblocks.blocks.errors import ParameterError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.plotting import MOST_PANELS, new_panels, save_figure, thinned

_MOST_LEGEND_ENTRIES = 9


def plot_signals(t: Array, panels: dict[str, dict[str, Array]], title: str, path: Any) -> Figure:
    if len(panels) > MOST_PANELS:
        raise ParameterError(f"{len(panels)} signals are too many to plot. Choose up to {MOST_PANELS}.")
    figure, grid = new_panels(
        1.0 + 1.7 * len(panels), len(panels), showable=path is None, sharex=True, squeeze=False
    )
    column = grid[:, 0]
    for axes, (name, lines) in zip(column, panels.items(), strict=True):
        drawn = []
        for values in lines.values():
            rows = thinned(values)
            # A signal that mostly stands still is held between its changes, so it is drawn in steps.
            held = len(values) > 2 and np.mean(values[1:] == values[:-1]) > 0.5
            drawn += axes.plot(
                t[rows], values[rows], linewidth=1, drawstyle="steps-post" if held else "default"
            )
        axes.set_ylabel(name, parse_math=False)
        axes.margins(x=0)
        if 1 < len(lines) <= _MOST_LEGEND_ENTRIES:
            axes.legend(
                drawn, [label[len(name) :] for label in lines], loc="upper left", bbox_to_anchor=(1, 1)
            )
    column[0].set_title(title, parse_math=False)
    column[-1].set_xlabel("t")
    if path is not None:
        save_figure(figure, path)
    return figure
