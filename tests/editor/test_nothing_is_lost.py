"""Comments, dropped work and changes on disk all survive the editor's edits."""

import pytest

import estiblocks as eb
from estiblocks.editor.document import Document
from estiblocks.editor.storage import Folder
from estiblocks.graphs.files.merging import merged


def test_a_list_keeps_the_comments_of_its_entries():
    text = 'inputs = [\n  "force",  # pushes\n  "damper",  # brakes\n]\n'
    found = merged(text, {"inputs": ["force", "damper"]}, {"inputs": ["force", "dashpot"]})
    assert found == text.replace("damper", "dashpot")


def test_a_block_that_moves_into_a_subsystem_leaves_its_comments():
    block = {"type": "Integrator"}
    text = '# the speed\n[blocks.v]\ntype = "Integrator"  # in m/s\n'
    found = merged(
        text, {"blocks": {"v": block}}, {"blocks": {"plant": {"type": "Diagram", "blocks": {"v": block}}}}
    )
    assert [found.count(each) for each in ("# the speed", "# in m/s")] == [1, 1]


def test_a_file_that_changes_on_disk_is_followed_and_can_be_undone(tmp_path):
    eb.topology("filter", N=0.5).save(tmp_path / "mine.toml")
    document = Document(Folder(tmp_path), "mine.toml")
    assert not document.follow_file()
    eb.topology("filter", N=0.25).save(tmp_path / "mine.toml")
    assert document.follow_file()
    assert (document.state.diagram.parameters["N"], document.is_changed) == (0.25, False)
    document.step(-1)
    assert (document.state.diagram.parameters["N"], document.is_changed) == (0.5, True)


@pytest.mark.parametrize("text", ["K^2", "10^-3", "K^n"])
def test_a_power_written_as_in_matlab_is_refused(text):
    with pytest.raises(eb.ParameterError, match=r"write \*\*"):
        eb.Formula(text).evaluate({"K": 3.0, "n": 2.0})
