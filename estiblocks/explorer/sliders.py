"""Which parameters the explorer's slider moves, and through which values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.core.parameters import numbers, require
from estiblocks.blocks.errors import ParameterError, suggest
from estiblocks.graphs.analysis.hierarchy import Hierarchy
from estiblocks.graphs.model.names import dotted

Vary = str | Sequence[str] | Mapping[str, Any] | None

_FACTORS = (0.1, 0.2, 0.5, 1, 2, 5, 10)
_MOST_VALUES = 40
# The default sliders: one for the noise, and one for the lag or the horizon.
_USUAL = (("N", "r", "R"), ("lag", "horizon"))


class Slider(NamedTuple):
    """`own` is the value of the run itself. Values that were not `asked` for may fail, and are then left out."""

    name: str
    own: float
    values: list[float]
    asked: bool


def _scalars(hierarchy: Hierarchy) -> dict[str, float]:
    """Every parameter that is one number, named or a block's own, by the name that a run sets it by."""
    found = {
        dotted((*member.path, name)): value
        for member in hierarchy.blocks
        if member.kind != "Input" and member.path in hierarchy.analysis.flat.parts
        for name, value in vars(hierarchy.analysis.flat.parts[member.path].block).items()
        if not name.startswith("_") and isinstance(value, float)
    }
    named = ((each.symbol.data, each.value) for each in hierarchy.parameters if not np.ndim(each.value))
    return {dotted((*key.path, key.name)): float(value) for key, value in named} | found


def _usual(hierarchy: Hierarchy, scalars: dict[str, float]) -> list[str]:
    # An iteration can take minutes with other parameters, so it gets a slider only on request.
    if any(pass_.iteration for pass_ in hierarchy.analysis.passes):
        return []
    free = [
        each.symbol.data.name
        for each in hierarchy.parameters
        if not each.symbol.data.path and as_formula(each.definition) is None
    ]
    free = [name for name in free if 0 < abs(scalars.get(name, 0)) < math.inf]
    chosen = [next((name for name in names if name in free), "") for names in _USUAL]
    return [name for name in chosen if name] or free[:1]


def sliders(hierarchy: Hierarchy, vary: Vary) -> list[Slider]:
    scalars = _scalars(hierarchy)
    wanted: Any = _usual(hierarchy, scalars) if vary is None else [vary] if isinstance(vary, str) else vary
    require(
        isinstance(wanted, Mapping | list | tuple),
        f"vary is {vary!r}. Give a parameter's name, or names with values such as {{'N': [0.1, 1]}}.",
    )
    found = []
    for name, given in (wanted if isinstance(wanted, Mapping) else dict.fromkeys(wanted)).items():
        if name not in scalars:
            raise ParameterError(
                f"No parameter {name!r} is one number that can be varied. {suggest(str(name), scalars)}"
            )
        own = scalars[name]
        if given is None:
            require(
                0 < abs(own) < math.inf,
                f"{name} is {own:g}, which gives no scale. Give the values to vary it over.",
            )
            values = [own if factor == 1 else float(f"{own * factor:.3g}") for factor in _FACTORS]
        else:
            listed = np.atleast_1d(numbers(name, given))
            require(
                listed.ndim == 1 and 0 < listed.size <= _MOST_VALUES and not np.isnan(listed).any(),
                f"Cannot vary {name} over these values. Give a list of 1 to {_MOST_VALUES} numbers.",
            )
            values = listed.tolist()
        found.append(Slider(name, own, sorted({own, *values}), given is not None))
    return found
