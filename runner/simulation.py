"""Running a diagram from start to end."""

import gc
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.core.parameters import own_copy
from estiblocks.blocks.errors import warn
from estiblocks.graphs.analysis.flatten import Flat, flatten, with_new_inputs
from estiblocks.graphs.analysis.snapshot import snapshot
from estiblocks.graphs.model.diagram import Diagram, require_diagram
from estiblocks.graphs.model.names import dotted
from estiblocks.runner.compiler.cache import compiled_for
from estiblocks.runner.compiler.compiled import Compiled, Names
from estiblocks.runner.driver.execution import Execution
from estiblocks.runner.driver.step_check import run_with_fixed_step
from estiblocks.runner.inputs import source_blocks, warn_if_far_apart
from estiblocks.runner.progress import progress_bar
from estiblocks.runner.result import Result
from estiblocks.runner.settings import DEFAULT_TOLERANCE, Settings, round_down

_DEFAULT_ROWS = 1000


class _Run(NamedTuple):
    """What one run leaves for the next to reuse. Often only the seed or the records differ."""

    snapshot: Any
    flat: Flat
    compiled: Compiled


class Simulation:
    """A diagram that is traced and compiled once, for many runs with other parameters, records or seeds.

    It compiles again only if a run changes the diagram's structure, such as a shape, a period or a lag.

    Parameters
    ----------
    diagram : Diagram
        The diagram to run.
    record : str or sequence, optional
        The signals to keep, as for `run`. By default the outputs.
    events : bool
        Whether results carry an event log.
    engine : {"native", "plain"}
        Machine code, or the same equations through NumPy, which is slow.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> d.output("x", d.add("x", eb.Integrator(), d.parameter("rate", 1.0)))
    >>> simulation = eb.Simulation(d)
    >>> [round(float(simulation.run(2, parameters={"rate": r})["x"][-1]), 9) for r in (1, 5)]
    [2.0, 10.0]
    """

    def __init__(
        self, diagram: Diagram, *, record: Names = None, events: bool = False, engine: str = "native"
    ) -> None:
        require_diagram(diagram)
        self._diagram, self._options = diagram, (own_copy(record), engine, events)
        self._latest: _Run | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Machine code stays in its process, so a pickled or deep copy compiles again."""
        return vars(self) | {"_latest": None}

    def __copy__(self) -> "Simulation":
        shallow = object.__new__(type(self))
        vars(shallow).update(vars(self))
        return shallow

    def _compile(self, inputs: Any, parameters: Any) -> tuple[Compiled, Flat]:
        sources, parameters, latest = source_blocks(inputs), parameters or {}, self._latest
        now = snapshot(self._diagram, parameters)
        again = (
            with_new_inputs(self._diagram, latest.flat, sources)
            if latest and latest.snapshot == now
            else None
        )
        flat = again or flatten(self._diagram, sources, parameters)
        changed: list[BlockPath] | None = [(name,) for name in sources] if again else None
        if (
            latest
            and latest.compiled.fits(flat, changed)
            and (again or latest.compiled.records(flat, self._options[0]))
            and all(latest.compiled.traces_alike(flat, path) for path in _handed_over(flat, parameters))
        ):
            compiled = latest.compiled
        else:
            compiled = compiled_for(flat, *self._options)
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
        """Run the diagram once, from the start.

        Parameters
        ----------
        until : float, optional
            The time at which the run ends. By default, where its records do.
        inputs : dict, optional
            What feeds each input port, as for `run`.
        parameters : dict, optional
            Overrides of named parameters or of blocks' own, as for `run`.
        check_step : bool
            Whether to refuse a fixed step that proves too large.
        progress : bool or callable, optional
            Whether to show a progress bar, or a function of the share that is done. By default a terminal gets a bar
            after a second.
        **options
            The other options of `estiblocks.run`, except `record`, `events` and `engine`.

        Returns
        -------
        Result
            The recorded signals.
        """
        compiled, flat, settings = self._prepare(inputs, parameters, until=until, **options)
        with progress_bar(flat.name, progress) as report:

            def once(settings: Settings) -> tuple[Execution, Result]:
                execution = Execution(compiled, flat, settings)
                execution.check_size(settings.until, since=settings.start)
                execution.report = report
                execution.advance(settings.until, is_end=True)
                execution.give_warnings()
                return execution, execution.take_rows()

            if settings.solver == "rk4" and (check_step or settings.step is None):
                return run_with_fixed_step(once, settings)
            return once(settings)[1]


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause garbage collection. Tracing makes many objects that all stay alive, and it would keep scanning them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _handed_over(flat: Flat, parameters: Mapping[str, Any]) -> list[BlockPath]:
    """The blocks that a run's own arguments may have given Python code: its inputs, and those with a new function."""
    paths: list[BlockPath] = [(name,) for name in flat.scope.diagram.inputs if (name,) in flat.parts]
    if blocks := {name.rpartition(".")[0] for name, value in parameters.items() if callable(value)}:
        paths += [path for path in flat.parts if dotted(path) in blocks]
    return paths


def _is_held(flat: Flat, path: BlockPath) -> bool:
    """Whether anything reads a record after its end."""
    return any(source == path for source, _ in flat.outputs.values()) or any(
        source == path and port not in part.block._samples_used_once
        for part in flat.parts.values()
        for port, (source, _) in zip(part.block.input_ports, part.sources, strict=True)
    )


def _settle(settings: Settings, flat: Flat, compiled: Compiled) -> None:
    records = flat.record_times()
    settings.settle_span(list(records.values()))
    if len(records) > 1:
        warn_if_far_apart(flat)
    for path, times in records.items():
        beyond = settings.until - times[-1]
        if beyond > 0 and len(times) > 1 and beyond > 1.001 * np.diff(times).max() and _is_held(flat, path):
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
    tolerance: float = DEFAULT_TOLERANCE,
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
    """Run a diagram once.

    All times are in one unit of your choice, and every rate and density is in that unit too.

    Parameters
    ----------
    diagram : Diagram
        The diagram to run.
    until : float, optional
        The time at which the run ends. By default, where its records do.
    step : float, optional
        RK4's step, or the longest step of another solver.
    every : float, optional
        The time between rows. With neither this nor `at`, rows are at the records' stamps, or else at the ticks of a
        purely sampled diagram, or else at each `step` or at about a thousand even times.
    at : array, shape (k,), optional
        The times of the rows, in increasing order.
    decimate : int
        Keep only every so many rows.
    start : float, optional
        The time at which the run starts. By default where its records do, or 0.
    solver : {"rk4", "adaptive", "stiff"}, optional
        By default "rk4" if there is a `step`, and else "adaptive".
    tolerance : float
        The error allowed in one adaptive or stiff step, relative to each state's recent size.
    absolute_tolerance : float, optional
        An error that is always allowed, in the states' own units.
    inputs : dict, optional
        For each input port: a function of time, a number, a pair (times, values) with a row of values for each time,
        a pandas Series or DataFrame, or a source block. Samples are held until the
        next, and NaN is a missing one.
    parameters : dict, optional
        Values for "name", "subsystem.name" or "block.parameter".
    seed : int
        Picks the noise.
    run_number : int
        Picks the noise too: run k of an ensemble has the number k.
    record : str or sequence, optional
        The signals to keep, named as "block" or "subsystem.block.port", or "all". A name with dots of its own can be
        a tuple of parts. By default the outputs, or if there are none, the named blocks.
    events : bool
        Whether results carry an event log.
    engine : {"native", "plain"}
        Machine code, or the same equations through NumPy, which is slow.
    check_step : bool
        Whether to refuse a fixed step that proves too large.
    memory_limit : float, optional
        The most bytes for the rows, and likewise for the tapes. By default half of what the process may use.
    progress : bool or callable, optional
        Whether to show a progress bar, or a function of the share that is done. By default a terminal gets a bar
        after a second.

    Returns
    -------
    Result
        Each recorded signal as an array of shape (rows, *the signal's shape), with the rows' times in `t`.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> d.output("area", d.add("area", eb.Integrator(), d.input("u")))
    >>> result = eb.run(d, inputs={"u": ([0, 1, 3], [2, 5, 0])})
    >>> result.t, result["area"].round(9)
    (array([0., 1., 3.]), array([ 0.,  2., 12.]))
    """
    given = dict(locals())
    setup = {name: given.pop(name) for name in ("diagram", "record", "events", "engine")}
    return Simulation(**setup).run(**given)
