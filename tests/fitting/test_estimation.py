"""`estimate` from Python: fits, units, coverage and the check of the model."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import estiblocks as eb
from estiblocks.fitting import model_fit
from estiblocks.fitting.estimation import estimate

TRUTH = {
    "level": {"q": 0.2, "r": 1.0},
    "trend": {"q": 0.5, "q_slope": 0.05, "r": 1.0},
    "ou": {"alpha": 0.1, "variance": 2.0, "mean": 3.0, "r": 1.0},
    "telegraph": {"mu": 0.05, "nu": 0.03, "low": -1.0, "high": 2.0, "r": 1.0},
}
# The powers of the value's unit and of the time's.
UNITS = {"q": (2, -1), "q_slope": (2, -3), "r": (2, 0), "variance": (2, 0)}
UNITS |= dict.fromkeys(("alpha", "mu", "nu"), (0, -1)) | dict.fromkeys(("mean", "low", "high"), (1, 0))


def simulated(model, count, seed):
    """The signal at unit spacing, and its samples."""
    rng = np.random.default_rng(seed)
    w, true = rng.normal(size=(4, count)), TRUTH[model]
    if model == "telegraph":
        stays = rng.exponential(np.tile([1 / true["nu"], 1 / true["mu"]], count))
        x = np.where(np.searchsorted(stays.cumsum(), np.arange(count) + 100) % 2, true["high"], true["low"])
    elif model == "ou":
        f = np.exp(-true["alpha"])
        x = true["mean"] + np.sqrt(true["variance"]) * lfilter([np.sqrt(1 - f * f)], [1, -f], w[0])
    else:
        x = np.cumsum(np.sqrt(true["q"]) * w[0] + np.sqrt(true.get("q_slope", 0)) * w[1].cumsum())
    return x, x + w[3]


def test_a_fit_and_its_errors_are_those_of_the_dense_likelihood():
    rng = np.random.default_rng(0)
    times = np.sort(rng.choice(300, 120, replace=False))
    y = simulated("ou", 300, 0)[1][times]

    def cost(values):
        alpha, variance, mean, r = values
        covariance = variance * np.exp(-alpha * abs(times[:, None] - times)) + r * np.eye(len(y))
        return -multivariate_normal.logpdf(y, np.full(len(y), mean), covariance)

    found = estimate(y, "ou", time=times)
    best = np.array(list(found.parameters.values()))
    assert found.log_likelihood == pytest.approx(-cost(best), rel=1e-10)
    assert minimize(cost, best, bounds=[(1e-3, None)] * 4).fun > cost(best) - 1e-6
    steps = np.diag(best) * 1e-3
    bend = [
        [cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b) for a in steps]
        for b in steps
    ]
    expected = np.sqrt(np.diag(np.linalg.inv(bend))) * best * 2e-3
    np.testing.assert_allclose(list(found.fit.standard_errors.values()), expected, rtol=0.02)


@pytest.mark.parametrize("model", TRUTH)
def test_a_fit_works_in_any_units(model):
    y, scale, tick, offset = simulated(model, 300, 1)[1], 1e-9, 3e7, 1e9
    plain, scaled = estimate(y, model), estimate((y + offset) * scale, model, dt=tick)
    for name, value in plain.parameters.items():
        factor = scale ** UNITS[name][0] * tick ** UNITS[name][1]
        error = plain.fit.standard_errors[name]
        assert scaled.parameters[name] / factor - offset * (UNITS[name][0] == 1) == pytest.approx(
            value, abs=error / 100
        )
        assert scaled.fit.standard_errors[name] / factor == pytest.approx(error, rel=0.02)
    np.testing.assert_allclose(scaled["estimate"] / scale - offset, plain["estimate"], atol=1e-3)


@pytest.mark.parametrize("model", TRUTH)
def test_bands_cover_and_the_true_model_passes_its_check(model):
    x, y = simulated(model, 20_000, 2)
    y[::7] = np.nan
    for mode, span in [("smooth", {}), ("filter", {}), ("predict", {"horizon": 3})]:
        found, ahead = estimate(y, model, mode, parameters=TRUTH[model], **span), span.get("horizon", 0)
        error, std = found["estimate"][9:-9] - np.roll(x, -ahead)[9:-9], found["std"][9:-9]
        if model == "telegraph":
            assert np.mean(error**2) == pytest.approx(np.mean(std**2), rel=0.15)
        else:
            assert np.mean(abs(error) < 1.96 * std) == pytest.approx(0.95, abs=0.012)


@pytest.mark.filterwarnings("ignore::estiblocks.EstiblocksWarning")
def test_parameter_intervals_cover():
    covered, scores = [], []
    for seed, model in enumerate(["level"] * 3 + ["telegraph"] * 4 + ["ou"]):
        fit = estimate(simulated(model, 2000, seed)[1], model).fit
        covered += [
            fit.intervals[name][0] < true < fit.intervals[name][1] for name, true in TRUTH[model].items()
        ]
        scores += [
            (fit.parameters[name] - true) / fit.standard_errors[name] for name, true in TRUTH[model].items()
        ]
    # For 30 intervals, each limit is passed by chance about once in a thousand.
    assert len(covered) - sum(covered) <= 6
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.45


@pytest.mark.parametrize("quiet_start", [False, True])
def test_a_pilot_leads_to_the_same_fit(monkeypatch, quiet_start):
    x, y = simulated("telegraph", 4000, 3)
    if quiet_start:
        y[:1100] += TRUTH["telegraph"]["low"] - x[:1100]
    whole = estimate(y, "telegraph").fit
    monkeypatch.setattr(model_fit, "_PILOT", 1000)
    piloted = estimate(y, "telegraph").fit
    assert piloted.log_likelihood == pytest.approx(whole.log_likelihood, abs=0.01)
    assert piloted.standard_errors == pytest.approx(whole.standard_errors, rel=0.1)


def test_a_fit_on_a_bound_says_so():
    y = np.tile([1.0, 3, -2, 0], 2)
    with pytest.warns(eb.EstiblocksWarning, match="q ends on its lower bound"):
        found = estimate(y, "level")
    assert found.parameters == pytest.approx({"q": 0, "r": y.var(ddof=1)}, rel=1e-3)
    assert found.summary()["standard_errors"]["q"] is None


def test_exact_samples():
    found = estimate([1, np.nan, 3, 2], "level", parameters={"r": 0})
    assert found.parameters == pytest.approx({"q": (4 / 2 + 1) / 2, "r": 0}, rel=1e-4)
    np.testing.assert_allclose(found["estimate"], [1, 2, 3, 2])
    np.testing.assert_allclose(found["std"] ** 2, [0, 0.75, 0, 0], atol=1e-4)


@pytest.mark.filterwarnings("ignore::estiblocks.EstiblocksWarning")
def test_switches_and_dwell_times_of_a_clean_signal():
    state = np.repeat([0, 1, 0, 1, 0], [20, 10, 30, 40, 5])
    found = estimate(5.0 * state, "telegraph", dt=0.5)
    np.testing.assert_array_equal(found["state"], state)
    np.testing.assert_array_equal(found.switches.times, [10, 15, 30, 50])
    assert {level: list(stays) for level, stays in found.switches.dwell_times.items()} == {
        "low": [15],
        "high": [5, 20],
    }


def test_a_huge_spike_takes_one_of_the_two_levels_and_is_named():
    y = simulated("telegraph", 1000, 4)[1]
    y[500] = 1e9
    with pytest.warns(eb.EstiblocksWarning) as caught:
        found = estimate(y, "telegraph")
    assert np.flatnonzero(found["state"]).tolist() == [500]
    assert "--missing 1000000000" in str(caught[-1].message)


def test_rare_switches_in_little_noise_raise_no_false_alarm():
    x = simulated("telegraph", 1000, 4)[0]
    noise = 0.01 * np.random.default_rng(4).normal(size=30_000)
    slow = TRUTH["telegraph"] | {"mu": 0.05 / 30, "nu": 0.03 / 30, "r": 1e-4}
    assert estimate(np.repeat(x, 30) + noise, "telegraph", parameters=slow).warnings == ()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda y: np.convolve(y, [0.5, 0.5], "valid"), "not white"),
        (lambda y: 2 * y, "times the size"),
        (lambda y: y + 0.2 * np.arange(len(y)), "biased"),
        (lambda y: y + 9 * (np.arange(len(y)) % 200 == 50), "outliers"),
    ],
)
def test_a_model_that_does_not_fit_is_reported(spoil, words):
    with pytest.warns(eb.EstiblocksWarning, match=words):
        estimate(spoil(simulated("level", 2000, 5)[1]), "level", parameters=TRUTH["level"])


def test_pandas_objects_keep_their_index():
    index = pd.date_range("2024-03-31", periods=3, freq="h", tz="Europe/Berlin", name="when")
    series, values = pd.Series([1, np.nan, 3], index), {"q": 1 / 3600, "r": 1, "x0": 0, "p0": 1}
    expected = pd.Series(np.array([6, 11, 16]) / 7, index, name="estimate")
    frame = pd.DataFrame({"y": series, "other": 0})
    for data, options in [(series, {}), (series[::-1], {}), (frame, {"columns": "y"})]:
        found = estimate(data, "level", parameters=values, **options)
        pd.testing.assert_series_equal(found["estimate"], expected, check_freq=False)
        assert found.to_pandas().index.equals(index)
    plain = estimate(series.to_numpy(), "level", parameters=values, dt=3600)
    assert isinstance(plain["estimate"], np.ndarray)
    np.testing.assert_allclose(plain.to_pandas()["estimate"][[0, 3600, 7200]], expected)


def test_the_plot_of_a_long_record_is_small_and_keeps_its_extremes():
    y = simulated("level", 100_000, 6)[1]
    y[54_321] = 1000
    with pytest.warns(eb.EstiblocksWarning):
        axes = estimate(y, "level", parameters=TRUTH["level"]).plot().axes[0]
    assert axes.dataLim.y1 == 1000
    assert sum(len(path.vertices) for each in axes.collections for path in each.get_paths()) < 10_000
