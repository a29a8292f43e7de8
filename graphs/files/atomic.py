"""Atomic writes: a file appears complete or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from estiblocks.blocks.errors import FileError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same ending. It replaces `path` if the `with` body raises no error."""
    given = Path(path)
    try:
        if given.is_dir():
            raise FileError(f"Cannot write {given}: it is a folder. Give a file's name.")
        if given.exists() and not given.is_file():
            # A pipe or a device such as /dev/null must be written to, never replaced.
            yield given
            return
        target = given.resolve()
        if target.exists() and not os.access(target, os.W_OK):
            raise FileError(f"Cannot write {given}: it is read-only. Give another name.")
        temporary = target.with_name(f".{secrets.token_hex(6)}{given.suffix}")
        temporary.touch(exist_ok=False)
        try:
            yield temporary
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        reason = error.strerror or error
        raise FileError(
            f"Cannot write {given}: {reason}. Give a path in a folder that exists and is writable."
        ) from None
