"""The log of a run's events, which is kept on request."""

from collections.abc import Iterable

import numpy as np

from estiblocks.blocks.core.clocks import Clock
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.graphs.analysis.timing import is_record
from estiblocks.graphs.model.names import dotted
from estiblocks.runner.compiler.pass_keys import EdgeKey
from estiblocks.runner.driver.calendar import Calendar
from estiblocks.runner.driver.pass_state import PassState
from estiblocks.runner.memory_limit import require_memory
from estiblocks.runner.result import Event

# About what one Event takes in memory.
_EVENT_BYTES = 120


class EventLog:
    """Scheduled events are read off the calendar, and all others from the logs that the kernel keeps."""

    def __init__(
        self, clocks: list[Clock], own_clocks: dict[BlockPath, tuple[int, ...]], memory_limit: float
    ) -> None:
        self._clocks, self._own_clocks, self._memory_limit = clocks, own_clocks, memory_limit
        self._events: list[Event] = []

    def add_ticks(self, calendar: Calendar, first_instant: int) -> None:
        new = slice(first_instant - calendar.times.low, None)
        for path, own in self._own_clocks.items():
            for k in own:
                clock = self._clocks[k]
                kind = "sample" if is_record(clock) else "tick" if clock.samples else "edge"
                times = calendar.times.rows[new][np.flatnonzero(calendar.fired.rows[new, k])]
                needed = _EVENT_BYTES * (len(self._events) + len(times))
                require_memory(needed, self._memory_limit, "The event log", "Log a shorter run")
                self._events.extend(Event(t, dotted(path), kind) for t in times.tolist())

    def take(self, passes: Iterable[PassState]) -> list[Event]:
        """The events since the last call, in order of time. Those inside excursions are left out."""
        events, self._events = self._events, []
        for state in passes:
            program, logged, state.logged = state.program, state.logged, []
            if not logged or state.plan.pass_.excursion is not None:
                continue
            # By the kernel's codes. A trigger is logged when it acts, so the zero crossing that leads to it is not.
            meanings = [(path, "" if is_trigger else "crossing") for path, is_trigger in program.conditions]
            meanings += [
                (key.path, "trigger" if isinstance(key, EdgeKey) else "jump")
                for key in program.unclocked_events
            ]
            meanings += [(tape.delay or (), "delayed") for tape in state.plan.reads]
            for t, code in np.concatenate(logged).tolist():
                path, kind = meanings[int(code)]
                events.extend([Event(t, dotted(path), kind)] if kind else [])
        return sorted(events, key=lambda event: event.time)
