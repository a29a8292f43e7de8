"""What the scalar linear smoother, filter and predictor (schematics I, II and III) share.

They are built from pairs of generators: blocks that integrate a precision and a precision-weighted mean. The
estimators use only `alpha`, `mean` and `intensity`, so setting those serves any Ornstein-Uhlenbeck signal, and with
alpha = 0 a random walk. The prior is `x0` with variance `p0`, which may be infinite.
"""

import math
from typing import Any

from estiblocks.blocks.core.block import Block
from estiblocks.blocks.library.arithmetic import Ratio
from estiblocks.blocks.library.markov import Telegraph
from estiblocks.blocks.library.memory import SampleHold
from estiblocks.blocks.library.noise import WhiteNoise
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal

Generator = Block | Diagram

# Each generator's symbol, kind and place in the schematics.
_GENERATORS = {
    "phi": (r"\varphi", "Riccati", (1, 0)),
    "psi": (r"\psi", "Forward", (2, 1)),
    "h": ("h", "Backward", (2, 3)),
    "d": ("d", "Riccati", (1, 4)),
    "a": ("a", "Riccati", (3, 0)),
    "b": ("b", "Prediction", (4, 1)),
}


def looks(name: str) -> dict[str, Any]:
    """The label, signal and position of a generator."""
    symbol, kind, position = _GENERATORS[name]
    label = Math(rf"\mathrm{{{kind}}}" + "\n" + rf"\mathrm{{generator}}\ {symbol}")
    return {"label": label, "signal": Math(symbol), "position": position}


def two_state_diagram(name: str, **further: float) -> Diagram:
    """An empty diagram with the input y and the signal's parameters."""
    diagram = Diagram(name)
    defaults = {
        "mu": 0.5,
        "nu": 0.5,
        **further,
        "alpha": "mu + nu",
        "mean": "(nu - mu) / (mu + nu)",
        "variance": "4 * mu * nu / (mu + nu)**2",
        "intensity": "2 * alpha * variance",
        "x0": "mean",
        "p0": "variance",
    }
    for parameter, default in defaults.items():
        diagram.parameter(parameter, default)
    diagram.input("y", label=Math("y(t)"))
    return diagram


def add_pair(diagram: Diagram, names: str, precision: Generator, weighted: Generator) -> None:
    """Add a precision and the weighted mean that it drives, named "phi psi" or "d h"."""
    first, second = names.split()
    feeds = [diagram["y"]] if getattr(precision, "inputs", ()) else []
    upper = diagram.add(first, precision, *feeds, **looks(first))
    diagram.add(second, weighted, diagram["y"], upper, **looks(second))


def add_ratio(
    diagram: Diagram, above: list[Signal], below: list[Signal], fraction: str, estimate: str
) -> Diagram:
    # The input and the ratio lie between the two pairs of schematic I, and otherwise in line with ψ.
    row = len(above)
    diagram.nodes["y"].position = (0.0, row)
    block = Ratio(len(above), len(below))
    ratio = diagram.add("ratio", block, *above, *below, label=Math(fraction), position=(5, row))
    diagram.output("estimate", ratio, label=Math(estimate))
    diagram.output("variance", ratio["reciprocal"], label=Math(r"\varepsilon^2"))
    return diagram


def finish_filter(diagram: Diagram) -> Diagram:
    return add_ratio(diagram, [diagram["psi"]], [diagram["phi"]], r"\frac{\psi}{\varphi}", r"\hat x(t\,|\,t)")


def finish_smoother(diagram: Diagram) -> Diagram:
    """The future's share of the estimate, h/(d+φ), is the signal "ratio.share1"."""
    diagram.excursion("d", "h", lag="lag")
    end = "T" if diagram.parameters["lag"] == math.inf else r"t+\tau"
    above, below = [diagram["h"], diagram["psi"]], [diagram["d"], diagram["phi"]]
    return add_ratio(diagram, above, below, r"\frac{h+\psi}{d+\varphi}", rf"\hat x(t\,|\,{end})")


def finish_predictor(diagram: Diagram) -> Diagram:
    return add_ratio(diagram, [diagram["b"]], [diagram["a"]], r"\frac{b}{a}", r"\hat x(t+\tau\,|\,t)")


def observed_two_state(sampled: bool) -> Diagram:
    """The signal in white noise of density N, or sampled with noise of variance r."""
    source = Diagram("Two-state signal in noise")
    signal = source.add("signal", Telegraph("mu", "nu"))  # type: ignore[arg-type]
    if sampled:
        signal = source.add("samples", SampleHold("period"), signal)
    noise = source.add("noise", WhiteNoise("r * period" if sampled else "N", "period"))
    source.output("y", signal + noise)
    source.output("signal", signal)
    return source
