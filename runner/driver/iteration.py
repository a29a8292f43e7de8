"""Repeats the passes of an iteration, with damping, until the path that they feed back settles."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from estiblocks.blocks.core.keys import Port
from estiblocks.blocks.errors import ConvergenceWarning, SimulationError, warn
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.model.names import dotted
from estiblocks.runner.compiler.tape_plan import TapePlan
from estiblocks.runner.driver.pass_run import PassRun
from estiblocks.runner.driver.tape_store import TapeStore
from estiblocks.runner.kernel.constants import ROW_HEADER
from estiblocks.runner.result import Convergence

# A step with this much damping is taken even if the cost rises, so that an inexact cost cannot stall the loop.
_SHORTEST = 2.0**-6
# Costs closer than this share are within the solver's error, so the paths' distance decides.
_COST_NOISE = 1e-8


class Iteration:
    """`passes` are the iteration's own. The last writes the tape that the others read as the previous one."""

    def __init__(self, stores: dict[TapePlan, TapeStore], passes: list[PassRun]) -> None:
        self._passes, self._flat, self._analysis = passes, passes[0].state.flat, passes[0].program.analysis
        self._previous_paths = passes[0].plan.pass_.iteration or ()
        self._written = next(tape for tape in passes[-1].tapes.written if tape.plan.previous)
        self._previous = stores[self._written.plan.previous]  # type: ignore[index]
        self._blocks: list[Any] = [self._flat.parts[path].block for path in self._previous_paths]

    def run(self, run_passes: Callable[[], None]) -> Convergence:
        tolerance = min(block.tolerance for block in self._blocks)
        most = max(block.iterations for block in self._blocks)
        damping, best, count = 1.0, (math.inf, math.inf), 0
        while count < most:
            count += 1
            for run in self._passes:
                run.restart(damping)
            try:
                run_passes()
                cost, distance = self._cost(), self._distance()
            except SimulationError:
                if count in (1, most) or damping <= _SHORTEST:
                    raise
                damping /= 2
                continue
            if distance <= tolerance:
                break
            if count == 1 or damping <= _SHORTEST or _is_better(cost, distance, *best):
                self._previous.restore(self._written.struct.low, self._written.rows)
                # The first guess need not obey the model, so the next path is not judged against its cost.
                best = (math.inf, math.inf) if count == 1 else (cost, distance)
                damping = min(1.0, 1.25 * damping)
            else:
                damping /= 2
        outcome = Convergence(dotted(self._previous_paths[0]), distance <= tolerance, count, distance, cost)
        if not outcome.converged:
            message = (
                f"{self._flat.title(self._previous_paths[0])} did not converge: after {count} iterations its path "
                f"still moves by {distance:.2g} of its peak. Allow more iterations, or give a better guess."
            )
            warn(message, ConvergenceWarning)
        return outcome

    def _columns(self, port: Port) -> Array:
        ports, signal = self._written.plan.ports, self._analysis.signal
        first = ROW_HEADER + sum(signal(each).size for each in ports[: ports.index(port)])
        return np.asarray(self._written.rows[:, first : first + signal(port).size])

    def _distance(self) -> float:
        """The largest gap between an output and what came back for it, as a share of that entry's peak."""
        gaps, peaks = [], []
        for path in self._previous_paths:
            old, new = self._columns((path, 0)), self._columns(self._flat.parts[path].sources[0])
            both_missing = np.isnan(old) & np.isnan(new)
            gaps.append(np.where(both_missing, 0.0, np.abs(new - old)).max(axis=0))
            peaks.append(np.where(both_missing, 0.0, np.maximum(np.abs(new), np.abs(old))).max(axis=0))
        gap, peak = np.concatenate(gaps), np.concatenate(peaks)
        with np.errstate(invalid="ignore"):
            # An entry that should be 0 holds only rounding from the others, so its peak is given a floor.
            distance = float(np.max(gap / np.maximum(peak, 1e-6 * peak.max() + 1e-300)))
        return distance if distance < math.inf else math.inf

    def _cost(self) -> float:
        costs = []
        for path, block in zip(self._previous_paths, self._blocks, strict=True):
            if block.minimise:
                port = self._flat.parts[path].sources[2]
                backward = any(port[0] in run.plan.pass_.paths and run.plan.sign < 0 for run in self._passes)
                costs.append(float(self._columns(port)[0 if backward else -1, 0]))
        return sum(costs) if costs else math.nan


def _is_better(cost: float, distance: float, best_cost: float, best_distance: float) -> bool:
    if abs(cost - best_cost) > _COST_NOISE * abs(cost):
        return cost < best_cost
    return distance < best_distance
