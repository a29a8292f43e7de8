"""The sampled smoothers at a fixed lag, at the same cost for any lag.

One step of a reverse generator is a linear map of homogeneous coordinates, so the whole window is a
product of small matrices, which a MatrixChain can slide along the record.
"""

from functools import partial

from estiblocks.blocks.estimation.log_odds import TwoStateStep
from estiblocks.blocks.estimation.riccati import Evidence, Transition
from estiblocks.blocks.library.arithmetic import Sum
from estiblocks.blocks.library.functions import Function
from estiblocks.blocks.library.matrices import MatrixChain, Select
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal
from estiblocks.graphs.topologies import linear_sampled, linear_shared, two_state
from estiblocks.graphs.topologies.entry import Topology


def _window(diagram: Diagram, step: Signal, logarithms: bool) -> Signal:
    label = Math(r"\prod_{t<s\leq t+\tau} M_s")
    window = diagram.add("window", MatrixChain(logarithms), step, label=label, signal="")
    diagram.excursion(window, lag="lag")
    return window


def _backward_step() -> Diagram:
    """The matrix that takes (1, d, h) after a sample to a multiple of (1, d, h) at the one before."""
    box = Diagram("Backward step")
    y = box.input("y")
    evidence = box.add("evidence", Evidence("r"), y)
    step = box.add("step", Transition("-alpha", "intensity", "alpha * mean"), y, signal="")
    matrix = box.add(
        "matrix",
        Function("[[1 + q * w, q, 0], [f**2 * w, f**2, 0], [f * (z - u * w), -f * u, f]]"),
        label="Matrix of\none step",
    )
    box.output(
        "matrix",
        matrix.connect(f=step["gain"], q=step["noise"], u=step["shift"], w=evidence["precision"], z=evidence),
    )
    return box


def linear_smoother() -> Diagram:
    diagram = linear_sampled.with_forward_pair("Schematic I, sampled: smoothing at a fixed lag", lag=0.5)
    step = diagram.add("M", _backward_step(), diagram["y"], position=(1, 3))
    window = _window(diagram, step, logarithms=False)
    diagram.nodes["window"].position = (2, 3)
    h = diagram.add("h", Select(2, 0), window, position=(4, 3))
    d = diagram.add("d", Select(1, 0), window, position=(4, 4))
    fraction, estimate = r"\frac{h+\psi}{d+\varphi}", r"\hat x(t\,|\,t+\tau)"
    return linear_shared.add_ratio(diagram, [h, diagram["psi"]], [d, diagram["phi"]], fraction, estimate)


def optimal_smoother() -> Diagram:
    diagram = two_state.with_evidence(
        "Nonlinear schematic I, sampled: smoothing at a fixed lag", True, lag=0.5
    )
    past = two_state.add_generator(diagram, "l", "forward")
    step = diagram.add("M", TwoStateStep(**two_state.RATES), diagram["evidence"], label="Backward step")
    ratio = Function("logsumexp(P[0]) - logsumexp(P[1])")
    future = diagram.add("k", ratio, _window(diagram, step, logarithms=True), label="Likelihood\nratio")
    return two_state.finish(diagram, "l+k", r"t\,|\,t+\tau", diagram.add("sum", Sum("++"), past, future))


TOPOLOGIES = {
    "sampled-lag-smoother": Topology(
        "Linear smoothing of samples at a fixed lag, at one cost for any lag",
        linear_smoother,
        partial(linear_shared.observed_two_state, sampled=True),
        0.1,
    ),
    "sampled-nonlinear-lag-smoother": Topology(
        "Optimal fixed-lag smoothing of a two-state signal from samples",
        optimal_smoother,
        partial(two_state.source, sampled=True),
        0.1,
        page="two-state.md",
    ),
}
