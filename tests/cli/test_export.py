from pathlib import Path

import pandas as pd
import pytest
from exported import build, feed, table

import estiblocks as eb


def test_the_example_program_writes_what_run_writes(cli):
    Path("log.csv").write_text("t,y\n0,1.5\n0.1,0.5\n0.35,-1\n0.4,2\n")
    assert cli("export", "vector-filter", "--out", "c/new", "--step", 0.01).returncode == 0
    assert sorted(each.name for each in Path("c/new").iterdir()) == [
        "main.c",
        "vector_filter.c",
        "vector_filter.h",
    ]
    found = feed(build(Path("c/new")), Path("log.csv").read_text()).stdout
    expected = cli("run", "vector-filter", "--input", "y=log.csv", "--step", 0.01).stdout
    assert found.splitlines()[0] == expected.splitlines()[0]
    pd.testing.assert_frame_equal(table(found), table(expected), rtol=1e-12, atol=0)


def test_the_example_program_reads_awkward_lines_and_refuses_wrong_ones(cli):
    d = eb.Diagram()
    d.output("s", d.input("a") + d.input("b"))
    d.save("sum.toml")
    assert cli(
        "export", "sum.toml", "--out", "c", "--shape", "a=1", "--shape", "b=2", "--float32"
    ).stderr.startswith("Wrote")
    program = build(Path("c"))
    done = feed(program, 't,"a,1",b,c\r\n\r\n0, 1 ,"2",3\r\n1,,4,\r\n2,10,,')
    assert done.stdout == "t,s[0],s[1]\n0,3,4\n1,5,nan\n2,14,nan\n"
    for line, cause in [
        ("0,1,2", "4 column"),
        ("0,1,2,x", "not a number"),
        (",1,2,3", "time"),
        ("0,1e99,2,3", "infinite"),
    ]:
        done = feed(program, f"t,a,b,c\n{line}\n")
        assert (done.returncode, done.stderr.startswith("Error: line 2"), cause in done.stderr) == (
            2,
            True,
            True,
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["smoother"], "fixed lag"),
        (["kalman", "--name", "../up"], "such as 'up'"),
        (["kalman", "--name", "main"], "main_diagram"),
        (["kalman", "--shape", "y=two"], "such as 3"),
        (["kalman", "--shape", "z=2"], "no input 'z'"),
        (["kalman", "--shape", "y=0"], "vector's size"),
        (["filter", "--step", "-1"], "step"),
    ],
)
def test_a_mistake_writes_nothing(cli, arguments, message):
    done = cli("export", *arguments, "--out", "c")
    assert (done.returncode, message in done.stderr, Path("c").exists()) == (2, True, False)


def test_only_an_earlier_export_is_replaced(cli):
    assert [cli("export", "kalman", "--out", "c", "--set", f"r={r}").returncode for r in (2, 3)] == [0, 0]
    Path("c/main.c").write_text("mine")
    assert "no export wrote it" in cli("export", "kalman", "--out", "c", "--set", "r=4").stderr
    assert Path("c/main.c").read_text() == "mine"
    assert "parameters->r = 3.0;" in Path("c/kalman.c").read_text(encoding="utf-8")
