"""Changes to a diagram that is already wired. Each checks first, so a refused change leaves the diagram as it was."""

import copy
import dataclasses
from collections.abc import Collection, Container, Iterable, Sequence
from itertools import count
from typing import Any

from estiblocks.blocks.core.block import Block, with_own_arrays
from estiblocks.blocks.core.parameters import own_copy, require, require_choice
from estiblocks.blocks.errors import WiringError, suggest
from estiblocks.graphs.model.diagram import FACINGS, Diagram, Input, Node, Source, as_position, new_node


def copied(diagram: Diagram) -> Diagram:
    """A copy whose own level can be changed. It shares its blocks and subsystems with the original."""
    twin = copy.copy(diagram)
    vars(twin).update(
        {key: copy.copy(each) for key, each in vars(diagram).items() if isinstance(each, dict | list)}
    )
    twin.nodes = {name: _copied_node(node) for name, node in diagram.nodes.items()}
    return twin


def detached(diagram: Diagram) -> Diagram:
    """A copy that no later change to the original, its subsystems or their arrays can reach."""
    twin = copied(diagram)
    twin.parameters = own_copy(diagram.parameters)
    for node in twin.nodes.values():
        if isinstance(node.content, Diagram):
            node.content = detached(node.content)
        elif isinstance(node.content, Block):
            node.content = with_own_arrays(node.content)
    return twin


def _copied_node(node: Node) -> Node:
    return dataclasses.replace(
        node, sources=dict(node.sources), taken_for_scalars=set(node.taken_for_scalars)
    )


def free_name(wanted: str, taken: Container[str]) -> str:
    stem = wanted.rstrip("0123456789") or wanted
    return (
        wanted if wanted not in taken else next(f"{stem}{k}" for k in count(2) if f"{stem}{k}" not in taken)
    )


def _is_output(diagram: Diagram, name: str, output: bool) -> bool:
    """A name means a block if there is one, unless an output is asked for."""
    known = [*diagram.outputs] if output else [*diagram.nodes, *diagram.outputs]
    if not isinstance(name, str) or name not in known:
        what = "output" if output else "block or output"
        raise WiringError(f"{diagram.name!r} has no {what} {name!r}. {suggest(str(name), known)}")
    return output or name not in diagram.nodes


def _output_tables(diagram: Diagram) -> tuple[dict[str, Any], ...]:
    return diagram.outputs, diagram.output_labels, diagram.output_positions


def _redirect(diagram: Diagram, moved: dict[Source, Source | None]) -> None:
    """Give the readers of some sources other ones. With None an input comes loose, and an output goes."""
    for node in diagram.nodes.values():
        node.sources = {port: new for port, old in node.sources.items() if (new := moved.get(old, old))}
    for name, old in list(diagram.outputs.items()):
        if new := moved.get(old, old):
            diagram.outputs[name] = new
        else:
            remove(diagram, [name], output=True)


def leave_excursions(diagram: Diagram, names: Container[str]) -> None:
    diagram.excursions = [
        dataclasses.replace(each, nodes=kept)
        for each in diagram.excursions
        if (kept := tuple(name for name in each.nodes if name not in names))
    ]


def remove(diagram: Diagram, names: Iterable[str], output: bool = False) -> None:
    kinds = {name: _is_output(diagram, name, output) for name in names}
    for name in filter(kinds.get, kinds):
        for table in _output_tables(diagram):
            table.pop(name, None)
    if gone := {name: diagram.nodes.pop(name) for name, is_output in kinds.items() if not is_output}:
        _redirect(diagram, {(name, port): None for name, node in gone.items() for port in node.output_ports})
        leave_excursions(diagram, gone)


def _rekey(table: dict[str, Any], old: str, new: str) -> None:
    """In place and in order, since the order of inputs and outputs has a meaning."""
    entries = {new if key == old else key: each for key, each in table.items()}
    table.clear()
    table.update(entries)


def rename(diagram: Diagram, old: str, new: str, output: bool = False) -> None:
    output = _is_output(diagram, old, output)
    taken = diagram.outputs if output else diagram.nodes
    if not isinstance(new, str) or not new or (new != old and new in taken):
        raise WiringError(
            f"{old!r} cannot be renamed {new!r}. Give a name that is new here, as non-empty text."
        )
    for table in _output_tables(diagram) if output else [diagram.nodes]:
        _rekey(table, old, new)
    if not output:
        _redirect(diagram, {(old, port): (new, port) for port in diagram.nodes[new].output_ports})
        diagram.excursions = [
            dataclasses.replace(each, nodes=tuple(new if name == old else name for name in each.nodes))
            for each in diagram.excursions
        ]


def _successors(old: Sequence[str], new: Sequence[str]) -> dict[str, str]:
    """Ports keep their wires by name. Those whose names are gone pass theirs to the new names, in order."""
    gone, fresh = [port for port in old if port not in new], [port for port in new if port not in old]
    return {port: port for port in old if port in new} | dict(zip(gone, fresh, strict=False))


def replace(diagram: Diagram, name: str, block: Block | Diagram) -> None:
    put(diagram, name, new_node(name, block).content)


def put(diagram: Diagram, name: str, content: Block | Diagram | Input) -> None:
    """`replace` without a check of the block's parameters."""
    node, fresh = diagram.nodes[diagram[name].block], Node(content)
    inputs = _successors(node.input_ports, fresh.input_ports)
    outputs = _successors(node.output_ports, fresh.output_ports)
    moved = {(name, port): (name, outputs[port]) if port in outputs else None for port in node.output_ports}
    node.content = content
    node.sources = {inputs[port]: source for port, source in node.sources.items() if port in inputs}
    node.taken_for_scalars = {outputs[port] for port in node.taken_for_scalars if port in outputs}
    _redirect(diagram, moved)


def rewire(diagram: Diagram, name: str, source: Any, port: str | None = None, output: bool = False) -> None:
    source = diagram[source] if isinstance(source, str) else source
    if _is_output(diagram, name, output):
        require(port is None, f"{name!r} is an output, which has no ports. Leave out the port.")
        require(source is not None, f"The output {name!r} needs a signal. Give one, or remove the output.")
        diagram.outputs[name] = diagram._source(source)
        return
    node = diagram.nodes[name]
    ports = node.input_ports
    if port is None and len(node.wired_ports) == 1:
        port = node.wired_ports[0]
    if port is None or port not in ports:
        problem = "needs a port named" if port is None and ports else f"has no input {port or ''!r}"
        raise WiringError(f"Block {name!r} {problem}. {suggest(str(port or ''), ports)}")
    if source is None:
        node.sources.pop(port, None)
    else:
        node.sources[port] = diagram._source(source)


def pin(diagram: Diagram, name: str, position: Any, facing: str = "right", output: bool = False) -> None:
    require_choice("facing", facing, FACINGS)
    place = as_position(name, position)
    if not _is_output(diagram, name, output):
        diagram.nodes[name].position, diagram.nodes[name].facing = place, None if place is None else facing
    elif place is None:
        diagram.output_positions.pop(name, None)
    else:
        diagram.output_positions[name] = place


def group(diagram: Diagram, names: Collection[str], name: str) -> None:
    """Move blocks into a new subsystem, which gets a port for each signal that crosses its border."""
    members = {
        each: node for each, node in diagram.nodes.items() if each in [diagram[n].block for n in names]
    }
    if not members or any(isinstance(node.content, Input) for node in members.values()):
        raise WiringError("A subsystem is made of one or more blocks, and no input port. Choose those.")
    if not isinstance(name, str) or not name or (name in diagram.nodes and name not in members):
        raise WiringError(f"{name!r} cannot name the subsystem. Give a name that is new here.")
    inner, outside = Diagram(name), []
    for each in diagram.excursions:
        shared = members.keys() & each.nodes
        if shared == set(each.nodes) and shared != members.keys():
            inner.excursions.append(each)
        elif shared and shared != members.keys():
            raise WiringError(
                f"{list(each.nodes)} share a lag or a horizon. Group all of them, or only some of them."
            )
        else:
            nodes = dict.fromkeys(name if n in members else n for n in each.nodes)
            outside.append(dataclasses.replace(each, nodes=tuple(nodes)))
    entering: dict[Source, Source | None] = {}
    box = Node(inner)
    for source in (source for node in members.values() for source in node.sources.values()):
        if source[0] not in members and source not in entering:
            port = free_name(source[0].lstrip("_") or "u", {*members, *inner.nodes})
            entering[source], box.sources[port] = (inner.input(port).block, "y"), source
    inner.nodes |= members
    _redirect(inner, entering)
    read = [
        source
        for each, node in diagram.nodes.items()
        if each not in members
        for source in node.sources.values()
    ]
    leaving: dict[Source, Source | None] = {}
    for source in (*diagram.outputs.values(), *read):
        if source[0] in members and source not in leaving:
            port = free_name(source[0].lstrip("_") or "y", inner.outputs)
            leaving[source], inner.outputs[port] = (name, port), source
    diagram.nodes = {each: node for each, node in diagram.nodes.items() if each not in members}
    _redirect(diagram, leaving)
    diagram.nodes[name], diagram.excursions = box, outside


def paste(diagram: Diagram, origin: Diagram, names: Collection[str]) -> dict[str, str]:
    """Add copies of some of `origin`'s blocks, and return their new names.

    A wire from a block that is not copied is kept if this diagram has a source of that name.
    """
    signals = {(name, port) for name, node in diagram.nodes.items() for port in node.output_ports}
    copies = {name: _copied_node(node) for name, node in origin.nodes.items() if name in names}
    new: dict[str, str] = {}
    for name in copies:
        new[name] = free_name(name, {*diagram.nodes, *new.values()})
    for name, node in copies.items():
        node.sources = {
            port: (new.get(block, block), output)
            for port, (block, output) in node.sources.items()
            if block in new or (block, output) in signals
        }
        # Two wires with one symbol would make the picture and the equations ambiguous.
        node.signal = node.signal if new[name] == name or not node.signal else None
        diagram.nodes[new[name]] = node
    diagram.excursions += [
        dataclasses.replace(each, nodes=kept)
        for each in origin.excursions
        if (kept := tuple(new[name] for name in each.nodes if name in new))
    ]
    return new
