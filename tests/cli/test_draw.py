from pathlib import Path

import pytest

import estiblocks as eb
from estiblocks.graphs.drawing.draw import svg


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--expand", {"expand": True}),
        ("--depth 1", {"expand": 1}),
        ("--order --theme dark", {"order": True, "theme": "dark"}),
        ("--highlight phi --highlight psi.integrator", {"highlight": ["phi", "psi.integrator"]}),
        ("--set phi.direction=reverse", {"parameters": {"phi.direction": "reverse"}}),
    ],
)
def test_flags_are_the_python_options(cli, flags, options):
    done = cli("draw", "filter", "--out", "x.svg", *flags.split())
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    diagram = eb.topology("filter")
    assert Path("x.svg").read_text(encoding="utf-8") == svg(diagram, **options) != svg(diagram)


def test_an_unfinished_file_is_drawn(cli):
    Path("x.toml").write_text('format = 1\n[blocks."my sum"]\ntype = "Sum"\ninputs = ["", "my sum"]\n')
    for flag, shown in (("--names", True), ("--no-names", False)):
        assert cli("draw", "x.toml", "--out", "x.svg", flag).returncode == 0
        assert ("my sum</text>" in Path("x.svg").read_text(encoding="utf-8")) == shown


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("filter --out x.jpg", ".svg, .png, .pdf, .tex or .dot"),
        ("filtre --out x.svg", "Did you mean 'filter'"),
        ("filter --out missing/x.svg", "folder does not exist"),
        ("filter --out x.svg --set alpah=1", "Did you mean 'alpha'"),
        ("filter --out x.svg --expand --depth 1", "Give one"),
        ("filter --out x.svg --highlight ration", "Did you mean 'ratio'"),
        ("lag-smoother --out x.svg --set lag=-1", "zero or more"),
    ],
)
def test_mistakes_exit_2_and_write_nothing(cli, flags, message):
    done = cli("draw", *flags.split())
    assert done.returncode == 2
    assert message in done.stderr
    assert not list(Path().iterdir())
