"""Finds the parameters that exported code can take at run time. The values of all others are built into it.

A parameter can be left open if the blocks' own follow from it by formulas alone. That is tested rather than assumed:
with a slightly different value, the diagram must flatten to the same structure, and to what the formulas give.
"""

import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, formulas
from estiblocks.blocks.core.formula import Formula, as_formula
from estiblocks.blocks.core.keys import BlockPath, NamedKey, ParameterKey
from estiblocks.blocks.errors import EstiblocksError
from estiblocks.blocks.symbolic.evaluate import evaluate
from estiblocks.blocks.symbolic.expression import (
    Array,
    Expr,
    TraceError,
    constant,
    leaf,
    leaves,
    substitute,
    walk,
)
from estiblocks.blocks.symbolic.operations import lift
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.graphs.analysis.overrides import Scope
from estiblocks.graphs.model.names import dotted

# Flattens the diagram with these further overrides. Gives None if the result needs other code.
Variant = Callable[[dict[str, Any]], Flat | None]


@dataclass(frozen=True)
class Setting:
    """The key of a leaf for a number that the user gave, under the name by which `run` would override it."""

    name: str


class Parameters:
    """`meanings` gives each parameter leaf under `roots` in terms of the `open` settings. `built_in` are the others."""

    def __init__(self, flat: Flat, roots: list[Expr], variant: Variant) -> None:
        self._flat, self._variant = flat, variant
        self.values: dict[Expr, Array] = {}
        self._scopes = {scope.path: (scope, seen) for scope, seen in flat.scope.with_meanings(self._named)}
        named = set(self.values)
        self.meanings = {each: self._meaning(each) for each in leaves(roots, ParameterKey | NamedKey)}
        # What Python computes from parameters, such as a quantile, is computed now.
        called = leaves([each for each in walk(roots) if each.op == "call"], ParameterKey | NamedKey)
        traced = list(self.meanings.values())
        in_calls = set(
            leaves([*map(self.meanings.__getitem__, called), *(e for e in walk(traced) if e.op == "call")])
        )
        used = set(leaves(traced)) - in_calls
        self.open = self._that_hold([each for each in self.values if each in used])
        kept = set(self.open)
        self.built_in = [each for each in self.values if each not in kept and each in named]
        fixed = {each: constant(value) for each, value in self.values.items() if each not in kept}
        self.meanings = {each: substitute(meaning, fixed) for each, meaning in self.meanings.items()}

    def _setting(self, path: BlockPath, value: Any) -> Expr:
        found = leaf(Setting(dotted(path)), np.shape(value))
        is_same = np.array_equal(
            self.values.setdefault(found, np.asarray(value, float)), value, equal_nan=True
        )
        return found if is_same and found.size else constant(value)

    def _named(self, scope: Scope, name: str, known: dict[str, Any]) -> Expr:
        """A named parameter as an expression of settings."""
        value, formula = scope.values[name], as_formula(scope.definitions[name])
        if formula is None or not formula.names:
            return self._setting((*scope.path, name), value)
        return _traced(formula, known, value)

    def _meaning(self, each: Expr) -> Expr:
        path, name, value = each.data.path, each.data.name, _value_in(self._flat, each)
        scope, visible = self._scopes.get(path[:-1], (None, {}))
        written = scope.contents.get(path[-1]) if scope else None
        if not isinstance(written, Block):
            return constant(value)
        if isinstance(each.data, NamedKey):
            found: Expr = visible.get(name, constant(value))
        elif (formula := formulas(written).get(name)) is not None and formula.names:
            found = _traced(formula, visible, value)
        else:
            # The blocks that operators add have no name of the user's.
            found = constant(value) if path[-1].startswith("_") else self._setting((*path, name), value)
        is_right = found.size == each.size and _close(evaluate([found], dict(self._known(found)))[0], value)
        return lift(found.reshape(each.shape)) if is_right else constant(value)

    def _known(self, root: Expr) -> Iterator[tuple[Expr, Array]]:
        return ((each, self.values[each]) for each in leaves([root]))

    def _that_hold(self, settings: list[Expr]) -> list[Expr]:
        """Those of the settings that can change. They are tried together, and then by halves."""
        if not settings or self._hold(settings):
            return settings
        half = len(settings) // 2
        return [*self._that_hold(settings[:half]), *self._that_hold(settings[half:])] if half else []

    def _hold(self, settings: Collection[Expr]) -> bool:
        changed = {each: _nudged(self.values[each], k) for k, each in enumerate(settings)}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                flat = self._variant({each.data.name: value[()] for each, value in changed.items()})
        except EstiblocksError:
            return False
        expected = evaluate(self.meanings.values(), self.values | changed)
        return flat is not None and all(
            _close(value, _value_in(flat, each)) for each, value in zip(self.meanings, expected, strict=True)
        )


def _nudged(value: Array, turn: int) -> Array:
    """A slightly different value. Zeros in an array stay, so that a covariance remains one."""
    share = 2.0**-10 / (1 + turn % 97 / 97)
    return np.asarray(value * (1 - share) if value.any() or value.ndim == 2 else value + share)


def _traced(formula: Formula, named: dict[str, Any], value: Any) -> Expr:
    try:
        return lift(formula.evaluate(named))
    except (EstiblocksError, TraceError):
        return constant(value)


def _value_in(flat: Flat, each: Expr) -> Array:
    block, name = flat.parts[each.data.path].block, each.data.name
    return np.asarray(block._named[name] if isinstance(each.data, NamedKey) else getattr(block, name), float)


def _close(a: Array, b: Array) -> bool:
    return a.size == b.size and np.allclose(a.ravel(), b.ravel(), rtol=1e-14, atol=0, equal_nan=True)
