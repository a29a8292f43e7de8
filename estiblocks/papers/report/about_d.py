"""The report on paper D."""

import math

import numpy as np

from estiblocks.error_analysis.closed_forms import ClosedForms
from estiblocks.papers import paper_d
from estiblocks.papers.report.content import Paper, Part
from estiblocks.papers.report.plots import BLUE, GREEN, ORANGE, RED, intervals
from estiblocks.papers.report.verdicts import Check
from estiblocks.runner.plotting import add_legend, new_panels

_METHODS = {
    "knots": "Kalman, at the samples",
    "hold": "Kalman, held between samples",
    "hermite": "spline",
    "linear": "straight lines",
    "smoother": "optimal smoother",
}
# For each ratio of two errors, its colour and its label in the plot.
_GAINS = {
    ("knots", "hermite"): (BLUE, "Kalman at the samples ÷ spline"),
    ("knots", "smoother"): (GREEN, "Kalman at the samples ÷ optimal smoother"),
    ("hold", "hermite"): (ORANGE, "Kalman held ÷ spline"),
}


def _figure(number: int, rows: list[paper_d.Row]) -> Part:
    step, drawn = paper_d.FIGURE_STEPS[number], paper_d.figure(number)
    figure, (paths, errors) = new_panels(4.8, rows=2, sharex=True, height_ratios=(3, 2))
    paths.plot(drawn["t"], drawn["signal"], color="0.5", linewidth=0.7, label="signal")
    for axes, spline, knots in ((paths, "spline", "knot_estimate"), (errors, "spline_error", "knot_error")):
        axes.plot(drawn["t"], drawn[spline], color=BLUE, linewidth=1, label="spline")
        axes.plot(drawn["knot_t"], drawn[knots], ".", color=RED, markersize=5, label="Kalman's estimates")
    paths.set(ylabel="(a) paths")
    errors.set(ylabel="(b) errors", xlabel="t, in correlation times", xlim=(0, drawn["t"][-1]))
    return Part(
        f"Figure {number}: Kalman's estimates and their spline, at the step {step:g}",
        [
            "An Ornstein-Uhlenbeck signal of unit variance and correlation time is sampled in noise of variance r. "
            "The paper's figure is one random run, which cannot be compared point by point. The rows are the "
            "mean-square errors of a long run. The paper does not say where the spline's slopes come from; "
            "ours are central differences."
        ],
        ["kalman-spline"],
        add_legend(figure),
        f"Figure {number} redone, with the paper's 100 samples and r = {paper_d.NOISES[0]:g}.",
        [
            Check(f"r = {row.r:g}: {method}", None, row.theory[name], row.simulated[name])
            for row in rows
            if row.step == step
            for name, method in _METHODS.items()
        ],
    )


def _table(rows: list[paper_d.Row]) -> Part:
    figure, pair = new_panels(3.8, columns=2, sharey=True)
    noises, most = np.logspace(-4, 3, 57), dict.fromkeys(_GAINS, 0.0)
    for axes, step in zip(pair, paper_d.PRINTED, strict=True):
        errors = [paper_d.stationary_errors(step, r) for r in noises]
        own = [row for row in rows if row.step == step]
        axes.axhline(own[0].printed_gain, color=RED, linestyle="--", label="printed gain")
        for (above, below), (colour, label) in _GAINS.items():
            gains = [each[above] / each[below] for each in errors]
            most[above, below] = max(most[above, below], *gains)
            axes.semilogx(noises, gains, color=colour, label=label)
        intervals(axes, [row.r for row in own], [row.simulated_gain for row in own], BLUE)
        axes.set(title=f"step {step:g}", xlabel="noise variance r", ylim=(0, 6))
    pair[0].set(ylabel="ratio of mean-square errors")
    printed = ", and ".join(
        f"from {each['knots']} to {each['hermite']} at the step {step:g}"
        for step, each in paper_d.PRINTED.items()
    )
    spline, best, held = most.values()
    return Part(
        "The table: the gain of the spline",
        [
            f"The paper's table has a spline through Kalman's estimates cut the error {printed}. It gives neither "
            "the signal's level nor the noise's, so only the ratios can be compared, at noise levels of our choice. "
            "As in the paper, the gain is Kalman's error at the samples over the spline's along the whole path."
        ],
        ["kalman-spline"],
        add_legend(figure, 2),
        "The printed gain against theory at every noise level. Dots are simulations with 95% intervals.",
        [
            Check(
                f"Step {row.step:g}, r = {row.r:g}: gain of the spline",
                row.printed_gain,
                row.theory_gain,
                row.simulated_gain,
                rounding=0.001,
                experiment=True,
                rests_on="our choice of the noise levels and of the spline's slopes, which the paper does not state. "
                "The plot shows every other noise level.",
            )
            for row in rows
        ],
        f"The spline passes through Kalman's estimates, so it shares their errors. Over all the noise levels plotted "
        f"its gain is {spline:.2f} at most, and that of the optimal smoother, which no method can beat, {best:.2f}. "
        f"Even against estimates held between the samples, it gains {held:.2f} at most.",
    )


def _extrapolation(until: float) -> Part:
    N, horizons = 0.2, (0.0, 0.5, 1.0)
    forms = ClosedForms(alpha=1.0, variance=1.0, N=N)
    filtered = float(forms.smoothing_error(lag=0))

    def printed(horizon: float) -> float:
        return 1 + math.exp(-horizon) * (filtered - 1)

    checks = []
    for horizon in horizons:
        name = f"Error at the horizon {horizon:g}, by (8)" if horizon else "Error of the filter, by (4)"
        checks.append(Check(name, printed(horizon), *paper_d.extrapolation_error(N, horizon, until)))
    figure, axes = new_panels(3)
    fine = np.linspace(0, 3, 61)
    axes.plot(fine, [printed(each) for each in fine], "--", color=RED, label="(8) as printed")
    axes.plot(fine, forms.prediction_error(horizon=fine), color=BLUE, label="theory")
    intervals(axes, horizons, [check.simulated for check in checks], BLUE, label="simulated")
    axes.set(xlabel="horizon τ, in correlation times", ylabel="mean-square error")
    return Part(
        "Equations (4) and (8): filtering and extrapolation",
        [
            f"The same signal is now seen at all times, in white noise of density {N:g}. The Kalman-Bucy filter's "
            "estimate then decays over a horizon. Theory is the diagram's own Riccati equation."
        ],
        ["extrapolator"],
        add_legend(figure),
        "The error against the horizon, with 95% intervals.",
        checks,
        "Equation (8) weighs the filter's error by the correlation function R(τ). The weight should be the "
        "square of the correlation coefficient, exp(−2ατ).",
    )


def paper(size: float) -> Paper:
    rows = paper_d.table(round(20_000 * size))
    return Paper(
        "D",
        "Accuracy of filtering, extrapolation and interpolation of random processes",
        "V. V. Popovsky and I. V. Strelkovskaya; in Russian. Our copies have the table and the figures' captions, "
        "but not the pictures.",
        [_figure(1, rows), _figure(2, rows), _table(rows), _extrapolation(20_000 * size)],
    )
