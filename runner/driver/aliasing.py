"""Finds a fixed step that samples a periodic input in time with it.

Every stage then sees the same value, so nothing in the run looks rough, and half the step may alias as well. The
derivative is therefore also evaluated between the stages, at shares of the step that no period divides.
"""

import numpy as np

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.compiler.calling import FUNCTION
from estiblocks.runner.kernel.constants import UNLATCHED

# The stages' shares of a step, and then two irrational ones.
_SHARES = np.array([0.0, 0.5, 1.0, 0.381966, 0.707107])
# The weights that give the parabola through the stages at those two.
_PARABOLA = np.vander(_SHARES[3:], 3) @ np.linalg.inv(np.vander(_SHARES[:3], 3))
# Where in the run to look.
_PLACES = (0.0137, 0.2236, 0.4142, 0.6180, 0.8660)


def aliased_state(
    derivative: int, memory: Array, x: Array, span: tuple[float, float], h: float
) -> int | None:
    """An entry of x whose slope swings within a step of length h, if there is one.

    `derivative` is the generated function's address. `memory` and x are those at the end of a run over `span`.
    """
    call, slopes = FUNCTION(derivative), np.zeros((len(_PLACES), len(_SHARES), len(x)))
    trial = x.copy()
    memory_at, trial_at, slopes_at = memory.ctypes.data, trial.ctypes.data, slopes.ctypes.data
    memory[UNLATCHED] = 1.0
    with np.errstate(all="ignore"):
        for k, place in enumerate(_PLACES):
            for j, reach in enumerate((_SHARES * h).tolist()):
                # The states move too, since one of them may be the phase.
                trial[:] = x + reach * slopes[k, 0]
                t = span[0] + place * (span[1] - span[0] - h) + reach
                call(memory_at, t, trial_at, slopes_at + 8 * len(x) * (k * len(_SHARES) + j))
        swing = np.abs(slopes[:, 3:] - _PARABOLA @ slopes[:, :3]).max(axis=(0, 1))
        swinging = np.flatnonzero(swing > 0.01 * np.abs(slopes).max(axis=(0, 1)))
    memory[UNLATCHED] = 0.0
    return int(swinging[0]) if len(swinging) else None
