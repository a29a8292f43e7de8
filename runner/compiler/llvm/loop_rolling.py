"""Loop rolling: turns runs of like equations on neighbouring places, as in a chain of blocks, into SIMD loops.

Written out one by one, thousands of them overflow the processor's instruction cache. A loop gives the same bits.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

from estiblocks.blocks.symbolic.expression import TIME, Expr, walk
from estiblocks.blocks.symbolic.operations import ELEMENTWISE
from estiblocks.runner.compiler.llvm.assembly import COSTLY, Assembly
from estiblocks.runner.compiler.memory_map import Assignments, address_order

_WIDTH = 4
_FEWEST_MEMBERS = 32
# Each turn of a loop computes its equation in full, even parts shared with a neighbour. These limit that waste.
_MOST_NODES, _MOST_USERS = 40, 4

# One number's area and offset.
_Cell = tuple[str, int]


@dataclass(frozen=True)
class RolledLoop:
    """A loop over `members` like assignments.

    `form` is their common expression: (operation, *forms), or None for a read of the next of `cells`, or a node that
    all members share. `cells` are those that the first member reads, and then the one that it writes. From each
    member to the next, each cell's offset grows by its entry in `steps`.
    """

    form: Any
    cells: list[_Cell]
    steps: tuple[int, ...]
    members: int

    def write(self, code: Assembly, register_of: Callable[[Expr], str]) -> None:
        wide = code.with_lanes(_WIDTH)
        shared = {each: wide.spread(register_of(each)) for each in _shared_nodes(self.form)}
        firsts = [code.at(f"%{area}", offset) for area, offset in self.cells]
        with code.loop(self.members // _WIDTH, needs_optimising=False) as k:

            def load(first: str, step: int) -> str:
                if step in (0, 1):
                    return wide.load(first, k) if step else wide.spread(code.load(first))
                places = (code.flat_index(k, _WIDTH * step, lane * step) for lane in range(_WIDTH))
                return wide.packed([code.load(first, place) for place in places])

            loads = map(load, firsts, self.steps)

            def computed(form: Any) -> str:
                if isinstance(form, tuple):
                    return wide.scalar(form[0], *map(computed, form[1:]))
                return next(loads) if form is None else shared[form]

            wide.store(computed(self.form), firsts[-1], k)


def _shared_nodes(form: Any) -> Iterator[Expr]:
    if isinstance(form, tuple):
        for part in form[1:]:
            yield from _shared_nodes(part)
    elif form is not None:
        yield form


def roll_loops(assignments: Assignments, known: Container[Expr]) -> tuple[list[RolledLoop], Assignments]:
    """The loops, and the assignments that are in none. The nodes in `known` are computed already."""
    if len(assignments) < _FEWEST_MEMBERS:
        return [], assignments
    forms, read = _forms([value for _, value in assignments], known)
    cells = [[*read[value], address_order(place)] for place, value in assignments]
    alike = defaultdict(list)
    for k, (place, value) in enumerate(assignments):
        if not place.shape:
            alike[_key(forms[value]), *(area for area, _ in cells[k])].append(k)

    def steps_between(pair: tuple[int, int]) -> tuple[int, ...]:
        return tuple(b[1] - a[1] for a, b in zip(cells[pair[0]], cells[pair[1]], strict=True))

    loops, taken = [], set[int]()
    for numbers in alike.values():
        for steps, pairs in groupby(pairwise(sorted(numbers, key=lambda k: cells[k][-1])), steps_between):
            run = [k for k, _ in pairs]
            run = run[: len(run) // _WIDTH * _WIDTH]
            if len(run) >= _FEWEST_MEMBERS and steps[-1] == 1:
                loops.append(RolledLoop(forms[assignments[run[0]][1]], cells[run[0]], steps, len(run)))
                taken.update(run)
    return loops, [each for k, each in enumerate(assignments) if k not in taken]


def _key(form: Any) -> Any:
    """A form as a dictionary key. == on nodes would build an expression, so their ids stand in for them."""
    return (form[0], *map(_key, form[1:])) if isinstance(form, tuple) else id(form)


def _forms(roots: list[Expr], known: Container[Expr]) -> tuple[dict[Expr, Any], dict[Expr, list[_Cell]]]:
    """Each node's form, and the cells that it reads, in order."""
    nodes = walk(roots)
    users = Counter([*roots, *(arg for each in nodes for arg in set(each.args))])
    forms: dict[Expr, Any] = {}
    cells: dict[Expr, list[_Cell]] = {}
    sizes: dict[Expr, int] = {}
    costly: set[Expr] = set()
    for each in nodes:
        forms[each], cells[each], sizes[each] = each, [], 1
        if cell := _cell_of(each):
            forms[each], cells[each] = None, [cell]
        elif each.op in ELEMENTWISE and not each.shape and each not in known:
            size = 1 + sum(sizes[arg] for arg in each.args)
            is_costly = each.op in COSTLY or not costly.isdisjoint(each.args)
            if size <= _MOST_NODES and users[each] <= (1 if is_costly else _MOST_USERS):
                forms[each], sizes[each] = (each.op, *(forms[arg] for arg in each.args)), size
                cells[each] = [cell for arg in each.args for cell in cells[arg]]
                if is_costly:
                    costly.add(each)
    return forms, cells


def _cell_of(each: Expr) -> _Cell | None:
    source, within = (each.args[0], each.data) if each.op == "gather" else (each, 0)
    if each.shape or source.op != "leaf" or source is TIME:
        return None
    return source.data.area, source.data.offset + int(within)
