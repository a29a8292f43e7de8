"""Gives every signal, state and parameter in a diagram's equations a symbol of its own.

What the picture names keeps the symbol of notation/symbols.py. This table names the rest, and keeps all distinct.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from itertools import chain, count

from estiblocks.blocks.core.block import field_kinds
from estiblocks.blocks.core.keys import BlockPath, Port
from estiblocks.blocks.symbolic.expression import Expr
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.model.names import dotted, is_short_symbol
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.markup import Markup, words
from estiblocks.graphs.notation.symbols import Symbols, of_name

# A candidate symbol and its rank. The free one of the lowest rank is taken.
Wish = tuple[int, Markup]
_FIXED, _LABELLED, _TEXTBOOK, _OUTPUT_LABEL, _LETTERED, _OUTPUT, _NAMED, _INDEXED, _MADE_UP, _PATH = range(10)


def _named(given: object, symbols: dict[str, Expr]) -> Expr | None:
    return symbols.get(text.strip()) if isinstance(text := getattr(given, "text", given), str) else None


def bare_parameter(member: Member, field: str) -> Expr | None:
    """The named parameter that a block's own parameter is set to, if it is set to just that."""
    return _named(getattr(member.content, field, None), member.symbols)


def first_word(member: Member) -> str:
    """Of the outermost name of a block: the subscript that its letters get if they are taken."""
    return member.path[0].strip("_").partition("_")[0] or "_"


class SymbolTable:
    """`usual` has the textbook's letters for each block's outputs. `shared` gives one for some blocks' parameter."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        usual: dict[BlockPath, dict[str, Markup]],
        shared: Callable[[str, list[Member]], Markup | None],
    ) -> None:
        self._hierarchy, self.pictured = hierarchy, Symbols(hierarchy.diagram)
        self._symbols: dict[Hashable, Markup] = {}
        self._taken = {"t", "k"} if hierarchy.analysis.timing.ticks else {"t"}
        # The signals that the picture names on their wires, and the outputs. These are never folded away.
        self.shown: set[Port] = set(hierarchy.analysis.flat.outputs.values())
        # A subsystem's parameter that only passes an outer one on is written as that.
        self.aliases: dict[Expr, Expr] = {}
        self._name_parameters([hierarchy.members[path] for path in usual], shared)
        # The picture's letters for coefficients, and the value that has claimed each.
        self._reserved: dict[str, Expr | None] = {
            each.symbol.text: None for each in self.pictured.legend if self.is_free(each.symbol)
        }
        self._taken.update(self._reserved)
        # A model's functions keep their letters against the blocks inside subsystems.
        for path, letters in usual.items():
            for name in ("f", "h"):
                if (
                    getattr(hierarchy.members[path].content, name, None) is not None
                    and (name,) not in hierarchy.members
                ):
                    self.give((path, name), [letters[name]])
        self._uses = Counter(path[-1] for path in hierarchy.members)
        wishes: dict[Port, list[Wish]] = defaultdict(list)
        for name, port in hierarchy.analysis.flat.outputs.items():
            found = self.pictured.output(name)
            wishes[port] += [(_OUTPUT_LABEL, found)] * (found != of_name(name)) + [(_OUTPUT, of_name(name))]
        for member in sorted(hierarchy.members.values(), key=lambda each: len(each.path)):
            for k, (name, port) in enumerate(member.outputs.items()):
                wishes[port] += self._wishes(member, name, port, not k, usual.get(member.path, {}))
        for port in sorted(wishes, key=lambda port: min(rank for rank, _ in wishes[port])):
            self.give(port, [wish for _, wish in sorted(wishes[port], key=lambda each: each[0])])

    def _name_parameters(
        self, members: list[Member], shared: Callable[[str, list[Member]], Markup | None]
    ) -> None:
        for each in self._hierarchy.parameters:
            outer = _named(each.definition, each.symbols)
            if outer is not None and len(outer.data.path) < len(each.symbol.data.path):
                self.aliases[each.symbol] = self.aliases.get(outer, outer)
        users: dict[Expr, dict[str, list[Member]]] = defaultdict(lambda: defaultdict(list))
        for member in members:
            for field in field_kinds(type(member.content)):
                if (named := bare_parameter(member, field)) is not None:
                    users[self.aliases.get(named, named)][field].append(member)
        for each in self._hierarchy.parameters:
            if each.symbol not in self.aliases:
                prefix, name = each.symbol.data.path, each.symbol.data.name
                own = self.pictured.parameter(prefix, name)
                # A model's constants get names such as gps_R and x0, which the user did not choose.
                made = [
                    shared(field, using)
                    for field, using in users[each.symbol].items()
                    if field in name.split("_")
                ]
                is_made_up = name not in users[each.symbol] or not is_short_symbol(name) or name == "x0"
                usual = list(filter(None, made)) if is_made_up and own == of_name(name) else []
                self.give(each.symbol.data, [*usual, own, words(dotted((*prefix, name)))])

    def _wishes(
        self, member: Member, name: str, port: Port, first: bool, usual: dict[str, Markup]
    ) -> list[Wish]:
        own, top = member.path[-1], len(member.path) == 1
        alone = top or self._uses[own] == 1
        full = words(dotted(member.path if first and name == "y" else (*member.path, name)))
        wishes = [(_PATH, full), (_PATH, words(dotted((*member.path, name))))]
        # A subsystem that only passes a signal on does not rename it.
        if port[0][: len(member.path)] != member.path:
            return wishes
        if name in usual:
            wishes += [
                (_TEXTBOOK, usual[name]),
                (_MADE_UP, markup.subscript(usual[name], of_name(first_word(member)))),
            ]
        # A block that is named K after its gain does not lend that name to its correction.
        lends = not any(letter == of_name(own) for key, letter in usual.items() if key != name)
        if first and lends:
            wire = self.pictured.wire(member.path)
            is_given = member.node.signal is not None or member.node.variable is not None
            if wire is not None and (is_given or alone):
                self.shown.add(port)
                rank = _LABELLED if is_given or name in usual else _LETTERED
                wishes.append((_FIXED if member.kind == "Input" else rank, wire))
            if alone and not is_given and is_short_symbol(own) and member.kind != "Gain":
                self.shown.add(port)
            parts = self._hierarchy.parts[member.path]
            remembers = any(self._hierarchy.analysis.equations[path].states for path in parts)
            is_factor = member.kind == "Gain" and is_short_symbol(own)
            if (
                alone
                and not is_factor
                and (name == "y" or is_short_symbol(own) or member.kind == "subsystem" or remembers)
            ):
                rank = _FIXED if member.kind == "Input" else _MADE_UP if own.startswith("_") else _NAMED
                wishes.append((rank, of_name(own.lstrip("_") or own)))
        if name != "y" and alone and is_short_symbol(own):
            wishes.append((_INDEXED, markup.subscript(of_name(own), of_name(name))))
        elif not top and is_short_symbol(member.path[0]):
            stem = usual.get(name) or words(own.lstrip("_") if name == "y" else name)
            wishes.append((_MADE_UP, markup.subscript(stem, of_name(member.path[0]))))
        return wishes

    def claim(self, symbol: Markup, value: Expr) -> bool:
        """Whether the picture's letter for a coefficient can stand for this value."""
        if symbol.text in self._reserved and self._reserved[symbol.text] is None:
            self._reserved[symbol.text] = value
        return self._reserved.get(symbol.text) is value

    def is_free(self, candidate: Markup) -> bool:
        return candidate.text not in self._taken

    def give(self, key: Hashable, wishes: Iterable[Markup]) -> Markup:
        """The symbol of `key`. A new key takes the first free candidate, or else the last with a number added."""
        if key not in self._symbols:
            wishes = list(wishes)
            numbered = (markup.subscript(wishes[-1], markup.number(k)) for k in count(2))
            self._symbols[key] = next(filter(self.is_free, chain(wishes, numbered)))
            self._taken.add(self._symbols[key].text)
        return self._symbols[key]

    def __getitem__(self, key: Hashable) -> Markup:
        return self._symbols[key]
