"""Compiled code is reused across objects and within fits, and must never outlive what it was made from."""

import gc
import random
import weakref

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import estiblocks as eb
from estiblocks.runner.compiler import cache, compiled
from estiblocks.runner.compiler.llvm import jit
from estiblocks.runner.replay import Replay

T = np.arange(60.0) ** 1.1
Y = np.where(np.arange(60) % 7 == 2, np.nan, np.sin(T / 5))


def walk(**changes):
    return eb.kalman_filter(eb.LinearModel(**{"F": 1, "H": 1, "Q": 0, "R": 1} | changes))


def test_a_diagram_of_the_same_structure_is_not_compiled_again_and_no_record_is_kept():
    eb.run(walk(), inputs={"y": ([0, 1], [1, 2])})
    code, y = cache.kept[-1], np.array([3.0, 5, 10])
    found = eb.run(walk(R=6), inputs={"y": ([5, 6, 7], y)})
    assert cache.kept[-1] is code
    assert (found["estimate"][-1], found["variance"][-1]) == pytest.approx((6, 2))
    eb.run(walk(P0=1), inputs={"y": ([5, 6, 7], y)}, record=["predict"])
    assert cache.kept[-1] is not code
    alive = weakref.ref(y)
    del y
    gc.collect()
    assert alive() is None


def test_a_users_function_is_traced_for_each_run():
    diagram, settings = eb.Diagram(), {"gain": 2}
    diagram.output("y", diagram.add("f", eb.Function(lambda u: settings["gain"] * u), 1.0))
    before = eb.run(diagram, until=0)["y"]
    settings["gain"] = 3
    assert (before, eb.run(diagram, until=0)["y"]) == (2, 3)


def test_reused_code_warns_again():
    for _ in range(2):
        diagram = eb.Diagram()
        total = diagram.add("total", eb.Sum("+-"), 3.0)
        diagram.output("y", total.connect(None, 2 * total))
        with pytest.warns(eb.EstiblocksWarning, match="Algebraic loop"):
            eb.run(diagram, until=0)


def test_a_replay_gives_the_bits_of_a_run():
    inner = walk(Q=1, time="continuous")
    inner.parameters |= {"Q": "2 * q", "R": "r"}
    diagram = eb.Diagram()
    diagram.parameter("q", 1.0), diagram.parameter("r", "q + s"), diagram.parameter("s", 1.0)
    diagram.output("height", diagram.add("inner", inner, diagram.input("y"))["log_likelihood"])
    repeat = Replay(diagram, "height").on({"y": (T, Y)}, {"q": 1.0, "s": 1.0})
    assert repeat.__name__ == "repeat"
    for values in ({"q": 0.1, "s": 2.0}, {"q": 3.0, "s": 0.0}, {"q": 0.1, "s": 2.0}):
        assert repeat(values) == eb.run(diagram, inputs={"y": (T, Y)}, parameters=values)["height"][-1]


@pytest.mark.parametrize("unseen", [0, 250])
def test_a_fused_loop_waits_for_a_diffuse_start_to_end(unseen, monkeypatch):
    diagram, t = (
        eb.kalman_filter(eb.LinearModel(F=[[1, 1], [0, 1]], H=[[1, 0]], Q=0.1, R=1)),
        np.arange(3000.0),
    )
    inputs = {"y": (t, np.where(t < unseen, np.nan, np.sin(t)))}
    expected = eb.run(diagram, inputs=inputs)
    monkeypatch.setattr(compiled, "FUSE_FROM", 0)
    simulation = eb.Simulation(diagram)
    found = simulation.run(inputs=inputs)
    ((_, fused_loop),) = simulation._latest.compiled._fused_loops.values()
    assert fused_loop
    for name in expected:
        assert_array_equal(found[name], expected[name])


def test_the_code_of_a_chain_does_not_depend_on_its_blocks_names(monkeypatch):
    texts, real, rng = [], jit._compiled, random.Random(0)
    monkeypatch.setattr(jit, "_compiled", lambda text, *others: texts.append(text) or real(text, *others))
    for name in (str, lambda _: "".join(rng.choices("abcdefgh", k=12))):
        diagram = eb.Diagram()
        x = diagram.add("u", eb.Constant(1.0))
        for k in range(100):
            lag = diagram.add(f"x{name(k)}", eb.Integrator())
            x = lag.connect(diagram.add(f"s{name(k)}", eb.Gain(2.0), x - lag))
        diagram.output("last", x)
        eb.run(diagram, until=0.1, step=0.01)
    assert texts == [texts[0]] * 2
