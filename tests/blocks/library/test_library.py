"""Each library block against NumPy, scipy or its closed form."""

import control
import numpy as np
import pytest
from building import chain, every_solver
from scipy import signal
from scipy.interpolate import CubicHermiteSpline

import estiblocks as eb
from estiblocks.blocks.library.nonlinear import ELEMENTARY

RNG = np.random.default_rng(0)
U = RNG.normal(size=40)
VECTOR, MATRIX = np.array([1.0, -2, 3]), np.array([[0.0, 2, 1], [3, 1, 0], [1, 1, 4]])


def once(block, *inputs):
    diagram = eb.Diagram()
    diagram.output("y", diagram.add("block", block, *inputs))
    native, plain = (eb.run(diagram, 0, engine=engine)["y"][0] for engine in ("native", "plain"))
    np.testing.assert_allclose(native, plain, rtol=1e-13)
    return native


def filtered(block, u=U, period=0.1):
    return eb.run(chain(eb.Record(np.arange(len(u)) * period, u), block))["y"]


@pytest.mark.parametrize(
    ("block", "inputs", "expected"),
    [
        (eb.Gain(MATRIX), [VECTOR], MATRIX @ VECTOR),
        (eb.Gain(VECTOR), [VECTOR], VECTOR**2),
        (eb.Gain([[1], [2]]), [3], [3, 6]),
        (eb.Sum("-+-"), [1, VECTOR, 4], VECTOR - 5),
        (eb.Product(), [2, VECTOR, VECTOR], 2 * VECTOR**2),
        (eb.Ratio(2, 2), [1, 2, 3, 4], 3 / 7),
        (eb.Ratio(1, 2), [VECTOR, MATRIX, MATRIX], np.linalg.solve(2 * MATRIX, VECTOR)),
        (eb.Stack(), [1, VECTOR, 2], [1, *VECTOR, 2]),
        (eb.Stack(rows=True), [VECTOR, 2 * VECTOR], [VECTOR, 2 * VECTOR]),
        (eb.Select([2, 0]), [VECTOR], [3, 1]),
        (eb.Select(1, 0), [MATRIX], 3),
        (eb.Select([0, 1], [2, 0]), [MATRIX], [[1, 0], [0, 3]]),
        (eb.Transpose(), [MATRIX], MATRIX.T),
        (eb.MatrixProduct(), [VECTOR, MATRIX], VECTOR @ MATRIX),
        (eb.Solve(), [MATRIX, MATRIX.T], np.linalg.solve(MATRIX, MATRIX.T)),
        (eb.Power(1.5), [4], 8),
        (eb.Saturation(-1, 2), [VECTOR], [1, -1, 2]),
        (eb.Comparator(1), [[0, 1, 2, np.nan]], [0, 0, 1, np.nan]),
        (eb.Switch(), [VECTOR, 5, -VECTOR], [5, 2, 5]),
        (eb.Function("b * a + 1"), [2, 3], 7),
    ],
    ids=lambda each: type(each).__name__,
)
def test_static_blocks(block, inputs, expected):
    np.testing.assert_allclose(once(block, *inputs), expected, rtol=1e-13, atol=1e-15)


def test_elementary_functions():
    diagram = eb.Diagram()
    u = diagram.add("u", eb.Record([0, 1], [0.3, 0.8]))
    for name in ELEMENTARY:
        diagram.add(name, eb.Elementary(name), u)
    result = eb.run(diagram)
    for name in ELEMENTARY:
        assert result[name] == pytest.approx(getattr(np, name)([0.3, 0.8]), rel=1e-14)


def test_pulses():
    repeating = eb.run(chain(eb.Pulse(0.2, 0.1, 0.4)), 1, every=0.1)
    assert list(repeating["y"]) == [0, 1, 1, 0, 0, 1, 1, 0, 0, 1, 1]
    assert list(eb.run(chain(eb.Pulse(0.2, 0.1)), 0.6, every=0.1)["y"]) == [0, 1, 1, 0, 0, 0, 0]


def test_a_run_may_start_inside_or_before_a_record():
    diagram = chain(eb.Record([1, 2, 3], [5, 6, 7]))
    np.testing.assert_array_equal(eb.run(diagram, start=0, every=1)["y"], [np.nan, 5, 6, 7])
    np.testing.assert_array_equal(eb.run(diagram, start=1.5, every=1)["y"], [5, 6, 7])
    with pytest.warns(eb.EstiblocksWarning, match=r"ends at t = 3.*held to 9"):
        eb.run(diagram, 9)


CONTINUOUS = [
    signal.lti([2, 1, 3], [4, 3, 2]),
    signal.lti([-1], [-2, -3], 5),
    signal.lti([[-1.0, 2], [0, -3]], [[1], [1]], [[1, 0], [1, 1]], [[0], [2]]),
]


@every_solver
@pytest.mark.parametrize("system", CONTINUOUS)
def test_continuous_systems_match_scipy(solver, system):
    t = np.arange(len(U)) * 0.1
    result = eb.run(chain(eb.Record(t, U, "linear"), eb.from_system(system)), **solver)
    np.testing.assert_allclose(result["y"], signal.lsim(system, U, t)[1], atol=1e-8)


@pytest.mark.parametrize("system", CONTINUOUS)
def test_sampled_systems_match_scipy(system):
    sampled = system.to_ss().to_discrete(0.1)
    for form in (sampled, sampled.to_tf()) if sampled.outputs == 1 and sampled.D.any() else (sampled,):
        np.testing.assert_allclose(
            filtered(eb.from_system(form)), np.squeeze(signal.dlsim(form, U)[1]), atol=1e-12
        )


@pytest.mark.parametrize(
    "block",
    [
        eb.TransferFunction([1, 2], [1, 3, 5]),
        eb.SampledTransferFunction([1], [1, -0.5], period=0.1),
        eb.StateSpace([[-1, 2], [0, -3]], [1, 1], [1, 0]),
        eb.SampledStateSpace(0.5, 1, 2, 3, period=0.1),
    ],
    ids=lambda each: type(each).__name__,
)
def test_systems_go_to_scipy_and_python_control_and_back(block):
    expected = filtered(block)
    for exported in (block.to_scipy(), block.to_control()):
        assert type(eb.from_system(exported)) is type(block)
        np.testing.assert_allclose(filtered(eb.from_system(exported)), expected, atol=1e-12)
    assert np.sort_complex(control.poles(block.to_control())) == pytest.approx(
        np.sort_complex(block.to_scipy().poles)
    )


def test_a_strictly_proper_system_closes_a_loop():
    for plant in (eb.TransferFunction([0, 1], [1, 0]), eb.StateSpace(0, 1, 1, D=0)):
        diagram = eb.Diagram()
        y = diagram.add("y", plant)
        y.connect(1 - y)
        assert eb.run(diagram, 1)["y"][-1] == pytest.approx(1 - np.exp(-1))


@pytest.mark.parametrize("count", [1, 3, 100])
def test_fir(count):
    taps, u = RNG.normal(size=count), RNG.normal(size=(150, 2))
    np.testing.assert_allclose(filtered(eb.FIR(taps), u), signal.lfilter(taps, 1, u, axis=0), atol=1e-13)


@pytest.mark.parametrize(("statistic", "method"), [("mean", "mean"), ("sum", "sum"), ("variance", "var")])
def test_moving_window_skips_gaps(statistic, method):
    import pandas as pd

    u = np.where(np.arange(len(U)) % 7 == 3, np.nan, U)
    expected = getattr(pd.Series(u).rolling(5, min_periods=1), method)()
    np.testing.assert_allclose(filtered(eb.MovingWindow(5, statistic), u), expected, atol=1e-13)
    np.testing.assert_array_equal(filtered(eb.MovingWindow(3, "values"), u)[4], u[4:1:-1])


def test_running_mean_square_errors():
    diagram = eb.Diagram()
    t = diagram.add("t", eb.Time())
    diagram.add("continuous", eb.MeanSquareError(), t, 1)
    diagram.add(
        "sampled",
        eb.SampledMeanSquareError(),
        diagram.add("y", eb.Record([0, 1, 2, 3], [2, np.nan, 2, 6])),
        t,
    )
    result = eb.run(diagram)
    assert result["continuous"] == pytest.approx(result.t**2 / 3 - result.t + 1)
    assert result["sampled"] == pytest.approx([4, 4, 2, 13 / 3])


KNOTS = np.cumsum(RNG.integers(1, 9, 12)) / 10


def through(block, times, *records, **options):
    diagram = eb.Diagram()
    diagram.output(
        "y",
        diagram.add(
            "curve", block, *(diagram.add(f"r{k}", eb.Record(times, each)) for k, each in enumerate(records))
        ),
    )
    return eb.run(diagram, every=0.03, **options)


@pytest.mark.parametrize("shape", [(), (2,)])
def test_splines_after_a_pass(shape):
    values, slopes = RNG.normal(size=(2, len(KNOTS), *shape))
    result = through(eb.Spline(slopes="given"), KNOTS, values, slopes)
    np.testing.assert_allclose(result["y"], CubicHermiteSpline(KNOTS, values, slopes)(result.t), atol=1e-12)
    estimated = CubicHermiteSpline(KNOTS, values, np.gradient(values, KNOTS, axis=0, edge_order=2))
    np.testing.assert_allclose(through(eb.Spline(), KNOTS, values)["y"], estimated(result.t), atol=1e-12)


def test_linear_interpolation_after_a_pass():
    result = through(eb.LinearInterpolation(), KNOTS, U[:12])
    np.testing.assert_allclose(result["y"], np.interp(result.t, KNOTS, U[:12]), atol=1e-13)


@pytest.mark.parametrize(
    ("kind", "options", "latency"),
    [(eb.Spline, {}, 0.6), (eb.Spline, {"slopes": "given"}, 0.3), (eb.LinearInterpolation, {}, 0.3)],
)
def test_a_live_curve_is_the_same_but_late(kind, options, latency):
    live, times = kind(period=0.3, live=True, **options), np.arange(12) * 0.3
    records = [U[:12], U[12:24]][: len(live.inputs)]
    assert live.latency == latency
    late = round(latency / 0.03)
    expected = np.concatenate([np.zeros(late), through(kind(**options), times, *records)["y"][:-late]])
    np.testing.assert_allclose(through(live, times, *records)["y"], expected, atol=1e-12)
