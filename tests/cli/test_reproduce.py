import re
from pathlib import Path

import pytest

from estiblocks.papers import paper_a, paper_c
from estiblocks.papers.report import about_c, making, page


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    """Short runs of one curve, and one drawing for all schematics."""
    drawing = page.svg(page.topology("filter"))
    monkeypatch.setattr(page, "svg", lambda diagram: drawing)
    monkeypatch.setattr(making, "_SIZE", 0.2)
    monkeypatch.setattr(paper_a, "CURVES", paper_a.CURVES[-1:])


@pytest.mark.slow
def test_the_report_is_whole_and_needs_nothing_else(cli):
    done = cli("reproduce", "--out", "new/folder")
    assert done.returncode == 0, done.stdout + done.stderr
    assert [each.name for each in Path("new/folder").iterdir()] == ["report.html"]
    html = Path("new/folder/report.html").read_text(encoding="utf-8")
    parts = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', html, re.DOTALL))
    assert " ".join(parts) == "A1 A2 A3 B1 B2 B3 B4 B5 C1 C2 C3 D1 D2 D3 D4"
    assert all(part.count("<svg") >= 2 and "±" in part for part in parts.values())
    assert [key for key in parts if "Wrong as printed" in parts[key]] == ["B2", "B3", "B4", "B5", "C3", "D4"]
    assert [key for key in parts if "Not reproduced" in parts[key]] == ["D3"]
    assert set(re.findall(r'class="verdict (\w+)"', parts["A3"])) == {"reproduced"}
    assert [key for key in parts if "This verdict rests on" in parts[key]] == ["B5", "D3"]
    assert re.findall(r"(?m)^(\w\d) .*\*$", done.stdout) == ["B5", "D3"]
    assert "one-sided" in parts["B5"]
    assert "our choice of N = 1" in parts["B5"]
    assert re.search("^D3 +Not reproduced", done.stdout, re.MULTILINE)

    ids = re.findall(r' id="([^"]*)"', html)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|src="|url\()([^")]*)', html)) <= {f"#{each}" for each in ids}
    assert "<script" not in html


def test_a_run_with_twice_the_noise_fails_the_report(cli, monkeypatch):
    right = paper_c.run

    def noisier(diagram, until, parameters):
        return right(diagram, until, parameters=parameters | {"y.r": 2.0})

    monkeypatch.setattr(paper_c, "run", noisier)
    monkeypatch.setattr(making, "_PAPERS", {"C": about_c.paper})
    done = cli("reproduce")
    assert done.returncode == 1
    assert "C1  Run disagrees with theory" in done.stdout
    assert (
        "Run disagrees" in Path("report/report.html").read_text(encoding="utf-8").split('class="finding"')[1]
    )


@pytest.mark.parametrize(("out", "words"), [("file", "Cannot make the folder"), (".", "it is a folder")])
def test_a_bad_folder_is_refused_before_the_work(cli, out, words):
    Path("file").write_text("kept")
    Path("report.html").mkdir()
    done = cli("reproduce", "--out", out)
    assert (done.returncode, done.stdout, Path("file").read_text()) == (2, "", "kept")
    assert words in done.stderr
