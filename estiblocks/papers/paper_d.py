"""Paper D's figures 1 and 2 and its table: does a spline through Kalman's estimates cut the error?

The signal is Ornstein-Uhlenbeck with unit variance and correlation time, sampled every `step` with noise
of variance r. The paper gives neither its signal's level nor r, so only its ratios can be compared.
"""

import math
from dataclasses import dataclass

import numpy as np

from estiblocks.blocks.library.splines import LinearInterpolation
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.topologies.catalogue import topology
from estiblocks.papers.measured_errors import Measured, mean_square_error
from estiblocks.runner.result import Result
from estiblocks.runner.simulation import run

# The error variances in the paper's table, by step: the filter's at the knots, and the spline's over the path.
PRINTED = {0.1: {"knots": 4.6756, "hermite": 0.8551}, 0.5: {"knots": 7.7644, "hermite": 1.7638}}
FIGURE_STEPS = {1: 0.1, 2: 0.5}
NOISES = (0.1, 1.0)
# The source of "kalman-spline" moves this many times from one sample to the next.
_POINTS = 10
# The samples left out at each end of a run, where the errors are not yet stationary.
_MARGIN = 100


@dataclass(frozen=True)
class Row:
    """Mean-square errors by method, and the gain of the spline: the error at the knots over its own.

    "knots" and "smoother_at_knots" are at the samples; "hold", "linear", "hermite" and the optimal
    "smoother", which no method can beat, are over the whole path.
    """

    step: float
    r: float
    theory: dict[str, float]
    simulated: dict[str, Measured]
    printed_gain: float
    theory_gain: float
    simulated_gain: Measured


def extrapolation_error(N: float, horizon: float, until: float) -> tuple[float, Measured]:
    """The error of the extrapolator (8) by its own Riccati equation, and simulated. Horizon 0 is the filter (4)."""
    step, every, record = 0.025, 0.25, ["estimate", "signal", "variance"]
    diagram = topology("extrapolator", simulated=True, F=-1.0, Q=2.0, R=N, horizon=horizon, period=step)
    result = run(diagram, until, step=step, every=every, record=record, check_step=False)
    return result["variance"][-1], mean_square_error(result, margin=40, ahead=round(horizon / every))


def stationary_errors(step: float, r: float) -> dict[str, float]:
    """The errors of `Row`, in closed form."""
    f, q = math.exp(-step), -math.expm1(-2 * step)
    middle = q * (1 - r) / 2
    predicted = middle + math.sqrt(middle**2 + q * r)
    gain = predicted / (predicted + r)
    filtered = gain * r
    back = filtered * f / predicted
    smoothed = (filtered - back**2 * predicted) / (1 - back**2)

    # Each method weighs the estimates at knots −1, 0, 1 and 2, for a point the share p beyond knot 0.
    p, zero = np.arange(_POINTS) / _POINTS, np.zeros(_POINTS)
    leaving, arriving = p * (1 - p) ** 2 / 2, -(p**2) * (1 - p) / 2
    weights = {
        "hold": [zero, zero + 1, zero, zero],
        "linear": [zero, 1 - p, p, zero],
        "hermite": [-leaving, (1 - p) ** 2 * (1 + 2 * p) - arriving, p**2 * (3 - 2 * p) + leaving, arriving],
    }
    among = (1 - filtered) * f ** abs(np.arange(4)[:, None] - np.arange(4))
    with_signal = [(1 - filtered) * f ** (p + 1), (1 - filtered) * f**p]
    for knot in (1, 2):
        with_signal.append((1 - gain) * f * with_signal[-1] + gain * f ** (knot - p))
    errors = {
        name: float(np.mean(1 + np.sum(np.array(w) * (among @ w - 2 * np.array(with_signal)), axis=0)))
        for name, w in weights.items()
    }
    # Between two samples the signal is a bridge: a mix of its ends, and noise that no sample sees.
    left, right = np.sinh(step * (1 - p)) / math.sinh(step), np.sinh(step * p) / math.sinh(step)
    bridge = 1 - left * f**p - right * f ** (1 - p)
    smoother = float(np.mean(bridge + smoothed * (left**2 + right**2 + 2 * back * left * right)))
    return {"knots": filtered, "smoother_at_knots": smoothed, **errors, "smoother": smoother}


def simulate(step: float, r: float, samples: int) -> Result:
    """The signal and each method's path."""
    diagram = topology("kalman-spline", simulated=True, period=step, r=r)
    diagram.output("linear", diagram.add("lines", LinearInterpolation(), diagram["kalman"]))
    record = ["signal", "y", "knots", "linear", "estimate"]
    result = run(diagram, samples * step, every=step / _POINTS, record=record)
    y = np.where(np.arange(len(result.t)) % _POINTS, np.nan, result["y"])
    best = run(
        topology("sampled-smoother", alpha=1.0, mean=0.0, variance=1.0, r=r), inputs={"y": (result.t, y)}
    )
    paths = {"hold": result["knots"], "linear": result["linear"], "hermite": result["estimate"]}
    return Result(result.t, {"signal": result["signal"], **paths, "smoother": best["estimate"]})


def figure(number: int) -> dict[str, Array]:
    """Figure 1 or 2, with the paper's 100 samples. Names that start with "knot" go with "knot_t"."""
    result = simulate(FIGURE_STEPS[number], NOISES[0], 100)
    signal, knots = result["signal"], slice(None, None, _POINTS)
    return {
        "t": result.t,
        "signal": signal,
        "spline": result["hermite"],
        "spline_error": result["hermite"] - signal,
        "knot_t": result.t[knots],
        "knot_estimate": result["hold"][knots],
        "knot_error": (result["hold"] - signal)[knots],
    }


def _table_row(step: float, r: float, samples: int) -> Row:
    result, inner = simulate(step, r, samples + 2 * _MARGIN), slice(_MARGIN, -_MARGIN)
    squares = {
        name: ((result[name] - result["signal"])[:-1] ** 2).reshape(-1, _POINTS)[inner]
        for name in ("hold", "linear", "hermite", "smoother")
    }
    series = {"knots": squares["hold"][:, 0], "smoother_at_knots": squares["smoother"][:, 0]}
    series |= {name: each.mean(axis=1) for name, each in squares.items()}
    measured, theory = {name: Measured.of(each) for name, each in series.items()}, stationary_errors(step, r)
    # The two errors come from one run, so the ratio's interval is that of its linearisation.
    gain = measured["knots"].value / measured["hermite"].value
    spread = Measured.of((series["knots"] - gain * series["hermite"]) / measured["hermite"].value).half_width
    gains = (each["knots"] / each["hermite"] for each in (PRINTED[step], theory))
    return Row(step, r, theory, measured, next(gains), next(gains), Measured(gain, spread))


def table(samples: int = 50_000) -> list[Row]:
    """A row for each of the paper's steps, at a low and a high noise."""
    return [_table_row(step, r, samples) for step in PRINTED for r in NOISES]
