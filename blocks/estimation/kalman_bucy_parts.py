"""The parts of the continuous-time matrix estimators, other than Riccati generators and the Kalman-Bucy loop.

The noise in y has an invertible density, so the reverse pass can work in information form: a precision d and a
precision-weighted mean h.
"""

import numpy as np

from estiblocks.blocks.core.block import Block, Continuous, Value
from estiblocks.blocks.core.parameters import Parameter, require, require_covariance
from estiblocks.blocks.estimation.covariances import (
    DIFFUSE,
    INFINITE,
    clean_product,
    decorrelation,
    prior_root,
    require_prior,
    symmetrised,
)
from estiblocks.blocks.estimation.model_algebra import (
    observation_model,
    sample_for,
    square,
    state_count,
    vector,
)
from estiblocks.blocks.symbolic.operations import OperandError, call, describe, solve


class _Observing(Continuous):
    F: Parameter
    H: Parameter
    R: Parameter
    _way = "forward"

    def check(self) -> None:
        require(self.direction == self._way, f"it only runs {self._way}. Leave out direction.")
        require_covariance("R", self.R, invertible=True)


class ReverseMean(_Observing):
    """dh/dτ = (F − Qd)ᵀh − d·state_input + HᵀR⁻¹(y − obs_offset) in reverse time, for the precision d

    y has shape (m,), d (n, n), and the output h (n,).

    Parameters
    ----------
    F : float or array, shape (n, n)
        The drift matrix in dx/dt = Fx + noise, per unit of time. A vector is a diagonal.
    H : float or array, shape (m, n)
        What the m sensors see of the n states: y = Hx + noise. A vector is one row.
    R : float or array, shape (m, m)
        The density of the white noise in y, in the unit of y² times time. It must be invertible.
    Q : float or array, shape (n, n)
        The density of the noise that drives the state: its covariance per unit of time.
    state_input : float or array, shape (n,)
        A known term that is added in the state's equation.
    obs_offset : float or array, shape (m,)
        A known term that is added to y.
    direction : {"reverse"}
        It runs only in reverse.
    """

    inputs = ("y", "d")
    Q: Parameter
    state_input: Parameter = 0.0
    obs_offset: Parameter = 0.0
    direction = "reverse"
    _way = "reverse"

    def start(self, t: Value, y: Value, d: Value) -> Value:
        return np.zeros(state_count(d, self.F, self.H, self.Q) or 1)

    def derivative(self, t: Value, h: Value, y: Value, d: Value) -> Value:
        F, Q, d = square("F", self.F, len(h)), square("Q", self.Q, len(h)), square("d", d, len(h))
        H, R = observation_model(self.H, self.R, len(h))
        evidence = solve(R, sample_for(H, y) - vector("obs_offset", self.obs_offset, len(H))) @ H
        return h @ F - d @ (Q @ h + vector("state_input", self.state_input, len(h))) + evidence


class DiffuseStart(_Observing):
    """What a Kalman-Bucy filter that starts from V = 0 learns of its true start, which may be diffuse

    The filter's error holds a term Aδ for the unknown start δ. The output, of shape (2n + 1, n), stacks A, where
    dA/dt = (F − KH)A, the precision S of δ, and its weighted mean s.

    Parameters
    ----------
    F : float or array, shape (n, n)
        The drift matrix in dx/dt = Fx + noise, per unit of time. A vector is a diagonal.
    H : float or array, shape (m, n)
        What the m sensors see of the n states: y = Hx + noise. A vector is one row.
    R : float or array, shape (m, m)
        The density of the white noise in y, in the unit of y² times time. It must be invertible.
    P0 : float or array, shape (n, n)
        The state's covariance at the start. inf on the diagonal marks a state of which nothing is known.
    """

    inputs = ("innovation", "V")
    P0: Parameter = np.inf
    _unbounded = ("P0",)

    def check(self) -> None:
        super().check()
        require_prior("P0", self.P0)

    def start(self, t: Value, innovation: Value, V: Value) -> Value:
        P0 = square("P0", self.P0, state_count(V, self.F, self.H, self.P0) or 1)
        diffuse, root = np.diagonal(P0) >= INFINITE, call(prior_root, [P0], P0.shape)
        return root * np.where(diffuse, DIFFUSE**-0.5, 1.0), np.diag(1 - diffuse), np.zeros(len(P0))

    def derivative(self, t: Value, x: Value, innovation: Value, V: Value) -> Value:
        A, size = x[0], len(x[0])
        H, R = observation_model(self.H, self.R, size)
        weighted = solve(R, H @ A)
        slope = square("F", self.F, size) @ A - square("V", V, size) @ H.T @ weighted
        return slope, symmetrised((H @ A).T @ weighted), sample_for(H, innovation) @ weighted

    def output(self, t: Value, x: Value, *inputs: Value) -> Value:
        return np.vstack(x)


class Fusion(Block):
    """x and V joined with the future's pair, (I + Vd)⁻¹(x + Vh) and (I + Vd)⁻¹V, and with a DiffuseStart

    x and h have shape (n,), and V and d (n, n). V may be singular.

    Parameters
    ----------
    future : bool
        Whether it has the inputs h and d, which tell what the later data say.
    diffuse : bool
        Whether it has the input `start`. The covariance then has shape (2, n, n), for an Extrapolator or a Posterior.
    """

    outputs = ("estimate", "covariance")
    future: bool = True
    diffuse: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*(("h", "d") if self.future else ()), "x", "V", *(("start",) if self.diffuse else ()))

    def output(self, t: Value, state: None, *inputs: Value) -> Value:
        given = dict(zip(self.inputs, inputs, strict=True))
        x, size = given["x"].reshape(-1), given["x"].size
        V, start = square("V", given["V"], size), given.get("start", np.zeros((2 * size + 1, size)))
        if start.shape != (2 * size + 1, size):
            raise OperandError(
                f"its start is {describe(start.shape)}, not a DiffuseStart's for {size} state(s)"
            )
        A, S, s = start[:size], start[size:-1], start[-1]
        if self.future:
            h, d = vector("h", given["h"], size), square("d", given["d"], size)
            kept = np.linalg.inv(np.eye(size) + V @ d)
            A, S, s = kept @ A, S + A.T @ d @ kept @ A, s + (h - d @ x) @ kept @ A
            x, V = kept @ (x + V @ h), symmetrised(kept @ V)
        if not self.diffuse:
            return x, V
        mixing, precisions = decorrelation(S, np.zeros(size))
        columns, variances = clean_product(A, mixing.T), np.where(precisions == 0, 0.0, 1 / precisions)
        unseen = columns * np.where(precisions == 0, DIFFUSE**0.5, 0.0)
        return x + columns @ (variances * (mixing @ s)), np.stack(
            [V + columns * variances @ columns.T, unseen]
        )
