"""The step of a continuous nonlinear model over any interval, as a loop inside the expression graph."""

from collections.abc import Callable

import numpy as np

from estiblocks.blocks.core.block import Value
from estiblocks.blocks.kit.linearisation import Map
from estiblocks.blocks.kit.square_root import root_of
from estiblocks.blocks.symbolic.differentiate import jacobian
from estiblocks.blocks.symbolic.expression import Expr, substitute
from estiblocks.blocks.symbolic.operations import iterate, lift, split, take, variable
from estiblocks.blocks.symbolic.precision import Threshold

# Dormand and Prince's 5(4) pair. The last stage is taken at the result.
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_TOLERANCE, _SHORTEST, MOST_STEPS = Threshold(1e-10, 1e-6), Threshold(1e-12, 1e-6), 1_000_000


def _integrated(
    slope: Callable[[Value, Value], Value],
    first: Value,
    span: Value,
    error_ratio: Callable[[Value, Value], Value],
) -> Value:
    """y after `span`, for dy/ds = slope(s, y). `error_ratio(y, error)` is at most 1 for a step that is good enough."""
    size, state = len(first), lift(variable((len(first) + 3,)))
    y, (elapsed, step, count) = state[:size], state[size:]
    is_last = elapsed + step >= span
    step = np.where(is_last, span - elapsed, step)
    # The stages are a loop too, so that the code holds one copy of the model.
    inner = variable((7 * size + 1,))
    slopes, stage = inner[:-1].reshape(7, size), inner[-1]
    weights = take(_STAGES, 7 * stage + np.arange(7))
    found = slope(elapsed + step * np.sum(weights), y + step * (weights @ slopes))
    slopes = np.where((stage == np.arange(7))[:, None], found, slopes)
    slopes = iterate(inner, np.zeros(7 * size + 1), np.hstack([slopes.reshape(-1), stage + 1]), stage == 6)
    slopes = slopes[:-1].reshape(7, size)
    new = y + step * (_STAGES[-1] @ slopes)
    ratio = error_ratio(new, abs(step * (_ERROR @ slopes)))
    is_kept = (ratio <= 1) + (step <= _SHORTEST * span)
    growth = np.where(np.isnan(ratio), 0.2, np.clip(0.9 * ratio**-0.2, 0.2, 5.0))
    y = np.where(count >= MOST_STEPS, np.nan, np.where(is_kept, new, y))
    following = np.hstack([y, np.where(is_kept, elapsed + step, elapsed), step * growth, count + 1])
    done = is_kept * is_last + np.isnan(np.sum(y - y))
    return iterate(state, np.hstack([first, 0.0, span, 0.0]), following, done)[:size]


def flow(x: Expr, time: Expr, rate: Value, density: Value, earlier: Value, span: Value, spread: Value) -> Map:
    """The Map over `span` from the time `earlier`, for dx/dt = rate + noise of this density.

    `rate` and `density` are expressions of the leaves `x` and `time`. The noise is carried along the mean's path.
    `spread` is the state's standard deviation, against which the error is measured.
    """
    n, drift = len(x), jacobian(rate, x)

    def at(values: list[Value], elapsed: Value, point: Value) -> list[Value]:
        replaced = {x: point, time: lift(earlier + elapsed)}
        return [substitute(lift(each), replaced) for each in values]

    def slope(elapsed: Value, y: Value) -> Value:
        point, gain, noise = split(y, [(n,), (n, n), (n, n)])
        velocity, A, Q = at([rate, drift, density], elapsed, point)
        half = A @ noise
        return np.hstack([velocity, (A @ gain).reshape(-1), (half + half.T + Q).reshape(-1)])

    def sizes(point: Value) -> Value:
        return spread + abs(point - x) + 1e-4 * abs(point)

    def worst(errors: Value, allowed: Value) -> Value:
        return np.max(np.where(errors == 0, 0.0, errors / (_TOLERANCE * allowed)))

    def error_ratio(y: Value, error: Value) -> Value:
        point, _, noise = split(y, [(n,), (n, n), (n, n)])
        in_point, in_gain, in_noise = split(error, [(n,), (n, n), (n, n)])
        size = sizes(point) + np.sqrt(abs(np.diagonal(noise)))
        return worst(
            np.hstack([in_point + in_gain @ size, np.diagonal(in_noise)]), np.hstack([size, size * size])
        )

    first = np.hstack([x, np.eye(n).ravel(), np.zeros(n * n)])
    point, gain, noise = split(_integrated(slope, first, span, error_ratio), [(n,), (n, n), (n, n)])
    alone = _integrated(lambda s, y: at([rate], s, y)[0], x, span, lambda y, error: worst(error, sizes(y)))
    # The integration's error can leave a variance that should be zero slightly below it.
    noise = noise + np.diag(10 * _TOLERANCE * abs(np.diagonal(noise)))
    return Map(x, point, gain, root_of(noise, n), False, alone)
