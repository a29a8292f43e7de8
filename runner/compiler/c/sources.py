"""A diagram's header, source file and example program, from its passes and the templates beside this file."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib.resources import files
from textwrap import wrap
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import field_kinds
from estiblocks.blocks.core.clocks import Periodic, exact
from estiblocks.blocks.core.formula import Formula
from estiblocks.blocks.core.keys import BlockPath, Port, SeedKey
from estiblocks.blocks.symbolic import triangular
from estiblocks.blocks.symbolic.expression import Expr, constant, leaves
from estiblocks.blocks.symbolic.operations import ELEMENTWISE
from estiblocks.graphs.analysis.analyse import Analysis
from estiblocks.graphs.model.diagram import naming_block, title
from estiblocks.graphs.model.names import dotted, quoted
from estiblocks.runner.compiler.c import clocks, text
from estiblocks.runner.compiler.c.layout import Struct, signal_name
from estiblocks.runner.compiler.c.lowering import Action, Unit, function_body
from estiblocks.runner.compiler.c.parameters import Parameters, Variant
from estiblocks.runner.compiler.c.passes import PassSource, Shared
from estiblocks.runner.compiler.c.refusals import ExportError, require_bounded_history, require_live
from estiblocks.runner.compiler.c.simplify import Simplifier
from estiblocks.runner.compiler.c.text import Identifiers
from estiblocks.runner.compiler.program import Program
from estiblocks.runner.compiler.tape_plan import TapePlan, plan_passes
from estiblocks.runner.kernel.constants import MAX_MICROSTEPS, QUIET
from estiblocks.runner.result import columns_of, text_cell

# Every exported file starts with this. One that does not is never replaced.
MARK = "/* Written by estiblocks export."
# The templates' own arguments, types and functions, which a local variable must not hide.
_IN_SCOPE = "state now t x out i real time_value status span later as_real"
# The room that a Delay has by default for the events that no period tells.
_DELAY_ROWS = 1024


class Sources:
    """`files` has the text of each file by its name. `seed_of` gives the key of a block's noise."""

    def __init__(
        self,
        analysis: Analysis,
        recorded: Mapping[str, Port],
        name: str,
        *,
        single: bool,
        step: float | None,
        variant: Variant,
        seed_of: Callable[[BlockPath], int],
    ) -> None:
        self._analysis, self._flat, self._recorded = analysis, analysis.flat, recorded
        self.name, self.single, self.step = name, single, step
        ports: list[BlockPath] = [(each,) for each in self._flat.scope.diagram.inputs]
        require_live(analysis, ports)
        for each in analysis.passes:
            each.direction = each.direction if each.excursion else "forward"
        plans = plan_passes(analysis, list(recorded.values()))
        programs = [Program(analysis, plan, locate_all=False, hoists=False) for plan in plans]
        require_bounded_history(programs)

        reserved = {*_IN_SCOPE.split(), *re.findall(r"(\w+)\(", _template("routines.c"))}
        reserved |= {op + suffix for op in ELEMENTWISE for suffix in ("", "f")} - {"where", "add", "less"}
        self.unit = Unit(single, reserved, self._title, self._equation)
        roots = [value for program in programs for each in program.functions.values() for _, value in each]
        # In C++ a member would hide a type of the same name.
        self._types = [f"{name}_real", f"{name}_time"]
        # Names that differ only in case would give one macro.
        self._delay_names = Identifiers()
        self._lay_out_ports(ports)
        self._shared = shared = self._share(Parameters(self._flat, roots, variant), roots, seed_of)
        self.passes = [PassSource(program, k, shared) for k, program in enumerate(programs)]
        derived = [Action(member.leaf, each) for each, member in shared.derived.members.items()]  # type: ignore[arg-type]
        context = self._timing() | {
            "derive": function_body(self.unit, derived, shared.derived_marks),
            "defaults": self._defaults(),
            "shared": shared,
            "quiet": QUIET,
            "most_microsteps": MAX_MICROSTEPS,
        }
        self.files = {
            f"{name}.h": self._rendered("header.h", context),
            f"{name}.c": _without_unused(self._rendered("source.c", context)),
            "main.c": _without_unused(self._rendered("main.c", context)),
        }

    def _lay_out_ports(self, ports: list[BlockPath]) -> None:
        analysis = self._analysis
        self.inputs, self.outputs = (
            Struct("now->inputs.", self._types),
            Struct("outputs->", [*self._types, "t"]),
        )
        for path in ports:
            self.inputs.member(path, path[0], analysis.signal((path, 0)))
        # For each input: its member, the flag that says whether it has a sample, and its clock.
        self.samples = [
            (member, self.inputs.names.new(f"has_{member.name}"), analysis.timing.own[path][0])
            for path, member in zip(ports, self.inputs.members.values(), strict=True)
        ]
        for name, port in self._recorded.items():
            if analysis.signal(port).size:
                self.outputs.member(name, name, analysis.signal(port))

    def _share(self, found: Parameters, roots: list[Expr], seed_of: Callable[[BlockPath], int]) -> Shared:
        self._values, self.parameters = found.values, Struct("state->parameters.", [*self._types, "step"])
        self.built_in = [each.data.name for each in found.built_in]
        simplify = Simplifier(self.single)
        members = {each: self.parameters.member(each, each.data.name, each).leaf for each in found.open}
        simplify.done |= members
        meanings = {each: simplify(meaning) for each, meaning in found.meanings.items()}
        meanings |= {each: constant(seed_of(each.data.path)) for each in leaves(roots, SeedKey)}
        inputs: Any = self.inputs.members
        return Shared(self.unit, self._types, meanings, set(members.values()), inputs)

    def _defaults(self) -> list[tuple[Any, list[str]]]:
        found = []
        for each, member in self.parameters.members.items():
            values = self._values[each]  # type: ignore[index]
            try:
                found.append((member, [text.literal(value, self.single) for value in values.flat]))
            except OverflowError:
                raise ExportError(
                    f"The parameter {member.remark or member.name!r} is beyond single precision. Use other units, or "
                    "export in double precision."
                ) from None
        return found

    def _timing(self) -> dict[str, Any]:
        """All that the templates need to know of clocks, delays and lags."""
        timing, first, later = self._analysis.timing, self.passes[0], self.passes[1:]
        owners = {k: path for path, own in timing.own.items() for k in own}
        live, schedules = {k for _, _, k in self.samples}, {}
        for k, clock in enumerate(timing.clocks):
            if k not in live:
                with naming_block(owners[k], self._flat.parts[owners[k]].block, ""):
                    schedules[k] = clocks.tick_time(clock, self.unit), dotted(owners[k])
        delays = [self._delay(tape) for tape in first.program.plan.writes if tape.delay]
        times = [exact(each["time"]) for each in delays]
        times += [t for c in timing.clocks if isinstance(c, Periodic) for t in (c.period, c.offset) if t]
        followers = [
            each for each in later if each.kind == "lag" or (each.kind == "later" and each.has_own_events)
        ]
        readers = [
            each for each in followers if any(not t.writer and t.flowing for t in each.program.plan.reads)
        ]
        flowing: list[Port] = []
        if readers:
            flowing = [port for port in first.program.plan.writes[0].ports if timing.flows(port)]
        return {
            "clock_count": len(timing.clocks),
            "schedules": schedules,
            "own_clocks": {each.number: self._own_clocks(each, schedules) for each in self.passes},
            "delays": delays,
            "grid": clocks.common_denominator(times),
            "history": bool(followers),
            "lag": max((each.span for each in later if each.kind == "lag"), default=None),
            "readers": readers,
            "flowing": [self._shared.signals[port] for port in flowing],
            "keeps_cubics": bool(flowing) or any(each["flows"] for each in delays),
            "flows": any(each.program.flows for each in self.passes),
        }

    def _own_clocks(self, code: PassSource, schedules: Mapping[int, Any]) -> list[int]:
        """The clocks that a pass makes tick itself, rather than learning of their ticks from the first."""
        timing, paths = self._analysis.timing, code.program.plan.pass_.paths
        own = {k for path in paths for k in (*timing.own[path], *timing.ticks.get(path, ()))}
        return [k for k in schedules if code.kind == "first" or (code.kind == "horizon" and k in own)]

    def _delay(self, tape: TapePlan) -> dict[str, Any]:
        path, (port,), program = tape.delay or (), tape.ports, self.passes[0].program
        time, place = vars(self._flat.parts[path].block)["time"], program.plan.writes.index(tape)
        members = self.passes[0].delay_members(path, port)
        name = members["input"].name.removesuffix("_input")
        return members | {
            "number": program.plan.reads.index(tape) + 1,
            "name": name,
            "macro": f"{self.name}_{self._delay_names.new(name.lower()).rstrip('_')}_ROWS".upper(),
            "title": self._title(path),
            "time": time,
            "flows": bool(tape.flowing),
            "rows": self._delay_rows(tape, time),
            "offset": sum(each.size for each in program.plan.writes[:place]),
            # For each delay, whether a jump that comes out of it reaches this one's input only integrated.
            "smoothing": [each[place] for each in program.added_smoothness],
        }

    def _delay_rows(self, tape: TapePlan, time: float) -> int:
        """Room for a Delay's past. It is exact for periodic clocks without a solver, and else a generous guess."""
        timing, has_solver = self._analysis.timing, self.passes[0].program.flows
        causes = range(len(timing.clocks)) if has_solver else timing.changes[tape.ports[0]]
        sources = [timing.clocks[k] if isinstance(k, int) else None for k in causes]
        ticks = sum(
            time // float(each.period or math.inf) + 2 for each in sources if isinstance(each, Periodic)
        )
        is_regular = not has_solver and all(isinstance(each, Periodic) for each in sources)
        steps = (2 * time // self.step if self.step else 4 * _DELAY_ROWS) if tape.flowing else 0
        # Under a solver, each jump comes round again until it is smooth.
        return int(2 + ticks * (QUIET if has_solver else 1) + steps + _DELAY_ROWS * (not is_regular))

    def _title(self, path: BlockPath) -> str:
        return title(path, self._flat.parts[path].block, "")

    def _equation(self, path: BlockPath) -> str:
        """A block's name, its equation, the formulas that it was given, and what feeds it."""
        part = self._flat.parts[path]
        block, written = part.block, (type(part.block).__doc__ or "").strip().partition("\n")[0]
        parts = [written] * (not written.startswith(f"{type(block).__name__}("))
        for name in field_kinds(type(block)):
            value = getattr(block, name)
            if name == "signs" or (
                isinstance(value, str | Formula) and name in (*block._functions, "function")
            ):
                parts.append(f"{name} = {getattr(value, 'text', value)}")
        wires = [
            f"{port} = {signal_name(self._analysis, source)}"
            for port, source in zip(block.input_ports, part.sources, strict=True)
            if port not in block._companions()
        ]
        return (
            f"{dotted(path)} ({type(block).__name__}): {'; '.join(filter(None, [*parts, ', '.join(wires)]))}"
        )

    def _columns(self) -> Iterator[str]:
        """The header of the CSV that `run` writes, in pieces that are short enough for string literals."""
        names = ["t"]
        for name, member in self.outputs.members.items():
            names += columns_of(str(name), np.empty((0, *member.shape)))
        header = ",".join(map(text_cell, names))
        return (text.string(header[k : k + 80]) for k in range(0, len(header), 80))

    def _threshold(self, name: str) -> str:
        value = getattr(triangular, name)
        return text.literal(value.single if self.single else value, self.single)

    def _rendered(self, template: str, context: dict[str, Any]) -> str:
        blocks = [path for path in self._flat.parts if path not in self.inputs.members]
        return str(
            _environment()
            .get_template(template)
            .render(
                vars(self) | context,
                mark=MARK,
                NAME=self.name.upper(),
                title=self._flat.name,
                results=[
                    (m, self._shared.signals[self._recorded[str(k)]]) for k, m in self.outputs.members.items()
                ],
                equations=[self._equation(path) for path in blocks],
                columns=list(self._columns()),
                f="f" * self.single,
                number=lambda value: text.literal(value, self.single),
                time=lambda value: clocks.time_literal(value, self.single),
                threshold=self._threshold,
                quoted=quoted,
                time_scale=clocks.TIME_SCALE,
                latest=clocks.LATEST,
            )
        )


def _template(name: str) -> str:
    return files(__package__).joinpath("templates", f"{name}.jinja").read_text(encoding="utf-8")


@cache
def _environment() -> Any:
    # It is imported on use, to keep `import estiblocks` quick.
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_template),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "comment": text.comment,
        "string": text.string,
        "lines": lambda words, joint: joint.join(
            wrap(words, 108, break_long_words=False, break_on_hyphens=False)
        ),
    }
    return environment


def _without_unused(source: str) -> str:
    """Drop the static functions that nothing calls, and mark unused arguments, since compilers warn of both."""
    # A paragraph starts in the first column, after an empty line.
    paragraphs = re.split(r"\n{2,}(?=[^\s}])", source.strip())
    used = [set(text.identifiers(each)) for each in paragraphs]
    heads = [re.search(r"(?m)^(static )?\w[^\n;=(]*?(\w+)\(([^)]*)\)\n\{\n", each) for each in paragraphs]
    tables = [re.match(r"static const \w+ (\w+)\[", each) for each in paragraphs]
    needed, kept = set[str](), []
    # C declares a name before its uses.
    for paragraph, names, head, table in reversed(list(zip(paragraphs, used, heads, tables, strict=True))):
        if (head and head[1] and head[2] not in needed) or (table and table[1] not in needed):
            continue
        needed |= names
        if head:
            inside = set(text.identifiers(paragraph[head.end() :]))
            idle = [each for each in re.findall(r"(\w+)(?:,|$)", head[3]) if each not in {*inside, "void"}]
            marked = f"    {' '.join(f'(void){each};' for each in idle)}\n" * bool(idle)
            paragraph = paragraph[: head.end()] + marked + paragraph[head.end() :]
        kept.append(paragraph)
    return "\n\n".join(reversed(kept)) + "\n"
