"""Loop-invariant code motion: finds what needs computing only once a run, or once an instant."""

from collections.abc import Callable

from estiblocks.blocks.core.keys import NamedKey, ParameterKey, SeedKey
from estiblocks.blocks.symbolic.expression import Expr, node, rebuilt, walk
from estiblocks.blocks.symbolic.operations import ELEMENTWISE
from estiblocks.runner.compiler.pass_keys import ClockKey, RunStartKey

_FIXED_FOR_A_RUN = (ParameterKey, NamedKey, SeedKey, ClockKey, RunStartKey)


def is_fixed_leaf(each: Expr) -> bool:
    return isinstance(each.data, _FIXED_FOR_A_RUN)


def with_choices_last(roots: list[Expr]) -> list[Expr]:
    """Turn where(c, a, b)/r into where(c, a/r, b/r) if only c varies, so that the divisions can be hoisted."""
    nodes = walk(roots)
    moving = dependent_nodes(nodes, is_fixed_leaf)
    done: dict[Expr, Expr] = {}
    # For a choice between two fixed numbers, its condition.
    conditions: dict[Expr, Expr] = {}
    for each in nodes:
        new = done[each] = rebuilt(each, done)
        if each.op not in ELEMENTWISE or each.shape or each not in moving:
            continue
        causes = {conditions.get(arg) for arg in each.args if arg in moving}
        if each.op == "where" and moving.isdisjoint(each.args[1:]):
            conditions[each] = new.args[0]
        elif len(causes) == 1 and (condition := causes.pop()) is not None and each.op != "memoise":
            ways = [[done[arg].args[k] if arg in moving else arg for arg in each.args] for k in (1, 2)]
            done[each] = node("where", (condition, *(node(each.op, tuple(way), ()) for way in ways)), ())
            conditions[each] = condition
    return [done[each] for each in roots]


def dependent_nodes(nodes: list[Expr], is_still: Callable[[Expr], bool]) -> set[Expr]:
    """Those of `nodes`, which are in the order of `walk`, that depend on a leaf that is not still."""
    moving: set[Expr] = set()
    for each in nodes:
        if not is_still(each) if each.op == "leaf" else any(arg in moving for arg in each.args):
            moving.add(each)
    return moving


def invariant_parts(roots: list[Expr], is_still: Callable[[Expr], bool]) -> list[Expr]:
    """The largest parts of `roots` all of whose leaves are still."""
    nodes = walk(roots)
    moving = dependent_nodes(nodes, is_still)
    used = [*roots, *(arg for each in nodes if each in moving for arg in each.args)]
    return [each for each in dict.fromkeys(used) if each not in moving]
