"""Random sources against their distributions. Bounds are about four standard errors."""

import numpy as np
import pytest
from building import chain
from scipy import stats
from scipy.linalg import null_space

import estiblocks as eb


def sample(block, until, **options):
    return eb.run(chain(block), until, **options)["y"]


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


def test_white_noise_is_normal_and_independent():
    diagram = chain(eb.WhiteNoise([2, 2], 0.5))
    diagram.add("twin", eb.WhiteNoise(2, 0.5))
    result = eb.run(diagram, 50_000, record=["y", "twin"])
    first = result["y"][:, 0]
    assert stats.kstest(first, "norm", (0, 2)).pvalue > 1e-4
    others = [
        np.roll(first, 1),
        np.roll(first, 2),
        result["y"][:, 1],
        np.roll(result["y"][:, 1], 1),
        result["twin"],
    ]
    assert max(abs(correlation(first, other)) for other in others) < 4 / np.sqrt(len(first))


def test_correlated_noise_may_be_singular_and_in_any_units():
    y = sample(eb.WhiteNoise([[1e-18, 2e-9, 0], [2e-9, 4, 0], [0, 0, 1e6]], 1), 20_000) / [1e-9, 2, 1e3]
    np.testing.assert_allclose(y[:, 0], y[:, 1], atol=1e-6)
    np.testing.assert_allclose(np.cov(y.T), [[1, 1, 0], [1, 1, 0], [0, 0, 1]], atol=0.04)


@pytest.mark.parametrize(
    ("block", "mean", "memory"),
    [
        (eb.OrnsteinUhlenbeck(2, np.full(5000, 3), 1, period=0.25), 1, np.exp(-0.5)),
        (eb.AR1(-0.7, np.full(5000, 3), period=0.25), 0, -0.7),
    ],
    ids=["ou", "ar1"],
)
def test_autoregressions_are_stationary_from_the_start(block, mean, memory):
    y = sample(block, 2)
    for row in (0, 1, 7):
        assert stats.kstest(y[row], "norm", (mean, np.sqrt(3))).pvalue > 1e-4
        assert correlation(y[row], y[row + 1]) == pytest.approx(memory, abs=0.04)


def test_random_walk():
    y = sample(eb.RandomWalk(np.full(5000, 3), initial=1, period=0.5), 2)
    assert (y[0] == 1).all()
    assert stats.kstest(y[-1], "norm", (1, np.sqrt(6))).pvalue > 1e-4


@pytest.mark.parametrize(
    ("block", "variance"),
    [
        (eb.RandomWalk(3, np.zeros(5000), period=0.5), 6),
        (eb.OrnsteinUhlenbeck(0.1, 3, np.zeros(5000), period=0.5), 3),
        (eb.AR1(0.5, 3, np.zeros(5000), period=0.5), 3 * (1 - 0.5**8)),
    ],
    ids=["walk", "ou", "ar1"],
)
def test_one_variance_gives_each_entry_of_a_vector_its_own_noise(block, variance):
    assert stats.kstest(sample(block, 2)[-1], "norm", (0, np.sqrt(variance))).pvalue > 1e-4


@pytest.mark.parametrize(
    ("block", "variance"),
    [(eb.RandomWalk(3, [0, 0], period=0.5), 1), (eb.OrnsteinUhlenbeck(1, 3, [0, 0], period=0.5), 6 / np.e)],
    ids=["walk", "ou"],
)
def test_the_exact_error_takes_those_entries_as_independent_too(block, variance):
    total = chain(block, eb.Integrator(), eb.Gain([[1, 1]]))
    assert eb.moments(total, "y", 1)["variance"][-1] == pytest.approx(2 * variance)


def test_a_diffusion_is_stratonovich():
    # Then dx = x·dW is x = e^W; in Itô's sense ln x would have the mean −1/2.
    y = sample(eb.Diffusion("0", "x", 0.01, np.ones(3000)), 1, step=0.01, every=1)
    assert stats.kstest(np.log(y[-1]), "norm").pvalue > 1e-4


@pytest.mark.parametrize("direction", ["forward", "reverse"])
def test_the_two_state_signal_stays_for_exponential_times(direction):
    result = eb.run(
        chain(eb.Telegraph(4, 1, initial="low", direction=direction)), 5000, events=True, every=5000
    )
    times = np.array([event.time for event in result.events])
    stays = np.diff([0, *(times if direction == "forward" else 5000 - times[::-1])])
    assert stats.kstest(stays[0::2], "expon", (0, 1)).pvalue > 1e-4
    assert stats.kstest(stays[1::2], "expon", (0, 1 / 4)).pvalue > 1e-4


def test_a_markov_chain_starts_and_stays_in_its_stationary_distribution():
    rates = np.array([[-3, 1, 2], [0.5, -0.5, 0], [4, 1, -5]])
    expected = null_space(rates.T)[:, 0]
    expected /= expected.sum()
    simulation = eb.Simulation(chain(eb.MarkovChain(rates)))
    starts = [simulation.run(0, run_number=k)["y"][0] for k in range(400)]
    for states in (starts, simulation.run(50_000, every=10)["y"]):
        assert stats.chisquare(np.bincount(np.array(states, int)), expected * len(states)).pvalue > 1e-4


def test_an_absorbing_state_is_kept():
    assert sample(eb.MarkovChain([[0, 50], [0, 0]], [3, 7], initial=0), 10, every=5).tolist() == [3, 7, 7]


def test_dropout():
    y = eb.run(chain(eb.Time(), eb.Dropout(0.3, period=1)), 10_000)["y"]
    assert stats.binomtest(np.isnan(y).sum(), len(y), 0.3).pvalue > 1e-4
    np.testing.assert_array_equal(y[~np.isnan(y)], np.flatnonzero(~np.isnan(y)))
