import json

import numpy as np
import pandas as pd
import pytest
from exact_conditioning import posterior, random_case
from numpy.testing import assert_allclose
from oracles import SHARED, needs_shared
from scipy import linalg

import estiblocks as eb
from estiblocks.graphs.estimators.kalman import kalman_filter, kalman_predictor, kalman_smoother
from estiblocks.graphs.estimators.linear_model import LinearModel

VARYING = ("F", "H", "Q", "R", "state_input", "obs_offset")
LINE = {"F": [[1, 1], [0, 1]], "H": [1, 0], "Q": 0}
nan, inf = np.nan, np.inf


def unit(**changes):
    return LinearModel(**{"F": 1, "H": 1, "Q": 1, "R": 1, "P0": 1} | changes)


def run(diagram, y, t=None, parameters=None, **coefficients):
    t = np.arange(len(y)) if t is None else t
    simulation = eb.Simulation(diagram) if isinstance(diagram, eb.Diagram) else diagram
    inputs = {name: (t, values) for name, values in {"y": y, **coefficients}.items()}
    return simulation.run(inputs=inputs, parameters=parameters)


def assert_matches(result, estimate, covariance, tolerance=1e-7):
    """Only the variance of an undetermined state means anything."""
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    finite = np.isfinite(variance)
    both = finite[:, :, None] & finite[:, None, :]
    spread = 1 + np.sqrt(np.where(finite, variance, 0))
    scale = spread[:, :, None] * spread[:, None, :]
    assert_allclose(result["variance"], variance, rtol=tolerance, atol=tolerance)
    assert_allclose(result["estimate"][finite], estimate[finite], rtol=tolerance, atol=tolerance)
    assert_allclose((result["covariance"] / scale)[both], (covariance / scale)[both], atol=tolerance)


@pytest.mark.parametrize(
    ("model", "y", "coefficients", "expected"),
    [
        (unit(), [1], {}, [0.5]),
        (unit(), [1, nan, 3], {}, np.array([6, 11, 16]) / 7),
        (unit(H=[[1], [1]]), [[2, nan]], {}, [1]),
        (unit(state_input=1), [0, 1, 2], {}, [0, 1, 2]),
        (unit(varying="F"), [1, 2, 3], {"F": [2, 0.5, 9]}, [0.871429, 2.114286, 2.028571]),
        (unit(**LINE, x0=[0, 1], P0=[1, 0]), [1, 2, 3], {}, [0.75, 1.75, 2.75]),
    ],
    ids=["prior", "gaps", "partly missing", "known input", "varying F", "singular"],
)
def test_small_cases(model, y, coefficients, expected):
    assert_allclose(run(kalman_smoother(model), y, **coefficients)["estimate"][:, 0], expected, atol=1e-6)


@pytest.mark.parametrize(("lag", "expected"), [(0, 0.5), (1, 0.8), (2, 0.923077)])
def test_fixed_lag(lag, expected):
    assert run(kalman_smoother(unit(), lag), [1, 2, 3])["estimate"][0, 0] == pytest.approx(expected)


def test_uneven_steps_by_a_varying_noise_or_by_the_stamps():
    varied = run(kalman_filter(unit(varying="Q")), [0, 0, 10], Q=[1, 100, 7])
    stamped = run(kalman_filter(unit(F=0, time="continuous")), [0, 0, 10], t=[0, 1, 101])
    assert_allclose([varied["estimate"][-1, 0], stamped["estimate"][-1, 0]], 9.901575, rtol=1e-7)


@pytest.mark.parametrize(
    "coefficient", ["2 - 1.5 * t", ([-0.5, 0.5, 2], [2, 0.5, 7])], ids=["function", "record"]
)
def test_a_coefficient_is_read_at_the_samples_alone(coefficient):
    F = eb.TimeFunction(coefficient) if isinstance(coefficient, str) else coefficient
    result = eb.run(
        kalman_smoother(unit(varying="F")),
        start=-0.5,
        at=[0, 1, 2],
        inputs={"y": ([0, 1, 2], [1, 2, 3]), "F": F},
    )
    assert_allclose(result["estimate"][:, 0], [0.871429, 2.114286, 2.028571], atol=1e-6)


@pytest.mark.parametrize("P0", [1e10, 1e30, inf, [inf, 1e14]])
def test_a_huge_or_diffuse_prior_gives_least_squares(P0):
    y = [1.0, 2.5, 2.9, 4.4, 5.0]
    result = run(kalman_smoother(unit(**LINE, P0=P0)), y)
    assert_allclose(result["variance"][:, 1], 0.1, rtol=1e-9)
    assert_allclose(result["estimate"][:, 0], np.polyval(np.polyfit(range(5), y, 1), range(5)), rtol=1e-9)


def test_a_huge_prior_that_is_set_for_a_run_is_as_accurate():
    simulation = eb.Simulation(kalman_smoother(unit(**LINE)))
    assert run(simulation, np.ones(5))["variance"][0, 1] < 0.09
    assert_allclose(run(simulation, np.ones(5), parameters={"P0": 1e20})["variance"][:, 1], 0.1, rtol=1e-9)


@pytest.mark.parametrize(
    ("size", "tick", "offset"), [(1e-9, 1, 0), (1e12, 1, 0), (1, 1e9, 0), (1, 3e-8, 0), (1, 1, 1e9)]
)
def test_units(size, tick, offset):
    def trend(size, tick, offset):
        Q = np.array([0.3 / tick, 0.02 / tick**3]) * size**2
        model = LinearModel([[0, 1], [0, 0]], [1, 0], Q, 2 * size**2, time="continuous")
        result = run(kalman_smoother(model), y * size + offset, t * tick)
        scale = np.array([size, size / tick])
        return (result["estimate"] - [offset, 0]) / scale, result["variance"] / scale**2, result["innovation"]

    rng = np.random.default_rng(0)
    t, y = np.cumsum(rng.uniform(0.2, 2, 30)), np.cumsum(rng.normal(size=30))
    y[[0, 2, 11]] = nan
    for scaled, plain in zip(trend(size, tick, offset), trend(1, 1, 0), strict=True):
        assert_allclose(scaled, plain, rtol=1e-9, atol=1e-15 * offset + 1e-12)


def test_a_million_steps_leave_the_covariance_symmetric_and_at_its_steady_state():
    rng = np.random.default_rng(0)
    F, H, Q = linalg.qr(rng.normal(size=(6, 6)))[0], rng.normal(size=(2, 6)), np.diag([1.0, 0, 0, 0, 0, 0])
    t = np.arange(1e6)
    inputs = {"y": (t, rng.normal(size=(len(t), 2)))}
    found = eb.run(kalman_filter(LinearModel(F, H, Q, 0.01, P0=1)), inputs=inputs, at=t[-1:])["covariance"][0]
    P = linalg.solve_discrete_are(F.T, H.T, Q, 0.01 * np.eye(2))
    assert (found == found.T).all()
    assert linalg.eigvalsh(found)[0] > 0
    assert_allclose(found, P - P @ H.T @ linalg.solve(H @ P @ H.T + 0.01 * np.eye(2), H @ P), atol=1e-10)


@pytest.mark.parametrize("prior", ["plain", "huge", "diffuse"])
@pytest.mark.parametrize(("size", "sensors"), [(3, 2), (2, 3)])
def test_singular_varying_models_against_exact_conditioning(size, sensors, prior):
    model, count = LinearModel(varying=VARYING), 4
    builds = kalman_filter(model), kalman_smoother(model, 2), kalman_smoother(model)
    simulations = [eb.Simulation(each) for each in builds]
    # In the last case, two exact equations cancel but for rounding.
    for seed in (*range(12), 228):
        case, y = random_case(seed, size, sensors, count, prior)
        exact, rows = posterior(case, y), np.arange(count)
        start = {name: case.pop(name) for name in ("x0", "P0")}
        for simulation, lag in zip(simulations, (0, 2, count), strict=True):
            result, seen = run(simulation, y, parameters=start, **case), np.minimum(rows + lag, count - 1)
            assert_matches(result, exact["estimate"][seen, rows], exact["covariance"][seen, rows])
            for name in ("innovation", "log_likelihood"):
                assert_allclose(result[name], exact[name], rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(("size", "sensors", "seeds"), [(3, 3, 12), (7, 2, 2)])
def test_fixed_models_against_exact_conditioning(size, sensors, seeds):
    simulation = eb.Simulation(kalman_smoother(unit()))
    for seed in range(seeds):
        case, y = random_case(seed, size, sensors, 4, "plain")
        case["R"] += np.eye(sensors) / 4
        case |= {name: case[name][[0] * 4] for name in VARYING}
        fixed = {name: value[0] if name in VARYING else value for name, value in case.items()}
        result, exact = run(simulation, y, parameters=fixed | {"P.wide": False}), posterior(case, y)
        assert_matches(result, exact["estimate"][-1], exact["covariance"][-1])
        for name in ("innovation", "log_likelihood"):
            assert_allclose(result[name], exact[name], atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "parameters", "apart"),
    [
        ({"Q": 1}, {}, False),
        ({"Q": 1}, {"P.wide": True}, True),
        ({"P0": inf}, {}, True),
        ({"Q": 1, "P0": [1, 1e9]}, {}, True),
    ],
)
def test_the_prior_is_kept_apart_only_where_it_needs_to_be(changes, parameters, apart):
    options = {"inputs": {"y": ([0], [1])}, "record": "predict.start", "parameters": parameters}
    assert (eb.run(kalman_filter(unit(**LINE | changes)), **options)["predict.start"].ndim > 1) == apart


def test_the_start_is_folded_in_once_the_samples_determine_it():
    inputs = {"y": (range(4), [1, nan, 2, 3])}
    start = eb.run(kalman_filter(unit(**LINE, P0=inf)), inputs=inputs, record="y_update.start")[
        "y_update.start"
    ]
    assert start.any(axis=(1, 2)).tolist() == [True, True, False, False]


@pytest.mark.parametrize("P0", [[2, 0], [inf, 1]])
def test_a_continuous_model_at_uneven_times_against_van_loans_steps(P0):
    F, Q, u = np.array([[0, 1], [-1, -0.4]]), np.diag([0, 0.8]), np.array([0.3, -1])
    t, y = np.array([0, 0.3, 1.5, 1.5, 2, 2.7]), np.array([[1.0], [nan], [0.2], [0.4], [-1], [nan]])
    spans = [*np.diff(t), 0]
    loans = [linalg.expm(np.block([[-F, Q], [0 * F, F.T]]) * span) for span in spans]
    gains = np.array([each[2:, 2:].T for each in loans])
    steps = {
        "F": gains,
        "Q": gains @ [each[:2, 2:] for each in loans],
        "state_input": (gains - np.eye(2)) @ linalg.solve(F, u),
    }
    seen = {"H": [[[1, 0.5]]] * 6, "R": [[[0.1]]] * 6, "obs_offset": [[2]] * 6}
    exact = posterior(steps | seen | {"x0": [1, -1], "P0": np.diag(P0)}, y)
    model = LinearModel(F, [1, 0.5], Q, 0.1, [1, -1], P0, time="continuous", state_input=u, obs_offset=2)
    assert_matches(run(kalman_smoother(model), y, t), exact["estimate"][-1], exact["covariance"][-1])
    ahead = run(kalman_predictor(model, 0.7), y[:5], t[:5])
    assert_allclose(ahead["estimate"][-1], exact["estimate"][4, 5])
    assert_allclose(ahead["covariance"][-1], exact["covariance"][4, 5])


@pytest.mark.parametrize("steps", [0, 1, 6])
def test_prediction_is_filtering_over_missing_samples(steps):
    model, y = unit(F=[[1, 1], [0, 0.9]], H=[1, 0], P0=inf, state_input=[0.1, 0.2]), [1, 3, 2]
    ahead = run(kalman_predictor(model, 0.1 * steps, spacing=0.1), y)
    padded = run(kalman_filter(model), y + [nan] * steps)
    assert np.isinf(ahead["variance"][0, 1])
    for name in ("estimate", "covariance"):
        assert_allclose(ahead[name][-1], padded[name][-1])


def test_data_that_an_exact_model_rules_out_have_no_likelihood():
    result = run(kalman_filter(unit(H=0.3, Q=0, R=0)), [0.7, 0.7, 0.8])
    assert result["log_likelihood"][0] == result["log_likelihood"][1] > result["log_likelihood"][2] == -inf


@needs_shared
@pytest.mark.parametrize("name", ["macro3_missing.csv", "macro3_input_missing.csv"])
def test_kfas_with_partly_missing_vectors(name):
    given, table = (
        json.loads((SHARED / "data/models.json").read_text())[name],
        pd.read_csv(SHARED / "data" / name),
    )
    likelihood, _ = given.pop("loglik"), given.pop("computed_by")
    model, y = LinearModel(**given), table.filter(regex=r"^y\d").to_numpy()
    smoothed, ahead = run(kalman_smoother(model), y), run(kalman_predictor(model), y)
    assert_allclose(smoothed["estimate"], table.filter(regex=r"^smoothed\d"), rtol=1e-6)
    assert_allclose(np.linalg.det(smoothed["covariance"]), table["det_smoothed_cov"], rtol=1e-6)
    assert_allclose(ahead["estimate"], table.filter(like="next_pred"), rtol=1e-6)
    assert smoothed["log_likelihood"][-1] == pytest.approx(likelihood, rel=1e-6)


@needs_shared
def test_kfas_with_an_exact_diffuse_start():
    table = pd.read_csv(SHARED / "data/diffuse_trend_missing.csv")
    result = run(kalman_smoother(LinearModel(LINE["F"], [1, 0], [8.253, 2.334], 1.993)), table["y1"])
    assert_allclose(result["estimate"], table[["smoothed1", "smoothed2"]], rtol=1e-9)
    assert_allclose(result["covariance"].sum(axis=(1, 2)), table["sum_smoothed_cov"], rtol=1e-9)


@needs_shared
def test_r_on_the_nile():
    table = pd.read_csv(SHARED / "data/nile_R.csv")
    result = run(kalman_smoother(LinearModel(1, 1, 1469.1, 15099, P0=1e7)), table["y"])
    for ours, theirs in (("estimate", "smoothed"), ("variance", "smoothed_var"), ("innovation", "std_innov")):
        assert_allclose(result[ours][:, 0], table[theirs], rtol=1e-6)


def test_a_vector_is_read_as_a_diagonal():
    short, full = (
        run(kalman_smoother(unit(**LINE | {"Q": Q})), [1, 3, 2]) for Q in ([1, 2], np.diag([1, 2]))
    )
    assert (short["covariance"] == full["covariance"]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Q": [1, 2, 3]}, "Q is a vector of 3"),
        ({"x0": [1, 2, 3]}, "x0 is a vector of 3"),
        ({"H": np.eye(2)}, "H has 2 row"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is not positive semi-definite"),
        ({"P0": [[1, inf], [inf, 1]]}, "inf on the diagonal alone"),
        ({"P0": -1}, "P0 is"),
        ({"R": None}, "no R"),
        ({"varying": "x0"}, "varying cannot be"),
    ],
)
def test_a_bad_model_is_refused(changes, message):
    with pytest.raises(eb.EstiblocksError, match=message):
        run(kalman_smoother(unit(**LINE | changes)), [1, 2])


def test_a_discrete_model_cannot_predict_part_of_a_step():
    with pytest.raises(eb.ParameterError, match="not a whole number"):
        run(kalman_predictor(unit(), 1.5), [1, 2])


def test_a_level_and_a_slope_with_monthly_dummies_are_least_squares():
    F = np.eye(13, k=-1)
    F[:3] = 0
    F[:2, :2], F[2, 2:] = [[1, 1], [0, 1]], -1
    H, y = np.eye(13)[0] + np.eye(13)[2], np.sin(np.arange(30.0))
    design = [H @ np.linalg.matrix_power(F, k) for k in range(-29, 1)]
    found = run(kalman_filter(LinearModel(F=F, H=H, Q=0, R=1)), y)
    assert_allclose(found["estimate"][-1], np.linalg.lstsq(design, y)[0], atol=1e-9)
