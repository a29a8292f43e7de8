"""Events and error control do not depend on offsets, units, unrelated states or rows, and no run stalls."""

import math

import numpy as np
import pytest
from building import chain, every_solver, loop
from numpy.testing import assert_allclose

import estiblocks as eb


def ball(d, at, size, pace):
    speed = d.add("speed", eb.Integrator(trigger="falling"))
    height = d.add("x", eb.Integrator(at + size), speed)
    speed.connect(-2 * size / pace**2, reset_to=-0.5 * speed, trigger=height - at)
    return 2.25, 0.0625


def thermostat(d, at, size, pace):
    x = d.add("x", eb.Integrator(at))
    heat = d.add("relay", eb.Relay(-at + size, -at - size), -x)
    x.connect((20 * size * heat - (x - at) - 10 * size) / pace)
    return math.log(10 / 9) + 4 * math.log(11 / 9) + 0.1, 10 - 11 * math.exp(-0.1)


def limited(d, at, size, pace):
    t = d.add("t", eb.Integrator(), 1 / pace)
    d.add("x", eb.Integrator(at, upper=at + size), size / pace * np.sin(t))
    return 4.0, -math.cos(4)


def window(d, at, size, pace):
    y = d.add("y", eb.Integrator(at), size / pace)
    inside = (y - (at + 30 * size)) * (y - (at + 30.5 * size)) < 0
    d.add("x", eb.Integrator(at), size / pace * inside)
    return 100.0, 0.5


@pytest.mark.parametrize("model", [ball, thermostat, limited, window])
@pytest.mark.parametrize("seed", range(24))
def test_shifted_and_scaled_models_follow(model, seed):
    random = np.random.default_rng(seed)
    size, pace = 10 ** random.uniform(-9, 9, 2)
    offset, lateness = (random.choice([-1, 1]) * 10 ** random.uniform(0, 9) * (seed % n > 0) for n in (3, 2))
    d = eb.Diagram()
    span, expected = model(d, offset * size, size, pace)
    d.add("unrelated", eb.Integrator(10 ** random.uniform(-9, 9, 2)), [0, 1 / pace])
    start, until = lateness * pace, (lateness + span) * pace
    rows = [{}, {"at": [until]}, {"every": span * pace / 7}][random.integers(3)]
    result = eb.run(d, until, start=start, solver=random.choice(["adaptive", "stiff"]), **rows)
    # Floats resolve x and t only to 1e-16 of their offsets, and each of a thousand steps rounds them.
    resolution = 1e-13 * (abs(offset) + abs(lateness))
    assert (result["x"][-1] - offset * size) / size == pytest.approx(expected, abs=1e-7 + resolution)


@every_solver
@pytest.mark.parametrize("floor", [0, 0.1, -3, 6.4e6])
def test_a_ball_never_falls_through_its_floor(solver, floor):
    d = eb.Diagram()
    ball(d, floor, 1, 1)
    with pytest.raises(eb.SimulationError, match=r"'speed'.*at t = (2\.99|3\b|3\.00).*Zeno"):
        eb.run(d, 5, **solver)


@every_solver
def test_each_entry_of_a_trigger_resets_its_own_ball(solver):
    d = eb.Diagram()
    speed = d.add("speed", eb.Integrator([0, 0], trigger="falling"))
    speed.connect(-2, reset_to=-speed, trigger=d.add("height", eb.Integrator([1, 2.25]), speed))
    assert_allclose(eb.run(d, 3.5, **solver)["height"][-1], [0.75, 2], atol=1e-9)


@every_solver
def test_a_vector_guard_tells_which_wall_was_hit(solver):
    class Counter(eb.Continuous):
        initial: eb.Parameter = (0, 0)

        def guard(self, t, x, u):
            return [0.5 - u, u + 0.5]

        def update(self, t, x, u):
            return x + self.crossed()

    assert eb.run(chain(eb.Sine(), Counter()), 8, **solver)["y"][-1].tolist() == [2, 1]


@pytest.mark.parametrize("solver", ["adaptive", "stiff"])
@pytest.mark.parametrize(
    ("slope", "initial", "until"),
    [
        (lambda T: (np.where(T < 293.15, 20, 0) - (T - 283.15)) / 3600, 293.15, 600),
        (lambda p: np.where(p < 101325, 1, -1), 101324, 2),
        (lambda s: np.concatenate([s[2:], -10 * s[2:] / np.linalg.norm(s[2:])]), [0, 0, 3, 4], 1),
        (lambda v: -np.copysign(1e-6, v - 5e-6), 6e-6, 3000),
    ],
)
def test_chattering_is_refused_with_its_cures(solver, slope, initial, until):
    with pytest.raises(eb.SimulationError, match=r"chattering.*Relay.*CoulombFriction"):
        eb.run(loop(slope, initial), until, solver=solver)


@pytest.mark.parametrize("solver", ["adaptive", "stiff"])
@pytest.mark.parametrize(
    ("diagram", "until", "expected"),
    [
        (loop(lambda h: -0.3 * np.sqrt(np.maximum(h, 0)), 2), 20, 0),
        (loop(lambda h: -np.cbrt(np.maximum(h, 0)), 1), 4, 0),
        (chain(eb.TimeFunction("sqrt(maximum(t - 1.2345, 0))"), eb.Integrator()), 2, 0.7655**1.5 / 1.5),
        (chain(eb.TimeFunction("maximum(-sin(3 * t), 0)"), eb.Integrator()), 2, (1 + math.cos(6)) / 3),
    ],
)
def test_states_at_zero_are_not_taken_for_infinite(solver, diagram, until, expected):
    (name,) = diagram.outputs
    assert eb.run(diagram, until, solver=solver)[name][-1] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("small", "large"), [(1e-9, 7e6), (1e-30, 1e30)])
def test_a_large_state_does_not_wreck_a_small_one(small, large):
    d = loop(lambda x: np.array([[0, 50, 0], [-50, 0, 0], [0, 0, 0]]) @ x, [small, 0, large])
    assert eb.run(d, 100)["x"][-1, 0] / small == pytest.approx(math.cos(5000), abs=1e-5)


@pytest.mark.parametrize(("hertz", "step"), [(200, 0.01), (199, 0.01), (1000, 0.004)])
@pytest.mark.parametrize("own", [False, True])
@pytest.mark.filterwarnings("ignore::estiblocks.SlowBlockWarning")
def test_a_wave_in_time_with_the_step_is_noticed(hertz, step, own):
    omega = 2 * math.pi * hertz
    # Going through text keeps the function from being traced, so that it runs in Python.
    wave = (
        eb.TimeFunction(lambda t: math.cos(omega * float(str(t))))
        if own
        else eb.Sine(omega=omega, phase=math.pi / 2)
    )
    with pytest.raises(eb.StepSizeError):
        eb.run(chain(wave, eb.TransferFunction([1], [1, 1])), 3, step=step)


@pytest.mark.parametrize("rows", [{"at": [20 * np.pi]}, {"every": 10 * np.pi}])
@pytest.mark.parametrize(
    "rectified", [lambda u: np.maximum(u, 0), lambda u: -np.minimum(0, -u), lambda u: np.clip(u, 0, 5)]
)
def test_no_span_in_which_a_maximum_acts_is_stepped_over(rectified, rows):
    d = eb.Diagram()
    d.add("area", eb.Integrator(), rectified(d.add("wave", eb.Sine()) - 0.99))
    half = np.arccos(0.99)
    assert eb.run(d, 20 * np.pi, **rows)["area"][-1] == pytest.approx(
        20 * (np.sin(half) - 0.99 * half), rel=1e-7
    )
