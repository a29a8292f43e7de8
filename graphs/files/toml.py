"""Reads a versioned TOML file as editors save it."""

import codecs
import os
import tomllib
from pathlib import Path
from typing import Any

from estiblocks.blocks.errors import FileError

FORMAT = 1


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's table, without its `format` key, which is checked."""
    return parse_toml(read_bytes(path), path)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig" if raw.startswith(codecs.BOM_UTF8) else "utf-8"


def decoded(raw: bytes) -> str:
    return raw.decode(_encoding(raw)).replace("\r\n", "\n").replace("\r", "\n")


def encoded_like(raw: bytes, text: str) -> bytes:
    """The text with the encoding and the line ends of another file."""
    return text.replace("\n", "\r\n" if "\r\n" in raw.decode(_encoding(raw)) else "\n").encode(_encoding(raw))


def parse_toml(raw: bytes, path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        table = tomllib.loads(decoded(raw))
    except UnicodeError:
        raise FileError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise FileError(f"{path} is not valid TOML: {error}. Correct that line.") from None
    version = table.pop("format", None)
    if type(version) is int and version > FORMAT:
        raise FileError(f"{path} has format {version}, and this estiblocks reads up to {FORMAT}. Upgrade it.")
    if type(version) is not int or version != FORMAT:
        found = "has no format" if version is None else f"has format = {version!r}"
        raise FileError(f"{path} {found}. Make its first line: format = {FORMAT}")
    return table
