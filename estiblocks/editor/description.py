"""One level of a diagram, as the page's forms show it."""

from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.editor import fields
from estiblocks.editor.clipboard import names_used
from estiblocks.editor.feeds import feed_of
from estiblocks.editor.running import signals_by_name
from estiblocks.editor.state import State, levels
from estiblocks.graphs.analysis.problems import sound_parameters
from estiblocks.graphs.model.diagram import Diagram, Node


def describe(state: State, path: BlockPath) -> dict[str, Any]:
    """A path that leads nowhere, as after an undo, is cut short."""
    around = levels(state.diagram, path)
    level, path = around[-1], path[: len(around) - 1]
    values: dict[str, Any] = {}
    parameters = []
    for depth, each in enumerate(around):
        values, faults = sound_parameters(each, values)
        parameters += _parameters(each, path[:depth], values, faults)
    known = {name for each in around for name in each.parameters}
    return {
        "path": path,
        "title": str(level.name),
        "trail": [str(state.diagram.name), *path],
        "parameters": parameters,
        "nodes": [_node(level, name, node, known) for name, node in level.nodes.items()],
        "outputs": [
            {"name": name, "source": source, "label": fields.label_text(level.output_labels.get(name))}
            for name, source in level.outputs.items()
        ],
        "feeds": {name: feed_of(state, name) for name in state.diagram.inputs},
        "signals": list(signals_by_name(state.diagram)),
        "settings": state.settings,
    }


def _parameters(owner: Diagram, path: BlockPath, values: dict[str, Any], faults: dict[str, str]) -> list[Any]:
    return [
        {
            "name": name,
            "path": path,
            "text": fields.as_text(given),
            "value": f"{values[name]:.4g}" if name in values and not np.ndim(values[name]) else "",
            "fault": faults.get(name, ""),
        }
        for name, given in owner.parameters.items()
    ]


def _node(level: Diagram, name: str, node: Node, known: set[str]) -> dict[str, Any]:
    content, ways = node.content, fields.directions(node.content)
    excursion = next((each for each in level.excursions if name in each.nodes), None)
    kind = "horizon" if excursion and excursion.horizon is not None else "lag"
    span = getattr(excursion, kind, None)
    return {
        "name": name,
        "type": "Subsystem" if isinstance(content, Diagram) else type(content).__name__,
        "about": fields.summary(type(content)) if isinstance(content, Block) else "",
        "fields": fields.form(content) if isinstance(content, Block) else [],
        "parameters": _parameters(content, (), {}, {}) if isinstance(content, Diagram) else [],
        "inputs": [
            {"port": port, "source": node.sources.get(port), "optional": port not in node.wired_ports}
            for port in node.input_ports
        ],
        "outputs": node.output_ports,
        "label": fields.label_text(node.label),
        "signal": fields.label_text(node.signal),
        "direction": "mixed" if len(ways) > 1 else next(iter(ways), None),
        "span": {"kind": kind, "text": fields.as_text(span)},
        "undeclared": sorted({*names_used(content), *names_used(span)} - known),
    }
