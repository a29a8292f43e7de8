"""Maximum-likelihood values for the named parameters of a diagram."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, require
from estiblocks.blocks.errors import EstiblocksWarning, ParameterError, SimulationError, suggest
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting.maximum import SAME, Objective, maximise
from estiblocks.graphs.analysis.overrides import parameter_values
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.runner.simulation import Simulation

Values = dict[str, float]
Likelihood = Callable[[Values], float]
Z_95 = 1.959963984540054
# A logarithm's standard error at which the 95% interval spans a factor of 19 each way.
_VAGUE = 1.5


@dataclass(frozen=True)
class Fit:
    """What `fit` returns.

    Errors and intervals come from the likelihood's curvature. They are NaN for a parameter that has no peak inside
    its range, and for all if the fit did not converge.

    Attributes
    ----------
    parameters : dict
        The fitted values.
    standard_errors : dict
        Their standard errors, in the same units.
    intervals : dict
        The low and the high end of each one's 95% interval.
    log_likelihood : float
        Its value at the peak.
    converged : bool
        Whether the point was shown to be a peak.
    warnings : tuple of str
        What is doubtful about the fit, and why.
    """

    parameters: Values
    standard_errors: Values
    intervals: dict[str, tuple[float, float]]
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Range:
    """Maps an unbounded search coordinate onto a parameter's range. 0 maps to `start`, so units do not matter."""

    start: float
    lower: float = -math.inf
    upper: float = math.inf
    # For a parameter without bounds, a change that matters.
    scale: float = 1.0

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.lower) or math.isfinite(self.upper)

    def value(self, at: float) -> float:
        at = min(max(at, -300.0), 300.0)
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            against = (self.upper - self.start) / (self.start - self.lower) * math.exp(-at)
            return self.lower + (self.upper - self.lower) / (1 + against)
        if math.isfinite(self.lower):
            return self.lower + (self.start - self.lower) * math.exp(at)
        if math.isfinite(self.upper):
            return self.upper - (self.upper - self.start) * math.exp(-at)
        return self.start + self.scale * math.sinh(at)

    def coordinate(self, value: float) -> float:
        if not self.bounded:
            return math.asinh((value - self.start) / self.scale)
        sides = ((1, self.lower), (-1, self.upper))
        return sum(s * math.log((value - end) / (self.start - end)) for s, end in sides if math.isfinite(end))


def fit(
    diagram: Diagram,
    free: Iterable[str] | Mapping[str, float],
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    parameters: Mapping[str, Any] | None = None,
    output: str = "log_likelihood",
    **options: Any,
) -> Fit:
    """Fit a diagram's named parameters by maximum likelihood. The search is local.

    Parameters
    ----------
    diagram : Diagram
        A diagram whose `output` is a running log-likelihood, as those of `kalman_filter` and LogLikelihood are.
    free : list of str or dict
        The scalar parameters to fit: names, which start at their defaults, or names with starting values.
    bounds : dict, optional
        (lower, upper) for any of them, with None for no limit. One without bounds stays positive if the diagram
        refuses a negative value.
    parameters : dict, optional
        Values for other parameters, as for `run`.
    output : str
        The signal whose last value is maximised.
    **options
        Further options of `run`, such as `inputs`.

    Returns
    -------
    Fit
        The values, with their standard errors.

    Examples
    --------
    >>> noise = eb.kalman_filter(eb.LinearModel(F=1, H=1, Q=0, R=1))
    >>> found = eb.fit(noise, ["R"], inputs={"y": ([0, 1, 2, 3, 4], [1, 2, 3, 4, 5])})
    >>> round(found.parameters["R"], 3)  # the sample variance
    2.5
    """
    simulation, fixed, bounds = Simulation(diagram, record=[output]), dict(parameters or {}), bounds or {}
    names = [free] if isinstance(free, str) else list(free)
    require(names, "Nothing is to be fitted. Name at least one of the diagram's parameters.")
    for name in names:
        known = diagram.parameters
        require(name in known, f"{diagram.name!r} has no named parameter {name!r}. {suggest(name, known)}")
        require(name not in fixed, f"{name} is both set and fitted. Keep one.")
    for name in bounds:
        require(name in names, f"{name!r} has bounds but is not fitted. {suggest(name, names)}")
    declared = {name: fixed.get(name, default) for name, default in diagram.parameters.items()}
    given = free if isinstance(free, Mapping) else parameter_values(declared, {})
    start = {name: checked(name, "float", given[name]) for name in names}

    def likelihood(values: Values) -> float:
        total = simulation.run(parameters={**fixed, **values}, **{"progress": False, **options})[output]
        require(total.ndim == 1, f"{output!r} is not one number. Make it the running log-likelihood.")
        return float(total[-1])

    first = likelihood(start)
    require(math.isfinite(first), f"{output!r} ends at {first} with {start}. Start from other values.")
    ranges = {}
    for name, value in start.items():
        refused = value > 0 and _guarded(likelihood, {**start, name: -value}) == -math.inf
        ranges[name] = _range(name, value, bounds.get(name, (0.0 if refused else None, None)))
    found = most_likely(likelihood, ranges, [start])
    for message in found.warnings:
        warnings.warn(message, EstiblocksWarning, stacklevel=2)
    return found


def _range(name: str, start: float, bounds: Any) -> Range:
    require(np.shape(bounds) == (2,), f"The bounds of {name} are {bounds!r}. Give (lower, upper).")
    lower, upper = (
        open_end if end is None else checked(f"A bound of {name}", "float", end)
        for end, open_end in zip(bounds, (-math.inf, math.inf), strict=True)
    )
    require(lower < start < upper, f"{name} starts at {start}. Start it between {lower} and {upper}.")
    return Range(start, lower, upper, abs(start) or 1.0)


def _guarded(likelihood: Likelihood, values: Values) -> float:
    try:
        with np.errstate(all="ignore"):
            height = likelihood(values)
    except (ParameterError, SimulationError):
        return -math.inf
    return height if math.isfinite(height) else -math.inf


def most_likely(
    likelihood: Likelihood,
    ranges: dict[str, Range],
    starts: Sequence[Values],
    pilot: Likelihood | None = None,
) -> Fit:
    """`pilot` is a cheap likelihood with nearly the same peak."""

    def values_at(point: Array) -> Values:
        return {name: each.value(at) for (name, each), at in zip(ranges.items(), point, strict=True)}

    def objective(of: Likelihood) -> Objective:
        seen: dict[bytes, float] = {}

        def height(point: Array) -> float:
            if (key := point.tobytes()) not in seen:
                seen[key] = _guarded(of, values_at(point))
            return seen[key]

        return height

    points = [np.array([each.coordinate(start[name]) for name, each in ranges.items()]) for start in starts]
    peak = maximise(objective(likelihood), points, objective(pilot) if pilot else None)
    values, height, messages = values_at(peak.point), peak.height, []
    errors, intervals = dict.fromkeys(ranges, math.nan), dict.fromkeys(ranges, (math.nan, math.nan))
    for k, (name, each) in enumerate(ranges.items()):
        at, side = peak.point[k], peak.pinned.get(k)
        if side is not None:
            bound = {"lower": each.lower, "upper": each.upper}.get(side, math.nan)
            if (
                math.isfinite(bound)
                and (there := _guarded(likelihood, {**values, name: bound})) > height - SAME
            ):
                values[name], height = bound, there
            messages.append(_pinned_message(name, side, bound))
        elif peak.covariance is not None:
            spread = math.sqrt(peak.covariance[k, k])
            errors[name] = spread * (each.value(at + 1e-3) - each.value(at - 1e-3)) / 2e-3
            reach = Z_95 * errors[name]
            intervals[name] = values[name] - reach, values[name] + reach
            if each.bounded:
                low, high = intervals[name] = each.value(at - Z_95 * spread), each.value(at + Z_95 * spread)
                if spread > _VAGUE:
                    messages.append(f"The data barely determine {name}: it may be {low:.2g} to {high:.2g}.")
    if peak.covariance is None:
        messages.append(
            f"The fit found no clear maximum, so {', '.join(ranges)} are only the best values that it met. "
            "The data may not tell them apart: set some of them, or use a simpler model."
        )
    return Fit(values, errors, intervals, height, peak.covariance is not None, tuple(messages))


def _pinned_message(name: str, side: str, bound: float) -> str:
    if side == "flat":
        return f"The data do not determine {name}: any value fits as well. Set it, or use a simpler model."
    where = f"on its {side} bound, {bound:g}" if math.isfinite(bound) else f"with no {side} limit in the data"
    return f"The fit of {name} ends {where}, so it has no standard error. Set it if you know better."
