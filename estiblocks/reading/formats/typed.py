"""Tables from formats that name and type their own values: .npy, Parquet, .mat, .wav, JSON lines and GPX."""

import io
import json
import re
import shlex
import struct
import warnings
import zlib
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any
from xml.parsers import expat

import numpy as np
import orjson

from estiblocks.blocks.errors import FileError, warn
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading.cells import folded
from estiblocks.reading.formats.decoding import failing_as, require_size
from estiblocks.reading.formats.sniffing import COMMENT
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.samples import Places
from estiblocks.reading.table import Table, require_width

_JSON_BATCH = 50_000
_LEADING_ITEMS = 20
_HOLDER = re.compile(r"^(?:.*\.)?\d+\.")
_INDEX = re.compile(r"(?:^|\.)\d+\.")
_COMPRESSED_VARIABLE = 15
_WGS84_RADIUS, _WGS84_ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3


def npy_table(data: bytes, source: str, options: ReadOptions) -> Table:
    with failing_as(f"{source} is damaged or holds Python objects. Save a plain array of numbers."):
        stored = np.load(io.BytesIO(data), allow_pickle=False)
    require_width(stored.shape[1] if stored.ndim == 2 else 1, source)
    names = list(stored.dtype.names or ())
    columns = [stored[name] for name in names] or ([stored] if stored.ndim != 2 else list(stored.T))
    if not stored.size or any(each.ndim != 1 or each.dtype.kind not in "biufMU" for each in columns):
        raise FileError(
            f"{source} holds {stored.dtype} in the shape {stored.shape}. Save real numbers, a row for each sample."
        )
    columns = [each.astype(np.int8) if each.dtype.kind == "b" else each for each in columns]
    return _table(source, names or [""] * len(columns), columns, options)


def parquet_table(data: bytes, source: str, options: ReadOptions) -> Table:
    import pandas as pd
    import pyarrow.parquet as parquet
    from pyarrow.types import is_struct

    with failing_as(f"{source} is not a readable Parquet file. Copy it again, or export it as CSV."):
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        require_width(about.num_columns, source)
        stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        require_size(max(stored, 8 * about.num_rows * about.num_columns), source)
        content = file.read()
        while any(map(is_struct, content.schema.types)):
            content = content.flatten()
        frame = content.to_pandas()
    names, columns = list(map(str, frame.columns)), [each for _, each in frame.items()]
    index = frame.index
    if any(index.names) or index.dtype.kind != "i":
        names[:0] = [str(name or "") for name in index.names]
        columns[:0] = [pd.Series(index.get_level_values(k)) for k in range(index.nlevels)]
    elif not index.equals(pd.RangeIndex(len(index))):
        # It may only remember which rows a filter kept, so it is no value, and yields to a column of times.
        return replace(
            _table(source, [*names, "index"], [*columns, index.to_numpy()], options), index=len(names)
        )
    return _table(source, names, columns, options)


def wav_table(data: bytes, source: str, options: ReadOptions) -> Table:
    from scipy.io import wavfile

    with (
        failing_as(f"{source} is damaged or compressed sound. Save it as PCM or floating-point WAV."),
        warnings.catch_warnings(record=True, action="always") as remarks,
    ):
        rate, sound = wavfile.read(io.BytesIO(data))
        spacing = 1 / rate
    if any("EOF" in str(each.message) for each in remarks):
        warn(
            f"{source} ends after {len(sound) * spacing:g} s, sooner than its header says. It may be cut short."
        )
    channels = [sound] if sound.ndim == 1 else list(sound.T)
    table = _table(source, [f"channel {k + 1}" for k in range(len(channels))], channels, options)
    table.stamps = np.arange(table.rows) / rate
    return table


def mat_table(data: bytes, source: str, options: ReadOptions, asked: Sequence[str]) -> Table:
    """The vectors and matrices as long as the variable that is asked for, or else as the longest."""
    from scipy.io import loadmat

    with failing_as(f"{source} is damaged, or a .mat file of version 7.3. Save it again with save -v7."):
        require_size(_unpacked_size(data), source)
        variables = dict(_flattened(loadmat(io.BytesIO(data), simplify_cells=True)))
    numeric = {
        name: value.T if value.ndim == 2 and value.shape[1] > len(value) else value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.ndim in (1, 2) and value.size
    }
    if not numeric:
        raise FileError(f"{source} holds no vector or matrix of real numbers. Save one, as with table2array.")
    numeric, note = _equally_long(numeric, asked, source)
    require_width(sum(value.size // len(value) for value in numeric.values()), source)
    widths = {name: value.shape[1] for name, value in numeric.items() if value.ndim == 2}
    numbered = [f"{name}{k + 1}" for name, width in widths.items() for k in range(width)]
    uses = Counter(map(_last_part, [*variables, *numbered]))
    columns: dict[str, Any] = {}
    for name, value in numeric.items():
        if name not in widths:
            columns[name] = value
        for k in range(1, widths.get(name, 0) + 1):
            # The first column of a matrix y must not pass for a variable y1.
            columns[f"{name}.{k}" if uses[_last_part(f"{name}{k}")] > 1 else f"{name}{k}"] = value[:, k - 1]
    return replace(_table(source, list(columns), list(columns.values()), options), note=note)


def _last_part(name: str) -> str:
    return folded(name).rpartition(".")[2]


def _among(asked: Sequence[str], names: list[str]) -> set[str]:
    """Those of the asked names that are just one of the dotted names, or its end."""
    dotted = [f".{folded(name)}" for name in set(names)]
    return {given for given in asked if sum(name.endswith(f".{folded(given)}") for name in dotted) == 1}


def _equally_long(arrays: dict[str, Any], asked: Sequence[str], source: str) -> tuple[dict[str, Any], str]:
    """The arrays as long as the one that best fits the asked names, or else as the longest, and a note."""
    asked = [name for name in asked if not name.isdigit() or name in arrays]
    stem = [name.rstrip("0123456789").removesuffix(".") for name in asked[:1]]
    paths = {name: _paths(name, value) for name, value in arrays.items()}
    found = {name: _among(asked, paths[name]) | _among(asked, [name]) for name in arrays}

    def fit(name: str) -> tuple[int, ...]:
        return len(found[name] & {*asked[:1]}), len(_among(stem, [name])), len(found[name]), len(arrays[name])

    def is_rival(name: str) -> bool:
        """Metadata may have some of the asked names, and another series has a time of its own."""
        elsewhere = not best.startswith("".join(_HOLDER.findall(name)))
        return found[name] < found[best] and bool(found[name] or elsewhere)

    best = max(arrays, key=fit)
    nested = {name for name in arrays if _is_within(name, best) or _is_within(best, name)}
    names = [name for name in arrays if name not in nested and not is_rival(name)]
    alike = _INDEX.sub(".", best)
    siblings = [name for name in names if found[name] == found[best] and _INDEX.sub(".", name) == alike]
    if len(siblings) > 1 and isinstance(arrays[best], list):
        example = next((path for path in paths[best] if _among(asked[:1], [path])), [best, *paths[best]][-1])
        raise FileError(
            f"{source} holds {len(siblings)} series, from {siblings[0]!r} to {siblings[-1]!r}. "
            f"Choose one by its whole name, as with --column {shlex.quote(example)}."
        )
    rows = len(arrays[best])
    others = [repr(name) for name in names if len(arrays[name]) != rows]
    note = f" Left out for another length: {', '.join(others[:12])}." * bool(others)
    return {name: arrays[name] for name in names if len(arrays[name]) == rows}, note


def _is_within(name: str, outer: str) -> bool:
    return name != outer and name.startswith(f"{outer}.".lstrip("."))


def _paths(name: str, items: Any) -> list[str]:
    """The dotted names within an array's leading objects."""
    objects = [item for item in items[:_LEADING_ITEMS] if isinstance(item, dict)]
    return [path for item in objects for path, _ in _flattened(item, f"{name}.".lstrip("."))]


def _unpacked_size(data: bytes) -> int:
    """The sum of the sizes that a .mat file's compressed variables declare."""
    tag, at, size = struct.Struct("<II" if data[126:128] == b"IM" else ">II"), 128, 0
    while data.startswith(b"MATLAB 5") and at + tag.size <= len(data):
        kind, length = tag.unpack_from(data, at)
        if kind == _COMPRESSED_VARIABLE:
            size += tag.unpack(zlib.decompressobj().decompress(data[at + 8 : at + 1000], tag.size))[1]
        at += tag.size + length
    return size


def json_table(data: bytes, source: str, options: ReadOptions, asked: Sequence[str]) -> Table:
    """An object on each line, or arrays at any depth of one document. `data` follows the skipped lines."""
    import pandas as pd

    lines, note = array("q"), ""
    listed, arrays = data.lstrip().startswith(b"["), {}
    objects = _json_lines(data, source, options.skip + 1, lines)
    # In JSON lines, one object follows another without a comma.
    if listed or not re.search(rb"\}\s*\n\s*\{", data[:1_000_000]):
        arrays = _arrays(_loaded(data) or _loaded(re.sub(rf"(?m)^{COMMENT}.*".encode(), b"", data)))
    if arrays:
        arrays, note = _equally_long(arrays, asked, source)
        objects = (dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True))
    if "" in arrays and all(isinstance(item, dict) for item in arrays[""]):
        objects = iter(arrays[""])
    elif "" in arrays or (listed and not arrays):
        raise FileError(f"{source} is not valid JSON. Correct it, or export it as CSV.")
    frames: list[Any] = []
    names: set[str] = set()
    while batch := list(islice(objects, _JSON_BATCH)):
        if {dict, list} & set(map(type, chain.from_iterable(map(dict.values, batch)))):
            batch = [dict(_flattened(each)) for each in batch]
        names.update(*batch)
        require_width(len(names), source)
        require_size(8 * len(names) * (len(frames) * _JSON_BATCH + len(batch)), source)
        frames.append(pd.DataFrame(batch))
    frame = pd.concat(frames or [pd.DataFrame()], ignore_index=True).infer_objects()
    table = _table(source, list(frame.columns), [each for _, each in frame.items()], options)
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
    leading = within(enumerate(node[:_LEADING_ITEMS], 1))
    longest_row = 1 if len(node) == 1 else max(len(node), 9)
    holds_series = any(
        len(inner) > longest_row or (len(node) <= 100 and isinstance(inner[0], dict))
        for inner in leading.values()
    )
    rest = within(enumerate(node[_LEADING_ITEMS:], _LEADING_ITEMS + 1)) if holds_series else {}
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


def _flattened(
    nested: Mapping[Any, Any], prefix: str = "", into: Any = (dict, list)
) -> Iterator[tuple[str, Any]]:
    for key, value in nested.items():
        if isinstance(value, into) and prefix.count(".") < 20:
            inner = value if isinstance(value, dict) else dict(enumerate(value, 1))
            yield from _flattened(inner, f"{prefix}{key}.", into)
        else:
            yield f"{prefix}{key}", value


def gpx_table(data: bytes, source: str, options: ReadOptions) -> Table:
    """The points of the tracks, or else of the routes, or else the waypoints."""
    points: dict[str, list[list[Any]]] = {"trkpt": [], "rtept": [], "wpt": []}
    path: list[str] = []
    parser = expat.ParserCreate("utf-8")

    def start(tag: str, attributes: dict[str, str]) -> None:
        path.append(tag.rpartition(":")[2])
        if path[-1] in points:
            position = float(attributes["lat"]), float(attributes["lon"])
            points[path[-1]].append([parser.CurrentLineNumber, "", *position, ""])

    def content(text: str) -> None:
        if path[-1] in ("time", "ele") and path[-2] in points:
            points[path[-2]][-1][1 if path[-1] == "time" else 4] += text

    parser.StartElementHandler, parser.CharacterDataHandler = start, content
    parser.EndElementHandler = lambda _: path.pop()
    try:
        parser.Parse(data.lstrip(b" \t\n"), True)
    except (expat.ExpatError, KeyError, ValueError):
        raise FileError(
            f"{source}, line {parser.CurrentLineNumber} is not valid GPX. Export it again."
        ) from None
    rows = next(filter(None, points.values()), None)
    if rows is None:
        raise FileError(f"{source} has no points. Give a GPX file with a track.")
    lines, time, lat, lon, height = map(np.array, zip(*rows, strict=True))
    names = ["time", "lat", "lon", "ele", "east", "north"]
    origin = min(options.skip, len(rows) - 1)
    table = _table(source, names, [time, lat, lon, height, *_east_and_north(lat, lon, origin)], options)
    table.place, table.times, table.usual_values = Places("line", lines), [0] * any(time), [4, 5]
    table.note = f" East and north are metres from {lat[origin]}, {lon[origin]}."
    return table


def _east_and_north(lat: Array, lon: Array, origin: int) -> tuple[Array, Array]:
    """Metres in the plane that touches the WGS 84 ellipsoid at the point with the index `origin`."""
    phi, turn = np.radians(lat), np.radians(lon - lon[origin])
    normal = _WGS84_RADIUS / np.sqrt(1 - _WGS84_ECCENTRICITY_SQUARED * np.sin(phi) ** 2)
    outward = normal * np.cos(phi) * np.cos(turn)
    polar = normal * (1 - _WGS84_ECCENTRICITY_SQUARED) * np.sin(phi)
    north = np.cos(phi[origin]) * (polar - polar[origin]) - np.sin(phi[origin]) * (outward - outward[origin])
    return normal * np.cos(phi) * np.sin(turn), north


def _table(source: str, names: list[str], columns: list[Any], options: ReadOptions) -> Table:
    """Each column is an array or a Series. A nested name such as gps.time goes by its last part, if that is clear."""
    import pandas as pd

    require_width(len(columns), source)
    if not columns or not len(columns[0]):
        raise FileError(f"{source} has no rows of data. Give a file with at least one row of numbers.")

    def numbers(column: Any) -> Any:
        if column.dtype.kind == "m":
            return np.asarray(column / np.timedelta64(1, "s"))
        if column.dtype.kind not in "iuf":
            return None
        return (
            np.asarray(column)
            if isinstance(column.dtype, np.dtype)
            else column.to_numpy(float, na_value=np.nan)
        )

    def raw(k: int) -> list[str]:
        column = columns[k]
        if isinstance(column, np.ndarray):
            return list(column.astype(str).tolist())
        return [
            "" if absent else str(cell) for cell, absent in zip(column.tolist(), column.isna(), strict=True)
        ]

    last = [name.rpartition(".")[2] for name in names]
    counts = Counter(last)
    short = [
        end if counts[end] == 1 and end.isidentifier() else name
        for name, end in zip(names, last, strict=True)
    ]
    table = Table(
        source, short, len(columns[0]), list(map(numbers, columns)), raw, Places(), options.missing_words
    )
    table.decimal, table.aliases = (
        options.decimal,
        [
            names,
            *(
                [name.split(".", k)[-1] for name in names]
                for k in range(1, max(name.count(".") for name in names) + 1)
            ),
        ],
    )
    table.dates = {
        k: each
        for k, each in enumerate(columns)
        if isinstance(each, pd.Series) and each.dtype.kind == "M" and not each.hasnans
    }
    table.times = next(
        ([k] for k, each in enumerate(columns) if each.dtype.kind == "m" and not names[k]), None
    )
    return table
