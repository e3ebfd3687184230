"""The coordinates in which a leg is computed: centred at X, scaled, and turned if that helps."""

from typing import NamedTuple

import numpy as np

from riccati_lab import _core as core
from riccati_lab._solvers.flow.interval import Equation
from riccati_lab._solvers.flow.wide import Wide
from riccati_lab._solvers.matrices import largest, symmetric
from riccati_lab._types import Array

NEGLIGIBLE = 1e-24  # of the largest diagonal entry: even its root is below the accuracy we aim at
_OBLIQUE = 20  # if the scaled X is better conditioned than this, turning can gain little
_TURNING_GAIN = 4  # turning fills in exact zeros, so it has to win clearly
_TURNING_NOISE = 1e-14  # what eigenvectors in double precision leave of a zero eigenvalue


class Frame(NamedTuple):
    """Coordinates for one leg: X(t) = X + T·D(t)·Tᵀ, where D solves `change` from D(0) = 0."""

    change: Equation
    exact: tuple[Wide, Wide, Wide]  # its coefficients before rounding
    T: Array
    diagonal: Array  # of X in these coordinates
    floor: Array  # below this, a diagonal entry is noise

    def scale(self, D: Array) -> Array:
        """The natural size of each coordinate at X + T·D·Tᵀ: the root of its diagonal entry."""
        diagonal = self.diagonal + D.diagonal()
        return np.sqrt(np.maximum(diagonal, self.floor + NEGLIGIBLE * diagonal.max()))

    def relative_size(self, D: Array) -> float:
        """The largest entry of D, with each coordinate measured in its `scale`."""
        scale = self.scale(D)
        return float(largest(D / scale / scale[:, None]))

    def sensitivity(self) -> float:
        """How fast errors in the last bit of the coefficients change X, in relative terms."""
        return self.change.rate() + float(abs(self.change.K.diagonal()) @ self.diagonal)


class Written(NamedTuple):
    """The equation and X, written in the coordinates T."""

    A: Wide
    K: Wide
    Q: Wide
    X: Wide
    T: Array

    def scaled(self, d: Array) -> "Written":
        """X becomes X·ddᵀ, entry by entry. The d are powers of two, so nothing is rounded."""
        A, K, Q, X, T = self
        e = d[:, None]
        return Written(A * (d / e), K * (1 / d) * (1 / e), Q * d * e, X * d * e, T / d)

    def unit(self) -> "Written":
        """Scaled so that the diagonal of X is near 1."""
        diagonal = self.X.high.diagonal()
        return self.scaled(
            np.exp2(-np.round(np.log2(np.where(diagonal > core.TINY, diagonal, 1)) / 2))
        )

    def turned(self, vectors: Array) -> "Written":
        A, K, Q, X, T = self
        V = Wide.of(vectors)
        U = V.inverse(refinements=1)  # V is orthogonal, so one doubles the digits
        left, right = Wide.stacked(V.T, V.T, U, U), Wide.stacked(U.T, V, U.T, U.T)
        turned = left @ Wide.stacked(A, K, Q, X) @ right
        return Written(turned[0], turned[1], turned[2], turned[3], T @ vectors)

    def rounded(self) -> Equation:
        return Equation(self.A.high, symmetric(self.K.high), symmetric(self.Q.high))

    def frame(self, span: float, noise: float) -> Frame:
        """Centre the equation at X: A becomes A − KX, and Q the slope dX/dt."""
        A, K, Q, X, T = self.unit()
        KX = K @ X
        half = X @ (A - KX * 0.5)
        centred = Written(A - KX, K, half + half.T + Q, X, T)
        if not np.isfinite(centred.rounded()).all():
            raise OverflowError(
                "the solution overflows: its slope grows beyond the range of floats"
            )
        centred = centred.scaled(centred.rounded().balanced(span)[1])
        A, K, Q, X, T = centred
        floor = noise * (abs(self.T).max(axis=0) / abs(T).max(axis=0)) ** 2
        return Frame(centred.rounded(), (A, K, Q), T, X.high.diagonal(), floor + core.TINY)


def frame_at(equation: Written, X: Wide, span: float) -> Frame:
    given = equation._replace(X=X, T=np.eye(len(X.high)))
    plain, unit = given.frame(span, noise=core.TINY), given.unit()
    values, vectors = np.linalg.eigh(unit.X.high)
    if not values[0] < values[-1] / _OBLIQUE:
        return plain
    # X is far larger in some oblique direction, which no scaling can undo. Its eigenvectors may.
    turned = unit.turned(vectors).frame(span, noise=_TURNING_NOISE)
    return turned if _TURNING_GAIN * turned.sensitivity() < plain.sensitivity() else plain
