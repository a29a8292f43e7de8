"""The named models of a record, each as settings of ready-made diagrams."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.core.parameters import checked, require, require_positive
from estiblocks.blocks.errors import ParameterError, suggest
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting import starts
from estiblocks.fitting.starts import Outline
from estiblocks.fitting.unknowns import Values
from estiblocks.graphs.estimators.kalman import estimator_for
from estiblocks.graphs.estimators.linear_model import LinearModel
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.topologies.catalogue import topology
from estiblocks.graphs.topologies.linear_likelihood import linear_likelihood
from estiblocks.graphs.topologies.two_state import two_state_likelihood
from estiblocks.runner.replay import Replay

# The parameters that move with the data's offset. All others are zero or more.
LOCATIONS = ("mean", "low", "high", "x0")
# The parameters with two limits.
SHARES = {"correlation": (-1.0, 1.0), "outliers": (0.0, 0.5)}
# Stands in for a variance of 0, whose precision would be infinite. As a share of another variance, it changes no
# digit.
NEGLIGIBLE = 1e-32

SCHEMATICS = {"filter": "filter", "smooth": "smoother", "predict": "predictor"}

Settings = dict[str, Any]
# The lowest and the highest value that a fit may give each of these parameters.
Bounds = dict[str, tuple[float, float]]


def _schematic(mode: str, settings: Settings) -> str:
    return "lag-smoother" if "lag" in settings else SCHEMATICS[mode]


def linear_estimator(mode: str, settings: Settings) -> Diagram:
    return topology(f"sampled-{_schematic(mode, settings)}", **settings)


def two_state_estimator(mode: str, settings: Settings) -> Diagram:
    return topology(f"sampled-nonlinear-{_schematic(mode, settings)}", **settings)


def matrix_estimator(mode: str, settings: Settings) -> Diagram:
    """`settings` are a LinearModel's, continuous unless they say otherwise, and any lag, horizon or spacing."""
    model: Settings = {"time": "continuous", **settings}
    spans: Settings = {name: model.pop(name) for name in ("lag", "horizon", "spacing") if name in model}
    return estimator_for(LinearModel(**model), mode, spans)


def replayed(build: Callable[..., Diagram]) -> Callable[..., Replay]:
    """Build a likelihood diagram once for each set of arguments, and keep it for later fits and checks."""
    return lru_cache(maxsize=8)(lambda *arguments: Replay(build(*arguments), "log_likelihood"))


_linear_likelihood = replayed(linear_likelihood)


@dataclass(frozen=True)
class NamedModel:
    """`settings` turns its parameters into those of its `estimator` and `likelihood` diagrams.

    The signal is the estimate's first entry. `entries` names those others that get columns. `bounds` narrows the
    range of a fit beyond what LOCATIONS and SHARES say.
    """

    summary: str
    parameters: tuple[str, ...]
    starts: Callable[[Outline], list[Values]]
    settings: Callable[..., Settings]
    estimator: Callable[[str, Settings], Diagram] = linear_estimator
    likelihood: Callable[[], Replay] = _linear_likelihood
    entries: dict[str, int] = field(default_factory=dict)
    bounds: Callable[[Outline], Bounds] = lambda data: {}

    def for_record(self, times: Array) -> "NamedModel":
        if self.settings is not _trend:
            return self
        return replace(self, settings=partial(_trend, spacing=starts.usual_spacing(times)))


def _markov(alpha: float, mean: float, intensity: float, r: float, x0: float | None, p0: float) -> Settings:
    prior = {"x0": mean if x0 is None else x0, "p0": max(p0, NEGLIGIBLE * r)}
    return {"alpha": alpha, "mean": mean, "intensity": intensity, "r": r, **prior}


def _level(q: float, r: float, x0: float = 0.0, p0: float = math.inf) -> Settings:
    return _markov(0.0, 0.0, q, r, x0, p0)


def _ou(
    alpha: float, variance: float, mean: float, r: float, x0: float | None = None, p0: float | None = None
) -> Settings:
    variance = max(variance, NEGLIGIBLE * r)
    return _markov(alpha, mean, 2 * alpha * variance, r, x0, variance if p0 is None else p0)


def _trend(
    q: float, q_slope: float, r: float, x0: float = 0.0, p0: float = math.inf, spacing: float = 0.0
) -> Settings:
    """The continuous model that equals the textbook's discrete local linear trend for samples `spacing` apart."""
    noises = {"Q": np.array([[q + q_slope * spacing**2 / 6, 0], [0, q_slope]]), "R": [[r]]}
    return {
        "F": [[0, 1], [0, 0]],
        "H": [[1, 0]],
        **noises,
        "x0": [x0, 0],
        "P0": np.array([[p0, 0], [0, math.inf]]),
    }


def _telegraph(
    mu: float, nu: float, low: float, high: float, r: float, x0: float | None = None, p0: float | None = None
) -> Settings:
    """`p0` is for --linear, whose values pass through here too."""
    require(mu + nu > 0, "mu and nu are both 0. Give at least one rate above zero.")
    require(high > low, f"high is {high} and low is {low}. Give a high above low.")
    p_start = nu / (mu + nu) if x0 is None else min(max((x0 - low) / (high - low), 0.0), 1.0)
    return {"mu": mu, "nu": nu, "low": low, "high": high, "r": r, "p_start": p_start}


def _telegraph_bounds(data: Outline) -> Bounds:
    """Two levels can match clean samples exactly, and then the likelihood has no limit as the noise falls."""
    return dict.fromkeys(("r", "r_high"), (1e-12 * data.variance, math.inf))


def linear_telegraph(mu: float, nu: float, low: float, high: float, r: float, **prior: float) -> Settings:
    """The Gaussian signal with the same mean and correlation."""
    p_high = nu / (mu + nu)
    return _ou(mu + nu, (high - low) ** 2 * p_high * (1 - p_high), low + (high - low) * p_high, r, **prior)


MEANINGS = {
    "q": "the variance that the level gains per unit of time",
    "q_slope": "the variance that the slope gains per unit of time",
    "r": "the variance of the noise in one sample",
    "alpha": "the rate at which the signal returns to its mean",
    "variance": "the signal's stationary variance",
    "mean": "the signal's stationary mean",
    "mu": "the rate of switches from high to low",
    "nu": "the rate of switches from low to high",
    "low": "the lower level",
    "high": "the upper level",
}
MODELS = {
    "level": NamedModel("A random walk in white noise", ("q", "r"), starts.level, _level),
    "trend": NamedModel(
        "A random walk whose slope is a random walk, in white noise",
        ("q", "q_slope", "r"),
        starts.trend,
        _trend,
        matrix_estimator,
        replayed(lambda: matrix_estimator("filter", _trend(1.0, 1.0, 1.0))),
        {"slope": 1},
    ),
    "ou": NamedModel(
        "An Ornstein-Uhlenbeck signal in white noise", ("alpha", "variance", "mean", "r"), starts.ou, _ou
    ),
    "telegraph": NamedModel(
        "A two-state signal in white noise",
        ("mu", "nu", "low", "high", "r"),
        starts.telegraph,
        _telegraph,
        two_state_estimator,
        replayed(two_state_likelihood),
        bounds=_telegraph_bounds,
    ),
}


def computed(name: str, value: Any) -> Any:
    """A setting may be arithmetic as text, such as "1/3600"."""
    try:
        formula = as_formula(value)
        return value if formula is None else formula.evaluate({})
    except ParameterError:
        raise ParameterError(f"{name} is {value!r:.60}. Give numbers; inf in a prior is diffuse.") from None


def checked_values(model: str, given: Mapping[str, Any], linear: bool, added: Sequence[str] = ()) -> Values:
    """The parameters that the user has set, as numbers that can be used together. Options may have `added` some."""
    known = (*MODELS[model].parameters, *added, "x0", "p0")
    for name in given:
        require(name in known, f"The model {model!r} has no parameter {name!r}. {suggest(str(name), known)}")
    values = {name: checked(name, "float", computed(name, value)) for name, value in given.items()}
    for name, value in values.items():
        require(math.isfinite(value) or name == "p0", f"{name} is {value}. Give a finite number.")
        if name in SHARES:
            low, high = SHARES[name]
            require(
                low <= value < high and value > -1,
                f"{name} is {value}. Give a number between {low:g} and {high:g}.",
            )
        elif name not in LOCATIONS:
            require_positive(name, value, or_zero=True)
    walks = model in ("level", "trend")
    diffuse = values.get("p0", math.inf if walks else 0.0) == math.inf
    require("x0" not in values or not diffuse, "x0 means nothing without its variance. Give a finite p0 too.")
    if walks and not diffuse:
        values.setdefault("x0", 0.0)
    if model == "telegraph":
        low, high = values.get("low", -math.inf), values.get("high", math.inf)
        _telegraph(values.get("mu", 1.0), values.get("nu", 1.0), low, high, 1.0)
        if not linear:
            require(
                "p0" not in values, "Between two levels, p0 follows from x0. Leave it out, or add --linear."
            )
            require(
                low <= values.get("x0", low) <= high,
                "x0 is the mean at the start. Give one from low to high.",
            )
    return values
