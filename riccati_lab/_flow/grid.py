"""Fill a uniform grid: once k values are known, the map for k gaps gives the next k together."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import blas, lapack

from riccati_core import _EPS
from riccati_lab._flow.interval import IntervalMap, identity, solve, symmetric
from riccati_lab._types import Array

Advance = Callable[[Array], Array]
Note = Callable[[float, float], None]


def fill_grid(
    X: Array, step: IntervalMap, doublings: int, note: Note, report: Callable[[int], None]
) -> None:
    """Fill X[1:] from X[0]. `step`, doubled `doublings` times, spans one gap of the grid.

    `note` receives the largest entries of F and G of every map, `report` the values done so far.
    """
    m, n, _ = X.shape
    if n == 2 and doublings <= 10:
        _fill_2x2(X, step, doublings, note)
        report(m)
        return
    if m * 2**doublings < 4096:  # too few intervals for a slow mode to lose digits
        step = step._replace(E=None)

    def fill(first: int, last: int, stride: int, advance: Advance) -> None:
        size = min(stride, max(1, 2**14 // n**2))  # bounds the working memory
        for i in range(first, min(last, m), size):
            end = min(i + size, last, m)
            X[i:end] = advance(X[i - stride : end - stride]) if i > 1 else advance(X[0])
            report(end)

    def ladder(step: IntervalMap) -> Iterator[tuple[int, IntervalMap]]:
        for level in range(-doublings, (m - 1).bit_length()):
            step = step.doubled() if level > -doublings else step
            note(float(abs(step.F).max()), float(step.G.max()))
            if level >= 0:
                yield 2**level, step

    for k, span in (maps := ladder(step)):
        if n > 16 and 16 * k >= m > 2 * k and (cheaper := _by_cholesky(span)):
            # Finish the ladder first: it runs on NumPy's BLAS threads and the rest on SciPy's,
            # and each pool slows the other for a while after its last call.
            deque(maps, maxlen=0)
            fill(k, m, k, cheaper)
            return
        fill(k, 2 * k, k, span.__call__)
        if 8 < k < m / 2 and (series := _by_series(span, X[k], X[2 * k - 1])):
            fill(2 * k, m, k, series)
            return


def _by_series(step: IntervalMap, early: Array, centre: Array) -> Advance | None:
    """The same map with no solve, if the solution has almost come to rest since `early`.

    With F and G of the closed loop, centre + D goes to step(centre) + Fᵀ(D − DGD + DGDGD − …)F.
    """
    n = len(centre)
    W = solve(identity(n) + step.G.dot(centre), np.concatenate([step.F, step.G], axis=1))
    F, G = W[:, :n].copy(), W[:, n:].copy()
    shrink, pull = float(np.vdot(F, F)), float(np.vdot(G, G)) ** 0.5
    image, goal = step.H + step.F.T.dot(centre).dot(F), _EPS * centre.diagonal().min()

    def terms(D: Array) -> int:
        """How many terms leave an error below rounding; 0 if a solve would be cheaper."""
        size = float(np.vdot(D, D)) ** 0.5
        ratio = min(pull * size, 1.0)
        return next((k for k in range(1, 11) if shrink * size * ratio**k < goal), 0) * (ratio < 0.5)

    def advance(X: Array) -> Array:
        total = D = X - centre
        if not (count := terms(D)):
            return step(X)
        DG = D.reshape(-1, n).dot(G).reshape(D.shape) if count > 1 else D
        for _ in range(count - 1):
            total = D - DG @ total
        return symmetric(image + F.T @ total.reshape(-1, n).dot(F).reshape(D.shape))

    return advance if shrink < 0.25 and terms(early - centre) else None


def _by_cholesky(step: IntervalMap) -> Advance | None:
    """The same map as C − Bᵀ(G⁻¹ + X)⁻¹B at half the work, if that form loses few digits."""
    F, G, H, _ = step
    inverse = symmetric(solve(G, identity(len(G))))
    B = np.asfortranarray(inverse @ F)
    C = H + F.T @ B
    conditioning = abs(G).sum(axis=0).max() * abs(inverse).sum(axis=0).max()
    if not (conditioning < 1e4 and abs(C).max() < 1e3 * H.max()):
        return None
    half = symmetric(C) / 2

    def advance(X: Array) -> Array:
        result = inverse + X
        for M in result:
            L, failed = lapack.dpotrf(M.T, lower=True, overwrite_a=True, clean=False)
            Z = blas.dtrmm(1.0, lapack.dtrtri(L, lower=True, overwrite_c=True)[0], B, lower=True)
            M[:] = np.nan if failed else blas.dsyrk(-1.0, Z, trans=True).T  # one triangle
        result.reshape(len(X), -1)[:, :: len(G) + 1] /= 2
        result += half
        return result + result.swapaxes(1, 2)

    return advance


def _fill_2x2(X: Array, step: IntervalMap, doublings: int, note: Note) -> None:
    """For n = 2, X(I + GX)⁻¹ = (X + det X·adj G)/(1 + tr GX + det G·det X).

    Above and below the bar, this is linear in (x, y, z, det X, 1) for X = [[x, y], [y, z]]. One
    matrix product thus moves all known values, and the doubling itself runs on plain floats.
    """
    m = len(X)
    (a, b), (c, d) = step.F.tolist()
    (g, h), (_, k) = step.G.tolist()
    (p, q), (_, r) = step.H.tolist()
    (x, y), (_, z) = X[0].tolist()
    values = np.ones((5, m))
    values[:4, 0] = x, y, z, x * z - y * y
    for level in range(-doublings, (m - 1).bit_length()):
        note(max(abs(a), abs(b), abs(c), abs(d)), max(g, k))
        det_G, det_H = g * k - h * h, p * r - q * q
        rows = (a * a, 2 * a * c, c * c), (a * b, a * d + b * c, c * d), (b * b, 2 * b * d, d * d)
        if level >= 0:  # `rows` takes (x, y, z) to the entries of FᵀXF
            known = 2**level
            new = values[:, known : 2 * known]
            weights = [(u, v, w, u * k - v * h + w * g, 0.0) for u, v, w in rows]
            parts = np.dot([*weights, (g, 2 * h, k, det_G, 1.0)], values[:, : new.shape[1]])
            np.add(parts[:3] / parts[3], ((p,), (q,), (r,)), out=new[:3])
            new[3] = new[0] * new[2] - new[1] * new[1]
        below = (1 + g * p + 2 * h * q + k * r + det_G * det_H) or np.nan
        w11, w12 = (1 + h * q + k * r) / below, -(g * q + h * r) / below  # W = (I + GH)⁻¹
        w21, w22 = -(h * p + k * q) / below, (1 + g * p + h * q) / below
        x, y, z = (p + det_H * k) / below, (q - det_H * h) / below, (r + det_H * g) / below  # HW
        u, v, w = (g + det_G * r) / below, (h - det_G * q) / below, (k + det_G * p) / below  # WG
        dp, dq, dr = (i * x + j * y + n * z for i, j, n in rows)
        p, q, r = p + dp, q + dq, r + dr
        g += a * a * u + 2 * a * b * v + b * b * w
        h += a * c * u + (a * d + b * c) * v + b * d * w
        k += c * c * u + 2 * c * d * v + d * d * w
        w11, w12, w21, w22 = (
            w11 * a + w12 * c,
            w11 * b + w12 * d,
            w21 * a + w22 * c,
            w21 * b + w22 * d,
        )
        a, b, c, d = a * w11 + b * w21, a * w12 + b * w22, c * w11 + d * w21, c * w12 + d * w22
    X.reshape(m, 4)[:] = values[[0, 1, 1, 2]].T
