"""Dense matrix routines on rows laid end to end, for the stiff solver and for generated code."""

import math

from estiblocks.runner.kernel.intrinsics import Pointer, floats, inlined, kernel


@kernel
def factor(a: Pointer, pivots: Pointer, n: int) -> None:
    """LU with row exchanges, in place. A singular matrix gets a NaN pivot, which spoils every solution."""
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(a[i * n + k]) > abs(a[best * n + k]):
                best = i
        pivots[k] = best
        for j in range(n):
            a[k * n + j], a[best * n + j] = a[best * n + j], a[k * n + j]
        if a[k * n + k] == 0:
            a[k * n + k] = math.nan
        for i in range(k + 1, n):
            multiple = a[i * n + k] = a[i * n + k] / a[k * n + k]
            if multiple != 0:
                for j in range(k + 1, n):
                    a[i * n + j] -= multiple * a[k * n + j]


@kernel
def back_substitute(a: Pointer, pivots: Pointer, b: Pointer, n: int, width: int) -> None:
    """Replace the n×width matrix b by the solution, given the factors."""
    for k in range(n):
        other = int(pivots[k])
        for j in range(width):
            b[k * width + j], b[other * width + j] = b[other * width + j], b[k * width + j]
    for i in range(n):
        for k in range(i):
            for j in range(width):
                b[i * width + j] -= a[i * n + k] * b[k * width + j]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            for j in range(width):
                b[i * width + j] -= a[i * n + k] * b[k * width + j]
        for j in range(width):
            b[i * width + j] /= a[i * n + i]


@kernel
def _copy(target: Pointer, source: Pointer, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


def solve(a_at: int, b_at: int, out_at: int, work_at: int, n: int, width: int) -> None:
    factors, pivots = floats(work_at), floats(work_at + 8 * n * n)
    _copy(factors, floats(a_at), n * n)
    _copy(floats(out_at), floats(b_at), n * width)
    factor(factors, pivots, n)
    back_substitute(factors, pivots, floats(out_at), n, width)


def determinant(a_at: int, b_at: int, out_at: int, work_at: int, n: int, width: int) -> None:
    """The sign, the logarithm of the size, and the value."""
    factors, pivots, out = floats(work_at), floats(work_at + 8 * n * n), floats(out_at)
    _copy(factors, floats(a_at), n * n)
    factor(factors, pivots, n)
    out[0], out[1] = 1.0, 0.0
    for k in range(n):
        pivot = factors[k * n + k]
        out[0] *= -1.0 if (pivot < 0) != (pivots[k] != k) else 1.0
        out[1] += math.log(abs(pivot))
    if math.isnan(out[1]):
        out[0], out[1] = 0.0, -math.inf
        for k in range(n * n):
            out[1] += 0.0 * floats(a_at)[k]
    out[2] = out[0] * math.exp(out[1])


@inlined
def _multiply(out: Pointer, a: Pointer, b: Pointer, n: int, scale: float, transposed: bool) -> None:
    """out = scale·a·b, or scale·a·bᵀ."""
    down, across = (1, n) if transposed else (n, 1)
    for i in range(n):
        for j in range(n):
            total = 0.0
            for k in range(n):
                total += a[i * n + k] * b[k * down + j * across]
            out[i * n + j] = scale * total


def discretise(a_at: int, q_at: int, out_at: int, work_at: int, n: int, width: int) -> None:
    """e^A, ∫e^(As) Q e^(Aᵀs) ds and ∫e^(As) ds: Taylor series over a short span, then doubled.

    Unlike Van Loan's block exponential this never forms e^(−A), so a long gap cannot overflow.
    """
    # With the size as a constant, the loops are unrolled.
    if n == 2:
        _discretise(a_at, q_at, out_at, work_at, 2)
    elif n == 3:
        _discretise(a_at, q_at, out_at, work_at, 3)
    else:
        _discretise(a_at, q_at, out_at, work_at, n)


@inlined
def _discretise(a_at: int, q_at: int, out_at: int, work_at: int, n: int) -> None:
    count, a = n * n, floats(a_at)
    gain, noise, pushed = floats(out_at), floats(out_at + 8 * count), floats(out_at + 16 * count)
    power, term = floats(work_at), floats(work_at + 8 * count)
    first, second = floats(work_at + 16 * count), floats(work_at + 24 * count)
    size = 0.0
    for k in range(count):
        size += abs(a[k])
    doublings = max(0, int(math.log2(size)) + 3) if 0.25 < size < math.inf else 0
    span = 0.5**doublings
    # `gain` holds e^A − I until the end, so that slow modes keep their digits through the doublings.
    for k in range(count):
        power[k], gain[k] = 1.0 if k % (n + 1) == 0 else 0.0, 0.0
        pushed[k] = span * power[k]
        noise[k] = term[k] = span * floats(q_at)[k]
    for order in range(1, 17):
        _multiply(first, a, power, n, span / order, False)
        _multiply(second, a, term, n, span / (order + 1), False)
        settled = True
        for k in range(count):
            power[k], term[k] = first[k], second[k] + second[k % n * n + k // n]
            settled = (
                settled and abs(power[k]) <= 1e-18 * abs(gain[k]) and abs(term[k]) <= 1e-18 * abs(noise[k])
            )
            gain[k] += power[k]
            pushed[k] += span * power[k] / (order + 1)
            noise[k] += term[k]
        if settled:
            break
    for _ in range(doublings):
        _multiply(first, gain, noise, n, 1.0, False)
        _multiply(second, first, gain, n, 1.0, True)
        _multiply(term, gain, pushed, n, 1.0, False)
        _multiply(power, gain, gain, n, 1.0, False)
        for k in range(count):
            noise[k] = 2 * noise[k] + first[k] + first[k % n * n + k // n] + second[k]
            pushed[k] = 2 * pushed[k] + term[k]
            gain[k] = 2 * gain[k] + power[k]
    for k in range(n):
        gain[k * (n + 1)] += 1.0
