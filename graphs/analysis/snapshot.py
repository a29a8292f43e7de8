"""Detects cheaply that a diagram has not changed, so that a repeated run need not flatten it again."""

from collections.abc import Mapping
from types import FunctionType
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block
from estiblocks.blocks.core.formula import Formula
from estiblocks.blocks.library.sources import Record
from estiblocks.graphs.model.diagram import Diagram, Input
from estiblocks.graphs.model.extent import check_extent

_IMMUTABLE = {type(None), bool, int, float, str}


def snapshot(diagram: Diagram, overrides: Mapping[str, Any]) -> Any:
    """Two snapshots are equal only if flattening would read the same from the diagram and the overrides."""
    check_extent(diagram)
    return _of_diagram(diagram), _frozen(overrides)


def _of_diagram(diagram: Diagram) -> Any:
    nodes = [
        (name, _of_content(node.content), dict(node.sources), node.origin)
        for name, node in diagram.nodes.items()
    ]
    excursions = [vars(each) for each in diagram.excursions]
    return diagram.name, nodes, _frozen([diagram.outputs, diagram.parameters, excursions])


def _of_content(content: Block | Diagram | Input) -> Any:
    if isinstance(content, Diagram):
        return _of_diagram(content)
    if isinstance(content, Input) or (content._settled and isinstance(content, Record)):
        # A record may be long, and a run reads its samples in place, so it is compared by identity.
        return content
    # A block is immutable, but its arrays can be changed in place, and so can the lists in an unresolved one.
    values = vars(content).values()
    if content._settled:
        return content, [_frozen(each) for each in values if isinstance(each, np.ndarray)]
    return content, [_frozen(each) for each in values if type(each) not in _IMMUTABLE]


def _frozen(value: Any) -> Any:
    """A copy that can be compared with ==. A value of an unknown type compares unequal to everything."""
    if value is None or isinstance(value, str | int | float):
        # The text tells 1 from True, and 0.0 from -0.0.
        return repr(value)
    if isinstance(value, Formula):
        return Formula, value.text
    if isinstance(value, list | tuple):
        return type(value), [_frozen(each) for each in value]
    if isinstance(value, Mapping):
        return [(name, _frozen(each)) for name, each in value.items()]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        return value.dtype, value.shape, value.tobytes()
    return value if isinstance(value, FunctionType | np.ufunc) else object()
