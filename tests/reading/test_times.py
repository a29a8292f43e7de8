"""Dates, epochs and clocks, and the times of real instruments' files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import SHARED, needs_shared

from estiblocks.blocks.errors import FileError, ParameterError
from estiblocks.reading import ReadOptions, read_samples


def dated(*cells):
    return "date;y\n" + "".join(f"{cell};1\n" for cell in cells)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p"),
        *("%d.%m.%y %H:%M:%S,%f", "%d-%b-%Y %H:%M", "%B %d, %Y %I:%M %p", "%a %b %d %H:%M:%S %Y"),
        *("%Y%m%d%H%M%S", "%Y%m%dT%H%M%S", "%Y年%m月%d日 %H:%M"),
    ],
)
def test_usual_spellings(read, form):
    dates = pd.to_datetime(["2024-05-02 00:05", "2024-05-13 12:30", "2024-06-01 23:59"])
    samples = read(dated(*dates.strftime(form)))
    assert list(samples.stamps) == list(dates)
    assert samples.times.tolist() == [0, 11 * 86400 + 44700, 30 * 86400 + 86040]


@pytest.mark.parametrize(
    ("cell", "dates", "expected"),
    [
        ("01/02/2024", "dmy", "2024-02-01"),
        ("01/02/2024", "mdy", "2024-01-02"),
        ("24/01/02", "ymd", "2024-01-02"),
        ("01022024", "%d%m%Y", "2024-02-01"),
        ("45296.25", "excel", "2024-01-05 06:00"),
        ("1700000000.25", "s", "2023-11-14 22:13:20.25Z"),
        ("1700000000000000001", "ns", "2023-11-14 22:13:20.000000001Z"),
        *(
            (cell, None, "2024-04-01")
            for cell in ("2024-04", "2024/04", "04/2024", "Apr 2024", "2024Q2", "202404")
        ),
        *(
            (cell, None, "2024-01-02 10:00Z")
            for cell in (
                *("2024-01-02T12:00+02:00", "2024-01-02 05:00 EST", "2024-01-02 15:30 UTC+5:30"),
                *(
                    "Tue, 02 Jan 2024 10:00:00 GMT",
                    "Tue Jan  2 11:00:00 CET 2024",
                    "02/Jan/2024:11:00:00 +0100",
                ),
            )
        ),
    ],
)
def test_one_date(read, cell, dates, expected):
    assert read(dated(cell), dates=dates).stamps[0] == pd.Timestamp(expected)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (dated("2024-03-31T01:30+01:00", "2024-03-31T03:30+02:00"), [0, 3600]),
        (dated("2024-01-01T00:00:00.000000001", "2024-01-01T00:00:00.000000003"), [0, 2e-9]),
        (dated("1/13/2024", "1/13/2024 1:00 AM"), [0, 3600]),
        ("d,y\n2024-01-02,1\n,\n2024-01-01,2\n", [0, 86400]),
        ("Date;Time;y\n13.01.2024;23:59:59,5;1\n14.01.2024;00:00:01;2\n", [0, 1.5]),
        ("time y\n2024-01-01 23:00:00 1\n2024-01-02 01:00:00 2\n", [0, 7200]),
        ("year,month,y\n2020,12,1\n2021,1,2\n", [0, 31 * 86400]),
        ("clock,y\n00:01:00.5,1\n1:00 PM,2\n", [60.5, 46800]),
        ("t,y\n1700000000000000001,1\n1700000000000000003,2\n", [0, 2]),
        ("t,y\n1700000000,1\n1700000060,2\n", [1700000000, 1700000060]),
        ("t,y\n20000000,1\n20000101,2\n", [20000000, 20000101]),
    ],
)
def test_times(read, content, expected):
    assert read(content).times.tolist() == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("01/01/2024", "01/02/2024"), "line 3.*--dates dmy .* or --dates mdy"),
        (("24/01/05",), "--dates ymd"),
        (("13/01/2024", "01/14/2024"), "line 3.*not a date"),
        (("2024-02-28", "2024-02-30"), "line 3.*not a date"),
        (("2024-02-28", "now"), "line 3.*not a date"),
        (("20240228", "20240230"), "line 3.*--dates none"),
        (("2024-01-01T00:00Z", "2024-01-01T01:00"), "line 3.*no zone"),
        (("2024-01-01T00:00", "2024-01-01T01:00+01:00"), "line 3.*a zone"),
        (("2024-01-01 00:00 CST",), "line 2.*not a date"),
        (("45296",), "--dates excel"),
        (("16:59:58", "16:59:59", "09:00:00"), "line 4.*midnight"),
    ],
)
def test_doubtful_dates_are_refused(read, cells, message):
    with pytest.raises(FileError, match=message):
        read(dated(*cells))


def test_one_late_row_settles_the_order(read):
    samples = read(dated(*["01/02/2024"] * 1501, "13/02/2024"))
    assert samples.times[-1] == 12 * 86400


def test_times_from_an_instruments_header(read):
    rigol = "X,CH1,Start,Increment,\nSequence,Volt,-1.0e-03,2.0e-06,\n5,0.5,\n6,0.25,\n"
    assert read(rigol).times.tolist() == [-0.99e-3, -0.988e-3]
    labview = "Channels\t1\nX0\t1,5\nDelta_X\t0,1\nX_Value\tForce\tComment\n\t0,5\n\t0,25\n"
    assert read(labview).times.tolist() == [1.5, 1.6]


@pytest.mark.parametrize(
    ("file", "rows", "times", "value"),
    [
        ("estiblocks/data/nile.csv", 100, [1871, 1872], 1120),
        ("tests/data/co2_weekly.csv", 2284, [0, 7 * 86400], 316.1),
    ],
)
def test_the_projects_own_records(file, rows, times, value):
    samples = read_samples(Path(__file__).parents[2] / file, wanted=1)
    assert (len(samples.times), samples.times[:2].tolist(), samples.values[0, 0]) == (rows, times, value)


@needs_shared
@pytest.mark.parametrize(
    ("file", "column", "rows", "times", "value"),
    [
        ("ripe_atlas_11119.csv", "rtt", 10001, [0, 240], 178.924995),
        ("ion_channel.csv", None, 10001, [0, 1e-5], -0.859013),
        ("macro3_missing.csv", "y2", 202, [0, 1], 26.299999999999955),
        ("instruments/rigol_ds4024.csv", "CH1", 200, [-1.356e-3, -1.354e-3], 0.03125),
        ("instruments/rigol_ds1052e.csv", "2", 200, [0, 2e-9], 1.72),
        ("instruments/rigol_ds1052e.csv", "CH 2", 200, [0, 2e-9], 9.92),
        ("instruments/keysight_scope_0.csv", "1", 200, [-202e-6, -201e-6], 0.13996231),
        ("instruments/labview_decimal_comma.lvm", "excitation", 10, [0, 3.90625e-5], 0.914018),
        ("instruments/labview_empty_fields.lvm", "Dev0/Ai0", 7, [0, 0.001], -0.011923),
    ],
)
def test_real_files(file, column, rows, times, value):
    samples = read_samples(
        SHARED / "data" / file, [column] if column else [], ReadOptions(missing=["-3"]), wanted=1
    )
    assert (len(samples.times), samples.times[:2].tolist(), samples.values[0, 0]) == (rows, times, value)
    assert not np.any(samples.values == -3)


@pytest.mark.parametrize("form", ["%y%m%d", "%d%m%Y"])
def test_packed_dates_are_not_taken_for_numbers_or_a_clock(read, form):
    days = pd.date_range("2023-01-29", periods=200).strftime(form)
    content = "date,y\n" + "".join(f"{day},{k}\n" for k, day in enumerate(days))
    with pytest.raises(FileError, match="--dates"):
        read(content)
    assert read(content, dates=form).times.tolist() == [86400 * k for k in range(200)]


@pytest.mark.parametrize("options", [{"dates": "%H:%M:%S"}, {"where": ["s=a", "s=b"]}])
def test_midnight_is_passed_with_a_format_and_with_pooled_series(read, options):
    label = "b" if "where" in options else "a"
    content = f"time,s,y\n23:59:58,a,0\n23:59:59,{label},1\n00:00:00,a,2\n00:00:01,{label},3\n"
    found = read(content, **options)
    assert (found.times - found.times[0]).tolist() == found.values[:, 0].tolist() == [0, 1, 2, 3]


def test_a_drifting_count_of_milliseconds_is_no_clock(read):
    times = [10000 + 5001 * k for k in range(30)]
    assert read("time,y\n" + "".join(f"{t},{k}.5\n" for k, t in enumerate(times))).times.tolist() == times


def test_a_time_zone_without_times_is_refused(read):
    with pytest.raises(ParameterError, match="the file gives none"):
        read("y\n1\n2\n", timezone="UTC")
