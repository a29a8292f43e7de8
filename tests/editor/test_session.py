"""Editing, saving and exporting, without the page."""

import io
import json
import zipfile

import numpy as np
import pytest

import estiblocks as eb
from estiblocks.blocks.registry import FAMILIES
from estiblocks.editor import fields, palette
from estiblocks.editor.document import OverwriteError
from estiblocks.editor.session import Session
from estiblocks.graphs.drawing.draw import svg
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES

TEXT = """\
format = 1  # a lag
[parameters]
rate = 2  # per second

[blocks.u]
type = "Input"
[blocks.error]
type = "Sum"
signs = "+-"
inputs = ["u", "x"]
# The speed.
[blocks.k]
type = "Gain"
gain = "rate"
inputs = ["error"]
[blocks.x]
type = "Integrator"
inputs = ["k"]
[outputs]
x = "x"
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "start").mkdir()
    (tmp_path / "start" / "lag.toml").write_text(TEXT)
    return tmp_path / "start" / "lag.toml"


@pytest.fixture
def session(file):
    return Session(file.parent, file.name)


def edit(session, kind, /, path=(), **arguments):
    return session.edit(path, kind, arguments)


def items(*names):
    return [{"name": name} for name in names]


def run(session):
    return session.run(lambda share: None)


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_every_topology_opens_and_saves_unchanged(tmp_path, name):
    eb.topology(name).save(tmp_path / "expected.toml")
    session = Session(tmp_path, name)
    json.dumps(session.view(()))
    session.save((), "first.toml")
    session.open("first.toml")
    session.save((), "first.toml")
    assert (tmp_path / "first.toml").read_bytes() == (tmp_path / "expected.toml").read_bytes()


def test_every_block_starts_with_parameters_that_pass():
    diagram = eb.Diagram()
    for entry in palette.entries():
        if entry["family"] in FAMILIES:
            block = palette.new_content(entry["type"])
            diagram.add(entry["type"], block)
            for field in fields.form(block):
                assert fields.form(fields.with_text(block, field["name"], field["text"])) == fields.form(
                    block
                )
    assert [each for each in diagram.check() if "not connected" not in each.message] == []


def test_saving_changes_only_what_was_edited(session, file):
    edit(session, "set_parameter", name="rate", text="3.5")
    edit(session, "connect", source=["u", "y"], target={"name": "k"})
    session.save((), file.name)
    assert file.read_text() == TEXT.replace("rate = 2", "rate = 3.5").replace('["error"]', '["u"]')


def test_the_saved_file_draws_as_it_was_shown(session, file):
    edit(session, "move", items=items("k"), by=[0, 1])
    edit(session, "flip", items=items("k"))
    edit(session, "set_direction", items=items("x", "k"), direction="reverse")
    session.save((), file.name)
    assert svg(eb.load(file)) == session.picture(())["svg"]
    edit(session, "tidy")
    session.save((), file.name)
    assert "position" not in file.read_text()


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("[1 -1]", [1, -1]),
        ("[0 1; -1 -.4;]", [[0, 1], [-1, -0.4]]),
        ("[1, 2; 3, 4]", [[1, 2], [3, 4]]),
        ("[[1 -1] [2 -2]]", [[1, -1], [2, -2]]),
        ("[2*a -b]", "[2*a, -b]"),
        ("[a - b, exp(a -b)]", "[a - b, exp(a -b)]"),
        ("[]", []),
    ],
)
def test_a_matrix_may_be_typed_as_in_matlab(typed, meant):
    assert fields.from_text(typed) == meant


def test_a_block_that_is_dropped_on_a_wire_goes_into_it_and_faces_the_flow(session, file):
    edit(session, "move", items=items("error"), by=[0, 0])
    shown = session.picture(())
    feedback = [each for each in shown["wires"] if each["target"]["port"] == "u2"]
    column, row = next(each["cell"] for each in shown["boxes"] if each["name"] == "k")
    edit(session, "add", type="Gain", cell=[column, row + 1], wires=feedback)
    edit(session, "set_field", name="gain", key="gain", text="4")
    session.save((), file.name)
    assert eb.load(file).nodes["gain"].facing == "left"
    assert eb.run(eb.load(file), 1, inputs={"u": 1.0})["x"][-1] == pytest.approx((1 - np.exp(-8)) / 4)


def test_work_that_has_no_file_yet_can_be_found_again(session):
    session.open("new.toml")
    edit(session, "add", type="Gain")
    session.open("filter")
    edit(session, "setting", key="until", text="5")
    assert session.catalogue()["unsaved"] == ["new.toml"]


def test_a_region_among_other_blocks_is_drawn_in_pieces(session):
    edit(session, "set_span", items=items("error", "x"), kind="horizon", text="1")
    assert session.picture(())["svg"].count('id="region-') == 2


def test_unsaved_work_outlasts_the_server_with_its_mistakes(session, file):
    edit(session, "set_field", name="k", key="gain", text="1 +")
    again = Session(file.parent, file.name)
    assert again.view(())["recovered"]
    assert [each["blocks"] for each in run(again)["problems"]] == [(("k",),)]
    assert "box-" in again.picture(())["svg"]
    edit(again, "set_field", name="k", key="gain", text="2 * rate")
    again.save((), file.name)
    assert file.read_text() == TEXT.replace('"rate"', '"2 * rate"')
    assert not Session(file.parent, file.name).view(())["changed"]


def test_a_file_changed_on_disk_is_not_overwritten_unasked(session, file):
    edit(session, "remove", items=items("k"))
    file.write_text(TEXT + "# theirs\n")
    for each in (session, Session(file.parent, file.name), Session(file.parent, "filter")):
        with pytest.raises(OverwriteError):
            each.save((), file.name)
    assert file.read_text().endswith("# theirs\n")
    session.save((), file.name, overwrite=True)
    assert "k" not in eb.load(file).nodes


def test_nothing_is_written_outside_the_folder(session, file, tmp_path):
    (file.parent / "link").symlink_to(tmp_path)
    for name in ("../out.toml", str(tmp_path / "out.toml"), "link/out.toml", "script.py"):
        with pytest.raises(eb.FileError):
            session.save((), name, overwrite=True)
    session.upload("u", "../../../../out.csv", b"t,u\n0,1\n1,2\n")
    assert run(session)["run"]["rows"] == 2
    assert [each.name for each in tmp_path.iterdir()] == ["start"]


def test_a_formula_is_never_executed(session, file):
    edit(session, "set_field", name="k", key="gain", text=f"open({str(file.with_name('made'))!r}, 'w')")
    assert len(run(session)["problems"]) == 1
    assert not file.with_name("made").exists()


def test_a_label_that_cannot_be_typeset_is_refused_or_shown_as_text(session, file):
    with pytest.raises(eb.ParameterError, match="Cannot typeset"):
        edit(session, "label", item={"name": "k"}, key="label", text="$x^$")
    file.write_text(TEXT.replace('"Gain"', '"Gain"\nlabel = {math = "x^"}'))
    assert "$x^$" in Session(file.parent, file.name).picture(())["svg"]


def test_edits_in_a_subsystem_reach_the_wires_around_it(session, file):
    edit(session, "group", items=items("k", "x"))
    edit(session, "rename", ["subsystem"], item={"name": "error"}, name="e")
    edit(session, "rename", ["subsystem"], item={"name": "x", "output": True}, name="state")
    edit(session, "add", ["subsystem"], type="Gain")
    assert [each["path"] for each in run(session)["run"]["signals"]] == [("x",), ("u", "y")]
    edit(session, "remove", ["subsystem"], items=items("gain"))
    session.save((), file.name)
    assert eb.run(eb.load(file), 1, inputs={"u": 1.0})["x"][-1] == pytest.approx(1 - np.exp(-2))


@pytest.mark.parametrize(
    ("kind", "held"),
    [
        ("svg", b"<svg"),
        ("pdf", b"%PDF"),
        ("tikz", b"tikzpicture"),
        ("explorer", b"<html"),
        ("python", b"eb.Gain("),
    ],
)
def test_exports(session, kind, held):
    assert held in session.export((), kind)[1]


def test_the_c_export_is_an_archive(session):
    assert zipfile.ZipFile(io.BytesIO(session.export((), "c")[1])).namelist() == [
        "lag/lag.h",
        "lag/lag.c",
        "lag/main.c",
    ]


def test_a_block_that_is_cut_takes_its_output_and_a_copy_does_not(session, file):
    session.copy((), items("x"))
    assert [each["name"] for each in edit(session, "paste")["outputs"]] == ["x"]
    session.step((), -1)
    session.copy((), items("x"), cut=True)
    assert edit(session, "remove", items=items("x"))["outputs"] == []
    assert [(each["name"], each["source"]) for each in edit(session, "paste")["outputs"]] == [
        ("x", ("x", "y"))
    ]


def test_pasting_brings_a_parameter_or_says_that_it_differs(session):
    session.copy((), items("k"))
    session.open("")
    view = edit(session, "paste")
    assert ([(each["name"], each["text"]) for each in view["parameters"]], view["notice"]) == (
        [("rate", "2")],
        "",
    )
    edit(session, "set_parameter", name="rate", text="5")
    assert "rate is 5 here, and was 2" in edit(session, "paste")["notice"]


def test_a_group_faces_as_its_blocks_did_and_is_titled_by_its_name(session, file):
    edit(session, "flip", items=items("k"))
    edit(session, "group", items=items("k"))
    edit(session, "rename", item={"name": "subsystem"}, name="drive")
    session.save((), file.name)
    node = eb.load(file).nodes["drive"]
    assert (node.facing, node.content.name) == ("left", "drive")
    assert "# The speed.\n[blocks.drive.blocks.k]" in file.read_text()
