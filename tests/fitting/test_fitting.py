"""`fit` on a user's own diagram, whose maximum is known in closed form."""

import numpy as np
import pytest

import estiblocks as eb
from estiblocks.blocks.estimation.likelihood import LogLikelihood
from estiblocks.fitting.fit import fit

Y = np.random.default_rng(0).normal(-3, 2, 200)


def constant_in_noise(mean="mean"):
    diagram = eb.Diagram()
    for name in ("mean", "variance", "other"):
        diagram.parameter(name, 1.0)
    error = diagram.input("y") - diagram.add("mean", eb.Constant(mean))
    noise = diagram.add("variance", eb.Constant("variance"))
    diagram.output("log_likelihood", diagram.add("sum", LogLikelihood(), error, noise))
    return diagram


def fitted(free, y=Y, diagram=None, **options):
    return fit(diagram or constant_in_noise(), free, inputs={"y": (np.arange(len(y)), y)}, **options)


@pytest.mark.parametrize("scale", [1, 1e6, 1e-6])
def test_the_mean_and_variance_of_a_sample_from_a_start_in_other_units(scale):
    y = Y * scale
    found = fitted(["mean", "variance"], y)
    assert found.parameters == pytest.approx({"mean": y.mean(), "variance": y.var()}, rel=1e-4, abs=0)
    errors = {"mean": y.std() / np.sqrt(200), "variance": y.var() / 10}
    assert found.standard_errors == pytest.approx(errors, rel=0.01, abs=0)
    assert found.log_likelihood == pytest.approx(-100 * (np.log(2 * np.pi * y.var()) + 1))


@pytest.mark.parametrize("bounds", [(None, 5), (-9, None), (-9, 5)])
def test_bounds_that_are_not_reached_change_nothing(bounds):
    found = fitted({"mean": 0.5}, parameters={"variance": 4}, bounds={"mean": bounds})
    assert found.parameters["mean"] == pytest.approx(Y.mean(), rel=1e-5)
    assert found.standard_errors["mean"] == pytest.approx(2 / np.sqrt(200), rel=1e-3)


def test_a_bound_and_a_parameter_without_effect_are_reported():
    with pytest.warns(eb.EstiblocksWarning) as caught:
        found = fitted(["mean", "variance", "other"], bounds={"mean": (0, 2)})
    assert found.parameters == pytest.approx({"mean": 0, "variance": np.mean(Y**2), "other": 1}, rel=1e-4)
    assert "mean ends on its lower bound" in str(caught[0].message)
    assert "do not determine other" in str(caught[1].message)


def test_parameters_that_cannot_be_told_apart_are_reported():
    with pytest.warns(eb.EstiblocksWarning, match="no clear maximum"):
        found = fitted(["mean", "other"], diagram=constant_in_noise("mean + other"))
    assert not found.converged
    assert np.isnan(found.standard_errors["mean"])


@pytest.mark.parametrize(
    ("free", "options", "words"),
    [
        (["meen"], {}, "Did you mean 'mean'"),
        ([], {}, "Nothing is to be fitted"),
        (["mean"], {"parameters": {"mean": 1}}, "both set and fitted"),
        (["mean"], {"bounds": {"mean": (2, 3)}}, "Start it between"),
        ({"variance": -1}, {}, "not finite"),
        (["mean"], {"output": "height"}, "height"),
    ],
)
def test_mistakes_are_named(free, options, words):
    with pytest.raises(eb.EstiblocksError, match=words):
        fitted(free, **options)
