"""The recursions of the sampled Kalman filter (covariance P, mean x) and of its smoother's adjoint (N, r).

F, Q and state_input describe the step from the previous sample to this one. In the wide form, which conditioning.py
explains, the signals P, N and r are stacks of several matrices or vectors.
"""

import math
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Sampled, Value
from estiblocks.blocks.core.parameters import Parameter, require, require_choice, require_covariance
from estiblocks.blocks.estimation.covariances import (
    DIFFUSE,
    INFINITE,
    clean_product,
    prior_root,
    require_prior,
    symmetrised,
)
from estiblocks.blocks.estimation.model_algebra import (
    observation_model,
    sample_for,
    square,
    state_count,
    transition,
    vector,
)
from estiblocks.blocks.retired import conditioning
from estiblocks.blocks.retired.conditioning import SensorUpdate
from estiblocks.blocks.symbolic.operations import OperandError, call, describe, lift

# The ordinary form loses half its digits if the prior is _WIDE_PRIOR times the noise, or Q _WIDE_NOISE times R.
_WIDE_PRIOR, _WIDE_NOISE = 1e4, 1e6


def sensors_of(gains: Value) -> SensorUpdate:
    if gains.ndim != 3:
        raise OperandError(f"its gains are {describe(gains.shape)}, not the gains of a KalmanCovariance")
    return SensorUpdate.unpacked(gains)


def _stacked(parts: Value) -> Value:
    return np.stack(parts) if len(parts) > 1 else parts[0]


class _OnSamples(Sampled):
    # A wired coefficient is read at the samples, and adds no ticks of its own.
    _ticks_from_first_input = True
    _way = "forward"

    def check(self) -> None:
        require(self.direction == self._way, f"it only runs {self._way}. Leave out direction.")
        for name in ("F", "H", "Q", "R"):
            require(
                getattr(self, name, 0) is not None or name in self.wired, f"{name} has no value. Give one."
            )
        for name in ("Q", "R"):
            require_covariance(name, getattr(self, name, None))


class ModelStep(_OnSamples):
    """The step x ← gain·x + shift + w, var w = noise, from the previous sample of y to this one

    It uses the coefficients as they were at the previous sample. A continuous model's step is exact for any spacing.
    gain and noise have shape (n, n), and shift (n,).

    Parameters
    ----------
    F : float or array, shape (n, n)
        The transition matrix, or with time="continuous" the drift per unit of time. A vector is a diagonal.
    Q : float or array, shape (n, n)
        The covariance of the state's noise in one step, or with time="continuous" per unit of time.
    state_input : float or array, shape (n,)
        A known term that is added in the state's equation.
    time : {"discrete", "continuous"}
        Whether the model gives the next state or the state's derivative.
    """

    inputs = ("y",)
    outputs = ("gain", "noise", "shift")
    F: Parameter = None
    Q: Parameter = None
    state_input: Parameter = 0.0
    time: str = "discrete"

    def check(self) -> None:
        super().check()
        require_choice("time", self.time, ("discrete", "continuous"))

    def start(self, t: Value, y: Value) -> Value:
        return tuple(0.0 for _ in self.wired) or None

    def update(self, t: Value, x: Value, y: Value) -> Value:
        return tuple(getattr(self, name) for name in self.wired)

    def output(self, t: Value, x: Value, y: Value) -> Value:
        earlier = dict(zip(self.wired, x or (), strict=True))
        F, Q, u = (earlier.get(name, getattr(self, name)) for name in ("F", "Q", "state_input"))
        if self.time == "discrete":
            return F, Q, u
        size = state_count(F, Q, u)
        gain, noise, pushed = transition(square("F", F, size), square("Q", Q, size), self.interval())
        return gain, noise, np.dot(pushed, vector("state_input", u, size))


class KalmanCovariance(_OnSamples):
    """P ← FPFᵀ + Q between samples, and P ← P − KHP at each, for the entries of y that are not missing

    Any of F, Q, R and P0 may be singular. y has shape (m,), and covariance (n, n), or (2, n, n) in the wide form.
    `gains` and `mixing` are in a packed form that the other parts read.

    Parameters
    ----------
    F : float or array, shape (n, n)
        The matrix that takes the state from one sample to the next. A vector is a diagonal.
    H : float or array, shape (m, n)
        What the m sensors see of the n states: y = Hx + noise. A vector is one row.
    Q : float or array, shape (n, n)
        The covariance of the noise that is added to the state in one step.
    R : float or array, shape (m, m)
        The covariance of the noise in one sample of y.
    P0 : float or array, shape (n, n)
        The state's covariance at the start. inf on the diagonal marks a state of which nothing is known.
    wide : bool, optional
        Whether to use the slower form that is accurate when P0 or Q dwarfs R. It is used unless the model shows that
        neither does.
    """

    inputs = ("y",)
    outputs = ("covariance", "gains", "mixing")
    F: Parameter = None
    H: Parameter = None
    Q: Parameter = None
    R: Parameter = None
    P0: Parameter = 1.0
    wide: bool | None = None
    _unbounded = ("P0",)

    def _normalised(self) -> dict[str, Any]:
        return {"wide": self._may_be_wide()} if self.wide is None else {}

    def _may_be_wide(self) -> bool:
        given = self.F, self.H, self.Q, self.R, self.P0
        if any(each is None for each in given) or not np.isfinite(self.P0).all():
            return True
        try:
            F, H, Q, R, P0 = (each.data for each in self._model(*map(lift, given)))
            H = np.linalg.solve(np.linalg.cholesky(R - np.diag(np.diag(R)) / _WIDE_NOISE), H)
        except (OperandError, np.linalg.LinAlgError):
            return True
        driven, widest = np.sum(H @ Q * H, axis=1), np.zeros(len(H))
        with np.errstate(all="ignore"):
            for _ in F:
                widest, H = np.maximum(widest, np.sum(H @ P0 * H, axis=1)), H @ F
        return not ((widest <= _WIDE_PRIOR * (1 + driven)) & (driven <= _WIDE_NOISE)).all()

    def check(self) -> None:
        super().check()
        require_prior("P0", self.P0)
        require(self.wide or np.isfinite(self.P0).all(), "a diffuse prior is wide. Leave out wide.")

    @staticmethod
    def _model(F: Value, H: Value, Q: Value, R: Value, P0: Value) -> tuple[Value, ...]:
        size = state_count(F, H, Q, P0) or 1
        H, R = observation_model(H, R, size)
        return square("F", F, size), H, square("Q", Q, size), R, square("P0", P0, size)

    def start(self, t: Value, y: Value) -> Value:
        P0 = self._model(self.F, self.H, self.Q, self.R, self.P0)[-1]
        return (np.zeros(P0.shape), call(prior_root, [P0], P0.shape)) if self.wide else (P0,)

    def _conditioned(self, x: Value, y: Value) -> tuple[Value, ...]:
        F, H, Q, R, _ = self._model(self.F, self.H, self.Q, self.R, self.P0)
        P = np.where(self.first_tick(), x[0], symmetrised(F @ x[0] @ F.T + Q))
        missing = np.isnan(sample_for(H, y))
        if not self.wide:
            return conditioning.conditioned_together(P, H, R, missing)
        root = np.where(self.first_tick(), x[1], clean_product(F, x[1]))
        return conditioning.conditioned_in_turn(P, root, H, R, missing)

    def update(self, t: Value, x: Value, y: Value) -> Value:
        return self._conditioned(x, y)[:-2]

    def output(self, t: Value, x: Value, y: Value) -> Value:
        *covariance, gains, mixing = self._conditioned(x, y)
        return _stacked(covariance), gains, mixing


class KalmanMean(_OnSamples):
    """x ← Fx + state_input between samples, and x ← x + K(y − obs_offset − Hx) at each

    `residuals`, of shape (m,), holds each sensor's prediction error given the past and the sensors before it.
    estimate has shape (n,).

    Parameters
    ----------
    F : float or array, shape (n, n)
        The matrix that takes the state from one sample to the next. A vector is a diagonal.
    x0 : float or array, shape (n,)
        The state's mean at the start, before any sample is used.
    state_input : float or array, shape (n,)
        A known term that is added in the state's equation.
    obs_offset : float or array, shape (m,)
        A known term that is added to y.
    """

    inputs = ("y", "gains", "mixing")
    outputs = ("estimate", "residuals")
    F: Parameter = None
    x0: Parameter = 0.0
    state_input: Parameter = 0.0
    obs_offset: Parameter = 0.0

    def start(self, t: Value, y: Value, gains: Value, mixing: Value) -> Value:
        return vector("x0", self.x0, sensors_of(gains).row.shape[1])

    def update(self, t: Value, x: Value, *inputs: Value) -> Value:
        return self.output(t, x, *inputs)[0]

    def output(self, t: Value, x: Value, y: Value, gains: Value, mixing: Value) -> Value:
        moved = square("F", self.F, len(x)) @ x + vector("state_input", self.state_input, len(x))
        x, y, sensors = np.where(self.first_tick(), x, moved), sample_for(gains, y), sensors_of(gains)
        y = np.where(np.isnan(y), 0.0, y)
        values, residuals = mixing @ (y - vector("obs_offset", self.obs_offset, len(y))), []
        if sensors.reflector is None:
            return x + (values - sensors.row @ x) @ sensors.gain, values - sensors.row @ x
        for sensor, value, terms in zip(
            map(SensorUpdate.unpacked, gains), values, abs(mixing) @ abs(y), strict=True
        ):
            residual = value - sensor.row @ x
            agrees = abs(residual) <= 1e-8 * (terms + abs(sensor.row) @ abs(x))
            residuals.append(np.where((sensor.variance == 0) * agrees, 0.0, residual))
            x = x + sensor.gain * residual
        return x, np.stack(residuals)


class _Adjoint(_OnSamples):
    _way = "reverse"
    direction = "reverse"
    F: Parameter = None

    def output(self, t: Value, x: Value, *inputs: Value) -> Value:
        return _stacked(x)


class AdjointCovariance(_Adjoint):
    """N ← Fᵀ(HᵀS⁻¹H + LᵀNL)F in reverse time, with L = I − KH: how much the later samples tell

    N has shape (n, n), or (4, n, n) in the wide form.

    Parameters
    ----------
    F : float or array, shape (n, n)
        The matrix that takes the state from one sample to the next. A vector is a diagonal.
    direction : {"reverse"}
        It runs only in reverse.
    """

    inputs = ("gains",)

    def start(self, t: Value, gains: Value) -> Value:
        one = np.eye(sensors_of(gains).row.shape[1])
        return (0 * one,) if sensors_of(gains).reflector is None else (0 * one, 0 * one, 0 * one, one)

    def update(self, t: Value, x: Value, gains: Value) -> Value:
        if len(x) == 1:
            x = (conditioning.adjoint_covariance_together(sensors_of(gains), *x),)
        else:
            for sensor in gains[::-1]:
                x = conditioning.adjoint_covariance(SensorUpdate.unpacked(sensor), *x)
        F = square("F", self.F, len(x[0]))
        return symmetrised(F.T @ x[0] @ F), *(across @ F for across in x[1:2]), *x[2:]


class AdjointMean(_Adjoint):
    """r ← Fᵀ(HᵀS⁻¹v + Lᵀr) in reverse time, for the residuals v: what the later samples tell

    r has shape (n,), or (2, n) in the wide form.

    Parameters
    ----------
    F : float or array, shape (n, n)
        The matrix that takes the state from one sample to the next. A vector is a diagonal.
    direction : {"reverse"}
        It runs only in reverse.
    """

    inputs = ("residuals", "gains")

    def start(self, t: Value, residuals: Value, gains: Value) -> Value:
        sensors = sensors_of(gains)
        return (np.zeros(sensors.row.shape[1]),) * (1 if sensors.reflector is None else 2)

    def update(self, t: Value, x: Value, residuals: Value, gains: Value) -> Value:
        sensors, residuals = sensors_of(gains), sample_for(gains, residuals)
        if len(x) == 1:
            x = (x[0] + (sensors.precision * residuals - sensors.gain @ x[0]) @ sensors.row,)
        else:
            for sensor, residual in zip(gains[::-1], residuals[::-1], strict=True):
                x = conditioning.adjoint_mean(SensorUpdate.unpacked(sensor), residual, *x)
        return x[0] @ square("F", self.F, len(x[0])), *x[1:]


class Innovations(Sampled):
    """Each sensor's residual over its standard deviation, and the log-likelihood of the samples so far

    `innovation` has shape (m,). An entry is NaN if its sample is missing, fixes a diffuse state, or was known
    beforehand. The likelihood is the exact diffuse one, and −inf from a sample that the model rules out.
    """

    inputs = ("y", "residuals", "gains")
    outputs = ("innovation", "log_likelihood")

    def start(self, t: Value, *inputs: Value) -> Value:
        return 0.0, 0.0

    def update(self, t: Value, x: Value, y: Value, residuals: Value, gains: Value) -> Value:
        sensors = sensors_of(gains)
        variance, squares = sensors.variance, residuals * residuals * sensors.precision
        terms = np.log(variance * np.where(variance >= INFINITE, 1 / DIFFUSE, 2 * np.pi)) + squares
        total = np.sum(np.where(np.isnan(y.reshape(-1)) + (variance == 0), 0.0, terms))
        return x[0] - total / 2, x[1] + np.sum((variance == 0) * (residuals != 0))

    def output(self, t: Value, x: Value, y: Value, residuals: Value, gains: Value) -> Value:
        variance = sensors_of(gains).variance
        total, ruled_out = self.update(t, x, y, residuals, gains)
        untold = np.isnan(y.reshape(-1)) + (variance >= INFINITE)
        return np.where(untold, np.nan, residuals / np.sqrt(variance)), np.where(ruled_out, -math.inf, total)
