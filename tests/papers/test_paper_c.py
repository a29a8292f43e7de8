import numpy as np
import pytest

import estiblocks as eb
from estiblocks.error_analysis.moments import moments, steady_moments
from estiblocks.papers import paper_c


def errors(name, parameters, samples=50):
    diagram = eb.topology(name, simulated=True)
    return moments(diagram, "estimate", samples - 1, truth="signal", parameters=parameters)["mean_square"]


@pytest.mark.parametrize(
    ("name", "truth", "expected"),
    [
        ("coloured-filter", {}, [0.92, 0.769389945, 0.662223175, 0.600029503]),
        ("white-filter", {"y.correlation": 0.8}, [0.922902494, 0.811892137, 0.727791247, 0.708418593]),
        ("white-filter", {}, [0.523809524, 0.298845957, 0.271335961, 0.270156212]),
        ("growing-mean", {"y.q": 0.1}, [0.525, 0.32, 0.385, 1.637]),
        ("white-filter", {"y.q": 0}, [0.501133787, 0.216982178, 0.160440956, 0.156173762]),
    ],
)
def test_reference_values(name, truth, expected):
    assert errors(name, truth)[[1, 4, 9, 49]] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("beta", "step", "r"), [(0.5, 0.7, 2.0), (-0.9, 0.02, 0.3), (0.6, 0.0, 1.0)])
def test_the_papers_recurrences(beta, step, r):
    fresh, best, wrong, p, c = r * (1 - beta**2), [r], [r], r, r
    for _ in range(19):
        q, g = best[-1], (p + step) / (p + step + r)
        best.append((q * (beta**2 * step + fresh) + step * fresh) / ((1 - beta) ** 2 * q + step + fresh))
        wrong.append((1 - g) ** 2 * (wrong[-1] + step) + g * g * r + 2 * g * (1 - g) * beta * c)
        p, c = g * r, (1 - g) * beta * c + g * r
    design = {"q": step, "r": r, "correlation": beta}
    assert errors("coloured-filter", design, 20) == pytest.approx(best, rel=1e-10)
    assert eb.run(eb.topology("coloured-filter", simulated=True, **design), 19)["variance"] == pytest.approx(
        best
    )
    assert errors("white-filter", {"q": step, "r": r, "y.correlation": beta}, 20) == pytest.approx(
        wrong, rel=1e-10
    )
    n = np.minimum(np.arange(1, 21), 6)
    expected = r / n + step * (n - 1) * (2 * n - 1) / (6 * n)
    assert errors("sliding-mean", {"window": 6, "r": r, "y.q": step}, 20) == pytest.approx(expected)


def test_an_error_settles_although_the_signal_wanders():
    diagram = eb.topology("white-filter", simulated=True)
    found = steady_moments(diagram, "estimate", truth="signal")
    assert found.mean_square == pytest.approx((np.sqrt(0.41) - 0.1) / 2)


def test_means_of_a_record():
    growing = eb.run(eb.topology("growing-mean", r=6), inputs={"y": ([0, 2, 5], [1, 3, 8])})
    assert growing["estimate"] == pytest.approx([1, 2, 4])
    assert growing["variance"] == pytest.approx([6, 3, 2])
    gappy = {"y": ([0, 1, 2, 5], [1, np.nan, 3, 8])}
    sliding = eb.run(eb.topology("sliding-mean", window=2), inputs=gappy)
    assert sliding["estimate"] == pytest.approx([1, 1, 3, 5.5])
    assert sliding["variance"] == pytest.approx([1, 1, 1, 0.5])
    for name in ("growing-mean", "white-filter", "coloured-filter"):
        with pytest.raises(eb.SimulationError):
            eb.run(eb.topology(name), inputs=gappy)


@pytest.mark.parametrize("figure", [paper_c.figure_1, paper_c.figure_2, paper_c.colour_losses])
def test_simulation_agrees_and_the_right_design_wins(figure):
    curves = figure()
    for (_, truth), curve in curves.items():
        value, half_width = np.transpose([(each.value, each.half_width) for each in curve.simulated])
        # Four standard errors, since there are many points.
        assert np.all(abs(value - curve.theory) < 2 * half_width)
        assert np.all(half_width < 0.07 * curve.theory)
        assert np.all(curve.theory >= curves[truth, truth].theory - 1e-12)
