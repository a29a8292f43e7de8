"""Samples from arrays and pandas objects."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from estiblocks.blocks.errors import ParameterError
from estiblocks.reading import samples_from


@pytest.mark.parametrize(
    ("index", "times"),
    [
        (pd.Index([0.5, 2.0]), [0.5, 2]),
        (pd.date_range("2024-03-31", periods=2, tz="Europe/Berlin"), [0, 23 * 3600]),
        (pd.period_range("2024-02", periods=2, freq="M"), [0, 29 * 86400]),
        (pd.to_timedelta([1, 3], unit="ms"), [1e-3, 3e-3]),
        (pd.Index([datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)]), [0, 86400]),
    ],
)
def test_an_index_gives_the_times_in_either_order(index, times):
    series = pd.Series([1, None], index, dtype="Int64")
    for data in (series, series[::-1]):
        samples = samples_from(data)
        assert samples.times.tolist() == times
        assert_array_equal(samples.values, [[1], [np.nan]])
        assert data.index[samples.order].equals(index)


def test_arrays_and_frames():
    given = np.array([1.0, -3, 2])
    assert_array_equal(samples_from(given, missing=[-3]).values[:, 0], [1, np.nan, 2])
    assert given[1] == -3
    assert_array_equal(samples_from(np.ma.masked_equal([1, 9], 9)).values[:, 0], [1, np.nan])
    assert samples_from([1, None, 3], dt=0.5).times.tolist() == [0, 0.5, 1]
    samples = samples_from(pd.DataFrame({"y": [1, 2], "at": [7, 5]}), time="at", wanted=1)
    assert (samples.times.tolist(), samples.values.tolist()) == ([5, 7], [[2], [1]])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "empty"),
        ([np.nan], {}, "Every value is missing"),
        ([1, np.inf], {}, "infinite at 1"),
        ([1j], {}, "complex"),
        (["a"], {}, "not numeric"),
        ([[1], [1, 2]], {}, "differ in length"),
        (np.ones((3, 2)), {"wanted": 1}, "takes 1 column"),
        (pd.Series([1], ["a"]), {}, "not numbers or dates"),
        ([1, 2], {"time": [0, np.nan]}, "Row 1 has no time"),
        ([1, 2], {"time": [0]}, "1 times for 2 rows"),
        ([1, 2], {"dt": 0}, "above zero"),
    ],
)
def test_a_fault_is_named(data, options, message):
    with pytest.raises(ParameterError, match=message):
        samples_from(data, **options)


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
def test_a_marker_is_found_in_single_precision(dtype):
    assert_array_equal(
        samples_from(pd.Series([1, -99.9, 2], dtype=dtype), missing=[-99.9]).values[:, 0], [1, np.nan, 2]
    )


def test_unsigned_nanoseconds_keep_their_digits():
    times = samples_from([1, 2, 3], time=np.uint64(17 * 10**17) + np.array([0, 100, 200], np.uint64)).times
    assert np.diff(times).tolist() == [100, 100]
