"""Atomic writes: a file appears complete or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from estiblocks.blocks.errors import FileError


def remedy_for(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Free some space, or write somewhere else."
    return "Give a path in a folder that exists and is writable."


def real_path(path: str | os.PathLike[str]) -> Path:
    """The path with its links followed. It need not exist."""
    try:
        os.stat(path)
    except OSError as error:
        if error.errno == errno.ELOOP:
            raise FileError(
                f"Cannot use {path}: its links lead round in a circle. Give another path."
            ) from None
    return Path(os.path.realpath(path))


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
        target = real_path(given)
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
        raise FileError(f"Cannot write {given}: {error.strerror or error}. {remedy_for(error)}") from None
