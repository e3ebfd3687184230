"""An integration, and an estimate of its error: from a bound, or else from a second run."""

from bisect import bisect_left
from typing import Any

import numpy as np

from riccati_lab._progress import Report, silent
from riccati_lab._solvers.varying.escape import FiniteEscapeError
from riccati_lab._solvers.varying.integrator import Integrator
from riccati_lab._solvers.varying.problem import Problem
from riccati_lab._solvers.varying.trust import Estimated, gap, surely_tolerated, tolerated
from riccati_lab._types import Array

LOOSER = 10  # the second run's tolerance; its error is the larger, so the estimate is generous
SHORTER = 0.7  # its longest step, or steps that are all at that limit would repeat their errors
TIGHTEST_STEP = 1e-13  # the least rtol that rounding lets a step meet
_LOOK_EVERY = 16  # steps. Together, so many make about the error that one of them may
_MOST_NUMBERS = 2**22  # in the looks that are kept for comparison
_FOR_A_POLE = 1e-9  # the tolerance that gives the time of a pole to six digits and more


class Integrated:
    """X at the `times`. If those are None, X at any time, from the polynomial of each step.

    Attributes
    ----------
    looks : dict
        The packed X at the end of some steps, by their time.
    amplification : float
        For semidefinite data, the error is about rtol times this at most.
    neglected : bool
        Whether an entry that was too faint to be followed should be growing.
    """

    def __init__(
        self, problem: Problem, times: Array | None, integrator: Integrator, report: Report = silent
    ):
        self._problem, self._places = problem, integrator.triangle.places
        self._times = np.empty(0) if times is None else times
        self._packed = np.empty((len(self._times), len(integrator.triangle.rows)))
        self._done = int(np.count_nonzero(self._times == problem.start))
        self._packed[: self._done] = integrator.triangle.pack(problem.X0)
        self._ends: list[float] = []
        self._polynomials: list[tuple[float, Any]] = []
        self.looks: dict[float, Array] = {}
        self.amplification = 0.0

        upcoming = [*self._times.tolist(), np.inf]
        for count, (piece, solver) in enumerate(integrator.steps(), start=1):
            now = piece.start + solver.t
            if times is None:
                self._ends.append(now)
                self._polynomials.append((piece.start, solver.dense_output()))
            elif upcoming[self._done] <= now:
                self._store(piece.start, solver, int(times.searchsorted(now, side="right")))
                report(self._done)
            if count % _LOOK_EVERY == 0:
                self._keep(now, solver.y)
                self.amplification += integrator.tolerance.amplification(solver.y)

        self._packed[self._done :] = solver.y  # the end, if rounding has missed it
        self.looks[problem.end] = solver.y
        self.amplification += integrator.tolerance.amplification(solver.y)
        self.neglected = False
        if integrator.tolerance.neglects(solver.y):
            loop = integrator.triangle.loop(piece, solver.t, solver.y)
            self.neglected = np.linalg.eigvals(loop).real.max() * problem.length > 1

    def _keep(self, time: float, x: Array) -> None:
        if len(self.looks) * len(x) > _MOST_NUMBERS:
            self.looks = dict(list(self.looks.items())[::2])
        self.looks[time] = x.copy()

    def _store(self, start: float, solver: Any, reached: int) -> None:
        polynomial = solver.dense_output()
        if reached == self._done + 1:  # SciPy is quicker for a single time
            self._packed[self._done] = polynomial(self._times[self._done] - start)
        else:
            due = slice(self._done, reached)
            self._packed[due] = polynomial(self._times[due] - start).T
        self._done = reached

    def at(self, time: float) -> Array:
        if time == self._problem.start:
            return self._problem.X0.copy()
        i = min(bisect_left(self._ends, time), len(self._ends) - 1)
        start, polynomial = self._polynomials[i]
        return polynomial(time - start)[self._places]

    def __call__(self, t: Array) -> Array:
        if not self._ends:
            return self._packed[self._times.searchsorted(t)].take(self._places, axis=1)
        return np.array([self.at(time) for time in t.tolist()]).reshape(len(t), *self._places.shape)


def by_integration(
    problem: Problem, times: Array | None, rtol: float, report: Report
) -> Estimated[Integrated]:
    tight = rtol if problem.convex else min(rtol, _FOR_A_POLE)
    first = Integrator(problem, tight)
    others = (Integrator(problem, LOOSER**k * tight, SHORTER**k) for k in (1, 0.5))
    try:
        run = Integrated(problem, times, first, report)
    except FiniteEscapeError as escape:
        _confirm(problem, next(others), escape)
        raise
    if run.neglected:
        return Estimated(run, np.inf)
    bound = run.amplification * tight
    bounded = problem.convex and not (first.strained or first.tolerance.widened)
    if bounded and bound <= tolerated(rtol):
        return Estimated(run, bound)

    known = {time: x[first.triangle.places] for time, x in run.looks.items()}
    if times is not None:
        known |= dict(zip(times.tolist(), run(times), strict=True))
    checked = np.array(sorted(known))
    X = np.array([known[time] for time in checked.tolist()])
    asked = ... if times is None else checked.searchsorted(times)

    error = 0.0
    for integrator in others:
        try:
            other = Integrated(problem, checked, integrator)(checked)
        except (OverflowError, FloatingPointError):
            return Estimated(run, np.inf)
        error = max(error, gap(X, other, problem.units, asked, signed=not problem.convex))
        if not surely_tolerated(rtol) < error <= tolerated(rtol):
            break
    return Estimated(run, error)


def _confirm(problem: Problem, second: Integrator, escape: FiniteEscapeError) -> None:
    """An error of the steps can also run off to infinity, but not at the same time in two runs."""
    try:
        if not problem.convex:
            for _ in second.steps():
                pass
    except FiniteEscapeError as again:
        if abs(again.time - escape.time) < tolerated(_FOR_A_POLE) * (escape.time - problem.start):
            return
    message = "the problem is too ill-conditioned to follow its solution beyond"
    raise FloatingPointError(f"{message} t = {abs(escape.time):.6g}") from None
