"""Schematics I, II and III against values computed by quadrature, apart from the product."""

import numpy as np
import pytest
from building import SOLVERS, every_solver

import estiblocks as eb

MODEL = {"mu": 0.8, "nu": 0.2, "N": 0.2}
AT_1_2_3 = {
    "phi": [2.89797282, 2.9064428, 2.90647961],
    "psi": [0.532491683, -1.3541246, -1.72510477],
    "d": [1.34397961, 1.3439428, 1.33547282],
    "h": [1.44561861, -1.14858094, 0.360058432],
    "a": [1.88146445, 1.88277492, 1.8827806],
    "b": [-0.234494178, -0.976533086, -1.12228847],
    "filter": [0.183746266, -0.465904438, -0.593537547],
    "smoother": [0.466320717, -0.588818469, -0.321796712],
    "lag-smoother": [0.531772479, -0.6179042, -0.467291978],
    "predictor": [-0.12463386, -0.51866693, -0.596080324],
}
INNER = {"filter": ["phi", "psi"], "smoother": ["d", "h"], "lag-smoother": [], "predictor": ["a", "b"]}


def run(name, **options):
    inputs = {"y": lambda t: np.sin(2 * t) + 0.5 * np.cos(5 * t)}
    return eb.run(eb.topology(name, **MODEL), 4, **{"every": 1, "inputs": inputs, "record": "all", **options})


@every_solver
@pytest.mark.parametrize("name", INNER)
def test_reference_values(name, solver):
    result = run(name, **solver)
    assert result["estimate"][1:4] == pytest.approx(AT_1_2_3[name], abs=2e-8)
    for signal in INNER[name]:
        assert result[signal][1:4] == pytest.approx(AT_1_2_3[signal], abs=2e-8)


@pytest.mark.parametrize("name", INNER)
def test_halving_the_step_shows_fourth_order(name):
    exact = run(name, solver="adaptive", tolerance=1e-13)
    for signal in ["estimate", *INNER[name][1:]]:
        errors = [np.abs(run(name, step=h)[signal] - exact[signal]).max() for h in (0.025, 0.0125, 0.00625)]
        assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([4, 4], abs=0.25)


@pytest.mark.parametrize("name", INNER)
def test_plain_evaluator_agrees(name):
    native, plain = (run(name, step=0.1, engine=engine).to_pandas() for engine in ("native", "plain"))
    np.testing.assert_allclose(native, plain, rtol=1e-12, atol=1e-14)


def test_top_levels_mirror_the_papers_picture():
    assert set(eb.topology("filter").nodes) == {"y", "phi", "psi", "ratio"}
    for kind in ("", "sampled-"):
        assert set(eb.topology(f"{kind}smoother").nodes) == {"y", "phi", "psi", "d", "h", "ratio"}
        assert set(eb.topology(f"{kind}predictor").nodes) == {"y", "phi", "psi", "a", "b", "ratio"}
    for name, box in (("smoother", "psi"), ("smoother", "h"), ("predictor", "b")):
        inside = {type(node.content).__name__ for node in eb.topology(name).nodes[box].content.nodes.values()}
        assert inside == {"Input", "Integrator", "Gain", "Sum", "Product"}


def test_the_futures_share_can_be_probed():
    share = run("smoother", record=["ratio.share1"], **SOLVERS["rk4"])["ratio.share1"]
    assert share[1:4] == pytest.approx(np.divide(AT_1_2_3["h"], np.add(AT_1_2_3["d"], AT_1_2_3["phi"])))


def test_a_lag_is_cut_at_the_end_of_the_run():
    whole, lagged = run("smoother", step=0.01), run("smoother", step=0.01, parameters={"lag": 2})
    assert lagged["estimate"][2:] == pytest.approx(whole["estimate"][2:], abs=1e-12)
    assert abs(lagged["estimate"][1] - whole["estimate"][1]) > 1e-6


def test_no_lag_and_no_horizon_are_the_filter():
    expected = run("filter", step=0.01)["estimate"]
    assert run("smoother", step=0.01, parameters={"lag": 0})["estimate"] == pytest.approx(expected)
    assert run("predictor", step=0.01, parameters={"horizon": 0})["estimate"] == pytest.approx(expected)


def test_kalman_bucy():
    result = eb.run(eb.topology("kalman-bucy"), 10, step=1e-3, inputs={"y": np.sin})
    assert result["estimate"][-1] == pytest.approx(-0.186342034316, abs=1e-11)
    assert result["variance"][-1] == pytest.approx(2 / (1 + np.sqrt(11)), rel=1e-12)
