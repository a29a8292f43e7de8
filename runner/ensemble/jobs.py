"""What a thread or a Dask worker does with a batch of an ensemble's runs."""

import hashlib
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import EstiblocksError, WiringError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.driver.calendar import time_tolerance
from estiblocks.runner.ensemble.batches import Batches, Members, Paths, Report
from estiblocks.runner.ensemble.plan import describe
from estiblocks.runner.ensemble.statistics import Tally, branches, tally_of


@dataclass
class BatchOutcome:
    """A batch's paths if they are kept, and otherwise a Tally for each of its branches (see statistics.py)."""

    t: Array
    averaged_from: float | None
    # A hash of the rows' times before any averaging, to check that all batches agree on them.
    rows_digest: bytes
    shapes: dict[str, tuple[int, ...]]
    paths: dict[str, Array]
    tallies: list[dict[str, Tally]]
    bytes_per_run: float
    seconds_per_run: float
    warnings: list[Warning] = field(default_factory=list)


@dataclass(frozen=True)
class EnsembleJob:
    """What all the batches share. `runs` counts the runs of one case."""

    options: dict[str, Any]
    runs: int
    average: tuple[float, float] | None
    keeps_paths: bool

    def work(self, batches: Batches, first: int, members: Members, report: Report) -> BatchOutcome:
        began, count = time.perf_counter(), len(members.run_numbers)
        t, signals = _run_naming_failures(batches, members, report)
        held = sum(each.nbytes for each in [*signals.values(), *(v for _, v in members.records.values())])
        since, digest = None, hashlib.sha256(t.tobytes()).digest()
        if self.average is not None:
            t, signals = _averaged(t, signals, *self.average)
            since, t = float(t[0]), t[-1:]
        tallies = []
        for start, cases, length in () if self.keeps_paths else branches(first, first + count, self.runs):
            part = {name: each[start - first :][: cases * length] for name, each in signals.items()}
            tallies.append({name: tally_by_case(each, cases) for name, each in part.items()})
        shapes = {name: each.shape[1:] for name, each in signals.items()}
        paths = signals if self.keeps_paths else {}
        seconds = time.perf_counter() - began - batches.seconds_preparing
        return BatchOutcome(t, since, digest, shapes, paths, tallies, held / count, seconds / count)


def tally_by_case(values: Array, cases: int) -> Tally:
    return tally_of(values.reshape(cases, len(values) // cases, *values.shape[1:]).swapaxes(0, 1))


def _averaged(
    t: Array, signals: dict[str, Array], since: float, until: float
) -> tuple[Array, dict[str, Array]]:
    """The times within a span, and as one row each run's mean over them, leaving out NaN."""
    rows = slice(
        *np.searchsorted(
            t, [since - time_tolerance(since), np.nextafter(until + time_tolerance(until), np.inf)]
        )
    )
    require(
        len(t[rows]), "No row lies in the span of `average`. Give one within the run, or a finer `every`."
    )

    def mean(values: Array) -> Any:
        # NumPy's order of summing depends on the layout, so it is made the same for every batch.
        along_rows = np.ascontiguousarray(np.moveaxis(values[:, rows], 1, -1))
        with np.errstate(all="ignore"):
            return (np.nansum(along_rows, -1) / np.sum(~np.isnan(along_rows), -1))[:, None]

    return t[rows], {name: mean(values) for name, values in signals.items()}


def _run_naming_failures(batches: Batches, members: Members, report: Report) -> Paths:
    """Run a batch. If it fails, bisect it to find the first run that fails, and name that run in the error."""
    count = len(members.run_numbers)
    try:
        return batches.run(members, report)
    except EstiblocksError as error:
        if count > 1:
            failure = error
        else:
            if members.parameters or not isinstance(error, WiringError):
                case = f" with {describe(members.parameters, 0)}" if members.parameters else ""
                error.args = (f"Run {members.run_numbers[0]}{case}: {error}",)
            raise
    for half in (slice(count // 2), slice(count // 2, None)):
        parameters = {name: values[half] for name, values in members.parameters.items()}
        records = {name: (times, values[half]) for name, (times, values) in members.records.items()}
        _run_naming_failures(batches, Members(members.run_numbers[half], parameters, records), report)
    raise failure
