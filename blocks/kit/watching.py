"""What the kit's blocks watch for in a run: outliers, a lost track, and slips in a model or its wiring."""

from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Value
from estiblocks.blocks.errors import DivergenceWarning, SimulationError

# The score at which a filter counts as lost: 10 far samples in a row, or 25 rejected ones.
LOST, _REJECTED = 10.0, 0.4
MIXED_CLOCKS = (
    "y is computed from signals that are sampled at different times, so a held sample is used again, first {when}. "
    "Give each sensor a port of its own, as a Model does, and make any other signal an input of h."
)
UNEVEN_STEPS = (
    "the model takes one whole step at every stamp of any port, but the stamps are uneven, first {when}. Write f and "
    'Q with dt, use time="continuous", or give all ports the same even stamps.'
)
DEGREES = (
    "an angle and its noise are as large as if they were in degrees, first {when}. Give both in radians."
)
STALE_INNOVATION = (
    "its innovation was taken from another estimate than its x, first {when}, so the correction is wrong. Feed the "
    "Innovation and its Update the same signal; for a second sensor, that is the first one's Update."
)


def chi_square_quantiles(probability: Any, degrees: Any) -> Any:
    from scipy.special import chdtri

    return np.where(degrees > 0, chdtri(np.maximum(degrees, 1), 1 - probability), np.inf)


def suspicion(score: Value, nis: Value, rejected: Value, size: int) -> Value:
    """The score after a sample. It rises with each that is far off or rejected, and falls with each other."""
    # A sound filter passes this about once in a billion samples (Laurent and Massart 2000, lemma 1).
    far = size + 2 * np.sqrt(18.0 * size) + 2 * 18.0
    change = np.where(nis > far, 1.0, np.where(rejected, _REJECTED, -1.0))
    return np.where(np.isnan(nis), score, np.maximum(score + change, 0.0))


def late_input_error(name: str) -> SimulationError:
    return SimulationError(
        f"it needs the input {name!r} {{when}}, which has no value yet. Start that input earlier."
    )


def lost_warning() -> DivergenceWarning:
    return DivergenceWarning(
        "the filter has diverged or the sensor has failed: {when}, many samples in a row were rejected or far outside "
        "their expected spread. Do not trust the estimate or its variance there. Check h, x0, units and `angles`, or "
        "raise Q or R; `consistency` shows more."
    )
