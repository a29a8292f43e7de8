"""The records that were once misread or refused, against what pandas and regular expressions find in them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from estiblocks.blocks.errors import EstiblocksWarning, FileError
from estiblocks.reading import ReadOptions, read_samples

RECORDS = Path(__file__).parent / "records"
MONTHS = pd.date_range("2001-01", periods=36, freq="MS")
DAYS = [pd.Timestamp(year, 1, 1) + pd.Timedelta(days=18 * k) for year in (2001, 2002) for k in range(20)]
LAST, SECOND_LAST = r"([\d.]+)C?,?$", r"([\d.]+)C?, ?[\w:.]+$"


def record(file, column=None, **options):
    return read_samples(RECORDS / file, [column] if column else [], ReadOptions(**options), wanted=1)


def every(start, step, count):
    return pd.date_range(start, periods=count, freq=step)


@pytest.mark.parametrize(
    ("file", "column", "options", "stamps", "pattern"),
    [
        ("year_month_nohdr.txt", "4", {"time": "1,2"}, MONTHS, LAST),
        ("yr_mo.csv", "value", {}, MONTHS, LAST),
        ("year_doy.txt", "Vol", {}, DAYS, LAST),
        ("hhmm_int.csv", None, {"time": "date,time"}, every("2025-03-01 08:00", "5min", 20), LAST),
        ("hhmm_int.csv", None, {}, every("2025-03-01 08:00", "5min", 20), LAST),
        ("hhmmss_gps.csv", None, {}, range(46790, 46810), LAST),
        ("ard_arrow_two.txt", "2", {}, [float(f"{43201 + k}.123") for k in range(20)], SECOND_LAST),
        ("ard_arrow_two.txt", "3", {}, [float(f"{43201 + k}.123") for k in range(20)], LAST),
        (
            "ha_two.csv",
            None,
            {"where": ["entity_id=sensor.room_humidity"]},
            every("2025-03-01 08:00Z", "5min", 20),
            r"humidity,([\d.]+)",
        ),
        ("ard_restart.csv", "temp", {"skip": 16}, range(13, 7500, 500), r"13,([\d.]+)"),
        ("ard_restart.csv", "temp", {"skip_footer": 15}, range(12, 7500, 500), r"12,([\d.]+)"),
        ("dst.csv", None, {"timezone": "Europe/Berlin"}, every("2025-10-25 23:00Z", "15min", 16), LAST),
        ("ard_cut_first2.txt", None, {"skip": 1}, range(83000, 84000, 50), r"^83\d+,(.*)"),
        ("ard_pairs.txt", "temp", {}, range(20), SECOND_LAST),
        ("ard_units.txt", "3", {}, range(43201, 43221), SECOND_LAST),
        ("ard_units.txt", "4", {"dates": "dmy"}, every("2025-01-03 12:00:01", "s", 20), LAST),
        ("ha_unavail.csv", None, {}, every("2025-03-01 08:00Z", "5min", 20), r"temp,([\d.]*)"),
        ("axon1.atf", None, {}, np.arange(20) / 10_000, r"^0\S*\t(.*)"),
        ("toa5_2400.csv", None, {}, every("2025-03-14 01:00", "h", 48), LAST),
        ("tek.csv", "5", {}, np.arange(20) / 250, LAST),
        ("tek.csv", None, {}, np.arange(20) / 250, LAST),
        ("unit_name.csv", "Dry-bulb", {}, range(4), SECOND_LAST),
    ],
)
def test_a_record_is_read(file, column, options, stamps, pattern):
    samples = record(file, column, **options)
    assert list(samples.stamps) == list(stamps)
    cells = re.findall(pattern, (RECORDS / file).read_text(), re.MULTILINE)
    assert_array_equal(samples.values[:, 0], [float(cell or "nan") for cell in cells])


@pytest.mark.parametrize(
    ("file", "column", "message"),
    [
        ("year_month_nohdr.txt", "4", "36 rows at 3 times.*--time 1,2"),
        ("ard_arrow_two.txt", None, "2 columns of values"),
        ("ha_two.csv", None, "'entity_id'.*--where entity_id=sensor.room_temp"),
        ("ard_restart.csv", None, "line 17.*restarts.*--skip 16 or --skip-footer 15"),
        ("dst.csv", None, "line 10.*repeats an hour.*--timezone"),
    ],
)
def test_a_stop_names_the_remedy(file, column, message):
    with pytest.raises(FileError, match=message):
        record(file, column)


@pytest.mark.parametrize(
    ("file", "message"),
    [("ard_cut_first2.txt", "line 1 may be cut"), ("dup200.csv", "200 rows are exact copies")],
)
def test_a_warning(file, message):
    with pytest.warns(EstiblocksWarning, match=message):
        record(file)


def test_the_year_alone_is_said_to_repeat():
    assert "36 rows at 3 times" in record("yr_mo.csv", "value", time="Year").description
