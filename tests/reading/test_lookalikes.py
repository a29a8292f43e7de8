"""Columns and cells that look like something else: another series' clock, a duration, a list, a part of a date."""

import io
import json
import re

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from estiblocks.blocks.errors import EstiblocksWarning, FileError

FAST, SLOW = [0, 2, 4, 6, 8, 10], [0, 10, 20, 30, 40, 50]
Y, Z = [4.25, 3.5, 4.75, 3.25, 5.5, 4.5], [9.5, 7.5, 8.5, 9.25, 7.25, 8.0]
DAY = 86400


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
    return header + "\n" * bool(header) + "".join(rows)


def mat(**variables):
    file = io.BytesIO()
    savemat(file, variables)
    return file.getvalue()


def sheet(*rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def objects(**columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def pair(samples):
    return samples.times.tolist(), samples.values[:, 0].tolist()


RUNS = {"run1": {"t": FAST, "y": Z}, "run2": {"t": SLOW, "y": Y}}
TWO_CLOCKS = {
    "structs": (mat(**RUNS), "run2.y", "run2.t"),
    "objects": (json.dumps(RUNS), "run2.y", "run2.t"),
    "time last": (mat(a={"y": Z, "t": FAST}, b={"y": Y, "t": SLOW}), "b.y", "b.t"),
    "other spelling": (mat(imu={"time": FAST, "ax": Z}, baro={"p": Y, "ts": SLOW}), "p", "ts"),
    "arrays": (json.dumps({"imu": objects(t=FAST, ax=Z), "baro": objects(t=SLOW, p=Y)}), "p", "baro.t"),
    "numbered": (table("t1,y1,t2,y2", FAST, Z, SLOW, Y), "y2", "t2"),
    "shifted": (table("t,y,t2,y2", [t + 3 for t in SLOW], Z, SLOW, Y), "y2", "t2"),
    "prefixed": (table("imu_time,ax,baro_time,p", FAST, Z, SLOW, Y), "p", "baro_time"),
    "one prefixed": (table("time,ax,baro_time,p", FAST, Z, SLOW, Y), "p", "baro_time"),
}


@pytest.mark.parametrize("name", TWO_CLOCKS)
def test_values_do_not_take_another_series_clock(read, name):
    content, column, time = TWO_CLOCKS[name]
    with pytest.raises(FileError, match=f"--time {time}"):
        read(content, column)
    assert pair(read(content, column, time=time)) == (SLOW, Y)


@pytest.mark.parametrize(
    "content",
    [
        table("t1,y,t2,z", SLOW, Y, FAST, Z),
        table("t1,z,t2,y", SLOW, Z, SLOW, Y),
        table("t,boot_ms,y", SLOW, [500 + 1000 * t for t in SLOW], Y),
        table("time,gps_time,y", SLOW, [7000 + t for t in SLOW], Y),
        table("run_time_s,run_time_min,y", SLOW, [round(t / 60, 2) for t in SLOW], Y),
        table("time,total_runtime,y", SLOW, FAST, Y),
        table("time,cpu_time,y", SLOW, FAST, Y),
        table("t,T1,t_in,y", SLOW, FAST, FAST, Y),
    ],
    ids=range(8),
)
def test_a_second_clock_that_is_no_rival_stops_nothing(read, content):
    assert pair(read(content, "y")) == (SLOW, Y)


DATES = [f"2024-11-{day}" for day in range(14, 20)]
CLOCKS = [f"06:00:{t:02}" for t in SLOW]


@pytest.mark.parametrize(
    ("header", "column", "expected"),
    [("Date Time Probes", "Probes", Y), ("Date Time Probes", "Probes 2", Z), ("Date T RH", "T", Y)],
)
def test_a_date_covers_its_clock_only_if_that_has_no_name(read, header, column, expected):
    assert pair(read(table(header, DATES, CLOCKS, Y, Z, separator=" "), column))[1] == expected


def test_an_extra_cell_does_not_shift_the_names_after_date_and_time(read):
    with pytest.raises(FileError, match="--skip 1"):
        read(table("Date Time Temp Hum", DATES, CLOCKS, Y, Z, Z, separator=" "), "Temp")


@pytest.mark.parametrize("name", ["duration", "Moving Time", "sunrise", "Elapsed Time"])
def test_a_duration_is_not_added_to_the_dates_that_are_asked_for(read, name):
    content = table(f"date,{name},y", DATES, CLOCKS, Y)
    assert read(content, "y", time="date").times.tolist() == [DAY * k for k in range(6)]
    assert read(content, "y", time="date,2").times.tolist() == [(DAY + 10) * k for k in range(6)]
    assert "--time date does not" in read(content, "y").description


@pytest.mark.parametrize("name", ["time", "t", "Uhrzeit", "Start Time", "Time (UTC)", ""])
def test_a_time_of_day_is_added_to_them(read, name):
    assert read(table(f"date,{name},y", DATES, CLOCKS, Y), "y", time="date").times[1] == DAY + 10


def test_dates_that_repeat_take_a_clock_of_any_name(read):
    content = table("date,Tijd,y", [DATES[0]] * 6, CLOCKS, Y)
    assert read(content, "y", time="date").times.tolist() == [10 * k for k in range(6)]


VOLTS = ["1.631", "2.067", "1.832"] * 2
LISTS = ["1,2", "2,3", "1,4"] * 2
THOUSANDS = ["991", "998", "1.005", "1.012", "1.019", "1.026"]


def long(first, second, separator):
    quoted = [f'"{cell}"' for cell in first + second]
    return table(f"s{separator}t{separator}y", "aaaaaabbbbbb", SLOW * 2, quoted, separator=separator)


@pytest.mark.parametrize(
    ("content", "where", "decimal", "last"),
    [
        (long(VOLTS, LISTS, ","), "s=a", "point", 1.832),
        (table("t;channels;y", SLOW, LISTS, VOLTS, separator=";"), (), "point", 1.832),
        (table("t,y", SLOW, THOUSANDS), (), "comma", 1026),
        (long(THOUSANDS, VOLTS, "\t"), "s=a", "comma", 1026),
        (long(["12,026"] * 6, ["100"] * 6, ";"), "s=a", "point", 12026),
    ],
    ids=range(5),
)
def test_doubtful_thousands_are_a_stop(read, content, where, decimal, last):
    with pytest.raises(FileError, match="--decimal"):
        read(content, "y", where=where)
    assert read(content, "y", where=where, decimal=decimal).values[-1, 0] == last


@pytest.mark.parametrize("other", ["12.026", "12 026", "7"])
def test_other_series_leave_a_decimal_comma_between_semicolons(read, other):
    assert pair(read(long(["1,631"] * 6, [other] * 6, ";"), "y", where="s=a"))[1] == [1.631] * 6


def test_thousands_on_the_word_of_other_cells_are_noted(read):
    samples = read("t;y\n0,5;1.120\n1,5;1.250\n")
    assert (pair(samples)[1], samples.description.count("--decimal point")) == ([1120, 1250], 1)


@pytest.mark.parametrize("marker", ["-999", "888"])
def test_a_marker_of_gaps_makes_no_thousands(read, marker):
    assert_array_equal(read(f"t,y\n0,1.631\n1,{marker}\n", missing=marker).values[:, 0], [1.631, np.nan])


GGA = [
    f"$GPGGA,1200{t:02}.00,4807.03,N,01131.00,E,1,08,0.9,{y},M,46.9,M,,*47"
    for t, y in zip(FAST, Y, strict=True)
]
GSV = "$GPGSV,2,1,08,01,40,083,46,02,17,308,41,12,07,344,39,14,22,228,45*75"


@pytest.mark.parametrize("stamp", ["2025-03-14T12:00:{:02}Z", "2025-03-14 12:00:{:02}"])
def test_stamped_sentences_are_told_apart(read, stamp):
    content = "".join(
        f"{stamp.format(t)} {line}\n" for t, gga in zip(SLOW, GGA, strict=True) for line in (gga, GSV)
    )
    with pytest.raises(FileError, match=re.escape("--where '1=$GPGGA'")):
        read(content, "10")
    assert pair(read(content, "10", where="1=$GPGGA")) == (SLOW, Y)


def test_a_last_sentence_without_its_checksum_is_cut(read):
    with pytest.warns(EstiblocksWarning, match="line 13 is cut short"):
        samples = read("".join(f"{gga}\n{GSV}\n" for gga in GGA) + "$GPGGA,1200\n", "10", where="1=$GPGGA")
    assert pair(samples)[1] == Y


@pytest.mark.parametrize(
    ("rows", "time", "step"),
    [
        ([f"11,{day},2024" for day in range(14, 20)], "3,1,2", DAY),
        (["28,11,2024", "29,11,2024", "30,11,2024", "1,12,2024", "2,12,2024", "3,12,2024"], "3,2,1", DAY),
        ([f"14,Mar,2025,{hour:02}:00" for hour in range(6)], "3,2,1,4", 3600),
        ([f"14,3,2025,{hour},30" for hour in range(6)], "3,2,1,4,5", 3600),
    ],
)
def test_a_date_that_ends_in_its_year_is_a_stop_with_advice_that_works(read, rows, time, step):
    content, column = table("", rows, Y), str(time.count(",") + 2)
    with pytest.raises(FileError, match=f"Give --time {time}, "):
        read(content, column)
    assert pair(read(content, column, time=time)) == ([step * k for k in range(6)], Y)


@pytest.mark.parametrize("time", [None, "date,time"])
def test_a_clock_of_formulas_is_blamed(read, time):
    content = sheet(["date", "time", "y"], *([date, "=TIME(9,0,0)", 1.5] for date in DATES))
    with pytest.raises(FileError, match=r"row 2, column 2.*no stored result"):
        read(content, "y", time=time)
    assert read(content, "y", time="date").times[1] == DAY


def test_times_that_go_on_by_formula_are_blamed_at_the_first_formula(read):
    with pytest.raises(FileError, match=r"row 3, column 1.*no stored result"):
        read(sheet(["t", "y"], [0, 1.5], *([f"=A{row}+5", 2.5] for row in range(2, 9))))


@pytest.mark.parametrize("nested", [False, True])
def test_a_vector_does_not_pass_for_a_matrix(read, nested):
    variables = {"t": SLOW, "x": np.column_stack([Y, Z]), "X": FAST}
    content = mat(s=variables) if nested else mat(**variables)
    with pytest.raises(FileError, match="is a matrix") as stop:
        read(content, "x")
    assert pair(read(content, str(stop.value).split()[-1].rstrip("."))) == (SLOW, Y)
    assert pair(read(content, "X")) == (SLOW, FAST)


def test_a_running_total_is_no_time(read):
    with pytest.raises(FileError, match="'rx_bytes' may be times or data"):
        read(table("rx_bytes,y", [10, 25, 27, 90, 95, 160], Y), "y")


def test_one_of_several_json_series_of_pairs_can_be_named(read):
    content = json.dumps({"result": [{"values": list(zip(range(12), y * 2, strict=True))} for y in (Y, Z)]})
    with pytest.raises(FileError, match=r"--column result\.1\.values\.2\.$"):
        read(content)
    assert pair(read(content, "result.1.values.2")) == (list(range(12)), Y * 2)
    assert pair(read(content, "result.2.values.2"))[1] == Z * 2


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_document_may_be_an_array_of_numbers_or_of_rows(read, indent):
    for first in (None, np.nan, -1e-7):
        expected = np.array([first, *Y], float)
        assert_array_equal(read(json.dumps([first, *Y], indent=indent)).values[:, 0], expected)
    assert pair(read(json.dumps(list(zip(SLOW, Y, strict=True)), indent=indent))) == (SLOW, Y)
    assert read(json.dumps(list(zip(DATES, Y, strict=True)), indent=indent)).times[1] == DAY


def test_json_without_an_array_is_not_called_broken(read):
    with pytest.raises(FileError, match="JSON without an array"):
        read(json.dumps(dict(zip(DATES, objects(y=Y), strict=True)), indent=1))


@pytest.mark.parametrize("notes", ["\nMin,3.25\nMax,5.5\n", ",\n,25.75\n", "\nNotes\n20,Break in series\n"])
def test_notes_below_an_empty_row_are_counted(read, notes):
    content, count = table("t,y", SLOW, Y) + notes, notes.count("\n")
    with pytest.raises(FileError, match=f"--skip-footer {count}"):
        read(content)
    assert pair(read(content, skip_footer=count)) == (SLOW, Y)
