"""Passes, order, clocks, states and loops, as text, LaTeX and HTML."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from building import chain

import estiblocks as eb
from estiblocks.graphs.equations.explanation import explain
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES

HOSTILE = r"</script><b> $5 & 50% #1 {a}_^~ \input{x}"


def section(explanation, heading):
    return " ".join(explanation.text.split(f"\n{heading}\n")[1].split("\n\n")[0].split())


def hostile():
    diagram = eb.Diagram(HOSTILE)
    x = diagram.add(HOSTILE, eb.Integrator())
    diagram.output(HOSTILE + "\x1b[2J", x.connect(diagram.add(HOSTILE * 2, eb.WhiteNoise(1, 0.1)) - x))
    return diagram


@pytest.fixture(scope="module")
def explanations():
    return [explain(diagram) for diagram in (hostile(), *map(eb.topology, TOPOLOGIES))]


def test_the_smoother_says_why_it_runs_backward():
    told = explain(eb.topology("smoother"))
    assert section(told, "Passes") == (
        "1. Forward, from the start to the end. It carries phi and psi, whose value at t depends on the past. "
        "2. Reverse, from the end T to the start. It carries d and h, whose value at t depends on the future. "
        "It reads psi and phi from earlier passes."
    )
    assert "h.integrator: a scalar; continuous; reverse" in section(told, "States")


def test_the_order_puts_each_block_after_those_it_needs():
    told = explain(eb.topology("kalman-bucy"))
    order = section(told, "Execution order")
    steps = [
        "x (Integrator) follows from its own state",
        "H (Gain) needs x",
        "innovation (Sum) needs y and H",
    ]
    assert order.index(steps[0]) < order.index(steps[1]) < order.index(steps[2])
    assert section(told, "Feedback loops").endswith(
        "x → F → slope → x x → H → innovation → correction → slope → x"
    )


def test_clocks_and_who_inherits_them():
    told = explain(chain(eb.Time(), eb.SampleHold(0.25, offset=0.1), eb.UnitDelay(), eb.SampleHold(1)))
    assert section(told, "Clocks") == "Every 0.25, 0.1 after the start: b1. Inherited by b2. Every 1: b3."


def test_an_input_that_is_not_fed_gets_the_ticks_and_the_size_that_it_needs():
    diagram = eb.Diagram()
    wide = diagram.add("wide", eb.Gain([[1, 2, 3], [4, 5, 6]]), diagram.input("y"))
    diagram.add("last", eb.UnitDelay(), wide + diagram.input("w"))
    told = explain(diagram)
    assert section(told, "States") == "last: a vector of 2; discrete; forward"
    assert "At its time stamps: y. Inherited by last." in section(told, "Clocks")


def test_an_iteration_is_told():
    diagram = eb.Diagram()
    previous = diagram.add("previous", eb.PreviousPath())
    forward = diagram.add("a", eb.Integrator(), 1 - previous)
    previous.connect(diagram.add("b", eb.Integrator(direction="reverse"), forward), 0.0)
    assert section(explain(diagram), "Passes").count("repeated until the path that previous feeds back") == 2


def test_a_faulty_diagram_gets_the_runs_error():
    diagram = eb.Diagram()
    gain = diagram.add("g", eb.Gain(2))
    gain.connect(diagram.input("y") @ np.ones((2, 3)) @ np.eye(2))
    with pytest.raises(eb.ShapeError, match="matrix product"):
        explain(diagram)


def test_latex_is_typeset():
    assert (
        r"\frac{\mathrm dV}{\mathrm dt} & = 2\,F\,V + Q - \frac{H^{2}\,V^{2}}{R}"
        in explain(eb.topology("kalman-bucy")).latex
    )


def test_names_stay_text(explanations):
    told = explanations[0]
    assert HOSTILE in told.text
    assert "\x1b" not in told.text
    assert r"\input" not in told.latex
    assert r"\$5 \& 50\% \#1 \{a\}\_" in told.latex
    page = ElementTree.fromstring(told._repr_html_())
    assert page.find("h3").text == HOSTILE
    assert not page.findall(".//b")


def test_every_topology_has_well_formed_html_and_plain_ascii_latex(explanations):
    for told in explanations:
        assert ElementTree.fromstring(told._repr_html_()).findall(".//math")
        assert {c for c in told.latex if not c.isascii()} == set()


def test_equations_to_paste_are_numbered_and_aligned():
    pasted = explain(eb.topology("sampled-vector-filter")).latex_equations
    assert r"K[k] & = P^{-}[k]\,H^{\mathsf T}\,S[k]^{- 1}" in pasted
    assert pasted.count(r"\begin{align}") == pasted.count(r"\end{align}") > 0
    assert "document" not in pasted
    assert "Execution order" not in pasted


def test_breaking_a_long_line_loses_nothing():
    diagram = eb.Diagram()
    diagram.output("y", diagram.add("taps", eb.FIR(np.arange(2, 14) + 0.125), diagram.input("u")))
    pasted = explain(diagram).latex_equations
    assert pasted.count(r"\notag") >= 2
    assert re.findall(r"(\d+)\.125\\,u\[k(?: - (\d+))?\]", pasted) == [
        (str(k + 2), str(k or "")) for k in range(12)
    ]
