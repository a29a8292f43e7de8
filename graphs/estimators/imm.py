"""The interacting multiple model filter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.kit.mixing import Mix, MixInnovations
from estiblocks.graphs.estimators.blueprint import Blueprint, blueprint_of
from estiblocks.graphs.estimators.filter_loop import FilterLoop, ModelWiring, put_out_verdicts
from estiblocks.graphs.estimators.model import Model
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math


def imm_filter(models: Sequence[Model], switching: Any, *, method: str = "extended") -> Diagram:
    """Build the interacting multiple model filter, for a state that switches between models, as in a manoeuvre.

    A named parameter that has one value in all the models that have it keeps its name. Any other gets the model's
    number, as in Q_1 and Q_2. A gate rejects a sample only if every model's does.

    Parameters
    ----------
    models : sequence of Model
        They have the same sensors and the same n states, and each a finite P0. At first they are equally likely.
    switching : array, shape (models, models)
        switching[i][j] is the probability of going from model i to model j between two stamps.
    method : {"extended", "unscented", "iterated"}
        As for `kalman_filter`.

    Returns
    -------
    Diagram
        It has the ports and outputs of `kalman_filter`, and the output probabilities, with an entry for each model.
        NAME_nis is the models' average, weighted by those.
    """
    require(
        isinstance(models, list | tuple) and models, "imm_filter takes a list of models. Give at least one."
    )
    blueprints = [blueprint_of(each, method) for each in models]
    sensors = list(blueprints[0].sensors)
    for each in blueprints:
        require(
            set(each.sensors) == set(sensors),
            f"The models have the sensors {sensors} and {list(each.sensors)}. Give all the same.",
        )
    parameters, renamed = _shared_parameters(blueprints)
    ports = {
        port: symbol for each in blueprints for port, symbol in each.ports.items() if port not in sensors
    }
    whole = replace(
        blueprints[0],
        ports=ports | {name: blueprints[0].ports[name] for name in sensors},
        parameters=parameters,
    )
    wiring = ModelWiring("Interacting multiple model filter", whole, switching=switching)
    gated = [
        name for name in sensors if any(each.judging[name].get("gate") is not None for each in blueprints)
    ]
    filters = []
    for k, (blueprint, names) in enumerate(zip(blueprints, renamed, strict=True), 1):
        branch = _branch(k, replace(blueprint, parameters=blueprint.parameters | names), gated)
        filters.append(
            wiring.add(
                f"model{k}",
                branch,
                *(wiring.diagram[port] for port in blueprint.ports),
                signal=rf"\hat x_{{{k}}},\ P_{{{k}}}",
            )
        )
    angles = blueprints[0].dynamics.get("angles")
    mixed = wiring.add("mix", Mix(wiring.options["switching"], len(filters), angles), *filters, signal="")
    wiring.put_out_state(mixed, r"\hat x(t\,|\,t)")
    wiring.diagram.output("log_likelihood", mixed["log_likelihood"], label=Math(r"\ln p"))
    wiring.diagram.output("probabilities", mixed["probabilities"], label=Math(r"\mu"))
    for k, one in enumerate(filters, 1):
        one.connect(mixed=mixed[f"x{k}"])
    for name in sensors:
        innovations = (each[f"{name}_innovation"] for each in filters)
        verdict = wiring.add(
            f"{name}_innovation",
            MixInnovations(len(filters)),
            mixed["probabilities"],
            *innovations,
            signal="",
        )
        put_out_verdicts(wiring.diagram, name, verdict)
        for one in filters if name in gated else ():
            one.connect(**{f"{name}_rejected": verdict["rejected"]})
    return wiring.diagram


def _shared_parameters(blueprints: list[Blueprint]) -> tuple[dict[str, Any], list[dict[str, str]]]:
    """The outer diagram's parameters, and for each model what its own are called there. Formulas stay inside."""
    parameters: dict[str, Any] = {}
    renamed: list[dict[str, str]] = [{} for _ in blueprints]
    for k, blueprint in enumerate(blueprints):
        for name, value in blueprint.parameters.items():
            if as_formula(value) is None:
                others = [each.parameters[name] for each in blueprints if name in each.parameters]
                is_shared = all(as_formula(each) is None and np.array_equal(each, value) for each in others)
                renamed[k][name] = name if is_shared else f"{name}_{k + 1}"
                parameters[renamed[k][name]] = value
    return parameters, renamed


def _branch(number: int, blueprint: Blueprint, gated: list[str]) -> Diagram:
    """One model's filter, with its loop open."""
    require(
        "mixed" not in blueprint.ports, "In imm_filter, no input or sensor can be called 'mixed'. Rename it."
    )
    wiring = ModelWiring(
        f"Kalman filter {number}", replace(blueprint, timing=blueprint.timing | {"apart": "diffuse"})
    )
    loop = FilterLoop(wiring, watch=False)
    loop.predicted.connect(wiring.diagram.input("mixed"))
    wiring.diagram.output("x", loop.filtered)
    for (name, innovation), update in zip(loop.innovations.items(), loop.updates, strict=True):
        wiring.diagram.output(f"{name}_innovation", innovation)
        if name in gated:
            update.connect(rejected=wiring.diagram.input(f"{name}_rejected"))
    return wiring.diagram
