"""Code as people write it means what Python means: as machine code if it can, and else in Python with a reason."""

import functools
import math
from dataclasses import dataclass
from math import cos

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from numpy import zeros
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import estiblocks as eb

SAMPLES = np.array([[1.5, -0.4, 2.2], [0.3, 2.0, -1.0], [1.0, 0.1, 1000.0]])
TABLE, GEARS, SCRATCH = np.array([5.0, 6.0, 7.0]), [3.5, 2.1, 1.4], np.eye(2)
FAST, SLOW = {}, {}


def fast(function):
    return FAST.setdefault(function.__name__, function)


def slow(*words):
    return lambda function: SLOW.setdefault(function.__name__, (function, words))


@fast
def assigned_into_zeros(u):
    dx = zeros(3)
    dx[0], dx[1:] = u[1], -np.sin(u[:2])
    dx[2] += 1
    return dx


@fast
def assigned_into_identity(u):
    F = np.eye(3)
    F[0, 1] = u[0]
    F[np.diag_indices(3)] *= u
    return np.linalg.inv(F)


@fast
def assigned_into_empty_like(u):
    y = np.empty_like(u)
    for k in range(len(u)):
        y[k] = cos(u[k]) * k
    return y


@fast
def assigned_into_a_global(u):
    SCRATCH[0, 1] = u[0]
    return SCRATCH @ TABLE.copy()[:2]


@fast
def truncated_by_an_array_of_integers(u):
    y = np.array([0, 0, 0])
    y[:] = u
    return y


@fast
def through_a_slice(u):
    y = u.copy()
    position = y[:2]
    position *= 10
    return y


@fast
def through_a_transpose_and_a_reshape(u):
    m = np.outer(u, u)
    m.T[0] += 1
    m.reshape(-1)[::4] = 0
    m.flatten()[1] = 99
    return m


@fast
def in_a_helper(u):
    def add_drag(force, v):
        force -= 0.5 * v

    force = 3 * u
    add_drag(force, u)
    return force


@fast
def a_number_is_not_changed_in_place(u):
    first = second = u[0]
    second += 1
    return [first, second, u[0]]


@fast
def with_out(u):
    y = 2 * u
    np.maximum(y, 0, out=y)
    np.divide(1, u, out=y, where=u > 1)
    return y


@fast
def normalised_rows(u):
    m = np.outer(u[:2], u[:2])
    for row in m:
        row /= np.linalg.norm(row)
    return m


@fast
def masked_assignment(u):
    u[u < 0] = 0
    u.sort()
    return u


@fast
def assignment_at_a_signal(u):
    y = np.ones((3, 2))
    y[np.argmax(u)] = u[:2]
    np.fill_diagonal(y, u[2])
    return y


@fast
def an_import_inside(u):
    import math as m

    from numpy import array

    return array(
        [m.atan2(u[0], u[1]), m.hypot(*u), m.log(u[0], 3), m.floor(u[1]), m.erf(u[1]), m.pow(u[0], u[1])]
    )


@fast
def split_in_views(u):
    position, rest = np.split(u, [1])
    rest *= position
    return u


@dataclass
class Pendulum:
    length: float

    @property
    def stiffness(self):
        return np.array([0, -9.81 / self.length])

    def __call__(self, u):
        dx = self.stiffness
        dx *= math.sin(u[0])
        return dx


class Driven(Pendulum):
    def __call__(self, u):
        return super().__call__(u) + math.cos(u[1])


def scaled(u, *, factor):
    return np.full(2, math.sqrt(u[0]) * factor)


FAST |= {
    "an object": Driven(2.0),
    "a partial": functools.partial(scaled, factor=2),
    "arrays of entries": lambda u: (
        np.linalg.det(np.array([[u[0], 1], [0, u[1]]])) + np.sin(np.array([u[0], 1], dtype=float))
    ),
    "lists of entries": lambda u: (
        np.dot([u[0], 1], np.where(np.asarray([u[0], u[1]]) > 1, 1, 0)) + np.exp([u[0], 0])
    ),
    "builtins": lambda u: [
        max(u),
        min(u[0], 1, u[1]),
        abs(u[1]),
        round(u[0]),
        float(u[1]),
        int(u[1]),
        sum(u),
        u[0].item(),
    ],
    "tables": lambda u: TABLE[np.argmax(u)] + GEARS[int(u[0])] + np.array([1, 2])[(u[1] > 0).astype(int)],
    "type tests": lambda u: [
        np.isscalar(u[0]),
        np.isscalar(u),
        isinstance(u, np.ndarray),
        isinstance(u[0], float),
    ],
    "sums of truths": lambda u: 1.0 * ((u > 0) + (u > 1)) + np.sum(u > 0) + sum(u > 1),
    "a boundary of log10": lambda u: np.floor(np.log10(abs(u))),
    "a boundary of // and %": lambda u: [u[0] // 0.1, u[0] % 0.1, u[0] % u[1], -u[0] // u[1]],
    "joiners": lambda u: np.r_[u, 1, u[0]] @ np.c_[np.ones(5), np.r_[u, u[:2]]],
    "ufunc methods": lambda u: np.subtract.outer(u, u) + np.add.reduce(u) + np.multiply.accumulate(u),
    "scipy": lambda u: (
        block_diag(u[0], scipy.linalg.expm(np.array([[0, u[0]], [-u[1], 0]]))) + scipy.special.expit(u)
    ),
    "scipy's solves": lambda u: scipy.linalg.cho_solve(scipy.linalg.cho_factor(np.diag(u * u) + 1), u),
    "scipy's sums": lambda u: scipy.special.logsumexp(u) + scipy.special.erf(u) + scipy.special.ndtr(u),
    "logsumexp of nothing": lambda u: np.exp(scipy.special.logsumexp(np.where(u > 1e9, u, -np.inf))),
    "scipy on constants": lambda u: scipy.linalg.toeplitz(TABLE) @ u * scipy.special.gamma(TABLE),
}


@slow("branches", r"test_idioms.py line \d+: `if u\[0\] > 1:`", "np.where")
def branching(u):
    if u[0] > 1:
        return u
    return -u


@slow("catches exceptions", "except Exception")
def safe_log(u):
    try:
        return math.log(u[1])
    except Exception:
        return 0.0


@slow("catches exceptions")
def safe_root(u):
    try:
        return math.sqrt(u[2] + 1e6) + math.sqrt(u[1])
    except:  # noqa: E722
        return -1.0


@slow("dict")
def looked_up(u):
    return {1.0: 3.5, 1.5: 2.1}.get(u[0], 0.0)


@slow("np.matrix")
def matrix_product(u):
    return np.matrix([[1.0, 2.0, 3.0]]).view(np.matrix) * u.reshape(3, 1)


@slow("its trace gives", "where Python gives")
def exact_type(u):
    return u if type(u) is np.ndarray else 2 * u


@slow("its trace gives")
def changed_through_a_picked_row(u):
    m = np.outer(u, u)
    row = m[np.argmax(u)]
    row += 1
    return m


@slow("mask", "np.where")
def masked_sum(u):
    return u[u > 0].sum()


@slow("float32")
def single_precision(u):
    return u.astype(np.float32)


@slow("j0", "own-code.md")
def special_function(u):
    return scipy.special.j0(u)


def outputs_of(block, samples=SAMPLES, **options):
    d = eb.Diagram()
    d.output("y", d.add("f", block, d.input("u")))
    return eb.run(d, inputs={"u": (np.arange(len(samples)), samples)}, **options)["y"]


def require_pythons_values(function):
    expected = np.array([function(row.copy()) for row in SAMPLES], float)
    assert_allclose(outputs_of(eb.Function(function)), expected, rtol=1e-12, strict=True)


@pytest.mark.filterwarnings("error::estiblocks.SlowBlockWarning")
@pytest.mark.parametrize("name", FAST)
def test_runs_as_machine_code(name):
    require_pythons_values(FAST[name])


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("name", SLOW)
def test_runs_in_python_and_says_why(name):
    function, words = SLOW[name]
    with pytest.warns(eb.SlowBlockWarning, match=".*".join(words)):
        require_pythons_values(function)


def test_comparisons_of_a_scalar_add_as_pythons_do():
    steps = eb.Function(lambda u: [(u > 0) + (u > 1), (u > 0) - (u < 0)])
    assert outputs_of(steps, [2.0, 0.5, -1.0]).tolist() == [[2, 1], [1, 1], [0, -1]]


class Noise(eb.Block):
    q: eb.Parameter = 1.0

    def output(self, t, x, u):
        return np.outer(u, u) + (self.q * np.eye(3) if np.isscalar(self.q) else self.q)


class Gearbox(eb.Block):
    gear: float = 2

    def output(self, t, x, u):
        return {1: 3.5, 2: 2.1}.get(self.gear, 0.0) * u


@pytest.mark.parametrize(("q", "added"), [(3.0, 3 * np.eye(3)), (np.ones((3, 3)), 1)])
def test_a_type_test_of_a_parameter(q, added):
    assert_allclose(outputs_of(Noise(q))[0], np.outer(SAMPLES[0], SAMPLES[0]) + added)


def test_a_parameter_that_is_looked_up_is_followed_from_run_to_run():
    d = eb.Diagram()
    d.output("y", d.add("box", Gearbox(), 1.0))
    simulation = eb.Simulation(d)
    assert [simulation.run(0, parameters={"box.gear": gear})["y"][0] for gear in (2, 1, 3)] == [2.1, 3.5, 0.0]


class Walk(eb.Sampled):
    branches: bool = False

    def update(self, t, x, u):
        step = np.zeros(3)
        step[0] = self.normal() * math.sqrt(self.interval())
        return x + (step if not self.branches or u[0] > -1e9 else -step)


def test_noise_and_intervals_are_the_same_in_python():
    native = outputs_of(Walk())
    with pytest.warns(eb.SlowBlockWarning):
        assert_allclose(outputs_of(Walk(branches=True)), native, rtol=1e-14)
    assert native[2, 0] != 0


@pytest.mark.parametrize(
    ("function", "samples", "error"),
    [
        (lambda k: TABLE[int(k)], [-3, 2, 3], IndexError),
        (lambda u: math.sqrt(u), [1, np.nan, -1], ValueError),
    ],
)
def test_what_python_would_raise_stops_the_run(function, samples, error):
    with pytest.raises(eb.SimulationError, match=f"'f'.*at t = 2 with {error.__name__}"):
        outputs_of(eb.Function(function), samples)


def test_a_function_with_too_many_arguments_is_named():
    with pytest.raises(eb.ParameterError, match=r"takes \(x, u\), but is called with 1"):
        outputs_of(eb.Linearised(lambda x, u: x + u))


def test_a_huge_diagonal_is_refused_before_it_is_made():
    with pytest.raises(eb.LimitError, match=r"\(40000, 40000\)"):
        outputs_of(eb.Function(np.diag), np.ones((1, 40_000)))
    d = eb.Diagram()
    d.parameter("q", np.ones(40_000))
    d.output("y", d.add("c", eb.Constant("diag(q)")))
    with pytest.raises(eb.LimitError, match=r"\(40000, 40000\)"):
        eb.run(d, 0)
