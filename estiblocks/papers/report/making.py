"""Runs the studies and writes the report."""

from collections.abc import Callable
from pathlib import Path

from matplotlib import style

from estiblocks.graphs.files.atomic import atomic_write
from estiblocks.papers.report import about_a, about_b, about_c, about_d
from estiblocks.papers.report.page import Page
from estiblocks.papers.report.verdicts import Verdict

_PAPERS = {"A": about_a.paper, "B": about_b.paper, "C": about_c.paper, "D": about_d.paper}
# Scales the length of every simulation.
_SIZE = 1.0


def write_report(path: Path, tell: Callable[[str], None]) -> bool:
    """Tells its progress and its verdicts line by line, and returns whether every run agreed with theory."""
    # Opened first, so that a path that cannot be written is refused before the work.
    with atomic_write(path) as temporary, style.context("default"):
        papers = []
        for letter, study in _PAPERS.items():
            tell(f"Running paper {letter}")
            papers.append(study(_SIZE))
        page = Page(papers)
        temporary.write_text(page.html(), encoding="utf-8")
    tell("")
    for key, part in page.parts.items():
        tell(f"{key}  {page.verdict(part).value:<18}  {part.title}" + " *" * bool(part.assumptions))
    if any(part.assumptions for part in page.parts.values()):
        tell(
            "* Some verdicts here rest on a convention or on a setting that we chose. The report says which."
        )
    tell(f"\nThe report is {path}")
    return all(page.verdict(part) is not Verdict.FAILED for part in page.parts.values())
