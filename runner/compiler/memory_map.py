"""Places in the flat arrays that generated code reads and writes.

Every generated function has the signature (memory, t, x, out). `x` holds the continuous states, `out`
receives results, and `memory` holds everything else. One number in one of these arrays is a cell.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

from estiblocks.blocks.symbolic.expression import Expr, Shape, leaf


@dataclass(frozen=True, slots=True)
class PlaceKey:
    """The key of a leaf that reads the array `area` from `offset` on. Such a leaf is called a place."""

    area: str
    offset: int
    # Whether the place keeps its value for a whole run.
    fixed: bool = False


@dataclass
class MemoryMap:
    """Hands out consecutive places in one array, and remembers each under a label."""

    area: str
    size: int = 0
    places: dict[Hashable, Expr] = field(default_factory=dict)

    def place(self, label: Hashable, shape: Shape = ()) -> Expr:
        """The place with this label, which is allotted on first request."""
        if label not in self.places:
            self.places[label] = place_at(self.area, self.size, shape)
            self.size += math.prod(shape)
        return self.places[label]

    def offset(self, label: Hashable) -> int:
        return int(self.places[label].data.offset)

    def span(self, label: Hashable) -> slice:
        return span_of(self.places[label])


def place_at(area: str, offset: int, shape: Shape = ()) -> Expr:
    return leaf(PlaceKey(area, offset), shape)


def cell(offset: int) -> Expr:
    """The place of one number in `memory`."""
    return place_at("memory", offset)


def span_of(place: Expr) -> slice:
    return slice(place.data.offset, place.data.offset + place.size)


def address_order(place: Expr) -> tuple[str, int]:
    """A sort key under which neighbouring places are adjacent."""
    return place.data.area, place.data.offset


def fixed_place(place: Expr) -> Expr:
    """The same place, marked as one that keeps its value for a whole run."""
    return leaf(PlaceKey(place.data.area, place.data.offset, fixed=True), place.shape)


def is_fixed(each: Expr) -> bool:
    return each.op == "constant" or (isinstance(each.data, PlaceKey) and each.data.fixed)


# The body of a generated function: places in "memory" or "out", each with the value that it is given.
# All values are read before any is written.
Assignments = list[tuple[Expr, Expr]]


def into_out(values: list[Expr]) -> Assignments:
    """Assignments that lay `values` end to end in `out`."""
    out = MemoryMap("out")
    return [(out.place(k, value.shape), value) for k, value in enumerate(values)]
