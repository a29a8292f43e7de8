"""The discrete Kalman filter from adders, gains and a Riccati generator."""

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.estimation.riccati import SampledRiccati
from estiblocks.blocks.estimation.state_equations import (
    KalmanGain,
    ObservationEquation,
    StateEquation,
)
from estiblocks.blocks.library.arithmetic import Sum
from estiblocks.blocks.library.memory import UnitDelay
from estiblocks.graphs.estimators.linear_model import LinearModel, ModelDiagram
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math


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
