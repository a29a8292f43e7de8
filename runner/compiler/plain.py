"""The plain back end: a program's functions evaluated by NumPy. It is slow, and serves to check the native one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.evaluate import apply
from estiblocks.blocks.symbolic.expression import TIME, Array, Expr, walk
from estiblocks.runner.compiler.calling import FUNCTION, Failure, numbers_at
from estiblocks.runner.compiler.memory_map import Assignments


def plain_function(assignments: Assignments, memory: Array, failure: Failure) -> Any:
    """A C-callable function that carries out the assignments on `memory`."""
    nodes = walk(value for _, value in assignments)

    def run(_: int, t: float, x: int, out: int) -> None:
        def cells(place: Expr) -> Array:
            area = {"memory": memory.ctypes.data, "x": x, "out": out}[place.data.area]
            return numbers_at(area + 8 * place.data.offset, place.size).reshape(place.shape)

        each: Any = None
        try:
            values: dict[Expr, Array] = {}
            with np.errstate(all="ignore"):
                for each in nodes:
                    values[each] = _plain_value(each, [values[arg] for arg in each.args], t, cells)
            for place, value in assignments:
                cells(place)[...] = values[value]
        except BaseException as error:
            failure.keep(error, each.data, memory)

    return FUNCTION(run)


def _plain_value(each: Expr, args: list[Array], t: float, cells: Callable[[Expr], Array]) -> Array:
    if each.op == "leaf":
        return np.array(t) if each is TIME else cells(each).copy()
    if each.op == "row":
        times, rows, low, high = args[1].astype(np.int64).tolist()
        k, width = min(max(int(args[0]), low), high), each.size - 1
        return np.concatenate([numbers_at(times + 8 * k, 1), numbers_at(rows + 8 * k * width, width)])
    return apply(each, args)
