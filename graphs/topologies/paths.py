"""The most probable path of a diffusion, by repeated reverse and forward passes about the last path.

The reverse pair (d, h) gathers what the record says of the future, and the forward pass follows the drift, steered by
that pair. The action is not convex, so the result is a local minimum: the one reached from the linear smoother about
the constant path `start`. The method is that of paper B in docs/papers.md.
"""

from functools import partial
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block
from estiblocks.blocks.estimation.path_action import (
    ChordSlope,
    DiffusionAction,
    PathEvidence,
    SeparationAction,
    SteeredPath,
)
from estiblocks.blocks.library.arithmetic import Gain, Sum
from estiblocks.blocks.library.matrices import MatrixProduct
from estiblocks.blocks.library.memory import Integrator, SampleHold
from estiblocks.blocks.library.noise import Diffusion, WhiteNoise
from estiblocks.blocks.library.previous_path import PreviousPath
from estiblocks.blocks.library.sources import Constant
from estiblocks.blocks.library.splines import LinearInterpolation
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal
from estiblocks.graphs.topologies.entry import Topology

_POSITIONS = {
    "slope": (2, 0),
    "action": (1, 1),
    "future": (2, 1),
    "better": (3, 1),
    "cost": (2, 2),
    "path": (3, 3),
}


def _iterate(diagram: Diagram, action: Block, data: list[Signal], start: Any, **limits: Any) -> Signal:
    path = diagram.add("path", PreviousPath(minimise=True, **limits), signal=Math("m"))
    slope = diagram.add("slope", PreviousPath(**limits), signal=Math(r"\dot m"))
    terms = diagram.add("action", action, path, slope, *data, label="Linearised\naction", signal="")
    future = diagram.add("future", PathEvidence(), terms, label="Backward\ngenerators", signal="")
    better = diagram.add(
        "better", SteeredPath(), terms, future["d"], future["h"], label="Forward\ngenerator", signal=""
    )
    cost = diagram.add(
        "cost", Integrator(wired=("initial",)), terms["cost"], terms["start_cost"], signal=Math("J")
    )
    for name, position in _POSITIONS.items():
        diagram.nodes[name].position = position
    guess = diagram.add("_constant1", Constant(start), position=(3, 4))
    path.connect(better["path"], guess, cost)
    slope.connect(better["slope"], np.zeros(np.shape(start)))
    return better


def _diagram(name: str, parameters: dict[str, Any] | None) -> tuple[Diagram, Signal]:
    diagram = Diagram(name)
    for parameter, default in (parameters or {}).items():
        diagram.parameter(parameter, default)
    return diagram, diagram.input("y", label=Math("y(t)"))


def most_probable_path(
    drift: Any,
    spread: Any = 1.0,
    *,
    noise: Any = 1.0,
    H: Any = 1.0,
    log_prior: Any = 0.0,
    start: Any = 0.0,
    parameters: dict[str, Any] | None = None,
    tolerance: float = 1e-7,
    iterations: int = 200,
) -> Diagram:
    """Build the estimator of the most probable path of dx/dt = drift(x) + spread(x)·ξ, from y = Hx + noise.

    ξ is white noise of unit density. The result is a local optimum, found by iteration over the whole record.

    Parameters
    ----------
    drift : callable or str
        A NumPy-style function of x, or a formula in x and the named parameters. It is differentiated exactly.
    spread : callable, str or array
        Likewise. For a vector state it must be constant.
    noise : float or array, shape (m, m)
        The density of the white noise in y. For samples of variance r that are Δ apart, it is r·Δ.
    H : float or array, shape (m, n)
        What the sensors see of x.
    log_prior : callable, str or float
        The logarithm of x's density at the start, up to a constant.
    start : float or array, shape (n,)
        The constant path that is the first guess. A vector makes the state a vector.
    parameters : dict, optional
        Named parameters for the formulas, with their defaults.
    tolerance : float
        The movement at which the path has settled, as a share of its peak.
    iterations : int
        The most iterations.

    Returns
    -------
    Diagram
        It has the input y and the outputs estimate and variance. The variance is that of the model linearised about
        the path, so it is exact only for a linear model.
    """
    diagram, y = _diagram("Most probable path", parameters)
    action = DiffusionAction(drift, spread, H, noise, log_prior)
    better = _iterate(diagram, action, [y], start, tolerance=tolerance, iterations=iterations)
    diagram.output("estimate", better["path"], label=Math("m(t)"))
    diagram.output("variance", better["variance"], label=Math(r"\varepsilon^2"))
    return diagram


def separation(
    first_drift: Any,
    second_drift: Any,
    *,
    first_log_prior: Any = 0.0,
    second_log_prior: Any = 0.0,
    start: float = 0.0,
    parameters: dict[str, Any] | None = None,
    tolerance: float = 1e-7,
    iterations: int = 200,
) -> Diagram:
    """Build the estimator that separates two diffusions of unit spread, from noise-free samples of their sum.

    Parameters
    ----------
    first_drift, second_drift : callable or str
        Functions of a scalar x, or formulas in x and the named parameters.
    first_log_prior, second_log_prior : callable, str or float
        The logarithms of their densities at the start, up to constants.
    start : float
        The first guess of half their difference.
    parameters : dict, optional
        Named parameters for the formulas, with their defaults.
    tolerance : float
        The movement at which the path has settled, as a share of its peak.
    iterations : int
        The most iterations.

    Returns
    -------
    Diagram
        It has the input y and the scalar outputs estimate (of the first), second, and their common variance.
    """
    diagram, samples = _diagram("Separation of two signals", parameters)
    y = diagram.add("line", LinearInterpolation(), samples, signal="")
    y_slope = diagram.add("chord", ChordSlope(), samples, signal=Math(r"\dot y"))
    action = SeparationAction(first_drift, second_drift, first_log_prior, second_log_prior)
    better = _iterate(diagram, action, [y, y_slope], start, tolerance=tolerance, iterations=iterations)
    half = diagram.add("half", Gain(0.5), y, signal="")
    diagram.output(
        "estimate", diagram.add("first", Sum("++"), half, better["path"], signal=""), label=Math("m_1(t)")
    )
    diagram.output(
        "second", diagram.add("second", Sum("+-"), half, better["path"], signal=""), label=Math("m_2(t)")
    )
    diagram.output("variance", better["variance"], label=Math(r"\varepsilon^2"))
    above = {"y": (-1, -2), "line": (0, -2), "half": (2, -2), "_constant2": (2, -1)}
    for name, position in (above | {"chord": (0, 1), "second": (5, 2), "first": (7, 3)}).items():
        diagram.nodes[name].position = position
    return diagram


def _observed(drift: str, spread: Any = 1.0, H: Any = 1.0, initial: Any = 0.0) -> Diagram:
    source = Diagram("Diffusion in noise")
    x = source.add("signal", Diffusion(drift, spread, "period", initial))
    seen = source.add("H", MatrixProduct(), H, x) if np.ndim(H) else x
    source.output("y", seen + source.add("noise", WhiteNoise("N", "period")))
    source.output("signal", x)
    return source


def _summed(first_drift: str, second_drift: str) -> Diagram:
    source = Diagram("Sum of two diffusions")
    first, second = (
        source.add(n, Diffusion(f, 1.0, "period"))
        for n, f in (("signal", first_drift), ("other", second_drift))
    )
    source.output("y", source.add("samples", SampleHold("period"), first + second))
    source.output("signal", first)
    return source


def _titled(name: str, build: Any) -> Diagram:
    diagram: Diagram = build()
    diagram.name = name
    return diagram


def _path(summary: str, drift: str, log_prior: str, parameters: dict[str, float], **vector: Any) -> Topology:
    build = partial(
        most_probable_path, drift, noise="N", log_prior=log_prior, parameters=parameters, **vector
    )
    source = partial(
        _observed, drift, vector.get("spread", 1.0), vector.get("H", 1.0), vector.get("start", 0.0)
    )
    return Topology(summary, partial(_titled, summary, build), source)


def _separation(summary: str, first: tuple[str, str], parameters: dict[str, float]) -> Topology:
    priors: dict[str, Any] = {"first_log_prior": first[1], "second_log_prior": "-alpha2 * x**2"}
    build = partial(separation, first[0], "-alpha2 * x", **priors, parameters=parameters)
    return Topology(summary, partial(_titled, summary, build), partial(_summed, first[0], "-alpha2 * x"))


# Each drift with the logarithm of its stationary density, which for unit spread is 2∫drift.
_DOUBLE_WELL = "2 * mu * x * (alpha**2 - x**2)", "mu * (2 * alpha**2 * x**2 - x**4)"
_SECOND_ORDER = "[x[1], -beta * x[1] - gamma * x[0]]", "-beta * (gamma * x[0]**2 + x[1]**2)"

TOPOLOGIES = {
    "ou-path": _path(
        "Most probable path of an OU signal", "-alpha * x", "-alpha * x**2", {"alpha": 1.0, "N": 0.2}
    ),
    "double-well-path": _path(
        "Most probable path in a double well", *_DOUBLE_WELL, {"mu": 1.0, "alpha": 1.0, "N": 0.1}
    ),
    "second-order-path": _path(
        "Most probable path of a noisy oscillator",
        *_SECOND_ORDER,
        {"beta": 0.6, "gamma": 2.0, "N": 0.1},
        spread=[0.0, 1.0],
        H=[1.0, 0.0],
        start=[0.0, 0.0],
    ),
    "separation": _separation(
        "Separation of two OU signals", ("-alpha1 * x", "-alpha1 * x**2"), {"alpha1": 0.5, "alpha2": 3.0}
    ),
    "double-well-separation": _separation(
        "Separation of a double well from an OU signal",
        _DOUBLE_WELL,
        {"mu": 1.0, "alpha": 1.0, "alpha2": 3.0},
    ),
}
