import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import estiblocks as eb

LAG = """format = 1
[parameters]
rate = 1
[blocks.step]
type = "Step"
time = 0.25
[blocks.error]
type = "Sum"
signs = "+-"
inputs = ["step", "x"]
[blocks.gain]
type = "Gain"
gain = "rate"
inputs = ["error"]
[blocks.x]
type = "Integrator"
initial = 0.0
inputs = ["gain"]
[outputs]
x = "x"
"""


@pytest.fixture
def lag(cli):
    Path("lag.toml").write_text(LAG)
    return "lag.toml"


def table(done):
    assert (done.returncode, done.stderr) == (0, "")
    return pd.read_csv(io.StringIO(done.stdout))


@pytest.mark.parametrize("flags", [["--step", 0.01], [], ["--solver", "rk4"], ["--solver", "stiff"]])
def test_a_file_runs_with_every_solver(cli, lag, flags):
    rows = table(cli("run", lag, "--until", 2, "--every", 0.5, "--set", "rate=3/2", *flags))
    assert list(rows.columns) == ["t", "x"]
    assert list(rows["t"]) == [0, 0.5, 1, 1.5, 2]
    np.testing.assert_allclose(rows["x"], -np.expm1(-1.5 * np.maximum(rows["t"] - 0.25, 0)), atol=1e-6)


def test_numbers_are_written_to_the_last_bit(cli, lag):
    lines = cli("run", lag, "--until", 2).stdout.splitlines()[1:]
    assert [float(line.split(",")[1]) for line in lines] == list(eb.run(eb.load(lag), 2)["x"])


def test_probes_events_and_a_plot(cli, lag):
    done = cli(
        "run",
        lag,
        "--until",
        1,
        "--record",
        "error",
        "--events",
        "e.csv",
        "--plot",
        "p.svg",
        "--out",
        "o.csv",
    )
    assert (done.returncode, done.stdout) == (0, "")
    assert Path("o.csv").read_text().startswith("t,error\n")
    assert Path("e.csv").read_text() == "t,block,kind\n0.25,step,edge\n"
    assert "<svg" in Path("p.svg").read_text()


def test_a_topology_without_input_simulates_its_own_model(cli):
    first, again, other = (table(cli("run", "smoother", "--seed", seed)) for seed in (1, 1, 2))
    assert list(first.columns) == ["t", "estimate", "variance", "signal"]
    assert set(first["signal"]) == {-1, 1}
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["smother"], "Did you mean 'smoother'"),
        (["none.toml"], "Cannot read none.toml"),
        (["lag.toml"], "--until"),
        (["lag.toml", "--until", 1, "--set", "rat=1"], "Did you mean 'rate'"),
        (["lag.toml", "--until", 1, "--set", "rate"], "NAME=VALUE"),
        (["lag.toml", "--until", 1, "--set", "rate=1,5"], "not a number"),
        (["lag.toml", "--until", 1, "--set", "rate=1000", "--step", 0.01], "works"),
        (["lag.toml", "--until", 1, "--out", "lag.toml"], "also an input"),
        (["lag.toml", "--until", 1, "--out", "no/out.csv"], "folder does not exist"),
        (["lag.toml", "--until", 1, "--plot", "p.bmp"], ".png"),
        (["smoother", "--set", "N=-1"], "zero"),
        (["smoother", "--set", "mu=-1"], "zero or more"),
    ],
)
def test_a_mistake_exits_2_with_one_message(cli, lag, arguments, message):
    done = cli("run", *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert [path.name for path in Path().iterdir()] == [lag]
    assert Path(lag).read_text() == LAG


def test_starting_up_loads_no_heavy_library():
    heavy = "{'numba', 'llvmlite', 'matplotlib', 'pandas', 'scipy', 'pygraphviz'}"
    code = f"import sys, estiblocks.cli; print(sorted({heavy} & set(sys.modules)))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "[]\n"
    )
