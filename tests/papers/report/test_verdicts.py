import math

import numpy as np
import pytest
from matplotlib.figure import Figure

from estiblocks.papers.measured_errors import Measured
from estiblocks.papers.report.content import Paper, Part
from estiblocks.papers.report.page import Page
from estiblocks.papers.report.verdicts import Check, Verdict, widening_for


@pytest.mark.parametrize(
    ("printed", "value", "half_width", "options", "expected"),
    [
        (1.0, 1.019, 0.01, {}, "REPRODUCED"),
        (None, 0.981, 0.01, {}, "AGREES"),
        (1.0, 1.021, 0.01, {}, "FAILED"),
        (None, 0.979, 0.01, {}, "FAILED"),
        (1.0, 1.0001, 0.0, {}, "FAILED"),
        (1.0, math.nan, 0.01, {}, "FAILED"),
        (1.0, 1.0, math.nan, {}, "FAILED"),
        # A run that sides with the paper against theory must not blame the paper.
        (2.0, 2.0, 0.01, {}, "FAILED"),
        (2.0, 1.0, 0.01, {}, "WRONG"),
        (1.0001, 1.0, 0.0, {}, "WRONG"),
        (2.0, 1.0, 0.01, {"experiment": True}, "NOT_REPRODUCED"),
        (1.005, 1.0, 0.0, {"rounding": 0.01}, "REPRODUCED"),
        (1.015, 1.0, 0.01, {}, "INCONCLUSIVE"),
        (1.0, 1.0, 0.2, {}, "INCONCLUSIVE"),
        (math.nan, 1.0, 0.01, {}, "INCONCLUSIVE"),
    ],
)
def test_verdicts_against_a_theory_of_one(printed, value, half_width, options, expected):
    assert Check("", printed, 1.0, Measured(value, half_width), **options).verdict(2.0) is Verdict[expected]


def test_a_hundred_true_comparisons_rarely_fail_and_a_false_one_does():
    draws = np.random.default_rng(0).normal(1, 0.1, (300, 100, 40))
    reports = [[Measured.of(series) for series in report] for report in draws]

    def failed(theory, widening, rows=slice(None)):
        return np.mean(
            [
                any(Check("", None, theory, m).verdict(widening) is Verdict.FAILED for m in r[rows])
                for r in reports
            ]
        )

    assert failed(1.0, 1.0) > 0.95
    assert failed(1.0, widening_for(100)) < 0.03
    assert failed(1.13, widening_for(100), slice(1)) > 0.99


@pytest.mark.parametrize(
    ("printed", "value", "expected"),
    [(1, 1, Verdict.REPRODUCED), (2, 1, Verdict.WRONG), (2, 3, Verdict.FAILED)],
)
def test_a_page_blames_a_paper_only_when_the_numbers_do(printed, value, expected):
    checks = [Check("<b>", 1, 1, Measured(1, 0.01)), Check("x", printed, 1, Measured(value, 0.01))]
    part = Part("<b>", ["<b>"], [], Figure(), "<b>", checks, "A sign is lost.")
    page = Page([Paper("A", "<b>", "<b>", [part])])
    html = page.html()
    assert page.verdict(part) is expected
    assert expected.value in html.split('class="finding"')[1]
    assert ("A sign is lost." in html) == (expected is Verdict.WRONG)
    assert "<b>" not in html
