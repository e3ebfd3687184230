"""Matrices with about 29 digits, each held as the sum of two float matrices.

Near its limit the terms of the Riccati equation cancel almost completely. In double precision,
what is left would be rounding noise.
"""

import math
from dataclasses import dataclass

import numpy as np

from riccati_lab._solvers.flow.interval import Equation, halvings
from riccati_lab._solvers.matrices import largest, one_norm, solve
from riccati_lab._types import Array

_PADE_REACH = 1 / 32  # up to this norm, the approximant of degree 5 is exact to 26 digits
_GONE = 1e-30  # an F this small changes no wide digit any more


@dataclass(frozen=True)
class Wide:
    """`high` is the value rounded to floats, and `low` what that rounding left out."""

    high: Array
    low: Array

    @staticmethod
    def of(M: Array) -> "Wide":
        return Wide(M, np.zeros_like(M))

    @staticmethod
    def stacked(*parts: "Wide") -> "Wide":
        """For small matrices, a product of stacks costs little more than one product."""
        return Wide(np.array([M.high for M in parts]), np.array([M.low for M in parts]))

    @property
    def T(self) -> "Wide":
        return Wide(self.high.T, self.low.T)

    def __getitem__(self, index: int | tuple[slice, slice]) -> "Wide":
        return Wide(self.high[index], self.low[index])

    def __mul__(self, power_of_two: Array | float) -> "Wide":
        return Wide(self.high * power_of_two, self.low * power_of_two)

    def __add__(self, other: "Wide") -> "Wide":
        total = _sum(self.high, other.high)
        return _sum(total.high, total.low + (self.low + other.low))

    def __sub__(self, other: "Wide") -> "Wide":
        return self + other * -1.0

    def __matmul__(self, other: "Wide") -> "Wide":
        """Cut both factors into slices so short that they multiply without rounding (Ozaki)."""
        A1, A2, A3 = _slices(self.high, axis=-1)
        B1, B2, B3 = _slices(other.high, axis=-2)
        rest = A1 @ B3 + A2 @ (B2 + B3) + (A3 + self.low) @ other.high + self.high @ other.low
        return _sum(A1 @ B1, A1 @ B2) + _sum(A2 @ B1, rest)

    def times(self, factor: float) -> "Wide":
        """The product with any number; `*` is exact only for powers of two."""
        return Wide.of(factor * np.eye(len(self.high))) @ self

    def inverse(self, refinements: int = 2) -> "Wide":
        """The inverse in double precision, refined by Newton's method."""
        I = np.eye(len(self.high))
        W = Wide.of(solve(self.high, I))
        for _ in range(refinements):
            W = W + Wide.of(W.high @ (Wide.of(I) - self @ W).high)
        return W


def solve_from_zero(A: Wide, K: Wide, Q: Wide, length: float) -> Wide:
    """X(length) for X(0) = 0: the doubling of `interval.py` in wide arithmetic."""
    n = len(A.high)
    M = Wide(
        Equation(A.high, K.high, Q.high).hamiltonian(), Equation(A.low, K.low, Q.low).hamiltonian()
    )
    k = halvings(length, one_norm(M.high), _PADE_REACH)
    M, I = M.times(math.ldexp(length, -k)), Wide.of(np.eye(2 * n))
    square = M @ M  # expm(M) by the Padé approximant of degree 5
    even = I * 30240.0 + square @ (I * 3360.0 + square.times(30))
    odd = M @ (I * 15120.0 + square @ (I * 420.0 + square))
    P, I = (even - odd).inverse() @ (even + odd), I[:n, :n]
    F = P[:n, :n].inverse()
    G, H = F @ P[:n, n:], P[n:, :n] @ F
    for _ in range(k):
        if largest(F.high) < _GONE:
            break
        W = (I + G @ H).inverse()
        WF = W @ F
        F, G, H = F @ WF, G + F @ W @ G @ F.T, H + F.T @ H @ WF
    return H


def _sum(a: Array, b: Array) -> Wide:
    """a + b as rounded, and the error of that rounding (Knuth's two-sum)."""
    total = a + b
    part = total - a
    return Wide(total, (a - (total - part)) + (b - part))


def _slices(M: Array, axis: int) -> tuple[Array, Array, Array]:
    """The leading bits of each row or column, the next bits, and the rest."""
    bits = (52 - M.shape[axis].bit_length()) // 2
    shift = bits - np.frexp(abs(M).max(axis=axis, keepdims=True))[1]
    first = np.ldexp(np.round(np.ldexp(M, shift)), -shift)
    second = np.ldexp(np.round(np.ldexp(M - first, shift + bits)), -shift - bits)
    return first, second, M - first - second
