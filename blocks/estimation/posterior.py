"""Blocks that turn the pairs of a matrix estimator into its results."""

import math

import numpy as np

from estiblocks.blocks.core.block import Block, Value
from estiblocks.blocks.core.parameters import (
    Duration,
    Parameter,
    require_choice,
    require_covariance,
    require_positive,
)
from estiblocks.blocks.estimation.covariances import (
    INFINITE,
    clean_product,
    symmetrised,
    without_states,
)
from estiblocks.blocks.estimation.model_algebra import (
    repeated,
    require_whole_steps,
    square,
    transition,
    vector,
)
from estiblocks.blocks.symbolic.operations import OperandError, describe
from estiblocks.blocks.symbolic.precision import EPSILON


def _split(x: Value, covariance: Value) -> tuple[Value, Value, Value]:
    """x as a vector, P, and the root of a wide prior or None."""
    x = x.reshape(-1)
    if covariance.ndim == 3 and covariance.shape != (2, len(x), len(x)):
        raise OperandError(f"its covariance is {describe(covariance.shape)} for {len(x)} state(s)")
    return (
        (x, *covariance) if covariance.ndim == 3 else (x, square("its covariance", covariance, len(x)), None)
    )


def _results(estimate: Value, covariance: Value, may_be_diffuse: bool) -> tuple[Value, Value, Value]:
    """The estimate, covariance and variances, with any variance that rounding has left below zero set to zero."""
    covariance = without_states(symmetrised(covariance), np.diagonal(covariance) <= 0)
    if may_be_diffuse:
        covariance = np.where(abs(covariance) >= INFINITE, covariance * math.inf, covariance)
    return estimate, covariance, np.diagonal(covariance)


class Posterior(Block):
    """The estimate x and its covariance P; `smoothed`, x + Pr and P − PNP

    The inputs come from a Kalman-Bucy estimator, or from the retired blocks. estimate and variance
    have shape (n,), and covariance (n, n). A state that the data do not yet determine has an infinite variance.
    `rounding` is how far the subtraction may have put each smoothed variance off.

    Parameters
    ----------
    smoothed : bool
        Whether it has the inputs r and N.
    """

    outputs = ("estimate", "covariance", "variance", "rounding")
    smoothed: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("r", "N", "x", "P") if self.smoothed else ("x", "P")

    def output(self, t: Value, state: None, *inputs: Value) -> Value:
        x, P, root = _split(*inputs[-2:])
        terms = np.zeros(len(x))
        if self.smoothed:
            terms = np.sum((abs(P) @ abs(inputs[1] if root is None else inputs[1][0])) * abs(P), axis=1)
        rounding = EPSILON * terms
        if self.smoothed and root is None:
            # The variances have a route of their own, so that recording them alone saves a product.
            variance = np.maximum(np.diagonal(P) - np.sum((P @ inputs[1]) * P, axis=1), 0.0)
            x, covariance, _ = _results(x + P @ inputs[0], P - P @ inputs[1] @ P, may_be_diffuse=False)
            return x, covariance, variance, rounding
        if self.smoothed:
            (r, across_r), (N, across, C, unseen) = inputs[:2]
            x, mixed = x + P @ r + root @ across_r, root @ across @ P
            P, root = P - P @ N @ P - mixed - mixed.T + root @ C @ root.T, clean_product(root, unseen.T)
        covariance = P if root is None else P + root @ root.T
        return *_results(x, covariance, root is not None), rounding


class Extrapolator(Block):
    """x and P carried over `horizon` with no new data, by the present F, Q and state_input

    x and estimate have shape (n,), and P and covariance (n, n).

    Parameters
    ----------
    F : float or array, shape (n, n)
        The transition matrix, or with time="continuous" the drift per unit of time. A vector is a diagonal.
    Q : float or array, shape (n, n)
        The covariance of the state's noise in one step, or with time="continuous" per unit of time.
    horizon : float
        How far ahead to look, in the run's unit of time.
    state_input : float or array, shape (n,)
        A known term that is added in the state's equation.
    time : {"discrete", "continuous"}
        Whether the model gives the next state or the state's derivative.
    spacing : float
        The length of a discrete model's step. The horizon must be a whole number of them.
    """

    inputs = ("x", "P")
    outputs = ("estimate", "covariance")
    F: Parameter
    Q: Parameter
    horizon: Duration
    state_input: Parameter = 0.0
    time: str = "continuous"
    spacing: Duration = 1.0

    def check(self) -> None:
        require_choice("time", self.time, ("discrete", "continuous"))
        require_covariance("Q", self.Q)
        require_positive("horizon", self.horizon, or_zero=True)
        require_positive("spacing", self.spacing)
        if self.time == "discrete":
            require_whole_steps(self.horizon, self.spacing)

    def _step(self, size: int) -> tuple[Value, Value, Value]:
        F, Q = square("F", self.F, size), square("Q", self.Q, size)
        u = vector("state_input", self.state_input, size)
        if self.time == "continuous":
            gain, noise, pushed = transition(F, Q, self.horizon)
            return gain, noise, pushed @ u
        return repeated(F, Q, u, round(self.horizon / self.spacing))

    def output(self, t: Value, state: None, x: Value, P: Value) -> Value:
        mean, covariance, root = _split(x, P)
        gain, noise, shift = self._step(len(mean))
        mean, covariance = (
            (gain @ mean + shift).reshape(x.shape),
            symmetrised(gain @ covariance @ gain.T + noise),
        )
        if root is not None:
            return mean, np.stack([covariance, clean_product(gain, root)])
        return mean, covariance if x.shape else covariance.reshape(())
