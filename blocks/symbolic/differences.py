"""The derivative of a Python function by finite differences, with a step that is found from the function itself.

No step follows from the point alone: 1e-16 may be a rounded zero, and 5e6 a map coordinate beside a beacon. So steps
are tried, shorter and then longer, until five values along the line lie on a parabola to well above their rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.symbolic.expression import Array

# The first step, unless this share of the point's size is more. Steps are powers of two, so that adding them is exact.
_FIRST_STEP, _FIRST_SHARE, _STEP_RATIO = 2.0**-13, 2.0**-24, 64.0
_MOST_SHORTER, _MOST_LONGER = 12, 5
# No step is shorter than this share of the point's size, a thousand units in its last place.
_SHORTEST_STEP = 2.0**-42
# Where the values are taken, in steps. The ratio is golden, so that no staircase or wave looks smooth by chance.
_OFFSETS = np.array([-1, -633 / 1024, 0, 633 / 1024, 1])
# From the values to the coefficients of the quartic through them, lowest power first.
_TO_QUARTIC = np.linalg.inv(np.vander(_OFFSETS, increasing=True))
# A doubt is a slope's likely error over the function's rise. Equal values may hide a slope below their rounding, so
# they lose to any step that shows one clearly.
_GOOD_ENOUGH, _DOUBT_IF_FLAT = 1e-7, 0.01
# Two slopes disagree if they differ by this many times the error of a clear one, whose doubt is below _CLEAR.
_DISAGREEING, _CLEAR = 30.0, 1e-3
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
        first = np.min(np.maximum(_FIRST_SHARE * point, _FIRST_STEP)[moving] / rates[moving])
        shortest = _SHORTEST_STEP * np.min(point[moving] / rates[moving])
        return _best_slopes(along, 2.0 ** np.floor(np.log2(first)), shortest)


class _Trial(NamedTuple):
    """What one step shows of each entry. `rise` is its largest change, and `rounding` the least doubt possible."""

    slope: Array
    # The slope beside the point, which leaves out any jump at the point itself.
    flank: Array
    rise: Array
    doubt: Array
    rounding: Array
    error: Array


def _best_slopes(along: Callable[[float], Array], first: float, shortest: float) -> Array:
    """The slope of each entry of `along` at 0, each from the step that suits it best."""
    centre = along(0.0)
    start = trial = _tried(along, centre, first)
    slopes, doubts, errors = start.slope.copy(), start.doubt.copy(), start.error.copy()
    doubts[((start.rise == 0) & (_EPSILON * abs(centre) < _GOOD_ENOUGH * first)) | ~np.isfinite(centre)] = 0.0

    def take(trial: _Trial, chosen: Any) -> bool:
        slopes[chosen], doubts[chosen], errors[chosen] = (
            trial.slope[chosen],
            trial.doubt[chosen],
            trial.error[chosen],
        )
        return bool(chosen.any())

    is_curved = doubts > _GOOD_ENOUGH
    for step in first / _STEP_RATIO ** np.arange(1, _MOST_SHORTER + 1):
        is_curved &= ~(trial.doubt <= np.maximum(_GOOD_ENOUGH, _DISAGREEING * trial.rounding))
        if not is_curved.any() or step < shortest:
            break
        trial = _tried(along, centre, step)
        # A ripple on a slope looks straight from afar, so the shorter step wins where the two clearly disagree.
        overrules = (trial.doubt < _CLEAR) & (abs(trial.slope - slopes) > _DISAGREEING * trial.error)
        take(trial, is_curved & ((trial.doubt < doubts / 2) | overrules))
    jumps = is_curved & (trial.rise > start.rise / 2) & (trial is not start)
    slopes[jumps], doubts[jumps] = start.flank[jumps], 0.0

    for step in first * _STEP_RATIO ** np.arange(1, _MOST_LONGER + 1):
        if not (is_open := doubts > _GOOD_ENOUGH).any():
            break
        trial = _tried(along, centre, step)
        is_overruled = (doubts < _CLEAR) & (abs(trial.slope - slopes) > _DISAGREEING * errors)
        is_drowned = _EPSILON * np.abs(centre[is_open]).max() > _DROWNED * step
        if not take(trial, is_open & (trial.doubt < doubts / 2) & ~is_overruled) and not is_drowned:
            break
    return slopes


def _tried(along: Callable[[float], Array], centre: Array, step: float) -> _Trial:
    try:
        rises = np.array([along(offset * step) - centre if offset else 0 * centre for offset in _OFFSETS])
    except Exception:
        # The function holds at the point itself, so this step has only left its domain.
        rises = np.full((len(_OFFSETS), len(centre)), np.nan)
    _, linear, _, cubic, quartic = _TO_QUARTIC @ rises
    flank = (rises[4] - rises[3] + rises[1] - rises[0]) / (2 * (_OFFSETS[4] - _OFFSETS[3]) * step)
    rise, noise = np.abs(rises).max(axis=0), _EPSILON * abs(centre)
    error = abs(cubic) + abs(quartic) + noise
    doubt = np.where(rise == 0, _DOUBT_IF_FLAT, np.nan_to_num(error / rise, nan=np.inf))
    return _Trial(linear / step, flank, rise, doubt, np.where(rise == 0, np.inf, noise / rise), error / step)
