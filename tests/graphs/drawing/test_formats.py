"""The files themselves."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pygraphviz
import pytest
from building import loop
from matplotlib.image import imread
from schematics import runs

import estiblocks as eb
from estiblocks.graphs.drawing.draw import arrange, svg
from estiblocks.graphs.drawing.glyphs import typeset

SVG = "{http://www.w3.org/2000/svg}"
NAMES = [
    'a"b',
    "a:b",
    "$5 to $6",
    "<script>",
    "Фильтр",
    "node",
    "end\\",
    "&amp;",
    "]]>-->",
    r"$\alpha$",
    "滤波",
]


def named(names):
    diagram = eb.Diagram(names[0])
    signal = diagram.input("u")
    for name in names:
        signal = diagram.add(name, eb.Integrator(), signal)
    diagram.output(names[-1], signal)
    return diagram


def test_names_stay_text_in_svg():
    root = ElementTree.fromstring(svg(named([*NAMES, "bell\x07\ud800"])))
    assert set(NAMES) <= {each.text for each in root.iter(SVG + "text")}
    assert {each.tag.removeprefix(SVG) for each in root.iter()} == {
        "svg",
        "title",
        "defs",
        "path",
        "rect",
        "g",
        "use",
        "text",
    }


def test_dollars_are_drawn_and_never_read_as_mathematics():
    assert len(typeset(r"$\alpha$").glyphs) == 8
    assert len(typeset(r"\alpha").glyphs) == 6
    assert len(typeset(eb.Math(r"\alpha")).glyphs) == 1


def test_names_stay_text_in_dot(tmp_path):
    diagram = named(NAMES)
    diagram.draw(tmp_path / "x.dot")
    text = (tmp_path / "x.dot").read_text(encoding="utf-8")
    assert text == diagram.to_pydot().to_string()
    assert len(pygraphviz.AGraph(string=text).edges()) == len(NAMES) + 1
    drawn = ElementTree.fromstring(pygraphviz.AGraph(string=text).draw(format="svg", prog="dot"))
    assert set(NAMES) <= {each.text for each in drawn.iter(SVG + "text")}


def test_dot_has_a_cluster_for_each_region(tmp_path):
    eb.topology("smoother").draw(tmp_path / "x.dot", expand=True)
    graph = pygraphviz.AGraph(string=(tmp_path / "x.dot").read_text(encoding="utf-8"))
    held = {
        each.graph_attr["label"]: [inner.graph_attr["label"] for inner in each.subgraphs()]
        for each in graph.subgraphs()
    }
    assert held == {"reverse time": ["Backward generator"], "Forward generator": []}


def test_svg_ids_follow_the_scene():
    diagram = eb.topology("smoother")
    scene, root = arrange(diagram), ElementTree.fromstring(svg(diagram))
    groups = {each.get("id"): each for each in root.iter(SVG + "g")}
    counts = {"box": scene.boxes, "wire": scene.wires, "label": scene.labels, "region": scene.regions}
    assert set(groups) == {f"{kind}-{k}" for kind, things in counts.items() for k in range(len(things))}
    assert [groups[f"box-{k}"][0].text for k in range(len(scene.boxes))] == [
        box.path[0] for box in scene.boxes
    ]


@pytest.mark.parametrize("theme", ["light", "dark", "black-and-white"])
def test_the_png_has_ink_where_the_scene_says(theme, tmp_path):
    diagram = eb.topology("smoother")
    diagram.draw(tmp_path / "x.png", theme=theme)
    scene, pixels = arrange(diagram), imread(tmp_path / "x.png")[..., :3]
    assert (pixels[0, 0].mean() < 0.2) == (theme == "dark")
    assert (np.ptp(pixels, axis=2).max() == 0) == (theme == "black-and-white")
    ink = np.abs(pixels - pixels[0, 0]).mean(axis=2) > 0.4
    spots = [label.bounds for label in scene.labels] + [dot * 2 for wire in scene.wires for dot in wire.dots]
    spots += [run for wire in scene.wires for run in runs(wire)]
    for left, top, right, bottom in (np.array(spots) * 200 / 72).astype(int):
        is_wire = top == bottom or left == right
        assert ink[top : bottom + 1, left : right + 1].mean() > (0.9 if is_wire else 0.05)


def test_the_users_matplotlib_style_changes_nothing(tmp_path):
    def both():
        for ending in ("png", "pdf"):
            loop(lambda x: -x).draw(tmp_path / f"x.{ending}")
            yield (tmp_path / f"x.{ending}").read_bytes()

    plain = list(both())
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight", "mathtext.default": "bf"}):
        typeset.cache_clear()
        assert list(both()) == plain
        assert matplotlib.rcParams["text.usetex"]


def test_another_process_writes_the_same_bytes_and_is_silent(tmp_path):
    diagram = eb.topology("smoother")
    diagram.add("names", named(NAMES[2:5] + NAMES[-2:]), diagram["ratio"])
    diagram.nodes["names"].label = " ".join(NAMES)
    diagram.save(tmp_path / "x.toml")
    script = (
        "import estiblocks\n"
        "for ending in ('svg', 'png', 'pdf', 'dot'): estiblocks.load('x.toml').draw(f'1.{ending}')"
    )
    settings = {**os.environ, "PYTHONHASHSEED": "1", "PATH": ""}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=settings, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    for ending, start in {"svg": b"<svg", "png": b"\x89PNG", "pdf": b"%PDF", "dot": b"digraph"}.items():
        diagram.draw(tmp_path / f"2.{ending}")
        first = (tmp_path / f"1.{ending}").read_bytes()
        assert first.startswith(start)
        assert first == (tmp_path / f"2.{ending}").read_bytes()
