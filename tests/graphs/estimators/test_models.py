"""Models with inputs and sensors, against filterpy, SciPy and the linear estimators."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from export_cases import ROBOT, drive
from filterpy.kalman import (
    ExtendedKalmanFilter,
    IMMEstimator,
    KalmanFilter,
    MerweScaledSigmaPoints,
    UnscentedKalmanFilter,
)
from numpy.testing import assert_allclose
from scipy import integrate, linalg, optimize, stats

import estiblocks as eb

METHODS = ["extended", "unscented", "iterated"]
nan = np.nan


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def robot_logs():
    """A circle through ±π, with uneven stamps, late and shared ones, a missing entry and an outlier."""
    rng = np.random.default_rng(0)
    t = np.r_[0, np.cumsum(rng.uniform(0.05, 0.15, 79))]
    tg, tc = np.sort(np.r_[t[7::20], 1.234, 4.321]), t[::7]
    fixes = 2 * np.c_[
        np.sin(2.5 + tg / 2) - np.sin(2.5), np.cos(2.5) - np.cos(2.5 + tg / 2)
    ] + 0.2 * rng.normal(size=(6, 2))
    fixes[1, 0], fixes[3] = nan, [40, 40]
    return {
        "speed": (t, 1 + 0.1 * rng.normal(size=80)),
        "turn": (t, 0.5 + 0.1 * rng.normal(size=80)),
        "gps": (tg, fixes),
        "accuracy": (tg, rng.uniform(0.2, 0.4, 6)),
        "compass": (tc, wrap(2.5 + tc / 2 + 0.1 * rng.normal(size=len(tc)))),
    }


def robot_by_filterpy(logs, timing):
    """The rows of the filter, and of the extended Rauch-Tung-Striebel smoother."""
    times = np.unique(np.concatenate([t for t, _ in logs.values()]))
    ekf, rows = ExtendedKalmanFilter(3, 1), []
    ekf.x, ekf.P, total = np.array([0, 0, 2.5]), np.diag([1, 1, 0.1]), 0.0

    def latest(name, t):
        return logs[name][1][np.searchsorted(logs[name][0], t, "right") - 1]

    for before, t in zip([0, *times], times, strict=False):
        speed, turn = (latest(name, t if timing == "newest" else before) for name in ("speed", "turn"))
        F, dt = np.eye(3), t - before
        F[:2, 2] = dt * speed * np.array([-np.sin(ekf.x[2]), np.cos(ekf.x[2])])
        ekf.x, ekf.P = drive(ekf.x, speed, turn, dt), F @ ekf.P @ F.T + 1e-2 * dt * np.eye(3)
        row = {"F": F, "ahead": ekf.x, "spread": ekf.P, "gps_nis": nan, "compass_nis": nan, "gps_rejected": 0}
        for name, H, R in (
            ("gps", np.eye(3)[:2], latest("accuracy", t) ** 2),
            ("compass", np.eye(3)[2:], 0.01),
        ):
            if t in logs[name][0]:
                y = np.atleast_1d(latest(name, t))
                y, H, difference = (
                    y[~np.isnan(y)],
                    H[~np.isnan(y)],
                    np.subtract if name == "gps" else lambda a, b: wrap(a - b),
                )
                v, S = difference(y, H @ ekf.x), H @ ekf.P @ H.T + R * np.eye(len(y))
                row[f"{name}_nis"] = v @ linalg.solve(S, v)
                if name == "gps" and row["gps_nis"] > stats.chi2.ppf(0.999, len(y)):
                    row["gps_rejected"] = 1
                    continue
                ekf.update(y, lambda x, H=H: H, lambda x, H=H: H @ x, R * np.eye(len(y)), residual=difference)
                total += stats.multivariate_normal.logpdf(v, cov=S)
        rows.append(row | {"estimate": ekf.x, "covariance": ekf.P, "log_likelihood": total})
    smoothed = [rows[-1]]
    for row, later in zip(rows[-2::-1], rows[:0:-1], strict=True):
        G = row["covariance"] @ later["F"].T @ linalg.inv(later["spread"])
        x = row["estimate"] + G @ (smoothed[0]["estimate"] - later["ahead"])
        smoothed.insert(
            0,
            row
            | {
                "estimate": x,
                "covariance": row["covariance"] + G @ (smoothed[0]["covariance"] - later["spread"]) @ G.T,
            },
        )
    return times, rows, smoothed


def assert_rows(result, rows):
    expected = np.array([row["estimate"] for row in rows])
    assert_allclose(result["estimate"], np.c_[expected[:, :2], wrap(expected[:, 2])], atol=1e-10)
    for name in ("covariance", "log_likelihood", "gps_nis", "compass_nis", "gps_rejected"):
        assert_allclose(result[name], [row[name] for row in rows], atol=1e-10)


@pytest.mark.parametrize("timing", ["held", "newest"])
def test_sensors_on_their_own_clocks_against_filterpy(timing):
    model, logs = replace(ROBOT, input_timing=timing), robot_logs()
    times, filtered, smoothed = robot_by_filterpy(logs, timing)
    result = eb.run(eb.kalman_filter(model), inputs=logs)
    assert (result.t == times).all()
    assert result["gps_rejected"].sum() == 1
    assert np.ptp(result["estimate"][:, 2]) > 6
    assert_rows(result, filtered)
    assert_rows(eb.run(eb.kalman_smoother(model), inputs=logs), smoothed)


@pytest.mark.parametrize("method", ["extended", "unscented"])
def test_a_lag_is_the_whole_smoother_on_the_data_up_to_it(method):
    logs, whole = robot_logs(), eb.Simulation(eb.kalman_smoother(ROBOT, method=method))
    lagged = eb.run(eb.kalman_smoother(ROBOT, 2.0, method=method), inputs=logs)
    for row in (0, 13, 40, 75):
        cut = whole.run(lagged.t[lagged.t <= lagged.t[row] + 2][-1], inputs=logs)
        for name in ("estimate", "covariance"):
            assert_allclose(lagged[name][row], cut[name][row], atol=1e-10)


def swing(x):
    return np.array([x[0] + 0.2 * x[1], 0.98 * x[1] - 0.2 * np.sin(x[0])])


def seen(x):
    return np.array([np.sin(x[0]), x[0] * x[1]])


Q, R = np.array([[0.01, 0.004], [0.004, 0.02]]), np.diag([0.02, 0.05])
PENDULUM = eb.Model(swing, Q, [1, 0], [0.3, 0.2], sensors={"y": eb.Sensor(seen, R)})


@pytest.fixture(scope="module")
def swings():
    return eb.run(eb.simulated(PENDULUM, 1), 24)["y"]


@pytest.mark.parametrize("points", [(1, 2, 0), (0.1, 2, 1), (1.5, 0, 1)])
def test_the_unscented_filter_and_smoother_against_filterpy(points, swings):
    ukf = UnscentedKalmanFilter(2, 2, 1, seen, lambda x, dt: swing(x), MerweScaledSigmaPoints(2, *points))
    ukf.x, ukf.P, ukf.Q, ukf.R = np.array([1.0, 0]), np.diag([0.3, 0.2]), Q, R
    means, covariances, total = [], [], 0
    for y in swings:
        if means:
            ukf.predict()
        # filterpy would reuse the points from before Q was added.
        ukf.sigmas_f = ukf.points_fn.sigma_points(ukf.x, ukf.P)
        ukf.update(y)
        means.append(ukf.x.copy())
        covariances.append(ukf.P.copy())
        total += ukf.log_likelihood
    smoothed = ukf.rts_smoother(np.array(means), np.array(covariances))[:2]
    for build, expected in ((eb.kalman_filter, (means, covariances)), (eb.kalman_smoother, smoothed)):
        result = eb.run(
            build(PENDULUM, method="unscented"),
            inputs={"y": (range(25), swings)},
            parameters={"sigma_points": points},
        )
        assert_allclose(result["estimate"], expected[0], atol=1e-9)
        assert_allclose(result["covariance"], expected[1], atol=1e-9)
        assert result["log_likelihood"][-1] == pytest.approx(total)


def most_probable(ys, start):
    def residuals(flat):
        path = flat.reshape(-1, 2)
        steps = [linalg.solve(np.linalg.cholesky(Q), b - swing(a)) for a, b in pairwise(path)]
        misses = [(y - seen(x)) / np.sqrt(np.diag(R)) for x, y in zip(path, ys, strict=True)]
        return np.concatenate([(path[0] - [1, 0]) / np.sqrt([0.3, 0.2]), *steps, *misses])

    found = optimize.least_squares(residuals, start.ravel(), "cs", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    return found.x.reshape(-1, 2), np.diag(linalg.inv(found.jac.T @ found.jac)).reshape(-1, 2)


def test_the_iterated_estimators_against_least_squares(swings):
    inputs = {"y": (range(25), swings)}
    extended = eb.run(eb.kalman_smoother(PENDULUM), inputs=inputs)["estimate"]
    for build, count in ((eb.kalman_smoother, 25), (eb.kalman_filter, 1)):
        result = eb.run(build(PENDULUM, method="iterated"), inputs=inputs)
        path, variances = most_probable(swings[:count], extended[:count])
        assert abs(path - extended[:count]).max() > 1e-3
        assert_allclose(result["estimate"][:count], path, atol=1e-7)
        assert_allclose(result["variance"][:count], variances, rtol=1e-6)


def test_the_iterated_smoother_settles_through_a_whole_turn():
    logs = robot_logs()
    result, plain = (
        eb.run(eb.kalman_smoother(ROBOT, method=each), inputs=logs) for each in ("iterated", "extended")
    )
    assert result.convergence[0].converged
    assert abs(wrap(result["estimate"] - plain["estimate"])).max() < 0.02


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("P0", [[2, 3], np.inf])
def test_on_a_linear_model_every_method_is_exact(method, P0):
    F, H = np.array([[1, 0.5], [-0.1, 0.9]]), np.array([[1, 0.3]])
    # Written so that the trace cannot see that they are linear.
    model = eb.Model(
        lambda x: np.sinh(np.arcsinh(F @ x)),
        Q,
        P0=P0,
        x0=[0, 0],
        sensors={"y": eb.Sensor(lambda x: np.sinh(np.arcsinh(H @ x)), 0.3)},
    )
    inputs = {"y": (range(8), [1, nan, 2, 0.5, -1, nan, 0, 2])}
    found = eb.run(eb.kalman_smoother(model, method=method), inputs=inputs)
    exact = eb.run(eb.kalman_smoother(eb.LinearModel(F, H, Q, 0.3, P0=P0)), inputs=inputs)
    for name in ("estimate", "covariance", "log_likelihood"):
        assert_allclose(found[name], exact[name], atol=1e-9)


def test_a_continuous_model_is_predicted_accurately_over_any_interval():
    def rate(x, t, push):
        return np.array([x[1], push + np.cos(t) - 9 * np.sin(x[0]) - 0.1 * x[1]])

    def moments(t, y):
        A, P = np.array([[0, 1], [-9 * np.cos(y[0]), -0.1]]), y[2:].reshape(2, 2)
        return np.r_[rate(y, t, 0.5), (A @ P + P @ A.T + np.diag([0, 0.01])).ravel()]

    model = eb.Model(
        rate,
        [0, 0.01],
        [2, 0],
        [0.01, 0.02],
        time="continuous",
        inputs="push",
        sensors={"y": eb.Sensor([1, 0], 1)},
    )
    t = [1, 1.001, 1.5, 21]
    inputs = {"y": (t, [nan] * 4), "push": 0.5}
    exact = integrate.solve_ivp(
        moments, (1, 21), [2, 0, 0.01, 0, 0, 0.02], "DOP853", t, rtol=1e-13, atol=1e-14
    ).y.T
    result = eb.run(eb.kalman_filter(model), inputs=inputs)
    assert_allclose(
        np.c_[result["estimate"], result["covariance"].reshape(4, 4)], exact, rtol=1e-6, atol=1e-9
    )
    assert_allclose(
        eb.run(eb.kalman_predictor(model, 20), inputs=inputs)["covariance"][0],
        result["covariance"][-1],
        rtol=1e-7,
    )
    narrow = eb.run(eb.kalman_filter(replace(model, Q=0, P0=1e-12), method="unscented"), inputs=inputs)
    assert_allclose(narrow["estimate"], exact[:, :2], atol=1e-5)


@pytest.mark.parametrize(("spacing", "stamps"), [(None, [0.6]), (0.2, [0.2, 0.4, 0.6])])
@pytest.mark.parametrize("method", ["extended", "unscented"])
def test_prediction_is_filtering_over_missing_samples(method, spacing, stamps):
    inputs = {"speed": 1.0, "turn": 2.0, "accuracy": 0.5, "gps": ([0], [[0.3, 0.1]]), "compass": ([0], [2.6])}
    ahead = eb.run(eb.kalman_predictor(ROBOT, 0.6, spacing, method=method), inputs=inputs)
    padded = eb.run(
        eb.kalman_filter(ROBOT, method=method),
        inputs=inputs | {"compass": ([0, *stamps], [2.6] + [nan] * len(stamps))},
    )
    for name in ("estimate", "covariance"):
        assert_allclose(ahead[name][0], padded[name][-1], atol=1e-12)


def test_normalise_acts_after_each_update_and_on_the_smoothed_state():
    model = eb.Model(
        0.5, 0.1, [1, 0], 1, normalise=lambda x: x / np.linalg.norm(x), sensors={"y": eb.Sensor(1, 1)}
    )
    inputs = {"y": ([0, 1, 2], [[2, 4], [nan, nan], [0, 1]])}
    assert_allclose(eb.run(eb.kalman_filter(model), inputs=inputs)["estimate"][:2], [[0.6, 0.8], [0.3, 0.4]])
    assert_allclose(np.linalg.norm(eb.run(eb.kalman_smoother(model), inputs=inputs)["estimate"], axis=1), 1)


def test_a_repeated_stamp_is_a_second_sample_with_no_step_between():
    model = eb.Model(2, 5, P0=1, sensors={"y": eb.Sensor(1, 1)})
    assert_allclose(eb.run(eb.kalman_filter(model), inputs={"y": ([0, 0], [3, 6])})["estimate"][-1], 3)


def test_a_missing_sample_of_an_input_keeps_its_last_value():
    model = eb.Model("x + dt * u", 0, P0=0, inputs="u", sensors={"y": eb.Sensor(1, 1)})
    result = eb.run(eb.kalman_filter(model), inputs={"u": (range(4), [2, nan, 5, nan]), "y": ([3], [0])})
    assert_allclose(result["estimate"][:, 0], [0, 2, 4, 9])


def test_drag_has_a_derivative_at_rest():
    model = eb.Model(lambda x: x - x * np.linalg.norm(x), 0, [0, 0], 1, sensors={"y": eb.Sensor(1, 1)})
    assert_allclose(
        eb.run(eb.kalman_filter(model), inputs={"y": ([0, 1], np.zeros((2, 2)))})["variance"][-1], 1 / 3
    )


CRUISE = np.array([[1, 1.0], [0, 1]])
SWITCHING = np.array([[0.9, 0.07, 0.03], [0.2, 0.8, 0], [0.1, 0.3, 0.6]])


def modes(gate=None):
    sensors = {"y": eb.Sensor([1, 0], 0.5, gate)}
    return [
        eb.Model(F, q, [0, 1], [2, 1], sensors=sensors)
        for F, q in ((CRUISE, 0.01), (CRUISE, 1), (0.9 * CRUISE, 0.1))
    ]


def test_imm_against_filterpy():
    ys, filters = (
        np.r_[np.arange(10.0), 9 - 3 * np.arange(10.0)] + np.random.default_rng(0).normal(size=20),
        [],
    )
    for each in modes():
        filters.append(kf := KalmanFilter(2, 1))
        kf.x, kf.P, kf.F, kf.Q, kf.H, kf.R = (
            np.array([0, 1.0]),
            np.diag([2, 1.0]),
            each.f,
            each.Q * np.eye(2),
            np.eye(1, 2),
            0.5,
        )
    imm, total = IMMEstimator(filters, np.ones(3), SWITCHING), 0
    # No switch comes before the first sample.
    imm.cbar = imm.mu
    result = eb.run(eb.imm_filter(modes(), SWITCHING), inputs={"y": (range(20), ys)})
    for k, y in enumerate(ys):
        if k:
            imm.predict()
        prior = imm.cbar
        imm.update(np.array([y]))
        total += np.log(prior @ imm.likelihood)
        for name, value in (
            ("estimate", imm.x),
            ("covariance", imm.P),
            ("probabilities", imm.mu),
            ("log_likelihood", total),
        ):
            assert_allclose(result[name][k], value, atol=1e-10)


def test_imm_rejects_only_what_every_model_rejects():
    ys = np.r_[np.arange(10.0), 15, 60, 25]
    gated = eb.run(
        eb.imm_filter(modes(0.999), SWITCHING),
        inputs={"y": (range(13), ys)},
        record=["estimate", "y_rejected", "model1.y_innovation.rejected"],
    )
    plain = eb.run(eb.imm_filter(modes(), SWITCHING), inputs={"y": (range(13), np.where(ys == 60, nan, ys))})
    assert np.flatnonzero(gated["y_rejected"]).tolist() == [11]
    assert gated["model1.y_innovation.rejected"][10]
    assert_allclose(gated["estimate"], plain["estimate"])


def test_imm_names_each_parameter_once():
    assert set(eb.imm_filter(modes(), SWITCHING).parameters) == {
        *("F_1", "F_2", "F_3", "Q_1", "Q_2", "Q_3", "x0", "P0", "y_H", "y_R", "switching")
    }


@pytest.mark.parametrize("build", [eb.kalman_filter, eb.kalman_smoother])
def test_nees_over_an_ensemble_is_within_its_bounds(build):
    model = replace(ROBOT, P0=[1, 1, 0.01], parameters={"q": 1e-3})
    trial, runs = eb.Simulation(eb.simulated(model, {"gps": 1, "compass": 0.3}, build(model))), 300
    nees = []
    for k in range(runs):
        result = trial.run(
            6, inputs={"speed": 1.0, "turn": 0.5, "accuracy": 0.3}, run_number=k, at=[0, 3.1, 6]
        )
        nees.append(
            [e @ linalg.solve(P, e) for e, P in zip(result["error"], result["covariance"], strict=True)]
        )
    low, high = stats.chi2.interval(0.999, 3 * runs)
    assert (low < np.sum(nees, axis=0)).all()
    assert (np.sum(nees, axis=0) < high).all()


def test_a_simulated_sensor_has_the_dt_that_the_filter_assumes():
    sensors = {"slow": eb.Sensor(lambda x, dt: dt * x, 0), "fast": eb.Sensor(1, 1)}
    model = eb.Model("x + dt", 0, x0=3, P0=0, sensors=sensors)
    result = eb.run(eb.simulated(model, {"slow": 1, "fast": 0.25}), 2.5, at=[0.5, 1, 1.5, 2, 2.5])
    assert_allclose(result["slow"], 0.25 * np.array([0, 4, 4, 5, 5]))


def test_a_model_of_formulas_is_saved_whole(tmp_path):
    sensors = {"the gps": eb.Sensor("x[0]", "accuracy**2", gate="p"), "wheel": eb.Sensor([0, 1], 0.1)}
    model = eb.Model(
        "[x[0] + dt * x[1], sin(x[1])]",
        ["q * dt", 0.1],
        [0, 1],
        inputs="accuracy",
        parameters={"q": 2, "p": 0.99},
        sensors=sensors,
    )
    inputs = {"the gps": ([0, 1, 3], [0, 1, 50]), "wheel": ([0, 2], [1, 0.8]), "accuracy": 0.5}
    for diagram in (
        eb.kalman_smoother(model, method="iterated"),
        eb.imm_filter([replace(model, P0=1)] * 2, np.eye(2)),
    ):
        diagram.save(tmp_path / "saved.toml")
        assert (
            eb.run(eb.load(tmp_path / "saved.toml"), inputs=inputs)["estimate"]
            == eb.run(diagram, inputs=inputs)["estimate"]
        ).all()


def test_the_plain_engine_agrees():
    inputs = {"y": ([0, 1, 2], [[0.8, 0], [nan, -0.1], [0.7, -0.3]])}
    diagram = eb.kalman_smoother(replace(PENDULUM, P0=[np.inf, 1]), 1, method="unscented")
    assert_allclose(
        *(eb.run(diagram, inputs=inputs, engine=each)["covariance"] for each in ("plain", "native"))
    )
