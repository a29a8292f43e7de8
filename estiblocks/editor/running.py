"""Feeds a diagram's inputs, runs as much of it as is sound, and packs the signals for the plots."""

import math
import time
import warnings
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from estiblocks.blocks.core.block import Block, resolved
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.core.parameters import require_choice
from estiblocks.blocks.errors import EstiblocksError, EstiblocksWarning, ParameterError
from estiblocks.blocks.library.functions import TimeFunction
from estiblocks.blocks.library.memory import SampleHold
from estiblocks.blocks.library.sources import Record
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.editor.fields import from_text
from estiblocks.editor.state import State, levels
from estiblocks.editor.storage import Folder
from estiblocks.explorer.columns import Columns, entries
from estiblocks.graphs.analysis.problems import Problem, blamed, diagnose
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.editing import copied, put
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES
from estiblocks.reading import Samples, read_samples
from estiblocks.reading.timeline import Timeline
from estiblocks.runner.result import Result
from estiblocks.runner.simulation import Simulation

DEFAULT_UNTIL = 10.0
_BYTES_PER_RUN = 300_000


def feed_of(state: State, name: str) -> dict[str, str]:
    return {"kind": "formula", "formula": "sin(t)"} | state.feeds.get(name, {})


@lru_cache(maxsize=16)
def samples_of(file: Path, columns: str) -> Samples:
    """A dropped file is kept under a hash of its bytes, so its path says all."""
    return read_samples(file, [each.strip() for each in columns.split(",") if each.strip()])


def run_options(state: State) -> dict[str, Any]:
    options: dict[str, Any] = {"solver": state.settings.get("solver") or None}
    for key in ("until", "every", "step", "seed"):
        if text := state.settings.get(key):
            try:
                options[key] = int(text) if key == "seed" else float(text)
            except ValueError:
                raise ParameterError(
                    f"The run's {key} is {text!r}. Give a number, or leave it empty."
                ) from None
    feeds = [feed_of(state, name) for name in state.diagram.inputs]
    recorded = any(isinstance(node.content, Record) for node in state.diagram.nodes.values())
    if not recorded and all(feed["kind"] != "record" for feed in feeds):
        models = [TOPOLOGIES.get(feed.get("model", "")) for feed in feeds if feed["kind"] == "model"]
        options.setdefault("until", next((each.until for each in models if each), DEFAULT_UNTIL))
    return options


@lru_cache(maxsize=8)
def _model(name: str) -> tuple[Diagram, dict[str, Any]]:
    require_choice("The model", name, TOPOLOGIES)
    return TOPOLOGIES[name].source(), {"period": TOPOLOGIES[name].period} | TOPOLOGIES[
        name
    ].build().parameters


def fed(state: State, folder: Folder) -> tuple[Diagram, list[Problem]]:
    """The diagram with a source in place of each input. An input whose feed fails stays as it is."""
    diagram, problems, records = copied(state.diagram), [], {}
    for name in state.diagram.inputs:
        feed = feed_of(state, name)
        try:
            if feed["kind"] == "record":
                records[name] = samples_of(folder.record(feed.get("file", "")), feed.get("columns", ""))
                Timeline(records)
            else:
                put(diagram, name, _source(diagram, feed))
        except EstiblocksError as error:
            records.pop(name, None)
            problems.append(Problem(f"Input {name!r}: {error}", ((name,),)))
    for name, samples in records.items():
        values = samples.values[:, 0] if len(samples.columns) == 1 else samples.values
        put(diagram, name, resolved(Record(Timeline(records).times(samples), values), {}))
    return diagram, problems


def _source(diagram: Diagram, feed: dict[str, str]) -> Block | Diagram:
    if feed["kind"] == "model":
        model, defaults = _model(feed.get("model", ""))
        # The model takes the diagram's own parameters where it has them, so that it stays the filter's model.
        source = copied(model)
        source.parameters |= {name: each for name, each in defaults.items() if name not in diagram.parameters}
        return source
    function = TimeFunction(feed["formula"])
    if not feed.get("period"):
        return function
    source = Diagram()
    source.output(
        "y", source.add("samples", SampleHold(from_text(feed["period"])), source.add("formula", function))
    )
    return source


def is_signal(diagram: Diagram, signal: BlockPath) -> bool:
    """A signal is an output's name, or a block's path and then its port."""
    if len(signal) < 2:
        return len(signal) == 1 and signal[0] in diagram.outputs
    around = levels(diagram, signal[:-2])
    node = around[-1].nodes.get(signal[-2]) if len(around) == len(signal) - 1 else None
    return node is not None and signal[-1] in node.output_ports


def truths(diagram: Diagram, state: State) -> list[BlockPath]:
    """The signals that an estimate may be judged against: an output named so, or a simulated model's."""
    found: list[BlockPath] = [("signal",), *((name, "signal") for name in state.diagram.inputs)]
    return [each for each in found if is_signal(diagram, each)]


def _usual_plots(diagram: Diagram, state: State) -> list[list[BlockPath]]:
    """The first input, then the outputs with an estimate over its truth, or else the newest block."""
    plots: list[list[BlockPath]] = [
        [(name, "y")] for name in state.diagram.inputs[:1] if name in diagram.nodes
    ]
    outputs = [name for name in diagram.outputs if name != "signal" or "estimate" not in diagram.outputs]
    plots += [[*(truths(diagram, state)[:1] if name == "estimate" else []), (name,)] for name in outputs]
    if not outputs:
        firsts: list[list[BlockPath]] = [
            [(name, port)] for name, node in diagram.nodes.items() for port in node.output_ports[:1]
        ]
        plots += [each for each in firsts[-1:] if each not in plots]
    return plots[:3]


def packed(t: Array, signals: dict[BlockPath, Array], held: set[BlockPath]) -> dict[str, Any]:
    """In the explorer's form, which thins a long run."""
    columns = Columns(_BYTES_PER_RUN)
    run = columns.add(t, list(signals.values()))
    described = [
        {
            "path": path,
            "entries": [
                f"[{','.join(map(str, at))}]" * (math.prod(each.shape[1:]) > 1)
                for at in entries(each.shape[1:])
            ],
            "held": path in held,
            "columns": lines,
        }
        for (path, each), lines in zip(signals.items(), run["signals"], strict=True)
    ]
    return run | {"signals": described, "columns": columns.packed}


class Runner:
    """Keeps one Simulation, so that a run with other parameters compiles nothing."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._diagram = Diagram()
        self._simulation, self._recorded = Simulation(self._diagram), dict[str, BlockPath]()
        self._compile_warnings: list[warnings.WarningMessage] = []
        # The part of the diagram that last ran, with its sources.
        self.sound: Diagram | None = None

    def run(
        self, state: State, wanted: list[list[BlockPath]] | None, report: Callable[[float], None]
    ) -> dict[str, Any]:
        began, (diagram, problems) = time.perf_counter(), fed(state, self._folder)
        caught: list[warnings.WarningMessage] = []

        def attempt(part: Diagram) -> dict[str, Any] | None:
            plots = _usual_plots(part, state) if wanted is None else wanted
            signals = [each for plot in plots for each in plot if is_signal(part, each)]
            signals = signals or [each for plot in _usual_plots(part, state) for each in plot]
            if not signals:
                return None
            result = self._once(part, signals, run_options(state), report, caught)
            self.sound = part
            values = {path: result[name] for name, path in self._recorded.items()}
            return packed(result.t, values, self._held()) | {"plots": plots}

        self.sound = None
        more, run = diagnose(diagram, attempt, [path for each in problems for path in each.blocks])
        notes = {
            str(each.message): each.message for each in caught if isinstance(each.message, EstiblocksWarning)
        }
        return {
            "run": run,
            "problems": [each._asdict() | {"warning": False} for each in (*problems, *more)]
            + [
                {"message": text, "blocks": blamed(each, diagram), "warning": True}
                for text, each in notes.items()
            ],
            "seconds": time.perf_counter() - began,
        }

    def _once(
        self,
        part: Diagram,
        signals: list[BlockPath],
        options: dict[str, Any],
        report: Callable[[float], None],
        caught: list[warnings.WarningMessage],
    ) -> Result:
        # Outputs are recorded too, since they decide the times of the rows as they do for `estiblocks run`.
        recorded = {".".join(each): each for each in (*((name,) for name in part.outputs), *signals)}
        vars(self._diagram).update(vars(part))
        if recorded != self._recorded:
            self._simulation, self._recorded = (
                Simulation(self._diagram, record=list(recorded.values())),
                recorded,
            )
        before = self._simulation._latest
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            compiled = self._simulation._compile(None, None)[0]
            # What compiling warns of still holds while the code is reused.
            if before is None or compiled is not before.compiled:
                self._compile_warnings = list(given)
            result = self._simulation.run(progress=report, **options)
        caught[:] = [*self._compile_warnings, *given]
        return result

    def _held(self) -> set[BlockPath]:
        assert self._simulation._latest is not None
        compiled = self._simulation._latest.compiled
        flows = compiled.analysis.timing.flows
        return {path for name, path in self._recorded.items() if not flows(compiled.recorded[name])}
