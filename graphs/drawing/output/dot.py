"""A view as a pydot graph. Ids are made up, since pydot reads meaning into many names."""

from typing import Any

from estiblocks.graphs.drawing.content.view import Group, View
from estiblocks.graphs.drawing.glyphs import printable
from estiblocks.graphs.drawing.output.painting import Theme
from estiblocks.graphs.model.names import dotted

_REGIONS = {"reverse": "reverse time", "lag": "excursion over a lag", "horizon": "excursion over a horizon"}


def _literal(*lines: str) -> str:
    escaped = (
        printable(line).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines
    )
    return '"' + "\\n".join(escaped) + '"'


def as_pydot(view: View, theme: Theme) -> Any:
    """Nodes are labelled with their paths and types, and edges with their ports."""
    import pydot

    def colours(highlighted: bool) -> dict[str, Any]:
        return {
            "color": _literal(theme.accent if highlighted else theme.ink),
            "fontcolor": _literal(theme.ink),
        }

    numbers = {group: k for k, group in enumerate(view.root.descendants())}

    def fill(graph: Any, group: Group) -> None:
        for k in group.own_members():
            part = view.parts[k]
            name = "?" if part.kind == "loose" else dotted(part.path)
            lines = [name if part.order is None else f"{part.order}: {name}", *filter(None, [part.type])]
            shape = "plaintext" if part.look.shape == "text" else "box"
            style = {"penwidth": 1 + 2 * part.highlighted, **colours(part.highlighted)}
            graph.add_node(pydot.Node(f"n{k}", shape=shape, label=_literal(*lines), **style))
        for child in group.children:
            title = child.title if child.kind == "subsystem" else _REGIONS.get(child.kind, child.kind)
            paper = _literal(theme.shades.get(child.kind, theme.paper))
            cluster = pydot.Cluster(
                str(numbers[child]), label=_literal(title), bgcolor=paper, **colours(False)
            )
            fill(cluster, child)
            graph.add_subgraph(cluster)

    settings = {"label": _literal(view.title), "bgcolor": _literal(theme.paper), **colours(False)}
    graph = pydot.Dot("diagram", graph_type="digraph", rankdir="LR", **settings)
    fill(graph, view.root)
    for link in view.links:
        net = view.nets[link.net]
        style = {"penwidth": 1 + net.vector + link.highlighted, **colours(link.highlighted)}
        if link.port not in ("", "u"):
            signed = view.parts[link.target].type == "Sum"
            style["headlabel"] = _literal(link.mark if signed else link.port)
        if net.port not in ("", "y"):
            style["taillabel"] = _literal(net.port)
        graph.add_edge(pydot.Edge(f"n{link.source}", f"n{link.target}", **style))
    return graph
