"""What is being edited: its history, its file, and the draft that keeps unsaved work."""

import base64
import copy
import hashlib
import os
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from estiblocks.blocks.errors import EstiblocksError, FileError, ParameterError, suggest
from estiblocks.editor.state import Item, Place, State
from estiblocks.editor.storage import Folder
from estiblocks.graphs.files.atomic import atomic_write
from estiblocks.graphs.files.loading import DiagramFile
from estiblocks.graphs.files.saving import file_bytes
from estiblocks.graphs.files.toml import read_bytes
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES, topology

_MOST_STEPS = 500


class OverwriteError(FileError):
    """Saving would replace bytes that the editor has not seen."""


def _digest(path: Path) -> str | None:
    return hashlib.sha256(read_bytes(path)).hexdigest() if path.is_file() else None


@cache
def _models_by_title() -> dict[str, str]:
    return {entry.build().name: name for name, entry in reversed(TOPOLOGIES.items())}


class Document:
    """`name` is a file, a topology, or empty for a new diagram. `file` is where Save writes, once that is known."""

    def __init__(self, folder: Folder, name: str, resume: bool = True) -> None:
        self._folder, self.name = folder, name if name in TOPOLOGIES or not name else os.path.normpath(name)
        self.file: str | None = None
        # What the file held when it was last read or written.
        self._seen: str | None = None
        self._history, self._now = [self._opened()], 0
        self._saved, self._gesture = self.state.diagram, ""
        self.recovered = False
        if resume:
            self._resume()

    def _opened(self) -> State:
        name, path = self.name, self._folder.root / self.name
        if name in TOPOLOGIES:
            return State(topology(name), {"y": {"kind": "model", "model": name}})
        if not name:
            return State(Diagram("Untitled"))
        if not name.lower().endswith(".toml") and not path.exists():
            raise ParameterError(
                f"{name!r} is neither a .toml file nor a topology. {suggest(name, TOPOLOGIES)}"
            )
        self.file = name if self._folder.holds(name) and name.lower().endswith(".toml") else None
        if not path.exists():
            return State(Diagram(path.stem))
        raw = read_bytes(path)
        diagram, self._seen = DiagramFile(raw, name).diagram(unfinished=True), hashlib.sha256(raw).hexdigest()
        model = _models_by_title().get(diagram.name) if diagram.inputs == ("y",) else None
        return State(diagram, {"y": {"kind": "model", "model": model}} if model else {})

    def _resume(self) -> None:
        """Unsaved work comes back as one more step, so Undo leads to what the file holds."""
        with suppress(EstiblocksError, KeyError, TypeError, ValueError, AttributeError):
            draft = self._folder.read_draft(self.name)
            feeds = {name: dict(feed) for name, feed in draft["feeds"].items()}
            self._history = [replace(self.state, feeds=feeds, settings=dict(draft["settings"]))]
            if draft["bytes"] is not None:
                diagram = DiagramFile(base64.b64decode(draft["bytes"]), self.name).diagram(unfinished=True)
                diagram._file = (
                    diagram._file._replace(raw=base64.b64decode(draft["base"])) if draft["base"] else None
                )
                places = {
                    tuple(path): {Item(*item): Place(*place) for item, place in pairs}
                    for path, pairs in draft["places"]
                }
                self.push(replace(self.state, diagram=diagram, places=places))
                self._seen, self.recovered = draft["seen"], True

    def follow_file(self) -> bool:
        """With no unsaved work, take over a file that has changed on disk, as a step that can be undone."""
        with suppress(EstiblocksError):
            if (
                self.file
                and not self.is_changed
                and _digest(self._folder.file(self.file)) not in (None, self._seen)
            ):
                self.push(replace(self.state, diagram=self._opened().diagram, places={}))
                self._saved = self.state.diagram
                return True
        return False

    def comes_after(self, state: State) -> None:
        """Let Undo lead back to work that was dropped."""
        self._history, self._now = [state, *self._history], self._now + 1

    def write_draft(self) -> None:
        state, file = self.state, self.state.diagram._file
        # Merging into the file's text is slow, and can wait until the work is saved.
        bare = copy.copy(state.diagram)
        bare._file = None
        draft = {
            "bytes": base64.b64encode(file_bytes(bare, "")).decode() if self.is_changed else None,
            "base": base64.b64encode(file.raw).decode() if file else None,
            "seen": self._seen,
            "feeds": state.feeds,
            "settings": state.settings,
            "places": [[path, list(places.items())] for path, places in state.places.items()],
        }
        self._folder.write_draft(self.name, draft)

    @property
    def state(self) -> State:
        return self._history[self._now]

    @property
    def is_changed(self) -> bool:
        return self.state.diagram is not self._saved

    def can_step(self, steps: int) -> bool:
        return 0 <= self._now + steps < len(self._history)

    def step(self, steps: int) -> None:
        """Undo with −1, and redo with 1."""
        self._now, self._gesture = self._now + steps * self.can_step(steps), ""

    def push(self, state: State, gesture: str = "") -> None:
        """Edits of one gesture, such as the drag of a slider, are one step."""
        kept = self._now + (not gesture or gesture != self._gesture)
        self._history = [*self._history[:kept], state][-_MOST_STEPS:]
        self._now, self._gesture = len(self._history) - 1, gesture

    def save(self, name: str, overwrite: bool) -> None:
        path, name = self._folder.diagram_file(name), os.path.normpath(name)
        found = _digest(path)
        if found is not None and not overwrite and (name != self.file or found != self._seen):
            raise OverwriteError(
                f"{name} {'has changed on disk' if name == self.file else 'exists already'}."
            )
        raw = file_bytes(self.state.diagram, name)
        with atomic_write(path) as temporary:
            temporary.write_bytes(raw)
        self._folder.drop_draft(self.name)
        if self.file not in (None, name):
            # The file that is left keeps its feeds, also for inputs that have been renamed since.
            feeds = {key: feed for each in self._history[: self._now + 1] for key, feed in each.feeds.items()}
            with suppress(FileError):
                self._folder.write_draft(
                    self.name, {"bytes": None, "feeds": feeds, "settings": self.state.settings}
                )
        self.name = self.file = name
        self._seen, self._saved, self._gesture = hashlib.sha256(raw).hexdigest(), self.state.diagram, ""
