"""The report on paper C."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.papers import paper_c
from estiblocks.papers.measured_errors import BATCHES
from estiblocks.papers.paper_c import Curve, Pair
from estiblocks.papers.report.content import Paper, Part
from estiblocks.papers.report.plots import COLOURS, intervals
from estiblocks.papers.report.verdicts import Check
from estiblocks.runner.plotting import add_legend, new_panels

# The variances of the signal's step and of the error, the error's correlation, and the sliding window.
_Q, _R, _BETA, _WINDOW = 0.1, 1.0, 0.8, 10
_TABULATED = (5, 10, 30)
_CAPTION = "Lines are the exact error analysis of the diagrams, and dots are simulations with 95% intervals."


def _weights(n: int, q: float) -> Array:
    """Of the filter for a walk with steps of variance q in white error, by the paper's (5)."""
    weights = np.ones(1)
    for _ in range(n - 1):
        gain = (weights[-1] * _R + q) / (weights[-1] * _R + q + _R)
        weights = np.append((1 - gain) * weights, gain)
    return weights


def _printed_loss(pair: Pair, n: int, window: int) -> float:
    """The best error plus the loss of (10) to (12)."""
    design, truth = pair
    q, last = _Q * (truth == "walk"), min(n, window)
    best = _weights(n, q)
    apart = best - (_weights(n, _Q) if design == "walk" else (np.arange(n) >= n - last) / last)
    return float(_R * best[-1] + q * np.sum(np.cumsum(apart[::-1]) ** 2) + _R * apart @ apart)


def _printed_recurrence(pair: Pair, n: int) -> float | None:
    """The recurrences for coloured error; the second has the exponent n − 1, and weights that sum to 1."""
    fresh, best, wrong = _R * (1 - _BETA**2), _R, _R
    for k in range(2, n + 1):
        gain = _weights(k, _Q)[-1]
        best = (best * (_BETA**2 * _Q + fresh) + _Q * fresh) / ((1 - _BETA) ** 2 * best + _Q + fresh)
        wrong = (1 - gain) ** 2 * (wrong + _Q) + _R * gain * (gain + 2 * (1 - gain) * _BETA ** (k - 1))
    return {("coloured", "coloured"): best, ("white", "coloured"): wrong}.get(pair)


def _label(pair: Pair, first: str) -> str:
    """The paper's q(s,k), in which hypothesis 1 is `first`."""
    design, truth = pair
    return f"q({2 - (design == first)},{2 - (truth == first)}): {design} design, {truth} truth"


def _shown(
    curves: dict[Pair, Curve], first: str, printed: Callable[[Pair, int], float | None]
) -> tuple[Figure, str, list[Check]]:
    figure, axes = new_panels(4)
    checks = []
    for colour, (pair, curve) in zip(COLOURS, curves.items(), strict=False):
        label = _label(pair, first)
        axes.plot(curve.n, curve.theory, color=colour, label=label)
        intervals(axes, curve.n, curve.simulated, colour, markersize=2.5)
        checks += [
            Check(f"{label}; n = {n}", printed(pair, n), curve.theory[n - 1], curve.simulated[n - 1])
            for n in _TABULATED
        ]
    axes.set(xlabel="samples n", ylabel="mean-square error", ylim=0)
    return add_legend(figure, 2), _CAPTION, checks


def paper(size: float) -> Paper:
    runs, samples = max(BATCHES, round(4000 * size)), max(_TABULATED)
    growing = paper_c.figure_1(_Q, _R, samples, runs)
    sliding = paper_c.figure_2(_Q, _R, _WINDOW, samples, runs)
    coloured = paper_c.colour_losses(_BETA, _Q, _R, samples, runs)
    parts = [
        Part(
            "Figure 1: least squares against the filter of a random walk",
            [
                "The signal is a constant or a random walk, and q(s,k) is the error of the estimator designed for "
                "hypothesis s when k is true. The printed values are the best error plus the loss of the paper's "
                f"(10) to (12). Steps have the variance {_Q:g} and errors the variance {_R:g}, in {runs:,} runs.",
                "Least squares has the same schematic as the filter, designed for steps of no variance.",
            ],
            ["white-filter"],
            *_shown(growing, "constant", lambda pair, n: _printed_loss(pair, n, n)),
        ),
        Part(
            "Figure 2: least squares over a sliding window",
            [
                f"Least squares now takes the last {_WINDOW} samples. The paper says that its two errors stay constant "
                f"once the window is full: compare n = {_WINDOW} with n = {samples}."
            ],
            ["sliding-mean"],
            *_shown(sliding, "constant", lambda pair, n: _printed_loss(pair, n, _WINDOW)),
        ),
        Part(
            "The recurrences for coloured error",
            [
                f"The signal is a random walk, and neighbouring errors have the correlation β = {_BETA:g} or none. "
                "The paper prints recurrences for the two errors under coloured error, and no figure."
            ],
            ["coloured-filter"],
            *_shown(coloured, "coloured", _printed_recurrence),
            "In our copy, the recurrence for q(2,1) has β to the power n − 1 inside its sum over i. The paper's own "
            "derivation has n − i, which is right. The slip may be the scan's and not the author's.",
        ),
    ]
    source = (
        "B. A. Moryakin; in Russian, received in 1972. Our copy lacks the two pictures, and the text gives no numbers "
        "for them. The settings are ours, and a printed value is what the printed formula gives for them."
    )
    return Paper("C", "Comparison of filtering algorithms", source, parts)
