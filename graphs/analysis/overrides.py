"""Gives every parameter of a diagram its value for one run: its default, or the run's override.

Running, drawing and explaining all start from `apply_overrides`, so they agree on what an override means.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, field_kinds, resolved, with_values
from estiblocks.blocks.core.formula import Formula, as_formula
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.core.parameters import numbers
from estiblocks.blocks.errors import ParameterError, suggest
from estiblocks.graphs.model.diagram import Diagram, Excursion, Input, naming_block
from estiblocks.graphs.model.extent import check_extent
from estiblocks.graphs.model.names import dotted


@dataclass
class Scope:
    """A diagram or one of its subsystems, with a run's overrides applied. The diagram itself is not changed."""

    path: BlockPath
    diagram: Diagram
    # The named parameters that it declares, as numbers or formulas.
    definitions: dict[str, Any]
    # The value of every named parameter that it can see, those of the enclosing diagrams included.
    values: dict[str, Any]
    # What stands in for each node's content. A block's formulas are not evaluated yet.
    contents: dict[str, Block | Scope | Input]

    def with_meanings(
        self, meaning: Callable[[Scope, str, dict[str, Any]], Any], outer: Mapping[str, Any] | None = None
    ) -> Iterator[tuple[Scope, dict[str, Any]]]:
        """This scope and those inside it, each with what the named parameters that it sees mean.

        `meaning(scope, name, known)` gives that of one parameter. `known` has those that its formula names.
        """
        around, own = dict(outer or {}), dict[str, Any]()

        def define(name: str) -> Any:
            if name not in own:
                formula = as_formula(self.definitions[name])
                # In its own formula, a name means the enclosing diagram's parameter.
                inner = [
                    each
                    for each in (formula.names if formula else ())
                    if each in self.definitions and each != name
                ]
                own[name] = meaning(self, name, around | {each: define(each) for each in inner})
            return own[name]

        visible = around | {name: define(name) for name in self.definitions}
        yield self, visible
        for content in self.contents.values():
            if isinstance(content, Scope):
                yield from content.with_meanings(meaning, visible)


def apply_overrides(diagram: Diagram, overrides: Mapping[str, Any]) -> Scope:
    """`overrides` replace named parameters ("alpha", "sub.alpha") or blocks' own ("x.initial")."""
    settable: dict[str, None] = {}
    overrides = dict(overrides)

    def overrides_at(path: BlockPath, names: Iterable[str]) -> dict[str, Any]:
        if not overrides:
            return {}
        keys = {name: dotted((*path, name)) for name in names}
        # The sampled Kalman estimators once had a block P, whose `wide` did this job.
        if "apart" in keys and (former := dotted((*path[:-1], "P", "wide"))) in overrides:
            settable[former] = None
            overrides[keys["apart"]] = "all" if overrides[former] else "auto"
        settable.update(dict.fromkeys(keys.values()))
        return {name: overrides[key] for name, key in keys.items() if key in overrides}

    def scope_of(each: Diagram, path: BlockPath, outer: dict[str, Any]) -> Scope:
        definitions = each.parameters | overrides_at(path, each.parameters)
        scope = Scope(path, each, definitions, parameter_values(definitions, outer), {})
        for name, node in each.nodes.items():
            content = node.content
            if isinstance(content, Diagram):
                scope.contents[name] = scope_of(content, (*path, name), scope.values)
            elif isinstance(content, Block) and (
                changes := overrides_at((*path, name), field_kinds(type(content)))
            ):
                scope.contents[name] = with_values(content, changes)
            else:
                scope.contents[name] = content
        return scope

    check_extent(diagram)
    top = scope_of(diagram, (), {})
    for name in overrides:
        if name not in settable:
            near = [each for each in settable if ("." in each) == ("." in name)] or settable
            raise ParameterError(f"{diagram.name!r} has no parameter {name!r}. {suggest(name, near)}")
    return top


def as_diagram(scope: Scope) -> Diagram:
    """A copy of the scope's diagram with the overrides written into it. They are checked, but no wire is."""
    diagram = copy.copy(scope.diagram)
    diagram.parameters, diagram.nodes = scope.definitions, {}
    for excursion in diagram.excursions:
        excursion_span(excursion, scope.values)
    for name, content in scope.contents.items():
        node = scope.diagram.nodes[name]
        if isinstance(content, Block):
            with naming_block((*scope.path, name), content, node.origin):
                resolved(content, scope.values)
        diagram.nodes[name] = replace(
            node, content=as_diagram(content) if isinstance(content, Scope) else content
        )
    return diagram


def parameter_values(declared: Mapping[str, Any], outer: Mapping[str, Any]) -> dict[str, Any]:
    """Every named parameter in scope. A formula that uses its own name means the enclosing diagram's."""
    given = {name: as_formula(value) or numbers(name, value) for name, value in declared.items()}
    needs = {
        name: [n for n in value.names if n in given and n != name] if isinstance(value, Formula) else []
        for name, value in given.items()
    }
    values = dict(outer)
    try:
        for name in TopologicalSorter(needs).static_order():
            value = given[name]
            values[name] = _computed(
                f"Parameter {name!r}", value, {**dict.fromkeys(given.keys() - {name}), **values}
            )
    except CycleError as error:
        cycle = " → ".join(error.args[1])
        raise ParameterError(f"Parameters {cycle} define each other. Give one of them a number.") from None
    return values


def _computed(what: str, value: Any, named: dict[str, Any]) -> Any:
    try:
        formula = as_formula(value)
        return numbers("it", value if formula is None else formula.evaluate(named))
    except ParameterError as error:
        raise ParameterError(f"{what}: {error}") from None


def excursion_span(excursion: Excursion, named: dict[str, Any]) -> tuple[str, float]:
    """("lag" or "horizon", its length). An infinite lag is a plain reverse pass."""
    kind = "lag" if excursion.horizon is None else "horizon"
    span = _computed(f"The {kind} of {list(excursion.nodes)}", getattr(excursion, kind), named)
    if np.ndim(span) or not span >= 0 or (kind == "horizon" and math.isinf(span)):
        raise ParameterError(
            f"The {kind} of {list(excursion.nodes)} is {span}. Give one number, zero or more."
        )
    return kind, span
