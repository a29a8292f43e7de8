"""`estimate` on real and on degenerate records, and the files that it writes."""

import io
import json
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import DATA, SHARED, needs_shared

NILE = resources.files("estiblocks") / "data/nile.csv"


def summarised(cli, file, model, *flags):
    done = cli("estimate", file, "--model", model, "--summary", "summary.json", *flags)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout)), json.loads(Path("summary.json").read_text()), done.stderr


def test_nile_gives_durbin_and_koopmans_fit(cli):
    table, summary, messages = summarised(cli, NILE, "level", "--plot", "p.png", "--schematic", "s.dot")
    assert summary["parameters"] == pytest.approx({"q": 1469.1, "r": 15099}, rel=1e-3)
    assert summary["log_likelihood"] == pytest.approx(-632.5456, abs=1e-4)
    assert (summary["checks"][0]["lags"], round(summary["checks"][0]["ljung_box"], 2)) == (9, 8.84)
    assert (list(table), summary["warnings"]) == (["t", "estimate", "std"], [])
    assert "15099 +/-" in messages
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert "digraph" in Path("s.dot").read_text()


@needs_shared
def test_the_ion_channel_with_nothing_set(cli):
    table, summary, messages = summarised(cli, SHARED / "data/ion_channel.csv", "telegraph")
    found = [summary["parameters"][name] for name in ("low", "high", "r")]
    assert found == pytest.approx([-0.785, 1.158, 0.090], rel=0.01)
    assert summary["switches"] == np.count_nonzero(np.diff(table["state"])) == 123
    assert sum(each["count"] for each in summary["dwell_times"].values()) == 122
    assert "the noise is not white" in messages


@needs_shared
def test_round_trip_times_run_as_they_are(cli):
    flags = "--column", "rtt", "--missing", "-3"
    table, summary, _ = summarised(cli, SHARED / "data/ripe_atlas_11119.csv", "level", *flags)
    assert (len(table), summary["missing"], summary["converged"]) == (10001, 8, True)
    assert table["estimate"].between(170, 260).all()


def test_the_trend_of_co2_is_that_of_statsmodels(cli):
    table, summary, _ = summarised(cli, DATA / "co2_weekly.csv", "trend")
    week, (q, q_slope, r) = 604800.0, summary["parameters"].values()
    textbook = [q * week, q_slope * week**3, r]
    assert textbook == pytest.approx([0.0207, 0.0136, 0.0740], abs=1e-4)
    assert table.notna().all(axis=None)


@pytest.mark.parametrize("model", ["level", "trend", "ou", "telegraph"])
@pytest.mark.parametrize(
    ("rows", "words"), [(["5"], "the record has 1"), (["5"] * 9, "Every value is 5"), ([""] * 9, "missing")]
)
def test_a_record_that_cannot_be_fitted_gets_one_message(cli, model, rows, words):
    Path("y.csv").write_text("t,y\n" + "".join(f"{k},{row}\n" for k, row in enumerate(rows)))
    Path("out.csv").write_text("old")
    done = cli("estimate", "y.csv", "--model", model, "--out", "out.csv")
    assert (done.returncode, done.stderr.count("Error"), Path("out.csv").read_text()) == (2, 1, "old")
    assert words in done.stderr


def test_a_huge_marker_is_named(cli):
    Path("y.csv").write_text("t,y\n0,1\n1,1e300\n2,3\n3,4\n")
    assert "--missing" in cli("estimate", "y.csv", "--model", "level").stderr


@pytest.mark.parametrize("count", [1, 30])
def test_one_row_and_a_constant_with_everything_set(cli, count):
    Path("y.csv").write_text("t,y\n" + "".join(f"{k},5\n" for k in range(count)))
    table, *_ = summarised(cli, "y.csv", "level", "--set", "q=0", "--set", "r=4", "--plot", "p.svg")
    np.testing.assert_allclose(table[["estimate", "std"]], [[5, 2 / np.sqrt(count)]] * count)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--model levle", "Did you mean 'level'"),
        ("--model none.toml", "Cannot read none.toml"),
        ("--model level --set alpha=1", "has no parameter 'alpha'"),
        ("--model level --set r=-1", "zero or more"),
        ("--model level --set x0=1", "p0"),
        ("--model level --mode predict", "--horizon"),
        ("--model level --mode predict --horizon inf", "finite"),
        ("--model level --mode filter --lag 1", "A lag belongs to smoothing"),
        ("--model telegraph --set low=1 --set high=0", "high above low"),
        ("--model telegraph --set p0=1", "--linear"),
        ("--model level --plot p.txt", ".png"),
        ("--model level --schematic s.txt", ".svg"),
        ("--model level --summary nowhere/s.json", "folder does not exist"),
        ("--model level --summary a --out a", "another output"),
    ],
)
def test_a_mistake_is_refused_before_any_work(cli, flags, words):
    done = cli("estimate", NILE, *flags.split())
    assert (done.returncode, done.stdout, list(Path().iterdir())) == (2, "", [])
    assert done.stderr.startswith("Error: ")
    assert words in done.stderr
