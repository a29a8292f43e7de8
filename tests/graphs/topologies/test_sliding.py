"""The sliding smoothers against the schematics that start afresh for every row."""

import numpy as np
import pytest

import estiblocks as eb


@pytest.mark.parametrize("lag", [0, 0.3, 20, np.inf])
@pytest.mark.parametrize(("kind", "r"), [("", 1), ("", 1e-12), ("nonlinear-", 1), ("nonlinear-", 1e-3)])
def test_sliding_equals_starting_afresh(kind, r, lag):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.choice([0, 1, 1, 1, 5, 900], 1000, p=[0.1, 0.3, 0.3, 0.2, 0.098, 0.002])) / 10
    y = np.where(rng.random(1000) < 0.1, np.nan, np.sign(np.sin(times)) + rng.normal(size=1000))
    options = {"inputs": {"y": (times, y)}, "parameters": {"mu": 0.8, "nu": 0.2, "r": r, "lag": lag}}
    sliding, afresh = (
        eb.run(eb.topology(f"sampled-{kind}{name}"), **options) for name in ("lag-smoother", "smoother")
    )
    np.testing.assert_allclose(sliding["estimate"], afresh["estimate"], atol=1e-10)
    np.testing.assert_allclose(sliding["variance"], afresh["variance"], rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("P0", [1, [np.inf, 1, 1e12]])
def test_the_matrix_smoother_slides_too(P0):
    rng = np.random.default_rng(1)
    model = eb.LinearModel(rng.normal(size=(3, 3)) / 2, rng.normal(size=(2, 3)), [1, 0, 2], 1, P0=P0)
    y = np.where(rng.random((200, 2)) < 0.3, np.nan, rng.normal(size=(200, 2)))
    simulations = eb.Simulation(eb.kalman_smoother(model, lag=1)), eb.Simulation(eb.kalman_smoother(model))
    for lag in (0, 1, 7, 500):
        sliding, afresh = (
            each.run(inputs={"y": (np.arange(200), y)}, parameters={"lag": lag}) for each in simulations
        )
        np.testing.assert_allclose(sliding["estimate"][3:], afresh["estimate"][3:], atol=1e-9)
        np.testing.assert_allclose(sliding["covariance"], afresh["covariance"], rtol=1e-7, atol=1e-9)
