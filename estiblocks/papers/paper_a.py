"""Paper A's figure 1, with the nonlinear estimators that the paper leaves to a sequel, and its Wiener filters.

As in the paper, τ > 0 is a lag, τ < 0 a horizon and τ = 0 the filter. An infinite τ is the whole interval.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.linalg import eigh_tridiagonal
from scipy.special import expit

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.error_analysis.closed_forms import ClosedForms
from estiblocks.error_analysis.moments import steady_moments
from estiblocks.error_analysis.responses import frequency_response
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.topologies.catalogue import topology
from estiblocks.papers.measured_errors import Measured, mean_square_error
from estiblocks.runner.simulation import run

# mu, nu and N of the figure's five curves, from its caption.
CURVES = ((0.5, 0.5, 5.523), (0.5, 0.5, 2.0), (0.5, 0.5, 0.2), (0.8, 0.2, 2.0), (0.8, 0.2, 0.2))
SPANS = (-0.5, 0.0, 0.5, math.inf)
_EVERY = 0.5
# The rows left out at each end of a run, where the errors are not yet stationary.
_MARGIN = 20


@dataclass(frozen=True)
class Point:
    """A stationary mean-square error, or a gain. The paper prints nothing for the nonlinear estimators."""

    tau: float
    printed: float | None
    theory: float
    simulated: Measured


def printed_errors(mu: float, nu: float, N: float, taus: Array) -> Array:
    """Equations (25) to (27)."""
    forms = ClosedForms.two_state(mu, nu, N)
    ahead, behind = forms.prediction_error(horizon=abs(taus)), forms.smoothing_error(lag=abs(taus))
    return np.asarray(np.where(taus < 0, ahead, behind))


def nonlinear_errors(mu: float, nu: float, N: float, taus: Array, points: int = 400) -> Array:
    """The least errors of any estimator, from the Fokker-Planck equation of the filter's log-odds l.

    The signal is reversible, so what a lag τ tells of it is distributed as a filter run for τ from the prior.
    """

    def log_density(odds: Array) -> Array:
        exponent = (nu - mu) * odds - nu * np.exp(-odds) - mu * np.exp(odds)
        return np.asarray(N / 2 * exponent + 2 * np.logaddexp(odds / 2, -odds / 2))

    prior, wide = math.log(nu / mu), np.linspace(-40, 40, 8001)
    first, last = wide[log_density(wide) > log_density(wide).max() - 30][[0, -1]]
    step = (last - first) / points
    start = round((prior - first) / step)
    odds = prior + step * (np.arange(points) - start)
    steady = np.exp(log_density(odds) - log_density(odds).max())
    steady /= steady.sum()

    # A walk on the grid with that steady density and the same diffusion, 2/N, made symmetric.
    rate, ratio = 2 / N / step**2, np.sqrt(steady[1:] / steady[:-1])
    leaving = rate * (np.append(ratio, 0) + np.append(0, 1 / ratio))
    decays, modes = eigh_tridiagonal(-leaving, np.full(points - 1, rate))
    high = np.outer(expit(odds), expit(odds)) / expit(prior)
    low = np.outer(expit(-odds), expit(-odds)) / expit(-prior)
    # The error for each value that the future's log-odds may take, weighted by how well it fits the past's.
    given = steady @ (4 * high * low / (high + low))

    def error(tau: float) -> float:
        if tau < 0:
            variance = 4 * mu * nu / (mu + nu) ** 2
            return float(variance + (given[start] - variance) * math.exp(2 * (mu + nu) * tau))
        if tau == math.inf:
            return float(given @ steady)
        return float(given * np.sqrt(steady / steady[start]) @ modes @ (np.exp(decays * tau) * modes[start]))

    return np.array([error(tau) for tau in taus])


def _estimator(tau: float, nonlinear: bool, **model: float) -> Diagram:
    name, span = ("smoother", {"lag": tau}) if tau > 0 else ("predictor", {"horizon": -tau})
    if tau == 0:
        name, span = "filter", {}
    return topology("nonlinear-" * nonlinear + name, simulated=True, **model, **span)


def _simulated_error(diagram: Diagram, tau: float, until: float, step: float, seed: int) -> Measured:
    """Theory is the check on the step here, so the runner's own, which repeats each run, is left out."""
    record = ["estimate", "signal"]
    result = run(diagram, until, step=step, every=_EVERY, seed=seed, record=record, check_step=False)
    return mean_square_error(result, _MARGIN, round(max(-tau, 0.0) / _EVERY))


def _exact_error(diagram: Diagram, tau: float) -> float:
    return float(steady_moments(diagram, "estimate", truth="signal", ahead=max(-tau, 0.0)).mean_square)


def curve(mu: float, nu: float, N: float, nonlinear: bool, until: float, seed: int) -> list[Point]:
    """A point for each of SPANS. A linear estimator's theory is the exact error analysis of its diagram."""
    # The equations grow stiff as the noise falls, the nonlinear ones the sooner.
    step = _EVERY / 10 / math.ceil((0.8 if nonlinear else 0.4) / N)
    closed = (nonlinear_errors if nonlinear else printed_errors)(mu, nu, N, np.array(SPANS))
    points = []
    for tau, value in zip(SPANS, closed.tolist(), strict=True):
        diagram = _estimator(tau, nonlinear, mu=mu, nu=nu, N=N, period=step)
        simulated = _simulated_error(diagram, tau, until, step, seed)
        if nonlinear:
            points.append(Point(tau, None, value, simulated))
        else:
            points.append(Point(tau, value, _exact_error(diagram, tau), simulated))
    return points


def _wiener(tau: float, mu: float, nu: float, N: float, simulated: bool = False, **options: float) -> Diagram:
    name, span = ("wiener-smoother", {"lag": tau}) if tau > 0 else ("wiener-predictor", {"horizon": -tau})
    return topology(name, simulated=simulated, mu=mu, nu=nu, N=N, **options, **span)


def printed_transfer(mu: float, nu: float, N: float, tau: float, omega: Any) -> Any:
    """Equations (34) and (35)."""
    return ClosedForms.two_state(mu, nu, N).wiener_transfer(omega, lag=max(tau, 0.0), horizon=max(-tau, 0.0))


def wiener_gain(mu: float, nu: float, N: float, tau: float, omega: float) -> tuple[Point, Point]:
    """The real and the imaginary part of K(iω): as printed, from the diagram's wiring, and from its run on a sine."""
    diagram, settled = _wiener(tau, mu, nu, N), 20.0
    mean, quarter = (nu - mu) / (mu + nu), math.pi / 2 / omega
    result = run(
        diagram,
        settled + quarter + 2 * abs(tau),
        at=[settled, settled + quarter],
        inputs={"y": lambda t: mean + np.cos(omega * (t - settled))},
        tolerance=1e-9,
    )
    # The diagram files an estimate under the time that it is of, and the paper under the time when it is made.
    late = np.exp(-1j * omega * max(tau, 0.0))
    ran = late * complex(result["estimate"][0] - mean, mean - result["estimate"][1])
    printed = printed_transfer(mu, nu, N, tau, omega)
    wired = late * frequency_response(diagram, "y", "estimate", omega)
    return (
        Point(tau, printed.real, wired.real, Measured(ran.real, 0.0)),
        Point(tau, printed.imag, wired.imag, Measured(ran.imag, 0.0)),
    )


def spectral_error(mu: float, nu: float, N: float, tau: float) -> float:
    """Equation (36): the signal's power, less that which the filter puts out."""
    alpha, variance = mu + nu, 4 * mu * nu / (mu + nu) ** 2

    def power(omega: float) -> float:
        seen = 2 * alpha * variance / (omega**2 + alpha**2) + N
        return float(abs(printed_transfer(mu, nu, N, tau, omega)) ** 2 * seen / math.pi)

    return float(variance - quad(power, 0, math.inf, epsabs=1e-7, limit=500)[0])


def wiener_error(mu: float, nu: float, N: float, tau: float, until: float, seed: int) -> Point:
    """The printed value is (37) or (38), and theory is the exact error analysis of the diagram."""
    step = _EVERY / 20
    diagram = _wiener(tau, mu, nu, N, simulated=True, period=step)
    printed = float(printed_errors(mu, nu, N, np.array(tau)))
    return Point(tau, printed, _exact_error(diagram, tau), _simulated_error(diagram, tau, until, step, seed))
