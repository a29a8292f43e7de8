import numpy as np
import pytest

import estiblocks as eb
from estiblocks.papers import paper_d

NAMES = ("knots", "smoother_at_knots", "hold", "linear", "hermite")
# A Monte Carlo run made apart from the product, by step and r.
REFERENCE = {
    (0.1, 0.1): (0.0705006291, 0.0575753594, 0.151304468, 0.0861147185, 0.0903559298),
    (0.1, 1.0): (0.298618337, 0.212878631, 0.35875663, 0.294383944, 0.301857889),
    (0.5, 0.1): (0.0869126036, 0.0832527016, 0.439487769, 0.220296116, 0.22871569),
    (0.5, 1.0): (0.442915587, 0.397530049, 0.657324146, 0.494343071, 0.505315097),
}


@pytest.fixture(scope="module")
def rows():
    return paper_d.table()


def test_the_table_agrees_with_theory_and_with_the_reference(rows):
    assert [(row.step, row.r) for row in rows] == list(REFERENCE)
    for row in rows:
        # 24 comparisons, so each gets 1.7 half-widths, which keeps the whole at 95%.
        for name, measured in row.simulated.items():
            assert measured.value == pytest.approx(row.theory[name], abs=1.7 * measured.half_width)
            assert measured.half_width < 0.04 * measured.value
        for name, value in zip(NAMES, REFERENCE[row.step, row.r], strict=True):
            assert row.simulated[name].value == pytest.approx(value, abs=1.7 * row.simulated[name].half_width)
            assert row.theory[name] == pytest.approx(value, rel=0.01)


def test_the_printed_gain_is_beyond_even_the_optimal_smoother(rows):
    for row in rows:
        assert row.simulated_gain.value == pytest.approx(
            row.theory_gain, abs=1.7 * row.simulated_gain.half_width
        )
        assert row.theory["smoother"] < row.theory["linear"] < row.theory["hermite"] < row.theory["hold"]
        assert row.theory["knots"] / row.theory["smoother"] < 1.5 < 4.4 < row.printed_gain


@pytest.mark.parametrize(("number", "step"), [(1, 0.1), (2, 0.5)])
def test_a_figures_spline_passes_through_the_estimates(number, step):
    figure = paper_d.figure(number)
    np.testing.assert_allclose(figure["knot_t"], step * np.arange(101))
    np.testing.assert_allclose(figure["spline_error"][::10], figure["knot_error"], atol=1e-12)


@pytest.mark.parametrize("horizon", [0.0, 0.7])
def test_the_extrapolator_has_the_closed_form_error(horizon):
    diagram = eb.topology("extrapolator", F=-2.0, Q=12.0, R=0.3, horizon=horizon)
    result = eb.run(diagram, 10, inputs={"y": np.sin}, record=["estimate", "variance", "x"])
    # The signal has the variance 3, and the filter's error V solves 12 − 4V − V²/0.3 = 0.
    filtered = 6 / (1 + np.sqrt(11))
    assert result["variance"][-1] == pytest.approx(3 + np.exp(-4 * horizon) * (filtered - 3))
    np.testing.assert_allclose(result["estimate"], np.exp(-2 * horizon) * result["x"])


def test_the_discrete_filter_has_the_closed_form_error():
    result = eb.run(eb.topology("kalman", simulated=True, period=0.5, r=1.0), 30)
    assert result["variance"][-1] == pytest.approx(paper_d.stationary_errors(0.5, 1.0)["knots"])
