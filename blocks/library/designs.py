"""Makes blocks of the linear systems of scipy.signal and python-control."""

import copy
import warnings
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, resolved
from estiblocks.blocks.core.parameters import numbers, require
from estiblocks.blocks.errors import ParameterError, warn
from estiblocks.blocks.library.arithmetic import Gain
from estiblocks.blocks.library.linear_systems import (
    SampledStateSpace,
    SampledTransferFunction,
    StateSpace,
    TransferFunction,
)

_IF_ANALOGUE = "For analogue ones, write TransferFunction(sos[:, :3], sos[:, 3:])."
# A gain of more than this power of two, either way, is shared among the sections.
_EXTREME_EXPONENT = 40


def from_system(system: Any) -> Block:
    """The block for a linear system of scipy.signal or python-control.

    A design that is given by zeros and poles, or by sections, runs as sections in series. Its polynomials are never
    multiplied out, which at a high order would move its poles.

    Parameters
    ----------
    system : object or array, shape (sections, 6)
        A state-space model with any number of inputs and outputs; a transfer function, or zeros, poles and a gain, with
        one input; or the second-order sections of a digital filter, as `sosfilt` takes them. A transfer function of
        python-control must also have one output.

    Returns
    -------
    Block
        A StateSpace or a TransferFunction. For a discrete system it is their sampled form, with the system's period.
        Sections have none, and tick with their input; `SampledTransferFunction(sos[:, :3], sos[:, 3:], period=T)` has.
    """
    if isinstance(system, np.ndarray | list):
        sos = numbers("The system", system)
        require(
            np.shape(sos)[1:] == (6,) and np.size(sos) and np.all(sos[:, 3] == 1),
            f"An array must hold a digital filter's sections, each a row b0, b1, b2, 1, a1, a2. {_IF_ANALOGUE}",
        )
        if (radius := max(abs(np.roots(row)).max() for row in sos[:, 3:])) > 1 + 1e-6:
            warn(
                f"These sections are unstable as a digital filter, with a pole of size {radius:.3g}. {_IF_ANALOGUE}"
            )
        return SampledTransferFunction(*_with_gain_spread(sos))
    period = getattr(system, "dt", None)
    timing: dict[str, Any] = {} if not period or period is True else {"period": float(period)}
    space, fraction = (
        (SampledStateSpace, SampledTransferFunction) if period else (StateSpace, TransferFunction)
    )
    if hasattr(system, "gain") and hasattr(system, "poles"):
        outputs = [fraction(*sections, **timing) for sections in _sections_by_output(system)]
        block = outputs[0] if len(outputs) == 1 else space(*_side_by_side(outputs), **timing)
        vars(block)["_design"] = copy.deepcopy(system)
        return block
    if getattr(system, "outputs", 1) != 1:
        system = system.to_ss()
    if hasattr(system, "A"):
        if not np.size(system.A):
            return Gain(system.D if np.size(system.D) > 1 else np.asarray(system.D).item())
        return space(system.A, system.B, system.C, system.D, **timing)
    if not hasattr(system, "num"):
        raise ParameterError(
            f"{repr(system)[:60]} is not a linear system. Give one of scipy.signal or python-control, such as "
            "scipy.signal.dlti(z, p, k), or an array of second-order sections."
        )
    if getattr(system, "ninputs", 1) * getattr(system, "noutputs", 1) > 1 or np.squeeze(system.num).ndim > 1:
        raise ParameterError(
            "The transfer function has several inputs or outputs. Convert it to state space."
        )
    return fraction(np.ravel(system.num), np.ravel(system.den), **timing)


def _sections_by_output(design: Any) -> list[tuple[Any, Any]]:
    from scipy.signal import zpk2sos

    zeros = np.atleast_2d(design.zeros)
    require(
        zeros.shape[1] <= len(design.poles),
        "The design has more zeros than poles, which needs the future. Add poles.",
    )
    try:
        # Any other pairing adds zeros at the origin, which would take away a digital filter's delay.
        found = [
            zpk2sos(own, design.poles, gain, pairing="minimal", analog=not design.dt)
            for own, gain in zip(zeros, np.broadcast_to(design.gain, len(zeros)), strict=True)
        ]
    except ValueError as error:
        raise ParameterError(
            f"The design is not that of a real filter ({error}). Give each complex zero and pole its conjugate."
        ) from None
    return list(map(_with_gain_spread, found))


def _with_gain_spread(sos: Any) -> tuple[Any, Any]:
    """Numerators and denominators. SciPy leaves the whole gain in the first, where single precision may lose it."""
    _, exponent = np.frexp(abs(sos[0, :3]).max())
    shifts = np.full(len(sos), exponent // len(sos) if abs(exponent) > _EXTREME_EXPONENT else 0)
    shifts[0] -= shifts.sum()
    # Powers of two change no digit of the result.
    return np.ldexp(sos[:, :3], shifts[:, None]), sos[:, 3:]


def _side_by_side(outputs: list[Any]) -> tuple[Any, ...]:
    """The matrices of a system in which one input feeds all these blocks."""
    from scipy.linalg import block_diag

    blocks: list[Any] = [resolved(block, {}) for block in outputs]
    A, B, C, D = zip(*(block._matrices() for block in blocks), strict=True)
    return block_diag(*A), np.vstack(B), block_diag(*C), np.vstack(D)


def multiplied_out(block: Block) -> Block | None:
    """For a block made from zeros and poles, the one that earlier releases made, which their saved states fit."""
    if (design := vars(block).get("_design")) is None:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return resolved(from_system(design.to_tf()), {})
