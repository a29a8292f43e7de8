"""Files into and out of the commands."""

import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estiblocks.runner.tables import write_csv

LEVEL = ("--model", "level", "--set", "q=1", "--set", "r=1")


@pytest.fixture
def total(cli):
    """Runs a diagram that adds its inputs a and b."""
    import estiblocks as eb

    diagram = eb.Diagram("total")
    diagram.output("total", diagram.input("a") + diagram.input("b"))
    diagram.save("total.toml")
    return lambda a, b, *flags: cli("run", "total.toml", "--input", f"a={a}", "--input", f"b={b}", *flags)


def test_two_inputs_from_standard_input(total, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"t;u;v\n0;1,5;10\n1;-9;20\n")))
    done = total("-:u", "-:V", "--every", 1, "--missing", -9)
    assert done.stdout == "t,total\n0.0,11.5\n1.0,nan\n"
    assert done.stderr.splitlines()[0] == "Input a. Time: 't'. Value: 'u'. 2 rows, 1 missing."


def test_dated_inputs_share_one_time_axis(total):
    Path("a.csv").write_text("date,y\n2024-01-01,1\n2024-01-03,2\n")
    Path("b.csv").write_text("date,y\n02.01.2024,10\n03.01.2024,20\n")
    done = total("a.csv", "b.csv", "--every", 86400)
    assert done.stdout == "t,total\n2024-01-01,nan\n2024-01-02,11.0\n2024-01-03,22.0\n"
    Path("b.csv").write_text("t,y\n0,1\n")
    assert "a has dates without a zone and b has numbers" in total("a.csv", "b.csv").stderr


def test_a_reading_flag_without_a_file_is_refused(cli):
    done = cli("run", "filter", "--dt", 0.1)
    assert (done.returncode, "--step" in done.stderr) == (2, True)


def test_one_row(cli):
    Path("in.csv").write_text("t,y\n3,5\n")
    table = pd.read_csv(io.StringIO(cli("estimate", "in.csv", *LEVEL).stdout))
    np.testing.assert_allclose(table[["t", "estimate", "std"]], [[3, 5, 1]])


@pytest.mark.parametrize("content", [b"", b"t,y\n", b"t,y\n0,\n1,\n", bytes(range(256))], ids=range(4))
def test_a_useless_file_gives_one_message_and_spares_the_output(cli, content):
    Path("in.csv").write_bytes(content)
    Path("out.csv").write_text("kept")
    done = cli("estimate", "in.csv", *LEVEL, "--out", "out.csv")
    assert (done.returncode, done.stderr.count("\n"), "in.csv" in done.stderr) == (2, 1, True)
    assert Path("out.csv").read_text() == "kept"


@pytest.mark.parametrize("out", ["absent/out.csv", ".", "in.csv"])
def test_an_unwritable_output(cli, out):
    Path("in.csv").write_text("1\n2\n")
    done = cli("estimate", "in.csv", *LEVEL, "--out", out)
    assert (done.returncode, done.stderr.startswith(f"Error: Cannot write {out}")) == (2, True)
    assert [each.read_text() for each in Path().iterdir()] == ["1\n2\n"]


def test_every_bit_of_a_float_is_written(tmp_path):
    values = np.random.default_rng(0).integers(0, 2**64, 250_000, dtype=np.uint64).view(float).copy()
    values[np.isnan(values)] = np.nan
    values[:3] = np.inf, -np.inf, -0.0
    write_csv([("x", values)], tmp_path / "out.csv")
    written = np.array(list(map(float, (tmp_path / "out.csv").read_text().split()[1:])))
    assert written.tobytes() == values.tobytes()


@pytest.mark.parametrize(
    "dates",
    [
        ["1958-03-29", "2024-01-02"],
        ["2024-01-01T00:00:00", "2024-01-01T10:30:00"],
        ["2024-01-01T00:00:00.000Z", "2024-01-01T00:00:00.250Z"],
        ["2024-01-01T00:00:00.000000001"],
    ],
)
def test_dates_are_written_as_iso(capsys, dates):
    write_csv([("t", pd.to_datetime(dates))], None)
    assert capsys.readouterr().out.split() == ["t", *dates]


def test_text_cannot_act_as_a_formula(capsys):
    write_csv([("=1+1", np.array(["@x"])), ('a,"b"', np.array([-1]))], None)
    assert capsys.readouterr().out == '\'=1+1,"a,""b"""\n\'@x,-1\n'


def test_flags_choose_the_rows_and_join_the_time(cli):
    Path("in.csv").write_text("1,2\nsite,yr,mo,y\na,2024,1,5\nb,2024,1,9\na,2024,2,5\nb,2024,2,9\nend\n")
    flags = ("--skip", 1, "--skip-footer", 1, "--time", "yr,mo")
    done = cli("estimate", "in.csv", *LEVEL, *flags)
    assert (done.returncode, "--where site=a" in done.stderr) == (2, True)
    table = pd.read_csv(io.StringIO(cli("estimate", "in.csv", *LEVEL, *flags, "--where", "site=a").stdout))
    assert table["t"].tolist() == ["2024-01-01", "2024-02-01"]
    np.testing.assert_allclose(table["estimate"], 5)
