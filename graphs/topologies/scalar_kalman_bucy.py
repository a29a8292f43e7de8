"""The Kalman-Bucy filter for dx/dt = Fx + noise of density Q, seen as y = Hx + noise of density R."""

from estiblocks.blocks.estimation.riccati import Riccati
from estiblocks.blocks.library.arithmetic import Gain, Product, Sum
from estiblocks.blocks.library.memory import Integrator
from estiblocks.blocks.library.noise import WhiteNoise
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math


def kalman_bucy() -> Diagram:
    diagram = Diagram("Kalman-Bucy filter")
    for name, default in {"F": -1.0, "H": 1.0, "Q": 2.0, "R": 0.2, "x0": 0.0, "p0": 1.0}.items():
        diagram.parameter(name, default)
    y = diagram.input("y", label=Math("y(t)"))
    equation = Math(r"\mathrm{Riccati}" + "\n" + r"\dot V = 2FV + Q - \frac{H^2 V^2}{R}")
    variance = diagram.add("V", Riccati("F", "H", "Q", "R", initial="p0"), label=equation)
    gain = diagram.add("K", Gain("H / R"), variance, label=Math(r"\frac{H}{R}"), signal=Math("K(t)"))
    x = diagram.add("x", Integrator("x0"), signal="")
    expected = diagram.add("H", Gain("H"), x, label=Math("H"))
    innovation = diagram.add("innovation", Sum("+-"), y, expected, signal=Math(r"\nu"))
    correction = diagram.add("correction", Product(), innovation, gain, signal="")
    drift = diagram.add("F", Gain("F"), x, label=Math("F"))
    x.connect(diagram.add("slope", Sum("++"), correction, drift, signal=""))
    diagram.output("estimate", x, label=Math(r"\hat x(t)"))
    diagram.output("variance", variance, label=Math("V(t)"))
    return diagram


def observed_linear_system() -> Diagram:
    """The model itself, started at x0."""
    source = Diagram("Linear system in noise")
    x = source.add("signal", Integrator("x0"))
    x.connect(source.add("F", Gain("F"), x) + source.add("drive", WhiteNoise("Q", "period")))
    source.output("y", source.add("H", Gain("H"), x) + source.add("noise", WhiteNoise("R", "period")))
    source.output("signal", x)
    return source
