import math

import numpy as np
import pytest
from building import every_solver
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import lambertw

import estiblocks as eb


def solved(image, guess=0.0):
    d = eb.Diagram()
    y = d.add("y", eb.AlgebraicLoop(guess))
    d.output("y", y.connect(image(y, d.add("t", eb.Time()))))
    return d


def unmarked(gain):
    d = eb.Diagram()
    first = d.add("first", eb.Sum())
    second = d.add("second", eb.Gain(gain), first)
    first.connect(d.add("before", eb.Time()), second)
    d.add("after", eb.Gain(), second)
    return d


def test_an_unmarked_loop_is_solved_with_a_warning_that_lists_just_its_cycle():
    with pytest.warns(eb.EstiblocksWarning, match=r"loop: 'first' → 'second' → 'first'\. .*UnitDelay"):
        assert eb.run(unmarked(-2), 3)["first"][-1] == 1
    assert "Algebraic: first → second → first. It is linear" in str(unmarked(-2).explain())


def test_a_singular_loop_names_its_blocks_and_the_time():
    with pytest.warns(eb.EstiblocksWarning), pytest.raises(eb.LoopError, match="singular at t = 0") as caught:
        eb.run(unmarked(1), 1)
    assert caught.value.cycle == (("first",), ("second",))
    with pytest.raises(eb.LoopError, match="singular at t = 1:"):
        eb.run(solved(lambda y, t: t * y + 1), 2, every=0.25)


@every_solver
def test_a_loop_that_loses_its_solution_says_when(solver):
    d = solved(lambda y, t: y * y + t)
    d.add("area", eb.Integrator(), d["y"])
    with pytest.raises(eb.LoopError, match=r"'y'.*no solution.*at t = 0\.2[45]"):
        eb.run(d, 1, every=1, **solver)


def test_a_linear_loop_of_vectors():
    A = np.array([[0.5, 2], [-1, 3]])
    result = eb.run(solved(lambda y, t: A @ y + t * np.array([1, 2]), [0, 0]), 1)
    assert_allclose(result["y"], np.outer(result.t, np.linalg.solve(np.eye(2) - A, [1, 2])), rtol=1e-14)


@pytest.mark.parametrize("engine", ["native", "plain"])
def test_a_diode(engine):
    result = eb.run(solved(lambda v, t: 5 * t - 1e-9 * np.expm1(v / 0.026)), 1, every=0.25, engine=engine)
    expected = [
        brentq(lambda v, t=t: 5 * t - 1e-9 * math.expm1(v / 0.026) - v, -1, 1, xtol=1e-15) for t in result.t
    ]
    assert_allclose(result["y"], expected, atol=1e-13)


@pytest.mark.parametrize("guess", [-3, 3])
def test_the_guess_picks_the_solution(guess):
    assert eb.run(solved(lambda y, t: y + y * y - 2, guess), 0)["y"] == pytest.approx(
        math.copysign(2**0.5, guess)
    )


@every_solver
@pytest.mark.parametrize("direction", ["forward", "reverse"])
def test_a_loop_inside_a_differential_equation(solver, direction):
    """With y·eʸ = x, this is y′ = −y²."""
    d = eb.Diagram()
    x, y = d.add("x", eb.Integrator(math.e, direction=direction)), d.add("y", eb.AlgebraicLoop())
    y.connect(x * np.exp(-y))
    x.connect(-x * (1 + y) * y)
    result = eb.run(d, 2, every=0.5, **solver)
    t = result.t if direction == "forward" else 2 - result.t
    assert_allclose(result["y"], 1 / (1 + t), rtol=1e-7)
    assert_allclose(result["y"], lambertw(result["x"]).real, rtol=1e-13)


def test_a_loop_through_a_sampled_block_holds_between_ticks():
    d = solved(lambda y, t: y.diagram.add("held", eb.SampleHold(1), t - y))
    assert eb.run(d, 2, every=0.5)["y"].tolist() == [0, 0, 0.5, 0.5, 1]


def test_a_missing_sample_passes_through():
    d = solved(lambda y, t: y.diagram.input("u") - y**3)
    assert_allclose(eb.run(d, inputs={"u": ([0, 1, 2], [2, np.nan, 10])})["y"], [1, np.nan, 2])
