"""Redraws the wiring as a textbook would, without changing what it computes."""

from collections import Counter, defaultdict

import numpy as np

from estiblocks.graphs.drawing.content.view import Link, View
from estiblocks.graphs.model.names import Math

_OPPOSITE = {"+": "−", "−": "+"}


def simplify(view: View) -> None:
    _hide_clocks(view)
    _bring_constants_near(view)
    _skip_idle_stacks(view)
    _merge_sums(view)


def _hide_clocks(view: View) -> None:
    """A caption replaces a wire that only lends its clock. It stays if its source would be left without any wire."""
    feeding = {link.source for link in view.links if not link.clock}
    hidden = [link for link in view.links if link.clock and link.source in feeding]
    lenders = defaultdict(list)
    for link in hidden:
        source = view.parts[link.source]
        lenders[link.target].append(
            source.look.lines[0]
            if source.kind == "input" and source.look.lines
            else view.nets[link.net].label
        )
    # Without a symbol for its lender, the caption could not say whose clock it is.
    told = {k for k, names in lenders.items() if all(isinstance(name, Math) for name in names)}
    for k in told:
        view.parts[k].note = Math(r"\mathrm{timed\ by}\ " + r",\ ".join(dict.fromkeys(lenders[k])))
    view.links = [link for link in view.links if not (link.target in told and link in hidden)]


def _bring_constants_near(view: View) -> None:
    """A constant that one block reads joins that block's shaded regions, so that its wire is short."""
    uses = Counter(link.source for link in view.links)
    for link in view.links if view.root.children else ():
        source, target = view.parts[link.source], view.parts[link.target]
        beside = source.path[:-1] == target.path[:-1]
        if source.type == "Constant" and uses[link.source] == 1 and beside:
            own, wanted = view.homes(link.source), view.homes(link.target)
            if wanted[: len(own)] == own:
                for group in wanted[len(own) :]:
                    group.members.append(link.source)


def _skip_idle_stacks(view: View) -> None:
    """A Stack of one input only calls it a vector."""
    inlets, gone = Counter(link.target for link in view.links), set[int]()
    for link in view.links:
        k = link.target
        if (
            view.parts[k].type == "Stack"
            and inlets[k] == 1
            and link.source != k
            and not any(n.label for n in view.nets if n.source == k)
        ):
            for later in (each for each in view.links if each.source == k):
                later.net, later.source = link.net, link.source
            gone.add(k)
    view.remove(gone)


def _merge_sums(view: View) -> None:
    """A chain of sums is one adder. It also takes in a negation as a sign, and drops the 0 that `sum` starts with."""
    uses, gone = Counter(link.source for link in view.links), set[int]()
    inlets: dict[int, list[Link]] = defaultdict(list)
    for link in view.links:
        inlets[link.target].append(link)
    homes = view.innermost_homes()

    def is_sum(k: int) -> bool:
        return view.parts[k].type == "Sum" and view.parts[k].look.lines == ("Σ",)

    def equals(k: int, field: str, number: float) -> bool:
        node = view.node(k)
        given = getattr(node.content, field, None) if node else None
        return isinstance(given, int | float | np.ndarray) and np.ndim(given) == 0 and bool(given == number)

    for k in filter(is_sum, range(len(view.parts))):
        waiting: list[Link] = [] if k in gone else inlets[k][::-1]
        kept: list[Link] = []
        while waiting:
            link = waiting.pop()
            j, kind = link.source, view.parts[link.source].type
            private = view.parts[j].anonymous and uses[j] == 1 and j != k and homes[j] is homes[k]
            private = private and not view.nets[link.net].label
            # Brackets around a difference, as in a − (b − c), are the user's own grouping.
            plain = link.mark == "+" and (not kept or all(each.mark == "+" for each in inlets[j]))
            if private and is_sum(j) and plain:
                waiting += inlets[j][::-1]
            elif private and kind == "Gain" and equals(j, "gain", -1) and len(inlets[j]) == 1:
                inlets[j][0].mark = _OPPOSITE[link.mark]
                waiting += inlets[j]
            elif not (private and kind == "Constant" and equals(j, "value", 0) and (kept or waiting)):
                link.target = k
                kept.append(link)
                continue
            gone.add(j)
            link.target = j
        if kept:
            inlets[k] = kept
            view.parts[k].look.shape = "circle" if len(kept) <= 3 else "rounded"
    view.remove(gone)
