"""When each signal can change, and so which ticks a sampled block without a period inherits."""

from collections import deque
from dataclasses import dataclass
from enum import Enum

import networkx as nx

from estiblocks.blocks.core.block import Sampled
from estiblocks.blocks.core.clocks import Clock, Periodic, Stamps
from estiblocks.blocks.core.keys import BlockPath, Port, PreviousPathKey, SignalKey, StateKey
from estiblocks.blocks.core.tracing import Equations
from estiblocks.blocks.errors import WiringError
from estiblocks.blocks.symbolic.expression import TIME, Expr, leaves
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.graphs.analysis.ordering import ports_read
from estiblocks.graphs.model.names import dotted


class NoClockError(WiringError):
    """A sampled block has nothing to make it tick."""


class Change(Enum):
    FLOW = "all the time"
    JUMP = "at events that no clock tells"


@dataclass(frozen=True)
class Trigger:
    """The edges of a block's guard. Blocks downstream may inherit them as a clock."""

    owner: BlockPath


@dataclass
class Timing:
    """When everything ticks and changes. A scheduled clock is referred to by its index in `clocks`."""

    clocks: list[Clock]
    # The clocks that each block declares, and the ticks at which each sampled block acts.
    own: dict[BlockPath, tuple[int, ...]]
    ticks: dict[BlockPath, frozenset[int | Trigger]]
    changes: dict[Port, frozenset[int | Trigger | Change]]

    def flows(self, port: Port) -> bool:
        return Change.FLOW in self.changes[port]


def number_clocks(flat: Flat) -> tuple[list[Clock], dict[BlockPath, tuple[int, ...]]]:
    """Every clock, and the indices of each block's own. Equal periodic clocks are merged; stamps never are."""
    numbers: dict[Clock, int] = {}
    own = {
        path: tuple(numbers.setdefault(clock, len(numbers)) for clock in flat.parts[path].block._clocks())
        for path in sorted(flat.parts)
    }
    return list(numbers), own


def find_timing(
    flat: Flat, equations: dict[BlockPath, Equations], graph: nx.DiGraph, order: list[Port]
) -> Timing:
    timing = Timing(*number_clocks(flat), {}, dict.fromkeys(order, frozenset()))
    in_excursion = {path for excursion in flat.excursions for path in excursion.paths}
    waiting = deque(dict.fromkeys(path for path, _ in order))
    queued = set(waiting)
    while waiting:
        path = waiting.popleft()
        queued.remove(path)
        if _spread(timing, flat, path, equations[path]):
            readers = [reader for reader in graph.successors(path) if reader not in queued]
            waiting.extend(readers)
            queued.update(readers)
    for path, ticks in timing.ticks.items():
        _check_ticks(timing, flat, path, ticks, equations[path], path in in_excursion)
    return timing


def _spread(timing: Timing, flat: Flat, path: BlockPath, found: Equations) -> bool:
    """Bring a block's outputs up to date with its inputs, and say whether that changed them."""
    part = flat.parts[path]
    if isinstance(part.block, Sampled):
        ticks = frozenset[int | Trigger](timing.own[path] if found.guard is None else [Trigger(path)])
        # Ticks are inherited from the inputs proper, never from a wired parameter.
        lenders = 1 if part.block._ticks_from_first_input else None
        if not ticks or part.block._always_inherits:
            ticks |= inherited_ticks(timing, part.sources[: len(part.block.inputs)][:lenders])
        timing.ticks[path] = ticks
        changes = [frozenset[int | Trigger | Change](timing.ticks[path])] * len(found.outputs)
    else:
        changes = [_changes_of(timing, path, found, output, part.sources) for output in found.outputs]
    differs = any(timing.changes[path, k] != each for k, each in enumerate(changes))
    timing.changes.update({(path, k): each for k, each in enumerate(changes)})
    return differs


def inherited_ticks(timing: Timing, sources: list[Port]) -> frozenset[int | Trigger]:
    return frozenset(
        each
        for port in sources
        for each in timing.changes[port]
        if isinstance(each, Trigger) or (isinstance(each, int) and timing.clocks[each].samples)
    )


def _changes_of(
    timing: Timing, path: BlockPath, found: Equations, output: Expr, sources: list[Port]
) -> frozenset[int | Trigger | Change]:
    changes: set[int | Trigger | Change] = set(timing.own[path])
    for each in leaves([output]):
        if isinstance(each.data, SignalKey):
            changes |= timing.changes[each.data.port]
        elif isinstance(each.data, StateKey):
            flowing = found.derivatives or any(timing.flows(port) for port in ports_read(found.delayed))
            changes.add(Change.FLOW if flowing else Change.JUMP)
        elif isinstance(each.data, PreviousPathKey):
            changes |= timing.changes[sources[0]]
        elif each is TIME:
            changes.add(Change.FLOW)
    return frozenset(changes)


def _check_ticks(
    timing: Timing,
    flat: Flat,
    path: BlockPath,
    ticks: frozenset[int | Trigger],
    found: Equations,
    in_excursion: bool,
) -> None:
    name = flat.title(path)
    if not ticks:
        takes_period = "period" not in flat.parts[path].block._refused_keywords
        remedy = "Give it a period." if takes_period else "Feed it from a record or a SampleHold."
        raise NoClockError(f"{name}: it has no period, and none of its inputs is sampled. {remedy}")
    if getattr(flat.parts[path].block, "direction", None) == "reverse":
        if any(isinstance(each, Trigger) for each in ticks):
            raise WiringError(f"{name}: a reverse sampled block cannot follow a trigger. Give it a period.")
        # In reverse, a tick's output is needed before the tick is reached, so its inputs must be constant up to it.
        for port in ports_read(found.outputs):
            if not timing.changes[port] <= ticks:
                raise WiringError(
                    f"{name}: in reverse it passes on {dotted(port[0])!r}, which changes between its ticks. "
                    "Put a forward SampleHold with the same period before it."
                )
    ahead = in_excursion and any(
        path in excursion.paths for excursion in flat.excursions if excursion.kind == "horizon"
    )
    if ahead and not all(isinstance(k, Trigger) or isinstance(timing.clocks[k], Periodic) for k in ticks):
        raise WiringError(f"{name}: a record has no ticks ahead of the present. Give the block a period.")


def is_record(clock: Clock) -> bool:
    return isinstance(clock, Stamps) and clock.samples
