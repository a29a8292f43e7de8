"""The kit wired by hand, and the wirings and models that are wrong."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import estiblocks as eb

nan = np.nan
WALK = eb.Model(1, 0.5, P0=2, sensors={"y": eb.Sensor(1, 1)})
SAMPLES = {"y": (range(6), [1, 3, nan, -4, -2, 2])}


def by_hand(feed_back, P0=2):
    d = eb.Diagram()
    predicted = d.add("predict", eb.Predict(F=1, Q=0.5, P0=P0))
    innovation = d.add("innovation", eb.Innovation(H=1, R=1), d.input("y"), predicted)
    updated = d.add("update", eb.Update(), predicted, innovation)
    feed_back(predicted, updated)
    for port in ("x", "variance", "gain"):
        d.output(port, updated[port])
    return d


def scalar_filter(change, P=2.0):
    x, rows = 0.0, []
    for y in SAMPLES["y"][1]:
        K = 0 if np.isnan(y) else 1 / (1 + 1 / P)
        x, P = x + K * np.nan_to_num(y - x), P if np.isnan(y) else K
        rows.append((x, P, K))
        x, P = change(x, P)
        P += 0.5
    return rows


@pytest.mark.parametrize("P0", [2, np.inf])
@pytest.mark.parametrize(
    ("feed_back", "change"),
    [
        (lambda p, u: p.connect(u), lambda x, P: (x, P)),
        (lambda p, u: p.connect(np.clip(u, -1, 0.5)), lambda x, P: (np.clip(x, -1, 0.5), P)),
        (lambda p, u: p.connect(u, root=1.2 * u["root"]), lambda x, P: (x, 1.44 * P)),
        (lambda p, u: p.connect(u, root=np.linalg.cholesky(u["covariance"] + 3)), lambda x, P: (x, P + 3)),
    ],
    ids=["plain", "constrained", "fading", "inflated"],
)
def test_a_rewired_loop_does_what_its_picture_says(feed_back, change, P0):
    result = eb.run(by_hand(feed_back, P0), inputs=SAMPLES)
    assert_allclose(np.c_[result["x"], result["variance"], result["gain"][:, 0]], scalar_filter(change, P0))


def test_a_smoother_can_be_added_to_a_filter():
    d = by_hand(eb.Signal.connect)
    later = d.add("later", eb.BackwardInformation(), d["predict"], d["update"])
    d.output("smoothed", d.add("fuse", eb.Fuse(), d["update"], later))
    assert_allclose(
        eb.run(d, inputs=SAMPLES)["smoothed"], eb.run(eb.kalman_smoother(WALK), inputs=SAMPLES)["estimate"]
    )


def test_swapped_or_blended_wires_are_refused():
    swapped = by_hand(eb.Signal.connect)
    swapped.add("wrong", eb.Update(), swapped["innovation"], swapped["predict"])
    with pytest.raises(eb.WiringError, match=r"'wrong'.*order of its inputs"):
        eb.run(swapped, inputs=SAMPLES)
    with pytest.raises(eb.WiringError, match="cannot tell whose root"):
        eb.run(by_hand(lambda p, u: p.connect((p + u) / 2)), inputs=SAMPLES)


MOVING = eb.LinearModel(F=[[0, 1], [0, 0]], H=np.eye(2), Q=[0, 1], R=[4, 0.25], P0=10, time="continuous")
FAST = np.arange(41) / 10
TWO_RATES = {"slow": (FAST[::10], np.sin(FAST[::10])), "fast": (FAST, np.cos(FAST))}


def fed_by(join, estimator):
    d = eb.Diagram()
    d.output("estimate", d.add("kalman", estimator, join(d.input("slow"), d.input("fast")))["estimate"])
    return d


@pytest.mark.parametrize("build", [eb.kalman_filter, eb.kalman_smoother])
@pytest.mark.parametrize("join", [lambda a, b: [a, b], lambda a, b: np.stack([2 * b, 2 * a])[::-1] / 2])
def test_stacked_sensors_have_each_sample_used_once(join, build):
    merged = np.c_[np.where(np.arange(41) % 10, nan, np.sin(FAST)), np.cos(FAST)]
    expected = eb.run(build(MOVING), inputs={"y": (FAST, merged)})["estimate"]
    assert_allclose(eb.run(fed_by(join, build(MOVING)), inputs=TWO_RATES)["estimate"], expected)


@pytest.mark.parametrize(
    ("join", "estimator"),
    [
        (lambda a, b: [a + b, b], eb.kalman_filter(MOVING)),
        (lambda a, b: [a, b], eb.kalman_loop(replace(MOVING, time="discrete"))),
    ],
)
def test_a_held_sample_that_cannot_be_told_apart_gets_a_warning(join, estimator):
    with pytest.warns(eb.EstiblocksWarning, match=r"held sample is used again, first at t = 0\.1"):
        eb.run(fed_by(join, estimator), inputs=TWO_RATES)
    eb.run(fed_by(join, estimator), inputs=TWO_RATES | {"slow": (FAST, np.sin(FAST))})


def test_a_fast_input_is_used_whole_by_a_model_and_else_gets_a_warning():
    y, u = ([0, 1, 2], [nan] * 3), (FAST[:21], np.cos(2 * np.pi * FAST[:21]))
    linear = eb.LinearModel(0, 1, 0, 1, P0=0, time="continuous", varying="state_input")
    with pytest.warns(
        eb.EstiblocksWarning, match="misses some of its samples, first at t = 1.*input of a Model"
    ):
        eb.run(eb.kalman_filter(linear), inputs={"y": y, "state_input": u})
    model = eb.Model("u", 0, P0=0, time="continuous", inputs="u", sensors=WALK.sensors)
    assert_allclose(eb.run(eb.kalman_filter(model), inputs={"y": y, "u": u})["estimate"][::10], 0, atol=1e-14)


def test_a_bearing_is_kept_through_a_turn_with_angles_and_lost_with_a_warning():
    t = np.arange(60.0)
    bearings = np.arctan2(29.9 - t + 0.5 * (-1) ** t, -100)

    def tracked(**angles):
        sensor = eb.Sensor(lambda x: np.arctan2(x[0], -100), 1e-4, **angles)
        return eb.run(
            eb.kalman_filter(eb.Model("x - dt", 0.01, 30, 1, sensors={"y": sensor})),
            inputs={"y": (t, bearings)},
        )

    assert_allclose(tracked(angles=0)["estimate"][:, 0], 29.9 - t, atol=0.5)
    with pytest.warns(eb.DivergenceWarning) as caught:
        tracked()
    assert "off by about 2π at t = 30" in str(caught[0].message)


@pytest.mark.parametrize(("gate", "jump", "when"), [(None, 100, 39), (0.99, 3.2, 54)])
def test_a_filter_that_has_lost_its_track_says_so(gate, jump, when):
    model = eb.Model(1, 0, P0=1, sensors={"y": eb.Sensor(1, 1, gate)})
    with pytest.warns(eb.DivergenceWarning, match=f"diverged.*t = ({when}|{when + 1})"):
        eb.run(eb.kalman_filter(model), inputs={"y": (range(70), np.r_[np.zeros(30), np.full(40, jump)])})


def test_dated_records_that_start_at_different_times_line_up():
    model = eb.Model(1, 0, sensors={"a": eb.Sensor(1, 1), "b": eb.Sensor(1, 1)})
    a, b = (pd.Series([k, k], pd.to_datetime([100 + k, 110 + k], unit="s")) for k in (3, 0))
    assert eb.run(eb.kalman_filter(model), inputs={"a": a, "b": b}).t.tolist() == [0, 3, 10, 13]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"f": lambda x, sped: x}, "f uses 'sped'.*Did you mean 'speed'"),
        ({"Q": "q * dt"}, "Q uses 'q'"),
        ({"f": lambda x, speed: x + speed}, "needs the input 'speed' at t = 1"),
        ({"f": lambda x: [x[0], x[0]]}, "f gives a vector of 2"),
        ({"f": lambda x: np.log(x - 9)}, "f or its derivative is not finite at t = 1"),
        ({"Q": lambda t: 1.5 - t}, "Q is not a covariance at t = 3"),
        (
            {"x0": [0, 0], "Q": lambda dt: [[dt, 2], [2, dt]], "sensors": {"y": eb.Sensor([1, 0], 1)}},
            "Q is not a covariance at t = 1",
        ),
        (
            {"sensors": {"y": eb.Sensor(lambda x: np.sqrt(x - 1), 1)}},
            "h or its derivative is not finite at t = 0",
        ),
        ({"sensors": {"y": eb.Sensor(1, lambda speed: speed)}}, "needs the input 'speed' at t = 0"),
        ({"sensors": {"y": eb.Sensor(1, lambda t: -1 - t)}}, "R is not a covariance at t = 0"),
        ({"sensors": {"y": eb.Sensor(lambda x: [x[0], x[0]], 1)}}, "h gives 2 number"),
        ({"sensors": {"y": eb.Sensor(1, [1, 2])}}, "R is a vector of 2"),
        ({"sensors": {"y": eb.Sensor(1, 1, gate=9.2)}}, "Give a probability"),
        ({"sensors": {"y": (1, 1)}}, "needs sensors by name"),
        ({"angles": [3]}, r"angles are \[3\]"),
        ({"parameters": {"speed": 1}}, "'speed' is used twice"),
    ],
)
def test_a_bad_model_is_refused(changes, message):
    with pytest.raises(eb.EstiblocksError, match=message):
        eb.run(
            eb.kalman_filter(replace(WALK, inputs="speed", **changes)),
            inputs=SAMPLES | {"speed": ([4, 5], [1, 1])},
        )


def test_python_that_cannot_be_traced_runs_only_where_it_is_needed():
    def seen(x, scale):
        assert not np.isnan(scale)
        return x if scale > 0 else -x

    model = replace(WALK, inputs="scale", sensors={"y": eb.Sensor(seen, 1), "z": eb.Sensor(1, 1)})
    with pytest.warns(eb.SlowBlockWarning):
        result = eb.run(
            eb.kalman_filter(model), inputs={"z": ([0, 1], [nan, nan]), "scale": ([1], [1]), "y": ([1], [7])}
        )
    assert_allclose(result["estimate"][:, 0], [0, 5])


def test_a_model_without_dt_warns_when_another_port_doubles_its_steps():
    sensors = {"p": eb.Sensor([[1, 0]], 0.1), "v": eb.Sensor([[0, 1]], 1)}
    diagram, t = eb.kalman_filter(eb.Model([[1, 1], [0, 1]], [0, 0.1], sensors=sensors)), np.arange(30.0)
    assert eb.run(diagram, inputs={"p": (t, t), "v": (t[::3], 1 + 0 * t[::3])})["estimate"][
        -1
    ] == pytest.approx([29, 1])
    with pytest.warns(eb.EstiblocksWarning, match="one whole step at every stamp.*t = 1"):
        eb.run(diagram, inputs={"p": (t, t), "v": (t + 0.001, np.nan * t)})


def test_an_innovation_from_before_another_update_is_noticed():
    d = eb.Diagram()
    x = predicted = d.add("predict", eb.Predict(F=1, Q=0, P0=100))
    for name in "ab":
        innovation = d.add(f"{name}_innovation", eb.Innovation(H=1, R=1), d.input(name), predicted)
        x = d.add(f"{name}_update", eb.Update(), x, innovation)
    predicted.connect(x)
    d.output("x", x)
    with pytest.warns(eb.EstiblocksWarning, match="b_update.*another estimate"):
        eb.run(d, inputs=dict.fromkeys("ab", ([0, 1], [10, 10])))


def test_slips_with_angles_and_time_are_noticed():
    sensors = {"y": eb.Sensor(1, 4, angles=[0])}
    with pytest.raises(eb.ParameterError, match="numbers, counted from 0"):
        eb.Model(np.eye(2), 1, sensors=sensors, angles=[False, True])
    with pytest.warns(eb.EstiblocksWarning, match="dx/dt, yet it uses dt"):
        eb.Model("x + dt", 1, sensors=sensors, time="continuous")
    with pytest.warns(eb.EstiblocksWarning, match="radians"):
        eb.run(eb.kalman_filter(eb.Model(1, 25, P0=1e4, sensors=sensors)), inputs={"y": ([0, 1], [100, 101])})


def test_a_state_may_be_unpacked_into_a_function_and_times_may_be_dates():
    sensors = {"range": eb.Sensor(lambda x: np.hypot(*x), 1), "early": eb.Sensor([[1, 0]], 1)}
    dates = np.datetime64("2024-01-01") + np.arange(9) * np.timedelta64(1, "s")
    logs = {"range": (dates[8:], [7.0]), "early": (dates[:2], [np.nan, np.nan])}
    found = eb.run(eb.kalman_filter(eb.Model(np.eye(2), 0, [3, 4], 1, sensors=sensors)), inputs=logs)
    assert found.t.tolist() == [0, 1, 8]
    assert_allclose(found["estimate"][-1], [3.6, 4.8])


def test_the_check_counts_what_a_gate_of_ones_own_rejects():
    d = eb.Diagram()
    predicted = d.add("predict", eb.Predict(F=1, Q=0, P0=1))
    innovation = d.add("y_innovation", eb.Innovation(H=1, R=1), d.input("y"), predicted)
    updated = d.add("update", eb.Update(), predicted, innovation).connect(rejected=innovation["nis"] > 25)
    predicted.connect(updated)
    y = np.random.default_rng(0).normal(size=60) + 20 * np.isin(range(60), (10, 30))
    report = eb.consistency(d, inputs={"y": (np.arange(60), y)})
    assert np.flatnonzero(report.sensors["y"].rejected).tolist() == [10, 30]
