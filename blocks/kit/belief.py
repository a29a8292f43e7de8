"""What is known of the state: a mean and a root, and at first what is known of a diffuse or very wide prior.

Such a prior is kept apart, as unknowns δ in x = anchor + effect·δ + root·ε (de Jong 1991). The samples give
least-squares equations on δ. So no rounding of a huge variance, or of a wild first estimate, is carried on. Once the
equations determine δ well it is folded into the mean and the root, and from then on it costs no arithmetic.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.core.block import Companion, Value
from estiblocks.blocks.estimation.covariances import symmetrised
from estiblocks.blocks.estimation.model_algebra import square
from estiblocks.blocks.kit.square_root import (
    Gain,
    clean_product,
    cleaned,
    either,
    gain_for,
    gain_of,
    joined_roots,
    masked_rows,
    merged,
    reused,
    root_of,
    row_sizes,
    row_sums,
    whitened_rows,
)
from estiblocks.blocks.symbolic.operations import OperandError, at_first, describe, lift, rarely
from estiblocks.blocks.symbolic.precision import Threshold
from estiblocks.blocks.symbolic.triangular import EXACT_ROUNDING, ROUNDING, TINY

LOG_2PI = math.log(2 * math.pi)
# Folding δ in magnifies rounding by at most the root of this ratio of variances.
_WELL_DETERMINED = Threshold(1e8, 1e4)


class Start(NamedTuple):
    """x = anchor + effect·δ + root·ε, and rows·δ = values + noise, which is 1, or 0 in the rows flagged `exact`.

    Each entry of δ has a standard normal prior, or none if it is flagged `diffuse`. `free` is what `effect` would
    be without any samples. `terms` has, for each column of `rows`, the sum of the squares of all that went into it.
    """

    effect: Value
    rows: Value
    exact: Value
    diffuse: Value
    anchor: Value
    values: Value
    free: Value = None
    terms: Value = 0.0

    def wires(self, mean: Value) -> tuple[Value, Value]:
        """The values of the ports start and start_mean."""
        flags = [self.exact, self.diffuse, self.terms, np.ones(len(mean))]
        return np.vstack([self.effect, self.rows, self.free, *flags]), np.stack(
            [self.anchor, self.values, mean]
        )


class Belief(NamedTuple):
    """The values on a state's wire and on its companions. `start` is a scalar if the prior is not kept apart."""

    x: Value
    root: Value
    start: Value = 0.0
    start_mean: Value = 0.0

    @classmethod
    def of(cls, ports: dict[str, Value], suffix: str = "") -> "Belief":
        """From a block's inputs, whose names may end in a suffix. A root may be given as a diagonal or a number."""
        x, root, start, start_mean = (ports[name + suffix] for name in cls._fields)
        if x.ndim > 1:
            raise OperandError(f"its state is {describe(x.shape)}, not a vector")
        x = x.reshape(-1)
        if start.shape and (start.shape, start_mean.shape) != ((3 * len(x) + 4, len(x)), (3, len(x))):
            raise OperandError(f"its state is {describe(x.shape)}, but its start belongs to another size")
        return cls(x, square("root", root, len(x)), start, start_mean)

    @property
    def has_start(self) -> bool:
        return bool(np.shape(self.start))

    @property
    def is_starting(self) -> Value:
        return at_first(self.start[-1, 0]) if self.has_start else lift(0.0)

    def unpacked(self) -> Start:
        """If other blocks have moved the mean on its way here, the anchor moves with it."""
        n, (anchor, values, mean) = len(self.x), self.start_mean
        (effect, rows, free), (exact, diffuse, terms) = (
            self.start[: 3 * n].reshape(3, n, n),
            self.start[3 * n : -1],
        )
        return Start(effect, rows, exact, diffuse, anchor + (self.x - mean), values, free, terms)

    def with_values(self, x: Value, root: Value) -> "Belief":
        """A belief whose start, if it has one, is folded in."""
        return Belief(x, root, np.zeros(np.shape(self.start)), np.zeros(np.shape(self.start_mean)))

    def covariance(self) -> Value:
        """It is infinite in the directions that the samples have not determined yet."""
        usual = outer_product(self.root)
        return (
            rarely(self.is_starting, resolved(self.unpacked()).covariance(self.root), usual)
            if self.has_start
            else usual
        )

    def variance(self) -> Value:
        usual = row_sums(self.root * self.root)
        return (
            rarely(self.is_starting, resolved(self.unpacked()).variance(self.root), usual)
            if self.has_start
            else usual
        )


def companions_of(leader: str, suffix: str = "") -> dict[str, Companion]:
    """The companion ports of a state's input."""
    defaults = {"root": None, "start": 0.0, "start_mean": 0.0}
    return {name + suffix: Companion(leader, name, default) for name, default in defaults.items()}


def outer_product(root: Value) -> Value:
    """root·rootᵀ, symmetric to the last bit."""
    return symmetrised(root @ root.T)


def prior(x0: Value, P0: Value, keeps_diffuse: bool, keeps_all: bool) -> Belief:
    """The belief before any sample. The start holds the diffuse states, or all, or there is none."""
    n = len(x0)
    diffuse = np.isinf(np.diagonal(square("P0", P0, n)))
    finite = np.where(diffuse[:, None] + diffuse if P0.ndim == 2 else diffuse, 0.0, P0)
    root, zeros = root_of(finite, n), np.zeros((n, n))
    if not keeps_diffuse and not keeps_all:
        return Belief(x0, root)
    effect = np.diag(diffuse) + root * keeps_all
    start = Start(effect, zeros, zeros[0], diffuse, x0, zeros[0], effect, zeros[0])
    return Belief(x0, lift(zeros) if keeps_all else root, *start.wires(x0))


class Resolved(NamedTuple):
    """A Start with δ estimated. δ's error adds the columns `finite` to the root, and infinitely long `unknown` ones.

    `log_density` is that of the equations' values, but for their constants. `can_fold` says that δ is well determined.
    """

    mean: Value
    finite: Value
    unknown: Value
    log_density: Value
    can_fold: Value

    def variance(self, root: Value) -> Value:
        return np.where(row_sizes(self.unknown), math.inf, row_sums(root * root + self.finite * self.finite))

    def covariance(self, root: Value) -> Value:
        shared = clean_product(self.unknown, self.unknown.T, rounding=EXACT_ROUNDING)
        return np.where(shared, shared * math.inf, outer_product(np.hstack([root, self.finite])))

    def gain(self, root: Value, H: Value, noise: Value) -> Gain:
        """What a sample's residuals are expected to be, with δ's error taken into account."""
        n, finite = len(root), np.hstack([root, self.finite])
        seen = np.hstack([H @ finite, clean_product(H, self.unknown, rounding=EXACT_ROUNDING)])
        columns = np.hstack([finite, self.unknown])
        return gain_of(columns, seen, noise, abs(H) @ row_sizes(finite), np.repeat([0.0, 0.0, 1.0], n))


def resolved(start: Start) -> Resolved:
    """Estimate δ. Only here is a rank decided, and the equations are kept whole, so a close call leaves no trace."""
    n, noisy = len(start.effect), (1 - start.exact)[:, None] * start.rows
    # Eliminating by an exact equation carries one column's rounding into the others.
    carried = masked_rows(1 - start.exact, start.rows / np.diagonal(start.rows)[:, None])
    floors = EXACT_ROUNDING * np.sqrt(start.terms + start.terms @ (carried * carried))
    ranked = merged(start.rows, start.exact, np.eye(n), floors=floors, cleans=True)
    rows = np.where(
        ranked.exact[:, None] + (abs(ranked.rows) > floors * (ROUNDING / EXACT_ROUNDING)), ranked.rows, 0.0
    )
    # With the last equation first, the rotations amount to back substitution.
    columns, noise = np.vstack([start.effect, np.eye(n)]), np.diag(1 - ranked.exact[::-1])
    gain = gain_of(columns, rows[::-1], noise, np.zeros(n), start.diffuse)
    whitened = gain.whitening @ (ranked.keeping @ start.values)[::-1]
    # The samples have not changed what an unknown direction does to the state, so `free` gives that with less rounding.
    unknown = clean_product(start.free, gain.root[n:] * gain.diffuse, rounding=EXACT_ROUNDING)
    finite = gain.root * (1 - gain.diffuse)
    unexplained = ranked.dropping @ start.values
    terms = np.where(gain.fixing, -LOG_2PI, whitened * whitened) + 2 * np.log(
        np.diagonal(gain.factor) + gain.known
    )
    is_seen, is_idle = row_sizes(start.rows.T) > 0, row_sizes(start.effect.T) == 0
    inflation = row_sums(finite[n:] * finite[n:]) * row_sums((noisy * noisy).T)
    return Resolved(
        start.anchor + gain.weights[:n] @ whitened,
        finite[:n],
        unknown,
        -(np.sum(terms) + unexplained @ unexplained) / 2,
        np.all(is_idle + is_seen * (inflation <= _WELL_DETERMINED)),
    )


def standardised(gain: Gain, residual: Value, terms: Value) -> tuple[Value, Value]:
    """Independent residuals of unit variance, and the sum of their squares. `terms` bounds the residuals' rounding.

    An entry is NaN if it fixes a diffuse direction or was known beforehand, and infinite if it contradicts that.
    """
    whitened = gain.whitening @ residual
    contradicts = gain.known * (abs(whitened) > Threshold(1e-8, 1e-3) * (abs(gain.whitening) @ terms))

    def with_special(filler: float) -> Value:
        special = np.where(
            contradicts, whitened * math.inf, np.where(gain.known + gain.fixing, filler, whitened)
        )
        return rarely(np.any(gain.known + gain.fixing), special, whitened)

    return with_special(math.nan), with_special(0.0) @ with_special(0.0)


def log_normaliser(gain: Gain) -> Value:
    """ln det(2πS)/2 over the entries that are random. One that fixes a diffuse direction has no 2π."""
    return np.sum(
        np.log(np.diagonal(gain.factor) + gain.known) + LOG_2PI / 2 * (1 - gain.known - gain.fixing)
    )


class Conditioned(NamedTuple):
    """A Start and a root after new equations. `unexplained` is the part of their sides that no δ accounts for."""

    start: Start
    root: Value
    unexplained: Value


def conditioned_start(
    start: Start, gain: Gain, H: Value, residual: Value, sizes: Value = None
) -> Conditioned:
    """Use residual = H(x − anchor) + noise, whose `gain` is for a given δ. H's rounding goes by `sizes`, or its own."""
    n, whitened = len(start.effect), gain.whitening @ residual
    seen = whitened_rows(gain, clean_product(H, start.effect))
    effect = cleaned(start.effect - gain.weights @ seen, abs(start.effect) + abs(gain.weights) @ abs(seen))
    exact = np.hstack([start.exact, gain.known * (row_sizes(seen) > 0)])
    both = merged(np.vstack([start.rows, seen]), exact, np.eye(len(exact)), triangular_rows=n)
    values, anchor = np.hstack([start.values, whitened]), start.anchor + gain.weights @ whitened
    terms = masked_rows(
        gain.known, abs(gain.whitening) @ (abs(H) if sizes is None else sizes) @ abs(start.effect)
    )
    terms = start.terms + row_sums((terms * terms).T)
    after = Start(
        effect, both.rows, both.exact, start.diffuse, anchor, both.keeping @ values, start.free, terms
    )
    return Conditioned(after, gain.root, both.dropping @ values)


class Observed(NamedTuple):
    """A belief after a sample. `shift` is how far its reference has moved: the anchor while starting, else the mean."""

    x: Value
    root: Value
    start: Value
    start_mean: Value
    shift: Value
    gain: Value
    log_density: Value

    @property
    def belief(self) -> Belief:
        return Belief(*self[:4])


def observed(
    belief: Belief, H: Value, noise: Value, residual: Value, from_anchor: Value, terms: Any = 0.0
) -> Observed:
    """The update by residual = H(x − mean) + noise·ε. `from_anchor` is the residual with the anchor for the mean."""
    gain = gain_for(belief.root, H, noise)
    *parts, normaliser = reused((*gain, log_normaliser(gain)), belief.root, H, noise)
    gain, terms = Gain(*parts), terms + abs(residual) + abs(H) @ abs(belief.x)
    shift = gain.weights @ (gain.whitening @ residual)
    log_density = -normaliser - standardised(gain, residual, terms)[1] / 2
    usual = Observed(
        *belief.with_values(belief.x + shift, gain.root), shift, gain.weights @ gain.whitening, log_density
    )
    if not belief.has_start:
        return usual

    start = belief.unpacked()
    before, (after, root, unexplained) = resolved(start), conditioned_start(start, gain, H, from_anchor)
    now, in_full = resolved(after), before.gain(belief.root, H, noise)
    # The first form telescopes, so the rounding of ill-conditioned first steps cancels. It cannot take exact sensors.
    log_density = np.where(
        np.any(after.exact) + np.any(gain.known * (row_sizes(H) + row_sizes(noise))),
        -log_normaliser(in_full) - standardised(in_full, residual, terms)[1] / 2,
        now.log_density - before.log_density - normaliser - unexplained @ unexplained / 2,
    )
    is_minor = np.all(row_sums(now.finite * now.finite) <= _WELL_DETERMINED * row_sums(root * root))
    folds = (np.sum(abs(now.unknown)) == 0) * (now.can_fold + is_minor)
    whole = joined_roots(np.zeros(root.shape), np.hstack([root, now.finite]))
    wires = zip(belief.with_values(now.mean, whole)[1:], (root, *after.wires(now.mean)), strict=True)
    shift = gain.weights @ (gain.whitening @ from_anchor) + np.where(folds, now.mean - after.anchor, 0.0)
    chosen = (np.where(folds, folded, apart) for folded, apart in wires)
    starting = Observed._make((now.mean, *chosen, shift, in_full.weights @ in_full.whitening, log_density))
    return either(belief.is_starting, starting, usual)


def moved(belief: Belief, x: Value, root: Value, F: Value, anchor: Value) -> Belief:
    """The belief after a step that leads to this mean and root. `anchor` is where the step takes the start's."""
    usual = belief.with_values(x, root)
    if not belief.has_start:
        return usual
    start = belief.unpacked()
    free = np.clip(F @ start.free, -1 / TINY, 1 / TINY)
    wires = start._replace(effect=clean_product(F, start.effect), anchor=anchor, free=free).wires(x)
    return Belief(x, root, *either(belief.is_starting, wires, usual[2:]))
