"""Derivatives at points where the chain rule meets 0·∞, and of Python code at any offset and in any unit."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import estiblocks as eb

pytestmark = pytest.mark.filterwarnings("ignore::estiblocks.SlowBlockWarning")


def jacobian_at(function, point, **options):
    d = eb.Diagram()
    d.output("J", d.add("f", eb.Linearised(function), d.input("x"))["jacobian"])
    return eb.run(d, inputs={"x": ([0], [point])}, **options)["J"][0].ravel()


SMOOTH = {
    "expit far out": (lambda x: x[1] + expit(1000 * x[0]), [-0.8, 0], [0, 1]),
    "a logistic curve by hand": (lambda x: x[1] / (1 + np.exp(-50 * x[0])) + x[1], [-20, 3], [0, 1]),
    "its rate overflows first": (lambda x: x[0] + 1 / (1 + np.exp(1000 * x[1])), [0, 0.708], [1, 0]),
    "a soliton": (lambda x: x[0] + np.cosh(x[1]) ** -2, [0, 800], [1, 0]),
    "a Gompertz curve": (lambda x: 2 * x[0] + np.exp(-np.exp(x[1])), [0, 900], [2, 0]),
    "a dose response": (lambda x: x[0] + 1 / (1 + 10 ** x[1]), [0, 400], [1, 0]),
    "a capped exponential": (lambda x: x[0] * np.minimum(np.exp(x[1]), 5), [1, 750], [5, 0]),
    "drag at rest": (lambda x: (x @ x) ** 0.5 * x[0] + x[1], [0, 0], [0, 1]),
    "another norm at rest": (lambda x: np.linalg.norm(x, 3) * x[1] - x[0], [0, 0], [-1, 0]),
    "a cube root at rest": (lambda x: np.cbrt(x[0] ** 4) + x[1], [0, 2], [0, 1]),
    "a power of zero": (lambda x: x[0] ** x[1] + x[1], [0, 2], [0, 1]),
    "a floored root": (lambda x: np.maximum(np.sqrt(x[0]), 1) * x[1], [0, 2], [0, 1]),
    "det of a singular matrix": (lambda x: np.linalg.det(np.diag(x)), [0, 1], [1, 0]),
    "det of dependent rows": (
        lambda x: np.linalg.det(np.array([[x[0], 2, 3], [4, 5, 6], [7, 8, x[1]]])),
        [1, 9],
        [-3, -3],
    ),
    "det of zeros": (lambda x: np.linalg.det(np.outer(x, x)) + x[0], [0, 0], [1, 0]),
}


@pytest.mark.parametrize("engine", ["native", "plain"])
@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_function_has_its_derivative(name, engine):
    function, point, expected = SMOOTH[name]
    assert_allclose(jacobian_at(function, point, engine=engine), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    "function", [lambda x: np.sqrt(x[0]), lambda x: x[0] ** 0.3, lambda x: np.arctan(x[1] / x[0])]
)
def test_a_slope_that_the_chain_rule_cannot_find_is_not_made_up(function):
    assert not np.isfinite(jacobian_at(function, [0, 1])[0])


def test_an_extended_filter_linearises_at_such_a_point():
    sensor = eb.Sensor(h=SMOOTH["expit far out"][0], R=1)
    model = eb.Model(f=np.eye(2), Q=0, x0=[-0.8, 0], P0=1, sensors={"y": sensor})
    assert_allclose(eb.run(eb.kalman_filter(model), inputs={"y": ([0], [3])})["estimate"], [[-0.8, 1.5]])


def in_python(function):
    return lambda x: function(x) if x[0] == x[0] else math.nan


IN_PYTHON = {
    "a rounded zero": (lambda x: math.hypot(x[0] - 3, x[1] - 4), [1e-16, 0], [-0.6, -0.8]),
    "a rounded zero, with a result of zero": (lambda x: math.exp(x[0]) - 1 + x[1], [1e-17, 0], [1, 1]),
    "map coordinates": (lambda x: math.hypot(x[0] - 500003, x[1] - 5400004), [5e5, 5.4e6], [-0.6, -0.8]),
    "nanometres": (lambda x: math.hypot(x[0] - 3e-9, x[1] - 5e-9), [0, 1e-9], [-0.6, -0.8]),
    "a satellite's range": (lambda x: math.hypot(x[0] - 1.2e7, x[1] - 1.6e7), [0, 0], [-0.6, -0.8]),
    "a narrow hill": (
        lambda x: math.exp(-((x[0] - 7e6) ** 2)) * x[1],
        [7e6 + 1, 1],
        [-2 / math.e, 1 / math.e],
    ),
    "a wave in Unix time": (lambda x: x[1] * math.sin(8 * (x[0] - 1.7e9)), [1.7e9, 2], [16, 0]),
    "beside the domain's edge": (lambda x: math.log(x[0]) + math.sqrt(x[1]), [1e-8, 1e-10], [1e8, 5e4]),
    "beside a corner": (lambda x: max(x[0], 0) + max(x[1], 0), [1e-6, -1e-6], [1, 0]),
    "beside a jump": (lambda x: math.atan2(x[1], x[0]), [-1, 1e-7], [-1e-7, -1]),
    "a ripple at 1e4": (lambda x: x[0] + 0.5 * math.sin(x[0] - 1e4) + x[1], [1e4, 0], [1.5, 1]),
    "a ripple at 1e6": (lambda x: x[0] + 1e-3 * math.sin(100 * (x[0] - 1e6)), [1e6, 0], [1.1, 0]),
    "a domain far out": (lambda x: math.sqrt(x[0] - 101325) + 0 * x[1], [101329, 0], [0.25, 0]),
    "friction at rest": (lambda x: 3 * x[0] + x[0] ** 2 - np.sign(x[0]) + x[1], [0, 0], [3, 1]),
    "on a turning point": (lambda x: math.cos(x[0]) + x[1] ** 3 + x[1], [0, 0], [0, 1]),
    "a large offset": (lambda x: 1e13 + x[0] + 0 * x[1], [0, 0], [1, 0]),
}


@pytest.mark.parametrize("name", IN_PYTHON)
def test_python_code_is_differentiated_with_a_step_that_suits_it(name):
    function, point, expected = IN_PYTHON[name]
    assert_allclose(jacobian_at(in_python(function), point), expected, rtol=1e-6, atol=1e-9)


def test_code_that_rounds_to_single_precision_keeps_most_of_its_digits():
    found = jacobian_at(lambda x: float(np.sin(np.float32(x[0])) + np.float32(x[1])), [1, 2])
    assert_allclose(found, [np.cos(1), 1], rtol=1e-4)


@pytest.mark.parametrize(("origin", "start"), [([0, 0], [np.sin(np.pi), 0.2]), ([5e5, 5.4e6], [0.1, 0.2])])
def test_a_filter_in_python_matches_a_textbook_one(origin, start):
    beacons, x, P = np.add(origin, [[6.0, 3], [-5, 4], [1, -7]]), np.add(origin, start), np.eye(2)

    def ranges(x):
        return np.hypot(*(x - beacons).T)

    y = ranges(np.add(origin, 0.5))
    model = eb.Model(f=np.eye(2), Q=0, x0=x, P0=1, sensors={"y": eb.Sensor(h=in_python(ranges), R=0.01)})
    found = eb.run(eb.kalman_filter(model), inputs={"y": (range(5), [y] * 5)})
    for estimate, covariance in zip(found["estimate"], found["covariance"], strict=True):
        H = (x - beacons) / ranges(x)[:, None]
        P = np.linalg.inv(np.linalg.inv(P) + H.T @ H / 0.01)
        x = x + P @ H.T @ (y - ranges(x)) / 0.01
        assert_allclose(estimate, x, rtol=0, atol=1e-7)
        assert_allclose(covariance, P, rtol=1e-6)
