"""The log-likelihood and innovations of schematic II for samples."""

from estiblocks.blocks.estimation.likelihood import LogLikelihood
from estiblocks.blocks.estimation.riccati import Transition
from estiblocks.blocks.library.memory import UnitDelay
from estiblocks.blocks.library.sources import Constant
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.topologies.linear_sampled import linear_filter


def linear_likelihood() -> Diagram:
    """Each sample is compared with the previous estimate, carried over the interval between them."""
    diagram = linear_filter()
    y, ratio = diagram["y"], diagram["ratio"]
    step = diagram.add("step", Transition("-alpha", "intensity", "alpha * mean"), y)
    last = diagram.add("last estimate", UnitDelay(initial="x0"), ratio)
    variance = 1 / diagram["phi"]["predicted"] + diagram.add("noise", Constant("r"))
    total = diagram.add("likelihood", LogLikelihood(), y - (step["gain"] * last + step["shift"]), variance)
    diagram.output("log_likelihood", total)
    diagram.output("innovation", total["innovation"])
    return diagram
