"""The first instants of each pass of a run, block by block, with their values."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Sampled
from estiblocks.blocks.core.keys import NamedKey, ParameterKey, Port
from estiblocks.blocks.core.parameters import checked, require
from estiblocks.blocks.symbolic.evaluate import evaluate
from estiblocks.blocks.symbolic.expression import TIME, Array, Expr, walk
from estiblocks.explorer.probe import Probe
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.equations.explanation import pass_title
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import dotted
from estiblocks.graphs.notation.expressions import literal
from estiblocks.graphs.notation.markup import visible
from estiblocks.runner.result import Event, Result


class Trace(str):
    """Text that a notebook or a prompt shows as it is."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def trace(diagram: Diagram, until: float | None = None, *, instants: int = 3, **options: Any) -> Trace:
    """Run a diagram, and list the first instants of each pass, with every block's inputs and output.

    Parameters
    ----------
    diagram : Diagram
        The diagram to run.
    until : float, optional
        The time at which the run ends. By default, where its records do.
    instants : int
        How many to list for each pass. An instant is an event or a row; with a `step` and no `every`, each step is a
        row.
    **options
        Further options of `run`.

    Returns
    -------
    str
        The listing.
    """
    instants = checked("instants", "int", instants)
    require(instants > 0, f"instants is {instants}. Ask for at least one.")
    probe = Probe(diagram, until, options, events=True)
    hierarchy = probe.hierarchy
    probe.watch(port for _, _, port in hierarchy.sequence)
    result, values = probe.run()
    events: dict[float, list[Event]] = defaultdict(list)
    for event in result.events or ():
        events[event.time].append(event)
    times = np.union1d(result.t, list(events))
    ends = np.r_[times[:instants], times[-instants:]]
    if not np.isin(ends, result.t).all():
        # Some events fell between rows, so their values were not kept.
        kept = np.union1d(result.t, ends)
        result, values = probe.run(at=kept, every=None, decimate=1, until=until)
    lines = [f"Trace of {diagram.name}"]
    for number, pass_ in enumerate(hierarchy.analysis.passes):
        lines += ["", f"Pass {number + 1}. {pass_title(pass_)}."]
        if pass_.excursion is not None:
            lines.append("  The values are those at the end of each excursion.")
        if pass_.iteration:
            lines.append("  The values are those of the last iteration.")
        backward = pass_.direction == "reverse" and pass_.excursion is None
        for row in _rows(result, ends, instants, backward):
            now = {port: signal[row] for port, signal in values.items()}
            lines += _instant(hierarchy, number, float(result.t[row]), now, events)
    return Trace("\n".join(map(visible, lines)))


def _rows(result: Result, times: Array, count: int, backward: bool) -> list[int]:
    """A repeated time stamp has a row for each sample."""
    rows: list[int] = np.flatnonzero(np.isin(result.t, times)).tolist()
    return rows[::-1][:count] if backward else rows[:count]


def _instant(
    hierarchy: Hierarchy, number: int, t: float, now: dict[Port, Array], events: dict[float, list[Event]]
) -> Iterator[str]:
    happened = dict.fromkeys(
        f"{event.kind.replace('delayed', 'delayed jump')} of {event.block}" for event in events.get(t, ())
    )
    yield f"  t = {t:.12g}" + f": {', '.join(happened)}" * bool(happened)
    labels = {port: hierarchy.label(member, name) for member, name, port in hierarchy.sequence}
    rows = []
    for member, _, port in hierarchy.sequence:
        if hierarchy.pass_number(port[0]) == number:
            fed = ", ".join(f"{labels[source]} = {_shown(now[source])}" for source in member.inputs.values())
            rows.append((labels[port], f"= {_shown(now[port])}", f"{member.kind}({fed})"))
    ticked = {event.block for event in events.get(t, ())}
    for member in hierarchy.blocks:
        if (
            hierarchy.pass_number(member.path) == number
            and hierarchy.analysis.passes[number].excursion is None
        ):
            rows += _moves(hierarchy, member, t, now, ticked)
    widths = [min(max((len(row[k]) for row in rows), default=0), 32) for k in range(2)]
    for name, value, how in rows:
        yield f"    {name:{widths[0]}} {value:{widths[1]}}   {how.removesuffix('()')}".rstrip()


def _moves(
    hierarchy: Hierarchy, member: Member, t: float, now: dict[Port, Array], ticked: set[str]
) -> list[tuple[str, str, str]]:
    """The slope or the next value of a state that can be seen on a wire."""
    analysis = hierarchy.analysis
    found = analysis.equations.get(member.path)
    if found is None or len(found.states) != 1 or found.outputs[0] is not found.states[0]:
        return []
    block, name, port = analysis.flat.parts[member.path].block, dotted(member.path), (member.path, 0)
    if found.derivatives:
        sign = "−" * (getattr(block, "direction", "") == "reverse")
        title, change = f"{sign}d({name})/dt", found.derivatives[0]
    elif isinstance(block, Sampled) and found.updates and ticked & _pacemakers(hierarchy, member):
        title, change = f"next {name}", found.updates[0]
    else:
        return []
    known: dict[Expr, Any] = {TIME: np.array(t)} | ({found.states[0]: now[port]} if port in now else {})
    known |= {analysis.signal(source): now[source] for source in member.inputs.values()}
    for each in walk([change]):
        if isinstance(each.data, ParameterKey | NamedKey):
            known[each] = (vars(block) if isinstance(each.data, ParameterKey) else block._named)[
                each.data.name
            ]
        elif each.op == "row" or (each.op == "leaf" and each not in known):
            return []
    (value,) = evaluate([change], {key: np.asarray(each, dtype=float) for key, each in known.items()})
    return [(title, f"= {_shown(value)}", "")]


def _pacemakers(hierarchy: Hierarchy, member: Member) -> set[str]:
    """The names of the blocks whose events make this sampled block tick."""
    timing = hierarchy.analysis.timing
    ticks = timing.ticks[member.path]
    triggers = [each.owner for each in ticks if not isinstance(each, int)]
    return {dotted(path) for path in (*triggers, *(p for p, own in timing.own.items() if ticks & set(own)))}


def _shown(value: Array) -> str:
    return literal(np.asarray(value)).text
