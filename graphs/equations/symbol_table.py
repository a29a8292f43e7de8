"""Gives every signal, state and parameter in a diagram's equations a symbol of its own."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from itertools import chain, count

from estiblocks.blocks.core.keys import Port
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.model.names import Math, dotted
from estiblocks.graphs.notation import markup
from estiblocks.graphs.notation.markup import Markup, symbol, words


def _labelled(label: str | None) -> list[Markup]:
    found = markup.from_label(label) if isinstance(label, Math) else symbol(label) if label else None
    return [found] if found else []


class SymbolTable:
    """A signal gets the symbol that the picture shows: its label, or else the name of its outermost block."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._symbols: dict[Hashable, Markup] = {}
        self._taken = {"t", "k"} if hierarchy.analysis.timing.ticks else {"t"}
        # The signals that the picture names on their wires, and the outputs. These are never folded away.
        self.shown: set[Port] = set(hierarchy.analysis.flat.outputs.values())
        for parameter in hierarchy.parameters:
            prefix, name = parameter.symbol.data.path, parameter.symbol.data.name
            self.give(parameter.symbol, [symbol(name), words(dotted((*prefix, name)))])
        self._uses = Counter(path[-1] for path in hierarchy.members)
        wishes: dict[Port, list[tuple[int, Markup]]] = defaultdict(list)
        for name, port in hierarchy.analysis.flat.outputs.items():
            wishes[port] += [
                (1, each) for each in (*_labelled(hierarchy.diagram.output_labels.get(name)), symbol(name))
            ]
        for member in sorted(hierarchy.members.values(), key=lambda each: len(each.path)):
            for k, (name, port) in enumerate(member.outputs.items()):
                wishes[port] += self._wishes(hierarchy, member, name, port, first=not k)
        for port in sorted(wishes, key=lambda port: min(rank for rank, _ in wishes[port])):
            self.give(port, [wish for _, wish in sorted(wishes[port], key=lambda each: each[0])])

    def _wishes(
        self, hierarchy: Hierarchy, member: Member, name: str, port: Port, first: bool
    ) -> list[tuple[int, Markup]]:
        """Candidate symbols for one output, each with a rank. The free one of the lowest rank is taken."""
        own, top = member.path[-1], len(member.path) == 1
        alone = top or self._uses[own] == 1
        # A subsystem that only passes a signal on does not rename it.
        inside = port[0][: len(member.path)] == member.path
        full = words(dotted(member.path if first and name == "y" else (*member.path, name)))
        wishes = [(6, full), (7, words(dotted((*member.path, name))))]
        if not inside:
            return wishes
        if first:
            labels = _labelled(member.node.signal)
            lettered = alone and markup.is_symbol(own) and member.kind != "Gain"
            self.shown.update([port] if labels or (lettered and member.node.signal is None) else [])
            wishes += [(0, each) for each in labels]
            remembers = any(
                hierarchy.analysis.equations[path].states for path in hierarchy.parts[member.path]
            )
            if alone and (name == "y" or lettered or member.kind == "subsystem" or remembers):
                rank = 0 if lettered or member.kind == "Input" else 5 if own.startswith("_") else 2
                wishes.append((rank, symbol(own.lstrip("_") or own)))
        if name != "y" and alone and markup.is_symbol(own):
            wishes.append((3, markup.subscript(symbol(own), symbol(name))))
        elif not top and markup.is_symbol(member.path[0]):
            stem = own.lstrip("_") if name == "y" else name
            wishes.append((5, markup.subscript(words(stem), symbol(member.path[0]))))
        return wishes

    def give(self, key: Hashable, wishes: Iterable[Markup]) -> Markup:
        """The symbol of `key`. A new key takes the first free candidate, or else the last with a number added."""
        if key not in self._symbols:
            wishes = list(wishes)
            numbered = (markup.subscript(wishes[-1], markup.number(k)) for k in count(2))
            self._symbols[key] = next(
                each for each in chain(wishes, numbered) if each.text not in self._taken
            )
            self._taken.add(self._symbols[key].text)
        return self._symbols[key]

    def __getitem__(self, key: Hashable) -> Markup:
        return self._symbols[key]
