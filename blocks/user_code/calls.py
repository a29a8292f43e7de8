"""Calls a user's code on nodes: traced if it can be and the trace proves right, and otherwise as a callback."""

import inspect
import linecache
import math
import os
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.errors import EstiblocksError, ParameterError
from estiblocks.blocks.symbolic.evaluate import evaluate
from estiblocks.blocks.symbolic.expression import Expr, Shape, TraceError, substitute
from estiblocks.blocks.symbolic.operations import OperandError, call, lift, split, variable
from estiblocks.blocks.user_code.checking import FAR_KINDS, Code, disagreement, results_at_points
from estiblocks.blocks.user_code.fingerprints import Trace, note_trace
from estiblocks.blocks.user_code.ledger import Fault, new_ledger
from estiblocks.blocks.user_code.stand_ins import StandIns, is_users
from estiblocks.blocks.user_code.traced_array import Traced, plain, traced


@dataclass
class UserCode:
    """A function or a method of the user's, which belongs to the block at `path`. `what` names it in messages.

    `code(values, adapt)` calls it and lists its results. It must pass the user's function or object through `adapt`,
    and likewise any node that it hands over beyond `values`.
    """

    code: Code
    function: Any
    what: str
    path: tuple[str, ...]
    # A successful trace adds to this list.
    faults: list[Fault]

    def trace(self, args: list[Expr], fixed: dict[Expr, Any]) -> list[Expr]:
        """The results as nodes. `fixed` has the values of those arguments that are parameters. Raises TraceError."""
        leaves = [arg if arg.op == "leaf" else variable(arg.shape) for arg in args]
        with new_ledger() as ledger:
            try:
                with np.errstate(all="ignore"):
                    results = [
                        lift(each) for each in self.code([plain(traced(x)) for x in leaves], StandIns())
                    ]
                if ledger.refusal:
                    raise ledger.refusal
            except Exception as error:
                if isinstance(error, EstiblocksError) and not isinstance(error, OperandError):
                    raise
                raise TraceError(self._located(ledger.refusal or error)) from error
        if difference := disagreement(self._on_numbers, leaves, fixed, results, self.what):
            cause = f"its trace gives {difference}; avoid type(), `is` and changes through a row that a signal picked"
            raise TraceError(self._located(TraceError(cause)))
        note_trace(self.what, Trace(leaves, results))
        given = dict(zip(leaves, args, strict=True))
        self.faults += [Fault(substitute(condition, given), error) for condition, error in ledger.faults]
        return [substitute(each, given) for each in results]

    def _on_numbers(self, values: list[Any], value_of: Callable[[Any], Any]) -> list[Any]:
        return self.code(values, lambda each: value_of(each) if type(each) is Expr else each)

    def callback(self, args: list[Expr], fixed: dict[Expr, Any], failure: TraceError) -> list[Expr]:
        """The results as slices of one call back into Python. Calls on made-up numbers give their shapes."""
        asked: dict[Expr, None] = {}

        def noting(values: list[Any], value_of: Callable[[Any], Any]) -> list[Any]:
            return self._on_numbers(
                values, lambda node: value_of(node) if asked.setdefault(node) is None else None
            )

        outcomes = [results for _, results in results_at_points(noting, args, fixed)]
        if all(isinstance(results, Exception) for results in outcomes):
            outcomes += [results for _, results in results_at_points(noting, args, fixed, FAR_KINDS)]
        usable = [results for results in outcomes if not isinstance(results, Exception)]
        if not usable:
            error = failure.__cause__ if isinstance(failure.__cause__, OperandError) else outcomes[0]
            if isinstance(error, EstiblocksError):
                raise error from None
            raise OperandError(f"its {self.what} fails with {type(error).__name__}: {error}") from error
        shapes = [part.shape for part in usable[0]]
        callback = Callback(self.path, str(failure), self._on_numbers, list(asked), shapes)
        return split(call(callback, [*args, *asked], (sum(map(math.prod, shapes)),)), shapes)

    def _located(self, error: Exception) -> str:
        """The cause, the user's line and a rewrite."""
        cause, _, rewrite = str(error).partition("; ")
        if not isinstance(error, TraceError):
            cause = f"tracing it gives {type(error).__name__}: {error}"
            rewrite = "write that line with the functions that docs/own-code.md lists"
        code = getattr(self.function, "__code__", None)
        places = [(code.co_filename, code.co_firstlineno)] if code else []
        places += [
            (frame.f_code.co_filename, line)
            for frame, line in traceback.walk_tb(error.__traceback__)
            if is_users(frame.f_globals.get("__name__"))
        ]
        if isinstance(error, TraceError) and error.place:
            places.append(error.place)
        for file, line in places[-1:]:
            text = linecache.getline(file, line).strip()[:100]
            cause += f" ({os.path.basename(file)} line {line}{f': `{text}`' if text else ''})"
        return f"{cause}; {rewrite}" if rewrite else cause


@dataclass(eq=False)
class Callback:
    """Code that runs in Python, as a function from numbers to one flat vector. Its last arguments are `extras`."""

    path: tuple[str, ...]
    reason: str
    code: Code
    # The noise and the intervals that the code asks its block for.
    extras: list[Expr]
    shapes: list[Shape]

    def __call__(self, *values: Any) -> Any:
        count = len(values) - len(self.extras)
        extras = dict(zip(self.extras, values[count:], strict=True))

        def extra(node: Expr) -> Any:
            if node not in extras:
                raise ValueError(
                    "it draws noise or asks for an interval in a rare branch; do so before branching"
                )
            return extras[node]

        parts = [_as_array(each) for each in self.code(list(values[:count]), extra)]
        if [part.shape for part in parts] != self.shapes:
            raise ValueError(f"its result changed shape from {self.shapes} to {[p.shape for p in parts]}")
        return np.concatenate([part.ravel() for part in parts])


def _as_array(result: Any) -> Any:
    node = lift(result)
    return node.data if node.op == "constant" else evaluate([node], {})[0]


def on_nodes(
    function: Callable[..., Any],
    what: str,
    path: tuple[str, ...],
    faults: list[Fault],
    may_call_back: bool,
    keywords: Sequence[str] = (),
) -> Callable[..., Any]:
    """A user's function of numbers, as a function of nodes. Its last arguments are passed as these `keywords`."""

    def code(values: list[Any], adapt: Callable[[Any], Any]) -> list[Any]:
        count = len(values) - len(keywords)
        return [adapt(function)(*values[:count], **dict(zip(keywords, values[count:], strict=True)))]

    user = UserCode(code, function, what, path, faults)

    def apply(*values: Any) -> Any:
        if values and not any(isinstance(each, Expr | Traced) for each in values):
            return function(*values)
        if not keywords:
            _check_arguments(function, what, len(values))
        args = [lift(each) for each in values]
        try:
            return user.trace(args, {})[0]
        except TraceError as failure:
            if not may_call_back and not isinstance(failure.__cause__, OperandError):
                raise
            return user.callback(args, {}, failure)[0]

    return apply


def _check_arguments(function: Callable[..., Any], what: str, count: int) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(*range(count))
    except TypeError:
        raise ParameterError(
            f"its {what} takes {signature}, but is called with {count} argument(s). Give a function of that many."
        ) from None
