"""The sampled two-state estimators for real records: with outliers, a noise for each level, or a drifting baseline."""

from dataclasses import replace
from typing import Any

from estiblocks.blocks.kit.noise_mixture import NoiseMixture
from estiblocks.blocks.library.arithmetic import Sum
from estiblocks.graphs.estimators.model import Model, Sensor
from estiblocks.graphs.estimators.structural import add_kalman, quiet_estimator, spans_in
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal

# Picks the baseline from its state, whose other entry is the slope.
_BASELINE = (1.0, 0.0)


def with_mixture(diagram: Diagram, mode: str, settings: dict[str, Any]) -> Diagram:
    """Give a sampled two-state estimator the evidence of a NoiseMixture. `settings` has its parameters' values.

    Which of `outliers`, `r_high` and `q` are among them decides the model. With `q`, a Kalman estimator in the same
    `mode` follows a baseline: a random walk from 0, on a ramp whose slope has the prior variance `p0_slope`.
    """
    for name, value in settings.items():
        diagram.parameters.pop(name, None)
        diagram.parameter(name, value)
    given: dict[str, Any] = {name: name if name in settings else None for name in ("outliers", "r_high")}
    levels: dict[str, Any] = {
        "noise": "r",
        "low": "low",
        "high": "high",
        "H": _BASELINE if "q" in settings else None,
    }
    block = NoiseMixture(outliers=given["outliers"], noise_high=given["r_high"], **levels)
    diagram.nodes["evidence"] = replace(diagram.nodes["evidence"], content=block, label=None)
    mixture = diagram["evidence"].connect(predicted=diagram["l"]["predicted"])
    for node in diagram.nodes.values():
        node.sources |= {
            port: (name, mixture.port) for port, (name, _) in node.sources.items() if name == "evidence"
        }
    if given["outliers"]:
        diagram.output("p_outlier", mixture["p_outlier"], label=Math(r"P(\mathrm{outlier})"))
    if "q" in settings:
        sensors, inputs = (
            {"y": Sensor(_BASELINE, "noise")},
            ["noise", "jump"] if given["outliers"] else ["noise"],
        )
        Q = ["q * dt + jump" if given["outliers"] else "q * dt", 0]
        shared = {"q": "q", "p0_slope": "p0_slope"}
        walk = Model(
            [[1, "dt"], [0, 1]], Q, P0=[0, "p0_slope"], sensors=sensors, inputs=inputs, parameters=shared
        )
        spans = spans_in(settings)
        _add_baseline(diagram, add_kalman(diagram, "baseline", quiet_estimator(walk, mode, spans), mixture))
    return diagram


def _add_baseline(diagram: Diagram, baseline: Signal) -> None:
    for name in [name for name in ("estimate", "variance") if name in diagram.outputs]:
        total = diagram.add(f"_{name}", Sum("++"), Signal(diagram, *diagram.outputs[name]), baseline[name][0])
        diagram.outputs[name] = total.block, total.port
    diagram.output("baseline", baseline["estimate"][0])
