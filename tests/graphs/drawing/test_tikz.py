"""TikZ for papers, and pictures of a given width."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from schematics import faults

import estiblocks as eb
from estiblocks.graphs.drawing.draw import arrange, svg

needs_latex = pytest.mark.skipif(
    not shutil.which("pdflatex")
    or subprocess.run(["kpsewhich", "tikz.sty"], capture_output=True).returncode != 0,
    reason="needs pdflatex with TikZ",
)


def compiled(file):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", file.name]
    done = subprocess.run(
        command, cwd=file.parent, capture_output=True, text=True, errors="replace", timeout=120
    )
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout


def state_space():
    diagram = eb.Diagram()
    x = diagram.add("x_hat", eb.Integrator(initial=[0, 0]))
    x.connect(np.array([[0, 1], [-2, -3e-7]]) @ x + diagram.parameter("B", [[0], [1]]) @ diagram.input("u"))
    diagram.output("y", x[0])
    return diagram


@pytest.mark.parametrize(
    ("name", "width", "points"),
    [("smoother", "8.5cm", 240.94), ("kalman-bucy", "8.5cm", 240.94), ("filter", "6in", 432)],
)
def test_a_width_changes_the_spacing_and_not_the_text(name, width, points):
    scene = arrange(eb.topology(name), width=width)
    assert faults(scene) == []
    assert scene.width * scene.scale == pytest.approx(points, abs=0.01)
    assert max(box.bounds[2] for box in scene.boxes) > 0.9 * scene.width
    assert min(label.size for label in scene.labels if label.role == "body") * scene.scale == pytest.approx(
        10
    )


def test_a_picture_that_cannot_fit_is_reduced_and_says_what_it_needs():
    with pytest.warns(eb.EstiblocksWarning, match="needs .*cm .* reduced") as caught:
        assert 'width="72pt"' in svg(eb.topology("filter"), width="1in")
    needed = re.search(r"needs (\S+cm)", str(caught[0].message))[1]
    assert arrange(eb.topology("filter"), width=needed).scale == pytest.approx(10 / 13)


@pytest.mark.parametrize(
    ("file", "width"),
    [("a.tex", 8.5), ("a.tex", "8.5"), ("a.tex", "0cm"), ("a.svg", "-3cm"), ("a.dot", "8cm")],
)
def test_bad_widths_are_explained(file, width, tmp_path):
    with pytest.raises(eb.ParameterError, match="width"):
        state_space().draw(tmp_path / file, width=width)
    assert not list(tmp_path.iterdir())


def test_wires_end_at_named_nodes(tmp_path):
    state_space().draw(tmp_path / "a.tex")
    text = (tmp_path / "a.tex").read_text(encoding="utf-8")
    assert re.search(r"\\node\[block.*\(x-hat\) at .*\{\$\\int\$\};", text)
    assert r"\draw[vector] (sum1.east) -- (x-hat.west);" in text
    assert r"0 & 1 \\ {-}2 &" in text


@needs_latex
def test_in_a_document_it_has_the_width_and_the_documents_font(tmp_path):
    diagram = state_space()
    diagram.output("z", diagram["x_hat"], label="HERE")
    diagram.draw(tmp_path / "a.tex", width="8.5cm")
    probed = (
        (tmp_path / "a.tex").read_text(encoding="utf-8").replace("HERE", r"\typeout{FONT=\fontname\font}z")
    )
    (tmp_path / "a.tex").write_text(probed, encoding="utf-8")
    body = r"\sbox0{\input{a}\unskip}\typeout{WIDTH=\the\wd0}\usebox0 after"
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{tikz}}\begin{{document}}{body}\end{{document}}"
    )
    log = compiled(tmp_path / "paper.tex")
    assert float(re.search(r"WIDTH=([0-9.]+)pt", log)[1]) == pytest.approx(8.5 / 2.54 * 72.27, abs=0.2)
    assert "FONT=cmr10\n" in log


@needs_latex
@pytest.mark.parametrize("theme", ["light", "dark"])
def test_it_compiles_alone_and_users_text_stays_text(theme, tmp_path):
    diagram = eb.Diagram("50% of \\bye")
    u = diagram.input(r"a_b & $c# \typeout{RAN} ~^^5c {", label=None)
    x = diagram.add("x.y (z); é α", eb.SampleHold(1), u, signal=eb.Math(r"a$ \typeout{RAN} $b"))
    gain = diagram.add("gain", eb.Gain(2), diagram.add("x y z", eb.Integrator(), x, label="[two]\n[lines] Ж"))
    diagram.output("y", gain)
    with pytest.warns(eb.EstiblocksWarning) as caught:
        diagram.draw(tmp_path / "a.tex", theme=theme, highlight=["gain", "x y z"], order=True)
    assert any("cannot print 'Ж'" in str(each.message) for each in caught)
    log = compiled(tmp_path / "a.tex")
    assert "RAN" not in log
    assert "(1 page" in log
