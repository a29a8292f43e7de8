"""Infers the shapes of a diagram's inputs, which C needs before any sample has come."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from estiblocks.blocks.errors import ShapeError
from estiblocks.blocks.library.sources import Record
from estiblocks.blocks.symbolic.expression import Expr, Shape, walk
from estiblocks.graphs.analysis.analyse import Analysis, analyse
from estiblocks.graphs.analysis.flatten import flatten
from estiblocks.graphs.analysis.placeholder_inputs import placeholder_shapes
from estiblocks.graphs.model.diagram import Diagram


def live_records(shapes: Mapping[str, Shape]) -> dict[str, Record]:
    return {name: Record([0.0], np.zeros((1, *shape))) for name, shape in shapes.items()}


def input_shapes(
    diagram: Diagram, given: Mapping[str, Shape], overrides: Mapping[str, Any]
) -> dict[str, Shape]:
    """The smallest shapes that fit, except that an input which is added to a vector is taken to be one too."""

    def analysed(shapes: Mapping[str, Shape]) -> Analysis:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return analyse(flatten(diagram, live_records(shapes), overrides))

    shapes = placeholder_shapes(diagram, live_records(given), overrides)
    doubtful = [name for name, shape in shapes.items() if not shape and name not in given]
    best = analysed(shapes) if doubtful else None
    for name in doubtful:
        for shape in sorted({each.shape for each in _mixed_sums(best) if each.ndim == 1}) if best else ():
            with suppress(ShapeError):
                trial = analysed(shapes | {name: shape})
                if _outputs(trial) == _outputs(best) and len(_mixed_sums(trial)) < len(_mixed_sums(best)):
                    best, shapes = trial, shapes | {name: shape}
                    break
    return shapes


def _outputs(analysis: Any) -> list[Shape]:
    return [analysis.signal(port).shape for port in analysis.flat.outputs.values()]


def _mixed_sums(analysis: Any) -> list[Expr]:
    """The sums and differences of an array and a single number that is not a constant."""
    roots, found = [each for equations in analysis.equations.values() for each in equations.everything()], []
    while roots:
        nodes = walk(roots)
        found += [
            each
            for each in nodes
            if each.op in ("add", "subtract")
            and each.size > 1
            and any(not arg.shape and arg.op != "constant" for arg in each.args)
        ]
        roots = [each.data.following for each in nodes if each.op == "iterate"]
    return found
