"""Decides each thing's symbol, once, for the picture, the equations and the explorer.

It needs no analysis, so it serves unfinished diagrams too. Paths are those of nodes, as in `Hierarchy.members`.

    symbols = Symbols(diagram)
    symbols.wire(("x_hat",))                  # x̂: what the picture writes on that node's first output, or None
    symbols.output("estimate")                # what it writes at the end of an output's wire
    symbols.parameter((), "intensity")        # 2B, if a gain of just that parameter is labelled so; else its name
    symbols.coefficient(("_gain1",), "gain")  # A or K₁: what stands for a block's parameter, or None to write it out
    symbols.renamed(("first",))               # {"a": a_first}: parameters there whose names are in use elsewhere
    symbols.legend                            # what those coefficients stand for

Each answer is a `Markup`: take `.text` for a terminal, and `.latex` or `.mathml` to typeset it.
`of_name` and `of_label` convert one name or label, and `as_label` gives the text for a picture.
"""

import copy
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any

import numpy as np

from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import EstiblocksError
from estiblocks.blocks.library.arithmetic import Gain
from estiblocks.blocks.library.sources import Constant
from estiblocks.graphs.model.diagram import Diagram, Input, Node
from estiblocks.graphs.model.names import INVERSE, TRANSPOSE, Math, dotted, is_short_symbol
from estiblocks.graphs.notation import formulas, markup
from estiblocks.graphs.notation.markup import Markup

# The blocks that are drawn as one parameter: its name, and the letters that it may get if it is too large to write.
_COEFFICIENTS: dict[type, tuple[str, str]] = {Gain: ("gain", "KGMW"), Constant: ("value", "cbmw")}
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


@dataclass(frozen=True)
class Use:
    """How a block uses the array that `symbol` stands for: as A, −A, Aᵀ or −Aᵀ."""

    symbol: Markup
    negative: bool = False
    transposed: bool = False

    def written(self) -> Markup:
        found = markup.power(self.symbol, markup.TRANSPOSED) if self.transposed else self.symbol
        return markup.negated(found) if self.negative else found

    def applied(self, value: Any) -> Any:
        """The block's value from the symbol's, or the other way round."""
        value = value.T if self.transposed else value
        return -value if self.negative else value


def of_name(name: str) -> Markup:
    """x0, phi and x_hat as mathematics, and any other name as text."""
    return markup.symbol(name) if is_short_symbol(name) else markup.words(name)


def of_label(label: str | None) -> Markup | None:
    """A label as mathematics: a symbol, its negative, transpose or inverse, a multiple or a fraction. Else None."""
    if not label:
        return None
    if label.startswith("-"):
        rest = of_label(type(label)(label[1:]))
        return rest and markup.negated(rest)
    if not isinstance(label, Math):
        for mark, exponent in ((TRANSPOSE, markup.TRANSPOSED), (INVERSE, markup.number(-1))):
            if label.endswith(mark) and is_short_symbol(stem := label.removesuffix(mark)):
                return markup.power(markup.symbol(stem), exponent)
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
    """The text on a node's first output: its `signal`, or its variable or name if that is a symbol. It may be empty."""
    if isinstance(node.content, Input):
        return name if node.label is None else node.label
    if node.signal is not None:
        return node.signal
    if node.variable is not None:
        return node.variable
    # A gain's name is that of its factor, not of what comes out of it.
    return name * (node.label is None and is_short_symbol(name) and type(node.content) is not Gain)


class Symbols:
    """The symbols of a diagram and of all its subsystems."""

    def __init__(self, diagram: Diagram) -> None:
        self._diagram = diagram
        self._nodes = dict(nodes_by_path(diagram))
        self._parameters: dict[tuple[BlockPath, str], Markup] = {}
        self._coefficients: dict[tuple[BlockPath, str], Use] = {}
        self.legend: list[Definition] = []
        levels = {(): diagram} | {
            p: n.content for p, n in self._nodes.items() if isinstance(n.content, Diagram)
        }
        names = {name for each in levels.values() for name in (*each.parameters, *each.outputs, *each.nodes)}
        labels = {
            label for node in self._nodes.values() for label in (node.label, node.signal, node.variable)
        }
        self._taken = {found.text for found in map(of_label, names | labels) if found}
        self._users_letters = {text.lstrip("−")[:1] for text in self._taken}
        # The legend's entries by symbol and value, and the made-up symbols by what they stand for.
        self._definitions: dict[tuple[str, Any], Definition] = {}
        self._made_up: dict[tuple[str, Any], Markup] = {}
        self._renamed = self._tell_apart(levels)
        # The array that each of the user's letters first stood for, and the symbols of later ones.
        self._arrays: dict[str, dict[Any, Markup]] = defaultdict(dict)
        for path, node in sorted(self._nodes.items(), key=lambda each: len(each[0])):
            if type(node.content) in _COEFFICIENTS:
                self._note_array(path, node)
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
        return self._parameters.get((prefix, name)) or self.renamed(prefix).get(name) or of_name(name)

    def renamed(self, prefix: BlockPath) -> dict[str, Markup]:
        """The symbols of the parameters that formulas at `prefix` can use, where a name alone would be ambiguous."""
        return self._renamed.get(prefix, {})

    def coefficient(self, path: BlockPath, field: str) -> Markup | None:
        """What the picture shows for a block's parameter, if that is not its number or its formula."""
        found = self.use(path, field)
        return None if found is None else found.written()

    def use(self, path: BlockPath, field: str) -> Use | None:
        """The same, taken apart into the legend's symbol and what is done to it."""
        return self._coefficients.get((path, field))

    def inside(self, prefix: BlockPath) -> "Symbols":
        """The same symbols with paths that start at a subsystem, for `arrange` to draw that subsystem alone."""
        inner, depth = copy.copy(self), len(prefix)

        def rebased(table: dict[tuple[BlockPath, str], Any]) -> dict[tuple[BlockPath, str], Any]:
            return {
                (path[depth:], name): each for (path, name), each in table.items() if path[:depth] == prefix
            }

        inner._nodes = {path[depth:]: node for path, node in self._nodes.items() if path[:depth] == prefix}
        inner._parameters, inner._coefficients = rebased(self._parameters), rebased(self._coefficients)
        inner._renamed = {
            path[depth:]: each for path, each in self._renamed.items() if path[:depth] == prefix
        }
        inner.legend = [
            replace(each, paths=[path[depth:] for path in each.paths if path[:depth] == prefix])
            for each in self.legend
        ]
        return inner

    def _tell_apart(self, levels: dict[BlockPath, Diagram]) -> dict[BlockPath, dict[str, Markup]]:
        """Parameters that share a name get their subsystems' names too. One that passes another on is that one."""
        seen: dict[BlockPath, dict[str, tuple[BlockPath, str]]] = {}
        meanings: dict[str, set[tuple[BlockPath, str]]] = defaultdict(set)
        for prefix, level in levels.items():
            outer = seen[prefix[:-1]] if prefix else {}
            seen[prefix] = dict(outer)
            for name, given in level.parameters.items():
                text = getattr(given, "text", "").strip()
                passes_on = text in outer and (text == name or text not in level.parameters)
                seen[prefix][name] = outer[text] if passes_on else (prefix, name)
                meanings[of_name(name).text].add(seen[prefix][name])
        shared = {text for text, found in meanings.items() if len(found) > 1}
        own = {
            (prefix, name): self._qualified(name, prefix)
            for prefix, level in levels.items()
            for name in level.parameters
            if prefix and of_name(name).text in shared and seen[prefix][name] == (prefix, name)
        }
        return {
            prefix: {
                name: own.get(meant) or of_name(meant[1])
                for name, meant in visible.items()
                if meant in own or (meant[1] != name and of_name(name).text in shared)
            }
            for prefix, visible in seen.items()
        }

    def _qualified(self, name: str, prefix: BlockPath) -> Markup:
        """A symbol for `name` in this subsystem that nothing else has."""
        where = dotted(part.lstrip("_") or part for part in prefix)
        found = markup.symbol(name, also=where) if is_short_symbol(name) else markup.words(f"{where}.{name}")
        numbered = (markup.subscript(found, markup.number(k)) for k in count(2))
        found = next(each for each in chain([found], numbered) if each.text not in self._taken)
        self._taken.add(found.text)
        return found

    def _note_array(self, path: BlockPath, node: Node) -> None:
        """Give an array that is labelled with a letter its symbol. A subsystem's other A is not the A outside."""
        field = _COEFFICIENTS[type(node.content)][0]
        given, label = getattr(node.content, field), node.label
        if (
            not isinstance(_identity(given), tuple)
            or not np.ndim(given)
            or not label
            or isinstance(label, Math)
        ):
            return
        stem = label.removeprefix("-").removesuffix(TRANSPOSE)
        if (
            (symbol := of_label(stem)) is None
            or stem.startswith("-")
            or field in getattr(node.content, "wired", ())
        ):
            return
        use = Use(symbol, label.startswith("-"), label.endswith(TRANSPOSE))
        known, identity = self._arrays[symbol.text], _identity(use.applied(np.asarray(given, dtype=float)))
        if known and identity not in known and path[:-1]:
            symbol = self._qualified(stem.removesuffix(INVERSE), path[:-1])
            symbol = markup.power(symbol, markup.number(-1)) if stem.endswith(INVERSE) else symbol
        self._coefficients[path, field] = replace(use, symbol=known.setdefault(identity, symbol))

    def _give_coefficient(self, path: BlockPath, node: Node) -> None:
        field, letters = _COEFFICIENTS[type(node.content)]
        given = getattr(node.content, field)
        if (identity := _identity(given)) is None or field in getattr(node.content, "wired", ()):
            return
        if use := self.use(path, field):
            array = use.applied(np.asarray(given, dtype=float))
            self._define(use.symbol, array, _identity(array)).paths.append(path)
            return
        written, symbol = formulas.parameter(given), of_label(node.label)
        is_array = isinstance(identity, tuple)
        # The same formula means something else where its parameters do.
        meaning = identity if is_array else (identity, *self.renamed(path[:-1]).values())
        if node.label is None and (written is None or (is_array and np.size(given) > 2)):
            if field == "gain" and is_short_symbol(path[-1]):
                symbol = of_name(path[-1])
            elif (symbol := self._made_up.get((field, meaning))) is None:
                symbol = self._made_up[field, meaning] = self._fresh(letters)
                self._define(symbol, given, identity, made_up=True)
        if symbol is None or (written is not None and written.text == symbol.text):
            return
        self._coefficients[path, field] = Use(symbol)
        owner = self._declaring(path, identity) if isinstance(identity, str) else None
        if owner is None or self._parameters.setdefault((owner, identity), symbol) != symbol:
            self._define(symbol, given, identity).paths.append(path)

    def _fresh(self, letters: str) -> Markup:
        letter = next((each for each in letters if each not in self._users_letters), letters[0])
        symbol = next(s for k in count(1) if (s := of_name(f"{letter}{k}")).text not in self._taken)
        self._taken.add(symbol.text)
        return symbol

    def _define(self, symbol: Markup, given: Any, identity: Any, made_up: bool = False) -> Definition:
        key = symbol.latex, identity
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
    return None if given is None else (array.shape, (array + 0.0).tobytes())


def nodes_by_path(diagram: Diagram, prefix: BlockPath = ()) -> Iterator[tuple[BlockPath, Node]]:
    """Every node, those inside subsystems too."""
    for name, node in diagram.nodes.items():
        yield (*prefix, name), node
        if isinstance(node.content, Diagram):
            yield from nodes_by_path(node.content, (*prefix, name))
