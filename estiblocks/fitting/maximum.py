"""Finds the peak of a log-likelihood and its curvature there, in coordinates of order one.

scipy.optimize climbs, and Newton steps finish and confirm the peak. On a long record the climbing uses only a short
first part, the pilot, so the whole record is run only a few dozen times.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from estiblocks.blocks.symbolic.expression import Array

# The log-likelihood at a point, or −inf where the parameters cannot be used. It caches its values.
Objective = Callable[[Array], float]

# The limit of every coordinate. Far out they are logarithmic, so this is a factor of 5e21.
EDGE = 50.0
# Log-likelihoods that differ by less are the same.
SAME = 1e-4
_NUDGE = 1e-6
_SCAN = (-40, -30, -20, -15, -12, -9, -6, -4, -2, 0, 2, 4, 7, 10, 20, 30, 40)


@dataclass
class Peak:
    """`pinned` has the coordinates without a peak of their own, each "lower", "upper" or "flat".

    `covariance` is NaN for those, and is None if the point could not be shown to be a peak.
    """

    point: Array
    height: float
    pinned: dict[int, str]
    covariance: Array | None = None


def maximise(objective: Objective, starts: Sequence[Array], pilot: Objective | None = None) -> Peak:
    if pilot is not None:
        likeliest = max(starts, key=pilot)
        peak = _finish(objective, _search(pilot, [likeliest]), pilot)
        # The pilot may be unlike the rest, as when it holds no switch.
        sound = peak.covariance is not None and peak.height >= objective(likeliest)
        if sound and _way_out(objective, peak, peak.pinned) is None:
            return peak
        starts = [max([*starts, peak.point], key=objective)]
    peak = _finish(objective, _search(objective, starts), objective)
    if peak.covariance is None and pilot is None:
        peak = _finish(objective, _search(objective, [peak.point], "Nelder-Mead"), objective)
    return peak


def _moved(point: Array, k: int, to: float) -> Array:
    moved = point.copy()
    moved[k] = to
    return moved


def _search(objective: Objective, starts: Sequence[Array], method: str = "L-BFGS-B") -> Peak:
    best_starts = sorted(starts, key=objective, reverse=True)[:2]
    peak = max((_climb(objective, start, method) for start in best_starts), key=lambda each: each.height)
    for _ in range(2 * len(peak.point) + 2):
        _pin(objective, peak)
        nudged = [objective(peak.point + unit) for unit in np.eye(len(peak.point))]
        slack = [k for k, height in enumerate(nudged) if k in peak.pinned or height > peak.height - 0.1]
        if (better := _way_out(objective, peak, slack)) is None:
            break
        peak = _climb(objective, better, method)
    return peak


def _climb(objective: Objective, start: Array, method: str) -> Peak:
    from scipy.optimize import minimize

    best = Peak(start, objective(start), {})
    # The cost is capped, because a line search can back away from a high value but not from an infinite one.
    wall = -best.height + abs(best.height) + 1e3

    def cost(point: Array) -> float:
        nonlocal best
        point = np.minimum(np.maximum(point, -EDGE), EDGE)
        if (height := objective(point)) > best.height:
            best = Peak(point, height, {})
        return min(-height, wall)

    def cost_and_slope(point: Array) -> tuple[float, Array]:
        """SciPy's own differences take several times as long as a short record's likelihood."""
        here = cost(point)
        return here, (np.array([cost(each) for each in point + nudges]) - here) / _NUDGE

    nudges = _NUDGE * np.eye(len(start))
    simplex = start + np.vstack([np.zeros(len(start)), np.eye(len(start)) / 2])
    options = {
        "L-BFGS-B": {"ftol": 1e-10, "gtol": 1e-4, "maxiter": 200},
        "Nelder-Mead": {"initial_simplex": simplex, "xatol": np.inf, "fatol": SAME / 100},
    }
    if np.isfinite(best.height):
        uses_slope = method == "L-BFGS-B"
        minimize(
            cost_and_slope if uses_slope else cost,
            start,
            method=method,
            jac=uses_slope,
            options=options[method],
        )
    return best


def _pin(objective: Objective, peak: Peak) -> None:
    """Marks the coordinates that do as well at an end of their range."""
    for k in range(len(peak.point)):
        lower, upper = (objective(_moved(peak.point, k, end)) > peak.height - SAME for end in (-EDGE, EDGE))
        if lower or upper:
            peak.pinned[k] = "flat" if lower and upper else "lower" if lower else "upper"


def _way_out(objective: Objective, peak: Peak, slack: Iterable[int]) -> Array | None:
    """Scan each of these coordinates for a better point, in case the search stopped on a plateau."""
    trials = [_moved(peak.point, k, to) for k in slack for to in _SCAN]
    heights = [objective(trial) for trial in trials]
    return trials[int(np.argmax(heights))] if trials and max(heights) > peak.height + SAME else None


def _slope_and_bend(objective: Objective, point: Array, steps: Array) -> tuple[Array, Array]:
    """The central first difference, and minus the second difference, along each row of `steps`."""
    ahead, behind = (np.array([objective(point + sign * step) for step in steps]) for sign in (1, -1))
    return (ahead - behind) / 2, 2 * objective(point) - ahead - behind


def _coupling(objective: Objective, point: Array, steps: Array) -> Array:
    """Minus the Hessian, scaled to a unit diagonal."""
    size, coupling = np.sqrt(_slope_and_bend(objective, point, steps)[1]), np.eye(len(steps))
    for (i, a), (j, b) in combinations(enumerate(steps), 2):
        cross = objective(point + a) + objective(point + b) - objective(point) - objective(point + a + b)
        coupling[i, j] = coupling[j, i] = cross / (size[i] * size[j])
    return coupling


def _least(coupling: Array) -> float:
    return float(np.linalg.eigvalsh(coupling).min(initial=1.0)) if np.isfinite(coupling).all() else -np.inf


@np.errstate(all="ignore")
def _finish(objective: Objective, peak: Peak, cheap: Objective) -> Peak:
    """Newton steps, until one moves less than half a standard error."""
    point = peak.point
    steps = 0.003 * np.delete(np.eye(len(point)), list(peak.pinned), axis=0)
    bend = _slope_and_bend(cheap, point, steps)[1]
    steps *= np.fmin(1.0, 0.1 / np.sqrt(np.where(np.isfinite(bend), bend, 1e4)))[:, None]
    for attempt in range(12):
        slope, bend = _slope_and_bend(objective, point, steps)
        # The off-diagonal terms cost the most and change the least. So they come from the pilot at first, and are
        # then renewed at every second step.
        if attempt == 0 or attempt % 2:
            coupling = _coupling(objective if attempt else cheap, point, steps)
            # Along a narrow ridge, the error of one-sided differences would pass for curvature.
            if _least(coupling) < 0.05:
                coupling = (coupling + _coupling(objective if attempt else cheap, point, -steps)) / 2
        if not (np.isfinite(bend).all() and (bend > 0).all() and _least(coupling) > 1e-4):
            break
        inverse = np.linalg.inv(coupling) / np.sqrt(np.outer(bend, bend))
        move, distance = inverse @ slope @ steps, slope @ inverse @ slope
        trials = (point + share * move for share in (1.0, 0.3, 0.1, 0.01))
        before, point = point, next((each for each in trials if objective(each) >= objective(point)), point)
        # Where steps are cheap, a few more are taken to come closer.
        arrived = distance < (1e-3 if cheap is objective and attempt < 3 else 0.25)
        # After a long step the curvature is no longer that of the point.
        if arrived and np.allclose(point, before, rtol=0, atol=0.05) and (attempt or cheap is objective):
            covariance = steps.T @ inverse @ steps
            covariance[list(peak.pinned)] = covariance[:, list(peak.pinned)] = np.nan
            return Peak(point, objective(point), peak.pinned, covariance)
    return Peak(point, objective(point), peak.pinned)
