"""The blocks that carry a belief forward in time: to the next stamp, and over a horizon."""

import math
from dataclasses import field
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Companion, Sampled, Value
from estiblocks.blocks.core.parameters import Duration, Parameter, require, require_choice, require_positive
from estiblocks.blocks.errors import EstiblocksWarning, SimulationError
from estiblocks.blocks.estimation.covariances import require_prior
from estiblocks.blocks.estimation.model_algebra import (
    repeated,
    require_whole_steps,
    square,
    state_count,
    transition,
    vector,
)
from estiblocks.blocks.kit import linearisation
from estiblocks.blocks.kit.belief import Belief, companions_of, moved, outer_product, prior
from estiblocks.blocks.kit.flow import MOST_STEPS, flow
from estiblocks.blocks.kit.linearisation import METHODS, SIGMA_POINTS, Linear, Map
from estiblocks.blocks.kit.model_terms import (
    WithTerms,
    held_inputs,
    is_broken,
    no_inputs,
    only_if,
    recalled_inputs,
    stored_inputs,
    wrapped_at,
)
from estiblocks.blocks.kit.square_root import carried_root, joined_roots, root_of, row_sizes, settled
from estiblocks.blocks.kit.watching import UNEVEN_STEPS, late_input_error
from estiblocks.blocks.library.matrices import LOG_OF_ZERO
from estiblocks.blocks.symbolic.differentiate import jacobian
from estiblocks.blocks.symbolic.expression import leaves, substitute
from estiblocks.blocks.symbolic.operations import (
    OperandError,
    cached,
    describe,
    iterate,
    lift,
    split,
    variable,
)
from estiblocks.blocks.symbolic.roots import is_affine

# A prior up to this many times the variance that the noise adds is no harder on the arithmetic than that noise.
_NARROW_PRIOR = 1e8
TOTALS = {name: Companion("x", name, 0.0) for name in ("log_likelihood", "penalty")}


def shown_total(total: Value) -> Value:
    """A state cannot hold −∞, so a total that has reached LOG_OF_ZERO stands for it."""
    return np.where(total <= LOG_OF_ZERO, -math.inf, total)


class _Dynamics(WithTerms):
    f: Any = None
    Q: Any = None
    F: Any = field(default=None, kw_only=True)
    state_input: Any = field(default=None, kw_only=True)
    time: str = field(default="discrete", kw_only=True)
    method: str = field(default="extended", kw_only=True)
    sigma_points: Parameter = field(default=SIGMA_POINTS, kw_only=True)
    _terms = ("f", "F", "state_input", "Q")

    def check(self) -> None:
        require(
            (self.f is None) != (self.F is None), "it needs either the function f or the matrix F. Give one."
        )
        require(self.Q is not None, "Q has no value. Give one.")
        require_choice("time", self.time, ("discrete", "continuous"))
        require_choice("method", self.method, METHODS)
        linearisation.require_sigma_points(self.sigma_points)
        super().check()

    def _matrix(self, variables: dict[str, Value]) -> Value:
        """F, or an f that does not use x and stands for a matrix; else None."""
        if self.F is not None:
            return self._term("F", variables)
        if "x" in self._uses("f"):
            return None
        value = self._term("f", variables)
        return value if value.ndim == 2 or variables.keys().isdisjoint(self._uses("f")) else None

    def _map(self, belief: Belief, earlier: Value, dt: Value, known: list[Value]) -> Map:
        """The step over dt from the time `earlier`."""
        n, time = len(belief.x), variable(())
        x: Any = variable((n,))
        variables = {"x": x, "t": time, "dt": lift(dt), **dict(zip(self.known, known, strict=True))}
        matrix, Q = self._matrix(variables), self._covariance("Q", variables, n)
        value = self._term("f", variables).reshape(-1) if matrix is None else square("F", matrix, n) @ x
        if value.shape != (n,):
            raise OperandError(f"f gives {describe(value.shape)} for a state that is a vector of {n}")
        if self.state_input is not None:
            value = value + vector("state_input", self._term("state_input", variables), n)
        slope = jacobian(value, x) if matrix is None else square("F", matrix, n)
        affine = matrix is not None or is_affine(value, x)
        if self.time == "continuous":
            if not affine or not {x, time}.isdisjoint(leaves([Q, slope])) or time in set(leaves([value])):
                return flow(x, time, value, square("Q", Q, n), earlier, dt, row_sizes(belief.root))
            slope, Q, pushed = transition(slope, square("Q", Q, n), dt)
            value = slope @ x + pushed @ substitute(value, {x: lift(np.zeros(n))})
        now = {time: lift(earlier)}
        value, slope, noise = (substitute(lift(each), now) for each in (value, slope, root_of(Q, n)))
        return Map(x, value, slope, noise, affine)

    def _linear(self, step: Map, mean: Value, root: Value, about: Value = None) -> Linear:
        if self.method != "unscented":
            return linearisation.by_jacobian(step, mean, about, self.angles)
        found = linearisation.by_sigma_points(step, mean, root, self.sigma_points, self.angles)
        return found if found.error is None else found._replace(noise=joined_roots(found.noise, found.error))

    def _after(self, belief: Belief, step: Map, linear: Linear, root: Value) -> Belief:
        anchor = None
        if belief.has_start:
            anchor = linearisation.from_anchor(step, linear, belief.x, belief.unpacked().anchor)
        after = moved(belief, linear.value, root, linear.slope, anchor)
        return after._replace(x=wrapped_at(after.x, self.angles))

    def _report_faults(self, acts: Value, linear: Linear, known: list[Value]) -> None:
        used, broken = self._uses(*self._terms), acts * is_broken(linear.value, linear.slope, linear.noise)
        for name, value in zip(self.known, known, strict=True):
            self._report(broken * np.any(np.isnan(value)) if name in used else 0, late_input_error(name))
        stiff = f", or needs over {MOST_STEPS:,} solver steps" * (self.time == "continuous")
        self._report(
            acts * is_broken(linear.value, linear.slope),
            SimulationError(
                f"f or its derivative is not finite {{when}}{stiff}. Check f at the latest estimate; if that is far "
                "off, the filter has diverged, and needs a better x0 or a larger Q."
            ),
        )
        message = "Q is not a covariance {when}. It must be finite, symmetric and positive semi-definite."
        self._report(broken, SimulationError(message))


class Predict(_Dynamics, Sampled):
    """x⁻ = f(x̂) and P⁻ = FPFᵀ + Q, from the estimate x̂ of the previous tick; at the first tick, the prior

    It holds the loop's delay, and ticks whenever anything in the loop is sampled. Feed the last Update back to x. The
    outputs x, of shape (n,), covariance and variance describe the prediction. F and Q_root are the step's matrix and
    the root of its noise. docs/kit.md explains the terms and the companion ports, which need no wires.

    Parameters
    ----------
    f : callable, str or array
        The next state, or with time="continuous" its derivative; of x, t, dt, known inputs and named parameters.
    Q : callable, str, float or array
        The covariance of the noise in one step, or with time="continuous" its density.
    x0 : float or array, shape (n,)
        The state's mean at the first tick.
    P0 : float or array, shape (n, n)
        Its covariance. inf on the diagonal marks a state of which nothing is known.
    known : tuple of str
        The names of known inputs. Each gets a port.
    parameters : tuple of str
        Named parameters to pass to a function in place of its arguments' defaults.
    angles : sequence of int, optional
        The states that wrap at ±π.
    F : callable, str, float or array, optional
        In place of f, the matrix in f = Fx. A vector is a diagonal.
    state_input : callable, str, float or array, optional
        A term that is added to f.
    time : {"discrete", "continuous"}
        Whether f gives the next state or the state's derivative.
    method : {"extended", "unscented", "iterated"}
        How f is linearised: by sigma points if "unscented", and else by its Jacobian.
    sigma_points : array, shape (3,)
        Their α, β and κ.
    input_timing : {"held", "newest"}
        Whether a step uses the inputs of its earlier or of its later end.
    about : bool
        Whether to add the port `about`: a path along which to linearise f, wherever that is not NaN.
    apart : {"diffuse", "all", "auto"}
        Which part of the prior is kept apart until the samples determine it. With "all", a huge P0 loses no digits;
        "auto" is that, unless Q shows that there is no need.
    per_sample : bool
        Whether it steps once for each sample, as a LinearModel does: also where a stamp is repeated, and not at the
        stamps of the known inputs.
    watch : bool
        Whether to warn of uneven steps, for a discrete model that does not know their length.
    """

    x0: Parameter = 0.0
    P0: Parameter = math.inf
    input_timing: str = field(default="held", kw_only=True)
    about: bool = field(default=False, kw_only=True)
    apart: str = field(default="diffuse", kw_only=True)
    per_sample: bool = field(default=False, kw_only=True)
    watch: bool = field(default=False, kw_only=True)
    outputs = ("x", "covariance", "variance", "F", "Q_root", "root", "start", "start_mean", *TOTALS)
    _unbounded = ("P0",)
    _refused_keywords = ("direction", "trigger", "period", "offset")
    _shares_constants = True

    @property
    def _ticks_from_first_input(self) -> bool:  # type: ignore[override]
        return self.per_sample

    def _companions(self) -> dict[str, Companion]:
        return companions_of("x") | TOTALS

    def _structure(self) -> dict[str, Any]:
        is_diffuse = self.P0 is not None and bool(np.isinf(self.P0).any())
        is_wide = self.apart == "all" or (self.apart == "auto" and not self._is_narrow())
        return {"_is_diffuse": is_diffuse, "_is_wide": is_wide}

    def _is_narrow(self) -> bool:
        F, Q, P0 = self._constant("F"), self._constant("Q"), self.P0
        if F is None or Q is None or P0 is None or len({np.shape(a)[:1] for a in (F, Q, P0)} - {()}) > 1:
            return False
        size = state_count(*map(np.asarray, (F, Q, P0))) or 1
        if any(np.shape(each) not in ((), (size,), (size, size)) for each in (F, Q, P0)):
            return False
        F, Q, P0 = (square("", each, size).data for each in (F, Q, P0))
        with np.errstate(all="ignore"):
            return bool((np.diag(P0) <= _NARROW_PRIOR * np.diag(Q + F @ Q @ F.T)).all())

    def check(self) -> None:
        super().check()
        require_prior("P0", self.P0)
        require_choice("apart", self.apart, ("diffuse", "all", "auto"))
        require_choice("input_timing", self.input_timing, ("held", "newest"))
        timed = self.direction != "forward" or self.trigger or self.period
        require(
            not timed, "it runs forward, on the ticks of its loop. Leave out direction, trigger and period."
        )

    def _prior(self, t: Value, ports: dict[str, Value]) -> Belief:
        """The number of states is that of the first term that shows it, or else of the estimate that comes back."""
        values = {"t": t, "dt": t, **dict(zip(self.known, self._known(ports), strict=True))}
        fixed = [
            name
            for name in ("F", "f", "Q")
            if getattr(self, name) is not None and "x" not in self._uses(name)
        ]
        sized = [
            self._term(name, values)
            for name in fixed
            if not self.x0.shape or not callable(getattr(self, name))
        ]
        size = state_count(*sized, self.P0, self.x0, ports["x"]) or 1
        flags = vars(self)
        return prior(vector("x0", self.x0, size), self.P0, flags["_is_diffuse"], flags["_is_wide"])

    def start(self, t: Value, *inputs: Value) -> Value:
        # The states hold the last tick: 0-3 its Belief, 4-5 the TOTALS, 6 the time, 7 the known inputs, 8 `about`,
        # 9 the predicted root, and 10 the step's length.
        ports = self._by_port(inputs)
        first = self._prior(t, ports)
        about = np.zeros((2, len(first.x) if self.about else 1))
        return *first, 0.0, 0.0, 0.0, no_inputs(self._known(ports)), about, np.zeros(first.root.shape), 0.0

    def _idle(self, t: Value, x: Value, *inputs: Value) -> Value:
        first = self._prior(t, self._by_port(inputs))
        P0 = square("P0", self.P0, len(first.x))
        return first.x, P0, np.diagonal(P0), np.eye(len(P0)), 0.0, *first[1:], 0.0, 0.0

    def update(self, t: Value, x: Value, *inputs: Value) -> Value:
        ports = self._by_port(inputs)
        belief = Belief.of(ports)
        known = stored_inputs(held_inputs(x[7], self._known(ports), not self.per_sample))
        about = stored_inputs([ports["about"]] if self.about else [])
        total = np.maximum(ports["log_likelihood"], LOG_OF_ZERO)
        predicted, linear, acts, _ = self._predicted(x, ports)
        last_step = self._watched_step(x[10], acts, linear.slope) if self.watch else 0.0
        return *belief, total, ports["penalty"], t, known, about, predicted.root, last_step

    def _watched_step(self, last: Value, acts: Value, F: Value) -> Value:
        dt = self.interval()
        is_uneven = acts * (last > 0) * (abs(dt - last) > 0.4 * np.maximum(dt, last))
        self._report(is_uneven * np.any(np.eye(len(F)) != F), EstiblocksWarning(UNEVEN_STEPS))
        return np.where(acts, dt, last)

    def _predicted(self, state: Value, ports: dict[str, Value]) -> tuple[Belief, Linear, Value, list[Value]]:
        belief, present = Belief(*state[:4]), self._known(ports)
        earlier, stored, about, last_root = state[6:10]
        known = recalled_inputs(stored, present)
        if self.input_timing == "newest":
            known = held_inputs(stored, present, not self.per_sample)
        acts = 1 - self.first_tick() if self.per_sample else self.interval() > 0
        try:
            step = self._map(belief, earlier, self.interval(), known)
            linear = self._linear(
                step, belief.x, belief.root, recalled_inputs(about, [belief.x])[0] if self.about else None
            )
        except OperandError as error:
            error.likely = belief.x.shape
            raise
        root = joined_roots(linear.noise, carried_root(linear.slope, belief.root))
        if step.is_affine:
            root = settled(root, last_root)
            root = cached(root, [belief.root, linear.slope, linear.noise, last_root])
        after = self._after(belief, step, linear, root)
        return (
            Belief(*(only_if(acts, new, old) for new, old in zip(after, belief, strict=True))),
            linear,
            acts,
            known,
        )

    def output(self, t: Value, x: Value, *inputs: Value) -> Value:
        ports = self._by_port(inputs)
        belief, linear, acts, known = self._predicted(x, ports)
        F, noise = linear.slope, linear.noise
        if not self.per_sample or self.time == "continuous" or self.f is not None or self.known:
            F, noise = only_if(acts, F, np.eye(len(F))), only_if(acts, noise)
        self._report_faults(acts, Linear(belief.x, F, noise), known)
        for name, port in zip(self.known, self._known_ports(), strict=True):
            message = (
                f"it reads {name!r} only at the samples of y, and so misses some of its samples, first {{when}}. To "
                "use them all, make it an input of a Model, or give y a missing sample (NaN) at each of its stamps."
            )
            if self.per_sample and name in self._uses(*self._terms):
                self._report(
                    acts * np.any(self._new_samples(port, ports[port])[0] > 1), EstiblocksWarning(message)
                )
        return (
            belief.x,
            belief.covariance(),
            belief.variance(),
            F,
            noise,
            *belief[1:],
            shown_total(x[4]),
            x[5],
        )


class Forecast(_Dynamics):
    """x̂ and P carried over `horizon` with no new samples, while the known inputs keep their present values

    The input x is an Update's. The outputs are x, of shape (n,), covariance and variance.

    Parameters
    ----------
    f, Q, known, parameters, angles, F, state_input, time, method, sigma_points
        The model, as for Predict.
    horizon : float
        How far ahead to look, in the run's unit of time.
    spacing : float, optional
        The length of a discrete model's steps, of which the horizon must be a whole number. By default it takes one.
    """

    horizon: Duration = 1.0
    spacing: Duration = None
    outputs = ("x", "covariance", "variance")

    def _companions(self) -> dict[str, Companion]:
        return companions_of("x")

    def check(self) -> None:
        super().check()
        require_positive("horizon", self.horizon, or_zero=True)
        require_positive("spacing", self.spacing)
        if self.time == "discrete" and self.spacing is not None:
            require_whole_steps(self.horizon, self.spacing)

    def output(self, t: Value, state: None, *inputs: Value) -> Value:
        ports = self._by_port(inputs)
        belief = Belief.of(ports)
        known = self._known(ports)
        dt = self.spacing if self.spacing and self.time == "discrete" else self.horizon
        if count := round(self.horizon / dt) if dt else 0:
            step, linear = self._steps(belief, t, dt, count, known)
            belief = self._after(
                belief, step, linear, joined_roots(linear.noise, carried_root(linear.slope, belief.root))
            )
        return belief.x, belief.covariance(), belief.variance()

    def _steps(
        self, belief: Belief, t: Value, dt: float, count: int, known: list[Value]
    ) -> tuple[Map, Linear]:
        """`count` steps as one."""
        step, n = self._map(belief, t, dt, known), len(belief.x)
        if count == 1:
            return step, self._linear(step, belief.x, belief.root)
        if step.is_affine and "t" not in self._uses(*self._terms) and step.x not in set(leaves([step.noise])):
            shift, F, noise = step.at(lift(np.zeros(n)))
            F, Q, shift = repeated(F, outer_product(noise), shift, count)
            step = Map(step.x, F @ step.x + shift, F, root_of(Q, n), True)
            return step, self._linear(step, belief.x, belief.root)
        shapes: list[Any] = [(n,), (n, n), (n, n), ()]
        state = variable((2 * n * n + n + 1,))
        mean, F, noise, done = split(state, shapes)
        root = np.hstack([F @ belief.root, noise])
        one = self._linear(self._map(belief, t + done * dt, dt, known), mean, root)
        parts = one.value, one.slope @ F, joined_roots(one.noise, one.slope @ noise), done + 1
        first = np.hstack([belief.x, np.eye(n).ravel(), np.zeros(n * n + 1)])
        last = iterate(state, first, np.hstack([each.reshape(-1) for each in parts]), done + 1 >= count)
        step.is_affine = False
        return step, Linear(*split(last, shapes)[:3])
