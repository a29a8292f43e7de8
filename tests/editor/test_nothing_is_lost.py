"""Comments, dropped work and changes on disk all survive the editor's edits."""

import estiblocks as eb
from estiblocks.editor.document import Document
from estiblocks.editor.storage import Folder
from estiblocks.graphs.files.merging import merged


def test_a_list_keeps_the_comments_of_its_entries():
    text = 'inputs = [\n  "force",  # pushes\n  "damper",  # brakes\n]\n'
    found = merged(text, {"inputs": ["force", "damper"]}, {"inputs": ["force", "dashpot"]})
    assert found == text.replace("damper", "dashpot")


def test_a_file_that_changes_on_disk_is_followed_and_can_be_undone(tmp_path):
    eb.topology("filter", N=0.5).save(tmp_path / "mine.toml")
    document = Document(Folder(tmp_path), "mine.toml")
    assert not document.follow_file()
    eb.topology("filter", N=0.25).save(tmp_path / "mine.toml")
    assert document.follow_file()
    assert (document.state.diagram.parameters["N"], document.is_changed) == (0.25, False)
    document.step(-1)
    assert (document.state.diagram.parameters["N"], document.is_changed) == (0.5, True)
