"""The smoother's adjoint (N, r) as a product of one map for each sample, so that a fixed lag can slide.

A map is r ← A·r + b, N ← A·N·Aᵀ + C, packed as the matrix [A | C | b]. In the wide form (see conditioning.py) r and N
have twice the size, and further columns span the part of the prior that no sample has seen.
"""

from functools import reduce

import numpy as np

from estiblocks.blocks.core.block import Block, Value
from estiblocks.blocks.core.parameters import Parameter
from estiblocks.blocks.estimation.covariances import clean_product, symmetrised
from estiblocks.blocks.estimation.model_algebra import sample_for, square
from estiblocks.blocks.library.matrices import Chain
from estiblocks.blocks.retired.conditioning import SensorUpdate, outer
from estiblocks.blocks.retired.kalman_recursions import sensors_of
from estiblocks.blocks.symbolic.operations import OperandError, describe


def _packed(A: Value, C: Value, b: Value, unseen: Value = None) -> Value:
    return np.column_stack([A, C, b, *([] if unseen is None else [np.vstack([unseen, 0 * unseen])])])


def _unpacked(step: Value) -> tuple[Value, Value, Value, Value]:
    size = len(step) if step.ndim == 2 else 0
    if not size or step.shape[1] - 2 * size - 1 not in (0, size / 2):
        raise OperandError(f"it is given {describe(step.shape)}, not the output of an AdjointStep")
    unseen = step[: size // 2, 2 * size + 1 :] if step.shape[1] > 2 * size + 1 else None
    return step[:, :size], step[:, size : 2 * size], step[:, 2 * size], unseen


def _composed(earlier: Value, later: Value) -> Value:
    (A, C, b, unseen), (later_A, later_C, later_b, later_unseen) = _unpacked(earlier), _unpacked(later)
    unseen = None if unseen is None else clean_product(later_unseen, unseen)
    return _packed(A @ later_A, symmetrised(A @ later_C @ A.T + C), A @ later_b + b, unseen)


def _blocks(upper: Value, across: Value, lower: Value, symmetric: bool = False) -> Value:
    corner = across.T if symmetric else np.zeros(upper.shape)
    return np.vstack([np.hstack([upper, corner]), np.hstack([across, lower])])


def _wide_step(sensor: SensorUpdate, residual: Value) -> Value:
    """What conditioning.adjoint_mean and adjoint_covariance do, with N holding [[N, ·], [across, −C]]."""
    one, row = np.eye(len(sensor.row)), sensor.row
    reflector = one - outer(sensor.reflector, sensor.reflector)
    pivot = reflector @ sensor.pivot
    A = _blocks(one - outer(row, sensor.gain), outer(pivot, sensor.remainder), reflector)
    seen, kept = outer(pivot * sensor.pivot_gain, row), outer(pivot * sensor.narrow_share, pivot)
    C = _blocks(outer(row * sensor.precision, row), seen, -kept, symmetric=True)
    b = np.hstack([row * sensor.precision, pivot * sensor.pivot_gain]) * residual
    return _packed(A, C, b, (1 - sensor.pivot)[:, None] * reflector)


class AdjointStep(Block):
    """y = the map from the smoother's (N, r) after a sample to those at the sample before

    The map is packed in a matrix of shape (n, 2n + 1), or (2n, 5n + 1) in the wide form.

    Parameters
    ----------
    F : float or array, shape (n, n)
        The matrix that takes the state from one sample to the next. A vector is a diagonal.
    """

    inputs = ("residuals", "gains")
    F: Parameter

    def output(self, t: Value, x: None, residuals: Value, gains: Value) -> Value:
        sensors, residuals = sensors_of(gains), sample_for(gains, residuals)
        one = np.eye(sensors.row.shape[1])
        back = square("F", self.F, len(one)).T
        if sensors.reflector is None:
            rows = back @ sensors.row.T
            weighted = rows * sensors.precision[None, :]
            return _packed(back - rows @ sensors.gain, symmetrised(weighted @ rows.T), weighted @ residuals)
        A = _blocks(back, 0 * one, one)
        steps = [_wide_step(SensorUpdate.unpacked(each), v) for each, v in zip(gains, residuals, strict=True)]
        return reduce(_composed, steps, _packed(A, np.zeros(A.shape), np.zeros(len(A)), one))


class AdjointChain(Chain):
    """y = the AdjointSteps u of all later ticks, one after another; it runs in reverse

    u and y are packed maps of one shape. Alone in an excursion over a lag, it costs the same for any lag.

    Parameters
    ----------
    direction : {"reverse"}
        It runs only in reverse.
    """

    def start(self, t: Value, u: Value) -> Value:
        A, _, _, unseen = _unpacked(u)
        one = np.eye(len(A))
        return _packed(one, 0 * one, np.zeros(len(A)), None if unseen is None else np.eye(len(unseen)))

    def update(self, t: Value, x: Value, u: Value) -> Value:
        return _composed(u, x)


class AdjointPair(Block):
    """The r and N that an AdjointChain gives from r = 0 and N = 0

    They have the shapes that AdjointMean and AdjointCovariance give.
    """

    outputs = ("r", "N")

    def output(self, t: Value, x: None, u: Value) -> Value:
        _, N, r, unseen = _unpacked(u)
        if unseen is None:
            return r, N
        n = len(unseen)
        return r.reshape(2, n), np.stack([N[:n, :n], N[n:, :n], -N[n:, n:], unseen])
