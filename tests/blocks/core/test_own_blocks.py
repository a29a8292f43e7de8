"""Users' own blocks and functions."""

import math

import numpy as np
import pytest
from building import chain, every_solver, loop

import estiblocks as eb
from estiblocks.runner.compiler.llvm import jit


class Lag(eb.Continuous):
    tau: float = 1.0
    initial: eb.Parameter = 0.0

    def derivative(self, t, x, u):
        return (u - x) / self.tau


class Ball(eb.Continuous):
    inputs = ()
    outputs = ("height", "speed")

    def start(self, t):
        return 1.0, 0.0

    def output(self, t, x):
        return x

    def derivative(self, t, x):
        return x[1], -2.0

    def guard(self, t, x):
        return x[0]

    def update(self, t, x):
        return 0.0, -x[1]


class Peak(eb.Sampled):
    period = 0.5

    def update(self, t, x, u):
        return np.maximum(x, u)


def test_a_continuous_block_takes_its_states_shape_from_its_input():
    result = eb.run(chain(eb.Constant([1, 2]), Lag(2)), 2, every=2)
    assert result["y"][-1] == pytest.approx(np.array([1, 2]) * (1 - math.exp(-1)))


@every_solver
def test_a_block_with_two_states_and_a_guard(solver):
    result = eb.run(chain(Ball()), 4, every=0.4, **solver)
    assert result["y"] == pytest.approx(1 - ((result.t + 1) % 2 - 1) ** 2, abs=1e-9)


def test_a_sampled_block_may_fix_its_period_in_the_class():
    assert list(eb.run(chain(eb.TimeFunction("t * (2 - t)"), Peak()), 2)["y"]) == [0, 0, 0.75, 1, 1]


def test_other_parameters_and_records_need_no_compilation():
    simulation = eb.Simulation(chain(eb.Record([0, 1], [1, 1]), Lag()))
    simulation.run()
    compiled = jit._compiled.cache_info()
    result = simulation.run(parameters={"b1.tau": 4, "b0.times": [0, 1, 2], "b0.values": [3, 3, 3]})
    assert result["y"][-1] == pytest.approx(3 * (1 - math.exp(-0.5)))
    assert jit._compiled.cache_info() == compiled


def test_a_branch_on_a_parameter_is_traced_again_when_it_changes():
    class Rectify(eb.Block):
        sign: float = 1.0

        def output(self, t, x, u):
            return np.maximum(u, 0) if self.sign > 0 else np.minimum(u, 0)

    simulation = eb.Simulation(chain(eb.Constant([1, -1]), Rectify()))
    assert simulation.run(0)["y"].tolist() == [[1, 0]]
    assert simulation.run(0, parameters={"b1.sign": -1})["y"].tolist() == [[0, -1]]


@every_solver
@pytest.mark.parametrize("engine", ["native", "plain"])
def test_a_function_that_cannot_be_traced_runs_and_says_that_it_is_slow(solver, engine):
    diagram = loop(lambda x: x.diagram.add("f", eb.Function(lambda x: -math.pow(x, 2) if x > 0 else 0.0), x))
    with pytest.warns(eb.SlowBlockWarning, match=r"'f'.*slow.*branches.*np.where"):
        assert eb.run(diagram, 0.25, every=1, engine=engine, **solver)["x"][-1] == pytest.approx(
            0.8, abs=1e-8
        )


@pytest.mark.filterwarnings("ignore::estiblocks.SlowBlockWarning")
def test_an_exception_in_a_callback_names_the_block_and_the_time():
    with pytest.raises(eb.SimulationError, match=r"'b0'.*at t = 2 with ValueError") as caught:
        eb.run(chain(eb.TimeFunction(lambda t: math.log(2 - t))), 5, every=1)
    assert isinstance(caught.value.__cause__, ValueError)


def test_mistakes_in_a_users_code_are_named():
    class Forgetful(eb.Continuous):
        def update(self, t, x, u):
            return u

    rng = np.random.default_rng(0)
    for block, message in [
        (eb.Function(lambda u: u + rng.normal()), "another result each time.*noise block"),
        (eb.Function(lambda u: u.colour), "fails with AttributeError"),
        (eb.Function(lambda u: None), "gives NoneType"),
        (Forgetful(), "nothing makes its update run"),
    ]:
        with pytest.raises(eb.EstiblocksError, match=f"'b1'.*{message}"):
            eb.run(chain(eb.Time(), block), 1)


def alone(block):
    d = eb.Diagram()
    d.add("b", block, 1.0)
    return eb.run(d, 2)


def test_memory_on_the_block_itself_is_refused():
    class Remembering(eb.Sampled):
        total: float = 0.0

        def update(self, t, x, u):
            self.total += u
            return self.total

    class Initialised(eb.Block):
        def __init__(self, tau):
            self.tau = tau

    class Unannotated(eb.Block):
        tau = 2.0

    with pytest.raises(eb.ParameterError, match="keep memory in the state"):
        alone(Remembering(period=1))
    with pytest.raises(eb.ParameterError, match="annotated field"):
        Initialised(2)
    with pytest.raises(eb.ParameterError, match="annotate it"):
        Unannotated(tau=3)


@pytest.mark.parametrize(
    ("guard", "update", "message"),
    [
        (lambda x: x[0] <= 0, lambda x: [0, -x[1]], "guard is a comparison"),
        (lambda x: x[0] + 9, lambda x: -x[1], "update gives one number"),
    ],
)
def test_likely_slips_in_an_event_get_a_warning(guard, update, message):
    class Ball(eb.Continuous):
        initial: eb.Parameter = (1.0, 0.0)

        def derivative(self, t, x, u):
            return [x[1], -u]

        def guard(self, t, x, u):
            return guard(x)

        def update(self, t, x, u):
            return update(x)

    with pytest.warns(eb.EstiblocksWarning, match=message):
        alone(Ball())
