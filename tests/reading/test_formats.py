"""Formats other than plain tables, and the limits on what is unpacked."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat, wavfile

from estiblocks.blocks.errors import EstiblocksWarning, FileError, LimitError
from estiblocks.reading.formats import decoding

T, Y = np.array([0, 0.5, 2]), np.array([1.5, np.nan, -0.25])
CSV = b"t,y\n0,1.5\n0.5,\n2,-0.25\n"
LINES = '{"t": 0, "y": 1.5}\n{"t": 0.5, "y": null}\n{"t": 2, "y": -0.25}\n'


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def zipped(file, **members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def sheet(rows, formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, form in dict(formats).items():
        book.active[cell].number_format = form
    return saved(book.save)


FORMS = {
    "bz2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": saved(zipped, record=CSV),
    "JSON lines": LINES,
    "JSON lines, nested": '{"t":0,"a":{"y":1.5},"ok":true}\n\n{"t":0.5,"ok":true}\n{"a":{"y":"-0.25"},"t":2}',
    "JSON lines with comments": "# a\n" + LINES + "// b\n",
    "JSON lines with NaN": LINES.replace("null", "NaN"),
    "JSON array": "[" + LINES.strip().replace("\n", ",\n") + "]",
    "Parquet": pd.DataFrame({"y": Y, "time": T, "note": list("aaa")}).to_parquet(),
    "Parquet, index": pd.DataFrame({"y": pd.array(Y, "Float32")}, pd.Index(T, name="t")).to_parquet(),
    "Parquet, durations": pd.DataFrame({"y": Y}, pd.to_timedelta(T, "s")).to_parquet(),
    "mat": saved(savemat, {"y": Y, "t": T[:, None], "gain": 2, "note": "a"}, do_compression=True),
    "mat, struct": saved(savemat, {"log": {"time": T, "signals": {"values": Y}}, "range": [0, 1]}),
    "mat, matrix": saved(savemat, {"data": np.column_stack([T, Y])}),
    "mat, a row for each signal": saved(savemat, {"data": np.vstack([T, Y])}),
    **{
        f"a format at {cell}": sheet([["t", "y"], [0, 1.5], [0.5], [2, -0.25]], {cell: "0.00"})
        for cell in ("XFD1", "XFD1048576", "A1048576")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_record(read, form):
    samples = read(FORMS[form])
    assert_array_equal([samples.times, samples.values[:, 0]], [T, Y])
    assert "skipped" not in samples.description


def test_dates_and_labels_in_typed_formats(read):
    dates = pd.date_range("2024-03-31", periods=4, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"at": dates.repeat(2), "sensor": list("ab") * 4, "y": np.arange(8)})
    for content, word in (
        (frame.to_parquet(), "row"),
        (frame.to_json(orient="records", lines=True, date_format="iso"), "line"),
    ):
        samples = read(content, where=["sensor=b"], skip=2, skip_footer=2)
        assert (list(samples.stamps), samples.values[:, 0].tolist()) == (list(dates[1:3]), [3, 5])
        assert samples.place(0) == f"{word} 4"


def test_cut_json_lines(read):
    for content, line in ((LINES + '{"t": 3, "y', 4), ('"y": 7}\n' + LINES, 1)):
        with pytest.warns(EstiblocksWarning, match=f"line {line} is cut"):
            assert_array_equal(read(content).values[:, 0], Y)


def test_a_mat_variable_of_another_length(read):
    content = saved(savemat, {"long": np.arange(5.0), "short": [7, 8]})
    assert "another length: 'short'" in read(content).description
    assert read(content, "short").values[:, 0].tolist() == [7, 8]
    content = saved(savemat, {"long": np.arange(5.0), "x1": [7, 8], "x2": [9, 3]})
    assert read(content, "x1,x2", wanted=2).values.tolist() == [[7, 9], [8, 3]]


@pytest.mark.parametrize("kind", ["i2", "i4", "f4", "u1"])
def test_sound(read, kind):
    content = saved(wavfile.write, 8000, np.array([[1, 9], [2, 7], [3, 8]], kind))
    samples = read(content, "2", skip=1)
    assert (samples.times.tolist(), samples.values[:, 0].tolist()) == ([1 / 8000, 2 / 8000], [7, 8])
    with pytest.raises(FileError, match="'channel 1', 'channel 2'"):
        read(content)


GPX = """<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1"><metadata><time>2020-01-01T00:00:00Z</time></metadata>
<wpt lat="1" lon="1"/><trk><trkseg>
<trkpt lat="45" lon="179.9995"><ele>10.5</ele><time>2024-05-01T10:00:00Z</time></trkpt>
<trkpt lat="45.001" lon="179.9995"><time>2024-05-01T10:00:01Z</time></trkpt>
</trkseg><trkseg>
<trkpt lat="45" lon="-179.9995"><ele>12</ele><time>2024-05-01T10:00:03.5Z</time></trkpt>
</trkseg></trk></gpx>"""


def test_a_track(read):
    samples = read(GPX, wanted=None)
    assert (samples.columns, samples.times.tolist(), samples.place(2)) == (
        ["east", "north"],
        [0, 1, 3.5],
        "line 7",
    )
    # At 45° a degree of latitude is 111.132 km long, and one of longitude 78.847 km.
    assert_allclose(samples.values, [[0, 0], [0, 111.132], [78.847, 0]], atol=1e-3)
    assert_array_equal(read(GPX, "lat,ele", wanted=2).values, [[45, 10.5], [45.001, np.nan], [45, 12]])


@pytest.mark.parametrize("form", ["[h]:mm:ss", "h:mm:ss"])
def test_a_workbooks_durations_pass_a_day(read, form):
    hours = [0, 12, 23.5, 24, 36, 100]
    content = sheet([["t", "y"], *([each / 24, 1] for each in hours)], {f"A{k + 2}": form for k in range(6)})
    samples = read(content)
    assert (samples.times.tolist(), samples.place(0)) == ([3600 * each for each in hours], "row 2")


def test_a_workbooks_date_joins_its_clock(read):
    rows = [[datetime.date(2024, 1, 1), datetime.time(hour), hour] for hour in (1, 3)]
    assert read(sheet([["Date", "Time", "y"], *rows])).times.tolist() == [0, 7200]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LINES.replace("null}", "nu"), "line 2 is not a whole JSON object"),
        (LINES.replace("null", '"x"'), "line 2.*'x'"),
        (FORMS["Parquet"][:-20], "not a readable Parquet"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "save -v7"),
        (saved(savemat, {"note": "a"}), "no vector or matrix"),
        (b"RIFF\0\0\0\0WAVEfmt ", "PCM"),
        (GPX[:-20], "not valid GPX"),
        ("<gpx></gpx>", "no points"),
        (FORMS["xz"][:-9], "cut short"),
    ],
    ids=range(9),
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(FileError, match=message):
        read(content)


ZEROS = b"0\n" * 2**20
LARGE = {
    "gzip": lambda: gzip.compress(ZEROS),
    "bz2": lambda: bz2.compress(ZEROS),
    "xz": lambda: lzma.compress(ZEROS),
    "zip": lambda: saved(zipped, record=ZEROS),
    "xlsx": lambda: saved(zipped, sheet=ZEROS, styles=b""),
    "Parquet": lambda: pd.DataFrame({"y": np.zeros(2**18)}).to_parquet(),
    "mat": lambda: saved(savemat, {"s": {"y": np.zeros(2**18)}}, do_compression=True),
}


@pytest.mark.parametrize("form", LARGE)
def test_the_unpacked_size_is_limited(read, monkeypatch, form):
    monkeypatch.setattr(decoding, "MOST_UNPACKED", 2**20)
    with pytest.raises(LimitError, match="over 1 MiB"):
        read(LARGE[form]())


def test_a_small_file_that_unpacks_to_gigabytes_is_refused_early(read):
    with pytest.raises(LimitError, match="over 128 MiB"):
        read(gzip.compress(ZEROS) * 600)


@pytest.mark.parametrize(
    "content",
    [
        ",".join(["1.5"] * 2001),
        sheet([[1] * 2001]),
        saved(np.save, np.ones((2, 2001))),
        f'{{"y": {[1] * 2001}}}\n' * 2,
    ],
    ids=["text", "xlsx", "npy", "JSON"],
)
def test_the_columns_are_limited(read, content):
    with pytest.raises(LimitError, match="over 2000 columns"):
        read(content)
