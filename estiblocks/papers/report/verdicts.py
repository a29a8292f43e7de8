"""What the printed, theoretical and simulated values of a quantity say about one another."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

from scipy.special import stdtrit

from estiblocks.papers.measured_errors import BATCHES, Measured

# The chance that sampling error alone fails any comparison in a report.
FALSE_ALARM = 0.01
# How near a run without noise must come to theory, and a printed formula to it.
TOLERANCE = 1e-5
# A simulation that would pass an error above this share of the value confirms nothing.
WIDEST = 0.25


class Verdict(Enum):
    """From the gravest to the best."""

    FAILED = "Run disagrees with theory"
    WRONG = "Wrong as printed"
    NOT_REPRODUCED = "Not reproduced"
    INCONCLUSIVE = "Inconclusive"
    REPRODUCED = "Reproduced"
    AGREES = "Matches theory"


@dataclass(frozen=True)
class Check:
    """`printed` is None where the paper gives nothing, and is off by `rounding` at most for its few digits.

    An `experiment` is a measurement whose conditions the paper leaves open, so it cannot be proved wrong.
    `rests_on` is a convention or a setting of ours without which the verdict could differ.
    """

    quantity: str
    printed: float | None
    theory: float
    simulated: Measured
    rounding: float = 0.0
    experiment: bool = False
    rests_on: str = ""

    def verdict(self, widening: float) -> Verdict:
        reach = widening * self.simulated.half_width + TOLERANCE
        # Written so that a NaN fails.
        if not abs(self.simulated.value - self.theory) <= reach:
            return Verdict.FAILED
        if self.printed is not None and not abs(self.printed - self.theory) <= self.rounding + TOLERANCE:
            if abs(self.printed - self.simulated.value) > reach + self.rounding:
                return Verdict.NOT_REPRODUCED if self.experiment else Verdict.WRONG
            return Verdict.INCONCLUSIVE
        if reach > WIDEST * abs(self.theory):
            return Verdict.INCONCLUSIVE
        return Verdict.AGREES if self.printed is None else Verdict.REPRODUCED


def random_count(checks: Iterable[Check]) -> int:
    return sum(check.simulated.half_width > 0 for check in checks)


def widening_for(count: int) -> float:
    """Bonferroni's factor on `count` 95% intervals, which holds however they depend on one another."""
    return float(stdtrit(BATCHES - 1, 1 - FALSE_ALARM / 2 / max(count, 1)) / stdtrit(BATCHES - 1, 0.975))


def gravest(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=list(Verdict).index)
