"""Doubling with restarts, for the problems on which plain doubling loses digits.

Each leg computes only the change from the X reached so far. Its F is then the transition matrix
of the closed loop, which stays small where the plain F explodes, and near the limit each leg
removes the error of the one before, as a Newton step would.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from riccati_lab._flow.interval import REACH, Equation, largest, symmetric
from riccati_lab._flow.wide import Wide, solve_from_zero
from riccati_lab._types import Array

_MOST_LEGS = 1000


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
        return np.sqrt(np.maximum(diagonal, self.floor + 1e-24 * diagonal.max()))

    def sensitivity(self) -> float:
        """How fast errors in the last bit of the coefficients change X, in relative terms."""
        return self.change.rate() + float(abs(self.change.K.diagonal()) @ self.diagonal)


class Leg(NamedTuple):
    length: float
    frame: Frame
    start: Wide
    end: Wide
    lift: Array  # added to `end` where rounding had given it a negative eigenvalue


def legs(
    equation: Equation,
    X: Wide,
    now: float,
    duration: float | Fraction,
    rng: np.random.Generator | None = None,
    wide: bool = False,
) -> Iterator[Leg]:
    """Advance X from the time `now` by `duration`.

    `rng` makes the rounding errors fall otherwise. `wide` all but removes them, but is slow.
    """
    left, stalls = Fraction(duration), 0  # exact, or an oscillation would lose its phase
    for _ in range(_MOST_LEGS):
        if left <= (0 if wide else duration / 2**50):
            return
        span = float(left) if float(left) <= left else math.nextafter(float(left), 0)
        frame = _frame(equation, X, span)
        ladder = (frame.change.shaken(rng) if rng else frame.change).ladder(
            span, REACH / 2 if rng else REACH
        )
        # A solution that never settles must not cost one leg per period: be ever more lenient.
        limit = 1e2 * len(frame.T) * 2 ** (stalls / 16)
        length, step = next(ladder)
        first, before = frame.scale(0 * frame.T), frame.scale(step.H)
        noise = abs(step.G.diagonal())  # what the diagonal of G would be if nothing cancelled
        for longer, double in ladder:
            after = frame.scale(double.H)
            if not np.isfinite(frame.T @ double.H @ frame.T.T).all() or (after < first / 10).any():
                break  # too far, or X has shrunk a hundredfold and X + change begins to cancel
            change = float(largest(step.H / before / before[:, None]))
            if change > 1e-4 and step.E is None and largest(step.F) < 1e-9:
                break  # at the limit: let one more leg polish it
            if not _amplification(step.F, noise, change, before, after) < limit:
                stalls += 1
                break
            noise = np.maximum(noise + step.F**2 @ noise, double.G.diagonal())
            length, step, before = longer, double, after
        T = Wide.of(frame.T)
        end = X + T @ (solve_from_zero(*frame.exact, length) if wide else Wide.of(step.H)) @ T.T
        if largest(step.H / before / before[:, None]) * (span / length) < 1e-16:
            length = span  # at this pace, the rest of the way would not move the last bit
        left, now = left - Fraction(length), now + length
        if not largest(end.high) < 1e300:
            raise OverflowError(f"the solution overflows: it is beyond 1e300 at t = {now:.6g}")
        lift = _lift(end.high)
        start, X = X, (end + end.T) * 0.5 + Wide.of(lift)
        yield Leg(length, frame, start, X, lift)
    raise FloatingPointError(
        f"the problem is too ill-conditioned to follow its solution beyond t = {now:.6g}"
    )


def _amplification(F: Array, noise: Array, change: float, before: Array, after: Array) -> float:
    """By how much a doubling magnifies rounding errors, relative to the size of X."""
    growth = ((F * before[:, None] / after) ** 2).sum(axis=0).max()
    return float(change * growth * (1 + change * noise @ before**2))


class _Written(NamedTuple):
    """The equation and X, written in the coordinates T."""

    A: Wide
    K: Wide
    Q: Wide
    X: Wide
    T: Array

    def scaled(self, d: Array) -> "_Written":
        """X becomes X·ddᵀ, entry by entry. The d are powers of two, so nothing is rounded."""
        A, K, Q, X, T = self
        e = d[:, None]
        return _Written(A * (d / e), K * (1 / d) * (1 / e), Q * d * e, X * d * e, T / d)

    def unit(self) -> "_Written":
        """Scaled so that the diagonal of X is near 1."""
        diagonal = self.X.high.diagonal()
        return self.scaled(
            np.exp2(-np.round(np.log2(np.where(diagonal > 1e-300, diagonal, 1)) / 2))
        )

    def turned(self, vectors: Array) -> "_Written":
        A, K, Q, X, T = self
        V = Wide.of(vectors)
        U = V.inverse()
        return _Written(V.T @ A @ U.T, V.T @ K @ V, U @ Q @ U.T, U @ X @ U.T, T @ vectors)

    def rounded(self) -> Equation:
        return Equation(self.A.high, symmetric(self.K.high), symmetric(self.Q.high))

    def frame(self, span: float, noise: float) -> Frame:
        """Centre the equation at X: A becomes A − KX, and Q the slope dX/dt."""
        A, K, Q, X, T = self.unit()
        KX = K @ X
        half = X @ (A - KX * 0.5)
        centred = _Written(A - KX, K, half + half.T + Q, X, T)
        if not np.isfinite(centred.rounded()).all():
            raise OverflowError(
                "the solution overflows: its slope grows beyond the range of floats"
            )
        centred = centred.scaled(centred.rounded().balanced(span)[1])
        A, K, Q, X, T = centred
        floor = noise * (abs(self.T).max(axis=0) / abs(T).max(axis=0)) ** 2
        return Frame(centred.rounded(), (A, K, Q), T, X.high.diagonal(), floor + 1e-300)


def _frame(equation: Equation, X: Wide, span: float) -> Frame:
    A, K, Q = map(Wide.of, equation)
    given = _Written(A, K, Q, X, np.eye(len(X.high)))
    plain, unit = given.frame(span, noise=1e-300), given.unit()
    values, vectors = np.linalg.eigh(unit.X.high)
    if not values[0] < values[-1] / 20:
        return plain
    # X is far larger in some oblique direction, which no scaling can undo. Its eigenvectors may.
    turned = unit.turned(vectors).frame(span, noise=1e-14)
    return turned if 4 * turned.sensitivity() < plain.sensitivity() else plain


def _lift(X: Array) -> Array:
    """What turns the sign of a negative eigenvalue, which would otherwise run off to −∞."""
    d = np.sqrt(np.maximum(X.diagonal(), 1e-24 * X.max() + 1e-300))
    values, vectors = np.linalg.eigh(X / d / d[:, None])
    root = vectors * np.sqrt(np.where(values < -1e-13 * len(d), -2 * values, 0)) * d[:, None]
    return symmetric(root @ root.T)
