"""What the report's plots need beyond the common style: named colours, error bars, and inline SVG."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from estiblocks.papers.measured_errors import Measured

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7")
BLUE, RED, GREEN, ORANGE = COLOURS[:4]


def intervals(axes: Any, x: Any, measured: Sequence[Measured], colour: str, **style: Any) -> None:
    values, widths = np.transpose([(each.value, each.half_width) for each in measured])
    axes.errorbar(x, values, widths, color=colour, **{"fmt": "o", "markersize": 3.5, "linewidth": 1, **style})


def as_svg(figure: Figure) -> str:
    text = io.StringIO()
    # A fixed salt and no date make the same numbers give the same file.
    with rc_context({"svg.hashsalt": "report", "svg.fonttype": "path"}):
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]
