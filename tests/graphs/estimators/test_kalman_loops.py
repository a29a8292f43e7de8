import math

import numpy as np
import pytest
from exact_conditioning import posterior, random_case
from numpy.testing import assert_allclose

import estiblocks as eb
from estiblocks.graphs.estimators.kalman import extended_kalman_filter
from estiblocks.graphs.estimators.kalman_loop import kalman_loop
from estiblocks.graphs.estimators.linear_model import LinearModel
from estiblocks.graphs.topologies.kalman_examples import TOPOLOGIES
from estiblocks.papers.measured_errors import Measured

T = np.arange(12.0)
Y = np.column_stack([np.sin(T / 2), 0.5 + np.cos(T) / 4])
Y[3, 0] = Y[7] = np.nan


@pytest.mark.parametrize("seed", range(3))
def test_the_textbook_loop_against_exact_conditioning(seed):
    case, y = random_case(seed, 3, 2, 4, "plain")
    case["R"] += np.eye(2)
    start = {name: case.pop(name) for name in ("x0", "P0")}
    exact = posterior({name: value[[0] * 4] for name, value in case.items()} | start, y)
    model = LinearModel(**{name: value[0] for name, value in case.items()}, **start)
    result, rows = eb.run(kalman_loop(model), inputs={"y": (T[:4], y)}), np.arange(4)
    assert_allclose(result["estimate"], exact["estimate"][rows, rows], atol=1e-10)
    assert_allclose(result["variance"], exact["covariance"][rows, rows], atol=1e-10)


def test_the_textbook_loop_refuses_a_diffuse_start():
    with pytest.raises(eb.ParameterError, match="Use kalman_filter"):
        kalman_loop(LinearModel(1, 1, 1, 1))


def swing(x):
    return [x[0] + 0.3 * x[1], x[1] - 0.3 * np.sin(x[0])]


def seen(x):
    return [np.sin(x[0]), x[0] * x[1]]


def by_hand():
    x, P = np.array([0.5, 0.2]), np.eye(2) / 4
    for y in Y:
        there = ~np.isnan(y)
        H = np.array([[np.cos(x[0]), 0], [x[1], x[0]]])[there]
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + 0.1 * np.eye(len(H)))
        x, P = x + K @ (y - seen(x))[there], P - K @ H @ P
        yield x, P
        F = np.array([[1, 0.3], [-0.3 * np.cos(x[0]), 1]])
        x, P = np.array(swing(x)), F @ P @ F.T + np.diag([0, 0.05])


def assert_is_the_filter_by_hand(f, h, tolerance):
    diagram = extended_kalman_filter(f, h, [0, 0.05], 0.1, [0.5, 0.2], 0.25)
    diagram.parameter("step", 0.3)
    result = eb.run(diagram, inputs={"y": (T, Y)})
    for name, expected in zip(("estimate", "covariance"), zip(*by_hand(), strict=True), strict=True):
        assert_allclose(result[name], expected, atol=tolerance)


def test_the_extended_filter_from_functions_and_from_formulas():
    assert_is_the_filter_by_hand(swing, seen, 1e-12)
    assert_is_the_filter_by_hand(
        "[x[0] + step * x[1], x[1] - step * sin(x[0])]", "[sin(x[0]), x[0] * x[1]]", 1e-12
    )


def test_the_extended_filter_from_code_that_cannot_be_traced():
    with pytest.warns(eb.SlowBlockWarning):
        assert_is_the_filter_by_hand(swing, lambda x: [math.sin(x[0]) if x[0] else 0.0, x[0] * x[1]], 1e-8)


def test_the_extended_filter_of_a_linear_scalar_model_is_kalmans():
    result = eb.run(extended_kalman_filter("x", "x", 1, 1, 0, 1), inputs={"y": ([0, 1], [1, 2])})
    assert_allclose(result["estimate"][:, 0], [0.5, 1.4])


def test_a_formula_cannot_reach_beyond_the_state():
    with pytest.raises(eb.EstiblocksError, match="Block 'y_innovation'"):
        eb.run(extended_kalman_filter("x", "[x[0], x[2]]", 1, 1, [0, 0], 1), inputs={"y": (T, Y)})


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_a_saved_example_has_the_error_that_it_states(name, tmp_path):
    diagram = eb.topology(name, simulated=True)
    diagram.save(tmp_path / "example.toml")
    loaded = eb.load(tmp_path / "example.toml")
    options = {"every": 0.1, "step": 0.01, "check_step": False}
    result, again = eb.run(loaded, 600, **options), eb.run(diagram, 600, **options)
    assert (result["estimate"] == again["estimate"]).all()
    ahead = round(diagram.parameters.get("horizon", 0) / 0.1)
    errors = result["estimate"][100:-10] - result["signal"][100 + ahead : ahead - 10]
    stated = result.get("knot_variance", result.get("variance"))[100:-10]
    share = Measured.of((errors**2 / stated).reshape(len(errors), -1).mean(axis=1))
    # 13 examples, so each gets 1.6 half-widths, which keeps the whole at 95%.
    assert abs(share.value - 1) < 1.6 * share.half_width < 0.3
