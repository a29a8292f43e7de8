"""Where an ensemble's batches run: on this machine's threads, or on a Dask cluster."""

import os
import pickle
import threading
import time
import warnings
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from queue import Empty, LifoQueue
from typing import Any

from estiblocks.blocks.core.parameters import checked, require, require_positive
from estiblocks.blocks.errors import EstiblocksWarning, ParameterError, SimulationError
from estiblocks.runner.ensemble.batches import Batches, Members, Report
from estiblocks.runner.ensemble.jobs import BatchOutcome, EnsembleJob
from estiblocks.runner.simulation import Simulation


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _BatchesPool:
    """Lends each thread a Batches object that no other thread is using."""

    def __init__(self, simulation: Simulation, job: EnsembleJob) -> None:
        self._job, self._first = job, Batches(simulation, job.options, job.runs)
        self._idle: LifoQueue[Batches] = LifoQueue()
        self._idle.put(self._first)

    def work(self, first: int, members: Members, report: Report = lambda share: None) -> BatchOutcome:
        try:
            batches = self._idle.get_nowait()
        except Empty:
            batches = self._first.for_another_thread()
        try:
            return self._job.work(batches, first, members, report)
        finally:
            self._idle.put(batches)


class Threads:
    """Runs batches on threads. `submit` returns a future, and `wait` its outcome, or None if that is not ready."""

    def __init__(self, simulation: Simulation, job: EnsembleJob, threads: int | None, most: int) -> None:
        threads = _cores() if threads is None else checked("threads", "int", threads)
        require_positive("threads", threads)
        self._batches, self._count, self._closed = _BatchesPool(simulation, job), min(threads, most), False
        self._pool = ThreadPoolExecutor(self._count, "estiblocks")
        # The progress of each batch in runs, by its first member.
        self.under_way: dict[int, float] = {}

    def count(self) -> int:
        return self._count

    def submit(self, first: int, members: Members) -> Any:
        return self._pool.submit(self._work, first, members)

    def _work(self, first: int, members: Members) -> BatchOutcome:
        def report(share: float) -> None:
            if self._closed:
                raise CancelledError
            # A batch that fails in SIMD starts again one run at a time, and the bar must not move back.
            self.under_way[first] = max(share * len(members.run_numbers), self.under_way.get(first, 0))

        return self._batches.work(first, members, report)

    def wait(self, ticket: Any, seconds: float) -> BatchOutcome | None:
        with suppress(TimeoutError):
            ticket.exception(seconds)
        return ticket.result() if ticket.done() else None

    def close(self, tickets: list[Any]) -> None:
        self._closed = True
        self._pool.shutdown(cancel_futures=True)


class Cluster:
    """Runs batches on Dask. All data go out as tasks, never scattered, so Dask can redo what a lost worker held."""

    def __init__(self, simulation: Simulation, job: EnsembleJob, client: Any) -> None:
        usable = hasattr(client, "nthreads") and not getattr(client, "asynchronous", True)
        require(usable, f"client is {client!r:.60}. Give a distributed.Client that is not asynchronous.")
        import cloudpickle  # type: ignore[import-untyped, import-not-found, unused-ignore]

        try:
            packed = cloudpickle.dumps((simulation, job))
        except Exception as error:
            raise ParameterError(
                f"The diagram or its inputs cannot be pickled for Dask ({error}). "
                "Keep files, locks and the like out of its functions, or run on threads."
            ) from error
        self._client, self._shared = client, client.submit(bytes, packed, pure=False)
        self._count, self._counted_at = 1, -1.0
        self.under_way: dict[int, float] = {}

    def count(self) -> int:
        if time.monotonic() > self._counted_at + 1:
            self._count, self._counted_at = sum(self._client.nthreads().values()) or 1, time.monotonic()
        return self._count

    def submit(self, first: int, members: Members) -> Any:
        packed = pickle.dumps(replace(members, buffers={}))
        return self._client.submit(ensemble_batch, self._shared, first, packed, pure=False)

    def wait(self, ticket: Any, seconds: float) -> BatchOutcome | None:
        from distributed import KilledWorker

        try:
            ticket.exception(seconds)
        except TimeoutError:
            return None
        try:
            outcome: BatchOutcome = ticket.result()
        except KilledWorker as error:
            raise SimulationError(
                "A batch of runs was lost with its Dask worker time after time. "
                "Look in the workers' logs; they may need more memory."
            ) from error
        return outcome

    def close(self, tickets: list[Any]) -> None:
        for each in (*tickets, self._shared):
            each.release()


class _WorkerEnsemble:
    """An ensemble in one Dask worker's process. Its first batch runs alone, so that it compiles only once."""

    def __init__(self, packed: bytes) -> None:
        self.batches = _BatchesPool(*pickle.loads(packed))
        self.starting, self.started = threading.Lock(), False

    def work(self, first: int, members: Members) -> BatchOutcome:
        with self.starting:
            if not self.started:
                outcome = self.batches.work(first, members)
                self.started = True
                return outcome
        return self.batches.work(first, members)


_worker_ensemble = lru_cache(4)(_WorkerEnsemble)
_arriving, _heard = threading.Lock(), threading.local()


@cache
def _listen() -> None:
    """Collect each batch's warnings, to return with its outcome. `catch_warnings` is not safe among threads."""
    usual = warnings.showwarning

    def show(message: Any, *arguments: Any, **options: Any) -> None:
        if isinstance(message, EstiblocksWarning) and hasattr(_heard, "warnings"):
            _heard.warnings[str(message)] = message
        else:
            usual(message, *arguments, **options)

    warnings.showwarning = show
    warnings.filterwarnings("always", category=EstiblocksWarning, append=True)


def ensemble_batch(packed: bytes, first: int, members: bytes) -> BatchOutcome:
    """Runs on a Dask worker."""
    with _arriving:
        _listen()
        on_worker = _worker_ensemble(packed)
    _heard.warnings = {}
    try:
        outcome: BatchOutcome = on_worker.work(first, pickle.loads(members))
        outcome.warnings = list(_heard.warnings.values())
        return outcome
    finally:
        del _heard.warnings
