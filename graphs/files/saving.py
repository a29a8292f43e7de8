"""Writes a diagram as a file that `load` reads back whole."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import tomli_w
from tomlkit.exceptions import TOMLKitError

from estiblocks.blocks.core.block import Block, field_kinds, is_from_library
from estiblocks.blocks.core.formula import Formula
from estiblocks.blocks.errors import FileError
from estiblocks.graphs.files.atomic import atomic_write
from estiblocks.graphs.files.loading import DiagramFile
from estiblocks.graphs.files.merging import comments, merged, same
from estiblocks.graphs.files.references import write_source
from estiblocks.graphs.files.toml import FORMAT, decoded, encoded_like
from estiblocks.graphs.model.diagram import Diagram, Input, Node
from estiblocks.graphs.model.extent import check_extent
from estiblocks.graphs.model.names import Math, dotted


def save(diagram: Diagram, path: str | os.PathLike[str]) -> None:
    raw = file_bytes(diagram, os.fspath(path))
    with atomic_write(path) as temporary:
        temporary.write_bytes(raw)


def file_bytes(diagram: Diagram, path: str) -> bytes:
    """What `save` writes. A diagram that was loaded gets its file's text, with only the changes made in it."""
    check_extent(diagram)
    table = _table(diagram, ())
    if diagram._file is None:
        return _afresh(table).encode()
    file: DiagramFile = diagram._file._replace(path=path, types=(*diagram._file.types, *_own_types(diagram)))
    old, text = _table(file.diagram(unfinished=True), ()), decoded(file.raw)
    if same(old, table):
        return file.raw
    # tomlkit cannot make every change in every style of TOML, so its result counts only if it reads back right.
    with suppress(TOMLKitError, FileError, LookupError, ValueError):
        raw = encoded_like(file.raw, merged(text, old, table))
        meant = file._replace(raw=_afresh(table).encode()).diagram(unfinished=True)
        if same(
            _meaning(_table(file._replace(raw=raw).diagram(unfinished=True), ())), _meaning(_table(meant, ()))
        ):
            return raw
    return encoded_like(file.raw, "\n".join([*comments(text), _afresh(table)]))


def _meaning(table: dict[str, Any]) -> dict[str, Any]:
    """A diagram's table with its entries sorted, but for the inputs and the outputs, whose order counts."""
    blocks = table.get("blocks", {})
    names = sorted(blocks, key=lambda name: "" if blocks[name]["type"] == "Input" else name)
    unordered = [
        key for key in ("parameters", "output_labels", "output_positions") if isinstance(table.get(key), dict)
    ]
    tables = {key: dict(sorted(table[key].items())) for key in unordered}
    return table | tables | {"blocks": {name: _meaning(blocks[name]) for name in names}}


def _afresh(table: dict[str, Any]) -> str:
    return tomli_w.dumps({"format": FORMAT, **table})


def _own_types(diagram: Diagram) -> Iterator[type[Block]]:
    for node in diagram.nodes.values():
        if isinstance(node.content, Diagram):
            yield from _own_types(node.content)
        elif isinstance(node.content, Block) and not is_from_library(node.content):
            yield type(node.content)


def _table(diagram: Diagram, path: tuple[str, ...]) -> dict[str, Any]:
    table = {
        "name": diagram.name,
        "parameters": {name: plain(value, path, name) for name, value in diagram.parameters.items()},
        "blocks": {name: _node(diagram, node, (*path, name)) for name, node in diagram.nodes.items()},
        "excursions": [
            {"blocks": list(each.nodes)}
            | {
                key: plain(span, path, key)
                for key in ("lag", "horizon")
                if (span := getattr(each, key)) is not None
            }
            for each in diagram.excursions
        ],
        "outputs": {name: write_source(diagram, source) for name, source in diagram.outputs.items()},
        "output_labels": {name: plain(label, path, name) for name, label in diagram.output_labels.items()},
        "output_positions": {name: _cell(each) for name, each in diagram.output_positions.items()},
    }
    return {key: value for key, value in table.items() if value}


def _node(diagram: Diagram, node: Node, path: tuple[str, ...]) -> dict[str, Any]:
    content = node.content
    entry: dict[str, Any] = {"type": "Subsystem" if isinstance(content, Diagram) else type(content).__name__}
    if isinstance(content, Block):
        entry |= block_entry(content, path)
    if node.input_ports:
        ports = node.input_ports
        count = max((ports.index(port) + 1 for port in node.wired_ports), default=0)
        sources = [node.sources.get(port) for port in ports[:count]]
        entry["inputs"] = ["" if source is None else write_source(diagram, source) for source in sources]
    for key in ("label",) if isinstance(content, Input) else ("label", "signal"):
        if getattr(node, key) is not None:
            entry[key] = plain(getattr(node, key), path, key)
    if node.position is not None:
        entry["position"] = _cell(node.position)
    if node.facing is not None:
        entry["facing"] = node.facing
    return entry | _table(content, path) if isinstance(content, Diagram) else entry


def _cell(position: tuple[float, float]) -> list[float]:
    return [int(each) if each % 1 == 0 else each for each in position]


def block_entry(block: Block, path: tuple[str, ...]) -> dict[str, Any]:
    """The parameters that a file holds of a block."""
    values = {name: plain(getattr(block, name), path, name) for name in field_kinds(type(block))}
    return {
        name: value
        for name, value in values.items()
        if value is not None and name not in block.wired and not _is_default(block, name, value)
    }


def _is_default(block: Block, name: str, value: Any) -> bool:
    """Whether a shared keyword can be left out. A block's own parameters never are, in case defaults change."""
    return (name, value) in (("wired", []), ("direction", "forward"), ("offset", 0)) and value == plain(
        getattr(type(block), name, None), (), name
    )


def plain(value: Any, path: tuple[str, ...], key: str) -> Any:
    if isinstance(value, Math):
        return {"math": str(value)}
    if isinstance(value, Formula):
        return value.text
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(each, path, key) for each in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise FileError(
        f"Block {dotted(path)!r}: {key} is a Python {type(value).__name__}, and a diagram file holds data only. "
        'Give a formula as text instead, such as "sin(t)".'
    )
