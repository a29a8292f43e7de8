"""Infers the shapes of a diagram's inputs before any sample has come, for C and for the widths of wires."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.core.tracing import Equations
from estiblocks.blocks.errors import ShapeError
from estiblocks.blocks.library.sources import Record
from estiblocks.blocks.symbolic.expression import Expr, Shape, walk
from estiblocks.graphs.analysis.analyse import analyse
from estiblocks.graphs.analysis.flatten import Flat, flatten
from estiblocks.graphs.analysis.placeholder_inputs import placeholder_shapes
from estiblocks.graphs.model.diagram import Diagram

Traced = tuple[Flat, dict[BlockPath, Equations]]


def live_records(shapes: Mapping[str, Shape]) -> dict[str, Record]:
    return {name: Record([0.0], np.zeros((1, *shape))) for name, shape in shapes.items()}


def input_shapes(
    diagram: Diagram, given: Mapping[str, Shape], overrides: Mapping[str, Any]
) -> dict[str, Shape]:
    """The smallest shapes that fit, except that an input which is added to a vector is taken to be one too."""

    def traced(shapes: Mapping[str, Shape]) -> Traced:
        analysis = analyse(flatten(diagram, live_records(shapes), overrides))
        return analysis.flat, analysis.equations

    shapes = placeholder_shapes(diagram, live_records(given), overrides)
    doubtful = [name for name, shape in shapes.items() if not shape and name not in given]
    return widened(shapes, doubtful, traced)[0] if doubtful else shapes


def widened(
    shapes: dict[str, Shape],
    doubtful: Iterable[str],
    traced: Callable[[Mapping[str, Shape]], Traced],
    known: Traced | None = None,
) -> tuple[dict[str, Shape], Traced]:
    """Make vectors of those `doubtful` inputs that are added to vectors. `known` saves tracing `shapes` again."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        best = known or traced(shapes)
        for name in doubtful:
            for shape in sorted({each.shape for each in _mixed_sums(best) if each.ndim == 1}):
                with suppress(ShapeError):
                    trial = traced(shapes | {name: shape})
                    if _outputs(trial) == _outputs(best) and len(_mixed_sums(trial)) < len(_mixed_sums(best)):
                        best, shapes = trial, shapes | {name: shape}
                        break
    return shapes, best


def _outputs(traced: Traced) -> list[Shape]:
    flat, equations = traced
    return [equations[path].outputs[k].shape for path, k in flat.outputs.values()]


def _mixed_sums(traced: Traced) -> list[Expr]:
    """The sums and differences of an array and a single number that is not a constant."""
    roots, found = [each for equations in traced[1].values() for each in equations.everything()], []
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
