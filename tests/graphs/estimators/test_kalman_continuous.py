import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import estiblocks as eb
from estiblocks.graphs.estimators.kalman import kalman_filter, kalman_predictor, kalman_smoother
from estiblocks.graphs.estimators.kalman_continuous import (
    kalman_bucy_filter,
    kalman_bucy_predictor,
    kalman_bucy_smoother,
)
from estiblocks.graphs.estimators.linear_model import LinearModel

F, H, Q, R = (
    np.array([[0, 1], [-1, -0.4]]),
    np.array([[1, 0], [1, 0.5]]),
    np.diag([0, 0.8]),
    np.array([[0.2, 0.1], [0.1, 0.4]]),
)
MODEL = LinearModel(F, H, Q, R, [1, -1], [2, 0], time="continuous", state_input=[0.3, -1], obs_offset=[2, 0])
TIMES = np.array([0.5, 1.0, 2.0])


def y(t):
    return np.stack([np.sin(3 * t) + 2, t * t / 2], axis=-1)


def from_fine_samples(build, lag):
    """Samples of variance R/Δ, with the trapezoid rule's half weight where the data that count end."""
    found, span = [], 0.002
    for at in TIMES:
        t = np.arange(round(min(at + lag, 2) / span) + 1) * span
        noise = R / span * np.where((t == 0) | (t == t[-1]), 2, 1)[:, None, None]
        result = build.run(inputs={"y": (t, y(t)), "R": (t, noise)})
        found.append([result[name][round(at / span)] for name in ("estimate", "covariance")])
    return [np.array(each) for each in zip(*found, strict=True)]


@pytest.mark.parametrize("P0", [[2, 0], [np.inf, 0], np.inf], ids=["singular", "partly diffuse", "diffuse"])
@pytest.mark.parametrize(
    ("continuous", "sampled", "span", "lag"),
    [
        (kalman_bucy_filter, kalman_filter, (), 0),
        (kalman_bucy_smoother, kalman_smoother, (), math.inf),
        (kalman_bucy_smoother, kalman_smoother, (0.3,), 0.3),
        (kalman_bucy_predictor, kalman_predictor, (0.7,), 0),
    ],
    ids=["filter", "smoother", "lag", "predictor"],
)
def test_each_schematic_is_the_limit_of_its_sampled_form(continuous, sampled, span, lag, P0):
    model = replace(MODEL, P0=P0)
    result = eb.run(continuous(model, *span), 2, at=TIMES, inputs={"y": y})
    estimate, covariance = from_fine_samples(eb.Simulation(sampled(replace(model, varying="R"), *span)), lag)
    assert_allclose(result["estimate"], estimate, rtol=1e-4, atol=1e-4)
    assert_allclose(result["covariance"], covariance, rtol=1e-4, atol=1e-5)


def test_a_line_from_a_diffuse_start_has_the_least_squares_errors():
    model = LinearModel([[0, 1], [0, 0]], [1, 0], 0, 0.3, time="continuous")
    filtered, smoothed = (
        eb.run(build(model), 4, every=1, inputs={"y": lambda t: 5 - 2 * t})
        for build in (kalman_bucy_filter, kalman_bucy_smoother)
    )
    t = filtered.t
    assert np.isinf(filtered["variance"][0]).all()
    assert_allclose(filtered["variance"][1:], np.column_stack([1.2 / t[1:], 3.6 / t[1:] ** 3]), rtol=1e-7)
    assert_allclose(smoothed["variance"][:, 1], 3.6 / 4**3, rtol=1e-7)
    assert_allclose(smoothed["estimate"], np.column_stack([5 - 2 * t, 0 * t - 2]), rtol=1e-7)


def test_two_levels_that_only_their_sum_shows_stay_undetermined():
    model = LinearModel(np.zeros((3, 3)), [[1, 3, 0], [0, 0, 1]], 0, 2, time="continuous")
    result = eb.run(kalman_bucy_filter(model), 4, at=[4], inputs={"y": eb.Constant([1, 5])})
    assert_allclose(result["variance"][0], [np.inf, np.inf, 0.5])
    assert result["estimate"][0, 2] == pytest.approx(5)


def test_the_steady_state_solves_the_algebraic_riccati_equation():
    result = eb.run(kalman_bucy_filter(MODEL), 30, inputs={"y": y})
    assert_allclose(result["covariance"][-1], linalg.solve_continuous_are(F.T, H.T, Q, R), rtol=1e-7)


def test_time_varying_coefficients_against_scipy():
    varying = {
        "F": lambda t: F * (1 + np.sin(t)),
        "H": lambda t: H * np.cos(t),
        "Q": lambda t: Q * (1 + t),
        "R": lambda t: R * np.exp(-t),
        "state_input": lambda t: np.array([1, 2]) * t,
        "obs_offset": lambda t: np.array([0, 1]) * t,
    }

    def slopes(t, both):
        (F, H, Q, R, u, c), x, V = (each(t) for each in varying.values()), both[:2], both[2:].reshape(2, 2)
        K = V @ H.T @ linalg.inv(R)
        return np.append(F @ x + u + K @ (y(t) - c - H @ x), F @ V + V @ F.T + Q - K @ H @ V)

    exact = integrate.solve_ivp(slopes, (0, 2), [1, -1, 2, 0, 0, 0], t_eval=TIMES, rtol=1e-11, atol=1e-12).y.T
    diagram = kalman_bucy_filter(replace(MODEL, varying=tuple(varying)))
    result = eb.run(diagram, 2, at=TIMES, inputs={"y": y, **varying})
    assert_allclose(result["estimate"], exact[:, :2], rtol=1e-6)
    assert_allclose(result["covariance"].reshape(-1, 4), exact[:, 2:], rtol=1e-6)


def test_a_scalar_model_gives_the_papers_smoother():
    paper = eb.run(eb.topology("smoother", mu=0.8, nu=0.2), 3, every=0.5, inputs={"y": np.sin})
    model = LinearModel(-1, 1, 1.28, 0.2, -0.6, 0.64, time="continuous", state_input=-0.6)
    result = eb.run(kalman_bucy_smoother(model), 3, every=0.5, inputs={"y": np.sin})
    for name in ("estimate", "variance"):
        assert_allclose(result[name][:, 0], paper[name], atol=1e-7)


@pytest.mark.parametrize(
    ("changes", "signal", "message"),
    [
        ({"R": [1, 0]}, y, "a sensor without noise has no filter"),
        ({"time": "discrete"}, y, "needs a continuous model"),
        ({}, np.sin, "a vector of 1 with a vector of 2"),
    ],
)
def test_what_cannot_exist_is_refused(changes, signal, message):
    with pytest.raises(eb.EstiblocksError, match=message):
        eb.run(kalman_bucy_filter(replace(MODEL, **changes)), 1, inputs={"y": signal})
