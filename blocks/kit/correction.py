"""The blocks that use one sensor's sample: the innovation with its gate, and the update."""

import math
from dataclasses import field
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Companion, Sampled, Value
from estiblocks.blocks.core.parameters import Parameter, require, require_choice
from estiblocks.blocks.errors import ConvergenceWarning, DivergenceWarning, EstiblocksWarning, SimulationError
from estiblocks.blocks.estimation.model_algebra import observation_model, sample_for, square, vector
from estiblocks.blocks.kit import linearisation
from estiblocks.blocks.kit.belief import (
    Belief,
    companions_of,
    log_normaliser,
    observed,
    outer_product,
    resolved,
    standardised,
)
from estiblocks.blocks.kit.linearisation import METHODS, SIGMA_POINTS, Linear, Map
from estiblocks.blocks.kit.model_terms import (
    WithTerms,
    held_inputs,
    is_broken,
    no_inputs,
    only_if,
    stored_inputs,
    wrapped_at,
)
from estiblocks.blocks.kit.prediction import TOTALS
from estiblocks.blocks.kit.square_root import (
    Gain,
    either,
    gain_for,
    joined_roots,
    masked_rows,
    reused,
    root_of,
    row_sizes,
    triangular_root,
)
from estiblocks.blocks.kit.watching import (
    DEGREES,
    LOST,
    MIXED_CLOCKS,
    STALE_INNOVATION,
    chi_square_quantiles,
    late_input_error,
    lost_warning,
    suspicion,
)
from estiblocks.blocks.symbolic.operations import (
    OperandError,
    call,
    describe,
    iterate,
    lift,
    rarely,
    take,
    variable,
)
from estiblocks.blocks.symbolic.precision import Threshold
from estiblocks.blocks.symbolic.triangular import TINY

_MOST_ITERATIONS = 200


def _without(missing: Value, H: Value, noise: Value, *residuals: Value) -> tuple[Value, ...]:
    """A sample's H, noise root and residuals, with the missing entries made to read 0 = 0."""
    noise = masked_rows(missing, noise)
    if len(H) > 1:
        noise = rarely(np.any(missing) * np.any(1 - missing), triangular_root(noise), noise)
    return masked_rows(missing, H), noise, *(np.where(missing, 0.0, each) for each in residuals)


def _sized(belief: Belief, size: int) -> Belief:
    """A model whose terms are all numbers shows its size only in H. Predict then takes it from what comes back."""
    if len(belief.x) == 1 != size:
        return Belief(belief.x * np.ones(size), belief.root[0, 0] * np.eye(size))
    return belief


class Sensing(WithTerms):
    """A block that holds a sensor's model."""

    h: Any = None
    R: Any = None
    H: Any = field(default=None, kw_only=True)
    obs_offset: Any = field(default=None, kw_only=True)
    _terms = ("h", "H", "obs_offset", "R")

    def check(self) -> None:
        require(
            (self.h is None) != (self.H is None), "it needs either the function h or the matrix H. Give one."
        )
        require(self.R is not None, "R has no value. Give one.")
        super().check()

    def _map(self, size: int, t: Value, dt: Value, known: list[Value]) -> Map:
        x: Any = variable((size,))
        variables = {"x": x, "t": t, "dt": dt, **dict(zip(self.known, known, strict=True))}
        value, H = self._term("h" if self.H is None else "H", variables), None
        uses = self._uses("h")
        if self.H is not None or ("x" not in uses and (value.ndim == 2 or variables.keys().isdisjoint(uses))):
            x = variable(value.shape[-1:]) if size == 1 and value.shape else x
            H = observation_model(value, 1.0, len(x))[0]
            value = H @ x
        value = value.reshape(-1)
        if self.obs_offset is not None:
            value = value + vector("obs_offset", self._term("obs_offset", variables), len(value))
        noise = lift(root_of(self._covariance("R", variables, len(value)), len(value)))
        return Map.of(x, value, noise) if H is None else Map(x, value, H, noise, True)


class Innovation(Sensing, Sampled):
    """ν = y − h(x⁻) for each new sample of y, with its covariance S = HP⁻Hᵀ + R and a gate

    y has shape (m,), and x comes from a Predict or an Update. Each entry of y is used once, when it is new; NaN is a
    missing one. The outputs are innovation, which is NaN where there is no sample; covariance; nis, which is νᵀS⁻¹ν;
    rejected; and standardised, the innovation as independent entries of unit variance. H and R_root are the sensor's
    matrix and the root of its noise. docs/kit.md explains the terms and the companion ports, which need no wires.

    Parameters
    ----------
    h : callable, str or array
        What the sensor would read without noise; of x, t, dt, known inputs and named parameters.
    R : callable, str, float or array
        The covariance of one sample's noise.
    gate : float, optional
        Reject a sample whose nis is above the χ² quantile of this probability.
    known : tuple of str
        The names of known inputs. Each gets a port.
    parameters : tuple of str
        Named parameters to pass to a function in place of its arguments' defaults.
    angles : sequence of int, optional
        The entries of y that wrap at ±π.
    H : callable, str, float or array, optional
        In place of h, the matrix in h = Hx. A vector is one row.
    obs_offset : callable, str, float or array, optional
        A term that is added to h.
    method : {"extended", "unscented", "iterated"}
        How h is linearised: by its Jacobian at x⁻, by sigma points, or by its Jacobian at the updated estimate.
    sigma_points : array, shape (3,)
        Their α, β and κ.
    about : bool
        Whether to add the port `about`: a path along which to linearise h, wherever that is not NaN.
    state_angles : sequence of int, optional
        The states that wrap at ±π. Only `about` needs them.
    watch : bool
        Whether to warn when the samples keep contradicting the filter.
    per_sample : bool
        Whether it ticks at the samples of y alone, as in a LinearModel's filter.
    """

    gate: float | None = None
    method: str = field(default="extended", kw_only=True)
    sigma_points: Parameter = field(default=SIGMA_POINTS, kw_only=True)
    about: bool = field(default=False, kw_only=True)
    state_angles: Any = field(default=None, kw_only=True)
    watch: bool = field(default=True, kw_only=True)
    per_sample: bool = field(default=False, kw_only=True)
    outputs = (
        "innovation",
        "covariance",
        "nis",
        "rejected",
        "standardised",
        "H",
        "R_root",
        "forfeit",
        "start_innovation",
        "taken_at",
    )
    _leading = ("y", "x")
    _refused_keywords = ("direction", "trigger", "period", "offset")
    _shares_constants = True
    _samples_used_once = ("y",)

    @property
    def _ticks_from_first_input(self) -> bool:  # type: ignore[override]
        return self.per_sample

    def _companions(self) -> dict[str, Companion]:
        return companions_of("x")

    def check(self) -> None:
        super().check()
        require_choice("method", self.method, METHODS)
        linearisation.require_sigma_points(self.sigma_points)
        require(
            self.gate is None or 0 < self.gate <= 1,
            f"gate is {self.gate}. Give a probability, such as 0.999.",
        )
        timed = self.direction != "forward" or self.trigger or self.period
        require(
            not timed, "it runs forward, on the ticks of its loop. Leave out direction, trigger and period."
        )

    def start(self, t: Value, *inputs: Value) -> Value:
        return no_inputs(self._known(self._by_port(inputs))), 0.0

    def _idle(self, t: Value, x: Value, *inputs: Value) -> Value:
        return math.nan, math.nan, math.nan, 0.0, math.nan, 0.0, 0.0, 0.0, 0.0, math.nan

    def update(self, t: Value, x: Value, *inputs: Value) -> Value:
        known = stored_inputs(held_inputs(x[0], self._known(self._by_port(inputs)), not self.per_sample))
        if not self.watch:
            return known, x[1]
        _, _, nis, rejected, standard, *_ = self.output(t, x, *inputs)
        score = suspicion(x[1], nis, rejected, len(standard))
        self._report(score >= LOST, lost_warning())
        return known, score

    def output(self, t: Value, x: Value, *inputs: Value) -> Value:
        ports = self._by_port(inputs)
        known = held_inputs(x[0], self._known(ports), not self.per_sample)
        belief = Belief.of(ports)
        sensor = self._map(len(belief.x), t, self.interval(), known)
        belief, y = _sized(belief, len(sensor.x)), self._sample(ports["y"], sensor)
        missing = np.isnan(y)
        linear = self._linear(sensor, belief, y, ports.get("about"))
        if not sensor.is_affine:
            linear = Linear(*(only_if(np.any(1 - missing), each) for each in linear[:3]))
        residual = wrapped_at(y - linear.value, self.angles)
        self._report_faults(missing, linear, known)
        gain, (standard, squares) = self._judged(belief, linear, residual, y)
        count = np.sum(1 - gain.known - gain.fixing)
        nis = np.where(count + squares, squares, math.nan)
        rejected: Value = 0.0
        forfeit: Value = 0.0
        if self.gate is not None:
            limit = take(
                call(chi_square_quantiles, [self.gate, np.arange(len(y) + 1.0)], (len(y) + 1,)), count
            )
            rejected = nis > limit
            # Beyond the gate the density falls like Cauchy's. So in a fit an outlier weighs little, but is not free.
            beyond = np.log(np.clip(nis / limit, 1.0, 1 / TINY))
            forfeit = -log_normaliser(gain) - (limit + (count + 1) * beyond) / 2
        if self.watch:
            self._report_lost_turns(y, residual, standard)
        for k in np.ravel([] if self.angles is None else self.angles).astype(int):
            self._report((abs(y[k]) > 7) * (np.sum(linear.noise[k] ** 2) >= 1), EstiblocksWarning(DEGREES))
        at_anchor: Value = 0.0
        if belief.has_start:
            at_anchor = y - linearisation.from_anchor(sensor, linear, belief.x, belief.unpacked().anchor)
            at_anchor = np.stack([at_anchor + (residual - (y - linear.value)), residual])
            at_anchor = rarely(belief.is_starting, at_anchor, np.zeros(at_anchor.shape))
        S = np.where(missing[:, None] + missing, math.nan, outer_product(gain.factor))
        S = np.where(np.any(gain.fixing), S + np.diag(np.where(gain.fixing, math.inf, 0.0)), S)
        return residual, S, nis, rejected, standard, linear.slope, linear.noise, forfeit, at_anchor, belief.x

    def _sample(self, given: Value, sensor: Map) -> Value:
        """y, with NaN for each entry that is only held from an earlier sample."""
        if given.size != len(sensor.value) or given.ndim > 1:
            source = (
                f"h gives {len(sensor.value)} number(s)"
                if self.H is None
                else f"H has {len(sensor.value)} row(s)"
            )
            raise OperandError(f"its sample is {describe(given.shape)} where {source}", sensor.value.shape)
        y, (most, fewest) = sample_for(sensor.slope, given), self._new_samples("y", given)
        self._report(np.any((most > 0) * (fewest == 0) * (1 - np.isnan(y))), EstiblocksWarning(MIXED_CLOCKS))
        return np.where(most, y, math.nan)

    def _linear(self, sensor: Map, belief: Belief, y: Value, about: Value) -> Linear:
        if self.method == "unscented":
            found = linearisation.by_sigma_points(
                sensor, belief.x, belief.root, self.sigma_points, self.angles
            )
            return (
                found if found.error is None else Linear(*found[:2], joined_roots(found.noise, found.error))
            )
        if self.method == "iterated" and about is None and not sensor.is_affine:
            return linearisation.by_jacobian(sensor, belief.x, self._most_probable(sensor, belief, y))
        return linearisation.by_jacobian(sensor, belief.x, about, self.state_angles)

    def _most_probable(self, sensor: Map, belief: Belief, y: Value) -> Value:
        """The state that the update would give if h were linearised there, by damped Gauss-Newton steps."""
        n = len(belief.x)
        state: Any = variable((n + 3,))
        point, (last_length, damping, count) = state[:n], state[n:]
        linear = linearisation.by_jacobian(sensor, belief.x, point)
        residual = wrapped_at(y - linear.value, self.angles)
        at_anchor = (
            residual + linear.slope @ (belief.x - belief.unpacked().anchor) if belief.has_start else residual
        )
        after = observed(belief, *_without(np.isnan(y), linear.slope, linear.noise, residual, at_anchor))
        step, spread = after.x - point, np.sqrt(after.belief.variance()) + Threshold(1e-5, 1e-2) * abs(point)
        length = np.max(np.where(step == 0, 0.0, abs(step) / spread))
        damping = np.where(
            length < last_length, np.minimum(1.2 * damping, 1.0), np.maximum(damping / 2, 2.0**-6)
        )
        following = np.hstack([point + damping * step, length, damping, count + 1])
        last = iterate(
            state,
            np.hstack([belief.x, math.inf, 1.0, 0.0]),
            following,
            1 - (length > Threshold(1e-10, 1e-4)) * (count < _MOST_ITERATIONS),
        )
        message = (
            "its iteration did not settle {when}. Give a better x0, or use the extended or unscented method."
        )
        self._report(last[n] > 1e-3, ConvergenceWarning(message))
        return last[:n]

    def _judged(self, belief: Belief, linear: Linear, residual: Value, y: Value) -> tuple[Gain, Value]:
        """What the residuals were expected to be, and what `standardised` makes of them."""
        H, noise, residual, terms = _without(
            np.isnan(y), linear.slope, linear.noise, residual, abs(y) + abs(linear.value)
        )
        gain = reused(gain_for(belief.root, H, noise, updates_root=False), belief.root, H, noise)
        if belief.has_start:
            in_full = resolved(belief.unpacked()).gain(belief.root, H, noise)
            gain = either(
                belief.is_starting,
                in_full._replace(weights=gain.weights, root=gain.root, diffuse=gain.diffuse),
                gain,
            )
        return gain, standardised(gain, residual, terms + abs(H) @ abs(belief.x))

    def _report_faults(self, missing: Value, linear: Linear, known: list[Value]) -> None:
        in_h = is_broken(np.where(missing, 0.0, linear.value + row_sizes(linear.slope)))
        broken = in_h + is_broken(np.where(missing, 0.0, row_sizes(linear.noise)))
        for name, value in zip(self.known, known, strict=True):
            self._report(broken * np.any(np.isnan(value)), late_input_error(name))
        message = (
            "h or its derivative is not finite {when}. Check h at the predicted state, which at first is x0; a range "
            "and a bearing have no derivative at the sensor's own place."
        )
        self._report(in_h, SimulationError(message))
        message = "R is not a covariance {when}. It must be finite, symmetric and positive semi-definite."
        self._report(broken, SimulationError(message))

    def _report_lost_turns(self, y: Value, residual: Value, standard: Value) -> None:
        is_a_turn = (abs(abs(residual) - 2 * np.pi) < 1) * (abs(y) <= 2 * np.pi) * (abs(standard) > 10)
        message = (
            "a sample is off by about 2π {when}, so the track may be lost. If it is an angle that wraps, list it in "
            "the `angles` of a Sensor."
        )
        self._report(np.any(is_a_turn), DivergenceWarning(message))


class Update(WithTerms):
    """x̂ = x⁻ + Kν and P = P⁻ − KSKᵀ, with the gain K = P⁻HᵀS⁻¹, for one sensor

    x comes from a Predict or from another sensor's Update, and innovation from an Innovation of the same x. Without a
    sample, or with a rejected one, x passes through. The outputs are x, of shape (n,), covariance, variance, gain, of
    shape (n, m), and the running log_likelihood. P is computed as a root, so the subtraction loses no digits.
    docs/kit.md explains the companion ports, which need no wires.

    Parameters
    ----------
    normalise : callable or str, optional
        A function of x that is applied after each update, such as x/|x|.
    known : tuple of str
        The names of known inputs that it uses. Each gets a port.
    parameters : tuple of str
        Named parameters to pass to it in place of its arguments' defaults.
    angles : sequence of int, optional
        The states that wrap at ±π.
    """

    normalise: Any = None
    outputs = (
        "x",
        "covariance",
        "variance",
        "gain",
        "root",
        "start",
        "start_mean",
        *TOTALS,
        "used_H",
        "used_root",
        "evidence",
    )
    _terms = ("normalise",)
    _leading = ("x", "innovation")

    def _companions(self) -> dict[str, Companion]:
        defaults = {
            "H": None,
            "R_root": None,
            "rejected": 0.0,
            "forfeit": 0.0,
            "start_innovation": 0.0,
            "taken_at": math.nan,
        }
        return (
            companions_of("x")
            | TOTALS
            | {name: Companion("innovation", name, each) for name, each in defaults.items()}
        )

    def output(self, t: Value, state: None, *inputs: Value) -> Value:
        ports = self._by_port(inputs)
        belief, residual = Belief.of(ports), ports["innovation"].reshape(-1)
        H = (
            np.atleast_2d(ports["H"])
            if ports["H"].shape
            else ports["H"] * np.ones((len(residual), len(belief.x)))
        )
        belief = _sized(belief, H.shape[1])
        if H.shape != (len(residual), len(belief.x)):
            raise OperandError(
                f"H is {describe(H.shape)} for {len(belief.x)} state(s) and {len(residual)} sample(s)"
            )
        missing, at_anchor = np.isnan(residual) + ports["rejected"] != 0, residual
        if ports["taken_at"].shape == belief.x.shape:
            is_stale = np.any(1 - missing) * np.any(abs(ports["taken_at"] - belief.x) > 0)
            self._report(is_stale, EstiblocksWarning(STALE_INNOVATION))
        if belief.has_start and ports["start_innovation"].shape == (2, len(residual)):
            # If other blocks have changed the innovation on its way here, the same change applies from the anchor.
            at_anchor = ports["start_innovation"][0] + (residual - ports["start_innovation"][1])
        elif belief.has_start:
            at_anchor = residual + H @ (belief.x - belief.unpacked().anchor)
        H, noise, residual, at_anchor = _without(
            missing, H, square("R_root", ports["R_root"], len(H)), residual, at_anchor
        )
        after = observed(belief, H, noise, residual, at_anchor)
        x, belief_after = after.x, after.belief
        if self.normalise is not None:
            x = only_if(np.any(1 - missing), self._apply_normalise(x, t, ports), x)
        totals = (
            ports["log_likelihood"] + after.log_density,
            ports["penalty"] + np.where(ports["rejected"], ports["forfeit"], 0.0),
        )
        evidence = np.hstack([np.where(belief.is_starting, at_anchor, residual), after.shift])
        shown = wrapped_at(x, self.angles), belief_after.covariance(), belief_after.variance(), after.gain
        return *shown, *belief_after[1:], *totals, H, noise, evidence
