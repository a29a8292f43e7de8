"""The pieces of a Kalman filter's loop, and a simulation of its model."""

from typing import Any, ClassVar

import numpy as np

from estiblocks.blocks.core.block import Block, Sampled, Value
from estiblocks.blocks.core.parameters import Parameter, require, require_choice, require_covariance
from estiblocks.blocks.estimation import model_algebra as model
from estiblocks.blocks.estimation.covariances import INFINITE, decorrelation, require_prior, without_states
from estiblocks.blocks.estimation.model_algebra import product, square, state_count, vector
from estiblocks.blocks.library.functions import Function
from estiblocks.blocks.symbolic.differentiate import jacobian
from estiblocks.blocks.symbolic.operations import lift, solve


class StateEquation(Block):
    """y = Fx + state_input

    x and y have shape (n,).

    Parameters
    ----------
    F : float or array, shape (n, n)
        The transition matrix, or in continuous time the drift per unit of time. A vector is a diagonal.
    state_input : float or array, shape (n,)
        A known term that is added in the state's equation.
    """

    inputs = ("x",)
    F: Parameter
    state_input: Parameter = 0.0

    def output(self, t: Value, state: None, x: Value) -> Value:
        size = state_count(self.F, x, self.state_input)
        return product(square("F", self.F, size), vector("x", x, size)) + vector(
            "state_input", self.state_input, size
        )


class ObservationEquation(Block):
    """y = Hx + obs_offset, a scalar if H has one row

    x has shape (n,), and y shape (m,).

    Parameters
    ----------
    H : float or array, shape (m, n)
        What the m sensors see of the n states: y = Hx + noise. A vector is one row.
    obs_offset : float or array, shape (m,)
        A known term that is added to y.
    """

    inputs = ("x",)
    H: Parameter
    obs_offset: Parameter = 0.0

    def output(self, t: Value, state: None, x: Value) -> Value:
        size = state_count(self.H, x)
        seen = product(model.observation_model(self.H, 1.0, size)[0], vector("x", x, size)).reshape(-1)
        seen = seen + vector("obs_offset", self.obs_offset, len(seen))
        return seen if len(seen) > 1 else seen[0]


class KalmanGain(Block):
    """correction = K·innovation, with K = VHᵀR⁻¹, or with time="discrete" K = VHᵀ(HVHᵀ + R)⁻¹

    In discrete time V is the predicted covariance, and missing innovations are left out. The innovation has shape
    (m,), V (n, n), the correction (n,) and the gain (n, m).

    Parameters
    ----------
    H : float or array, shape (m, n)
        What the m sensors see of the n states: y = Hx + noise. A vector is one row.
    R : float or array, shape (m, m)
        The density of the noise in y, or with time="discrete" the covariance of one sample's.
    time : {"continuous", "discrete"}
        Which of the two gains it is.
    """

    inputs = ("innovation", "V")
    outputs = ("correction", "gain")
    H: Parameter
    R: Parameter
    time: str = "continuous"

    def check(self) -> None:
        require_choice("time", self.time, ("discrete", "continuous"))
        require_covariance("R", self.R, invertible=self.time == "continuous")

    def output(self, t: Value, x: None, innovation: Value, V: Value) -> Value:
        size = state_count(V, self.H)
        (H, R), V = model.observation_model(self.H, self.R, size), square("V", V, size)
        if self.time == "discrete":
            H, R, innovation = model.without_missing(H, R, innovation)
            R = product(H, V, H.T) + R
        gain = solve(R, product(H, V)).T
        return product(gain, model.sample_for(H, innovation)), gain


class Linearised(Function):
    """value = function(x), and its exact jacobian

    For x of shape (n,), value has shape (m,) and jacobian (m, n).

    Parameters
    ----------
    function : callable or str
        NumPy-style Python of the vector x, or a formula in x, t and named parameters, such as "[x[0] + x[1], x[1] -
        sin(x[0])]".
    """

    inputs = ("x",)
    outputs = ("value", "jacobian")
    _functions: ClassVar = {"function": ("x", "t")}

    def check(self) -> None:
        require(self.function is not None, "it has no function. Give one, or a formula as text.")

    def output(self, t: Value, state: None, *inputs: Value) -> Value:
        x = lift(inputs[0]).reshape(-1)
        value = lift(self._function("function")(*((x,) if callable(self.function) else (x, t)))).reshape(-1)
        return value, jacobian(value, lift(inputs[0])).reshape(len(value), len(x))


class LinearSystem(Sampled):
    """signal[k+1] = F·signal[k] + state_input + noise (Q), and y = H·signal + obs_offset + noise (R)

    A simulation of a linear Gaussian model. With time="continuous" the first equation gives the derivative, and is
    stepped exactly over each period. The start is drawn from (x0, P0), except that a diffuse state starts at x0. y
    has shape (m,), or is a scalar for one sensor, and signal has shape (n,).

    Parameters
    ----------
    F : float or array, shape (n, n)
        The transition matrix, or with time="continuous" the drift per unit of time. A vector is a diagonal.
    H : float or array, shape (m, n)
        What the m sensors see of the n states: y = Hx + noise. A vector is one row.
    Q : float or array, shape (n, n)
        The covariance of the state's noise in one step, or with time="continuous" per unit of time.
    R : float or array, shape (m, m)
        The covariance of the noise in one sample of y.
    x0 : float or array, shape (n,)
        The state's mean at the start, before any sample is used.
    P0 : float or array, shape (n, n)
        The state's covariance at the start. inf on the diagonal marks a state of which nothing is known.
    state_input : float or array, shape (n,)
        A known term that is added in the state's equation.
    obs_offset : float or array, shape (m,)
        A known term that is added to y.
    time : {"discrete", "continuous"}
        Whether the model gives the next state or the state's derivative.
    period : float
        The time between ticks. It must be given.
    """

    inputs = ()
    outputs = ("y", "signal")
    F: Parameter
    H: Parameter
    Q: Parameter
    R: Parameter
    x0: Parameter = 0.0
    P0: Parameter = 0.0
    state_input: Parameter = 0.0
    obs_offset: Parameter = 0.0
    time: str = "discrete"
    _unbounded = ("P0",)

    def check(self) -> None:
        require(self.period is not None, "it has no period. Give the time between its samples as period.")
        require_choice("time", self.time, ("discrete", "continuous"))
        require_covariance("Q", self.Q)
        require_covariance("R", self.R)
        require_prior("P0", self.P0)

    def _noise(self, covariance: Value, **draw: Any) -> Value:
        mixing, variances = decorrelation(covariance, np.zeros(len(covariance)))
        return solve(mixing, np.sqrt(variances) * self.normal(variances.shape, **draw))

    def start(self, t: Value) -> Value:
        size = state_count(self.F, self.H, self.Q, self.P0) or 1
        P0 = square("P0", self.P0, size)
        finite = without_states(P0, np.diagonal(P0) >= INFINITE)
        return vector("x0", self.x0, size) + self._noise(finite, draw=2, tick=0)

    def update(self, t: Value, x: Value) -> Value:
        F, Q = square("F", self.F, len(x)), square("Q", self.Q, len(x))
        shift = vector("state_input", self.state_input, len(x))
        if self.time == "continuous":
            F, Q, pushed = model.transition(F, Q, self.period)
            shift = pushed @ shift
        return F @ x + shift + self._noise(Q)

    def output(self, t: Value, x: Value) -> Value:
        H, R = model.observation_model(self.H, self.R, len(x))
        y = H @ x + vector("obs_offset", self.obs_offset, len(H)) + self._noise(R, draw=1)
        return y if len(y) > 1 else y[0], x
