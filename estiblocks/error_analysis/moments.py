"""The exact mean, variance and mean square of a signal, over time and in the steady state."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.core.clocks import Periodic, Stamps, exact
from estiblocks.blocks.core.parameters import checked, require, require_choice
from estiblocks.blocks.errors import SimulationError, warn
from estiblocks.blocks.library.arithmetic import Sum
from estiblocks.blocks.library.memory import Delay, Integrator
from estiblocks.blocks.library.sources import Constant, Record
from estiblocks.error_analysis.flat_copy import AnalysisError, Name, copy_upstream, place, refusal
from estiblocks.error_analysis.moment_equations import MomentEquations
from estiblocks.graphs.analysis.passes import direction_of
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.runner.result import Result
from estiblocks.runner.settings import Settings

_SETTLED = 1e-8
_MOST_CANCELLED = 1e10
_MOST_STEPS = 200_000
_MOST_DOUBLINGS = 100
_CARRIER = "truth ahead"


class Moments(NamedTuple):
    """What `steady_moments` returns. Each field is a number, or for a vector signal an array of its shape.

    Attributes
    ----------
    mean : float or array
        The expected value.
    variance : float or array
        The variance about that mean.
    mean_square : float or array
        variance + mean²; for an error, the mean-square error.
    """

    mean: Any
    variance: Any
    mean_square: Any


def _equations(
    diagram: Diagram, signal: Name, truth: Name | None, ahead: float, noise: str, inputs: Any, parameters: Any
) -> MomentEquations:
    require_choice("noise", noise, ("ideal", "held"))
    require(0 <= checked("ahead", "float", ahead) < math.inf, f"ahead is {ahead}. Give a time, zero or more.")
    require(truth is not None or not ahead, "`ahead` moves the truth. Name that signal as truth.")
    copy, ports = copy_upstream(diagram, [signal] if truth is None else [signal, truth], inputs, parameters)
    if ahead:
        # To get the truth at t + ahead: a reverse integrator of 0 starts from it there, and runs back to t.
        carrier = Integrator(wired=("initial",), direction="reverse")
        ports[1] = place(copy, _CARRIER, carrier, (place(copy, "zero", Constant(0.0)), 0), ports[1]), 0
        copy.excursion(ports[1][0][0], lag=ahead)
    port = ports[0] if truth is None else (place(copy, "signal − truth", Sum("+-"), *ports), 0)
    return MomentEquations(copy, port, noise == "ideal")


def _summary(result: Result, rows: Any) -> dict[str, Any]:
    mean, white = result["mean"][rows], result["white"][rows]
    covariance = np.where(white == 0, result["covariance"][rows], np.copysign(np.inf, white))
    variance = np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0.0).reshape(mean.shape)
    variance = np.where(np.isnan(mean), np.nan, variance)
    found = {"mean": mean, "variance": variance, "mean_square": variance + mean**2}
    return {**found, "covariance": covariance} if mean.ndim == 2 else found


def _own_period(equations: MomentEquations) -> float | None:
    """The spacing of the ticks of a signal that changes at periodic ticks alone."""
    timing = equations.analysis.timing
    changes = timing.changes[equations.port]
    clocks: list[Any] = [timing.clocks[k] if isinstance(k, int) else None for k in changes]
    if not clocks or not all(isinstance(clock, Periodic) and clock.period for clock in clocks):
        return None
    spans = [span for clock in clocks for span in (clock.period, clock.offset)]
    return math.gcd(*(s.numerator for s in spans)) / math.lcm(*(s.denominator for s in spans))


def moments(
    diagram: Diagram,
    signal: Name,
    until: float | None = None,
    *,
    truth: Name | None = None,
    ahead: float = 0.0,
    noise: str = "ideal",
    every: float | None = None,
    at: Any = None,
    start: float | None = None,
    solver: str = "adaptive",
    tolerance: float = 1e-10,
    inputs: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Result:
    """Compute the exact mean and variance of a signal over time, without Monte Carlo.

    Parameters
    ----------
    diagram : Diagram
        A diagram that is linear in whatever is random. Deterministic parts, such as gains, may be nonlinear.
    signal : str or tuple of str
        An output, a block or "subsystem.block.port".
    until : float, optional
        The time at which the run ends. By default, where its records do.
    truth : str or tuple of str, optional
        Another signal. If it is given, the moments are those of the error signal − truth.
    ahead : float
        Compare with the truth this much later, to judge a predictor.
    noise : {"ideal", "held"}
        "held" holds every source over its period, as a run does. "ideal" takes the limit of a period of 0 for sources
        that drive a continuous state and that no block samples.
    every, at, start, solver, tolerance : optional
        As for `run`.
    inputs : dict, optional
        What feeds each input port, as for `run`.
    parameters : dict, optional
        Overrides of named parameters or of blocks' own, as for `run`.

    Returns
    -------
    Result
        "mean", "variance" and "mean_square", of shape (rows, *the signal's shape), and for a vector "covariance".

    Raises
    ------
    AnalysisError
        If the diagram is outside what the analysis handles. The message names the block.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> _ = d.add("walk", eb.Integrator(), d.add("noise", eb.WhiteNoise(3.0, period=0.01)))
    >>> eb.moments(d, "walk", until=2, every=1)["variance"].round(9)
    array([0., 3., 6.])
    """
    equations = _equations(diagram, signal, truth, ahead, noise, inputs, parameters)
    if every is None and at is None:
        every = _own_period(equations)
    last = math.inf
    if ahead:
        flat = equations.original.flat
        for path in flat.parts:
            if direction_of(flat, path) == "reverse" and path != (_CARRIER,):
                raise refusal(
                    flat, path, "it runs in reverse, and `ahead` would move its start. Leave out ahead."
                )
        span = Settings(start=start, until=until, at=at)
        span.settle_span(list(flat.record_times().values()))
        last, until = span.until, span.until + ahead
    options: dict[str, Any] = {"every": every, "at": at, "start": start, "solver": solver}
    result = equations.run(until, tolerance=tolerance, **options)
    rows = result.t <= last
    found = _summary(result, rows)
    variance = found["variance"].reshape(-1, result["gross"].shape[1])
    if np.any(np.fmax.reduce(result["gross"][rows]) > _MOST_CANCELLED * np.fmax.reduce(variance)):
        warn(
            f"The variance of {signal!r} is a difference of terms over {_MOST_CANCELLED:g} times as large, so "
            "rounding shows in it. Take a shorter run, or give the truth a smaller variance."
        )
    return Result(result.t[rows], found, name=diagram.name, steps=result.steps)


def steady_moments(
    diagram: Diagram,
    signal: Name,
    *,
    truth: Name | None = None,
    ahead: float = 0.0,
    noise: str = "ideal",
    solver: str = "adaptive",
    inputs: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Moments:
    """Compute the limits of `moments`, far from both ends of a run and at whole multiples of every period.

    Parameters
    ----------
    diagram : Diagram
        A diagram that is linear in whatever is random. Deterministic parts, such as gains, may be nonlinear.
    signal : str or tuple of str
        An output, a block or "subsystem.block.port".
    truth : str or tuple of str, optional
        Another signal. If it is given, the moments are those of the error signal − truth.
    ahead : float
        Compare with the truth this much later, to judge a predictor.
    noise : {"ideal", "held"}
        "held" holds every source over its period, as a run does. "ideal" takes the limit of a period of 0 for sources
        that drive a continuous state and that no block samples.
    solver : str
        As for `run`.
    inputs : dict, optional
        What feeds each input port, as for `run`.
    parameters : dict, optional
        Overrides of named parameters or of blocks' own, as for `run`.

    Returns
    -------
    Moments
        The steady mean, variance and mean square.

    Raises
    ------
    AnalysisError
        If they do not settle, or the diagram is outside what the analysis handles.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> x = d.add("x", eb.Integrator())
    >>> _ = x.connect(d.add("noise", eb.WhiteNoise(3.0, period=0.01)) - x)
    >>> round(eb.steady_moments(d, "x").variance, 6)
    1.5
    """
    equations = _equations(diagram, signal, truth, ahead, noise, inputs, parameters)
    clocks = equations.analysis.timing.clocks
    periods = [clock.period for clock in clocks if isinstance(clock, Periodic) and clock.period]
    last_events = [c.times[-1] if isinstance(c, Stamps) else float(c.offset) for c in clocks]
    for path, part in equations.original.flat.parts.items():
        if isinstance(part.block, Record):
            raise refusal(
                equations.original.flat, path, "a record ends, so it has no steady state. Use moments()."
            )
        if isinstance(part.block, Delay):
            last_events.append(max(last_events, default=0.0) + part.block.time)
    looks_ahead = any(pass_.direction == "reverse" for pass_ in equations.analysis.passes)
    if periods:
        unit = Fraction(
            math.lcm(*(p.numerator for p in periods)), math.gcd(*(p.denominator for p in periods))
        )
    else:
        rate = float(equations.run(0.0, start=0.0, at=[0.0])["rate"][0])
        unit = exact(1 / rate if 0 < rate < math.inf else 1.0)
    first, count = math.ceil(max(last_events, default=0.0) / unit), 8
    # The times are unevenly spaced, so that an oscillation does not pass for a constant. Any ticks must still be met.
    uneven = 1 if periods else (math.sqrt(5) - 1) / 2
    for doublings in range(_MOST_DOUBLINGS):
        times = [float(unit * (first + k)) for k in (count, 2 * count + uneven, 4 * count + 3 * uneven)]
        until = times[-1] * (2 if looks_ahead else 1) + ahead
        if periods and until / min(periods) > 10 * _MOST_STEPS:
            break
        try:
            result = equations.run(until, start=0.0, at=times, solver=solver, tolerance=1e-11)
        except SimulationError:
            # Later runs fail on their sheer length, in blocks that are not the user's.
            if not doublings:
                raise
            break
        found = _summary(result, slice(None))
        if _has_settled(found["mean"], found["variance"]):
            return Moments(
                *(
                    found[name][-1] if found[name].ndim > 1 else float(found[name][-1])
                    for name in Moments._fields
                )
            )
        if result.steps > _MOST_STEPS or not np.all(result["covariance"] < 1e50):
            break
        count *= 2
    raise AnalysisError(
        f"The moments of {signal!r} do not settle by t = {times[-1]:g}. Use moments() to see them over time."
    )


def _has_settled(mean: Any, variance: Any) -> bool:
    """The last change must be small, and no larger than the one before: a slow drift is neither."""
    variance = np.where(np.isinf(variance), 1.0, variance)
    square = np.max(variance + mean**2, axis=0)
    for values, scale in ((mean, np.sqrt(square)), (variance, np.max(variance, axis=0))):
        earlier, last = abs(np.diff(values, axis=0))
        if not np.all(last <= np.clip(earlier, 1e-3 * _SETTLED * scale, _SETTLED * scale) + 1e-300):
            return False
    return True
