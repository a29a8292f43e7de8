"""Each NumPy function gives NumPy's value, on wires and in traced code, and has the right derivative."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpy_cases import EXPRESSIONS, POINTS, function_of

import estiblocks as eb

GROUPS = [EXPRESSIONS[k : k + 12] for k in range(0, len(EXPRESSIONS), 12)]
RECORDS = {name: ([0, 1], [point[k] for point in POINTS]) for k, name in enumerate("vwM")}


def require_numpys_values(d, expressions, **options):
    result = eb.run(d, inputs=RECORDS, **options)
    for each in expressions:
        expected = np.array([function_of(each)(*point) for point in POINTS], float)
        assert_allclose(result[each], expected, rtol=1e-12, atol=1e-14, err_msg=each, strict=True)


@pytest.mark.parametrize("expressions", GROUPS, ids=lambda group: group[0])
@pytest.mark.slow
def test_on_wires_and_after_saving(expressions, tmp_path):
    d = eb.Diagram()
    wires = [d.input(name) for name in "vwM"]
    for each in expressions:
        d.output(each, function_of(each)(*wires))
    require_numpys_values(d, expressions)
    d.save(tmp_path / "d.toml")
    require_numpys_values(eb.load(tmp_path / "d.toml"), expressions, engine="plain")
    d.draw(tmp_path / "d.svg")
    assert str(d.explain(inputs={name: eb.Constant(POINTS[0][k]) for k, name in enumerate("vwM")}))


@pytest.mark.parametrize("expressions", GROUPS, ids=lambda group: group[0])
def test_in_traced_code(expressions):
    d = eb.Diagram()
    wires = [d.input(name) for name in "vwM"]
    for each in expressions:
        d.output(each, d.add(each, eb.Function(function_of(each)), *wires))
    require_numpys_values(d, expressions)


@pytest.mark.parametrize("expressions", GROUPS, ids=lambda group: group[0])
def test_derivatives_match_central_differences(expressions):
    random = np.random.default_rng(0)
    start = np.concatenate([each.ravel() for each in POINTS[0]]) + random.uniform(0.001, 0.02, 16)
    directions = random.normal(size=(16, 2))
    d, expected = eb.Diagram(), {}
    for each in expressions:

        def along(s, function=function_of(each)):  # noqa: B008
            x = start + directions @ s
            return function(x[:3], x[3:7], x[7:].reshape(3, 3))

        d.output(each, d.add(each, eb.Linearised(along), [0, 0])["jacobian"])
        sides = [
            [np.ravel(along(side * step)).astype(float) for step in 1e-6 * np.eye(2)] for side in (1, -1)
        ]
        expected[each] = np.subtract(*sides).T / 2e-6
    result = eb.run(d, until=0)
    for each in expressions:
        assert_allclose(result[each][0], expected[each], rtol=1e-6, atol=1e-7, err_msg=each)


@pytest.mark.parametrize("size", [1, 2, 5, 37, 300])
@pytest.mark.slow
def test_long_vectors_with_ties_and_gaps(size):
    values = np.random.default_rng(size).integers(0, 9, (3, size)).astype(float)
    values[2, size // 2] = np.nan
    functions = (np.sort, np.cumsum, np.argmax, np.argmin, np.median, lambda u: np.argsort(u, kind="stable"))
    d = eb.Diagram()
    u = d.input("u")
    for k, function in enumerate(functions):
        d.output(str(k), function(u))
    result = eb.run(d, inputs={"u": ([0, 1, 2], values)})
    for k, function in enumerate(functions):
        assert_allclose(result[str(k)], [function(row) for row in values], rtol=1e-14)


@pytest.mark.parametrize(
    "expression",
    [
        "np.linalg.pinv(M[:2])",
        "np.linalg.eigvalsh(M)",
        "np.linalg.eigh(M)[0]",
        "np.linalg.svd(M)[1]",
        "np.linalg.cond(M)",
    ],
)
def test_iterative_routines_on_wires_run_in_python(expression):
    d = eb.Diagram()
    d.output(expression, function_of(expression)(*(d.input(name) for name in "vwM")))
    with pytest.warns(eb.SlowBlockWarning, match="np.linalg"):
        require_numpys_values(d, [expression])
