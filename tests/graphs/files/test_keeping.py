"""Saving a loaded diagram changes only what was changed, and the exported Python builds the same diagram."""

import tomllib
from itertools import permutations
from pathlib import Path

import pytest

import estiblocks as eb
from estiblocks.graphs.files.merging import comments
from estiblocks.graphs.files.python_source import as_python
from estiblocks.graphs.files.saving import file_bytes
from estiblocks.graphs.model.editing import group
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES

TEXT = """\
# A lag.
format = 1

[parameters]
tau   = 5e-1   # seconds

# The source.
[blocks.step]
type = 'Step'

# Not needed.
[blocks.spare]
type = "Time"

# The state.
[blocks.x]  # integrates
type = "Integrator"
inputs = ["rate"]

# One over tau.
[blocks.rate]
type = "Gain"
gain = "1/tau"  # per second
inputs = ["step"]

# What is written.
[outputs]
x = "x"  # the only one
"""
NESTED = """\
format = 1
[blocks.step] # first
type = "Step"
[outputs]
y = "lag.state"
[blocks.lag]
type = "Subsystem"
inputs = ["step"]
outputs = {state = "x"} # second
blocks.u = {type = "Input"}
blocks.x = {type = "Integrator", inputs = ["u"]} # third
"""


@pytest.fixture
def resaved(tmp_path):
    def change(edit, raw=None):
        path = tmp_path / "lag.toml"
        path.write_bytes(raw or TEXT.encode())
        diagram = eb.load(path)
        edit(diagram)
        diagram.save(path)
        again = eb.load(path)
        diagram._file = again._file = None
        meant, read = (tomllib.loads(file_bytes(each, "").decode()) for each in (diagram, again))
        assert (read, again.inputs, list(again.outputs)) == (meant, diagram.inputs, list(diagram.outputs))
        return path.read_bytes()

    return change


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_one_change_is_one_change(resaved, encoding, end):
    raw, changed = (text.replace("\n", end).encode(encoding) for text in (TEXT, TEXT.replace("5e-1", "2.0")))
    assert resaved(lambda d: None, raw) == raw
    assert resaved(lambda d: d.parameters.update(tau=2.0), raw) == changed


@pytest.mark.parametrize(
    ("edit", "old", "new"),
    [
        (lambda d: d.remove("spare"), '# Not needed.\n[blocks.spare]\ntype = "Time"\n\n', ""),
        (lambda d: d.rename("spare", "clock"), "blocks.spare", "blocks.clock"),
        (lambda d: d.rename("x", "y", output=True), 'x = "x"', 'y = "x"'),
        (lambda d: d.rewire("rate", d["spare"]), '["step"]', '["spare"]'),
        (lambda d: d.replace("x", eb.Integrator(2)), '["rate"]\n', '["rate"]\ninitial = 2.0\n'),
    ],
)
def test_comments_stay_with_their_blocks(resaved, edit, old, new):
    assert resaved(edit).decode() == TEXT.replace(old, new)


def test_comments_that_stand_apart_outlast_their_neighbours(resaved):
    text = TEXT.replace("# Not needed.", "# Before.\n\n# Not needed.").replace(
        "# The state.", "# After.\n\n# The state."
    )
    raw = (text + "\n# The end.\n").encode()
    kept = resaved(lambda d: (d.remove("spare"), d.remove("x", output=True)), raw).decode()
    assert "# Before.\n\n# After.\n\n# The state.\n[blocks.x]" in kept
    assert kept.endswith("\n# The end.\n")


def test_comments_go_with_blocks_into_a_subsystem(resaved):
    def edit(d):
        d.rename("step", "source")
        group(d, ["x", "rate"], "lag")

    text = resaved(edit).decode()
    assert "# The source.\n[blocks.source]" in text
    assert "# The state.\n[blocks.lag.blocks.x]  # integrates" in text
    assert '# One over tau.\n[blocks.lag.blocks.rate]\ntype = "Gain"\ngain = "1/tau"  # per second' in text


@pytest.mark.parametrize("order", list(permutations(range(4))))
def test_no_comment_is_lost_by_edits_in_any_order(resaved, order):
    edits = [
        lambda d: d.rename(next(name for name in ("x", "box") if name in d.nodes), "state"),
        lambda d: group(d, [next(name for name in ("x", "state") if name in d.nodes)], "box"),
        lambda d: (d.remove("spare"), d.add("clock", eb.Sine())),
        lambda d: (d.rename("rate", "k"), group(d, ["k"], "inner"), group(d, ["inner"], "outer")),
    ]
    text = resaved(lambda d: [edits[k](d) for k in order]).decode()
    assert sorted(comments(text)) == sorted(comments(TEXT))
    assert "tau   = 5e-1   # seconds" in text


def test_new_blocks_and_pins_only_add_lines(resaved):
    def edit(d):
        d.add("more", eb.topology("filter"), d["x"], label=eb.Math("F"))
        d.excursion("x", horizon=1)
        d.pin("x", (1, 2), "left")
        d.pin("x", (3, 2), output=True)

    lines = iter(resaved(edit).decode().splitlines())
    assert all(line in lines for line in TEXT.splitlines())


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d.rename("lag", "box"),
        lambda d: d.nodes["lag"].content.rename("x", "z"),
        lambda d: d.nodes["lag"].content.add("more", eb.Time()),
        lambda d: d.nodes["lag"].content.pin("x", (0, 1)),
        lambda d: d.add("more", eb.Time()),
    ],
)
def test_no_comment_is_lost_in_any_style(resaved, edit):
    text = resaved(edit, NESTED.encode()).decode()
    assert all(f"# {word}" in text for word in ("first", "second", "third"))


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_the_python_builds_the_same_diagram(name):
    diagram, scope = eb.topology(name), {}
    diagram.name = "'\n\"; raise SystemExit"
    diagram.pin("y", (0, 1), "left")
    exec(as_python(diagram), scope)
    assert file_bytes(scope["diagram"], "") == file_bytes(diagram, "")


def test_stored_files_are_saved_as_they_are(tmp_path):
    stored = sorted((Path(__file__).parents[2] / "released").glob("*/diagrams/*/*.toml"))
    assert stored
    for path in stored:
        assert file_bytes(eb.load(path), str(path)) == path.read_bytes()
