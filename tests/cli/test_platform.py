"""Code pages, closed pipes, full disks and circles of links give no traceback."""

import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

from estiblocks.cli import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "bouncing_ball.toml"
COMMAND = [sys.executable, "-c", "from estiblocks.cli import main; main()"]


def test_redirected_output_is_utf_8_under_any_code_page():
    output = subprocess.check_output(
        [*COMMAND, "list", "Integrator"], env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert "∫" in output.decode("utf-8")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk(cli):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "--version"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n"), "Free some space" in done.stderr) == (2, 1, True)
    assert "Free some space" in cli("run", EXAMPLE, "--until", 1, "--out", "/dev/full").stderr


def test_a_closed_pipe_as_windows_reports_it(monkeypatch, capsys):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Closed())
    main(["list"])
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments", [("draw", "filter", "--out"), ("explain",), ("estimate", "--model", "level")]
)
def test_a_circle_of_links(cli, arguments):
    os.symlink("round.svg", "round.svg")
    done = cli(*arguments, "round.svg")
    assert (done.returncode, "round.svg" in done.stderr) == (2, True)
