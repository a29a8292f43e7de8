"""The optimal, nonlinear estimators of a two-state signal, laid out as schematics I, II and III.

A forward generator gives the log-odds l of the level high from the past, and a backward one the
log-likelihood ratio k of the future. `p_start` is P(high) at the start, before any evidence.
"""

import math
from functools import partial
from typing import Any

from estiblocks.blocks.estimation import log_odds as blocks
from estiblocks.blocks.library.arithmetic import Gain, Sum
from estiblocks.blocks.library.markov import Telegraph
from estiblocks.blocks.library.memory import Integrator
from estiblocks.blocks.library.nonlinear import Elementary
from estiblocks.blocks.library.sources import Constant
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal
from estiblocks.graphs.topologies.entry import Topology
from estiblocks.graphs.topologies.linear_shared import observed_two_state

RATES: dict[str, Any] = {"rate_down": "mu", "rate_up": "nu"}
_LEVELS: dict[str, Any] = {"low": "low", "high": "high"}
_PRIOR: Any = "log(p_start / (1 - p_start))"


def _flow(direction: str) -> Diagram:
    """dl/dt = ν·e⁻ˡ − μ·eˡ + ν − μ + evidence; in reverse, the two rates of the exponentials swap."""
    forward = direction == "forward"
    box = Diagram("Forward generator" if forward else "Backward generator")
    evidence = box.input("evidence")
    log_odds = box.add("integrator", Integrator(_PRIOR if forward else 0.0, direction=direction))
    odds = box.add("odds", Elementary("exp"), log_odds, signal="")
    inverse = box.add("inverse", Elementary("reciprocal"), odds, signal="")
    up, down = ("nu", "mu") if forward else ("mu", "nu")
    terms = [
        box.add("drift", Constant("nu - mu"), label=Math(r"\beta")),
        box.add("up", Gain(up), inverse, label=Math("\\" + up)),
        box.add("down", Gain(down), odds, label=Math("\\" + down)),
    ]
    log_odds.connect(box.add("sum", Sum("+++-"), evidence, *terms))
    box.output("log_odds", log_odds)
    return box


def with_evidence(name: str, sampled: bool, **further: float) -> Diagram:
    diagram = Diagram(name)
    noise: Any = "r" if sampled else "N"
    signal = {"mu": 0.5, "nu": 0.5, "low": -1.0, "high": 1.0, noise: 1.0 if sampled else 0.2}
    for parameter, default in {**signal, **further, "p_start": "nu / (mu + nu)"}.items():
        diagram.parameter(parameter, default)
    y = diagram.input("y", label=Math("y(t)"))
    label = Math(r"\ln\frac{p(y\,|\,\mathrm{high})}{p(y\,|\,\mathrm{low})}")
    diagram.add("evidence", blocks.TwoStateEvidence(noise=noise, **_LEVELS), y, label=label)
    return diagram


def add_generator(diagram: Diagram, name: str, direction: str, **options: Any) -> Signal:
    initial = _PRIOR if direction == "forward" else 0.0
    steps = blocks.TwoStateOdds(initial=initial, direction=direction, **RATES, **options)
    flow = _flow(direction)
    generator = steps if "r" in diagram.parameters else flow
    label = Math(rf"\mathrm{{{flow.name.split()[0]}}}" + "\n" + rf"\mathrm{{generator\ of}}\ {name}")
    return diagram.add(name, generator, diagram["evidence"], label=label, signal=Math(name))


def finish(diagram: Diagram, argument: str, about: str, *sources: Signal) -> Diagram:
    """From log-odds, or from the odds of the past and of the future."""
    label = Math(rf"\tanh\frac{{{argument}}}{{2}}")
    moments = diagram.add(
        "tanh", blocks.TwoStateEstimate(from_odds=len(sources) > 1, **_LEVELS), *sources, label=label
    )
    diagram.output("estimate", moments, label=Math(rf"\hat x({about})"))
    diagram.output("variance", moments["variance"], label=Math(r"\varepsilon^2"))
    diagram.output("p_high", moments["p_high"], label=Math(r"P(\mathrm{high})"))
    return diagram


def _title(numeral: str, job: str, sampled: bool) -> str:
    return f"Nonlinear schematic {numeral}{', sampled' if sampled else ''}: {job}"


def optimal_filter(sampled: bool) -> Diagram:
    diagram = with_evidence(_title("II", "filtering", sampled), sampled)
    return finish(diagram, "l", r"t\,|\,t", add_generator(diagram, "l", "forward"))


def optimal_smoother(sampled: bool, lag: float = math.inf) -> Diagram:
    diagram = with_evidence(_title("I", "smoothing", sampled), sampled, lag=lag)
    past, future = add_generator(diagram, "l", "forward"), add_generator(diagram, "k", "reverse")
    diagram.excursion(future, lag="lag")
    about = r"t\,|\,T" if math.isinf(lag) else r"t\,|\,t+\tau"
    sources = (past["odds"], future["odds"]) if sampled else (diagram.add("sum", Sum("++"), past, future),)
    return finish(diagram, "l+k", about, *sources)


def optimal_predictor(sampled: bool) -> Diagram:
    diagram = with_evidence(_title("III", "prediction", sampled), sampled, horizon=0.5)
    now = add_generator(diagram, "l", "forward")
    step = blocks.TwoStateAhead(horizon="horizon", **RATES)  # type: ignore[arg-type]
    ahead = diagram.add("m", step, now, label="Prediction generator", signal=Math("m"))
    return finish(diagram, "m", r"t+\tau\,|\,t", ahead)


def viterbi() -> Diagram:
    diagram = with_evidence("Viterbi: the most likely path", sampled=True)
    best = add_generator(diagram, "l", "forward", best_path=True)
    state = diagram.add("state", blocks.TwoStatePath(**RATES), best, label="Trace back")
    height = diagram.add("gap", Gain("high - low"), state, label="× (high − low)")
    level = diagram.add("level", Sum("++"), height, diagram.add("low", Constant("low")))
    diagram.output("estimate", level, label=Math(r"\hat x(t)"))
    diagram.output("state", state)
    return diagram


def two_state_likelihood() -> Diagram:
    """The sampled filter's log-likelihood and innovations."""
    diagram = with_evidence("Likelihood of a two-state signal", sampled=True)
    predicted = add_generator(diagram, "l", "forward")["predicted"]
    block = blocks.TwoStateLikelihood(noise="r", **_LEVELS)  # type: ignore[arg-type]
    total = diagram.add("likelihood", block, diagram["y"], predicted)
    for port in block.outputs:
        diagram.output(port, total[port])
    return diagram


def source(sampled: bool) -> Diagram:
    observed = observed_two_state(sampled)
    observed.nodes["signal"].content = Telegraph(**RATES, **_LEVELS)
    return observed


def _entries(sampled: bool) -> dict[str, Topology]:
    prefix, of, period = ("sampled-", " from samples", 0.1) if sampled else ("", "", 0.01)
    builders = {
        "smoother": ("smoothing", partial(optimal_smoother, sampled)),
        "filter": ("filtering", partial(optimal_filter, sampled)),
        "predictor": ("prediction", partial(optimal_predictor, sampled)),
    }
    if not sampled:
        builders["lag-smoother"] = "fixed-lag smoothing", partial(optimal_smoother, sampled, 0.5)
    return {
        f"{prefix}nonlinear-{name}": Topology(
            f"Optimal {job} of a two-state signal{of}", build, partial(source, sampled), period
        )
        for name, (job, build) in builders.items()
    }


TOPOLOGIES: dict[str, Topology] = {
    **_entries(sampled=False),
    **_entries(sampled=True),
    "viterbi": Topology("The most likely path of a two-state signal", viterbi, partial(source, True), 0.1),
}
