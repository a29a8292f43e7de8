"""Covariances as roots (P = root·rootᵀ), and knowledge as linear equations, both changed by rotations alone.

No covariance is ever subtracted from another, and none is inverted. Nothing here depends on the samples' values:
the results are matrices, which the caller applies to its means. See Kailath, Sayed and Hassibi (2000), chapter 12.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from estiblocks.blocks.core.block import Value
from estiblocks.blocks.estimation import covariances
from estiblocks.blocks.symbolic import triangular as routines
from estiblocks.blocks.symbolic.operations import cached, lift, rarely, triangular
from estiblocks.blocks.symbolic.precision import Threshold
from estiblocks.blocks.symbolic.triangular import EXACT_ROUNDING, ROUNDING

_Values = TypeVar("_Values", bound=tuple[Any, ...])
# A recursion whose step is below this share of its size has reached its steady state, to rounding.
_STEADY = Threshold(2.0**-45, 0.0)


def _like(values: _Values, items: Sequence[Any]) -> _Values:
    return getattr(values, "_make", tuple)(items)  # type: ignore[return-value]


def either(condition: Value, rare: _Values, usual: _Values) -> _Values:
    """`rarely` for several values at once."""
    return _like(usual, [rarely(condition, a, b) for a, b in zip(rare, usual, strict=True)])


def reused(values: _Values, *keys: Value) -> _Values:
    """`cached` for several values at once. In a steady state, this leaves only the means to compute."""
    return _like(values, [cached(each, keys) for each in values])


def settled(new: Value, old: Value) -> Value:
    """`old` if the lower triangular `new` differs from it by rounding alone, or else the last bits would never rest.

    A row's change must be small beside its pivot too, or a slow change in a narrow direction would pass for rounding.
    """
    allowed = _STEADY * np.minimum(row_sizes(new), 1e3 * np.diagonal(new))
    return np.where(np.all(abs(new - old) <= allowed[:, None]), old, new)


# What is cleared here stays cleared, so the limit is as tight as rounding allows.
cleaned = partial(covariances.cleaned, rounding=ROUNDING)
clean_product = partial(covariances.clean_product, rounding=ROUNDING)


def row_sums(matrix: Value) -> Value:
    return lift(matrix) @ lift(np.ones(matrix.shape[1]))


def row_sizes(matrix: Value) -> Value:
    return row_sums(abs(matrix))


def masked_rows(is_zero: Value, matrix: Value) -> Value:
    return np.where(is_zero[:, None], 0.0, matrix)


class Rotated(NamedTuple):
    """The upper and the lower rows, and for each row whether it has infinite weight."""

    upper: Value
    upper_exact: Value
    lower: Value
    lower_exact: Value


def rotated(
    upper: Value, lower: Value, exact: Value = 0.0, floors: Value = 0.0, cleans: bool = False
) -> Rotated:
    """Rotate `lower` into the upper triangular rows `upper`, until its first len(upper) columns are zero.

    `exact` flags the rows of both that have infinite weight. See `triangularise` for `floors` and `cleans`.
    """
    count, rows = len(upper), lift(np.vstack([upper, lower]))
    flags = lift(exact * np.ones(len(rows)))
    settings = lift(np.hstack([count, float(cleans), floors * np.ones(count)]))
    result = triangular(routines.triangularise, np.column_stack([rows, flags]), settings)
    flags = result[:, -1] if lift(exact).op != "constant" or np.any(lift(exact).data) else flags
    return Rotated(result[:count, :-1], flags[:count], result[count:, :-1], flags[count:])


def lower_inverse(matrix: Value) -> Value:
    return triangular(routines.lower_inverse, matrix)


def root_of(covariance: Value, size: int) -> Value:
    """The lower triangular root of a matrix, a diagonal or a number. It is NaN if that is no covariance."""
    if covariance.ndim == 2 and size > 1:
        return np.tril(triangular(routines.cholesky, covariance))
    return np.diag(np.sqrt(covariance.reshape(-1)) * np.ones(size))


def joined_roots(lower_root: Value, other: Value) -> Value:
    """The lower triangular root of the sum of two covariances. Only the first root need be triangular."""
    return np.triu(rotated(np.triu(lower_root.T), other.T).upper).T


def triangular_root(root: Value) -> Value:
    """A lower triangular root of the same covariance. A row that depends on the earlier ones gets a pivot of 0."""
    zeros = np.zeros((len(root), len(root)))
    return np.triu(rotated(zeros, root.T, floors=ROUNDING * row_sizes(root)).upper).T


def carried_root(F: Value, root: Value) -> Value:
    """F·root. A row that is all rounding is set to zero, since an exact sensor would otherwise divide by it."""
    product = F @ root
    return masked_rows(row_sizes(product) <= ROUNDING * (abs(F) @ row_sizes(root)), product)


class Gain(NamedTuple):
    """All that conditioning on m equations needs, apart from their right sides.

    `whitening` turns residuals into independent ones of unit variance, and `weights` turns those into the correction:
    the Kalman gain is weights·whitening. `factor` is the lower root of the residuals' covariance. `known` marks the
    residuals that the earlier ones determine, and `fixing` those that first determine a diffuse direction. `root` is
    what remains of the state's, and `diffuse` flags its columns of infinite length.
    """

    whitening: Value
    weights: Value
    factor: Value
    known: Value
    fixing: Value
    root: Value
    diffuse: Value


def gain_of(root: Value, seen: Value, noise: Value, terms: Value, diffuse: Value = None) -> Gain:
    """The array form of the update: [[noise, seen], [0, root]] is rotated into [[factor, 0], [weights, new root]].

    `seen` is H·root, `terms` the size of what each of its rows was summed from, and `noise` lower triangular.
    `diffuse` flags the columns of `root` that are infinitely long.
    """
    count, is_exact = len(seen), np.diagonal(noise) == 0
    floors = rarely(np.any(is_exact), is_exact * ROUNDING * (terms + row_sizes(noise)), np.zeros(count))
    upper = np.hstack([np.triu(noise.T), np.zeros((count, len(root)))])
    # Taking the columns from last to first keeps a triangular root triangular.
    lower = np.vstack([seen, root]).T[::-1]
    exact = 0.0 if diffuse is None else np.hstack([np.zeros(count), diffuse[::-1]])
    found = rotated(upper, lower, exact, floors, cleans=diffuse is not None)
    factor, left = np.triu(found.upper[:, :count]).T, found.lower[::-1, count:].T
    if diffuse is None and len(root):
        # An exact sensor leaves rounding where a variance is zero, which a later one would divide by.
        left = rarely(np.any(floors), masked_rows(row_sizes(left) <= ROUNDING * row_sizes(root), left), left)
    weights, known = found.upper[:, count:].T, np.diagonal(factor) == 0
    return Gain(
        lower_inverse(factor), weights, factor, known, found.upper_exact, left, found.lower_exact[::-1]
    )


def gain_for(root: Value, H: Value, noise: Value, updates_root: bool = True) -> Gain:
    """The Gain for y = Hx + noise·ε. Without `updates_root`, only what it says of the residuals."""
    kept = root if updates_root else np.zeros((0, root.shape[1]))
    return gain_of(kept, H @ root, noise, abs(H) @ row_sizes(root))


def whitened_rows(gain: Gain, rows: Value) -> Value:
    """The whitened left sides of equations. Those that have no noise left are cleared of rounding."""
    product = gain.whitening @ rows
    # A weight that should be zero would leave an equation of pure rounding, to be believed without any noise.
    sizes = row_sizes(gain.factor)
    weights = np.where(abs(gain.whitening) * sizes < ROUNDING * sizes[:, None], 0.0, gain.whitening)
    exact = cleaned(weights @ rows, abs(weights) @ abs(rows), rounding=EXACT_ROUNDING)
    return rarely(np.any(gain.known), np.where(gain.known[:, None], exact, product), product)


class Merged(NamedTuple):
    """Equations reduced to one for each unknown. `keeping` gives their right sides from the old ones.

    `dropping` gives the right sides of the other equations, which read 0 = noise.
    """

    rows: Value
    exact: Value
    keeping: Value
    dropping: Value


def merged(rows: Value, exact: Value, sides: Value, triangular_rows: int = 0, **options: Any) -> Merged:
    """Reduce the equations rows·x = sides·v + noise. Each has unit noise, or none if it is flagged `exact`.

    The first `triangular_rows` are already reduced. `options` are those of `rotated`.
    """
    size, both = rows.shape[1], np.hstack([rows, sides])
    upper = both[:size] if triangular_rows else np.zeros((size, both.shape[1]))
    flags = np.hstack([np.zeros(size - triangular_rows), exact])
    found = rotated(upper, both[triangular_rows:], flags, **options)
    if not options:
        found = either(np.any(exact), found, rotated(upper, both[triangular_rows:]))
    return Merged(
        np.triu(found.upper[:, :size]), found.upper_exact, found.upper[:, size:], found.lower[:, size:]
    )
