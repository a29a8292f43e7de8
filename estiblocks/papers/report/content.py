"""What a report is made of. All text is plain, and the page escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from estiblocks.papers.report.verdicts import Check


@dataclass(frozen=True)
class Part:
    """A figure, table or example.

    `schematics` are topologies' names. `diagnosis` is shown only if the numbers contradict the paper.
    """

    title: str
    text: Sequence[str]
    schematics: Sequence[str]
    figure: Figure
    caption: str
    checks: Sequence[Check]
    diagnosis: str = ""

    @property
    def assumptions(self) -> list[str]:
        """What the verdicts of its rows rest on, each once."""
        return list(dict.fromkeys(check.rests_on for check in self.checks if check.rests_on))


@dataclass(frozen=True)
class Paper:
    letter: str
    title: str
    source: str
    parts: Sequence[Part]
