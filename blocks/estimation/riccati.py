"""Riccati generators, and the two blocks that sampled estimators need beside them."""

from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Continuous, Sampled, Value
from estiblocks.blocks.core.parameters import Parameter, require, require_choice, require_covariance
from estiblocks.blocks.errors import EstiblocksWarning, ParameterError
from estiblocks.blocks.estimation import model_algebra as model
from estiblocks.blocks.estimation.model_algebra import identity_like, information, product, symmetric
from estiblocks.blocks.symbolic.operations import OperandError, describe, solve

_HELD_SAMPLE = (
    "y joins signals that are sampled at different times, so a held sample is used again, first {when}. Use "
    "kalman_filter, with a port for each sensor as in a Model, or mark the held entries missing with NaN."
)
_NOISELESS = (
    "In continuous time a sensor without noise has no filter, whose gain would be infinite; "
    "the sampled estimators allow one."
)


class _Generator(Block):
    F: Parameter = None
    H: Parameter = None
    Q: Parameter = None
    R: Parameter = None
    initial: Parameter = 0.0
    form: str = "variance"

    def check(self) -> None:
        for name in ("F", "H", "Q", "R"):
            require(getattr(self, name) is not None or name in self.wired, f"{name} has no value. Give one.")
        require_choice("form", self.form, ("variance", "precision"))
        require_covariance("Q", self.Q)
        require_covariance("initial", self.initial)

    def _matrices(self) -> tuple[Value, Value, Value, Value]:
        size = model.state_count(self.F, self.H, self.Q, self.initial)
        if size is None and self.R.shape:
            raise OperandError(f"R is {describe(self.R.shape)} where H has one row")
        H, R = model.observation_model(self.H, self.R, size)
        return model.square("F", self.F, size), H, model.square("Q", self.Q, size), R

    def start(self, t: Value, *inputs: Value) -> Value:
        return model.square("initial", self.initial, model.state_count(self._matrices()[0]))


class Riccati(_Generator, Continuous):
    """dV/dt = FV + VFᵀ + Q − V·HᵀR⁻¹H·V, or for form="precision" the equation of V⁻¹

    The model is dx/dt = Fx + noise of density Q, seen as y = Hx + noise of density R. The output V is the covariance
    of the Kalman-Bucy filter's error, of shape (n, n), or a scalar for a scalar model. It does not depend on y, so
    the block has no input. In reverse, F changes sign.

    Parameters
    ----------
    F : float or array, shape (n, n)
        The drift matrix in dx/dt = Fx + noise, per unit of time. A vector is a diagonal.
    H : float or array, shape (m, n)
        What the m sensors see of the n states: y = Hx + noise. A vector is one row.
    Q : float or array, shape (n, n)
        The density of the noise that drives the state: its covariance per unit of time.
    R : float or array, shape (m, m)
        The density of the white noise in y, in the unit of y² times time. It must be invertible.
    initial : float or array, shape (n, n)
        The value at the start, in the block's own form. A precision of 0 means no prior.
    form : {"variance", "precision"}
        Whether the state and the output are V or its inverse.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> d.output("V", d.add("V", eb.Riccati(F=0, H=1, Q=4, R=1)))
    >>> eb.run(d, until=10, at=[10])["V"].round(6)  # settles at √(QR)
    array([2.])
    """

    inputs = ()

    def check(self) -> None:
        super().check()
        require_covariance("R", self.R)
        try:
            require_covariance("R", self.R, invertible=True)
        except ParameterError as error:
            raise ParameterError(f"{error} {_NOISELESS}") from None
        require(self.trigger is None, "it cannot be reset. Leave out trigger.")

    def derivative(self, t: Value, x: Value) -> Value:
        F, H, Q, R = self._matrices()
        F = F if self.direction == "forward" else -F
        if self.form == "variance":
            return symmetric(2 * product(F, x) + Q - product(x, information(H, R), x))
        return symmetric(information(H, R) - 2 * product(x, F) - product(x, Q, x))


class SampledRiccati(_Generator, Sampled):
    """V ← FVFᵀ + Q between samples and V⁻¹ ← V⁻¹ + HᵀR⁻¹H at each, as a variance or a precision

    Without a period it has the input y, whose ticks it follows and whose missing entries add nothing. `predicted` is
    V before the sample and `updated` after it, both of shape (n, n). Going forward the first output is `updated`, and
    in reverse `predicted`, so that a smoother counts each sample once.

    Parameters
    ----------
    F : float or array, shape (n, n)
        The transition matrix, or with time="continuous" the drift per unit of time. A vector is a diagonal.
    H : float or array, shape (m, n)
        What the m sensors see of the n states: y = Hx + noise. A vector is one row.
    Q : float or array, shape (n, n)
        The covariance of the state's noise in one step, or with time="continuous" per unit of time.
    R : float or array, shape (m, m)
        The covariance of the noise in one sample of y.
    initial : float or array, shape (n, n)
        The value at the first tick, before its sample, in the block's own form.
    form : {"variance", "precision"}
        Whether the state and the output are V or its inverse.
    time : {"discrete", "continuous"}
        Whether the model gives the next state or the state's derivative.
    """

    time: str = "discrete"
    _ticks_from_first_input = True

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("y",) if self.period is None else ()

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("updated", "predicted") if self.direction == "forward" else ("predicted", "updated")

    def check(self) -> None:
        super().check()
        require_choice("time", self.time, ("discrete", "continuous"))
        require_covariance("R", self.R, invertible=self.form == "precision")
        against = (self.form == "precision") == (self.direction == "forward")
        if against and self.time == "discrete" and self.F is not None:
            F = np.diag(self.F) if np.ndim(self.F) == 1 else np.atleast_2d(self.F)
            usable = np.linalg.matrix_rank(F) == len(F) or (self.form == "precision" and not np.ndim(self.F))
            require(
                usable, f"F has no inverse, which a {self.direction} {self.form} needs. Use the other form."
            )

    def _predicted(self, x: Value) -> Value:
        F, _, Q, _ = self._matrices()
        if self.time == "continuous":
            F, Q, _ = model.transition(F, Q, self.interval())
        if self.form == "variance" and self.direction == "forward":
            moved = product(F, x, F.T) + Q
        elif self.form == "variance":
            moved = solve(F, solve(F, x + Q).T)
        elif self.direction == "reverse":
            moved = product(F.T, solve(identity_like(x) + product(x, Q), x), F)
        elif x.shape:
            back = solve(F.T, solve(F.T, x).T)
            moved = solve(identity_like(x) + back @ Q, back)
        else:
            moved = x / (F * F + Q * x)
        # A continuous model's first interval is 0, which already changes nothing.
        return (
            symmetric(moved)
            if self.time == "continuous"
            else np.where(self.first_tick(), x, symmetric(moved))
        )

    def update(self, t: Value, x: Value, y: Value = None) -> Value:
        _, H, _, R = self._matrices()
        if y is not None:
            H, R, _ = model.without_missing(H, R, y)
            if self.direction == "forward" and self.trigger is None:
                is_held = (self._new_samples("y", y)[1] == 0) * (1 - np.isnan(y.reshape(-1)))
                self._report(np.any(is_held), EstiblocksWarning(_HELD_SAMPLE))
        x = self._predicted(x)
        if self.form == "precision":
            return x + symmetric(information(H, R))
        # Joseph's form stays non-negative under rounding, even after a huge prior.
        gain = solve(product(H, x, H.T) + R, product(H, x)).T
        kept = identity_like(x) - product(gain, H)
        return symmetric(product(kept, x, kept.T) + product(gain, R, gain.T))

    def output(self, t: Value, x: Value, y: Value = None) -> Value:
        both = self.update(t, x, y), self._predicted(x)
        return both if self.direction == "forward" else both[::-1]


class Transition(Sampled):
    """The exact step x ← gain·x + shift + w, var w = noise, of dx/dt = Fx + drift + noise of density Q

    The step is from the previous tick to this one, or in reverse from this one to the next. Only the ticks of the
    input matter, not its value. gain and noise have shape (n, n), and shift (n,).

    Parameters
    ----------
    F : float or array, shape (n, n)
        The drift matrix in dx/dt = Fx + noise, per unit of time. A vector is a diagonal.
    Q : float or array, shape (n, n)
        The density of the noise that drives the state: its covariance per unit of time.
    drift : float or array, shape (n,)
        A constant term in dx/dt.
    """

    inputs = ("clock",)
    outputs = ("gain", "noise", "shift")
    F: Parameter
    Q: Parameter
    drift: Parameter = 0.0
    _ticks_from_first_input = True

    def check(self) -> None:
        require_covariance("Q", self.Q)

    def output(self, t: Value, x: None, clock: Value) -> Value:
        size = model.state_count(self.F, self.Q, self.drift)
        F, Q = model.square("F", self.F, size), model.square("Q", self.Q, size)
        gain, noise, pushed = model.transition(F, Q, self.interval())
        return gain, noise, product(pushed, self.drift * np.ones(F.shape[:1]))


class Evidence(Block):
    """weighted = HᵀR⁻¹y and precision = HᵀR⁻¹H, over the entries of y that are not missing

    This is a sample in information form. weighted has shape (n,), and precision (n, n).

    Parameters
    ----------
    R : float or array, shape (m, m)
        The covariance of the noise in one sample of y.
    H : float or array, shape (m, n)
        What the m sensors see of the n states: y = Hx + noise. A vector is one row.
    """

    inputs = ("y",)
    outputs = ("weighted", "precision")
    R: Parameter = 1.0
    H: Parameter = 1.0

    def check(self) -> None:
        require_covariance("R", self.R, invertible=True)

    def output(self, t: Value, x: None, y: Value) -> Any:
        H, R = model.observation_model(self.H, self.R, model.state_count(self.H, self.R, y))
        H, R, y = model.without_missing(H, R, y)
        return product(H.T, solve(R, y)), information(H, R)
