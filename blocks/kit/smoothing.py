"""The two-filter smoother: what the later samples say of the state, and its fusion with what the earlier ones do.

The later samples give n equations z = W·e + noise on the filter's error e = x − x̂ (Bierman 1977, chapter X). Each
has unit noise, or none if it is flagged exact. Working with the error keeps angles and large offsets out of them.
"""

from dataclasses import field
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.core.block import Block, Companion, Sampled, Value
from estiblocks.blocks.core.parameters import require, require_count
from estiblocks.blocks.estimation.model_algebra import square, vector
from estiblocks.blocks.kit.belief import Belief, Start, companions_of, conditioned_start, observed, resolved
from estiblocks.blocks.kit.model_terms import WithTerms, wrapped_at
from estiblocks.blocks.kit.square_root import (
    carried_root,
    clean_product,
    either,
    gain_for,
    joined_roots,
    merged,
    reused,
    row_sizes,
    settled,
    whitened_rows,
)
from estiblocks.blocks.library.matrices import Chain
from estiblocks.blocks.symbolic.matrix_functions import block_diagonal
from estiblocks.blocks.symbolic.operations import OperandError, describe
from estiblocks.blocks.symbolic.precision import Threshold

# An equation whose entries pass this is taken as exact and scaled down, before its squares overflow.
_ALMOST_EXACT = Threshold(1e135, 1e15)


class _Step(NamedTuple):
    """One tick of the filter. The error e before it becomes e⁻ = F·e + Q_root·ε, and then e⁻ − shift.

    The tick's samples say that residual = H·e⁻ + R_root·ε′.
    """

    F: Value
    Q_root: Value
    H: Value
    R_root: Value
    residual: Value
    shift: Value


class _OfSteps(Block):
    """A block that reads a filter's Predict and its Updates."""

    sensors: int = 1

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("predict", *(f"update{k + 1}" for k in range(self.sensors)), *self._companions())

    def _companions(self) -> dict[str, Companion]:
        found = {name: Companion("predict", name) for name in ("F", "Q_root")}
        for k in range(1, self.sensors + 1):
            found |= {
                f"{name}{k}": Companion(f"update{k}", name) for name in ("used_H", "used_root", "evidence")
            }
        return found

    def check(self) -> None:
        require_count("sensors", self.sensors)

    def _step(self, inputs: tuple[Value, ...]) -> _Step:
        n, (F, Q_root, *updates) = inputs[0].size, inputs[1 + self.sensors :]
        Hs, roots, residuals, shift = updates[::3], updates[1::3], list[Value](), np.zeros(n)
        for H, root, evidence in zip(Hs, roots, updates[2::3], strict=True):
            if H.ndim != 2 or (H.shape[1], root.shape, evidence.size) != (n, (len(H),) * 2, len(H) + n):
                raise OperandError(f"an update's H is {describe(H.shape)} for {n} state(s)", (n,))
            residuals.append(evidence[: len(H)] + H @ shift if residuals else evidence[: len(H)])
            shift = shift + evidence[len(H) :]
        matrices = square("F", F, n), square("Q_root", Q_root, n), np.vstack(Hs), block_diagonal(roots)
        return _Step(*matrices, np.hstack(residuals), shift)


class BackwardInformation(_OfSteps, Sampled):
    """In reverse time, what the later samples say of the filter's error: z = W(x − x̂) + noise

    Wire it to the filter's Predict and then to each Update, in their order. z has shape (n,) and W (n, n). The noise
    has unit variance, or is zero in the rows that `exact` flags. So WᵀW is the later samples' information.

    Parameters
    ----------
    sensors : int
        The number of Updates.
    direction : {"reverse"}
        It runs only in reverse.
    """

    direction: str = field(default="reverse", kw_only=True)
    outputs = ("z", "W", "exact")
    _refused_keywords = ("trigger", "period", "offset")

    def check(self) -> None:
        super().check()
        timed = self.direction != "reverse" or self.trigger or self.period
        require(
            not timed, "it runs in reverse, on the filter's ticks. Leave out direction, trigger and period."
        )

    def start(self, t: Value, predicted: Value, *others: Value) -> Value:
        n = predicted.size
        return np.zeros(n), np.zeros((n, n)), np.zeros(n)

    def update(self, t: Value, x: Value, *inputs: Value) -> Value:
        (z, W, exact), step = x, self._step(inputs)
        rows = np.vstack([W, step.H])
        gain = gain_for(
            step.Q_root, rows, block_diagonal([np.diag(1 - exact), step.R_root]), updates_root=False
        )
        carried = whitened_rows(gain, clean_product(rows, step.F))
        found = merged(carried, gain.known * (row_sizes(carried) > 0), gain.whitening)
        sizes = row_sizes(found.rows)
        is_exact = found.exact + (sizes > _ALMOST_EXACT) != 0
        scale = np.where(is_exact, 1 / sizes, 1.0)[:, None]
        earlier, keeping = either(
            np.any(is_exact), (scale * found.rows, scale * found.keeping), (found.rows, found.keeping)
        )
        earlier = settled(earlier.T, W.T).T
        earlier, is_exact, keeping = reused((earlier, is_exact, keeping), W, exact, *step[:4])
        return keeping @ np.hstack([z + W @ step.shift, step.residual]), earlier, is_exact


class Fuse(WithTerms):
    """The smoothed estimate and its covariance: the filter's x̂ and P, updated by the later samples' equations

    x comes from the filter's last Update, and z from a BackwardInformation. For one state this is the ratio
    (h + ψ)/(d + φ) of the scalar smoother. The outputs are x, of shape (n,), covariance and variance. `rounding` is
    always 0: unlike a Posterior, it subtracts no covariances.

    Parameters
    ----------
    normalise : callable or str, optional
        A function of x that is applied to the result.
    known : tuple of str
        The names of known inputs that it uses. Each gets a port.
    parameters : tuple of str
        Named parameters to pass to it in place of its arguments' defaults.
    angles : sequence of int, optional
        The states that wrap at ±π.
    about : bool
        Whether to add the port `about`, for an iterated smoother's previous path. The output `path` is then x with
        its angles in the same turn as that, so that the two can be averaged.
    """

    normalise: Any = None
    about: bool = field(default=False, kw_only=True)
    outputs = ("x", "covariance", "variance", "rounding", "path")
    _terms = ("normalise",)
    _leading = ("x", "z")

    def _companions(self) -> dict[str, Companion]:
        return companions_of("x") | {"W": Companion("z", "W"), "exact": Companion("z", "exact", 0.0)}

    def output(self, t: Value, state: None, *inputs: Value) -> Value:
        ports = self._by_port(inputs)
        belief = Belief.of(ports)
        n = len(belief.x)
        z, W, noise = (
            vector("z", ports["z"], n),
            square("W", ports["W"], n),
            np.diag(1 - vector("exact", ports["exact"], n)),
        )
        after = observed(Belief(belief.x, belief.root), W, noise, z, z).belief
        x, covariance, variance = after.x, after.covariance(), after.variance()
        if belief.has_start:
            # Rotations leave rounding in each entry of W in proportion to its whole column.
            sizes = np.where(noise @ W, row_sizes((noise @ W).T), abs(W))
            start, root, _ = conditioned_start(
                belief.unpacked(), gain_for(belief.root, W, noise), W, z, sizes
            )
            found = resolved(start)
            starting = found.mean, found.covariance(root), found.variance(root)
            x, covariance, variance = either(belief.is_starting, starting, (x, covariance, variance))
        if self.normalise is not None:
            x = self._apply_normalise(x, t, ports)
        about = np.where(np.isnan(ports["about"]), x, ports["about"]) if self.about else x
        path = x + (wrapped_at(x - about, self.angles) - (x - about))
        return wrapped_at(x, self.angles), covariance, variance, np.zeros(n), path


def _packed(span: Start, root: Value) -> Value:
    return np.column_stack([span.effect, root, span.rows, span.anchor, span.values, span.exact])


def _unpacked(packed: Value) -> tuple[Start, Value]:
    n = len(packed) if packed.ndim == 2 else 0
    if not n or packed.shape[1] != 3 * n + 3:
        raise OperandError(f"it is given {describe(packed.shape)}, not the output of a SpanOfTick")
    anchor, values, exact = packed[:, 3 * n :].T
    effect, root, rows = (packed[:, k * n : (k + 1) * n] for k in range(3))
    return Start(effect, rows, exact, np.ones(n), anchor, values), root


def _unobserved(F: Value) -> Start:
    zeros = np.zeros(F.shape)
    return Start(F, zeros, zeros[0], np.ones(len(F)), zeros[0], zeros[0])


class SpanOfTick(_OfSteps):
    """y = what one tick of a filter does to its error, and what its samples say of the error before it

    It is wired like a BackwardInformation. For the error e before a span, and e′ after it, y is the matrix
    [F | root | W | b | z | exact], of shape (n, 3n + 3), in e′ = F·e + b + root·ε and z = W·e + noise.

    Parameters
    ----------
    sensors : int
        The number of Updates.
    """

    def output(self, t: Value, x: None, *inputs: Value) -> Value:
        step = self._step(inputs)
        gain = gain_for(step.Q_root, step.H, step.R_root)
        span, root, _ = conditioned_start(_unobserved(step.F), gain, step.H, step.residual)
        return _packed(span._replace(anchor=span.anchor - step.shift), root)


class SpanChain(Chain):
    """y = the spans u of all later ticks, joined into one; it runs in reverse

    Joining is associative (Särkkä and García-Fernández 2021). So alone in an excursion, it costs the same for any lag.

    Parameters
    ----------
    direction : {"reverse"}
        It runs only in reverse.
    """

    def start(self, t: Value, u: Value) -> Value:
        root = _unpacked(u)[1]
        return _packed(_unobserved(np.eye(len(root))), np.zeros(root.shape))

    def update(self, t: Value, x: Value, u: Value) -> Value:
        (first, root), (later, later_root) = _unpacked(u), _unpacked(x)
        gain = gain_for(root, later.rows, np.diag(1 - later.exact))
        span, root, _ = conditioned_start(first, gain, later.rows, later.values - later.rows @ first.anchor)
        span = span._replace(
            effect=clean_product(later.effect, span.effect), anchor=later.effect @ span.anchor + later.anchor
        )
        return _packed(
            span,
            joined_roots(np.zeros(root.shape), np.hstack([later_root, carried_root(later.effect, root)])),
        )


class SpanInformation(Block):
    """The equations z = W(x − x̂) + noise of a span, as a BackwardInformation gives them"""

    outputs = ("z", "W", "exact")

    def output(self, t: Value, x: None, u: Value) -> Value:
        span = _unpacked(u)[0]
        return span.values, span.rows, span.exact
