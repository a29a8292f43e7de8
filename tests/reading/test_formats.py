"""Formats other than plain tables, and the limits on what is unpacked."""

import bz2
import datetime
import gzip
import io
import lzma
import re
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


@pytest.mark.parametrize(
    ("others", "column"),
    [
        ({"y1": [100, 101, 102]}, "y1"),
        ({"Y2": [100, 101, 102]}, "y2"),
        ({"log": {"y2": [100, 101, 102]}}, "y2"),
        ({"y1": [100, 101, 102], "longer": np.arange(9)}, "y1"),
    ],
)
def test_a_matrixs_column_does_not_pass_for_a_variable(read, others, column):
    matrix = {"t": T, "y": [[1, 2], [3, 4], [5, 6]]}
    for variables in (others | matrix, matrix | others):
        assert read(saved(savemat, variables), column).values[:, 0].tolist() == [100, 101, 102]
    assert read(saved(savemat, variables), f"y.{column[1]}").values[0, 0] == int(column[1])


def test_a_scalar_is_not_replaced_by_a_matrixs_column(read):
    with pytest.raises(FileError, match="no column 'x1'"):
        read(saved(savemat, {"x1": 7, "x": np.ones((3, 2))}), "x1")


@pytest.mark.parametrize(
    "index", [[1990, 1991, 1995], pd.RangeIndex(2000, 2015, 5), np.array([3, 8, 9], "i2")]
)
def test_an_index_of_integers_is_the_time(read, index):
    samples = read(pd.DataFrame({"v": [1.5, 3.5, 2.5]}, index).to_parquet())
    assert (samples.times.tolist(), samples.values[:, 0].tolist()) == (list(index), [1.5, 3.5, 2.5])


def test_an_index_that_a_filter_or_a_sort_left_is_no_time_and_no_value(read):
    assert read(pd.DataFrame({"t": T, "y": Y}, [0, 4, 7]).to_parquet()).times.tolist() == T.tolist()
    samples = read(pd.DataFrame({"y": Y}, [7, 0, 4]).to_parquet())
    assert (samples.times.tolist(), "--time index" in samples.description) == ([0, 1, 2], True)


def test_booleans_are_0_and_1(read):
    frame = pd.DataFrame({"t": T, "on": [True, False, True], "ok": [False, None, True], "y": Y})
    for content in (frame.to_parquet(), frame.to_json(orient="records"), frame.to_csv(index=False)):
        assert_array_equal(read(content, "on,ok", wanted=2).values, [[1, 0], [0, np.nan], [1, 1]])
        assert read(content).columns == ["y"]
    assert read(frame[["t", "on"]].to_parquet()).values[:, 0].tolist() == [1, 0, 1]


def test_parquets_structs_give_columns_at_any_depth(read):
    imu = [{"acc": {"x": k / 2, "raw": {"z": -k}}} for k in range(3)]
    content = pd.DataFrame({"t": T, "imu": imu}).to_parquet()
    assert read(content, "imu.acc.x", "z", wanted=2).values.tolist() == [[0, 0], [0.5, -1], [1, -2]]


def test_a_json_array_may_hold_pythons_nan(read):
    assert_array_equal(read(FORMS["JSON array"].replace("null", "NaN")).values[:, 0], Y)
    content = '[{"v": NaN, "limit": Infinity}, {"v": 7, "limit": -Infinity}]'
    assert_array_equal(read(content, "v").values[:, 0], [np.nan, 7])


@pytest.mark.parametrize(("skip", "latitude", "metres"), [(1, 50, 11.123), (2, -45, 11.113)])
def test_a_skipped_point_is_not_a_tracks_origin(read, skip, latitude, metres):
    points = [(0, 0)] * skip + [(latitude + k * 1e-4, 8) for k in range(3)]
    track = "".join(f'<trkpt lat="{lat}" lon="{lon}"/>' for lat, lon in points)
    samples = read(f"<gpx><trk><trkseg>{track}</trkseg></trk></gpx>", wanted=2, skip=skip)
    assert_allclose(samples.values, [[0, k * metres] for k in range(3)], atol=2e-3)


def with_results(workbook, result, cell_type="n"):
    """As if a program had stored this result for every formula."""
    archive = zipfile.ZipFile(io.BytesIO(workbook))
    stored = rf' t="{cell_type}">\1<v>{result}</v>'.encode()
    members = {
        name: re.sub(rb">(<f>.*?</f>)<v ?(?:/>|></v>)", stored, archive.read(name))
        for name in archive.namelist()
    }
    return saved(zipped, **members)


FORMULAS = sheet([["t", "v"], [0, 1.5], [1, "=B2*2"], [2, 2.1], [3, "=B4*2"]])


@pytest.mark.parametrize(
    ("content", "place"),
    [
        (FORMULAS, "row 3, column 2"),
        (with_results(FORMULAS, 0), "row 3, column 2"),
        (sheet([["time", "y"], [5, 1], ["=A2+5", 2], ["=A3+5", 3]]), "row 3, column 1"),
        (sheet([["t", "y"], [0, "=1/4"], [1, "=1/8"], [2, "=1/2"]]), "row 2, column 2"),
    ],
    ids=range(4),
)
def test_a_formula_without_a_result_is_no_sample(read, content, place):
    with pytest.raises(FileError, match=f"{place}.*formula with no stored result"):
        read(content)


def test_formulas_with_results_or_in_other_columns_do_no_harm(read):
    assert read(with_results(FORMULAS, 7)).values[:, 0].tolist() == [1.5, 7, 2.1, 7]
    assert_array_equal(read(with_results(FORMULAS, "", "str")).values[:, 0], [1.5, np.nan, 2.1, np.nan])
    samples = read(sheet([["t", "y", "twice"], [0, 4, "=B2*2"], [1, 3, "=B3*2"]]))
    assert samples.values.tolist() == [[4], [3]]
    assert "formulas have no stored result" in samples.description


def test_the_values_choose_the_length_before_the_time_does(read):
    content = saved(savemat, {"fast": {"t": np.arange(9.0)}, "slow": {"t": T, "v": Y}})
    assert read(content, "slow.v", time="t").times.tolist() == T.tolist()
