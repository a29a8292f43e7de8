"""What a caller hands over is read at that call, and a saved state fits only the diagram that saved it."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from building import chain
from numpy.testing import assert_allclose

import estiblocks as eb
from estiblocks.runner import simulation

SLOPE = [0.0]


def ramp(t):
    return SLOPE[0] * t


class Ramp(eb.Block):
    inputs = ()

    def output(self, t, x):
        return SLOPE[0] * t


def area():
    d = eb.Diagram()
    d.output("area", d.add("area", eb.Integrator(), d.input("u")))
    return d


@pytest.mark.parametrize(
    "source", [ramp, eb.TimeFunction(ramp), Ramp()], ids=["function", "block", "own block"]
)
def test_an_input_function_is_read_at_each_call_that_it_is_handed_to(source):
    kept, steppers = eb.Simulation(area()), []
    for SLOPE[0] in (2.0, 4.0, 6.0):
        assert kept.run(1, inputs={"u": source})["area"][-1] == pytest.approx(SLOPE[0] / 2)
        assert eb.ensemble(kept, 1, at=[1], runs=2, inputs={"u": source}).mean("area") == pytest.approx(
            SLOPE[0] / 2
        )
        steppers.append(eb.Stepper(area(), inputs={"u": source}, every=1))
    assert [stepper.advance(1)["area"][-1] for stepper in steppers] == pytest.approx([1, 2, 3])


def test_a_function_among_the_parameters_is_read_at_each_run():
    kept = eb.Simulation(chain(eb.Constant(3), eb.Function(lambda t: t)))
    for SLOPE[0] in (2.0, 5.0):
        assert kept.run(0, parameters={"b1.function": ramp})["y"] == 3 * SLOPE[0]


def test_an_input_function_that_gives_the_same_is_not_compiled_again(monkeypatch):
    compiled, real = [], simulation.compiled_for
    monkeypatch.setattr(simulation, "compiled_for", lambda *given: compiled.append(1) or real(*given))
    kept = eb.Simulation(area())
    for SLOPE[0] in (2.0, 2.0, 3.0, 3.0):
        kept.run(1, inputs={"u": ramp})
    assert len(compiled) == 2


def test_a_copy_of_a_stepper_reads_its_input_function_anew():
    SLOPE[0] = 2.0
    stepper = eb.Stepper(area(), inputs={"u": ramp}, every=1)
    SLOPE[0] = 8.0
    for twin in copy.deepcopy(stepper), pickle.loads(pickle.dumps(stepper)):
        assert twin.advance(1)["area"][-1] == pytest.approx(4)


def read_only(array):
    view = array.view()
    view.flags.writeable = False
    return view


def two_sensors(**changes):
    sensors = {"a": eb.Sensor(h=[[1, 1]], R=1), "b": eb.Sensor(h=[[1, 0]], R=1)}
    return eb.Model(
        **{"f": np.eye(2), "Q": [1.0, 1], "x0": [0, 0], "P0": [1, 1], "sensors": sensors} | changes
    )


@pytest.mark.parametrize("count", [0, 10, 200])
@pytest.mark.parametrize("change", ["an array", "a list", "a read-only view", "a parameter", "a block"])
def test_a_stepper_keeps_the_model_that_it_was_made_with(change, count):
    d, q, listed = eb.kalman_filter(two_sensors()), np.ones(2), [1.0, 1.0]
    given = {"an array": {"Q": q}, "a list": {"Q": listed}, "a read-only view": {"Q": read_only(q)}}
    stepper, P = eb.Stepper(d, parameters=given.get(change)), np.zeros((2, 2))
    for k in range(count):
        stepper.push([k], a=[0.0], b=[0.0])
    q *= 100
    listed[0] = 100.0
    if change == "a parameter":
        d.parameters["Q"] *= 100
    if change == "a block":
        d.replace("b_innovation", eb.Innovation(H=[[0, 7]], R=5))
    # The second of these shares a stamp, so the stepper goes back.
    stepper.push(count, a=1.0)
    found = stepper.push(count, b=1.0)["covariance"][-1]
    H = np.array([[1, 1], [1, 0]])
    for _ in range(count + 1):
        P = np.linalg.inv(np.linalg.inv(P + np.eye(2)) + H.T @ H)
    assert_allclose(found, P, rtol=1e-10)


@pytest.mark.parametrize("wrap", [np.asarray, read_only, pd.Series], ids=lambda wrap: wrap.__name__)
def test_blocks_parameters_and_models_keep_the_numbers_that_they_were_given(wrap):
    numbers, d = np.array([2.0, 3.0]), eb.Diagram()
    given = pd.Series(numbers, copy=False) if wrap is pd.Series else wrap(numbers)
    gain, record, named = eb.Gain(given), eb.Record([0, 1], given), d.parameter("k", given)
    linear = eb.LinearModel(F=np.eye(2), H=np.eye(2), Q=0, R=given, P0=1)
    model = two_sensors(P0=given, sensors={"y": eb.Sensor(h=np.eye(2), R=given)})
    numbers *= 100
    blocks = {"gain": (gain, 1.0), "named": (eb.Gain(named), 1.0), "record": (record,)}
    for name, (block, *sources) in blocks.items():
        d.add(name, block, *sources)
    result = eb.run(d)
    assert result["gain"][0].tolist() == result["named"][0].tolist() == result["record"].tolist() == [2, 3]
    for built, variance in (linear, [2 / 3, 3 / 4]), (model, [1, 1.5]):
        assert_allclose(
            eb.run(eb.kalman_filter(built), inputs={"y": ([0], [[0, 0]])})["variance"][0], variance
        )


def test_a_result_does_not_follow_the_callers_arrays():
    t, u = np.arange(3.0), np.ones(3)
    d = eb.Diagram()
    d.output("y", d.input("u"))
    result = eb.run(d, inputs={"u": (t, u)})
    t += 5
    u += 5
    assert (result.t.tolist(), result["y"].tolist()) == ([0, 1, 2], [1, 1, 1])


class Leak(eb.Sampled):
    def update(self, t, x, u):
        return SLOPE[0] * x + u


def leaking(F=1, Q=1, H=1, R=1, P0=1):
    SLOPE[0], d = F * Q * H * R * P0 / 100, eb.Diagram()
    d.output("estimate", d.add("leak", Leak(), d.input("y")))
    return d


ESTIMATORS = {
    "a LinearModel": lambda F=1, Q=1, H=1, R=1, P0=1: eb.kalman_filter(eb.LinearModel(F, H, Q, R, P0=P0)),
    "a lag smoother": lambda F=1, Q=1, H=1, R=1, P0=1: eb.kalman_smoother(
        eb.LinearModel(F, H, Q, R, P0=P0), 1
    ),
    "a Model of numbers": lambda F=1, Q=1, H=1, R=1, P0=1: eb.kalman_filter(
        eb.Model(f=F, Q=Q, P0=P0, sensors={"y": eb.Sensor(h=H, R=R)})
    ),
    "a Model of functions": lambda F=1, Q=1, H=1, R=1, P0=1: eb.kalman_filter(
        eb.Model(
            f=lambda x: F * np.sin(x),
            Q=lambda dt: 1e-12 * Q * dt,
            P0=P0,
            sensors={"y": eb.Sensor(h=lambda x: np.sqrt(H + x), R=lambda t: R + t * t)},
        )
    ),
    "a user's block": leaking,
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_resume_refuses_another_model_and_takes_the_same(name, tmp_path):
    build, file = ESTIMATORS[name], tmp_path / "state.json"
    stepper = eb.Stepper(build())
    stepper.push([0, 1], y=[1, 2])
    stepper.save(file)
    assert eb.Stepper.resume(file, build()).push(2, y=3)["estimate"] == stepper.push(2, y=3)["estimate"]
    for term in ("F", "Q", "H", "R", "P0"):
        with pytest.raises(eb.FileError, match="has changed"):
            eb.Stepper.resume(file, build(**{term: 1.001}))


def test_resume_takes_a_function_that_is_only_written_differently_and_any_input_function(tmp_path):
    def build(function):
        d = eb.Diagram()
        d.output("y", d.add("f", eb.Function(function), d.input("u")))
        return d

    stepper = eb.Stepper(build(lambda x: (x + 0.1) ** 2), inputs={"u": np.sin}, every=1)
    stepper.advance(1)
    stepper.save(tmp_path / "state.json")
    resumed = eb.Stepper.resume(
        tmp_path / "state.json", build(lambda x: x * x + 0.2 * x + 0.01), inputs={"u": np.cos}
    )
    assert resumed.advance(2)["y"] == pytest.approx((np.cos(2) + 0.1) ** 2)


@pytest.mark.parametrize(
    "piecewise",
    [
        lambda edge: lambda x: np.where(x > 100 * edge, x, 0),
        lambda edge: lambda x: np.clip(x, -1e4 * edge, 3),
        lambda edge: lambda x: np.interp(x, [0, 1e3, 2e3, 3e3], [0, 1, 4, 9 * edge]),
    ],
    ids=["where", "clip", "interp"],
)
def test_resume_notices_a_change_in_a_far_piece_of_a_function(piecewise, tmp_path):
    def build(edge):
        return chain(eb.Time(), eb.Function(piecewise(edge)))

    stepper = eb.Stepper(build(1), every=1)
    stepper.advance(1)
    stepper.save(tmp_path / "state.json")
    assert eb.Stepper.resume(tmp_path / "state.json", build(1)).time == 1
    for edge in (0.99, 2):
        with pytest.raises(eb.FileError, match=r"has changed.*b1.*function"):
            eb.Stepper.resume(tmp_path / "state.json", build(edge))
