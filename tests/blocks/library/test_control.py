"""The blocks of control loops, against closed forms, SciPy and python-control."""

import math

import control
import numpy as np
import pytest
from building import chain, every_solver
from numpy.testing import assert_allclose
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator

import estiblocks as eb


def response(block, samples):
    return eb.run(chain(eb.Record(np.arange(len(samples)), samples), block))["y"]


@every_solver
@pytest.mark.parametrize("direction", ["forward", "reverse"])
def test_a_limited_integrator_leaves_its_limit_as_soon_as_its_input_turns(solver, direction):
    block = eb.Integrator(lower=-0.25, upper=1, direction=direction)
    result = eb.run(
        chain(eb.Sine(1 if direction == "forward" else -1), block), 2 * math.pi, every=math.pi / 20, **solver
    )
    t = result.t if direction == "forward" else 2 * math.pi - result.t
    expected = np.where(t < math.pi, np.minimum(1 - np.cos(t), 1), np.maximum(-np.cos(t), -0.25))
    assert_allclose(result["y"], expected, atol=1e-8)


@every_solver
@pytest.mark.parametrize("setting", [0, 293.15])
def test_a_thermostat_has_its_closed_form_period(solver, setting):
    d = eb.Diagram()
    T = d.add("T", eb.Integrator(setting))
    T.connect(20 * d.add("heater", eb.Relay(on=1, off=-1), setting - T) - (T - setting + 10))
    times = [event.time for event in eb.run(d, 2, events=True, **solver).events if event.kind == "trigger"]
    assert_allclose(times, math.log(10 / 9) + math.log(11 / 9) * np.arange(10), atol=1e-8)


def test_a_relay_starts_as_its_input_demands_and_follows_jumps():
    samples = [[3, 1.5], [1.5, 1.5], [np.nan, 5], [0, 0], [1.5, 9], [2, 1], [2.1, 0.9]]
    assert response(eb.Relay(2, 1), samples).T.tolist() == [[1, 1, 1, 0, 0, 0, 1], [0, 0, 1, 0, 1, 1, 0]]


def closed_loop(controller):
    d = eb.Diagram()
    y = d.add("y", eb.TransferFunction([1], [1, 2, 1]))
    y.connect(d.add("u", controller, 1 - y))
    return d


@pytest.mark.parametrize(("options", "filter_time"), [({}, 0.5 / 2 / 20), ({"filter_time": 0.1}, 0.1)])
def test_a_pid_within_its_limits_is_its_transfer_function(options, filter_time):
    result = eb.run(closed_loop(eb.PID(2, 3, 0.5, lower=-99, upper=99, **options)), 10, every=0.1)
    s = control.tf("s")
    loop = control.feedback((2 + 3 / s + 0.5 * s / (filter_time * s + 1)) / (s + 1) ** 2)
    assert_allclose(result["y"], control.step_response(loop, result.t).outputs, atol=1e-7)


@every_solver
def test_a_saturated_pi_loop_against_scipy(solver):
    def slope(t, x):
        demand = 1 - x[0] + x[2]
        u = np.clip(demand, -1.2, 1.2)
        return [x[1], u - x[0] - 2 * x[1], 1.5 * (1 - x[0]) + 1.5 * (u - demand)]

    result = eb.run(closed_loop(eb.PID(1, 1.5, lower=-1.2, upper=1.2)), 15, every=0.3, **solver)
    expected = solve_ivp(slope, (0, 15), [0, 0, 0], "DOP853", result.t, rtol=1e-12, atol=1e-13).y[0]
    assert_allclose(result["y"], expected, atol=1e-7)
    assert result["u"].max() == 1.2


def test_an_integral_controller_stops_at_its_limit():
    assert_allclose(response(eb.PID(0, 1, upper=1.5), [1, 1, 1, -1, 0]), [0, 1, 1.5, 1.5, 0.5], atol=1e-12)


def test_clamping_by_a_switch_is_refused_with_the_cure():
    d = eb.Diagram()
    y, integral = d.add("y", eb.TransferFunction([1], [1, 2, 1])), d.add("I", eb.Integrator())
    integral.connect(3 * (1 - y) * (abs(1 - y + integral) < 1.2))
    y.connect(np.clip(1 - y + integral, -1.2, 1.2))
    with pytest.raises(eb.SimulationError, match=r"chattering.*PID or an Integrator with limits"):
        eb.run(d, 15, step=1e-3)


@every_solver
def test_friction_sticks_breaks_away_and_sticks_again(solver):
    force = eb.Record([0, 3, 6, 9], [0, 3, -3, -3], "linear")
    result = eb.run(chain(force, eb.CoulombFriction(1, static=2, mass=2)), 4, every=0.1, **solver)
    t = result.t
    momentum = np.where(t < 2, 0, np.where(t < 3, ((t - 1) ** 2 - 1) / 2, 2.5 - (t - 4) ** 2))
    assert_allclose(result["y"], momentum / 2, atol=1e-9)


@every_solver
def test_a_mass_on_a_spring_loses_the_same_swing_each_time_and_stops(solver):
    d = eb.Diagram()
    v = d.add("v", eb.CoulombFriction([1, 2]))
    v.connect(-d.add("x", eb.Integrator([6.5, 7]), v))
    result = eb.run(d, at=math.pi * np.arange(6), until=5 * math.pi, **solver)
    assert_allclose(result["x"].T, [[6.5, -4.5, 2.5, -0.5, -0.5, -0.5], [7, -3, -1, -1, -1, -1]], atol=1e-7)
    assert not result["v"][-1].any()


def test_rate_limiters():
    samples, expected = [5, 5, 5, 5, -1, -1, -1], [0, 2, 4, 5, 2, -1, -1]
    assert response(eb.SampledRateLimiter(2, 3), samples).tolist() == expected
    assert_allclose(response(eb.RateLimiter(2, 4), samples), [0, 2, 4, 5, 5, 1, -1], atol=1e-7)


def test_dead_zone_quantiser_and_angle_wrap():
    assert_allclose(response(eb.DeadZone(-1, 2), [-3, 0, 2.5, np.nan]), [-2, 0, 0.5, np.nan])
    assert_allclose(response(eb.Quantiser(0.5), [-0.3, 0.2, 0.75, 1.3]), [-0.5, 0, 1, 1.5])
    assert response(eb.AngleWrap(360), [1e-20, 180, -180, 725]).tolist() == [1e-20, -180, -180, 5]


@every_solver
@pytest.mark.parametrize(
    ("block", "area"),
    [(eb.Quantiser(), 4.5 + 0.9), (eb.AngleWrap(2), 0.5 - 0.255), (eb.Lookup([1, 2, 3], [0, 2, 1]), 2.8)],
)
def test_corners_and_jumps_are_located(solver, block, area):
    assert eb.run(chain(eb.Time(), block, eb.Integrator()), 3.3, every=5, **solver)["y"][-1] == pytest.approx(
        area, abs=1e-11
    )


def test_lookup_against_numpy_and_scipy(tmp_path):
    random = np.random.default_rng(0)
    rows, columns = np.sort(random.normal(size=40)), np.sort(random.normal(size=7))
    table, u = random.normal(size=(40, 7)), np.append(2 * random.normal(size=(50, 2)), [[np.nan, 0]], axis=0)
    assert_allclose(response(eb.Lookup(rows, table[:, 0]), u), np.interp(u, rows, table[:, 0]), atol=1e-13)
    d = eb.Diagram()
    wire = d.input("u")
    d.output("y", d.add("map", eb.Lookup([rows, columns], table), wire[0], wire[1]))
    d.save(tmp_path / "map.toml")
    inside = np.clip(u, [rows[0], columns[0]], [rows[-1], columns[-1]])
    expected = RegularGridInterpolator((rows, columns), table, bounds_error=False)(inside)
    assert_allclose(
        eb.run(eb.load(tmp_path / "map.toml"), inputs={"u": (np.arange(51), u)})["y"], expected, atol=1e-12
    )


@pytest.mark.parametrize(
    "block",
    [
        eb.Lookup([0, 0], [1, 2]),
        eb.Lookup([0, 1], [1, 2, 3]),
        eb.Relay(0, 1),
        eb.Integrator(lower=1, upper=0),
    ],
)
def test_bad_parameters_are_named(block):
    with pytest.raises(eb.EstiblocksError, match="'b1'"):
        response(block, [0, 1])


def test_lms_finds_the_taps():
    u = np.random.default_rng(0).normal(size=600)
    d = eb.Diagram()
    recent = d.add("recent", eb.MovingWindow(3, "values", initial=0), d.input("u"))
    taps = d.add("taps", eb.UnitDelay(initial=np.zeros(3)))
    taps.connect(taps + 0.1 * (d.input("wanted") - taps @ recent) * recent)
    records = {"u": (np.arange(600), u), "wanted": (np.arange(600), signal.lfilter([1, -2, 0.5], 1, u))}
    assert_allclose(eb.run(d, inputs=records)["taps"][-1], [1, -2, 0.5], atol=1e-9)


@pytest.mark.parametrize(
    "block",
    [
        eb.TransferFunction([3], [2]),
        eb.SampledTransferFunction(3, [0, 2]),
        eb.from_system(control.tf(3, 2)),
        eb.from_system(control.ss([], [], [], 1.5)),
    ],
)
def test_a_system_of_order_zero_is_a_gain(block):
    assert response(block, [1, -2]).tolist() == [1.5, -3]


@pytest.mark.parametrize(
    "system", [signal.lti([[1], [2]], [1, 1]), signal.lti([[1, 0], [0, 3], [1, 1]], [1, 2, 5])]
)
def test_a_system_with_several_outputs_stays_the_same(system):
    result = eb.run(chain(eb.Constant(1), eb.from_system(system)), 3, every=0.1)
    assert_allclose(result["y"], signal.step(system, T=result.t)[1], atol=1e-8)
