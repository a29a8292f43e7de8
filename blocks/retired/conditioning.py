"""The Kalman update of a Gaussian state by a sample, and the adjoint of that update for smoothing.

In the ordinary form all sensors are taken at once, in Joseph's form. The wide form is for a state whose spread is
wide beside the sensors' noise. It takes one sensor at a time, and splits the covariance as P + AAᵀ, with the prior in
the square root A. For each sensor a Householder reflection turns A so that the sensor sees only one column, and that
column is then moved into P. So a huge variance is never subtracted from another. A diffuse state is a column so long
that the results equal their limits to the last digit. No step inverts P, Q, R or F.
"""

from typing import NamedTuple

import numpy as np

from estiblocks.blocks.core.block import Value
from estiblocks.blocks.estimation.covariances import (
    clean_product,
    cleaned,
    decorrelation,
    symmetrised,
    without_states,
)
from estiblocks.blocks.symbolic.triangular import ROUNDING


def outer(a: Value, b: Value) -> Value:
    return a.reshape(-1, 1) @ b.reshape(1, -1)


class SensorUpdate(NamedTuple):
    """What the update by one sensor leaves for the mean and the adjoint to use.

    `row` is the sensor's row of H, `variance` that of its residual, `precision` the reciprocal, and `gain` the Kalman
    gain. The rest belong to the wide form: `reflector` is the Householder vector, `pivot` a one-hot vector of the
    column of A that was moved, `pivot_gain` that column's gain, `remainder` what it added to P as a root, and
    `narrow_share` the share of `variance` that did not come from it.
    """

    row: Value
    precision: Value
    gain: Value
    variance: Value
    reflector: Value = None
    narrow_share: Value = None
    pivot: Value = None
    pivot_gain: Value = None
    remainder: Value = None
    unused: Value = 0.0

    def packed(self) -> Value:
        """As one array for a wire: each row holds a vector field and then the number that follows it."""
        return np.stack([np.hstack(self[k : k + 2]) for k in range(0, len(self), 2)])

    @classmethod
    def unpacked(cls, gains: Value) -> "SensorUpdate":
        """The reverse of `packed`. With a further first axis, each field gains an axis for the sensors."""
        layers = (gains[..., k, :] for k in range(gains.shape[-2]))
        return cls(*(part for layer in layers for part in (layer[..., :-1], layer[..., -1])))


def _joseph(matrix: Value, left: Value, right: Value, weighted: Value) -> Value:
    """L·matrix·Lᵀ + weightedᵀ·left for L = I − leftᵀ·right, with no n³ product. Vectors are rows."""
    left, right, weighted = (np.atleast_2d(each) for each in (left, right, weighted))
    half = matrix - (right @ matrix).T @ left
    return symmetrised(half - left.T @ (right @ half - weighted))


def conditioned_together(P: Value, H: Value, R: Value, missing: Value) -> tuple[Value, Value, Value]:
    """The ordinary update. Returns the new P, the packed SensorUpdates, and the decorrelating matrix."""
    spread = H @ P
    S = symmetrised(spread @ H.T + R)
    mixing, variances = decorrelation(S, missing)
    # R is definite here, so a variance can only vanish by rounding.
    variances = np.where(variances == 0, ROUNDING * np.diagonal(S), variances)
    gains = (mixing @ spread) * (1 / variances)[:, None]
    layers = np.column_stack([mixing @ H, 1 / variances]), np.column_stack([gains, variances])
    unmixed = mixing.T @ gains
    return _joseph(P, unmixed, H, R @ unmixed), np.stack(layers, axis=1), mixing


def adjoint_covariance_together(sensors: SensorUpdate, N: Value) -> Value:
    return _joseph(N, sensors.row, sensors.gain, sensors.row * sensors.precision[:, None])


def _reflected(matrix: Value, reflector: Value) -> Value:
    terms = abs(matrix) + outer(abs(matrix) @ abs(reflector), abs(reflector))
    return cleaned(matrix - outer(matrix @ reflector, reflector), terms)


def _householder(seen: Value, narrow: Value) -> tuple[Value, Value, Value]:
    """The Householder vector that gathers `seen` into its largest entry; that entry as one-hot; its new value."""
    length = np.sqrt(seen @ seen)
    matters = length * length > 1e-30 * narrow
    largest = abs(seen) == np.max(abs(seen))
    pivot = np.where(matters, largest * (np.tri(len(seen)) @ largest == 1), 0.0)
    signed = np.where(seen @ pivot < 0, -length, length)
    reflector = (seen + signed * pivot) / np.sqrt(signed * (signed + seen @ pivot))
    return np.where(matters, reflector, 0.0), pivot, np.where(matters, -signed, 0.0)


def conditioned_in_turn(P: Value, root: Value, H: Value, R: Value, missing: Value) -> tuple[Value, ...]:
    """The wide update. Returns the new P and root, the packed SensorUpdates, and the decorrelating matrix."""
    mixing, noises = decorrelation(R, missing)
    sensors, terms = [], np.diagonal(P)
    for row, noise in zip(clean_product(mixing, H), noises, strict=True):
        spread = P @ row
        known = row @ spread <= np.where(noise == 0, 10 * ROUNDING * (row * row) @ terms, 0.0)
        spread, narrow = np.where(known, 0.0, spread), np.where(known, 0.0, row @ spread) + noise
        reflector, pivot, seen = _householder(clean_product(row, root), narrow)
        root = _reflected(root, reflector)
        column, variance = root @ pivot, narrow + seen * seen
        precision = np.where(variance == 0, 0.0, 1 / variance)
        gain = spread * precision + column * (seen * precision)
        remainder = column * (narrow * precision) - spread * (seen * precision)
        wide = reflector, narrow * precision, pivot, seen * precision, remainder
        sensors.append(SensorUpdate(row, precision, gain, variance, *wide).packed())
        P, root = _joseph(P, gain, row, noise * gain) + outer(remainder, remainder), root * (1 - pivot)
        terms = terms + gain * gain * narrow + remainder * remainder
    # An exact sensor leaves rounding where a variance is zero, which a later one would divide by.
    floor = np.where(np.any(noises == 0), ROUNDING, 0.0)
    return without_states(P, np.diagonal(P) <= floor * terms), root, np.stack(sensors), mixing


def adjoint_covariance(
    sensor: SensorUpdate, N: Value, across: Value, C: Value, unseen: Value
) -> tuple[Value, ...]:
    """Take the wide form's adjoint back across one sensor's update.

    `across` is AᵀN. I − AᵀNA is kept as C + unseenᵀ·unseen, where `unseen` spans the columns that no later sensor
    sees, so that C keeps its small entries.
    """
    pivot, reflector, pulled = sensor.pivot, sensor.reflector, N @ sensor.remainder
    edge = outer(pivot, across @ sensor.remainder)
    C = C - edge - edge.T + outer(pivot, pivot * (sensor.narrow_share - sensor.remainder @ pulled))
    across = across + outer(pivot, pulled)
    across = across + outer(pivot * sensor.pivot_gain - across @ sensor.gain, sensor.row)
    return (
        _joseph(N, sensor.row, sensor.gain, sensor.precision * sensor.row),
        across - outer(reflector, reflector @ across),
        _joseph(C, reflector, reflector, np.zeros(len(C))),
        _reflected(unseen * (1 - pivot), reflector),
    )


def adjoint_mean(sensor: SensorUpdate, residual: Value, r: Value, across: Value) -> tuple[Value, ...]:
    """Take r and `across`, which is Aᵀr, back across one sensor's update."""
    across = across + sensor.pivot * (sensor.pivot_gain * residual + sensor.remainder @ r)
    r = r + sensor.row * (sensor.precision * residual - sensor.gain @ r)
    return r, across - sensor.reflector * (sensor.reflector @ across)
