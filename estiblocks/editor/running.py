"""Runs as much of a diagram as is sound, and packs the signals for the plots."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import EstiblocksWarning, ParameterError
from estiblocks.blocks.library.sources import Record
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.editor.feeds import fed, feed_of, sampled_if_need_be
from estiblocks.editor.state import State, levels
from estiblocks.editor.storage import Folder
from estiblocks.explorer.columns import Columns, entries
from estiblocks.graphs.analysis.problems import Problem, blamed, diagnose
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES
from estiblocks.runner.result import Result
from estiblocks.runner.simulation import Simulation

DEFAULT_UNTIL = 10.0
_BYTES_PER_RUN = 300_000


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


def _is_signal(diagram: Diagram, signal: BlockPath) -> bool:
    """A signal is an output's name, or a block's path and then its port."""
    if len(signal) < 2:
        return len(signal) == 1 and signal[0] in diagram.outputs
    around = levels(diagram, signal[:-2])
    node = around[-1].nodes.get(signal[-2]) if len(around) == len(signal) - 1 else None
    return node is not None and signal[-1] in node.output_ports


def signals_by_name(diagram: Diagram) -> dict[str, BlockPath]:
    """The outputs, and the ports of the top level's blocks as "block.port"."""
    ports = [(name, port) for name, node in diagram.nodes.items() for port in node.output_ports]
    return {".".join(each): each for each in (*ports, *((name,) for name in diagram.outputs))}


def truth_of(diagram: Diagram, state: State) -> BlockPath | None:
    """What the estimate is judged against: the user's choice, an output named signal, or a simulated model's."""
    known = signals_by_name(diagram)
    names = (state.settings.get("truth", ""), "signal", *(f"{name}.signal" for name in state.diagram.inputs))
    return next((known[name] for name in names if name in known), None)


def _usual_plots(diagram: Diagram, state: State) -> list[list[BlockPath]]:
    """The first input, then the outputs, or else the newest block. An estimate goes over its truth or its record."""
    plots: list[list[BlockPath]] = [
        [(name, "y")] for name in state.diagram.inputs[:1] if name in diagram.nodes
    ]
    beneath = [truth] if (truth := truth_of(diagram, state)) else []
    most, feeds = 3, [feed_of(state, name)["kind"] for name in state.diagram.inputs]
    if plots and not beneath and "estimate" in diagram.outputs and feeds == ["record"]:
        # Of three plots the page makes the second the largest, and the estimate is now in the first.
        beneath, most = plots.pop(), 2
    # The truth is in the estimate's plot, and a covariance is plotted by its diagonal.
    doubled = [
        name for name, twin in (("signal", "estimate"), ("covariance", "variance")) if twin in diagram.outputs
    ]
    outputs = [name for name in diagram.outputs if name not in doubled]
    plots += [[*(beneath if name == "estimate" else []), (name,)] for name in outputs]
    if not outputs:
        firsts: list[list[BlockPath]] = [
            [(name, port)] for name, node in diagram.nodes.items() for port in node.output_ports[:1]
        ]
        plots += [each for each in firsts[-1:] if each not in plots]
    return plots[:most]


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
        began, (diagram, problems, doubts) = time.perf_counter(), fed(state, self._folder)
        caught: list[warnings.WarningMessage] = []

        def attempt(part: Diagram) -> dict[str, Any] | None:
            plots = _usual_plots(part, state) if wanted is None else wanted
            signals = [each for plot in plots for each in plot if _is_signal(part, each)]
            signals = signals or [each for plot in _usual_plots(part, state) for each in plot]
            if not signals:
                return None
            result = self._once(part, signals, run_options(state), report, caught)
            self.sound = part
            values = {path: result[name] for name, path in self._recorded.items()}
            return packed(result.t, values, self._held()) | {"plots": plots}

        self.sound = None
        unfed = [path for each in problems for path in each.blocks]
        more, run = diagnose(diagram, lambda part: sampled_if_need_be(attempt, part, state), unfed)
        warned = [each.message for each in caught if isinstance(each.message, EstiblocksWarning)]
        doubts += dict.fromkeys(Problem(str(each), blamed(each, diagram)) for each in warned)
        return {
            "run": run,
            "problems": [each._asdict() | {"warning": False} for each in (*problems, *more)]
            + [each._asdict() | {"warning": True} for each in doubts],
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
