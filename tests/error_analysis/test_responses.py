import numpy as np
import pytest
from building import chain
from scipy import signal

import estiblocks as eb
from estiblocks.error_analysis.flat_copy import AnalysisError
from estiblocks.error_analysis.responses import frequency_response, impulse_response, linearise

OMEGA = np.array([0.1, 1.0, 2.5])
S = 1j * OMEGA
FRACTION = [1, 3], [1, 0.4, 0.5]


def test_a_pendulum_about_where_it_comes_to_rest():
    diagram = eb.Diagram()
    speed = diagram.add("speed", eb.Integrator())
    angle = diagram.add("angle", eb.Integrator(), speed)
    speed.connect(diagram.input("torque") - np.sin(angle) - speed)
    diagram.output("height", -np.cos(angle))
    block = linearise(diagram, "torque", "height", at=60, inputs={"torque": 0.6})
    assert np.poly(block.A) == pytest.approx([1, 1, 0.8])
    assert frequency_response(chain(eb.Constant(), block), "b0", "y", OMEGA) == pytest.approx(
        0.6 / (S**2 + S + 0.8)
    )
    assert frequency_response(diagram, "torque", "angle", OMEGA) == pytest.approx(1 / (S**2 + S + 1))


def test_loops_stay_closed_and_may_hold_a_delay():
    diagram = eb.Diagram()
    x = diagram.add("x", eb.Integrator())
    x.connect(diagram.add("late", eb.Delay(0.3), diagram.add("error", eb.Sum("+-"), diagram.input("u"), x)))
    loop = np.exp(-0.3 * S) / S
    assert frequency_response(diagram, "u", "x", OMEGA) == pytest.approx(loop / (1 + loop))
    assert frequency_response(diagram, "error", "error", OMEGA) == pytest.approx(1 / (1 + loop))
    with pytest.raises(AnalysisError, match=r"'late'.*frequency_response"):
        linearise(diagram, "u", "x")


def test_continuous_responses_match_scipy():
    diagram, times = chain(eb.WhiteNoise(1, 0.1), eb.TransferFunction(*FRACTION)), np.arange(6.0)
    assert impulse_response(diagram, "b0", "y", times) == pytest.approx(signal.impulse(FRACTION, T=times)[1])
    assert impulse_response(diagram, "b0", "y", -1) == 0
    assert frequency_response(diagram, "b0", "y", OMEGA) == pytest.approx(signal.freqresp(FRACTION, OMEGA)[1])


def test_sampled_responses_match_scipy():
    diagram = chain(eb.Sine(), eb.SampleHold(0.1), eb.SampledTransferFunction(*FRACTION))
    times, (expected,) = signal.dimpulse((*FRACTION, 0.1), n=8)
    assert impulse_response(diagram, "b0", "y", times) == pytest.approx(expected[:, 0])
    expected = signal.dfreqresp((*FRACTION, 0.1), OMEGA * 0.1)[1]
    assert frequency_response(diagram, "b0", "y", OMEGA) == pytest.approx(expected)
    assert linearise(diagram, "b0", "y").period == 0.1


def test_vectors_and_paths_without_a_state():
    A, B, C = np.array([[-1, 2], [0, -3]]), np.array([[1, 0, 2], [0, 1, 1]]), np.eye(2)
    diagram = chain(eb.Constant([1, 2, 3]), eb.StateSpace(A, B, C))
    expected = [np.linalg.solve(s * C - A, B) for s in S]
    assert frequency_response(diagram, "b0", "y", OMEGA) == pytest.approx(np.array(expected))
    assert frequency_response(diagram, "y", "b0", 1.0) == pytest.approx(np.zeros((3, 2)))
    assert linearise(chain(eb.Constant(3), eb.Power(2)), "b0", "y").gain == pytest.approx(6)


def test_the_smoothers_have_no_phase_lag():
    spectrum = 2 / (1 + OMEGA**2)
    found = frequency_response(eb.topology("smoother"), "y", "estimate", OMEGA, at=15)
    assert found == pytest.approx(spectrum / (spectrum + 0.2))
    kept = np.exp(-0.1)
    spectrum = (1 - kept**2) / abs(1 - kept * np.exp(0.1 * S)) ** 2
    found = frequency_response(eb.topology("sampled-smoother", simulated=True), "y", "estimate", OMEGA, at=15)
    assert found == pytest.approx(spectrum / (spectrum + 1))


def test_a_horizon():
    diagram = eb.Diagram()
    u = diagram.input("u")
    diagram.excursion(diagram.add("x", eb.StateSpace(-2, 1, 1, wired=("initial",)), u, 3 * u), horizon=0.5)
    assert frequency_response(diagram, "u", "x", 1.0) == pytest.approx(3 / np.e + (1 - 1 / np.e) / 2)


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ((eb.SampleHold(0.1), eb.Integrator()), "'b2'.*continuous among ticks"),
        ((eb.SampleHold(0.1), eb.UnitDelay(0.2)), "'b2'.*one periodic clock"),
        ((eb.Integrator(),), "pole at omega = 0"),
        ((eb.Elementary("sqrt"),), "not finite"),
    ],
)
def test_refusals(blocks, message):
    with pytest.raises(AnalysisError, match=message):
        frequency_response(chain(eb.Constant(0), *blocks), "b0", "y", 0)


@pytest.mark.parametrize("start", [0, 100, -20])
@pytest.mark.parametrize(("direction", "gain"), [("forward", 2), ("reverse", 8)])
def test_the_gains_are_those_of_a_run_over_the_records(start, direction, gain):
    d = eb.Diagram()
    d.output("y", d.add("time", eb.Integrator(direction=direction), 1.0) * d.input("u"))
    record = start + np.arange(11.0), np.zeros(11)
    assert linearise(d, "u", "y", at=start + 2, inputs={"u": record}).gain == pytest.approx(gain)
