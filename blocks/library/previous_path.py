"""The block that feeds a whole path back, so that passes are repeated until it settles."""

import numpy as np

from estiblocks.blocks.core.block import Block, Value
from estiblocks.blocks.core.keys import IteratedKey, PreviousPathKey
from estiblocks.blocks.core.parameters import Duration, common_shape, require, require_positive
from estiblocks.blocks.symbolic.expression import leaf
from estiblocks.blocks.symbolic.operations import OperandError


class PreviousPath(Block):
    """y = the path that u took in the previous iteration; in the first, guess

    The loop around this block may hold both directions of time. Its passes are repeated until u and y agree. A step
    that does not bring them closer is taken again at half the length. u, guess and y have one shape.

    Parameters
    ----------
    tolerance : float
        The largest difference between u and y that counts as agreement, as a share of their peak.
    iterations : int
        The most repetitions. After them the run gives a ConvergenceWarning.
    minimise : bool
        Whether to add the scalar input `cost`. A step must then lower the value that cost has at the end of its pass.
    """

    tolerance: Duration = 1e-7
    iterations: int = 200
    minimise: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("u", "guess", "cost") if self.minimise else ("u", "guess")

    def check(self) -> None:
        require_positive("tolerance", self.tolerance)
        require(self.iterations > 0, f"iterations is {self.iterations}. Allow at least one.")

    def output(self, t: Value, x: None, u: Value, guess: Value, cost: Value = None) -> Value:
        if cost is not None and cost.shape:
            raise OperandError("its cost must be a scalar")
        previous = leaf(PreviousPathKey(self._path), common_shape(u, guess))
        return np.where(leaf(IteratedKey(self._path)), previous, guess)
