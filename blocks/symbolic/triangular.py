"""Routines for triangular matrices, as plain loops over rows that lie end to end.

The plain evaluator calls them as they are, and the runner compiles them with numba. So they use only numbers, indices
and `math`, and all take the same arguments: two inputs, the result, scratch space, and the first input's shape.
"""

import math
from typing import Any

from estiblocks.blocks.symbolic.precision import Threshold

# A smaller entry counts as zero, because its square would underflow.
TINY = Threshold(1e-150, 1e-18)
# A result below this share of the terms that made it is rounding error. As shares, these hold in any units. The limit
# is looser where the weight is infinite, since any rounding that stayed there would outweigh all else.
ROUNDING, EXACT_ROUNDING = Threshold(1e-13, 2e-6), Threshold(1e-11, 2e-5)
# How far a matrix may be from a covariance, as a share of its entries' size.
ASYMMETRY = Threshold(1e-6, 1e-4)


def triangularise(rows: Any, settings: Any, out: Any, work: Any, n: int, width: int) -> None:
    """Clear the first columns of the lower rows by Givens rotations into the upper rows, which are triangular.

    `settings` holds the number of upper rows, whether to remove rounding error, and a floor for each such column: if
    its upper entry is zero and the rest is within the floor, it is dropped. The last column is 1 for a row of
    infinite weight. In the limit, a rotation against such a row is Gaussian elimination (Gentleman 1973).
    """
    count, cleans, flag = int(settings[0]), settings[1] != 0, width - 1
    for k in range(n * width):
        out[k] = rows[k]
    for i in range(n):
        cleans = cleans or out[i * width + flag] != 0
    if cleans:
        # `work` holds the size of the terms that each entry was made of.
        for k in range(n * width):
            work[k] = abs(out[k])
    for k in range(count):
        top, below = k * width, 0.0
        if settings[2 + k] > 0 and out[top + k] == 0:
            for i in range(count, n):
                below += abs(out[i * width + k]) * (1 - out[i * width + flag])
            for i in range(count, n if below <= settings[2 + k] else 0):
                out[i * width + k] *= out[i * width + flag]
        squares = out[top + k] * out[top + k]
        for i in range(count, n):
            row = i * width
            if abs(out[row + k]) <= TINY:
                out[row + k] = 0.0
                continue
            if out[top + flag] != out[row + flag] and (out[row + flag] != 0 or out[top + k] == 0):
                sign = math.copysign(1.0, out[row + k])
                for j in range(k, width):
                    out[top + j], out[row + j] = out[row + j] * (sign if j < flag else 1.0), out[top + j]
                    work[top + j], work[row + j] = work[row + j], work[top + j]
                squares = out[top + k] * out[top + k]
                if out[row + k] == 0:
                    continue
            a, b = out[top + k], out[row + k]
            if out[top + flag] != out[row + flag]:
                cosine, sine, back = 1.0, 0.0, b / a
            else:
                squares += b * b
                out[top + k] = math.sqrt(squares)
                cosine, sine = a / out[top + k], b / out[top + k]
                back = sine
            out[row + k] = 0.0
            for j in range(k + 1, flag):
                upper, lower = out[top + j], out[row + j]
                out[top + j], out[row + j] = cosine * upper + sine * lower, cosine * lower - back * upper
            for j in range(k + 1, flag if cleans else 0):
                above, own = work[top + j], work[row + j]
                work[top + j] = max(abs(cosine) * above, abs(sine) * own)
                work[row + j] = max(abs(cosine) * own, abs(back) * above)
                for at in (top, row):
                    if abs(out[at + j]) <= (EXACT_ROUNDING if out[at + flag] else ROUNDING) * work[at + j]:
                        out[at + j] = 0.0


def cholesky(matrix: Any, unused: Any, out: Any, work: Any, n: int, width: int) -> None:
    """The lower factor of a covariance, with a column of zeros for each zero pivot. NaN if it is no covariance."""
    is_covariance = True
    for k in range(n):
        for i in range(n):
            out[i * n + k] = 0.0
        for i in range(k, n):
            rest = matrix[i * n + k]
            for j in range(k):
                rest -= out[i * n + j] * out[k * n + j]
            allowed = ASYMMETRY * math.sqrt(abs(matrix[i * n + i])) * math.sqrt(abs(matrix[k * n + k]))
            is_covariance = is_covariance and abs(matrix[i * n + k] - matrix[k * n + i]) <= allowed
            if i == k and rest > ROUNDING * abs(matrix[k * n + k]):
                out[k * n + k] = math.sqrt(rest)
            elif i > k and out[k * n + k] != 0:
                out[i * n + k] = rest / out[k * n + k]
            else:
                is_covariance = is_covariance and abs(rest) <= allowed
    for k in range(0 if is_covariance else n * n):
        out[k] = math.nan


def lower_inverse(matrix: Any, unused: Any, out: Any, work: Any, n: int, width: int) -> None:
    """The inverse of a lower triangular matrix, in which each zero on the diagonal is taken as 1."""
    for i in range(n):
        for j in range(n):
            out[i * n + j] = 1.0 if j == i else 0.0
        for k in range(i):
            share = matrix[i * n + k]
            for j in range(k + 1):
                out[i * n + j] -= share * out[k * n + j]
        scale = 1 / matrix[i * n + i] if matrix[i * n + i] != 0 else 1.0
        for j in range(i + 1):
            out[i * n + j] *= scale
