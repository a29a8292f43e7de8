"""Paper B's most probable paths against the Euler-Lagrange equations, closed forms and schematic I."""

import numpy as np
import pytest
from building import every_solver
from scipy.integrate import solve_bvp

import estiblocks as eb
from estiblocks.papers.measured_errors import Measured

TIMES = np.array([0, 1, 1.75, 3, 4])


def switching(t):
    return np.tanh(3 * (t - 2)) + 0.3 * np.sin(7 * t)


def estimate(diagram, y=switching, **options):
    result = eb.run(diagram, 4, at=TIMES, inputs={"y": y}, **options)
    assert result.convergence[0].converged
    return result["estimate"]


def extremal(second_derivative, ends, guess):
    t = np.linspace(0, 4, 400)
    solution = solve_bvp(
        lambda t, z: np.array([z[1], second_derivative(t, z[0])]),
        ends,
        t,
        np.array([guess(t), 0 * t]),
        tol=1e-8,
        max_nodes=10**5,
    )
    assert solution.success
    return solution.sol(TIMES)[0]


@every_solver
def test_double_well_reference_values(solver):
    expected = [-1.08204792, -1.14317212, -0.638629384, 1.18672351, 1.12294043]
    assert estimate(eb.topology("double-well-path"), **solver) == pytest.approx(expected, abs=1e-6)


def test_a_users_drift_matches_solve_bvp():
    # For f = −2 sin m: m″ = f·f′ + f″/2 + (m − y)/N, with m′ = f − (ln p₀)′ at the start and f at the end.
    expected = extremal(
        lambda t, m: 4 * np.sin(m) * np.cos(m) + np.sin(m) + (m - 2 * switching(t)) / 0.05,
        lambda a, b: np.array([a[1] + 2 * np.sin(a[0]) - a[0], b[1] + 2 * np.sin(b[0])]),
        switching,
    )
    diagram = eb.most_probable_path(lambda x: -2 * np.sin(x), noise=0.05, log_prior=lambda x: -(x**2) / 2)
    assert estimate(diagram, lambda t: 2 * switching(t)) == pytest.approx(expected, abs=1e-6)


def test_a_spread_that_depends_on_the_state_matches_the_change_of_variable():
    # With x = eᵘ, the diffusion dx/dt = −x·ln x + x·ξ is du/dt = −u + ξ, and p₀(u) = x·p₀(x).
    def y(t):
        return 1.5 + 0.5 * switching(t)

    expected = extremal(
        lambda t, u: u + np.exp(u) * (np.exp(u) - y(t)) / 0.1,
        lambda a, b: np.array([a[1] - a[0], b[1] + b[0]]),
        lambda t: np.log(y(t)),
    )
    diagram = eb.most_probable_path("-x * log(x)", "x", noise=0.1, log_prior="-log(x)**2 - log(x)", start=1)
    assert estimate(diagram, y) == pytest.approx(np.exp(expected), abs=1e-6)


def test_the_ou_path_is_schematic_one():
    options = {"every": 0.5, "inputs": {"y": switching}}
    path = eb.run(eb.topology("ou-path", alpha=0.7, N=0.3), 20, **options)
    linear = eb.run(eb.topology("smoother", alpha=0.7, mean=0, variance=1 / 1.4, N=0.3), 20, **options)
    for name in ("estimate", "variance"):
        assert path[name] == pytest.approx(linear[name], abs=1e-7)
    assert path["variance"][20] == pytest.approx(1 / (2 * np.sqrt(0.7**2 + 1 / 0.3)), abs=1e-8)
    assert path.convergence[0].iterations == 2


def test_second_order_error_and_response():
    result = eb.run(eb.topology("second-order-path"), 60, at=[30], inputs={"y": np.sin})
    assert result["variance"][0, 0, 0] == pytest.approx(0.0681636768, abs=1e-8)
    # m⁗ + (2γ − β²)m″ + γ²m + (m − y)/N = 0 at ω = 1.
    gain = 10 / (1 - (4 - 0.36) + 4 + 10)
    assert result["estimate"][0] == pytest.approx([gain * np.sin(30), gain * np.cos(30)], abs=1e-7)


def test_a_nonlinear_oscillator_matches_its_fourth_order_equation():
    # For ẍ + ẋ + x³ = ξ the effort is e = m″ + m′ + m³, and e″ − e′ + 3m²e + (m − y)/N = 0.
    def slopes(t, z):
        m, v, e, rate = z
        return np.array([v, e - v - m**3, rate, rate - 3 * m**2 * e - (m - switching(t)) / 0.1])

    def ends(a, b):
        return np.array([a[2] - a[1], a[3] - a[2] + a[0], b[2], b[3]])

    t = np.linspace(0, 4, 200)
    expected = solve_bvp(slopes, ends, t, np.zeros((4, 200)), tol=1e-8, max_nodes=10**5).sol(TIMES)[:2].T
    diagram = eb.most_probable_path(
        lambda x: [x[1], -x[1] - x[0] ** 3],
        [[0], [1]],
        noise=0.1,
        H=[1, 0],
        log_prior=lambda x: -(x @ x) / 2,
        start=[0, 0],
    )
    assert estimate(diagram) == pytest.approx(expected, abs=1e-6)


def test_linear_separation_error_and_response():
    t = np.arange(10_001) / 250
    result = eb.run(eb.topology("separation"), at=[20], step=0.004, inputs={"y": (t, np.sin(t))})
    assert result["variance"] == pytest.approx([0.116247639], abs=1e-8)
    # 2m″ − (α₁² + α₂²)m = y″ − α₂²y at ω = 1, up to the chords' error of h²/12.
    assert result["estimate"] == pytest.approx([10 / 11.25 * np.sin(20)], abs=2e-6)
    assert result["estimate"] + result["second"] == pytest.approx([np.sin(20)])


def test_nonlinear_separation_matches_solve_bvp():
    def y(t):
        return 1 + 0.4 * np.sin(2 * t)

    def well(m):
        return 2 * m * (1 - m**2)

    # The two actions' Euler-Lagrange terms balance: m″ − (ff′ + f″/2)(m) = (y − m)″ − 9(y − m).
    expected = extremal(
        lambda t, m: (well(m) * (2 - 6 * m**2) - 6 * m - 1.6 * np.sin(2 * t) - 9 * (y(t) - m)) / 2,
        lambda a, b: np.array(
            [
                2 * a[1] + well(a[0]) - 0.8 + 3 * (y(0) - a[0]),
                2 * b[1] - well(b[0]) - 0.8 * np.cos(8) - 3 * (y(4) - b[0]),
            ]
        ),
        y,
    )
    t = np.arange(2001) / 500
    assert estimate(eb.topology("double-well-separation"), (t, y(t)), step=0.002) == pytest.approx(
        expected, abs=2e-6
    )


@pytest.mark.parametrize(("name", "theory"), [("separation", 0.116247639), ("ou-path", 1 / (2 * np.sqrt(6)))])
def test_simulated_errors(name, theory):
    result = eb.run(eb.topology(name, simulated=True, period=0.025), 2500, step=0.025, every=0.1)
    measured = Measured.of((result["estimate"] - result["signal"])[100:-100] ** 2)
    assert abs(measured.value - theory) < 1.75 * measured.half_width < 0.12 * theory


def test_the_work_grows_in_proportion_to_the_record():
    def steps(until):
        return eb.run(eb.topology("double-well-path"), until, step=0.05, every=1, inputs={"y": np.sin}).steps

    assert steps(100) < 13 * steps(10)


def test_failures_are_reported():
    with pytest.warns(eb.ConvergenceWarning, match="after 2 iterations"):
        eb.run(eb.most_probable_path("x - x**3", noise=0.1, iterations=2), 4, inputs={"y": switching})
    with pytest.raises(eb.ParameterError, match=r"'action'.*must be traced.*np.where"):
        eb.run(eb.most_probable_path(lambda x: -x if x > 0 else x), 1, inputs={"y": 0})
    with pytest.raises(eb.ParameterError, match=r"'action'.*must not depend on x"):
        eb.run(eb.most_probable_path("-x", "x", H=[1, 0], start=[1, 1]), 1, inputs={"y": 0})
