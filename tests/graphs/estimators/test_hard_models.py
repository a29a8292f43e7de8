import tomllib
from functools import cache

import numpy as np
import pandas as pd
import pytest
from many_digits import KINDS, filtered_and_smoothed, hard_case, harmonics
from numpy.testing import assert_allclose
from oracles import DATA

import estiblocks as eb


@cache
def simulation(lag, kind):
    """One for each kind, so that it compiles once for all seeds."""
    model = eb.LinearModel(1, 1, 1, 1)
    return eb.Simulation(eb.kalman_smoother(model, lag) if lag else eb.kalman_filter(model))


def run(lag, kind, case, y):
    return simulation(lag, kind).run(inputs={"y": (np.arange(len(y)), y)}, parameters=case)


def assert_six_digits(result, means, variances, rows=slice(None)):
    means, variances = means[rows], variances[rows]
    assert_allclose(result["variance"][rows], variances, rtol=1e-6)
    assert (abs(result["estimate"][rows] - means) / np.sqrt(variances)).max() < 1e-6


@pytest.mark.parametrize("kind", KINDS)
def test_means_and_variances_are_those_of_400_digits(kind):
    for seed, prior in enumerate([np.inf, 1e30, 1e12, 1.0][: 2 if kind == "long gap" else 4]):
        case, y = hard_case(kind, prior, seed)
        filtered, smoothed, likelihood = filtered_and_smoothed(**case, y=y)
        assert_six_digits(run(0, kind, case, y), *filtered)
        result = run(np.inf, kind, case, y)
        assert_six_digits(result, *smoothed)
        assert result["log_likelihood"][-1] == pytest.approx(likelihood, abs=1e-6)


@pytest.mark.parametrize("kind", ["slow harmonics", "integrator chain"])
def test_a_fixed_lag_is_as_accurate(kind):
    case, y = hard_case(kind, np.inf, 7, count=30)
    result = run(20, kind, case, y)
    for row in (0, 5, 12):
        means, variances = filtered_and_smoothed(**case, y=y[: row + 21])[1]
        assert_six_digits(result, means, variances, row)


@pytest.mark.slow
def test_first_steps_that_floats_cannot_solve_leave_no_trace():
    case, y = hard_case(lambda rng: harmonics(rng, 4), np.inf, 0, count=90)
    y += 1e5
    filtered, smoothed, likelihood = filtered_and_smoothed(**case, y=y)
    assert filtered[1][np.isfinite(filtered[1])].max() > 1e20
    assert_six_digits(run(0, "nine", case, y), *filtered, slice(70, None))
    result = run(np.inf, "nine", case, y)
    assert_six_digits(result, *smoothed)
    assert result["log_likelihood"][-1] == pytest.approx(likelihood, abs=1e-6)


def test_the_variance_of_a_fitted_slope_keeps_its_digits_over_a_long_record():
    count = 100_000
    y = np.random.default_rng(0).normal(size=count)
    found = eb.estimate(y, "trend", parameters={"q": 0, "q_slope": 0, "r": 1})
    assert_allclose(found["slope_std"] ** 2, 12 / (count * (count**2 - 1.0)), rtol=1e-9)


def test_a_state_that_grows_without_noise_does_not_overflow_the_later_samples_equations():
    model, count = eb.LinearModel(F=2, H=1, Q=0, R=1, P0=1), 1500
    result = eb.run(eb.kalman_smoother(model), inputs={"y": (np.arange(count), np.zeros(count))})
    assert_allclose(result["variance"][::-1, 0], 0.75 * 0.25 ** np.arange(count), rtol=1e-9, atol=1e-260)


def test_states_that_no_sample_can_tell_apart_stay_unknown_and_spoil_no_other():
    y = np.random.default_rng(0).normal(size=(200, 2))
    inputs = {"y": (np.arange(200), y)}
    found = eb.run(
        eb.kalman_smoother(eb.LinearModel(1, [[0.3, 0.7, 1], [0, 0, 1]], [0.1, 0.2, 0.3], 1)), inputs=inputs
    )
    reduced = eb.run(eb.kalman_smoother(eb.LinearModel(1, [[1, 1], [0, 1]], [0.107, 0.3], 1)), inputs=inputs)
    assert np.isinf(found["variance"][:, :2]).all()
    assert_allclose(found["estimate"] @ [[0.3, 0], [0.7, 0], [0, 1]], reduced["estimate"], atol=1e-11)
    assert_allclose(found["variance"][:, 2], reduced["variance"][:, 1])


@pytest.mark.parametrize(
    ("name", "rows", "state", "mean", "std"),
    [("season", [0, -1], 0, [9.844806, 10.009666], 0.231583), ("bierman", -1, 2, 0.357968, 0.577350)],
)
def test_the_records_that_were_wrong(name, rows, state, mean, std):
    stem = DATA / name
    given = tomllib.loads(stem.with_suffix(".toml").read_text())
    del given["format"]
    y = pd.read_csv(stem.with_suffix(".csv"), index_col=0)
    result = eb.run(eb.kalman_smoother(eb.LinearModel(**given)), inputs={"y": y})
    assert_allclose(result["estimate"][rows, state], mean, atol=1e-6)
    assert_allclose(np.sqrt(result["variance"][rows, state]), std, atol=1e-6)
