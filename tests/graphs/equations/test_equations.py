"""Equations derived from the wiring."""

# Each choice of the random test is called in the turn of the loop that made it.
# ruff: noqa: B023

import re

import numpy as np
import pytest
from building import chain, loop
from hypothesis import given
from hypothesis import strategies as st
from printed_equations import equations

import estiblocks as eb


def test_the_smoother_gives_the_papers_equations():
    assert equations(eb.topology("smoother"))[:6] == [
        "dφ/dt = 1/N + 2·α·φ − 2B·φ² φ(0) = 1/p₀",
        "dψ/dt = y/N + β·φ + α·ψ − 2B·φ·ψ ψ(0) = x₀/p₀",
        "−dd/dt = 1/N − 2·α·d − 2B·d² d(T) = 0",
        "−dh/dt = y/N − β·d − α·h − 2B·d·h h(T) = 0",
        "x̂ = (h + ψ)/(d + φ) output estimate",
        "ε² = 1/(d + φ) output variance",
    ]


def test_excursions_start_at_the_far_end_of_their_span():
    assert "d(t + 2) = 0" in "".join(equations(eb.topology("smoother"), parameters={"lag": 2}))
    assert "da/ds = 2·α·a − 2B·a² a(t) = φ" in equations(eb.topology("predictor"))


def test_equations_follow_the_wiring_and_the_settings():
    assert equations(loop(lambda x: 1 - 3 * x)) == ["dx/dt = 1 − 3·x x(0) = 1"]
    assert equations(loop(lambda x: -(x * x) / 3), parameters={"x.initial": 4}) == ["dx/dt = −x²/3 x(0) = 4"]


def test_a_subsystems_parameter_is_kept_apart_from_the_outer_one():
    inner = eb.Diagram()
    inner.output("y", inner.add("g", eb.Gain(inner.parameter("beta", "2 * beta")), inner.input("u")))
    diagram = eb.Diagram()
    diagram.parameter("beta", 3)
    diagram.output("z", diagram.add("sub", inner, diagram.input("u")))
    assert equations(diagram) == ["z = β_sub·u", "β = 3", "β_sub = 2·β = 6 parameter sub.beta"]


def test_matrices_stay_whole_and_in_order():
    diagram = eb.Diagram()
    A, C = diagram.parameter("A", [[0, 1], [-2, -3]]), diagram.parameter("C", [[1, 0], [1, 1]])
    x = diagram.add("x", eb.Integrator([1, 0]))
    seen = diagram.add(
        "seen", eb.Gain("transpose(C) @ inv(A)"), diagram.input("y") - diagram.add("c", eb.Gain(C), x)
    )
    x.connect(diagram.add("drift", eb.Gain(A), x) + 2 * seen)
    diagram.output("x", x)
    assert equations(diagram)[:2] == ["dx/dt = A·x + 2·Cᵀ·A⁻¹·(y − C·x) x(0) = [1; 0]", "A = [0, 1; −2, −3]"]


def test_ticks_delays_and_jumps():
    sampled = equations(
        chain(eb.Sine(2, 3), eb.SampleHold(0.1), eb.UnitDelay(initial=5, direction="reverse"))
    )
    assert sampled[:2] == ["b₀ = 2·sin(3·t)", "b₁[k] = b₀(t_k)"]
    assert "b₂[k−1] = b₁[k] b₂ = 5 at the last tick, output y" in sampled
    assert "b₁(t) = b₀(t − 0.5) 0 until then, output y" in equations(chain(eb.Time(), eb.Delay(0.5)))
    diagram = eb.Diagram()
    x = diagram.add("x", eb.Integrator(trigger="rising"))
    x.connect(1.0, -1.0, x - 2)
    assert "x ← −1 when x − 2 rises through 0" in equations(diagram)


def test_a_block_too_large_to_read_is_told_by_its_docstring():
    class Series(eb.Block):
        """y = the first terms of the series of eᵘ"""

        scale: float = 1.0

        def output(self, t, x, u):
            return sum(self.scale * u**k / np.prod(range(1, k + 1)) for k in range(30))

    lines = equations(chain(eb.Time(), Series(scale=2)))
    assert lines[1:4] == [
        "b1 (Series): y = the first terms of the series of eᵘ",
        "gives b₁",
        "where u = b₀, scale = 2",
    ]


def bend(u):
    return -np.expm1(-np.sin(u)) / np.exp(np.cos(u)) ** 2


def as_python(text):
    text = re.sub(
        "[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: "**" + m[0].translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")), text
    )
    return text.translate(str.maketrans({"−": "-", "·": "*", "^": "**", "√": "sqrt", "⁻": "-", "α": "alpha"}))


@given(st.integers(0, 2**32))
def test_printed_arithmetic_computes_what_the_diagram_does(seed):
    random = np.random.default_rng(seed)
    diagram = eb.Diagram()
    diagram.parameter("alpha", 0.7)
    pairs = [(diagram.input("a"), 1.3), (diagram.input("b"), -0.4)]
    for k in range(8):
        (u, p), (v, q) = (pairs[i] for i in random.integers(max(len(pairs) - 3, 0), len(pairs), 2))
        choices = [
            lambda: (u + v, p + q),
            lambda: (u - v + 0.3, p - q + 0.3),
            lambda: (u * v, p * q),
            lambda: (u / (v * v + 1), p / (q * q + 1)),
            lambda: (-u / -3, p / 3),
            lambda: (diagram.add(f"scaled{k}", eb.Gain("-1 / alpha"), u), -p / 0.7),
            lambda: (diagram.add(f"bent{k}", eb.Function(bend), u), bend(p)),
        ]
        pairs.append(choices[random.integers(len(choices))]())
    diagram.output("z", pairs[-1][0])
    known = {"a": 1.3, "b": -0.4, "alpha": 0.7, "e": np.e, "sin": np.sin, "cos": np.cos}
    for line in equations(diagram):
        exec(as_python(line), known)
    assert known["z"] == pytest.approx(pairs[-1][1], rel=1e-9, abs=1e-12)


def test_printed_matrix_algebra_keeps_its_transposes_and_inverses():
    diagram = eb.Diagram()
    A = diagram.add("held", eb.Constant(diagram.parameter("A", [[2, 1], [0, 3]])))
    v = diagram.add("v", eb.Integrator([1, 2]), 0.0)
    forms = {
        "row": (lambda a, v: v @ a, "Aᵀ·v"),
        "back": (lambda a, v: v @ a.T / (v @ v), "(1/(vᵀ·v))·A·v"),
        "solved": (lambda a, v: np.linalg.solve(a @ a.T, v - a @ v), "(A·Aᵀ)⁻¹·(v − A·v)"),
        "entrywise": (lambda a, v: a @ (v * v) - v * v[1] + v - v, "A·(v∘v) − v₁·v"),
    }
    for name, (function, _) in forms.items():
        diagram.output(name, diagram.add(f"_{name}", eb.Function(function), A, v))
    assert {f"{name} = {text}" for name, (_, text) in forms.items()} <= set(equations(diagram))


@pytest.mark.parametrize(("kd", "count"), [(0, 1), (1, 2)])
def test_only_a_derivative_term_gives_a_controller_a_second_state(kd, count):
    diagram = eb.Diagram()
    diagram.output("y", diagram.add("control", eb.PID(2, 10, kd), diagram.input("e")))
    assert sum("/dt" in line for line in equations(diagram)) == count
    assert f"control: {', '.join(['a scalar'] * count)};" in diagram.explain().text


def test_a_sampled_diagram_has_one_kind_of_index():
    diagram = eb.Diagram()
    w = diagram.add("w", eb.UnitDelay(period=1))
    v = diagram.input("x") - 0.5 * w
    w.connect(v)
    diagram.output("y", v + w)
    assert equations(diagram)[0].startswith("w[k+1] = v[k] ")
    assert equations(diagram)[1:3] == ["v[k] = x[k] − 0.5·w[k]", "y[k] = v[k] + w[k]"]


def test_a_scalar_keeps_the_size_that_it_was_spread_to():
    d = eb.Diagram()
    u = d.add("u", eb.Time())
    d.output("z", d.add("_sum", eb.Function(lambda u: np.sum(u * np.ones(3))), u))
    d.output("w", d.add("_rows", eb.Function(lambda u: np.array([[1, 2], [3, 4]]) @ (u * np.ones(2))), u))
    assert {"z = sum(u·[1; 1; 1])", "w = [1, 2; 3, 4]·u·[1; 1]"} <= set(equations(d))


def test_a_signal_named_e_is_not_the_exponential():
    d = eb.Diagram()
    x = d.input("x")
    d.output("y", np.exp(x) - d.input("e") ** x)
    assert equations(d) == ["y = exp(x) − e^x"]


def test_a_symbol_has_one_value_before_the_first_tick():
    d = eb.Diagram()
    a = d.add("a", eb.SampledRateLimiter(1.0, period=1, initial=5.0), 0.0)
    d.output("y", a - d.add("_last", eb.UnitDelay(initial=0), a))
    assert re.findall(r" a = (\S+) before the first tick", "\n".join(equations(d))) == ["5"]
