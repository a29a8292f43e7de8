"""What drives each input while a diagram is edited: a formula, a simulated model or a dropped record."""

import dataclasses
import shlex
import warnings
from collections.abc import Callable
from functools import lru_cache
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from estiblocks.blocks.core.block import Block, resolved
from estiblocks.blocks.core.parameters import require, require_choice
from estiblocks.blocks.errors import EstiblocksError, EstiblocksWarning, FileError, ParameterError
from estiblocks.blocks.library.functions import TimeFunction
from estiblocks.blocks.library.memory import SampleHold
from estiblocks.blocks.library.sources import Record
from estiblocks.editor.fields import from_text
from estiblocks.editor.state import State
from estiblocks.editor.storage import Folder
from estiblocks.graphs.analysis.problems import Problem
from estiblocks.graphs.analysis.timing import NoClockError
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.editing import copied, put
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES
from estiblocks.reading import ReadOptions, Samples, read_samples
from estiblocks.reading.timeline import Timeline

_Found = TypeVar("_Found")
_AUTOMATIC_PERIOD = "0.1"
_FLAGS = {
    f"--{each.name.replace('_', '-')}": each
    for each in dataclasses.fields(ReadOptions)
    if each.name != "column_flag"
}


def feed_of(state: State, name: str) -> dict[str, str]:
    return {"kind": "formula", "formula": "sin(t)"} | state.feeds.get(name, {})


def fed(state: State, folder: Folder) -> tuple[Diagram, list[Problem], list[Problem]]:
    """The diagram with a source in place of each input, the feeds that failed, and the reader's warnings.

    An input whose feed fails stays as it is.
    """
    diagram, problems, doubts, records = copied(state.diagram), [], [], {}
    for name in state.diagram.inputs:
        feed = feed_of(state, name)
        try:
            if feed["kind"] == "record":
                records[name], warned = _record(folder, feed)
                # This refuses a record whose times cannot be aligned with the others'.
                Timeline(records)
                doubts += [Problem(f"Input {name!r}: {each}", ((name,),)) for each in warned]
            else:
                put(diagram, name, _source(diagram, feed))
        except EstiblocksError as error:
            records.pop(name, None)
            problems.append(Problem(f"Input {name!r}: {error}", ((name,),)))
    for name, samples in records.items():
        put(diagram, name, resolved(Record(*Timeline(records).record(samples)), {}))
    return diagram, problems, doubts


def sampled_if_need_be(job: Callable[[Diagram], _Found], diagram: Diagram, state: State) -> _Found:
    """Do a job on a fed diagram. If a block lacks a clock, do it again with samples of the inputs' formulas."""
    try:
        return job(diagram)
    except NoClockError:
        diagram = copied(diagram)
    for name in diagram.nodes.keys() & state.diagram.inputs:
        feed = feed_of(state, name)
        if feed["kind"] == "formula" and not feed.get("period"):
            put(diagram, name, _source(diagram, feed | {"period": _AUTOMATIC_PERIOD}))
    return job(diagram)


def timeline_of(state: State, folder: Folder) -> Timeline:
    feeds = {name: feed_of(state, name) for name in state.diagram.inputs}
    return Timeline(
        {name: _record(folder, feed)[0] for name, feed in feeds.items() if feed["kind"] == "record"}
    )


def record_note(folder: Folder, feed: dict[str, str]) -> str:
    """What was taken from a dropped file. The run reports a file that cannot be read."""
    try:
        samples = _record(folder, feed)[0]
    except EstiblocksError:
        return ""
    is_dated = not isinstance(samples.stamps, np.ndarray)
    return samples.description + " t counts seconds from the earliest date." * is_dated


def has_column(folder: Folder, feed: dict[str, str], name: str) -> bool:
    try:
        return name in _record(folder, feed)[0].columns
    except EstiblocksError:
        return False


def _record(folder: Folder, feed: dict[str, str]) -> tuple[Samples, list[str]]:
    return _read(folder.record(feed.get("file", "")), feed.get("columns", ""), feed.get("flags", ""))


@lru_cache(maxsize=16)
def _read(file: Path, columns: str, flags: str) -> tuple[Samples, list[str]]:
    """The samples and the reader's warnings. A dropped file is kept under a hash of its bytes, so its path says all."""

    def as_dropped(message: object) -> str:
        return str(message).replace(str(file), file.name)

    names = [each.strip() for each in columns.split(",") if each.strip()]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            samples = read_samples(file, names, _read_options(flags))
        except EstiblocksError as error:
            raise FileError(as_dropped(error)) from None
    warned = [as_dropped(each.message) for each in caught if issubclass(each.category, EstiblocksWarning)]
    return dataclasses.replace(samples, description=as_dropped(samples.description)), warned


def _read_options(flags: str) -> ReadOptions:
    """The reading flags as on the command line, which is how the reader's messages name them."""
    try:
        typed = shlex.split(flags)
    except ValueError:
        raise ParameterError(f"The flags {flags!r} have an open quote. Close it.") from None
    words = [part for each in typed for part in (each.split("=", 1) if each.startswith("--") else [each])]
    given: dict[str, Any] = {}
    for flag, text in zip_longest(words[::2], words[1::2]):
        require_choice("The flag", flag, _FLAGS)
        require(text is not None, f"{flag} has no value. Write one after it.")
        name, default = _FLAGS[flag].name, _FLAGS[flag].default
        if default == ():
            given[name] = [*given.get(name, ()), text]
            continue
        kind = int if default == 0 else float if name == "dt" else str
        try:
            given[name] = kind(text)
        except ValueError:
            raise ParameterError(f"{flag} is {text!r}. Give a {'whole ' * (kind is int)}number.") from None
    return ReadOptions(**given, column_flag='"columns"')


@lru_cache(maxsize=8)
def _model(name: str) -> tuple[Diagram, dict[str, Any]]:
    require_choice("The model", name, TOPOLOGIES)
    entry = TOPOLOGIES[name]
    return entry.source(), {"period": entry.period} | entry.build().parameters


def _source(diagram: Diagram, feed: dict[str, str]) -> Block | Diagram:
    if feed["kind"] == "model":
        model, defaults = _model(feed.get("model", ""))
        # The model takes the diagram's own parameters where it has them, so that it stays the filter's model.
        source = copied(model)
        source.parameters |= {name: each for name, each in defaults.items() if name not in diagram.parameters}
        return source
    function = TimeFunction(feed["formula"])
    if not feed.get("period"):
        return function
    source = Diagram()
    source.output(
        "y", source.add("samples", SampleHold(from_text(feed["period"])), source.add("formula", function))
    )
    return source
