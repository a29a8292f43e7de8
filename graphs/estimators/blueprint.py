"""What each kind of model asks of the kit's blocks: their options, and the diagram's ports and named parameters."""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.core.parameters import require, require_choice
from estiblocks.blocks.kit.linearisation import METHODS, SIGMA_POINTS
from estiblocks.blocks.kit.model_terms import OfState
from estiblocks.graphs.estimators.linear_model import COEFFICIENTS, SYMBOLS, LinearModel
from estiblocks.graphs.estimators.model import Model

Options = dict[str, Any]


@dataclass
class Blueprint:
    """`ports` has each input port's symbol, if it has one. The rest, apart from `parameters`, are blocks' options."""

    ports: dict[str, str]
    parameters: dict[str, Any]
    # Those of Predict that Forecast shares, and its others.
    dynamics: Options
    timing: Options
    # For each sensor, those of Innovation that DrawSample shares, and its others.
    sensors: dict[str, Options]
    judging: dict[str, Options]
    # Those of Update, Fuse and DrawState.
    state: Options = field(default_factory=dict)
    # Whether a step is one sample long, whatever the time between them.
    counts_steps: bool = True

    @property
    def per_sample(self) -> bool:
        return bool(self.timing.get("per_sample"))


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def blueprint_of(model: Any, method: str = "extended") -> Blueprint:
    require_choice("method", method, METHODS)
    if isinstance(model, LinearModel):
        return _of_linear_model(model)
    require(isinstance(model, Model), f"{model!r:.60} is not a model. Give a Model or a LinearModel.")
    return _of_model(model, method)


def _of_linear_model(model: LinearModel) -> Blueprint:
    def options(*names: str) -> Options:
        return {name: name for name in names} | {"known": tuple(n for n in model.varying if n in names)}

    return Blueprint(
        {"y": "y(t)"} | {name: f"{SYMBOLS[name]}(t)" for name in model.varying},
        {name: getattr(model, name) for name in COEFFICIENTS if name not in model.varying},
        options("F", "Q", "state_input") | {"time": model.time},
        {"x0": "x0", "P0": "P0", "apart": "auto", "per_sample": True},
        {"y": options("H", "R", "obs_offset")},
        {"y": {"per_sample": True, "watch": False}},
    )


def blueprint_of_functions(f: Any, h: Any, parameters: dict[str, Any]) -> Blueprint:
    """A model like a LinearModel, with functions of the state in place of F and H."""
    f, h = (OfState(each) if callable(each) else each for each in (f, h))
    timing = {"x0": "x0", "P0": "P0", "per_sample": True}
    return Blueprint(
        {"y": "y(t)"},
        parameters,
        {"f": f, "Q": "Q"},
        timing,
        {"y": {"h": h, "R": "R"}},
        {"y": {"per_sample": True}},
    )


def _of_model(model: Model, method: str) -> Blueprint:
    parameters = dict(model.parameters)

    def named(name: str, term: Any) -> Any:
        """A constant becomes a named parameter, so that it can be set and fitted."""
        if callable(term):
            return term
        if formula := as_formula(term):
            return formula.text
        name = unused_name(re.sub(r"\W|^(?=\d)", "_", name), {*parameters, *model.inputs})
        parameters[name] = term
        return name

    def is_matrix(term: Any) -> bool:
        return not callable(term) and set(model._names_in(term)) <= set(model.parameters)

    def common(angles: Any, *terms: Any) -> Options:
        used = model._names_in(*terms)
        return {
            "known": tuple(name for name in model.inputs if name in used),
            "parameters": tuple(
                name for name in model.parameters if name in used and any(map(callable, terms))
            ),
            "angles": angles if np.size(angles) and angles is not None else None,
        }

    linearising = {"method": method}
    if method == "unscented":
        linearising["sigma_points"] = named("sigma_points", SIGMA_POINTS)
    dynamics = {"F": named("F", model.f)} if is_matrix(model.f) else {"f": named("F", model.f)}
    dynamics |= (
        {"Q": named("Q", model.Q), "time": model.time} | linearising | common(model.angles, model.f, model.Q)
    )
    is_linear = is_matrix(model.f) and all(is_matrix(each.h) for each in model.sensors.values())
    timing = {"x0": named("x0", model.x0), "P0": named("P0", model.P0), "input_timing": model.input_timing}
    sensors = {
        name: {"H" if is_matrix(each.h) else "h": named(f"{name}_H", each.h), "R": named(f"{name}_R", each.R)}
        | common(each.angles, each.h, each.R)
        for name, each in model.sensors.items()
    }
    state = common(model.angles, model.normalise) | {"normalise": model.normalise}
    # An input that nothing uses still adds its stamps.
    used = {name for each in (*sensors.values(), state) for name in each["known"]} - set(dynamics["known"])
    dynamics["known"] = tuple(name for name in model.inputs if name not in used)
    counts_steps = "dt" not in model._names_in(model.f, model.Q)
    if counts_steps and model.time == "discrete" and len(model.inputs) + len(model.sensors) > 1:
        timing["watch"] = True
    return Blueprint(
        dict.fromkeys([*model.inputs, *model.sensors], ""),
        parameters,
        dynamics,
        timing | {"apart": "auto" if is_linear else "diffuse"},
        sensors,
        {name: {"gate": each.gate} | linearising for name, each in model.sensors.items()},
        state,
        counts_steps,
    )
