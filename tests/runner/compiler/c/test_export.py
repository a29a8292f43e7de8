"""Exported C against the runner. .ci/export repeats this for many more diagrams, compilers and flags."""

import re
import subprocess

import export_cases as cases
import numpy as np
import pytest
from exported import STRICT, as_csv, build, compiler, difference, feed, mismatch, output, reference

import estiblocks as eb
from estiblocks.blocks.symbolic import evaluate, operations, triangular
from estiblocks.runner.compiler.c.lowering import _Lowering


def lag_loop():
    d = eb.Diagram("First-order lag")
    x = d.add("x", eb.UnitDelay())
    d.parameter("time_constant", 4.0)
    x.connect(x + d.parameter("share", "1 / time_constant") * (d.input("y") - x))
    d.output("x", x)
    return d


def drive(folder, body, *, cc=None, suffix="c"):
    """Run statements against the export `model`, and return what they print."""
    source = folder / f"drive.{suffix}"
    source.write_text(
        f'#include <math.h>\n#include <stdio.h>\n#include "model.h"\nint main(void) {{{body}}}\n'
    )
    subprocess.run([compiler("gcc", "clang"), *STRICT, "-c", "model.c"], cwd=folder, check=True)
    flags = [each for each in STRICT if suffix == "c" or not each.startswith("-std")]
    subprocess.run([cc or compiler("gcc", "clang"), *flags, source, "model.o", "-lm"], cwd=folder, check=True)
    return subprocess.run([folder / "a.out"], capture_output=True, text=True, check=True).stdout.split("\n")[
        :-1
    ]


CASES = cases.OTHERS | {
    "sampled": lambda: cases.random_diagram(0),
    "hybrid": lambda: cases.random_diagram(1, continuous=True),
    "sensors": cases.robot,
    "fixed lag": lambda: cases.topology("sampled-vector-lag-smoother"),
    "continuous lag": lambda: cases.topology("wiener-smoother"),
    "logarithms": lambda: cases.topology("sampled-nonlinear-lag-smoother"),
    "horizon": lambda: cases.topology("predictor"),
}


@pytest.mark.parametrize("name", CASES)
def test_it_matches_the_runner(name, tmp_path):
    diagram, records, times, options = CASES[name]()
    expected = reference(diagram, records, times, **options)
    for float32, bound in [(False, 1e-12), (True, 1e-4)]:
        diagram.export(tmp_path, "model", float32=float32, **options)
        assert difference(output(build(tmp_path), as_csv(diagram, records, times)), expected) <= bound


def test_delays_whose_names_differ_in_case_have_their_own_room(tmp_path):
    d = eb.Diagram()
    held = d.add("held", eb.SampleHold(1), d.add("clock", eb.Time()))
    d.output("long", d.add("d", eb.Delay(20), held))
    d.output("short", d.add("D", eb.Delay(1), held))
    d.export(tmp_path, "model")
    times = np.arange(30.0)
    assert difference(output(build(tmp_path), as_csv(d, {}, times)), reference(d, {}, times)) == 0


def test_every_operation_and_routine_has_a_form_in_c(tmp_path):
    rewritten = {"constant", "gather", "rarely", "cached"}
    assert [op for op in evaluate._RULES if op not in rewritten and not hasattr(_Lowering, f"_{op}")] == []
    d = eb.Diagram()
    routines = [
        each for each in vars(triangular).values() if getattr(each, "__module__", "") == triangular.__name__
    ]
    M = np.array([[4.0, 1, 0], [1, 3, 0], [0, 0, 1]])

    class Routines(eb.Block):
        def output(self, t, x, u):
            return np.stack([operations.triangular(each, u, [1, 0, 0]) for each in routines]).reshape(-1)

    Routines.__module__ = "estiblocks.tests"
    d.output("y", d.add("routines", Routines(), d.input("M")))
    assert mismatch(d, tmp_path, {"M": ([0], [M])}, shapes={"M": (3, 3)}, engine="plain") <= 1e-15


def test_without_a_step_it_follows_the_closed_form(tmp_path):
    d = eb.Diagram()
    x = d.add("x", eb.Integrator(initial=1))
    d.output("x", x.connect(-30 * x + (d.add("wave", eb.Sine(omega=5)) > 2)))
    d.export(tmp_path)
    found = output(build(tmp_path), "t\n0\n0.1\n1\n")
    assert list(found["x"]) == pytest.approx(np.exp(-30 * found["t"]), rel=0, abs=1e-8)


def test_single_precision_keeps_its_intervals_and_ticks_after_years(tmp_path):
    diagram, records, _, _ = cases.topology("sampled-filter")
    diagram.output("ticks", diagram.add("pulse", eb.Pulse(0.25, 0.125, 0.5)))
    t, y = records["y"]
    records = {"y": (2**27 + np.round(t * 128) / 128, y)}
    assert mismatch(diagram, tmp_path, records, float32=True) <= 1e-4
    assert not re.search(
        r"\bdouble\b", re.sub(r"(?s)/\*.*?\*/", "", (tmp_path / "model.c").read_text("utf-8"))
    )


def test_single_precision_leaves_a_users_small_numbers_alone(tmp_path):
    d = eb.Diagram()
    d.output("y", d.add("f", eb.Function(lambda u: u * 1e-13), d.input("u")))
    assert mismatch(d, tmp_path, {"u": ([0], [3.0])}, float32=True) <= 1e-7


def test_parameters_change_at_run_time_and_cpp_can_call_it(tmp_path):
    lag_loop().export(tmp_path, "model")
    printed = drive(
        tmp_path,
        """static model_state state; model_parameters p; model_inputs in = {true, 1.0}; model_outputs out;
        model_defaults(&p); p.time_constant = 10; p.x_initial = 3; model_init(&state, &p);
        for (int k = 0; k < 4; k++) { model_step(&state, k, &in, &out); printf("%.17g\\n", out.x); }""",
        cc=compiler("g++", "clang++"),
        suffix="cpp",
    )
    assert list(map(float, printed)) == pytest.approx(1 + 2 * 0.9 ** np.arange(4), rel=1e-15)


def test_a_parameter_that_shapes_the_code_is_built_in(tmp_path):
    d = eb.Diagram()
    period, gain, pole = d.parameter("period", 0.5), d.parameter("gain", 2.0), d.parameter("pole", 3.0)
    held = d.add("held", eb.SampleHold(period), d.input("u"))
    d.output("y", d.add("lag", eb.TransferFunction([1], [pole, 1]), gain * held + period))
    header = d.export(tmp_path, "model", parameters={"gain": 5})[0].read_text("utf-8")
    assert "export again: period */" in header
    assert re.findall(r"(?s)\{([^{]*)\} model_parameters", header)[0].split()[1:4:2] == ["gain;", "pole;"]
    assert mismatch(d, tmp_path, {"u": ([0, 1, 2], [1, 2, 3])}, parameters={"gain": 5}, step=0.1) <= 1e-12


def test_a_wrong_call_changes_nothing_and_a_failure_names_its_block(tmp_path):
    lag_loop().export(tmp_path, "model")
    printed = drive(
        tmp_path,
        """static model_state s; model_parameters p; model_inputs in = {true, 1.0}; model_outputs out;
        model_defaults(&p); p.time_constant = (double)NAN;
        if (model_init(&s, &p) == MODEL_FAILED) puts(s.error);
        model_init(&s, NULL); model_step(&s, 1, &in, &out);
        if (model_step(&s, 0, &in, &out) == MODEL_REFUSED) puts(s.error);
        in.y = (double)INFINITY;
        if (model_step(&s, 2, &in, &out) == MODEL_REFUSED) puts(s.error);
        in.y = 1;
        if (model_step(&s, 2, &in, &out) == MODEL_OK) printf("%g\\n", out.x);
        in.y = (double)NAN;
        if (model_step(&s, 3, &in, &out) == MODEL_FAILED && model_step(&s, 4, NULL, &out)) puts(s.error);""",
    )
    expected = ["time_constant must be finite", "goes back", "infinite", "0.25", "Block 'x' (UnitDelay)"]
    assert [part in line for part, line in zip(expected, printed, strict=True)] == [True] * 5


def test_a_lag_gives_rows_on_time_in_a_small_history(tmp_path):
    smoother = eb.topology("sampled-lag-smoother", lag=2)
    smoother.export(tmp_path, "model")
    body = """static model_state s; static model_moment history[%d]; model_inputs in = {true, 0}; model_outputs out;
        model_init(&s, NULL, history, sizeof history / sizeof *history);
        for (int k = 0; k < 9; k++) {
            in.y = k %% 3;
            if (model_step(&s, k, &in)) { puts(s.error); break; }
            while (model_next(&s, &out) == MODEL_OK) printf("%%d %%g %%.17g\\n", k, out.t, out.estimate);
        }"""
    rows = np.loadtxt(drive(tmp_path, body % 4))
    assert rows[:, :2].tolist() == [[k + 2, k] for k in range(7)]
    expected = eb.run(smoother, inputs={"y": (np.arange(9), np.arange(9) % 3)})["estimate"]
    assert rows[:, 2] == pytest.approx(expected[:7], rel=1e-12)
    assert "history is full" in drive(tmp_path, body % 3)[-1]


def test_a_ball_that_never_rests_is_an_error(tmp_path):
    diagram, _, times, options = cases.bouncing_ball(until=6)
    diagram.export(tmp_path, **options)
    done = feed(build(tmp_path), as_csv(diagram, {}, times))
    assert (done.returncode, "switches ever faster" in done.stderr) == (2, True)


def test_it_needs_no_globals_and_no_library_but_libm(tmp_path):
    eb.topology("sampled-vector-filter").export(tmp_path, "model")
    subprocess.run([compiler("gcc", "clang"), "-c", "model.c"], cwd=tmp_path, check=True)
    listing = subprocess.run([compiler("nm"), "model.o"], cwd=tmp_path, capture_output=True, text=True).stdout
    symbols = [line.split()[-2:] for line in listing.splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtrU")
    assert {name for kind, name in symbols if kind == "T"} == {"model_defaults", "model_init", "model_step"}
    assert {name for kind, name in symbols if kind == "U"} <= {"sqrt", "log", "log2", "__stack_chk_fail"}


AWKWARD = [
    *["*/ int broken; /*", "a\\", "??/", 'say "%s%n"', "line\n#error", "‮evil", "α β", "é", "温度", "9lives"],
    *[
        "int",
        "class",
        "NAN",
        "errno",
        "sin",
        "copy",
        "state",
        "t",
        "x",
        "i",
        "real",
        "a b",
        "a_b",
        "a-b",
        "v1",
    ],
    *["MODEL_OK", "OK", "model_state", "step", "has_int", "size_t", "linux", "EOF", "=1+1", "n" * 5000],
]


def test_users_text_stays_text(tmp_path):
    d = eb.Diagram("*/ #error \\\n/* ??/")
    for k, name in enumerate(AWKWARD):
        inner = eb.Diagram()
        delayed = inner.add(
            name, eb.Delay(1.0), inner.add("memory", eb.UnitDelay(initial=k), inner.input("in"))
        )
        inner.output("out", delayed)
        d.output(name, d.add(f"{name}!", inner, np.sin(d.input(name))))
    d.output("scaled", d.parameter("double", 2.0) * d.parameter("step", 3.0) * d["int"])
    records = {name: ([0, 1, 2], [k, 1, -k]) for k, name in enumerate(AWKWARD)}
    d.export(tmp_path, "model")
    found = output(build(tmp_path), as_csv(d, records))
    assert difference(found, eb.run(d, inputs=records)) <= 1e-15
    assert "alpha_beta" in (tmp_path / "model.h").read_text("utf-8")


def test_the_code_shows_names_and_equations(tmp_path):
    d = lag_loop()
    d.output("limited", d.add("limited", eb.Saturation(-2, 2), d["x"]))
    source = d.export(tmp_path)[1]
    assert source.name == "first_order_lag.c"
    assert re.search(r"/\* x \(UnitDelay\): y\[k\] = u\[k−1\]", source.read_text("utf-8"))
    assert re.search(r"const real limited = .*parameters\.limited_upper", source.read_text("utf-8"))


def test_an_input_that_is_added_to_a_vector_is_one(tmp_path):
    model = eb.Model(
        f=lambda x, push, speed: x + push + speed * np.array([1, 2]),
        Q=1,
        P0=[1, 1],
        inputs=["push", "speed"],
        sensors={"y": eb.Sensor(h=lambda x: x[0], R=1)},
    )
    for shapes, expected in [({}, "push[2];"), ({"push": ()}, "push;")]:
        header = eb.kalman_filter(model).export(tmp_path, "model", shapes=shapes)[0].read_text("utf-8")
        assert f"model_real {expected}" in header
        assert "model_real speed;" in header


def through(block):
    d = eb.Diagram()
    d.output("y", d.add("culprit", block, d.input("u") + d.add("wave", eb.Sine())))
    return d


@pytest.mark.parametrize(
    ("block", "options", "remedy"),
    [
        (eb.Integrator(direction="reverse"), {}, "fixed lag.*or use a filter"),
        (eb.Function(lambda u: float(str(u))), {}, "runs in Python.*own-code"),
        (eb.Function(lambda u: 1e50 * u), {"float32": True}, "double precision"),
        (eb.SampleHold(1e-9), {"float32": True}, "smaller unit"),
    ],
)
def test_a_refusal_names_the_block_and_the_remedy(block, options, remedy, tmp_path):
    with pytest.raises(eb.WiringError, match=f"Block 'culprit'.*{remedy}"):
        through(block).export(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("block", "remedy"), [(eb.Delay(1.0), "UnitDelay"), (eb.Integrator(direction="reverse"), "two diagrams")]
)
def test_what_needs_the_past_of_an_excursion_is_refused(block, remedy, tmp_path):
    d = eb.Diagram()
    first = d.add("first", eb.Integrator(direction="reverse"), d.input("u"))
    d.excursion(first, lag=1)
    d.output("y", d.add("culprit", block, first))
    if block.direction == "reverse":
        d.excursion(d["culprit"], lag=2)
    with pytest.raises(eb.WiringError, match=f"Block 'culprit'.*{remedy}"):
        d.export(tmp_path)
