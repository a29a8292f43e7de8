"""A diagram's wiring for other graph tools."""

import networkx as nx

from estiblocks.blocks.library.sources import Constant
from estiblocks.graphs.analysis.flatten import flatten
from estiblocks.graphs.model.diagram import Diagram


def to_networkx(diagram: Diagram, expand: bool) -> nx.MultiDiGraph:
    """Nodes carry `block`; edges carry `source_port` and `target_port`."""
    graph = nx.MultiDiGraph(name=diagram.name)
    if not expand:
        graph.add_nodes_from((name, {"block": node.content}) for name, node in diagram.nodes.items())
        for name, node in diagram.nodes.items():
            for port, (source, output) in node.sources.items():
                graph.add_edge(source, name, source_port=output, target_port=port)
        return graph
    parts = flatten(diagram, dict.fromkeys(diagram.inputs, Constant()), {}).parts
    graph.add_nodes_from((path, {"block": part.block}) for path, part in parts.items())
    graph.add_nodes_from(((name,), {"block": diagram.nodes[name].content}) for name in diagram.inputs)
    for path, part in parts.items():
        for port, (origin, k) in zip(part.block.input_ports, part.sources, strict=True):
            graph.add_edge(origin, path, source_port=parts[origin].block.outputs[k], target_port=port)
    return graph
