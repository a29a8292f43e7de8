"""Splits off the work that only a run's first instants do, such as a filter's start from a diffuse prior."""

from estiblocks.blocks.symbolic.expression import ZERO, Expr, rebuilt, walk
from estiblocks.blocks.symbolic.operations import AT_FIRST, broadcast, lift
from estiblocks.runner.compiler.memory_map import Assignments


def once_started(assignments: Assignments) -> tuple[Assignments, Expr]:
    """The much shorter assignments for when every `at_first` flag has cleared, and a value that is 0 only then."""
    done: dict[Expr, Expr] = {}
    flags = []
    for each in walk(value for _, value in assignments):
        new = done[each] = rebuilt(each, done)
        if each.op == "rarely" and each.data == AT_FIRST:
            flags.append(new.args[0] != 0)
            done[each] = ZERO
        elif each.op in ("rarely", "where") and new.args[0] is ZERO:
            done[each] = broadcast(new.args[2], each.shape)
    return [(place, done[value]) for place, value in assignments], lift(sum(flags))
