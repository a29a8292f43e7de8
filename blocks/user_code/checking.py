"""Compares a trace with ordinary calls of the same code, at made-up points of several signs and sizes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from estiblocks.blocks.errors import ParameterError
from estiblocks.blocks.symbolic.differentiate import term_sizes
from estiblocks.blocks.symbolic.evaluate import evaluate
from estiblocks.blocks.symbolic.expression import Array, Expr, Shape, leaves
from estiblocks.blocks.symbolic.operations import lift

# The code, as a function of its arguments' values and of a function that gives any other node's.
Code = Callable[[list[Any], Callable[[Any], Any]], list[Any]]
_TOLERANCE = 1e-9
_KINDS_OF_POINT: tuple[Callable[[np.random.Generator, Shape], Any], ...] = (
    lambda random, shape: random.uniform(0.1, 0.9, shape),
    lambda random, shape: random.uniform(-2, 2, shape),
    lambda random, shape: random.uniform(-9, -1, shape),
    lambda random, shape: random.integers(-3, 4, shape),
    lambda random, shape: random.integers(1, 3, shape),
    lambda random, shape: random.uniform(1, 1e3, shape),
    lambda random, shape: random.uniform(-1e-3, 1e-3, shape),
    lambda random, shape: np.zeros(shape),
    lambda random, shape: random.uniform(1e6, 1e7, shape),
    lambda random, shape: random.uniform(1e14, 1e15, shape),
    lambda random, shape: random.uniform(-1e15, -1e14, shape),
)
# The far points are only for code whose domain holds none of the usual ones, as that of √(p − 101325) does.
_USUAL_KINDS, FAR_KINDS = range(8), range(8, len(_KINDS_OF_POINT))


class Point:
    """Made-up values for leaves. Those in `fixed` keep the values given there."""

    def __init__(self, kind: int, fixed: dict[Expr, Any]) -> None:
        self._kind, self._random = kind, np.random.default_rng(kind)
        self._known: dict[Expr, Array] = {each: np.asarray(value, float) for each, value in fixed.items()}

    def _made_up(self, shape: Shape) -> Array:
        values = np.asarray(_KINDS_OF_POINT[self._kind](self._random, shape), float)
        # Much code takes its square matrices to be covariances.
        is_covariance = len(shape) == 2 and shape[0] == shape[1] and self._kind in (0, 4)
        return values @ values.T + np.eye(len(values)) if is_covariance else values

    def __call__(self, value: Any) -> Any:
        """The numbers that a value has here, as a copy."""
        node = lift(value)
        for each in leaves([node]):
            if each not in self._known:
                self._known[each] = self._made_up(each.shape)
        return evaluate([node], self._known)[0].copy()[()]


def results_at_points(
    code: Code, args: list[Expr], fixed: dict[Expr, Any], kinds: range = _USUAL_KINDS
) -> Iterator[tuple[Point, Any]]:
    """The code's results at each point, or the exception that it raises there."""
    for kind in kinds:
        point = Point(kind, fixed)
        yield point, _results(code, point, [point(arg) for arg in args])


def _results(code: Code, point: Point, values: list[Any]) -> Any:
    try:
        with np.errstate(all="ignore"):
            return [np.asarray(point(each)) for each in code(values, point)]
    except Exception as error:
        return error


def disagreement(
    code: Code, args: list[Expr], fixed: dict[Expr, Any], trace: list[Expr], what: str
) -> str | None:
    """How the trace differs from the code, if it does. A point at which the code raises an error tells nothing."""
    for count, (point, results) in enumerate(results_at_points(code, args, fixed)):
        if isinstance(results, Exception):
            continue
        difference = _difference(point, trace, results)
        if difference or not count:
            again = _results(code, point, [point(arg) for arg in args])
            if isinstance(again, Exception) or not all(map(_are_equal, results, again)):
                raise ParameterError(
                    f"its {what} gives another result each time it is called. It must depend on its "
                    "arguments alone: take noise from a noise block, and keep memory in a state."
                )
        if difference:
            # Python's own numbers differ from NumPy's in a few ways, and a scalar may be meant as either.
            results = _results(code, point, [point(arg) if arg.shape else float(point(arg)) for arg in args])
            if isinstance(results, Exception) or _difference(point, trace, results):
                return difference
    return None


def _are_equal(first: Array, second: Array) -> bool:
    return np.array_equal(first, second, equal_nan=True)


def _difference(point: Point, trace: list[Expr], results: list[Array]) -> str | None:
    if (shapes := [each.shape for each in trace]) != (wanted := [each.shape for each in results]):
        return f"the shapes {shapes} where Python gives {wanted}"
    for node, expected in zip(trace, results, strict=True):
        found = np.asarray(point(node))
        with np.errstate(all="ignore"):
            gap = np.where(np.isfinite(found) | np.isfinite(expected), abs(found - expected), 0.0)
            differs = ~(gap <= _TOLERANCE * np.minimum(abs(found), abs(expected)))
            if differs.any():
                # Where terms cancel, another order of adding them rounds differently.
                sizes = point(term_sizes([node])[0])
                differs &= ~(gap <= 1e-13 * np.nan_to_num(sizes, nan=0.0, posinf=0.0))
        if differs.any():
            return f"{found[differs].flat[0]:.9g} where Python gives {expected[differs].flat[0]:.9g}"
    return None
