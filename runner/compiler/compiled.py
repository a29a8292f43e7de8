"""A diagram made ready to run: its analysis, a program for each pass, and their machine code."""

import ctypes
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from estiblocks.blocks.core.block import field_kinds, holds_users_code, is_from_library
from estiblocks.blocks.core.clocks import Periodic
from estiblocks.blocks.core.keys import BlockPath, Port
from estiblocks.blocks.core.parameters import TRACED_KINDS, require_choice
from estiblocks.blocks.core.tracing import Tracer
from estiblocks.blocks.errors import EstiblocksError, ParameterError, SlowBlockWarning, WiringError, warn
from estiblocks.blocks.library.arithmetic import Ratio
from estiblocks.blocks.library.sources import Record
from estiblocks.blocks.symbolic.expression import Shape
from estiblocks.graphs.analysis.analyse import analyse
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.graphs.model.names import dotted, look_up
from estiblocks.runner.compiler.llvm.fused_loop import fused_module
from estiblocks.runner.compiler.llvm.jit import NativeCode, machine_code
from estiblocks.runner.compiler.program import Program
from estiblocks.runner.compiler.tape_plan import plan_passes

Names = str | Sequence[str | tuple[str, ...]] | None

# A pass is fused once this many steps or instants were asked of it. Compiling the loop takes about as long as the
# kernel needs for a million.
FUSE_FROM = 300_000
_UNIT = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


_Method = TypeVar("_Method", bound=Callable[..., Any])
_compiling = threading.RLock()


def _one_at_a_time(method: _Method) -> _Method:
    """Lock a method that compiles. Threads share a Compiled, and must not replace code that another is running."""

    @wraps(method)
    def locked(*args: Any, **options: Any) -> Any:
        with _compiling:
            return method(*args, **options)

    return cast(_Method, locked)


class Compiled:
    """A diagram's analysis, programs and machine code. It holds no parameter values or state, so runs can share it."""

    def __init__(self, flat: Flat, record: Names, engine: str, events: bool) -> None:
        require_choice("engine", engine, ("native", "plain"))
        self.engine, self.logs_events = engine, events
        self.recorded = recorded_ports(flat, record)
        self.analysis = analyse(flat)
        self._slow = {path: found.slow for path, found in self.analysis.equations.items()}
        self.give_warnings(flat)
        self._structures = {path: self._structure_of(flat, path) for path in flat.parts}
        self.plans = plan_passes(self.analysis, list(self.recorded.values()))
        self.programs = [Program(self.analysis, plan, locate_all=events) for plan in self.plans]
        self._code: dict[Program, NativeCode] = {}
        self._fused_loops: dict[tuple[Program, bool, int], tuple[Any, Any]] = {}
        self._work: dict[tuple[Program, bool, int], float] = defaultdict(float)

    def give_warnings(self, flat: Flat) -> None:
        for path, found in self.analysis.equations.items():
            if slow := self._slow[path]:
                message = f"{flat.title(path)} runs in Python, which is slow, because {slow}."
                warn(message, SlowBlockWarning)
            for doubt in found.doubts:
                warn(f"{flat.title(path)}: {doubt}")
            block = flat.parts[path].block
            if isinstance(block, Ratio) and block.like_numpy and found.outputs[0].op == "solve":
                warn(
                    f"{flat.title(path)}: a / b with a square matrix b is the linear solve b⁻¹a, which is not what "
                    "NumPy means by it. Write np.linalg.solve(b, a) or np.divide(a, b) to say which you mean."
                )
        for loop in self.analysis.algebraic_loops:
            if not loop.is_meant:
                warn(
                    f"Algebraic loop: {loop.route}. Each of these needs its input to give its output, so the loop is "
                    "solved as an equation. If a delay or a state was forgotten, add a UnitDelay or an Integrator. If "
                    "the loop is meant, put an AlgebraicLoop block in it, and this warning goes."
                )

    @property
    def is_sampled(self) -> bool:
        """Whether the recorded signals change at scheduled ticks alone."""
        timing = self.analysis.timing
        ticking = any(clock.samples for clock in timing.clocks)
        return ticking and all(
            isinstance(k, int) for port in self.recorded.values() for k in timing.changes[port]
        )

    def shape(self, port: Port) -> Shape:
        return self.analysis.signal(port).shape

    @_one_at_a_time
    def native(self, program: Program, extras: Iterable[str] = ()) -> NativeCode:
        """A program's machine code. `extras` names those of its functions on request that are wanted too."""
        if program not in self._code:
            code = NativeCode(program.memory.size)
            code.add(program.functions)
            self._code[program] = code
        code = self._code[program]
        for name in extras:
            if name not in code.addresses:
                code.add({name: program.on_request(name)})
        return code

    def reads_scheduled_only(self, program: Program) -> bool:
        """Whether each tape that the program reads has exactly one row for each instant of the calendar."""
        writers = [(tape, self.programs[tape.writer]) for tape in program.plan.reads]
        return all(
            not (tape.flowing or tape.delay or tape.is_previous)
            and (
                writer.plan.pass_.excursion
                or (writer.is_scheduled_only and self.reads_scheduled_only(writer))
            )
            for tape, writer in writers
        )

    def can_fuse(self, program: Program) -> bool:
        return (
            self.engine == "native"
            and program.is_scheduled_only
            and not program.plan.pass_.excursion
            and self.reads_scheduled_only(program)
        )

    @_one_at_a_time
    def fused_loop(self, program: Program, work: float, single_rate: bool, lanes: int = 1) -> Any:
        """The fused loop of a program that `can_fuse`, or None until the work asked of it repays compiling."""
        key = program, single_rate, lanes
        self._work[key] += work
        if self._work[key] < FUSE_FROM:
            return None
        if key not in self._fused_loops:
            module = fused_module(program, lanes, single_rate)
            library = module and machine_code(module)
            self._fused_loops[key] = library, library and _UNIT(library.get_function_address("fused_loop"))
        return self._fused_loops[key][1]

    def records(self, flat: Flat, record: Names) -> bool:
        """Whether `record` names the same signals in `flat` as were compiled."""
        same_ports = list(recorded_ports(flat, record).items()) == list(self.recorded.items())
        return same_ports and flat.scalars == self.analysis.flat.scalars

    def fits(self, flat: Flat, changed: list[BlockPath] | None = None) -> bool:
        """Whether `flat` differs from the compiled diagram in run-time data alone.

        If it is known to fit apart from some `changed` blocks, only those are compared.
        """
        if changed is None:
            own, changed = self.analysis.flat, list(flat.parts)
            if (changed, flat.excursions, flat.outputs) != (list(own.parts), own.excursions, own.outputs):
                return False
        return all(self._structure_of(flat, path) == self._structures[path] for path in changed)

    def traces_alike(self, flat: Flat, path: BlockPath) -> bool:
        """Whether a block that `fits` still gives the compiled equations, now that its code may read other values."""
        part, then = flat.parts[path], self.analysis.written[path]
        if not holds_users_code(part.block):
            return True
        try:
            now = Tracer(part.block, path, [self.analysis.signal(port) for port in part.sources]).trace()
        except EstiblocksError:
            return False
        # Code that runs in Python reads its values at every call. Equal expressions are one object.
        return bool(then.slow and now.slow) or list(map(id, now.everything())) == list(
            map(id, then.everything())
        )

    def _structure_of(self, flat: Flat, path: BlockPath) -> list[Any]:
        """All about a block that its code depends on. Parameters that are run-time data count by shape alone."""
        block, baked = flat.parts[path].block, self.analysis.equations[path].baked
        named = [np.asarray(each).tolist() if baked else np.shape(each) for each in block._named.values()]
        structure: list[Any] = [type(block), flat.parts[path].sources, named, block._structure()]
        if isinstance(block, Record):
            return [*structure, block.values.shape[1:], block.interpolation]
        if not is_from_library(block):
            # A user's block may declare its period as a plain number, which would pass for run-time data.
            structure.append([each for each in block._clocks() if isinstance(each, Periodic)])
        for name, kind in field_kinds(type(block)).items():
            value = getattr(block, name)
            if kind in TRACED_KINDS and value is not None and not baked:
                structure.append(np.shape(value))
            else:
                structure.append((value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value)
        return structure


def recorded_ports(flat: Flat, record: Names) -> dict[str, Port]:
    """By default the outputs, or if there are none, the blocks that the user named."""
    if record is None and flat.outputs:
        return dict(flat.outputs)
    if record is None or (record == "all" and "all" not in flat.outputs):
        nodes = {path[:-1] for path in flat.signals}
        chosen = [
            path for path in flat.signals if path in nodes or flat.signals[path] != flat.signals[path[:-1]]
        ]
        if record is None:
            chosen = [path for path in chosen if len(path) == 1 and not path[0].startswith("_")]
        if not chosen:
            raise WiringError(f"{flat.name!r} has nothing to record. Add blocks and an output.")
        return {**{dotted(path): flat.signals[path] for path in chosen}, **flat.outputs}
    known = dict(flat.signals)
    known.update({(name,): port for name, port in flat.outputs.items()})
    names = [record] if isinstance(record, str) else list(record)
    if not names:
        raise ParameterError("record is empty. Name the signals to keep, or leave it out for the outputs.")
    return {name if isinstance(name, str) else dotted(name): look_up(name, known, "signal") for name in names}
