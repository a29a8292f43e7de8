"""Closed forms for the best linear estimators of a two-state or Ornstein-Uhlenbeck signal.

They are equations (20) to (27), (34) and (35) of paper A in docs/papers.md.
"""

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
    """The exact errors and responses of the best linear estimators of a scalar signal in white noise.

    The signal has the correlation variance·e^(−alpha·|τ|). A method that is given an array of times returns an array
    of that shape.

    Parameters
    ----------
    alpha : float
        The rate at which the signal forgets, per unit of time.
    variance : float
        The signal's variance.
    N : float
        The density of the noise, in the unit of the signal squared times time.
    p0 : float, optional
        The prior's variance: by default the signal's, and infinite for no prior.

    Examples
    --------
    >>> forms = eb.ClosedForms(alpha=1, variance=1, N=0.25)
    >>> round(float(forms.smoothing_error(lag=0)), 4), round(float(forms.smoothing_error()), 4)
    (0.5, 0.3333)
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
        """The closed forms for a signal that switches between +1 and −1.

        Parameters
        ----------
        mu, nu : float
            The rates at which it leaves +1 and −1.
        N : float
            The density of the noise.
        p0 : float, optional
            The prior's variance.
        """
        require_positive("mu", checked("mu", "float", mu))
        require_positive("nu", checked("nu", "float", nu))
        return cls(mu + nu, 4 * mu * nu / (mu + nu) ** 2, N, p0)

    @property
    def bandwidth(self) -> float:
        """The rate λ at which the estimators forget, per unit of time."""
        return math.sqrt(self.alpha**2 + 2 * self.alpha * self.variance / self.N)

    def _precision(self, first: float, drift: float, t: Any) -> Any:
        """Solves dp/dt = −2B·p² + 2·drift·p + 1/N. The addition formula makes tanh and coth one case."""
        grown = np.tanh(self.bandwidth * t) / self.bandwidth
        intensity = 2 * self.alpha * self.variance
        return (first + grown * (drift * first + 1 / self.N)) / (1 + grown * (intensity * first - drift))

    def forward_precision(self, t: Any = math.inf) -> Any:
        """The filter's precision φ, the reciprocal of its error variance.

        Parameters
        ----------
        t : float or array
            The time since the start. Infinity gives the steady state.
        """
        return self._precision(1 / (self.variance if self.p0 is None else self.p0), self.alpha, _span("t", t))

    def reverse_precision(self, lag: Any = math.inf) -> Any:
        """The precision d of what the later data alone say of the signal.

        Parameters
        ----------
        lag : float or array
            How much of the record is still to come.
        """
        return self._precision(0.0, -self.alpha, _span("lag", lag))

    def smoothing_error(self, t: Any = math.inf, lag: Any = math.inf) -> Any:
        """The smoother's error variance, 1/(φ + d).

        Parameters
        ----------
        t : float or array
            The time since the start. Infinity gives the steady state.
        lag : float or array
            How much later data it uses. A lag of 0 gives the filter's error.
        """
        with np.errstate(divide="ignore"):
            return 1 / (self.forward_precision(t) + self.reverse_precision(lag))

    def prediction_error(self, t: Any = math.inf, *, horizon: Any) -> Any:
        """The predictor's error variance.

        Parameters
        ----------
        t : float or array
            The time since the start. Infinity gives the steady state.
        horizon : float or array
            How far ahead it predicts.
        """
        kept = np.exp(-2 * self.alpha * _span("horizon", horizon))
        return self.variance + (self.smoothing_error(t, 0.0) - self.variance) * kept

    def wiener_transfer(self, omega: Any, *, lag: float = 0.0, horizon: float = 0.0) -> Any:
        """The Wiener filter's complex gain K(iω), from y − mean to the estimate.

        Parameters
        ----------
        omega : float or array
            Angular frequencies, in radians per unit of time.
        lag, horizon : float
            Estimate x(t − lag) or x(t + horizon). Give at most one of them.
        """
        alpha, rate, s = self.alpha, self.bandwidth, 1j * np.asarray(omega)
        lagging = np.exp(-s * lag) - np.exp(-rate * lag) * (alpha + s) / (rate + alpha)
        return self._scale(lag, horizon) / (rate**2 - s**2) * lagging

    def wiener_impulse(self, t: Any, *, lag: float = 0.0, horizon: float = 0.0) -> Any:
        """The Wiener filter's impulse response k(t).

        Parameters
        ----------
        t : float or array
            How long ago the observation was made.
        lag, horizon : float
            Estimate x(t − lag) or x(t + horizon). Give at most one of them.
        """
        alpha, rate, t = self.alpha, self.bandwidth, np.asarray(t)
        echo = (rate - alpha) / (rate + alpha) * np.exp(-rate * (abs(t) + lag))
        return (t >= 0) * self._scale(lag, horizon) / (2 * rate) * (np.exp(-rate * abs(t - lag)) + echo)

    def _scale(self, lag: float, horizon: float) -> Any:
        usable = min(_span("lag", lag), _span("horizon", horizon)) == 0 and lag < math.inf
        require(usable, "A Wiener filter has a finite lag or a horizon. Give one of them.")
        return 2 * self.alpha * self.variance / self.N * np.exp(-self.alpha * horizon)
