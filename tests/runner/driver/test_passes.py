"""Passes in both directions, the tapes between them, and excursions."""

import math

import numpy as np
import pytest
from building import chain, every_solver

import estiblocks as eb
from estiblocks.graphs.analysis.analyse import analyse
from estiblocks.graphs.analysis.flatten import flatten


def integrators(directions):
    return [eb.Integrator(direction={"f": "forward", "r": "reverse"}[each]) for each in directions]


def directions_of(diagram):
    return "".join(each.direction[0] for each in analyse(flatten(diagram, {}, {})).passes)


@pytest.mark.parametrize(
    ("blocks", "passes"), [("fff", "f"), ("rr", "r"), ("rffr", "rfr"), ("frf", "frf"), ("", "f")]
)
def test_there_are_as_few_passes_as_needed(blocks, passes):
    assert directions_of(chain(eb.Sine(), *integrators(blocks), eb.Gain(2))) == passes


def test_an_independent_block_joins_a_later_pass_rather_than_adding_one():
    diagram = chain(eb.Sine(), *integrators("rf"))
    diagram.add("alone", eb.Integrator(), 1)
    assert directions_of(diagram) == "rf"


@every_solver
def test_tapes_through_four_passes(solver):
    result = eb.run(chain(eb.Sine(), *integrators("rfrf")), math.pi / 2, every=0.5, **solver)
    assert result["y"] == pytest.approx(np.sin(result.t), abs=1e-8)


def test_tapes_keep_fourth_order_off_the_grid():
    diagram = chain(
        eb.Sine(),
        eb.Integrator(),
        eb.Delay(math.e / 3, direction="reverse"),
        eb.Integrator(direction="reverse"),
    )
    exact = 3 - math.e / 3 - math.sin(3) + math.sin(math.e / 3)
    errors = [abs(eb.run(diagram, 3, step=h, every=3)["y"][0] - exact) for h in (0.1, 0.0125)]
    assert errors[1] < errors[0] / 8**3.7
    assert errors[1] < 1e-9


@every_solver
def test_a_tape_keeps_a_located_jump(solver):
    diagram = chain(
        eb.Constant(1), eb.Integrator(), eb.Comparator(1 / math.e), eb.Integrator(direction="reverse")
    )
    assert eb.run(diagram, 1, every=1, **solver)["y"][0] == pytest.approx(1 - 1 / math.e, abs=1e-12)


@every_solver
def test_a_tape_follows_a_signal_that_is_faster_than_any_state(solver):
    diagram = eb.Diagram()
    fast = diagram.add("slow", eb.Integrator(), 1) * diagram.add("carrier", eb.Sine(omega=9))
    diagram.add("back", eb.Integrator(direction="reverse"), fast)
    expected = math.sin(45) / 81 - 5 * math.cos(45) / 9
    assert eb.run(diagram, 5, every=5, **solver)["back"][0] == pytest.approx(expected, abs=1e-8)


@every_solver
def test_a_reverse_pass_can_start_from_the_forward_passes_end(solver):
    diagram = eb.Diagram()
    up = diagram.add("up", eb.Integrator(), diagram.add("t", eb.Time()))
    diagram.add("down", eb.Integrator(direction="reverse", wired=["initial"]), -diagram["t"], up)
    result = eb.run(diagram, 2, every=0.5, **solver)
    assert result["down"] == pytest.approx(result.t**2 / 2, abs=1e-12)


@every_solver
@pytest.mark.parametrize("lag", [0.5, 0.777, 50])
def test_a_lag_excursion_is_a_window(solver, lag):
    diagram = chain(eb.Sine(phase=math.pi / 2), eb.Integrator(), eb.Integrator(direction="reverse"))
    diagram.excursion("b2", lag=lag)
    result = eb.run(diagram, 3, every=0.25, **solver)
    assert result["y"] == pytest.approx(np.cos(result.t) - np.cos(np.minimum(result.t + lag, 3)), abs=1e-8)


@every_solver
def test_a_look_ahead_sees_true_time_but_not_its_inputs_future(solver):
    diagram = eb.Diagram()
    outside, inside = diagram.add("outside", eb.Time()), diagram.add("inside", eb.Time())
    diagram.excursion(
        diagram.add("a", eb.Integrator(), outside),
        diagram.add("b", eb.Integrator(), inside),
        inside,
        horizon=2,
    )
    result = eb.run(diagram, 3, every=1, **solver)
    assert result["a"] == pytest.approx(2 * result.t)
    assert result["b"] == pytest.approx(2 * result.t + 2)


def test_a_look_ahead_ticks_its_own_clock_beyond_the_end():
    diagram = eb.Diagram()
    now = diagram.add("now", eb.Record(np.arange(6) * 0.1, np.arange(6)))
    x = diagram.add("x", eb.UnitDelay(0.1, wired=["initial"]))
    doubled = 2 * x
    diagram.excursion(x.connect(doubled, now), doubled, horizon=0.3)
    np.testing.assert_array_equal(eb.run(diagram)["x"], 8 * np.arange(6))


@every_solver
def test_a_later_pass_sees_an_excursions_outputs_held(solver):
    diagram = chain(eb.Time(), eb.Integrator(), eb.Integrator())
    diagram.excursion("b1", horizon=1)
    assert eb.run(diagram, 3, every=1, **solver)["y"] == pytest.approx([0, 0, 1, 3])


def test_a_run_longer_than_one_window_loses_nothing_at_the_seams():
    count = 150_000
    values = np.random.default_rng(0).integers(-9, 9, count).astype(float)
    diagram = eb.Diagram()
    last = diagram.add("last", eb.UnitDelay(), diagram.add("y", eb.Record(np.arange(count) / 10, values)))
    diagram.add("late", eb.Delay(0.3), last)
    total = diagram.add("total", eb.UnitDelay(direction="reverse"))
    added = total + last
    diagram.excursion(total.connect(added), added, lag=0.4)
    result = eb.run(diagram)
    np.testing.assert_array_equal(result["late"][4:], values[:-4])
    np.testing.assert_array_equal(result["total"][:-4], np.convolve(values, np.ones(4), "valid")[:-1])
