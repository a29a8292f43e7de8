"""NumPy expressions of a vector v of 3, a vector w of 4 and a positive definite 3×3 matrix M."""

import numpy as np

POINTS = [
    (
        np.array([0.7, -1.3, 2.2]),
        np.array([3.4, -0.6, 1.9, 0.25]),
        np.array([[4, 1, 0.5], [1, 3, -1], [0.5, -1, 2.0]]),
    ),
    (
        np.array([-2.1, 0.4, -0.8]),
        np.array([-1.7, 2.6, 0.3, 5.2]),
        np.array([[2, -1, 0.2], [-1, 5, 1], [0.2, 1, 3.0]]),
    ),
]
# Each works both on wires and in traced code.
EXPRESSIONS = """
v / np.linalg.norm(v); np.linalg.norm(v, 1); np.linalg.norm(w, np.inf); np.linalg.norm(v, 3); np.linalg.norm(M)
np.linalg.norm(M, axis=1); np.linalg.norm(M, 1); np.linalg.norm(M, axis=0, keepdims=True); np.mean(v); v.mean()
M.mean(axis=0); M.sum(1); np.sum(M, axis=(0, 1)); M / M.sum(axis=1, keepdims=True); np.prod(w); np.max(w)
M.min(axis=0); np.ptp(w); np.var(w, ddof=1); w.std(); np.median(w); np.median(M, axis=1)
np.average(v, weights=[1, 2, 3]); np.average(M, 0, [1, 2, 3]); np.trapezoid(w, dx=0.5); np.count_nonzero(w > 0)
np.cumsum(w); np.cumsum(M, axis=1); np.cumsum(M); np.cumprod(v); np.diff(w); np.diff(M, 2, axis=0)
np.diff(v, prepend=0); np.sort(w); np.sort(v); np.sort(M, axis=0); np.argsort(w); np.argmax(w); v.argmin()
np.argmax(M, axis=1); w[np.argsort(w)]; np.any(v > 2); np.all(M > 0, axis=0); np.nansum(np.where(w > 0, w, np.nan))
np.nanmean(np.where(w > 0, w, np.nan)); np.nanmax(np.where(w < 2, w, np.nan))
np.nan_to_num(np.where(w > 0, w, np.nan), nan=7.0); np.fmax(v, np.nan); np.dot(v, v); v.dot(M); np.inner(M, v)
np.outer(v, w); np.trace(M); np.cross(v, M[0]); np.cross(M, [0, 0, 1]); M @ v; np.kron(M, np.eye(2)); np.kron(v, w)
np.einsum("ij,j->i", M, v); np.einsum("ii", M); np.einsum("i,j", v, w); np.convolve(w, v); np.convolve(v, w, "same")
np.convolve(w, [1, -1], mode="valid"); np.linalg.multi_dot([v, M, M]); np.linalg.inv(M); np.linalg.solve(M, v)
np.linalg.det(M); np.linalg.slogdet(M)[1]; np.linalg.matrix_power(M, 5); np.linalg.matrix_power(M, -1)
np.linalg.cholesky(M); np.linalg.qr(M)[0]; np.linalg.qr(M[:, :2], "complete")[0]
np.linalg.qr(np.vstack([M, v]), mode="r"); np.linalg.qr(M[:2])[1]; w[1:]; w[-1:2]; w[-3:2]; w[::-1]; w[:-1]; w[::2]
w[1:3]; w[[2, 0]]; w[-1]; M[:, 1]; M[1]; M[1:, :2]; M[[0, 1], [2, 0]]; M[..., 0]; v[:, None] * w[None, :]
w[[True, False, True, False]]; M[np.ix_([0, 2], [1, 2])]; w[np.argmax(v)]; M[np.argmax(v)]; M[:, np.argmin(v)]
M[np.argmax(v), np.argsort(v)]; w[np.argmax(v) + np.arange(2)]; w[-1 - np.argmin(v)]; np.take(w, [1, 3]); np.flip(w)
np.flip(M, 0); np.roll(w, 1); np.tile(v, 2); np.repeat(v, 2); w.reshape(2, 2); M.flatten(); np.reshape(w, (-1, 1))
M.transpose(1, 0); np.diag(v); np.diag(M); np.diag(v, 1); np.triu(M); np.tril(M, -1); np.pad(v, (1, 2))
np.concatenate([v, w]); np.hstack([v, 1.0, w[0]]); np.vstack((M, v)); np.stack([v, v], axis=1)
np.column_stack([v, M]); np.block([[M, v[:, None]], [np.zeros((1, 3)), np.ones((1, 1))]]); np.append(v, w)
np.insert(v, 1, w[0]); np.delete(w, 2); np.array([v[1], -v[0]]); np.array([[v[0], 1], [0, v[1]]]) @ np.ones(2)
v + [w[0], 1, w[1]]; np.zeros_like(M) + v; M + v; M - v[:, None]; M * v; v * np.ones((2, 3)); np.divide(M, M.T + 3)
1 / M; np.outer(w, v) / v; M**2; 2**v; abs(v) ** v; w % 1.5; w % -0.7; 7 % w; w // 0.4; divmod(w, 0.7)[1]
np.fmod(w, 0.7); +v; np.round(w); np.round(w * 1.11, 1); np.trunc(w); w <= 1.9; w >= 0.3; v == v[0]; v != 0.7; M > v
(v > 0) & (v < 1); (v < -1) | (v > 2); ~(v > 0); (v > 0) ^ (v > 1); 1 * (v > 0) + (v > 1); np.isclose(v, 0.7)
np.where(v > 0, v, 0.1 * v); np.select([w < 0, w < 2], [-w, w**2], 9); np.clip(w, -1, 2); np.clip(v, None, w[0])
np.maximum(v, 0); np.minimum(v, M); np.heaviside(v, 0.5); np.copysign(v, w[1]); np.arctan2(v[0], w); np.hypot(v, 2)
np.log2(M[0, 0]); np.log10(abs(w)); np.exp2(v); np.cbrt(v); np.sinc(v); np.arcsinh(v); np.degrees(v)
np.logaddexp(v, 1); np.polyval([1, -2, 3], v); np.linspace(v[0], v[1], 4)
np.interp(w, [-1, 0, 2, 3.0], [1, 5, -2, 0.0]); np.interp(w, [-1, 0, 2], v, left=9, right=-9)
np.searchsorted([0, 1, 2, 4.0, 5], w)
"""
EXPRESSIONS = [each.strip() for line in EXPRESSIONS.strip().splitlines() for each in line.split(";")]


def function_of(expression):
    return eval(f"lambda v, w, M: {expression}", {"np": np})
