"""What the page can ask of the editor, apart from how it is asked. Its methods run on the worker's thread."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import FileError
from estiblocks.editor import analyst, exports, feeds, palette, picture
from estiblocks.editor.clipboard import Clipboard
from estiblocks.editor.description import describe
from estiblocks.editor.document import Document
from estiblocks.editor.edits import Edit, Json, as_items
from estiblocks.editor.running import Runner
from estiblocks.editor.state import Item, levels
from estiblocks.editor.storage import Folder
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES


class Session:
    def __init__(self, root: Path, name: str) -> None:
        self._folder = Folder(root)
        self._document = Document(self._folder, name)
        self._runner = Runner(self._folder)
        self._clipboard: Clipboard | None = None
        self._draft_problem = ""
        # Counts the changes, so that the page can tell which of its pictures and plots are out of date.
        self._revision = 0

    def _level(self, path: Sequence[str]) -> BlockPath:
        return tuple(path[: len(levels(self._document.state.diagram, tuple(path))) - 1])

    def catalogue(self) -> Json:
        topologies = [{"name": name, "about": each.summary} for name, each in TOPOLOGIES.items()]
        return {
            "palette": palette.entries(),
            "topologies": topologies,
            "files": self._folder.diagram_files(),
            "unsaved": self._folder.unsaved(),
        }

    def view(self, path: Sequence[str]) -> Json:
        document = self._document
        self._revision += document.follow_file()
        return describe(document.state, tuple(path)) | {
            "revision": self._revision,
            "name": document.name,
            "file": document.file,
            "changed": document.is_changed,
            "recovered": document.recovered,
            "canUndo": document.can_step(-1),
            "canRedo": document.can_step(1),
            "draftProblem": self._draft_problem,
        }

    def _changed(self, path: Sequence[str]) -> Json:
        self._revision, self._document.recovered = self._revision + 1, False
        try:
            self._document.write_draft()
            self._draft_problem = ""
        except FileError as error:
            self._draft_problem = f"Unsaved work will not outlast the server. {error}"
        return self.view(path)

    def edit(
        self,
        path: Sequence[str],
        kind: str,
        arguments: Json,
        gesture: str = "",
        showing: Sequence[str] | None = None,
    ) -> Json:
        """`showing` is the level that is open, if the edit is of another."""
        before = self._document.state
        edit = Edit(before, tuple(path), self._clipboard)
        state = edit.apply(kind, arguments)
        if kind in ("feed", "setting"):
            state = replace(state, diagram=before.diagram)
        # An edit that the forms cannot show is refused before it enters the history.
        describe(state, tuple(path))
        self._document.push(state, gesture)
        return self._changed(path if showing is None else showing) | {
            "made": None if edit.made is None else [item._asdict() for item in edit.made],
            "notice": edit.notice,
        }

    def step(self, path: Sequence[str], steps: int) -> Json:
        self._document.step(1 if steps > 0 else -1)
        return self._changed(path)

    def copy(self, path: Sequence[str], items: list[Json], cut: bool = False) -> Json:
        self._clipboard = Clipboard(self._document.state, tuple(path), as_items(items), cut is True)
        return self.view(path)

    def open(self, name: str, discard: bool = False) -> Json:
        """The work on the diagram that is left stays in its draft. `discard` drops that of the one that is opened."""
        if name and name not in TOPOLOGIES and name != self._document.name:
            self._folder.diagram_file(name)
        left, self._document = self._document, Document(self._folder, name, resume=not discard)
        if discard:
            if left.name == self._document.name and left.is_changed:
                self._document.comes_after(left.state)
            self._folder.drop_draft(self._document.name)
        self._revision += 1
        return self.view(())

    def save(self, path: Sequence[str], name: str, overwrite: bool = False) -> Json:
        self._document.save(name, overwrite is True)
        self._revision -= 1
        return self._changed(path)

    def upload(self, input: str, name: str, content: bytes) -> Json:
        key = self._folder.keep_record(name, content)
        feed = {"kind": "record", "file": key, "columns": "", "flags": ""}
        if len(self._document.state.diagram.inputs) > 1 and feeds.has_column(self._folder, feed, input):
            feed["columns"] = input
        # The input's form says what was taken from the file.
        return self.edit((), "feed", {"name": input, "feed": feed}) | {"made": [Item(input)._asdict()]}

    def record_note(self, input: str) -> Json:
        return {"note": feeds.record_note(self._folder, feeds.feed_of(self._document.state, input))}

    def picture(self, path: Sequence[str]) -> Json:
        return picture.picture(self._document.state, self._level(path)) | {"revision": self._revision}

    def run(self, report: Callable[[float], None], plots: list[list[list[str]]] | None = None) -> Json:
        wanted = None if plots is None else [[tuple(signal) for signal in plot] for plot in plots]
        return {"revision": self._revision} | self._runner.run(self._document.state, wanted, report)

    def equations_question(self) -> Json:
        return {"diagram": self._document.state.diagram}

    def error_question(self, span: Sequence[float]) -> Json:
        return analyst.error_question(
            self._document.state, self._runner.sound, (float(span[0]), float(span[1]))
        )

    def export(self, path: Sequence[str], kind: str) -> tuple[str, bytes]:
        return exports.export(
            self._document.state, self._level(path), kind, self._folder, self._document.name
        )
