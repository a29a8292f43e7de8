from pathlib import Path

import pytest
from building import loop

import estiblocks as eb


def test_explain_prints_text_or_latex(cli):
    done = cli("explain", "kalman-bucy", "--set", "R=3")
    assert "dV/dt = 2·F·V + Q − H²·V²/R" in done.stdout
    assert "R = 3" in done.stdout
    assert cli("explain", "kalman-bucy", "--out", "a.tex").stdout == ""
    assert Path("a.tex").read_text() == cli("explain", "kalman-bucy", "--latex").stdout
    assert Path("a.tex").read_text().startswith(r"\documentclass")


def test_a_trace_of_a_record(cli):
    Path("y.csv").write_text("t,y\n1,4\n2,6\n3,8\n")
    done = cli("explain", "growing-mean", "--trace", "--instants", 2, "--input", "y=y.csv")
    assert "t = 2: sample of y" in done.stdout
    assert "t = 3" not in done.stdout


def test_explore_simulates_a_topology_and_reads_a_file(cli):
    assert cli("explore", "kalman-bucy", "--out", "a.html", "--until", 1, "--vary", "Q=1,3").returncode == 0
    assert '"name":"Q","stops":[{"value":"1","run":1},{"value":"2","run":0}' in Path("a.html").read_text(
        "utf-8"
    )
    loop(lambda x: -x).save("loop.toml")
    assert cli("explore", "loop.toml", "--until", 1, "--no-vary", "--out", "b.html").returncode == 0
    licence = Path(eb.__file__).parent / "explorer" / "web" / "uplot-licence.txt"
    assert licence.read_text() in Path("b.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("explain smoother --until 3", "Add --trace"),
        ("explain smoother --trace --latex", "plain text"),
        ("explain smoother --set alfa=1", "alpha"),
        ("explain loop.toml --out loop.toml", "also an input"),
        ("explore smoother --out a.png", ".html"),
        ("explore smoother --out a.html --vary N=one", "Write --vary N="),
        ("explore smoother --out a.html --vary N --no-vary", "Give one"),
        ("explore smoother --out a.html --dt 1", "--input file"),
        ("explore loop.toml --out a.html", "--until"),
    ],
)
def test_mistakes(cli, arguments, message):
    loop(lambda x: -x).save("loop.toml")
    done = cli(*arguments.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert [each.name for each in Path().iterdir()] == ["loop.toml"]


def test_a_fragment_is_the_equations_alone(cli):
    done = cli("explain", "kalman-bucy", "--fragment")
    assert (done.returncode, done.stdout.strip()) == (0, eb.topology("kalman-bucy").explain().latex_equations)
    assert cli("explain", "kalman-bucy", "--fragment", "--trace").returncode == 2
