"""Turns the reasons for which the kernel stops into errors that name a block, the time and a remedy."""

from __future__ import annotations

import numpy as np

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import SimulationError
from estiblocks.graphs.model.names import quoted
from estiblocks.runner.compiler.memory_map import span_of
from estiblocks.runner.driver.pass_state import PassState
from estiblocks.runner.kernel import constants as kernel


class NotFiniteError(SimulationError):
    """`continuous` says whether a solver's step produced it, so that the step may be to blame."""

    continuous = False


def callback_error(state: PassState) -> BaseException:
    error, source = state.failure.error, state.failure.source
    assert error is not None
    if not isinstance(error, Exception) or not hasattr(source, "path"):
        return error
    failure = SimulationError(
        f"{state.flat.title(source.path)}: its code failed {_when(state)} with {type(error).__name__}: {error}. "
        "Correct the code, or keep its inputs in its range."
    )
    failure.__cause__ = error
    return failure


def kernel_error(state: PassState, status: int) -> SimulationError:
    if status == kernel.NOT_FINITE:
        return _not_finite(state)
    if status == kernel.CHATTERING:
        path, _ = state.program.conditions[state.context.crossings.culprit]
        return SimulationError(
            f"{state.flat.title(path)}: it switches ever faster {_when(state)} (chattering or Zeno behaviour), so time "
            "cannot go on. Add hysteresis, a delay or a SampleHold, smooth the switch, or end the run earlier."
        )
    if status == kernel.ENDLESS_INSTANT:
        return SimulationError(
            f"The jumps of {quoted(state.program.places.jumpers)} set each other off without end {_when(state)} "
            "(chattering or Zeno behaviour). Put a Delay between a jump and the trigger that it causes."
        )
    with np.errstate(all="ignore"):
        change = np.abs(state.vectors[kernel.NEW] - state.x) / np.maximum(state.vectors[kernel.SIZE], 1e-300)
    subject = state.flat.title(state.owner_of_state(int(np.nanargmax(change)))) if len(change) else "The run"
    return SimulationError(
        f"{subject}: the solver's step shrank to nothing {_when(state)}, where the state is probably "
        "on its way to infinity. Check the signs of its feedback, or end the run earlier."
    )


def _when(state: PassState) -> str:
    return f"at t = {state.context.t:.9g}"


def _not_finite(state: PassState) -> NotFiniteError:
    path, continuous = _first_not_finite(state)
    error = NotFiniteError(
        f"{state.flat.title(path)}: its state is not finite {_when(state)}. Look for unstable feedback, a division "
        "by zero, or a missing sample (NaN) among its inputs; only the sampled estimators skip those."
    )
    error.continuous = continuous
    return error


def _first_not_finite(state: PassState) -> tuple[BlockPath, bool]:
    for key, place in state.program.places.states.items():
        path = key.data.path
        if place.data.area == "memory" and state.program.analysis.equations[path].updates:
            values = state.memory[span_of(place)]
            if (np.isinf(values) if state.program.may_be_missing(path) else ~np.isfinite(values)).any():
                return path, False
    # Within a step the trouble spreads from state to state, so the earliest stage shows where it began.
    for vector in (*state.vectors[: kernel.STAGES], state.vectors[kernel.NEW], state.x):
        if not np.isfinite(vector).all():
            return state.owner_of_state(int(np.argmin(np.isfinite(vector)))), True
    return state.owner_of_state(int(np.argmax(np.abs(state.x)))), True
