"""Keys of the values that the compiler adds to the blocks' own (see blocks/core/keys.py)."""

from dataclasses import dataclass

from estiblocks.blocks.core.keys import BlockKey, Port


class EdgeKey(BlockKey):
    """1 if any entry of the block's guard has just passed through zero in the direction that it acts on."""


class DueKey(BlockKey):
    """1 if the time that the block's `next_event` gave has come."""


class TickTimeKey(BlockKey):
    """The time of the block's latest scheduled tick, in true time's order."""


@dataclass(frozen=True)
class AnyJumpKey:
    """Not 0 if any continuous state jumps in this microstep."""


@dataclass(frozen=True)
class RunStartKey:
    """The time at which the run starts."""


@dataclass(frozen=True)
class ClockKey:
    """The three numbers that give a periodic clock's ticks; see `PeriodicTicks`."""

    clock: int


class Carried(BlockKey):
    """The label of a place that carries bookkeeping for a block from one instant to the next."""


@dataclass(frozen=True)
class HeldOutput(Carried):
    """The value that a sampled block's output took at its latest tick."""

    output: int

    @property
    def port(self) -> Port:
        return self.path, self.output


@dataclass(frozen=True)
class UnreadSamples(Carried):
    """How often these scheduled clocks have ticked since the block last did."""

    clocks: tuple[int, ...]


class GuardWasAbove(Carried):
    """1 if the block's guard was above zero in the previous microstep."""


class TicksSoFar(Carried):
    """The number of ticks of a block that follows a trigger, which no clock counts."""


class LastTickTime(Carried):
    """The time of the block's previous tick, or NaN before its first."""
