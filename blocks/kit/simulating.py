"""The blocks that turn a Predict into a simulation of its model."""

from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Companion, Sampled, Value
from estiblocks.blocks.core.clocks import Clock, Periodic, exact
from estiblocks.blocks.core.parameters import Table, common_shape, require_positive
from estiblocks.blocks.kit.belief import Belief, companions_of
from estiblocks.blocks.kit.correction import Sensing
from estiblocks.blocks.kit.model_terms import WithTerms, require_angles, wrapped_at
from estiblocks.blocks.symbolic.operations import lift


class DrawState(WithTerms, Sampled):
    """x = a random draw from a Predict's mean and covariance; fed back to it, the true state of its model

    A diffuse state starts at its mean. x has shape (n,), and its root is 0.

    Parameters
    ----------
    periods : sequence of float
        It ticks with each of these periods, and whenever the Predict does.
    normalise : callable or str, optional
        A function of x that is applied to each draw.
    known : tuple of str
        The names of known inputs that it uses. Each gets a port.
    parameters : tuple of str
        Named parameters to pass to it in place of its arguments' defaults.
    angles : sequence of int, optional
        The states that wrap at ±π.
    """

    periods: Table = ()
    normalise: Any = None
    outputs = ("x", "root")
    _terms = ("normalise",)
    _always_inherits = True

    def _companions(self) -> dict[str, Companion]:
        return companions_of("x")

    def _clocks(self) -> tuple[Clock, ...]:
        return (*super()._clocks(), *(Periodic(exact(each)) for each in np.ravel(self.periods)))

    def check(self) -> None:
        super().check()
        require_positive("periods", self.periods)

    def output(self, t: Value, state: None, *inputs: Value) -> Value:
        ports = self._by_port(inputs)
        belief = Belief.of(ports)
        x = belief.x + belief.root @ self.normal(belief.x.shape)
        if self.normalise is not None:
            x = self._apply_normalise(x, t, ports)
        return wrapped_at(x, self.angles), np.zeros(belief.root.shape)


class DrawSample(Sensing, Sampled):
    """y = h(x) + noise of covariance R: a simulated sensor

    x has shape (n,). y has shape (m,), or is a scalar if m is 1.

    Parameters
    ----------
    h, R, known, parameters, angles, H, obs_offset
        The sensor, as for Innovation.
    """

    def output(self, t: Value, state: None, x: Value, *known: Value) -> Value:
        value, _, noise = self._map(x.size, t, self.interval(), list(known)).at(lift(x.reshape(-1)))
        y = wrapped_at(value + noise @ self.normal(value.shape), self.angles)
        return y if len(y) > 1 else y[0]


class StateError(Block):
    """y = estimate − truth, with the angles among its entries wrapped

    All three have shape (n,).

    Parameters
    ----------
    angles : sequence of int, optional
        The states that wrap at ±π.
    """

    inputs = ("estimate", "truth")
    angles: Table = None

    def check(self) -> None:
        require_angles(self.angles)

    def output(self, t: Value, x: None, estimate: Value, truth: Value) -> Value:
        common_shape(estimate, truth)
        return wrapped_at((estimate - truth).reshape(-1), self.angles)
