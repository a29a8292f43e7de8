"""Samples whose noise is not normal: it has heavy tails, or the signal switches between two levels, or both."""

import math
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.core.block import Companion, Sampled, Value
from estiblocks.blocks.core.parameters import Parameter, require, require_positive
from estiblocks.blocks.estimation.model_algebra import square, vector
from estiblocks.blocks.symbolic.operations import OperandError, describe, elementwise

# Outliers come in sizes, each 3 times as large as the last and 0.4 times as likely: a tail near Cauchy's.
OUTLIER_SIZES = 3.0 ** np.arange(1, 13)
OUTLIER_SHARES = 0.4 ** np.arange(12) / np.sum(0.4 ** np.arange(12))
# After this many outliers in a row on one side, the signal is taken to have jumped.
LONGEST_RUN = 5


def _log_sum(terms: Value) -> Value:
    top = np.max(terms)
    return top + np.log(np.sum(np.exp(terms - top)))


class _Components(NamedTuple):
    """For each level (rows) and size of noise (columns): the sample's residual, and the noise's variance and share."""

    residual: Value
    noise: Value
    share: Value


class NoiseMixture(Sampled):
    """Weighs each sample y under a mixture of normal noises, for a Kalman filter, a two-state estimator or both

    The model is y = H·x + level + noise. x is a Predict's estimate, and `predicted` the log-odds of the level high
    before the sample. The outputs `sample` and `noise` are a normal measurement of H·x that moves its mean and
    variance as the mixture does (assumed density filtering). `jump` is a variance to add to the next step after a run
    of outliers. `evidence` is for a TwoStateOdds. `rank` is the chance of a lower sample, and log_likelihood the
    running total.

    Parameters
    ----------
    noise : float
        The variance of the ordinary noise.
    outliers : float, optional
        The share of samples whose noise is from 3 to 500,000 times as large.
    H : float or array, shape (n,), optional
        What y sees of the state. With it there is the port x.
    low, high : float, optional
        The two levels. With them there is the port `predicted`.
    noise_high : float, optional
        The ordinary noise's variance at the level high, if it differs.
    """

    noise: float = 1.0
    outliers: float | None = None
    H: Parameter = None
    low: float | None = None
    high: float | None = None
    noise_high: float | None = None
    outputs = ("evidence", "sample", "noise", "jump", "p_outlier", "rank", "log_likelihood")
    _ticks_from_first_input = True

    @property
    def inputs(self) -> tuple[str, ...]:
        return (
            "y",
            *["predicted"] * (self.low is not None),
            *["x"] * (self.H is not None),
            *self._companions(),
        )

    def _companions(self) -> dict[str, Companion]:
        return {} if self.H is None else {"covariance": Companion("x", "covariance")}

    def check(self) -> None:
        require_positive("noise", self.noise)
        require_positive("noise_high", self.noise_high)
        require(
            (self.low is None) == (self.high is None), "it needs both levels or neither. Give low and high."
        )
        require(
            self.outliers is None or 0 <= self.outliers < 1,
            f"outliers is {self.outliers}. Give a share below 1.",
        )

    def start(self, t: Value, *inputs: Value) -> Value:
        return 0.0, 0.0

    def _idle(self, t: Value, x: Value, *inputs: Value) -> Value:
        return 0.0, math.nan, 1.0, 0.0, math.nan, math.nan, 0.0

    def update(self, t: Value, x: Value, *inputs: Value) -> Value:
        *outputs, run = self._weighed(x, inputs)
        return outputs[-1], np.where(abs(run) >= LONGEST_RUN, 0.0, run)

    def output(self, t: Value, x: Value, *inputs: Value) -> Value:
        return self._weighed(x, inputs)[:-1]

    def _components(self, error: Value) -> _Components:
        both: Any = [self.low, self.high]
        levels: Any = np.zeros(1) if self.low is None else np.stack(both)
        both = [self.noise, self.noise if self.noise_high is None else self.noise_high]
        noises = np.stack(both)[: len(levels)]
        sizes, shares = np.ones(1), np.ones(1)
        if self.outliers is not None:
            sizes, shares = (
                np.r_[1.0, OUTLIER_SIZES],
                np.hstack([1 - self.outliers, self.outliers * OUTLIER_SHARES]),
            )
        return _Components((error - levels)[:, None], np.outer(noises, sizes**2), shares[None, :])

    def _weighed(self, state: Value, inputs: tuple[Value, ...]) -> tuple[Value, ...]:
        """The outputs, and the length of the present run of outliers, with their sign."""
        ports, (total, run) = dict(zip(self.inputs, inputs, strict=True)), state
        if ports["y"].size != 1:
            raise OperandError(f"its sample is {describe(ports['y'].shape)} where it takes one number")
        y, mean, variance = ports["y"].reshape(()), 0.0, 0.0
        if self.H is not None:
            H = vector("H", self.H, self.H.size)
            mean, variance = (
                H @ vector("x", ports["x"], len(H)),
                H @ square("P", ports["covariance"], len(H)) @ H,
            )
        residual, noise, share = self._components(np.where(np.isnan(y), 0.0, y - mean))
        spread = variance + noise
        densities = np.log(share / np.sqrt(2 * np.pi * spread)) - residual * residual / (2 * spread)
        evidence, prior = 0.0, np.zeros((1, 1))
        if self.low is not None:
            evidence = _log_sum(densities[1]) - _log_sum(densities[0])
            prior = -np.logaddexp(0.0, ports["predicted"] * np.array([[1.0], [-1.0]]))
        density = _log_sum(prior + densities)
        weights = np.exp(prior + densities - density)
        # The density's slope and curvature at y give the change in the state's mean and variance (Masreliez 1975).
        slope = np.sum(weights * residual / spread)
        curvature = np.sum(weights * (1 / spread - (residual / spread - slope) ** 2))
        # A normal sample cannot widen the estimate, so one that should do so only moves it.
        equivalent = 1 / np.maximum(curvature, 1e-3 * np.sum(weights / spread))
        p_outlier = 1 - np.sum(weights[:, 0])
        run = np.where(
            np.isnan(y),
            run,
            np.where(p_outlier > 0.5, np.where(run * slope > 0, run, 0.0) + np.sign(slope), 0.0),
        )
        rank = np.sum(np.exp(prior) * share * elementwise("erfc", -residual / np.sqrt(2 * spread))) / 2
        present = np.where(np.isnan(y), math.nan, 1.0)
        return (
            np.where(np.isnan(y), 0.0, evidence),
            present * (mean + slope * equivalent),
            np.maximum(equivalent - variance, np.min(noise)),
            np.where(abs(run) >= LONGEST_RUN, np.sum(weights * residual * residual), 0.0),
            present * p_outlier,
            present * rank,
            total + np.where(np.isnan(y), 0.0, density),
            run,
        )
