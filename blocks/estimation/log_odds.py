"""The parts of the optimal estimators of a two-state signal.

They work on log-odds, l = ln P(high)/P(low), which no sample can underflow however far out it lies. For speed,
TwoStateOdds works on the odds themselves while those are of an ordinary size. All their signals are scalars.
"""

import math
from dataclasses import field

import numpy as np

from estiblocks.blocks.core.block import Block, Sampled, Value
from estiblocks.blocks.core.parameters import require, require_positive
from estiblocks.blocks.estimation.likelihood import log_density
from estiblocks.blocks.library.matrices import LOG_OF_ZERO
from estiblocks.blocks.symbolic.operations import rarely
from estiblocks.blocks.symbolic.precision import Threshold

# Certainty as finite log-odds, to which evidence can be added without ever making inf − inf.
_CERTAIN = Threshold(1e300, 1e30)
_TINY = Threshold(1e-300, 1e-37)
# Within this of 0, log-odds can be carried as odds: the product of two is still far from overflow.
_ORDINARY = Threshold(230.0, 40.0)
_LEAST_ODDS, _MOST_ODDS = (
    Threshold(math.exp(each), math.exp(each.single)) for each in (-_ORDINARY, _ORDINARY)
)
# exp overflows just beyond this.
_LARGEST_POWER = Threshold(700.0, 87.0)


def _probabilities(log_odds: Value) -> tuple[Value, Value]:
    """P(high) and P(low), each to full relative precision, from one exp."""
    odds = np.exp(np.minimum(log_odds, _LARGEST_POWER))
    return odds / (1 + odds), 1 / (1 + odds)


def _carried(log_odds: Value, stay_high: Value, from_low: Value, from_high: Value, stay_low: Value) -> Value:
    """ln[(stay_high·eˡ + from_low)/(from_high·eˡ + stay_low)], from one exp and one log."""
    high, size = log_odds > 0, abs(log_odds)
    stays, joins = np.where(high, stay_high, stay_low), np.where(high, from_low, from_high)
    leaves, other = np.where(high, from_high, from_low), np.where(high, stay_low, stay_high)
    rest = np.exp(-np.minimum(size, _LARGEST_POWER))
    # Where nothing leaves the likelier level, as between repeated stamps, e^−|l| is taken out of the log.
    closed = np.equal(leaves, 0)
    ratio = (stays + joins * rest) / np.where(closed, other, leaves + other * rest)
    moved = np.log(ratio) + np.where(closed, size, 0.0)
    return np.where(high, moved, -moved)


def _packed(log_odds: Value) -> Value:
    """Encode log-odds as odds, on which a step needs no exp or log.

    Odds that would be extreme are encoded as a negative number instead: −l for a positive l, and 1/l for a negative
    one.
    """
    return np.where(
        abs(log_odds) < _ORDINARY, np.exp(log_odds), np.where(log_odds > 0, -log_odds, 1 / log_odds)
    )


def _unpacked(odds: Value) -> Value:
    return np.where(odds > 0, np.log(odds), np.where(odds < -1, -odds, 1 / odds))


def _checked(odds: Value, ordinary: Value, log_odds: Value) -> Value:
    """`ordinary`, which was computed from `odds`, unless either is extreme; in that case `log_odds`, encoded."""
    usable = (odds > 0) * (ordinary > _LEAST_ODDS) * (ordinary < _MOST_ODDS)
    return rarely(usable == 0, _packed(log_odds), ordinary)


class _Rates(Block):
    rate_down: float = 0.5
    rate_up: float = 0.5

    def check(self) -> None:
        require_positive("rate_down", self.rate_down, or_zero=True)
        require_positive("rate_up", self.rate_up, or_zero=True)

    def _step(self, span: Value) -> tuple[Value, Value, Value, Value]:
        """The probabilities over `span` of high to high, low to high, high to low and low to low."""
        total = self.rate_down + self.rate_up
        up, down = (np.where(total == 0, 0.5, rate / total) for rate in (self.rate_up, self.rate_down))
        z = total * span
        kept = np.maximum(np.exp(-z), _TINY)
        # A series, exact to rounding where it is used, saves a call of expm1.
        series = z * np.polyval([-1 / 720, 1 / 120, -1 / 24, 1 / 6, -1 / 2, 1.0], z)
        mixed = np.where(z < 0.01, series, 1 - kept)
        return up + down * kept, up * mixed, down * mixed, down + up * kept

    def _thresholds(self, span: Value) -> tuple[Value, Value]:
        """The log-odds above which the best path into high, and into low, comes from high."""
        stay_high, rise, fall, stay_low = self._step(span)
        return np.log(rise / stay_high), np.log(stay_low / fall)


class _Levels(Block):
    low: float = -1.0
    high: float = 1.0

    def _moments(self, probabilities: tuple[Value, Value]) -> tuple[Value, Value, Value]:
        p_high, p_low = probabilities
        gap = self.high - self.low
        return self.low + gap * p_high, gap * gap * p_high * p_low, p_high


class _NoisyLevels(_Levels):
    noise: float = 1.0

    def check(self) -> None:
        require_positive("noise", self.noise)

    def _evidence(self, y: Value) -> Value:
        return np.where(
            np.isnan(y), 0.0, (self.high - self.low) / self.noise * (y - (self.high + self.low) / 2)
        )


class TwoStateEvidence(_NoisyLevels):
    """ln p(y | high)/p(y | low) = (high − low)(y − midpoint)/noise, and 0 for a missing sample

    Parameters
    ----------
    low, high : float
        The signal's two levels.
    noise : float
        The noise's variance in one sample, or in continuous time its density.
    """

    inputs = ("y",)

    def output(self, t: Value, x: None, y: Value) -> Value:
        return self._evidence(y)


class TwoStateOdds(_Rates, Sampled):
    """l ← the exact step of the log-odds over each interval, then l ← l + evidence

    In reverse, l is the log-likelihood ratio of the later samples. The first output counts the current sample going
    forward, and not in reverse. The output `odds` is e to the first output, for a TwoStateEstimate; beyond e^±230 it
    is a negative code.

    Parameters
    ----------
    rate_down : float
        The rate at which the signal leaves the high level, per unit of time.
    rate_up : float
        The rate at which it leaves the low level.
    initial : float
        The log-odds at the first tick, before its sample.
    best_path : bool
        Whether l compares the best path into each level (Viterbi) instead of all paths.
    """

    inputs = ("evidence",)
    initial: float = 0.0
    best_path: bool = False
    _unbounded = ("initial",)

    @property
    def outputs(self) -> tuple[str, ...]:
        return (
            ("updated", "predicted", "odds")
            if self.direction == "forward"
            else ("predicted", "updated", "odds")
        )

    def check(self) -> None:
        super().check()
        require(self.initial is None or not np.isnan(self.initial), "initial is nan. Give the log-odds.")
        require(not self.best_path or self.direction == "forward", "best_path runs forward. Leave one out.")

    def start(self, t: Value, evidence: Value) -> Value:
        log_odds = np.clip(self.initial, -_CERTAIN, _CERTAIN)
        return log_odds if self.best_path else _packed(log_odds)

    def _advanced(self, x: Value, evidence: Value) -> tuple[Value, Value]:
        """The state after the sample, and before it."""
        stay_high, rise, fall, stay_low = self._step(self.interval())
        if self.best_path:
            best = np.clip(x, *self._thresholds(self.interval())) + np.log(stay_high / stay_low)
            return best + evidence, best
        joins, leaves = (rise, fall) if self.direction == "forward" else (fall, rise)
        moved = (stay_high * x + joins) / (leaves * x + stay_low)
        before = _checked(x, moved, _carried(_unpacked(x), stay_high, joins, leaves, stay_low))
        return _checked(before, before * np.exp(evidence), _unpacked(before) + evidence), before

    def update(self, t: Value, x: Value, evidence: Value) -> Value:
        return self._advanced(x, evidence)[0]

    def output(self, t: Value, x: Value, evidence: Value) -> Value:
        both = self._advanced(x, evidence)[:: 1 if self.direction == "forward" else -1]
        return (*both, _packed(both[0])) if self.best_path else (*map(_unpacked, both), both[0])


class TwoStateStep(_Rates, Sampled):
    """y[i, j] = ln P(level j now | level i at the previous tick) + the evidence for j, with high first

    y has shape (2, 2), for a MatrixChain of logarithms.

    Parameters
    ----------
    rate_down : float
        The rate at which the signal leaves the high level, per unit of time.
    rate_up : float
        The rate at which it leaves the low level.
    """

    inputs = ("evidence",)

    def output(self, t: Value, x: None, evidence: Value) -> Value:
        stay_high, rise, fall, stay_low = (
            np.maximum(np.log(p), LOG_OF_ZERO) for p in self._step(self.interval())
        )
        return [[stay_high + evidence, fall], [rise + evidence, stay_low]]


class TwoStateAhead(_Rates):
    """y = the log-odds a `horizon` later, with no further evidence

    Parameters
    ----------
    rate_down : float
        The rate at which the signal leaves the high level, per unit of time.
    rate_up : float
        The rate at which it leaves the low level.
    horizon : float
        How far ahead to look, in the run's unit of time.
    """

    inputs = ("log_odds",)
    horizon: float = 1.0

    def check(self) -> None:
        super().check()
        require_positive("horizon", self.horizon, or_zero=True)

    def output(self, t: Value, x: None, log_odds: Value) -> Value:
        return _carried(log_odds, *self._step(self.horizon))


class TwoStateEstimate(_Levels):
    """The mean, variance and P(high) for the log-odds l; for the levels ±1 the mean is tanh(l/2)

    Parameters
    ----------
    low, high : float
        The signal's two levels.
    from_odds : bool
        Whether the inputs are instead the `odds` of a forward and of a reverse TwoStateOdds.
    """

    outputs = ("estimate", "variance", "p_high")
    from_odds: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("past", "future") if self.from_odds else ("log_odds",)

    def output(self, t: Value, x: None, *inputs: Value) -> Value:
        if not self.from_odds:
            return self._moments(_probabilities(inputs[0]))
        past, future = inputs
        extreme = np.exp(np.minimum(_unpacked(past) + _unpacked(future), _LARGEST_POWER))
        odds = rarely((past < 0) + (future < 0), extreme, past * future)
        return self._moments((odds / (1 + odds), 1 / (1 + odds)))


class TwoStatePath(_Rates, Sampled):
    """y = 1 where the most likely path is high, else 0, traced back through best-path log-odds

    Parameters
    ----------
    rate_down : float
        The rate at which the signal leaves the high level, per unit of time.
    rate_up : float
        The rate at which it leaves the low level.
    direction : {"reverse"}
        It runs only in reverse.
    """

    inputs = ("log_odds",)
    direction: str = field(default="reverse", kw_only=True)

    def check(self) -> None:
        super().check()
        require(self.direction == "reverse", "a path is traced from its end. Leave out direction.")

    def update(self, t: Value, x: Value, log_odds: Value) -> Value:
        threshold = np.where(x, *self._thresholds(self.interval()))
        return log_odds > np.where(self.first_tick(), 0.0, threshold)

    output = update


class TwoStateLikelihood(_NoisyLevels, Sampled):
    """The log-likelihood of the samples so far, and each one's innovation over its standard deviation

    `predicted` is the log-odds before the sample. A missing sample adds nothing and has no innovation.

    Parameters
    ----------
    low, high : float
        The signal's two levels.
    noise : float
        The noise's variance in one sample.
    """

    inputs = ("y", "predicted")
    outputs = ("log_likelihood", "innovation")

    def update(self, t: Value, x: Value, y: Value, predicted: Value) -> Value:
        # p(y) = p(y | s)·P(s)/P(s | y) for either level s; for the likelier one nothing cancels.
        updated = predicted + self._evidence(y)
        high = updated > 0
        after, before = (1 + np.exp(-np.minimum(abs(each), _LARGEST_POWER)) for each in (updated, predicted))
        surprise = np.maximum(np.where(high, -predicted, predicted), 0.0)
        term = log_density(y - np.where(high, self.high, self.low), self.noise, after / before) - surprise
        return x + np.where(np.isnan(y), 0.0, term)

    def output(self, t: Value, x: Value, y: Value, predicted: Value) -> Value:
        mean, variance, _ = self._moments(_probabilities(predicted))
        return self.update(t, x, y, predicted), (y - mean) / np.sqrt(variance + self.noise)
