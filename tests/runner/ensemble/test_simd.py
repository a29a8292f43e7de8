"""Runs that share vector lanes must give the bits that each gives alone."""

import numpy as np
import pandas as pd
import pytest
from building import hybrid, loop

import estiblocks as eb
from estiblocks.runner.compiler import compiled
from estiblocks.runner.ensemble import batches, ensembles, simd

RNG = np.random.default_rng(0)
TIMES = np.cumsum(RNG.choice([0, 1, 1, 1, 3], 200)) / 10
SAMPLES = np.where(RNG.random((19, 200)) < 0.1, np.nan, RNG.normal(size=(19, 200)))
PAIRS = np.stack([SAMPLES, SAMPLES[::-1]], axis=-1)


def matrix_smoother():
    return eb.kalman_smoother(eb.LinearModel(F=[[0.9, 0.1], [0, 0.8]], H=np.eye(2), Q=1.0, R=1.0, P0=1.0))


def two_inputs():
    diagram = eb.Diagram()
    total = diagram.add("total", eb.SampleHold(), diagram.input("y") + diagram.input("u"))
    diagram.output("total", total)
    diagram.output("again", total)
    return diagram


@pytest.fixture
def in_lanes(monkeypatch):
    """Lanes from the first run on, in batches of 11, with pauses. Lists the size of each batch that they finish."""
    sizes, real = [], simd.SimdSetup.run

    def run(self, flats, *others):
        signals = real(self, flats, *others)
        sizes.extend([] if signals is None else [len(flats)])
        return signals

    monkeypatch.setattr(compiled, "FUSE_FROM", 0)
    monkeypatch.setattr(simd.Pace, "start", lambda pace: 77)
    monkeypatch.setattr(simd.SimdSetup, "run", run)
    monkeypatch.setattr(ensembles, "_batch_size", lambda *_: 11)
    return sizes


CASES = {
    "seeds": (hybrid, {"runs": 19, "until": 20, "step": 0.013, "every": 0.7}),
    "seeds and parameters": (hybrid, {"runs": 5, "vary": {"rate": [1, 2, 3]}, "until": 3, "step": 0.013}),
    "records": (lambda: eb.topology("sampled-smoother"), {"records": {"y": (TIMES, SAMPLES)}}),
    "records in reverse order": (
        lambda: eb.topology("sampled-smoother"),
        {"records": {"y": (TIMES, SAMPLES[::-1, ::-1])}, "every": 0.3},
    ),
    "a table's columns": (
        lambda: eb.topology("sampled-filter"),
        {"records": {"y": pd.DataFrame(SAMPLES.T, TIMES)}, "vary": {"r": [1, 2]}},
    ),
    "no rows": (
        lambda: eb.topology("sampled-filter"),
        {"records": {"y": (TIMES, SAMPLES)}, "start": -2, "until": -1},
    ),
    "vector records": (matrix_smoother, {"records": {"y": (TIMES, PAIRS)}}),
    "wide records": (
        two_inputs,
        {"records": {"y": (TIMES[:20], SAMPLES.reshape(19, 20, 10).repeat(4, axis=2))}, "inputs": {"u": 1}},
    ),
    "own and shared records": (
        two_inputs,
        {"records": {"y": (TIMES, SAMPLES)}, "inputs": {"u": (TIMES[::3] + 0.05, SAMPLES[0, ::3])}},
    ),
    "parameters": (
        lambda: eb.topology("sampled-nonlinear-filter"),
        {"vary": {"mu": range(1, 20)}, "inputs": {"y": (TIMES, SAMPLES[0])}},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_lane_gives_the_bits_of_a_run_alone(name, in_lanes, monkeypatch):
    build, options = CASES[name]
    found = eb.ensemble(build(), paths=True, threads=2, **options)
    assert in_lanes.count(11) >= 1
    assert sum(in_lanes) >= found.runs * max(map(len, found.cases.values()), default=1) - 2
    monkeypatch.setattr(compiled, "FUSE_FROM", np.inf)
    in_lanes.clear()
    expected = eb.ensemble(build(), paths=True, threads=1, **options)
    assert not in_lanes
    np.testing.assert_array_equal(found.t, expected.t)
    for signal in expected.signals:
        np.testing.assert_array_equal(found.paths(signal), expected.paths(signal))


def test_batches_share_one_setting_up(in_lanes, monkeypatch):
    made, real = [], batches.Execution
    monkeypatch.setattr(batches, "Execution", lambda *given: made.append(1) or real(*given))
    eb.ensemble(eb.topology("sampled-smoother"), records={"y": (TIMES, SAMPLES)}, threads=1)
    assert (in_lanes, len(made)) == ([1, 11, 7], 1)


@pytest.mark.usefixtures("in_lanes")
def test_a_fault_in_one_lane_is_laid_to_its_run():
    diagram = loop(lambda x: x.diagram.parameter("rate", 1) * x)
    with pytest.raises(eb.StepSizeError, match="rate = -200"):
        eb.ensemble(diagram, 1, step=0.01, vary={"rate": [-1] * 10 + [-200, -1]})
    samples = SAMPLES.copy()
    samples[10, -1] = -np.inf
    with pytest.raises(eb.ParameterError, match=r"Run 10: .*a value is infinite"):
        eb.ensemble(two_inputs(), records={"y": (TIMES, samples)}, inputs={"u": 0})


@pytest.mark.usefixtures("in_lanes")
def test_a_batch_in_lanes_reports_its_progress_as_it_goes():
    shares, members = [], batches.Members(range(19), records={"y": (TIMES, SAMPLES)})
    batches.Batches(eb.Simulation(eb.topology("sampled-smoother")), {}, 19).run(members, shares.append)
    # Three groups go twice over 200 instants, 77 at a time.
    assert shares == pytest.approx(np.arange(77, 1200, 77) / 1200)
