"""A linear model from a .toml file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, require, require_choice, require_covariance
from estiblocks.blocks.errors import FileError, ParameterError, suggest
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.blocks.symbolic.operations import describe
from estiblocks.fitting.models import computed
from estiblocks.graphs.files.toml import read_toml

_REQUIRED = ("time", "F", "H", "Q", "R", "x0", "P0")
_KEYS = (*_REQUIRED, "state_input", "obs_offset")


def read_model(path: str, given: Mapping[str, Any]) -> tuple[dict[str, Any], int]:
    """The file's keys, with `given` in place of any, and the number of sensors."""
    table = {**read_toml(path), **given}
    try:
        for key in table:
            require(key in _KEYS, f"a model has no key {key!r}. {suggest(key, _KEYS)}")
        for key in _REQUIRED:
            require(key in table, f"it has no {key}. A model needs {', '.join(_REQUIRED)}.")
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
    usual = float(np.median(steps[steps > 0])) if steps.any() else dt or 1.0
    if (abs(steps - usual) <= 0.25 * usual).all():
        return float(steps.mean()) if len(steps) and np.ptp(steps) < 0.01 * usual else usual, None
    return usual, (
        f"A discrete model takes one step a row, but the rows are {steps.min():g} to {steps.max():g} apart. "
        'Give each missing sample a row, or use time = "continuous".'
    )
