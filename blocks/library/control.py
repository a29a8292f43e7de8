"""The blocks of everyday control loops that have a state: relay, PID, rate limiters and friction."""

from dataclasses import field

import numpy as np

from estiblocks.blocks.core.block import Block, Continuous, Sampled, Value
from estiblocks.blocks.core.parameters import (
    Parameter,
    common_shape,
    require,
    require_ordered,
    require_positive,
)
from estiblocks.blocks.library.memory import rate_within
from estiblocks.blocks.library.nonlinear import saturated

# The derivative time over the default time constant of its filter.
_DERIVATIVE_GAIN_LIMIT = 20


class Relay(Continuous):
    """y = 1 from when u rises above `on` until it falls below `off`, and else 0

    It starts at 1 if u starts above `on`. It acts entry by entry, and keeps its value while u is missing.

    Parameters
    ----------
    on, off : float or array
        The two thresholds: numbers, or arrays of u's shape. `on` is the higher. For a heater, feed in the set point
        less the temperature.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> d.output("y", d.add("relay", eb.Relay(on=0.5, off=-0.5), d.add("u", eb.Sine())))
    >>> eb.run(d, until=4, every=1)["y"]
    array([0., 1., 1., 1., 0.])
    """

    on: Parameter = 0.5
    off: Parameter = -0.5
    trigger: str | None = field(default="rising", kw_only=True)
    _refused_keywords = ("trigger",)

    def check(self) -> None:
        require_ordered("off", self.off, "on", self.on)
        require(self.trigger == "rising", "it switches by itself. Leave out the trigger.")

    def start(self, t: Value, u: Value) -> Value:
        return self.output(t, 0.0, u)

    def output(self, t: Value, x: Value, u: Value) -> Value:
        common_shape(u, self.on, self.off)
        return np.where(u > self.on, 1.0, np.where(u < self.off, 0.0, x))

    update = output

    def guard(self, t: Value, x: Value, u: Value) -> Value:
        return np.hstack([np.ravel(u - self.on), np.ravel(self.off - u)])


class PID(Continuous):
    """y = kp·u + ki·∫u + kd·du/dt, with a filtered derivative, and limits that do not wind the integral up

    u is the error, and each entry has a controller of its own. It starts from rest. Within the limits it is the
    transfer function kp + ki/s + kd·s/(filter_time·s + 1). At a limit, the excess is fed back into the integral.

    Parameters
    ----------
    kp, ki, kd : float or array
        The proportional, integral and derivative gains.
    lower, upper : float or array, optional
        The limits of y.
    filter_time : float or array, optional
        The time constant of the derivative's filter. By default kd/kp/20; with no kp, 0.01.
    tracking_time : float or array, optional
        The time constant with which the excess is fed back. By default kp/ki; with no kp, the integral just stops.
    initial : float or array
        The integral term at the start.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> y = d.add("plant", eb.TransferFunction([1], [1, 2, 1]))
    >>> _ = y.connect(d.add("pid", eb.PID(2, 1, 0.5, lower=-1.2, upper=1.2), 1 - y))
    >>> eb.run(d, until=40, at=[40])["plant"].round(4)
    array([1.])
    """

    kp: Parameter = 1.0
    ki: Parameter = 0.0
    kd: Parameter = 0.0
    lower: Parameter = None
    upper: Parameter = None
    filter_time: Parameter = None
    tracking_time: Parameter = None
    initial: Parameter = 0.0
    _unbounded = ("lower", "upper")

    def check(self) -> None:
        require_ordered("lower", self.lower, "upper", self.upper)
        require_positive("filter_time", self.filter_time)
        require_positive("tracking_time", self.tracking_time)

    def start(self, t: Value, u: Value) -> Value:
        return self.initial, 0.0

    def _error_rate(self, filtered: Value, u: Value) -> Value:
        if self.filter_time is not None:
            return (u - filtered) / self.filter_time
        bandwidth = np.where(self.kp == 0, 100.0, _DERIVATIVE_GAIN_LIMIT * abs(self.kp / self.kd))
        return np.where(self.kd == 0, 0.0, bandwidth) * (u - filtered)

    def _demand(self, x: Value, u: Value) -> Value:
        common_shape(u, self.kp, self.ki, self.kd, self.lower, self.upper)
        return self.kp * u + x[0] + self.kd * self._error_rate(x[1], u)

    def output(self, t: Value, x: Value, u: Value) -> Value:
        return saturated(self._demand(x, u), self.lower, self.upper)

    def derivative(self, t: Value, x: Value, u: Value) -> Value:
        rate, excess = self.ki * u, self._demand(x, u) - self.output(t, x, u)
        if self.tracking_time is not None:
            rate = rate - excess / self.tracking_time
        elif self.lower is not None or self.upper is not None:
            stopping = rate_within(np.where(self.kp == 0, x[0], np.nan), rate, self.lower, self.upper)
            rate = np.where(self.kp == 0, stopping, rate - abs(self.ki / self.kp) * excess)
        return rate, self._error_rate(x[1], u)


class _RateLimits(Block):
    rising: Parameter = 1.0
    falling: Parameter = None
    initial: Parameter = 0.0
    _unbounded = ("rising", "falling")

    def check(self) -> None:
        require_positive("rising", self.rising, or_zero=True)
        require_positive("falling", self.falling, or_zero=True)

    def _limited(self, rate: Value) -> Value:
        common_shape(rate, self.rising, self.falling)
        return saturated(rate, -(self.rising if self.falling is None else self.falling), self.rising)


class RateLimiter(_RateLimits, Continuous):
    """y follows u, but rises and falls no faster than the limits

    Within the limits, y trails u by a short lag. It acts entry by entry.

    Parameters
    ----------
    rising : float or array
        The fastest rise, in u's unit per unit of time.
    falling : float or array, optional
        The fastest fall, as a positive number. By default the same.
    initial : float or array
        y at the start.
    lag : float
        The time constant with which y follows u. A fixed step must be below it; SampledRateLimiter needs no lag.
    """

    lag: Parameter = 1e-3

    def check(self) -> None:
        super().check()
        require_positive("lag", self.lag)

    def derivative(self, t: Value, x: Value, u: Value) -> Value:
        return self._limited((u - x) / self.lag)


class SampledRateLimiter(_RateLimits, Sampled):
    """y = u at each tick, but changed from the last by no more than the limits allow in the time between

    It acts entry by entry. At the first tick, y is `initial`.

    Parameters
    ----------
    rising : float or array
        The fastest rise, in u's unit per unit of time.
    falling : float or array, optional
        The fastest fall, as a positive number. By default the same.
    initial : float or array
        y at the start.
    """

    def output(self, t: Value, x: Value, u: Value) -> Value:
        rate = (u - x) / self.interval()
        limited = self._limited(rate)
        return np.where(self.interval() == 0, x, np.where(limited == rate, u, x + limited * self.interval()))

    update = output


class CoulombFriction(Continuous):
    """A mass that is pushed by the force u and slides with dry friction; y is its velocity

    At rest it sticks until the force exceeds `static`. The output `friction` is the force that opposes u. Each entry
    is a mass of its own.

    Parameters
    ----------
    kinetic : float or array
        The size of the friction while it slides.
    static : float or array, optional
        The force that breaks it away, no less than `kinetic`. By default the same.
    mass : float or array
        The mass, or for a shaft its inertia.
    initial : float or array
        The velocity at the start.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> d.output("v", d.add("puck", eb.CoulombFriction(kinetic=2, initial=3), 0.0))
    >>> eb.run(d, until=3, every=1)["v"].round(9)
    array([3., 1., 0., 0.])
    """

    outputs = ("y", "friction")
    kinetic: Parameter = 1.0
    static: Parameter = None
    mass: Parameter = 1.0
    initial: Parameter = 0.0
    _refused_keywords = ("trigger",)

    def check(self) -> None:
        require_positive("kinetic", self.kinetic, or_zero=True)
        require_positive("mass", self.mass)
        require_ordered("kinetic", self.kinetic, "static", self.static)
        require(self.trigger is None, "it sticks by itself. Leave out the trigger.")

    def _friction(self, v: Value, u: Value) -> Value:
        common_shape(v, u, self.kinetic, self.static, self.mass)
        static = self.kinetic if self.static is None else self.static
        at_rest = np.where(u > static, self.kinetic, np.where(u < -static, -self.kinetic, u))
        return np.where(v > 0, self.kinetic, np.where(v < 0, -self.kinetic, at_rest))

    def output(self, t: Value, x: Value, u: Value) -> Value:
        return x, self._friction(x, u)

    def derivative(self, t: Value, x: Value, u: Value) -> Value:
        return (u - self._friction(x, u)) / self.mass

    def guard(self, t: Value, x: Value, u: Value) -> Value:
        return np.stack([x, -x])

    def update(self, t: Value, x: Value, u: Value) -> Value:
        return np.where(self.crossed()[0] + self.crossed()[1], 0.0, x)
