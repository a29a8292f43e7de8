"""Machine code checks no index, so each array of a pass must have room for all that is written into it."""

import math

import numpy as np
import pytest

import estiblocks as eb
from estiblocks.runner.driver import pass_state

UNTOUCHED = -77.25


class PaddedNumPy:
    """Stands in for NumPy, and keeps a margin after each array that it makes."""

    def __init__(self):
        self.margins = []

    def __getattr__(self, name):
        return getattr(np, name)

    def zeros(self, shape):
        size = np.prod(shape)
        padded = np.append(np.zeros(size), np.full(1000, UNTOUCHED))
        self.margins.append(padded[size:])
        return np.ndarray(shape, buffer=padded)

    def concatenate(self, parts):
        return np.concatenate(parts, out=self.zeros(sum(map(len, parts))))


@pytest.fixture
def margins(monkeypatch):
    monkeypatch.setattr(pass_state, "np", PaddedNumPy())
    return pass_state.np.margins


def test_the_rounding_of_a_pass_that_tapes_only_held_signals(margins):
    d = eb.Diagram()
    late = d.add("late", eb.Delay(0.3), d.add("u", eb.Record([0, 1], np.ones((2, 40)))))
    x = d.add("x", eb.Integrator())
    d.output("x", x.connect(1e5 * (late[0] - x)))
    assert eb.run(d, 1, at=[0.30001, 1])["x"] == pytest.approx([1 - math.exp(-1), 1], abs=1e-8)
    assert set(np.concatenate(margins)) == {UNTOUCHED}


def test_a_window_whose_product_nothing_reads(margins):
    d, matrices = eb.Diagram(), np.arange(1.0, 82).reshape(9, 3, 3)
    d.output("held", d.add("held", eb.SampleHold(), d.input("u")))
    d.excursion(d.add("chain", eb.MatrixChain(), d["held"]), lag=2)
    np.testing.assert_array_equal(eb.run(d, inputs={"u": (np.arange(9), matrices)})["held"], matrices)
    assert set(np.concatenate(margins)) == {UNTOUCHED}
