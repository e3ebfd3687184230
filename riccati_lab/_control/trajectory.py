"""Closed-loop trajectories without time stepping, so that stiffness costs nothing.

An interval map also ties the state y and the adjoint p at the two ends of its interval:

    y_right = F y_left − G p_right,        p_left = H y_left + Fᵀ p_right.

From y on the left and p on the right, the map for half the interval gives both in the middle.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from riccati_core import RiccatiProblem
from riccati_lab import _core as core
from riccati_lab._solvers.flow.data import Data
from riccati_lab._solvers.flow.interval import Equation
from riccati_lab._solvers.flow.legs import Leg, legs
from riccati_lab._types import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SAME_LENGTH = 2 * core.EPS  # of the time: the gaps of an even grid differ by this much
_SMOOTH = 1e-13  # of the cost so far: a panel whose halves agree this well is done
_MOST_PANELS = 2**15  # more would be chasing rounding errors
_TIMES_AT_ONCE = 4096  # bounds the working memory


class _Stretch:
    """The trajectory over one leg of the Riccati solution, in that leg's coordinates."""

    def __init__(self, leg: Leg, y: Array):
        self.length, self._leg = leg.length, leg
        self._back = np.linalg.inv(leg.frame.T)
        step, self.levels = leg.frame.change.shortest(leg.length)
        self._halves = []
        for _ in range(self.levels):
            self._halves.append((step, np.linalg.inv(np.eye(len(y)) + step.G @ step.H)))
            step = step.doubled()
        self._y = y @ leg.frame.T
        self._p, self.end = step.H @ self._y, step.F @ self._y @ self._back

    def __call__(self, s: Array) -> tuple[Array, Array]:
        """y and p at the times s after the start, one row for each."""
        y, p = np.tile(self._y, (len(s), 1)), np.tile(self._p, (len(s), 1))
        p_right, width = np.zeros_like(p), self.length
        for (F, G, H, _), W in reversed(self._halves):
            y_middle = (y @ F.T - p_right @ F @ G) @ W.T
            p_middle, width = y_middle @ H + p_right @ F, width / 2
            later = s >= width
            y[later], p[later], p_right[~later] = y_middle[later], p_middle[later], p_middle[~later]
            s = s - width * later
        total = term = np.hstack([y, p])
        M = -self._leg.frame.change.hamiltonian().T
        for k in range(1, 18):  # the rest of the way is short enough for a Taylor series
            term = term @ M * (s[:, None] / k)
            total = total + term
        y, p = np.hsplit(total, 2)
        y = y @ self._back
        return y, y @ self._leg.start.high + p @ self._leg.frame.T.T


def optimal_trajectory(
    problem: RiccatiProblem,
    T: float,
    y0: Array,
    t: Array,
    running_cost: Callable[[Array, Array], Array],
    rng: np.random.Generator | None = None,
) -> tuple[Array, Array, Array, float]:
    """y and p at the times t, the final state, and the integral of `running_cost(y, p)`.

    `rng` makes the rounding errors fall otherwise.
    """
    y, p = np.empty((2, len(t), problem.n))
    start, cost, given = 0.0, 0.0, Data(problem).written
    backwards = list(legs(given, given.X, 0, T, rng))
    for leg in reversed(backwards):
        stretch, last = _Stretch(leg, y0), leg is backwards[0]
        inside = (t >= start) & ((t < start + leg.length) | last) | (last & (t == T))
        s = np.where(t[inside] == T, leg.length, (t[inside] - start).clip(0, leg.length))
        y[inside], p[inside] = stretch(s)
        cost += _integral(stretch, running_cost, cost)
        y0, start = stretch.end, start + leg.length
    return y, p, y0, cost


def _integral(stretch: _Stretch, f: Callable[[Array, Array], Array], so_far: float) -> float:
    """Adaptive Gauss quadrature. The panels shrink towards both ends, where fast modes live."""

    def gauss(left: Array, width: Array) -> Array:
        s = (left[:, None] + width[:, None] * (_NODES + 1) / 2).ravel()
        values = [
            f(*stretch(part)) for part in np.array_split(s, math.ceil(len(s) / _TIMES_AT_ONCE))
        ]
        return np.concatenate(values).reshape(len(left), -1) @ _WEIGHTS * width / 2

    near = 0.5 ** np.arange(1, stretch.levels + 2)
    edges = stretch.length * np.unique([0, *near, *(1 - near), 1])
    left, width = edges[:-1], np.diff(edges)
    whole, total = gauss(left, width), 0.0
    for _ in range(stretch.levels):
        left, width = np.append(left, left + width / 2), np.tile(width / 2, 2)
        halves = gauss(left, width)
        error = abs(halves.reshape(2, -1).sum(axis=0) - whole)
        rough = np.tile(error > _SMOOTH * (so_far + total + halves.sum()), 2)
        total += halves[~rough].sum()
        left, width, whole = left[rough], width[rough], halves[rough]
        if not 0 < len(left) < _MOST_PANELS:
            break
    return float(total + whole.sum())


def held_feedback(loops: Iterable[Equation], y0: Array, t: Array) -> tuple[Array, float]:
    """The states at the times t and the running cost, with one closed loop on each interval.

    With K = 0, the map's F is the loop's transition matrix and ½yᵀHy its cost on the interval.
    """
    y, cost = np.tile(y0, (len(t), 1)), 0.0
    known_loop, known_length = None, 0.0
    for i, (length, loop) in enumerate(zip(np.diff(t).tolist(), loops, strict=False)):
        y[i + 1] = y[i]
        if not length:
            continue
        if loop is not known_loop or abs(length - known_length) > _SAME_LENGTH * abs(t[i + 1]):
            balanced, d = loop.balanced(length)
            *_, (_, step) = balanced.ladder(length)
            known_loop, known_length = loop, length
        scaled = y[i] / d
        y[i + 1] = d * (step.F @ scaled)
        cost += scaled @ step.H @ scaled / 2
    return y, cost
