import math

import pytest

import estiblocks as eb
from estiblocks.papers import schematic_errors
from estiblocks.papers.measured_errors import Measured

# mu, nu, N, then the errors of the filter, the lag 0.5, the whole interval and the horizon 0.5.
STATIONARY = [
    (0.5, 0.5, 5.523, 0.922892413, 0.877389507, 0.856824726, 0.971633704),
    (0.5, 0.5, 2, 0.828427125, 0.736601787, 0.707106781, 0.936881867),
    (0.5, 0.5, 0.2, 0.463324958, 0.307381143, 0.301511345, 0.802568285),
    (0.8, 0.2, 2, 0.561249695, 0.516842888, 0.499756038, 0.611029382),
    (0.8, 0.2, 0.2, 0.34405882, 0.242433096, 0.235268679, 0.531129324),
]
# Twenty comparisons are made, so each interval is widened from 95% to 99.95% (Student's t, 39 degrees).
WIDENED = 3.80 / 2.02


@pytest.mark.parametrize("row", STATIONARY)
@pytest.mark.slow
def test_simulated_errors_agree_with_theory(row):
    expected = dict(zip(("filter", "lag", "interval", "predict"), row[3:], strict=True))
    assert schematic_errors.stationary_errors(*row[:3], tau=0.5) == pytest.approx(expected, abs=1e-8)
    results = schematic_errors.simulate(*row[:3], tau=0.5, until=10_000)
    for kind, measured in schematic_errors.measured_errors(results, tau=0.5, margin=10).items():
        assert abs(measured.value - expected[kind]) < WIDENED * measured.half_width
        assert measured.half_width < 0.06 * expected[kind]
        assert results[kind]["variance"][len(results[kind].t) // 2] == pytest.approx(expected[kind], rel=1e-5)


# mu, nu, N, then the errors of the nonlinear filter and of the nonlinear smoother over the whole interval.
NONLINEAR = [
    (0.5, 0.5, 5.523, 0.922249699, 0.854687167),
    (0.5, 0.5, 2, 0.823172165, 0.692461876),
    (0.5, 0.5, 0.2, 0.395258702, 0.19906298),
    (0.8, 0.2, 2, 0.548301982, 0.470846486),
    (0.8, 0.2, 0.2, 0.268197854, 0.134307133),
]


def simulate_nonlinear(kind, mu, nu, N):
    """The equations grow stiff as the noise falls, so the step falls with it."""
    name = {"filter": "filter", "interval": "smoother", "predict": "predictor"}[kind]
    step, span = 0.025 / math.ceil(0.5 / N), {"horizon": 0.5} if kind == "predict" else {}
    diagram = eb.topology(f"nonlinear-{name}", simulated=True, mu=mu, nu=nu, N=N, period=step, **span)
    return eb.run(diagram, 10_000, step=step, every=0.05, record=["estimate", "variance", "signal"])


@pytest.mark.parametrize("row", NONLINEAR)
@pytest.mark.slow
def test_simulated_nonlinear_errors_agree_with_theory(row):
    mu, nu, _, filtered, smoothed = row
    prior = 4 * mu * nu / (mu + nu) ** 2
    predicted = prior - (prior - filtered) * math.exp(-(mu + nu))
    theory = {"filter": filtered, "interval": smoothed} | (
        {"predict": predicted} if row == NONLINEAR[-1] else {}
    )
    results = {kind: simulate_nonlinear(kind, *row[:3]) for kind in theory}
    errors = schematic_errors.measured_errors(results, tau=0.5, margin=10)
    for kind, expected in theory.items():
        # The mean of the posterior variance is a second, less noisy measure of the same error.
        for measured in (errors[kind], Measured.of(results[kind]["variance"])):
            assert abs(measured.value - expected) < WIDENED * measured.half_width
            assert measured.half_width < 0.07 * expected
