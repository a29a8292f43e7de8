"""Fits of vectors and matrices, the consistency report, and `estimate` with a model that has sensors."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import estiblocks as eb

COUNT = 400
DRAWS = np.random.default_rng(0).multivariate_normal([1, -2], [[4, 0.018], [0.018, 1e-4]], COUNT)
INPUTS = {"y": (range(COUNT), DRAWS)}


def independent(R):
    """Samples about a known mean, whose most likely covariance has a closed form."""
    return eb.kalman_filter(eb.LinearModel(F=1, H=np.eye(2), Q=0, R=R, x0=[1, -2], P0=0))


def test_a_covariance_matrix_is_fitted_with_wisharts_errors():
    found, S = (
        eb.fit(independent(np.eye(2)), ["R"], inputs=INPUTS),
        (DRAWS - [1, -2]).T @ (DRAWS - [1, -2]) / COUNT,
    )
    assert_allclose(found.parameters["R"], S, rtol=1e-3)
    assert_allclose(
        found.standard_errors["R"], np.sqrt((S * S + np.outer(np.diag(S), np.diag(S))) / COUNT), rtol=0.02
    )
    assert ((found.intervals["R"][0] < S) & (found.intervals["R"][1] > S)).all()


def test_vectors_are_fitted_entry_by_entry():
    found = eb.fit(independent([1, 1e-3]), ["x0", "R"], inputs=INPUTS)
    assert_allclose(found.parameters["x0"], DRAWS.mean(axis=0), rtol=1e-4)
    assert_allclose(found.parameters["R"], DRAWS.var(axis=0), rtol=1e-3)
    assert_allclose(found.standard_errors["x0"], DRAWS.std(axis=0) / COUNT**0.5, rtol=0.02)


def test_a_variance_of_zero_stays_zero():
    model = eb.LinearModel([[1, 1], [0, 1]], [1, 0], [0, 0.3], 1)
    y = eb.run(eb.simulated(model, 1), 500)["y"]
    found = eb.fit(eb.kalman_filter(model), {"Q": [0, 5]}, inputs={"y": (range(501), y)})
    assert found.parameters["Q"][0] == 0
    assert found.intervals["Q"][0][1] < 0.3 < found.intervals["Q"][1][1]


def test_a_fit_does_not_gain_by_rejecting_samples():
    y = 30 * np.random.default_rng(0).normal(size=2000)
    y[::100] = 1e4
    model = eb.Model(1, 0, P0=0, parameters={"r": 1.0}, sensors={"y": eb.Sensor(1, "r", gate=0.99999)})
    found = eb.fit(eb.kalman_filter(model), ["r"], inputs={"y": (range(2000), y)})
    # Under a tail like Cauchy's, each outlier pulls on r as a sample of variance 2r would.
    assert found.parameters["r"] == pytest.approx(np.sum(y[y < 1e4] ** 2) / (1980 - 20), rel=1e-3)


CART = eb.Model(
    f=lambda x, push, dt: [x[0] + dt * x[1], x[1] + dt * push],
    Q=lambda q, dt: [0, q * dt],
    x0=[0, 0],
    P0=1,
    inputs="push",
    parameters={"q": 0.2},
    sensors={"gps": eb.Sensor([1, 0], 0.5, gate=0.95), "both": eb.Sensor(np.eye(2), [9, 0.3])},
)
PERIODS = {"gps": 0.5, "both": 0.2}


def test_a_sound_filter_passes_and_the_bounds_are_not_idle():
    trial, sizes = eb.simulated(CART, PERIODS, eb.kalman_filter(CART)), []
    for seed in range(6):
        report = eb.consistency(trial, until=400, inputs={"push": np.sin}, seed=seed)
        assert report.problems == ()
        assert [len(each.rejected) for each in report.sensors.values()] == [801, 2001]
        sizes += [
            (each.mean - np.mean(each.bounds)) / np.ptp(each.bounds)
            for each in (report.nees, *(s.nis for s in report.sensors.values()))
        ]
    # The bounds span 6.6 standard deviations.
    assert 0.5 < 6.6 * np.sqrt(np.mean(np.square(sizes))) < 1.5


@pytest.mark.parametrize(
    ("wrong", "messages"),
    [
        ({"both_R": [90, 3]}, ["'both': its innovations are 0.", "Lower Q or R"]),
        ({"q": 0.01}, ["correlate", "gate rejected", "state's errors"]),
    ],
)
def test_a_mistuned_filter_is_told_what_is_wrong(wrong, messages, tmp_path):
    trial = eb.simulated(CART, PERIODS, eb.kalman_filter(CART))
    report = eb.consistency(
        trial, until=400, inputs={"push": 0.0}, parameters={f"estimator.{k}": v for k, v in wrong.items()}
    )
    assert [each for each in messages if each not in str(report)] == []
    assert len(report.plot(tmp_path / "report.png").axes) == 5


def test_the_nees_of_a_partly_known_angle_at_some_times():
    model = eb.Model(1, 0, [3, 0], [0.04, 1], angles=0, sensors={"y": eb.Sensor([0, 1], 1)})
    report = eb.consistency(model, truth=([1, 1.5], [[-3, np.nan]] * 2), inputs={"y": ([0, 1, 2], [0, 1, 0])})
    assert (report.nees.t, report.nees.values) == ([1], pytest.approx([(2 * np.pi - 6) ** 2 / 0.04]))


@pytest.fixture(scope="module")
def logs():
    t = np.arange(1001) / 10
    world = eb.run(eb.simulated(CART, PERIODS), inputs={"push": (t, np.sin(t))})
    return {"push": (t, np.sin(t)), "gps": (t[::5], world["gps"][::5]), "both": (t[::2], world["both"][::2])}


def test_estimate_fits_smooths_and_checks_a_model(logs, tmp_path):
    found = eb.estimate(logs, replace(CART, parameters={"q": 1.0}), fit="q")
    assert found.fit.intervals["q"][0] < 0.2 < found.fit.intervals["q"][1]
    direct = eb.run(eb.kalman_smoother(CART), inputs=logs, parameters=found.fit.parameters)
    assert_allclose(
        np.c_[found["x1"], found["std2"] ** 2], np.c_[direct["estimate"][:, 0], direct["variance"][:, 1]]
    )
    summary = json.loads(json.dumps(found.summary()))
    assert (summary["sensors"]["gps"]["samples"], summary["missing"]) == (201, 0)
    found.plot(tmp_path / "plot.png")
    table = pd.concat(
        [pd.DataFrame(v, t).add_prefix(f"{name}_") for name, (t, v) in logs.items()], axis=1
    ).sort_index()
    assert_allclose(eb.estimate(table, CART, parameters=found.fit.parameters)["x1"], found["x1"])


def test_estimate_takes_a_linear_model():
    assert_allclose(
        eb.estimate([1, np.nan, 3], eb.LinearModel(1, 1, 1, 1, P0=1))["x1"], np.array([6, 11, 16]) / 7
    )


MODEL_FILE = """format = 1
f = "[x[0] + dt * x[1], x[1] + dt * push]"
Q = [0, "q * dt"]
x0 = [0, 0]
P0 = 1
inputs = ["push"]
fit = ["q"]
parameters = {q = 1}
sensors.gps = {h = [1, 0], R = 0.5, gate = 0.95}
sensors.both = {h = "x", R = [9, 0.3]}
"""
COMMAND = (
    "estimate",
    "--model",
    "cart.toml",
    "--input",
    "push=push.csv",
    "--input",
    "gps=gps.csv",
    "--input",
    "both=both.csv:c0,c1",
)


@pytest.fixture
def files(logs, tmp_path, cli):
    for name, (t, values) in logs.items():
        dates = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.round(1000 * t), "ms")
        pd.DataFrame(values, pd.Index(dates, name="time")).add_prefix("c").to_csv(tmp_path / f"{name}.csv")
    return tmp_path / "cart.toml"


def test_a_model_file_with_a_record_for_each_port(files, logs, cli):
    files.write_text(MODEL_FILE)
    done = cli(*COMMAND, "--out", "track.csv")
    assert done.returncode == 0, done.stderr
    track = pd.read_csv("track.csv")
    assert list(track) == [
        "t",
        "x1",
        "x2",
        "std1",
        "std2",
        "gps_nis",
        "gps_rejected",
        "both_nis",
        "both_rejected",
    ]
    assert_allclose(track["x1"], eb.estimate(logs, CART, fit="q")["x1"], atol=1e-3)
    assert "mean NIS" in done.stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gate", "gait", "no key 'gait'"),
        ('fit = ["q"]', 'fit = ["r"]', "fit names 'r'"),
        ("q * dt", "q * td", "uses 'td'"),
        ('h = "x"', "h = \"__import__('os')\"", "not a number or a formula"),
        ("sensors.gps", "sensors.fix", "no input or sensor 'gps'"),
        ("R = 0.5", "R = true", "gps_R"),
    ],
)
def test_a_bad_model_file_is_refused(files, cli, old, new, message):
    files.write_text(MODEL_FILE.replace(old, new))
    done = cli(*COMMAND)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize("rows", [{"decimate": 6}, {"at": [5]}])
def test_a_fit_takes_the_whole_record_whatever_the_rows(rows):
    y, mean = np.arange(10.0) ** 2, eb.kalman_filter(eb.LinearModel(F=1, H=1, Q=0, R=1))
    found = eb.fit(mean, ["R"], inputs={"y": (np.arange(10), y)}, **rows)
    assert found.parameters["R"] == pytest.approx(y.var(ddof=1), rel=1e-4)


@pytest.mark.parametrize("repeats", [1, 2])
def test_quantised_samples_with_equal_innovations_all_count(repeats):
    y = np.round(np.random.default_rng(0).normal(size=400))
    white = eb.Model(0, 1e-12, P0=1e-12, sensors={"y": eb.Sensor(1, 1)})
    nis = eb.consistency(white, inputs={"y": (np.arange(400) // repeats, y)}).sensors["y"].nis
    assert (len(nis.t), nis.mean) == (400, pytest.approx(np.mean(y**2)))


def test_a_forecast_is_not_judged_by_the_present_state():
    model = eb.Model(-1, 2, P0=1, time="continuous", sensors={"y": eb.Sensor(1, 1)})
    assert eb.consistency(eb.simulated(model, 0.5, eb.kalman_predictor(model, 1)), until=1000).nees is None


def test_a_column_of_times_is_not_left_out_in_silence():
    model = eb.Model(lambda x, u: x + u, 1, P0=1, inputs=["u"], sensors={"y": eb.Sensor(1, 1)})
    with pytest.raises(eb.ParameterError, match="time='t'"):
        eb.estimate(pd.DataFrame({"t": [0, 0.1, 0.2], "u": 1.0, "y": [1, 2, 3]}), model)
