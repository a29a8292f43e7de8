"""Layouts that were once misread or refused. Each is read rightly, at once or with the flags that its stops advise."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from estiblocks.blocks.errors import FileError

LAYOUTS = Path(__file__).parent / "layouts"
Y = [4.25, 3.5, 4.75, 3.25, 5.5, 4.5, 3.75, 5.25]
UNEVEN = [0, 1, 2, 3, 40, 41, 42, 43]
ADVICE = re.compile(r"--(where|time|skip-footer|skip|column|decimal) ('[^']*'|\S*[^\s.,])")


@pytest.fixture
def follow(read):
    """Reads as a user would who adds the first flag that each stop names. Gives the samples and those flags."""

    def call(content, column, **options):
        followed = []
        for _ in range(4):
            try:
                return read(content, column, **options), followed
            except FileError as stop:
                message = str(stop)
            advice = ADVICE.search(message)
            assert advice, message
            flag, [value] = advice[1], shlex.split(advice[2])
            followed.append(f"--{flag} {value}")
            if flag == "column":
                column = value
            elif flag == "where":
                options["where"] = [*options.get("where", []), value]
            else:
                options[flag.replace("-", "_")] = int(value) if flag.startswith("skip") else value
        pytest.fail(f"The advice leads nowhere: {followed}")

    return call


def lines(header, row, times=UNEVEN):
    return header + "".join(
        row.format(t=t, y=y, k=k) + "\n" for k, (t, y) in enumerate(zip(times, Y, strict=True))
    )


def every(start, step, count):
    return pd.date_range(start, periods=count, freq=step)


def seconds(samples):
    return (samples.times - samples.times[0]).tolist()


@pytest.mark.parametrize(
    ("file", "column", "options", "advice", "stamps", "pattern"),
    [
        ("nmea_mixed.txt", "10", {}, ["--where 1=$GPGGA"], range(81520, 81528), r"GGA.*?,([\d.]+),M"),
        (
            "time_column_ignored.csv",
            "AltitudeMeters",
            {},
            [],
            [1650000000000 + 1000 * k for k in (*range(6), *range(66, 72))],
            r"fused,([\d.]+)",
        ),
        ("coarse_clock_preferred.csv", "Voltage", {}, [], np.arange(16) / 4, r",([\d.]+),07-Feb"),
        (
            "seconds_dropped.txt",
            "7",
            {},
            ["--time 1,2,3,4,5,6"],
            every("2021-05-09 14:50:05", "124s", 12),
            r"([\d.]+)$",
        ),
        (
            "date_with_some_clocks.tsv",
            "flow",
            {"time": "day"},
            [],
            pd.to_datetime(pd.read_table(LAYOUTS / "date_with_some_clocks.tsv")["day"]),
            r"(\d+)$",
        ),
        (
            "stamp_under_one_name.pos",
            "height",
            {},
            [],
            every("2022-06-14 09:10:10", "s", 12),
            r" (21\d\.\d+)",
        ),
        (
            "nested_series.json",
            "value",
            {"time": "at"},
            [],
            every("2022-04-01 00:00Z", "h", 12),
            r'"(\d\.\d\d)"',
        ),
        (
            "one_name_many_probes.txt",
            "7",
            {},
            [],
            every("2021-05-09 14:00:05", "121s", 12),
            r"^[\d\t]+\t(\d+\.\d+)",
        ),
        (
            "notes_around_table.csv",
            "air",
            {},
            ["--skip-footer 6"],
            every("2020-03-01 00:10", "h", 10),
            r"^2020.*,([\d.]+),[\d.]+$",
        ),
    ],
)
def test_a_file(follow, file, column, options, advice, stamps, pattern):
    content = (LAYOUTS / file).read_text()
    samples, followed = follow(content, column, **options)
    assert (followed, list(samples.stamps)) == (advice, list(stamps))
    assert_array_equal(samples.values[:, 0], list(map(float, re.findall(pattern, content, re.MULTILINE))))


GGA = "$GNGGA,1200{t:02}.00,4807.03,N,01131.00,E,1,08,0.9,{y},M,46.9,M,,*47"
SENTENCES = {
    "RMC": "$GNRMC,1200{t:02}.00,A,4807.03,N,01131.00,E,0.1,84.4,230394,,,A*6A",
    "VTG": "$GNVTG,,T,,M,0.12,N,0.22,K,A*3D",
    "HDT": "$HEHDT,27{k}.07,T*03",
    "ZDA": "$GNZDA,1200{t:02}.00,23,03,1994,00,00*7C",
    "GSV": "$GBGSV,2,1,08,01,40,083,46,02,17,308,41,12,07,344,39,14,22,228,45*75",
    "GSA without a fix": "$GNGSA,A,,,,,,,,,,,,,,,,*1E",
}
POINTS = [{"ts": t, "level": y} for t, y in zip(UNEVEN, Y, strict=True)]
CLOCK = "2023-11-05 07:20:{t:02}"
# A name, then the text, its column of Y, and how many stops lead to it.
OTHERS = {
    **{f"{name} before GGA": (lines("", f"{other}\n{GGA}"), "10", 1) for name, other in SENTENCES.items()},
    **{f"{name} after GGA": (lines("", f"{GGA}\n{other}"), "10", 1) for name, other in SENTENCES.items()},
    "kinds of row that differ in length": (lines("", "BARO;{t};{y}\nIMU;{t}.5;4.0;0.2;9.8"), "3", 1),
    **{
        f"time named {name}": (lines(f"speed,y,{name}\n", "{y},{y},{t}"), "y", 0)
        for name in (
            "gpsTimeSec",
            "elapsedRealtimeNanos",
            "time_boot_ms",
            "TimeUS",
            "Run Time [min]",
            "ts",
            "LOGTIME",
        )
    },
    "time named by its unit": (lines("speed,y,boot_ms\n", "{y},{y},{t}"), "y", 1),
    "time named in short": (lines("speed,y,sim_t\n", "{y},{y},{t}"), "y", 1),
    "a stamp and its zone under one name": (lines("# when y\n", CLOCK + " UTC {y}"), "y", 0),
    "JSON with more series than rows": (json.dumps({"all": [{"rows": POINTS}] * 12}), "level", 1),
    "time known by its size": (lines("y,created\n", "{y},17000000{t:02}"), "y", 1),
    "time after a counter": (lines("Rec,y,Step Time (s)\n", "{k},{y},{t}"), "y", 0),
    "two such times": (lines("y,hostTime,deviceTime\n", "{y},{t},1{t:02}"), "y", 1),
    "seconds after a date": (lines("", "2023-11-05 7 20 {t} {y}"), "5", 1),
    "seconds after a day of the year": (lines("", "2023,309,7,20,{t}.5,{y}"), "6", 1),
    **{
        f"a stamp under {mark!r}": (lines(f"{mark}UTC  y (m)  sats\n", CLOCK + "  {y}  9"), "y", 0)
        for mark in ("#", "# ", "// ", "%% ", "## ", "; ", "!", "")
    },
    "a stamp under a name and a rule": (
        lines("# when y\n# ---- -\n", "11/25/2023 7:20:{t:02} PM {y}"),
        "y",
        0,
    ),
    "one name for three probes": (lines("time;Sensors\n", "{t};1,5;{y};7").replace(".", ","), "3", 0),
    "names for groups of cells": (lines("t,acc,gyro\n", "{t},0.1,0.2,9.8,{y},2.5"), "5", 1),
    "a legend": (
        lines("when;y\n", "20231105_0720{t:02};{y}") + "\ny: level in m\nStation 4; 2023; all rights\n",
        "y",
        1,
    ),
    "prose below blanks": (
        lines("t y\n", "{t} {y}") + "Values are provisional until checked by staff\n8 rows\n",
        "y",
        1,
    ),
    "JSON with two series": (
        json.dumps([{"id": "a", "rows": POINTS}, {"id": "b", "rows": POINTS[:5]}]),
        "level",
        1,
    ),
    "JSON with arrays side by side": (
        json.dumps({"chart": [{"timestamp": UNEVEN, "quote": [{"close": Y}]}]}),
        "close",
        0,
    ),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_spellings(follow, name):
    content, column, stops = OTHERS[name]
    samples, followed = follow(content, column)
    assert (seconds(samples), samples.values[:, 0].tolist(), len(followed)) == (UNEVEN, Y, stops)


def test_json_metadata_as_long_as_the_series_is_no_part_of_it(read):
    content = json.dumps({"results": [{"tags": [{"level": "raw"}] * 8, "set": [{"rows": POINTS}]}]})
    samples = read(content, "level", time="ts")
    assert (samples.times.tolist(), samples.values[:, 0].tolist()) == (UNEVEN, Y)


def test_any_of_several_json_series_can_be_named(read):
    content = json.dumps({"series": [{"rows": POINTS[:3]}, {"rows": POINTS[4:7]}]})
    samples = read(content, "series.2.rows.level", time="ts")
    assert (samples.times.tolist(), samples.values[:, 0].tolist()) == (UNEVEN[4:7], Y[4:7])


def test_a_short_array_within_a_json_row_stays_in_its_row(read):
    rows = [
        {"t": t, "wind": [{"speed": y}], "probes": [{"c": 1}, {"c": -y}]}
        for t, y in zip(UNEVEN, Y, strict=True)
    ]
    assert read(json.dumps(rows), "speed,probes.2.c", wanted=2).values.tolist() == [[y, -y] for y in Y]
    assert read('[{"t": 0, "a": [1, 2, 3]}, {"t": 5, "a": [4, 5, 6]}]', "a.2").values.tolist() == [[2], [5]]


@pytest.mark.parametrize(
    ("content", "where", "expected"),
    [
        (
            (LAYOUTS / "thousands_after_where.csv").read_text(),
            "unit=heads",
            [1043, 1031, 1022, 1009, 996, 1004, 1017, 1026, 1038, 1044, 1051, 1049],
        ),
        ("t\tof\ty\n0\tn\t12.500\n0\tp\t0,25 %\n1\tn\t13.250\n1\tp\t0,5 %\n", "of=n", [12500, 13250]),
        ("t;of;y\n0;n;12,500\n0;p;0.25\n1;n;13,250\n1;p;0.5\n", "of=n", [12500, 13250]),
        ("t;of;y\n0;n;12.5\n0;p;0,25\n1;p;0,5\n", "of=n", [12.5]),
    ],
    ids=range(4),
)
def test_the_rows_that_where_leaves_out_settle_the_decimal_mark(read, content, where, expected):
    assert read(content, where=where).values[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("separator", "tags"), [("\t", ["1,2"] * 3), ("|", ["3,4", "10,12", "3,7"]), (";", ["5,6"] * 3)]
)
def test_a_column_of_lists_makes_no_thousands(follow, separator, tags):
    rows = zip(("t", "0", "1", "2"), ("tags", *tags), ("y", "21.234", "21.250", "20.987"), strict=True)
    samples, followed = follow("\n".join(map(separator.join, rows)), "y")
    assert (samples.values[:, 0].tolist(), followed) == ([21.234, 21.25, 20.987], ["--decimal point"])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("t\ty\n0,00\t1.234\n0,05\t1.250\n", [1234, 1250]),
        ("t\ty\n0,5\t1.004\n1,5\t987\n", [1004, 987]),
        ("t\ty\n0,5\t1,004\n1,5\t2,500\n", [1.004, 2.5]),
    ],
)
def test_decimal_commas_elsewhere_still_count(read, content, expected):
    assert read(content).values[:, 0].tolist() == expected


def test_labels_of_series_are_known_from_the_rows_that_where_leaves_out(follow):
    content = "t,site,sensor,y\n0,b,x,1\n1,b,z,50\n2,b,x,2\n" + lines("", "{t},a,x,{y}\n{t},a,z,60")
    samples, followed = follow(content, "y", where=["site=b"])
    assert (samples.values[:, 0].tolist(), followed) == ([1, 2], ["--where sensor=x"])


def test_failed_readings_are_gaps_and_no_other_kind_of_row(read):
    content = "0,OK,1.5\n1,ERR,\n2,OK,2.5\n3,OK,2\n4,OK,3\n"
    assert_array_equal(read(content, "3").values[:, 0], [1.5, np.nan, 2.5, 2, 3])


def test_a_finer_time_is_taken_only_if_it_keeps_step(read):
    def content(step):
        rows = (f"2023-11-05 07:0{k // 2},{y},{k * step}\n" for k, y in enumerate(Y))
        return "Logged,y,runTimeMs\n" + "".join(rows)

    assert read(content(30_000), "y").times.tolist() == [30_000 * k for k in range(8)]
    apart = read(content(7), "y")
    assert apart.times.tolist() == [60 * (k // 2) for k in range(8)]
    assert "--time runTimeMs" in apart.description


@pytest.mark.parametrize("name", ["response_time", "AltitudeCentimeters", "speed (m/s)"])
def test_a_measurement_is_no_time(read, name):
    column = "{y}" if "time" in name else "{t}"
    assert read(lines(f"y,{name}\n", "{y}," + column), "y").times.tolist() == list(range(8))


def test_a_gap_among_clocks_does_not_silently_merge_a_days_rows(follow):
    content = "Datum;Uhrzeit;y\n30.01.2024;08:00;1\n30.01.2024;;2\n31.01.2024;09:30;3\n"
    samples, followed = follow(content, "y")
    assert (samples.times.tolist(), followed) == ([0, 0, 86400], ["--time Datum"])
    assert "the dates alone are used" in samples.description


@pytest.mark.parametrize("content", ["t,y\n0,1,5\n1,2,5\n2,2,7\n", "year\ty\n1\t2001\t5.5\n2\t2002\t6.5\n"])
def test_a_decimal_comma_or_a_row_number_is_no_further_probe(read, content):
    with pytest.raises(FileError, match="line 2 has 3 cells"):
        read(content, "y")


def test_rows_whose_label_differs_only_in_spelling_are_not_left_out_silently(read):
    samples = read("t,s,y\n0,room,1\n1,Room,2\n2,room.,3\n3,roof,4\n", where="s=room")
    assert re.findall(r"Rows with '(.*?)' are left out", samples.description) == ["Room", "room."]


def test_a_json_document_may_follow_a_comment(read):
    assert read("// exported\n" + json.dumps({"rows": POINTS}), "level").values[:, 0].tolist() == Y
