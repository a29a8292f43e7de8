import math

import numpy as np
import pytest
from building import every_solver

import estiblocks as eb


def hanging_chain(stiffness, **options):
    """x″ = stiffness·x with x(0) = 1 and x′ = 0 at the end: one condition at each end."""
    diagram = eb.Diagram()
    last = diagram.add("last", eb.PreviousPath(**options))
    slope = diagram.add("slope", eb.Integrator(direction="reverse"), -stiffness * last)
    last.connect(diagram.add("x", eb.Integrator(1), slope), 0)
    return diagram


@every_solver
@pytest.mark.parametrize("stiffness", [0.5, 9])
def test_a_boundary_value_problem(solver, stiffness):
    """At 9 the plain iteration diverges, and only damping saves it."""
    result = eb.run(hanging_chain(stiffness), 1, every=0.25, **solver)
    rate = math.sqrt(stiffness)
    assert result["x"] == pytest.approx(np.cosh(rate * (1 - result.t)) / math.cosh(rate), abs=1e-6)
    assert [(each.block, each.converged) for each in result.convergence] == [("last", True)]


def test_failure_to_converge_is_reported():
    with pytest.warns(eb.ConvergenceWarning, match=r"'last'.*after 3 iterations.*Allow more"):
        result = eb.run(hanging_chain(0.5, iterations=3), 1)
    assert not result.convergence[0].converged


def test_a_sampled_path_keeps_its_clock_and_feeds_later_passes():
    diagram, y = eb.Diagram(), np.array([4.0, -1, 0, 7, 2])
    record = diagram.add("y", eb.Record(np.arange(5), y))
    last = diagram.add("last", eb.PreviousPath(tolerance=1e-12))
    neighbours = [diagram.add(way, eb.UnitDelay(direction=way), last) for way in ("forward", "reverse")]
    last.connect((record + neighbours[0] + neighbours[1]) / 3, record)
    diagram.add("after", eb.UnitDelay(), last)
    expected = np.linalg.solve(3 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1), y)
    assert eb.run(diagram)["after"][1:] == pytest.approx(expected[:-1], abs=1e-10)


def test_a_previous_path_outside_a_loop_is_refused():
    diagram = eb.Diagram()
    diagram.add("last", eb.PreviousPath(), 1, 0)
    with pytest.raises(eb.WiringError, match=r"'last'.*must follow from its own output"):
        eb.run(diagram, 1)
