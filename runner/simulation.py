"""Running a diagram from start to end."""

import gc
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.errors import warn
from estiblocks.blocks.library.sources import Record
from estiblocks.graphs.analysis.flatten import Flat, flatten, with_new_inputs
from estiblocks.graphs.analysis.snapshot import snapshot
from estiblocks.graphs.model.diagram import Diagram, require_diagram
from estiblocks.runner.compiler.compiled import Compiled, Names
from estiblocks.runner.driver.execution import Execution
from estiblocks.runner.driver.step_check import run_with_fixed_step
from estiblocks.runner.inputs import source_blocks
from estiblocks.runner.progress import progress_bar
from estiblocks.runner.result import Result
from estiblocks.runner.settings import Settings, round_down

_DEFAULT_ROWS = 1000


class _Run(NamedTuple):
    """What a run leaves for the next, which often differs in its seed or its records alone."""

    snapshot: Any
    flat: Flat
    compiled: Compiled


class Simulation:
    """A diagram that is traced and compiled once, for many runs with other parameters, records or seeds.

    `record` names the signals to keep: by default the outputs, and "all" for every one. With `events`,
    results carry an event log. The "plain" engine computes with NumPy instead of machine code.
    """

    def __init__(
        self, diagram: Diagram, *, record: Names = None, events: bool = False, engine: str = "native"
    ) -> None:
        require_diagram(diagram)
        self._diagram, self._options = diagram, (record, engine, events)
        self._latest: _Run | None = None

    def _compile(self, inputs: Any, parameters: Any) -> tuple[Compiled, Flat]:
        sources, parameters, latest = source_blocks(inputs), parameters or {}, self._latest
        now = snapshot(self._diagram, parameters)
        again = (
            with_new_inputs(self._diagram, latest.flat, sources)
            if latest and latest.snapshot == now
            else None
        )
        flat = again or flatten(self._diagram, sources, parameters)
        if latest and latest.compiled.fits(flat, [(name,) for name in sources] if again else None):
            compiled = latest.compiled
        else:
            compiled = Compiled(flat, *self._options)
        self._latest = _Run(now, flat, compiled)
        return compiled, flat

    def _flatten(self, inputs: Any, parameters: Any) -> Flat:
        return flatten(self._diagram, source_blocks(inputs), parameters or {})

    def _prepare(
        self, inputs: Any = None, parameters: Any = None, **options: Any
    ) -> tuple[Compiled, Flat, Settings]:
        with _collector_paused():
            settings = Settings.of(**options)
            compiled, flat = self._compile(inputs, parameters)
        _settle(settings, flat, compiled)
        return compiled, flat, settings

    def run(
        self,
        until: float | None = None,
        *,
        inputs: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        check_step: bool = True,
        progress: bool | Callable[[float], None] | None = None,
        **options: Any,
    ) -> Result:
        """Takes the options of `estiblocks.run`."""
        compiled, flat, settings = self._prepare(inputs, parameters, until=until, **options)
        with progress_bar(flat.name, progress) as report:

            def once(settings: Settings) -> tuple[Execution, Result]:
                execution = Execution(compiled, flat, settings)
                execution.check_size(settings.until, since=settings.start)
                execution.report = report
                execution.advance(settings.until, is_end=True)
                return execution, execution.take_rows()

            if settings.solver == "rk4" and (check_step or settings.step is None):
                return run_with_fixed_step(once, settings)
            return once(settings)[1]


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large diagram makes many objects that all stay in use, and Python would search them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _settle(settings: Settings, flat: Flat, compiled: Compiled) -> None:
    records = {path: part.block.times for path, part in flat.parts.items() if isinstance(part.block, Record)}
    settings.settle_span(list(records.values()))
    for path, times in records.items():
        beyond = settings.until - times[-1]
        if beyond > 0 and len(times) > 1 and beyond > 1.001 * np.diff(times).max():
            message = (
                f"{flat.title(path)} ends at t = {times[-1]:g}; its last value is held to {settings.until:g}."
            )
            warn(message)
    if settings.every is None and settings.at is None and not records and not compiled.is_sampled:
        span = settings.until - settings.start
        settings.every = settings.step or (round_down(span / _DEFAULT_ROWS) if span else 1.0)


def run(
    diagram: Diagram,
    until: float | None = None,
    *,
    step: float | None = None,
    every: float | None = None,
    at: Any = None,
    decimate: int = 1,
    start: float | None = None,
    solver: str | None = None,
    tolerance: float = 1e-9,
    absolute_tolerance: float | None = None,
    inputs: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    seed: int = 0,
    run_number: int = 0,
    record: Names = None,
    events: bool = False,
    engine: str = "native",
    check_step: bool = True,
    memory_limit: float | None = None,
    progress: bool | Callable[[float], None] | None = None,
) -> Result:
    """Run a diagram from `start` to `until`, which default to the span of its records, or from 0.

    `solver` is "rk4" (the default with a `step`), "adaptive" (the default without) or "stiff"; for the
    last two, `step` is the longest allowed. Rows are `every` so often, or `at` given times; by default
    at the records' stamps, the ticks of a purely sampled diagram, or else each step. `inputs` feeds
    each input port from a function of time, a number, (times, values), a Series or a source block.
    `parameters` sets named parameters, or any block's as "block.parameter".
    """
    given = dict(locals())
    setup = {name: given.pop(name) for name in ("diagram", "record", "events", "engine")}
    return Simulation(**setup).run(**given)
