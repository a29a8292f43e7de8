"""The times of a diagram's clocks, as C. In single precision a time is a whole number, which never loses digits."""

import math
from collections.abc import Iterable
from fractions import Fraction

from estiblocks.blocks.core.clocks import Clock, Periodic, exact
from estiblocks.runner.compiler.c.lowering import Unit
from estiblocks.runner.compiler.c.refusals import ExportError

# In single precision: the counts in one unit of time, and the largest count.
TIME_SCALE, LATEST = 10**9, 4 * 10**18
_FEWEST_COUNTS = 100


def time_literal(time: float, single: bool) -> str:
    if not single:
        return repr(float(time))
    count = round(exact(time) * TIME_SCALE)
    if abs(count) > LATEST:
        raise ExportError(
            f"its time {time:g} is beyond the ±4e9 of single precision. Use a larger unit of time."
        )
    return f"INT64_C({count})" if count >= 0 else f"-INT64_C({-count})"


def tick_time(clock: Clock, unit: Unit) -> str:
    """The time of tick number n, counted from 0."""
    if not isinstance(clock, Periodic):
        times = unit.table("time_value", (time_literal(each, unit.single) for each in clock.times))
        return f"n < {len(clock.times)} ? {times}[n] : NEVER"
    offset = time_literal(float(clock.offset), unit.single)
    if not clock.period:
        return f"n == 0 ? state->start + {offset} : NEVER"
    if unit.single:
        time_literal(float(clock.period), single=True)
        counts = (clock.period * TIME_SCALE).limit_denominator(10**6)
        if counts < _FEWEST_COUNTS:
            raise ExportError(
                f"its period {float(clock.period):g} is below the 1e-7 of single precision. Use a smaller unit of time."
            )
        whole, rest = divmod(counts.numerator, counts.denominator)
        share = f" + (n * {rest} + {counts.denominator // 2}) / {counts.denominator}" * bool(rest)
        return f"state->start + {offset} + n * INT64_C({whole}){share}"
    # As in the runner's calendar, whole numbers make up the time, so that it is rounded once.
    scale = common_denominator([clock.offset, clock.period]) or 1
    first, stride = (float(each * scale) for each in (clock.offset, clock.period))
    return f"state->start + ({first!r} + (double)n * {stride!r}) / {float(scale)!r}"


def common_denominator(times: Iterable[Fraction]) -> int:
    """0 if it is too large to be of use."""
    denominator = math.lcm(*(each.denominator for each in times))
    return denominator if denominator < 2**32 else 0
