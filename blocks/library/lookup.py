"""A table of values as a block."""

from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Value
from estiblocks.blocks.core.parameters import Parameter, common_shape, numbers, require
from estiblocks.blocks.symbolic.operations import OperandError, describe, lift, take
from estiblocks.blocks.symbolic.tables import between, interp, interval_of


class Lookup(Block):
    """y = the table's value at u, by straight lines between its points; in two dimensions, at u1 and u2

    Beyond the table the nearest value holds. It acts entry by entry, and a missing entry stays missing.

    Parameters
    ----------
    points : sequence of float, or a pair of them
        Where the values belong, in increasing order. A pair gives the points of the rows (u1) and of the columns (u2).
    values : array, shape (n,) or (rows, columns)
        The table.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> d.output("y", d.add("curve", eb.Lookup([0, 1, 3], [0, 10, 20]), 2))
    >>> d.output("z", d.add("map", eb.Lookup(([0, 1], [0, 1, 2]), [[0, 1, 2], [10, 11, 12]]), 0.5, 1.5))
    >>> result = eb.run(d, until=0)
    >>> result["y"], result["z"]
    (array([15.]), array([6.5]))
    """

    points: Any
    values: Parameter

    @property
    def _is_pair(self) -> bool:
        return np.iterable(self.points) and any(
            isinstance(each, list | tuple | np.ndarray) for each in self.points
        )

    @property
    def _axes(self) -> Any:
        return self.points if self._is_pair else (self.points,)

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("u1", "u2") if self._is_pair else ("u",)

    def _normalised(self) -> dict[str, Any]:
        axes = [numbers("points", each) for each in self._axes]
        for axis in axes:
            increasing = (
                np.ndim(axis) == 1 and len(axis) and np.isfinite(axis).all() and (np.diff(axis) > 0).all()
            )
            require(
                increasing, "points must be finite numbers in increasing order. Sort them, and drop repeats."
            )
        require(
            len(axes) == 1 + self._is_pair,
            "points must be one list, or a pair of lists for rows and columns.",
        )
        lists = tuple(tuple(axis.tolist()) for axis in axes)
        return {"points": lists if self._is_pair else lists[0]}

    def output(self, t: Value, x: None, *inputs: Value) -> Value:
        shape, axes = common_shape(*inputs), [lift(np.array(axis)) for axis in self._axes]
        if self.values.shape != (wanted := tuple(map(len, axes))):
            raise OperandError(
                f"values is {describe(self.values.shape)} where its points need {describe(wanted)}", shape
            )
        if not self._is_pair:
            return interp(inputs[0], axes[0], self.values)
        (*rows, down), (*columns, across) = map(interval_of, axes, inputs)
        corners = [[take(self.values, row * wanted[1] + column) for column in columns] for row in rows]
        first, second = (between(left, right, across) for left, right in corners)
        return between(first, second, down)
