"""Discrete Kalman filters drawn as feedback loops: the textbook's, and the extended one."""

from typing import Any

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.estimation.kalman_recursions import KalmanMean, ModelStep
from estiblocks.blocks.estimation.riccati import SampledRiccati
from estiblocks.blocks.estimation.state_equations import (
    KalmanGain,
    Linearised,
    ObservationEquation,
    StateEquation,
)
from estiblocks.blocks.library.arithmetic import Sum
from estiblocks.blocks.library.matrices import Stack
from estiblocks.blocks.library.memory import UnitDelay
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.topologies.kalman_sampled import add_covariance, with_innovations
from estiblocks.graphs.topologies.linear_model import LinearModel, ModelDiagram


def kalman_loop(model: LinearModel) -> Diagram:
    """Build the discrete Kalman filter as textbooks draw it: x̂ = x⁻ + K(y − Hx⁻), with x⁻ = Fx̂ from before.

    Parameters
    ----------
    model : LinearModel
        A discrete model with n states, fixed coefficients and a finite P0.

    Returns
    -------
    Diagram
        It has the input y and the outputs estimate (n,) and variance (n, n), which are scalars for a scalar model.
    """
    build = ModelDiagram("Discrete Kalman filter", model)
    plain = model.time == "discrete" and not model.varying and not build.is_diffuse
    require(plain, "The textbook loop needs a fixed discrete model with a finite P0. Use kalman_filter.")
    diagram = build.diagram
    V = build.add("V", SampledRiccati, build.y, signal="V", initial="P0")
    predicted = diagram.add("predicted", UnitDelay(initial="x0"), signal=Math(r"\hat x^-"))
    expected = build.add("expected", ObservationEquation, predicted, label="H")
    innovation = diagram.add("innovation", Sum("+-"), build.y, expected, signal=Math(r"\nu"))
    correction = build.add("K", KalmanGain, innovation, V["predicted"], label="K", time="discrete")
    x = diagram.add("x", Sum("++"), correction, predicted)
    predicted.connect(build.add("moved", StateEquation, x, label="F"))
    diagram.output("estimate", x, label=Math(r"\hat x(k)"))
    diagram.output("variance", V, label=Math("V(k)"))
    return diagram


def extended_kalman_filter(f: Any, h: Any, Q: Any, R: Any, x0: Any, P0: Any) -> Diagram:
    """Build the extended Kalman filter for x[k+1] = f(x[k]) + noise, seen as y = h(x) + noise.

    f and h are linearised about each estimate, with exact Jacobians.

    Parameters
    ----------
    f, h : callable or str
        NumPy-style functions of x, or formulas in x, t and named parameters. x and f(x) have shape (n,), and h(x)
        shape (m,).
    Q : float or array, shape (n, n)
        The covariance of the state's noise in one step.
    R : float or array, shape (m, m)
        The covariance of one sample's noise.
    x0 : array, shape (n,)
        The state's mean at the first sample, before that sample is used.
    P0 : float or array, shape (n, n)
        Its covariance.

    Returns
    -------
    Diagram
        It has the input y, of shape (m,), and the outputs estimate (n,), covariance (n, n), variance (n,), and the
        filter's standardised innovation (m,) and running log_likelihood.
    """
    build = ModelDiagram("Extended Kalman filter", LinearModel(0.0, 0.0, Q, R, x0, P0))
    diagram = build.diagram
    for name in ("F", "H", "state_input", "obs_offset"):
        del diagram.parameters[name]
    predicted = diagram.add("predicted", UnitDelay(initial="x0"), signal=Math(r"\hat x^-"))
    expected = diagram.add("h", Linearised(h), predicted, label=Math("h"))
    y = diagram.add("sensors", Stack(1), build.y)
    residual = diagram.add("residual", Sum("+-"), y, expected, signal=Math(r"\nu"))
    slope = diagram.add("F", ModelStep(Q=0.0, wired=("F",)), build.y, label=Math("z^{-1}"), signal=Math("F"))
    P = add_covariance(build, {"F": slope, "H": expected["jacobian"]})
    correction = diagram.add("K", KalmanMean(F=0.0), residual, P["gains"], P["mixing"], label=Math("K"))
    x = diagram.add("x", Sum("++"), correction, predicted)
    moved = diagram.add("f", Linearised(f), x, label=Math("f"))
    predicted.connect(moved)
    slope.connect(F=moved["jacobian"])
    return with_innovations(build.finish((x, P), r"\hat x(k)"), "K")
