"""Records with a pause, a logger's marks, a spike or a drift, from the command line."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

RECORDS = Path(__file__).with_name("records")


def estimated(cli, name, model, *flags):
    done = cli("estimate", RECORDS / name, "--model", model, "--summary", "summary.json", *flags)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout)), json.loads(Path("summary.json").read_text())


def test_a_long_pause_does_not_trap_the_fit(cli):
    _, summary = estimated(cli, "pause.csv", "level")
    assert summary["parameters"] == pytest.approx({"q": 0.1531, "r": 0.2075}, abs=1e-4)
    assert summary["log_likelihood"] == pytest.approx(-426.6, abs=0.01)


def test_marks_for_no_reading_are_named_and_then_ignored(cli):
    warning = estimated(cli, "sentinel.csv", "level", "--plot", "plain.svg")[1]["warnings"][-1]
    assert "line 19 (-99.99), line 42 (-99.99)" in warning
    assert "try --robust, or --missing -99.99" in warning
    assert "where the model fails" in Path("plain.svg").read_text()
    table, _ = estimated(
        cli, "sentinel.csv", "level", "--robust", "--plot", "robust.svg", "--schematic", "d.svg"
    )
    assert table["estimate"].between(19.3, 20.3).all()
    assert table.index[table["p_outlier"] > 0.99].tolist() == [17, 40]


def test_a_spike_in_a_two_state_record_is_named_and_then_ignored(cli):
    assert "line 502 (30)" in estimated(cli, "tel_spike.csv", "telegraph")[1]["warnings"][-1]
    _, summary = estimated(cli, "tel_spike.csv", "telegraph", "--robust")
    assert [summary["parameters"][level] for level in ("low", "high")] == pytest.approx([0, 1], abs=0.03)
    assert (summary["switches"], summary["warnings"]) == (20, [])


def test_two_levels_on_a_ramp(cli):
    assert "try --drift" in estimated(cli, "tel_drift.csv", "telegraph")[1]["warnings"][-1]
    _, summary = estimated(
        cli, "tel_drift.csv", "telegraph", "--drift", "--plot", "p.png", "--schematic", "d.svg"
    )
    assert summary["parameters"]["high"] - summary["parameters"]["low"] == pytest.approx(1, abs=0.04)
    assert (summary["switches"], summary["options"]) == (20, ["--drift"])
