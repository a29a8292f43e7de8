"""Times in several columns, and clocks written as numbers."""

import pandas as pd
import pytest

from estiblocks.blocks.errors import FileError


def table(header, *rows):
    return "".join(f"{row},{k + 0.5 if k else 'y'}\n" for k, row in enumerate((header, *rows)) if row)


@pytest.mark.parametrize(
    ("header", "row", "time", "expected"),
    [
        ("YR,MN,DY", "2024,2,29", "1,2,3", "2024-02-29"),
        ("Year,Month", "2024,Feb", None, "2024-02-01"),
        ("year,quarter", "2024,3", None, "2024-07-01"),
        ("year,week", "2020,53", "year,week", "2020-12-28"),
        ("year,week", "2025,1", "year,week", "2024-12-30"),
        ("YEAR,DOY", "2024,366", None, "2024-12-31"),
        ("year,day", "2024,60.5", None, "2024-02-29 12:00"),
        ("Year,Julian Day,HHMM", "2024,60,2400", None, "2024-03-01"),
        ("day,month,year", "29,2,2024", "day,month,year", "2024-02-29"),
        ("YY,MM,DD,hh,mm", "98,02,28,23,50", None, "1998-02-28 23:50"),
        ("YEAR,MO,DY,HR", "2024,2,29,24", None, "2024-03-01"),
        ("year,month,day,time", "2024,2,29,10:30", None, "2024-02-29 10:30"),
        ("y1,m,d,h,m2,s", "2024,2,29,1,2,3.5", "1,2,3,4,5,6", "2024-02-29 01:02:03.5"),
        ("", "2024,2,29,1,2,3", "1,2,3,4,5,6", "2024-02-29 01:02:03"),
        ("", "2024,60,1330", "1,2,3", "2024-02-29 13:30"),
        ("date,time", "2024-02-29,0005", "date,time", "2024-02-29 00:05"),
        ("date,time", "20240229,93015.25", None, "2024-02-29 09:30:15.25"),
        ("date,time", "20240229,9:30 PM", None, "2024-02-29 21:30"),
        ("date,time", "20240229,000015", None, "2024-02-29 00:00:15"),
        ("date,time", "2024-02-29 00:00:00,10:30:00", None, "2024-02-29 10:30"),
        ("time,date", "10:30,29.02.2024", "time,date", "2024-02-29 10:30"),
        ("date,time", "2024-02-29,10:30+01:00", "date,time", "2024-02-29 09:30Z"),
        ("date,hour", "29.02.2024,7", "date,hour", "2024-02-29 07:00"),
        ("date,time,ms", "2024-02-29,10:30:01,250", "date,time,ms", "2024-02-29 10:30:01.25"),
        ("stamp", "2024-12-31T24:00:00", None, "2025-01-01"),
        ("stamp", "2024-12-31 24:00+01:00", None, "2024-12-31 23:00Z"),
        ("stamp", "31.12.2024 24:00", None, "2025-01-01"),
    ],
)
def test_parts_make_one_date(read, header, row, time, expected):
    assert read(table(header, row), time=time).stamps[0] == pd.Timestamp(expected)


@pytest.mark.parametrize(
    ("content", "options", "times"),
    [
        (table("date,hour", "2024-01-01,22", "2024-01-01,23", "2024-01-02,0"), {}, [0, 3600, 7200]),
        (table("date,time", "13/01/2024,2300", "13/01/2024,2400", "14/01/2024,100"), {}, [0, 3600, 7200]),
        (table("date,utc", "311224,235959", "010125,000001"), {"time": "1,2", "dates": "%d%m%y"}, [0, 2]),
        (table("h,min,sec", "1,59,59", "2,0,0.5"), {"time": "1,2,3"}, [7199, 7200.5]),
        (table("hour,minute", "1,58", "1,59", "2,0"), {}, [7080, 7140, 7200]),
        (table("DOY,Hour", "1,22", "1,23", "2,0"), {}, [165600, 169200, 172800]),
        (table("sec,nsec", "5,999000000", "6,1000000"), {"time": "sec,nsec"}, [5.999, 6.001]),
        (table("time", "0850", "0855", "0900", "0905"), {}, [31800, 32100, 32400, 32700]),
        (table("time", "95800", "95900", "100000", "100100"), {}, [35880, 35940, 36000, 36060]),
        (table("HHMM", "2300", "2400"), {"time": "1"}, [82800, 86400]),
        (table("time", "58", "59", "100", "101"), {"dates": "hhmmss"}, [58, 59, 60, 61]),
        (table("time", "58", "59", "100", "101"), {"dates": "none"}, [58, 59, 100, 101]),
        (table("time", "100", "200", "300", "400"), {}, [100, 200, 300, 400]),
        (table("time", "1", "2", "5", "10", "20", "50", "100"), {}, [1, 2, 5, 10, 20, 50, 100]),
        (table("time", "0:00:00", "24:00:00", "48:00:00"), {}, [0, 86400, 172800]),
    ],
)
def test_times(read, content, options, times):
    assert read(content, **options).times.tolist() == times


@pytest.mark.parametrize(
    ("content", "time", "message"),
    [
        (table("", "2024,1,1", "2024,1,2", "2024,2,1", "2024,2,2", "2025,1,1"), None, "--time 1,2,3"),
        (
            table("date,slot", *(f"2024-01-0{d},{h}" for d in (1, 2) for h in (0, 12))),
            None,
            "--time date,slot",
        ),
        (table("time", "850", "855", "900", "905"), None, "line 4.*--dates hhmm, or --dates none"),
        (table("year,doy", "2023,365", "2023,366"), None, "line 3.*no day of year"),
        (table("year,month,day", "2023,2,28", "2023,2,29"), None, "line 3.*no day of a date"),
        (table("year,month", "2023,12", "2023,13"), None, "line 3.*no month"),
        (table("year,week", "2023,53"), "year,week", "no week"),
        (table("year,yr", "2023,2023"), "year,yr", "'yr' does not fit"),
        (table("anno,mese", "2023,11", "2023,12", "2024,1"), None, "--time anno,mese"),
        (table("year,when", "2023,Nov", "2023,Dec", "2024,Jan"), None, "--time year,when"),
        (table("", "2024,1,1", "2024,1,2", "2024,1,9"), None, "--time 1,2,3"),
        (table("month,day", "1,1"), "month,day", "without a year"),
        (table("date,time", "20240101,0860"), None, "line 2.*no time of day as hhmm"),
        (table("date", "2024-01-01 24:30"), None, "line 2.*not a date"),
        (
            table("time", "165957", "165958", "165959", "000000", "000001", "000002"),
            None,
            "line 5.*goes back",
        ),
    ],
)
def test_a_doubtful_time_is_refused(read, content, time, message):
    with pytest.raises(FileError, match=message):
        read(content, "4" if content.startswith("2024") else "y", time=time)


def test_a_measurement_that_is_named_like_a_part_stays_a_value(read):
    assert read("year,doy\n2001,95\n2002,101\n").values[:, 0].tolist() == [95, 101]
    assert read("year,month,day,hr\n2001,1,1,45\n2001,1,2,52\n").values[:, 0].tolist() == [45, 52]


def test_names_and_units_in_two_comments(read):
    samples = read("#YY MM DD WSPD\n#yr mo dy m/s\n2024 01 01 5.5\n2024 01 03 6.5\n", "WSPD")
    assert (samples.times.tolist(), samples.values[:, 0].tolist()) == ([0, 172800], [5.5, 6.5])
