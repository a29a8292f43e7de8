"""Cells that change the meaning of their neighbour, stamps in unusual forms, and long logs."""

import json

import numpy as np
import pandas as pd
import pytest

from estiblocks.blocks.errors import FileError
from estiblocks.reading.timeline import Timeline

MASSES = [0.25, 1.5, -0.75, 0.5, -12.25, -0.5, 3.0, 0.125]


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


@pytest.mark.parametrize("plus", ["+", " "])
@pytest.mark.parametrize(
    "form",
    [
        *(
            "{s}   {m} g",
            "{s}  {m}",
            "G     {s}  {m} kg",
            "ST,NT,{s}  {m} g",
            "US,{s}{m}  g",
            "Net: {s} {m} g",
        ),
        *("10:00:0{k}.000 -> {s}   {m} g", "{k};{s} {m}", "{k} {s} {m}", "{k}\t{s}  {m}", "{k},{s},{m}"),
    ],
)
def test_a_sign_apart_from_its_digits(read, form, plus):
    header = "t,sign,mass\n" * (form == "{k},{s},{m}")
    rows = (form.format(k=k, s="-" if m < 0 else plus, m=f"{abs(m):.3f}") for k, m in enumerate(MASSES))
    assert read(header + lines(*rows)).values[:, 0].tolist() == MASSES


def test_the_first_minus_may_come_late(read):
    assert read(lines(*["   0.50 g"] * 1500, "-  0.25 g", "   0.50 g")).values[-2, 0] == -0.25


def test_a_column_of_ones_named_sign_is_refused(read):
    with pytest.raises(FileError, match=r"line 3.*may be the sign"):
        read(lines("t,sign,y", "0,1,1.5", "1,-1,0.5"), "y")


def test_a_dash_may_be_a_gap_or_a_separator(read):
    gaps = read(lines("t a b", "0 1.5 2.5", "1 - 3.5", "2 1.5 4.5", "3 - 5.5"), "b")
    assert gaps.values[:, 0].tolist() == [2.5, 3.5, 4.5, 5.5]
    dashes = read(lines(*(f"10:00:0{k} - {k}.5" for k in range(4))))
    assert dashes.values[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5]
    assert "not taken as the sign" in dashes.description


@pytest.mark.parametrize(
    "content", [lines("N - 1.5", "N - 0.5", "N - 2.5"), lines("t,trend,y", "0,-,1.5", "1,+,0.5", "2,+,2.5")]
)
def test_a_doubtful_sign_is_refused(read, content):
    with pytest.raises(FileError, match=r"line [12].*may be the sign.*--missing=-"):
        read(content)
    assert read(content, missing=["-"]).values[:, 0].tolist() == [1.5, 0.5, 2.5]


@pytest.mark.parametrize(
    ("header", "row", "marks"),
    [
        ("t,y,u", "{k},{k}.5,{mark}", ("V", "mV")),
        ("t,y,Unit", "{k},{k}.5,{mark}", ("knots", "mph")),
        ("t,unit,y", "{k},{mark},{k}.5", ("g", "kg")),
        ("t y e", "{k} {k}.5 {mark}", ("E-03", "E-02")),
        ("t,y,side", "{k},{k}.5,{mark}", ("N", "S")),
        ("t,remark,y", "{k},{mark},{k}.5", ("", "<")),
    ],
)
def test_a_changed_unit_or_a_limit_is_refused(read, header, row, marks):
    content = lines(header, *(row.format(k=k, mark=marks[k > 2]) for k in range(6)))
    with pytest.raises(FileError, match=r"line 5.*--where"):
        read(content, "y")
    name = next(each for each in header.replace(",", " ").split() if each not in "ty")
    assert read(content, "y", where=[f"{name}={marks[0]}"]).values[:, 0].tolist() == [0.5, 1.5, 2.5]


@pytest.mark.parametrize(
    ("header", "form", "time"),
    [
        ("", "%m/%d/%Y %I:%M:%S %p 1.5", None),
        ("Date Time y\n", "%m/%d/%Y %I:%M:%S %p 1.5", None),
        ("Date,Time,y,Half\n", "%Y-%m-%d,%I:%M,1.5,%p", None),
        ("When,Half,y\n", "%Y-%m-%d %I:%M,%p,1.5", "When,Half"),
        ("When,Half,y\n", "%Y-%m-%d %H:%M,%p,1.5", None),
        ("year,month,day,hour,minute,half,y\n", "%Y,%m,%d,%I,%M,%p,1.5", None),
        ("site;STAMP;y\n", "7;%Y%m%d%H%M;1.5", None),
        ("site,YYYYMMDD,HH,minute,y\n", "7,%Y%m%d,%H,%M,1.5", None),
        ("#YY MM DD hh mm y\n#yr mo dy hr mn degC\n", "%Y %m %d %H %M 1.5", None),
    ],
)
def test_stamps_in_parts(read, header, form, time):
    dates = pd.date_range("2023-06-29 00:30", periods=50, freq="h")
    samples = read(header + lines(*dates.strftime(form)), *["y"] * bool(header), time=time)
    assert list(samples.stamps) == list(dates)


@pytest.mark.parametrize(
    ("name", "marks"), [("half", ("AM", "PM")), ("sign", "+-"), ("where", ("EST", "EDT"))]
)
def test_one_bad_cell_does_not_hide_what_a_column_is(read, name, marks):
    rows = (f"2023-01-01 01:{k:02},{'x' if k == 3 else marks[k > 9]},1.5" for k in range(20))
    with pytest.raises(FileError, match=f"line 5.*{name}"):
        read(lines(f"when,{name},y", *rows))


def test_ten_digits(read):
    dates = pd.date_range("2023-06-29 20:00", periods=30, freq="h")
    for name in ("OBS_DATE", "stamp"):
        assert list(read(lines(f"id,{name},y", *dates.strftime("7,%Y%m%d%H,1")), "y").stamps) == list(dates)
    assert read(lines("date,y", "2023062923,1", "2023062924,2")).stamps[1] == pd.Timestamp("2023-06-30")
    with pytest.raises(FileError, match="--dates ymd, or --dates s"):
        read(lines("t,y", "2023062901,1", "2023062902,2"))
    assert read(lines("t,y", *(f"{2023062901 + k},1" for k in range(200)))).stamps[-1] == 2023063100


@pytest.mark.parametrize(
    ("header", "form", "time"),
    [
        ("when,tz,y\n", "%Y-%m-%d %H:%M,%Z,1.5", None),
        ("when,tz,y\n", "%Y-%m-%d %H:%M,%Z,1.5", "when,tz"),
        ("date,time,y,place\n", "%Y-%m-%d,%H:%M,1.5,America/Denver", None),
        ("date,time,off,y\n", "%Y-%m-%d,%H:%M,%z,1.5", None),
        ("", "%Y-%m-%d %H:%M:%S %Z y: 1.5", None),
        ("", "[%Y-%m-%d %H:%M:%S %z] y=1.5", None),
    ],
)
@pytest.mark.parametrize("day", ["2023-03-12", "2023-11-05"])
def test_a_column_of_zones(read, header, form, time, day):
    dates = pd.date_range(day, periods=12, freq="30min", tz="America/Denver")
    assert list(read(header + lines(*dates.strftime(form)), "y", time=time).stamps) == list(dates)


def test_an_ambiguous_zone_needs_the_flag(read):
    dates = pd.date_range("2023-03-12", periods=6, freq="h", tz="America/Chicago")
    content = lines("when,tz,y", *dates.strftime("%Y-%m-%d %H:%M,%Z,1.5"))
    with pytest.raises(FileError, match=r"line 2.*--timezone"):
        read(content)
    assert list(read(content, timezone="America/Chicago").stamps) == list(dates)


def test_milliseconds_join_the_time_but_a_delay_does_not(read):
    parts = lines("Time,ms,y", *(f"00:00:0{k // 4},{k % 4 * 250},1" for k in range(12)))
    assert read(parts, "y").times.tolist() == [k / 4 for k in range(12)]
    delays = lines("Time,ms,y", *(f"00:00:0{k},{k * 37 % 50},1" for k in range(9)))
    assert read(delays, "y").times.tolist() == list(range(9))


def test_times_of_day_pass_midnight(read):
    dates = pd.date_range("2023-01-01 22:00", periods=60, freq="h")
    long = read(lines(*dates.strftime("%H:%M:%S -> v=1.5")))
    assert long.times.tolist() == [3600 * (22 + k) for k in range(60)]
    assert "3 midnights" in long.description
    with pytest.raises(FileError, match="different days"):
        Timeline({"a": long, "b": read(lines("t,y", "00:10,1", "00:20,2"))})


@pytest.mark.parametrize("rest", ["host app[7]: v=1.5", "1.5"])
def test_dates_without_a_year(read, rest):
    def log(*stamps):
        return read(lines(*(f"{stamp} {rest}" for stamp in stamps)))

    assert log("Dec 30 00:00:05", "Dec 31 00:00:05", "Jan  3 00:00:01").times.tolist() == [5, 86405, 345601]
    assert log("Feb 28 00:00:00", "Feb 29 00:00:00", "Mar  1 00:00:00").times[-1] == 2 * 86400
    with pytest.raises(FileError, match=r"line 3.*February"):
        log("Feb 27 00:00:00", "Feb 28 00:00:00", "Mar  1 00:00:00")


@pytest.mark.parametrize("indent", [None, 2])
def test_an_object_of_arrays(read, indent):
    content = {"fine": {"t": [0, 1, 3], "y": [1.5, None, 2]}, "coarse": {"t": [0, 9], "z": [4, 5]}, "lat": 5}
    text = json.dumps(content, indent=indent)
    samples = read(text)
    assert samples.times.tolist() == [0, 1, 3]
    np.testing.assert_array_equal(samples.values[:, 0], [1.5, np.nan, 2])
    assert read(text, "z").times.tolist() == [0, 9]
    rows = json.dumps({"about": {}, "rows": [{"t": 0, "y": 4}, {"t": 2, "y": 5}]}, indent=indent)
    assert read(rows).values[:, 0].tolist() == [4, 5]


def test_a_long_log_with_a_few_odd_lines(read):
    rows = [f"00:{k // 60:02}:{k % 60:02}.000 -> a1:{k - 1200}.5 C, b:{k}" for k in range(3000)]
    rows[1700] = rows[1700].replace("a1", "a2")
    rows.insert(2200, "00:36:39.500 -> Reconnecting")
    samples = read(lines(*rows), "a1", "b", wanted=2)
    assert samples.times.tolist() == samples.values[:, 1].tolist() == list(range(3000))
    expected = [np.nan if k == 1700 else float(f"{k - 1200}.5") for k in range(3000)]
    np.testing.assert_array_equal(samples.values[:, 0], expected)
    assert samples.place(2999) == "line 3001"
