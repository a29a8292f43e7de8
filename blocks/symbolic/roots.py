"""Solves z = g(z) inside an expression graph: exactly if g is linear, and otherwise by Newton's method."""

from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.symbolic.differentiate import jacobian, term_sizes
from estiblocks.blocks.symbolic.expression import Expr, leaves, substitute, walk
from estiblocks.blocks.symbolic.operations import iterate, lift, solve, split, take, variable
from estiblocks.blocks.symbolic.precision import EPSILON, Threshold

# The evaluations from one starting point, and the points that are tried after the user's guess, as offsets from it.
_EVALUATIONS, _RESTARTS = 200, (1.0, -1.0, 100.0, -100.0)
# With an inverse Jacobian this large, 1 − loop gain is only rounding.
_SINGULAR = Threshold(1e14, 1e6)


class FixedPoint(NamedTuple):
    """`failed` is not 0 where there is no solution though nothing is missing. The values are then NaN."""

    values: list[Expr]
    failed: Expr
    is_linear: bool


def fixed_point(unknowns: list[Expr], images: list[Expr], guesses: list[Expr]) -> FixedPoint:
    """The values of the leaves `unknowns` at which each equals its entry of `images`."""
    shapes = [each.shape for each in unknowns]
    z = variable((sum(each.size for each in unknowns),))
    parts = dict(zip(unknowns, split(z, shapes), strict=True))
    residual: Any = z - _joined([substitute(each, parts) for each in images])
    slope = jacobian(residual, z)
    is_linear = is_affine(residual, z)
    root: Any
    found: Any
    if is_linear:
        root, found = lift(np.zeros(z.size)), 1.0
    else:
        root, found = _newton(z, residual, slope, _joined(guesses))
    # The search has no derivative, so one more step outside it gives the root its own (implicit differentiation).
    at_root = {z: root}
    residual, slope = substitute(residual, at_root), substitute(slope, at_root)
    step: Any = solve(slope, residual)
    if is_linear:
        found = np.all(abs(np.diagonal(solve(slope, np.eye(z.size)))) < _SINGULAR)
    else:
        step = np.where(np.isfinite(step), step, 0.0)
    solution = lift(np.where(found, root - step, np.nan))
    missing = sum(np.sum(np.isnan(each)) for each in leaves([residual, slope]))
    return FixedPoint(split(solution, shapes), lift(np.where(missing, 0.0, 1.0 - found)), is_linear)


def _joined(values: list[Expr]) -> Expr:
    return lift(np.concatenate([each.reshape(-1) for each in values]))


def is_affine(value: Expr, z: Expr) -> bool:
    moving = {z}
    for each in walk([value]):
        uses = [arg in moving for arg in each.args]
        if not any(uses):
            continue
        moving.add(each)
        if each.op in ("multiply", "matmul"):
            affine = not all(uses)
        elif each.op in ("divide", "take"):
            affine = not uses[1]
        elif each.op in ("where", "rarely", "solve"):
            affine = not uses[0]
        else:
            affine = each.op in ("add", "subtract", "negative", "gather", "join")
        if not affine:
            return False
    return True


def _newton(z: Expr, residual: Any, slope: Expr, guess: Any) -> tuple[Any, Any]:
    """Damped Newton steps from the guess, and from other points if that fails. Returns the root and whether it is one.

    The search always starts afresh, so the root does not depend on the solver, the direction or the rows.
    """
    n = z.size
    state: Any = variable((3 * n + 5,))
    trial, best, step = state[:n], state[n : 2 * n], state[2 * n : 3 * n]
    least, damping, count, restarts, _ = state[3 * n :]
    at_trial = {z: trial}
    error, sizes = substitute(residual, at_trial), substitute(term_sizes([residual])[0], at_trial)
    newton = solve(substitute(slope, at_trial), error)
    size = np.sum(abs(error))
    converged = np.all(abs(error) <= 4 * EPSILON * np.where(np.isfinite(sizes), sizes, 0.0)) * np.isfinite(
        size
    )
    # A step is kept if it lowers the residual. Otherwise half of it is tried.
    better = (size < least) * np.all(np.isfinite(newton))
    best, step, least = (
        np.where(better, trial, best),
        np.where(better, newton, step),
        np.where(better, size, least),
    )
    damping = np.where(better, np.minimum(4 * damping, 1.0), damping / 2)
    give_up = (count >= _EVALUATIONS) + (damping < 1e-30) + np.isinf(least)
    offset = take(lift(_RESTARTS), restarts)
    restart = np.hstack(
        [guess + offset * np.maximum(abs(guess), 1.0), best, step, np.inf, 1.0, 0.0, restarts + 1, 0.0]
    )
    going_on = np.hstack([best - damping * step, best, step, least, damping, count + 1, restarts, 0.0])
    following = np.where(converged, np.hstack([state[:-1], 1.0]), np.where(give_up, restart, going_on))
    first = np.hstack([guess, guess, np.zeros(n), np.inf, 1.0, 0.0, 0.0, 0.0])
    done = following[-1] + (following[-2] > len(_RESTARTS))
    last = iterate(state, first, following, done)
    return last[:n], last[-1]
