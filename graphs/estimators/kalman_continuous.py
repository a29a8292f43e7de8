"""The Kalman-Bucy filter, smoother and predictor, for a signal y that is observed continuously in white noise.

R must be invertible: without noise the filter would have to differentiate y, which no finite gain does.
"""

import math
from typing import Any

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.estimation.kalman_bucy_parts import DiffuseStart, Fusion, ReverseMean
from estiblocks.blocks.estimation.riccati import Riccati
from estiblocks.blocks.estimation.state_equations import KalmanGain, ObservationEquation, StateEquation
from estiblocks.blocks.library.arithmetic import Sum
from estiblocks.blocks.library.matrices import Stack
from estiblocks.blocks.library.memory import Integrator
from estiblocks.graphs.estimators.linear_model import LinearModel, ModelDiagram, Pair, smoothed_label
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal

_SMOOTHER_POSITIONS = {
    **{"V": (1, 0), "innovation": (1, 1), "K": (2, 1), "slope": (3, 1), "x": (4, 1)},
    **{"drift": (4, 2), "expected": (4, 3), "h": (4, 4), "d": (3, 5)},
}


def _forward(build: ModelDiagram) -> tuple[Signal, ...]:
    """The Kalman-Bucy loop's x and V, and for a diffuse prior what the loop learns of its start."""
    require(build.model.time == "continuous", 'Kalman-Bucy needs a continuous model. Give time="continuous".')
    diagram, diffuse = build.diagram, build.is_diffuse
    V = build.add("V", Riccati, signal="V", initial=0.0 if diffuse else "P0")
    x = diagram.add("x", Integrator("x0"), signal=Math("x"))
    # As a vector, one sensor's y cannot be taken for every sensor's.
    y = diagram.add("sensors", Stack(1), build.y)
    expected = build.add("expected", ObservationEquation, x, label="H")
    innovation = diagram.add("innovation", Sum("+-"), y, expected, signal=Math(r"\nu"))
    correction = build.add("K", KalmanGain, innovation, V, label="VH^TR^{-1}")
    x.connect(
        diagram.add(
            "slope", Sum("++"), correction, build.add("drift", StateEquation, x, label="F"), signal=""
        )
    )
    return (x, V, build.add("start", DiffuseStart, innovation, V, label=r"A,\ S,\ s")) if diffuse else (x, V)


def _fused(build: ModelDiagram, forward: tuple[Signal, ...], *reverse: Signal) -> Pair:
    if len(forward) == 2 and not reverse:
        return forward
    label = "(I + Vd)^{-1}(x + Vh)" if reverse else "x + AS^{-1}s"
    fused = build.add(
        "fusion", Fusion, *reverse, *forward, label=label, future=bool(reverse), diffuse=len(forward) > 2
    )
    return fused, fused["covariance"]


def kalman_bucy_filter(model: LinearModel) -> Diagram:
    """Build the Kalman-Bucy filter, which estimates the state at each time from y up to then.

    Parameters
    ----------
    model : LinearModel
        A model with time="continuous" and n states. R is the density of the white noise in y, and must be invertible.

    Returns
    -------
    Diagram
        It has the input y and the outputs estimate (n,), covariance (n, n) and variance (n,).
    """
    build = ModelDiagram("Schematic II for vectors: Kalman-Bucy filtering", model)
    return build.finish(_fused(build, _forward(build)), r"\hat x(t\,|\,t)")


def kalman_bucy_smoother(model: LinearModel, lag: Any = math.inf) -> Diagram:
    """Build the continuous-time smoother, which estimates the state at each time from later y too.

    Parameters
    ----------
    model : LinearModel
        A model with time="continuous" and n states. R is the density of the white noise in y, and must be invertible.
    lag : float
        How far beyond each time the data are used, in the run's unit of time. By default, to the record's end.

    Returns
    -------
    Diagram
        It has the input y and the outputs estimate (n,), covariance (n, n) and variance (n,).
    """
    build = ModelDiagram("Schematic I for vectors: smoothing", model, lag=lag)
    forward = _forward(build)
    d = build.add("d", Riccati, signal="d", form="precision", direction="reverse")
    h = build.add("h", ReverseMean, build.y, d, label=r"-\dot h = (F - Qd)^Th + H^TR^{-1}y", signal="h")
    # The reverse pair lies under the filter's loop.
    for name, position in _SMOOTHER_POSITIONS.items():
        build.diagram.nodes[name].position = position
    build.diagram.excursion(d, h, lag="lag")
    return build.finish(_fused(build, forward, h, d), smoothed_label(lag))


def kalman_bucy_predictor(model: LinearModel, horizon: Any = 1.0) -> Diagram:
    """Build the continuous-time predictor, which estimates the state a fixed time ahead.

    Parameters
    ----------
    model : LinearModel
        A model with time="continuous" and n states. R is the density of the white noise in y, and must be invertible.
    horizon : float
        How far ahead to predict, in the run's unit of time.

    Returns
    -------
    Diagram
        It has the input y and the outputs estimate (n,), covariance (n, n) and variance (n,).
    """
    build = ModelDiagram("Schematic III for vectors: prediction", model, horizon=horizon)
    return build.finish(build.ahead(_fused(build, _forward(build))), r"\hat x(t+\tau\,|\,t)")
