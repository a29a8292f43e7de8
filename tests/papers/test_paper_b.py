import math

import pytest

import estiblocks as eb
from estiblocks.papers import paper_b


@pytest.mark.parametrize(
    ("name", "printed", "corrected"),
    [
        ("ou-path", 5 / 7, 5 / 7),
        ("separation", 4 / abs(4 + 3.5j), 10 / 11.25),
        ("second-order-path", 10 / abs(11.64 - 2.4j), 10 / 11.36),
    ],
)
def test_a_diagram_obeys_the_corrected_equation(name, printed, corrected):
    found = paper_b.sine_response(name)
    assert (found.printed, found.theory) == pytest.approx((printed, corrected))
    assert found.simulated.value == pytest.approx(corrected, abs=2e-6)


def test_the_second_order_error_is_simulated():
    found = paper_b.stationary_error("second-order-path", paper_b.simulate("second-order-path", 2500))
    assert found.theory == pytest.approx(0.0681636768, abs=1e-8)
    assert abs(found.simulated.value - found.theory) < 1.75 * found.simulated.half_width < 0.15 * found.theory


def test_the_double_well_rests_at_the_root_of_the_corrected_equation():
    printed, m, simulated = paper_b.double_well_level()
    assert 9 * printed + 4 * printed**3 + 6 * printed**5 == pytest.approx(5)
    assert 8 * m - 16 * m**3 + 12 * m**5 == pytest.approx(10)
    assert simulated.value == pytest.approx(m, abs=1e-6)


def test_a_smoothed_walk_has_half_the_filters_error():
    printed, theory, simulated = paper_b.walk_error(math.inf, 5000)
    assert (printed, theory) == pytest.approx((2 / 3, 0.5))
    assert abs(simulated.value - 0.5) < 1.75 * simulated.half_width < 0.05


@pytest.mark.parametrize(("N", "limit"), [(1.0, 0.5), (1.74, 0.66)])
def test_no_noise_density_gives_both_ends_of_equation_23(N, limit):
    def variance(lag):
        walk = eb.topology("smoother", alpha=0.0, intensity=1.0, N=N, lag=lag, p0=1.0)
        return eb.run(walk, 60, at=[30], inputs={"y": 0})["variance"][0]

    assert variance(25.0) == pytest.approx(limit, abs=0.001)
    assert variance(25.0) / variance(0.0) == pytest.approx(0.5)
