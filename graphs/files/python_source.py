"""Writes the Python that builds a diagram."""

import math
from typing import Any

from estiblocks.blocks.core.block import Block
from estiblocks.graphs.files.saving import block_entry, plain
from estiblocks.graphs.model.diagram import Diagram, Input, Source
from estiblocks.graphs.model.extent import check_extent


def as_python(diagram: Diagram) -> str:
    """A script that leaves the diagram in the variable `diagram`. Users' text is only ever in string literals."""
    check_extent(diagram)
    sections: list[str] = []
    _build(diagram, "diagram", sections)
    return "\n\n".join(["import estiblocks as eb", *sections]) + "\n"


def _literal(value: Any) -> str:
    value = value if isinstance(value, dict) else plain(value, (), "a value")
    if isinstance(value, dict):
        return f"eb.Math({value['math']!r})"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    return f"float('{value}')" if isinstance(value, float) and not math.isfinite(value) else repr(value)


def _call(function: str, /, *arguments: str, **keywords: Any) -> str:
    named = [f"{key}={_literal(value)}" for key, value in keywords.items() if value is not None]
    return f"{function}({', '.join([*arguments, *named])})"


def _build(diagram: Diagram, variable: str, sections: list[str]) -> None:
    def signal(source: Source | None) -> str:
        if source is None:
            return "None"
        first = source[1] == diagram.nodes[source[0]].output_ports[0]
        return f"{variable}[{source[0]!r}]" + ("" if first else f"[{source[1]!r}]")

    lines = [f"{variable} = eb.Diagram({_literal(diagram.name)})"]
    lines += [
        _call(f"{variable}.parameter", repr(name), _literal(each))
        for name, each in diagram.parameters.items()
    ]
    for k, (name, node) in enumerate(diagram.nodes.items()):
        looks = {"label": node.label, "position": None if node.facing else node.position}
        if isinstance(node.content, Input):
            lines.append(_call(f"{variable}.input", repr(name), **looks))
            continue
        if isinstance(node.content, Block):
            wired = [f"{key}=None" for key in node.content.wired]
            content = _call(f"eb.{type(node.content).__name__}", *wired, **block_entry(node.content, (name,)))
        else:
            content = f"{variable.replace('diagram', 'subsystem')}_{k}"
            _build(node.content, content, sections)
        lines.append(_call(f"{variable}.add", repr(name), content, signal=node.signal, **looks))
    for name, node in diagram.nodes.items():
        if node.sources:
            ports = node.input_ports[: max(map(node.input_ports.index, node.sources)) + 1]
            lines.append(
                _call(f"{variable}[{name!r}].connect", *(signal(node.sources.get(port)) for port in ports))
            )
    for each in diagram.excursions:
        lines.append(
            _call(f"{variable}.excursion", *map(repr, each.nodes), lag=each.lag, horizon=each.horizon)
        )
    for name, source in diagram.outputs.items():
        lines.append(
            _call(f"{variable}.output", repr(name), signal(source), label=diagram.output_labels.get(name))
        )
    for name, node in diagram.nodes.items():
        if node.facing:
            lines.append(_call(f"{variable}.pin", repr(name), _literal(node.position), repr(node.facing)))
    for name, position in diagram.output_positions.items():
        lines.append(_call(f"{variable}.pin", repr(name), _literal(position), output=True))
    sections.append("\n".join(lines))
