"""Which rows are taken, in what order, and where they came from."""

import pickle

import numpy as np
import pandas as pd
import pytest

from estiblocks.blocks.errors import EstiblocksWarning, FileError, ParameterError
from estiblocks.reading import samples_from

NOISE = np.random.default_rng(0).normal(0, 0.1, 400).round(3)


def timed(times):
    return "t,y\n" + "".join(f"{t},{y}\n" for t, y in zip(times, NOISE, strict=False))


def long_table(name, labels, levels=(20, 60), stagger=0.0, in_blocks=False):
    rows = [(k + stagger * j, labels[j], levels[j] + NOISE[2 * k + j]) for k in range(12) for j in (0, 1)]
    rows.sort(key=lambda row: in_blocks and row[1])
    return f"{name},t,y\n" + "".join(f"{label},{t},{y}\n" for t, label, y in rows)


@pytest.mark.parametrize(
    ("name", "labels", "options"),
    [
        ("what", "ab", {}),
        ("what", "ab", {"in_blocks": True}),
        ("what", "ab", {"levels": (20, 20)}),
        ("what", "ab", {"stagger": 0.5}),
        ("what", "ab", {"levels": (20, 20), "stagger": 0.5, "in_blocks": True}),
        ("what", (1, 2), {}),
        ("sensorId", (1, 2), {"levels": (20, 20), "in_blocks": True}),
        ("topic", ("home/a", "home/b"), {"levels": (20, 20), "stagger": 0.5}),
        ("country", ("DE", "FR"), {}),
    ],
)
def test_several_series_need_where(read, name, labels, options):
    content = long_table(name, labels, **options)
    with pytest.raises(FileError, match=f"2 series, told apart by '{name}'.*--where {name}={labels[0]}"):
        read(content, "y")
    samples = read(content, where=[f"{name}={labels[0]}"])
    assert samples.times.tolist() == list(range(12))
    assert samples.values[:, 0].tolist() == (20 + NOISE[:24:2]).tolist()
    assert samples.place(1) == ("line 3" if "in_blocks" in options else "line 4")
    assert len(read(content, where=[f"{name}={each}" for each in labels]).times) == 24


def test_conditions_on_several_columns_all_hold(read):
    content = "site,depth,t,y\n" + "".join(
        f"{s},{d},{t},{d + t}\n" for s in ("NA", "EU") for d in (1.0, 5.0) for t in (0, 1)
    )
    assert read(content, where=["Site=na", "depth=5"]).values[:, 0].tolist() == [5, 6]
    with pytest.raises(FileError, match=r"no row with 'EUR' in 'site'. Did you mean 'EU'"):
        read(content, where=["site=EUR"])
    with pytest.raises(ParameterError, match="COLUMN=VALUE"):
        read(content, where=["site"])


def test_series_that_two_columns_tell_apart_or_that_have_no_times(read):
    rows = [f"{t},{place},{what},1\n" for t in range(4) for place in "AB" for what in ("low", "high")]
    with pytest.raises(FileError, match="--where place=A"):
        read("t,place,what,y\n" + "".join(rows))
    with pytest.raises(FileError, match="--where sensor=a"):
        read(long_table("sensor", "ab", in_blocks=True), "y", dt=1)


def test_a_series_of_words_does_not_hide_the_remedy(read):
    content = "entity_id,state,t\ndoor,on,0\ndoor,off,1\ndoor,on,2\nroom,20,0\nroom,21,1\n"
    with pytest.raises(FileError, match="--where entity_id=room"):
        read(content)
    assert read(content, where="entity_id=room").values[:, 0].tolist() == [20, 21]


@pytest.mark.parametrize("name", ["state", "sensor"])
def test_labels_that_follow_each_other_are_one_series(read, name):
    content = f"t,{name},y\n" + "".join(f"{k},{'ab'[k // 10]},{k // 10 * 9 + NOISE[k]}\n" for k in range(20))
    assert len(read(content).times) == 20


def test_skipping_keeps_names_and_line_numbers(read):
    content = "1,2,3\nt,y\n0,5\n1,6\n2,7\nmean,6\nend of file\n\n"
    samples = read(content, skip=1, skip_footer=2)
    assert (samples.values[:, 0].tolist(), samples.place(2)) == ([5, 6, 7], "line 5")
    assert read("t,y\n0,5\n1,6\n", "y", skip=2).values.tolist() == [[6]]
    for flag, options in (("--skip", {"skip": 99}), ("--skip-footer", {"skip_footer": 99})):
        with pytest.raises(FileError, match=f"smaller {flag}"):
            read(content, **options)
    with pytest.raises(ParameterError, match="--skip is -1"):
        read(content, skip=-1)


@pytest.mark.parametrize(
    ("times", "line"),
    [
        ([*range(20), *range(20)], 22),
        ([*range(20), 0.5, 1.5], 22),
        ([*range(100, 120), *range(110, 130)], 22),
        ([*range(8000, 8020), *range(20)], 22),
        ([*range(20), *range(20)][::-1], 22),
        ([*pd.date_range("2024-05-01", periods=9), *pd.date_range("2000-01-01", periods=9)], 11),
    ],
)
def test_a_restart_is_refused(read, times, line):
    with pytest.raises(FileError, match=f"line {line},.*restarts.*--skip {line - 1} "):
        read(timed(times))
    assert read(timed(times), dt=1).values[:, 0].tolist() == NOISE[: len(times)].tolist()


@pytest.mark.parametrize(
    ("times", "told"),
    [
        ([0, 1, 2, 4, 3, 5, 6, 7, 8], "9 rows, 0 missing. Time goes back at line 6."),
        ([*range(10, 20), *range(10)], "20 rows, 0 missing. Time goes back at line 12."),
        (np.random.default_rng(1).permutation(200), "sorted as it was out of order"),
        ([0, 0, 1, 1, 2, 2], "6 rows at 3 times, 0 missing."),
        ([0, 1, 2, 3, 53, 54], "A gap, before line 6, is 50 times the usual spacing."),
    ],
)
def test_the_description_tells_what_is_irregular(read, times, told):
    samples = read(timed(times))
    assert told in samples.description
    assert samples.times.tolist() == sorted(times)


def test_random_arrivals_have_no_gap(read):
    times = np.random.default_rng(2).exponential(size=400).cumsum()
    assert read(timed(times)).description == "Time: 't'. Value: 'y'. 400 rows, 0 missing."


@pytest.mark.parametrize("step", ["10min", "30min", "h"])
@pytest.mark.parametrize(
    ("zone", "start"), [("Europe/Berlin", "2024-10-26"), ("America/New_York", "2024-11-02")]
)
@pytest.mark.parametrize("way", [1, -1])
def test_a_repeated_hour_needs_the_zone(read, step, zone, start, way):
    true = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=2), freq=step, tz=zone)
    content = timed(true.tz_localize(None)[::way])
    with pytest.raises(FileError, match=r"line \d+.*repeats an hour.*--timezone"):
        read(content)
    assert list(read(content, timezone=zone).stamps) == list(true)


@pytest.mark.parametrize(
    ("times", "zone", "message"),
    [
        (["2024-03-31 02:30"], "Europe/Berlin", "line 2.*not one moment"),
        (["2024-10-27 02:30"], "Europe/Berlin", "line 2.*not one moment"),
        (["2024-03-31 02:30"], "Berlin", "no time zone"),
        ([1], "UTC", "Leave it out"),
    ],
)
def test_a_zone_that_does_not_fit(read, times, zone, message):
    with pytest.raises((FileError, ParameterError), match=message):
        read(timed(times), timezone=zone)


def test_overlapping_exports_are_copies_and_no_restart(read):
    header, *rows = timed(range(30)).splitlines(keepends=True)
    with pytest.warns(EstiblocksWarning, match="10 rows are exact copies of earlier rows, from line 22"):
        assert len(read("".join([header, *rows[:20], *rows[10:]])).times) == 40


def test_a_coarse_clock_and_sensor_make_no_copies(read):
    content = "t,y\n" + "".join(f"{k // 4},{round(4 * y)}\n" for k, y in enumerate(NOISE))
    assert "400 rows at 100 times" in read(content).description


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        ("t,y\n0,1\n1,2\n", [2, 3]),
        ("Title\n\nt,y\n# a\n2,1\n\n  \n,\n0,2\n// b\n1,3\n\n", [9, 11, 5]),
        ('t,y,n\n1,1,"a\nb"\n\n0,2,c\n', [5, 2]),
        ("y\n1\n\n# c\n2\n", [2, 3, 5]),
    ],
)
def test_each_row_knows_its_line(read, content, lines):
    samples = pickle.loads(pickle.dumps(read(content)))
    assert [samples.place(row) for row in range(len(lines))] == [f"line {line}" for line in lines]


def test_an_arrays_rows_count_from_one():
    assert samples_from([5, 6, 7], time=[2, 0, 1]).place(0) == "row 2"
