"""The report on paper A."""

import math

import numpy as np
from matplotlib.figure import Figure

from estiblocks.papers import paper_a
from estiblocks.papers.report.content import Paper, Part
from estiblocks.papers.report.plots import COLOURS, intervals
from estiblocks.papers.report.verdicts import Check
from estiblocks.runner.plotting import add_legend, new_panels

Curves = list[list[paper_a.Point]]

# Where the plots put an infinite lag.
_FAR = 1.8


def _span(tau: float) -> str:
    if tau == math.inf:
        return "whole interval (I)"
    return f"lag {tau:g} (I)" if tau > 0 else f"horizon {-tau:g} (III)" if tau else "filter (II)"


def _checks(curves: Curves) -> list[Check]:
    return [
        Check(f"Curve {k}, {_span(point.tau)}", point.printed, point.theory, point.simulated)
        for k, curve in enumerate(curves, 1)
        for point in curve
    ]


def _plot(curves: Curves, nonlinear: bool) -> Figure:
    figure, pair = new_panels(4.6, columns=2, sharey=True)
    taus = np.linspace(-1.5, 1.5, 121)
    for k, ((mu, nu, N), curve) in enumerate(zip(paper_a.CURVES, curves, strict=True)):
        axes, colour = pair[int(mu != nu)], COLOURS[k]
        errors = (paper_a.nonlinear_errors if nonlinear else paper_a.printed_errors)(mu, nu, N, taus)
        axes.plot(taus, errors, color=colour, label=f"{k + 1}: N = {N:g}")
        if nonlinear:
            axes.plot(taus, paper_a.printed_errors(mu, nu, N, taus), "--", color=colour, linewidth=0.9)
        axes.plot([_FAR - 0.1, _FAR + 0.1], [curve[-1].theory] * 2, color=colour)
        intervals(axes, np.minimum(paper_a.SPANS, _FAR), [point.simulated for point in curve], colour)
        axes.set(title=f"μ = {mu:g}, ν = {nu:g}", xlabel="τ: a horizon below 0, a lag above")
        axes.set_xticks([-1.5, -1, -0.5, 0, 0.5, 1, _FAR], ["−1.5", "−1", "−0.5", "0", "0.5", "1", "∞"])
    pair[0].set(ylabel="mean-square error", ylim=(0, 1.03))
    return add_legend(figure, 5)


def paper(size: float) -> Paper:
    until = 10_000 * size
    linear, best = (
        [paper_a.curve(*model, nonlinear, until, seed) for seed, model in enumerate(paper_a.CURVES, 1)]
        for nonlinear in (False, True)
    )
    gains = [
        1 - ours.theory / theirs.theory
        for curves in zip(best, linear, strict=True)
        for ours, theirs in zip(*curves, strict=True)
    ]
    first = Part(
        "Figure 1: the error against the lag and the horizon",
        [
            "A signal of ±1 leaves +1 at the rate μ and −1 at the rate ν, and is seen in white noise of density N. "
            "Schematic I smooths it, II filters it and III predicts it.",
            "Our copy has the figure's caption but not its picture, so the printed values are the paper's formulas "
            "(25) to (27) at the caption's five settings. Theory is the exact error analysis of each diagram, "
            f"which does not use those formulas. Each simulation covers {until:,.0f} correlation times.",
        ],
        ["smoother", "filter", "predictor"],
        _plot(linear, nonlinear=False),
        "Figure 1 redone. Lines are the printed formulas, and dots are simulations with 95% intervals.",
        _checks(linear),
    )
    second = Part(
        "Figure 1 with the nonlinear estimators added",
        [
            "The paper leaves the nonlinear estimators to a sequel and prints nothing for them. They carry the "
            "log-odds of the two levels, forward and in reverse. Theory solves the Fokker-Planck equation of "
            "those log-odds.",
            f"In theory they lower the errors below by {min(gains):.2%} to {max(gains):.0%}. In strong noise the gain "
            "is far smaller than the intervals, so there the simulation cannot tell the two kinds apart.",
        ],
        ["nonlinear-smoother"],
        _plot(best, nonlinear=True),
        "Solid lines are the nonlinear theory, dots its simulations with 95% intervals, and dashes the linear curves.",
        _checks(best),
    )
    title = "Linear interpolation and prediction of a two-state Markov signal"
    return Paper("A", title, "In Russian. Our copy names no author, journal or year.", [first, second])
