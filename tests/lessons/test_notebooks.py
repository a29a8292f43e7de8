import ast
import re
import sys
from pathlib import Path

import nbformat
import pytest
from course import LESSONS
from nbclient import NotebookClient

import estiblocks as eb
from estiblocks.lessons.notebooks import notebook


def test_the_command_writes_ten_valid_notebooks_with_the_scripts_code(cli):
    assert cli("lessons").returncode == 0
    paths = sorted(Path("lessons").iterdir())
    assert [path.name for path in paths] == [f"{name}.ipynb" for name in LESSONS]
    assert len(paths) == 10
    for path in paths:
        written = nbformat.read(path, as_version=nbformat.NO_CONVERT)
        nbformat.validate(written)
        code = "\n".join(cell.source for cell in written.cells if cell.cell_type == "code")
        assert ast.dump(ast.parse(code)) == ast.dump(ast.parse(LESSONS[path.stem]))


def test_cells_lose_their_comment_marks_only_in_prose():
    script = "# %% [markdown]\n# # Title\n#\n# - φ\n\n\n# %%\n# why\nx = 1\n"
    cells = nbformat.reads(notebook(script), as_version=4).cells
    assert [(c.cell_type, c.source) for c in cells] == [
        ("markdown", "# Title\n\n- φ"),
        ("code", "# why\nx = 1"),
    ]


@pytest.mark.parametrize(("flags", "ending"), [((), "ipynb"), (("--scripts",), "py")])
def test_a_students_work_is_kept_and_a_deleted_lesson_comes_back(cli, flags, ending):
    cli("lessons", "--out", "my/course", *flags)
    edited, deleted, *_ = sorted(Path("my/course").glob(f"*.{ending}"))
    fresh = deleted.read_bytes()
    edited.write_text("my answer")
    deleted.unlink()
    again = cli("lessons", "--out", "my/course", *flags)
    assert (again.returncode, edited.read_text(), deleted.read_bytes()) == (0, "my answer", fresh)
    assert f"Kept {edited}" in again.stderr


def test_a_file_in_place_of_the_folder_is_a_plain_error(cli):
    Path("lessons").write_text("notes")
    refused = cli("lessons")
    assert (refused.returncode, Path("lessons").read_text()) == (2, "notes")
    assert "--out" in refused.stderr


@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_has_its_parts_and_uses_only_public_names(name):
    script = LESSONS[name]
    assert re.search(
        r"(?s)\*\*Question\.\*\*.*\.draw\(.*\.savefig\(.*## Exercise.*## In short.*## Answer", script
    )
    assert re.findall(r"(?m)^# ## (.*)", script)[-1] == "Answer to the exercise"
    assert re.findall(r"(?m)^(?:from|import) estiblocks.*", script) == ["import estiblocks as eb"]
    assert set(re.findall(r"\beb\.(\w+)", script)) <= set(eb.__all__)


def test_jupyter_shows_the_schematic_and_each_plot_once(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    # Only this environment's own kernel, whatever the user has installed under the same name.
    monkeypatch.setenv("JUPYTER_PATH", str(Path(sys.prefix, "share", "jupyter")))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    lesson = nbformat.reads(notebook(LESSONS["lesson09_your_own"]), as_version=4)
    NotebookClient(lesson, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [kind for c in lesson.cells for out in c.get("outputs", ()) for kind in out.get("data", ())]
    assert (shown.count("image/svg+xml"), shown.count("image/png")) == (2, 2)
