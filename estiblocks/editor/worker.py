"""One thread does all the work on diagrams, since drawing and Python's warnings are not safe in several."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any


class StoppedError(Exception):
    """A run was stopped, by the user or by a newer edit."""


class Worker:
    """Jobs are done in order. A run reports its progress, and at each report the jobs that wait are done."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._epoch = 0
        self.share = 0.0
        threading.Thread(target=self._work, daemon=True).start()

    def submit(self, job: Callable[[], Any]) -> "Future[Any]":
        future: Future[Any] = Future()
        self._jobs.put((job, future))
        return future

    def submit_run(self, job: Callable[[Callable[[float], None]], Any]) -> "Future[Any]":
        """Stops any other run. The job is given the function to report to."""
        self.stop()
        epoch, self.share = self._epoch, 0.0

        def report(share: float) -> None:
            self.share = share
            with suppress(queue.Empty):
                while epoch == self._epoch:
                    self._do(*self._jobs.get_nowait())
            if epoch != self._epoch:
                raise StoppedError

        return self.submit(lambda: job(report) if epoch == self._epoch else report(0.0))

    def stop(self) -> None:
        self._epoch += 1

    def _work(self) -> None:
        while True:
            self._do(*self._jobs.get())

    def _do(self, job: Callable[[], Any], future: "Future[Any]") -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)
