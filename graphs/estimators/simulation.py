"""A model's own simulation."""

from collections.abc import Mapping
from typing import Any

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.kit.prediction import Predict
from estiblocks.blocks.kit.simulating import DrawSample, DrawState, StateError
from estiblocks.blocks.library.memory import SampleHold
from estiblocks.graphs.estimators.blueprint import blueprint_of
from estiblocks.graphs.estimators.filter_loop import ModelWiring
from estiblocks.graphs.estimators.linear_model import LinearModel
from estiblocks.graphs.estimators.model import Model
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math


def simulated(model: Model | LinearModel, period: Any, estimator: Diagram | None = None) -> Diagram:
    """Build a simulation of a model, with its noise, and if you like feed an estimator from it.

    The state starts at a draw from x0 and P0; a diffuse state starts at x0. It steps from each stamp to the next, as
    the filter assumes. In a continuous nonlinear model, each step's noise is normal, with the filter's covariance.

    Parameters
    ----------
    model : Model or LinearModel
        The model, with n states.
    period : float or dict
        The time between a sensor's samples: one for all, or one for each name.
    estimator : Diagram, optional
        A diagram whose ports are among the model's, such as its `kalman_filter`. It keeps its own parameters, which
        a run sets as "estimator.NAME".

    Returns
    -------
    Diagram
        It has a port for each known input. Its outputs are the true state, signal (n,), and each sensor's samples,
        which are held between their ticks. With an estimator it has that one's outputs too, and error, which is
        estimate − signal with angles wrapped.

    Examples
    --------
    >>> walk = eb.Model(f=1, Q=0.1, P0=1, sensors={"y": eb.Sensor(h=1, R=1)})
    >>> trial = eb.run(eb.simulated(walk, 1, eb.kalman_filter(walk)), until=20_000)
    >>> round(float(np.mean(trial["error"] ** 2 / trial["variance"])), 1)
    1.0
    """
    blueprint = blueprint_of(model)
    periods = dict(period) if isinstance(period, Mapping) else dict.fromkeys(blueprint.sensors, period)
    require(
        set(periods) == set(blueprint.sensors),
        f"period must give a time for each of {list(blueprint.sensors)}.",
    )
    wiring = ModelWiring("Simulation", blueprint, [port for port in blueprint.ports if port not in periods])
    diagram, timing = wiring.diagram, {**blueprint.timing, "apart": "diffuse"}
    predicted = wiring.add("predict", Predict(**blueprint.dynamics, **timing), None, signal="")
    if blueprint.per_sample:
        state = wiring.add("state", DrawState(period=periods["y"]), predicted, signal="x")
    else:
        # The state steps at the stamps of every input, as the filter does.
        options = {**blueprint.state, "known": diagram.inputs}
        state = wiring.add("state", DrawState(list(periods.values()), **options), predicted, signal="x")
    predicted.connect(state)
    diagram.output("signal", state, label=Math("x"))
    feeds = {port: diagram[port] for port in diagram.inputs}
    for name, options in blueprint.sensors.items():
        if "dt" in DrawSample(**options)._uses("h", "R"):
            # For the filter, dt is the time since the previous stamp of any port. So draw at each, and sample that.
            drawn = wiring.add(f"{name}_draw", DrawSample(**options), state, signal="")
            feeds[name] = wiring.add(name, SampleHold(periods[name]), drawn, signal="")
        else:
            feeds[name] = wiring.add(name, DrawSample(**options, period=periods[name]), state, signal="")
        diagram.output(name, feeds[name])
    if estimator is not None:
        unfed = [port for port in getattr(estimator, "inputs", ()) if port not in feeds]
        require(
            isinstance(estimator, Diagram) and not unfed,
            f"The estimator must be a diagram with ports among {list(feeds)}.",
        )
        found = wiring.add("estimator", estimator, *(feeds[port] for port in estimator.inputs), signal="")
        for name in estimator.outputs:
            diagram.output(name, found[name], label=estimator.output_labels.get(name))
        if "estimate" in estimator.outputs:
            error = StateError(blueprint.dynamics.get("angles"))
            diagram.output("error", wiring.add("error", error, found["estimate"], state, signal=""))
    return diagram
