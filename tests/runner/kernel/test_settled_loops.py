"""A loop that has settled holds nothing but rounding, which no solver may chase."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import estiblocks as eb

# A set point, the PID's gains and the denominator of a plant with a gain of 1.
LOOPS = [
    (1.0, (2.75, 3.16, 0.48), [1, 0.8, 4]),
    (300.0, (2, 1, 0.5), [1, 2, 1]),
    (1e-5, (5, 4, 0.1), [1, 3, 2]),
]


def pid_loop(level, gains, denominator, limit=None):
    d = eb.Diagram()
    y = d.add("plant", eb.TransferFunction(denominator[-1:], denominator))
    error = level * d.add("step", eb.Step()) - y
    u = d.add("pid", eb.PID(*gains), error)
    y.connect(u if limit is None else d.add("limit", eb.Saturation(-limit * level, limit * level), u))
    d.output("y", y)
    d.output("cost", d.add("cost", eb.Integrator(), abs(error)))
    return d


@pytest.mark.parametrize("solver", ["adaptive", "stiff"])
@pytest.mark.parametrize("every", [0.01, 0.003, None])
@pytest.mark.parametrize("limit", [1.5, None])
@pytest.mark.parametrize("loop", LOOPS, ids=lambda loop: str(loop[0]))
def test_a_pid_loop_stays_settled_at_little_cost(loop, limit, every, solver):
    result = eb.run(pid_loop(*loop, limit), 200, every=every, solver=solver)
    assert_allclose(result["y"][result.t > 100], loop[0], rtol=1e-9)
    # The fastest pole, at −1000, asks for steps of 0.003. Where |error| seems to touch 0, a step takes three attempts.
    assert result.steps < 3 * 200 / 0.003


def test_the_way_there_is_that_of_the_closed_loops_transfer_function():
    level, (kp, ki, kd), plant = LOOPS[0]
    lag = kd / kp / 20
    above, below = 4 * np.array([kp * lag + kd, kp + ki * lag, ki]), np.polymul([lag, 1, 0], plant)
    result = eb.run(pid_loop(*LOOPS[0]), 200, every=0.01)
    start = int(np.argmax(result["y"] > 0)) - 1
    t = result.t[start:] - result.t[start]
    assert_allclose(
        result["y"][start:], level * signal.step((above, np.polyadd(below, above)), T=t)[1], atol=1e-7
    )


def test_a_stepper_that_is_saved_once_settled_goes_on_bit_for_bit(tmp_path):
    d = pid_loop(*LOOPS[0], 1.5)
    stepper = eb.Stepper(d, every=0.01)
    stepper.advance(60)
    stepper.save(tmp_path / "state.json")
    resumed = eb.Stepper.resume(tmp_path / "state.json", pid_loop(*LOOPS[0], 1.5))
    assert_array_equal(resumed.advance(90)["cost"], stepper.advance(90)["cost"])
