"""One record in the forms in which people save it, and the faults that must be named."""

import datetime
import gzip
import io
from fractions import Fraction

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from estiblocks.blocks.errors import EstiblocksError, FileError

CLEAN = "t,y\n0,1234.5\n0.5,NA\n2,-0.25\n"
EUROPEAN = "t;y\n0;1234,5\n0,5;NA\n2;-0,25\n"


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


ROWS = [(0, 1234.5), (0.5, np.nan), (2, -0.25)]
FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{
        f"ends {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n", "\n  \n")
    },
    **{
        f"separator {mark!r}": CLEAN.replace(",", mark)
        for mark in ("\t", ";", "|", " ", "  \t ", ", ", " ; ")
    },
    **{
        f"gap {word!r}": CLEAN.replace("NA", word) for word in ("", "nan", "N/a", "#N/A", " null ", "-", '""')
    },
    "cp1252": CLEAN.replace("y", "°C").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "no header": CLEAN[4:],
    "no last line end": CLEAN[:-1],
    "title": "Run 7, bench A\n\n" + CLEAN,
    "title without header": "Bench A\n" + CLEAN[4:],
    "settings": "Gain,10\nOperator,Kim\n" + CLEAN,
    "settings without header": "Gain:,10\n" + CLEAN[4:],
    "units": CLEAN.replace("y\n", "y\ns,mV\n"),
    "sep line": "sep=;\n" + EUROPEAN,
    "comments": "# made today\n" + CLEAN.replace("NA\n", "NA\n# paused, 3 s\n").replace("25", "25 # last"),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "bare separators": CLEAN + ",\n,\n",
    "short row": CLEAN.replace(",NA", ""),
    "quoted": '"t","y"\n"0","1,234.5"\n"0.5",""\n"2","-0.25"\n',
    "decimal commas": EUROPEAN,
    "decimal commas and blanks": EUROPEAN.replace(";", " "),
    "quoted decimal commas": 't,y\n0,"1234,5"\n"0,5",\n2,"-0,25"\n',
    **{f"thousands {mark!r}": EUROPEAN.replace("1234", f"1{mark}234") for mark in ". \u00a0\u202f'"},
    "typographic": CLEAN.replace("-", "−").replace("1234", "１２３４"),
    "fortran": CLEAN.replace("1234.5", "1.2345D+03"),
    "time last": "y,Time (s)\n1234.5,0\n,0.5\n-0.25,2\n",
    "newest first": "t,y\n2,-0.25\n0.5,\n0,1234.5\n",
    "shuffled": "t,y\n0.5,\n2,-0.25\n0,1234.5\n",
    "notes": 't,y,note\n0,1234.5,"a, b\nc"\n0.5,,5" pipe\n2,-0.25,x;y\n',
    "pandas index": ",t,y\n0,0,1234.5\n1,0.5,\n2,2,-0.25\n",
    "R row names": '"t" "y"\n"1" 0 1234.5\n"2" 0.5 NA\n"3" 2 -0.25\n',
    "xlsx": workbook(
        notes=[["Read me"]], data=[["Bench A"], [], ["t", "y"], [0, 1234.5], [0.5], [2, "-0.25"]]
    ),
    "npy": npy(np.array(ROWS)),
    "npy with names": npy(np.array([row[::-1] for row in ROWS], dtype=[("y", ">f4"), ("time", "f8")])),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_record(read, form):
    samples = read(FORMS[form])
    assert_array_equal(np.column_stack([samples.times, samples.values]), ROWS)


FAULTS = [
    ("", "is empty"),
    ("t,y\n", "no rows of data"),
    ("t,y\n0,\n1,NA\n", "Every value in 'y' .* is missing"),
    (bytes(range(256)), "binary file"),
    (b"PK\x03\x04 not a workbook", "not a readable .xlsx"),
    (gzip.compress(CLEAN.encode())[:-9], "cut short"),
    (npy(np.array([{}])), "Python objects"),
    (npy(np.zeros((2, 2, 2))), r"shape \(2, 2, 2\)"),
    ("[[0, 1], [1, 2]", "JSON"),
    ("t,y\n0,abc\n1,2\n2,3\n", r"line 2, column 2 \('y'\): 'abc'"),
    ("t,y\nabc,1\n1,2\n2,3\n", r"line 2, column 1 \('t'\): 'abc'"),
    ("0,abc\n1,2\n2,3\n", "line 1, column 2: 'abc'"),
    ("0,1.5 V\n1,250 mV\n2,1.6 V\n", "line 2, column 2: '250 mV' is not a finite number in V"),
    ("t,y\n0,1.5k\n1,900\n2,1.6k\n", "line 3.*'900' is not a finite number in k"),
    ("0,\n1,\n2,\n", "times in column 1, but no values"),
    ("y\nabc\n1\n2\n", "line 2, column 1"),
    ('Title\nt,y,n\n\n# c\n0,1,"a\nb"\n\n1,x,c\n2,3,d\n', "line 8, column 2"),
    ("t,y\n0,1\n1,inf\n", "line 3.*'inf' is not a finite"),
    ("t,y\n0,1\n1,1_0\n", "line 3.*'1_0'"),
    ("t,y\n0,1\n1,10²\n", "line 3.*'10²'"),
    ("t,y\n0,1\n1,1\x002\n", "line 3, column 2"),
    ("t;y\n0;1,5\n1;2,5\n2;3.5\n", "line 4.*'3.5'"),
    ("t,y\n0,1\n,2\n2,3\n", "line 3.*no time"),
    ("t,y\n0,1\n1,2,5\n2,3\n", "line 3 has 3 cells"),
    ("t y z\n0 1 2\n1 2\n2 3 4\n", "line 3 has 2 of 3 cells"),
    ('t,y,n\n0,1,"a\n1,2,b\n2,3,c"\n', "line 2: a quotation mark"),
    ("site,y\na,1\nb,2\nTotal,3\n", "line 4.*summary"),
    ("t\ty\n0\t1,234\n1\t2,345\n", "line 2.*--decimal"),
    ("t;y\n0;1.120\n1;963\n", "line 2.*--decimal"),
    ("1,5\n1,25\n0,3\n", "one number or two.*--decimal"),
    ("t,a,b\n0,1,2\n", "'a', 'b'. Choose one with --column"),
    ("T,p\n20,1\n19,2\n21,3\n", "'T' is named like a time.*--dt"),
    ("time,elapsed,y\n0,5,1\n1,6,2\n", "times in 'time', 'elapsed'.*--time"),
    (workbook(a=[[1]], b=[[2]]), "'a', 'b'. Choose one with --sheet"),
    (workbook(a=[["t", "y"], [], [0, 1], [1, "x"], [2, 3]]), "row 4, column 2"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_fault_is_named(read, content, message):
    with pytest.raises(FileError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("t\ty\n0\t1,234\n", {"decimal": "comma"}, [1.234]),
        ("t\ty\n0\t1,234\n", {"decimal": "point"}, [1234]),
        ("t;y\n0;1.120\n1;963\n", {"decimal": "comma"}, [1120, 963]),
        ("t;y\n0,5;1.120\n1;963\n", {}, [1120, 963]),
        ("1,5\n1,25\n", {"decimal": "comma"}, [1.5, 1.25]),
        ("y\n1,5\n1,25\n2\n", {}, [1.5, 1.25, 2]),
        ("t,y\n-3,-3.0\n1,2\n2,ERR\n3,inf\n", {"missing": ["-3", "err", "inf"]}, [np.nan, 2, np.nan, np.nan]),
        (npy(np.array([1, -99.9], "f4")), {"missing": ["-99.9"]}, [1, np.nan]),
        (workbook(a=[[1]], b=[[2]]), {"sheet": "B"}, [2]),
        ("y\n\n1\n\n2\n\n", {}, [np.nan, 1, np.nan, 2]),
        ("Bern,NA\nBern,1.5\n", {}, [np.nan, 1.5]),
        ("t,y\n2,1\n1,2\n1,3\n0,4\n", {}, [4, 3, 2, 1]),
        ("t,y\n5,7\n6,8\n", {"dt": 2}, [7, 8]),
        ("5", {}, [5]),
        ("t,y\n0,9\n1,-99\n", {"missing": "-99"}, [9, np.nan]),
        ("t,sign,y\n0,+,1\n1,-,99\n2,+,99\n3,-,2\n", {"missing": "-99"}, [1, np.nan, 99, -2]),
    ],
    ids=range(16),
)
def test_values(read, content, options, expected):
    assert_array_equal(read(content, **options).values[:, 0], expected)


def test_columns_are_found_by_name_in_any_case_or_by_number(read):
    content = "Время;Ток (A);U\n0;1;2\n".encode("cp1251")
    for name in ("Ток (A)", "ТОК (a)", "ток", "2"):
        assert read(content, name, encoding="cp1251").columns == ["Ток (A)"]
    assert read(content, "u,2", wanted=2, encoding="cp1251").values.tolist() == [[2, 1]]
    assert "--encoding" in read(content, "U", dt=1).description
    with pytest.raises(FileError, match="Did you mean 'speed'"):
        read("t,speed\n0,1\n", "sped")


def test_a_data_column_is_not_taken_for_time(read):
    content = "a,b,c\n1,5,2\n,,\n2,3,9\n7,4,1\n"
    samples = read(content, wanted=3)
    assert samples.times.tolist() == [0, 1, 2, 3]
    assert np.isnan(samples.values[1]).all()
    with pytest.raises(FileError, match="'a' may be times or data"):
        read(content, "c")
    assert read(content, "c", dt=0.1).times.tolist() == [0, 0.1, 0.2, 0.3]
    assert read(content, "c", time="A").description == (
        "Time: 'a'. Value: 'c'. 3 rows, 0 missing. Empty rows skipped: 1."
    )


def test_an_address_does_not_make_points_group_thousands(read):
    assert read("t\thost\trtt\n0\t192.168.100.200\t17.925\n", "rtt").values.tolist() == [[17.925]]


def test_a_workbook_keeps_its_dates(read):
    rows = [["When", "y"], [datetime.datetime(2024, 2, 1), 1], [datetime.datetime(2024, 2, 1, 6), 2]]
    assert read(workbook(a=rows)).times.tolist() == [0, 6 * 3600]


@pytest.mark.parametrize(
    ("line", "message"), [("262144,x", "line 262146, column 2"), ("262144,1,5", "line 262146 has")]
)
def test_a_fault_on_the_edge_of_the_parsers_chunk(read, line, message):
    with pytest.raises(FileError, match=message):
        read("t,y\n" + "".join(f"{k},1\n" for k in range(2**18)) + line + "\n262145,1\n")


@pytest.mark.parametrize("form", ["{},{}\n", "{};{}\n", '{},"{}\u00a0"\n'], ids=["plain", "comma", "as text"])
def test_numbers_are_rounded_correctly(read, form):
    rng = np.random.default_rng(0)
    texts = [
        f"{a}.{b}{c}e{e}"
        for a, b, c, e in rng.integers([1, 0, 0, -320], [10, 10**12, 10**12, 300], (2000, 4))
    ]
    texts += [
        "9007199254740993.0000000001",
        "2.2250738585072011e-308",
        "0.000000000000000000001234567890123456789",
    ]
    content = "".join(form.format(k, text) for k, text in enumerate(texts))
    samples = read(content.replace(".", ",") if ";" in form else content)
    assert samples.values[:, 0].tolist() == [float(Fraction(text)) for text in texts]


PIECES = [
    *',;\t\n\n\n "#-.:',
    "1",
    "2.5",
    "t",
    "y",
    "NA",
    "2024-01-02",
    "3/4/24",
    "10:30",
    "é",
    "date",
    "1e400",
]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=25), min_size=10, max_size=10))
def test_any_text_gives_ordered_samples_or_a_message(read, files):
    for pieces in files:
        try:
            samples = read("".join(pieces))
        except EstiblocksError:
            continue
        assert samples.values.shape == (len(samples.times), 1)
        assert (np.diff(samples.times) >= 0).all()


@pytest.mark.parametrize("separator", [",", "\t"])
def test_a_stray_comma_in_another_column_changes_no_number(read, separator):
    rows = [("t", "y", "tags"), ("0", "1.234", '"1,2"'), ("1", "1.250", ""), ("2", "1.301", "")]
    assert read("\n".join(map(separator.join, rows)), "y").values[:, 0].tolist() == [1.234, 1.25, 1.301]
