"""The Kalman filters, smoothers and predictors for samples, wired from the estimator kit."""

import math
from dataclasses import replace
from typing import Any

from estiblocks.blocks.kit.correction import Innovation
from estiblocks.blocks.kit.prediction import Forecast
from estiblocks.blocks.kit.smoothing import BackwardInformation, Fuse, SpanChain, SpanInformation, SpanOfTick
from estiblocks.blocks.library.previous_path import PreviousPath
from estiblocks.graphs.estimators.blueprint import Blueprint, blueprint_of, blueprint_of_functions
from estiblocks.graphs.estimators.filter_loop import FilterLoop, ModelWiring
from estiblocks.graphs.estimators.linear_model import LinearModel, smoothed_label
from estiblocks.graphs.estimators.model import Model
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.signal import Signal

# The iterated smoother's path has settled when it moves by less than this share of its peak.
_SETTLED = 1e-9


def _title(model: Any, method: str, job: str) -> str:
    return f"Kalman {job}" if isinstance(model, LinearModel) else f"{method.capitalize()} Kalman {job}"


def _filter(name: str, blueprint: Blueprint) -> Diagram:
    wiring = ModelWiring(name, blueprint)
    loop = FilterLoop(wiring).closed()
    wiring.put_out_state(loop.filtered, r"\hat x(t\,|\,t)")
    return loop.put_out_checks()


def kalman_filter(model: Model | LinearModel, *, method: str = "extended") -> Diagram:
    """Build the Kalman filter, which estimates the state at each stamp from the samples up to it.

    Parameters
    ----------
    model : Model or LinearModel
        The model, with n states.
    method : {"extended", "unscented", "iterated"}
        How a nonlinear model is linearised: by Jacobians, by sigma points, or by repeating each update until it
        settles. For a linear model they are the same.

    Returns
    -------
    Diagram
        Its outputs are estimate (n,), covariance (n, n), variance (n,) and the running log_likelihood. From a Model
        it has a port for each input and sensor, and for each sensor the outputs NAME_nis and NAME_rejected. From a
        LinearModel it has the port y, of shape (m,), and the output innovation (m,), which is standardised.

    Examples
    --------
    >>> walk = eb.LinearModel(F=1, H=1, Q=1, R=1, P0=1)
    >>> eb.run(eb.kalman_filter(walk), inputs={"y": ([0, 1], [1, 2])})["estimate"]
    array([[0.5],
           [1.4]])
    """
    blueprint = blueprint_of(model, method)
    return _filter(_title(model, method, "filter"), blueprint)


def kalman_smoother(model: Model | LinearModel, lag: Any = math.inf, *, method: str = "extended") -> Diagram:
    """Build the Kalman smoother, which estimates the state at each stamp from later samples too.

    Parameters
    ----------
    model : Model or LinearModel
        The model, with n states.
    lag : float
        How far beyond each time the data are used, in the run's unit of time. By default, to the record's end.
    method : {"extended", "unscented", "iterated"}
        As for `kalman_filter`. Over a whole record, "iterated" repeats the smoother along its own path, and so finds
        the most probable one. Over a lag, it smooths the iterated filter.

    Returns
    -------
    Diagram
        It has the ports and outputs of `kalman_filter`. The likelihood and the innovations are the filter's.

    Examples
    --------
    >>> walk = eb.LinearModel(F=1, H=1, Q=1, R=1, P0=1)
    >>> gappy = ([0, 1, 2], [1, np.nan, 3])
    >>> 7 * eb.run(eb.kalman_smoother(walk), inputs={"y": gappy})["estimate"][:, 0]
    array([ 6., 11., 16.])
    """
    blueprint = blueprint_of(model, method)
    iterates = method == "iterated" and lag == math.inf and isinstance(model, Model)
    wiring = ModelWiring(_title(model, method, "smoother"), blueprint, **({} if iterates else {"lag": lag}))
    # With no path yet, the first round is the extended smoother.
    about = wiring.add("path", PreviousPath(_SETTLED), None, math.nan, signal=r"\bar x") if iterates else None
    loop = FilterLoop(wiring, about).closed()
    later = _whole_record(wiring, loop) if lag == math.inf else _sliding(wiring, loop)
    smoothed = wiring.add(
        "posterior", Fuse(**blueprint.state, about=iterates), loop.filtered, later, signal=""
    )
    if about is not None:
        about.connect(smoothed.connect(about=about)["path"])
    wiring.put_out_state(smoothed, smoothed_label(lag), "_s")
    return loop.put_out_checks()


def _whole_record(wiring: ModelWiring, loop: FilterLoop) -> Signal:
    block = BackwardInformation(len(loop.updates))
    later = wiring.add("backward", block, loop.predicted, *loop.updates, signal=r"z,\ W")
    if "lag" in wiring.options:
        wiring.diagram.excursion(later, lag=wiring.options["lag"].text)
    return later


def _sliding(wiring: ModelWiring, loop: FilterLoop) -> Signal:
    """The same information from a product of spans, whose cost does not grow with the lag."""
    tick = wiring.add("tick", SpanOfTick(len(loop.updates)), loop.predicted, *loop.updates, signal="")
    window = wiring.add("window", SpanChain(), tick, signal="")
    wiring.diagram.excursion(window, lag=wiring.options["lag"].text)
    return wiring.add("backward", SpanInformation(), window, signal=r"z,\ W")


def kalman_predictor(
    model: Model | LinearModel, horizon: Any = 1.0, spacing: Any = None, *, method: str = "extended"
) -> Diagram:
    """Build the Kalman predictor, which estimates the state a fixed time after each stamp.

    Known inputs keep their present values over the horizon.

    Parameters
    ----------
    model : Model or LinearModel
        The model, with n states.
    horizon : float
        How far ahead to predict, in the run's unit of time.
    spacing : float, optional
        The length of a discrete model's steps, of which the horizon must be a whole number. By default a model that
        uses dt takes the horizon in one step, and any other takes steps of 1.
    method : {"extended", "unscented", "iterated"}
        As for `kalman_filter`.

    Returns
    -------
    Diagram
        It has the ports and outputs of `kalman_filter`. The likelihood and the innovations are the filter's.
    """
    blueprint, spans = blueprint_of(model, method), {"horizon": horizon}
    if model.time == "discrete" and (spacing is not None or blueprint.counts_steps):
        spans["spacing"] = 1.0 if spacing is None else spacing
    wiring = ModelWiring(_title(model, method, "predictor"), blueprint, **spans)
    loop = FilterLoop(wiring).closed()
    ahead = wiring.add("ahead", Forecast(**blueprint.dynamics, **wiring.options), loop.filtered, signal="")
    wiring.put_out_state(ahead, r"\hat x(t+\tau\,|\,t)")
    return loop.put_out_checks()


def extended_kalman_filter(f: Any, h: Any, Q: Any, R: Any, x0: Any, P0: Any) -> Diagram:
    """Build the extended Kalman filter for x[k+1] = f(x[k]) + noise, seen as y = h(x) + noise.

    f and h are linearised about each estimate, with exact Jacobians. For inputs, angles, gates or several
    sensors, use a `Model`.

    Parameters
    ----------
    f, h : callable or str
        NumPy-style functions of x, or formulas in x, t and named parameters. x and f(x) have shape (n,), and h(x)
        shape (m,).
    Q : float or array, shape (n, n)
        The covariance of the state's noise in one step.
    R : float or array, shape (m, m)
        The covariance of one sample's noise.
    x0 : array, shape (n,)
        The state's mean at the first sample, before that sample is used.
    P0 : float or array, shape (n, n)
        Its covariance.

    Returns
    -------
    Diagram
        It has the input y, of shape (m,), and the outputs estimate (n,), covariance (n, n), variance (n,), and the
        filter's standardised innovation (m,) and running log_likelihood.
    """
    parameters = {"Q": Q, "R": R, "x0": x0, "P0": P0}
    return _filter("Extended Kalman filter", blueprint_of_functions(f, h, parameters))


def estimator_for(
    model: Model | LinearModel, mode: str, spans: dict[str, Any], method: str = "extended", watch: bool = True
) -> Diagram:
    """The estimator for the mode "filter", "smooth" or "predict". `spans` has any lag, horizon or spacing."""
    builders: dict[str, Any] = {
        "filter": kalman_filter,
        "smooth": kalman_smoother,
        "predict": kalman_predictor,
    }
    diagram: Diagram = builders[mode](model, **spans, method=method)
    for node in diagram.nodes.values():
        if isinstance(node.content, Innovation) and not watch:
            node.content = replace(node.content, watch=False)
    return diagram
