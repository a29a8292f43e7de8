"""Pictures and equations keep the user's letters, and agree with each other."""

import numpy as np
import pytest
from printed_equations import equations

import estiblocks as eb
from estiblocks.graphs.drawing.draw import arrange
from estiblocks.graphs.notation.expressions import literal
from estiblocks.graphs.notation.symbols import Symbols


def texts(diagram, role, **options):
    return [label.text for label in arrange(diagram, **options).labels if label.role == role]


def in_series(stage, *values):
    diagram = eb.Diagram()
    diagram.parameter("g", 7)
    wire = diagram.input("u")
    for name, value in zip(("first", "second"), values, strict=True):
        wire = diagram.add(name, stage(value), wire)
    diagram.output("y", wire)
    return diagram


def scaling(value):
    stage = eb.Diagram()
    stage.output("y", 2 * stage.parameter("a", value) * stage.input("u"))
    return stage


def test_parameters_of_one_name_in_two_subsystems_are_told_apart():
    diagram = in_series(scaling, 0.5, 0.25)
    assert texts(diagram, "body", expand=True)[1:3] == [
        r"2 \cdot a_{\mathrm{first}}",
        r"2 \cdot a_{\mathrm{second}}",
    ]
    assert equations(diagram)[0] == "y = 4·a_second·a_first·u"
    inside = Symbols(diagram).inside(("second",))
    assert r"2 \cdot a_{\mathrm{second}}" in texts(diagram.nodes["second"].content, "body", symbols=inside)


def test_a_parameter_that_passes_another_on_is_shown_as_that():
    assert r"2\,g" in texts(in_series(scaling, "g", 0.25), "body", expand=True)


def test_arrays_of_one_name_in_two_subsystems_are_told_apart():
    def mixing(value):
        stage, A = eb.Diagram(), np.array([[1.0, value], [0, 1]])
        stage.output("y", A @ stage.input("u"))
        return stage

    diagram = in_series(mixing, 2, 3)
    assert texts(diagram, "body", expand=True)[1:3] == ["A", r"A_{\mathrm{second}}"]
    assert {"y = A_second·A·u", "A = [1, 2; 0, 1]", "A_second = [1, 3; 0, 1]"} <= set(equations(diagram))


def test_transposes_inverses_and_negatives_keep_their_letters():
    A, R, K = np.array([[0, 1], [-2, -3.0]]), np.diag([2, 4.0]), np.array([[1, 2], [3, 4.0]])
    diagram = eb.Diagram()
    u = diagram.input("u")
    diagram.output("y", A.T @ u + np.linalg.inv(R) @ u + -K.T @ u + A @ u)
    assert set(equations(diagram)) == {
        "y = Aᵀ·u + R⁻¹·u − Kᵀ·u + A·u",
        "A = [0, 1; −2, −3]",
        "R⁻¹ = diag(0.5, 0.25)",
        "K = [1, 2; 3, 4]",
    }
    assert {r"A^{\mathrm{T}}", "R^{{-}1}", r"{-}K^{\mathrm{T}}"} <= set(texts(diagram, "body"))
    assert [each.symbol.text for each in Symbols(diagram).legend] == ["A", "R⁻¹", "K"]


def test_products_of_wires_are_formulas_that_show_a_transpose():
    diagram = eb.Diagram()
    x_hat, g = (diagram.add(name, eb.Integrator(initial=[1, 2, 3]), np.ones(3)) for name in ("x_hat", "g"))
    diagram.output("y", x_hat @ g)
    diagram.output("z", g @ np.sin(g))
    diagram.output("P", np.outer(x_hat, g))
    assert {r"\hat{x}^\mathrm{T}\,g", r"g^\mathrm{T}\,(\cdot)"} <= set(texts(diagram, "body"))
    assert not texts(diagram, "port")
    assert "P = x̂·gᵀ" in equations(diagram)


def test_sign_and_abs_are_written_as_such():
    diagram = eb.Diagram()
    u = diagram.input("u")
    diagram.output("y", u - abs(u) * np.sign(u - 1) - np.sign(u))
    assert equations(diagram) == ["y = u − |u|·sign(u − 1) − sign(u)"]


def test_a_variable_names_the_wire_of_a_block_that_keeps_its_caption():
    diagram = eb.Diagram()
    y_m = diagram.add("model", eb.TransferFunction([1], [1, 1]), diagram.input("r"))
    diagram.output("e", 2 * y_m)
    assert (texts(diagram, "signal"), texts(diagram, "name")) == (["y_{m}"], ["model"])
    assert "e = 2·y_m" in equations(diagram)


def test_a_minus_that_starts_a_row_follows_nothing():
    assert r"\\ - 2 &" in literal(np.array([[0, 1], [-2, 3.0]])).latex


def test_a_keyword_is_refused_with_the_remedy():
    diagram = eb.Diagram()
    with pytest.raises(eb.ParameterError, match=r"Python keyword\. Write 'lambda_', which is shown as λ"):
        diagram.parameter("lambda", 1)
    diagram.output("y", diagram.parameter("lambda_", 2) * diagram.input("u"))
    assert equations(diagram)[0] == "y = λ·u"
