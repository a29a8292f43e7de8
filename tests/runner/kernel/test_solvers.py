import math

import numpy as np
import pytest
from building import chain, every_solver, loop
from scipy.integrate import solve_ivp
from scipy.special import gammainc

import estiblocks as eb

DIRECTIONS = {"forward": 1, "reverse": -1}


@pytest.fixture(scope="module")
def van_der_pol_reference():
    def slope(t, z):
        return z[1], 1000 * (1 - z[0] ** 2) * z[1] - z[0]

    return solve_ivp(
        slope, (0, 3000), [2, 0], "LSODA", t_eval=np.arange(0, 3001, 250), rtol=1e-12, atol=1e-14
    ).y[0]


@pytest.mark.parametrize("solver", ["stiff", "adaptive"])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_van_der_pol(solver, direction, van_der_pol_reference):
    diagram = eb.Diagram()
    v = diagram.add("v", eb.Integrator(direction=direction))
    x = diagram.add("x", eb.Integrator(2, direction=direction), v)
    v.connect(1000 * (1 - x**2) * v - x)
    result = eb.run(diagram, 3000, every=250, solver=solver)
    assert result["x"][:: DIRECTIONS[direction]] == pytest.approx(van_der_pol_reference, abs=1e-6)
    assert result.steps < 30_000


@pytest.mark.parametrize("solver", ["stiff", "adaptive"])
@pytest.mark.parametrize("noise", [1e-8, 1e-12])
def test_a_stiff_riccati_start(solver, noise):
    times = np.array([noise, 100 * noise, 1e-4, 1e-2, 1, 4])
    result = eb.run(
        eb.topology("smoother", N=noise), 8, at=times, inputs={"y": np.sin}, solver=solver, record="all"
    )
    big_lambda = math.sqrt(1 + 2 / noise)
    phi = 0.5 * (1 + big_lambda * np.tanh(big_lambda * times + np.arctanh(1 / big_lambda)))
    assert result["phi"] == pytest.approx(phi, rel=1e-7)
    # So far from the ends the smoother is the Wiener filter, whose gain at ω = 1 is this.
    assert result["estimate"][-2:] == pytest.approx(np.sin(times[-2:]) / (1 + noise), abs=1e-8)
    assert result.steps < 20_000


@pytest.mark.parametrize("solver", ["adaptive", "stiff"])
def test_the_error_follows_the_tolerance(solver):
    diagram, steps = chain(eb.Step(), eb.TransferFunction([1], [1, 0, 1])), []
    for tolerance in (1e-4, 1e-7, 1e-10):
        result = eb.run(diagram, 10, every=10, solver=solver, tolerance=tolerance)
        assert abs(result["y"][-1] - 1 + math.cos(10)) < 10 * tolerance
        steps.append(result.steps)
    assert 2 * steps[0] < steps[1] < steps[2] / 2


@pytest.mark.parametrize("solver", ["adaptive", "stiff"])
@pytest.mark.parametrize(("size", "time"), [(1e-18, 1), (1e12, 1), (1, 1e-9), (1, 3e7)])
def test_error_control_has_no_unit(solver, size, time):
    diagram = chain(eb.Sine(size, 1 / time), eb.TransferFunction([1], [time, 1]))
    result = eb.run(diagram, 5 * time, every=5 * time, solver=solver)
    assert result["y"][-1] / size == pytest.approx((math.sin(5) - math.cos(5) + math.exp(-5)) / 2, abs=1e-8)


@every_solver
def test_a_chain_whose_far_end_barely_moves(solver):
    result = eb.run(chain(eb.Step(), *[eb.TransferFunction([1], [1, 1])] * 30), 40, every=10, **solver)
    assert result["y"] == pytest.approx(gammainc(30, result.t), abs=1e-8)


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize(("rate", "until"), [(1000, 1), (1000, 10), (280, 1), (200, 0.1)])
def test_too_large_a_step_is_refused_with_one_that_works(direction, rate, until):
    diagram = loop(lambda x: -rate * x, direction=direction)
    with pytest.raises(
        eb.StepSizeError, match=r"step 0\.01 is too large.*'x'.*A step of \S+ works"
    ) as caught:
        eb.run(diagram, until, step=0.01)
    result = eb.run(diagram, until, step=caught.value.working_step)
    assert result["x"][:: DIRECTIONS[direction]] == pytest.approx(np.exp(-rate * result.t), abs=2e-3)


def test_a_step_too_large_for_a_source_or_a_long_oscillation_is_refused():
    with pytest.raises(eb.StepSizeError):
        eb.run(chain(eb.Sine(omega=100), eb.Integrator()), 10, step=0.1)
    with pytest.raises(eb.StepSizeError):
        eb.run(chain(eb.Step(), eb.TransferFunction([1], [1, 0, 1])), 20_000, step=0.2, every=100)


def test_a_hopeless_fixed_step_names_the_stiff_solver():
    with pytest.raises(eb.StepSizeError, match="--solver stiff"):
        eb.run(eb.topology("kalman-bucy", R=1e-10), 10, step=0.01, inputs={"y": np.sin})


def test_the_step_check_can_be_turned_off():
    assert eb.run(loop(lambda x: -2 * x), 1, step=1, check_step=False)["x"][-1] == pytest.approx(1 / 3)


@pytest.mark.parametrize("solver", [None, "rk4"])
@pytest.mark.parametrize("rate", [1e-6, 1, 1e7])
def test_without_a_step_a_sound_one_is_chosen(solver, rate):
    result = eb.run(
        chain(eb.Step(), eb.TransferFunction([rate**2], [1, 0, rate**2])),
        30 / rate,
        every=10 / rate,
        solver=solver,
    )
    assert result["y"] == pytest.approx(1 - np.cos(rate * result.t), abs=1e-6)


@every_solver
def test_a_state_that_blows_up_names_the_block_and_the_time(solver):
    diagram = loop(lambda x: x * x)
    diagram.add("bystander", eb.Integrator(), 1)
    with pytest.raises(eb.SimulationError, match=r"Block 'x'.*at t = (1\.0|0\.99|1[,. ])") as caught:
        eb.run(diagram, 2, **solver)
    assert not isinstance(caught.value, eb.StepSizeError)


@every_solver
def test_a_missing_sample_in_an_integrator_is_reported(solver):
    with pytest.raises(eb.SimulationError, match=r"Block 'b1'.*not finite at t = 1.*missing sample"):
        eb.run(chain(eb.Record([0, 1, 2], [1, np.nan, 1]), eb.Integrator(), eb.Integrator()), **solver)


def test_a_sampled_state_that_overflows_names_the_block_and_the_time():
    diagram = eb.Diagram()
    x = diagram.add("x", eb.UnitDelay(0.5, initial=1))
    x.connect(1e100 * x)
    with pytest.raises(eb.SimulationError, match=r"Block 'x'.*not finite at t = 1\.5"):
        eb.run(diagram, 10)


def test_a_missing_sample_passes_a_unit_delay_unless_it_would_stay_in_a_loop():
    diagram = chain(eb.Record([0, 1, 2, 3], [1, np.nan, 3, 4]), eb.UnitDelay())
    np.testing.assert_array_equal(eb.run(diagram)["y"], [0, 1, np.nan, 3])
    total = diagram.add("total", eb.UnitDelay())
    total.connect(total + diagram["b0"])
    with pytest.raises(eb.SimulationError, match=r"'total'.*at t = 1"):
        eb.run(diagram)


@every_solver
def test_a_derivative_that_is_nan_from_the_start_is_reported(solver):
    with pytest.raises(eb.SimulationError, match=r"'b1'.*not finite at t = 0"):
        eb.run(chain(eb.Constant([np.nan, 1]), eb.Integrator()), 1, **solver)
