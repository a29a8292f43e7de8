"""Traced NumPy code against NumPy itself, in both engines, and its derivatives against differences."""

import numpy as np
import pytest
from building import chain

import estiblocks as eb
from estiblocks.blocks.symbolic.differentiate import jacobian
from estiblocks.blocks.symbolic.evaluate import evaluate
from estiblocks.blocks.symbolic.expression import leaf
from estiblocks.blocks.symbolic.operations import discretise
from estiblocks.graphs.analysis.flatten import flatten
from estiblocks.runner.compiler.compiled import Compiled

FUNCTIONS = {
    "arithmetic": lambda a: (a + 1) * a / (2 + a**2) - abs(a) ** 1.5 + 2**a - a % 0.3 + a // 0.7,
    "trigonometry": lambda a: (
        np.sin(a) * np.cos(a) + np.tan(a) + np.arcsin(a) + np.arccos(a) * np.arctan2(a, a.T)
    ),
    "hyperbolic": lambda a: (
        np.sinh(a) + np.cosh(a) * np.tanh(a) + np.arcsinh(a) + np.arccosh(2 + a) + np.arctanh(a)
    ),
    "exponential": lambda a: (
        np.exp(a) + np.expm1(a) * np.log(2 + a) + np.log1p(a) + np.log10(2 + a) + np.log2(3 + a)
    ),
    "logaddexp": lambda a: np.logaddexp(900 * a, 900 * a.T) / 900 + np.hypot(a, 1) + np.arctan(a),
    "choice": lambda a: (
        np.where((a > 0) & (a.T <= 0.2) | ~(a < 0.5), np.clip(a, -0.2, 0.7), np.sign(a)) + np.ceil(a)
    ),
    "products": lambda a: (
        a @ a.T @ a + np.outer(a[0], a @ a[1]) + np.dot(a[0], a[:, 1]) + (a[0] @ a)[:, None]
    ),
    "thin products": lambda a: (a[:, :2] @ a[:2]) + (a[:2] @ a[:, :2]).sum(),
    "solve": lambda a: np.linalg.solve(a, a.T) + np.linalg.inv(a) * np.linalg.solve(a, a[0]),
    "determinant": lambda a: [np.linalg.det(a), *np.linalg.slogdet(a), np.linalg.norm(a), np.trace(a)],
    "reductions": lambda a: np.sum(a, axis=0) * a.mean(axis=1) + np.max(a, axis=0) - a.min() + np.prod(a[0]),
    "moving": lambda a: np.vstack(
        [np.diag(a[0]), np.roll(a, 1), np.flip(a)[::2], np.diag(a), a.reshape(-1)[: len(a)]]
    ),
    "arrays of symbols": lambda a: (
        np.sin(np.array([[a[0, 0], 1.0 * a[1, 0]], [a[0, 1], a[1, 1]]])) @ np.array([a[0, 0], 2])
    ),
}


def matrix(size):
    return np.random.default_rng(size).uniform(-0.9, 0.9, (size, size))


@pytest.mark.parametrize("size", [2, 4, 7, 12])
def test_both_engines_agree_with_numpy(size):
    diagram = eb.Diagram()
    a = diagram.add("a", eb.Record([0], [matrix(size)]))
    for name, function in FUNCTIONS.items():
        diagram.add(name, eb.Function(function), a)
    for engine in ("native", "plain"):
        result = eb.run(diagram, engine=engine)
        for name, function in FUNCTIONS.items():
            np.testing.assert_allclose(
                result[name][0], function(matrix(size)), rtol=1e-10, atol=1e-12, err_msg=name
            )


@pytest.mark.parametrize("name", FUNCTIONS)
def test_jacobians_match_central_differences(name):
    function, at, a = FUNCTIONS[name], matrix(3), leaf("a", shape=(3, 3))
    (exact,) = evaluate([jacobian(function(a), a)], {a: at})
    steps = 1e-6 * np.eye(9).reshape(9, 3, 3)
    differences = np.stack([np.subtract(function(at + h), function(at - h)) / 2e-6 for h in steps], axis=-1)
    np.testing.assert_allclose(exact, differences.reshape(exact.shape), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("size", [2, 6])
def test_a_singular_solve_gives_nan(size):
    diagram = chain(eb.Record([0], [np.ones((size, size))]), eb.Function(lambda a: np.linalg.solve(a, a[0])))
    for engine in ("native", "plain"):
        assert np.isnan(eb.run(diagram, engine=engine)["y"]).all()


@pytest.mark.parametrize("drift", [matrix(3) - np.eye(3), np.eye(3, k=1), np.diag([-1e3, -1e-6, 0])])
def test_the_exact_step_of_a_linear_model_matches_scipy(drift):
    spans = [0, 1e-9, 0.3, 0.3, 5, 700]
    diagram = chain(
        eb.Record(range(6), spans),
        eb.Function(lambda span: discretise(drift * span, matrix(3) @ matrix(3).T)),
    )
    native, plain = (eb.run(diagram, engine=engine)["y"] for engine in ("native", "plain"))
    np.testing.assert_allclose(native, plain, rtol=1e-9, atol=1e-13)


def test_large_matrices_are_not_unrolled():
    from estiblocks.runner.compiler.llvm.assembly import Module
    from estiblocks.runner.compiler.llvm.lowering import Lowering

    def instructions(size):
        diagram = chain(eb.Riccati(-np.eye(size), np.ones(size), 1, 1))
        program, module = Compiled(flatten(diagram, {}, {}), None, "native", False).programs[0], Module()
        Lowering(module, program.memory.size, {}).function(
            "f", program.functions["derivative"], in_place=False
        )
        return module.instructions

    assert instructions(11) == instructions(60) < 300
