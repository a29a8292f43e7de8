"""Wiring, and the mistakes that are caught before a run."""

import networkx as nx
import numpy as np
import pytest
from building import chain, loop

import estiblocks as eb


def test_operators_add_real_blocks():
    diagram, matrix = eb.Diagram(), np.array([[1.0, 2], [3, 4]])
    k = diagram.parameter("k", 3)
    a, v, m = (
        diagram.add(name, eb.Constant(value)) for name, value in (("a", 2), ("v", [1, -1]), ("m", matrix))
    )
    expressions = [
        lambda a, v, m, k: (1 - a) * a / 4 + 6 / a - -a + a**3,
        lambda a, v, m, k: k * a + a * k - a / k + (k - a) + k / a,
        lambda a, v, m, k: matrix @ v + m.T @ v + v @ matrix + np.array([1, 5]) * v,
        lambda a, v, m, k: matrix * m + m[0, 1] + v[1] + abs(v[0:2]).T[1],
        lambda a, v, m, k: np.exp(a) + np.tanh(a) * (a > 1) + (a < 1) + (a < 3) + (a > v[0]),
    ]
    for n, expression in enumerate(expressions):
        diagram.output(str(n), expression(a, v, m, k))
    result = eb.run(diagram, 0)
    for n, expression in enumerate(expressions):
        assert result[str(n)][0] == pytest.approx(expression(2.0, np.array([1.0, -1]), matrix, 3))
    assert isinstance(diagram.nodes[(a + a).block].content, eb.Sum)


def test_the_wiring_as_a_networkx_graph():
    diagram = eb.topology("filter")
    graph = diagram.to_networkx()
    assert set(graph.edges()) == {("y", "psi"), ("phi", "psi"), ("psi", "ratio"), ("phi", "ratio")}
    assert graph["phi"]["ratio"][0]["target_port"] == "denominator"
    assert {len(cycle) for cycle in nx.simple_cycles(diagram.to_networkx(expand=True))} == {3}


def test_a_loose_port_is_named_with_the_users_line():
    diagram = eb.Diagram()
    diagram.add("error", eb.Sum("+-"), 1)
    with pytest.raises(
        eb.WiringError, match=r"'error' \(Sum, test_diagram.py line \d+\): input 'u2' is not connected"
    ):
        eb.run(diagram, 1)
    with pytest.raises(eb.WiringError, match=r"Input 'y'.*not fed.*--input y=FILE"):
        eb.run(eb.topology("filter"), 1)


def test_a_loop_through_both_directions_is_named():
    diagram = loop(lambda x: x.diagram.add("back", eb.Integrator(direction="reverse"), x))
    with pytest.raises(eb.LoopError, match=r"'x' → 'back' → 'x'.*both directions.*Give them one direction"):
        eb.run(diagram, 1)


def test_other_loops_that_cannot_run():
    starts = eb.Diagram()
    x = starts.add("x", eb.Integrator(wired=["initial"]))
    x.connect(0, 2 * x)
    through = loop(lambda x: x.diagram.add("ahead", eb.Integrator(), x))
    through.excursion("ahead", horizon=1)
    for diagram, message in (
        (starts, "initial values of.*'x'"),
        (through, "excursion of 'ahead' feeds itself through 'x'"),
    ):
        with pytest.raises(eb.LoopError, match=message):
            eb.run(diagram, 1)


@pytest.mark.parametrize(
    ("block", "inputs", "message"),
    [
        (eb.Sum(), [[1, 2], [1, 2, 3]], "vector of 2 with a vector of 3.*from '_constant1'"),
        (eb.Sum(), [[1, 2], np.eye(2)], "vector of 2 with a 2×2 matrix"),
        (eb.Gain(np.eye(3)), [[1, 2]], "3×3 matrix and a vector of 2"),
        (eb.Integrator([1, 2]), [[1, 2, 3]], "state is a vector of 2 but is driven by a vector of 3"),
        (eb.Select(2), [[1, 2]], r"selects \[2\].*vector of 2"),
        (eb.Riccati(np.eye(2), [1, 0], [1, 2, 3], 1), [], "Q is a vector of 3 where a 2×2"),
        (eb.StateSpace(np.eye(2), [1, 2, 3], [1, 0]), [1], "B is a 3×1 matrix"),
    ],
)
def test_a_shape_mismatch_is_named(block, inputs, message):
    diagram = eb.Diagram()
    diagram.add("culprit", block, *inputs)
    with pytest.raises(eb.ShapeError, match=f"'culprit'.*{message}.*Make the sizes agree"):
        eb.run(diagram, 1)


def test_shapes_are_inferred_round_a_loop():
    rotation = np.array([[0.0, 1], [-1, 0]])
    for slope in (lambda x: rotation @ x, lambda x: x.diagram.add("A", eb.Constant(rotation)) @ x):
        x = eb.run(loop(slope), np.pi / 2)["x"]
        assert x[-1] == pytest.approx([1, -1])
    with pytest.raises(eb.ShapeError, match="grows each time round"):
        eb.run(loop(lambda x: x.diagram.add("stack", eb.Stack(), x, 1)), 1)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (eb.Gain(np.nan), "gain holds nan. Give finite"),
        (eb.Gain([[1, 2], [3]]), "rows of equal length"),
        (eb.Gain(1j), "Give a real number"),
        (eb.Gain(None), "gain has no value"),
        (eb.Gain("__import__('os')"), "not a number or a formula"),
        (eb.Gain("alpah"), "no parameter 'alpah'. Did you mean 'alpha'"),
        (eb.Gain(wired=["gian"]), "Did you mean 'gain'"),
        (eb.Sum("+*"), "Give \\+ or -"),
        (eb.Integrator(direction="backward"), "direction cannot be 'backward'"),
        (eb.Delay(-1), "time is -1.0. Give a value that is zero or more"),
        (eb.UnitDelay(0), "period is 0.0. Give a value above zero"),
        (eb.UnitDelay("-alpha"), "period is -1.0"),
        (eb.UnitDelay(1, trigger="rising"), "a period and a trigger"),
        (eb.WhiteNoise(-1, 1), "density is -1.0"),
        (eb.WhiteNoise([[1, 2], [2, 1]], 1), "not positive semi-definite"),
        (eb.Riccati(1, 1, 1, 0), "R is 0.0"),
        (eb.Record([0, 2, 1], [1, 2, 3]), "Sort the samples"),
        (eb.Record([0, 1], [1]), "2 times and 1 values"),
        (eb.TransferFunction([1, 0, 0], [1, 1]), "needs the future"),
        (eb.MarkovChain(np.zeros((2, 2))), "no single stationary"),
        (eb.MovingWindow(2.5), "whole number"),
        (eb.Spline(live=True), "Give their period"),
    ],
)
def test_a_bad_parameter_is_named(block, message):
    def run():
        diagram = eb.Diagram()
        diagram.parameter("alpha", 1)
        diagram.add("culprit", block, *[0] * len(block.input_ports))
        eb.run(diagram, 1)

    with pytest.raises(eb.ParameterError, match=f"'culprit'.*{message}"):
        run()


def test_mistakes_in_timing_are_named():
    wrong_way = chain(eb.Time(), eb.Integrator())
    wrong_way.excursion("b1", lag=1)
    for diagram, message in [
        (chain(eb.Time(), eb.UnitDelay()), "none of its inputs is sampled. Give it a period"),
        (chain(eb.Time(), eb.SampleHold(1, direction="reverse")), "changes between its ticks.*SampleHold"),
        (wrong_way, "runs forward in an excursion over a lag"),
    ]:
        with pytest.raises(eb.WiringError, match=f"'b1'.*{message}"):
            eb.run(diagram, 1)


def test_mistakes_in_wiring_are_refused_at_once():
    diagram, other = chain(eb.Time(), eb.Gain()), chain(eb.Time())
    for mistake, message in [
        (lambda: diagram.add("b0", eb.Time()), "already has a block 'b0'"),
        (lambda: diagram.add("c", eb.Gain), r"Add \(\)"),
        (lambda: diagram.add("c", eb.Gain(), 1, 2), "given 2 signal"),
        (lambda: diagram.add("c", eb.Gain(), other["b0"]), "Pass it through an input"),
        (lambda: diagram["b1"].connect(diagram["b0"]), "already fed by 'b0'"),
        (lambda: diagram["b1"]["why"], "no output 'why'"),
    ]:
        with pytest.raises(eb.WiringError, match=message):
            mistake()
    assert list(diagram.nodes) == ["b0", "b1"]


def test_named_parameters_reach_into_subsystems_and_can_be_set():
    inner = eb.Diagram()
    inner.parameter("k", "2 * k")
    inner.output("y", inner.add("source", eb.TimeFunction("k * t + shift")))
    diagram = chain(inner, eb.Gain("k"))
    diagram.parameter("shift", "k - 3")
    diagram.parameter("k", 3)
    for parameters, expected in [({}, 18), ({"k": 1}, 0), ({"b0.k": 1}, 3), ({"b1.gain": 1, "shift": 1}, 7)]:
        assert eb.run(diagram, 1, parameters=parameters)["y"][-1] == expected
    for parameters, message in [
        ({"shfit": 1}, "Did you mean 'shift'"),
        ({"k": "shift"}, "define each other"),
    ]:
        with pytest.raises(eb.ParameterError, match=message):
            eb.run(diagram, 1, parameters=parameters)


def doubled(levels):
    diagram = chain(eb.Time())
    for _ in range(levels):
        inner, diagram = diagram, eb.Diagram()
        diagram.output("y", diagram.add("a", inner) + diagram.add("b", inner))
    return diagram


def test_limits_are_refused_before_the_work():
    selfish = eb.Diagram("selfish")
    selfish.add("me", selfish)
    noisy = eb.topology("smoother", simulated=True)
    for diagram, options, message in [
        (doubled(40), {"until": 1}, "blocks; the limit is 200,000.*vector signals"),
        (selfish, {"until": 1}, "'selfish' contains itself"),
        (
            chain(eb.Constant(np.ones(2000)), eb.Function(lambda u: np.outer(u, u))),
            {"until": 1},
            "'b1'.*1,000,000",
        ),
        (chain(eb.Time()), {"until": 1e11, "every": 1}, "Recording.*GiB.*every"),
        (chain(eb.WhiteNoise(1, 1e-15)), {"until": 1, "every": 1}, "too fine"),
        (noisy, {"until": 1e9, "every": 1e6}, "kept between passes.*fixed lag"),
        (
            chain(eb.Sine(), eb.Delay(1e3)),
            {"until": 1e3, "step": 1e-3, "every": 1e3, "memory_limit": 1e6},
            "past of a Delay",
        ),
    ]:
        with pytest.raises(eb.LimitError, match=message):
            eb.run(diagram, **options)
    assert eb.run(doubled(5), 1)["y"][-1] == 32
