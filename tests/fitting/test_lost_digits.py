import warnings

import numpy as np
import pytest

import estiblocks as eb


def slope_variances(count):
    y = np.random.default_rng(0).normal(size=count)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = eb.estimate(y, "trend", parameters={"q": 0, "q_slope": 0, "r": 1})
    return found["slope_std"] ** 2 * count * (count**2 - 1.0) / 12, [
        each for each in found.warnings if "Rounding" in each
    ]


def test_a_smoothed_variance_is_right_or_comes_with_a_warning():
    ratios, warned = slope_variances(3000)
    assert (ratios, warned) == (pytest.approx(1, abs=1e-3), [])
    ratios, (warning,) = slope_variances(100_000)
    assert np.flatnonzero(abs(ratios - 1) > 1e-2).max() < int(warning.split(" and ")[1].split(",")[0])
