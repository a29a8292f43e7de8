"""Expected values by routes that share nothing with the product."""

from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).resolve().parents[1] / "data"
# Other people's data, and outside programs' results, which the project does not carry.
SHARED = Path(__file__).resolve().parents[3] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")


def conditioned(mean, covariance, times, y, r, asked, seen_until):
    """The mean and variance of a Gaussian process at each asked time, given the samples up to `seen_until`."""
    results = []
    for t, limit in zip(asked, seen_until, strict=True):
        used = (times <= limit) & ~np.isnan(y)
        at = times[used]
        across = covariance(t, at)
        weights = np.linalg.solve(covariance(at[:, None], at) + r * np.eye(len(at)), across)
        results.append((mean(t) + weights @ (y[used] - mean(at)), covariance(t, t) - weights @ across))
    return np.array(results).T


def markov_moments(alpha, mean, intensity, x0, p0, start):
    """The mean and covariance functions of dx = −alpha·(x − mean) dt + noise, from (x0, p0) at `start`."""

    def covariance(s, t):
        age = np.minimum(s, t) - start
        grown = age if alpha == 0 else -np.expm1(-2 * alpha * age) / (2 * alpha)
        return (p0 * np.exp(-2 * alpha * age) + intensity * grown) * np.exp(-alpha * np.abs(s - t))

    return (lambda t: mean + (x0 - mean) * np.exp(-alpha * (t - start))), covariance
