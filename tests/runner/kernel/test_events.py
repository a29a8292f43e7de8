import math

import numpy as np
import pytest
from building import chain, every_solver, loop
from scipy.linalg import expm

import estiblocks as eb

G = 9.81


def ball(restitution, direction="forward"):
    diagram = eb.Diagram()
    speed = diagram.add("speed", eb.Integrator(trigger="falling", direction=direction))
    height = diagram.add("height", eb.Integrator(1, direction=direction), speed)
    speed.connect(-G, -restitution * speed, height)
    return diagram


@every_solver
@pytest.mark.parametrize("direction", ["forward", "reverse"])
def test_bouncing_ball(solver, direction):
    result = eb.run(ball(0.8, direction), 3.9, every=0.1, events=True, **solver)
    order = 1 if direction == "forward" else -1
    times = [
        event.time if order > 0 else 3.9 - event.time for event in result.events if event.kind == "trigger"
    ]
    expected = math.sqrt(2 / G) * (2 * np.cumsum(0.8 ** np.arange(14)) - 1)
    assert times[::order] == pytest.approx(expected, abs=1e-10)
    bounce = np.searchsorted(expected, result.t)
    since = result.t - np.append(-expected[0], expected)[bounce]
    assert result["height"][::order] == pytest.approx(
        math.sqrt(2 * G) * 0.8**bounce * since - G * since**2 / 2, abs=1e-9
    )


@every_solver
@pytest.mark.parametrize("restitution", [0.05, 0.5, 0.9])
def test_a_ball_that_comes_to_rest_is_reported_not_dropped_through_the_floor(solver, restitution):
    rest = math.sqrt(2 / G) * (1 + restitution) / (1 - restitution)
    with pytest.raises(eb.SimulationError, match=r"'speed'.*Zeno") as caught:
        eb.run(ball(restitution), 10, every=1, **solver)
    assert float(str(caught.value).split("t = ")[1].split()[0]) == pytest.approx(rest, abs=1e-5)


@every_solver
def test_chattering_is_reported(solver):
    with pytest.raises(eb.SimulationError, match=r"'_comparator1'.*at t = 1.*chattering.*hysteresis"):
        eb.run(loop(lambda x: 1 - 2 * (x > 0)), 2, **solver)


def test_jumps_that_set_each_other_off_are_reported():
    diagram = eb.Diagram()
    x = diagram.add("x", eb.Integrator(1, trigger="either"))
    x.connect(-1, 1 - 2 * (x > 0), x)
    with pytest.raises(eb.SimulationError, match=r"'x'.*without end at t = 1"):
        eb.run(diagram, 2)


@every_solver
def test_switches_and_corners_are_located(solver):
    above = eb.run(chain(eb.Sine(), eb.Comparator(0.5), eb.Integrator()), 20 * math.pi, every=100, **solver)
    assert above["y"][-1] == pytest.approx(20 * math.pi / 3, abs=1e-11)
    clipped = eb.run(chain(eb.Time(), eb.Saturation(0.3, 0.77), eb.Integrator()), 1, every=1, **solver)
    assert clipped["y"][-1] == pytest.approx(0.09 + (0.77**2 - 0.09) / 2 + 0.23 * 0.77, abs=1e-13)
    sawtooth = eb.run(chain(eb.TimeFunction(lambda t: t % 0.7), eb.Integrator()), 7, every=7, **solver)
    assert sawtooth["y"][-1] == pytest.approx(10 * 0.7**2 / 2, abs=1e-12)


@every_solver
def test_a_branch_may_have_no_value_beyond_its_edge(solver):
    diagram = chain(eb.TimeFunction(lambda t: np.where(t < 1, np.sqrt(1 - t) ** 6, 0)), eb.Integrator())
    assert eb.run(diagram, 1.7, every=1.7, **solver)["y"][-1] == pytest.approx(1 / 4, abs=1e-8)


@every_solver
@pytest.mark.parametrize(
    ("edge", "first", "spacing"), [("rising", 1.5, 2), ("falling", 0.5, 2), ("either", 0.5, 1)]
)
def test_a_triggered_block_and_those_that_inherit_its_ticks(solver, edge, first, spacing):
    diagram = eb.Diagram()
    wave = diagram.add("wave", eb.Sine(omega=math.pi, phase=math.pi / 2))
    when = diagram.add("when", eb.SampleHold(trigger=edge), diagram.add("t", eb.Time()), wave)
    diagram.add("before", eb.UnitDelay(initial=-1), when)
    result = eb.run(diagram, 6, every=1, events=True, **solver)
    edges = np.arange(first, 6, spacing)
    assert [event.time for event in result.events] == pytest.approx(edges, abs=1e-12)
    passed = np.searchsorted(edges, result.t)
    assert result["when"] == pytest.approx(np.append(0, edges)[passed], abs=1e-12)
    assert result["before"] == pytest.approx(np.append([-1, -1], edges)[passed], abs=1e-12)


@every_solver
def test_a_reset_at_a_tick_shows_from_the_tick_on(solver):
    diagram = eb.Diagram()
    diagram.add("x", eb.Integrator(trigger="rising"), 1, 10, diagram.add("pulse", eb.Pulse(0.5, 1, 2)))
    assert eb.run(diagram, 4, every=0.5, **solver)["x"] == pytest.approx(
        [0, 0.5, 10, 10.5, 11, 11.5, 10, 10.5, 11]
    )


@every_solver
def test_three_rate_loop_matches_the_matrix_exponential(solver):
    diagram = eb.Diagram()
    plant = diagram.add("plant", eb.TransferFunction([1], [1, 1, 2]))
    sensor = diagram.add("sensor", eb.SampleHold(0.03), plant)
    total = diagram.add("total", eb.UnitDelay(0.1, offset=0.02))
    total.connect(total + 0.1 * (1 - sensor))
    plant.connect(diagram.add("drive", eb.SampleHold(0.07), total - 0.5 * sensor))

    step = expm(0.01 * np.array([[0, 1, 0], [-2, -1, 1], [0, 0, 0]]))
    x, sensed, shown, stored, expected = np.zeros(3), 0, 0, 0, []
    for k in range(1001):
        sensed = x[0] if k % 3 == 0 else sensed
        if k % 10 == 2:
            shown, stored = stored, stored + 0.1 * (1 - sensed)
        x[2] = shown - 0.5 * sensed if k % 7 == 0 else x[2]
        expected.append(x[0])
        x = step @ x
    assert eb.run(diagram, 10, every=0.01, **solver)["plant"] == pytest.approx(expected, abs=1e-9)


@every_solver
def test_random_jumps_are_exact(solver):
    result = eb.run(
        chain(eb.Telegraph(3, 1, low=0, initial="high"), eb.Integrator()), 30, every=30, events=True, **solver
    )
    stays = np.diff([0, *(event.time for event in result.events), 30])
    assert {event.kind for event in result.events} == {"jump"}
    assert result["y"][-1] == pytest.approx(stays[::2].sum(), abs=1e-11)


@every_solver
def test_a_jump_goes_round_a_loop_of_delays_for_ever(solver):
    diagram = eb.Diagram()
    late = diagram.add("late", eb.Delay(0.1))
    late.connect(1 - late)
    diagram.add("area", eb.Integrator(), late)
    result = eb.run(diagram, 100.1, every=50.05, **solver)
    np.testing.assert_array_equal(result["late"], [0, 0, 1])
    assert result["area"] == pytest.approx([0, 25, 50], abs=1e-9)


@every_solver
@pytest.mark.parametrize("direction", ["forward", "reverse"])
def test_a_delay_of_a_smooth_signal(solver, direction):
    result = eb.run(
        chain(eb.Sine(omega=3), eb.Delay(math.e, initial=7, direction=direction)), 9, every=1.5, **solver
    )
    source = result.t - math.e if direction == "forward" else result.t + math.e
    assert result["y"] == pytest.approx(
        np.where((source < 0) | (source > 9), 7, np.sin(3 * source)), abs=1e-8
    )


def test_repeated_stamps_are_separate_samples_in_both_directions():
    diagram = eb.Diagram()
    record = diagram.add("record", eb.Record([0, 1, 1, 1, 2], [10, 11, 12, 13, 14]))
    for direction in ("forward", "reverse"):
        diagram.add(direction, eb.UnitDelay(direction=direction), record)
    diagram.add("both", eb.Sum(), diagram["forward"], diagram["reverse"])
    diagram.add("clock", eb.SampleHold(0.5), record)
    result = eb.run(diagram)
    np.testing.assert_array_equal(result["forward"], [0, 10, 11, 12, 13])
    np.testing.assert_array_equal(result["reverse"], [11, 12, 13, 14, 0])
    np.testing.assert_array_equal(result["both"], [11, 22, 24, 26, 13])


def test_a_reverse_sampled_signal_is_right_continuous():
    result = eb.run(chain(eb.Time(), eb.UnitDelay(1, initial=9, direction="reverse")), 3.5, every=0.5)
    np.testing.assert_array_equal(result["y"], [1, 1, 2, 2, 3, 3, 9, 9])


def test_stamps_within_rounding_of_a_clock_are_one_instant():
    times = np.arange(50) * 0.1
    result = eb.run(chain(eb.Record(times, np.arange(50)), eb.SampleHold(0.1)))
    np.testing.assert_array_equal(result["y"], np.arange(50))
    np.testing.assert_array_equal(result.t, times)


def test_the_event_log_names_each_kind():
    diagram = chain(eb.Record([0, 0.7], [1, 2]), eb.Delay(0.25))
    diagram.add("step", eb.Step(0.5))
    diagram.output("late", diagram.add("late", eb.Comparator(0.6), diagram.add("t", eb.Time())))
    diagram.add("clock", eb.SampleHold(1), diagram["t"])
    events = eb.run(diagram, 1, events=True).events
    shown = [(round(event.time, 12), event.block, event.kind) for event in events if event.kind != "delayed"]
    expected = [(0, "b0", "sample"), (0, "clock", "tick"), (0.5, "step", "edge"), (0.6, "late", "crossing")]
    assert shown == [*expected, (0.7, "b0", "sample"), (1, "clock", "tick")]
    assert {(0.25, "b1", "delayed"), (0.95, "b1", "delayed")} <= set(events)
    assert eb.run(diagram, 1).events is None
