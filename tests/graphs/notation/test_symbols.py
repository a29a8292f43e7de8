"""One module gives every wire, parameter and coefficient its symbol."""

import numpy as np
import pytest

import estiblocks as eb
from estiblocks.graphs.notation.symbols import Symbols, of_label, of_name


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("x_hat", r"\hat{x}"),
        ("xhat", r"\hat{x}"),
        ("theta_dot", r"\dot{\theta}"),
        ("x_ddot", r"\ddot{x}"),
        ("x1_hat", r"\hat{x}_{1}"),
        ("x_bar_2", r"\bar{x}_{2}"),
        ("K_p", "K_{p}"),
        ("hat", r"\text{hat}"),
        ("speed_hat", r"\text{speed\_hat}"),
    ],
)
def test_names(name, latex):
    assert of_name(name).latex == latex


def test_only_simple_labels_become_symbols():
    labels = [eb.Math("2B"), eb.Math(r"\frac{1}{N}"), "-K", "2B", eb.Math(r"\int x"), ""]
    assert [found and found.text for found in map(of_label, labels)] == ["2B", "1/N", "−K", None, None, None]


def test_different_matrices_get_different_letters_and_equal_ones_share():
    diagram = eb.Diagram()
    diagram.parameter("K1", 1.0)
    u = diagram.input("u")
    for name, gain in {"one": np.eye(2), "two": np.ones((2, 2)), "again": np.eye(2), "L": -np.eye(2)}.items():
        diagram.add(name, eb.Gain(gain), u)
    symbols = Symbols(diagram)
    letters = [symbols.coefficient((name,), "gain").text for name in ("one", "two", "again", "L")]
    assert letters == ["G₁", "G₂", "G₁", "L"]
    assert [each.paths for each in symbols.legend] == [[("one",), ("again",)], [("two",)], [("L",)]]


def test_a_labelled_gain_names_its_parameter_or_its_formula():
    symbols = Symbols(eb.topology("smoother"))
    assert symbols.parameter((), "intensity").text == "2B"
    assert symbols.coefficient(("psi", "drift"), "gain").text == "β"
    assert symbols.coefficient(("psi", "decay"), "gain") is None
    assert (symbols.wire(("psi",)).text, symbols.wire(("psi", "sum"))) == ("ψ", None)
