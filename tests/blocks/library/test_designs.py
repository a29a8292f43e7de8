"""Designs of high order keep their accuracy, and tiny gains survive the way to scipy."""

from pathlib import Path

import control
import numpy as np
import pytest
from building import chain
from numpy.testing import assert_allclose
from scipy import signal

import estiblocks as eb

T = np.arange(3000.0)
U = 1 + np.random.default_rng(0).normal(size=len(T))
DIGITAL = {
    "elliptic 8": signal.ellip(8, 1, 60, 0.01, output="zpk"),
    "elliptic 12": signal.ellip(12, 1, 60, 0.05, output="zpk"),
    "Butterworth 15, with a gain of 1e-35": signal.butter(15, 0.003, output="zpk"),
    "Chebyshev band": signal.cheby1(9, 0.5, [0.02, 0.03], "bandpass", output="zpk"),
    "high pass": signal.cheby2(11, 80, 0.01, "highpass", output="zpk"),
    "one section": signal.butter(2, 0.2, output="zpk"),
}


def filtered(block):
    return eb.run(chain(eb.Record(T, U), block))["y"]


@pytest.mark.parametrize("form", ["zpk", "sos", "by way of scipy", "by way of python-control", "from a file"])
@pytest.mark.parametrize("name", DIGITAL)
def test_a_digital_design_runs_as_sosfilt_does(name, form, tmp_path):
    sos = signal.zpk2sos(*DIGITAL[name])
    block = eb.from_system(sos if form == "sos" else signal.dlti(*DIGITAL[name], dt=1))
    if form.startswith("by way"):
        block = eb.from_system(block.to_scipy() if "scipy" in form else block.to_control())
    if form == "from a file":
        chain(eb.Time(), block).save(tmp_path / "d.toml")
        block = eb.load(tmp_path / "d.toml").nodes["b1"].content
    assert_allclose(filtered(block), signal.sosfilt(sos, U), rtol=0, atol=1e-8)


def test_a_design_with_fewer_zeros_keeps_its_delay_and_closes_a_loop():
    design = signal.dlti([0.2], [0.5, 0.3 + 0.4j, 0.3 - 0.4j, -0.1], 0.3, dt=1)
    b, a = np.r_[0, 0, 0, 0.3 * np.poly(design.zeros)], np.poly(design.poles)
    assert_allclose(filtered(eb.from_system(design)), signal.lfilter(b, a, U), atol=1e-12)
    d = eb.Diagram()
    y = d.add("y", eb.from_system(design))
    y.connect(d.input("u") - y)
    assert_allclose(eb.run(d, inputs={"u": (T, U)})["y"], signal.lfilter(b, a + b, U), atol=1e-12)


@pytest.mark.parametrize("solver", ["adaptive", "stiff"])
@pytest.mark.parametrize("cutoff", [1e-3, 314, 1e6])
@pytest.mark.parametrize(("family", "shape"), [(signal.ellip, (13, 0.5, 70)), (signal.butter, (20,))])
def test_an_analogue_design_gives_its_step_response(family, shape, cutoff, solver):
    zeros, poles, gain = family(*shape, 1, analog=True, output="zpk")
    t = np.linspace(0, 300, 61)
    residues = [gain * np.prod(p - zeros) / np.prod(p - poles[poles != p]) / p for p in poles]
    expected = (gain * np.prod(-zeros) / np.prod(-poles) + np.exp(np.outer(t, poles)) @ residues).real
    design = signal.lti(*family(*shape, cutoff, analog=True, output="zpk"))
    found = eb.run(chain(eb.Constant(1), eb.from_system(design)), at=t / cutoff, solver=solver)["y"]
    assert_allclose(found, expected, atol=1e-7)


def test_an_extreme_gain_is_spread_so_that_single_precision_holds_it():
    sos = signal.butter(24, 0.01, output="sos")
    block = eb.from_system(sos)
    assert sos[0, 0] < np.finfo(np.float32).tiny < 1e-6 < abs(block.numerator).min()
    assert_allclose(filtered(block), signal.sosfilt(sos, U), rtol=0, atol=1e-8)


def test_analogue_sections_that_pass_for_digital_ones_are_warned_of():
    with pytest.warns(eb.EstiblocksWarning, match=r"unstable.*TransferFunction\(sos"):
        eb.from_system(signal.butter(4, 2, analog=True, output="sos"))


def test_a_design_with_two_outputs():
    zeros, poles, gain = DIGITAL["elliptic 12"]
    both = signal.dlti(np.array([zeros, -np.ones(12)]), poles, [gain, 1e-15], dt=1)
    expected = [
        signal.sosfilt(signal.zpk2sos(z, poles, k), U) for z, k in zip(both.zeros, both.gain, strict=True)
    ]
    assert_allclose(filtered(eb.from_system(both)).T, expected, rtol=0, atol=1e-8)


def test_sections_have_their_frequency_response_and_their_equations():
    sos, d = signal.zpk2sos(*DIGITAL["elliptic 12"]), eb.Diagram()
    d.output("y", d.add("f", eb.SampledTransferFunction(sos[:, :3], sos[:, 3:], period=1), d.input("u")))
    omega = np.array([0.01, 0.15, 0.16, 1.0])
    assert_allclose(eb.frequency_response(d, "u", "y", omega), signal.sosfreqz(sos, omega)[1], rtol=1e-7)
    text = str(chain(eb.Time(), eb.TransferFunction([[0, 3], [1, 2]], [[1, 1, 3], [0, 1, 5]])).explain())
    assert all(line in text for line in ("G₁(s)·G₂(s)", "G₁(s) = 3/(s² + s + 3)", "G₂(s) = (s + 2)/(s + 5)"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: eb.from_system(signal.lti([1j], [-1, -2], 1)), "conjugate"),
        (lambda: eb.from_system(signal.lti([1, 2], [-1], 1)), "more zeros than poles"),
        (lambda: eb.from_system(signal.butter(3, 1, analog=True, output="sos")), r"TransferFunction\(sos"),
        (lambda: eb.from_system(signal.butter(3, 0.1, output="zpk")), r"dlti\(z, p, k\)"),
        (lambda: filtered(eb.TransferFunction([1], [[1, 1], [1, 2]])), "a row for each section"),
        (lambda: filtered(eb.TransferFunction([[1, 1], [1, 0]], [[1, 1], [0, 2]])), "higher degree"),
    ],
)
def test_what_is_no_design_is_refused(make, message):
    with pytest.raises(eb.ParameterError, match=message):
        make()


@pytest.mark.parametrize(
    ("block", "point"),
    [
        (eb.TransferFunction([1e-15, 1e-18], [1, 2, 1]), 1j),
        (eb.SampledTransferFunction([1, 3, 2], [1e16, -5e15, 1e14], period=0.1), np.exp(0.3j)),
    ],
)
def test_small_coefficients_reach_scipy_and_python_control(block, point):
    expected = np.polyval(block.numerator, point) / np.polyval(block.denominator, point)
    system = block.to_scipy().to_tf()
    assert_allclose(np.polyval(system.num, point) / np.polyval(system.den, point), expected, rtol=1e-12)
    assert_allclose(control.evalfr(block.to_control(), point), expected, rtol=1e-12)
    assert_allclose(eb.from_system(block.to_scipy()).numerator, system.num, rtol=1e-12)


def test_a_state_that_was_saved_with_a_design_multiplied_out_resumes(tmp_path):
    def build(cutoff):
        inner, d = eb.Diagram(), eb.Diagram()
        design = signal.dlti(*signal.butter(5, cutoff, output="zpk"), dt=1)
        inner.output("y", inner.add("f", eb.from_system(design), inner.input("u")))
        d.output("y", d.add("box", inner, d.input("u")))
        return d

    released, t = Path(__file__).with_name("multiplied_out.state.json"), np.arange(30.0)
    expected = signal.lfilter(*signal.butter(5, 0.3), np.sin(t))
    stepper = eb.Stepper.resume(released, build(0.3))
    assert_allclose(stepper.push(t[10:20], u=np.sin(t[10:20]))["y"], expected[10:20], atol=1e-12)
    stepper.save(tmp_path / "again.json")
    again = eb.Stepper.resume(tmp_path / "again.json", build(0.3))
    assert_allclose(again.push(t[20:], u=np.sin(t[20:]))["y"], expected[20:], atol=1e-12)
    for file in released, tmp_path / "again.json":
        with pytest.raises(eb.FileError, match="has changed"):
            eb.Stepper.resume(file, build(0.4))
