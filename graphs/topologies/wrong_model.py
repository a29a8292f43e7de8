"""Estimators of a random walk, each designed for a model that may be wrong (paper C in docs/papers.md).

The signal takes steps of variance q. The sensor's error has the variance r, and a `correlation` between neighbouring
samples. There is no prior. The output "variance" is the error if the design is right.
"""

from functools import partial
from typing import Any

from estiblocks.blocks.estimation.riccati import Evidence, SampledRiccati
from estiblocks.blocks.library.arithmetic import Gain, Product, Ratio, Sum
from estiblocks.blocks.library.memory import UnitDelay
from estiblocks.blocks.library.noise import AR1, RandomWalk
from estiblocks.blocks.library.nonlinear import Power
from estiblocks.blocks.library.sources import Constant
from estiblocks.blocks.library.windows import MovingWindow
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal
from estiblocks.graphs.topologies.entry import Topology


def _begin(name: str, **parameters: float | str) -> tuple[Diagram, Signal]:
    diagram = Diagram(name)
    for parameter, default in parameters.items():
        diagram.parameter(parameter, default)
    return diagram, diagram.input("y", label=Math("y_n"))


def _finish(diagram: Diagram, estimate: Signal, variance: Signal) -> Diagram:
    diagram.output("estimate", estimate, label=Math(r"\hat x_n"))
    diagram.output("variance", variance, label=Math("q_n"))
    return diagram


def _add_tracking(diagram: Diagram, seen: Signal, gain: Signal, share: str | None = None) -> Signal:
    """x̂ ← x̂ + gain·(seen − share·x̂)"""
    last = diagram.add("last estimate", UnitDelay(), signal=Math(r"\hat x_{n-1}"))
    expected = last if share is None else diagram.add("expected", Gain(share), last, label=Math(r"1-\beta"))
    innovation = diagram.add("innovation", Sum("+-"), seen, expected, signal=Math(r"\nu_n"))
    estimate = diagram.add(
        "update",
        Sum("++"),
        diagram.add("correction", Product(), innovation, gain, signal=""),
        last,
        signal="",
    )
    last.connect(estimate)
    return estimate


def _coloured_gain() -> Diagram:
    """The gain of the next sample, from this sample's error; the first sample is taken whole."""
    box = Diagram("Gain")
    variance = box.input("variance")
    seen = box.add("seen", Gain("1 - correlation"), variance, label=Math(r"1-\beta"))
    twice = box.add("seen twice", Gain("1 - correlation"), seen, label=Math(r"1-\beta"))
    step = box.add("step", Constant("q"), label=Math(r"\sigma_\xi^2"))
    fresh = box.add("fresh", Constant("q + fresh"), label=Math(r"\sigma_\xi^2+\sigma_\zeta^2"))
    box.output(
        "gain", box.add("next", UnitDelay(initial=1), box.add("ratio", Ratio(2, 2), seen, step, twice, fresh))
    )
    return box


def coloured_filter() -> Diagram:
    """yₙ − β·yₙ₋₁ = (1 − β)·xₙ₋₁ + ξ + ζ has a white error, which shares ξ with the signal's step."""
    name, fresh = "Optimal filter for coloured error", "r * (1 - correlation**2)"
    diagram, y = _begin(name, q=0.1, r=1.0, correlation=0.8, fresh=fresh)
    last = diagram.add("last sample", UnitDelay(), y, signal=Math("y_{n-1}"))
    known = diagram.add("colour", Gain("correlation"), last, label=Math(r"\beta"))
    whitened = diagram.add("whitened", Sum("+-"), y, known, signal="")
    F, Q = "(fresh + correlation * q) / (q + fresh)", "q * fresh / (q + fresh)"
    variance = diagram.add("V", SampledRiccati(F, "1 - correlation", Q, "q + fresh", initial="r"), y)
    gain = diagram.add("gain", _coloured_gain(), variance["predicted"], signal=Math("g_n"))
    return _finish(diagram, _add_tracking(diagram, whitened, gain, "1 - correlation"), variance["predicted"])


def _weighing(diagram: Diagram, y: Signal, q: float | str) -> Diagram:
    generator = SampledRiccati(1, 1, q, "r", form="precision")
    precision = diagram.add("phi", generator, y, signal=Math(r"\varphi_n"))
    weight = diagram.add("weight", Constant("1 / r"), label=Math(r"1/\sigma_z^2"))
    label = Math(r"g_n = \frac{1/\sigma_z^2}{\varphi_n}" + "\n" + r"q_n = 1/\varphi_n")
    gain = diagram.add("gain", Ratio(), weight, precision, label=label, signal=Math("g_n"))
    estimate = _add_tracking(diagram, y, gain)
    for name, position in {"weight": (0, 0), "phi": (0, 1), "gain": (1, 1), "correction": (2, 2)}.items():
        diagram.nodes[name].position = position
    return _finish(diagram, estimate, gain["reciprocal"])


def white_filter() -> Diagram:
    return _weighing(*_begin("Filter designed for white error", q=0.1, r=1.0), "q")


def growing_mean() -> Diagram:
    """For a signal that takes no steps, the gain is 1/n."""
    return _weighing(*_begin("Least squares over a growing window", r=1.0), 0.0)


def sliding_mean() -> Diagram:
    diagram, y = _begin("Least squares over a sliding window", r=1.0, window=10)
    length: Any = "window"
    label = Math(r"1/\sigma_z^2\ \mathrm{for\ each}" + "\n" + r"\mathrm{sample\ present}")
    evidence = diagram.add("evidence", Evidence("r"), y, label=label)["precision"]
    precision = diagram.add("phi", MovingWindow(length, "sum"), evidence, signal=Math(r"\varphi_n"))
    variance = diagram.add("error", Power(-1), precision, signal="")
    return _finish(diagram, diagram.add("mean", MovingWindow(length), y, signal=""), variance)


def observed_walk(q: float | str, correlation: float | str) -> Diagram:
    """The true model. It declares its own q, r and correlation, so that "y.q" can differ from the design's q."""
    source = Diagram("Random walk in coloured error")
    for parameter, default in {"q": q, "r": "r", "correlation": correlation}.items():
        source.parameter(parameter, default)
    signal = source.add("signal", RandomWalk("q / period", period="period"), signal=Math("x_n"))
    error = AR1("correlation", "r", period="period")  # type: ignore[arg-type]
    source.output("y", signal + source.add("noise", error, signal=Math("z_n")))
    source.output("signal", signal)
    return source


TOPOLOGIES = {
    name: Topology(summary, build, partial(observed_walk, *truth), period=1.0, until=100.0)
    for name, summary, build, truth in (
        (
            "coloured-filter",
            "The optimal filter of a random walk in coloured error",
            coloured_filter,
            ("q", "correlation"),
        ),
        (
            "white-filter",
            "The filter of a random walk that takes its error as white",
            white_filter,
            ("q", 0.0),
        ),
        ("growing-mean", "Least squares over all samples so far", growing_mean, (0.0, 0.0)),
        ("sliding-mean", "Least squares over a sliding window", sliding_mean, (0.0, 0.0)),
    )
}
