"""Diagrams that are wired with operators and without hints come out as books draw them."""

import random

import numpy as np
import pytest
from schematics import crossings, faults, intended, read_back
from scipy.signal import freqz

import estiblocks as eb
from estiblocks.graphs.drawing.draw import arrange
from estiblocks.graphs.drawing.layout import search

B, A = [0.5, 0.3, 0.2, 0.7], [1, 0.4, 0.1, 0.6]


def drawn(diagram, crossed=0):
    scene = arrange(diagram)
    assert faults(scene) == []
    assert read_back(scene) == intended(scene)
    assert crossed is None or crossings(scene) == crossed
    return scene


def middle(box):
    return round((box.bounds[0] + box.bounds[2]) / 2), round((box.bounds[1] + box.bounds[3]) / 2)


def showing(scene, text):
    """The boxes that hold this text, from the top left."""
    boxes = [scene.boxes[label.box] for label in scene.labels if label.role == "body" and label.text == text]
    return sorted(boxes, key=lambda box: middle(box)[::-1])


def in_a_row(*boxes):
    xs, ys = zip(*map(middle, boxes), strict=True)
    return len(set(ys)) == 1 and list(xs) == sorted(xs)


def in_a_column(*boxes):
    return len({middle(box)[0] for box in boxes}) == 1


def response(scene, z):
    """The gain from input to output that a reader works out from the picture's text, with z⁻¹ and ∫ both as 1/z."""
    size = len(scene.boxes)
    texts = {label.box: label.text for label in scene.labels if label.role == "body"}
    links, drive = np.zeros((size, size), complex), np.array([box.kind == "input" for box in scene.boxes])
    for wire in scene.wires:
        for branch in wire.branches:
            text = texts[branch.box]
            if scene.boxes[branch.box].shape == "triangle":
                factor = float(text.replace("{-}", "-"))
            else:
                factor = 1 / z if text in ("z^{-1}", r"\int") else -1 if branch.sign == "−" else 1
            links[branch.box, wire.box] += factor
    return np.linalg.solve(np.eye(size) - links, drive)[[box.kind for box in scene.boxes].index("output")]


def shows_filter(scene, b, a):
    return response(scene, np.exp(0.7j)) == pytest.approx(freqz(b, a, [0.7])[1][0])


def line(diagram, count, first=None, block=None):
    taps = [first]
    for _ in range(count):
        taps.append(diagram.add(f"_memory{len(diagram.nodes)}", block or eb.UnitDelay(period=1), taps[-1]))
    return taps[1:]


def weighed(coefficients, taps):
    return sum(each * tap for each, tap in zip(coefficients, taps, strict=False))


@pytest.mark.parametrize("count", [3, 20])
def test_a_delay_line_is_straight_with_its_taps_in_a_comb(count):
    diagram, b = eb.Diagram(), [k + 2 for k in range(count)]
    x = diagram.input("x")
    diagram.output("y", weighed(b, [x, *line(diagram, count - 1, x)]))
    scene = drawn(diagram)
    gains, (adder,) = [showing(scene, str(each))[0] for each in b], showing(scene, "Σ")
    assert in_a_row(*showing(scene, "x"), *showing(scene, "z^{-1}"))
    assert in_a_row(*gains)
    assert all(gain.vertical and gain.facing > 0 and gain.bounds[3] < adder.bounds[1] for gain in gains)
    assert shows_filter(scene, b, [1])


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("form", [1, 2])
def test_direct_forms(form, order):
    diagram, b, a = eb.Diagram(), B[: order + 1], A[: order + 1]
    x, past = diagram.input("x"), line(diagram, order)
    total = weighed(b, [x, *line(diagram, order, x)]) if form == 1 else x
    for each, tap in zip(a[1:], past, strict=True):
        total = total - each * tap
    past[0].connect(total)
    diagram.output("y", total if form == 1 else weighed(b, [total, *past]))
    scene = drawn(diagram)
    delays = showing(scene, "z^{-1}")
    forward, back = ([showing(scene, str(each))[0] for each in part] for part in (b, a[1:]))
    assert len(showing(scene, "Σ")) == form
    assert all(delay.vertical for delay in delays)
    assert len({middle(delay)[0] for delay in delays}) == 3 - form
    assert in_a_column(*forward)
    assert in_a_column(*back)
    assert all(in_a_row(*pair[:: 1 if form == 1 else -1]) for pair in zip(forward[1:], back, strict=True))
    assert in_a_row(*showing(scene, "x"), forward[0], *showing(scene, "y"))
    assert shows_filter(scene, b, a)


def test_a_transposed_form_is_one_row_between_its_two_sets_of_gains():
    diagram = eb.Diagram()
    x, first, second = diagram.input("x"), *(line(diagram, 1)[0] for _ in range(2))
    y = B[0] * x + first
    first.connect(B[1] * x - A[1] * y + second)
    second.connect(B[2] * x - A[2] * y)
    diagram.output("y", y)
    scene = drawn(diagram)
    assert len({middle(box)[1] for box in (*showing(scene, "Σ"), *showing(scene, "z^{-1}"))}) == 1
    assert all(in_a_column(*showing(scene, str(B[k])), *showing(scene, str(A[k]))) for k in (1, 2))
    assert shows_filter(scene, B[:3], A[:3])


def test_a_chain_of_integrators_has_its_feedback_under_it_and_its_taps_over_it():
    diagram = eb.Diagram()
    states = line(diagram, 3, block=eb.Integrator())
    states[0].connect(diagram.input("u") - A[1] * states[0] - A[2] * states[1] - A[3] * states[2])
    diagram.output("y", weighed(B[1:], states))
    scene = drawn(diagram)
    assert in_a_row(*showing(scene, "u"), *showing(scene, r"\int"), *showing(scene, "y"))
    heights = [middle(showing(scene, str(each))[0])[1] for each in (*B[1:], *A[1:])]
    assert heights == sorted(set(heights))
    assert shows_filter(scene, [0, *B[1:]], A)


def with_matrices():
    diagram = eb.Diagram()
    values = {
        "A": [[0, 1], [-2, -3]],
        "B": [[0], [1]],
        "C": [[1, 0]],
        "D": [[1]],
        "L": [[4], [2]],
        "K": [[1, 2]],
    }
    return diagram, *(diagram.parameter(name, value) for name, value in values.items())


def test_a_state_space_model():
    diagram, A, B, C, D, _, _ = with_matrices()
    u, x = diagram.input("u"), diagram.add("x", eb.Integrator(initial=[0, 0]))
    x.connect(A @ x + B @ u)
    diagram.output("y", C @ x + D @ u)
    scene = drawn(diagram)
    assert in_a_row(*(showing(scene, text)[0] for text in ("u", "B", r"\int", "C", "y")))
    assert middle(*showing(scene, "A"))[1] > middle(*showing(scene, r"\int"))[1]


@pytest.mark.parametrize("controlled", [False, True])
def test_plant_and_observer_lie_in_two_aligned_rows(controlled):
    diagram, A, B, C, _, L, K = with_matrices()
    x, x_hat = (diagram.add(name, eb.Integrator(initial=[0, 0])) for name in ("x", "x_hat"))
    u = diagram.input("r") - K @ x_hat if controlled else diagram.input("u")
    y = C @ x
    x.connect(A @ x + B @ u)
    x_hat.connect(A @ x_hat + B @ u + L @ (y - C @ x_hat))
    diagram.output("y", y)
    scene = drawn(diagram)
    pairs = [showing(scene, text) for text in ("B", r"\int", "C")]
    assert all(in_a_column(*pair) for pair in (*pairs, showing(scene, "A")))
    assert all(in_a_row(*row) for row in zip(*pairs, strict=True))
    assert [box.path for box in pairs[1]] == [("x",), ("x_hat",)]


def test_cascade_control_has_nested_loops_under_one_row():
    diagram = eb.Diagram()
    speed = diagram.add("motor", eb.TransferFunction([1], [0.1, 1]))
    angle = diagram.add("theta", eb.Integrator(), speed)
    wanted = diagram.add("outer", eb.PID(2, 0.1, 0), diagram.input("r") - angle)
    speed.connect(diagram.add("inner", eb.PID(5, 1, 0), wanted - speed))
    diagram.output("y", angle)
    scene = drawn(diagram)
    (row,) = {middle(box)[1] for box in scene.boxes}
    assert all(y > row - 1 for wire in scene.wires for branch in wire.branches for _, y in branch.points)


def test_a_phase_locked_loop():
    diagram = eb.Diagram()
    phase = diagram.add("theta", eb.Integrator())
    e = diagram.input("u") * np.cos(phase)
    phase.connect(2 * e + diagram.add("_integral", eb.Integrator(), 3 * e) + 10)
    diagram.output("y", phase)
    scene = drawn(diagram)
    (oscillator,), (cosine,) = (
        [box for box in scene.boxes if box.path == ("theta",)],
        showing(scene, r"\mathrm{cos}"),
    )
    assert in_a_row(*(showing(scene, text)[0] for text in ("u", "×", "2", "Σ")), oscillator)
    assert cosine.facing < 0
    assert middle(cosine)[1] > middle(oscillator)[1]


def test_a_complementary_filter_takes_its_rate_from_the_side():
    diagram = eb.Diagram()
    rate, tilt, angle = diagram.input("gyro"), diagram.input("tilt"), diagram.add("theta", eb.Integrator())
    angle.connect(rate + 2 * (tilt - angle))
    diagram.output("y", angle)
    scene = drawn(diagram)
    assert in_a_row(*(showing(scene, text)[0] for text in ("tilt", "2", r"\int", "y")))
    assert in_a_column(*showing(scene, "gyro"), showing(scene, "Σ")[1])


def test_a_return_through_two_blocks_does_not_wind():
    diagram = eb.Diagram()
    (last,) = line(diagram, 1)
    y = 0.1 * diagram.input("x") + 0.9 * last
    last.connect(y)
    diagram.output("y", y)
    scene = drawn(diagram)
    assert middle(*showing(scene, "Σ"))[0] < middle(*showing(scene, "0.9"))[0]
    assert in_a_row(*showing(scene, "0.9"), *showing(scene, "z^{-1}"))
    assert shows_filter(scene, [0.1], [1, -0.9])


def random_filter(seed):
    """Delay lines with feedback, missing and shared taps, negations and brackets."""
    chance, diagram = random.Random(seed), eb.Diagram()
    signal = diagram.input("x")

    def mixed(total, taps):
        for tap in taps:
            term = chance.choice([lambda s: 0.3 * s, lambda s: 0.2 * s, lambda s: s, lambda s: -s])(tap)
            if chance.random() < 0.85:
                total = chance.choice([lambda a, b: a + b, lambda a, b: a - b, lambda a, b: b - a])(
                    total, term
                )
        return total

    for _ in range(chance.randint(1, 2)):
        taps = line(diagram, chance.randint(1, 3), block=chance.choice([None, None, eb.Integrator()]))
        head = mixed(signal, taps) if chance.random() < 0.6 else signal
        taps[0].connect(head)
        signal = mixed(0.5 * head, taps + [signal] * (chance.random() < 0.2))
    diagram.output("y", signal)
    return diagram


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow
def test_merging_sums_never_changes_what_a_picture_says(seed, monkeypatch):
    monkeypatch.setattr(search, "_EFFORT", 15_000)
    diagram, z = random_filter(seed), 0.9 + 0.6j
    whole = arrange(diagram, simplify=False)
    assert len(whole.boxes) == len(diagram.nodes) + 1
    assert response(drawn(diagram, crossed=None), z) == pytest.approx(response(whole, z))
