"""The Kalman filter, smoother and predictor for samples of a discrete or a continuous model."""

import math
from typing import Any

from estiblocks.blocks.estimation.adjoint_chain import AdjointChain, AdjointPair, AdjointStep
from estiblocks.blocks.estimation.kalman_recursions import (
    AdjointCovariance,
    AdjointMean,
    KalmanCovariance,
    KalmanMean,
)
from estiblocks.blocks.estimation.posterior import Innovations
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal
from estiblocks.graphs.topologies.linear_model import LinearModel, ModelDiagram, Pair, smoothed_label


def add_covariance(build: ModelDiagram, wires: dict[str, Signal]) -> Signal:
    return build.add("P", KalmanCovariance, build.y, label="FPF^T + Q - KSK^T", signal="P", wires=wires)


def _forward_pair(build: ModelDiagram, step: dict[str, Signal]) -> Pair:
    P = add_covariance(build, step)
    sources = build.y, P["gains"], P["mixing"]
    return build.add("x", KalmanMean, *sources, label=r"Fx + u + K\nu", signal="x", wires=step), P


def with_innovations(diagram: Diagram, mean: str = "x") -> Diagram:
    sources = diagram["y"], diagram[mean]["residuals"], diagram["P"]["gains"]
    checks = diagram.add("innovations", Innovations(), *sources, label=Math(r"S^{-1/2}\nu"))
    diagram.output("innovation", checks, label=Math("e"))
    diagram.output("log_likelihood", checks["log_likelihood"], label=Math(r"\ln p"))
    return diagram


def kalman_filter(model: LinearModel) -> Diagram:
    """Build the Kalman filter, which estimates the state at each sample from the samples up to it.

    Parameters
    ----------
    model : LinearModel
        The model, with n states and m sensors.

    Returns
    -------
    Diagram
        It has the input y, of shape (m,), and the outputs estimate (n,), covariance (n, n), variance (n,), and the
        filter's standardised innovation (m,) and running log_likelihood.

    Examples
    --------
    >>> walk = eb.LinearModel(F=1, H=1, Q=1, R=1, P0=1)
    >>> eb.run(eb.kalman_filter(walk), inputs={"y": ([0, 1], [1, 2])})["estimate"]
    array([[0.5],
           [1.4]])
    """
    build = ModelDiagram("Schematic II for vectors, sampled: filtering", model)
    return with_innovations(build.finish(_forward_pair(build, build.step()), r"\hat x(t\,|\,t)"))


def kalman_smoother(model: LinearModel, lag: Any = math.inf) -> Diagram:
    """Build the Kalman smoother, which estimates the state at each sample from later samples too.

    Parameters
    ----------
    model : LinearModel
        The model, with n states and m sensors.
    lag : float
        How far beyond each time the data are used, in the run's unit of time. By default, to the record's end.

    Returns
    -------
    Diagram
        It has the input y, of shape (m,), and the outputs estimate (n,), covariance (n, n), variance (n,), and the
        filter's standardised innovation (m,) and running log_likelihood.

    Examples
    --------
    >>> walk = eb.LinearModel(F=1, H=1, Q=1, R=1, P0=1)
    >>> gappy = ([0, 1, 2], [1, np.nan, 3])
    >>> 7 * eb.run(eb.kalman_smoother(walk), inputs={"y": gappy})["estimate"][:, 0]
    array([ 6., 11., 16.])
    """
    build = ModelDiagram("Schematic I for vectors, sampled: smoothing", model, lag=lag)
    step = build.step()
    x, P = _forward_pair(build, step)
    r, N = (_reverse_pair if lag == math.inf else _sliding_pair)(build, x, P, step)
    return with_innovations(build.finish((r, N, x, P), smoothed_label(lag)))


def _reverse_pair(build: ModelDiagram, x: Signal, P: Signal, step: dict[str, Signal]) -> Pair:
    N = build.add("N", AdjointCovariance, P["gains"], label="H^TS^{-1}H + L^TNL", signal="N", wires=step)
    r = build.add(
        "r", AdjointMean, x["residuals"], P["gains"], label=r"H^TS^{-1}\nu + L^Tr", signal="r", wires=step
    )
    build.diagram.excursion(N, r, lag="lag")
    return r, N


def _sliding_pair(build: ModelDiagram, x: Signal, P: Signal, step: dict[str, Signal]) -> Pair:
    """The same pair as a product of steps, whose cost does not grow with the lag."""
    one = build.add(
        "M", AdjointStep, x["residuals"], P["gains"], label=r"L^T,\ H^TS^{-1}", signal="M", wires=step
    )
    window = build.add("window", AdjointChain, one, label=r"\prod_{t<s\leq t+\tau} M_s", signal="")
    build.diagram.excursion(window, lag="lag")
    pair = build.add("adjoint", AdjointPair, window, label=r"r,\ N")
    return pair, pair["N"]


def kalman_predictor(model: LinearModel, horizon: Any = 1.0, spacing: Any = 1.0) -> Diagram:
    """Build the Kalman predictor, which estimates the state a fixed time after each sample.

    Parameters
    ----------
    model : LinearModel
        The model, with n states and m sensors.
    horizon : float
        How far ahead to predict, in the run's unit of time.
    spacing : float
        The length of a discrete model's step. The horizon must be a whole number of them.

    Returns
    -------
    Diagram
        It has the input y, of shape (m,), and the outputs estimate (n,), covariance (n, n), variance (n,), and the
        filter's standardised innovation (m,) and running log_likelihood.
    """
    build = ModelDiagram("Schematic III for vectors, sampled: prediction", model, horizon=horizon)
    if model.time == "discrete":
        build.diagram.parameter("spacing", spacing)
    ahead = build.ahead(_forward_pair(build, build.step()))
    return with_innovations(build.finish(ahead, r"\hat x(t+\tau\,|\,t)"))
