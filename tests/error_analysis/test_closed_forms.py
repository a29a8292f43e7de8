"""Paper A's formulas, and its Wiener and fixed-point diagrams, against the running schematics."""

import numpy as np
import pytest
from scipy.integrate import quad

import estiblocks as eb
from estiblocks.error_analysis.closed_forms import ClosedForms
from estiblocks.error_analysis.moments import moments, steady_moments
from estiblocks.error_analysis.responses import frequency_response, impulse_response

MODEL = {"mu": 0.8, "nu": 0.2, "N": 0.2}
FORMS = ClosedForms.two_state(**MODEL)
WIENER = [("wiener-smoother", {"lag": 0.5}, 0.242433096), ("wiener-predictor", {"horizon": 0.5}, 0.531129324)]


def run(name, until, every=0.5, **parameters):
    inputs = {"y": lambda t: np.sin(2 * t) + 0.5 * np.cos(5 * t)}
    return eb.run(eb.topology(name, **MODEL, **parameters), until, every=every, inputs=inputs, record="all")


@pytest.mark.parametrize("p0", [0.64, 0.01, np.inf], ids=["tanh", "coth", "no prior"])
def test_finite_intervals(p0):
    forms, smoothed = ClosedForms.two_state(**MODEL, p0=p0), run("smoother", 3, p0=p0)
    t = smoothed.t
    assert forms.forward_precision(t) == pytest.approx(smoothed["phi"], rel=1e-7)
    assert forms.reverse_precision(3 - t) == pytest.approx(smoothed["d"], rel=1e-7)
    assert forms.smoothing_error(t, 3 - t) == pytest.approx(smoothed["variance"], rel=1e-7)
    predicted = run("predictor", 3, p0=p0, horizon=0.7)["variance"]
    assert forms.prediction_error(t, horizon=0.7) == pytest.approx(predicted, rel=1e-7)


def test_stationary_errors():
    assert FORMS.smoothing_error(lag=[0, 0.5, np.inf]) == pytest.approx(
        [0.34405882, 0.242433096, 0.235268679]
    )
    assert FORMS.prediction_error(horizon=0.5) == pytest.approx(0.531129324)


@pytest.mark.parametrize(
    ("wiener", "schematic", "span"),
    [
        ("wiener-smoother", "smoother", {"lag": 0.5}),
        ("wiener-smoother", "smoother", {"lag": 300}),
        ("wiener-smoother", "filter", {}),
        ("wiener-predictor", "predictor", {"horizon": 0.8}),
    ],
)
def test_wiener_filters_become_the_schematics(wiener, schematic, span):
    found, expected = run(wiener, 30, 2, **span or {"lag": 0}), run(schematic, 30, 2, **span)
    assert found["estimate"][5:] == pytest.approx(expected["estimate"][5:], abs=1e-7)
    assert found["steady_variance"][7] == pytest.approx(expected["variance"][7])


@pytest.mark.parametrize(("name", "span", "error"), WIENER)
def test_wiener_transfer_function_and_error(name, span, error):
    omega, diagram = np.array([0, 0.7, 4, 30]), eb.topology(name, simulated=True, **MODEL)
    # The diagram's row t is about x(t), and the paper's output at t about x(t − lag).
    found = frequency_response(diagram, "y", "estimate", omega) * np.exp(-1j * omega * span.get("lag", 0))
    assert found == pytest.approx(FORMS.wiener_transfer(omega, **span))

    def transformed(t):
        return FORMS.wiener_impulse(t, **span) * np.exp(-0.7j * t)

    assert quad(transformed, 0, 15, points=[0.5], complex_func=True)[0] == pytest.approx(found[1])

    def explained(w):
        return abs(FORMS.wiener_transfer(w, **span)) ** 2 * (1.28 / (1 + w * w) + 0.2) / np.pi

    # Beyond ω = 400 the integrand of (36) falls as 1/ω².
    integral = quad(explained, 0, 400, limit=500)[0] + 400 * explained(400)
    assert 0.64 - integral == pytest.approx(error, abs=3e-6)
    exact = steady_moments(diagram, "estimate", truth="signal", ahead=span.get("horizon", 0))
    assert exact.mean_square == pytest.approx(error, abs=1e-8)


def test_impulse_responses():
    t = np.array([-1, 0, 0.4, 2])
    found = impulse_response(eb.topology("wiener-predictor", **MODEL), "y", "estimate", t)
    assert found == pytest.approx(FORMS.wiener_impulse(t, horizon=0.5))
    found = impulse_response(eb.topology("filter", **MODEL), "y", "estimate", t, at=10)
    assert found == pytest.approx(FORMS.wiener_impulse(t))
    pulse = {"y": eb.Pulse(1e-4, 2 - 0.5e-4)}
    diagram, t = eb.topology("wiener-smoother", mu=0.5, nu=0.5), np.array([1.2, 1.7, 2.4])
    found = eb.run(diagram, 4, at=t, inputs=pulse, tolerance=1e-12)["estimate"] / 1e-4
    assert found == pytest.approx(ClosedForms(1, 1, 0.2).wiener_impulse(t + 0.5 - 2, lag=0.5), rel=1e-6)


@pytest.mark.parametrize("point", [0.0, 1.0])
def test_the_fixed_point_is_schematic_one_on_a_growing_record(point):
    found, row = run("fixed-point-smoother", 4, point=point), int(2 * point)
    assert found["estimate"][: row + 1] == pytest.approx(run("filter", 4)["estimate"][: row + 1])
    for until in (1.5, 4):
        assert found["estimate"][int(2 * until)] == pytest.approx(
            run("smoother", until)["estimate"][row], abs=1e-7
        )
    expected = FORMS.smoothing_error(np.minimum(found.t, point), np.maximum(found.t - point, 0))
    assert found["variance"] == pytest.approx(expected)
    diagram = eb.topology("fixed-point-smoother", simulated=True, point=point, **MODEL)
    assert moments(diagram, "estimate", truth="signal", at=found.t)["mean_square"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: ClosedForms(1, 1, 0),
        lambda: ClosedForms(1, 1, 1, p0=-1),
        lambda: ClosedForms.two_state(0, 0, 1),
        lambda: FORMS.smoothing_error(lag=-1),
        lambda: FORMS.wiener_transfer(1, lag=1, horizon=1),
        lambda: run("wiener-predictor", 1, horizon=-1),
    ],
)
def test_values_that_make_no_sense(mistake):
    with pytest.raises(eb.ParameterError):
        mistake()
