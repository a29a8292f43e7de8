import math

import numpy as np
import pytest

import estiblocks as eb
from estiblocks.papers import paper_a
from estiblocks.papers.measured_errors import Measured

# Λ and the prior's variance; the linear errors of the filter, the lag 0.5, the whole interval and the horizon 0.5;
# the nonlinear errors of the filter and the whole interval.
REFERENCE = [
    (1.16709984, 1.0, 0.922892413, 0.877389507, 0.856824726, 0.971633704, 0.922249699, 0.854687167),
    (1.41421356, 1.0, 0.828427125, 0.736601787, 0.707106781, 0.936881867, 0.823172165, 0.692461876),
    (3.31662479, 1.0, 0.463324958, 0.307381143, 0.301511345, 0.802568285, 0.395258702, 0.19906298),
    (1.28062485, 0.64, 0.561249695, 0.516842888, 0.499756038, 0.611029382, 0.548301982, 0.470846486),
    (2.7202941, 0.64, 0.34405882, 0.242433096, 0.235268679, 0.531129324, 0.268197854, 0.134307133),
]
every_curve = pytest.mark.parametrize(("model", "row"), list(zip(paper_a.CURVES, REFERENCE, strict=True)))


@every_curve
def test_the_diagrams_give_every_linear_reference_value(model, row):
    def variance(name, at=20):
        diagram = eb.topology(name, **dict(zip(("mu", "nu", "N"), model, strict=True)))
        return eb.run(diagram, 40, at=[at], inputs={"y": 0})["variance"][0]

    prior, errors = (
        variance("filter", 0),
        [*map(variance, ("filter", "lag-smoother", "smoother", "predictor"))],
    )
    assert [prior / errors[2], prior, *errors] == pytest.approx(row[:6], abs=1e-7)


@every_curve
def test_the_figures_curves_pass_through_the_reference_values(model, row):
    assert paper_a.printed_errors(*model, np.array([0, 0.5, math.inf, -0.5])) == pytest.approx(
        row[2:6], abs=1e-8
    )
    assert paper_a.nonlinear_errors(*model, [0, math.inf, 50]) == pytest.approx([*row[6:], row[7]], abs=1e-8)
    taus = np.linspace(-2, 2, 17)
    best = paper_a.nonlinear_errors(*model, taus)
    assert np.all(np.diff(best) < 0)
    assert np.all(best < paper_a.printed_errors(*model, taus))
    assert best == pytest.approx(paper_a.nonlinear_errors(*model, taus, points=800), abs=1e-5)


def test_the_nonlinear_error_at_a_short_lag_is_the_simulated_one():
    diagram = eb.topology("nonlinear-lag-smoother", simulated=True, mu=0.8, nu=0.2, lag=0.1, period=0.01)
    result = eb.run(diagram, 20_000, step=0.01, every=0.5, check_step=False)
    measured = Measured.of((result["estimate"] - result["signal"])[20:-20] ** 2)
    (theory,) = paper_a.nonlinear_errors(0.8, 0.2, 0.2, [0.1])
    assert abs(measured.value - theory) < 1.75 * measured.half_width < 0.1 * theory


@every_curve
def test_the_wiener_filters_spectral_error_is_that_of_the_schematics(model, row):
    errors = [paper_a.spectral_error(*model, tau) for tau in (0.5, -0.5)]
    assert errors == pytest.approx([row[3], row[5]], abs=1e-6)
