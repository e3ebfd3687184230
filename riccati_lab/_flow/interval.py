"""The map X ↦ H + FᵀX(I + GX)⁻¹F that carries the solution over an interval, and its doubling."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from riccati_lab._types import Array

# Sixteen Taylor terms give expm(M) − I to rounding while ‖M‖ ≤ 0.75.
REACH = 0.75
_TAYLOR = np.array([1 / math.factorial(k) for k in range(1, 17)]).reshape(4, 4)


@lru_cache(maxsize=2)
def identity(n: int) -> Array:
    """I, shared between calls: for small n, building it costs as much as a product."""
    I = np.eye(n)
    I.flags.writeable = False
    return I


def symmetric(X: Array) -> Array:
    return (X + X.swapaxes(-1, -2)) * 0.5


def largest(X: Array) -> Array:
    """The largest absolute entry of a matrix, or of each matrix in a stack."""
    return np.asarray(abs(X).max(axis=(-2, -1)))


def difference(X: Array, other: Array) -> Array:
    """How far two matrices, or two stacks, are apart, relative to their size."""
    return largest(X - other) / np.maximum(largest(X), 1e-290)


def shaken(M: Array, rng: np.random.Generator) -> Array:
    """M with errors in its last bit, such as rounding would make."""
    return M + M * rng.uniform(-3e-16, 3e-16, M.shape)


def solve(A: Array, B: Array) -> Array:
    """A⁻¹B, or NaN if A is singular."""
    if A.ndim == 2 and len(A) <= 32:  # too small for threads, and NumPy's overhead would dominate
        _, _, X, singular = lapack.dgesv(A, B)
        return np.asarray(X * np.nan if singular else X)
    try:
        return np.linalg.solve(A, B).astype(float, copy=False)
    except np.linalg.LinAlgError:
        return B * np.nan


def halvings(length: float, rate: float, reach: float) -> int:
    """How often to halve `length` until length·rate ≤ reach."""
    if not math.isfinite(rate):
        raise OverflowError("the coefficients of the equation overflow")
    return max(0, math.ceil(math.log2(length) + math.log2(rate) - math.log2(reach))) if rate else 0


class IntervalMap(NamedTuple):
    """X ↦ H + FᵀX(I + GX)⁻¹F.

    E = F − I is carried along until F has decayed. A slow mode of a stiff problem shows in F only
    as 1 − (something tiny), and E keeps the digits that this subtraction would drop.
    """

    F: Array
    G: Array
    H: Array
    E: Array | None

    def __call__(self, X: Array) -> Array:
        """Move one matrix, or a stack of them, to the end of the interval."""
        F, G, H, _ = self
        return symmetric(H + F.T @ (X @ solve(identity(len(F)) + G @ X, F)))

    def doubled(self) -> "IntervalMap":
        """The map for twice the interval."""
        F, G, H, E = self
        n, GH = len(F), G.dot(H)
        I = identity(n)
        W = solve(I + GH, np.concatenate([F if E is None else E - GH, G], axis=1))
        WF, WG = W[:, :n], W[:, n:]
        if E is None:
            F2 = F.dot(WF)
        else:
            E = E + F.dot(WF)
            F2, WF = I + E, I + WF
            E = E if np.vdot(F2, F2) > 0.25 else None
        return IntervalMap(F2, G + F.dot(WG).dot(F.T), H + F.T.dot(H).dot(WF), E)


class Equation(NamedTuple):
    """The coefficients of dX/dt = XA + AᵀX − XKX + Q. Here Q may be indefinite."""

    A: Array
    K: Array
    Q: Array

    def hamiltonian(self) -> Array:
        """[[−A, K], [Q, Aᵀ]]: if it drives (U, V), then V·U⁻¹ solves the equation."""
        n = len(self.A)
        M = np.empty((2 * n, 2 * n))
        M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:] = -self.A, self.K, self.Q, self.A.T
        return M

    def rate(self) -> float:
        """A bound on how fast anything changes: the 1-norm of the Hamiltonian."""
        return float(abs(self.hamiltonian()).sum(axis=0).max())

    def balanced(self, horizon: float) -> tuple[Self, Array]:
        """The equation of X·ddᵀ (entry by entry), and the powers of two d that balance it."""
        n, M = len(self.A), abs(self.hamiltonian())
        M.flat[:: 2 * n + 1] += min(1 / horizon, 1e300)  # slower rates need no balancing
        exponent = np.log2(lapack.dgebal(M, scale=True)[3])
        d = np.exp2(np.round((exponent[:n] - exponent[n:]) / 2))
        column = d[:, None]
        return type(self)(self.A * (d / column), self.K / d / column, self.Q * d * column), d

    def shaken(self, rng: np.random.Generator) -> Self:
        A, K, Q = (shaken(M, rng) for M in self)
        return type(self)(A, symmetric(K), symmetric(Q))

    def shortest(self, length: float, reach: float = REACH) -> tuple[IntervalMap, int]:
        """The map for length/2ᵏ, short enough for a Taylor series, and k."""
        n, M = len(self.A), self.hamiltonian()
        k = halvings(length, abs(M).sum(axis=0).max(), reach)
        P = _expm1(M * math.ldexp(length, -k))
        I = identity(n)
        W = solve(I + P[:n, :n], P[:n])
        E = -W[:, :n]
        F = I + E
        return IntervalMap(F, W[:, n:], P[n:, :n].dot(F), E), k

    def ladder(self, length: float, reach: float = REACH) -> Iterator[tuple[float, IntervalMap]]:
        """Yield (interval, map) for length/2ᵏ, …, length/2, length."""
        step, k = self.shortest(length, reach)
        for level in range(k, 0, -1):
            yield math.ldexp(length, -level), step
            if step.E is None and not step.F.any():  # the map is constant from here on
                break
            step = step.doubled()
        yield length, step


def _expm1(M: Array) -> Array:
    """expm(M) − I without forming expm(M), in six products (Paterson and Stockmeyer)."""
    square = M.dot(M)
    powers = np.array([M, square, square.dot(M), fourth := square.dot(square)])
    *lower, P = _TAYLOR.dot(powers.reshape(4, -1)).reshape(powers.shape)
    for part in reversed(lower):
        P = part + fourth.dot(P)
    return np.asarray(P)
