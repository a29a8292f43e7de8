"""What `Diagram`'s convenience methods do. This is the only module above `model` that `model` imports.

Drawing is imported on first use, because matplotlib is slow to load.
"""

import os
from typing import Any

from estiblocks.blocks.errors import LimitError
from estiblocks.graphs.analysis.networkx_graph import to_networkx
from estiblocks.graphs.analysis.problems import check
from estiblocks.graphs.equations.explanation import explain
from estiblocks.graphs.files.saving import save
from estiblocks.graphs.model import editing
from estiblocks.graphs.model.diagram import Diagram

__all__ = ["check", "draw", "editing", "explain", "notebook_svg", "save", "to_networkx", "to_pydot"]


def draw(diagram: Diagram, path: str | os.PathLike[str], **options: Any) -> None:
    from estiblocks.graphs.drawing import draw as drawing

    drawing.draw(diagram, path, **options)


def to_pydot(diagram: Diagram) -> Any:
    from estiblocks.graphs.drawing.draw import dot_graph

    return dot_graph(diagram)


def notebook_svg(diagram: Diagram) -> str | None:
    """None if the diagram is too large to draw; a notebook then shows its repr."""
    from estiblocks.graphs.drawing.draw import svg

    try:
        return svg(diagram)
    except LimitError:
        return None
