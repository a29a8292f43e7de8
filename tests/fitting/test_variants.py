"""Seasons, coloured noise, outliers, drift and a noise for each level, against dense algebra and simulations."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import DATA
from scipy.linalg import expm
from scipy.signal import lfilter
from scipy.stats import norm

import estiblocks as eb
from estiblocks.fitting.variants import Variant
from estiblocks.reading import samples_from

MODES = [{"mode": "filter"}, {}, {"lag": 4}, {"mode": "predict", "horizon": 2.5}]
UNEVEN = np.sort(np.random.default_rng(0).choice(90, 50, replace=False)) / 2


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eb.EstiblocksWarning)
        return eb.estimate(*arguments, **options)


def seen_until(times, options):
    return times + options.get("lag", 0 if "mode" in options else np.inf)


@pytest.mark.parametrize("options", MODES, ids=str)
def test_seasons_in_coloured_noise_are_the_gaussian_conditional(options):
    t, periods = UNEVEN - UNEVEN[0], {"q_season": [9, 4.5], "q_season2": [7]}
    values = {"q": 0.3, "q_season": 0.02, "q_season2": 0.05, "r": 0.7, "correlation": 0.6}
    y = np.where(np.arange(50) % 7 == 3, np.nan, np.sin(t) + np.sqrt(t))

    def signal(a, b):
        waves = sum(values[k] * np.cos(2 * np.pi * (a[:, None] - b) / p) for k in periods for p in periods[k])
        return np.minimum.outer(a, b) * (values["q"] + waves)

    def basis(a):
        return np.column_stack([a**0, *(f(2 * np.pi * a / p) for p in (9, 4.5, 7) for f in (np.cos, np.sin))])

    found = quietly(y, "level", time=t, season=["9:2", "7:1"], coloured=True, parameters=values, **options)
    for row in (20, 31, 49):
        kept = ~np.isnan(y) & (t <= seen_until(t, options)[row])
        s, asked = t[kept], t[row : row + 1] + options.get("horizon", 0)
        C = signal(s, s) + 0.7 * 0.6 ** (abs(s[:, None] - s) / np.median(np.diff(t)))
        # Universal kriging: the starts of the level and of the waves are unknown.
        system = np.block([[C, basis(s)], [basis(s).T, np.zeros((7, 7))]])
        cross = np.hstack([signal(asked, s), basis(asked)])[0]
        weights = np.linalg.solve(system, cross)
        assert found["estimate"][row] == pytest.approx(weights[:-7] @ y[kept], rel=1e-7)
        assert found["std"][row] ** 2 == pytest.approx(signal(asked, asked)[0, 0] - weights @ cross, rel=1e-7)
    assert_allclose((found["level"] + found["season"])[20:], found["estimate"][20:])


@pytest.mark.parametrize("options", MODES, ids=str)
def test_a_noise_for_each_level_is_the_forward_backward_recursion(options):
    values = {"mu": 0.2, "nu": 0.1, "low": 0, "high": 1, "r": 0.1, "r_high": 0.6}
    y, rates = (
        np.where(np.arange(50) % 9 == 4, np.nan, np.sin(UNEVEN / 3) ** 2),
        np.array([[-0.1, 0.1], [0.2, -0.2]]),
    )
    likely = np.nan_to_num(norm.pdf(y[:, None], [0, 1], np.sqrt([0.1, 0.6])), nan=1.0)
    steps = [expm(rates * dt) * each for dt, each in zip(np.diff(UNEVEN), likely[1:], strict=True)]
    found = quietly(y, "telegraph", time=UNEVEN, noise_per_level=True, parameters=values, **options)
    for row in (3, 22, 49):
        last = np.searchsorted(UNEVEN, seen_until(UNEVEN, options)[row], side="right") - 1
        past = np.array([2, 1]) / 3 * likely[0] @ np.linalg.multi_dot([np.eye(2), *steps[:row]])
        both = past * np.linalg.multi_dot([np.eye(2), np.eye(2), *steps[row:last]]).sum(axis=1)
        assert found["p_high"][row] == pytest.approx(
            (both @ expm(rates * options.get("horizon", 0)))[1] / both.sum()
        )
    assert found.log_likelihood == pytest.approx(np.log(past.sum()))


def record(name, count=3000):
    """The model, its options, its true parameters, the signal and the samples."""
    rng = np.random.default_rng(0)
    w, t = rng.normal(size=(6, count)), np.arange(count)
    walk, spikes = (
        0.2 * w[0].cumsum(),
        (rng.random(count) < 0.03) * rng.choice([-1, 1], count) * rng.uniform(15, 300, count),
    )
    stays = rng.exponential(np.tile([1 / 0.02, 1 / 0.04], count))
    high = np.searchsorted(stays.cumsum(), t + 100) % 2
    two = {"mu": 0.04, "nu": 0.02, "r": 0.04}
    if name == "season":
        turns = np.exp(2j * np.pi * t / 24)
        x = walk + (turns * (3 + 0.1 * (w[1] + 1j * w[2]).cumsum())).real
        return "level", {"season": "24:1"}, {"q": 0.04, "q_season": 0.01, "r": 1}, x, x + w[3]
    if name == "coloured":
        return (
            "level",
            {"coloured": True},
            {"q": 0.04, "r": 1, "correlation": 0.6},
            walk,
            walk + lfilter([0.8], [1, -0.6], w[1]),
        )
    if name == "robust":
        return "level", {"robust": True}, {"q": 0.04, "r": 1}, walk, walk + w[1] + spikes
    if name == "robust trend":
        x = walk + 0.01 * w[2].cumsum().cumsum()
        return "trend", {"robust": True}, {"q_slope": 1e-4, "r": 1}, x, x + w[1] + spikes
    if name == "drift":
        x = high + 0.1 * walk
        return "telegraph", {"drift": True}, two | {"q": 4e-4}, x, x + 0.2 * w[1]
    noise = np.where(high, 0.4, 0.2) * w[1] + spikes
    return (
        "telegraph",
        {"noise_per_level": True, "robust": True},
        two | {"r_high": 0.16, "low": 0, "high": 1},
        high,
        high + noise,
    )


@pytest.mark.parametrize("name", ["season", "coloured", "robust", "robust trend", "drift", "per level"])
@pytest.mark.slow
def test_a_simulated_record_gives_back_its_parameters_and_the_band_covers(name):
    model, options, truth, x, y = record(name)
    kept = np.random.default_rng(1).random(len(y)) < 0.85
    y[100:130] = np.nan
    found = quietly(y[kept], model, time=np.flatnonzero(kept), **options)
    for key, value in truth.items():
        assert abs(found.parameters[key] - value) < 3.5 * found.fit.standard_errors[key], key
        assert found.fit.standard_errors[key] < 0.4 * (value or 0.1)
    if name == "per level":
        # `std` takes the fitted levels as exact.
        x = np.where(x, found.parameters["high"], found.parameters["low"])
    covered = np.mean(abs(found["estimate"] - x[kept]) <= 1.96 * found["std"] + 1e-12)
    # Two levels are not normal: most rows are certain, and so always covered.
    assert 0.92 < covered < (1.001 if name == "per level" else 0.98)


@pytest.mark.parametrize("options", MODES, ids=str)
@pytest.mark.parametrize("name", ["robust", "drift"])
@pytest.mark.slow
def test_the_approximate_models_cover_in_every_mode(name, options):
    model, variant, truth, x, y = record(name)
    truth |= {"low": 0, "high": 1} if name == "drift" else {"outliers": 0.03}
    options = options | ({"horizon": 3} if "horizon" in options else {})
    found, ahead = quietly(y, model, parameters=truth, **variant, **options), options.get("horizon", 0)
    errors = ((found["estimate"] - np.roll(x, -ahead)) / found["std"])[: len(x) - ahead]
    assert 0.9 < np.mean(abs(errors) < 1.96) < 0.98


def test_a_robust_level_follows_a_jump_and_ignores_an_outlier_at_the_start():
    x = np.repeat([0.0, 50], 100)
    y = x + np.random.default_rng(0).normal(size=200) + 1e6 * (np.arange(200) == 0)
    errors = (
        quietly(y, "level", robust=True, parameters={"q": 0.01, "r": 1, "outliers": 0.01})["estimate"] - x
    )
    assert abs(np.delete(errors, range(100, 105))).max() < 1.5


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("season", "--season 24:1"), ("coloured", "--coloured"), ("robust", "--robust"), ("drift", "--drift")],
)
def test_the_plain_model_names_the_option_that_it_lacks(name, remedy):
    model, *_, y = record(name)
    assert f"try {remedy}" in quietly(y, model).warnings[-1]


@pytest.mark.parametrize(("name", "option"), [("level", "robust"), ("telegraph", "drift")])
def test_records_of_one_spacing_share_a_likelihood(name, option):
    variant, records = Variant(**{option: True}), map(samples_from, ([1, 2, 4], [70, 10, 30, 20]))
    first, second = (variant.model(name, each, {})[0].likelihood() for each in records)
    assert first is second


def test_spans_take_units_only_with_dates():
    series = pd.Series(np.sin(np.arange(60)), pd.date_range("2024-01-01", periods=60, freq="10min"))
    values = {"q": 1e-3, "q_season": 1e-5, "r": 1}
    with_units = quietly(series, "level", lag="0.5h", season="60min:1", parameters=values)
    in_seconds = quietly(series.to_numpy(), "level", dt=600, lag=1800, season="3600:1", parameters=values)
    assert_allclose(with_units["estimate"], in_seconds["estimate"])
    with pytest.raises(eb.ParameterError, match="times are plain numbers"):
        eb.estimate(series.to_numpy(), "level", lag="2h")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("ou", {"robust": True}, "--robust is for --model level or trend or telegraph"),
        ("level", {"drift": True}, "--drift is for --model telegraph"),
        ("level", {"season": 1.5}, "under two samples"),
        ("level", {"season": 500}, "longer than the record"),
        ("level", {"season": "8:5"}, "up to 4 harmonic"),
        ("level", {"season": "8:0"}, "at least 1 harmonic"),
        ("level", {"season": "3 moons"}, "one of the units"),
        ("level", {"coloured": True, "parameters": {"correlation": 1}}, "between -1 and 1"),
    ],
)
def test_what_cannot_be_used_is_refused(model, options, message):
    with pytest.raises(eb.ParameterError, match=message):
        eb.estimate(np.sin(np.arange(60)), model, **options)


def test_co2_splits_as_in_statsmodels():
    """The figures are from statsmodels 0.15.0: a local linear trend with freq_seasonal and a prior variance of 1e4."""
    table, week = pd.read_csv(DATA / "co2_weekly.csv"), 7 * 86400
    series = pd.Series(table["co2"].to_numpy(), pd.to_datetime(table["date"].astype(str)))
    values = {"q": 0.013 / week, "q_slope": 4e-8 / week**3, "q_season": 1e-5 / week, "r": 0.09}
    found = quietly(series, "trend", season="365.25d:3", parameters=values).to_pandas().iloc[[0, 6, 1000, -1]]
    assert_allclose(found["level"], [314.750853, 314.713955, 333.809356, 371.843525], atol=1e-5)
    assert_allclose(found["season"], [1.763575, 2.732727, 2.796892, -0.308741], atol=1e-5)
    assert_allclose(found["season_std"][2:], [0.066949, 0.094286], atol=1e-5)


def test_a_coarse_sensor_with_a_run_of_error_codes():
    x = 20 + np.sin(np.arange(600) / 60)
    y = np.round(2 * x) / 2
    y[50], y[300:308] = 85, -127
    assert "From row 301 on, so many values are -127" in " ".join(quietly(y, "level", robust=True).warnings)
    found = quietly(y, "level", robust=True, missing=-127)
    assert found.parameters["r"] >= 0.5**2 / 12
    assert abs(found["estimate"] - x).max() < 0.3


def test_samples_with_one_stamp_are_outliers_each_by_itself():
    y = np.sin(np.arange(60.0))
    y[[20, 41]] = 100
    given = {"q": 0.01, "r": 1, "outliers": 0.02}
    with warnings.catch_warnings(action="ignore"):
        found = eb.estimate(y, "level", time=np.arange(60) // 2, robust=True, parameters=given)
    assert np.flatnonzero(found["p_outlier"] > 0.5).tolist() == [20, 41]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"robust": True, "parameters": {"p0": np.inf}}, "finite p0"),
        ({"lag": np.timedelta64(1, "M")}, "in days"),
    ],
)
def test_an_option_that_cannot_be_met_is_blamed(options, said):
    with pytest.raises(eb.ParameterError, match=said):
        eb.estimate(np.sin(np.arange(30.0)), "level", **options)
