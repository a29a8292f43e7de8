"""Tells users' functions apart by what they compute, which outlasts a process, a rewording and a release."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from estiblocks.blocks.symbolic.differentiate import term_sizes
from estiblocks.blocks.symbolic.evaluate import evaluate
from estiblocks.blocks.symbolic.expression import Array, Expr, leaves

# Saved states hold values at these points, so they must never change. Each is a range for every argument's entries.
_RANGES = ((0.1, 0.9), (-2.0, 2.0), (1.0, 50.0), (-1000.0, 1000.0))
_GOLDEN = (5**0.5 - 1) / 2
# Another machine may round differently, by this share of the terms that make up a value.
_ROUNDING = 1e-12


class Trace(NamedTuple):
    """What a user's function or method computes from the leaves that stand for its arguments."""

    arguments: list[Expr]
    results: list[Expr]

    def fingerprint(self) -> Array:
        """The results at a few fixed points, end to end."""
        return self._at_points(self.results)

    def matches(self, fingerprint: Array) -> bool:
        own = self.fingerprint()
        if own.shape != fingerprint.shape:
            return False
        allowed = _ROUNDING * np.nan_to_num(self._at_points(term_sizes(self.results)), nan=0.0, posinf=0.0)
        with np.errstate(invalid="ignore"):
            is_close = abs(own - fingerprint) <= allowed
        return bool((is_close | ~(np.isfinite(own) | np.isfinite(fingerprint))).all())

    def _at_points(self, roots: list[Expr]) -> Array:
        found = []
        for low, high in _RANGES:
            known = {leaf: np.full(leaf.shape, 0.5) for leaf in leaves(self.results)}
            for k, argument in enumerate(self.arguments):
                shares = (1 + np.arange(argument.size) + 100 * k) * _GOLDEN % 1
                known[argument] = (low + (high - low) * shares).reshape(argument.shape)
            found += [value.ravel() for value in evaluate(roots, known)]
        return np.concatenate([[], *found])


_noted: ContextVar[dict[str, Trace] | None] = ContextVar("noted traces", default=None)


@contextmanager
def noting_traces(traces: dict[str, Trace]) -> Iterator[None]:
    """Collect the latest trace of each function that is traced inside, under its name."""
    token = _noted.set(traces)
    try:
        yield
    finally:
        _noted.reset(token)


def note_trace(name: str, trace: Trace) -> None:
    if (traces := _noted.get()) is not None:
        traces[name] = trace
