"""Pictures are judged by their geometry alone."""

from dataclasses import replace

import pytest
from schematics import crossings, faults, intended, random_diagram, read_back, wiring, within

import estiblocks as eb
from estiblocks.blocks.library.previous_path import PreviousPath
from estiblocks.graphs.drawing.draw import arrange
from estiblocks.graphs.drawing.layout import search
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES


@pytest.fixture
def hasty(monkeypatch):
    """Less annealing gives worse tables, which must be drawn without fault all the same."""
    monkeypatch.setattr(search, "_EFFORT", 15_000)
    monkeypatch.setattr(search, "_REROUTING", 60)


def check(diagram, expand=False, **options):
    scene = arrange(diagram, expand=expand, **options)
    assert faults(scene) == []
    assert read_back(scene) == (
        wiring(diagram, expand) if options.get("simplify") is False else intended(scene)
    )
    return scene


def middles(scene):
    return {
        ".".join(box.path): (
            (box.bounds[0] + box.bounds[2]) / 2,
            round((box.bounds[1] + box.bounds[3]) / 2, 1),
        )
        for box in scene.boxes
    }


@pytest.mark.parametrize("name", TOPOLOGIES)
@pytest.mark.slow
def test_every_topology_closed_and_opened(name, hasty):
    diagram = eb.topology(name)
    check(diagram, simplify=False)
    if any(isinstance(node.content, eb.Diagram) for node in diagram.nodes.values()):
        check(diagram, expand=True)


@pytest.mark.parametrize("seed", range(16))
def test_random_diagrams(seed, hasty):
    check(random_diagram(seed, 3 + seed % 15), expand=bool(seed % 2), simplify=seed % 4 > 1)


@pytest.mark.parametrize(("seed", "size"), [*((seed, 4 + 3 * seed) for seed in range(8)), (8, 100)])
def test_random_diagrams_with_the_routing_of_large_ones(seed, size, monkeypatch):
    monkeypatch.setattr(search, "_ANNEALED", 0)
    monkeypatch.setattr(search, "_SEARCHED", 0)
    check(random_diagram(seed, size), expand=bool(seed % 2), simplify=False)


def test_the_checks_can_fail():
    diagram = eb.topology("filter")
    scene = arrange(diagram)
    first, second, *rest = scene.wires
    assert "shared track" in str(faults(replace(scene, wires=[first, first])))
    assert "overlap" in str(faults(replace(scene, labels=scene.labels * 2)))
    assert "crosses block" in str(
        faults(replace(scene, boxes=[replace(box, bounds=(0, 0, 999, 999)) for box in scene.boxes]))
    )
    assert read_back(replace(scene, wires=[second, *rest])) != wiring(diagram, False)


def test_kalman_bucy_is_the_textbook_loop_without_hints():
    diagram = eb.topology("kalman-bucy")
    assert all(node.position is None for node in diagram.nodes.values())
    scene = check(diagram, order=True)
    at = middles(scene)
    main = [at[name] for name in ("y", "innovation", "correction", "slope", "x", "estimate")]
    assert crossings(scene) == 0
    assert main == sorted(main)
    assert len({y for _, y in main}) == 1
    assert at["x"][1] < at["F"][1] < at["H"][1]
    assert {box.path for box in scene.boxes if box.facing < 0} == {("F",), ("H",)}


@pytest.mark.parametrize("expand", [False, True])
@pytest.mark.parametrize("name", ["smoother", "filter", "predictor"])
def test_schematics_one_two_three_have_at_most_one_crossing(name, expand):
    assert crossings(check(eb.topology(name), expand)) <= 1


def test_schematic_one_has_its_input_between_the_pairs():
    at = middles(arrange(eb.topology("smoother")))
    assert at["phi"][1] < at["psi"][1] < at["y"][1] == at["ratio"][1] < at["h"][1] < at["d"][1]


def test_a_feedback_path_of_several_blocks_runs_back_underneath():
    diagram = eb.Diagram()
    error = diagram.add("error", eb.Sum("+-"), diagram.input("u"))
    x = diagram.add("x", eb.Integrator(), diagram.add("k", eb.Gain(2), error))
    error.connect(None, diagram.add("g", eb.Gain(3), diagram.add("late", eb.Delay(1.0), x)))
    diagram.output("out", x)
    scene = check(diagram)
    at = middles(scene)
    assert at["g"][1] == at["late"][1] > at["x"][1]
    assert at["g"][0] < at["late"][0]
    assert crossings(scene) == 0


def test_each_sign_is_by_its_own_arrow():
    for signs in ("+-", "-+-", "+--+-+-"):
        diagram = eb.Diagram()
        diagram.output(
            "out", diagram.add("s", eb.Sum(signs), *(diagram.input(f"u{k}") for k in range(len(signs))))
        )
        scene = check(diagram)
        marks = [label for label in scene.labels if label.role in ("sign", "port")]
        for wire, sign in zip(scene.wires, signs, strict=False):
            (u, v), (x, y) = wire.branches[0].points[-2:]
            x, y = x + 4 * ((u > x) - (u < x)), y + 4 * ((v > y) - (v < y))
            nearest = min(
                marks,
                key=lambda mark: abs(complex(sum(mark.bounds[::2]) / 2 - x, sum(mark.bounds[1::2]) / 2 - y)),
            )
            assert nearest.text == sign.replace("-", "−")


def hinted(positions):
    diagram, signal = eb.Diagram("Hinted"), ()
    for k, position in enumerate(positions):
        signal = (diagram.add(f"b{k}", eb.Gain(k) if k else eb.Time(), *signal, position=position),)
    return diagram


def test_hints_are_kept_and_other_blocks_find_a_place():
    at = middles(check(hinted([(5, -1), None, (5, 2.5), (-3, 2.5)])))
    assert at["b0"][0] == pytest.approx(at["b2"][0], abs=0.02)
    assert at["b3"][0] < at["b0"][0]
    assert at["b0"][1] < at["b2"][1] == at["b3"][1]


def test_hints_that_clash_are_set_aside_with_a_warning():
    with pytest.warns(eb.EstiblocksWarning, match="position hints of 'Hinted'") as caught:
        check(hinted([(0, 0), (1, 0), (1, 0)]))
    assert caught[0].filename == __file__


def test_regions_hold_their_blocks_and_nothing_else():
    diagram = eb.Diagram()
    forward = diagram.add("forward", eb.Integrator(), diagram.input("u"))
    back = diagram.add("back", eb.Integrator(direction="reverse"))
    back.connect(diagram.add("error", eb.Sum("+-"), diagram.add("before", eb.Gain(2), forward), back))
    alone = diagram.add("alone", eb.Integrator(direction="reverse"), forward)
    ahead = diagram.add("ahead", eb.Integrator(), diagram.add("after", eb.Sum(), back, alone))
    diagram.excursion(ahead, horizon=2.0)
    diagram.output("out", ahead)
    scene = check(diagram)
    held = [
        (r.kind, [box.path[0] for box in scene.boxes if within(box.bounds, r.bounds)]) for r in scene.regions
    ]
    assert sorted(held) == [("horizon", ["ahead"]), ("reverse", ["alone"]), ("reverse", ["back", "error"])]
    titles = [label for label in scene.labels if label.role == "region"]
    assert all(
        within(title.bounds, region.bounds) for title, region in zip(titles, scene.regions, strict=True)
    )


def test_an_iteration_holds_its_loop_and_the_reverse_region_in_it():
    diagram = eb.Diagram()
    y = diagram.input("y")
    path = diagram.add("path", PreviousPath())
    forward = diagram.add("forward", eb.Integrator(), diagram.add("error", eb.Sum("+-"), y, path))
    back = diagram.add("back", eb.Integrator(direction="reverse"), forward)
    path.connect(back, diagram.add("guess", eb.Gain(2), y))
    diagram.output("out", diagram.add("after", eb.Gain(3), back))
    scene = check(diagram, order=True)
    held = [(region.kind, {scene.boxes[k].path[0] for k in region.boxes}) for region in scene.regions]
    assert held == [("iteration", {"path", "error", "forward", "back"}), ("reverse", {"back"})]


def test_empty_and_unfinished_diagrams():
    diagram = eb.Diagram()
    assert check(diagram).boxes == []
    diagram.add("nothing", eb.Diagram())
    diagram.input("unused")
    check(diagram, expand=True)
    total = diagram.add("total", eb.Sum("++-"))
    total.connect(total)
    assert [box.kind for box in check(diagram).boxes].count("loose") == 2
