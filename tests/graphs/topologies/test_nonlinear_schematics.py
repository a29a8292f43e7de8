"""The optimal two-state estimators, against every path enumerated and against hmmlearn."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import SHARED, needs_shared
from scipy.linalg import expm
from scipy.special import logsumexp, softmax
from scipy.stats import norm

import estiblocks as eb
from estiblocks.graphs.topologies.two_state import two_state_likelihood

SAMPLED = {
    name: eb.Simulation(eb.topology(f"sampled-nonlinear-{name}"))
    for name in ("filter", "smoother", "predictor")
}
VITERBI, LIKELIHOOD = eb.Simulation(eb.topology("viterbi")), eb.Simulation(two_state_likelihood())


def every_path(times, y, mu, nu, low, high, r, p_start):
    """All paths, and the log-probability of each jointly with the samples up to each row."""
    paths = np.array(list(itertools.product([0, 1], repeat=len(y))))
    steps = [expm(np.array([[-nu, nu], [mu, -mu]]) * span).clip(0) for span in np.diff(times)]
    with np.errstate(divide="ignore"):
        prior = np.log(np.where(paths[:, 0], p_start, 1 - p_start))
        prior += sum(np.log(step[paths[:, k], paths[:, k + 1]]) for k, step in enumerate(steps))
    seen = np.nan_to_num(norm.logpdf(y, np.where(paths, high, low), np.sqrt(r)))
    return paths, prior[:, None] + seen.cumsum(axis=1)


def random_case(seed):
    """With gaps, repeated stamps, samples far enough out to underflow, and levels that are never left."""
    rng = np.random.default_rng(seed)
    count, low = rng.integers(1, 9), rng.normal()
    times = np.cumsum(rng.choice([0, 0.001, 0.25, 0.5, 3], count))
    y = rng.normal(size=count) * rng.choice([1, 1, 1, 3000, np.nan], count)
    mu, nu = np.exp(rng.normal(size=2)) * [(1, 1), (1, 1), (0, 1), (1, 0)][rng.integers(4)]
    p_start = rng.choice([nu / (mu + nu), rng.random(), 0, 1])
    levels = {"low": low, "high": low + 2 * rng.random() + 0.1, "r": np.exp(rng.normal())}
    return times, y, {"mu": mu, "nu": nu, **levels, "p_start": p_start}


@given(st.integers(0, 2**32))
def test_sampled_estimators_match_every_path_enumerated(seed):
    times, y, model = random_case(seed)
    paths, joint = every_path(times, y, **model)

    def ran(simulation, **span):
        return simulation.run(inputs={"y": (times, y)}, parameters=model | span)

    def p_high(last_rows):
        return np.array([softmax(joint[:, last]) @ paths[:, k] for k, last in enumerate(last_rows)])

    filtered, smoothed = p_high(range(len(y))), p_high([-1] * len(y))
    share, kept = model["nu"] / (model["mu"] + model["nu"]), np.exp(-0.7 * (model["mu"] + model["nu"]))
    for result, expected in [
        (ran(SAMPLED["filter"]), filtered),
        (ran(SAMPLED["smoother"]), smoothed),
        (ran(SAMPLED["predictor"], horizon=0.7), share + (filtered - share) * kept),
    ]:
        np.testing.assert_allclose(result["p_high"], expected, rtol=1e-6, atol=1e-14)
        gap = model["high"] - model["low"]
        np.testing.assert_allclose(result["estimate"], model["low"] + gap * expected, atol=1e-6)
        np.testing.assert_allclose(result["variance"], gap**2 * expected * (1 - expected), atol=1e-6)
    np.testing.assert_allclose(ran(LIKELIHOOD)["log_likelihood"], logsumexp(joint, axis=0), 1e-11, 1e-11)
    found = (paths == ran(VITERBI)["state"]).all(axis=1)
    assert joint[found, -1] == pytest.approx(joint[:, -1].max(), rel=1e-12)


@pytest.mark.parametrize("lag", [0, 0.25, 0.8, 100])
def test_a_lag_is_the_smoother_on_the_record_cut_there(lag):
    times, y = np.array([0, 0.25, 0.5, 0.5, 1.5, 1.75, 2.5]), np.array([1, -0.3, np.nan, -2, 900, 0.2, -1])
    model = {"mu": 0.8, "nu": 0.3, "low": -1, "high": 2, "r": 1.5, "p_start": 0.4}
    paths, joint = every_path(times, y, **model)
    last = np.searchsorted(times, times + lag, side="right") - 1
    result = eb.run(eb.topology("sampled-nonlinear-lag-smoother", lag=lag, **model), inputs={"y": (times, y)})
    np.testing.assert_allclose(
        result["p_high"], np.diag(paths.T @ softmax(joint[:, last], axis=0)), rtol=1e-8
    )


@pytest.mark.parametrize("name", ["filter", "smoother", "lag-smoother", "predictor"])
def test_the_continuous_form_is_the_limit_of_the_sampled(name):
    model, step = {"mu": 0.8, "nu": 0.2, "low": -0.5, "high": 1.5}, 5e-4
    times = np.arange(4001) * step
    wave = lambda t: 2 * np.sin(3 * t)  # noqa: E731
    flowing = eb.run(
        eb.topology(f"nonlinear-{name}", N=0.5, **model), 2, step=0.005, every=0.1, inputs={"y": wave}
    )
    sampled = eb.topology(f"sampled-nonlinear-{name}", r=0.5 / step, **model)
    expected = eb.run(sampled, every=0.1, inputs={"y": (times, wave(times))})
    np.testing.assert_allclose(flowing["estimate"], expected["estimate"], atol=4e-3)


@needs_shared
def test_the_ion_channel_matches_hmmlearn():
    fitted = json.loads((SHARED / "data/ion_channel_model.json").read_text())
    expected = pd.read_csv(SHARED / "data/ion_channel_hmmlearn.csv")
    times, y = np.loadtxt(SHARED / "data/ion_channel.csv", delimiter=",", unpack=True)
    rise, fall = fitted["transmat"][0][1], fitted["transmat"][1][0]
    rate = -np.log1p(-rise - fall) / 1e-5 / (rise + fall)
    low, high = fitted["means"]
    model = {
        "mu": fall * rate,
        "nu": rise * rate,
        "low": low,
        "high": high,
        "r": fitted["var"],
        "p_start": 0.5,
    }
    smoothed, path, likelihood = (
        each.run(inputs={"y": (times, y)}, parameters=model)
        for each in (SAMPLED["smoother"], VITERBI, LIKELIHOOD)
    )
    np.testing.assert_allclose(smoothed["p_high"], expected["p_high_smoothed"], rtol=1e-6)
    np.testing.assert_array_equal(path["state"], expected["viterbi"])
    np.testing.assert_allclose(path["estimate"], np.where(expected["viterbi"], high, low))
    assert likelihood["log_likelihood"][-1] == pytest.approx(fitted["loglik"], rel=1e-9)
