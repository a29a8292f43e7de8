"""The models that a .toml file can hold: a linear one, or one with inputs and sensors."""

from dataclasses import fields
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, require, require_choice, require_covariance
from estiblocks.blocks.errors import FileError, ParameterError, suggest
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.blocks.symbolic.operations import describe
from estiblocks.fitting.models import computed
from estiblocks.fitting.starts import usual_spacing
from estiblocks.graphs.estimators.kalman import kalman_filter
from estiblocks.graphs.estimators.linear_model import LinearModel
from estiblocks.graphs.estimators.model import Model, Sensor

_REQUIRED = ("time", "F", "H", "Q", "R", "x0", "P0")
_KEYS = (*_REQUIRED, "state_input", "obs_offset")
_MODEL_KEYS = (*(each.name for each in fields(Model)), "method", "fit")
_SENSOR_KEYS = tuple(each.name for each in fields(Sensor))


def _require_keys(title: str, table: Any, needed: tuple[str, ...], known: tuple[str, ...]) -> None:
    require(isinstance(table, dict), f"{title} must be a table with the keys {', '.join(needed)}.")
    for key in table:
        require(key in known, f"{title} has no key {key!r}. {suggest(key, known)}")
    for key in needed:
        require(key in table, f"it has no {key}. {title.capitalize()} needs {', '.join(needed)}.")


def sensor_model(path: str, table: dict[str, Any]) -> tuple[Model, str, tuple[str, ...]]:
    """The Model in a file's table, its method, and the parameters to fit."""
    try:
        _require_keys("a model", table, ("f", "Q", "sensors"), _MODEL_KEYS)
        require(isinstance(table["sensors"], dict), "write each sensor as a table [sensors.NAME].")
        for name, each in table["sensors"].items():
            _require_keys(f"the sensor {name!r}", each, ("h", "R"), _SENSOR_KEYS)
        options: dict[str, Any] = {
            **table,
            "sensors": {name: Sensor(**each) for name, each in table["sensors"].items()},
        }
        method = checked("method", "str", options.pop("method", "extended"))
        free = checked("fit", "names", options.pop("fit", ()))
        for key in options.keys() & {"time", "input_timing"}:
            checked(key, "str", options[key])
        model = Model(**options)
        known = kalman_filter(model, method=method).parameters
        for name in free:
            require(name in known, f"fit names {name!r}, which is no parameter. {suggest(name, known)}")
    except ParameterError as error:
        raise FileError(f"{path}: {error}") from None
    return model, method, free


def as_table(model: LinearModel) -> dict[str, Any]:
    require(not model.varying, "estimate cannot feed varying coefficients. Make them the inputs of a Model.")
    return {key: getattr(model, key) for key in _KEYS}


def linear_model(path: str, table: dict[str, Any]) -> tuple[dict[str, Any], int]:
    """A linear model's keys as numbers, and the number of its sensors."""
    try:
        _require_keys("a model", table, _REQUIRED, _KEYS)
        require_choice("time", checked("time", "str", table["time"]), ("discrete", "continuous"))
        model = {key: _numbers(key, table[key]) for key in _KEYS[1:] if key in table}
        sensors = _sensors(model)
        for key in ("Q", "R"):
            require_covariance(key, model[key])
    except ParameterError as error:
        raise FileError(f"{path}: {error}") from None
    return {"time": table["time"], **model}, sensors


def _numbers(key: str, value: Any) -> Any:
    value = checked(key, "Parameter", computed(key, value))
    usable = np.isfinite(value) | ((value == np.inf) & (key == "P0"))
    require(usable.all(), f"{key} holds {np.asarray(value)[~usable][:1].sum()}. Give finite numbers.")
    return value


def _sensors(model: dict[str, Any]) -> int:
    shapes = {key: np.shape(value) for key, value in model.items()}
    states = next(
        (shapes[key][-1] for key in ("F", "H", "Q", "P0", "x0", "state_input") if shapes.get(key)), 1
    )
    sensors = (states, 1, *shapes["H"][:1])[len(shapes["H"])]
    for key, shape in shapes.items():
        size = sensors if key in ("R", "obs_offset") else states
        full = (sensors, states) if key == "H" else (size, size) if key[0].isupper() else (size,)
        require(
            shape in ((), (size,), full),
            f"{key} is {describe(shape)}, but the model has {states} state(s) and {sensors} sensor(s). "
            f"Give {describe(full)}.",
        )
    return sensors


def row_spacing(times: Array, dt: float | None) -> tuple[float, str | None]:
    """The length of a discrete model's step, and a warning if the rows are not about that far apart."""
    steps = np.diff(times)
    usual = usual_spacing(times) if steps.any() else dt or 1.0
    if (abs(steps - usual) <= 0.25 * usual).all():
        return float(steps.mean()) if len(steps) and np.ptp(steps) < 0.01 * usual else usual, None
    return usual, (
        f"A discrete model takes one step a row, but the rows are {steps.min():g} to {steps.max():g} apart. "
        'Give each missing sample a row, or use time = "continuous".'
    )
