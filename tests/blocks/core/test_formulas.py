"""A formula that is written as in MATLAB is refused with a remedy."""

import pytest

import estiblocks as eb


def test_an_identity_written_as_in_matlab_is_refused_with_a_remedy():
    with pytest.raises(eb.ParameterError, match=r"no eye.*diag\(\[1, 1\]\)"):
        eb.Formula("100 * eye(2)")
    assert eb.Formula("diag([1, 1])").evaluate({}).tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize("text", ["K^2", "10^-3", "K^n"])
def test_a_power_written_as_in_matlab_is_refused(text):
    with pytest.raises(eb.ParameterError, match=r"write \*\*"):
        eb.Formula(text).evaluate({"K": 3.0, "n": 2.0})
