"""Keys that say which value a leaf of a block's traced equations stands for.

A leaf is a node without arguments. Its key is in `leaf.data`; ask its type with `isinstance` or `match`.
"""

from dataclasses import dataclass

# A block's name, after the names of the subsystems that enclose it.
BlockPath = tuple[str, ...]
# An output of a block in a flattened diagram: the block's path and the output's number.
Port = tuple[BlockPath, int]


@dataclass(frozen=True, slots=True)
class BlockKey:
    """A value that belongs to the block at `path`."""

    path: BlockPath


@dataclass(frozen=True, slots=True)
class SignalKey(BlockKey):
    """The value on one of the block's outputs."""

    output: int

    @property
    def port(self) -> Port:
        return self.path, self.output


@dataclass(frozen=True, slots=True)
class StateKey(BlockKey):
    """One of the block's states, numbered as `start` returns them."""

    index: int


@dataclass(frozen=True, slots=True)
class ParameterKey(BlockKey):
    """One of the block's own parameters."""

    name: str


@dataclass(frozen=True, slots=True)
class NamedKey(BlockKey):
    """A named parameter of a diagram, as seen from `path`."""

    name: str


@dataclass(frozen=True, slots=True)
class TickCountKey(BlockKey):
    """How often the block has ticked, this instant included: on its clock number `clock`, or on any."""

    clock: int | None


@dataclass(frozen=True, slots=True)
class NewSamplesKey(BlockKey):
    """For each entry of the block's input number `input`, how many samples it has had since the block's last tick.

    An entry may be computed from several sampled sources. The first row has the most of any, and the second the fewest.
    """

    input: int


class SeedKey(BlockKey):
    """The number from which the block's random draws follow."""


class IntervalKey(BlockKey):
    """The time since the block's previous tick."""


class FirstTickKey(BlockKey):
    """1 at the block's first tick, and 0 afterwards."""


class FiresKey(BlockKey):
    """Not 0 if the block's `update` acts in this microstep."""


class CrossedKey(BlockKey):
    """For each entry of the block's guard, 1 if it has just passed through zero in the direction that it acts on."""


class PreviousPathKey(BlockKey):
    """What a PreviousPath block's input was at this time in the previous iteration."""


class IteratedKey(BlockKey):
    """1 if a PreviousPath block has a previous iteration to read from."""
