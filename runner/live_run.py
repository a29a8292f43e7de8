"""The workings of a Stepper: it checks samples, feeds them to an Execution, and goes back for late ones."""

import copy
import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from estiblocks.blocks.core.parameters import checked, own_copy, require
from estiblocks.blocks.errors import (
    EstiblocksWarning,
    ParameterError,
    ShapeError,
    SimulationError,
    WiringError,
    suggest,
)
from estiblocks.blocks.kit.prediction import Predict
from estiblocks.blocks.library.sources import Record
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.analysis.flatten import flatten
from estiblocks.graphs.analysis.placeholder_inputs import placeholder_shapes
from estiblocks.graphs.model.diagram import Diagram, require_diagram
from estiblocks.graphs.model.editing import detached
from estiblocks.graphs.model.extent import check_extent
from estiblocks.graphs.model.names import quoted
from estiblocks.runner.compiler.cache import compiled_for
from estiblocks.runner.compiler.compiled import Compiled, Names
from estiblocks.runner.driver import saved_state
from estiblocks.runner.driver.calendar import StampTicks
from estiblocks.runner.driver.direct_steps import DirectSteps, can_step_directly
from estiblocks.runner.driver.execution import Execution
from estiblocks.runner.driver.step_check import check_live_step
from estiblocks.runner.inputs import sources_as_of_now, warn_if_far_apart
from estiblocks.runner.result import Result
from estiblocks.runner.sample_history import SAVED_EVERY, Chunks, SampleHistory
from estiblocks.runner.settings import Settings


class LiveRun:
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
        late: float | None = None,
        **options: Any,
    ) -> None:
        require(
            "until" not in options and "at" not in options, "A stepper has no `until` or `at`. Use `every`."
        )
        self._settings = Settings.of(**options)
        require(self._settings.solver != "rk4" or self._settings.step, "Live, RK4 needs its step. Give step.")
        require_diagram(diagram)
        check_extent(diagram)
        # The caller may change any of this between pushes, and going back for a late sample reads it again.
        self._diagram, self._parameters = detached(diagram), own_copy(dict(parameters or {}))
        self._fed = {
            name: copy.deepcopy(source) if isinstance(source, Record) else source
            for name, source in sources_as_of_now(inputs).items()
        }
        self._options: dict[str, Any] = {
            "interpolation": interpolation,
            "record": own_copy(record),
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
        self._compiled: Compiled | None = None
        self._direct: DirectSteps | None = None
        # Only a stepper that waits for no input has a history.
        self._history: SampleHistory | None = None
        if late is not None or (_has_model(diagram) and interpolation == "hold"):
            window = self._options["late"] = checked("late", "float", late or 0.0)
            require(window >= 0, f"late is {late}. Give a time that is zero or more.")
            require(interpolation == "hold", "A straight line must wait for the next sample. Leave out late.")
            self._history = SampleHistory(window, unseen=set(self._live))

    @property
    def time(self) -> float:
        """How far the run has come; −∞ before it starts."""
        return self._time if self._direct is None else max(self._time, self._direct.time)

    def _push(self, t: Any, samples: dict[str, Any]) -> Result:
        """The general path. After a single sample it opens the direct one, if the run allows that."""
        rows, execution, history = self._run_samples(t, samples), self._started(), self._history
        is_level = self._options["interpolation"] == "hold" and set(self._known.values()) == {self._time}
        if np.ndim(t) == 0 and is_level and can_step_directly(execution, self._shapes):
            usable = set(self._live) - (history.unseen if history else set())
            self._direct = DirectSteps(execution, self._shapes, usable, needs_all=history is None)
        return rows

    def _close_direct(self) -> None:
        if self._direct is not None:
            self._time, direct, self._direct = self.time, self._direct, None
            if chunks := direct.close():
                self._known = dict.fromkeys(self._live, self._time)
                if self._history is not None:
                    self._history.add(chunks)
                self._drop_old_samples()

    def _fail_directly(self, error: SimulationError) -> NoReturn:
        self._close_direct()
        self._stopped = f"failed after t = {self._time:g}"
        if self._history is not None:
            self._take_back(self._history, self._time, error)
        raise error

    def _run_samples(self, t: Any, samples: dict[str, Any]) -> Result:
        self._require_running()
        times = checked("t", "Table", t)
        values = {name: self._checked(name, times, each) for name, each in samples.items()}
        require(
            values, f"No samples are given. Name them, as in push(t, y=…); the live inputs are {self._live}."
        )
        times = np.array(times, ndmin=1)
        chunks = {name: (times, each) for name, each in values.items()}
        if self._history is not None and (len(times) or self._execution is None):
            require(len(times), "The first push needs a sample.")
            return self._push_or_refuse(self._history, chunks)
        if self._execution is None:
            absent = [name for name in self._live if name not in chunks]
            require(
                len(times) and not absent,
                f"The first push needs a sample of each of {self._live}, if only NaN.",
            )
        self._feed(chunks)
        self._known.update(dict.fromkeys(chunks, float(times[-1])) if len(times) else {})
        return self._run(min(self._known.values()), is_end=False)

    def _feed(self, chunks: Chunks) -> None:
        if self._execution is not None:
            for name, (times, values) in chunks.items():
                self._ticks(name).add(times, values.reshape(len(times), math.prod(self._shapes[name])))
            if not self._execution.calendar.count:
                self._pass_over_early_samples(self._execution)
            return
        records = {name: Record(*each, self._options["interpolation"]) for name, each in chunks.items()}
        if absent := [name for name in self._live if name not in records]:
            self._shapes = self._shapes or self._fitting_shapes(chunks)
            first = min(times[0] for times, _ in chunks.values())
            records |= {name: Record([first], np.full((1, *self._shapes[name]), np.nan)) for name in absent}
        self._start(records)

    def _pass_over_early_samples(self, execution: Execution) -> None:
        """Samples from before the start may come in several pushes. They make no instants."""
        for name in self._live:
            self._ticks(name).begin_at(execution.settings.start)
        for run in execution.passes:
            run.restart()

    def _push_or_refuse(self, history: SampleHistory, chunks: Chunks) -> Result:
        """Samples on which the run fails are taken back, so that one bad reading does not end a live run."""
        before, time, known, shapes = history.copy(), self._time, self._known, self._shapes
        try:
            return self._push_at_once(history, chunks)
        except (SimulationError, ShapeError, ParameterError) as error:
            self._shapes = shapes
            self._take_back(before, time, error)
            self._known = known
            raise

    def _take_back(self, history: SampleHistory, time: float, error: Exception) -> None:
        """Go back to the run of the samples in `history`, which reach to `time`."""
        self._history, self._stopped, self._time, self._execution = history, "", time, None
        if time > -math.inf:
            self._rewind(history, time + abs(time) + 1, to_start=False)
        error.add_note("The stepper goes on as if this push had not been made.")

    def _push_at_once(self, history: SampleHistory, chunks: Chunks) -> Result:
        """Run to the newest sample, without waiting for any input."""
        times = next(iter(chunks.values()))[0]
        is_resized = history.reaches_start and any(
            each.shape[1:] != self._shapes.get(name) for name, (_, each) in chunks.items()
        )
        until = max(self._time, float(times[-1]))
        warned = [run.state.warned for run in self._execution.passes] if self._execution else []
        history.add(chunks)
        if self._execution is not None and (is_resized or not history.is_later(times[0], self._time)):
            chunks = self._rewind(history, float(times[0]), to_start=is_resized)
        self._feed(chunks)
        for run, given in zip(self._started().passes, warned, strict=False):
            run.state.warned = given
        self._known = dict.fromkeys(self._live, until)
        rows = self._run(until, is_end=False)
        if history.unsaved >= SAVED_EVERY:
            history.keep(until, self._as_text(with_history=False), now=until)
        return rows

    def _rewind(self, history: SampleHistory, t: float, to_start: bool) -> Chunks:
        """Put the run back to just before t, by way of a saved state. Returns the samples from there on."""
        now, unchanged = self._time, min(self._time, math.nextafter(t - 2 * history.tolerance(t), -math.inf))
        state, chunks = history.rewound(-math.inf if to_start else t)
        earlier, later = history.parted(chunks, unchanged)
        self._execution, self._time = None, -math.inf
        if state is not None:
            self._restore(json.loads(state))
        elif to_start:
            self._shapes = self._fitting_shapes(chunks)
        if earlier or state is not None:
            self._feed(earlier)
            with warnings.catch_warnings():
                # These rows, and any warning about them, have been given before.
                warnings.simplefilter("ignore", EstiblocksWarning)
                self._run(max(unchanged, self._time), is_end=False)
            if max((len(times) for times, _ in earlier.values()), default=0) >= SAVED_EVERY:
                history.keep(self._time, self._as_text(with_history=False), now)
        return later

    def _fitting_shapes(self, chunks: Chunks) -> dict[str, tuple[int, ...]]:
        records = {name: Record(*each) for name, each in chunks.items()}
        return placeholder_shapes(self._diagram, {**self._fed, **records}, self._parameters)

    def _as_text(self, with_history: bool = True, with_functions: bool = False) -> str:
        header: dict[str, Any] = {
            "options": self._options,
            "parameters": self._parameters,
            "shapes": self._shapes,
        }
        if with_history and self._history is not None:
            header["history"] = self._history.as_data()
            header["starts_with_samples"] = self._settings.start is None
        header |= {"known": self._known, "time": self._time}
        return saved_state.as_text(self._started(), header, with_functions)

    def _restore(self, saved: dict[str, Any]) -> None:
        start, interpolation = [saved["settings"]["start"]], saved["options"]["interpolation"]
        self._start(
            {n: Record(start, np.zeros((1, *s)), interpolation) for n, s in saved["shapes"].items()},
            start=start[0],
            every=saved["settings"]["every"],
        )
        saved_state.restore(self._started(), saved, {(name,) for name in self._live})
        self._known, self._time = saved["known"], saved["time"]
        if "history" in saved:
            self._history = SampleHistory(self._options["late"], start[0])
            self._history.restore(saved["history"])

    def __getstate__(self) -> dict[str, Any]:
        """A copy goes on by itself from the state that `save` would write."""
        self._close_direct()
        is_running = self._execution is not None and not self._stopped
        saved = self._as_text() if is_running else None
        return vars(self) | {
            "_execution": None,
            "_compiled": None,
            "_known": dict(self._known),
            "_history": copy.deepcopy(self._history),
            "saved": saved,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if (saved := vars(self).pop("saved")) is not None:
            self._restore(json.loads(saved))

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
        if self._history is not None:
            return self._checked_for_history(self._history, name, times, values)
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

    def _checked_for_history(self, history: SampleHistory, name: str, times: Array, values: Array) -> Array:
        require(
            (times[1:] >= times[:-1]).all(), f"The samples of {name} go back in time. Give a chunk in order."
        )
        if len(times) and history.is_later(self._time, times[0] + history.window):
            raise ParameterError(
                f"A sample of {name} at t = {times[0]:.12g} comes {self._time - times[0]:.3g} after the run has passed "
                f"it, and `late` allows {history.window:g}. Make the Stepper with a larger `late`, or push in order."
            )
        if name in history.unseen and history.reaches_start:
            return values
        shape = self._shapes[name]
        require(
            values.size == len(times) * math.prod(shape),
            f"Samples of {name} have the shape {shape}. Keep to it; if this is its first, give NaN of its shape in "
            "the first push.",
        )
        return values.reshape(len(times), *shape)

    def _has_lag(self) -> bool:
        return any(excursion.kind == "lag" for excursion in self._started().flat.excursions)

    def _started(self) -> Execution:
        assert self._execution is not None
        return self._execution

    def _ticks(self, name: str) -> StampTicks:
        return self._started().stamp_ticks(self._started().own_clocks[name,][0])

    def _start(self, records: dict[str, Record], **settled: Any) -> None:
        """`settled` are the settings that a saved run had worked out from its first samples."""
        flat = flatten(self._diagram, {**self._fed, **records}, self._parameters)
        if self._compiled is None or not self._compiled.fits(flat):
            self._compiled = compiled_for(
                flat, *(self._options[name] for name in ("record", "engine", "events"))
            )
        compiled = self._compiled
        if found := compiled.analysis.needing_the_future({path for path in flat.parts if path[0] in records}):
            raise WiringError(
                f"{quoted(found[1])} need the record's future, so {flat.name!r} cannot run live. "
                "Give the reverse blocks a fixed lag, or use run()."
            )
        if not settled:
            warn_if_far_apart(flat, self._live)
        stamps = [float(times[0]) for times in flat.record_times().values()]
        settings = replace(self._settings, **settled)
        settings.start = min(stamps, default=0.0) if settings.start is None else settings.start
        if settings.every is None and not stamps and not compiled.is_sampled:
            require(settings.step, "The stepper has no samples or ticks to put its rows at. Give every.")
            settings.every = settings.step
        self._execution = Execution(compiled, flat, settings)
        if self._history is not None:
            self._history.start = settings.start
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
        self._close_direct()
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
        self._drop_old_samples()
        execution.give_warnings()
        return execution.take_rows()

    def _drop_old_samples(self) -> None:
        execution = self._started()
        sweeping = [run for run in execution.passes if not run.plan.looks_ahead]
        for name in self._live:
            ticks, clock = self._ticks(name), execution.own_clocks[name,][0]
            ticks.drop_before(min(ticks.taken, *(int(run.state.counters[clock]) for run in sweeping)) - 2)


def _has_model(diagram: Diagram) -> bool:
    """Whether the diagram holds a filter that steps at every stamp, and so needs no input to be complete."""
    return any(
        _has_model(each) if isinstance(each, Diagram) else isinstance(each, Predict) and not each.per_sample
        for each in (node.content for node in diagram.nodes.values())
    )
