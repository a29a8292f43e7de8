"""The Gaussian log-likelihood of a sequence of innovations."""

import numpy as np

from estiblocks.blocks.core.block import Sampled, Value
from estiblocks.blocks.symbolic.operations import OperandError, describe


def log_density(error: Value, variance: Value, weight: Value = 1.0) -> Value:
    """ln(weight · N(error; 0, variance)), with a single call of log."""
    return -0.5 * (np.log(2 * np.pi * variance / (weight * weight)) + error * error / variance)


class LogLikelihood(Sampled):
    """The running sum of ln N(error; 0, variance), and the innovation error/√variance

    Both inputs are scalars: a prediction's error and its variance. A missing error adds nothing, and neither does one
    of infinite variance, as at a diffuse start. `fit` maximises the first output.
    """

    inputs = ("error", "variance")
    outputs = ("log_likelihood", "innovation")

    def update(self, t: Value, x: Value, error: Value, variance: Value) -> Value:
        for value in (error, variance):
            if value.shape:
                raise OperandError(f"it is given {describe(value.shape)} where it takes one number")
        return x + np.where(np.isnan(error) | np.isinf(variance), 0.0, log_density(error, variance))

    def output(self, t: Value, x: Value, error: Value, variance: Value) -> Value:
        innovation = np.where(np.isinf(variance), np.nan, error / np.sqrt(variance))
        return self.update(t, x, error, variance), innovation
