"""The textbook Kalman filter and Rauch-Tung-Striebel smoother in mpmath, and models that are hard in floats."""

import mpmath
import numpy as np
from scipy import linalg

DIGITS, DIFFUSE = 400, mpmath.mpf(10) ** 120
_exact = np.vectorize(lambda value: DIFFUSE if value == np.inf else mpmath.mpf(float(value)), otypes=[object])


def _inverse(matrix):
    return np.array((mpmath.matrix(matrix.tolist()) ** -1).tolist(), dtype=object)


def _rounded(pairs):
    means, variances = (
        np.array(each, dtype=float) for each in zip(*((x, np.diag(P)) for x, P in pairs), strict=True)
    )
    return means, np.where(variances > 1e70, np.inf, variances)


@mpmath.workdps(DIGITS)
def filtered_and_smoothed(F, H, Q, R, x0, P0, y):
    """Means and variances of each, and the log-likelihood. Q, R and P0 are diagonals."""
    F, H, Q, R, x, P = map(_exact, (F, H, np.diag(Q), R, x0, np.diag(P0)))
    predicted, filtered, likelihood = [], [], 0
    for k, sample in enumerate(y):
        if k:
            x, P = F @ x, F @ P @ F.T + Q
        predicted.append((x, P))
        for i in np.flatnonzero(~np.isnan(sample)):
            spread, residual = P @ H[i], mpmath.mpf(float(sample[i])) - H[i] @ x
            S = H[i] @ spread + R[i]
            likelihood -= (mpmath.log(S / DIFFUSE if S > 1e70 else 2 * mpmath.pi * S) + residual**2 / S) / 2
            x, P = x + spread * (residual / S), P - np.outer(spread, spread) / S
        filtered.append((x, P))
    smoothed = [filtered[-1]]
    for (x, P), (ahead, spread) in zip(filtered[-2::-1], predicted[:0:-1], strict=True):
        gain = P @ F.T @ _inverse(spread)
        smoothed.append(
            (x + gain @ (smoothed[-1][0] - ahead), P + gain @ (smoothed[-1][1] - spread) @ gain.T)
        )
    return _rounded(filtered), _rounded(smoothed[::-1]), float(likelihood)


def harmonics(rng, count=2):
    period = rng.uniform(100, 400)
    turns = [linalg.expm(2 * np.pi * k / period * np.array([[0, 1], [-1, 0]])) for k in range(1, count + 1)]
    return (
        linalg.block_diag(1, *turns),
        [[1] + [1, 0] * count],
        10 ** rng.uniform(-6, -2, 2 * count + 1),
        [0.25],
    )


def _parallel(rng):
    gap = 10 ** rng.uniform(-7, -4)
    return np.eye(3), [[1, 1, 1], [1, 1, 1 + gap], [0, 1, 0]], np.zeros(3), [gap**2, gap**2, 1]


def _chain(rng):
    F = linalg.expm(np.eye(4, k=1) * 10 ** rng.uniform(-2, 0))
    return F, [[1, 0, 0, 0]], np.array([0, 0, 0, 1e-4 * rng.integers(2)]), [10 ** rng.uniform(-4, 0)]


def _units(rng):
    units = 10 ** rng.uniform(-8, 8, 3)
    F, H = linalg.qr(rng.normal(size=(3, 3)))[0], rng.normal(size=(2, 3)) * [[1e-6], [1e6]]
    return units[:, None] * F / units, H / units, 0.01 * units**2, [1e-12, 1e12]


def _trend(rng):
    return [[1, 1], [0, 1]], [[1, 0]], 10 ** rng.uniform(-2, 0, 2), [10 ** rng.uniform(-6, 0)]


KINDS = {
    "slow harmonics": harmonics,
    "near-parallel sensors": _parallel,
    "integrator chain": _chain,
    "mixed units": _units,
    "long gap": _trend,
}


def hard_case(kind, prior, seed, count=40):
    """A model's coefficients, and samples of it with gaps. `prior` is the ratio of P0 to a modest variance."""
    rng = np.random.default_rng(seed)
    F, H, Q, R = (np.array(each, dtype=float) for each in KINDS.get(kind, kind)(rng))
    size = np.sqrt(100 * Q) if kind == "mixed units" else np.ones(len(F))
    gap = 1500 * (kind == "long gap")
    x, y = size * rng.normal(size=len(F)), []
    for _ in range(count + gap):
        y.append(H @ x + np.sqrt(R) * rng.normal(size=len(R)))
        x = F @ x + np.sqrt(Q) * rng.normal(size=len(F))
    y = np.where(rng.random(np.shape(y)) < 0.1, np.nan, y)
    y[count // 2 : count // 2 + gap] = np.nan
    return {"F": F, "H": H, "Q": Q, "R": R, "x0": np.zeros(len(F)), "P0": prior * size**2}, y
