"""The primitive blocks that remember: integrator, delays and sample-and-hold."""

from estiblocks.blocks.core.block import Continuous, Sampled, Stateful, Value
from estiblocks.blocks.core.parameters import Duration, Parameter, require, require_positive


class Integrator(Continuous):
    """y(t) = initial + ∫u from the start to t; in reverse, from t to the end

    With a `trigger`, the ports are u, reset_to and trigger: on that edge the state jumps to reset_to.

    Parameters
    ----------
    initial : float or array
        The state at the start. A number stands for every entry; y then has the shape of u.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> x = d.add("x", eb.Integrator(initial=1.0))
    >>> _ = x.connect(-x)
    >>> eb.run(d, until=1, at=[1])["x"].round(6)  # 1/e
    array([0.367879])
    """

    initial: Parameter = 0.0

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("u",) if self.trigger is None else ("u", "reset_to")

    def derivative(self, t: Value, x: Value, u: Value, reset_to: Value = None) -> Value:
        return u

    def update(self, t: Value, x: Value, u: Value, reset_to: Value) -> Value:
        return reset_to


class Delay(Stateful):
    """y(t) = u(t − time), and `initial` until then; in reverse, u(t + time)

    y has the shape of u.

    Parameters
    ----------
    time : float
        The delay, zero or more, in the run's unit of time.
    initial : float or array
        The output until the first input has come through.
    """

    time: Duration
    initial: Parameter = 0.0
    _refused_keywords = ("trigger",)
    _unbounded = ("initial",)

    def check(self) -> None:
        require_positive("time", self.time, or_zero=True)
        require(self.trigger is None, "a transport delay has no trigger. Use a triggered UnitDelay.")

    def _is_transport_delay(self) -> bool:
        return bool(self.time)

    def output(self, t: Value, x: Value, u: Value) -> Value:
        return x if self.time else u


class UnitDelay(Sampled):
    """y[k] = u[k−1], and `initial` at the first tick; in reverse, y[k] = u[k+1]

    y has the shape of u.

    Parameters
    ----------
    period : float, optional
        The time between ticks. By default it ticks when u is sampled.
    initial : float or array
        The output at the first tick. NaN marks it as missing.
    """

    period: Duration = None
    initial: Parameter = 0.0
    _unbounded = ("initial",)
    _carries_missing = True

    def update(self, t: Value, x: Value, u: Value) -> Value:
        return u


class SampleHold(Sampled):
    """y = u at the latest tick, from the tick itself on; 0 before the first

    y has the shape of u.

    Parameters
    ----------
    period : float, optional
        The time between ticks. By default it ticks when u is sampled.
    """

    period: Duration = None

    def output(self, t: Value, x: None, u: Value) -> Value:
        return u
