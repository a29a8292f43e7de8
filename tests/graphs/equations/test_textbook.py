"""An equation that is shown is what runs: each test solves the printed text, and compares that with a run."""

import numpy as np
import pytest
from printed_equations import Reader, equations
from scipy.interpolate import CubicSpline

import estiblocks as eb

T = np.array([0, 0.3, 0.5, 1.1, 1.3, 2.0])
RANDOM = np.random.default_rng(0)
Y, PAIRS = RANDOM.normal(size=6), RANDOM.normal(size=(6, 2))
CART = {"F": [[0.9, 0.4], [-0.2, 0.8]], "H": [1, 0.5], "Q": [0.1, 0.3], "R": 0.4, "x0": [1, -1], "P0": [2, 3]}
FULL = CART | {
    "H": [[1, 0.5], [0, 2]],
    "Q": [[0.2, 0.1], [0.1, 0.3]],
    "R": 0.4,
    "state_input": [0.1, 0.2],
    "obs_offset": 0.3,
}
LOGS = {"speed": 1 + Y / 4, "turn": Y[::-1], "radar": [5, -2.2] + PAIRS / 10, "compass": 3.1 + Y / 20}


def run(diagram, inputs, times=T, **options):
    fed = {name: (times, values) for name, values in inputs.items()}
    return eb.run(diagram, inputs=fed, engine="plain", **options)


def told(diagram, inputs, times=T):
    return diagram.explain(inputs={name: eb.Record(times, values) for name, values in inputs.items()})


def assert_runs_as_printed(diagram, inputs, outputs=None, given=None, times=T, rel=1e-7, **sizes):
    explanation, result = told(diagram, inputs, times), run(diagram, inputs, times)
    reader = Reader(explanation, times, inputs | (given or {}), **sizes)
    for name in outputs or diagram.outputs:
        assert reader.series(name) == pytest.approx(
            result[name].reshape(len(times), -1), rel=rel, abs=1e-9
        ), name
    return explanation.text


def robot(**changes):
    sensors = {
        "radar": eb.Sensor(
            h=lambda x: [np.hypot(x[0] - 3, x[1] - 4), np.arctan2(x[1] - 4, x[0] - 3)],
            R=[0.2, 0.05],
            angles=[1],
        ),
        "compass": eb.Sensor(h=lambda x: x[2], R=lambda speed: 0.02 * speed, angles=[0], gate=0.9999),
    }
    model = {
        "f": lambda x, speed, turn, dt: (
            x + dt * np.array([speed * np.cos(x[2]), speed * np.sin(x[2]), turn / 4])
        ),
        "Q": lambda q, dt: q * dt,
        **{"x0": [0, 0, 3.1], "P0": [1, 1, 0.1], "angles": [2], "inputs": ["speed", "turn"]},
        **{"parameters": {"q": [0.1, 0.2, 0.05]}, "sensors": sensors},
    }
    return eb.Model(**model | changes)


@pytest.mark.parametrize(
    ("build", "model", "y"),
    [
        (eb.kalman_smoother, CART, Y),
        (eb.kalman_smoother, FULL | {"time": "continuous"}, PAIRS),
        (eb.kalman_smoother, {"F": 1, "H": 1, "Q": 0.2, "R": 0.5, "P0": 3}, Y),
        (lambda model: eb.kalman_predictor(model, 3), FULL, PAIRS),
        (lambda model: eb.kalman_predictor(model, 0.7), CART | {"time": "continuous", "Q": 0.3}, Y),
        (eb.kalman_loop, FULL, PAIRS),
        (eb.kalman_loop, CART, Y),
    ],
)
def test_linear_estimators(build, model, y):
    assert_runs_as_printed(build(eb.LinearModel(**model)), {"y": y})


def test_rows_and_diagonals_print_as_what_they_are():
    lines = equations(eb.kalman_filter(eb.LinearModel(**CART)))
    assert {
        "P⁻[k] = F·P[k−1]·Fᵀ + Q P⁻ = P₀ at the first tick",
        "K[k] = P⁻[k]·Hᵀ·S[k]⁻¹",
        "x̂[k] = x̂⁻[k] + K[k]·ν[k] output estimate",
        "H = [1, 0.5]",
        "Q = diag(0.1, 0.3)",
    } <= set(lines)


@pytest.mark.parametrize(("method", "timing"), [("extended", "held"), ("unscented", "newest")])
def test_a_nonlinear_smoother_with_two_sensors(method, timing):
    diagram = eb.kalman_smoother(robot(input_timing=timing), method=method)
    assert_runs_as_printed(diagram, LOGS, count=7, size=3)


def test_the_iterated_estimators_stand_at_their_fixed_points():
    diagram = eb.kalman_filter(robot(), method="iterated")
    settled = run(diagram, LOGS, record=["radar_update"])["radar_update"]
    unwrapped = np.column_stack([settled[:, :2], settled[:, 2] % (2 * np.pi)])
    predicted = run(diagram, LOGS, record=["predict"])["predict"]
    unwrapped[:, 2] -= 2 * np.pi * (predicted[:, 2] < 0)
    assert_runs_as_printed(
        diagram, LOGS, ["estimate", "covariance"], {"x̄_radar": unwrapped}, rel=1e-6, size=3
    )
    diagram = eb.kalman_smoother(robot(), method="iterated")
    path = run(diagram, LOGS)["estimate"]
    assert_runs_as_printed(diagram, LOGS, ["estimate", "covariance"], {"x̄": path}, rel=1e-6, size=3)


def test_a_continuous_nonlinear_model():
    swing = eb.Model(
        f="[x[1], -sin(x[0]) + t / 5]",
        Q=[0.01, 0.2],
        x0=[1, 0],
        P0=[0.3, 0.2],
        time="continuous",
        sensors={"y": eb.Sensor(h="sin(x[0])", R=0.5)},
    )
    assert_runs_as_printed(eb.kalman_smoother(swing), {"y": Y}, size=2, rel=1e-6)


def test_a_forecast_in_several_steps_of_a_model_that_changes_with_time():
    sensors = {"y": eb.Sensor(h="x[0]", R=0.5)}
    model = eb.Model(
        f="[x[0] + dt * sin(x[1] + t), x[1]]", Q=0.1, x0=[1, 0], P0=1, parameters={"K": 1}, sensors=sensors
    )
    diagram = eb.kalman_predictor(model, 1.5, 0.5)
    reader, result = Reader(told(diagram, {"y": Y}), T, {"y": Y}, size=2), run(diagram, {"y": Y})
    for name in ("estimate", "covariance"):
        assert reader.series(name) == pytest.approx(result[name].reshape(6, -1))


def test_loops_of_delays_alone():
    d = eb.Diagram()
    held, first = (
        d.add("held", eb.UnitDelay(initial=3, period=1)),
        d.add("first", eb.UnitDelay(initial=1, period=1)),
    )
    first.connect(d.add("second", eb.UnitDelay(initial=2), first))
    d.output("y", held.connect(held) + first * d["second"] ** 2)
    assert Reader(d.explain(), range(5), {}).series("y")[:, 0] == pytest.approx(eb.run(d, 4, every=1)["y"])


def test_a_lag_is_the_same_recursion_on_a_shorter_record():
    diagram = eb.kalman_smoother(eb.LinearModel(**CART), 0.9)
    explanation, result = told(diagram, {"y": Y}), run(diagram, {"y": Y})
    assert "at the last tick within 0.9 of t" in explanation.text
    for k, now in enumerate(T):
        reader = Reader(explanation, T[now + 0.9 >= T], {"y": Y})
        assert reader.series("estimate")[k] == pytest.approx(result["estimate"][k])


def test_interacting_models():
    sensors = {"y": eb.Sensor(h=[1, 0], R=0.4)}
    models = [eb.Model(f=CART["F"], Q=q, x0=[1, -1], P0=[2, 3], sensors=sensors) for q in (0.01, 0.3, 2.0)]
    switching = [[0.8, 0.15, 0.05], [0.1, 0.6, 0.3], [0.25, 0.25, 0.5]]
    assert_runs_as_printed(eb.imm_filter(models, switching), {"y": Y})


def test_a_filter_that_the_user_rewired():
    d = eb.Diagram()
    predicted = d.add("predict", eb.Predict(F=CART["F"], Q=[0.1, 0.3], x0=[1, -1], P0=2))
    innovation = d.add(
        "innovation",
        eb.Innovation(H=[1, 0.5], R="r", known=["r"], gate=0.8),
        d.input("y"),
        predicted,
        d.input("r"),
    )
    updated = d.add("update", eb.Update(), predicted, np.clip(innovation, -0.5, 0.5))
    predicted.connect(0.9 * updated, root=1.2 * updated["root"])
    for name in ("x", "covariance", "gain"):
        d.output(f"out_{name}", updated[name])
    inputs = {"y": Y * [1, 1, 9, 1, 1, 1], "r": 1 + T}
    assert not run(d, inputs)["out_gain"][2].any()
    assert_runs_as_printed(d, inputs)


@pytest.mark.parametrize(
    "options",
    [
        {"outliers": 0.05, "H": [1, 0.5]},
        {"outliers": 0.1, "low": -1, "high": 2, "noise_high": 0.9},
        {"low": 0, "high": 1, "H": [1, 0.5]},
    ],
)
def test_a_mixture_of_noises(options):
    d = eb.Diagram()
    mixture = d.add("mixture", eb.NoiseMixture(noise=0.3, **options), d.input("y"))
    if "low" in options:
        mixture.connect(predicted=d.input("l"))
    if "H" in options:
        mixture.connect(x=d.input("x"), covariance=d.add("P", eb.Constant([[0.5, 0.1], [0.1, 0.2]])))
    for name in ("evidence", "sample", "noise", "p_outlier", "log_likelihood"):
        d.output(f"out_{name}", mixture[name])
    inputs = {
        name: values for name, values in {"y": 4 * Y, "l": Y[::-1], "x": PAIRS}.items() if name in d.inputs
    }
    # The outliers' shares are printed to six digits.
    assert_runs_as_printed(d, inputs, count=13, rel=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "sampled-smoother",
        "sampled-predictor",
        "sampled-nonlinear-smoother",
        "sampled-nonlinear-predictor",
        "viterbi",
        "coloured-filter",
        "white-filter",
        "extended-kalman",
    ],
)
def test_ready_made_estimators_for_samples(name):
    rates = {"mu": 0.75, "nu": 0.25} if "mu" in eb.topology(name).parameters else {}
    assert_runs_as_printed(eb.topology(name, **rates), {"y": Y})


@pytest.mark.parametrize("direction", ["forward", "reverse"])
@pytest.mark.parametrize("form", ["variance", "precision"])
def test_each_form_of_the_riccati_recursion(form, direction):
    d = eb.Diagram()
    model = {key: FULL[key] for key in "FHQR"}
    block = eb.SampledRiccati(**model, initial=[1, 2], form=form, direction=direction, time="continuous")
    V = d.add("V", block, d.input("y"))
    d.output("before", V["predicted"])
    d.output("after", V["updated"])
    assert_runs_as_printed(d, {"y": PAIRS})


def test_delays_taps_and_state_space():
    d = eb.Diagram()
    u = d.input("u")
    last = d.add("last", eb.UnitDelay(initial=2), u)
    d.output("a", u + 0.5 * last - 0.25 * d.add("before", eb.UnitDelay(initial=2), last))
    d.output("b", d.add("few", eb.FIR([1, -2, 0.5]), d.input("v")))
    d.output("c", d.add("many", eb.FIR(np.arange(1, 15)), d["v"]))
    d.output("g", d.add("plant", eb.SampledStateSpace(CART["F"], [1, 2], [1, 0.5], 3, initial=[1, 0]), u))
    d.output("h", d.add("window", eb.MovingWindow(14, "sum"), d["v"]))
    text = assert_runs_as_printed(d, {"u": Y, "v": T}, count=14)
    assert "a[k] = u[k] + 0.5·u[k−1] − 0.25·u[k−2]" in text


@pytest.mark.parametrize(
    ("block", "taps"), [(eb.FIR(np.arange(1, 15)), np.arange(1, 15)), (eb.MovingWindow(3, "sum"), np.ones(3))]
)
def test_a_sum_over_ticks_moves_the_delayed_terms_too(block, taps):
    d = eb.Diagram()
    u = d.input("u")
    d.output("y", d.add("w", block, u - d.add("_last", eb.UnitDelay(), u)))
    printed = Reader(told(d, {"u": Y}), T, {"u": Y}, count=len(taps)).series("y")
    assert printed[:, 0] == pytest.approx(np.convolve(taps, np.diff(Y, prepend=0))[:6])


@pytest.mark.parametrize(
    "diagram",
    [
        eb.kalman_bucy_smoother(
            eb.LinearModel(**CART | {"time": "continuous", "state_input": [0.1, 0.2], "obs_offset": 0.3})
        ),
        eb.kalman_bucy_predictor(
            eb.LinearModel(**CART | {"time": "continuous", "state_input": [0.1, 0.2]}), 0.7
        ),
        eb.topology("smoother", mu=0.75, nu=0.25),
        eb.topology("nonlinear-smoother", mu=0.75, nu=0.25),
    ],
    ids=lambda each: each.name,
)
def test_continuous_estimators(diagram):
    result = eb.run(diagram, 2, at=T, inputs={"y": np.cos}, tolerance=1e-10)
    reader = Reader(diagram.explain(), T, {"y": np.cos}, size=result["estimate"][0].size)
    for name in diagram.outputs:
        assert reader.series(name, sampled=False) == pytest.approx(
            result[name].reshape(6, -1), rel=1e-6, abs=1e-8
        )


def test_a_diffuse_start_in_continuous_time():
    diagram = eb.kalman_bucy_smoother(eb.LinearModel(**CART | {"time": "continuous", "P0": [np.inf, 3]}))
    result = eb.run(diagram, 2, at=T, inputs={"y": np.cos}, tolerance=1e-10)
    reader = Reader(diagram.explain(), T, {"y": np.cos}, size=2)
    for name in ("estimate", "covariance"):
        assert reader.series(name, sampled=False) == pytest.approx(result[name].reshape(6, -1), rel=1e-6)


def test_the_most_probable_path_reproduces_itself():
    diagram, fine = eb.topology("double-well-path"), np.linspace(0, 2, 401)
    result = eb.run(diagram, 2, at=fine, inputs={"y": np.cos}, tolerance=1e-9)
    path = CubicSpline(fine, result["estimate"])
    reader = Reader(diagram.explain(), T, {"y": np.cos, "m": path, "slope": path.derivative()})
    assert reader.series("estimate", sampled=False)[:, 0] == pytest.approx(path(T), abs=1e-5)


@pytest.mark.parametrize(
    ("block", "ratio"),
    [
        (eb.TransferFunction([2, -1], ["tau", 0, 3, 1]), "G(s) = (2·s − 1)/(τ·s³ + 3·s + 1)"),
        (eb.SampledTransferFunction([0.5, 0], [1, -0.9, 0.2], period=1), "G(z) = 0.5·z/(z² − 0.9·z + 0.2)"),
    ],
)
def test_a_transfer_function_is_a_ratio_of_polynomials(block, ratio):
    d = eb.Diagram()
    d.parameter("tau", 2)
    d.output("y", d.add("plant", block, d.input("u")))
    assert ratio in d.explain().text
