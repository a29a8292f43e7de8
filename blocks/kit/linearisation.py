"""Replaces a function by a matrix and a noise. Extended, unscented and iterated estimators differ only in this.

Statistical linearisation follows García-Fernández, Svensson and Särkkä (2017), with the scaled sigma points of Wan and
van der Merwe (2000).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.core.block import Value
from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.kit.model_terms import wrapped_at
from estiblocks.blocks.kit.square_root import cleaned, lower_inverse, triangular_root
from estiblocks.blocks.symbolic.differentiate import jacobian
from estiblocks.blocks.symbolic.expression import Expr, substitute
from estiblocks.blocks.symbolic.precision import Threshold
from estiblocks.blocks.symbolic.roots import is_affine

METHODS = ("extended", "unscented", "iterated")
# α, β and κ. These give the exact mean and variance of a normal variable's square.
SIGMA_POINTS = (1.0, 2.0, 0.0)


@dataclass
class Map:
    """x ↦ value + noise, as expressions of the leaf `x`. `slope` is ∂value/∂x, and `noise` a lower triangular root."""

    x: Expr
    value: Value
    slope: Value
    noise: Value
    is_affine: bool
    # The value alone, where that is cheaper to compute than with its slope.
    bare_value: Value = None

    @classmethod
    def of(cls, x: Expr, value: Value, noise: Value) -> "Map":
        return cls(x, value, jacobian(value, x), noise, is_affine(value, x))

    def at(self, point: Value) -> tuple[Value, Value, Value]:
        replaced = {self.x: point}
        return tuple(substitute(each, replaced) for each in (self.value, self.slope, self.noise))  # type: ignore[return-value]

    def value_at(self, point: Value) -> Value:
        return substitute(self.value if self.bare_value is None else self.bare_value, {self.x: point})


class Linear(NamedTuple):
    """A Map near a mean: value + slope·(x − mean) + noise·ε + error·ε′. `error` is None for a Jacobian."""

    value: Value
    slope: Value
    noise: Value
    error: Value = None


def require_sigma_points(given: Any) -> None:
    usable = np.shape(given) == (3,) and given[0] > 0 and given[1] >= 0 and given[2] >= 0
    require(usable, "sigma_points must be (α, β, κ), with α above zero and the others zero or more.")


def by_jacobian(function: Map, mean: Value, about: Value = None, state_angles: Any = None) -> Linear:
    """The tangent at `about`, or where that is None or missing, at the mean."""
    if about is None:
        return Linear(*function.at(mean))
    point = np.where(np.isnan(about), mean, about)
    value, slope, noise = function.at(point)
    return Linear(value + slope @ wrapped_at(mean - point, state_angles), slope, noise)


def by_sigma_points(function: Map, mean: Value, root: Value, sigma_points: Value, angles: Any) -> Linear:
    """The regression through 2n + 1 sigma points. `angles` lists the angles among the function's values."""
    centre, tangent, noise = function.at(mean)
    if function.is_affine:
        return Linear(centre, tangent, noise)
    (alpha, beta, kappa), n, root = sigma_points, len(mean), triangular_root(root)
    reach = alpha * np.sqrt(n + kappa)
    centre = function.value_at(mean)
    ahead, behind = (
        wrapped_at(
            np.column_stack([function.value_at(mean + side * column) - centre for column in root.T]), angles
        )
        for side in (reach, -reach)
    )
    # The tangent serves in the directions in which the points do not spread.
    tangent = np.where(np.isfinite(tangent), tangent, 0.0)
    terms = (abs(centre)[:, None] + abs(ahead) + (abs(tangent) @ abs(mean))[:, None]) / reach
    slope = tangent + cleaned(
        (ahead - behind) / (2 * reach) - tangent @ root, terms, rounding=Threshold(1e-15, 5e-7)
    ) @ lower_inverse(root)
    bends = cleaned((ahead + behind) / (2 * reach), terms, rounding=Threshold(1e-15, 5e-7))
    total = bends @ np.ones(n)
    # The weight of the centre point may be negative. Spread over the n bends like this, it leaves a real root.
    spread = (np.sqrt(1 + n * (beta - alpha * alpha) / (reach * reach)) - 1) / n
    return Linear(centre + total / reach, slope, noise, bends + spread * total[:, None])


def from_anchor(function: Map, linear: Linear, mean: Value, anchor: Value) -> Value:
    """The linearised value at a Start's anchor. Where it can, this avoids the mean, which may be wild at first."""
    return function.value_at(anchor) if function.is_affine else linear.value + linear.slope @ (anchor - mean)
