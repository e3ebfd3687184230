"""Plain doubling: fast, and accurate unless F grows large. It declines what it cannot vouch for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from riccati_core import _EPS, _show_progress
from riccati_lab._flow.grid import fill_grid
from riccati_lab._flow.interval import (
    REACH,
    Equation,
    IntervalMap,
    difference,
    shaken,
    symmetric,
)
from riccati_lab._types import Array

_TRUSTED = 1e-11  # an a priori error bound below this needs no second run
_AGREED = 2e-12  # otherwise runs with different rounding must agree this well
_HOPELESS = 1e-4  # beyond this bound, two runs could agree on the same wrong answer


@dataclass
class _Risk:
    """What amplifies rounding errors, gathered over the ladder of doubled maps."""

    growth: float = 1.0  # the largest ‖F‖²
    memory: float = 1.0  # how many of the shortest intervals pass before F decays
    G: float = 0.0  # the largest ‖G‖
    intervals: float = 1.0

    def note(self, F: float, G: float) -> None:
        """Record the largest entries of the next map. NaN ends up in `memory`."""
        self.growth, self.G = max(self.growth, F * F), max(self.G, G)
        self.memory += self.intervals * min(F * F, 1.0) + 0.0 * G
        self.intervals *= 2

    def bound(self, X: Array, X0: Array, d: Array) -> float:
        """A generous estimate of the relative error in the balanced trajectory X."""
        weights = (d.min() / d[:, None]) ** (0, 2)
        size, unbalanced = abs(X.diagonal(axis1=1, axis2=2)).dot(weights).T
        size[size == 0] = np.nan  # an exact zero has no error
        peak, least = float(np.fmax.reduce(size, initial=0.0)), np.fmin.reduce(size, initial=np.inf)
        start = sum(X0.diagonal().tolist())
        # Besides: X may shrink far below X0, and undoing the balance may expose small entries.
        besides = start / least + np.fmax.reduce(size / unbalanced, initial=0.0)
        return float(
            _EPS * self.growth * ((self.memory + self.G) * (1 + max(peak, start)) + besides)
        )


def quick_flow(equation: Equation, X0: Array, t: Array, progress: bool) -> Array | None:
    """X at the times t, or None if plain doubling may be inaccurate."""
    if not t.size or not t[-1]:
        return np.repeat(X0[None], t.size, axis=0)
    equation, d = equation.balanced(t[-1])
    weight = d * d[:, None]
    start = X0 * weight
    X, risk = _run(equation, start, t, REACH, progress)
    bound = risk.bound(X, start, d)
    X /= weight
    if not (bound < _HOPELESS and X.max() < 1e300):
        return None
    size = max(1, 2**14 // X0.size)  # compare in parts, to bound the working memory
    for seed in range(3 if bound > _TRUSTED else 0):  # one shaken run can agree by luck
        rng = np.random.default_rng(seed)
        again, _ = _run(equation.shaken(rng), symmetric(shaken(start, rng)), t, REACH / 2, progress)
        parts = (slice(i, i + size) for i in range(0, len(t), size))
        gap = np.max([difference(X[part], again[part] / weight).max() for part in parts])
        if not gap < _AGREED:
            return None
        if gap < _AGREED / 30:
            break
    return X


def _run(
    equation: Equation, X0: Array, t: Array, reach: float, progress: bool
) -> tuple[Array, _Risk]:
    X, risk = np.empty((len(t), *X0.shape)), _Risk()
    report: Callable[[int], None] = lambda done: _show_progress(done, len(t)) if progress else None

    def climb(length: float, risk: _Risk | None = None) -> IntervalMap:
        for _, step in equation.ladder(length, reach):
            if risk:
                risk.note(float(abs(step.F).max()), float(step.G.max()))
        return step

    gap = (t[-1] - t[0]) / max(len(t) - 1, 1)
    if len(t) > 2 and gap and (abs(t[0] + gap * np.arange(len(t)) - t) <= 4 * _EPS * t).all():
        X[0] = climb(t[0])(X0) if t[0] else X0
        if t[0]:  # the grid's own ladder does not span the whole horizon
            climb(t[-1], risk)
        risk.intervals = 1.0
        fill_grid(X, *equation.shortest(gap, reach), risk.note, report)
        return X, risk
    whole, over = climb(t[-1], risk), lru_cache(maxsize=16)(climb)
    now, current = 0.0, X0
    for i, time in enumerate(t.tolist()):
        if time > now:
            current = whole(X0) if time == t[-1] else over(time - now)(current)
        X[i], now = current, time
        report(i + 1)
    return X, risk
