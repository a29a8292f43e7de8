"""A live run's state as a JSON file. Everything is stored under blocks' paths, never under addresses."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, astuple
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, field_kinds
from estiblocks.blocks.core.formula import Formula
from estiblocks.blocks.core.keys import BlockPath, StateKey
from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import EstiblocksError, FileError
from estiblocks.blocks.library.designs import multiplied_out
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.blocks.user_code.fingerprints import Trace
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.graphs.files.atomic import atomic_write
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.editing import copied
from estiblocks.runner.compiler.memory_map import span_of
from estiblocks.runner.compiler.pass_keys import (
    GuardWasAbove,
    HeldOutput,
    LastTickTime,
    TicksSoFar,
    UnreadSamples,
)
from estiblocks.runner.compiler.tape_plan import TapePlan
from estiblocks.runner.driver.buffers import RollingBuffer
from estiblocks.runner.driver.calendar import Calendar, StampTicks
from estiblocks.runner.driver.execution import Execution
from estiblocks.runner.driver.pass_run import PassRun
from estiblocks.runner.kernel import constants as kernel

FORMAT = 1
# The names below are those of format 1, and stay as they are whatever the code calls these things.
# For each saved field of the kernel's Context: its name in the file, and its group and name in the Context.
_CONTEXT_FIELDS = {
    "t": ("", "t"),
    "next": ("instants", "next"),
    "row": ("rows", "next"),
    "begun": ("", "begun"),
    "outer_next": ("excursions", "outer_next"),
    "counted": ("excursions", "counted"),
    "last_instant": ("instants", "previous_time"),
    "steps": ("solver", "steps"),
    "longest": ("solver", "longest"),
    "split": ("window", "split"),
    "gap": ("instants", "longest_gap"),
    "step": ("solver", "step"),
    "cap": ("solver", "cap"),
    "refining": ("crossings", "refining"),
    "stiff_votes": ("stiffness", "stiff_votes"),
    "just_crossed": ("crossings", "just_crossed"),
    "stuck": ("solver", "stuck"),
    "checkpoint": ("solver", "checkpoint"),
    "calm_votes": ("stiffness", "calm_votes"),
}
_LABEL_NAMES = {
    StateKey: "state",
    HeldOutput: "held",
    GuardWasAbove: "above",
    TicksSoFar: "tick_count",
    LastTickTime: "last_tick",
    UnreadSamples: "unread",
}
_READER_FIELDS = ("before", "after", "row")
# The key of a block's fingerprints. It has a space, so that no parameter can have it.
_FUNCTIONS = "Python functions"


def as_text(execution: Execution, header: dict[str, Any], with_functions: bool) -> str:
    """`with_functions` lets `restore` tell whether the user's Python functions have changed too."""
    settings = asdict(execution.settings)
    blocks = _description(execution.flat, {(name,) for name in header["shapes"]})
    for name, traces in _users_traces(execution).items() if with_functions else ():
        blocks[name][_FUNCTIONS] = {function: trace.fingerprint() for function, trace in traces.items()}
    state = {
        "format": FORMAT,
        **header,
        "settings": {
            name: value for name, value in settings.items() if name not in ("until", "at", "memory_limit")
        },
        "blocks": blocks,
        "calendar": _calendar_state(execution.calendar),
        "waiting_rows": execution.table[:, : execution.calendar.rows - execution.rows_taken],
        "rows_taken": execution.rows_taken,
        "passes": [
            _pass_state(run, done) for run, done in zip(execution.passes, execution.done, strict=True)
        ],
    }
    return json.dumps(state, default=_as_json)


def _as_json(value: Any) -> Any:
    if isinstance(value, Formula):
        return value.text
    if isinstance(value, Fraction):
        return float(value)
    require(
        hasattr(value, "tolist"),
        f"A stepper's state cannot hold a parameter of type {type(value).__name__}. Set it in the diagram itself.",
    )
    return value.tolist()


def write(path: str | os.PathLike[str], text: str) -> None:
    # The kernel trusts what it is given, so a file that was changed must never reach it.
    text = f'{text[:-1]}, "checksum": "{_checksum(text)}"}}'
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[dict[str, Any]]:
    """Yields the file's contents. Whatever does not fit inside the block is blamed on the file."""
    try:
        saved = json.loads(Path(path).read_bytes())
        if saved["format"] != FORMAT:
            raise FileError(
                f"{path} has format {saved['format']!r}, and this estiblocks reads {FORMAT}. Upgrade it."
            )
        if saved.pop("checksum") != _checksum(json.dumps(saved)):
            raise ValueError("its checksum is wrong")
        yield saved
    except FileError:
        raise
    except EstiblocksError as error:
        raise FileError(f"Cannot resume from {path}. {error}") from None
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (LookupError, TypeError, ValueError) as error:
        raise FileError(
            f"{path} is damaged, or is not a stepper's state ({error}). Use another copy."
        ) from None


def restore(execution: Execution, saved: dict[str, Any], live: set[BlockPath]) -> None:
    _require_same_diagram(execution, saved["blocks"], live)
    _restore_calendar(execution.calendar, saved["calendar"])
    execution.rows_taken = int(saved["rows_taken"])
    execution.table = np.array(saved["waiting_rows"], float).reshape(len(execution.table), -1)
    for k, (run, state) in enumerate(zip(execution.passes, saved["passes"], strict=True)):
        execution.done[k] = int(state["done"])
        _restore_pass(run, state)


def _require_same_diagram(
    execution: Execution, saved: dict[str, dict[str, Any]], live: set[BlockPath]
) -> None:
    """Only what the file holds is compared, so that later releases may add parameters to blocks."""
    now, traces = _description(execution.flat, live), _users_traces(execution)
    for name in sorted({*now, *saved}):
        if name not in now or name not in saved:
            what = ""
        elif changed := _changed_fields(now[name], traces.get(name, {}), saved[name]):
            what = f" ({', '.join(changed)})"
        else:
            continue
        raise EstiblocksError(
            f"The diagram has changed at {name}{what}. Give the one that it was saved with."
        )


def _changed_fields(now: dict[str, Any], traces: dict[str, Trace], then: dict[str, Any]) -> list[str]:
    fingerprints = then.get(_FUNCTIONS, {})
    changed = [
        name for name in fingerprints if name in traces and not traces[name].matches(fingerprints[name])
    ]
    changed += [key.removeprefix("named ") for key in then if key != _FUNCTIONS and now.get(key) != then[key]]
    return list(dict.fromkeys(changed))


def with_former_designs(diagram: Diagram, saved: dict[str, Any], prefix: BlockPath = ()) -> Diagram:
    """A copy in which each design of zeros and poles is multiplied out, if the release that saved the state did so."""
    twin = copied(diagram)
    for name, node in twin.nodes.items():
        if isinstance(node.content, Diagram):
            node.content = with_former_designs(node.content, saved, (*prefix, name))
        elif isinstance(node.content, Block) and (former := multiplied_out(node.content)):
            then = saved["blocks"].get(_name((*prefix, name)), {})
            if all(then.get(field) == _digest(getattr(former, field)) for field in field_kinds(type(former))):
                node.content = former
    return twin


def _users_traces(execution: Execution) -> dict[str, dict[str, Trace]]:
    """By block. A function that feeds an input is no part of the diagram, and may be another after a resume."""
    inputs = {(name,) for name in execution.flat.scope.diagram.inputs}
    return {
        _name(path): equations.users_traces
        for path, equations in execution.compiled.analysis.written.items()
        if equations.users_traces and path not in inputs
    }


def _name(key: Any) -> str:
    def plain(part: Any) -> Any:
        if type(part) in _LABEL_NAMES:
            return [_LABEL_NAMES[type(part)], *astuple(part)]
        return {"delay": part.delay} if part.delay else {"pass": part.writer}

    return json.dumps(key, default=plain, ensure_ascii=False)


def _description(flat: Flat, live: set[BlockPath]) -> dict[str, dict[str, Any]]:
    """A digest of each block, to detect a changed diagram."""
    described = {"excursions": {"all": _name([(sorted(r.paths), r.kind, r.span) for r in flat.excursions])}}
    for path, part in flat.parts.items():
        fields = () if path in live else field_kinds(type(part.block))
        entry = {name: _digest(getattr(part.block, name)) for name in fields}
        entry |= {"type": type(part.block).__name__, "sources": _name(part.sources)}
        for name, value in part.block._named.items():
            # A field often has the name of the parameter that its formula uses, as in Q="Q".
            entry[f"named {name}" if name in entry else name] = _digest(value)
        described[_name(path)] = entry
    return described


def _digest(value: Any) -> str:
    text = "function" if callable(value) else json.dumps(np.asarray(value).tolist(), default=repr)
    return text if len(text) < 200 else hashlib.sha256(text.encode()).hexdigest()


def _buffer_state(buffer: RollingBuffer) -> dict[str, Any]:
    return {"first": buffer.low, "rows": buffer.rows}


def _calendar_state(calendar: Calendar) -> dict[str, Any]:
    ticks: list[dict[str, Any]] = [
        {"taken": each.taken, "before_start": each.before_start} for each in calendar.ticks
    ]
    for entry, each in zip(ticks, calendar.ticks, strict=True):
        if isinstance(each, StampTicks) and each.is_live:
            entry.update(stamps=_buffer_state(each.stamps), values=_buffer_state(each.values))
    buffers = {name: _buffer_state(getattr(calendar, name)) for name in ("times", "fired", "marks")}
    return {**buffers, "ticks": ticks, "rows_offered": calendar.rows_offered}


def _restore_calendar(calendar: Calendar, state: dict[str, Any]) -> None:
    for name in ("times", "fired", "marks"):
        getattr(calendar, name).replace(**state[name])
    calendar.rows_offered = int(state["rows_offered"])
    for entry, each in zip(state["ticks"], calendar.ticks, strict=True):
        each.taken, each.before_start = int(entry["taken"]), int(entry["before_start"])
        if isinstance(each, StampTicks) and each.is_live:
            each.stamps.replace(**entry["stamps"])
            each.values.replace(**entry["values"])


def _lasting_values(run: PassRun) -> dict[str, Array]:
    """Views of every number that a pass carries from one instant to the next."""
    program = run.program
    values = {"timer": run.state.memory[kernel.TIMER : kernel.TIMER + 1], "tick counts": run.state.counters}
    for key, place in program.places.x.places.items():
        values[_name(key)] = run.state.x[span_of(place)]
        values[_name(("size", key))] = run.state.vectors[kernel.SIZE, span_of(place)]
    for key, place in program.memory.places.items():
        if type(key) in _LABEL_NAMES or (isinstance(key, tuple) and key[0] in ("started", "tap", "seen")):
            values[_name(key)] = run.state.memory[span_of(place)]
    return values


def _solver_memory(run: PassRun) -> dict[str, Array]:
    """Views of what steers the solver's steps. A file of an earlier release lacks some, which then start afresh."""
    state = run.state
    return {
        "observed sizes": state.observed[kernel.OBSERVED_SIZE],
        "conditions": state.crossing_history.reshape(-1),
        "ranges": state.vectors[kernel.LOWEST : kernel.HIGHEST + 1].reshape(-1),
        "rounding": state.rounding,
        "guard rates": state.guard_rates,
        "changed": state.changed,
    }


def _context_field(run: PassRun, name: str) -> tuple[Any, str]:
    group, attribute = _CONTEXT_FIELDS[name]
    return getattr(run.context, group) if group else run.context, attribute


def _readers(run: PassRun) -> Iterator[tuple[TapePlan, Any]]:
    return zip(run.plan.reads, run.tapes.readers, strict=True)


def _pass_state(run: PassRun, done: int) -> dict[str, Any]:
    return {
        "done": done,
        "stiff": bool(run.context.solver.method == kernel.STIFF),
        "progress": {name: getattr(*_context_field(run, name)) for name in _CONTEXT_FIELDS},
        "values": _lasting_values(run) | _solver_memory(run),
        "tapes": {
            _name(tape.plan): {"first": tape.struct.low, "rows": tape.rows} for tape in run.tapes.written
        },
        "readers": {
            _name(tape): {name: getattr(reader, name) for name in _READER_FIELDS}
            for tape, reader in _readers(run)
        },
        "calendar": _calendar_state(run.state.calendar) if run.plan.looks_ahead else None,
    }


def _restore_pass(run: PassRun, state: dict[str, Any]) -> None:
    if state["stiff"]:
        run.code.use_stiff_solver()
    if run.plan.looks_ahead:
        _restore_calendar(run.state.calendar, state["calendar"])
    for name in _CONTEXT_FIELDS.keys() & state["progress"].keys():
        setattr(*_context_field(run, name), state["progress"][name])
    run.state.crossing_history[:, kernel.CHANGED_AT] = np.inf
    run.state.vectors[kernel.LOWEST], run.state.vectors[kernel.HIGHEST] = np.inf, -np.inf
    for name, view in _solver_memory(run).items():
        if len(state["values"].get(name, ())) == len(view):
            view[:] = state["values"].get(name, ())
    if run.state.rounding.any():
        run.code.link_on_request("rounding")
    for name, view in _lasting_values(run).items():
        view[:] = np.reshape(state["values"][name], view.shape)
    for tape in run.tapes.written:
        stored = state["tapes"][_name(tape.plan)]
        tape.restore(int(stored["first"]), np.array(stored["rows"], float).reshape(-1, tape.struct.width))
    for plan, reader in _readers(run):
        for name in _READER_FIELDS:
            setattr(reader, name, state["readers"][_name(plan)][name])
