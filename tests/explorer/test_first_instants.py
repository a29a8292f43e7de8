import math
import re

import pytest
from building import chain, loop

import estiblocks as eb


def instants(text):
    """For each instant, its heading and its values by name."""
    found = []
    for piece in text.split("\n  t = ")[1:]:
        values = re.findall(r"^    (\S.*?) += (\S+)", piece, re.MULTILINE)
        found.append(
            (piece.splitlines()[0], {name: float(value.replace("−", "-")) for name, value in values})
        )
    return found


def test_steps_show_values_and_slopes():
    found = instants(eb.trace(loop(lambda x: -2 * x), 1, step=0.01))
    assert [heading for heading, _ in found] == ["0", "0.01", "0.02"]
    assert found[2][1]["x"] == pytest.approx(math.exp(-0.04), rel=1e-5)
    assert found[2][1]["d(x)/dt"] == pytest.approx(-2 * math.exp(-0.04), rel=1e-5)


def test_a_reverse_pass_is_traced_from_the_end():
    diagram = chain(eb.Constant(1), eb.Integrator(), eb.Integrator(direction="reverse"))
    _, reverse = eb.trace(diagram, 2, step=0.5, instants=2).split("Pass 2. Reverse")
    # The integral of t from t to 2.
    assert instants(reverse) == [("2", {"b2": 0, "−d(b2)/dt": 2}), ("1.5", {"b2": 0.875, "−d(b2)/dt": 1.5})]


def test_events_between_rows_are_shown_with_their_values():
    diagram = chain(eb.Time(), eb.SampleHold(0.3), eb.UnitDelay(initial=7))
    found = instants(eb.trace(diagram, 2, every=0.5, instants=4))
    assert [heading for heading, _ in found] == ["0: tick of b1", "0.3: tick of b1", "0.5", "0.6: tick of b1"]
    assert found[0][1] == {"b0": 0, "b1": 0, "b2": 7, "next b2": 0}
    assert found[2][1] == {"b0": 0.5, "b1": 0.3, "b2": 0}
    assert found[3][1] == {"b0": 0.6, "b1": 0.6, "b2": 0.3, "next b2": 0.6}


def test_mistakes():
    with pytest.raises(eb.WiringError, match="is not fed"):
        eb.trace(eb.topology("filter"), 1)
    with pytest.raises(eb.ParameterError, match="at least one"):
        eb.trace(loop(lambda x: -x), 1, instants=0)
    with pytest.raises(eb.ParameterError, match="no option 'stepp'"):
        eb.trace(loop(lambda x: -x), 1, stepp=0.1)
