"""Tables from formats that name and type their own values: .npy, Parquet, .mat, .wav and GPX."""

import io
import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from xml.parsers import expat

import numpy as np

from estiblocks.blocks.errors import FileError, warn
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading.cells import folded
from estiblocks.reading.formats.columns import typed_table
from estiblocks.reading.formats.decoding import failing_as, require_size
from estiblocks.reading.formats.nested import equally_long, flattened
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.samples import Places
from estiblocks.reading.table import Table, require_width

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
    return typed_table(source, names or [""] * len(columns), columns, options)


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
            typed_table(source, [*names, "index"], [*columns, index.to_numpy()], options), index=len(names)
        )
    return typed_table(source, names, columns, options)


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
    table = typed_table(source, [f"channel {k + 1}" for k in range(len(channels))], channels, options)
    table.stamps = np.arange(table.rows) / rate
    return table


def mat_table(data: bytes, source: str, options: ReadOptions, asked: Sequence[str]) -> Table:
    """The vectors and matrices as long as the variable that is asked for, or else as the longest."""
    from scipy.io import loadmat

    with failing_as(f"{source} is damaged, or a .mat file of version 7.3. Save it again with save -v7."):
        require_size(_unpacked_size(data), source)
        variables = dict(flattened(loadmat(io.BytesIO(data), simplify_cells=True)))
    numeric = {
        name: value.T if value.ndim == 2 and value.shape[1] > len(value) else value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.ndim in (1, 2) and value.size
    }
    if not numeric:
        raise FileError(f"{source} holds no vector or matrix of real numbers. Save one, as with table2array.")
    numeric, note = equally_long(numeric, asked, source)
    require_width(sum(value.size // len(value) for value in numeric.values()), source)
    widths = {name: value.shape[1] for name, value in numeric.items() if value.ndim == 2}
    numbered = [f"{name}{k + 1}" for name, width in widths.items() for k in range(width)]
    uses = Counter(map(_last_part, [*variables, *numbered]))
    spelt = [[name for name in numeric if f".{name}".endswith(f".{given}")] for given in asked]
    columns: dict[str, Any] = {}
    for name, value in numeric.items():
        if name not in widths:
            columns[name] = value
        for k in range(1, widths.get(name, 0) + 1):
            # The first column of a matrix y must not pass for a variable y1.
            column = f"{name}.{k}" if uses[_last_part(f"{name}{k}")] > 1 else f"{name}{k}"
            columns[column] = value[:, k - 1]
            # Nor may a vector Y pass for the matrix.
            if name in asked or [name] in spelt:
                raise FileError(f"In {source}, {name!r} is a matrix. Name its columns, such as {column}.")
    return replace(typed_table(source, list(columns), list(columns.values()), options), note=note)


def _last_part(name: str) -> str:
    return folded(name).rpartition(".")[2]


def _unpacked_size(data: bytes) -> int:
    """The sum of the sizes that a .mat file's compressed variables declare."""
    tag, at, size = struct.Struct("<II" if data[126:128] == b"IM" else ">II"), 128, 0
    while data.startswith(b"MATLAB 5") and at + tag.size <= len(data):
        kind, length = tag.unpack_from(data, at)
        if kind == _COMPRESSED_VARIABLE:
            size += tag.unpack(zlib.decompressobj().decompress(data[at + 8 : at + 1000], tag.size))[1]
        at += tag.size + length
    return size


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
    table = typed_table(source, names, [time, lat, lon, height, *_east_and_north(lat, lon, origin)], options)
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
