"""Tells users' functions apart by what they compute, which outlasts a process, a rewording and a release."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.symbolic.differentiate import term_sizes
from estiblocks.blocks.symbolic.evaluate import evaluate
from estiblocks.blocks.symbolic.expression import Array, Expr, leaves, walk

# Each point has a range, over which the entries of every argument are spread.
_USUAL_RANGES = [(0.1, 0.9), (-2.0, 2.0), (1.0, 50.0), (-1000.0, 1000.0)]
# A function with any of these has pieces, whose edges tend to lie at its own constants.
_PIECEWISE, _MOST_EDGES = {"less", "less_equal", "minimum", "maximum"}, 32
_GOLDEN = (5**0.5 - 1) / 2
# Another machine may round differently, by this share of the terms that make up a value.
_ROUNDING = 1e-12


class Trace(NamedTuple):
    """What a user's function or method computes from the leaves that stand for its arguments."""

    arguments: list[Expr]
    results: list[Expr]

    def fingerprint(self) -> dict[str, Any]:
        """A few ranges of the arguments, and the results there, end to end."""
        nodes, ranges = walk(self.results), list(_USUAL_RANGES)
        if any(node.op in _PIECEWISE for node in nodes):
            constants = np.hstack([[], *(node.data.ravel() for node in nodes if node.op == "constant")])
            edges = np.unique(constants[np.isfinite(constants)])
            picks = np.linspace(0, len(edges) - 1, min(len(edges), _MOST_EDGES)).round().astype(int)
            ranges += [(edge, edge * side) for edge in edges[picks].tolist() for side in (0.999, 1.001)]
        return {"ranges": ranges, "results": self._values(self.results, ranges)}

    def matches(self, fingerprint: dict[str, Any]) -> bool:
        ranges, then = fingerprint["ranges"], np.array(fingerprint["results"], float)
        now = self._values(self.results, ranges)
        if now.shape != then.shape:
            return False
        allowed = _ROUNDING * np.nan_to_num(
            self._values(term_sizes(self.results), ranges), nan=0.0, posinf=0.0
        )
        with np.errstate(invalid="ignore"):
            is_close = abs(now - then) <= allowed
        return bool((is_close | ~(np.isfinite(now) | np.isfinite(then))).all())

    def _values(self, roots: list[Expr], ranges: Iterable[Sequence[float]]) -> Array:
        """Saved states hold these values, so the way in which points follow from ranges must never change."""
        found, defaults = [], {leaf: np.full(leaf.shape, 0.5) for leaf in leaves(self.results)}
        for low, high in ranges:
            known = dict(defaults)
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
