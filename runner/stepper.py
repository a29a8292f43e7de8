"""Live use: a run that takes its samples as they come."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from estiblocks.blocks.core.parameters import checked, require
from estiblocks.blocks.errors import ParameterError, SimulationError, WiringError, suggest
from estiblocks.blocks.library.sources import Record
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.analysis.flatten import flatten
from estiblocks.graphs.analysis.passes import direction_of
from estiblocks.graphs.analysis.timing import is_record
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import quoted
from estiblocks.runner.compiler.compiled import Compiled, Names
from estiblocks.runner.driver import saved_state
from estiblocks.runner.driver.calendar import StampTicks
from estiblocks.runner.driver.execution import Execution
from estiblocks.runner.driver.step_check import check_live_step
from estiblocks.runner.inputs import source_blocks
from estiblocks.runner.result import Result
from estiblocks.runner.settings import Settings


class Stepper:
    """Runs a diagram live: piece by piece, in constant memory, with the same rows as `run` gives.

    Each call returns the rows that have become complete. With a fixed lag, they are that much behind.

    Parameters
    ----------
    diagram : Diagram
        A diagram with no reverse pass over the whole record, and no iteration.
    inputs : dict, optional
        Sources as for `run`. Every other input is live, and gets its samples from `push`.
    parameters : dict, optional
        Overrides of named parameters or of blocks' own, as for `run`.
    interpolation : {"hold", "linear"}
        How live inputs behave between their samples.
    record : str or sequence, optional
        The signals to keep, as for `run`. By default the outputs.
    events : bool
        Whether results carry an event log.
    engine : {"native", "plain"}
        Machine code, or the same equations through NumPy, which is slow.
    check_step : bool
        Whether to refuse a fixed step that proves too large.
    **options
        Further options of `run`, except `until` and `at`.

    Examples
    --------
    >>> stepper = eb.Stepper(eb.kalman_filter(eb.LinearModel(F=1, H=1, Q=1, R=1, P0=1)))
    >>> stepper.push(0, y=1.0)["estimate"]
    array([[0.5]])
    >>> stepper.push(1, y=2.0)["estimate"]
    array([[1.4]])
    """

    def __init__(
        self,
        diagram: Diagram,
        *,
        inputs: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        interpolation: str = "hold",
        record: Names = None,
        events: bool = False,
        engine: str = "native",
        check_step: bool = True,
        **options: Any,
    ) -> None:
        require(
            "until" not in options and "at" not in options, "A stepper has no `until` or `at`. Use `every`."
        )
        self._settings = Settings.of(**options)
        require(self._settings.solver != "rk4" or self._settings.step, "Live, RK4 needs its step. Give step.")
        self._diagram, self._fed, self._parameters = diagram, source_blocks(inputs), dict(parameters or {})
        self._options = {
            "interpolation": interpolation,
            "record": record,
            "events": events,
            "engine": engine,
            "check_step": check_step,
        }
        self._live = [name for name in diagram.inputs if name not in self._fed]
        # For each live input: the shape of a sample, and the time up to which all samples are in.
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._known: dict[str, float] = {}
        self._execution: Execution | None = None
        self._time = -math.inf
        self._stopped = ""

    @property
    def time(self) -> float:
        """How far the run has come; −∞ before it starts."""
        return self._time

    def push(self, t: Any, samples: Mapping[str, Any] | None = None, /, **named: Any) -> Result:
        """Give samples of live inputs, and run as far as every live input is known.

        Parameters
        ----------
        t : float or array, shape (k,)
            The time of one sample, or of each in a chunk, in order.
        samples : dict, optional
            Samples by input, for names that cannot be keywords.
        **named : float or array
            Samples by input. For a chunk, each has a first axis of k. NaN is a missing sample.

        Returns
        -------
        Result
            The rows that have become complete; there may be none.
        """
        self._require_running()
        times = checked("t", "Table", t)
        chunks = {
            name: self._checked(name, times, each) for name, each in {**(samples or {}), **named}.items()
        }
        require(
            chunks, f"No samples are given. Name them, as in push(t, y=…); the live inputs are {self._live}."
        )
        times = np.array(times, ndmin=1)
        if self._execution is None:
            absent = [name for name in self._live if name not in chunks]
            require(
                len(times) and not absent,
                f"The first push needs a sample of each of {self._live}, if only NaN.",
            )
            self._start(
                {
                    name: Record(times, each, str(self._options["interpolation"]))
                    for name, each in chunks.items()
                }
            )
        else:
            for name, values in chunks.items():
                self._ticks(name).add(times, values.reshape(len(times), math.prod(self._shapes[name])))
        self._known.update(dict.fromkeys(chunks, float(times[-1])) if len(times) else {})
        return self._run(min(self._known.values()), is_end=False)

    def advance(self, until: float) -> Result:
        """Run on with no further samples. Live inputs keep their last values.

        Parameters
        ----------
        until : float
            The time to run to.

        Returns
        -------
        Result
            The rows that have become complete.
        """
        return self._run(self._reachable(until), is_end=False)

    def finish(self, until: float | None = None) -> Result:
        """End the run.

        Parameters
        ----------
        until : float, optional
            The time at which it ends. By default, where the samples do.

        Returns
        -------
        Result
            The last rows, which include those that a lag held back.
        """
        require(
            until is not None or self._execution, "The stepper has not started. Give until, or push samples."
        )
        until = max([self._time, *self._known.values()]) if until is None else until
        return self._run(self._reachable(until, is_end=True), is_end=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run's state as JSON, for `resume`. The diagram is not part of it.

        Parameters
        ----------
        path : str or path
            The file to write. It appears whole or not at all.
        """
        self._require_running()
        require(
            self._execution, "The stepper has not started, so there is nothing to save. Push a sample first."
        )
        saved_state.write(path, self._as_text())

    def _as_text(self) -> str:
        header = {"options": self._options, "parameters": self._parameters, "shapes": self._shapes}
        return saved_state.as_text(self._started(), {**header, "known": self._known, "time": self._time})

    def _restore(self, saved: dict[str, Any]) -> None:
        start, interpolation = [saved["settings"]["start"]], saved["options"]["interpolation"]
        self._settings = replace(self._settings, start=start[0], every=saved["settings"]["every"])
        self._start({n: Record(start, np.zeros((1, *s)), interpolation) for n, s in saved["shapes"].items()})
        saved_state.restore(self._started(), saved, {(name,) for name in self._live})
        self._known, self._time = saved["known"], saved["time"]

    def __getstate__(self) -> dict[str, Any]:
        """A copy goes on by itself from the state that `save` would write."""
        is_running = self._execution is not None and not self._stopped
        saved = self._as_text() if is_running else None
        return vars(self) | {"_execution": None, "_known": dict(self._known), "saved": saved}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if (saved := vars(self).pop("saved")) is not None:
            self._restore(json.loads(saved))

    @classmethod
    def resume(
        cls, path: str | os.PathLike[str], diagram: Diagram, *, inputs: Mapping[str, Any] | None = None
    ) -> Self:
        """Go on from a saved state.

        Parameters
        ----------
        path : str or path
            A file that `save` wrote, in this release or an earlier one.
        diagram : Diagram
            The diagram of the stepper that saved it.
        inputs : dict, optional
            That stepper's `inputs`.

        Returns
        -------
        Stepper
            It gives the rows that the first would have given.
        """
        with saved_state.reading(path) as saved:
            record = saved["options"]["record"]
            if isinstance(record, list):
                saved["options"]["record"] = [
                    tuple(each) if isinstance(each, list) else each for each in record
                ]
            stepper = cls(
                diagram,
                inputs=inputs,
                parameters=saved["parameters"],
                **saved["options"],
                **saved["settings"],
            )
            stepper._restore(saved)
        return stepper

    def _checked(self, name: str, times: Any, given: Any) -> Array:
        if name not in self._live:
            raise WiringError(
                f"{self._diagram.name!r} has no live input {name!r}. {suggest(name, self._live)}"
            )
        values = np.array(checked(name, "Table", given))
        values, times = (values, times) if np.ndim(times) else (values[None], np.array([times]))
        require(times.ndim == 1 and np.isfinite(times).all(), "t must be a finite time, or a list of them.")
        require(
            values.shape[:1] == times.shape, f"{name} needs one sample for each of the {len(times)} times."
        )
        require(not np.isinf(values).any(), f"A sample of {name} is infinite. Mark a missing one with NaN.")
        shape = self._shapes.get(name, values.shape[1:])
        require(
            values.shape[1:] == shape or not len(times),
            f"Samples of {name} have had the shape {shape}. Keep to it.",
        )
        latest = self._known.get(name, -math.inf)
        if len(times) and (times[0] < latest or (times[1:] < times[:-1]).any()):
            raise ParameterError(
                f"The samples of {name} go back in time; it is at {latest:g}. Give them in order."
            )
        if (
            len(times)
            and times[0] == self._time
            and (self._has_lag() or self._ticks(name).stamps.rows[-1] != times[0])
        ):
            raise ParameterError(
                f"Rows have been given out on the understanding that all samples up to {self._time:g} were in. "
                "Push samples that share a time together."
            )
        return values

    def _has_lag(self) -> bool:
        return any(excursion.kind == "lag" for excursion in self._started().flat.excursions)

    def _started(self) -> Execution:
        assert self._execution is not None
        return self._execution

    def _ticks(self, name: str) -> StampTicks:
        ticks = self._started().calendar.ticks[self._started().own_clocks[name,][0]]
        assert isinstance(ticks, StampTicks)
        return ticks

    def _start(self, records: dict[str, Record]) -> None:
        flat = flatten(self._diagram, {**self._fed, **records}, self._parameters)
        options: dict[str, Any] = self._options
        compiled = Compiled(flat, options["record"], options["engine"], options["events"])
        for pass_ in compiled.analysis.passes:
            backward = [p for p in pass_.paths if direction_of(flat, p) == "reverse" and not pass_.excursion]
            ahead = [
                p
                for p in pass_.paths
                if p[0] in records and pass_.excursion and pass_.excursion.kind == "horizon"
            ]
            if pass_.iteration or backward or ahead:
                raise WiringError(
                    f"{quoted(pass_.iteration or backward or ahead)} need the record's future, so {flat.name!r} "
                    "cannot run live. Give the reverse blocks a fixed lag, or use run()."
                )
        stamps = [float(c.times[0]) for c in compiled.analysis.timing.clocks if is_record(c)]  # type: ignore[union-attr]
        settings = replace(self._settings)
        settings.start = min(stamps, default=0.0) if settings.start is None else settings.start
        if settings.every is None and not stamps and not compiled.is_sampled:
            require(settings.step, "The stepper has no samples or ticks to put its rows at. Give every.")
            settings.every = settings.step
        self._execution = Execution(compiled, flat, settings)
        for name in records:
            self._ticks(name).is_live = True
        self._shapes = {name: np.shape(record.values)[1:] for name, record in records.items()}

    def _reachable(self, until: float, is_end: bool = False) -> float:
        until = float(checked("until", "float", until))
        self._require_running()
        if self._execution is None:
            require(not self._live, f"The live inputs {self._live} have no samples yet. Push some first.")
            self._start({})
        earliest = max(self._time, self._started().settings.start)
        require(earliest <= until < math.inf, f"until is {until}. Give a finite time from {earliest:g} on.")
        if self._options["interpolation"] == "linear" and not is_end:
            known = all(until <= each for each in self._known.values())
            require(
                known, "A straight line needs the next sample, so the run cannot go past the last. Push it."
            )
        return until

    def _require_running(self) -> None:
        if self._stopped:
            raise SimulationError(f"This stepper {self._stopped}. Make a new one, or resume a saved state.")

    def _run(self, until: float, is_end: bool) -> Result:
        execution = self._started()
        if until >= execution.settings.start:
            execution.check_size(until, since=max(self._time, execution.settings.start))
            self._stopped = f"failed after t = {self._time:g}"
            execution.advance(until, is_end)
            if execution.settings.solver == "rk4" and self._options["check_step"]:
                check_live_step(execution)
            self._stopped, self._time = "has finished" if is_end else "", until
            self._known = {name: max(known, until) for name, known in self._known.items()}
        for name in self._live:
            clock = execution.own_clocks[name,][0]
            sweeping = [run for run in execution.passes if not run.plan.looks_ahead]
            self._ticks(name).drop_before(min(int(run.state.counters[clock]) for run in sweeping) - 2)
        return execution.take_rows()
