"""`estimate` with every parameter set, against R and against dense Gaussian conditioning."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import SHARED, conditioned, markov_moments, needs_shared


def estimate(cli, file, model, parameters, *flags):
    settings = [part for name, value in parameters.items() for part in ("--set", f"{name}={float(value)!r}")]
    done = cli("estimate", file, "--model", model, *settings, *flags)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))


def record(times, values):
    pd.DataFrame({"t": times, "y": values}).to_csv("record.csv", index=False)
    return "record.csv"


@needs_shared
def test_nile_matches_r(cli):
    expected = pd.read_csv(SHARED / "data/nile_R.csv")
    arguments = cli, SHARED / "data/nile.csv", "level", {"q": 1469.1, "r": 15099, "x0": 0, "p0": 1e7}
    smoothed, filtered = estimate(*arguments), estimate(*arguments, "--mode", "filter")
    assert list(smoothed.columns[:3]) == ["t", "estimate", "std"]
    np.testing.assert_array_equal(smoothed["t"], expected["year"])
    np.testing.assert_allclose(filtered["estimate"], expected["filtered"], rtol=1e-9)
    np.testing.assert_allclose(smoothed["estimate"], expected["smoothed"], rtol=1e-9)
    np.testing.assert_allclose(smoothed["std"] ** 2, expected["smoothed_var"], rtol=1e-9)


def random_model(model, rng):
    """The model's parameters, and its signal's alpha, mean, intensity, x0 and p0."""
    a, b, r = np.exp(rng.normal(size=3))
    mean = rng.normal()
    if model == "level":
        return {"q": a, "r": r, "x0": mean, "p0": b}, (0, 0, a, mean, b)
    if model == "ou":
        return {"alpha": a, "variance": b, "mean": mean, "r": r}, (a, mean, 2 * a * b, mean, b)
    # For levels ±1 the mean is (ν − μ)/α and the variance 4μν/α²; these levels are twice as far apart.
    centre, variance = mean + 2 * (b - a) / (a + b), 16 * a * b / (a + b) ** 2
    parameters = {"mu": a, "nu": b, "low": mean - 2, "high": mean + 2, "r": r}
    return parameters, (a + b, centre, 2 * (a + b) * variance, centre, variance)


@pytest.mark.parametrize("mode", ["filter", "smooth", "lag", "predict"])
@given(model=st.sampled_from(["level", "ou", "telegraph"]), seed=st.integers(0, 2**32))
@pytest.mark.slow
def test_random_records_match_dense_conditioning(cli, mode, model, seed):
    rng = np.random.default_rng(seed)
    parameters, signal = random_model(model, rng)
    count = rng.integers(2, 25)
    # Times and spans in tenths make lags end on a sample, where rounding must not decide.
    times = (rng.integers(-50, 20000) + np.cumsum(rng.choice([0, 1, 1, 2, 7, 40], count))) / 10
    y = np.where(rng.random(count) < 0.25, np.nan, 3 * rng.normal(size=count))
    y[rng.integers(count)] = 1.5
    span = rng.choice([0, 0.1, 0.3, 0.75, 4.2, 1000])
    flags = {"lag": ("--lag", span), "predict": ("--mode", "predict", "--horizon", span)}.get(
        mode, ("--mode", mode)
    )
    table = estimate(cli, record(times, y), model, parameters, *flags, *["--linear"] * (model == "telegraph"))

    asked = times + span * (mode == "predict")
    seen = times + {"smooth": np.inf, "lag": span}.get(mode, 0) + 1e-9
    mean, variance = conditioned(*markov_moments(*signal, times[0]), times, y, parameters["r"], asked, seen)
    np.testing.assert_array_equal(table["t"], times)
    np.testing.assert_allclose(table["estimate"], mean, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(table["std"] ** 2, variance, rtol=1e-9)


def test_a_diffuse_start_knows_nothing_before_the_first_sample(cli):
    table = estimate(cli, record([0, 1, 2], [np.nan, 4, 7]), "level", {"q": 1, "r": 1}, "--mode", "filter")
    np.testing.assert_allclose(table["estimate"], [np.nan, 4, 6])
    np.testing.assert_allclose(table["std"] ** 2, [np.inf, 1, 2 / 3])


def test_a_known_start(cli):
    table = estimate(cli, record([0, 1], [9, 4]), "level", {"q": 1, "r": 1, "x0": 2, "p0": 0})
    np.testing.assert_allclose(table["estimate"], [2, 3])
    np.testing.assert_allclose(table["std"] ** 2, [0, 0.5], atol=1e-20)


@pytest.mark.parametrize(("scale", "tick", "offset"), [(1e-9, 1, 0), (1, 1e-9, 0), (1, 3e7, 0), (1, 1, 1e9)])
def test_units_do_not_matter(cli, scale, tick, offset):
    parameters = {"q": scale**2 / tick, "r": scale**2, "x0": offset, "p0": scale**2}
    file = record(np.arange(3) * tick, np.array([1, np.nan, 3]) * scale + offset)
    table = estimate(cli, file, "level", parameters)
    np.testing.assert_allclose((table["estimate"] - offset) / scale, np.array([6, 11, 16]) / 7, rtol=1e-6)
