"""Makes sure that a fixed step is small enough, and chooses one if none is given.

RK4 keeps a cheap estimate of each state's third difference, its roughness. Only if that is large is the run repeated
at half the step. So a sound step costs nothing extra, and a false alarm costs only time.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from estiblocks.blocks.errors import SimulationError, StepSizeError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.model.names import dotted
from estiblocks.runner.driver.aliasing import aliased_state
from estiblocks.runner.driver.diagnosis import NotFiniteError
from estiblocks.runner.driver.execution import Execution
from estiblocks.runner.kernel.constants import PEAK, ROUGHNESS
from estiblocks.runner.result import Result
from estiblocks.runner.settings import Settings, round_down

# How much halving the step may change a signal, as a share of its peak: for the user's step, and for one chosen here.
ACCEPTED, CHOSEN = 0.01, 1e-6
# The search for a working step gives up at this many steps, times states.
_SEARCH_WORK = 1e7
_ROUGH = 0.02
_LIVE_CHECK_STATES = 500
_NO_STEP, _USE_STIFF = "No fixed step that would finish soon works", "use the stiff solver (--solver stiff)"

Runner = Callable[[Settings], tuple[Execution, Result]]


def rough_shares(vectors: Array) -> Array:
    """Each state's roughness as a share of its peak. States below the rounding of the largest do not count."""
    floor = 1e-15 * vectors[PEAK].max(axis=0, initial=1e-280)
    return np.asarray(vectors[ROUGHNESS] / np.maximum(vectors[PEAK], floor))


def roughest(execution: Execution) -> tuple[float, str]:
    """The largest roughness as a share of its state's peak, and the block that has it."""
    worst = 0.0, ""
    for run in execution.passes:
        shares = rough_shares(run.state.vectors)
        if len(shares) and shares.max() > worst[0]:
            entry = int(shares.argmax())
            worst = float(shares[entry]), dotted(run.state.owner_of_state(entry))
    return worst


def aliased_block(execution: Execution) -> str | None:
    """A block whose input swings between the stages of RK4, if a finished run has one."""
    span = execution.settings.start, execution.settings.until
    for run in execution.passes:
        state, ctx = run.state, run.context
        if run.program.may_alias:
            entry = aliased_state(ctx.functions.derivative, state.memory, state.x, span, ctx.solver.longest)
            if entry is not None:
                return dotted(state.owner_of_state(entry))
    return None


def is_rough(share: float, steps: int) -> bool:
    # For e^(λt) the roughness is (hλ)³/2 and a step's error (hλ)⁵/120; errors may add up over the steps.
    return share > _ROUGH or (2 * share) ** (5 / 3) / 120 * steps > ACCEPTED


def _difference(coarse: Result, fine: Result) -> tuple[float, str]:
    """The largest change in any column, as a share of its peak, and that column."""
    worst = 0.0, ""
    for (name, a), b in zip(coarse.columns().items(), fine.columns().values(), strict=True):
        usable = np.isfinite(a) & np.isfinite(b)
        if usable.any():
            # The floor is for signals next to zero, as at the far end of a long chain, which have few good digits.
            worst = max(
                worst, (float(np.abs(a - b)[usable].max() / max(np.abs(b[usable]).max(), 1e-100)), name)
            )
    return worst


def check_live_step(execution: Execution) -> None:
    """Check a live run, which cannot be repeated: if it was rough, compare the step with its fastest mode."""
    share, block = roughest(execution)
    for run in execution.passes:
        if share > _ROUGH and 0 < len(run.state.x) <= _LIVE_CHECK_STATES:
            fastest = np.abs(np.linalg.eigvals(np.nan_to_num(run.code.jacobian(), posinf=0, neginf=0))).max()
            if fastest * run.context.solver.longest > 1.1:
                step = round_down(0.5 / fastest)
                raise StepSizeError(
                    f"The step {execution.settings.step:g} is too large: block {block!r} has a time constant of "
                    f"{1 / fastest:.3g}. A step of {step:g} works for it; or use the adaptive solver.",
                    step,
                )
        run.state.vectors[ROUGHNESS] = 0


def _attempt(run: Runner, settings: Settings, step: float, unless_aliased: bool = False) -> Result | None:
    """The run at this step, or None if it is unstable."""
    try:
        execution, result = run(replace(settings, step=step))
        return None if unless_aliased and aliased_block(execution) else result
    except NotFiniteError as error:
        if not error.continuous:
            raise
        return None


def _unaliased(run: Runner, settings: Settings, step: float) -> Result | None:
    """The run at a shorter step that is not in time with any input."""
    while step * _SEARCH_WORK > settings.until - settings.start:
        step *= 0.381966
        execution, result = run(replace(settings, step=step))
        if not aliased_block(execution):
            return result
    return None


def _search(
    run: Runner, settings: Settings, step: float, within: float, work: float
) -> tuple[float, Result] | None:
    """Try ever smaller steps from this one, and return the first whose result halving does not change."""
    rows_at_steps = settings.every is not None and settings.every == settings.step
    while work / step < _SEARCH_WORK:
        settings = replace(settings, every=step) if rows_at_steps else settings
        coarse = _attempt(run, settings, step, unless_aliased=True)
        fine = None if coarse is None else _attempt(run, settings, step / 2)
        if coarse is not None and fine is not None and _difference(coarse, fine)[0] <= within:
            return step, fine
        step = round_down(0.99 * step)
    return None


def _work(execution: Execution, settings: Settings) -> float:
    """Steps times states, for a step of 1."""
    span, work = settings.until - settings.start, 0.0
    for run in execution.passes:
        excursion = run.plan.pass_.excursion
        length = span if excursion is None else excursion.span * execution.calendar.rows
        work += length * (1 + len(run.state.x) / 4) * run.program.flows
    return work


def _longest_step(execution: Execution, settings: Settings) -> float:
    """The longest step really taken. Steps end at rows, so halving a longer setting would change nothing."""
    gaps = [run.context.solver.longest for run in execution.passes]
    return float(min(settings.step, max(gaps))) or float(settings.step)


def run_with_fixed_step(run: Runner, settings: Settings) -> Result:
    if settings.step is None:
        return _run_with_chosen_step(run, settings)
    try:
        execution, result = run(settings)
        aliased = aliased_block(execution)
        if not aliased and not is_rough(roughest(execution)[0], result.steps):
            return result
        step = _longest_step(execution, settings)
        finer = _unaliased(run, settings, step) if aliased else _attempt(run, settings, step / 2)
        share, column = (np.inf, "") if finer is None else _difference(result, finer)
        if share <= ACCEPTED:
            return result
        amount = f"{share:.0%}" if share < 10 else "many times"
        symptom = (
            f"halving it changes {column!r} by {amount} of its peak" if column else "the run is unstable"
        )
        symptom += f", and block {roughest(execution)[1]!r} moves fastest"
        if aliased and column:
            symptom = f"the input of block {aliased!r} swings within it, so {column!r} is off by {amount} of its peak"
    except NotFiniteError as error:
        if not error.continuous:
            raise
        try:
            execution, _ = run(replace(settings, solver="adaptive"))
        except SimulationError:
            raise error from None
        step, symptom = settings.step, str(error).partition(". Look")[0].replace("Block", "block", 1)
    found = _search(run, settings, round_down(0.99 * step), ACCEPTED / 10, _work(execution, settings))
    refusal = f"The step {settings.step:g} is too large: {symptom}."
    if found is None:
        raise StepSizeError(f"{refusal} {_NO_STEP}; leave out the step, or {_USE_STIFF}.")
    raise StepSizeError(f"{refusal} A step of {found[0]:g} works; or use the adaptive solver.", found[0])


def _run_with_chosen_step(run: Runner, settings: Settings) -> Result:
    execution, result = run(replace(settings, solver="adaptive"))
    if not result.steps:
        return result
    work = _work(execution, settings)
    first = round_down(max(each.context.solver.longest for each in execution.passes))
    found = _search(run, settings, first, CHOSEN, min(work, _SEARCH_WORK * first / 8))
    if found is None:
        raise StepSizeError(f"{_NO_STEP}; {_USE_STIFF}.")
    return found[1]
