"""Small programs and wire expressions, drawn from seeds, give as machine code what they give in plain Python."""

import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import estiblocks as eb

NAMES = "abcd"
VALUES = (
    *("{x}", "{x}[1:]", "{x}[::-1]", "{x}[{k}]", "{x}.T", "{x}.reshape(-1)", "{x}[..., None]", "{x}[:, {k}]"),
    *("{x} + {y}", "{x} * {y}", "{x} - 0.5", "{x} @ {y}", "{x} > {y}", "{x} <= 0", "{x} % 0.75"),
    *("{x} // 0.5", "-{x}", "np.where({x} > 0, {x}, {y})", "np.sin({x})", "np.sum({x}, axis=0)"),
    *("np.cumsum({x})", "np.outer({x}, {y})[:3, :3]", "np.maximum({x}, {y})", "np.flip({x})"),
    *("np.stack([{x}, {y}])", "np.diag({x})", "np.argmax({x})", "np.mean({x})"),
    *("np.ravel({x})[np.argmin({y}) % 2]", "np.linalg.norm({x})"),
)
IN_CODE_ONLY = (
    *("{x}.copy()", "np.zeros(3)", "np.eye(3)", "np.arange(3)", "np.array({x})", "np.asarray({x})"),
    *("{x}.astype(int)", "np.zeros_like({x})", "np.array([{x}, {y}])", "math.cos({x}[{k}])"),
    *("max({x}[0], {y}[1])", "{x} if np.isscalar({y}) else {y}"),
    *("{x} if isinstance({y}, np.ndarray) else 2.0", "{x}.ndim + {y}"),
)
CHANGES = (
    *("{x} += {y}", "{x} *= 2", "{x}[{k}] = {y}", "{x}[1:] -= {y}[:-1]", "{x}[...] = {y}"),
    *("{x}[{x} < 0] = 1", "np.add({x}, {y}, out={x})", "{x}[np.argmax({y}) % 2] = 3"),
    "{x}[{k}], {y}[0] = {y}[0], {x}[{k}]",
)


def compiled(lines):
    scope = {"np": np, "math": math}
    exec("def program(a, b, c, d):\n    " + "\n    ".join([*lines, "return a, b, c, d"]), scope)
    return scope["program"]


def in_python(lines, samples):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return [compiled(lines)(*(each.copy() for each in sample)) for sample in samples]


def drawn(seed, templates):
    """Twelve statements that Python accepts, and three samples of the four arguments."""
    random, lines = np.random.default_rng(seed), []
    samples = [[random.normal(size=shape) for shape in (3, 3, (3, 3), (2, 3))] for _ in range(3)]
    while len(lines) < 12:
        x, y, z = random.choice(list(NAMES), 3)
        line = str(random.choice(templates)).format(x=x, y=y, z=z, k=random.integers(-2, 2))
        try:
            results = in_python([*lines, line], samples)
        except (TypeError, ValueError, IndexError, AttributeError, Warning):
            continue
        # Scalars would soon leave nothing to do.
        if (
            all(np.ndim(each) < 3 and np.size(each) for each in results[0])
            and sum(map(np.ndim, results[0])) > 3
        ):
            lines.append(line)
    return lines, samples


def require_pythons_results(d, lines, samples):
    records = {name: ([0, 1, 2], [sample[k] for sample in samples]) for k, name in enumerate(NAMES)}
    result, expected = eb.run(d, inputs=records), in_python(lines, samples)
    for k, name in enumerate(NAMES):
        wanted = np.array([each[k] for each in expected], float)
        assert_allclose(result[name], wanted, rtol=1e-11, atol=1e-13, strict=True, err_msg="\n".join(lines))


@pytest.mark.parametrize("seed", range(60))
def test_programs(seed):
    lines, samples = drawn(seed, [*("{z} = " + each for each in VALUES + IN_CODE_ONLY), *CHANGES * 3])
    program = compiled(lines)

    class Program(eb.Block):
        inputs = outputs = tuple(NAMES)

        def output(self, t, x, *arrays):
            return program(*arrays)

    d = eb.Diagram()
    block = d.add("program", Program(), *map(d.input, NAMES))
    for name in NAMES:
        d.output(name, block[name])
    require_pythons_results(d, lines, samples)


@pytest.mark.filterwarnings("ignore:As in NumPy")
@pytest.mark.parametrize("seed", range(60))
def test_wires(seed):
    lines, samples = drawn(seed, ["{z} = " + each for each in VALUES])
    d = eb.Diagram()
    for name, wire in zip(NAMES, compiled(lines)(*map(d.input, NAMES)), strict=True):
        d.output(name, wire)
    require_pythons_results(d, lines, samples)
