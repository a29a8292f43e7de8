"""Random sources. Every draw is a pure function of the seed, the block's path, the run and the tick."""

from typing import Any, ClassVar

import numpy as np

from estiblocks.blocks.core.block import Block, Continuous, Sampled, Value
from estiblocks.blocks.core.clocks import Clock, Periodic, exact
from estiblocks.blocks.core.parameters import (
    Duration,
    Parameter,
    require,
    require_covariance,
    require_positive,
)
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.blocks.symbolic.operations import call


def _root(covariance: Array) -> Any:
    """L with L·Lᵀ = covariance, which may be singular. Scaling first keeps small variances accurate."""
    spread = np.sqrt(np.diag(covariance))
    scale = np.where(spread == 0, 1.0, spread)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return spread[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def gaussian(block: Block, covariance: Value, like: Value = 0.0, **draw: Any) -> Value:
    """A normal draw. If the covariance is one number, each entry of `like` gets a draw of its own."""
    if covariance.ndim < 2:
        return np.sqrt(covariance) * block.normal(covariance.shape or np.shape(like), **draw)
    return call(_root, [covariance], covariance.shape) @ block.normal(covariance.shape[:1], **draw)


class WhiteNoise(Block):
    """y = a normal draw of variance density/period, held over each period

    Parameters
    ----------
    density : float or array, shape (n,) or (n, n)
        The two-sided spectral density, in the unit of y² times time. A vector gives independent channels, and a
        matrix correlated ones. For samples of variance r, it is r·period.
    period : float
        The time for which each draw is held.
    """

    inputs = ()
    density: Parameter
    period: Duration

    def check(self) -> None:
        require_covariance("density", self.density)
        require_positive("period", self.period)

    def _clocks(self) -> tuple[Clock, ...]:
        return (Periodic(exact(self.period)),)

    def output(self, t: Value, x: None) -> Value:
        return gaussian(self, self.density / self.period)


class _Autoregression(Sampled):
    inputs = ()

    def check(self) -> None:
        require(self.period is not None, "it has no period. Give the time between its samples as period.")

    def _draw_start(self, mean: Value, variance: Value, initial: Value) -> Value:
        return mean + gaussian(self, variance, mean, draw=1, tick=0) if initial is None else initial


class OrnsteinUhlenbeck(_Autoregression):
    """dx = −alpha·(x − mean) dt + √(2·alpha·variance) dW, exact at each tick and held between

    Parameters
    ----------
    alpha : float
        The rate at which it forgets: the reciprocal of its correlation time.
    variance : float or array, shape (n,) or (n, n)
        The stationary variance, or covariance. With a number or a vector, the entries are independent.
    mean : float or array, shape (n,)
        The stationary mean.
    initial : float or array, shape (n,), optional
        The first value. By default it is drawn from the stationary distribution.
    period : float
        The time between ticks. It must be given.
    """

    alpha: float = 1.0
    variance: Parameter = 1.0
    mean: Parameter = 0.0
    initial: Parameter = None

    def check(self) -> None:
        super().check()
        require_positive("alpha", self.alpha)
        require_covariance("variance", self.variance)

    def start(self, t: Value) -> Value:
        return self._draw_start(self.mean, self.variance, self.initial)

    def update(self, t: Value, x: Value) -> Value:
        decay = self.alpha * self.period
        innovation = gaussian(self, -self.variance * np.expm1(-2 * decay), x)
        return self.mean + np.exp(-decay) * (x - self.mean) + innovation


class AR1(_Autoregression):
    """x[k+1] = coefficient·x[k] + w[k], with w such that `variance` is the stationary variance

    Parameters
    ----------
    coefficient : float
        The correlation of neighbouring samples, between −1 and 1.
    variance : float or array, shape (n,) or (n, n)
        The stationary variance, or covariance. With a number or a vector, the entries are independent.
    initial : float or array, shape (n,), optional
        The first value. By default it is drawn from the stationary distribution.
    period : float
        The time between ticks. It must be given.
    """

    coefficient: float
    variance: Parameter = 1.0
    initial: Parameter = None

    def check(self) -> None:
        super().check()
        require_covariance("variance", self.variance)
        require(
            self.coefficient is None or abs(self.coefficient) < 1,
            f"coefficient is {self.coefficient}. Give one between −1 and 1, or use a RandomWalk.",
        )

    def start(self, t: Value) -> Value:
        return self._draw_start(0.0, self.variance, self.initial)

    def update(self, t: Value, x: Value) -> Value:
        return self.coefficient * x + gaussian(self, self.variance * (1 - self.coefficient**2), x)


class RandomWalk(_Autoregression):
    """x[k+1] = x[k] + w[k], with w of variance intensity·period

    Parameters
    ----------
    intensity : float or array, shape (n,) or (n, n)
        The variance, or covariance, that it gains per unit of time. With a number or a vector, the entries are
        independent.
    initial : float or array, shape (n,)
        The state at the start.
    period : float
        The time between ticks. It must be given.
    """

    intensity: Parameter = 1.0
    initial: Parameter = 0.0

    def check(self) -> None:
        super().check()
        require_covariance("intensity", self.intensity)

    def update(self, t: Value, x: Value) -> Value:
        return x + gaussian(self, self.intensity * self.period, x)


class Diffusion(Continuous):
    """dx/dt = drift(x) + spread(x)·ξ, in Stratonovich's sense

    ξ is white noise of unit density.

    Parameters
    ----------
    drift : callable or str
        A function of x, or a formula in x, with the shape of x.
    spread : callable or str
        Likewise. A matrix of shape (n, k) takes k noises; otherwise each state has its own.
    period : float
        The time for which each draw of ξ is held.
    initial : float or array, shape (n,)
        The state at the start.
    """

    inputs = ()
    drift: Any
    spread: Any
    period: Duration
    initial: Parameter = 0.0
    _functions: ClassVar = {"drift": ("x",), "spread": ("x",)}

    def check(self) -> None:
        require_positive("period", self.period)

    def _clocks(self) -> tuple[Clock, ...]:
        return (Periodic(exact(self.period), samples=False),)

    def derivative(self, t: Value, x: Value) -> Value:
        spread = self._function("spread")(x)
        if np.ndim(spread) == 2:
            push = np.matmul(spread, self.normal(np.shape(spread)[1:]))
        else:
            push = spread * self.normal(x.shape)
        return self._function("drift")(x) + push / np.sqrt(self.period)


class Dropout(Sampled):
    """y = u at each tick, or missing (NaN) with the given probability

    Each entry of u is dropped independently.

    Parameters
    ----------
    probability : float
        The chance that an entry is dropped, from 0 to 1.
    """

    probability: float

    def check(self) -> None:
        inside = self.probability is None or 0 <= self.probability <= 1
        require(inside, f"probability is {self.probability}. Give a value from 0 to 1.")

    def output(self, t: Value, x: None, u: Value) -> Value:
        return np.where(self.uniform(u.shape) < self.probability, np.nan, u)
