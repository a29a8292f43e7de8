"""How a file names a wire's source: "block", "block.port", or ["block", "port"] if a name has dots of its own."""

from typing import Any

from estiblocks.blocks.errors import WiringError, suggest
from estiblocks.graphs.model.diagram import Diagram, Source


def _meanings(diagram: Diagram, text: str) -> list[Source]:
    """Every source that this text could name. A block with exactly this name wins over any block and port."""
    if text in diagram.nodes:
        return [(text, port) for port in diagram.nodes[text].output_ports[:1]]
    splits = [(text[:k], text[k + 1 :]) for k, character in enumerate(text) if character == "."]
    return [
        (name, port)
        for name, port in splits
        if name in diagram.nodes and port in diagram.nodes[name].output_ports
    ]


def parse_source(diagram: Diagram, reference: Any) -> Source:
    if (
        isinstance(reference, list)
        and len(reference) == 2
        and all(isinstance(part, str) for part in reference)
    ):
        signal = diagram[reference[0]][reference[1]]
        return signal.block, signal.port
    if not isinstance(reference, str):
        raise WiringError(
            f'{reference!r} does not name a signal. Write "block" or "block.port"; a number needs a Constant block.'
        )
    meanings = _meanings(diagram, reference)
    if len(meanings) > 1:
        raise WiringError(
            f"{reference!r} can mean {' or '.join(str(list(each)) for each in meanings)}. Write one of those."
        )
    if not meanings:
        ports = [f"{name}.{port}" for name, node in diagram.nodes.items() for port in node.output_ports]
        known = (
            ports if "." in reference else [name for name, node in diagram.nodes.items() if node.output_ports]
        )
        raise WiringError(f"there is no signal {reference!r}. {suggest(reference, known)}")
    return meanings[0]


def write_source(diagram: Diagram, source: Source) -> str | list[str]:
    return next(
        (text for text in (source[0], ".".join(source)) if _meanings(diagram, text) == [source]), list(source)
    )
