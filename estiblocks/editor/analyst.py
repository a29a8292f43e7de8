"""The equations and the exact error, worked out in a second process so that they never hold up an edit."""

import multiprocessing
import signal
import threading
import warnings
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import EstiblocksError
from estiblocks.blocks.library.memory import Integrator
from estiblocks.editor.running import packed, run_options, signals_by_name, truth_of
from estiblocks.editor.state import State
from estiblocks.error_analysis.moments import moments
from estiblocks.graphs.analysis.problems import diagnose, sound_parameters
from estiblocks.graphs.equations.explanation import Explanation
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.runner.simulation import run

# The first run after installing compiles the solvers, which takes a good part of this.
_MOST_SECONDS = 60
_ROWS = 200


def compile_solvers() -> dict[str, Any]:
    """Fills the cache on disk. After installing this takes many seconds, in which the worker could make no edit."""
    diagram = Diagram()
    diagram.output("x", diagram.add("x", Integrator(), 1.0))
    run(diagram, 1.0)
    return {}


def equations(diagram: Diagram) -> dict[str, Any]:
    """Those of the blocks that depend on no mistake. `explain` escapes users' text."""
    return {"html": diagnose(diagram, lambda part: _equations_first(part.explain()))[1] or ""}


def _equations_first(explanation: Explanation) -> str:
    """The panel is small, so the passes go after the equations. Without equations it stays empty."""
    if not any(title.startswith("Equations") for title in explanation._sections):
        return ""
    sections = dict(
        sorted(explanation._sections.items(), key=lambda each: not each[0].startswith("Equations"))
    )
    return Explanation("", sections)._repr_html_()


def error_question(state: State, sound: Diagram | None, span: tuple[float, float]) -> dict[str, Any]:
    """The arguments of `exact_error`: what the user chose, or else the output `estimate` and its truth.

    If there is nothing to ask, it gives a `note` that says why.
    """
    if sound is None or not sound.outputs:
        return {"note": "The exact error needs an output that runs."}
    known = signals_by_name(sound)
    for name in (state.settings.get("estimate"), state.settings.get("truth")):
        if name and name not in known:
            return {"note": f"The signal {name!r} is gone, or depends on a mistake. Choose another below."}
    estimate = known.get(state.settings.get("estimate") or "estimate", (next(iter(sound.outputs)),))
    truth = truth_of(sound, state)
    values = sound_parameters(sound, {})[0]
    ahead = state.settings.get("ahead") or values.get("horizon", 0.0)
    question = {"diagram": sound, "estimate": estimate, "truth": truth, "ahead": ahead if truth else 0.0}
    return question | {
        "span": span,
        "solver": "stiff" if run_options(state)["solver"] == "stiff" else "adaptive",
    }


def exact_error(
    diagram: Diagram,
    estimate: BlockPath,
    truth: BlockPath | None,
    ahead: Any,
    span: tuple[float, float],
    solver: str,
) -> dict[str, Any]:
    """The mean square of estimate − truth over the run, or without a truth the estimate's own variance."""
    try:
        later = float(ahead)
    except (TypeError, ValueError):
        return {"note": f"The truth is taken {ahead!r} later. Give a number."}
    options: dict[str, Any] = {"start": span[0], "solver": solver, "tolerance": 1e-7}
    result = moments(
        diagram, estimate, span[1], truth=truth, ahead=later, at=np.linspace(*span, _ROWS + 1), **options
    )
    values = result["mean_square" if truth else "variance"]
    if truth is None and not np.any(values):
        return {"note": "Nothing here is random. Add noise, or feed the input from a simulated model."}
    what = (
        f"mean square of {'.'.join(estimate)} − {'.'.join(truth)}"
        if truth
        else f"variance of {'.'.join(estimate)}"
    )
    title = what[0].upper() + what[1:] + f", {later:g} later" * bool(later)
    return {"run": packed(result.t, {(title,): values}, set())}


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    while True:
        try:
            function, arguments = pipe.recv()
            try:
                answer = function(**arguments)
            except EstiblocksError as error:
                answer = {"note": str(error)}
            pipe.send(answer)
        except (EOFError, OSError):
            return


class Analyst:
    """The process starts on first use, and again after a question that it failed on or took too long over."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: Any = None
        self._pipe: Any = None

    def ask(self, function: Any, **arguments: Any) -> dict[str, Any]:
        with self._lock:
            if self._process is None:
                context = multiprocessing.get_context("spawn")
                self._pipe, far_end = context.Pipe()
                self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
                self._process.start()
                far_end.close()
            try:
                self._pipe.send((function, arguments))
                if self._pipe.poll(_MOST_SECONDS):
                    answer: dict[str, Any] = self._pipe.recv()
                    return answer
                note = f"This takes more than {_MOST_SECONDS} s. Take a shorter run."
            except (EOFError, OSError):
                note = "The analysis failed. The terminal may say why."
            self.close()
            return {"note": note}

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.join()
