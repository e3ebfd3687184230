"""The exact flow with K = 0, over many gaps of any lengths.

The map of a gap h is X ↦ H + FᵀXF, with F = exp(Ah) and H = ∫₀ʰ exp(Aᵀs)·Q·exp(As) ds. A gap is a
whole number of short units, whose maps come from doubling, and a rest for a Taylor series.
H is kept as a root: formed in full, a growing mode would drown the others.
"""

import math

import numpy as np

from riccati_lab._solvers.flow.interval import REACH, TAYLOR_TERMS, Equation, halvings
from riccati_lab._solvers.homography import identity
from riccati_lab._solvers.triangles import triangle
from riccati_lab._types import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)  # within REACH, they give H to rounding


class Gaps:
    """Gives F and a root of H for gaps up to `longest`. Q is Q_rootᵀ·Q_root."""

    def __init__(self, A: Array, Q_root: Array, longest: float):
        n = len(A)
        horizon = longest or 1.0
        zero = np.zeros((n, n))
        balanced, d = Equation(A, zero, zero).balanced(horizon)
        self.rate = balanced.rate()

        above = 2.0 ** math.floor(math.log2(horizon)) * 2  # a power of two splits gaps exactly
        levels = halvings(above, self.rate, REACH)
        self._unit = math.ldexp(above, -levels)

        terms = [identity(n)]
        for k in range(1, TAYLOR_TERMS + 1):
            terms.append(terms[-1] @ A * (self._unit / k))
        self._F_terms = np.array(terms)

        # Gauss's rule writes H as a sum of squares, with one block of rows for each node.
        seen = Q_root[Q_root.any(axis=1)] @ self._F_terms
        powers = np.vander((_NODES + 1) / 2, len(terms), increasing=True).T
        weighted = powers * np.sqrt(_WEIGHTS / 2)
        self._root_terms = (weighted[..., None, None] * seen[:, None]).reshape(len(terms), -1, n)

        # The maps for 1, 2, 4, … units.
        self._ladder: list[tuple[Array, Array]] = []
        step, _ = balanced.shortest(self._unit)
        rows = self._short(np.array([self._unit]))[1][0]
        for _ in range(levels):
            F = step.F * d[:, None] / d
            Z = triangle(rows)
            self._ladder.append((F, Z))
            rows = np.vstack([Z, Z @ F])
            step = step.doubled()

    def __call__(self, lengths: Array) -> tuple[Array, Array]:
        """Stacks of F and of roots of H. The roots have more rows than columns."""
        units, rest = np.divmod(lengths, self._unit)
        F, Z = self._short(rest)
        if not units.any():
            return F, Z

        counts, which = np.unique(units, return_inverse=True)
        long_F, long_Z = self._long(counts)
        return long_F[which] @ F, np.concatenate([Z, long_Z[which] @ F], axis=1)

    def _short(self, lengths: Array) -> tuple[Array, Array]:
        """One matrix product sums the Taylor series for all the gaps."""
        powers = np.vander(lengths / self._unit, len(self._F_terms), increasing=True)
        F = np.tensordot(powers, self._F_terms, axes=1)
        Z = np.tensordot(powers * np.sqrt(lengths)[:, None], self._root_terms, axes=1)
        return F, Z

    def _long(self, counts: Array) -> tuple[Array, Array]:
        """Each binary digit of a count calls for one map of the ladder."""
        n = self._F_terms.shape[-1]
        F = np.tile(identity(n), (len(counts), 1, 1))
        Z = np.zeros_like(F)
        for rung_F, rung_Z in self._ladder:
            counts, digits = np.divmod(counts, 2)
            due = digits == 1
            if due.any():
                Z[due] = triangle(np.concatenate([Z[due], rung_Z @ F[due]], axis=1))
                F[due] = rung_F @ F[due]
        return F, Z
