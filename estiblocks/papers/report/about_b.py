"""The report on paper B."""

import math

import numpy as np
from matplotlib.figure import Figure

from estiblocks.papers import paper_b
from estiblocks.papers.report.content import Paper, Part
from estiblocks.papers.report.plots import BLUE, RED, intervals
from estiblocks.papers.report.verdicts import Check
from estiblocks.runner.plotting import add_legend, new_panels
from estiblocks.runner.result import Result

_SHOWN = 40
_CAPTION = "A simulated signal and its most probable path."
_TWO_SIDED = (
    "a convention. We take spectra as two-sided, as the noise density N in the paper's (7) is. With one-sided "
    "spectra, which are twice as high, (21) and (22) are right as printed."
)
_UNIT_NOISE = (
    "our choice of N = 1, which the paper does not state. It is the only N for which (23) is right at zero lag. "
    "With N = 1.74 the limit 0.66 would be right instead. No N gives both: the true error always falls to one half "
    "of the filter's, and (23) falls to two thirds."
)


def _plot_path(result: Result) -> Figure:
    figure, axes = new_panels(2.6)
    shown = result.t <= _SHOWN
    axes.plot(result.t[shown], result["signal"][shown], color="0.45", linewidth=0.8, label="signal")
    axes.plot(result.t[shown], result["estimate"][shown], color=BLUE, label="most probable path")
    axes.set(xlabel="t", xlim=(0, _SHOWN))
    return add_legend(figure)


def _linear(name: str, result: Result, title: str, text: str, diagnosis: str = "") -> Part:
    _, theory, simulated = paper_b.stationary_error(name, result)
    checks = [
        Check("Amplitude of m for y = sin t", *paper_b.sine_response(name)),
        Check("Mean-square error", None, theory, simulated),
    ]
    return Part(title, [f"{text} {_settings(name)}"], [name], _plot_path(result), _CAPTION, checks, diagnosis)


def _settings(name: str) -> str:
    letters = {"alpha": "α", "alpha1": "α₁", "alpha2": "α₂", "beta": "β", "gamma": "γ", "mu": "μ", "N": "N"}
    return (
        "Here "
        + ", ".join(f"{letters[key]} = {value:g}" for key, value in paper_b.EXAMPLES[name].items())
        + "."
    )


def _double_well(until: float) -> Part:
    name = "double-well-path"
    return Part(
        "Example 1b: the double well",
        [
            "The paper gives a drift f, says that the signal then has the two-humped density exp[μ(2α²x² − x⁴)], "
            "and prints a nonlinear equation for the estimate. In the first two rows, the printed value is that of "
            f"this density. No closed form is known for the estimate's error. {_settings(name)}"
        ],
        [name],
        _plot_path(paper_b.simulate(name, _SHOWN)),
        _CAPTION,
        [
            Check("Mean of x² for the printed drift −μx(α² + x²)", *paper_b.double_well_power(False, until)),
            Check("Mean of x² for the corrected drift 2μx(α² − x²)", *paper_b.double_well_power(True, until)),
            Check("Level at which m rests for y = 1", *paper_b.double_well_level()),
        ],
        "The printed drift has one well, not two. The printed equation of the estimate fits neither drift: "
        "it should be m″ = f·f′ + f″/2 + (m − y)/N, with a condition at each end.",
    )


def _errors(results: dict[str, Result], until: float) -> Part:
    lags = (0.0, 0.5, 1.0, math.inf)
    values = [paper_b.walk_error(lag, until) for lag in lags]
    checks = [
        Check(
            "(21) for example 2",
            *paper_b.stationary_error("separation", results["separation"]),
            rests_on=_TWO_SIDED,
        ),
        Check(
            "(22) for example 1a",
            *paper_b.stationary_error("ou-path", results["ou-path"]),
            rests_on=_TWO_SIDED,
        ),
    ]
    checks += [
        Check(f"(23) at the lag {lag:g}", *each, rests_on=_UNIT_NOISE)
        for lag, each in zip(lags[:-1], values, strict=False)
    ]
    limit = values[-1]
    checks.append(
        Check(
            "(23) in the limit, printed as 0.66",
            0.66,
            limit.theory,
            limit.simulated,
            rounding=0.01,
            rests_on=_UNIT_NOISE,
        )
    )
    figure, axes = new_panels(3)
    fine = np.linspace(0, 2.6, 100)
    printed, corrected = paper_b.walk_errors(fine)
    axes.plot(fine, printed, "--", color=RED, label="(23) as printed")
    axes.plot(fine, corrected, color=BLUE, label="theory")
    intervals(axes, np.minimum(lags, 3), [each.simulated for each in values], BLUE, label="simulated")
    axes.set(xlabel="lag τ", ylabel="mean-square error")
    axes.set_xticks([0, 0.5, 1, 1.5, 2, 2.5, 3], ["0", "0.5", "1", "1.5", "2", "2.5", "∞"])
    return Part(
        "Equations (21) to (23): the errors",
        [
            "Equations (21) and (22) give the error of a linear estimate as an integral over the spectra.",
            "Equation (23) is the error of a unit random walk smoothed with a lag, and its limit 0.66 is the paper's "
            "only numerical result. The noise density is not stated; N = 1 makes (23) right at zero lag. "
            "Schematic I with α = 0 is the optimal smoother.",
        ],
        ["lag-smoother"],
        add_legend(figure),
        "The random walk's error against the lag, with 95% intervals.",
        checks,
        "The integrals (21) and (22) run over ω > 0 alone, which gives half the error if spectra are two-sided. For "
        "N = 1, in place of (23), 1/(3/2 − exp(−2τ)/2), the error is (1 + exp(−2τ))/2.",
    )


def paper(size: float) -> Paper:
    until = 2500 * size
    linear = ("ou-path", "separation", "second-order-path")
    results = {name: paper_b.simulate(name, until, seed) for seed, name in enumerate(linear)}
    parts = [
        _linear(
            "ou-path",
            results["ou-path"],
            "Example 1a: an Ornstein-Uhlenbeck signal",
            "The signal x′ = −αx + ξ is seen in white noise, and the paper prints m″ = (α² + 1/N)m − y/N for its "
            "estimate m. The diagram repeats a reverse and a forward pass about its last path until that settles.",
        ),
        _double_well(until),
        _linear(
            "separation",
            results["separation"],
            "Example 2: separating two Markov signals",
            "Only the sum of two Ornstein-Uhlenbeck signals is seen, and m estimates the first.",
            "The printed 4m″ − (α₁ + α₂)m′ + y″ − α₂y = 0 should be 2m″ − (α₁² + α₂²)m = y″ − α₂²y.",
        ),
        _linear(
            "second-order-path",
            results["second-order-path"],
            "Equation (20): a second-order signal",
            "The signal x″ + βx′ + γx = ξ is seen in white noise.",
            "Equation (20) is of the second order, and should be m⁗ + (2γ − β²)m″ + γ²m + (m − y)/N = 0.",
        ),
        _errors(results, 4 * until),
    ]
    source = (
        "S. D. Svet; in Russian, received in 1969. It has no figures or tables, and its examples have no numbers. "
        "The settings are ours, and a printed value is what the printed equation gives for them."
    )
    return Paper("B", "A method of filtration of diffusion Markov processes", source, parts)
