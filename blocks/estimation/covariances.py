"""Covariance matrices that may be singular, or diffuse in some states: their checks and factors."""

from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Value
from estiblocks.blocks.core.parameters import require, require_covariance
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.blocks.symbolic.operations import rearrange
from estiblocks.blocks.symbolic.precision import Threshold
from estiblocks.blocks.symbolic.triangular import EXACT_ROUNDING, ROUNDING, TINY

# In the Kalman-Bucy estimators, the variance that stands for a diffuse state, and the one from which a variance counts
# as infinite.
DIFFUSE = 2.0**600
INFINITE = Threshold(2.0**300, 2.0**100)


def symmetrised(matrix: Value) -> Value:
    """Symmetric from the upper triangle, so that small matrices never compute the lower one."""
    return rearrange(lambda at: np.triu(at) + np.triu(at, 1).T, matrix)


def cleaned(value: Value, terms: Value, rounding: float = EXACT_ROUNDING) -> Value:
    """Zero where `value` is only the rounding of its `terms`, or too small to square."""
    return np.where(abs(value) <= rounding * terms + TINY, 0.0, value)


def clean_product(left: Value, right: Value, rounding: float = EXACT_ROUNDING) -> Value:
    return cleaned(left @ right, abs(left) @ abs(right), rounding)


def without_states(covariance: Value, known: Value) -> Value:
    return np.where(known[:, None], 0.0, np.where(known[None, :], 0.0, covariance))


def require_prior(name: str, value: Any) -> None:
    if value is not None:
        matrix = value if np.ndim(value) == 2 else np.diag(np.atleast_1d(value))
        diffuse = (np.eye(len(matrix), matrix.shape[1]) == 1) & (matrix == np.inf)
        require(
            np.isfinite(matrix[~diffuse]).all(),
            f"{name} holds NaN or a misplaced infinity. Mark a diffuse state with inf on the diagonal alone.",
        )
        finite = np.where(diffuse.any(axis=1)[:, None] | diffuse.any(axis=0), 0.0, matrix)
        require_covariance(name, finite)


def prior_root(covariance: Array) -> Any:
    """Cholesky's factor of a covariance that may be singular, or diffuse in some states."""
    diffuse = np.diag(covariance) >= INFINITE
    rest, root = without_states(covariance, diffuse), np.diag(np.where(diffuse, np.sqrt(DIFFUSE), 0.0))
    for k in range(len(rest)):
        if rest[k, k] > ROUNDING * covariance[k, k]:
            root[:, k] = rest[:, k] / np.sqrt(rest[k, k])
            rest = rest - np.outer(root[:, k], root[:, k])
    return root


def decorrelation(covariance: Value, missing: Value) -> tuple[Value, Value]:
    """The LDLᵀ factors of a covariance, as L⁻¹ and the diagonal of D.

    L⁻¹ takes from each sensor what it shares with the earlier ones. A missing sensor gets a row of zeros and the
    variance 1, so that it tells nothing.
    """
    mixing, variances = _ldl_by_halves(without_states(covariance, missing), np.diagonal(covariance))
    return np.where(missing[None, :], 0.0, mixing), np.where(missing, 1.0, variances)


def _ldl_by_halves(covariance: Value, whole: Value) -> tuple[Value, Value]:
    """Recursing on halves keeps the work in a few matrix products. `whole` is the original diagonal."""
    if len(covariance) == 1:
        return np.eye(1), np.where(covariance[0] <= ROUNDING * whole, 0.0, covariance[0])
    k = len(covariance) // 2
    upper, early = _ldl_by_halves(covariance[:k, :k], whole[:k])
    shared = upper @ covariance[:k, k:]
    shares = shared.T * np.where(early == 0, 0.0, 1 / early)
    lower, late = _ldl_by_halves(covariance[k:, k:] - shares @ shared, whole[k:])
    rows = np.hstack([upper, np.zeros((k, len(lower)))]), np.hstack([lower @ (-shares @ upper), lower])
    return np.vstack(rows), np.hstack([early, late])
