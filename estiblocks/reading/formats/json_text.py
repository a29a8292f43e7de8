"""A Table from JSON: an object on each line, or one document."""

import io
import json
import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import orjson

from estiblocks.blocks.errors import FileError, warn
from estiblocks.reading.formats.columns import typed_table
from estiblocks.reading.formats.decoding import require_size
from estiblocks.reading.formats.nested import LEADING_ITEMS, equally_long, flattened
from estiblocks.reading.formats.sniffing import COMMENT
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.samples import Places
from estiblocks.reading.table import Table, require_width

_JSON_BATCH = 50_000


def json_table(data: bytes, source: str, options: ReadOptions, asked: Sequence[str]) -> Table:
    """An object on each line, or arrays at any depth of one document. `data` follows the skipped lines."""
    import pandas as pd

    lines, note = array("q"), ""
    listed, arrays = data.lstrip().startswith(b"["), {}
    objects: Iterator[dict[Any, Any]] = _json_lines(data, source, options.skip + 1, lines)
    # In JSON lines, one object follows another without a comma.
    if listed or not re.search(rb"\}\s*\n\s*\{", data[:1_000_000]):
        arrays = _arrays(_loaded(data) or _loaded(re.sub(rf"(?m)^{COMMENT}.*".encode(), b"", data)))
        if not arrays and b"\n" in data.strip() and _loaded(data):
            raise FileError(f"{source} is JSON without an array. Export it as an array of rows, or as CSV.")
    if arrays:
        arrays, note = equally_long(arrays, asked, source)
        objects = (dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True))
    # If the document is itself the array, its items are the rows. Numbers and lists have no names.
    unnamed = "" in arrays and not any(isinstance(item, dict) for item in arrays[""])
    if unnamed:
        objects = (dict(enumerate(item if isinstance(item, list) else [item])) for item in arrays[""])
    elif "" in arrays and all(isinstance(item, dict) for item in arrays[""]):
        objects = iter(arrays[""])
    elif "" in arrays or (listed and not arrays):
        raise FileError(f"{source} is not valid JSON, or its rows are unlike. Correct it, or export CSV.")
    frames: list[Any] = []
    names: set[str] = set()
    while batch := list(islice(objects, _JSON_BATCH)):
        if {dict, list} & set(map(type, chain.from_iterable(map(dict.values, batch)))):
            batch = [dict(flattened(each)) for each in batch]
        names.update(*batch)
        require_width(len(names), source)
        require_size(8 * len(names) * (len(frames) * _JSON_BATCH + len(batch)), source)
        frames.append(pd.DataFrame(batch))
    frame = pd.concat(frames or [pd.DataFrame()], ignore_index=True).infer_objects()
    header = ["" if unnamed else name for name in frame.columns]
    table = typed_table(source, header, [each for _, each in frame.items()], options)
    table.place = Places("line", np.asarray(lines)) if lines else Places()
    table.note = note
    return table


def _loaded(text: bytes) -> Any:
    """None if the text is not JSON."""
    try:
        return orjson.loads(text)
    except ValueError:
        try:
            return json.loads(text)  # Slower, but it knows the NaN that Python writes.
        except (ValueError, RecursionError):
            return None


def _arrays(node: Any, path: str = "") -> dict[str, list[Any]]:
    """The arrays at any depth, by their dotted names.

    An array is searched only if it is a wrapper or a short list of series, since a row may hold an x, y and z.
    """

    def within(members: Any) -> dict[str, list[Any]]:
        found = (_arrays(value, f"{path}.{key}".lstrip(".")) for key, value in members)
        return dict(chain.from_iterable(map(dict.items, found)))

    if not node or not isinstance(node, dict | list) or path.count(".") > 20:
        return {}
    if isinstance(node, dict):
        return within(node.items())
    leading = within(enumerate(node[:LEADING_ITEMS], 1))
    longest_row = 1 if len(node) == 1 else max(len(node), 9)
    holds_series = any(
        len(inner) > longest_row or (len(node) <= 100 and isinstance(inner[0], dict))
        for inner in leading.values()
    )
    rest = within(enumerate(node[LEADING_ITEMS:], LEADING_ITEMS + 1)) if holds_series else {}
    return {path: node} | (leading | rest if holds_series else {})


def _json_lines(data: bytes, source: str, first: int, lines: "array[int]") -> Iterator[dict[str, Any]]:
    """Each line's object. Its line's number is added to `lines`."""
    last = first + data.rstrip().count(b"\n")
    for number, line in enumerate(io.BytesIO(data), first):
        if isinstance(found := _loaded(line), dict):
            lines.append(number)
            yield found
        elif (number == first < last and b"}" in line) or (
            number == last and lines and line.startswith(b"{")
        ):
            warn(f"{source}, line {number} is cut short, so it was left out.")
        elif not line.isspace() and not re.match(COMMENT.encode(), line):
            raise FileError(
                f"{source}, line {number} is not a whole JSON object. Put one object on each line, or leave the "
                "line out with --skip or --skip-footer."
            )
