"""The equation with constant coefficients, and the homography that carries X over an interval."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from riccati_lab._solvers.homography import Homography, identity
from riccati_lab._solvers.matrices import largest, one_norm, solve, symmetric
from riccati_lab._solvers.underflow import raised_exponential
from riccati_lab._types import Array

# Sixteen Taylor terms give expm(M) − I to rounding while ‖M‖ ≤ 0.75.
REACH = 0.75
TAYLOR_TERMS = 16
_TAYLOR = np.array([1 / math.factorial(k + 1) for k in range(TAYLOR_TERMS)]).reshape(4, 4)

HUGE = 1e300  # a solution beyond this has overflowed: floats end at 1.8e308
_UNDERFLOW = 1e-290  # below this, a difference in the sixteenth digit is no longer a normal float
_LAST_BIT = 3e-16  # a little more than one unit in the last place
_LOPSIDED = 1e8  # a smaller ratio of K to Q is within the reach of LAPACK's balancing

Note = Callable[[float, float], None]  # is told the largest entries of F and of G


def difference(X: Array, other: Array) -> Array:
    """How far two matrices, or two stacks, are apart, relative to their size."""
    return largest(X - other) / np.maximum(largest(X), _UNDERFLOW)


def shaken(M: Array, rng: np.random.Generator) -> Array:
    """M with errors in its last bit, such as rounding would make."""
    return M + M * rng.uniform(-_LAST_BIT, _LAST_BIT, M.shape)


def halvings(length: float, rate: float, reach: float) -> int:
    """How often to halve `length` until length·rate ≤ reach."""
    if not math.isfinite(rate):
        raise OverflowError("the coefficients of the equation overflow")
    return max(0, math.ceil(math.log2(length) + math.log2(rate) - math.log2(reach))) if rate else 0


def show(step: Homography, note: Note) -> None:
    note(float(abs(step.F).max()), float(step.G.max()))


class Equation(NamedTuple):
    """The coefficients of dX/dt = XA + AᵀX − XKX + Q. Here Q may be indefinite.

    `hamiltonian` and `scaled` also serve a stack of equations.
    """

    A: Array
    K: Array
    Q: Array

    def hamiltonian(self) -> Array:
        """[[−A, K], [Q, Aᵀ]]: if it drives (U, V), then V·U⁻¹ solves the equation."""
        *stack, n, _ = self.A.shape
        M = np.empty((*stack, 2 * n, 2 * n))
        M[..., :n, :n], M[..., :n, n:] = -self.A, self.K
        M[..., n:, :n], M[..., n:, n:] = self.Q, self.A.mT
        return M

    def rate(self) -> float:
        """A bound on how fast anything changes: the 1-norm of the Hamiltonian."""
        return one_norm(self.hamiltonian())

    def balanced(self, horizon: float) -> tuple[Self, Array]:
        """The equation of X·ddᵀ (entry by entry), and the powers of two d that balance it."""
        n, M = len(self.A), abs(self.hamiltonian())
        # LAPACK scales one state at a time, so it cannot undo a unit of cost that all states share.
        K, Q = M[:n, n:].max(), M[n:, :n].max()
        common = 1.0
        if K and Q and not Q / _LOPSIDED < K < Q * _LOPSIDED:
            common = 2.0 ** round((math.log2(K) - math.log2(Q)) / 4)
            M[:n, n:] /= common**2
            M[n:, :n] *= common**2

        M.flat[:: 2 * n + 1] += min(1 / horizon, HUGE)  # slower rates need no balancing
        exponent = np.log2(lapack.dgebal(M, scale=True)[3])
        d = common * np.exp2(np.round((exponent[:n] - exponent[n:]) / 2))
        return self.scaled(d), d

    def scaled(self, d: Array) -> Self:
        column = d[:, None]
        return type(self)(self.A * (d / column), self.K / d / column, self.Q * d * column)

    def shaken(self, rng: np.random.Generator) -> Self:
        A, K, Q = (shaken(M, rng) for M in self)
        return type(self)(A, symmetric(K), symmetric(Q))

    def shortest(self, length: float, reach: float = REACH) -> tuple[Homography, int]:
        """The map for length/2ᵏ, short enough for a Taylor series, and k."""
        M = self.hamiltonian()
        k = halvings(length, one_norm(M), reach)
        return short_map(raised_exponential(_expm1(M * math.ldexp(length, -k)))), k

    def ladder(self, length: float, reach: float = REACH) -> Iterator[tuple[float, Homography]]:
        """Yield (interval, map) for length/2ᵏ, …, length/2, length."""
        step, k = self.shortest(length, reach)
        for level in range(k, 0, -1):
            yield math.ldexp(length, -level), step
            if step.is_constant():
                break
            step = step.doubled()
        yield length, step


def short_map(P: Array) -> Homography:
    """The map of a short interval, from the Hamiltonian's exponential over it, less I."""
    n = P.shape[-1] // 2
    I = identity(n)
    W = solve(I + P[..., :n, :n], P[..., :n, :])
    E = -W[..., :n]
    F = I + E
    return Homography(F, W[..., n:], P[..., n:, :n] @ F, E)


def maps_of(M: Array) -> tuple[Homography, Array]:
    """The maps for a stack of Hamiltonians, each times the length of its interval.

    With them comes the largest entry that each F has on the way.
    """
    norms = abs(M).sum(axis=1).max(axis=1)
    doublings = np.frexp(norms / REACH)[1].clip(min=0)
    F, G, H, E = short_map(_expm1(np.ldexp(M, -doublings[:, None, None])))
    assert E is not None
    peaks = largest(F)
    for level in range(doublings.max(initial=0)):
        due = doublings > level
        step = Homography(F[due], G[due], H[due], E[due]).doubled()
        F[due], G[due], H[due] = step[:3]
        E[due] = step.F - identity(F.shape[-1]) if step.E is None else step.E
        peaks[due] = np.maximum(peaks[due], largest(step.F))
    return Homography(F, G, H), peaks


def _expm1(M: Array) -> Array:
    """expm(M) − I without forming expm(M), in six products (Paterson and Stockmeyer)."""
    square = M @ M
    fourth = square @ square
    powers = np.array([M, square, square @ M, fourth])
    *lower, P = _TAYLOR.dot(powers.reshape(4, -1)).reshape(powers.shape)
    for part in reversed(lower):
        P = part + fourth @ P
    return np.asarray(P)
