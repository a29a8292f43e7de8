"""The derivative of a Python function by finite differences, with a step that is found from the function itself.

No step follows from the point alone: 1e-16 may be a rounded zero, and 5e6 a map coordinate beside a beacon. So steps
are tried, longer and then shorter, until five values along the line lie on a parabola to well above their rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array

# The first step, as a share of the point's size or of 1. Steps are powers of two, so that adding them is exact.
_FIRST_STEP, _STEP_RATIO = 2.0**-13, 64.0
_MOST_LONGER, _MOST_SHORTER = 5, 12
# No step is shorter than this share of the point's size, a thousand units in its last place.
_SHORTEST_STEP = 2.0**-42
# Where the values are taken, in steps. The ratio is golden, so that no staircase or wave looks smooth by chance.
_OFFSETS = np.array([-1, -633 / 1024, 0, 633 / 1024, 1])
# From the values to the coefficients of the quartic through them, lowest power first.
_TO_QUARTIC = np.linalg.inv(np.vander(_OFFSETS, increasing=True))
# A doubt is a slope's likely error over the function's rise. Equal values may hide a slope below their rounding, so
# they lose to any step that shows one clearly.
_GOOD_ENOUGH, _DOUBT_IF_FLAT = 1e-7, 0.01
# While rounding could hide a slope as large as this, longer steps are tried even if the last was no better.
_DROWNED = 1e-4
_EPSILON = np.finfo(float).eps


@dataclass(frozen=True)
class Slope:
    """Called with the arguments of `function` and then a rate for each, it gives the rate of the function's result."""

    function: Callable[..., Any]

    def __getattr__(self, name: str) -> Any:
        # Messages name the block and the reason that belong to the function.
        if name in ("path", "reason"):
            return getattr(self.function, name)
        raise AttributeError(name)

    def __call__(self, *values: Any) -> Array:
        pairs = list(zip(values[: len(values) // 2], values[len(values) // 2 :], strict=True))

        def along(distance: float) -> Array:
            return np.ravel(self.function(*(point + distance * rate for point, rate in pairs)))

        point, rates = (
            np.abs(np.hstack([np.ravel(part) for part in parts])) for parts in zip(*pairs, strict=True)
        )
        moving = rates != 0
        if not moving.any() or not np.isfinite(rates).all():
            return along(0.0) * float(np.sum(0 * rates))
        first = _FIRST_STEP * np.min(np.maximum(point, 1.0)[moving] / rates[moving])
        shortest = _SHORTEST_STEP * np.min(point[moving] / rates[moving])
        return _best_slopes(along, 2.0 ** np.floor(np.log2(first)), shortest)


def _best_slopes(along: Callable[[float], Array], first: float, shortest: float) -> Array:
    """The slope of each entry of `along` at 0, each from the step that suits it best."""
    centre = along(0.0)
    slopes, doubts, is_flat = _slopes_at(along, centre, first)
    doubts[(is_flat & (_EPSILON * abs(centre) < _GOOD_ENOUGH * first)) | ~np.isfinite(centre)] = 0.0

    def improve(step: float) -> bool:
        found, found_doubts, _ = _slopes_at(along, centre, step)
        is_better = (doubts > _GOOD_ENOUGH) & (found_doubts < doubts / 2)
        slopes[is_better], doubts[is_better] = found[is_better], found_doubts[is_better]
        return bool(is_better.any())

    for step in first * _STEP_RATIO ** np.arange(1, _MOST_LONGER + 1):
        is_drowned = _EPSILON * np.abs(centre).max() > _DROWNED * step
        if doubts.max() <= _GOOD_ENOUGH or not (improve(step) or is_drowned):
            break
    # What was flat is so over any shorter step.
    doubts[is_flat] = 0.0
    for step in first / _STEP_RATIO ** np.arange(1, _MOST_SHORTER + 1):
        if doubts.max() <= _GOOD_ENOUGH or step < shortest:
            break
        improve(step)
    return slopes


def _slopes_at(along: Callable[[float], Array], centre: Array, step: float) -> tuple[Array, Array, Any]:
    """For one step: the slopes, the doubt about each, and which entries did not change at all."""
    try:
        rises = np.array([along(offset * step) - centre if offset else 0 * centre for offset in _OFFSETS])
    except Exception:
        # The function holds at the point itself, so this step has only left its domain.
        rises = np.full((len(_OFFSETS), len(centre)), np.nan)
    _, linear, _, cubic, quartic = _TO_QUARTIC @ rises
    rise = np.abs(rises).max(axis=0)
    doubts = (abs(cubic) + abs(quartic) + _EPSILON * abs(centre)) / rise
    return linear / step, np.where(rise == 0, _DOUBT_IF_FLAT, np.nan_to_num(doubts, nan=np.inf)), rise == 0
