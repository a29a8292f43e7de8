"""Constants that follow from the precision of the arithmetic, and so differ in code exported in single precision."""

import operator
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from estiblocks.blocks.symbolic.expression import Expr

# For the node of each Threshold, its value in single precision.
IN_SINGLE_PRECISION: dict[Expr, float] = {}
_nodes: dict[tuple[float, float], Expr] = {}


def _arithmetic(operation: Callable[[float, float], float]) -> Any:
    def method(self: "Threshold", other: Any) -> Any:
        if not isinstance(other, int | float):
            return NotImplemented
        single = other.single if isinstance(other, Threshold) else other
        return Threshold(operation(float(self), float(other)), operation(self.single, single))

    return method


class Threshold(float):
    """A tolerance, or a stand-in for zero or infinity. It is the number `double` wherever a diagram runs.

    Its node is distinct from that of an equal number in a user's model, which single precision must leave alone.
    """

    single: float

    def __new__(cls, double: float, single: float) -> Self:
        self = super().__new__(cls, double)
        self.single = single
        self._as_node()
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Threshold, (float(self), self.single)

    def _as_node(self) -> Expr:
        key = float(self), self.single
        if key not in _nodes:
            new = Expr()
            new.op, new.args, new.shape, new.data = "constant", (), (), np.array(float(self))
            IN_SINGLE_PRECISION[new] = self.single
            _nodes.setdefault(key, new)
        return _nodes[key]

    def __neg__(self) -> "Threshold":
        return Threshold(-float(self), -self.single)

    __mul__ = __rmul__ = _arithmetic(operator.mul)
    __truediv__ = _arithmetic(operator.truediv)
    __rtruediv__ = _arithmetic(lambda own, other: other / own)


EPSILON = Threshold(float(np.finfo(float).eps), float(np.finfo(np.float32).eps))
LARGEST = Threshold(float(np.finfo(float).max), float(np.finfo(np.float32).max))
