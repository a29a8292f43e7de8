"""Runs a block's methods on symbolic values, which turns them into expression graphs.

The leaves of those graphs are the time and the values that keys.py lists.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.core.block import (
    Block,
    Sampled,
    Stateful,
    field_kinds,
    formulas,
    holds_users_code,
    is_from_library,
    resolved,
    with_values,
)
from estiblocks.blocks.core.keys import BlockPath, FiresKey, NamedKey, ParameterKey, StateKey
from estiblocks.blocks.core.parameters import TRACED_KINDS
from estiblocks.blocks.errors import EstiblocksError, ParameterError
from estiblocks.blocks.symbolic.expression import TIME, Expr, Shape, TraceError, constant, leaf, leaves, walk
from estiblocks.blocks.symbolic.operations import OperandError, broadcast, describe, lift
from estiblocks.blocks.user_code.calls import UserCode
from estiblocks.blocks.user_code.fingerprints import Trace, noting_traces
from estiblocks.blocks.user_code.ledger import Fault

# The methods of a block that give nodes of the runner's, such as noise.
_ASKING_THE_RUNNER = ("uniform", "normal", "interval", "first_tick", "crossed")


@dataclass
class Equations:
    """One block's behaviour in terms of its inputs, states and parameters."""

    states: list[Expr] = field(default_factory=list)
    starts: list[Expr] = field(default_factory=list)
    outputs: list[Expr] = field(default_factory=list)
    # A sampled block's outputs before its first tick, if its method `_idle` gives them.
    idle: list[Expr] = field(default_factory=list)
    derivatives: list[Expr] = field(default_factory=list)
    updates: list[Expr] = field(default_factory=list)
    # The input of a transport delay, whose state is this signal's past.
    delayed: list[Expr] = field(default_factory=list)
    guard: Expr | None = None
    next_event: Expr | None = None
    faults: list[Fault] = field(default_factory=list)
    # What a user's block does that is allowed but probably not meant.
    doubts: list[str] = field(default_factory=list)
    # Whether the parameters' values are built into the expressions, so that other values need another trace.
    baked: bool = False
    # The user's functions and methods that went into them, by name.
    users_traces: dict[str, Trace] = field(default_factory=dict)

    @property
    def slow(self) -> str | None:
        """Why some of it runs as a Python callback, if any does."""
        calls = (each.data for each in walk(self.everything()) if each.op == "call")
        return next((each.reason for each in calls if hasattr(each, "reason")), None)

    def everything(self) -> list[Expr]:
        return [*self.starts, *self.expressions()]

    def expressions(self) -> list[Expr]:
        events = [each for each in (self.guard, self.next_event) if each is not None]
        return [*self.outputs, *self.derivatives, *self.updates, *self.delayed, *events]


class _EarlyTrace(NamedTuple):
    """The equations of a source block from when it was handed over. A copy of the block is traced anew."""

    path: BlockPath
    equations: Equations

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, ()


def traced_now(source: Block, path: BlockPath) -> Block:
    """A source block that keeps what its code reads from outside at this moment, however late it is compiled."""
    if not holds_users_code(source) or formulas(source) or source._named_in_functions():
        return source
    try:
        block: Block = with_values(resolved(source, {}), {})
        vars(block)["_early_trace"] = _EarlyTrace(path, Tracer(block, path, []).trace())
    except EstiblocksError:
        # Compiling meets the same error, and names the block.
        return source
    return block


class Tracer:
    """Traces one block for given inputs. After a failure, `equations` holds what was found before it."""

    def __init__(self, block: Block, path: BlockPath, ports: list[Expr]) -> None:
        self._block, self._ports = block, ports
        self._inputs = ports[: len(block.inputs)]
        self._wired = dict(zip(block.wired, ports[len(block.inputs) :], strict=False))
        self._parameters = {
            name: leaf(ParameterKey(path, name), np.shape(getattr(block, name)))
            for name, kind in field_kinds(type(block)).items()
            if kind in TRACED_KINDS and getattr(block, name) is not None
        }
        self._path, self._faults = path, list[Fault]()
        named = {name: leaf(NamedKey(path, name), np.shape(value)) for name, value in block._named.items()}
        self._symbolic = with_values(
            block,
            {"_path": path, "_named": named, "_faults": self._faults, **self._parameters, **self._wired},
        )
        # A library block's own code is known to be traceable and pure, so it is spared the checks of a user's.
        self._trusted = is_from_library(block)
        self._several_states = False
        self.equations = Equations()

    def trace(self) -> Equations:
        early = vars(self._block).get("_early_trace")
        if early and early.path == self._path:
            self.equations = early.equations
        else:
            with noting_traces(self.equations.users_traces):
                self._trace_until_shapes_settle()
        return self.equations

    def _trace_until_shapes_settle(self) -> None:
        starts: list[Expr] = []
        if isinstance(self._block, Stateful):
            starts = self._apply("start", [], None)
        shapes = [start.shape for start in starts]
        # A scalar start stands for every entry, so a state takes its shape from what drives it.
        for _ in range(len(starts) + 1):
            grown = self._trace_with(starts, shapes)
            if grown == shapes:
                break
            shapes = grown

    def _trace_with(self, starts: list[Expr], shapes: list[Shape]) -> list[Shape]:
        block, found = self._block, self.equations
        found.faults, found.doubts = [], []
        found.states = [leaf(StateKey(self._path, k), shape) for k, shape in enumerate(shapes)]
        found.starts = [broadcast(start, shape) for start, shape in zip(starts, shapes, strict=True)]
        found.outputs = self._apply("output", found.states, len(block.outputs))
        if not isinstance(block, Stateful):
            return shapes
        if hasattr(block, "_idle"):
            found.idle = self._apply("_idle", found.states, len(block.outputs))
        if hasattr(block, "guard"):
            found.guard = self._apply("guard", found.states, 1)[0]
        elif block.trigger is not None:
            found.guard = self._ports[-1]
        if found.guard is not None:
            vars(self._symbolic)["_guard_shape"] = found.guard.shape
            found.guard = found.guard.reshape(()) if found.guard.size == 1 else found.guard
        if hasattr(block, "next_event"):
            found.next_event = self._scalar("next_event", self._apply("next_event", found.states, 1)[0])
        jumps = isinstance(block, Sampled) or found.guard is not None or found.next_event is not None
        if hasattr(block, "derivative"):
            found.derivatives = self._apply("derivative", found.states, len(shapes))
        if jumps and hasattr(block, "update"):
            found.updates = self._apply("update", found.states, len(shapes))
        if block._is_transport_delay():
            found.delayed = self._inputs[:1]
        self._check_protocol(jumps)
        if not self._trusted:
            self._note_doubts(shapes)
        return self._fitted(shapes)

    def _check_protocol(self, jumps: bool) -> None:
        block = self._block
        if isinstance(block, Sampled):
            if any(hasattr(block, name) for name in ("derivative", "next_event")):
                raise ParameterError("a Sampled block has no derivative or next_event. Subclass Continuous.")
        elif jumps and not hasattr(block, "update"):
            raise ParameterError(
                "it has a guard, trigger or next_event, but no update to run then. Write one."
            )
        elif not jumps and hasattr(block, "update") and not self._trusted:
            raise ParameterError(
                "nothing makes its update run. Give it a trigger or a guard, or subclass Sampled."
            )

    def _note_doubts(self, shapes: list[Shape]) -> None:
        found = self.equations
        is_comparison = found.guard is not None and found.guard.op in ("less", "less_equal")
        if is_comparison and getattr(self._block, "trigger", None) is None:
            found.doubts.append(
                "its guard is a comparison, so it acts when that turns false. Return a number that falls through "
                'zero, such as x - floor, or set trigger="rising" to act when it turns true.'
            )
        for method, values in (("derivative", found.derivatives), ("update", found.updates)):
            for value, shape, state in zip(values, shapes, found.states, strict=False):
                if state.size > 1 and not value.shape and state in set(leaves([value])):
                    found.doubts.append(
                        f"its {method} gives one number, which goes to every entry of {describe(shape)}. "
                        "Return a value for each entry."
                    )

    def _fitted(self, shapes: list[Shape]) -> list[Shape]:
        """Broadcast what drives each state to that state's shape. Returns the shapes, with scalars grown to fit."""
        found, grown = self.equations, list(shapes)
        for values in (found.derivatives, found.updates, found.delayed):
            for k, value in enumerate(values):
                if not grown[k]:
                    grown[k] = value.shape
                elif value.shape not in ((), grown[k]):
                    raise OperandError(
                        f"its state is {describe(grown[k])} but is driven by {describe(value.shape)}"
                    )
                values[k] = broadcast(value, grown[k])
        return grown

    @staticmethod
    def _scalar(name: str, value: Expr) -> Expr:
        if value.size != 1:
            raise OperandError(f"its {name} is {describe(value.shape)} where a scalar is needed")
        return lift(value.reshape(()))

    def _invoke(self, block: Block, method: str, t: Any, states: list[Any], inputs: list[Any]) -> Any:
        if method == "start":
            result = getattr(block, method)(t, *inputs)
            self._several_states = isinstance(result, tuple)
            return () if result is None else result
        x = tuple(states) if self._several_states else next(iter(states), None)
        return getattr(block, method)(t, x, *([] if method == "next_event" else inputs))

    def _split(self, method: str, result: Any, count: int | None) -> list[Any]:
        if count is None:
            return list(result) if isinstance(result, tuple) else [result]
        if count == 1 and not (self._several_states and method in ("derivative", "update")):
            return [result]
        if not isinstance(result, tuple | list) or len(result) != count:
            raise ParameterError(
                f"its {method} must return a tuple of {count} values, one for each port or state."
            )
        return list(result)

    def _apply(self, method: str, states: list[Expr], count: int | None) -> list[Expr]:
        self._faults.clear()
        results = (self._apply_own if self._trusted else self._apply_users)(method, states, count)
        only_when_firing = method == "update" or (isinstance(self._block, Sampled) and method != "guard")
        for condition, error in self._faults if method != "start" else ():
            masked = np.where(leaf(FiresKey(self._path)), condition, 0.0) if only_when_firing else condition
            self.equations.faults.append(Fault(lift(masked), error))
        return results

    def _apply_own(self, method: str, states: list[Expr], count: int | None) -> list[Expr]:
        try:
            result = self._invoke(self._symbolic, method, TIME, states, self._inputs)
            return [lift(value) for value in self._split(method, result, count)]
        except TraceError as error:
            raise ParameterError(f"its function must be traced to be differentiated, but {error}.") from error

    def _apply_users(self, method: str, states: list[Expr], count: int | None) -> list[Expr]:
        """Trace with symbolic parameters, or else with their values built in, or else call back into Python."""
        args = [TIME, *states, *self._inputs]
        self.equations.baked |= bool(self._block._named)
        fixed = {each: getattr(self._block, name) for name, each in self._parameters.items()}
        for parameters in (self._parameters | self._wired, self._wired)[not self._parameters :]:
            user = self._user_code(method, len(states), list(parameters), count)
            try:
                return user.trace([*args, *parameters.values()], fixed)
            except TraceError as error:
                failure, self.equations.baked = error, True
        if method == "output" and not self._block.feedthrough:
            args = [TIME, *states, *(constant(np.full(each.shape, np.nan)) for each in self._inputs)]
        return user.callback([*args, *self._wired.values()], fixed, failure)

    def _user_code(self, method: str, states: int, parameters: list[str], count: int | None) -> UserCode:
        """The method as a function of the time, the states, the inputs and these parameters."""
        symbolic, first_parameter = self._symbolic, 1 + states + len(self._inputs)
        base = with_values(self._block, {"_path": self._path, "_faults": self._faults})

        def code(values: list[Any], adapt: Callable[[Any], Any]) -> list[Any]:
            def adapted(name: str) -> Callable[..., Any]:
                return lambda *args, **options: adapt(getattr(symbolic, name)(*args, **options))

            given = dict(zip(parameters, values[first_parameter:], strict=True))
            block = adapt(with_values(base, given | {name: adapted(name) for name in _ASKING_THE_RUNNER}))
            result = self._invoke(
                block, method, values[0], values[1 : 1 + states], values[1 + states : first_parameter]
            )
            return self._split(method, result, count)

        return UserCode(code, getattr(self._block, method), method, self._path, self._faults)
