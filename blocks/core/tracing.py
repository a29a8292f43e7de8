"""Runs a block's methods on symbolic values, which turns them into expression graphs.

The leaves of those graphs are the time and the values that keys.py lists.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Sampled, Stateful, field_kinds, with_values
from estiblocks.blocks.core.keys import BlockPath, NamedKey, ParameterKey, StateKey
from estiblocks.blocks.core.parameters import TRACED_KINDS
from estiblocks.blocks.errors import EstiblocksError, ParameterError
from estiblocks.blocks.symbolic.expression import TIME, Expr, Shape, TraceError, constant, leaf
from estiblocks.blocks.symbolic.operations import OperandError, broadcast, call, describe, lift


@dataclass
class Equations:
    """One block's behaviour in terms of its inputs, states and parameters."""

    states: list[Expr] = field(default_factory=list)
    starts: list[Expr] = field(default_factory=list)
    outputs: list[Expr] = field(default_factory=list)
    derivatives: list[Expr] = field(default_factory=list)
    updates: list[Expr] = field(default_factory=list)
    # The input of a transport delay, whose state is this signal's past.
    delayed: list[Expr] = field(default_factory=list)
    guard: Expr | None = None
    next_event: Expr | None = None
    # Whether the parameters' values are built into the expressions, so that other values need another trace.
    baked: bool = False
    # Why some method runs as a Python callback, if one does.
    slow: str | None = None

    def everything(self) -> list[Expr]:
        return [*self.starts, *self.expressions()]

    def expressions(self) -> list[Expr]:
        events = [each for each in (self.guard, self.next_event) if each is not None]
        return [*self.outputs, *self.derivatives, *self.updates, *self.delayed, *events]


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
        self._path = path
        named = {name: leaf(NamedKey(path, name), np.shape(value)) for name, value in block._named.items()}
        self._symbolic = with_values(
            block, {"_path": path, "_named": named, **self._parameters, **self._wired}
        )
        in_library = type(block).__module__.startswith("estiblocks.")
        # A library block's own code is known to be traceable and pure, so it is spared the checks of a user's.
        self._trusted = in_library and not block._runs_user_code
        self._several_states = False
        self.equations = Equations()

    def trace(self) -> Equations:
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
        return self.equations

    def _trace_with(self, starts: list[Expr], shapes: list[Shape]) -> list[Shape]:
        block, found = self._block, self.equations
        found.states = [leaf(StateKey(self._path, k), shape) for k, shape in enumerate(shapes)]
        found.starts = [broadcast(start, shape) for start, shape in zip(starts, shapes, strict=True)]
        found.outputs = self._apply("output", found.states, len(block.outputs))
        if not isinstance(block, Stateful):
            return shapes
        if hasattr(block, "guard"):
            found.guard = self._scalar("guard", self._apply("guard", found.states, 1)[0])
        elif block.trigger is not None:
            found.guard = self._scalar("trigger", self._ports[-1])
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
        return self._fitted(shapes)

    def _check_protocol(self, jumps: bool) -> None:
        block = self._block
        if isinstance(block, Sampled):
            if any(hasattr(block, name) for name in ("derivative", "next_event")):
                raise ParameterError("a Sampled block has no derivative or next_event. Subclass Continuous.")
        elif jumps and not hasattr(block, "update"):
            raise ParameterError("it has an event but no update method to run at it. Leave out the trigger.")
        elif not jumps and hasattr(block, "update") and not self._trusted:
            raise ParameterError(
                "nothing makes its update run. Give it a trigger or a guard, or subclass Sampled."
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
        def symbolic(block: Block) -> list[Expr]:
            result = self._invoke(block, method, TIME, states, self._inputs)
            return [lift(value) for value in self._split(method, result, count)]

        if self._trusted:
            try:
                return symbolic(self._symbolic)
            except TraceError as error:
                raise ParameterError(
                    f"its function must be traced to be differentiated, but {error}."
                ) from error
        # Try symbolic parameters first, and then their values. Each try runs twice, to expose hidden state.
        concrete = with_values(self._block, {"_path": self._path, **self._wired})
        for block in (self._symbolic, concrete):
            try:
                first, again = symbolic(block), symbolic(block)
            except EstiblocksError:
                raise
            except Exception as error:
                reason = str(error) if isinstance(error, TraceError) else f"{type(error).__name__}: {error}"
                continue
            if any(a is not b for a, b in zip(first, again, strict=True)):
                raise ParameterError(
                    f"its {method} gives another result each time it is called. It must depend on its "
                    "arguments alone: take noise from a noise block, and keep memory in a state."
                )
            self.equations.baked |= block is concrete
            return first
        self.equations.slow = reason
        self.equations.baked = True
        return self._callback(method, states, count)

    def _callback(self, method: str, states: list[Expr], count: int | None) -> list[Expr]:
        """The results of a method that cannot be traced, as slices of one call back into Python."""
        inputs = self._inputs
        if method == "output" and not self._block.feedthrough:
            inputs = [constant(np.full(each.shape, np.nan)) for each in inputs]
        args = [TIME, *states, *inputs, *self._wired.values()]

        def parts(t: Any, *values: Any) -> list[Any]:
            given = len(states) + len(inputs)
            block = with_values(self._block, dict(zip(self._wired, values[given:], strict=True)))
            result = self._invoke(
                block, method, t, list(values[: len(states)]), list(values[len(states) : given])
            )
            return [lift(value).data for value in self._split(method, result, count)]

        shapes = _probe(method, parts, args)
        sizes = [int(np.prod(shape)) for shape in shapes]
        joined = call(Callback(self._path, parts, shapes), args, (sum(sizes),))
        ends = np.cumsum(sizes)
        return [joined[end - size : end].reshape(s) for end, size, s in zip(ends, sizes, shapes, strict=True)]


@dataclass(eq=False)
class Callback:
    """A method that runs in Python, as a function from numbers to one flat vector."""

    path: BlockPath
    parts: Callable[..., list[Any]]
    shapes: list[Shape]

    def __call__(self, *values: Any) -> Any:
        parts = self.parts(*values)
        if [part.shape for part in parts] != self.shapes:
            raise ValueError(f"its result changed shape from {self.shapes} to {[p.shape for p in parts]}")
        return np.concatenate([part.ravel() for part in parts])


def _probe(method: str, parts: Callable[..., list[Any]], args: list[Expr]) -> list[Shape]:
    """The shapes of a callback's results, from a call on made-up numbers; its domain may refuse some."""
    for guess in (0.5, 0.0, 1.0, 2.0, -1.0):
        made_up = [
            np.full(arg.shape, guess) + (np.eye(arg.shape[0], arg.shape[1]) if arg.ndim == 2 else 0)
            for arg in args
        ]
        try:
            with np.errstate(all="ignore"):
                return [part.shape for part in parts(*(value[()] for value in made_up))]
        except Exception as error:
            failure = error
    raise OperandError(f"its {method} fails with {type(failure).__name__}: {failure}") from failure
