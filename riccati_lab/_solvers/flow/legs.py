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

from riccati_lab import _core as core
from riccati_lab._solvers.flow.frames import NEGLIGIBLE, Frame, Written, frame_at
from riccati_lab._solvers.flow.interval import HUGE, REACH, difference
from riccati_lab._solvers.flow.wide import Wide, solve_from_zero
from riccati_lab._solvers.homography import Homography
from riccati_lab._solvers.matrices import largest, symmetric
from riccati_lab._types import Array

_MOST_LEGS = 1000  # the hardest problems that we know take a few hundred
_LEFT_OVER = 2**-50  # of the duration: a rest this short is lost in the rounding of the time
_AMPLIFICATION = 100  # times n: a leg may cost two digits, which leaves 1e-14
_STALLS_TO_DOUBLE = 16  # a solution that never settles must not cost one leg for each period
_SHRINKING = 10  # once a scale falls by this factor, X + change begins to cancel
_ROUGH = 1e-4  # a leg that moved X by more than this has left an error worth polishing
_SETTLED = 1e-9  # F enters squared, so from here on the change has reached its limit
_LAST_BIT = 1e-16  # a relative change below this cannot move a float
ROUNDED_EIGENVALUE = 1e-13  # of a unit diagonal, times n: what rounding alone makes of zero


class Leg(NamedTuple):
    now: Fraction  # when it starts; exact, or an oscillation would lose its phase
    length: float
    climbed: float  # the part of `length` in which X moves
    rounding: float  # the error that floats would make on this leg, if that is known
    frame: Frame
    start: Wide
    end: Wide
    lift: Array  # added to `end` where rounding had given it a negative eigenvalue


def legs(
    equation: Written,
    X: Wide,
    now: int | Fraction,
    duration: float | Fraction,
    rng: np.random.Generator | None = None,
    wide: bool = False,
) -> Iterator[Leg]:
    """Advance X from the time `now` by `duration`.

    `rng` makes the rounding errors fall otherwise. `wide` all but removes them, but is slow.
    """
    now, left = Fraction(now), Fraction(duration)
    stalls = 0
    for _ in range(_MOST_LEGS):
        if left <= (0 if wide else _LEFT_OVER * duration):
            return
        span = float(left) if float(left) <= left else math.nextafter(float(left), 0)
        frame = frame_at(equation, X, span)

        if rng:
            ladder = frame.change.shaken(rng).ladder(span, REACH / 2)
        else:
            ladder = frame.change.ladder(span)
        allowed = _AMPLIFICATION * len(frame.T) * 2 ** (stalls / _STALLS_TO_DOUBLE)
        climbed, step, stalled = _climb(ladder, frame, allowed)
        stalls += stalled
        at_rest = frame.relative_size(step.H) * (span / climbed) < _LAST_BIT
        length = span if at_rest else climbed

        T = Wide.of(frame.T)
        change = solve_from_zero(*frame.exact, climbed) if wide else Wide.of(step.H)
        end = X + T @ change @ T.T
        if not largest(end.high) < HUGE:
            raise OverflowError(
                f"the solution overflows: it is beyond 1e300 at t = {float(now) + length:.6g}"
            )
        in_floats = X.high + frame.T @ step.H @ frame.T.T
        rounding = float(difference(end.high, in_floats)) if wide else 0.0

        lift = _lift(end.high)
        end = (end + end.T) * 0.5 + Wide.of(lift)
        yield Leg(now, length, climbed, rounding, frame, X, end, lift)
        X = end
        now += Fraction(length)
        left -= Fraction(length)
    raise FloatingPointError(
        f"the problem is too ill-conditioned to follow its solution beyond t = {float(now):.6g}"
    )


def _climb(
    ladder: Iterator[tuple[float, Homography]], frame: Frame, allowed: float
) -> tuple[float, Homography, bool]:
    """The longest interval that is safe, its map, and whether rounding was what stopped it."""
    length, step = next(ladder)
    first = frame.scale(0 * frame.T)
    before = frame.scale(step.H)
    noise = abs(step.G.diagonal())  # what the diagonal of G would be if nothing cancelled
    for longer, double in ladder:
        after = frame.scale(double.H)
        overflows = not np.isfinite(frame.T @ double.H @ frame.T.T).all()
        if overflows or (after < first / _SHRINKING).any():
            break

        change = frame.relative_size(step.H)
        if change > _ROUGH and largest(step.F) < _SETTLED:
            break  # at the limit: let one more leg polish it

        # An error in the change is carried on by F twice, and by the inverse of I + GH.
        growth = ((step.F * before[:, None] / after) ** 2).sum(axis=0).max()
        inversion = 1 + change * noise @ before**2
        if not change * growth * inversion < allowed:
            return length, step, True

        noise = np.maximum(noise + step.F**2 @ noise, double.G.diagonal())
        length, step, before = longer, double, after
    return length, step, False


def _lift(X: Array) -> Array:
    """What turns the sign of a negative eigenvalue, which would otherwise run off to −∞."""
    d = np.sqrt(np.maximum(X.diagonal(), NEGLIGIBLE * X.max() + core.TINY))
    values, vectors = np.linalg.eigh(X / d / d[:, None])
    negative = values < -ROUNDED_EIGENVALUE * len(d)
    root = d[:, None] * vectors * np.sqrt(np.where(negative, -2 * values, 0))
    return symmetric(root @ root.T)
