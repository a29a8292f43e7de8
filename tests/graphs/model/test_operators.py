"""What a wire refuses, and the few places where it is not simply NumPy."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import estiblocks as eb

MATRIX = np.array([[2.0, 1.0], [1.0, 4.0]])


def value_of(expression, value=(3.0, 4.0)):
    d = eb.Diagram()
    d.output("y", expression(d.add("s", eb.Constant(value))))
    return eb.run(d, until=0)["y"][0]


@pytest.mark.parametrize(
    "expression",
    [
        *(len, list, math.sin, np.shape, np.unique, np.fft.fft, np.add.reduce, np.asarray),
        lambda s: max(s[0], s[1]),
        lambda s: s.shape,
        lambda s: s[s > 0],
        lambda s: s[: s[0]],
        lambda s: [1, 2][s[0]],
        lambda s: s.__setitem__(0, 1),
        lambda s: np.sin(s, out=np.zeros(2)),
        lambda s: np.sum(s, where=[True, False]),
        lambda s: np.where(s > 0),
        lambda s: np.array([s, s]).mean(),
        lambda s: np.array([s[0], s[1]], dtype=float),
        lambda s: 1 if s == 3 else 2,
        lambda s: ~s,
    ],
)
def test_what_cannot_mean_the_same_is_refused(expression):
    with pytest.raises(eb.WiringError):
        value_of(expression)


def test_quadratic_drag():
    d = eb.Diagram()
    v = d.add("v", eb.Integrator(initial=[3, 4]))
    v.connect(-np.linalg.norm(v) * v)
    assert_allclose(eb.run(d, 1)["v"][-1], [0.5, 4 / 6], rtol=1e-8)


def test_a_loop_through_a_list_of_slices_finds_its_shape():
    d = eb.Diagram()
    x = d.add("x", eb.Integrator(initial=[1, 0]))
    x.connect([x[1:].sum(), -x[0]])
    assert_allclose(eb.run(d, 1)["x"][-1], [math.cos(1), -math.sin(1)], rtol=1e-8)


def test_named_parameters_follow_numpy_too():
    assert_allclose(value_of(lambda s: s.diagram.parameter("A", MATRIX) * s), MATRIX * [3, 4])
    assert_allclose(value_of(lambda s: np.minimum(s, np.sqrt(s.diagram.parameter("top", 12.25)))), [3, 3.5])


def test_a_missing_sample_compares_as_false():
    d = eb.Diagram()
    d.output("y", np.where(d.input("u") > 0, 1, 2))
    assert eb.run(d, inputs={"u": ([0, 1], [1, np.nan])})["y"].tolist() == [1, 2]


def test_the_two_ambiguous_spellings_warn():
    with pytest.warns(eb.EstiblocksWarning, match="linear solve"):
        assert_allclose(value_of(lambda s: [3, 4] / s, MATRIX), np.linalg.solve(MATRIX, [3, 4]))
    with pytest.warns(eb.EstiblocksWarning, match="sum of comparisons"):
        assert value_of(lambda s: (s > 0) + (s > 3.5)).tolist() == [1, 1]


def test_asking_whether_two_wires_are_one_adds_no_block():
    d = eb.Diagram()
    a, b = d.input("a"), d.input("b")
    assert [bool(a == d["a"]), bool(a != b), bool(a == b), a in [b, None]] == [True, True, False, False]
    assert list(d.nodes) == ["a", "b"]


def test_a_list_of_comparisons_is_counted_only_once_it_is_stacked():
    d = eb.Diagram()
    a = d.add("a", eb.Constant([1, 2]))
    with pytest.raises(eb.WiringError, match=r"np\.stack"):
        np.sum([a[0] > 0, a[1] > 0])
    d.output("count", np.sum(np.stack([a[0] > 0, a[1] > 0])))
    assert eb.run(d, 0)["count"] == 2
