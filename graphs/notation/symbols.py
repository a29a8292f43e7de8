"""Decides each thing's symbol, once, for the picture, the equations, the explorer and the comments in C.

It needs no analysis, so it serves unfinished diagrams too. Paths are those of nodes, as in `Hierarchy.members`.

    symbols = Symbols(diagram)
    symbols.wire(("x_hat",))                  # x̂: what the picture writes on that node's first output, or None
    symbols.output("estimate")                # what it writes at the end of an output's wire
    symbols.parameter((), "intensity")        # 2B, if a gain of just that parameter is labelled so; else its name
    symbols.coefficient(("_gain1",), "gain")  # A or K₁: what stands for a block's parameter, or None to write it out
    symbols.legend                            # what those coefficients stand for

Each answer is a `Markup`: take `.text` for a terminal or a comment in C, and `.latex` or `.mathml` to typeset it.
`of_name` and `of_label` convert one name or label, and `as_label` gives the text for a picture.
"""

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import EstiblocksError
from estiblocks.blocks.library.arithmetic import Gain
from estiblocks.blocks.library.sources import Constant
from estiblocks.graphs.model.diagram import Diagram, Input, Node
from estiblocks.graphs.model.names import Math, is_short_symbol
from estiblocks.graphs.notation import formulas, markup
from estiblocks.graphs.notation.markup import Markup

# The blocks that are drawn as one parameter: its name, and the letter that it gets if it is too large to write.
_COEFFICIENTS: dict[type, tuple[str, str]] = {Gain: ("gain", "K"), Constant: ("value", "c")}
_FRACTION = re.compile(r"\\d?frac\{([^{}]+)\}\{([^{}]+)\}")
_MULTIPLE = re.compile(r"([0-9]+) ?(.*)")


@dataclass(frozen=True)
class Definition:
    """`symbol` stands for `given`, an array or a formula, in the blocks at `paths`."""

    symbol: Markup
    given: Any
    paths: list[BlockPath]
    # Whether the letter is not the user's own.
    made_up: bool = False


def of_name(name: str) -> Markup:
    """x0, phi and x_hat as mathematics, and any other name as text."""
    return markup.symbol(name) if is_short_symbol(name) else markup.words(name)


def of_label(label: str | None) -> Markup | None:
    """A label as mathematics: a symbol, its negative, a multiple or a fraction. None for anything else."""
    if not label:
        return None
    if label.startswith("-"):
        rest = of_label(type(label)(label[1:]))
        return rest and markup.row(markup.sign("−"), rest, binding=markup.SUM)
    if not isinstance(label, Math):
        return markup.symbol(label) if is_short_symbol(label) else None
    if found := _FRACTION.fullmatch(label):
        above, below = (of_label(Math(part)) for part in found.groups())
        return above and below and markup.fraction(above, below)
    if found := _MULTIPLE.fullmatch(label):
        factor, rest = markup.number(float(found[1])), of_label(Math(found[2]))
        return rest and markup.row(factor, rest, binding=markup.PRODUCT) if found[2] else factor
    return markup.from_label(label)


def as_label(text: str) -> str:
    """A name or a label for a picture: a symbol becomes mathtext, and all else stays as it is."""
    found = None if isinstance(text, Math) else of_label(text)
    return text if found is None else markup.as_mathtext(found)


def wire_label(name: str, node: Node) -> str:
    """The text on a node's first output: its `signal`, or else its name if that is a symbol. It may be empty."""
    if isinstance(node.content, Input):
        return name if node.label is None else node.label
    if node.signal is not None:
        return node.signal
    # A gain's name is that of its factor, not of what comes out of it.
    return name * (node.label is None and is_short_symbol(name) and type(node.content) is not Gain)


class Symbols:
    """The symbols of a diagram and of all its subsystems."""

    def __init__(self, diagram: Diagram) -> None:
        self._diagram = diagram
        self._nodes = dict(_nodes(diagram, ()))
        self._parameters: dict[tuple[BlockPath, str], Markup] = {}
        self._coefficients: dict[tuple[BlockPath, str], Markup] = {}
        self.legend: list[Definition] = []
        levels = [diagram, *(n.content for n in self._nodes.values() if isinstance(n.content, Diagram))]
        names = {name for each in levels for name in (*each.parameters, *each.outputs, *each.nodes)}
        labels = {label for node in self._nodes.values() for label in (node.label, node.signal)}
        self._taken = {found.text for found in map(of_label, names | labels) if found}
        self._definitions: dict[tuple[str, Any], Definition] = {}
        for path, node in self._nodes.items():
            if type(node.content) in _COEFFICIENTS:
                self._give_coefficient(path, node)

    def wire(self, path: BlockPath) -> Markup | None:
        """The symbol on the first output of the node at `path`, if the picture shows one."""
        label = wire_label(path[-1], self._nodes[path])
        return of_label(label) or (markup.words(label) if label and not isinstance(label, Math) else None)

    def output(self, name: str) -> Markup:
        """The symbol of one of the diagram's outputs."""
        return of_label(self._diagram.output_labels.get(name)) or of_name(name)

    def parameter(self, prefix: BlockPath, name: str) -> Markup:
        """The symbol of a named parameter that the subsystem at `prefix` declares."""
        return self._parameters.get((prefix, name)) or of_name(name)

    def coefficient(self, path: BlockPath, field: str) -> Markup | None:
        """What the picture shows for a block's parameter, if that is not its number or its formula."""
        return self._coefficients.get((path, field))

    def inside(self, prefix: BlockPath) -> "Symbols":
        """The same symbols with paths that start at a subsystem, for `arrange` to draw that subsystem alone."""
        inner, depth = copy.copy(self), len(prefix)

        def rebased(table: dict[tuple[BlockPath, str], Markup]) -> dict[tuple[BlockPath, str], Markup]:
            return {
                (path[depth:], name): each for (path, name), each in table.items() if path[:depth] == prefix
            }

        inner._nodes = {path[depth:]: node for path, node in self._nodes.items() if path[:depth] == prefix}
        inner._parameters, inner._coefficients = rebased(self._parameters), rebased(self._coefficients)
        inner.legend = [
            replace(each, paths=[path[depth:] for path in each.paths if path[:depth] == prefix])
            for each in self.legend
        ]
        return inner

    def _give_coefficient(self, path: BlockPath, node: Node) -> None:
        field, letter = _COEFFICIENTS[type(node.content)]
        given = getattr(node.content, field)
        if (identity := _identity(given)) is None or field in getattr(node.content, "wired", ()):
            return
        written, symbol = formulas.parameter(given), of_label(node.label)
        is_array = isinstance(identity, tuple)
        if node.label is None and (written is None or (is_array and np.size(given) > 2)):
            if letter == "K" and is_short_symbol(path[-1]):
                symbol = of_name(path[-1])
            elif known := self._definitions.get((letter, identity)):
                symbol = known.symbol
            else:
                symbol = self._fresh(letter)
                self._definitions[letter, identity] = self._define(symbol, given, identity, made_up=True)
        if symbol is None or (written is not None and written.text == symbol.text):
            return
        self._coefficients[path, field] = symbol
        owner = self._declaring(path, identity) if isinstance(identity, str) else None
        if owner is None or self._parameters.setdefault((owner, identity), symbol) != symbol:
            self._define(symbol, given, identity).paths.append(path)

    def _fresh(self, letter: str) -> Markup:
        symbol = next(s for k in count(1) if (s := of_name(f"{letter}{k}")).text not in self._taken)
        self._taken.add(symbol.text)
        return symbol

    def _define(self, symbol: Markup, given: Any, identity: Any, made_up: bool = False) -> Definition:
        key = symbol.latex + " =", identity
        if key not in self._definitions:
            self._definitions[key] = Definition(symbol, given, [], made_up)
            self.legend.append(self._definitions[key])
        return self._definitions[key]

    def _declaring(self, path: BlockPath, name: str) -> BlockPath | None:
        """The innermost diagram around a block that declares this parameter."""
        for depth in range(len(path) - 1, -1, -1):
            around = self._nodes[path[:depth]].content if depth else self._diagram
            if name in getattr(around, "parameters", ()):
                return path[:depth]
        return None


def _identity(given: Any) -> Any:
    """What equal parameters share: a formula's text, or an array's shape and bytes. None if it is faulty."""
    try:
        if (formula := as_formula(given)) is not None:
            return formula.text
        array = np.asarray(given, dtype=float)
    except (EstiblocksError, ValueError, TypeError, OverflowError):
        return None
    return None if given is None else (array.shape, array.tobytes())


def _nodes(diagram: Diagram, prefix: BlockPath) -> Iterator[tuple[BlockPath, Node]]:
    for name, node in diagram.nodes.items():
        yield (*prefix, name), node
        if isinstance(node.content, Diagram):
            yield from _nodes(node.content, (*prefix, name))
