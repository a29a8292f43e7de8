"""The folder in which the editor was started: the only place where it writes."""

import hashlib
import json
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from estiblocks.blocks.errors import FileError
from estiblocks.graphs.files.atomic import atomic_write, real_path

# Unsaved work and dropped records are kept here.
_OWN = ".estiblocks"
_MOST_LISTED = 200


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = real_path(root)

    def holds(self, name: str) -> bool:
        """Whether a path lies under the folder, once its links are followed."""
        return "\0" not in name and real_path(self.root / name).is_relative_to(self.root)

    def file(self, name: str) -> Path:
        if not self.holds(name):
            raise FileError(
                f"{name} is outside {self.root}, where the editor was started. Give a name inside."
            )
        return self.root / name

    def diagram_file(self, name: str) -> Path:
        if not name.lower().endswith(".toml"):
            raise FileError(f"{name!r} cannot name a diagram file. End the name with .toml.")
        return self.file(name)

    def diagram_files(self) -> list[str]:
        found = [
            each.relative_to(self.root)
            for pattern in ("*.toml", "*/*.toml")
            for each in self.root.glob(pattern)
        ]
        shown = [
            each for each in found if each.name != "pyproject.toml" and not each.parts[0].startswith(".")
        ]
        return sorted(each.as_posix() for each in shown)[:_MOST_LISTED]

    def _own(self, name: str, make: bool = False) -> Path:
        path = self.file(f"{_OWN}/{name}")
        if make:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                if not (ignore := self.file(f"{_OWN}/.gitignore")).exists():
                    ignore.write_text("*\n", encoding="utf-8")
            except OSError as error:
                raise FileError(
                    f"Cannot write in {self.root}: {error.strerror}. Start the editor in a folder that is writable."
                ) from None
        return path

    def _draft(self, name: str, make: bool = False) -> Path:
        return self._own(
            f"drafts/{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:16]}.json", make
        )

    def read_draft(self, name: str) -> Any:
        with suppress(OSError, ValueError, FileError):
            return json.loads(self._draft(name).read_bytes())
        return None

    def write_draft(self, name: str, draft: dict[str, Any]) -> None:
        with atomic_write(self._draft(name, make=True)) as temporary:
            temporary.write_text(json.dumps(draft | {"name": name}), encoding="utf-8")

    def unsaved(self) -> list[str]:
        """The diagrams that have unsaved work. Some have no file yet."""
        names = []
        with suppress(FileError):
            for file in self._own("drafts").glob("*.json"):
                with suppress(OSError, ValueError, LookupError, TypeError):
                    draft = json.loads(file.read_bytes())
                    names += [str(draft["name"])] if draft["bytes"] else []
        return sorted(names)

    def drop_draft(self, name: str) -> None:
        with suppress(OSError, FileError):
            self._draft(name).unlink()

    def keep_record(self, name: str, content: bytes) -> str:
        """Returns the key for `record`. The file keeps its ending, which tells its format."""
        plain = re.sub(r"[^\w.-]", "_", name)[-80:].lstrip(".") or "record"
        key = f"{hashlib.sha256(content).hexdigest()[:16]}/{plain}"
        with atomic_write(self._own(f"records/{key}", make=True)) as temporary:
            temporary.write_bytes(content)
        return key

    def record(self, key: str) -> Path:
        if not re.fullmatch(r"[0-9a-f]{16}/[\w-][\w.-]*", key):
            raise FileError("it has no record yet. Drop a file on it.")
        return self._own(f"records/{key}")

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        made = Path(tempfile.mkdtemp(dir=self._own("scratch", make=True).parent))
        try:
            yield made
        finally:
            shutil.rmtree(made, ignore_errors=True)
