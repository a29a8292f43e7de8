"""Single live samples take a direct path, whose rows must be those of `run` whatever comes in between."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import estiblocks as eb
from estiblocks.runner.driver import direct_steps

TRACK = eb.LinearModel(F=[[1, 1], [0, 1]], H=[[1, 0]], Q=[0.1, 0.01], R=1)
ROBOT = eb.Model(
    "x + dt * speed",
    "0.1 * dt",
    [0, 0],
    1,
    inputs=["speed"],
    sensors={"gps": eb.Sensor(np.eye(2), 1, gate=0.99), "east": eb.Sensor([[1, 0]], 2)},
)
T = np.random.default_rng(0).uniform(0.5, 1.5, 120).cumsum()
Y = np.where(np.arange(120) % 11 == 5, np.nan, np.sin(T / 9))


@pytest.fixture
def short_log(monkeypatch):
    """Lists whether each attempt at the direct path succeeded."""
    taken, real = [], direct_steps.DirectSteps.take

    def take(*given):
        row = real(*given)
        taken.append(row is not None)
        return row

    monkeypatch.setattr(direct_steps, "_MOST_ROWS", 17)
    monkeypatch.setattr(direct_steps.DirectSteps, "take", take)
    return taken


def noisy():
    diagram = eb.Diagram()
    diagram.output("estimate", diagram.add("lossy", eb.Dropout(0.3), diagram.input("y")))
    return diagram


@pytest.mark.parametrize(
    "build", [lambda: eb.kalman_filter(TRACK), lambda: eb.topology("sampled-nonlinear-predictor"), noisy]
)
def test_steps_among_pushes_saves_and_copies_give_the_rows_of_a_run(build, short_log, tmp_path):
    diagram, rows, k = build(), [], 0
    stepper = eb.Stepper(diagram)
    while k < len(T):
        if k == 30:
            stepper.save(tmp_path / "state.json")
            stepper = eb.Stepper.resume(tmp_path / "state.json", diagram)
        stepper = {50: copy.deepcopy, 53: lambda each: pickle.loads(pickle.dumps(each))}.get(k, lambda s: s)(
            stepper
        )
        if k == 70:
            rows += list(stepper.push(T[k : k + 9], y=Y[k : k + 9])["estimate"])
        elif k % 3:
            row = stepper.step(T[k], y=Y[k])
            assert row.t == stepper.time == T[k]
            rows.append(row["estimate"])
        else:
            rows += list(stepper.push(T[k], {"y": Y[k]})["estimate"])
        k = len(rows)
    assert len(stepper.finish().t) == 0
    assert sum(short_log) > 90
    assert_array_equal(rows, eb.run(diagram, inputs={"y": (T, Y)})["estimate"])


def test_sensors_on_their_own_clocks_with_late_and_shared_stamps(short_log):
    logs = {
        "speed": (T, np.c_[Y, -Y]),
        "gps": (T[::4] + 0.2, np.c_[T, T][::4] / 99),
        "east": (T[::25], T[::25] / 99),
    }
    arrivals = sorted(
        (t + (2 if name == "gps" and k % 10 == 9 else 0), order, t, name, value)
        for order, (name, log) in enumerate(logs.items())
        for k, (t, value) in enumerate(zip(*log, strict=True))
    )
    stepper, rows = eb.Stepper(eb.kalman_filter(ROBOT), late=3), {}
    for *_, t, name, value in arrivals:
        pushed = stepper.push(t, {name: value})
        rows |= dict(zip(pushed.t, pushed["estimate"], strict=True))
    expected = eb.run(eb.kalman_filter(ROBOT), inputs=logs)
    assert sum(short_log) > 100
    assert_array_equal([rows[t] for t in expected.t], expected["estimate"])


def test_a_lag_holds_rows_back():
    stepper = eb.Stepper(eb.kalman_smoother(eb.LinearModel(F=1, H=1, Q=1, R=1, P0=1), lag=1))
    assert stepper.step(0, y=1) is None
    row = stepper.step(1, y=2)
    assert (row.t, row["estimate"].shape, row["estimate"][0]) == (0, (1,), pytest.approx(0.8))


@pytest.mark.parametrize(
    ("t", "samples", "message"),
    [
        (1, {"y": 1.0}, "go back in time"),
        (np.nan, {"y": 1.0}, "finite time"),
        (3, {"y": np.inf}, "infinite"),
        (3, {"y": [1.0, 2.0]}, "shape"),
        (3, {"y": "many"}, "Give a real number"),
        (3, {"z": 1.0}, "no live input"),
        (3, {}, "No samples"),
        ([3, 4], {"y": [1.0, 2.0]}, "chunk"),
    ],
)
def test_a_refused_sample_leaves_no_trace(t, samples, message):
    stepper = eb.Stepper(eb.kalman_filter(eb.LinearModel(F=1, H=1, Q=0, R=1)))
    for k in range(3):
        stepper.step(k, y=k)
    with pytest.raises(eb.EstiblocksError, match=message):
        stepper.step(t, **samples)
    assert [stepper.step(k, y=k)["estimate"][0] for k in (3, 4)] == pytest.approx([1.5, 2])


def test_a_number_is_not_spread_over_a_vector_and_a_masked_value_is_missing():
    stepper = eb.Stepper(eb.kalman_filter(eb.LinearModel(F=np.eye(2), H=np.eye(2), Q=0, R=1)))
    for k in range(2):
        stepper.step(k, y=[1.0, 1.0])
    assert stepper.step(2, y=np.ma.array([4.0, -9999], mask=[0, 1]))["estimate"] == pytest.approx([2, 1])
    with pytest.raises(eb.ParameterError, match="shape"):
        stepper.step(3, y=5.0)


def test_warnings_come_at_their_step_and_rows_are_the_callers_own():
    stepper = eb.Stepper(eb.kalman_filter(eb.Model(1, 0, P0=1e-6, sensors={"y": eb.Sensor(1, 1)})))
    rows = [stepper.step(k, y=100.0) for k in range(9)]
    rows[-1]["estimate"][:] = np.nan
    with pytest.warns(eb.DivergenceWarning, match="t = 9"):
        stepper.step(9, y=100.0)
    assert np.isfinite(stepper.step(10, y=100.0)["estimate"])
    with pytest.raises(KeyError, match="was not recorded"):
        rows[-1]["estimat"]


def test_a_first_sample_of_the_wrong_size_or_without_a_name_is_taken_back():
    stepper = eb.Stepper(eb.kalman_filter(ROBOT))
    with pytest.raises(eb.ShapeError):
        stepper.step(0, gps=[1, 2, 3], speed=[0, 0])
    with pytest.raises(eb.ParameterError, match="Name each sample"):
        stepper.step(0, 1.0)
    assert stepper.step(0, gps=[1, 2], speed=[0, 0])["estimate"] == pytest.approx([0.5, 1])


ODD_SAMPLES = [
    *(
        np.array([1 + 5j, 2]),
        [1j, 2],
        ["1", "2"],
        np.array(["1", "2"]),
        (b"1", b"2"),
        "12",
        [[1], [2]],
        {1, 2},
    ),
    *(np.array([1, 2], "M8[ns]"), [np.timedelta64(1), np.timedelta64(2)], [1, np.inf], [1, 10**400], 1.0),
    *(
        [None, 2],
        [True, False],
        np.array([1, 2], np.uint8),
        np.ma.masked_equal([1, 2], 2),
        [np.float32(1), 2],
    ),
]
ODD_NUMBERS = [
    *(
        np.datetime64("2020-01-01", "ns"),
        np.timedelta64(3, "ns"),
        True,
        np.True_,
        "3",
        3 + 0j,
        np.complex128(3),
    ),
    *(None, np.nan, np.array(3.0), np.int8(3), np.float16(3), np.ma.masked),
]


@pytest.mark.parametrize("method", ["step", "push"])
@pytest.mark.parametrize("late", [None, 0.0])
def test_the_quick_path_takes_and_refuses_what_the_general_one_does(method, late):
    d = eb.Diagram()
    for name in "ab":
        d.output(name, d.input(name))

    def outcome(first, t, samples):
        stepper = eb.Stepper(d, late=late)
        stepper.push(first, a=np.zeros((*np.shape(first), 2)), b=np.zeros(np.shape(first)))
        assert (stepper._direct is not None) == (first == 0)
        try:
            row = getattr(stepper, method)(t, {"a": [1, 2], "b": 3} | samples)
        except eb.ParameterError as error:
            return str(error)
        return str([np.ravel(value) for value in (row.t, row["a"], row["b"])])

    cases = [(1, {"a": sample}) for sample in ODD_SAMPLES]
    cases += [case for number in ODD_NUMBERS for case in ((number, {}), (1, {"b": number}))]
    outcomes = [outcome(0, *case) for case in cases]
    assert outcomes == [outcome([0], *case) for case in cases]
    assert all("Give a real number" in refused for refused in outcomes[:6])
