"""Turns a parameter that is a number, a vector or a matrix into the numbers that a fit searches over."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, require
from estiblocks.blocks.symbolic.expression import Array

Values = dict[str, float]


@dataclass(frozen=True)
class Range:
    """Maps an unbounded search coordinate onto a parameter's range. 0 maps to `start`, so units do not matter."""

    start: float
    lower: float = -math.inf
    upper: float = math.inf
    # For a parameter without bounds, a change that matters.
    scale: float = 1.0

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.lower) or math.isfinite(self.upper)

    def value(self, at: float) -> float:
        at = min(max(at, -300.0), 300.0)
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            against = (self.upper - self.start) / (self.start - self.lower) * math.exp(-at)
            return self.lower + (self.upper - self.lower) / (1 + against)
        if math.isfinite(self.lower):
            return self.lower + (self.start - self.lower) * math.exp(at)
        if math.isfinite(self.upper):
            return self.upper - (self.upper - self.start) * math.exp(-at)
        return self.start + self.scale * math.sinh(at)

    def coordinate(self, value: float) -> float:
        if not self.bounded:
            return math.asinh((value - self.start) / self.scale)
        sides = ((1, self.lower), (-1, self.upper))
        return sum(s * math.log((value - end) / (self.start - end)) for s, end in sides if math.isfinite(end))


@dataclass
class Unknown:
    """A parameter to fit. `entries` has the index of each number that is searched, by that number's name.

    A covariance matrix is searched as L·D·Lᵀ, with D on the diagonal and L below it, so it stays positive definite.
    """

    start: Array
    entries: dict[str, tuple[int, ...]]
    ranges: dict[str, Range]
    is_covariance: bool = False

    def value(self, found: Values) -> Any:
        result = np.zeros(self.start.shape) if self.is_covariance else self.start.copy()
        for name, index in self.entries.items():
            result[index] = found[name]
        if self.is_covariance:
            lower = np.tril(result, -1) + np.eye(len(result))
            result = lower * np.diag(result) @ lower.T
            result = (result + result.T) / 2
        return result if result.ndim else float(result)


def unknown(name: str, given: Any, bounds: Any, is_refused: Callable[[Any], bool]) -> Unknown:
    """`is_refused` tells whether the diagram refuses a value of this parameter, as it does a negative variance."""
    start = np.array(checked(name, "Parameter", given))
    require(np.isfinite(start).all(), f"{name} starts at {start.tolist()}. Start it from finite numbers.")
    if (
        start.ndim == 2
        and len(start) > 1
        and start.shape == start.T.shape
        and np.allclose(start, start.T)
        and is_refused(-start)
    ):
        require(
            bounds is None,
            f"{name} is a covariance matrix, which is kept positive definite. Give it no bounds.",
        )
        return _covariance(name, start)
    found = Unknown(start, {}, {})
    limits = None if bounds is None else _limits(name, bounds, start.shape)
    for index in np.ndindex(start.shape):
        value, negated = float(start[index]), start.copy()
        negated[index] = -value if value else -(abs(start).max() or 1.0)
        is_variance = limits is None and value >= 0 and is_refused(negated)
        # A variance that starts at 0 is taken as part of the model's structure.
        if is_variance and not value and start.ndim:
            continue
        lower, upper = (
            (0.0 if is_variance and value else -math.inf, math.inf) if limits is None else limits[:, *index]
        )
        key = _entry(name, index)
        require(lower < value < upper, f"{key} starts at {value}. Start it between {lower} and {upper}.")
        found.entries[key] = index
        found.ranges[key] = Range(value, float(lower), float(upper), abs(value) or 1.0)
    require(found.entries, f"{name} is a variance that starts at 0 throughout. Start it above zero.")
    return found


def _entry(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{','.join(map(str, index))}]" if index else name


def _limits(name: str, bounds: Any, shape: tuple[int, ...]) -> Array:
    usable = isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 2
    require(usable, f"The bounds of {name} are {bounds!r}. Give (lower, upper).")
    ends = [
        open_end if end is None else checked(f"A bound of {name}", "Parameter", end)
        for end, open_end in zip(bounds, (-math.inf, math.inf), strict=True)
    ]
    require(
        all(np.shape(end) in ((), shape) for end in ends),
        f"Each bound of {name} must be a number, or of its shape.",
    )
    return np.stack([np.broadcast_to(end, shape) for end in ends])


def _covariance(name: str, start: Array) -> Unknown:
    """The rows and columns with a variance of 0 stay as they are."""
    kept, found = np.flatnonzero(np.diag(start)), Unknown(start, {}, {}, is_covariance=True)
    part = start[np.ix_(kept, kept)]
    spread = np.sqrt(np.diag(part))
    require(
        np.linalg.eigvalsh(part / np.outer(spread, spread))[0] > 1e-12,
        f"{name} starts singular. Start it positive definite, or make it a formula of parameters and fit those.",
    )
    root = np.linalg.cholesky(part)
    for i, j in zip(*np.tril_indices(len(kept)), strict=True):
        key = _entry(name, index := (int(kept[i]), int(kept[j])))
        found.entries[key] = index
        found.ranges[key] = (
            Range(root[i, i] ** 2, lower=0.0)
            if i == j
            else Range(root[i, j] / root[j, j], scale=root[i, i] / root[j, j])
        )
    return found
