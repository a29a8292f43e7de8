"""Many runs of one simulation at once. Each gives exactly the numbers that it would give alone."""

import copy
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.library.sources import Record
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.runner.driver.execution import Execution
from estiblocks.runner.ensemble.simd import SimdSetup, simd_setup_for
from estiblocks.runner.result import Result
from estiblocks.runner.simulation import Simulation

Report = Callable[[float], None]
# The rows' times, and each signal as an array of run, row and the signal's shape.
Paths = tuple[Array, dict[str, Array]]
OTHER_ROWS = "The runs have rows at different times. Give `every` or `at`."
OTHER_SHAPES = "The cases' signals differ in shape. Run them as separate ensembles."


@dataclass(frozen=True)
class Members:
    """What differs between the runs of a batch. The first axis of every array counts the runs."""

    run_numbers: Sequence[int]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    # For each input, the times that all the runs share, and each run's samples.
    records: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    # The caller's array for each signal's paths. Writing straight into it saves a copy.
    buffers: Mapping[str, Array] = field(default_factory=dict)


class Batches:
    """Runs batches of one simulation, with a run's `options`. `runs` is how many like runs to expect in all."""

    def __init__(self, simulation: Simulation, options: dict[str, Any], runs: int) -> None:
        self._simulation, self._options, self._runs = simulation, options, runs
        # The SIMD setup that an earlier batch made, and the options of the run that it was made for.
        self._prepared: tuple[SimdSetup, dict[str, Any]] | None = None
        # The part of the latest batch's time that went into that setup, which later batches are spared.
        self.seconds_preparing = 0.0

    def for_another_thread(self) -> "Batches":
        """A copy that shares the code compiled so far, but can compile other code without disturbing this one."""
        other = copy.copy(self)
        other._simulation = copy.copy(self._simulation)
        return other

    def run(self, members: Members, report: Report) -> Paths:
        return self._run_together(members, report) or self._run_in_turn(members, report)

    def _run_in_turn(self, members: Members, report: Report) -> Paths:
        count, results = len(members.run_numbers), list[Result]()

        def own_report(share: float) -> None:
            report((len(results) + share) / count)

        for k in range(count):
            own_report(0.0)
            results.append(self._simulation.run(**self._options_of(members, k), progress=own_report))
        for each in results:
            require(np.array_equal(each.t, results[0].t), OTHER_ROWS)
            require(all(each[name].shape == results[0][name].shape for name in each), OTHER_SHAPES)
        return results[0].t, {name: np.stack([each[name] for each in results]) for name in results[0]}

    def _options_of(self, members: Members, k: int) -> dict[str, Any]:
        own = {
            "parameters": {name: values[k] for name, values in members.parameters.items()},
            "inputs": {name: (times, values[k]) for name, (times, values) in members.records.items()},
        }
        merged = {key: {**(self._options.get(key) or {}), **value} for key, value in own.items()}
        return {**self._options, **merged, "run_number": members.run_numbers[k]}

    def _run_together(self, members: Members, report: Report) -> Paths | None:
        """Run the batch in SIMD lanes. None if the runs need different code, or if one fails.

        The caller then runs them one by one, which also gives a failure its proper message.
        """
        flats, began, self.seconds_preparing = self._flats(members), time.perf_counter(), 0.0
        if not flats:
            self._prepare(members)
            self.seconds_preparing = time.perf_counter() - began
            flats = self._flats(members)
        if self._prepared is None or len(flats) < len(members.run_numbers):
            return None
        setup, records = self._prepared[0], {name: values for name, (_, values) in members.records.items()}
        signals = setup.run(flats, members.run_numbers, records, members.buffers, report)
        return None if signals is None else (setup.t.copy(), signals)

    def _prepare(self, members: Members) -> None:
        self._prepared, count = None, len(members.run_numbers)
        if max(count, self._runs) > 1:
            first = self._options_of(members, 0)
            first.pop("check_step", None)
            compiled, flat, settings = self._simulation._prepare(**first)
            execution = Execution(compiled, flat, settings)
            execution.check_size(settings.until, since=settings.start)
            setup = simd_setup_for(execution, max(count, self._runs), alone=count == 1)
            self._prepared = None if setup is None else (setup, first)

    def _flats(self, members: Members) -> list[Flat]:
        """Each run's flattened diagram, stopping before the first that does not fit the SIMD setup."""
        if self._prepared is None:
            return []
        execution, first = self._prepared[0].execution, self._prepared[1]
        flats, flat, latest = list[Flat](), execution.flat, first["parameters"]
        if not members.parameters:
            return [flat] * len(members.run_numbers)
        for k in range(len(members.run_numbers)):
            if not all(
                np.array_equal(values[k], latest[name]) for name, values in members.parameters.items()
            ):
                latest = self._options_of(members, k)["parameters"]
                flat = self._simulation._flatten(first["inputs"], latest)
                if not execution.compiled.fits(flat) or not _same_records(flat, execution.flat):
                    break
            flats.append(flat)
        return flats


def _same_records(flat: Flat, other: Flat) -> bool:
    return all(
        np.array_equal(getattr(part.block, name), getattr(other.parts[path].block, name), equal_nan=True)
        for path, part in flat.parts.items()
        if isinstance(part.block, Record)
        for name in ("times", "values")
    )
