"""The parts that find a diffusion's most probable path, which minimises its Onsager-Machlup action.

About a path m with slope v, the squares in the action are linearised (Gauss-Newton) and the other terms keep their
gradients. Solving that linear problem gives the next path. A path that reproduces itself therefore makes the true
action stationary.
"""

from dataclasses import field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from estiblocks.blocks.core.block import Block, Continuous, Sampled, Value
from estiblocks.blocks.core.parameters import Parameter, require_covariance
from estiblocks.blocks.errors import ParameterError
from estiblocks.blocks.estimation import model_algebra as model
from estiblocks.blocks.estimation.model_algebra import product
from estiblocks.blocks.symbolic.differentiate import jacobian
from estiblocks.blocks.symbolic.expression import Expr, leaves
from estiblocks.blocks.symbolic.operations import OperandError, broadcast, call, describe, lift, solve


class _Problem(NamedTuple):
    """The action is ∫ ½|G⁻¹(v − drift)|² + ½|residual|²/R + potential dt − log_prior at the start."""

    drift: Value
    G: Value
    residual: Value
    R: Value
    potential: Value
    log_prior: Value


class PathModel(NamedTuple):
    """The linear model near a path: dx/dt = F·x + shift + noise of density Q.

    The other fields are evidence in information form. `precision` and `weighted` are per unit of time, and the
    `start_` pair comes from the prior.
    """

    F: Value
    Q: Value
    precision: Value
    start_precision: Value
    shift: Value
    weighted: Value
    start_weighted: Value

    def packed(self) -> Value:
        """On one wire: seven numbers, or for a vector state the matrices and vectors side by side."""
        return np.column_stack(self) if self.shift.shape else np.stack(self)

    @classmethod
    def unpacked(cls, model: Value) -> "PathModel":
        if model.shape == (7,):
            return cls(*model)
        n = len(model) if model.ndim == 2 else 0
        if model.shape != (n, 4 * n + 3):
            raise OperandError(f"its model is {describe(model.shape)}, not the output of an action")
        return cls(*(model[:, k * n : (k + 1) * n] for k in range(4)), *model[:, 4 * n :].T)


class _Action(Block):
    _needs_traced_functions = True
    outputs = ("model", "cost", "start_cost")

    def _problem(self, m: Expr, *data: Value) -> _Problem:
        raise NotImplementedError

    def output(self, t: Value, x: None, m: Value, v: Value, *data: Value) -> Value:
        drift, G, residual, R, potential, log_prior = self._problem(m, *data)
        if m.shape:
            effort = call(np.linalg.pinv, [G], G.shape[::-1]) @ (v - drift)
            F = jacobian(drift, m)
        else:
            effort = (v - drift) / G
            F = jacobian(drift, m) + effort * jacobian(G, m)
        H, R, residual = model.without_missing(-jacobian(residual, m), R, residual)
        weighted = product(H.T, solve(R, residual + product(H, m))) - jacobian(potential, m)
        cost = (product(effort, effort) + product(residual, solve(R, residual))) / 2 + potential

        # Any curvature that is not negative leads to the same path; the true one gets there soonest.
        gradient = jacobian(log_prior, m)
        curvature = -jacobian(gradient, m)
        start = np.diag(np.maximum(np.diagonal(curvature), 0.0)) if m.shape else np.maximum(curvature, 0.0)
        linear = PathModel(
            F=F,
            Q=product(G, G.T),
            precision=model.information(H, R),
            start_precision=start,
            shift=drift - product(F, m),
            weighted=weighted,
            start_weighted=product(start, m) + gradient,
        )
        return linear.packed(), cost, -log_prior


class DiffusionAction(_Action):
    """The action of dx/dt = drift(x) + spread(x)·ξ seen as y = Hx + noise of density R, linearised about a path

    ξ has unit density, in Stratonovich's sense. path and slope are scalars or have shape (n,). The output `model` is
    the packed linear problem; the action is `start_cost` plus the integral of `cost`.

    Parameters
    ----------
    drift : callable or str
        A function of x, or a formula in x, with the shape of x.
    spread : callable, str or array
        Likewise. For a vector x it must be constant, and may be singular.
    H : float or array, shape (m, n)
        What the m sensors see of the n states: y = Hx + noise. A vector is one row.
    R : float or array, shape (m, m)
        The density of the white noise in y, in the unit of y² times time. It must be invertible.
    log_prior : callable, str or float
        The logarithm of x's density at the start, up to a constant.
    """

    inputs = ("path", "slope", "y")
    drift: Any
    spread: Any = 1.0
    H: Parameter = 1.0
    R: Parameter = 1.0
    log_prior: Any = 0.0
    _functions: ClassVar = {"drift": ("x",), "spread": ("x",), "log_prior": ("x",)}

    def check(self) -> None:
        require_covariance("R", self.R, invertible=True)

    def _problem(self, m: Expr, *data: Value) -> _Problem:
        drift, G, log_prior = (lift(self._function(name)(m)) for name in self._functions)
        if drift.shape not in ((), m.shape) or log_prior.shape or (G.shape and not m.shape):
            shapes = ", ".join(describe(each.shape) for each in (m, drift, G, log_prior))
            raise OperandError(
                f"its state, drift, spread and log_prior are {shapes}; the start sets the first"
            )
        drift = broadcast(drift, m.shape)
        H, R = model.observation_model(self.H, self.R, len(m) if m.shape else None)
        if data[0].size != max(H.shape[:1], default=1):
            raise OperandError(f"y is {describe(data[0].shape)} where H is {describe(H.shape)}")
        residual = data[0].reshape(H.shape[:1]) - product(H, m)
        if not m.shape:
            return _Problem(drift, G, residual, R, G * jacobian(drift / G, m) / 2, log_prior + np.log(abs(G)))
        if any(each is m for each in leaves([G])):
            raise ParameterError(
                "for a vector state the spread must not depend on x. Change variables so that it does not."
            )
        G = G if G.ndim == 2 else model.square("spread", G, len(m))
        return _Problem(drift, G, residual, R, np.trace(jacobian(drift, m)) / 2, log_prior)


class SeparationAction(_Action):
    """The action of two diffusions of unit spread whose sum y is seen without noise, linearised about a path

    The path is z = (x₁ − x₂)/2. Then dz/dt = (f₁ − f₂)/2 + noise of density ½, and y's slope is a
    measurement of f₁ + f₂ with independent noise of density 2.

    Parameters
    ----------
    first_drift, second_drift : callable or str
        The drifts f₁ and f₂: functions of a scalar x, or formulas in x.
    first_log_prior, second_log_prior : callable, str or float
        The logarithms of their densities at the start, up to constants.
    """

    inputs = ("path", "slope", "y", "y_slope")
    first_drift: Any
    second_drift: Any
    first_log_prior: Any = 0.0
    second_log_prior: Any = 0.0
    _functions: ClassVar = dict.fromkeys(
        ("first_drift", "second_drift", "first_log_prior", "second_log_prior"), ("x",)
    )

    def _problem(self, m: Expr, *data: Value) -> _Problem:
        y, y_slope = data
        if m.shape or y.shape:
            raise OperandError("it separates scalar signals only")
        signals = (y / 2 + m, y / 2 - m) * 2
        f1, f2, prior1, prior2 = (
            lift(self._function(n)(x)) for n, x in zip(self._functions, signals, strict=True)
        )
        return _Problem(
            (f1 - f2) / 2,
            lift(0.5**0.5),
            y_slope - f1 - f2,
            lift(2.0),
            jacobian(f1 - f2, m) / 2,
            prior1 + prior2,
        )


class PathEvidence(Continuous):
    """dd/dτ = S + dF + Fᵀd − dQd and dh/dτ = (F − Qd)ᵀh − d·shift + weighted, for an action's linear model

    From d = h = 0 at the end, it gathers what the later record says of the state. d has shape (n, n) and h shape
    (n,), or both are scalars.

    Parameters
    ----------
    direction : {"reverse"}
        It runs only in reverse.
    """

    inputs = ("model",)
    outputs = ("d", "h")
    direction: str = field(default="reverse", kw_only=True)

    def start(self, t: Value, packed: Value) -> Value:
        linear = PathModel.unpacked(packed)
        return np.zeros(linear.F.shape), np.zeros(linear.shift.shape)

    def derivative(self, t: Value, x: Value, packed: Value) -> Value:
        (d, h), linear = x, PathModel.unpacked(packed)
        gained = model.symmetric(linear.precision + 2 * product(d, linear.F) - product(d, linear.Q, d))
        steered = linear.F - product(linear.Q, d)
        return gained, product(h, steered) - product(d, linear.shift) + linear.weighted


class SteeredPath(Continuous):
    """dm/dt = Fm + shift + Q(h − dm): the best path of an action's linear model, with its variance

    path and slope have shape (n,) and variance (n, n), or all are scalars.
    """

    inputs = ("model", "d", "h")
    outputs = ("path", "slope", "variance")

    def start(self, t: Value, packed: Value, d: Value, h: Value) -> Value:
        linear = PathModel.unpacked(packed)
        precision = d + linear.start_precision
        return solve(precision, h + linear.start_weighted), solve(precision, model.identity_like(d))

    def derivative(self, t: Value, x: Value, packed: Value, d: Value, h: Value) -> Value:
        linear = PathModel.unpacked(packed)
        steered = linear.F - product(linear.Q, d)
        slope = product(steered, x[0]) + linear.shift + product(linear.Q, h)
        return slope, model.symmetric(2 * product(steered, x[1]) + linear.Q)

    def output(self, t: Value, x: Value, *inputs: Value) -> Value:
        return x[0], self.derivative(t, x, *inputs)[0], x[1]


class ChordSlope(Sampled):
    """y = the slope of the straight line from a sample of u to the next; it runs in reverse

    y has the shape of u, and is in its unit per unit of time.

    Parameters
    ----------
    direction : {"reverse"}
        It runs only in reverse.
    """

    direction: str = field(default="reverse", kw_only=True)

    def check(self) -> None:
        if self.direction != "reverse":
            raise ParameterError("it needs the next sample, so it runs in reverse. Leave out direction.")

    def output(self, t: Value, x: Value, u: Value) -> Value:
        return np.where(self.interval() == 0, 0.0, (x - u) / self.interval())

    def update(self, t: Value, x: Value, u: Value) -> Value:
        return u
