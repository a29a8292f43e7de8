"""Maximum-likelihood values for the named parameters of a diagram."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, require
from estiblocks.blocks.errors import (
    DivergenceWarning,
    EstiblocksWarning,
    ParameterError,
    SimulationError,
    suggest,
)
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.fitting.maximum import SAME, Objective, maximise
from estiblocks.fitting.unknowns import Range, Unknown, Values, unknown
from estiblocks.graphs.analysis.flatten import Flat, flatten
from estiblocks.graphs.analysis.overrides import parameter_values
from estiblocks.graphs.model.diagram import Diagram, require_diagram
from estiblocks.runner.inputs import sources_as_of_now
from estiblocks.runner.simulation import Simulation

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
        The fitted values, each in its parameter's shape.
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

    parameters: dict[str, Any]
    standard_errors: dict[str, Any]
    intervals: dict[str, Any]
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...]


def fit(
    diagram: Diagram,
    free: Iterable[str] | Mapping[str, Any],
    *,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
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
        The parameters to fit: names, which start at their defaults, or names with starting values. Each may be a
        number, a vector or a matrix. A covariance matrix stays positive definite, and in a vector or a matrix, a
        variance that starts at 0 stays 0.
    bounds : dict, optional
        (lower, upper) for any of them, with None for no limit. One without bounds stays positive if the diagram
        refuses a negative value.
    parameters : dict, optional
        Values for other parameters, as for `run`.
    output : str
        The signal whose last value is maximised. A sample that a gate rejects counts too, with a heavy tail.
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
    require_diagram(diagram)
    fixed, bounds = dict(parameters or {}), bounds or {}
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
    start = {name: checked(name, "Parameter", given[name]) for name in names}
    options["inputs"] = sources_as_of_now(options.get("inputs"))
    flat = flatten(diagram, options["inputs"], fixed | start)
    record = [output, *_penalties(flat, output)]
    # The likelihood is read from the last row, which must be the run's end. Without one of its own, `at` gives that.
    has_end = options.get("until") is not None or bool(flat.record_times())
    options = {
        key: each for key, each in options.items() if key != "decimate" and not (key == "at" and has_end)
    }
    simulation = Simulation(diagram, record=record)

    def likelihood(values: dict[str, Any], unheard: type[Warning] = EstiblocksWarning) -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", unheard)
            result = simulation.run(parameters={**fixed, **values}, **{"progress": False, **options})
        require(
            result[output].ndim == 1, f"{output!r} is not one number. Make it the running log-likelihood."
        )
        return sum(float(result[name][-1]) for name in record)

    # A filter may well diverge before it is tuned.
    first = likelihood(start, DivergenceWarning)
    require(math.isfinite(first), f"{output!r} ends at {first} with {start}. Start from other values.")

    def is_refused(name: str, value: Any) -> bool:
        return _guarded(likelihood, {**start, name: value}) == -math.inf

    unknowns = {
        name: unknown(name, start[name], bounds.get(name), partial(is_refused, name)) for name in names
    }
    ranges = {key: each for one in unknowns.values() for key, each in one.ranges.items()}
    numbers, correlation = most_likely(
        lambda values: likelihood({name: each.value(values) for name, each in unknowns.items()}),
        ranges,
        [{key: each.start for key, each in ranges.items()}],
    )
    found = _assembled(numbers, correlation, unknowns)
    for message in found.warnings:
        warnings.warn(message, EstiblocksWarning, stacklevel=2)
    return found


def _penalties(flat: Flat, output: str) -> list[Any]:
    """The signal that sums the rejected samples' log-densities. Without it, rejecting them all would win."""
    path, k = flat.outputs.get(output, ((), 0))
    ports = flat.parts[path].block.outputs if path else ()
    return [(*path, "penalty")] if "penalty" in ports and ports[k] == "log_likelihood" else []


def _assembled(numbers: Fit, correlation: Array, unknowns: dict[str, Unknown]) -> Fit:
    """The fit of the searched numbers, in the shapes of the parameters."""
    values, errors, intervals = {}, {}, {}
    for name, each in unknowns.items():
        value = values[name] = each.value(numbers.parameters)
        if each.is_covariance:
            error = errors[name] = _covariance_errors(each, numbers, correlation)
            # A variance's interval is symmetric in the logarithm, and a covariance's in the value.
            with np.errstate(all="ignore"):
                ends = [
                    (value * np.exp(side * error / value), value + side * error) for side in (-Z_95, Z_95)
                ]
            intervals[name] = tuple(np.where(np.eye(len(value)), *end) for end in ends)
        else:
            unfitted = replace(each, start=np.full(each.start.shape, math.nan))
            errors[name] = unfitted.value(numbers.standard_errors)
            intervals[name] = tuple(
                unfitted.value({key: numbers.intervals[key][end] for key in each.entries}) for end in (0, 1)
            )
    return replace(numbers, parameters=values, standard_errors=errors, intervals=intervals)


def _covariance_errors(matrix: Unknown, numbers: Fit, correlation: Array) -> Array:
    """By the delta method. Each entry is at most quadratic in any one number, so central differences are exact."""
    found, errors = numbers.parameters, numbers.standard_errors

    def moved(key: str, side: int) -> Any:
        return matrix.value(found | {key: found[key] + side * errors[key]})

    keys = [key for key in matrix.entries if errors[key] > 0]
    slopes = np.reshape([(moved(key, 1) - moved(key, -1)) / 2 for key in keys], (-1, *matrix.start.shape))
    at = [list(found).index(key) for key in keys]
    error = np.sqrt(np.einsum("aij,ab,bij->ij", slopes, correlation[np.ix_(at, at)], slopes))
    return np.where(error > 0, error, math.nan)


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
) -> tuple[Fit, Array]:
    """The fit, and the correlation of its errors. `pilot` is a cheap likelihood with nearly the same peak."""

    def values_at(point: Array) -> Values:
        return {name: each.value(at) for (name, each), at in zip(ranges.items(), point.tolist(), strict=True)}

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
    covariance = np.full((len(ranges),) * 2, math.nan) if peak.covariance is None else peak.covariance
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    return Fit(values, errors, intervals, height, peak.covariance is not None, tuple(messages)), correlation


def _pinned_message(name: str, side: str, bound: float) -> str:
    if side == "flat":
        return f"The data do not determine {name}: any value fits as well. Set it, or use a simpler model."
    where = f"on its {side} bound, {bound:g}" if math.isfinite(bound) else f"with no {side} limit in the data"
    return f"The fit of {name} ends {where}, so it has no standard error. Set it if you know better."
