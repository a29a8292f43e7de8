"""Repeats a short run with other named parameters at the least cost, as a fit does hundreds of times.

The formulas that lead from the named parameters to the blocks' fixed values are compiled too, so a repeat is three
calls of machine code. The blocks' own checks of their parameters are skipped: the caller must keep those in range.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, formulas
from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.core.keys import BlockPath, NamedKey, ParameterKey
from estiblocks.blocks.symbolic.expression import Expr, substitute, walk
from estiblocks.blocks.symbolic.operations import broadcast, lift
from estiblocks.graphs.analysis.overrides import Scope
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.runner.compiler.calling import FUNCTION
from estiblocks.runner.compiler.llvm.jit import NativeCode
from estiblocks.runner.compiler.memory_map import MemoryMap, place_at, span_of
from estiblocks.runner.compiler.program import Program
from estiblocks.runner.driver.execution import Execution
from estiblocks.runner.driver.fixed_values import leaf_values
from estiblocks.runner.driver.linking import load_unit
from estiblocks.runner.kernel import constants as kernel
from estiblocks.runner.simulation import Simulation

# A longer run spends little of its time on setting up, and should hear Ctrl-C.
_MOST_INSTANTS = 20_000

Repeat = Callable[[Mapping[str, Any]], float]


class _FixedCode:
    """Machine code that fills a program's fixed places from an array of inputs: the named parameters, then `others`."""

    def __init__(self, program: Program, top: Scope, names: tuple[str, ...]) -> None:
        self.inputs = MemoryMap("x")
        given = {name: self.inputs.place(name, np.shape(top.values[name])) for name in names}
        found = dict(_symbolic_leaves(top, given))
        meanings = {each: found[each.data]() for each in program.fixed_leaves if each.data in found}
        self.others = [each for each in program.fixed_leaves if each not in meanings]
        replaced = {each: broadcast(lift(value), each.shape) for each, value in meanings.items()}
        replaced |= {each: self.inputs.place(each, each.shape) for each in self.others}
        values = [substitute(each, replaced) for each in program.fixed]
        places = [place_at("out", each.data.offset, each.shape) for each in program.fixed.values()]
        self.calls_python = any(each.op == "call" for each in walk(values))
        self.code = NativeCode(kernel.CONTROL_CELLS)
        self.code.add({"fix": list(zip(places, values, strict=True))})


def _symbolic_leaves(top: Scope, given: dict[str, Expr]) -> Any:
    """For each block's parameter that is a formula, its key and a function that gives its expression."""

    def meaning(scope: Scope, name: str, known: dict[str, Any]) -> Any:
        if scope is top and name in given:
            return given[name]
        formula = as_formula(scope.definitions[name])
        return formula.evaluate(known) if formula else scope.values[name]

    for scope, values in top.with_meanings(meaning):
        for name, content in scope.contents.items():
            if isinstance(content, Block):
                path: BlockPath = (*scope.path, name)
                yield from ((NamedKey(path, n), partial(values.get, n)) for n in values)
                yield from (
                    (ParameterKey(path, n), partial(f.evaluate, values)) for n, f in formulas(content).items()
                )


class Replay:
    """Gives the last value of one scalar output of a diagram, for many values of its named parameters."""

    def __init__(self, diagram: Diagram, output: str) -> None:
        self.diagram = diagram
        self._simulation, self._output = Simulation(diagram, record=[output]), output
        self._codes: dict[tuple[Program, tuple[str, ...]], _FixedCode] = {}

    def on(self, inputs: Mapping[str, Any], example: Mapping[str, Any]) -> Repeat:
        """A function of parameters with the names and shapes of `example`. It gives NaN or raises if the run fails."""

        def ordinary(parameters: Mapping[str, Any]) -> float:
            result = self._simulation.run(inputs=inputs, parameters=parameters, progress=False)
            return float(result[self._output][-1])

        execution = Execution(*self._simulation._prepare(inputs, example))
        run, *further = execution.passes
        is_short = (
            execution.calendar.most_instants(execution.settings.until, kernel.IS_EVENT) <= _MOST_INSTANTS
        )
        if further or not is_short or run.program.flows or not run.may_fuse or run.code.calls_python:
            return ordinary
        if (key := (run.program, tuple(example))) not in self._codes:
            self._codes[key] = _FixedCode(run.program, execution.flat.scope, key[1])
        if self._codes[key].calls_python:
            return ordinary
        execution.check_size(execution.settings.until, since=execution.settings.start)
        execution.advance(execution.settings.until, is_end=True)
        return _repeating(execution, self._codes[key])


def _repeating(execution: Execution, fixed: _FixedCode) -> Repeat:
    """`execution` has been run once, so its calendar and its table of results are in place."""
    run, settings = execution.passes[0], execution.settings
    ctx, memory, size = run.context, run.state.memory, run.program.memory.size
    inputs, scratch = np.zeros(fixed.inputs.size), np.zeros(fixed.code.memory_size)
    views = {
        label: inputs[span_of(place)].reshape(place.shape) for label, place in fixed.inputs.places.items()
    }
    for each, value in leaf_values(fixed.others, execution.flat, settings, execution.calendar, 0).items():
        views[each][...] = value
    fix = FUNCTION(fixed.code.addresses["fix"])
    # An address alone would not keep the machine code alive.
    vars(fix)["code"] = fixed.code
    scratch_at, inputs_at, memory_at = (each.ctypes.data for each in (scratch, inputs, memory))
    begin, event_loop = load_unit("begin").ctypes, load_unit("event_loop").ctypes
    start, last_row = float(execution.calendar.times[0]), execution.calendar.rows - 1
    run.restart()
    # The scratch space beyond the program's places caches values that the parameters change.
    memory[size:] = 0.0
    blank = memory.copy()

    def repeat(parameters: Mapping[str, Any]) -> float:
        for name, value in parameters.items():
            views[name][...] = value
        memory[:], scratch[:] = blank, 0.0
        fix(scratch_at, 0.0, inputs_at, memory_at)
        ctx.instants.next = ctx.rows.next = 0
        ctx.t, ctx.budget = start, 2 * _MOST_INSTANTS
        begin(ctx.address)
        return float(execution.table[1, last_row]) if event_loop(ctx.address) == kernel.DONE else math.nan

    return repeat
