"""Inputs whose times are spelled differently, and late samples around t = 0."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import estiblocks as eb

WALK = eb.kalman_filter(
    eb.Model(f=1, Q=lambda dt: dt, P0=1, sensors={"a": eb.Sensor(h=1, R=1), "b": eb.Sensor(h=1, R=1)})
)
DATES = pd.date_range("2024-01-01 01:00:00.25", periods=3, freq="s", tz="Europe/Berlin")
UNIX = np.array([1704067200.25, 1704067201.25, 1704067202.25])
VALUES = [1.0, 2, 3]


@pytest.mark.parametrize(
    "numbers",
    [
        (UNIX, VALUES),
        (UNIX.tolist(), VALUES),
        ((UNIX * 1000).astype(int), VALUES),
        pd.Series(VALUES, (UNIX * 4).astype(int) * 250_000_000),
        eb.Record(UNIX * 1e6, VALUES),
        ([0, 1, 2], VALUES),
    ],
    ids=["seconds", "a list", "milliseconds", "nanoseconds", "a block", "seconds from the first date"],
)
def test_numbers_line_up_with_dates(numbers):
    result = eb.run(WALK, inputs={"a": pd.Series(VALUES, DATES), "b": numbers})
    assert result.t.tolist() == [0, 1, 2]
    assert_allclose(result["variance"].ravel(), [1 / 3, 4 / 11, 15 / 41])


def test_unix_time_may_start_before_the_dates_and_may_be_an_ensembles():
    inputs = {"a": pd.Series(VALUES, DATES)}
    assert eb.run(WALK, inputs=inputs | {"b": (UNIX - 1.5, VALUES)}).t.tolist() == [-1.5, -0.5, 0, 0.5, 1, 2]
    found = eb.ensemble(WALK, inputs=inputs, records={"b": (UNIX, [VALUES, VALUES])})
    assert found.t.tolist() == [0, 1, 2]


def test_unix_time_beside_dates_with_no_zone_is_refused_with_remedies_that_work():
    naive = DATES.tz_convert(None)
    with pytest.raises(
        eb.ParameterError, match=r"'b'.*tz_localize\(\"UTC\"\).*to_datetime\(times, unit=\"ms\"\)"
    ):
        eb.run(WALK, inputs={"a": (naive, VALUES), "b": (UNIX * 1000, VALUES)})
    for a, b in (naive.tz_localize("UTC"), UNIX * 1000), (naive, pd.to_datetime(UNIX * 1000, unit="ms")):
        assert eb.run(WALK, inputs={"a": (a, VALUES), "b": (b, VALUES)}).t.tolist() == [0, 1, 2]


def test_records_from_clocks_that_cannot_be_matched_are_warned_of():
    gps_seconds = UNIX - 315964782
    for first in DATES, np.arange(3.0):
        with pytest.warns(eb.EstiblocksWarning, match="'a'.* ends at t = 2, long before .*'b'"):
            eb.run(WALK, inputs={"a": (first, VALUES), "b": (gps_seconds, VALUES)})
    with pytest.warns(eb.EstiblocksWarning, match="long before"):
        eb.Stepper(WALK, inputs={"a": (DATES, VALUES)}).push(UNIX[0], b=1.0)


@pytest.mark.parametrize("every", [0.5, 0.1, None])
@pytest.mark.parametrize(
    ("start", "late"), [(-3, 0), (-1000, 0), (-0.3, 0.1 + 0.2 - 0.3), (-3, -0.5), (-50, 0.1)]
)
def test_a_late_sample_gives_again_every_row_that_it_changes(start, late, every):
    stepper, rows = eb.Stepper(WALK, late=1.0, every=every), {}
    arrivals = (start, {"a": 0, "b": 0}), (0, {"a": 2}), (0.5, {"a": 1}), (late, {"b": 5})
    for pushed in [*(stepper.push(*arrival) for arrival in arrivals), stepper.finish()]:
        rows.update(zip(pushed.t.round(9).tolist(), pushed["estimate"].ravel(), strict=True))
    whole = eb.run(
        WALK, every=every, inputs={"a": ([start, 0, 0.5], [0, 2, 1]), "b": ([start, late], [0, 5])}
    )
    assert rows == dict(zip(whole.t.round(9).tolist(), whole["estimate"].ravel(), strict=True))


@pytest.mark.filterwarnings("ignore::estiblocks.EstiblocksWarning")
def test_a_stamp_within_the_starts_rounding_of_the_last_joins_its_instant_on_the_quick_path_too():
    # This one gains noise at every instant, however close to the last.
    d = eb.kalman_filter(eb.Model(f=1, Q=1, P0=1, sensors=dict.fromkeys("ab", eb.Sensor(h=1, R=1))))
    stepper = eb.Stepper(d)
    for t, samples in ((-3, {"a": 0, "b": 0}), (0.0, {"a": 2})):
        stepper.step(t, samples)
    whole = eb.run(d, inputs={"a": ([-3, 0], [0, 2]), "b": ([-3, 5e-17], [0, 5])})
    assert len(whole.t) == 2
    assert stepper.step(5e-17, b=5)["estimate"] == whole["estimate"][-1]


def test_durations_keep_their_offset_beside_other_stamps():
    durations = pd.Series(VALUES, pd.to_timedelta([0.5, 1.5, 2.5], "s"))
    for others in [0, 1, 2], DATES, list(DATES.to_pydatetime()):
        assert eb.run(WALK, inputs={"a": (others, VALUES), "b": durations}).t.tolist() == [
            0,
            0.5,
            1,
            1.5,
            2,
            2.5,
        ]
    assert eb.run(WALK, inputs={"a": durations, "b": durations}).t.tolist() == [0, 1, 2]


def test_an_ensembles_records_with_times_of_their_own_are_refused():
    with pytest.raises(eb.ParameterError, match="not a table of numbers"):
        eb.ensemble(WALK, inputs={"a": (DATES, VALUES)}, records={"b": ([[0, 1], [0]], [[1, 2], [1]])})
