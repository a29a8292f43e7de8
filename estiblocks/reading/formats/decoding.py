"""From a file's bytes to UTF-8 with plain line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, TextIO

from estiblocks.blocks.errors import EstiblocksError, FileError, LimitError, ParameterError

MOST_UNPACKED = 2**30
# Measurements do not pack to a hundredth of their size, so a large file that does is refused sooner.
_ANY_RATIO_UP_TO, _MOST_RATIO = 2**27, 100
_PACKINGS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def file_bytes(path: str, source: str) -> bytes:
    try:
        if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
            raise FileError("Nothing is piped to standard input. Pipe a record in, or give a file's name.")
        data = _piped(sys.stdin) if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise FileError(
            f"Cannot read {source}: {error.strerror}. Give the name of a readable file."
        ) from None
    try:
        for mark, unpack in _PACKINGS.items():
            if re.match(mark, data):
                data = _unpacked(unpack(io.BytesIO(data)), len(data), source)
                break
        return _unzipped(data, source) if data.startswith(b"PK\x03\x04") else data
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise FileError(
            f"Cannot unpack {source}: it is damaged, encrypted or cut short. Copy it again."
        ) from None


@contextmanager
def failing_as(message: str) -> Iterator[None]:
    """The libraries meet a damaged file with errors of every type."""
    try:
        yield
    except (EstiblocksError, MemoryError):
        raise
    except Exception:
        raise FileError(message) from None


def require_size(unpacked: int, source: str, packed: int = MOST_UNPACKED) -> None:
    limit = min(MOST_UNPACKED, max(_ANY_RATIO_UP_TO, _MOST_RATIO * packed))
    if unpacked > limit:
        raise LimitError(
            f"{source} unpacks to over {limit >> 20} MiB, the limit for a packed file of its size. "
            "Unpack it yourself, or save the part that you need as plain CSV or .npy."
        )


def _unpacked(stream: Any, packed: int, source: str) -> bytes:
    data = io.BytesIO()
    with stream:
        while data.write(stream.read(2**22)):
            require_size(data.tell(), source, packed)
    return data.getvalue()


def _unzipped(data: bytes, source: str) -> bytes:
    """An archive's one file. A workbook stays as it is."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        return data
    # zipfile never unpacks more than an entry declares.
    require_size(sum(each.file_size for each in archive.infolist()), source, len(data))
    names = [
        name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")
    ]
    return _unpacked(archive.open(names[0]), len(data), source) if len(names) == 1 else data


@lru_cache(maxsize=1)
def _piped(stream: TextIO) -> bytes:
    """Standard input, read once and cached, since several inputs of one run may each take a column of it."""
    return stream.buffer.read()


def plain_text(data: bytes, source: str, encoding: str | None) -> tuple[bytes, str]:
    """The text, and a note if its encoding had to be assumed."""
    note = ""
    encoding = encoding or _marked_encoding(data)
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise ParameterError(f"There is no encoding {encoding!r}. Give one such as cp1252.") from None
        except UnicodeError:
            raise FileError(
                f"{source} is not {encoding} text. Give its --encoding, or save it as UTF-8."
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    head = data[:65536]
    if len(_CONTROL.findall(head)) > 1 + len(head) // 50 or head.startswith(b"%PDF"):
        raise FileError(f"{source} is a binary file, not a table. Export it as CSV, .xlsx or .npy.")
    if not data.isascii():
        try:
            data.decode()
        except UnicodeError:
            # Digits are the same in every code page, so a wrong guess can spoil only names.
            text = data.decode(errors="surrogateescape")
            strays = {0xDC00 + k: bytes([k]).decode("cp1252", "replace") for k in range(128, 256)}
            data = text.translate(strays).encode()
            note = " The text is not UTF-8, so it was read as cp1252; --encoding gives another."
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # pandas would end a number at a NUL.
    return data.replace(b"\0", "␀".encode()), note


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and not _CONTROL.search(letters):
            return encoding
    return None
