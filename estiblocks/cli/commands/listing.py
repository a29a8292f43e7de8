"""estiblocks list"""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
import typer

import estiblocks
from estiblocks.blocks.core.block import Block
from estiblocks.blocks.core.formula import Formula
from estiblocks.blocks.errors import ParameterError, suggest
from estiblocks.blocks.registry import FAMILIES, PART_TYPES, PARTS, default_ports
from estiblocks.fitting.models import MEANINGS, MODELS
from estiblocks.fitting.variants import ADDS, OPTIONS, flag
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES

_WIDTH = 100


def command(
    word: Annotated[
        str | None, typer.Argument(metavar="[WORD]", help="Describe in full whatever matches this.")
    ] = None,
) -> None:
    """List the topologies, the models and the blocks. With a word, describe those that match it."""
    print(*(_overview() if word is None else _matches(word.strip())), sep="\n")


def _overview() -> Iterator[str]:
    yield "Topologies (ready-made diagrams, for run, draw, explain, explore and sweep)"
    yield from (f"  {name:<31} {entry.summary}" for name, entry in TOPOLOGIES.items())
    yield "\nModels (for estimate --model)"
    yield from (f"  {name:<31} {model.summary}" for name, model in MODELS.items())
    yield "\nBlocks"
    for family, blocks in FAMILIES.items():
        names = ", ".join(block.__name__ for block in blocks)
        yield textwrap.fill(names, _WIDTH, initial_indent=f"  {family:<22}", subsequent_indent=" " * 24)
    yield "\n`estiblocks list WORD` gives the parameters of whatever matches, as in `estiblocks list delay`."
    yield f"`estiblocks list parts` describes {len(PART_TYPES)} more blocks, which serve one estimator each."
    yield "Schematics I, II and III are the linear smoother, filter and predictor."


class _Entry(NamedTuple):
    """`topic` is searched along with the name. `details` is called only for a match, as it may build a diagram."""

    name: str
    kind: str
    topic: str
    details: Callable[[], str]


def _entries() -> Iterator[_Entry]:
    for name, entry in TOPOLOGIES.items():
        yield _Entry(name, "topology", f"topologies {entry.summary}", partial(_topology_details, name))
    for name, model in MODELS.items():
        yield _Entry(name, "model", f"models {model.summary}", partial(_model_details, name))
    for name in estiblocks.__all__:
        if inspect.isfunction(function := getattr(estiblocks, name)):
            yield _Entry(name, "Python function", "functions", partial(_function_details, name, function))
    for tier, topic, families in (("block", "blocks", FAMILIES), ("estimator part", "parts", PARTS)):
        for family, blocks in families.items():
            for block in blocks:
                about = f"{topic} {family} {_docstring(block).partition(chr(10))[0]}"
                yield _Entry(block.__name__, f"{tier}: {family}", about, partial(_block_details, block))


def _matches(word: str) -> Iterator[str]:
    """A word matches any part of a name, or the start of a word in a summary or a family's title."""
    entries, wanted = list(_entries()), word.casefold()
    starts_word = re.compile(rf"(?<!\w){re.escape(wanted)}")
    found = [
        each
        for each in entries
        if wanted in each.name.casefold() or starts_word.search(each.topic.casefold())
    ]
    if not found:
        general = [each.name for each in entries if each.name not in PART_TYPES]
        near = suggest(word, general)
        advice = near if near.startswith("Did") else "`estiblocks list` names them all."
        raise ParameterError(f"No topology, model or block matches {word!r}. {advice}")
    parts = [each.name for each in found if each.name in PART_TYPES and each.name.casefold() != wanted]
    if len(parts) == len(found):
        parts = []
    for each in sorted(found, key=lambda each: each.name.casefold() != wanted):
        if each.name not in parts:
            yield f"{each.name} ({each.kind})\n{textwrap.indent(each.details(), '    ')}\n"
    if parts:
        yield textwrap.fill(f"These parts of ready-made estimators match too: {', '.join(parts)}.", _WIDTH)


def _function_details(name: str, function: Callable[..., object]) -> str:
    summary = inspect.cleandoc(function.__doc__ or "").partition("\n")[0]
    return f"{summary}\nhelp(estiblocks.{name}) has its arguments."


def _topology_details(name: str) -> str:
    diagram = TOPOLOGIES[name].build()
    defaults = [
        f"    {parameter} = {default.text if isinstance(default, Formula) else np.asarray(default).tolist()}"
        for parameter, default in diagram.parameters.items()
    ]
    ports = f"Inputs: {', '.join(diagram.inputs)}. Outputs: {', '.join(diagram.outputs)}."
    return "\n".join(
        [
            TOPOLOGIES[name].summary,
            ports,
            f"Parameters, which docs/{TOPOLOGIES[name].page} explains:",
            *defaults,
        ]
    )


def _model_details(name: str) -> str:
    meanings = [f"    {each:<10}{MEANINGS[each]}" for each in MODELS[name].parameters]
    options = [f"    {flag(each):<19}{ADDS[each]}" for each, models in OPTIONS.items() if name in models]
    heading = "Parameters, which are fitted unless --set gives them:"
    return "\n".join([MODELS[name].summary, heading, *meanings, *["Options:"] * bool(options), *options])


def _docstring(block: type[Block]) -> str:
    return inspect.cleandoc(block.__doc__ or "")


def _block_details(block: type[Block]) -> str:
    equation, _, rest = _docstring(block).partition("\n")
    inputs, outputs = (", ".join(side) or "none" for side in default_ports(block))
    return f"{equation}\nInputs: {inputs}. Outputs: {outputs}.\n{rest}".rstrip()
