"""The exact analysis against closed forms, matrix equations and sums over impulse responses."""

import numpy as np
import pytest
from building import chain
from scipy.linalg import expm, solve_continuous_are, solve_continuous_lyapunov

import estiblocks as eb
from estiblocks.error_analysis.flat_copy import AnalysisError
from estiblocks.error_analysis.moments import moments, steady_moments
from estiblocks.graphs.estimators.kalman import kalman_filter, kalman_smoother
from estiblocks.graphs.estimators.linear_model import LinearModel

ERROR = {"signal": "estimate", "truth": "signal"}
LAG = eb.TransferFunction([1], [1, 1])
NOISE = eb.WhiteNoise(2.0, 0.25)


def simulated(name, **parameters):
    return eb.topology(name, simulated=True, **parameters)


@pytest.mark.parametrize(
    ("name", "ahead", "expected"),
    [
        ("filter", 0, 0.34405882),
        ("smoother", 0, 0.235268679),
        ("lag-smoother", 0, 0.242433096),
        ("predictor", 0.5, 0.531129324),
    ],
)
def test_stationary_errors_of_the_schematics(name, ahead, expected):
    found = steady_moments(simulated(name, mu=0.8, nu=0.2, N=0.2), **ERROR, ahead=ahead)
    assert found == pytest.approx((0, expected, expected), abs=1e-8)


@pytest.mark.parametrize("kind", ["", "sampled-"])
@pytest.mark.parametrize("name", ["filter", "smoother", "lag-smoother", "predictor"])
def test_an_optimal_estimator_has_the_error_that_it_claims(kind, name):
    lag = {"lag": 0.5} if name == "lag-smoother" else {}
    diagram = simulated(kind + name.removeprefix("lag-"), mu=0.7, nu=1.6, **lag)
    found = moments(diagram, until=2, every=0.2, **ERROR, ahead=0.5 * (name == "predictor"))
    claimed = eb.run(diagram, 2, every=0.2)
    assert found.t == pytest.approx(claimed.t)
    assert found["mean_square"] == pytest.approx(claimed["variance"], abs=1e-7)


def test_a_wrong_gain_and_a_wrong_mean():
    diagram, gain, alpha, variance, density = eb.Diagram(), 2.5, 0.7, 1.3, 0.4
    truth = diagram.add("truth", eb.OrnsteinUhlenbeck(alpha, variance, mean=3, period=0.1))
    x = diagram.add("x", eb.Integrator())
    x.connect(gain * (truth + diagram.add("noise", eb.WhiteNoise(density, 0.1)) - x) - alpha * x)
    bias, spread = (
        -3 * alpha / (alpha + gain),
        (2 * alpha * variance + gain**2 * density) / (2 * (alpha + gain)),
    )
    assert steady_moments(diagram, "x", truth="truth") == pytest.approx((bias, spread, spread + bias**2))
    assert moments(diagram, "truth", 1, truth="x", at=[0])["mean_square"] == pytest.approx([variance + 9])


def test_ideal_and_held_noise():
    diagram, kept = chain(NOISE, LAG), np.exp(-0.25)
    assert steady_moments(diagram, "y").variance == pytest.approx(1)
    assert steady_moments(diagram, "y", noise="held").variance == pytest.approx(8 * (1 - kept) / (1 + kept))
    assert steady_moments(diagram, "b0").variance == pytest.approx(8)
    assert steady_moments(diagram, "y", truth="b0").variance == np.inf
    sampled_too = chain(NOISE, eb.SampleHold(), LAG)
    assert steady_moments(sampled_too, "y") == pytest.approx(steady_moments(diagram, "y", noise="held"))


def test_sources():
    t = np.arange(4.0)
    walk = eb.RandomWalk(3, initial=2, period=1)
    assert moments(chain(walk), "y", 3)["mean_square"] == pytest.approx(4 + 3 * t)
    assert moments(chain(walk, eb.Integrator()), "y", at=t)["variance"] == pytest.approx(t**3)
    assert moments(chain(eb.AR1(0.5, 2, initial=1, period=1)), "y", 3)["variance"] == pytest.approx(
        2 - 2 / 4**t
    )
    diffusion = chain(eb.Diffusion("1 - x", "2", period=0.25))
    assert moments(diffusion, "y", at=t)["variance"] == pytest.approx(2 - 2 * np.exp(-2 * t))
    held = steady_moments(chain(eb.WhiteNoise(4, 0.25), LAG), "y", noise="held").variance
    assert steady_moments(diffusion, "y", noise="held") == pytest.approx((1, held, 1 + held))
    assert moments(chain(eb.Sine(2)), "y", at=t)["mean_square"] == pytest.approx(4 * np.sin(t) ** 2)
    process = chain(eb.OrnsteinUhlenbeck(0.5, 3, period=0.1))
    assert steady_moments(process, "y", truth="y", ahead=2).variance == pytest.approx(6 * (1 - np.exp(-1)))


def test_a_chain_from_a_given_state():
    rates, levels = np.array([[0, 1, 2], [0.5, 0, 0], [1, 3, 0]]), np.array([-1, 0.5, 4])
    generator, diagram = rates - np.diag(rates.sum(axis=1)), chain(eb.MarkovChain(rates, levels, initial=1))
    found = moments(diagram, "y", at=[0, 0.3, 2])
    chances = np.array([expm(generator * t)[1] for t in found.t])
    assert found["mean"] == pytest.approx(chances @ levels)
    assert found["mean_square"] == pytest.approx(chances @ levels**2)
    pairs = chances[:, :, None] * expm(generator * 0.4) * np.subtract.outer(levels, levels) ** 2
    change = moments(diagram, "y", at=found.t, truth="y", ahead=0.4)
    assert change["mean_square"] == pytest.approx(pairs.sum(axis=(1, 2)), abs=1e-6)


def test_a_matrix_filter_under_another_truth():
    F, H, Q = np.array([[0, 1], [-2, -0.6]]), np.array([[1.0, 0]]), np.array([[0.2, 0.1], [0.1, 1]])
    diagram = eb.Diagram()
    truth, x = diagram.add("truth", eb.Integrator([0, 0])), diagram.add("x", eb.Integrator([0, 0]))
    truth.connect(F @ truth + diagram.add("drive", eb.WhiteNoise(Q, 0.01)))
    y = H @ truth + diagram.add("noise", eb.WhiteNoise(0.5, 0.01))
    x.connect(F @ x + diagram.add("V", eb.Riccati(F, H, Q, 0.1)) @ (H.T @ (y - H @ x) / 0.1))
    gain = solve_continuous_are(F.T, H.T, Q, [[0.1]]) @ H.T / 0.1
    expected = solve_continuous_lyapunov(F - gain @ H, -Q - 0.5 * gain @ gain.T)
    assert moments(diagram, "x", truth="truth", at=[40])["covariance"][0] == pytest.approx(expected)
    assert steady_moments(diagram, "x", truth="truth").variance == pytest.approx(np.diag(expected))


def test_tracking_a_truth_that_grows_without_bound():
    diagram = eb.Diagram()
    truth = diagram.add("truth", eb.Integrator(), diagram.add("speed", eb.RandomWalk(1, period=0.1)))
    y = truth + diagram.add("noise", eb.WhiteNoise(1, 0.1))
    diagram.add("x", eb.TransferFunction([2**0.5, 1], [1, 2**0.5, 1]), y)
    assert steady_moments(diagram, "x", truth="truth").variance == pytest.approx(2**0.5)
    with pytest.warns(eb.EstiblocksWarning, match="rounding"):
        moments(diagram, "x", truth="truth", at=[5000])


@pytest.mark.parametrize("build", [kalman_filter, kalman_smoother])
@pytest.mark.parametrize("prior", [2.0, np.inf])
@pytest.mark.slow
def test_the_kalman_topologies(build, prior):
    diagram, model = eb.Diagram(), LinearModel([0.5, 0.5], [[1, 2], [0, 1]], 1.5, [1, 3], P0=prior)
    truth = diagram.add("truth", eb.AR1(0.5, [2, 2], period=1))
    y = np.array([[1, 2], [0, 1]]) @ truth + diagram.add("noise", eb.WhiteNoise([1, 3], 1))
    diagram.output("claimed", diagram.add("kalman", build(model), y)["covariance"])
    found = moments(diagram, "kalman.estimate", 4, truth="truth")
    assert found["covariance"] == pytest.approx(eb.run(diagram, 4)["claimed"])
    with pytest.raises(AnalysisError, match=r"kalman\..*not linear"):
        moments(diagram, "kalman.log_likelihood", 4)


def test_samples_lost_at_random_are_refused_even_where_they_only_set_a_gain():
    with pytest.raises(AnalysisError, match=r"'b1'.*not linear"):
        moments(chain(NOISE, eb.Dropout(0.1), eb.SampledRiccati(1, 1, 1, 1)), "y", 1)


def several_rates(d, u):
    x = d.add("x", eb.Integrator())
    x.connect(u * np.cos(d.add("t", eb.Time())) - d.add("hold", eb.SampleHold(0.4, offset=0.1), x))
    return x + d.add("fir", eb.FIR([1, -2, 0.5], period=0.3), x + u) + u


def dumped(d, u):
    pulses = d.add("pulses", eb.Pulse(0.1, 0.35, 0.6))
    x = d.add("x", eb.Integrator(trigger="rising"), u, 0.5 * u, pulses)
    return x + d.add("kept", eb.UnitDelay(trigger="falling"), x, pulses)


def both_ways(d, u, lag=np.inf):
    x = d.add("x", LAG, u)
    back = d.add("back", eb.TransferFunction([1], [1, 2], direction="reverse"), x + u)
    samples = d.add("samples", eb.SampleHold(0.4), x)
    later = d.add("later", eb.SampledTransferFunction([1, 1], [1, -0.5], direction="reverse"), samples)
    d.excursion(back, later, lag=lag)
    return x + back - later


def rearranged(d, u):
    pair = d.add("pair", eb.Stack(), u, d.add("x", LAG, u))
    square = d.add("square", eb.Stack(rows=True), pair, np.array([[1, 2], [0, 3]]) @ pair)
    mixed = square @ d.add("right", eb.Constant([[1, 2, 3], [4, 5, 7]]))
    solved = d.add("solve", eb.Solve(), np.array([[2, 1], [0, 3]]), mixed)
    return solved[0, 2] - (pair @ d.add("weights", eb.Constant([2, -1]))) / (2 + d.add("sine", eb.Sine()))


@pytest.mark.parametrize(
    "body", [several_rates, dumped, both_ways, lambda d, u: both_ways(d, u, 0.7), rearranged]
)
def test_held_noise_against_the_sum_of_squared_responses(body):
    diagram, ticks = eb.Diagram(), np.arange(9) * 0.25
    diagram.output("out", body(diagram, diagram.input("u")))
    simulation = eb.Simulation(diagram)
    responses = [simulation.run(2, every=0.05, inputs={"u": (ticks, unit)})["out"] for unit in np.eye(9)]
    found = moments(diagram, "out", 2, every=0.05, inputs={"u": NOISE}, noise="held")
    assert found["variance"] == pytest.approx(8 * np.sum(np.square(responses), axis=0), rel=1e-6, abs=1e-8)


def test_uneven_samples_with_gaps():
    times, gaps = [0, 0.3, 0.4, 1.1, 1.5, 2.0], [0, 0, np.nan, 0, np.nan, 0]
    diagram = eb.Diagram()
    record, truth = diagram.input("gaps"), diagram.add("truth", eb.Telegraph(0.5, 0.5))
    samples = diagram.add(
        "samples", eb.SampleHold(), record + truth + diagram.add("noise", _SampleNoise(), record)
    )
    smoother = diagram.add("smoother", eb.topology("sampled-smoother"), samples)
    diagram.output("variance", smoother["variance"])
    inputs = {"gaps": (times, gaps)}
    found = moments(diagram, "smoother", truth="truth", inputs=inputs)
    assert found["mean_square"] == pytest.approx(eb.run(diagram, inputs=inputs)["variance"])
    assert np.isnan(moments(diagram, "samples", inputs=inputs)["variance"][2])
    with pytest.raises(AnalysisError, match=r"'gaps'.*no steady state"):
        steady_moments(diagram, "smoother", inputs=inputs)


class _SampleNoise(eb.Sampled):
    def output(self, t, x, clock):
        return 12**0.5 * (self.uniform() - 0.5)


@pytest.mark.parametrize(
    ("blocks", "reason"),
    [
        ((NOISE, eb.Elementary("tanh")), "not linear"),
        ((NOISE, eb.Power(2)), "not linear"),
        ((NOISE, eb.Saturation(-1, 1)), "not linear"),
        ((NOISE, eb.Dropout(0.1)), "not linear"),
        ((NOISE, eb.Function(lambda u: u if u > 0 else 0.0)), "cannot be traced"),
        ((eb.Diffusion("-x", "x", 0.1),), "not linear"),
        ((eb.Diffusion("-x**3", "1", 0.1),), "not linear"),
        ((NOISE, eb.Function(lambda u: np.where(2 * (u > 0), u, 0))), "tests a random value"),
        ((NOISE, eb.Delay(1)), "no finite state"),
        ((eb.Telegraph(direction="reverse"),), "under analysis"),
        ((eb.AR1(0.5, period=1, direction="reverse"),), "noise in reverse"),
        ((NOISE, eb.Integrator(direction="reverse"), LAG), "forward after a reverse"),
    ],
)
def test_refusals_name_the_block(blocks, reason):
    with pytest.raises(AnalysisError, match=f"Block 'b{len(blocks) - 1}'.*{reason}"):
        moments(chain(*blocks), "y", 1)


def test_blocks_that_the_signal_does_not_need_are_no_obstacle():
    assert steady_moments(chain(NOISE, LAG, eb.Power(2)), "b1").variance == pytest.approx(1)


@pytest.mark.parametrize(
    "blocks",
    [
        (NOISE, eb.Integrator()),
        (NOISE, eb.TransferFunction([1], [1, -1])),
        (eb.Sine(omega=2 * np.pi, phase=1),),
    ],
)
def test_what_does_not_settle_is_reported(blocks):
    with pytest.raises(AnalysisError, match="do not settle"):
        steady_moments(chain(*blocks), "y")


@pytest.mark.parametrize("rate", [1e-9, 1e9])
def test_the_steady_state_in_any_unit(rate):
    diagram = chain(eb.WhiteNoise(2e-18 / rate, 1), eb.TransferFunction([rate], [1, rate]))
    assert steady_moments(diagram, "y").variance * 1e18 == pytest.approx(1)


def test_the_steady_state_comes_after_a_late_step():
    assert steady_moments(chain(eb.Step(500), eb.Delay(900), LAG), "y").mean == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "pink"}, "noise cannot be"),
        ({"ahead": -1, "truth": "y"}, "ahead is -1"),
        ({"ahead": 1}, "as truth"),
        ({"truth": "b7"}, "no signal 'b7'"),
        ({"truth": 3}, "does not name a signal"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(eb.EstiblocksError, match=message):
        moments(chain(NOISE, LAG), "y", 1, **options)


@pytest.mark.parametrize("omega", [1, 2 * np.pi])
def test_a_wave_on_top_of_noise_has_no_steady_state(omega):
    d = chain(NOISE, LAG)
    d.output("sum", d["b1"] + 5 * d.add("wave", eb.Sine(omega=omega)))
    with pytest.raises(AnalysisError, match="do not settle"):
        steady_moments(d, "sum")


def test_a_walk_that_starts_late_is_still_before_its_offset():
    found = moments(chain(eb.RandomWalk(1, period=0.001, offset=2), eb.Integrator()), "y", 3, every=1)
    assert found["variance"] == pytest.approx([0, 0, 0, 1 / 3], abs=1e-3)


def test_ahead_does_not_move_the_start_of_a_reverse_pass():
    d = chain(eb.Constant(), eb.Integrator(direction="reverse"))
    d.output("scaled", d["b1"] * d.add("noise", eb.OrnsteinUhlenbeck(1, 1, period=0.1)))
    with pytest.raises(AnalysisError, match="Leave out ahead"):
        moments(d, "scaled", 2, truth="b0", ahead=1)


def test_a_changed_telegraph_is_not_taken_for_the_librarys():
    class Loud(eb.Telegraph):
        def output(self, t, x):
            return 10 * super().output(t, x)

    with pytest.raises(AnalysisError, match="Loud"):
        moments(chain(Loud(1, 1)), "y", 1)
