"""How a diagram will run, and why: its passes, equations, order, clocks, states and loops."""

import textwrap
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from itertools import islice
from typing import Any

import networkx as nx

from estiblocks.blocks.core.block import Block, Sampled
from estiblocks.blocks.core.clocks import Periodic
from estiblocks.blocks.core.keys import BlockPath, Port, PreviousPathKey, StateKey
from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.symbolic.expression import leaves
from estiblocks.blocks.symbolic.operations import describe
from estiblocks.graphs.analysis.hierarchy import Hierarchy, Member
from estiblocks.graphs.analysis.ordering import ports_read
from estiblocks.graphs.analysis.passes import Pass, direction_of
from estiblocks.graphs.analysis.shapes import wiring_graph
from estiblocks.graphs.analysis.timing import Trigger
from estiblocks.graphs.equations import latex
from estiblocks.graphs.equations.derivation import Derivation
from estiblocks.graphs.equations.lines import Equation, Line
from estiblocks.graphs.model.diagram import Diagram, require_diagram
from estiblocks.graphs.model.names import dotted
from estiblocks.graphs.notation.markup import visible

_WIDTH, _MOST_LOOPS, _MOST_NAMES = 110, 20, 12


class Explanation:
    """What `Diagram.explain` returns. It prints as text, and shows typeset in a notebook.

    Parameters
    ----------
    title : str
        The diagram's name.
    sections : dict
        The lines under each heading.
    """

    def __init__(self, title: str, sections: dict[str, list[Line]]) -> None:
        self._title, self._sections = title, {name: lines for name, lines in sections.items() if lines}

    @property
    def text(self) -> str:
        """The explanation as plain text."""
        out = [visible(self._title)]
        for heading, lines in self._sections.items():
            out += ["", heading]
            asides = [len(line.main.text) for line in lines if isinstance(line, Equation) and line.aside]
            column = max((each for each in asides if each < 70), default=0)
            for line in lines:
                if isinstance(line, str):
                    out += textwrap.wrap(
                        visible(line),
                        _WIDTH,
                        initial_indent="  ",
                        subsequent_indent="      ",
                        break_long_words=False,
                        break_on_hyphens=False,
                    )
                else:
                    aside = line.aside.text if line.aside else ""
                    width = column + sum(map(bool, map(unicodedata.combining, line.main.text)))
                    out.append(f"  {line.main.text:{width}}    {aside}".rstrip())
        return "\n".join(out)

    @property
    def latex(self) -> str:
        """The explanation as a whole LaTeX document, which needs the packages amsmath and geometry."""
        return latex.document(self._title, self._sections)

    @property
    def latex_equations(self) -> str:
        """The equations and parameters alone, as numbered LaTeX to paste into a paper. It needs amsmath."""
        wanted = [
            lines for name, lines in self._sections.items() if name.startswith(("Equations", "Parameters"))
        ]
        return latex.fragment(wanted)

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        body = "".join(
            f"<h4>{escape(heading)}</h4>{''.join(map(as_html, lines))}"
            for heading, lines in self._sections.items()
        )
        # The classes keep a notebook's MathJax away from dollar signs in names.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><h3>{escape(visible(self._title))}</h3>{body}</div>'
        )


def as_html(line: Line) -> str:
    if isinstance(line, str):
        return f"<div>{escape(visible(line))}</div>"
    parts = {"main": line.main, "aside": line.aside}
    pieces = [
        f'<math class="{name}" displaystyle="true">{each.mathml}</math>'
        for name, each in parts.items()
        if each
    ]
    return f'<div class="equation" style="margin: 0.4em 0">{"&#8195;&#8195;".join(pieces)}</div>'


def explain(
    diagram: Diagram,
    *,
    parameters: Mapping[str, Any] | None = None,
    inputs: Mapping[str, Block] | None = None,
) -> Explanation:
    """Explain a diagram without running it. `parameters` are those of a run.

    An input is taken as continuous if it can be, and else as a record, unless `inputs` gives it a source block.
    """
    require_diagram(diagram)
    for name, source in (inputs or {}).items():
        usable = isinstance(source, Block) and not source.input_ports
        require(usable, f"Input {name!r} is not a source block. Give one such as Record(times, values).")
    hierarchy = Hierarchy(diagram, inputs or {}, parameters or {})
    derivation, passes = Derivation(hierarchy), hierarchy.analysis.passes
    by_pass: dict[int, list[Member]] = defaultdict(list)
    for member in hierarchy.blocks:
        by_pass[hierarchy.passes_of(member)[-1]].append(member)
    sections: dict[str, list[Line]] = {
        "Passes": [
            f"{k + 1}. {pass_title(each)}. {pass_reason(hierarchy, k)}" for k, each in enumerate(passes)
        ]
    }
    for k, each in enumerate(passes):
        heading = f"Equations of pass {k + 1} ({each.direction})" if len(passes) > 1 else "Equations"
        sections[heading] = [line for member in by_pass[k] for line in derivation.lines(member)]
    sections[heading] += derivation.aliases()
    sections[heading] += derivation.notes()
    sections["Parameters"] = [*derivation.parameters()]
    sections["Execution order"] = [*_order(hierarchy)]
    sections["Clocks"] = [*_clocks(hierarchy)] or ["None: no block is sampled."]
    sections["States"] = [*_states(hierarchy, derivation)] or [
        "None: every signal follows from the present alone."
    ]
    sections["Feedback loops"] = [*_loops(hierarchy)] or ["None."]
    return Explanation(str(diagram.name), sections)


def _names(hierarchy: Hierarchy, paths: Iterable[BlockPath]) -> str:
    names = list(dict.fromkeys(dotted(hierarchy.owner(path).path) for path in paths))
    if len(names) > _MOST_NAMES:
        names[_MOST_NAMES - 1 :] = [f"{len(names) - _MOST_NAMES + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def pass_title(pass_: Pass) -> str:
    if pass_.excursion is None:
        return (
            "Forward, from the start to the end"
            if pass_.direction == "forward"
            else "Reverse, from the end T to the start"
        )
    if pass_.excursion.kind == "lag":
        return f"Reverse over the lag: for each t, s runs from t + {pass_.excursion.span:g} back to t"
    return f"Forward over the horizon: for each t, s runs from t to t + {pass_.excursion.span:g}"


def pass_reason(hierarchy: Hierarchy, number: int) -> str:
    analysis = hierarchy.analysis
    pass_, parts = analysis.passes[number], analysis.flat.parts
    carried = _names(
        hierarchy, [hierarchy.outermost(path) for path in pass_.paths if analysis.equations[path].states]
    )
    sources = [source for path in pass_.paths for source, _ in parts[path].sources]
    earlier = [each for each in sources if each not in analysis.pure and hierarchy.pass_number(each) < number]
    if not pass_.paths:
        told = ["It computes the signals that are given, or are functions of time alone."]
    elif not carried:
        told = ["It carries no state."]
    elif pass_.excursion is not None:
        told = [f"It starts {carried} afresh for every t."]
    else:
        side = "past" if pass_.direction == "forward" else "future"
        told = [f"It carries {carried}, whose value at t depends on the {side}."]
    if earlier:
        held = ", held at t" if pass_.excursion is not None and pass_.excursion.kind == "horizon" else ""
        told.append(
            f"It reads {_names(hierarchy, map(hierarchy.outermost, earlier))} from earlier passes{held}."
        )
    if pass_.iteration:
        told.append(
            f"It is repeated until the path that {_names(hierarchy, pass_.iteration)} feeds back settles."
        )
    return " ".join(told)


def order_reason(hierarchy: Hierarchy, member: Member, port: Port) -> str:
    """Why an output can be computed at its place in the order."""
    if member.kind == "Input":
        return "is given"
    found = hierarchy.analysis.equations.get(member.path)
    if found is None:
        return f"needs {_names(hierarchy, [path for path, _ in member.inputs.values()])}"
    output = found.outputs[port[1]]
    if output is not hierarchy.analysis.written[member.path].outputs[port[1]]:
        return "is solved for, from its algebraic loop"
    trigger = [found.guard] if found.guard is not None and isinstance(member.content, Sampled) else []
    if needed := ports_read([output, *trigger]):
        return f"needs {_names(hierarchy, [path for path, _ in needed])}"
    remembers = leaves([output], StateKey | PreviousPathKey)
    return "follows from its own state" if remembers else "needs no signal"


def _order(hierarchy: Hierarchy) -> Iterator[str]:
    yield "An output comes after the signals that pass straight through to it. States move once all are known."
    for number, (member, name, port) in enumerate(hierarchy.sequence, 1):
        where = f"pass {hierarchy.pass_number(port[0]) + 1}: " * (len(hierarchy.analysis.passes) > 1)
        reason = order_reason(hierarchy, member, port)
        yield f"{number}. {where}{hierarchy.label(member, name)} ({member.kind}) {reason}"


def _clocks(hierarchy: Hierarchy) -> Iterator[str]:
    timing = hierarchy.analysis.timing
    owners: dict[int | Trigger, list[BlockPath]] = defaultdict(list)
    heirs: dict[int | Trigger, list[BlockPath]] = defaultdict(list)
    for path, own in timing.own.items():
        guarded = hierarchy.analysis.equations[path].guard is not None
        for clock in frozenset[int | Trigger]([Trigger(path)] * guarded).union(own):
            owners[clock].append(path)
        for clock in timing.ticks.get(path, ()):
            heirs[clock] += [path] * (not own and not guarded)
        if hierarchy.analysis.equations[path].next_event is not None:
            yield f"{_names(hierarchy, [path])} sets the time of its own next jump."
    for key, paths in owners.items():
        schedule = None if isinstance(key, Trigger) else timing.clocks[key]
        if schedule is None:
            when = "At the edges of its trigger or guard"
        elif isinstance(schedule, Periodic):
            when = f"Every {float(schedule.period):g}" if schedule.period else "Once"
            when += f", {float(schedule.offset):g} after the start" * bool(schedule.offset)
        else:
            when = "At its time stamps" if schedule.samples else f"At t = {schedule.times[0]:g}"
        following = f" Inherited by {_names(hierarchy, heirs[key])}." if heirs[key] else ""
        yield f"{when}: {_names(hierarchy, paths)}.{following}"


def _states(hierarchy: Hierarchy, derivation: Derivation) -> Iterator[str]:
    for member in hierarchy.blocks:
        for path in hierarchy.parts[member.path]:
            found = hierarchy.analysis.equations[path]
            if found.states:
                kind = (
                    "continuous" if found.derivatives else "a delayed past" if found.delayed else "discrete"
                )
                shapes = ", ".join(
                    describe(state.shape) for state in found.states if not derivation.is_idle(state)
                )
                yield f"{dotted(path)}: {shapes}; {kind}; {direction_of(hierarchy.analysis.flat, path)}"


def _loops(hierarchy: Hierarchy) -> Iterator[str]:
    analysis = hierarchy.analysis
    graph = wiring_graph(analysis.flat).subgraph(analysis.in_loops)
    # Sets of strings are ordered differently in each process, so the nodes are numbered to get the same loops.
    paths = sorted(graph)
    ranks = {path: k for k, path in enumerate(paths)}
    numbered = nx.DiGraph(sorted((ranks[a], ranks[b]) for a, b in graph.edges))
    cycles = [[paths[k] for k in cycle] for cycle in islice(nx.simple_cycles(numbered), _MOST_LOOPS + 1)]
    told = []
    for cycle in cycles[:_MOST_LOOPS]:
        passed_on = [{port[0] for port in ports_read(analysis.written[path].outputs)} for path in cycle]
        opening = [path for k, path in enumerate(cycle) if cycle[k - 1] not in passed_on[k]]
        if opening:
            first = cycle.index(min(opening))
            told.append(" → ".join(map(dotted, cycle[first:] + cycle[: first + 1])))
    for loop in analysis.algebraic_loops:
        method = "linear, and solved exactly" if loop.is_linear else "solved by Newton's method"
        doubt = "" if loop.is_meant else " It is not marked as meant: is a delay missing?"
        yield f"Algebraic: {' → '.join(map(dotted, [*loop.cycle, loop.cycle[0]]))}. It is {method}.{doubt}"
    if told:
        lead = "The others are not algebraic" if analysis.algebraic_loops else "None is algebraic"
        yield f"{lead}: each is listed from a block whose output does not wait for the loop."
    yield from sorted(told)
    if len(cycles) > _MOST_LOOPS:
        yield f"There are more than these {_MOST_LOOPS}."
