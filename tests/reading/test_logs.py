"""Serial monitors' logs, units after numbers, and instruments' text."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from estiblocks.blocks.errors import EstiblocksWarning, FileError

A = [20.04, 20.14, -0.05, 19.91, 20.13, 20.11, 20.12, 20.23]
B = [40, 43, 41, 39, 44, 42, 45, 38]


def log(line):
    return "".join(line.format(k=k, a=a, b=b) + "\n" for k, (a, b) in enumerate(zip(A, B, strict=True)))


@pytest.mark.parametrize(
    ("line", "columns", "start"),
    [
        ("12:00:0{k}.000 -> {a},{b}", "", 43200),
        ("12:00:0{k}.000 -> {a} {b}", "", 43200),
        ("12:00:0{k}.000 -> {a}\t{b}\t", "", 43200),
        ("12:00:0{k}.000 -> {a} C; {b} %", "", 43200),
        ("12:00:0{k}.000 > {a}, {b}", "", 43200),
        ("[12:00:0{k}.000] {a},{b}", "", 43200),
        ("12:00:0{k} {a},{b}", "", 43200),
        ("12:00:0{k}.000 -> Temp: {a} C Hum: {b} %", "temp,hum", 43200),
        ("12:00:0{k}.000 -> Temp: {a}\n12:00:0{k}.000 -> Hum: {b}", "temp,hum", 43200),
        ("12:00:0{k}.000 -> Distance {a} cm, level {b}", "", 43200),
        ("2025-03-01 12:00:0{k},000 INFO temp={a} hum={b}", "temp,hum", 0),
        ("2025-03-01T12:00:0{k}Z temp={a} hum={b} state=ok", "", 0),
        ("13/01/2025 12:00:0{k} {a}C, {b}%", "", 0),
        ('12:00:0{k}.000 -> {{"x":{a},"y":{b}}}', "x,y", 43200),
        ("{k} -> {a},{b}", "", 0),
        ("[{k}] x: {a} y: {b}", "", 0),
        ("I ({k}) app: x={a} y={b}", "", 0),
        ("temp:{a},hum:{b}", "temp,hum", 0),
        ("A0:{a} A1:{b}", "A0,A1", 0),
        ("t={k} x={a} y={b}", "", 0),
        ("Time: {k} ms | Sensor 1: {a} | PM2.5: {b} ug/m3", "sensor 1,PM2.5", 0),
        ("{k},x:{a},y:{b}", "", 0),
        ("Air temperature: {a}°C\tHumidity: {b}%", "air temperature,humidity", 0),
        ("Temperature = {a} *C\nPressure = {b} hPa\n", "temperature,pressure", 0),
        ("Temp (C): {a}, Hum (%): {b}", "temp,hum", 0),
        ("acc: {a}, {b}", "acc,acc 2", 0),
        (">x:{a}\n>y:{b}", "x,y", 0),
        ("{k},{a} V,{b} mA", "", 0),
        ("{k}s {a}V {b}mA", "", 0),
        ("{k};{a} °C;{b} %RH", "", 0),
    ],
)
def test_every_spelling_gives_the_same_record(read, line, columns, start):
    samples = read(log(line), *filter(None, [columns]), wanted=2)
    assert samples.values.T.tolist() == [A, B]
    assert samples.times.tolist() == list(range(start, start + 8))


@pytest.mark.parametrize(
    "content",
    [
        log("{a} V"),
        "Volts\n" + log("{a}V"),
        "t;u\n" + log("{k};{a} V").replace(".", ","),
        "t,y,note\n" + log("{k},{a},mode={b}"),
        "t,note,y\n" + log("{k},mode={b},{a}"),
        "t,net,y\n" + log("{k},5G,{a}"),
        "Starting...\nBaud: 9600\n" + log("temp: {a}"),
        'ATF\t1.0\n0\t2\n"Time (ms)"\t"IN 0 (pA)"\n' + log("{k}\t{a}"),
        'ATF,1.0\n2,2\n"Comment=x"\n"SweepStartTimesMS=0.0,5.0"\n"Time (ms)","IN 0 (pA)"\n' + log("{k},{a}"),
        log(",,,{k},{a}")
        .replace(",,,", '"Record Length",8,"Points",', 1)
        .replace("\n,,,", "\nProbe,10,,", 1),
        "t,y,,,\n" + log("{k},{a},,,").replace(",,,", ",,Gain,10", 1).replace(",,,\n3", ",,Offset,0.5\n3"),
    ],
    ids=range(11),
)
def test_one_channel(read, content):
    samples = read(content)
    assert (samples.times.tolist(), samples.values[:, 0].tolist()) == (list(range(8)), A)


@pytest.mark.parametrize(
    "content",
    [
        "Report,\n" + log("temp:{a},hum:{b}"),
        log('"temp:{a}","hum:{b}"'),
        log("temp:{a},hum:{b}").replace("temp", "TEMP", 1),
    ],
    ids=["title", "quoted", "capitals"],
)
def test_pairs_that_went_through_a_spreadsheet(read, content):
    assert read(content, "temp").values[:, 0].tolist() == A


def test_messages_are_skipped_and_a_header_names_the_columns(read):
    lines = log("12:00:0{k}.000 -> {a},{b}").splitlines()
    lines[3:3] = ["12:00:02.500 -> Failed to read!"]
    samples = read("\n".join(["11:59:58.000 -> Starting up", "11:59:59.000 -> temp,hum", *lines, ""]), "hum")
    assert samples.values[:, 0].tolist() == B
    assert [samples.place(2), samples.place(3)] == ["line 5", "line 7"]
    assert "skipped: 3, from line 1" in samples.description


def test_a_line_about_another_value_is_no_gap_but_nan_is(read):
    content = log("12:00:0{k}.000 -> T: {a}\n12:00:0{k}.500 -> H: {b}").replace("20.14", "nan")
    assert_array_equal(read(content, "T").values[:, 0], [A[0], np.nan, *A[2:]])


@pytest.mark.parametrize(
    ("line", "column"), [("T: {a}", "T"), ("{a} C", "2"), ("{b};{a}", "3"), ("{a} {b}", "2")]
)
def test_a_decimal_comma_is_not_guessed(read, line, column):
    content = log("12:00:0{k} -> " + line).replace(".", ",")
    with pytest.raises(FileError, match="--decimal comma"):
        read(content, column)
    assert read(content, column, decimal="comma").values[:, 0].tolist() == A


@pytest.mark.parametrize(
    ("first", "line", "last"),
    [
        (".11\n", "{k},{a}", ""),
        (",20.11\n", "{k},{a}", ""),
        ("11,40\n", "{k},{a},{b}", ""),
        ("mp:20.1,hum:40\n", "temp:{a},hum:{b}", ""),
        ("1,hum:40\n", "temp:{a},hum:{b}", ""),
        ("11:59:59.000 -> 40\n", "12:00:0{k}.000 -> {a},{b}", ""),
        ("59.000 -> 20.1,40\n", "12:00:0{k}.000 -> {a},{b}", ""),
        ("", "{k},{a},{b}", "8,2"),
        ("", "{k} {a}", "8"),
        ("", "temp:{a},hum:{b}", "temp:20.1,hu"),
        ("", "temp:{a},hum:{b}", "temp:2\n"),
        ("", "12:00:0{k}.000 -> {a},{b}", "12:00:0"),
        ("", "12:00:0{k}.000 -> {a},{b}", "12:00:08.000 -> 2"),
    ],
)
def test_a_line_that_lacks_cells_is_left_out(read, first, line, last):
    with pytest.warns(EstiblocksWarning, match=f"line {1 if first else 9} is cut short"):
        samples = read(first + log(line) + last, "temp" if "temp" in line else "2")
    assert samples.values[:, 0].tolist() == A
    assert samples.place(0) == f"line {1 + bool(first)}"


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [("90,501.5\n", "", "line 1 may.*--skip 1"), ("", "9200,5", "line 21 may.*--skip-footer 1")],
)
def test_a_line_that_lacks_digits_stays_with_a_warning(read, first, last, message):
    with pytest.warns(EstiblocksWarning, match=message):
        samples = read(first + "".join(f"{9000 + 10 * k},{500 + k % 3}.5\n" for k in range(20)) + last)
    assert len(samples.times) == 21


def test_whole_lines_at_the_ends_raise_no_warning(read):
    assert read(log("{k},{a}").rstrip()).values[:, 0].tolist() == A
    assert_array_equal(read(log("{k},{a}") + "8,").values[:, 0], [*A, np.nan])
    assert read("t,ch1\n" + log("{k},{a}")).columns == ["ch1"]


def test_a_damaged_line_in_a_log_is_named(read):
    with pytest.warns(EstiblocksWarning, match="line 4:"):
        samples = read(log("12:00:0{k}.000 -> {a},{b}").replace("19.91,", "19."), "3")
    assert samples.values[:, 0].tolist() == B[:3] + B[4:]
