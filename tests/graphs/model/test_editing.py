"""Changing a diagram that is already wired, and checking one that is half built."""

import numpy as np
import pytest

import estiblocks as eb
from estiblocks.graphs.model import editing


def lag(rate=2.0):
    """x = 1 − exp(−rate·t)."""
    d = eb.Diagram("Lag")
    one, x = d.add("one", eb.Constant(1.0)), d.add("x", eb.Integrator())
    x.connect(d.add("rate", eb.Gain(rate), d.add("error", eb.Sum("+-"), one, x)))
    d.output("x", x, label="state")
    return d


def final(diagram, output="x"):
    return eb.run(diagram, 1, at=[1])[output][0]


def test_a_removed_block_leaves_loose_inputs_and_takes_its_outputs():
    d = lag()
    d.excursion("x", "rate", horizon=1)
    d.remove("x")
    assert (d.outputs, d.output_labels, d.excursions[0].nodes) == ({}, {}, ("rate",))
    assert [each.blocks for each in d.check()] == [(("error",),)]


def test_renaming_keeps_wires_and_order():
    d = lag()
    d.rename("x", "state")
    d.rename("x", "y")
    assert list(d.nodes) == ["one", "state", "error", "rate"]
    assert d.output_labels == {"y": "state"}
    assert final(d, "y") == pytest.approx(1 - np.exp(-2))


def test_replacing_keeps_the_wires_that_fit():
    d = lag()
    d.replace("rate", eb.Function("3 * e"))
    assert final(d) == pytest.approx(1 - np.exp(-3))
    d.replace("error", eb.Sum("+-+"))
    assert ["'u3' is not connected" in str(each) for each in d.check()] == [True]
    d.rewire("error", 1.0, "u3")
    assert final(d) == pytest.approx(2 * (1 - np.exp(-3)))


def test_rewiring_an_input_and_an_output():
    d = lag()
    d.rewire("rate", "one")
    assert final(d) == pytest.approx(2)
    d.rewire("x", d["error"], output=True)
    assert final(d) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.remove("one", "rat"), "Did you mean 'rate'"),
        (lambda d: d.rename("one", "x"), "new here"),
        (lambda d: d.replace("rate", eb.Delay(-1)), "Block 'rate'"),
        (lambda d: d.rewire("error", d["x"]), "needs a port"),
        (lambda d: d.rewire("rate", lag()["x"]), "belongs to"),
        (lambda d: d.pin("rate", (0, 0), "west"), "facing cannot be"),
    ],
)
def test_a_refused_change_changes_nothing(change, message):
    d = lag()
    with pytest.raises(eb.EstiblocksError, match=message):
        change(d)
    assert final(d) == pytest.approx(1 - np.exp(-2))


def test_check_gives_every_problem_with_a_runs_message():
    d = lag("unknown")
    d.parameter("bad", "1 + missing")
    d.add("loose", eb.Product())
    d.add("after", eb.Gain(), d["loose"])
    for name in ("wide", "wider"):
        d.add(name, eb.Sum(), [1, 2], [1, 2, 3])
    inner = eb.Diagram()
    inner.output("y", inner.add("open", eb.Gain()))
    d.add("box", inner)
    found = sorted(path for each in d.check() for path in each.blocks or [()])
    assert found == [(), ("box", "open"), ("loose",), ("loose",), ("rate",), ("wide",), ("wider",)]
    with pytest.raises(eb.EstiblocksError) as raised:
        eb.run(lag("unknown"), 1)
    assert [each.message for each in lag("unknown").check()] == [str(raised.value)]
    assert lag().check() == eb.topology("sampled-smoother").check() == []


def test_grouping_and_pasting_keep_the_numbers():
    d = lag()
    editing.group(d, ["rate", "x"], "plant")
    assert list(d.nodes) == ["one", "error", "plant"]
    new = editing.paste(d, editing.copied(d), ["error", "plant"])
    d.output("twin", d[new["plant"]])
    assert [final(d), final(d, "twin")] == pytest.approx([1 - np.exp(-2)] * 2)
