"""Decides the order in which nodes are computed, under which conditions, and which of them get a variable."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from graphlib import TopologicalSorter
from itertools import groupby

import numpy as np

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.symbolic.expression import Expr, walk
from estiblocks.blocks.symbolic.operations import ELEMENTWISE

# Conditions, outermost first, each with the truth that it must have.
Guard = tuple[tuple[Expr, bool], ...]

ENTRYWISE = {*ELEMENTWISE, "rarely"}
_MOST_TERMS = 7


def is_view(each: Expr) -> bool:
    """Whether a gather takes neighbouring entries, or one entry many times, and so needs no copy."""
    if each.op != "gather":
        return False
    steps = np.diff(each.data.ravel())
    return bool((steps == 1).all() or not steps.any())


class Schedule:
    """The nodes under some roots, each of which is needed only under its guard.

    They come in the order of `owners` where that can be. `named` nodes keep a variable, and `ticks` are conditions
    that are worth a branch even for a single number.
    """

    def __init__(
        self,
        roots: Sequence[tuple[Expr, Guard]],
        owners: Mapping[Expr, BlockPath],
        named: Container[Expr],
        ticks: Container[Expr],
    ) -> None:
        self._ticks = ticks
        wanted = [each for root, guard in roots for each in (*(c for c, _ in guard), root)]
        nodes = walk(wanted)
        self.guards: dict[Expr, Guard] = {}
        # None stands for the use of a root.
        users: dict[Expr, list[Expr | None]] = defaultdict(list)
        for root, guard in roots:
            for each, own in [*((c, ()) for c, _ in guard), (root, guard)]:
                self._need(each, own)
                users[each].append(None)
        for each in reversed(nodes):
            for arg, guard in self._arguments(each):
                self._need(arg, guard)
                users[arg].append(each)
        conditions = {c for guard in self.guards.values() for c, _ in guard}
        conditions.update(c for _, guard in roots for c, _ in guard)

        # The nodes that are written out inside the statement of their one user, each with its number of terms.
        self.inlined: dict[Expr, int] = {}
        for each in nodes:
            terms = 1 + sum(self.inlined.get(arg, 0) for arg in each.args)
            is_free = len(users[each]) == 1 and each not in named and each not in conditions
            if is_free and terms <= _MOST_TERMS and _fits_into(each, users[each][0]):
                self.inlined[each] = terms
        ranks = {each: k for k, each in enumerate(owners)}
        nodes.sort(key=lambda each: ranks.get(each, len(ranks)))
        ordered = walk(nodes, followed=self._needs)
        written = [each for each in ordered if each.args and each not in self.inlined]
        self.order = walk(
            [each for _, run in groupby(written, owners.get) for each in self._by_branch(list(run))]
            + ordered,
            followed=self._needs,
        )

    def _needs(self, each: Expr) -> tuple[Expr, ...]:
        return *(condition for condition, _ in self.guards[each]), *each.args

    def _by_branch(self, nodes: list[Expr]) -> Iterator[Expr]:
        """One block's nodes, in an order that leaves a branch only when nothing more can be done in it."""
        places, sorter = {each: k for k, each in enumerate(nodes)}, TopologicalSorter[int]()
        for k, each in enumerate(nodes):
            below = walk(self._needs(each), followed=lambda e: self._needs(e) if e in self.inlined else ())
            sorter.add(k, *(places[e] for e in below if e in places))
        sorter.prepare()
        ready, guard = list[int](), Guard()
        while ready := [*ready, *sorter.get_ready()]:
            _, k = min((-shared_length(guard, self.guards[nodes[k]]), k) for k in ready)
            ready.remove(k)
            sorter.done(k)
            guard = self.guards[nodes[k]]
            yield nodes[k]

    def _need(self, each: Expr, guard: Guard) -> None:
        self.guards[each] = tuple(test for test in self.guards.get(each, guard) if _holds(test, guard))

    def _arguments(self, each: Expr) -> Iterator[tuple[Expr, Guard]]:
        guard, sides = self.guards[each], [None] * len(each.args)
        if each.op in ("where", "rarely") and each.args[0].size == 1:
            is_worth_it = each.op == "rarely" or each.size > 1 or each.args[0] in self._ticks
            sides = [None, True, False] if is_worth_it else sides  # type: ignore[list-item]
        for arg, side in zip(each.args, sides, strict=True):
            is_new = side is not None and not _holds((each.args[0], side), guard)
            yield arg, (*guard, (each.args[0], bool(side))) if is_new else guard


def _holds(test: tuple[Expr, bool], guard: Guard) -> bool:
    return any(test[0] is condition and test[1] == truth for condition, truth in guard)


def shared_length(first: Guard, second: Guard) -> int:
    """How many outer conditions two guards have in common."""
    pairs = enumerate(zip(first, second, strict=False))
    return next((k for k, (a, b) in pairs if not _holds(a, (b,))), min(len(first), len(second)))


def _fits_into(each: Expr, user: Expr | None) -> bool:
    if each.op not in ENTRYWISE and (each.op != "gather" or is_view(each)):
        return False
    return user is None or user.op == "join" or (user.op in ENTRYWISE and user.size == each.size)
