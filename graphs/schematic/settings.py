"""A diagram as a run with other parameters would see it."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from estiblocks.blocks.block import Block, resolved
from estiblocks.blocks.tracing import Path
from estiblocks.graphs.diagram import Diagram, blaming
from estiblocks.graphs.flatten import check_extent, excursion_span, parameter_values
from estiblocks.graphs.overrides import Overrides


def with_settings(diagram: Diagram, settings: Mapping[str, Any]) -> Diagram:
    """A copy with named parameters ("alpha", "sub.alpha") or blocks' own ("x.initial") replaced, and checked."""
    overrides = Overrides(settings)

    def changed(original: Diagram, prefix: Path, outer: dict[str, Any]) -> Diagram:
        each = copy.copy(original)
        each.parameters, each.nodes = overrides.parameters(prefix, original), {}
        named = parameter_values(each.parameters, outer)
        for excursion in each.excursions:
            excursion_span(excursion, named)
        for name, node in original.nodes.items():
            content, path = node.content, (*prefix, name)
            if isinstance(content, Diagram):
                content = changed(content, path, named)
            elif isinstance(content, Block):
                content = overrides.block(path, content)
                with blaming(path, content, node.origin):
                    resolved(content, named)
            each.nodes[name] = replace(node, content=content)
        return each

    check_extent(diagram)
    result = changed(diagram, (), {})
    overrides.refuse_unused(diagram)
    return result
