"""Turns the reasons for which the kernel stops into errors that name a block, the time and a remedy."""

import numpy as np

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import EstiblocksError, LoopError, SimulationError, warn
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.model.names import quoted
from estiblocks.runner.compiler.calling import FUNCTION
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
    return _code_error(state, source.path, error)


def _code_error(state: PassState, path: BlockPath, error: Exception) -> SimulationError:
    if isinstance(error, SimulationError):
        return SimulationError(f"{state.flat.title(path)}: {str(error).replace('{when}', _when(state))}")
    failure = SimulationError(
        f"{state.flat.title(path)}: its code failed {_when(state)} with {type(error).__name__}: {error}. "
        "Correct the code, or keep its inputs in its range."
    )
    failure.__cause__ = error
    return failure


def give_warnings(state: PassState) -> None:
    """Give each of the blocks' warnings that has come up since the last call."""
    warn_from(state.memory, state, state.warned)


def warn_from(memory: Array, state: PassState, given: set[int]) -> None:
    """Give the warnings that are noted in a memory of this pass, unless they are among those `given`, and add them."""
    for k, (path, warning) in enumerate(state.program.warnings):
        came_up, time = memory[state.program.memory.span(("warning", k))]
        if came_up and k not in given:
            given.add(k)
            message = str(warning).replace("{when}", f"at t = {time:.12g}")
            warn(f"{state.flat.title(path)}: {message}", type(warning))  # type: ignore[arg-type]


_CURES = (
    "For on/off control use a Relay, which has hysteresis; for friction, CoulombFriction; against windup, a PID or an "
    "Integrator with limits. Otherwise smooth the switch, put a SampleHold before it, or end the run earlier."
)


def kernel_error(state: PassState, status: int) -> EstiblocksError:
    ctx = state.context
    if status == kernel.ENDLESS_INSTANT:
        return SimulationError(
            f"The jumps of {quoted(state.program.places.jumpers)} set each other off without end {_when(state)} "
            "(chattering or Zeno behaviour). Put a Delay between a jump and the trigger that it causes."
        )
    if status == kernel.CHATTERING:
        path, is_guard = state.program.conditions[ctx.crossings.culprit]
        cure = (
            "To go on, let it come to rest: below some small speed, reset the speed to 0 and switch its input off, "
            "as docs/time.md shows for a ball. A Relay needs a gap between on and off. Or end the run earlier."
        )
        return SimulationError(
            f"{state.flat.title(path)}: it switches ever faster {_when(state)} (chattering or Zeno behaviour), so time "
            f"cannot go on. {cure if is_guard else _CURES}"
        )
    for k, (path, error) in enumerate(state.program.faults):
        if state.memory[state.program.memory.offset(("fault", k))]:
            return _code_error(state, path, error)
    if unsolved := unsolved_loop(state):
        return unsolved
    if status == kernel.NOT_FINITE:
        return _not_finite(state)
    if not len(state.x):
        return SimulationError(f"The solver's step shrank to nothing {_when(state)}. Give a fixed step.")
    entry = ctx.solver.culprit
    subject, size = state.flat.title(state.owner_of_state(entry)), abs(state.x[entry])
    at_its_largest = size >= abs(state.vectors[kernel.LOWEST : kernel.HIGHEST + 1, entry]).max()
    if status == kernel.STEP_UNDERFLOW and at_its_largest and size and not ctx.solver.microscopic:
        return SimulationError(
            f"{subject}: the solver's step shrank to nothing {_when(state)}, where the state is probably "
            "on its way to infinity. Check the signs of its feedback, or end the run earlier."
        )
    stiff = " If nothing switches, use the stiff solver." * (ctx.solver.method != kernel.STIFF)
    return SimulationError(
        f"{subject}: its input flips back and forth {_when(state)} (chattering), so the solver's steps have shrunk "
        f"to almost nothing. {_CURES}{stiff}"
    )


def unsolved_loop(state: PassState) -> LoopError | None:
    """The error of an algebraic loop that failed at the latest instant, or in the latest step, if one did."""
    ctx, loops = state.context, state.program.algebraic_loops
    failed = np.array([state.memory[state.program.memory.offset(("unsolved", k))] for k in range(len(loops))])
    if ctx.functions.unsolved and not failed.any():
        start = (
            ctx.solver.step_end - ctx.sign * ctx.solver.longest if ctx.solver.method == kernel.RK4 else ctx.t
        )
        found = np.zeros(len(loops))
        before = np.where(np.isfinite(state.x), state.x, state.vectors[kernel.TRIAL])
        for share in (0.0, 0.5, 1.0, 4.0, 1e3):
            t = start + share * (ctx.solver.step_end - start)
            x = before + abs(t - start) * np.nan_to_num(state.vectors[0])
            FUNCTION(ctx.functions.unsolved)(state.memory.ctypes.data, t, x.ctypes.data, found.ctypes.data)
            failed += found
    for loop, has_failed in zip(loops, failed, strict=True):
        if has_failed:
            cause = (
                "is singular {}: its gain round the loop is 1, so it has no solution, or many. Check its signs"
                if loop.is_linear
                else "has no solution that Newton's method can find {}. Check that one exists, give an AlgebraicLoop "
                "block in it a guess near it"
            )
            message = f"The algebraic loop {loop.route} {cause.format(_when(state))}, or put a state or a delay in it."
            return LoopError(message, loop.cycle)
    return None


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
    ctx, slope = state.context, np.zeros(len(state.x))
    if ctx.functions.derivative and np.isfinite(state.x).all():
        FUNCTION(ctx.functions.derivative)(
            state.memory.ctypes.data, ctx.t, state.x.ctypes.data, slope.ctypes.data
        )
    for vector in (slope, *state.vectors[: kernel.STAGES], state.vectors[kernel.NEW], state.x):
        if not np.isfinite(vector).all():
            return state.owner_of_state(int(np.argmin(np.isfinite(vector)))), True
    return state.owner_of_state(int(np.argmax(np.abs(state.x)))), True
