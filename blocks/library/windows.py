"""Blocks that weigh or average a signal's past."""

from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Continuous, Sampled, Value
from estiblocks.blocks.core.parameters import Parameter, common_shape, require, require_choice, require_count


def _pushed(history: Value, newest: Value) -> Value:
    return np.concatenate([newest.reshape(1, -1), history[:-1]])


class FIR(Sampled):
    """y[k] = taps[0]·u[k] + taps[1]·u[k−1] + …, from rest

    y has the shape of u, and each entry is filtered by itself.

    Parameters
    ----------
    taps : sequence of float
        The weights, that of the newest sample first.
    """

    taps: Parameter
    _carries_missing = True

    def _normalised(self) -> dict[str, Any]:
        return {} if self.wired else {"taps": np.atleast_1d(self.taps)}

    def check(self) -> None:
        require(np.ndim(self.taps) < 2, "taps is a matrix. Give a list of numbers.")

    def start(self, t: Value, u: Value) -> Value:
        return np.zeros((self.taps.size, u.size))

    def update(self, t: Value, x: Value, u: Value) -> Value:
        return _pushed(x, u)

    def output(self, t: Value, x: Value, u: Value) -> Value:
        return (self.taps @ _pushed(x, u)).reshape(u.shape)


class MovingWindow(Sampled):
    """y = the "mean", "sum", "variance" or "values" (newest first) of the last `length` samples

    Missing samples are left out, and among the values they are NaN.

    Parameters
    ----------
    length : int
        The number of samples in the window.
    statistic : {"mean", "sum", "variance", "values"}
        The first three have u's shape, and the variance is the unbiased one. "values" adds a first axis of `length`.
    initial : float, optional
        The value of the samples before the start, such as 0 for an LMS filter. By default they are missing.
    """

    length: int
    statistic: str = "mean"
    initial: float | None = None

    def check(self) -> None:
        require_count("length", self.length)
        require_choice("statistic", self.statistic, ("mean", "sum", "variance", "values"))

    def start(self, t: Value, u: Value) -> Value:
        ones = np.ones((self.length, u.size))
        return (0 * ones, 0 * ones) if self.initial is None else (self.initial * ones, ones)

    def update(self, t: Value, x: Value, u: Value) -> Value:
        missing = np.isnan(u)
        return _pushed(x[0], np.where(missing, 0.0, u)), _pushed(x[1], 1 - missing)

    def output(self, t: Value, x: Value, u: Value) -> Value:
        values, present = self.update(t, x, u)
        if self.statistic == "values":
            return np.where(present, values, np.nan).reshape(self.length, *u.shape)
        total, count = np.sum(values, axis=0), np.sum(present, axis=0)
        scatter = np.sum(present * (values - total / count) ** 2, axis=0)
        by_name = {"sum": total, "mean": total / count, "variance": scatter / (count - 1)}
        return by_name[self.statistic].reshape(u.shape)


def _squared_error(estimate: Value, truth: Value) -> Value:
    common_shape(estimate, truth)
    return (estimate - truth) ** 2


class MeanSquareError(Continuous):
    """y = the mean of (estimate − truth)² over the time so far

    It acts entry by entry, so y has the shape of the inputs.
    """

    inputs = ("estimate", "truth")

    def start(self, t: Value, estimate: Value, truth: Value) -> Value:
        return 0.0, 0.0

    def derivative(self, t: Value, x: Value, estimate: Value, truth: Value) -> Value:
        return _squared_error(estimate, truth), 1.0

    def output(self, t: Value, x: Value, estimate: Value, truth: Value) -> Value:
        return np.where(x[1] == 0, _squared_error(estimate, truth), x[0] / x[1])


class SampledMeanSquareError(Sampled):
    """y = the mean of (estimate − truth)² over the ticks so far at which neither is missing

    It acts entry by entry, so y has the shape of the inputs.
    """

    inputs = ("estimate", "truth")

    def start(self, t: Value, estimate: Value, truth: Value) -> Value:
        return 0.0, 0.0

    def update(self, t: Value, x: Value, estimate: Value, truth: Value) -> Value:
        error = _squared_error(estimate, truth)
        return x[0] + np.where(np.isnan(error), 0.0, error), x[1] + 1 - np.isnan(error)

    def output(self, t: Value, x: Value, estimate: Value, truth: Value) -> Value:
        total, count = self.update(t, x, estimate, truth)
        return total / count
