"""Markov chains in continuous time. Each jump is an event at its exact, random time."""

from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Continuous, Value
from estiblocks.blocks.core.parameters import Parameter, require, require_choice, require_positive
from estiblocks.blocks.symbolic.operations import lift
from estiblocks.blocks.symbolic.precision import Threshold

_NEVER = Threshold(1e300, 1e30)


class JumpProcess(Continuous):
    """A Markov chain. Its state is the present level as a one-hot vector, the next jump's time and the jump count."""

    inputs = ()
    _refused_keywords = ("wired", "trigger")

    def _model(self) -> tuple[Value, Value, int | None]:
        """The rates off the diagonal, the levels, and the level to start from."""
        raise NotImplementedError

    def check(self) -> None:
        require(not self.wired and not self.trigger, "its rates are fixed. Leave out wired and trigger.")

    def _enter(self, t: Value, weights: Value, jumps: Value) -> tuple[Value, Value, Value]:
        """Draw the next level in proportion to `weights`, and how long the chain stays there. Returns the new state."""
        totals = weights @ np.triu(np.ones((len(weights),) * 2))
        reached = self.uniform(tick=jumps) * totals[-1] < totals
        level = reached - np.concatenate([[0.0], reached[:-1]])
        stay = -np.log(self.uniform(draw=1, tick=jumps)) / np.sum(level @ self._model()[0])
        sign = 1 if self.direction == "forward" else -1
        return level, t + sign * np.minimum(stay, _NEVER), jumps + 1

    def start(self, t: Value) -> Value:
        rates, levels, first = self._model()
        weights = stationary_distribution(rates) if first is None else lift(np.eye(len(levels))[first])
        return self._enter(t, weights, 0.0)

    def output(self, t: Value, x: Value) -> Value:
        return x[0] @ self._model()[1]

    def next_event(self, t: Value, x: Value) -> Value:
        return x[1]

    def update(self, t: Value, x: Value) -> Value:
        return self._enter(t, x[0] @ self._model()[0], x[2])


def _balance(rates: Value) -> Value:
    """The matrix M for which M·p = 1 holds for the stationary distribution p alone."""
    return (rates - np.diag(np.sum(rates, axis=1))).T / np.max(rates) + 1


def stationary_distribution(rates: Value) -> Value:
    return np.maximum(np.linalg.solve(_balance(rates), np.ones(len(rates))), 0.0)


class MarkovChain(JumpProcess):
    """y = levels[i], where state i is left for j at the rate rates[i][j]

    Parameters
    ----------
    rates : array, shape (n, n)
        The rates of the jumps, per unit of time. The diagonal is ignored.
    levels : array, shape (n,) or (n, m), optional
        The output in each state. By default 0, 1, 2, …
    initial : int, optional
        The number of the first state. By default it is drawn from the stationary distribution.
    """

    rates: Parameter
    levels: Parameter = None
    initial: int | None = None

    def _normalised(self) -> dict[str, Any]:
        shape = np.shape(self.rates)
        require(len(shape) == 2 and shape[0] == shape[1] > 1, "rates must be a square matrix, 2×2 or larger.")
        levels = np.arange(float(shape[0])) if self.levels is None else self.levels
        return {"rates": self.rates * (1 - np.eye(shape[0])), "levels": levels}

    def check(self) -> None:
        super().check()
        count = len(self.rates)
        require_positive("rates", self.rates, or_zero=True)
        require(np.shape(self.levels)[:1] == (count,), f"it has {count} states. Give {count} levels.")
        if self.initial is None:
            unique = self.rates.any() and np.linalg.matrix_rank(_balance(self.rates)) == count
            require(unique, "it has no single stationary distribution. Give the first state as initial.")
        else:
            require(
                0 <= self.initial < count, f"initial is {self.initial}. Give a state from 0 to {count - 1}."
            )

    def _model(self) -> tuple[Value, Value, int | None]:
        return self.rates, self.levels, self.initial


class Telegraph(JumpProcess):
    """y = high or low; it leaves high at the rate rate_down (μ) and low at the rate rate_up (ν)

    Parameters
    ----------
    rate_down : float
        The rate at which the signal leaves the high level, per unit of time.
    rate_up : float
        The rate at which it leaves the low level.
    low, high : float
        The signal's two levels.
    initial : {"stationary", "low", "high"}
        The first level. "stationary" draws it.
    """

    rate_down: float = 0.5
    rate_up: float = 0.5
    low: float = -1.0
    high: float = 1.0
    initial: str = "stationary"

    def check(self) -> None:
        super().check()
        require_choice("initial", self.initial, ("stationary", "low", "high"))
        require_positive("rate_down", self.rate_down, or_zero=True)
        require_positive("rate_up", self.rate_up, or_zero=True)
        moving = self.rate_down + self.rate_up > 0
        require(moving or self.initial != "stationary", 'both rates are 0. Set initial to "low" or "high".')

    def _model(self) -> tuple[Value, Value, int | None]:
        rates = lift([[0.0, self.rate_up], [self.rate_down, 0.0]])
        return rates, lift([self.low, self.high]), {"low": 0, "high": 1}.get(self.initial)
