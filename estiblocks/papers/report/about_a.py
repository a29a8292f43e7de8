"""The report on paper A."""

import math

import numpy as np
from matplotlib.figure import Figure

from estiblocks.error_analysis.closed_forms import ClosedForms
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


def _wiener(until: float) -> Part:
    model = mu, nu, N = paper_a.CURVES[-1]
    figure, (gains, responses) = new_panels(3.6, columns=2)
    fine, t, frequencies = np.geomspace(0.1, 30, 200), np.linspace(0, 2.5, 251), (1.0, 4.0)
    forms, checks = ClosedForms.two_state(*model), []
    for colour, tau, (transfer, error) in zip(COLOURS, (0.5, -0.5), ((34, 37), (35, 38)), strict=False):
        name = f"lag {tau:g}" if tau > 0 else f"horizon {-tau:g}"
        gains.loglog(fine, abs(paper_a.printed_transfer(*model, tau, fine)), color=colour, label=name)
        responses.plot(t, forms.wiener_impulse(t, lag=max(tau, 0), horizon=max(-tau, 0)), color=colour)
        for omega in frequencies:
            parts = paper_a.wiener_gain(*model, tau, omega)
            gains.plot(
                omega, math.hypot(*(each.simulated.value for each in parts)), "o", color=colour, markersize=4
            )
            checks += [
                Check(
                    f"({transfer}), {name}: {side} K(iω) at ω = {omega:g}",
                    each.printed,
                    each.theory,
                    each.simulated,
                )
                for side, each in zip(("Re", "Im"), parts, strict=True)
            ]
        point = paper_a.wiener_error(*model, tau, until, seed=transfer)
        checks += [
            Check(f"({number}), {name}: mean-square error", printed, point.theory, point.simulated)
            for number, printed in ((36, paper_a.spectral_error(*model, tau)), (error, point.printed))
        ]
    gains.set(xlabel="ω", ylabel="|K(iω)|")
    responses.set(xlabel="age t of an observation", ylabel="its weight k(t)")
    return Part(
        "Equations (34) to (38): the Wiener filters",
        [
            "The paper derives its stationary estimators a second time, as transfer functions from y less its mean, "
            "and finds the errors of schematics I and III again. Theory is the frequency response and the exact "
            "error analysis of each diagram. The gains are run on a sine, and the errors on the two-state signal. "
            f"Here μ = {mu:g}, ν = {nu:g} and N = {N:g}.",
            "The filter with a lag has a pole at +λ that cancels only against its delay, so a delay and a rational "
            "block would diverge. The diagram runs that pole in reverse, over the lag alone.",
        ],
        ["wiener-smoother", "wiener-predictor"],
        add_legend(figure),
        "The printed gains, with dots for the runs on a sine, and the impulse responses that they imply.",
        checks,
    )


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
    return Paper(
        "A", title, "In Russian. Our copy names no author, journal or year.", [first, second, _wiener(until)]
    )
