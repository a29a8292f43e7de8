"""Finds all the mistakes in a half-built diagram, and the part of it that is sound."""

import warnings
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple, TypeVar

from estiblocks.blocks.core.block import Block, resolved
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import EstiblocksError, LoopError, ShapeError
from estiblocks.graphs.analysis.analyse import analyse
from estiblocks.graphs.analysis.overrides import excursion_span, parameter_values
from estiblocks.graphs.analysis.placeholder_inputs import with_placeholder_inputs
from estiblocks.graphs.model.diagram import Diagram, loose_input, naming_block
from estiblocks.graphs.model.editing import copied, put, remove
from estiblocks.graphs.model.extent import check_extent
from estiblocks.graphs.model.names import dotted

_Found = TypeVar("_Found")


class Problem(NamedTuple):
    """`blocks` are the paths of the blocks at fault, if any are."""

    message: str
    blocks: tuple[BlockPath, ...] = ()

    def __str__(self) -> str:
        return self.message


def check(diagram: Diagram) -> list[Problem]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return diagnose(diagram, lambda part: with_placeholder_inputs(analyse, part, {}, {}))[0]


def diagnose(
    diagram: Diagram, attempt: Callable[[Diagram], _Found], left_out: Collection[BlockPath] = ()
) -> tuple[list[Problem], _Found | None]:
    """The problems, and what `attempt` gives for the blocks that do not depend on any of them.

    Whenever the attempt fails, the blocks that its error names are left out too, and it is made again.
    """
    check_extent(diagram)
    problems = list(_local_problems(diagram, (), {}))
    part = _without(diagram, {*left_out, *(path for each in problems for path in each.blocks)})
    while part.nodes:
        try:
            return problems, attempt(part)
        except EstiblocksError as error:
            problems.append(Problem(str(error), blamed(error, part)))
        if not problems[-1].blocks:
            break
        part = _without(part, problems[-1].blocks)
    return problems, None


def sound_parameters(diagram: Diagram, outer: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The values of the named parameters in scope that can be computed, and a message for each of the others."""
    try:
        return parameter_values(diagram.parameters, outer), {}
    except EstiblocksError:
        values = {name: value for name, value in outer.items() if name not in diagram.parameters}
    waiting = dict.fromkeys(diagram.parameters, "")
    for _ in diagram.parameters:
        for name in list(waiting):
            try:
                own = {name: outer[name]} if name in outer else {}
                values[name] = parameter_values({name: diagram.parameters[name]}, values | own)[name]
                del waiting[name]
            except EstiblocksError as error:
                waiting[name] = str(error)
    try:
        parameter_values({name: diagram.parameters[name] for name in waiting}, values)
    except EstiblocksError as error:
        # Only taken together do they show a circle.
        waiting |= {name: str(error) for name in waiting if "define each other" in str(error)}
    return values, waiting


def _local_problems(diagram: Diagram, prefix: BlockPath, outer: dict[str, Any]) -> Iterator[Problem]:
    """Those that show without following a wire: parameters, loose inputs and lags."""
    named, faults = sound_parameters(diagram, outer)
    yield from (Problem(message, (prefix,) if prefix else ()) for message in dict.fromkeys(faults.values()))
    for name, node in diagram.nodes.items():
        path = (*prefix, name)
        if isinstance(node.content, Diagram):
            yield from _local_problems(node.content, path, named)
        elif isinstance(node.content, Block):
            try:
                with naming_block(path, node.content, node.origin):
                    resolved(node.content, named)
            except EstiblocksError as error:
                yield Problem(str(error), (path,))
        for port in node.wired_ports:
            if port not in node.sources:
                yield Problem(str(loose_input(path, node, port)), (path,))
    for excursion in diagram.excursions:
        try:
            excursion_span(excursion, named)
        except EstiblocksError as error:
            yield Problem(str(error), tuple((*prefix, name) for name in excursion.nodes))


def _paths(diagram: Diagram, prefix: BlockPath = ()) -> Iterator[BlockPath]:
    for name, node in diagram.nodes.items():
        yield (*prefix, name)
        if isinstance(node.content, Diagram):
            yield from _paths(node.content, (*prefix, name))


def blamed(error: Exception, diagram: Diagram) -> tuple[BlockPath, ...]:
    """The blocks that an error or a warning is about: a loop's, or else the first that its message quotes."""
    known, message = set(_paths(diagram)), str(error)
    given = error.cycle if isinstance(error, LoopError) else ()
    if isinstance(error, ShapeError) and error._block:
        given = (error._block,)
    # The parts of a composite block, such as a Spline, are not the user's.
    owners = (next((path[:k] for k in range(len(path), 0, -1) if path[:k] in known), ()) for path in given)
    if found := tuple(dict.fromkeys(filter(None, owners))):
        return found
    places = [
        (message.find(quoted), -len(path), path)
        for path in known
        for quoted in (repr(dotted(path)), repr(dotted(path))[:-1] + ".")
        if quoted in message
    ]
    return (min(places)[2],) if places else ()


def _without(diagram: Diagram, paths: Collection[BlockPath]) -> Diagram:
    """A copy without these blocks, all that depends on them, and the named parameters that have no value."""
    part = copied(diagram)
    for name in sound_parameters(diagram, {})[1]:
        del part.parameters[name]
    return _pruned(part, paths) if paths else part


def _pruned(diagram: Diagram, paths: Collection[BlockPath]) -> Diagram:
    gone = {path[0] for path in paths if len(path) == 1}
    fed = {name: len(node.sources) for name, node in diagram.nodes.items()}
    for name in {path[0] for path in paths} - gone:
        inner = diagram.nodes[name].content
        assert isinstance(inner, Diagram)
        put(diagram, name, _pruned(copied(inner), [path[1:] for path in paths if path[0] == name]))
        fed[name] = min(fed[name], len(diagram.nodes[name].input_ports))
    while gone := gone | {name for name, node in diagram.nodes.items() if len(node.sources) < fed[name]}:
        remove(diagram, gone)
        gone = set()
    return diagram
