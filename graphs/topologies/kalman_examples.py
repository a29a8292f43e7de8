"""Kalman filters, and schematics I, II and III for matrices, each with a model to show it on."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from estiblocks.blocks.estimation.posterior import Extrapolator
from estiblocks.blocks.estimation.state_equations import Linearised, LinearSystem
from estiblocks.blocks.library.functions import TimeFunction
from estiblocks.blocks.library.memory import SampleHold, UnitDelay
from estiblocks.blocks.library.noise import OrnsteinUhlenbeck, WhiteNoise
from estiblocks.blocks.library.splines import Spline
from estiblocks.graphs.estimators.kalman import (
    extended_kalman_filter,
    kalman_filter,
    kalman_predictor,
    kalman_smoother,
)
from estiblocks.graphs.estimators.kalman_continuous import (
    kalman_bucy_filter,
    kalman_bucy_predictor,
    kalman_bucy_smoother,
)
from estiblocks.graphs.estimators.kalman_loop import kalman_loop
from estiblocks.graphs.estimators.linear_model import COEFFICIENTS, LinearModel
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.topologies import scalar_kalman_bucy
from estiblocks.graphs.topologies.entry import Topology

# A damped oscillator whose position and velocity have unit variance. Only the position is measured.
_OSCILLATOR = LinearModel([[0, 1], [-1, -0.4]], [1, 0], [0, 0.8], 0.1, [0, 0], [1, 1], time="continuous")
_STIFFENING = "[[0, 1], [-1 - 0.5 * sin(t / 2), -0.4]]"
# A pendulum's angle and speed in steps of 0.05, seen by the sideways offset of its bob.
_SWING = "[x[0] + 0.05 * (x[1] - 0.05 * sin(x[0])), 0.99 * x[1] - 0.05 * sin(x[0])]"
_OFFSET = "sin(x[0])"


def _observed_model(R: str, varying_F: str | None = None) -> Diagram:
    source = Diagram("Linear system in noise")
    fields: dict[str, Any] = {name: name for name in COEFFICIENTS} | {"R": R, "time": "continuous"}
    feeds = [source.add("F", TimeFunction(varying_F))] if varying_F else []
    fields |= {"F": None, "wired": ("F",)} if feeds else {}
    system = source.add("system", LinearSystem(**fields, period="period"), *feeds)
    source.output("y", system)
    source.output("signal", system["signal"])
    return source


def _varying_kalman_bucy() -> Diagram:
    diagram = kalman_bucy_filter(replace(_OSCILLATOR, varying=("F",)))
    diagram.name, diagram.nodes["F"].content = (
        "Kalman-Bucy filter with a varying F",
        TimeFunction(_STIFFENING),
    )
    positions = {"F": (0, 0), "V": (1, 0), "y": (1, 1), "innovation": (2, 1), "K": (3, 1), "slope": (4, 1)}
    for name, position in (positions | {"x": (5, 1), "drift": (5, 2), "expected": (3, 3)}).items():
        diagram.nodes[name].position = position
    return diagram


def _extrapolator() -> Diagram:
    diagram = scalar_kalman_bucy.kalman_bucy()
    diagram.name, diagram.outputs = "Kalman-Bucy filter and extrapolator", {}
    block = Extrapolator("F", "Q", diagram.parameter("horizon", 0.5))
    ahead = diagram.add("ahead", block, diagram["x"], diagram["V"], label=Math(r"e^{F\tau}"))
    diagram.output("estimate", ahead, label=Math(r"\hat x(t+\tau)"))
    diagram.output("variance", ahead["covariance"], label=Math(r"V(t,\tau)"))
    return diagram


def _with_sampled_signal(diagram: Diagram) -> Diagram:
    for name, default in {"alpha": 1.0, "variance": 1.0, "r": 0.1, "period": 0.1}.items():
        diagram.parameter(name, default)
    return diagram


def _loop() -> Diagram:
    noise = "-variance * expm1(-2 * alpha * period)"
    return kalman_loop(LinearModel("exp(-alpha * period)", 1.0, noise, "r", P0="variance"))


def _kalman_spline() -> Diagram:
    diagram = _with_sampled_signal(Diagram("Kalman filter and Hermite spline"))
    knots = diagram.add("kalman", _loop(), diagram.input("y", label=Math("y(k)")), signal=Math(r"\hat x(k)"))
    diagram.output("estimate", diagram.add("spline", Spline(), knots), label=Math("S(t)"))
    diagram.output("knots", knots, label=Math(r"\hat x(k)"))
    diagram.output("knot_variance", knots["variance"], label=Math("V(k)"))
    return diagram


def _sampled_signal() -> Diagram:
    """An Ornstein-Uhlenbeck signal that takes ten steps from each sample to the next."""
    source = Diagram("Samples of a Markov signal")
    fields: dict[str, Any] = {"alpha": "alpha", "variance": "variance", "period": "period / 10"}
    signal = source.add("signal", OrnsteinUhlenbeck(**fields))
    samples = source.add("samples", SampleHold("period"), signal)
    source.output("y", samples + source.add("noise", WhiteNoise("r * period", "period")))
    source.output("signal", signal)
    return source


def _pendulum_filter() -> Diagram:
    return extended_kalman_filter(_SWING, _OFFSET, [0, 0.002], 0.01, [0.8, 0], [0.1, 0.1])


def _observed_pendulum() -> Diagram:
    source = Diagram("Pendulum in noise")
    x = source.add("signal", UnitDelay("period", "x0"))
    moved = source.add("f", Linearised(_SWING), x, label=Math("f"))
    x.connect(moved + source.add("drive", WhiteNoise("Q * period", "period")))
    seen = source.add("h", Linearised(_OFFSET), x, label=Math("h"))
    source.output("y", seen + source.add("noise", WhiteNoise("R * period", "period")))
    source.output("signal", x)
    return source


def _schematics(
    prefix: str, kind: str, builders: tuple[Callable[..., Diagram], ...], R: str, period: float
) -> dict[str, Topology]:
    smoother, filtering, predictor = (partial(build, _OSCILLATOR) for build in builders)
    entries = {
        "smoother": (f"Kalman smoothing for {kind}", smoother),
        "lag-smoother": (f"Kalman smoothing for {kind}, at a fixed lag", partial(smoother, 0.5)),
        "filter": (f"Kalman filtering for {kind}", filtering),
        "predictor": (f"Kalman prediction for {kind}", partial(predictor, 0.5)),
    }
    source = partial(_observed_model, R)
    return {prefix + name: Topology(*entry, source, period) for name, entry in entries.items()}


TOPOLOGIES: dict[str, Topology] = {
    **_schematics(
        "vector-",
        "a vector state",
        (kalman_bucy_smoother, kalman_bucy_filter, kalman_bucy_predictor),
        "R / period",
        0.01,
    ),
    **_schematics(
        "sampled-vector-",
        "samples of a vector state",
        (kalman_smoother, kalman_filter, kalman_predictor),
        "R",
        0.1,
    ),
    "varying-kalman-bucy": Topology(
        "The matrix Kalman-Bucy filter with a time-varying F",
        _varying_kalman_bucy,
        partial(_observed_model, "R / period", _STIFFENING),
    ),
    "extrapolator": Topology(
        "Kalman-Bucy, then extrapolation over a horizon",
        _extrapolator,
        scalar_kalman_bucy.observed_linear_system,
    ),
    "kalman": Topology(
        "The discrete Kalman filter as a textbook loop",
        lambda: _with_sampled_signal(_loop()),
        _sampled_signal,
        0.1,
    ),
    "kalman-spline": Topology(
        "The discrete Kalman filter, then a Hermite spline", _kalman_spline, _sampled_signal, 0.1
    ),
    "extended-kalman": Topology(
        "An extended Kalman filter, on a pendulum", _pendulum_filter, _observed_pendulum, 0.05
    ),
}
