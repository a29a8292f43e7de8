"""Schematics I, II and III for samples of noise variance r, at any spacing and with gaps.

Over an interval the signal moves as x ← f·x + u + noise of variance q. Each sample is counted once:
in the forward pair at its own time, and in the reverse pair only before it.
"""

import math
from typing import Any

from estiblocks.blocks.estimation.riccati import Evidence, SampledRiccati, Transition
from estiblocks.blocks.library.arithmetic import Gain, Product, Ratio, Sum
from estiblocks.blocks.library.memory import UnitDelay
from estiblocks.blocks.library.sources import Constant
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal
from estiblocks.graphs.topologies import linear_shared


def _precision(**options: Any) -> SampledRiccati:
    return SampledRiccati(
        F="-alpha", H=1, Q="intensity", R="r", form="precision", time="continuous", **options
    )


def _generator(name: str, direction: str) -> tuple[Diagram, Signal, Signal, Signal]:
    """A box with its precision input, its sample's evidence, and the step (f, q, u)."""
    box = Diagram(name)
    y, precision = box.input("y"), box.input("precision")
    evidence = box.add(
        "evidence", Evidence("r"), y, label=Math("y/r" if direction == "forward" else r"y/r,\ 1/r")
    )
    step = box.add(
        "step", Transition("-alpha", "intensity", "alpha * mean", direction=direction), y, signal=""
    )
    return box, precision, evidence, step


def _placed(box: Diagram, *rows: str) -> Diagram:
    """Set position hints from a text sketch, in which | separates columns. Names with _ were made by operators."""
    for row, names in enumerate(rows):
        for column, name in enumerate(names.split("|")):
            if name.strip():
                box.nodes[name.strip()].position = column, row
    return box


def _forward_mean() -> Diagram:
    """ψ⁻ = (fψ + uφ)/(f² + qφ) from the previous sample's pair; then ψ = ψ⁻ + y/r."""
    box, precision, evidence, step = _generator("Forward generator", "forward")
    phi = box.add("last precision", UnitDelay(initial="1 / p0"), precision, signal=Math(r"\varphi_{k-1}"))
    psi = box.add("last mean", UnitDelay(initial="x0 / p0"), signal=Math(r"\psi_{k-1}"))
    f, q, u = step["gain"], step["noise"], step["shift"]
    predicted = box.add("predicted", Ratio(), f * psi + u * phi, f**2 + q * phi)
    updated = box.add("sum", Sum("++"), predicted, evidence)
    psi.connect(updated)
    box.output("mean", updated)
    return _placed(
        box,
        "               | evidence",
        "               | _product3 |           | _sum2",
        "               | step      | _power1",
        "               |           | _product1 | _sum1     | predicted | sum",
        "last precision | _product2",
        "               |           |           | last mean",
    )


def _reverse_mean() -> Diagram:
    """h = f(H − uD)/(1 + qD), where D = d + 1/r and H = h + y/r at the next sample."""
    box, precision, evidence, step = _generator("Backward generator", "reverse")
    later_d = box.add("next precision", UnitDelay(direction="reverse"), precision + evidence["precision"])
    later_h = box.add("next mean", UnitDelay(direction="reverse"))
    f, q, u = step["gain"], step["noise"], step["shift"]
    h = box.add("predicted", Ratio(), f * (later_h - u * later_d), 1 + q * later_d)
    later_h.connect(box.add("sum", Sum("++"), h, evidence))
    box.output("mean", h)
    return _placed(
        box,
        "         |                |           | _constant1",
        "_sum1    | next precision | _product3 | _sum3",
        "         |                | step",
        "         |                | _product1 | _sum2      | _product2 | predicted",
        "evidence | sum            | next mean",
    )


def _precision_ahead() -> Diagram:
    """a = φ·carry with carry = 1/(f² + qφ), in one exact step over the horizon."""
    box = Diagram("Riccati step")
    phi = box.input("precision")
    spread = box.add(
        "noise", Gain("intensity * horizon * exprel(-2 * alpha * horizon)"), phi, label=Math("q")
    )
    kept = box.add("kept", Constant("exp(-2 * alpha * horizon)"), label=Math("f^2"))
    ratio = box.add("ratio", Ratio(), phi, kept + spread)
    box.output("precision", ratio)
    box.output("carry", ratio["reciprocal"])
    return _placed(box, "| kept", "noise | _sum1", "| | ratio")


def _mean_ahead() -> Diagram:
    """b = f·ψ·carry + u·a"""
    box = Diagram("Prediction generator")
    psi, carry, a = box.input("initial"), box.input("carry"), box.input("precision")
    carried = box.add("product", Product(), psi, carry)
    decayed = box.add("decay", Gain("exp(-alpha * horizon)"), carried, label=Math("f"))
    drift = box.add("drift", Gain("-mean * expm1(-alpha * horizon)"), a, label=Math("u"))
    box.output("mean", box.add("sum", Sum("++"), decayed, drift))
    return _placed(box, "| drift", "product | decay | sum")


def with_forward_pair(name: str, **further: float) -> Diagram:
    diagram = linear_shared.two_state_diagram(name, r=1.0, **further)
    linear_shared.add_pair(diagram, "phi psi", _precision(initial="1 / p0"), _forward_mean())
    return diagram


def linear_filter() -> Diagram:
    return linear_shared.finish_filter(with_forward_pair("Schematic II, sampled: filtering"))


def linear_smoother() -> Diagram:
    diagram = with_forward_pair("Schematic I, sampled: smoothing", lag=math.inf)
    linear_shared.add_pair(diagram, "d h", _precision(direction="reverse"), _reverse_mean())
    return linear_shared.finish_smoother(diagram)


def linear_predictor() -> Diagram:
    diagram = with_forward_pair("Schematic III, sampled: prediction", horizon=0.5)
    a = diagram.add("a", _precision_ahead(), diagram["phi"], **linear_shared.looks("a"))
    diagram.add("b", _mean_ahead(), diagram["psi"], a["carry"], a, **linear_shared.looks("b"))
    return linear_shared.finish_predictor(diagram)
