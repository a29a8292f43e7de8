from fractions import Fraction
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from estiblocks.runner.ensemble.statistics import RunningTally, branches, tally_of


@given(st.integers(0, 2**32))
def test_any_split_gives_the_same_bits(seed):
    rng = np.random.default_rng(seed)
    runs = int(rng.integers(1, 200))
    values = rng.lognormal(size=(runs, 5))
    values[rng.integers(runs, size=3), rng.integers(5, size=3)] = np.nan, np.inf, np.nan
    running = RunningTally()
    for first, last in pairwise(sorted({0, runs, *rng.integers(runs, size=rng.integers(12)).tolist()})):
        for start, _, length in branches(first, last, runs):
            running.add(length, tally_of(values[start : start + length]))
    split, whole = (np.array(np.broadcast_arrays(*each)) for each in (running.take(), tally_of(values)))
    assert split.tobytes() == whole.tobytes()


def test_a_large_mean_leaves_the_variance_its_digits():
    values = 1e9 + np.random.default_rng(0).normal(size=1001)
    exact = [Fraction(each) for each in values]
    mean = sum(exact) / len(exact)
    found = tally_of(values[:, None])
    assert abs(found.mean[0] - float(mean)) <= 4 * np.spacing(1e9)
    # The means are rounded to 1e-7, which bounds the error; a sum of squares would have no digit left.
    np.testing.assert_allclose(found.squares, float(sum((each - mean) ** 2 for each in exact)), rtol=1e-7)


def test_a_huge_constant_with_a_gap_has_no_spread():
    found = tally_of(np.array([[np.nan], [1e300], [1e300]]))
    assert (found.finite, found.mean, found.squares) == (2, 1e300, 0)
