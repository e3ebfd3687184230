"""Plain doubling in one set of coordinates."""

from functools import cached_property
from typing import Self

import numpy as np

from riccati_lab import _core as core
from riccati_lab._progress import Report, silent
from riccati_lab._solvers.flow.grid import fill_grid
from riccati_lab._solvers.flow.interval import REACH, Equation, shaken, show
from riccati_lab._solvers.flow.ladder import Ladder
from riccati_lab._solvers.flow.risk import Risk
from riccati_lab._solvers.matrices import chunks, symmetric
from riccati_lab._types import Array

_EVEN = 4 * core.EPS  # times that np.linspace or np.arange made are evenly spaced to this


def is_grid(t: Array) -> bool:
    """Whether the times are evenly spaced, and not all the same."""
    if len(t) < 2 or t[0] == t[-1]:
        return False
    gap = (t[-1] - t[0]) / (len(t) - 1)
    return bool((abs(t[0] + gap * np.arange(len(t)) - t) <= _EVEN * t).all())


class Doubling:
    """The solution on [0, T], as basis·Y·basisᵀ, where Y solves `equation` from Y(0) = `start`.

    With no `basis`, it is Y itself.
    """

    def __init__(
        self,
        equation: Equation,
        start: Array,
        T: float,
        basis: Array | None = None,
        reach: float = REACH,
    ):
        self._given = equation, start, T, basis
        self._equation, self.d = equation.balanced(T)
        self._weight = self.d * self.d[:, None]
        self._start = start * self._weight
        self._T, self._basis, self._reach = T, basis, reach

    def __call__(self, t: Array, report: Report = silent) -> Array:
        """X at the non-decreasing times t."""
        return self._as_given(self._run(t, None, report))

    def with_risk(self, t: Array, report: Report) -> tuple[Array, float, float]:
        """The same for times that end at T; a generous bound on its error; and the largest ‖F‖²."""
        risk = Risk()
        Y = self._run(t, risk, report)
        bound = risk.bound(Y, self._start, self.d)
        return self._as_given(Y), bound, risk.growth

    def shaken(self, seed: int) -> Self:
        """The same with other rounding errors, in the data and on the way."""
        equation, start, T, basis = self._given
        rng = np.random.default_rng(seed)
        other = type(self)(equation.shaken(rng), symmetric(shaken(start, rng)), T, basis, REACH / 2)
        # A shake moves a float by whole units, which can cancel exactly. Odd scales round afresh.
        scales = rng.uniform(0.9, 1.1, len(start))
        other._equation = other._equation.scaled(scales)
        other._start = other._start * np.outer(scales, scales)
        other._weight = other._weight * np.outer(scales, scales)
        return other

    def _run(self, t: Array, risk: Risk | None, report: Report) -> Array:
        if len(t) == 1 and t[0] and "_ladder" not in vars(self):  # no need to keep the maps
            return self._on_grid(np.array([0, t[0]]), risk, silent)[1:]
        if is_grid(t) and (len(t) > 2 or t.tolist() == [0, self._T]):
            return self._on_grid(t, risk, report)
        self._show_ladder(risk)
        return self._ladder(self._start, t)

    def _on_grid(self, t: Array, risk: Risk | None, report: Report) -> Array:
        Y = np.empty((len(t), *self._start.shape))
        Y[0] = self._start
        if t[0]:  # then the grid's own maps do not span the whole horizon
            self._show_ladder(risk)
            Y[0] = self._ladder(self._start, t[:1])[0]
        gap = (t[-1] - t[0]) / (len(t) - 1)
        note = (risk or Risk()).note
        fill_grid(Y, *self._equation.shortest(gap, self._reach), note, report)
        return Y

    @cached_property
    def _ladder(self) -> Ladder:
        return Ladder(self._equation, self._T, self._reach)

    def _show_ladder(self, risk: Risk | None) -> None:
        if risk is None:
            return
        for _, step in self._ladder.rungs:
            show(step, risk.note)
        risk.intervals = 1.0

    def _as_given(self, Y: Array) -> Array:
        Y /= self._weight
        if self._basis is not None:
            for part in chunks(len(Y), len(self._basis)):
                Y[part] = symmetric(self._basis @ Y[part] @ self._basis.T)
        return Y
