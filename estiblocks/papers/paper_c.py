"""Paper C: the error of each estimator under each truth, exact and simulated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import with_values
from estiblocks.blocks.core.formula import Formula
from estiblocks.blocks.estimation.riccati import Evidence, SampledRiccati
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.error_analysis.moments import moments
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.topologies.catalogue import topology
from estiblocks.papers.measured_errors import Measured
from estiblocks.runner.simulation import run

# What an estimator is designed for, and what is true.
Pair = tuple[str, str]


@dataclass(frozen=True)
class Curve:
    """The mean-square error after n samples, for n = 1, 2, …"""

    n: Array
    theory: Array
    simulated: list[Measured]


def _side_by_side(diagram: Diagram, runs: int) -> Diagram:
    """Makes each entry of y an independent run. They share their gains, which need the ticks alone."""
    source: Any = diagram.nodes["y"].content
    ones = source.parameter("ones", np.ones(runs))
    for name, field in (("signal", "intensity"), ("noise", "variance")):
        block = source.nodes[name].content
        source.nodes[name].content = with_values(block, {field: ones * Formula(str(getattr(block, field)))})
    first = diagram["y"][0]
    for node in diagram.nodes.values():
        if isinstance(node.content, SampledRiccati | Evidence):
            node.sources["y"] = first.block, first.port
    return diagram


def _error_curve(name: str, parameters: dict[str, Any], samples: int, runs: int) -> Curve:
    """A ready-made estimator on its simulated source, whose own parameters start with "y."."""
    diagram = topology(name, simulated=True)
    theory = moments(diagram, "estimate", samples - 1, truth="signal", parameters=parameters)["mean_square"]
    result = run(_side_by_side(diagram, runs), samples - 1, parameters=parameters)
    squares = (result["estimate"] - result["signal"]) ** 2
    return Curve(np.arange(1.0, samples + 1), theory, [Measured.of(row) for row in squares])


def _against_a_walk(
    least_squares: str, further: dict[str, Any], q: float, r: float, samples: int, runs: int
) -> dict[Pair, Curve]:
    designs = {"constant": (least_squares, further), "walk": ("white-filter", {"q": q})}
    return {
        (design, truth): _error_curve(name, {**own, "r": r, "y.q": true_q}, samples, runs)
        for design, (name, own) in designs.items()
        for truth, true_q in (("constant", 0.0), ("walk", q))
    }


def figure_1(q: float = 0.1, r: float = 1.0, samples: int = 30, runs: int = 4000) -> dict[Pair, Curve]:
    """Curves by (design, truth), each "constant" or "walk": the paper's q(s,k) with s and k 1 or 2."""
    return _against_a_walk("growing-mean", {}, q, r, samples, runs)


def figure_2(
    q: float = 0.1, r: float = 1.0, window: int = 10, samples: int = 30, runs: int = 4000
) -> dict[Pair, Curve]:
    """As figure 1, with least squares over a sliding window."""
    return _against_a_walk("sliding-mean", {"window": window}, q, r, samples, runs)


def colour_losses(
    correlation: float = 0.8, q: float = 0.1, r: float = 1.0, samples: int = 30, runs: int = 4000
) -> dict[Pair, Curve]:
    """Curves by (design, truth), each "coloured" or "white", for a random walk."""
    designs = {"coloured": {"correlation": correlation}, "white": {}}
    return {
        (design, truth): _error_curve(
            f"{design}-filter", {**own, "q": q, "r": r, "y.correlation": true}, samples, runs
        )
        for design, own in designs.items()
        for truth, true in (("coloured", correlation), ("white", 0.0))
    }
