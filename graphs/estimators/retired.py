"""Rebuilds the sampled Kalman estimators from the retired blocks, so that a stepper saved with those can resume.

Its state, and for a lag the samples in its window, are in those blocks' terms. So it goes on with them.
"""

import copy
from dataclasses import replace
from typing import Any

from estiblocks.blocks.estimation.posterior import Posterior
from estiblocks.blocks.estimation.state_equations import Linearised
from estiblocks.blocks.kit.prediction import Predict
from estiblocks.blocks.library.arithmetic import Sum
from estiblocks.blocks.library.matrices import Stack
from estiblocks.blocks.library.memory import UnitDelay
from estiblocks.blocks.retired.adjoint_chain import AdjointChain, AdjointPair, AdjointStep
from estiblocks.blocks.retired.kalman_recursions import (
    AdjointCovariance,
    AdjointMean,
    Innovations,
    KalmanCovariance,
    KalmanMean,
    ModelStep,
)
from estiblocks.graphs.estimators.linear_model import COEFFICIENTS, SYMBOLS, LinearModel, ModelDiagram
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.signal import Signal

_KIT_NODES = ("predict", "y_innovation", "y_update", "tick", "window", "backward", "posterior", "ahead")
_STEP_PORTS = {"F": "gain", "Q": "noise", "state_input": "shift"}


def with_retired_blocks(diagram: Diagram) -> Diagram:
    """A copy in which each ready-made estimator, at any depth, has the blocks that it had before the kit."""
    result = copy.copy(diagram)
    result.nodes = {
        name: replace(node, content=with_retired_blocks(node.content))
        if isinstance(node.content, Diagram)
        else node
        for name, node in diagram.nodes.items()
    }
    predict = getattr(diagram.nodes.get("predict"), "content", None)
    if not isinstance(predict, Predict) or not predict.per_sample or "y_innovation" not in diagram.nodes:
        return result
    varying = tuple(name for name in diagram.nodes if name in SYMBOLS)
    build = ModelDiagram(
        diagram.name, LinearModel(**dict.fromkeys(COEFFICIENTS, 0.0), time=predict.time, varying=varying)
    )
    mean, results = (
        _linear(build, diagram)
        if predict.f is None
        else _extended(build, predict.f, diagram.nodes["y_innovation"].content)
    )
    posterior = build.add("posterior", Posterior, *results, smoothed=len(results) > 2)
    checks = build.add("innovations", Innovations, build.y, mean["residuals"], build.diagram["P"]["gains"])
    renamed = {
        ("y_innovation", "standardised"): (checks.block, "innovation"),
        ("y_update", "log_likelihood"): (checks.block, "log_likelihood"),
    }
    for name in ("estimate", "covariance", "variance"):
        renamed[diagram.outputs["estimate"][0], "x" if name == "estimate" else name] = posterior.block, name
    others = {
        name: replace(node, sources={port: renamed.get(each, each) for port, each in node.sources.items()})
        for name, node in result.nodes.items()
        if name not in _KIT_NODES
    }
    result.nodes = build.diagram.nodes | others
    result.outputs = {name: renamed.get(each, each) for name, each in diagram.outputs.items()}
    result.excursions = [
        *build.diagram.excursions,
        *(each for each in diagram.excursions if each.nodes[0] not in _KIT_NODES),
    ]
    return result


def _linear(build: ModelDiagram, diagram: Diagram) -> tuple[Signal, tuple[Signal, ...]]:
    """The block that gives the residuals, and the inputs of the Posterior."""
    time = build.model.time
    names = [name for name in _STEP_PORTS if time == "continuous" or name in build.wires]
    one = build.add("step", ModelStep, build.y, time=time) if names else build.y
    step = {name: one[_STEP_PORTS[name]] for name in names}
    P = build.add("P", KalmanCovariance, build.y, wires=step)
    x = build.add("x", KalmanMean, build.y, P["gains"], P["mixing"], wires=step)
    if "ahead" in diagram.nodes:
        return x, build.ahead((x, P))
    if "window" in diagram.nodes:
        window = build.add(
            "window", AdjointChain, build.add("M", AdjointStep, x["residuals"], P["gains"], wires=step)
        )
        build.diagram.excursion(window, lag="lag")
        pair = build.add("adjoint", AdjointPair, window)
        return x, (pair, pair["N"], x, P)
    if "backward" in diagram.nodes:
        N = build.add("N", AdjointCovariance, P["gains"], wires=step)
        r = build.add("r", AdjointMean, x["residuals"], P["gains"], wires=step)
        build.diagram.excursion(N, r, lag="lag")
        return x, (r, N, x, P)
    return x, (x, P)


def _extended(build: ModelDiagram, f: Any, innovation: Any) -> tuple[Signal, tuple[Signal, ...]]:
    diagram, (f, h) = build.diagram, (getattr(each, "function", each) for each in (f, innovation.h))
    predicted = diagram.add("predicted", UnitDelay(initial="x0"))
    expected = diagram.add("h", Linearised(h), predicted)
    residual = diagram.add("residual", Sum("+-"), diagram.add("sensors", Stack(1), build.y), expected)
    slope = diagram.add("F", ModelStep(Q=0.0, wired=("F",)), build.y)
    P = build.add("P", KalmanCovariance, build.y, wires={"F": slope, "H": expected["jacobian"]})
    correction = diagram.add("K", KalmanMean(F=0.0), residual, P["gains"], P["mixing"])
    x = diagram.add("x", Sum("++"), correction, predicted)
    moved = diagram.add("f", Linearised(f), x)
    predicted.connect(moved)
    slope.connect(F=moved["jacobian"])
    return correction, (x, P)
