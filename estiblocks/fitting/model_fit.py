"""Fits the parameters of a named model that the user has not set."""

import math
from dataclasses import replace

import numpy as np

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import SimulationError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting.fit import Fit, Likelihood, most_likely
from estiblocks.fitting.models import LOCATIONS, NEGLIGIBLE, SHARES, Bounds, NamedModel, Settings
from estiblocks.fitting.starts import Outline
from estiblocks.fitting.unknowns import Range, Values

# A long record's search runs on this many of its first samples, or on a fiftieth if that is more.
_PILOT = 20_000


def with_some_noise(values: Values, y: Array) -> Values:
    """r = 0, for exact samples, as a variance too small to change any digit."""
    return values if values["r"] else {**values, "r": NEGLIGIBLE * (float(np.nanvar(y)) or 1.0)}


def fit_model(model: NamedModel, given: Values, times: Array, y: Array) -> Fit:
    free = [name for name in model.parameters if name not in given]
    _require_enough(free, y)
    is_robust = "outliers" in model.parameters
    # The mean is taken off, so that a record such as 1e9 ± 1 keeps the digits that finite differences need.
    centre = float(np.nanmedian(y) if is_robust else np.nanmean(y))
    y, given = y - centre, _shifted(given, -centre)
    # The coordinates are scaled by the first start, so that must come from the outline that suits the model.
    outlines = Outline.of(times, y)[:: -1 if is_robust else 1]
    outline, bounds = outlines[0], model.bounds(outlines[0])
    starts = [_within(_beside(start, given), bounds) for each in outlines for start in model.starts(each)]
    first = starts[0]
    ranges = {
        name: Range(first[name], scale=math.sqrt(outline.variance if name == "mean" else first["r"]))
        if name in LOCATIONS
        else Range(first[name], *(SHARES | bounds).get(name, (0.0, math.inf)))
        for name in free
    }
    replay = model.likelihood()

    def likelihood_of(rows: slice) -> Likelihood:
        def settings(values: Values) -> Settings:
            return model.settings(**with_some_noise({**given, **values}, y[rows]))

        try:
            repeat = replay.on({"y": (times[rows], y[rows])}, settings({name: first[name] for name in free}))
        except SimulationError:
            return lambda values: -math.inf
        return lambda values: repeat(settings(values))

    pilot = None
    if len(outline.values) > 3 * _PILOT:
        pilot = likelihood_of(slice(np.flatnonzero(~np.isnan(y))[max(_PILOT, len(outline.values) // 50)]))
    found, _ = most_likely(likelihood_of(slice(None)), ranges, starts, pilot)
    require(
        math.isfinite(found.log_likelihood),
        f"No values of {', '.join(free)} make these data possible. Check the parameters that are set.",
    )
    intervals = {
        name: (low + centre, high + centre) if name in LOCATIONS else (low, high)
        for name, (low, high) in found.intervals.items()
    }
    return replace(found, parameters=_shifted(found.parameters, centre), intervals=intervals)


def _require_enough(free: list[str], y: Array) -> None:
    count, names = int(np.count_nonzero(~np.isnan(y))), ", ".join(free)
    remedy = f"Set {'them' if len(free) > 1 else 'it'}, as in --set {free[0]}=VALUE."
    needed = max(len(free) + 1, 3)
    require(
        count >= needed,
        f"Fitting {names} takes {needed} samples or more, but the record has {count}. {remedy}",
    )
    require(
        np.nanmin(y) < np.nanmax(y), f"Every value is {np.nanmin(y):g}, so {names} cannot be fitted. {remedy}"
    )


def _shifted(values: Values, offset: float) -> Values:
    return {name: value + offset if name in LOCATIONS else value for name, value in values.items()}


def _within(start: Values, bounds: Bounds) -> Values:
    """Keep a start a factor of 2 inside its bounds."""
    return start | {
        name: min(max(start[name], 2 * low), high / 2)
        for name, (low, high) in bounds.items()
        if name in start
    }


def _beside(start: Values, given: Values) -> Values:
    """Move a starting level, if need be, so that low stays below high when the user has set the other."""
    if "low" in start and given.get("low", start["low"]) >= given.get("high", start["high"]):
        gap = start["high"] - start["low"]
        return {**start, **({"high": given["low"] + gap} if "low" in given else {"low": given["high"] - gap})}
    return start
