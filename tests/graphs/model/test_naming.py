"""Wires and matrices keep the user's letters, and a named matrix is one gain."""

import numpy as np
import pytest

import estiblocks as eb


def shown(diagram):
    return [text for node in diagram.nodes.values() for text in (node.label, node.signal) if text is not None]


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("matrix", "signal", "on_left"),
    [
        ((2, 3), (3,), True),
        ((3,), (3,), True),
        ((2, 3), (3, 2), True),
        ((3,), (3, 2), True),
        ((3, 2), (3,), False),
    ],
)
def test_a_matrix_product_is_one_gain_with_numpys_result(matrix, signal, on_left, named):
    chance, diagram = np.random.default_rng(0), eb.Diagram()
    values, sample = chance.normal(size=matrix), chance.normal(size=signal)
    factor, u = diagram.parameter("A", values) if named else values, diagram.add("u", eb.Constant(sample))
    diagram.output("y", factor @ u if on_left else u @ factor)
    assert [type(node.content) for node in diagram.nodes.values()] == [eb.Constant, eb.Gain]
    assert eb.run(diagram, until=0)["y"][0] == pytest.approx(values @ sample if on_left else sample @ values)


def test_a_named_column_takes_a_scalar_as_an_array_does(tmp_path):
    diagram = eb.Diagram()
    diagram.output("y", diagram.parameter("B", [[2], [3]]) @ diagram.add("u", eb.Constant(5)))
    diagram.save(tmp_path / "a.toml")
    assert eb.run(eb.load(tmp_path / "a.toml"), until=0)["y"][0].tolist() == [10, 15]
    with pytest.raises(eb.ShapeError):
        eb.run(diagram, until=0, parameters={"B": [2, 3]})


def test_variables_name_wires_and_arrays_and_the_names_are_saved(tmp_path):
    diagram, K = eb.Diagram(), np.array([[1.0, 2.0]])
    e = diagram.input("r") - diagram.input("y")
    not_a_symbol = -K @ e
    diagram.output("out", (2 * not_a_symbol).named("drive"))
    diagram.save(tmp_path / "a.toml")
    assert shown(diagram) == shown(eb.load(tmp_path / "a.toml")) == ["e", "-K", "drive"]


def test_a_variable_with_two_meanings_names_nothing():
    diagram = eb.Diagram()
    s = diagram.input("u")
    for M in (np.eye(2), np.ones((2, 2))):
        s = M @ s
    x = s + 1
    diagram.add("x", eb.Integrator(), 2 * x)
    assert shown(diagram) == []


def test_only_a_blocks_first_output_can_be_named():
    diagram = eb.Diagram()
    u = diagram.input("u")
    for signal, name in ((u, "v"), ((1 / u)["reciprocal"], "v"), (2 * u, 3)):
        with pytest.raises(eb.WiringError, match="name"):
            signal.named(name)
