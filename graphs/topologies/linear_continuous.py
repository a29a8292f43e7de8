"""Schematics I, II and III in continuous time, for y = signal + white noise of density N."""

import math
from typing import Any

from estiblocks.blocks.estimation.riccati import Riccati
from estiblocks.blocks.library.arithmetic import Gain, Product, Sum
from estiblocks.blocks.library.memory import Integrator
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.topologies import linear_shared

_NOISE = 0.2


def _precision(H: float = 1.0, **options: Any) -> Riccati:
    return Riccati(F="-alpha", H=H, Q="intensity", R="N", form="precision", **options)


def _weighted_mean(name: str, integrator: Integrator) -> Diagram:
    """dm/dτ = ±(α·m + β·p) − 2B·p·m + y/N for the precision p, with − in reverse; ahead there is no y."""
    box = Diagram(name)
    first = box.input("initial" if integrator.wired else "y")
    precision = box.input("precision")
    mean = box.add("integrator", integrator, position=(3, 1))
    # The picture has a row for y at the top, if there is one.
    row = 0 if integrator.wired else 1
    loss = box.add("loss", Gain("intensity"), precision, label=Math("2B"), position=(0, row + 1))
    terms = [
        box.add("drift", Gain("alpha * mean"), precision, label=Math(r"\beta"), position=(0, row)),
        box.add("decay", Gain("alpha"), mean, label=Math(r"\alpha"), position=(3, 2)),
        box.add("product", Product(), loss, mean, position=(1, row + 1)),
    ]
    signs = "++-" if integrator.direction == "forward" else "---"
    if integrator.wired:
        mean.connect(box.add("sum", Sum(signs), *terms, position=(2, 1)), first)
    else:
        weighted = box.add("weight", Gain("1 / N"), first, label=Math(r"\frac{1}{N}"), position=(0, 0))
        mean.connect(box.add("sum", Sum("+" + signs), weighted, *terms, position=(2, 1)))
    box.output("mean", mean)
    return box


def _with_forward_pair(name: str, **further: float) -> Diagram:
    diagram = linear_shared.two_state_diagram(name, N=_NOISE, **further)
    psi = _weighted_mean("Forward generator", Integrator("x0 / p0"))
    linear_shared.add_pair(diagram, "phi psi", _precision(initial="1 / p0"), psi)
    return diagram


def linear_filter() -> Diagram:
    return linear_shared.finish_filter(_with_forward_pair("Schematic II: filtering"))


def linear_smoother(lag: float = math.inf) -> Diagram:
    diagram = _with_forward_pair("Schematic I: smoothing", lag=lag)
    h = _weighted_mean("Backward generator", Integrator(direction="reverse"))
    linear_shared.add_pair(diagram, "d h", _precision(direction="reverse"), h)
    return linear_shared.finish_smoother(diagram)


def linear_predictor() -> Diagram:
    diagram = _with_forward_pair("Schematic III: prediction", horizon=0.5)
    a = diagram.add("a", _precision(H=0.0, wired=("initial",)), diagram["phi"], **linear_shared.looks("a"))
    ahead = _weighted_mean("Prediction generator", Integrator(wired=("initial",)))
    b = diagram.add("b", ahead, diagram["psi"], a, **linear_shared.looks("b"))
    diagram.excursion(a, b, horizon="horizon")
    return linear_shared.finish_predictor(diagram)
