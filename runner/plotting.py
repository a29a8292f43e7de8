"""The one style of every plot: figures, panels, legends, and saving them."""

import io
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from estiblocks.blocks.errors import ParameterError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.files.atomic import atomic_write

FORMATS = (".png", ".svg", ".pdf")
MOST_PANELS = 12


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_panels(
    height: float, rows: int = 1, columns: int = 1, *, showable: bool = False, **options: Any
) -> tuple[Figure, Any]:
    """A figure `height` inches tall, and its axes as `Figure.subplots` gives them for these `options`.

    A `showable` figure is known to pyplot, if the script has imported that, so that `pyplot.show()` shows it.
    """
    looks: dict[str, Any] = {"figsize": (9, height), "dpi": 110, "layout": "constrained"}
    pyplot = sys.modules.get("matplotlib.pyplot")
    figure: Figure = pyplot.figure(**looks) if pyplot and showable else _NotebookFigure(**looks)
    panels = figure.subplots(rows, columns, **options)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure, panels


def add_legend(figure: Figure, columns: int = 4) -> Figure:
    """Add one legend below all the panels, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def check_plot_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in FORMATS:
        raise ParameterError(f"Cannot plot to {path}. End its name with one of {', '.join(FORMATS)}.")


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_plot_path(path)
    with atomic_write(path) as temporary:
        figure.savefig(temporary)


def thinned(values: Array, bins: int = 2000) -> Any:
    """The rows to draw: all of a short signal, and of a long one the lowest and the highest in each bin."""
    if len(values) <= 4 * bins:
        return slice(None)
    width = -(-len(values) // bins)
    binned = np.append(values, np.full(-len(values) % width, np.nan)).reshape(-1, width)
    missing, starts = np.isnan(binned), np.arange(len(binned)) * width
    lowest = starts + np.where(missing, np.inf, binned).argmin(axis=1)
    highest = starts + np.where(missing, -np.inf, binned).argmax(axis=1)
    return np.unique(np.concatenate([[0, len(values) - 1], lowest, highest]))
