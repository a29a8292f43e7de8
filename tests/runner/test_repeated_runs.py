"""A Simulation reuses its last run's work, and must still notice every change."""

import gc
from operator import setitem

import numpy as np
import pytest

import estiblocks as eb
from estiblocks.runner import simulation

RECORD = {"y": ([0, 1, 2], [1.0, 2.0, 4.0])}


def nested():
    inner = eb.Diagram("inner")
    inner.output("z", inner.add("gain", eb.Gain(inner.parameter("g", [2.0, 3.0])), inner.input("u")))
    diagram = eb.Diagram()
    y = diagram.input("y")
    diagram.add("fir", eb.FIR([1.0, 1.0]), y)
    diagram.add("scaled", eb.Gain([diagram.parameter("k", 1.0), 5.0]), y)
    diagram.add("box", inner, y)
    diagram.add("bent", eb.Function(np.square), y)
    return diagram


CHANGES = {
    "a parameter": lambda d: setitem(d.parameters, "k", 7.0),
    "an inner parameter in place": lambda d: setitem(d.nodes["box"].content.parameters["g"], 0, 9),
    "a list in a block": lambda d: setitem(d.nodes["scaled"].content.gain, 1, 6.0),
    "an array in a block": lambda d: setitem(
        next(v for v in vars(d.nodes["fir"].content).values() if np.ndim(v) and len(v)), 0, 3
    ),
    "a block": lambda d: setattr(d.nodes["bent"], "content", eb.Function(np.sqrt)),
    "a wire": lambda d: setitem(d.nodes["bent"].sources, "u", ("fir", "y")),
    "a new block": lambda d: d.add("more", eb.Gain(2.0), d["y"]),
    "an output": lambda d: d.output("only", d["fir"]),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_to_the_diagram_shows_in_the_next_run(name):
    diagram = nested()
    warm = eb.Simulation(diagram)
    before = warm.run(inputs=RECORD).to_pandas()
    CHANGES[name](diagram)
    after = warm.run(inputs=RECORD).to_pandas()
    assert after.equals(eb.run(diagram, inputs=RECORD).to_pandas())
    assert not after.equals(before)


def test_other_inputs_need_no_flattening_and_other_parameters_do(monkeypatch):
    diagram, flattened, real = eb.Diagram(), [], simulation.flatten
    diagram.output("z", diagram.add("gain", eb.Gain(diagram.parameter("g", 2.0)), diagram.input("y")))
    monkeypatch.setattr(simulation, "flatten", lambda *given: flattened.append(1) or real(*given))
    warm = eb.Simulation(diagram)
    for given, last in [(RECORD["y"], 8), (([0, 2], [[1, 2], [3, 4]]), [6, 8]), (5, 10), (np.square, 8)]:
        np.testing.assert_array_equal(warm.run(2, inputs={"y": given})["z"][-1], last)
    assert warm.run(2, inputs={"y": eb.Constant("g")})["z"][-1] == 4
    assert len(flattened) == 1
    gains = np.array([1.0, 2.0])
    for first in (1, 3):
        gains[0] = first
        assert warm.run(inputs=RECORD, parameters={"g": gains})["z"][-1].tolist() == [4 * first, 8]
    with pytest.raises(eb.ParameterError, match=r"'y'.*infinite"):
        warm.run(inputs={"y": ([0], [np.inf])}, parameters={"g": gains})
    with pytest.raises(eb.WiringError, match="not fed"):
        warm.run(1, parameters={"g": gains})


def test_the_garbage_collector_is_left_as_it_was():
    with pytest.raises(eb.WiringError):
        eb.run(nested(), 1)
    assert gc.isenabled()
    gc.disable()
    try:
        eb.run(nested(), inputs=RECORD)
        assert not gc.isenabled()
    finally:
        gc.enable()


def test_a_subsystems_output_is_recorded_from_its_new_source():
    d, box = eb.Diagram(), eb.Diagram()
    box.add("two", eb.Constant(2))
    box.output("y", box.add("one", eb.Constant(1)))
    d.add("box", box)
    simulation, inner = eb.Simulation(d), d.nodes["box"].content
    assert simulation.run(0)["box"].tolist() == [1]
    inner.rewire("y", inner["two"], output=True)
    assert simulation.run(0)["box"].tolist() == [2]


class Counter(eb.Sampled):
    inputs = ()
    period: float = 1.0

    def start(self, t):
        return 0.0

    def output(self, t, x):
        return x

    def update(self, t, x):
        return x + 1


def test_a_users_block_gets_its_new_period():
    d = eb.Diagram()
    for name in "ab":
        d.output(name, d.add(name, Counter()))
    simulation = eb.Simulation(d)
    simulation.run(at=[8])
    found = simulation.run(at=[8], parameters={"b.period": 0.5})
    assert (found["a"][0], found["b"][0]) == (8, 16)
