"""Gives every entry of every node in a trace a whole number, so that NumPy can arrange entries as integers."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.symbolic.expression import ZERO, Expr, TraceError, constant
from estiblocks.blocks.symbolic.operations import gather, lift, rearrange

# Up to this size, an array that mixes parts of several nodes is built entry by entry, which prints best.
_ENTRY_BY_ENTRY = 36


class Fault(NamedTuple):
    """An exception that Python would raise where `condition` is not 0. Machine code would go on with NaN."""

    condition: Expr
    error: Exception


class Ledger:
    """The number 0 stands for the value 0, so zeros that NumPy fills in need no care."""

    def __init__(self) -> None:
        self._nodes: list[Expr] = []
        self._firsts: dict[Expr, int] = {}
        self._starts = np.zeros(64, np.int64)
        self._count = 0
        # The first error that tracing raised. It counts even if the user's code catches it.
        self.refusal: TraceError | None = None
        self.faults: list[Fault] = []
        self.numbers_of(ZERO)

    def numbers_of(self, node: Expr) -> Any:
        if node not in self._firsts:
            if len(self._nodes) == len(self._starts):
                self._starts = np.tile(self._starts, 2)
            self._firsts[node] = self._starts[len(self._nodes)] = self._count
            self._nodes.append(node)
            self._count += node.size
        return np.arange(self._firsts[node], self._firsts[node] + node.size).reshape(node.shape)

    def _owners(self, numbers: Any) -> Any:
        return np.searchsorted(self._starts[: len(self._nodes)], numbers, "right") - 1

    def is_constant(self, numbers: Any) -> bool:
        return all(self._nodes[k].op == "constant" for k in set(self._owners(numbers.ravel()).tolist()))

    def node_of(self, numbers: Any) -> Expr:
        """The node that has these entries in this arrangement."""
        if not numbers.size:
            return constant(np.zeros(numbers.shape))
        owners = self._owners(numbers.ravel())
        within = numbers.ravel() - self._starts[owners]
        used = list(dict.fromkeys(owners.tolist()))
        nodes = [self._nodes[k] for k in used]
        if len(nodes) == 1:
            return gather(nodes[0], within.reshape(numbers.shape))
        sizes = [each.size for each in nodes]
        if numbers.size <= _ENTRY_BY_ENTRY and (sum(sizes) != numbers.size or numbers.ndim > 1):
            entries = [gather(self._nodes[k], np.array(j)) for k, j in zip(owners, within, strict=True)]
            return rearrange(lambda *positions: np.reshape(positions, numbers.shape), *entries)
        offsets = dict(zip(used, np.cumsum([0, *sizes]).tolist(), strict=False))
        positions = (within + [offsets[k] for k in owners.tolist()]).reshape(numbers.shape)
        return lift(rearrange(lambda *_: positions, *nodes))


_current: ContextVar[Ledger] = ContextVar("ledger")


def current_ledger() -> Ledger:
    return _current.get()


@contextmanager
def new_ledger() -> Iterator[Ledger]:
    token = _current.set(Ledger())
    try:
        yield _current.get()
    finally:
        _current.reset(token)


def raise_if(condition: Any, error: Exception) -> None:
    """Have the run stop with this error if any entry of the condition holds at one of its instants."""
    current_ledger().faults.append(Fault(lift(np.any(lift(condition))), error))


def refusal(message: str) -> TraceError:
    """An error to raise for what cannot be traced. The message is a cause, a semicolon and a rewrite."""
    error, ledger = TraceError(message), _current.get(None)
    if ledger is not None and ledger.refusal is None:
        ledger.refusal = error
    return error
