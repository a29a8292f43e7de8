"""Which signals each pass records, writes to tapes and reads from them."""

from dataclasses import dataclass, field, replace

from estiblocks.blocks.core.keys import BlockPath, Port
from estiblocks.blocks.symbolic.expression import Expr
from estiblocks.graphs.analysis.analyse import Analysis
from estiblocks.graphs.analysis.ordering import ports_read
from estiblocks.graphs.analysis.passes import Pass
from estiblocks.graphs.analysis.timing import Trigger


@dataclass(eq=False)
class TapePlan:
    """The signals on one tape, which the pass numbered `writer` writes.

    A tape carries signals to later passes, or holds the past of the Delay at `delay`. Of its `size` numbers the first
    `flowing` change between instants. The last pass of an iteration writes a tape with a twin, `previous`, which
    keeps the copy from the iteration before.
    """

    writer: int
    ports: list[Port]
    size: int
    flowing: int
    delay: BlockPath | None = None
    is_previous: bool = False
    previous: "TapePlan | None" = None


@dataclass
class PassPlan:
    """A pass with the signals that it records and the tapes that it writes and reads."""

    pass_: Pass
    recorded: list[Port] = field(default_factory=list)
    writes: list[TapePlan] = field(default_factory=list)
    reads: list[TapePlan] = field(default_factory=list)

    @property
    def looks_ahead(self) -> bool:
        return self.pass_.excursion is not None and self.pass_.excursion.kind == "horizon"

    @property
    def sign(self) -> int:
        return 1 if self.pass_.direction == "forward" else -1


def triggers_of(analysis: Analysis, paths: list[BlockPath]) -> list[BlockPath]:
    """The blocks whose guards these blocks act on."""
    owners = [path for path in paths if analysis.equations[path].guard is not None]
    for path in paths:
        owners.extend(each.owner for each in analysis.timing.ticks.get(path, ()) if isinstance(each, Trigger))
    return sorted(set(owners))


def guard_of(analysis: Analysis, owner: BlockPath) -> Expr:
    guard = analysis.equations[owner].guard
    assert guard is not None
    return guard


def plan_passes(analysis: Analysis, recorded: list[Port]) -> list[PassPlan]:
    plans = [PassPlan(pass_) for pass_ in analysis.passes]
    home = dict.fromkeys(analysis.pure, 0)
    home.update({path: k for k, pass_ in enumerate(analysis.passes) for path in pass_.paths})
    for port in dict.fromkeys(recorded):
        plans[home[port[0]]].recorded.append(port)

    wanted = [_foreign_ports(analysis, plan) for plan in plans]
    for k, plan in enumerate(plans):
        if plan.pass_.iteration and all(
            later.pass_.iteration != plan.pass_.iteration for later in plans[k + 1 :]
        ):
            wanted[k] |= _feed_back(analysis, plans, k, home)
    for k, plan in enumerate(plans):
        taped = sorted({port for ports in wanted for port in ports if home[port[0]] == k})
        if taped:
            tape = _tape(analysis, k, taped, held=plan.pass_.excursion is not None)
            plan.writes.append(tape)
            for reader, ports in zip(plans, wanted, strict=True):
                reader.reads.extend([tape] if ports.intersection(taped) else [])
        for path in plan.pass_.paths:
            if delayed := analysis.equations[path].delayed:
                tape = _tape(analysis, k, ports_read(delayed), delay=path)
                plan.writes.append(tape)
                plan.reads.append(tape)
    return plans


def _feed_back(analysis: Analysis, plans: list[PassPlan], last: int, home: dict[BlockPath, int]) -> set[Port]:
    """Plan an iteration's tapes, and return the signals that its last pass must read for them."""
    previous_paths = plans[last].pass_.iteration or ()
    sources = [analysis.flat.parts[path].sources for path in previous_paths]
    ports = [
        *((path, 0) for path in previous_paths),
        *(port for each in sources for port in (each[0], *each[2:])),
    ]
    written = _tape(analysis, last, sorted(set(ports)))
    previous = written.previous = replace(written, is_previous=True)
    plans[last].writes.append(written)
    for k in {home[path] for path in previous_paths}:
        plans[k].reads.append(previous)
    return {port for port in ports if home[port[0]] != last}


def _foreign_ports(analysis: Analysis, plan: PassPlan) -> set[Port]:
    """The signals that a pass needs but does not compute."""
    paths = plan.pass_.paths
    ports = set(ports_read(each for path in paths for each in analysis.equations[path].everything()))
    ports.update(ports_read(each.failed for each in analysis.algebraic_loops if each.cycle[0] in paths))
    ports.update(ports_read(guard_of(analysis, owner) for owner in triggers_of(analysis, paths)))
    # A horizon must not see its inputs' future, so it reads even functions of time from a tape.
    local = set(paths) if plan.looks_ahead else set(paths) | analysis.pure
    return {port for port in ports if port[0] not in local and not analysis.is_shared_constant(port)}


def _tape(
    analysis: Analysis, writer: int, ports: list[Port], held: bool = False, delay: BlockPath | None = None
) -> TapePlan:
    flowing = [port for port in ports if analysis.timing.flows(port) and not held]
    ordered = list(dict.fromkeys([*flowing, *ports]))
    sizes = [analysis.signal(port).size for port in ordered]
    return TapePlan(writer, ordered, sum(sizes), sum(sizes[: len(flowing)]), delay)
