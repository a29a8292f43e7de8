"""Writes a diagram as a file that `load` reads back whole."""

import os
from typing import Any

import numpy as np
import tomli_w

from estiblocks.blocks.core.block import Block, field_kinds
from estiblocks.blocks.core.formula import Formula
from estiblocks.blocks.errors import FileError
from estiblocks.graphs.files.atomic import atomic_write
from estiblocks.graphs.files.references import write_source
from estiblocks.graphs.files.toml import FORMAT
from estiblocks.graphs.model.diagram import Diagram, Input, Node
from estiblocks.graphs.model.extent import check_extent
from estiblocks.graphs.model.names import Math, dotted


def save(diagram: Diagram, path: str | os.PathLike[str]) -> None:
    check_extent(diagram)
    text = tomli_w.dumps({"format": FORMAT, **_table(diagram, ())})
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def _table(diagram: Diagram, path: tuple[str, ...]) -> dict[str, Any]:
    table = {
        "name": diagram.name,
        "parameters": {name: _plain(value, path, name) for name, value in diagram.parameters.items()},
        "blocks": {name: _node(diagram, node, (*path, name)) for name, node in diagram.nodes.items()},
        "excursions": [
            {"blocks": list(each.nodes)}
            | {
                key: _plain(span, path, key)
                for key in ("lag", "horizon")
                if (span := getattr(each, key)) is not None
            }
            for each in diagram.excursions
        ],
        "outputs": {name: write_source(diagram, source) for name, source in diagram.outputs.items()},
        "output_labels": {name: _plain(label, path, name) for name, label in diagram.output_labels.items()},
    }
    return {key: value for key, value in table.items() if value}


def _node(diagram: Diagram, node: Node, path: tuple[str, ...]) -> dict[str, Any]:
    content = node.content
    entry: dict[str, Any] = {"type": "Subsystem" if isinstance(content, Diagram) else type(content).__name__}
    if isinstance(content, Block):
        for name in field_kinds(type(content)):
            value = _plain(getattr(content, name), path, name)
            if value is not None and name not in content.wired and not _is_default(content, name, value):
                entry[name] = value
    if node.input_ports:
        ports = node.input_ports
        count = max((ports.index(port) + 1 for port in node.wired_ports), default=0)
        sources = [node.sources.get(port) for port in ports[:count]]
        entry["inputs"] = ["" if source is None else write_source(diagram, source) for source in sources]
    for key in ("label",) if isinstance(content, Input) else ("label", "signal"):
        if getattr(node, key) is not None:
            entry[key] = _plain(getattr(node, key), path, key)
    if node.position is not None:
        entry["position"] = [int(each) if each % 1 == 0 else each for each in node.position]
    return entry | _table(content, path) if isinstance(content, Diagram) else entry


def _is_default(block: Block, name: str, value: Any) -> bool:
    """Whether a shared keyword can be left out. A block's own parameters never are, in case defaults change."""
    return (name, value) in (("wired", []), ("direction", "forward"), ("offset", 0)) and value == _plain(
        getattr(type(block), name, None), (), name
    )


def _plain(value: Any, path: tuple[str, ...], key: str) -> Any:
    if isinstance(value, Math):
        return {"math": str(value)}
    if isinstance(value, Formula):
        return value.text
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(each, path, key) for each in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise FileError(
        f"Block {dotted(path)!r}: {key} is a Python {type(value).__name__}, and a diagram file holds data only. "
        'Give a formula as text instead, such as "sin(t)".'
    )
