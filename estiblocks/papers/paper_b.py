"""Paper B's examples: what its printed equations give, what the corrected ones give, and what diagrams do.

The paper has no figures or tables and gives its examples no numbers, so these are the topologies' defaults.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from estiblocks.blocks.library.noise import Diffusion
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES, topology
from estiblocks.papers.measured_errors import Measured, mean_square_error
from estiblocks.runner.result import Result
from estiblocks.runner.simulation import run

EXAMPLES: dict[str, dict[str, Any]] = {
    "ou-path": {"alpha": 1.0, "N": 0.2},
    "double-well-path": {"mu": 1.0, "alpha": 1.0, "N": 0.1},
    "separation": {"alpha1": 0.5, "alpha2": 3.0},
    "second-order-path": {"beta": 0.6, "gamma": 2.0, "N": 0.1},
}
_STEP, _EVERY = 0.025, 0.1
# The rows left out at each end of a run, where the errors are not yet stationary.
_MARGIN = 100


class Values(NamedTuple):
    """One quantity three ways. A run without noise has an interval of no width."""

    printed: float
    theory: float
    simulated: Measured


def _run(diagram: Diagram, until: float, step: float = _STEP, **options: Any) -> Result:
    """Theory is the check on the step here, so the runner's own, which repeats each run, is left out."""
    return run(diagram, until, step=step, check_step=False, **options)


def _first(values: Any) -> Any:
    return values if values.ndim == 1 else values[:, 0]


def simulate(name: str, until: float, seed: int = 0) -> Result:
    """An example's signal and its estimate; for a vector state, their first entries."""
    diagram = topology(name, simulated=True, period=_STEP, **EXAMPLES[name])
    result = _run(diagram, until, every=_EVERY, seed=seed, record=["estimate", "signal"])
    return Result(result.t, {each: _first(result[each]) for each in result})


def _linear(name: str, s: complex) -> tuple[complex, complex, float, float]:
    """At s = iω: m/y by the printed and by the corrected equation, and the spectra of the signal and the noise."""
    given = EXAMPLES[name]
    if name == "separation":
        first, second = given["alpha1"], given["alpha2"]
        printed = (second - s**2) / (4 * s**2 - (first + second) * s)
        corrected = (s**2 - second**2) / (2 * s**2 - first**2 - second**2)
        return printed, corrected, abs(s + first) ** -2, abs(s + second) ** -2
    N = given["N"]
    if name == "ou-path":
        gain = 1 / (1 + N * (given["alpha"] ** 2 - s**2))
        return gain, gain, abs(s + given["alpha"]) ** -2, N
    beta, gamma = given["beta"], given["gamma"]
    printed = 1 / (1 + N * ((beta**2 - gamma) * s**2 - 2 * beta * gamma * s))
    corrected = 1 / (1 + N * (s**4 + (2 * gamma - beta**2) * s**2 + gamma**2))
    return printed, corrected, abs(s**2 + beta * s + gamma) ** -2, N


def sine_response(name: str) -> Values:
    """The amplitude of a linear example's estimate for y = sin t, far from the record's ends."""
    printed, corrected, _, _ = _linear(name, 1j)
    t = np.arange(12_001) / 200
    y = (t, np.sin(t)) if name == "separation" else np.sin
    result = _run(topology(name, **EXAMPLES[name]), 60, 0.005, at=[30, 30 + math.pi / 2], inputs={"y": y})
    return Values(abs(printed), abs(corrected), Measured(math.hypot(*_first(result["estimate"])), 0.0))


def stationary_error(name: str, result: Result) -> Values:
    """Of a linear example's simulation. Equations (21) and (22) print the integral over ω > 0 alone."""

    def spectrum(omega: float) -> float:
        _, _, signal, noise = _linear(name, 1j * omega)
        return signal * noise / (signal + noise) / (2 * math.pi)

    half = quad(spectrum, 0, math.inf)[0]
    return Values(half, 2 * half, mean_square_error(result, _MARGIN))


def double_well_level() -> Values:
    """Where example 1b's estimate comes to rest for the constant y = 1."""
    given, y = EXAMPLES["double-well-path"], 1.0
    mu, alpha, N = given["mu"], given["alpha"], given["N"]

    def printed(m: float) -> Any:
        powers = (alpha**4 * mu**2 + 3 * mu) * m + 4 * alpha**2 * mu**2 * m**3 + 6 * mu**2 * m**5
        return powers + (m - y) / (2 * N)

    def corrected(m: float) -> Any:
        return 4 * mu**2 * m * (alpha**2 - m**2) * (alpha**2 - 3 * m**2) - 6 * mu * m + (m - y) / N

    found = _run(topology("double-well-path", **given), 10, at=[5], inputs={"y": y})["estimate"]
    return Values(brentq(printed, 0, 2 * y), brentq(corrected, 0, 2 * y), Measured(float(found[0]), 0.0))


def double_well_power(corrected: bool, until: float) -> Values:
    """The mean of x² under example 1b's printed density, and under its printed or its corrected drift."""
    mu, alpha = (EXAMPLES["double-well-path"][name] for name in ("mu", "alpha"))

    def drift(x: Any) -> Any:
        return 2 * mu * x * (alpha**2 - x**2) if corrected else -mu * x * (alpha**2 + x**2)

    def power(log_density: Callable[[float], float]) -> float:
        x = np.linspace(0, 5 * alpha, 200)
        density = np.exp([log_density(each) for each in x])
        return float(np.trapezoid(x**2 * density) / np.trapezoid(density))

    diagram = Diagram("Example 1b's signal")
    diagram.output("x", diagram.add("signal", Diffusion(drift, 1.0, _STEP / 5)))
    x = _run(diagram, until, _STEP / 5, every=_EVERY)["x"][_MARGIN:]
    printed = power(lambda x: mu * (2 * alpha**2 * x**2 - x**4))
    return Values(printed, power(lambda x: 2 * quad(drift, 0, x)[0]), Measured.of(x**2))


def walk_errors(lag: Any) -> tuple[Any, Any]:
    """Equation (23) as printed and as corrected: a unit random walk in noise of unit density."""
    return 1 / (1.5 - np.exp(-2 * lag) / 2), (1 + np.exp(-2 * lag)) / 2


def walk_error(lag: float, until: float) -> Values:
    """By schematic I, which with alpha = 0 smooths a random walk."""
    diagram = topology("smoother", simulated=True, alpha=0.0, intensity=1.0, N=1.0, lag=lag, period=_STEP)
    diagram.nodes["y"].content = TOPOLOGIES["ou-path"].source()
    printed, corrected = walk_errors(lag)
    return Values(printed, corrected, mean_square_error(_run(diagram, until, every=0.5), _MARGIN))
