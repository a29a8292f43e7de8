"""Many seeds, records and parameter sets through one compiled diagram."""

import math
import sys
import warnings
from collections import deque
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.runner.compiler.compiled import Names
from estiblocks.runner.ensemble.batches import OTHER_ROWS, OTHER_SHAPES
from estiblocks.runner.ensemble.ensemble_result import Ensemble
from estiblocks.runner.ensemble.jobs import BatchOutcome, EnsembleJob
from estiblocks.runner.ensemble.plan import EnsemblePlan, Vary, on_one_clock
from estiblocks.runner.ensemble.statistics import RunningTally, Tally, branches
from estiblocks.runner.ensemble.workers import Cluster, Threads
from estiblocks.runner.kernel.constants import LANES
from estiblocks.runner.memory_limit import require_memory
from estiblocks.runner.progress import progress_bar
from estiblocks.runner.settings import Settings
from estiblocks.runner.simulation import Simulation

# Rough limits on one batch: its runs, its bytes and its duration. The last never makes it smaller than LANES.
_MOST_RUNS, _MOST_BYTES, _SECONDS = 512, 2**24, 2.0
_OWN_OPTIONS = ("inputs", "parameters", "check_step")


def ensemble(
    diagram: Diagram | Simulation,
    until: float | None = None,
    *,
    runs: int = 1,
    vary: Vary = None,
    records: Mapping[str, Any] | None = None,
    average: bool | tuple[float, float] = False,
    paths: bool = False,
    record: Names = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | Callable[[float], None] | None = None,
    **options: Any,
) -> Ensemble:
    """Run a diagram for many seeds, records and parameter values, and keep statistics over the runs.

    A case is one set of parameter values. No number in the result depends on the threads or workers that ran it.

    Parameters
    ----------
    diagram : Diagram or Simulation
        What to run. A Simulation keeps its compiled code between calls.
    until : float, optional
        The time at which the run ends. By default, where its records do.
    runs : int
        The runs for each case and record. Run k has the noise of `run(…, run_number=k)`.
    vary : dict or list of dict, optional
        The cases: {"r": [1, 2], "mu": [3, 4]} for every combination, or a list of parameter sets.
    records : dict, optional
        For an input, many records: (times, values) with values of shape (records, len(times), …), or a DataFrame with
        a column for each.
    average : bool or (float, float)
        Whether to reduce each run first to its mean over all its rows, or over those between two times.
    paths : bool
        Whether to keep every run's own values.
    record : str or sequence, optional
        The signals to keep, as for `run`. By default the outputs.
    threads : int, optional
        By default one for each core.
    client : distributed.Client, optional
        A Dask client to run on instead.
    progress : bool or callable, optional
        Whether to show a progress bar, or a function of the share that is done. By default a terminal gets a bar
        after a second.
    **options
        Further options of `run`, except `events`, `engine` and `run_number`. For another engine, give a Simulation.

    Returns
    -------
    Ensemble
        Means, variances and intervals for each case.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> d.output("x", d.add("x", eb.Integrator(), d.parameter("rate", 1.0)))
    >>> eb.ensemble(d, until=2, at=[2], vary={"rate": [1, 5]}).mean("x").round(9)
    array([[ 2.],
           [10.]])
    """
    inputs, records = on_one_clock(options.get("inputs"), records)
    plan, options = EnsemblePlan(runs, vary, records), {**options, "until": until, "inputs": inputs}
    require("run_number" not in options, "An ensemble numbers its own runs. For other noise, give a seed.")
    settings = Settings.of(**{name: value for name, value in options.items() if name not in _OWN_OPTIONS})
    for shared, own, names in (("parameters", "vary", plan.cases), ("inputs", "records", plan.records)):
        for name in options.get(shared) or ():
            require(name not in names, f"{name!r} is in both `{shared}` and `{own}`. Keep one.")
    require(threads is None or client is None, "Both `threads` and `client` say where to run. Give one.")
    if isinstance(diagram, Simulation):
        require(record is None, "A Simulation has chosen its signals already. Give `record` to it instead.")
    simulation = diagram if isinstance(diagram, Simulation) else Simulation(diagram, record=record)
    job, name = EnsembleJob(options, plan.runs, _span(average), bool(paths)), simulation._diagram.name
    workers = (
        Threads(simulation, job, threads, plan.size) if client is None else Cluster(simulation, job, client)
    )
    totals = _Totals(plan, job, settings.memory_limit)
    with (
        progress_bar(name, progress) as report,
        closing(_outcomes(plan, workers, totals, report)) as outcomes,
    ):
        for first, last, outcome in outcomes:
            totals.add(first, last, outcome)
    for warning in totals.warnings.values():
        warnings.warn(warning, stacklevel=2)
    return Ensemble(name, plan, totals.t, totals.tallies, totals.paths, totals.averaged_from)


def _span(average: Any) -> tuple[float, float] | None:
    widest = sys.float_info.max / 2
    if average is None or isinstance(average, bool | np.bool_):
        return (-widest, widest) if average else None
    try:
        since, until = np.clip(np.asarray(average, float), -widest, widest).tolist()
    except (TypeError, ValueError):
        since = until = math.nan
    usable = isinstance(since, float) and since <= until
    require(usable, f"average is {average!r}. Give True, or the first and the last time to average over.")
    return since, until


def _outcomes(
    plan: EnsemblePlan, workers: Threads | Cluster, totals: "_Totals", report: Callable[[float], None]
) -> Generator[tuple[int, int, BatchOutcome], None, None]:
    """Yield (first member, last, outcome) in order. Batches go out in rounds, one of equal size to each worker.

    A single run goes first, to measure how large the batches should be. While it lasts, the other workers take one
    each.
    """
    pending: deque[tuple[int, int, Any]] = deque()
    sent, done, latest = 0, 0, None
    try:
        while done < plan.size:
            count, size = workers.count(), 1
            if latest is None:
                wanted = count - len(pending) if pending else 1
            else:
                wanted = count * (len(pending) <= count)
                size = _batch_size(latest, (plan.size - sent) / count)
            for first in range(sent, plan.size, size)[: max(wanted, 0)]:
                sent = min(plan.size, first + size)
                members = replace(plan.members(first, sent), buffers=totals.buffers(first, sent))
                pending.append((first, sent, workers.submit(first, members)))
            if (outcome := workers.wait(pending[0][2], 0.05)) is not None:
                (first, done, _), latest = pending.popleft(), outcome
                workers.under_way.pop(first, None)
                yield first, done, outcome
            report((done + sum(workers.under_way.get(each[0], 0) for each in pending)) / plan.size)
    finally:
        workers.close([ticket for *_, ticket in pending])


def _batch_size(latest: BatchOutcome, runs_each: float) -> int:
    """Make batches as few and as even as the limits allow: each costs milliseconds of Python, under the GIL."""
    timely = max(LANES, _SECONDS / latest.seconds_per_run)
    most = max(1, int(min(_MOST_RUNS, _MOST_BYTES / max(latest.bytes_per_run, 1), timely)))
    size = math.ceil(runs_each / math.ceil(runs_each / most)) if runs_each else 1
    return size + -size % LANES if size > LANES else size


class _Totals:
    """Gathers the batches, in order, into each case's tallies or into the paths."""

    def __init__(self, plan: EnsemblePlan, job: EnsembleJob, memory_limit: float) -> None:
        self._plan, self._job, self._memory_limit = plan, job, memory_limit
        self.tallies: dict[str, Tally] = {}
        self.paths: dict[str, Array] = {}
        self.warnings: dict[str, Warning] = {}

    def _begin(self, outcome: BatchOutcome) -> None:
        plan, self.t, self._shapes = self._plan, outcome.t, outcome.shapes
        self.averaged_from, self._rows_digest = outcome.averaged_from, outcome.rows_digest
        numbers = sum(map(math.prod, self._shapes.values()))
        remedy = "Record fewer signals, or fewer rows with `every` (--every)"
        if self._job.keeps_paths:
            require_memory(8 * numbers * plan.size, self._memory_limit, f"{plan.size:,} paths", remedy)
            self.paths = {name: np.empty((plan.size, *shape)) for name, shape in self._shapes.items()}
            return
        held = 4 * plan.case_count + 2 * plan.runs.bit_length()
        require_memory(8 * numbers * held, self._memory_limit, "The ensemble's statistics", remedy)
        self.tallies = {name: Tally(*np.empty((4, plan.case_count, *s))) for name, s in self._shapes.items()}
        self._running = {name: RunningTally() for name in self._shapes}

    def buffers(self, first: int, last: int) -> dict[str, Array]:
        return {name: paths[first:last] for name, paths in self.paths.items()}

    def add(self, first: int, last: int, outcome: BatchOutcome) -> None:
        if not first:
            self._begin(outcome)
        require(outcome.rows_digest == self._rows_digest, OTHER_ROWS)
        require(outcome.shapes == self._shapes, OTHER_SHAPES)
        self.warnings |= {str(each): each for each in outcome.warnings}
        for name, values in outcome.paths.items():
            # If the batch wrote straight into this buffer, NumPy sees that and copies nothing.
            self.paths[name][first:last] = values
        runs = self._plan.runs
        for (start, cases, length), found in zip(branches(first, last, runs), outcome.tallies, strict=False):
            for name, tallies in found.items():
                self._running[name].add(length, tallies)
                if (start + length) % runs == 0:
                    for total, part in zip(self.tallies[name], self._running[name].take(), strict=True):
                        total[start // runs :][:cases] = part
