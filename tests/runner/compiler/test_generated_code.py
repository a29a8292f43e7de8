"""Loops over like blocks, and whole-array code, against the plain evaluator and closed forms."""

import numpy as np
import pytest
from scipy.special import gammainc

import estiblocks as eb
from estiblocks.blocks.symbolic.expression import walk
from estiblocks.runner.compiler.llvm import lowering

RNG = np.random.default_rng(0)


def ring(count):
    """Oscillators with their own constants, a shared drive, and a link to a neighbour."""
    diagram = eb.Diagram()
    drive = diagram.add("drive", eb.Sine())
    xs = [diagram.add(f"x{k}", eb.Integrator(np.cos(k))) for k in range(count)]
    for k, x in enumerate(xs):
        v = diagram.add(f"v{k}", eb.Integrator())
        x.connect(v)
        v.connect(drive + (1 + k / 50) * np.tanh(xs[k - 1] - x) - (2 + k / 9) * x - 0.5 * v)
    return diagram


@pytest.fixture
def looped(monkeypatch):
    """How many assignments went into each loop."""
    counts, real = [], lowering.roll_loops

    def roll_loops(*given):
        loops, singles = real(*given)
        counts.extend(each.members for each in loops)
        return loops, singles

    monkeypatch.setattr(lowering, "roll_loops", roll_loops)
    return counts


@pytest.mark.parametrize("solver", ["rk4", "stiff"])
def test_loops_over_like_blocks_give_the_bits_of_the_code_written_out(solver, looped, monkeypatch):
    options = {"until": 1, "step": 0.02, "solver": solver, "tolerance": 1e-6}
    found = eb.run(ring(43), **options).to_pandas()
    assert looped.count(40) >= 2
    monkeypatch.setattr(lowering, "roll_loops", lambda assignments, _: ([], assignments))
    assert found.equals(eb.run(ring(43), **options).to_pandas())


def test_every_lag_of_a_long_chain_follows_the_closed_form(looped):
    diagram = eb.Diagram()
    last = diagram.add("u", eb.Constant(1.0))
    for k in range(1, 120):
        lag = diagram.add(f"x{k}", eb.Integrator())
        last = lag.connect(last - lag)
    result = eb.run(diagram, 100, step=0.02, every=50)
    assert looped.count(116) == 2
    for k in range(1, 120):
        assert result[f"x{k}"] == pytest.approx(gammainc(k, result.t), abs=1e-9)


class Shuffle(eb.Sampled):
    """Large states that take each other's values, whole, in part and by choice."""

    outputs = ("a", "b", "c")

    def start(self, t, u):
        return tuple(np.arange(300.0).reshape(3, 100))

    def update(self, t, x, u):
        a, b, c = x
        return np.where(u > 0, b, a), np.where(u > 0.5, a, np.where(u < -0.5, c, b + u)), np.roll(a, 30)


def test_large_states_are_all_read_before_any_is_written():
    diagram = eb.Diagram()
    diagram.add("shuffle", Shuffle(period=1), diagram.add("u", eb.WhiteNoise(0.5, 0.5)))
    result = eb.run(diagram, 40, every=0.5, record=["u", "shuffle.a", "shuffle.b", "shuffle.c"])
    found = np.stack([result[f"shuffle.{name}"] for name in "abc"], axis=1)
    expected = found[0]
    for k in range(0, 80, 2):
        np.testing.assert_array_equal(found[k : k + 2], [expected, expected])
        expected = Shuffle().update(0, expected, result["u"][k])


@pytest.mark.parametrize(
    "product",
    [
        lambda m: m @ m[0],
        lambda m: m[:, 0] @ m,
        lambda m: m.T @ m[:, 1],
        lambda m: m[1] @ m.T,
        lambda m: m.ravel() @ m.ravel(),
        lambda m: m[:, :1] @ m[:1],
        lambda m: m[:1] @ m.T,
        lambda m: m.T @ m[:, :1],
        lambda m: m.reshape(-1, 1) @ m[:1, :1],
        lambda m: m[:1, :1] @ m.reshape(1, -1),
    ],
)
def test_large_products_with_a_vector_match_numpy(product):
    class Multiply(eb.Block):
        def output(self, t, x, u):
            return product(u)

    diagram, matrices = eb.Diagram(), RNG.normal(size=(2, 21, 26))
    diagram.output("y", diagram.add("y", Multiply(), diagram.input("u")))
    found = eb.run(diagram, inputs={"u": ([0, 1], matrices)})["y"]
    np.testing.assert_allclose(found, [product(each) for each in matrices], rtol=1e-12, atol=1e-13)


def test_arithmetic_on_a_choice_of_parameters_is_done_before_the_run():
    class Weigh(eb.Block):
        a: float = 3.0
        b: float = 7.0

        def output(self, t, x, u):
            weight = np.where(u > 0, self.a, 1.0) / np.where(u > 0, self.b, self.a) - self.b
            return [weight, weight * np.where(u > 1, self.a, self.b), np.where(weight + 6.6 > 0, u, self.a)]

    diagram, u = eb.Diagram(), np.array([-1, 0.5, 2])
    diagram.output("y", diagram.add("y", Weigh(), diagram.input("u")))
    simulation = eb.Simulation(diagram)
    np.testing.assert_array_equal(simulation.run(inputs={"u": (u, u)})["y"].T, Weigh().output(0, None, u))
    instant = simulation._latest.compiled.programs[0].functions["instant"]
    assert "divide" not in {each.op for each in walk(value for _, value in instant)}
