import numpy as np
import pytest
from building import chain
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import estiblocks as eb

MODELS = {
    "scalar": (-0.7, 1.5, 0.8, 0.3, 2.0),
    "matrix": (
        [[-0.2, 1], [-1, -0.4]],
        [[1, 0], [1, 0.5]],
        [[0.1, 0], [0, 0.8]],
        [[0.2, 0.1], [0.1, 0.4]],
        [[2, 1], [1, 3]],
    ),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
every_form = pytest.mark.parametrize("form", ["variance", "precision"])
every_direction = pytest.mark.parametrize("direction", ["forward", "reverse"])


def in_form(form, V):
    return V if form == "variance" else np.linalg.inv(V)


def van_loan(F, Q, span):
    both, size = linalg.expm(np.block([[-F, Q], [0 * F, F.T]]) * span), len(F)
    return both[size:, size:].T, both[size:, size:].T @ both[:size, size:]


@every_model
@every_form
@every_direction
def test_riccati_follows_the_hamiltonian_solution_to_the_algebraic_one(model, form, direction):
    F, H, Q, R, initial = map(np.atleast_2d, model)
    F, size = F if direction == "forward" else -F, len(F)
    result = eb.run(chain(eb.Riccati(*model, form, direction=direction)), 20, every=0.5)["y"].reshape(
        -1, size, size
    )
    result = result if direction == "forward" else result[::-1]
    hamiltonian = np.block([[F, Q], [H.T @ linalg.solve(R, H), -F.T]])
    pair = linalg.expm(hamiltonian / 2) @ np.vstack([in_form(form, initial), np.eye(size)])
    assert_allclose(result[1], in_form(form, pair[:size] @ linalg.inv(pair[size:])), rtol=1e-7)
    assert_allclose(result[-1], in_form(form, linalg.solve_continuous_are(F.T, H.T, Q, R)), rtol=1e-7)


@every_model
@every_form
@every_direction
@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_sampled_riccati_with_gaps_and_uneven_stamps(model, form, direction, time):
    F, H, Q, R, initial = map(np.atleast_2d, model)
    t, y = np.array([0, 0.4, 0.5, 1.7, 2]), np.ones((5, len(H)))
    y[1, 0] = y[3] = np.nan
    diagram = chain(eb.Record(t, y), eb.SampledRiccati(*model, form, time, direction=direction))
    result = eb.run(diagram, record=["b1.predicted", "b1.updated"])
    V, order = in_form(form, initial), list(range(5))[:: 1 if direction == "forward" else -1]
    for k, last in zip(order, [None, *order], strict=False):
        if last is not None:
            gain, noise = (F, Q) if time == "discrete" else van_loan(F, Q, abs(t[k] - t[last]))
            back = linalg.inv(gain)
            V = gain @ V @ gain.T + noise if direction == "forward" else back @ (V + noise) @ back.T
        assert_allclose(np.atleast_2d(result["b1.predicted"][k]), in_form(form, V), rtol=1e-9)
        there = ~np.isnan(y[k])
        V = linalg.inv(linalg.inv(V) + H[there].T @ np.linalg.inv(R[there][:, there]) @ H[there])
        assert_allclose(np.atleast_2d(result["b1.updated"][k]), in_form(form, V), rtol=1e-9)


@every_model
@every_form
def test_sampled_riccati_on_its_own_clock_reaches_the_algebraic_solution(model, form):
    F, H, Q, R, _ = map(np.atleast_2d, model)
    found = eb.run(chain(eb.SampledRiccati(*model, form, period=1)), 200, record="b0.predicted")[
        "b0.predicted"
    ]
    assert_allclose(
        np.atleast_2d(found[-1]), in_form(form, linalg.solve_discrete_are(F.T, H.T, Q, R)), rtol=1e-9
    )


@every_model
@every_direction
def test_transition_is_exact_over_a_short_and_a_long_interval(model, direction):
    F, _, Q, _, _ = map(np.atleast_2d, model)
    block = eb.Transition(model[0], model[2], 2.0, direction=direction)
    result = eb.run(
        chain(eb.Record([0, 0.3, 1e5], [0, 0, 0]), block), record=["b1.gain", "b1.noise", "b1.shift"]
    )
    short, long = (1, 2) if direction == "forward" else (0, 1)
    pushed = integrate.quad_vec(lambda s: linalg.expm(F * s), 0, 0.3)[0]
    for name, expected in zip(result, (*van_loan(F, Q, 0.3), 2 * pushed.sum(axis=1)), strict=True):
        assert_allclose(result[name][short].ravel(), expected.ravel(), rtol=1e-10)
    assert_allclose(
        np.atleast_2d(result["b1.noise"][long]), linalg.solve_continuous_lyapunov(F, -Q), rtol=1e-9
    )


def test_evidence_leaves_out_a_missing_sensor_and_its_correlation():
    _, H, _, R, _ = map(np.array, MODELS["matrix"])
    diagram = chain(eb.Record([0, 1], [[1, 2], [np.nan, 2]]), eb.Evidence(R, H))
    result = eb.run(diagram, record=["y", "b1.precision"])
    assert_allclose(result["y"], [H.T @ linalg.solve(R, [1, 2]), H[1] * 2 / 0.4])
    assert_allclose(result["b1.precision"], [H.T @ linalg.solve(R, H), np.outer(H[1], H[1]) / 0.4])


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (eb.Riccati(-1, 1, 1, 0), "a sensor without noise has no filter"),
        (eb.Riccati(-1, 1, -1, 1), "Q is -1"),
        (eb.Riccati(np.eye(2), [1, 0, 0], 1, 1), "H has 3 columns"),
        (eb.SampledRiccati([1, 0], 1, 1, 1, form="precision", period=1), "F has no inverse"),
    ],
)
def test_an_impossible_model_is_refused(block, message):
    with pytest.raises(eb.EstiblocksError, match=message):
        eb.run(chain(block), 1)
