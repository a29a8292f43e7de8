"""A progress bar on standard error, which appears only once a run has proved long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_QUIET_SECONDS = 1.0


@contextmanager
def progress_bar(
    title: str, wanted: bool | Callable[[float], None] | None
) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share that is done. `wanted` is the `progress` option of `run`."""
    if callable(wanted):
        yield wanted
        return
    shown = _on_terminal() if wanted is None else wanted
    began, bars = time.monotonic(), list[Any]()
    with ExitStack() as stack:

        def report(share: float) -> None:
            if shown and not bars and time.monotonic() - began > _QUIET_SECONDS:
                bars.append(stack.enter_context(_bar()))
                bars[0].add_task(title, total=1.0)
            for bar in bars:
                bar.update(bar.task_ids[0], completed=share)

        yield report


@contextmanager
def waiting(title: str) -> Iterator[None]:
    """On a terminal, shows that work of unknown length is going on, unless it is over at once."""

    def show() -> None:
        stack.enter_context(_bar()).add_task(title, total=None)

    timer = threading.Timer(_QUIET_SECONDS / 2, show)
    with ExitStack() as stack:
        if _on_terminal():
            timer.start()
        try:
            yield
        finally:
            timer.cancel()
            if timer.ident is not None:
                timer.join()


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _bar() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
