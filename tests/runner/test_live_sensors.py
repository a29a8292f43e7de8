import copy
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import estiblocks as eb

MODEL = eb.Model(
    f=lambda x, push, dt: x + dt * np.array([x[1] + push[0], push[1] - np.sin(x[0])]),
    Q=lambda dt: 0.1 * dt,
    x0=[0, 0],
    P0=1,
    inputs=["push", "accuracy"],
    sensors={"fix": eb.Sensor(lambda x: x, "accuracy**2"), "wheel": eb.Sensor([0, 1], 0.1)},
)
RANDOM = np.random.default_rng(0)
FAST = np.arange(300) / 10
SLOW = np.sort(np.r_[FAST[15::20], FAST[5::20] + 0.03])
LOGS = {
    "push": (FAST, 0.1 * RANDOM.normal(size=(300, 2))),
    "wheel": (FAST, 0.3 * RANDOM.normal(size=300)),
    "fix": (SLOW, 0.5 * RANDOM.normal(size=(30, 2))),
    "accuracy": (SLOW, RANDOM.uniform(0.5, 1, 30)),
}


def arrivals(delay):
    """Each push, in the order in which they come when the slow sensor's take so long."""
    fast = [(t, t, {name: LOGS[name][1][k] for name in ("push", "wheel")}) for k, t in enumerate(FAST)]
    slow = [
        (t + delay, t, {name: LOGS[name][1][k] for name in ("fix", "accuracy")}) for k, t in enumerate(SLOW)
    ]
    return [each[1:] for each in sorted(fast + slow, key=lambda each: each[0])]


def assert_like_a_run(results, diagram):
    latest = {t: row for each in results for t, row in zip(each.t, each["estimate"], strict=True)}
    whole = eb.run(diagram, inputs=LOGS)
    assert sorted(latest) == whole.t.tolist()
    assert_allclose([latest[t] for t in whole.t], whole["estimate"], rtol=0, atol=1e-12)


@pytest.mark.parametrize(("delay", "late"), [(0, None), (0.45, 0.5), (9, 9.5)])
def test_a_row_comes_with_each_sample_and_a_late_one_is_used_at_its_time(delay, late):
    diagram = eb.kalman_filter(MODEL)
    stepper, results, newest = eb.Stepper(diagram, late=late), [], 0
    for t, samples in arrivals(delay):
        results.append(rows := stepper.push(t, **samples))
        newest = max(newest, t)
        assert (rows.t[0], rows.t[-1]) == (t, newest)
    assert_like_a_run(results, diagram)
    assert len(stepper._history.pushes) < 130 + 11 * (late or 0)


def test_a_smoother_with_late_samples_goes_on_from_a_saved_or_copied_state(tmp_path):
    diagram = eb.kalman_smoother(MODEL, lag=0.3)
    stepper, results = eb.Stepper(diagram, late=1), []
    for k, (t, samples) in enumerate(arrivals(0.75)):
        if k in (3, 101):
            stepper.save(tmp_path / "state.json")
            stepper = eb.Stepper.resume(tmp_path / "state.json", diagram)
        stepper = copy.deepcopy(stepper) if k == 200 else stepper
        results.append(stepper.push(t, **samples))
    assert_like_a_run([*results, stepper.finish()], diagram)


def test_a_sample_beyond_the_window_is_refused_and_the_run_goes_on():
    stepper = eb.Stepper(eb.kalman_filter(MODEL), late=0.5)
    stepper.push([0, 1], push=np.zeros((2, 2)))
    with pytest.raises(eb.ParameterError, match=r"wheel at t = 0\.4 comes 0\.6 after.*larger `late`"):
        stepper.push(0.4, wheel=1.0)
    assert stepper.push(0.5, wheel=1.0).t.tolist() == [0.5, 1]


def test_any_live_diagram_can_take_late_samples():
    d = eb.Diagram()
    d.output("area", d.add("area", eb.Integrator(), d.input("u")))
    stepper = eb.Stepper(d, late=2)
    assert stepper.push([0, 3], u=[1, 0])["area"] == pytest.approx([0, 3])
    assert stepper.push(2, u=5)["area"] == pytest.approx([2, 7])


@pytest.mark.parametrize("way", ["itself", "a copy", "a file"])
def test_a_late_sample_may_come_before_the_first(way, tmp_path):
    sensors = {"a": eb.Sensor(1, 1), "b": eb.Sensor(1, 1)}
    diagram = eb.kalman_filter(eb.Model(1, 0, sensors=sensors))
    stepper = eb.Stepper(diagram, late=1)
    stepper.push(1, a=0.0)
    if way == "a copy":
        stepper = copy.deepcopy(stepper)
    if way == "a file":
        stepper.save(tmp_path / "state.json")
        stepper = eb.Stepper.resume(tmp_path / "state.json", diagram)
    rows = stepper.push(0.5, b=10.0)
    assert (rows.t.tolist(), rows["estimate"].ravel().round(9).tolist()) == ([0.5, 1], [10, 5])


@pytest.mark.parametrize("bad", [0, 1, 70, 150])
def test_a_push_that_fails_is_taken_back(bad):
    model = eb.Model(1, 0, inputs=["r"], sensors={"y": eb.Sensor(1, "r")})
    stepper, y = eb.Stepper(eb.kalman_filter(model), late=3), np.sin(np.arange(160.0))
    for k, value in enumerate(y):
        if k == bad:
            with pytest.raises(eb.SimulationError, match="R is not a covariance"):
                stepper.push(k - 0.5, y=100.0, r=-1.0)
        rows = stepper.push(k, y=value, r=1.0)
        assert rows.t.tolist() == [k]
        assert rows["estimate"][0, 0] == pytest.approx(y[: k + 1].mean())


@pytest.mark.parametrize("late", [None, 1])
def test_samples_before_the_start_are_passed_over_however_they_are_pushed(late):
    stepper = eb.Stepper(eb.kalman_filter(eb.LinearModel(F=1, H=1, Q=0, R=1)), start=5, late=late)
    rows = [stepper.push(k, y=float(k)) for k in range(8)]
    assert np.concatenate([each.t for each in rows]).tolist() == [5, 6, 7]
    assert np.concatenate([each["estimate"] for each in rows]).ravel() == pytest.approx([5, 5.5, 6])


def test_a_stepper_has_its_own_copy_of_its_records():
    d, values = eb.Diagram(), np.ones(4)
    d.output("sum", d.input("y") + d.input("u"))
    stepper = eb.Stepper(d, inputs={"u": (np.arange(4.0), values)})
    values[:] = 7
    assert stepper.push(0, y=0.0)["sum"].tolist() == [1]


def test_a_fraction_as_a_parameter_outlasts_the_saved_states():
    d = eb.Diagram()
    d.output("y", d.add("held", eb.SampleHold(d.parameter("period", 0.5)), d.input("u")))
    stepper = eb.Stepper(d, parameters={"period": Fraction(1, 3)}, late=1)
    assert [stepper.push(k, u=float(k))["y"][0] for k in range(100)] == list(range(100))
