"""Fits the parameters of a named model that the user has not set."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import SimulationError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting.fit import Fit, Likelihood, most_likely
from estiblocks.fitting.models import LOCATIONS, NEGLIGIBLE, SHARES, NamedModel, Settings
from estiblocks.fitting.starts import Outline, noise_scale, quantum, usual_spacing
from estiblocks.fitting.unknowns import Range, Values
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.runner.replay import Replay

_PILOT = 20_000
# The most variance that a fitted baseline gains in one sample, as a share of the noise's.
_FASTEST_DRIFT = 0.1


def with_some_noise(values: Values, y: Array) -> Values:
    """r = 0, for exact samples, as a variance too small to change any digit."""
    return values if values["r"] else {**values, "r": NEGLIGIBLE * (float(np.nanvar(y)) or 1.0)}


def fit_model(model: NamedModel, given: Values, times: Array, y: Array) -> Fit:
    free = [name for name in model.parameters if name not in given]
    _require_enough(free, y)
    # The mean is taken off, so that a record such as 1e9 ± 1 keeps the digits that finite differences need.
    centre = float(np.nanmedian(y) if "outliers" in model.parameters else np.nanmean(y))
    y, given = y - centre, _shifted(given, -centre)
    outlines = Outline.of(times, y)
    # The coordinates are scaled by the first start, so that must come from the outline that suits the model.
    outlines = outlines[::-1] if "outliers" in model.parameters else outlines
    starts = [_beside(start, given) for each in outlines for start in model.starts(each)]
    outline, highest = outlines[0], {}
    if {"low", "q"} <= starts[0].keys():
        # A baseline that could follow each sample would take correlated noise, and then the switches, for drift.
        highest["q"] = _FASTEST_DRIFT * noise_scale(outline.values) ** 2 / usual_spacing(times)
        starts = [each | {"q": min(each["q"], highest["q"] / 2)} for each in starts]
    first = starts[0]
    # Two levels can match clean samples exactly, and then the likelihood has no limit as r falls.
    lowest = dict.fromkeys(("r", "r_high"), 1e-12 * outline.variance) if "low" in first else {}
    if "outliers" in model.parameters and "low" not in first:
        # Equal readings of a coarse sensor would otherwise pass for exact, and each of its steps for an outlier.
        white = "r_white" if "r_white" in first else "r"
        lowest[white] = quantum(outline.values) ** 2 / 12
        starts = [each | {white: max(each[white], 2 * lowest[white])} for each in starts]
        first = starts[0]
    ranges = {
        name: Range(first[name], scale=math.sqrt(first["r"] if "low" in first else outline.variance))
        if name in LOCATIONS
        else Range(first[name], *SHARES.get(name, (lowest.get(name, 0.0), highest.get(name, math.inf))))
        for name in free
    }
    replay = replay_of(model.likelihood)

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


@lru_cache(maxsize=8)
def replay_of(build: Callable[[], Diagram]) -> Replay:
    """A model's likelihood is built once, for all its fits and checks."""
    return Replay(build(), "log_likelihood")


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


def _beside(start: Values, given: Values) -> Values:
    """Move a starting level, if need be, so that low stays below high when the user has set the other."""
    if "low" in start and given.get("low", start["low"]) >= given.get("high", start["high"]):
        gap = start["high"] - start["low"]
        return {**start, **({"high": given["low"] + gap} if "low" in given else {"low": given["high"] - gap})}
    return start
