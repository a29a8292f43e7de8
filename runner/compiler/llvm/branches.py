"""Finds what must be computed whichever branches the code takes, and which branches can be written as one."""

from collections.abc import Container, Iterable

from estiblocks.blocks.symbolic.expression import Expr, walk

# The operations that branch, each with the argument that is computed only inside the branch.
LAZY_ARGUMENT = {"rarely": 1, "cached": 0}


def _certain_arguments(each: Expr) -> tuple[Expr, ...]:
    lazy = LAZY_ARGUMENT.get(each.op)
    return each.args if lazy is None else each.args[:lazy] + each.args[lazy + 1 :]


def certain_nodes(roots: list[Expr], done: Container[Expr]) -> list[Expr]:
    """The nodes that `roots` need outside all branches, arguments first."""
    return walk(roots, done, _certain_arguments)


def _test(each: Expr) -> tuple[object, ...]:
    return each.op, *map(id, each.args[:1] if each.op == "rarely" else each.args[1:])


def branch_group(first: Expr, certain: Iterable[Expr], done: Container[Expr]) -> list[Expr]:
    """`first`, and the other certain nodes that branch on the same test and need none of these."""
    alike = {
        each: None
        for each in certain
        if each.op == first.op and each not in done and _test(each) == _test(first)
    }
    nodes, waiting = walk([first, *alike], done), set[Expr]()
    for each in nodes:
        if any(arg in waiting or arg in alike for arg in each.args):
            waiting.add(each)
    return (
        [first]
        if first in waiting
        else [first, *(each for each in alike if each is not first and each not in waiting)]
    )
