"""What a picture shows: levels, symbols, marks, numbers and highlights."""

import math
from dataclasses import MISSING, fields

import numpy as np
import pytest
from building import chain, loop
from schematics import faults

import estiblocks as eb
from estiblocks.blocks.registry import BLOCK_TYPES
from estiblocks.graphs.drawing.content.labels import polynomial, symbol, value
from estiblocks.graphs.drawing.content.view import View
from estiblocks.graphs.drawing.draw import arrange
from estiblocks.graphs.drawing.glyphs import extent
from estiblocks.graphs.drawing.layout.footprints import LATEX_STRETCH
from estiblocks.graphs.model.diagram import Node
from estiblocks.graphs.model.editing import group


def texts(scene, role):
    return [label.text for label in scene.labels if label.role == role]


def wrapped(inner, name="inner"):
    outer = eb.Diagram()
    outer.output("y", outer.add(name, inner))
    return outer


@pytest.mark.parametrize(
    ("expand", "paths"),
    [(False, [("a",)]), (1, [("a", "b")]), (2, [("a", "b", "b0")]), (True, [("a", "b", "b0")])],
)
def test_subsystems_open_to_a_depth(expand, paths):
    scene = arrange(wrapped(wrapped(chain(eb.Time()), "b"), "a"), expand=expand)
    assert [box.path for box in scene.boxes if box.kind != "output"] == paths
    assert texts(scene, "region") == list(paths[0][:-1])


@pytest.mark.parametrize(("lag", "kind"), [(math.inf, "reverse"), (0.5, "lag")])
def test_an_endless_lag_is_plain_reverse_time(lag, kind):
    scene = arrange(eb.topology("smoother"), parameters={"lag": lag})
    assert [(r.kind, [scene.boxes[k].path for k in r.boxes]) for r in scene.regions] == [
        (kind, [("d",), ("h",)])
    ]


def test_only_a_subsystem_whose_states_are_all_reverse_is_shaded():
    back = eb.Integrator(direction="reverse")
    assert len(arrange(wrapped(chain(eb.Time(), back))).regions) == 1
    assert arrange(wrapped(chain(eb.Time(), back, eb.Integrator()))).regions == []


@pytest.mark.parametrize(("members", "said"), [(["d", "h"], "lag"), (["d", "h", "ratio"], "reverse")])
def test_a_grouped_lag_is_not_said_to_start_from_the_end(members, said):
    diagram = eb.topology("lag-smoother")
    group(diagram, members, "back")
    (title,) = texts(arrange(diagram), "region")
    assert said in title
    assert "T" not in title


def test_vectors_are_heavy_and_sampled_blocks_are_marked():
    scene = arrange(chain(eb.Time(), eb.Gain([1, 2]), eb.SampleHold(0.1), eb.Select(0)))
    assert [wire.vector for wire in scene.wires] == [False, True, True, False]
    assert [box.path for box in scene.boxes if box.sampled] == [("b2",)]


@pytest.mark.parametrize("size", [3, 9, 40])
def test_an_input_takes_the_size_that_fits(size):
    diagram = eb.Diagram()
    diagram.output("y", np.ones((1, size)) @ diagram.input("u"))
    assert [wire.vector for wire in arrange(diagram, order=True).wires] == [True, False]
    diagram.output("z", np.ones((1, 17)) @ diagram.input("v"))
    assert sum(wire.vector for wire in arrange(diagram, order=True).wires) == 2
    assert "_gain2" in diagram.explain().text


def test_only_used_outputs_and_given_names_are_shown():
    diagram = eb.Diagram()
    u = diagram.input("u")
    ratio = diagram.add("my ratio", eb.Ratio(2, 1), u, u, u)
    diagram.output("out", diagram.add("phi", eb.Integrator(), 2 * ratio["share2"]))
    scene = arrange(diagram)
    assert [wire.port for wire in scene.wires if wire.source == ("my ratio",)] == ["share2"]
    assert sorted(texts(scene, "port")) == ["den", "num", "num", "share2"]
    assert (texts(scene, "name"), texts(scene, "signal")) == (["my ratio"], [r"\varphi"])
    assert texts(arrange(diagram, names=False), "name") == []


def test_blocks_are_numbered_as_they_run():
    diagram = eb.Diagram()
    error = diagram.add("error", eb.Sum("+-"))
    gain = diagram.add("gain", eb.Gain(2))
    x = diagram.add("x", eb.Integrator(), error)
    error.connect(diagram.input("u"), gain.connect(x))
    diagram.add("back", eb.Integrator(direction="reverse"), error)
    scene = arrange(diagram, order=True)
    numbers = {scene.boxes[label.box].path[0]: label.text for label in scene.labels if label.role == "order"}
    assert numbers == {"x": "1", "gain": "2", "error": "3", "back": "4"}


@pytest.mark.parametrize("expand", [False, True])
def test_an_algebraic_loop_is_highlighted_from_its_error(expand):
    inner = eb.Diagram("Amplifier")
    inner.output("y", inner.add("gain", eb.Gain(-1), inner.input("u")))
    diagram = eb.Diagram()
    error = diagram.add("error", eb.Sum("+-"), diagram.add("step", eb.Step()))
    diagram.output("y", diagram.add("amplifier", inner, error))
    error.connect(None, diagram["amplifier"])
    with pytest.warns(eb.EstiblocksWarning), pytest.raises(eb.LoopError) as caught:
        eb.run(diagram, 1)
    scene = arrange(diagram, highlight=caught.value.cycle, expand=expand)
    lit = [
        (w.source[0], scene.boxes[b.box].path[0]) for w in scene.wires for b in w.branches if b.highlighted
    ]
    assert sorted(lit) == [("amplifier", "error"), ("error", "amplifier")]
    assert [box.path[0] for box in scene.boxes if box.highlighted] == ["error", "amplifier"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"highlight": ["xx"]}, "no block 'xx'"),
        ({"highlight": [("x", "inner"), ("z",)]}, "no block 'z'"),
        ({"highlight": 3}, "highlight is 3"),
        ({"expand": -1}, "number of levels"),
        ({"expnad": True}, "Did you mean 'expand'"),
        ({"theme": "drak"}, "Did you mean 'dark'"),
        ({"parameters": {"x.initail": 1}}, "Did you mean 'x.initial'"),
        ({"parameters": {"x.direction": "up"}}, "direction cannot be 'up'"),
    ],
)
def test_bad_options_are_explained_and_write_nothing(options, message, tmp_path):
    with pytest.raises(eb.EstiblocksError, match=message):
        loop(lambda x: -x).draw(tmp_path / "x.svg", **options)
    assert not list(tmp_path.iterdir())


def test_bad_mathematics_names_the_label():
    diagram = eb.Diagram()
    diagram.input("u", label=eb.Math(r"\nonsense"))
    with pytest.raises(eb.ParameterError, match=r"Cannot typeset the label.*nonsense.*plain text"):
        arrange(diagram)


def test_too_many_blocks_are_refused_with_advice():
    diagram = wrapped(chain(eb.Time(), *[eb.Gain(2)] * 1000))
    with pytest.raises(eb.LimitError, match=r"1,001 blocks.*subsystems.*closed"):
        arrange(diagram, expand=True)
    assert len(View(diagram, 0).parts) == 2


def test_users_blocks_get_a_box_with_their_type_and_ports():
    class LeakyTank(eb.Block):
        inputs = ("inflow", "valve")

    class Gain(eb.Gain):
        pass

    diagram = eb.Diagram()
    diagram.add("_tank", LeakyTank(), diagram.add("_gain", Gain(2), 1.0), 2.0)
    scene = arrange(diagram)
    assert {"Leaky tank", "Gain"} <= set(texts(scene, "body"))
    assert texts(scene, "port") == ["inflow", "valve"]


@pytest.mark.parametrize("name", BLOCK_TYPES)
def test_every_library_block_has_a_symbol_whatever_its_parameters(name):
    kind = BLOCK_TYPES[name]
    required = [field.name for field in fields(kind) if field.default is field.default_factory is MISSING]
    diagram = eb.Diagram()
    diagram.nodes["it"] = Node(kind(**dict.fromkeys(required, "alpha / 2")))
    scene = arrange(diagram)
    assert faults(scene) == []
    assert any(label.box == 0 and label.role == "body" for label in scene.labels)


@pytest.mark.parametrize(
    ("given", "written"),
    [
        (-0.25, "{-}0.25"),
        (2e-7, r"2{\cdot}10^{-7}"),
        ([1, 2], r"[1,\ 2]"),
        (np.eye(2), "K"),
        ("2 * alpha", r"2\,\alpha"),
        ("H / R", r"\dfrac{H}{R}"),
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("(a + b) * 2", r"\left(a + b\right)\cdot 2"),
        ("(-a) ** 2", r"\left({-}a\right)^{2}"),
        ("exp(-t / (a * b))", r"e^{{-}t/\left(a\,b\right)}"),
        ("rate_up * x0", r"\mathrm{rate\_up}\cdot x_{0}"),
        ("exp(x[0]) - 1", "e^{x[0]} - 1"),
        ("1 +", "K"),
    ],
)
def test_parameters_as_mathematics(given, written):
    assert value(given, "K").replace(" ", "") == written.replace(" ", "")
    assert min(extent(eb.Math(value(given, "K")), 10)) > 0


def test_polynomials_and_names():
    assert polynomial([-1, 0, "a + 1", -2.5], "s", "").replace(" ", "") == r"{-}s^{3}+\left(a+1\right)s-2.5"
    assert polynomial("[tau, 1]", "s", "") == polynomial(["tau", 1], "s", "") != ""
    assert min(extent(eb.Math(polynomial(["tau", 1], "s", "")), 10)) > 0
    assert [symbol(name) for name in ("omega2", "K", "plant")] == [r"\omega_{2}", "K", "plant"]
    assert not isinstance(symbol("plant"), eb.Math)


def test_the_users_letters_and_a_legend_for_the_rest():
    diagram = eb.Diagram()
    A = np.array([[0, 1], [-2, -3]])
    x_hat = diagram.add("x_hat", eb.Integrator(initial=[0, 0]))
    e = diagram.input("r") - np.array([[1, 0]]) @ x_hat
    x_hat.connect(A @ x_hat + np.array([[0], [7]]) @ e)
    scene = arrange(diagram)
    assert sorted(texts(scene, "signal")) == [r"\hat{x}", "e"]
    assert {entry.head: entry.rows for entry in scene.legend} == {
        "K_{1} =": (("1", "0"),),
        "A =": (("0", "1"), ("{-}2", "{-}3")),
        "K_{2} =": (("0",), ("7",)),
    }
    assert {"A", "K_{1}", "K_{2}"} <= set(texts(scene, "body"))
    assert faults(scene) == []


def test_a_subsystem_shows_the_name_that_it_was_given():
    inner = chain(eb.Time())
    inner.name = "First-order lag"
    scene = arrange(wrapped(inner, "sensor"))
    assert (texts(scene, "body")[0], texts(scene, "name")) == ("sensor", ["First-order lag"])


def test_boxes_speak_of_their_wires_or_in_words():
    diagram = eb.Diagram()
    p, q = diagram.input("p"), diagram.input("q")
    for k, signal in enumerate([p @ q, p[:30], p**3, (p + q) ** 3, np.hypot(p, q), (2 * p) @ q]):
        diagram.output(f"y{k}", signal)
    said = " ".join(texts(arrange(diagram), "body"))
    for text in (
        r"p^\mathrm{T}\,q",
        "Take entries 0 to 29",
        "p^{3}",
        r"(\cdot)^{3}",
        "{p}",
        r"(\cdot)^\mathrm{T}\,q",
    ):
        assert text in said


@pytest.mark.parametrize("name", ["sampled-smoother", "kalman", "white-filter"])
def test_y_is_not_drawn_into_a_riccati_generator(name):
    diagram = eb.topology(name)
    generators = {
        (key,) for key, node in diagram.nodes.items() if isinstance(node.content, eb.SampledRiccati)
    }

    def into_generators(scene):
        return [b for wire in scene.wires for b in wire.branches if scene.boxes[b.box].path in generators]

    scene = arrange(diagram)
    assert into_generators(scene) == []
    assert sum("timed" in text for text in texts(scene, "name")) == len(generators) > 0
    assert [branch.clock for branch in into_generators(arrange(diagram, simplify=False))] == [True] * len(
        generators
    )


def test_a_wire_whose_values_are_read_is_never_a_clock():
    diagram = eb.Diagram()
    y = diagram.input("y")
    diagram.output("held", diagram.add("late", eb.UnitDelay(), y))
    diagram.output("missing", np.isnan(y))
    assert [branch.clock for branch in arrange(diagram).wires[0].branches] == [False, False]


def test_an_input_that_is_added_to_a_vector_is_drawn_as_one():
    diagram = eb.Diagram()
    x = diagram.add("x", eb.Integrator(initial=[0, 0]))
    x.connect(diagram.input("r") - diagram.input("g") * x)
    diagram.output("y", x)
    widths = {wire.source: wire.vector for wire in arrange(diagram).wires}
    assert (widths["r",], widths["g",]) == (True, False)


def test_a_subsystem_marks_all_its_inputs_or_none():
    inner, diagram = eb.Diagram(), eb.Diagram()
    inner.output("y", inner.input("u") - inner.input("v"))
    r = diagram.input("r")
    diagram.output("y", diagram.add("observer", inner, 2 * r, 3 * r))
    assert sorted(texts(arrange(diagram), "port")) == ["u", "v"]


def test_a_wires_name_clears_the_next_sign_in_a_wider_font():
    diagram = eb.Diagram()
    w_ref = 2 * diagram.input("r")
    diagram.output("y", w_ref - diagram.input("w"))
    labels = arrange(diagram, width="4.5cm", stretch=LATEX_STRETCH).labels
    ((left, _, right, _),) = (each.bounds for each in labels if each.role == "signal")
    plus = next(each.bounds[0] for each in labels if each.text == "+")
    assert left + LATEX_STRETCH * (right - left) + 3 < plus


def test_a_users_block_with_a_library_name_is_drawn():
    class Stack(eb.Block):
        def output(self, t, x, u):
            return 5 * u

    assert ("b1",) in [box.path for box in arrange(chain(eb.Time(), Stack())).boxes]


def test_a_negative_label_is_squared_in_brackets():
    d = eb.Diagram()
    d.output("y", d.add("_turned", eb.Gain(-1), d.input("u"), signal="-u") ** 2)
    assert "({-}u)^{2}" in texts(arrange(d), "body")
