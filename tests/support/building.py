"""Shorthand for the small diagrams that tests run."""

import numpy as np
import pytest

import estiblocks as eb

SOLVERS = {"rk4": {"step": 0.003}, "adaptive": {"solver": "adaptive"}, "stiff": {"solver": "stiff"}}
every_solver = pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)


def chain(*blocks):
    """The blocks in a row, named b0, b1…, with the last as the output y."""
    diagram, signal = eb.Diagram(), ()
    for k, block in enumerate(blocks):
        signal = (diagram.add(f"b{k}", block, *signal),)
    diagram.output("y", *signal)
    return diagram


def loop(slope, initial=1.0, **options):
    """dx/dt = slope(x), with the output x."""
    diagram = eb.Diagram()
    x = diagram.add("x", eb.Integrator(initial, **options))
    diagram.output("x", x.connect(slope(x)))
    return diagram


def hybrid():
    """Three passes, with noise, two clocks, vector states and continuous ones in both directions."""
    diagram = eb.Diagram()
    rate = diagram.parameter("rate", 1.0)
    x = diagram.add("x", eb.Integrator(np.zeros(2)))
    x.connect(diagram.add("noise", eb.WhiteNoise([1, 2], 0.1)) + diagram.add("wave", eb.Sine()) - rate * x)
    held = diagram.add(
        "held", eb.SampleHold(0.25), x[0] * diagram.add("ou", eb.OrnsteinUhlenbeck(rate, period=0.1))
    )
    back = diagram.add("back", eb.TransferFunction([1], [1, 1], direction="reverse"), held)
    diagram.add(
        "fir", eb.FIR(np.ones(40)), diagram.add("later", eb.UnitDelay(0.25, direction="reverse"), back)
    )
    return diagram
