"""Paper A's formulas for the best linear estimators of a two-state or Ornstein-Uhlenbeck signal."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, require, require_positive


def _span(name: str, value: Any) -> Any:
    value = checked(name, "Table", value)
    require_positive(name, value, or_zero=True)
    return value


@dataclass(frozen=True)
class ClosedForms:
    """A signal with the correlation variance·e^(−alpha·|τ|), seen in white noise of density N.

    `p0` is the prior's variance: by default the signal's, and infinite for no prior. Times may be
    arrays, and an infinite time gives the steady state.
    """

    alpha: float
    variance: float
    N: float
    p0: float | None = None

    def __post_init__(self) -> None:
        for name in ("alpha", "variance", "N"):
            value = checked(name, "float", getattr(self, name))
            require(0 < value < math.inf, f"{name} is {value}. Give a finite value above zero.")
        if self.p0 is not None:
            require_positive("p0", checked("p0", "float", self.p0))

    @classmethod
    def two_state(cls, mu: float, nu: float, N: float, p0: float | None = None) -> "ClosedForms":
        """For ±1, leaving +1 at the rate mu and −1 at the rate nu."""
        require_positive("mu", checked("mu", "float", mu))
        require_positive("nu", checked("nu", "float", nu))
        return cls(mu + nu, 4 * mu * nu / (mu + nu) ** 2, N, p0)

    @property
    def bandwidth(self) -> float:
        """λ = αΛ, the rate at which the estimators forget."""
        return math.sqrt(self.alpha**2 + 2 * self.alpha * self.variance / self.N)

    def _precision(self, first: float, drift: float, t: Any) -> Any:
        """Solves dp/dt = −2B·p² + 2·drift·p + 1/N. The addition formula makes tanh and coth one case."""
        grown = np.tanh(self.bandwidth * t) / self.bandwidth
        intensity = 2 * self.alpha * self.variance
        return (first + grown * (drift * first + 1 / self.N)) / (1 + grown * (intensity * first - drift))

    def forward_precision(self, t: Any = math.inf) -> Any:
        """φ after observing for the time t, equation (20)."""
        return self._precision(1 / (self.variance if self.p0 is None else self.p0), self.alpha, _span("t", t))

    def reverse_precision(self, lag: Any = math.inf) -> Any:
        """d with `lag` of the record still to come, equation (21)."""
        return self._precision(0.0, -self.alpha, _span("lag", lag))

    def smoothing_error(self, t: Any = math.inf, lag: Any = math.inf) -> Any:
        """1/(φ + d), equations (23) and (25). A lag of 0 gives the filter's error, equation (27)."""
        with np.errstate(divide="ignore"):
            return 1 / (self.forward_precision(t) + self.reverse_precision(lag))

    def prediction_error(self, t: Any = math.inf, *, horizon: Any) -> Any:
        """1/a, equations (22), (24) and (26)."""
        kept = np.exp(-2 * self.alpha * _span("horizon", horizon))
        return self.variance + (self.smoothing_error(t, 0.0) - self.variance) * kept

    def wiener_transfer(self, omega: Any, *, lag: float = 0.0, horizon: float = 0.0) -> Any:
        """K(iω) from y − mean to the estimate of x(t − lag) or x(t + horizon), equations (34) and (35)."""
        alpha, rate, s = self.alpha, self.bandwidth, 1j * np.asarray(omega)
        lagging = np.exp(-s * lag) - np.exp(-rate * lag) * (alpha + s) / (rate + alpha)
        return self._scale(lag, horizon) / (rate**2 - s**2) * lagging

    def wiener_impulse(self, t: Any, *, lag: float = 0.0, horizon: float = 0.0) -> Any:
        """k(t), the weight on what was observed the time t ago."""
        alpha, rate, t = self.alpha, self.bandwidth, np.asarray(t)
        echo = (rate - alpha) / (rate + alpha) * np.exp(-rate * (abs(t) + lag))
        return (t >= 0) * self._scale(lag, horizon) / (2 * rate) * (np.exp(-rate * abs(t - lag)) + echo)

    def _scale(self, lag: float, horizon: float) -> Any:
        usable = min(_span("lag", lag), _span("horizon", horizon)) == 0 and lag < math.inf
        require(usable, "A Wiener filter has a finite lag or a horizon. Give one of them.")
        return 2 * self.alpha * self.variance / self.N * np.exp(-self.alpha * horizon)
