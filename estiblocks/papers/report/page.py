"""The report as one HTML page, which loads nothing and runs no script."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from html import escape
from itertools import count

from estiblocks.graphs.drawing.draw import svg
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES, topology
from estiblocks.papers.report import verdicts
from estiblocks.papers.report.content import Paper, Part
from estiblocks.papers.report.plots import as_svg
from estiblocks.papers.report.verdicts import Check, Verdict

_TITLE = "Four papers on estimation, redone"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f27; background: #fff; max-width: 58rem; margin: 0 auto;
  padding: 1.5rem 1rem 4rem }
h1 { font-size: 1.8rem; line-height: 1.2 }
h2 { margin: 3rem 0 .4rem; padding-top: 1rem; border-top: 2px solid #1b1f27; line-height: 1.25 }
h3 { margin: 2.5rem 0 .5rem }
a { color: #0b5c94 }
figure { margin: 1.2rem 0; text-align: center; break-inside: avoid }
figure svg { max-width: 100%; max-height: 32rem; height: auto }
figcaption, .source, .counts { color: #4b5361; font-size: .9rem }
.wide { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: .92rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #e1e4ea; text-align: left; vertical-align: baseline }
thead th { border-bottom-color: #1b1f27 }
.number { text-align: right; white-space: nowrap }
.verdict { padding: .05rem .5rem; border-radius: .3rem; white-space: nowrap; font-size: .88rem; font-weight: 600 }
.reproduced, .agrees { background: #e2f3e8; color: #14562f }
.wrong, .not_reproduced { background: #fdebd9; color: #853800 }
.inconclusive { background: #e9ebef; color: #3a414d }
.failed { background: #b3261e; color: #fff }
.finding { padding: .6rem .9rem; border-left: 4px solid #aab1bd; background: #f7f8fa }
"""
_MEANINGS = {
    Verdict.REPRODUCED: "The printed value is the theoretical one, and the run agrees.",
    Verdict.AGREES: "The paper prints no value. The run agrees with theory.",
    Verdict.WRONG: "The run agrees with theory, and both rule out the printed formula.",
    Verdict.NOT_REPRODUCED: "The same, for a printed measurement whose conditions the paper leaves open.",
    Verdict.INCONCLUSIVE: "The widened interval holds both theory and a different printed value, or reaches "
    f"further than {verdicts.WIDEST:.0%} of the value.",
    Verdict.FAILED: "A fault in estiblocks or in the theory. It says nothing of the paper.",
}


def _badge(verdict: Verdict) -> str:
    return f'<span class="verdict {verdict.name.lower()}">{verdict.value}</span>'


def _table(head: Sequence[str], rows: Sequence[Sequence[str]], numbers: Sequence[int] = ()) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        marks = (' class="number"' * (k in numbers) for k in count())
        return f"<tr>{''.join(f'<{tag}{next(marks)}>{cell}</{tag}>' for cell in cells)}</tr>"

    body = "\n".join(line(row, "td") for row in rows)
    return (
        f'<div class="wide"><table><thead>{line(head, "th")}</thead><tbody>\n{body}\n</tbody></table></div>'
    )


class Page:
    """Judges the papers' checks as one family of comparisons."""

    def __init__(self, papers: Sequence[Paper]) -> None:
        self._papers = papers
        self.parts = {f"{each.letter}{k}": part for each in papers for k, part in enumerate(each.parts, 1)}
        self._random = verdicts.random_count(check for part in self.parts.values() for check in part.checks)
        self._widening = verdicts.widening_for(self._random)
        self._pictures = count()
        self._schematics: dict[str, str] = {}

    def verdict(self, part: Part) -> Verdict:
        return verdicts.gravest(check.verdict(self._widening) for check in part.checks)

    def counts(self, part: Part) -> str:
        found = Counter(check.verdict(self._widening) for check in part.checks)
        if len(found) == 1:
            return f"all {found.total()} rows"
        return ", ".join(f"{found[each]} × {each.value.lower()}" for each in Verdict if found[each])

    def _caveat(self, part: Part) -> str:
        leaning = sum(bool(check.rests_on) for check in part.checks)
        return f"; {leaning} rest on an assumption of ours" * bool(leaning)

    def html(self) -> str:
        head = (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{_TITLE}</title><style>{_STYLE}</style></head><body><main>"
        )
        return "\n".join([head, *self._summary(), *self._sections(), "</main></body></html>\n"])

    def _summary(self) -> Iterator[str]:
        yield f"<h1>{_TITLE}</h1>"
        yield (
            "<p>Each estimator of the papers is built as a block diagram and run by estiblocks. What a paper prints is "
            "set beside theory and the run, and each verdict is computed from those three numbers. A part takes "
            "the gravest verdict of its rows. <code>estiblocks reproduce</code> makes this page anew.</p>"
        )
        rows = [
            [
                f'<a href="#{key}">{key}. {escape(part.title)}</a>',
                _badge(self.verdict(part)),
                f'<span class="counts">{self.counts(part)}{self._caveat(part)}</span>',
            ]
            for key, part in self.parts.items()
        ]
        yield _table(["Part", "Verdict", "Rows"], rows)
        yield "<h3>How the verdicts are reached</h3>"
        yield (
            "<p>A simulated value has a 95% confidence interval from 40 batch means, so about one in twenty should "
            f"miss theory. The tables make {self._random} such comparisons. For a verdict each interval is therefore "
            f"widened {self._widening:.2f} times (Bonferroni), which leaves about a {verdicts.FALSE_ALARM:.0%} chance "
            "that sampling error fails any of them. The column “Off by” is the distance from theory in 95% "
            f"half-widths, and fails beyond ±{self._widening:.2f}. Seeds are fixed, and neighbouring rows often "
            "share one, so they err together. A run without noise has no interval, and "
            f"must come within {verdicts.TOLERANCE:.5f}. "
            "“Printed” means in the scanned text that we have, which may add slips of its own. Where a verdict "
            "rests on a convention or on a setting that we chose, a note under its table says so.</p>"
        )
        yield _table(["Verdict", "Meaning"], [[_badge(each), text] for each, text in _MEANINGS.items()])

    def _sections(self) -> Iterator[str]:
        for paper in self._papers:
            yield f'<h2>Paper {paper.letter}. {escape(paper.title)}</h2><p class="source">{escape(paper.source)}</p>'
            for k, part in enumerate(paper.parts, 1):
                yield from self._part(f"{paper.letter}{k}", part)

    def _part(self, key: str, part: Part) -> Iterator[str]:
        yield f'<section id="{key}"><h3>{key}. {escape(part.title)}</h3>'
        yield from (f"<p>{escape(paragraph)}</p>" for paragraph in part.text)
        for name in part.schematics:
            if name not in self._schematics:
                self._schematics[name] = svg(topology(name))
            yield self._figure(self._schematics[name], f"{TOPOLOGIES[name].summary} (topology “{name}”).")
        yield self._figure(as_svg(part.figure), part.caption)
        head = ["Quantity", "Printed", "Theory", "Simulated, 95%", "Off by", "Verdict"]
        yield _table(head, [self._row(check, part) for check in part.checks], numbers=(1, 2, 3, 4))
        for k, assumption in enumerate(part.assumptions, 1):
            yield f'<p class="source"><sup>{k}</sup> This verdict rests on {escape(assumption)}</p>'
        verdict = self.verdict(part)
        diagnosis = escape(part.diagnosis) if verdict in (Verdict.WRONG, Verdict.NOT_REPRODUCED) else ""
        counts = f'<span class="counts">({self.counts(part)}{self._caveat(part)})</span>'
        yield f'<p class="finding">{_badge(verdict)} {counts}{"<br>" * bool(diagnosis)}{diagnosis}</p></section>'

    def _figure(self, picture: str, caption: str) -> str:
        # Pictures number their elements alike, and an id must be unique in the page.
        own = re.sub(r'( id="|href="#|url\(#)', rf"\g<1>p{next(self._pictures)}-", picture)
        return f"<figure>{own}<figcaption>{escape(caption)}</figcaption></figure>"

    def _row(self, check: Check, part: Part) -> list[str]:
        value, half_width = check.simulated.value, check.simulated.half_width
        note = f" <sup>{part.assumptions.index(check.rests_on) + 1}</sup>" if check.rests_on else ""
        digits = 4 if half_width else 6
        return [
            escape(check.quantity),
            "none" if check.printed is None else f"{check.printed:.{digits}f}",
            f"{check.theory:.{digits}f}",
            f"{value:.{digits}f}" + f" ± {half_width:.4f}" * bool(half_width),
            f"{(value - check.theory) / half_width:+z.1f}".replace("-", "−") if half_width else "",
            _badge(check.verdict(self._widening)) + note,
        ]
