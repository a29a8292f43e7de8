"""The errors of schematics I, II and III on the two-state signal: in theory, and measured."""

import numpy as np

from estiblocks.error_analysis.closed_forms import ClosedForms
from estiblocks.graphs.topologies.catalogue import topology
from estiblocks.papers.measured_errors import Measured
from estiblocks.runner.result import Result
from estiblocks.runner.simulation import run

_TOPOLOGY_OF = {"interval": "smoother", "lag": "lag-smoother", "filter": "filter", "predict": "predictor"}


def stationary_errors(mu: float, nu: float, N: float, tau: float) -> dict[str, float]:
    """The mean-square errors of the best linear estimators, for the lag and the horizon tau."""
    forms = ClosedForms.two_state(mu, nu, N)
    return {
        "interval": float(forms.smoothing_error()),
        "lag": float(forms.smoothing_error(lag=tau)),
        "filter": float(forms.smoothing_error(lag=0)),
        "predict": float(forms.prediction_error(horizon=tau)),
    }


def simulate(mu: float, nu: float, N: float, tau: float, until: float) -> dict[str, Result]:
    """The four estimators on one signal and one noise, with ten rows to each tau."""
    spans, step = {"lag": {"lag": tau}, "predict": {"horizon": tau}}, tau / 20
    results = {}
    for kind, name in _TOPOLOGY_OF.items():
        diagram = topology(name, simulated=True, mu=mu, nu=nu, N=N, period=step, **spans.get(kind, {}))
        record = ["estimate", "variance", "signal", "y"]
        results[kind] = run(diagram, until, step=step, every=tau / 10, record=record)
    return results


def measured_errors(results: dict[str, Result], tau: float, margin: float) -> dict[str, Measured]:
    """Leaves out `margin` at each end, where the errors are not yet stationary."""
    errors = {}
    for kind, result in results.items():
        ahead = round(tau / (result.t[1] - result.t[0])) if kind == "predict" else 0
        rows = np.flatnonzero((result.t >= margin) & (result.t <= result.t[-1] - margin - tau))
        errors[kind] = Measured.of((result["estimate"][rows] - result["signal"][rows + ahead]) ** 2)
    return errors
