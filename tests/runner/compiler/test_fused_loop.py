"""Fused loops and sliding windows must give what the kernel gives."""

import numpy as np
import pandas as pd
import pytest
from building import chain, hybrid, loop
from hypothesis import given, settings
from hypothesis import strategies as st

import estiblocks as eb
from estiblocks.runner.compiler import compiled

RNG = np.random.default_rng(0)
TIMES = np.cumsum(RNG.choice([0, 1, 1, 1, 3], 200)) / 10
SAMPLES = np.where(RNG.random((11, 200)) < 0.1, np.nan, RNG.normal(size=(11, 200)))


CASES = {
    "hybrid": (hybrid(), {"until": 20, "step": 0.013, "every": 0.7}),
    "kalman-bucy": (eb.topology("kalman-bucy"), {"until": 5, "step": 0.01, "inputs": {"y": np.sin}}),
    "smoother": (eb.topology("sampled-smoother"), {"inputs": {"y": (TIMES, SAMPLES[0])}, "decimate": 3}),
    "rows between samples": (
        eb.topology("sampled-smoother"),
        {"inputs": {"y": (TIMES, SAMPLES[0])}, "every": 0.07},
    ),
    "two-state": (eb.topology("sampled-nonlinear-smoother", lag=1), {"inputs": {"y": (TIMES, SAMPLES[0])}}),
}


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(compiled, "FUSE_FROM", 0)


@pytest.mark.parametrize("name", CASES)
def test_a_fused_loop_gives_the_kernels_bits(name, request):
    diagram, options = CASES[name]
    expected = eb.run(diagram, **options)
    request.getfixturevalue("eager")
    simulation = eb.Simulation(diagram)
    result = simulation.run(**options)
    pd.testing.assert_frame_equal(result.to_pandas(), expected.to_pandas(), check_exact=True)
    assert result.steps == expected.steps
    assert all(function for _, function in simulation._latest.compiled._fused_loops.values())
    assert simulation._latest.compiled._fused_loops


@pytest.mark.usefixtures("eager")
def test_a_fused_loop_leaves_faults_and_checks_as_they_are():
    with pytest.raises(eb.SimulationError, match=r"'x'.*not finite at t = 1\.00"):
        eb.run(loop(lambda x: x * x), 2, step=1e-3)
    with pytest.raises(eb.StepSizeError):
        eb.run(loop(lambda x: -200 * x), 1, step=0.01)
    diagram, options = CASES["kalman-bucy"]
    stepper = eb.Stepper(diagram, step=0.01, inputs=options["inputs"])
    assert [stepper.advance(t)["estimate"][-1] for t in (2, 5)] == list(
        eb.run(diagram, **options)["estimate"][[200, 500]]
    )


@settings(max_examples=20)
@given(
    seed=st.integers(0, 2**32),
    lag=st.sampled_from([0, 0.1, 0.35, 2, 99]),
    logarithms=st.booleans(),
    every=st.sampled_from([None, 0.25]),
)
def test_a_sliding_product_is_the_product_of_its_window(tmp_path, seed, lag, logarithms, every):
    rng = np.random.default_rng(seed)
    times, matrices = np.cumsum(rng.choice([1, 1, 2, 9], 40)) / 10, rng.random((40, 3, 3))
    diagram = eb.Diagram()
    diagram.output("y", diagram.add("chain", eb.MatrixChain(logarithms), diagram.input("u")))
    diagram.excursion("chain", lag=lag)
    u = np.log(matrices) if logarithms else matrices
    result = eb.run(diagram, inputs={"u": (times, u)}, every=every)
    for t, found in zip(result.t, np.exp(result["y"]) if logarithms else result["y"], strict=True):
        expected = np.linalg.multi_dot(
            [np.eye(3), np.eye(3), *matrices[(times > t + 1e-9) & (times < t + lag + 1e-9)]]
        )
        assert found == pytest.approx(expected / expected[0, 0], rel=1e-12)

    stepper = eb.Stepper(diagram, every=every)
    pieces = [stepper.push(times[k : k + 7], u=u[k : k + 7])["y"] for k in (0, 7, 14)]
    stepper.save(tmp_path / "state.json")
    stepper = eb.Stepper.resume(tmp_path / "state.json", diagram)
    pieces += [stepper.push(times[21:], u=u[21:])["y"], stepper.finish()["y"]]
    np.testing.assert_array_equal(np.concatenate(pieces), result["y"])


def test_a_window_slides_after_a_reverse_pass_too():
    matrices = RNG.random((30, 2, 2))
    diagram = chain(
        eb.Record(range(30), matrices), eb.UnitDelay(initial=np.eye(2), direction="reverse"), eb.MatrixChain()
    )
    diagram.excursion("b2", lag=2)
    expected = matrices[2:-1] @ matrices[3:]
    assert eb.run(diagram)["y"][:-3] == pytest.approx(expected / expected[:, :1, :1])
