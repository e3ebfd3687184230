"""`exact_flow`: check the arguments, and take the quickest route that is accurate."""

from __future__ import annotations  # or help() spells out ArrayLike over a whole screen

import warnings

import numpy as np
from numpy.typing import ArrayLike

from riccati_core import RiccatiProblem, RiccatiSolution, RiccatiWarning
from riccati_lab import _core as core
from riccati_lab._progress import Report, progress_bar, silent
from riccati_lab._solvers.arguments import RTOL, as_rtol, ordered_times
from riccati_lab._solvers.flow.careful import Solution, careful_flow
from riccati_lab._solvers.flow.data import Data
from riccati_lab._solvers.flow.doubling import Doubling, is_grid
from riccati_lab._solvers.flow.panels import Panels
from riccati_lab._solvers.flow.quick import quick_flow
from riccati_lab._types import Array

_PROBES = 12  # of many times, this many even and this many geometric ones test the route
_UNTESTED = 1 / 2  # of rtol must do at the probes, since the times between them may be worse
_NEAR_MISS = 2 / 3  # of rtol: runs that differ by less have most likely met it
_SMALL_GRID = 256  # times; up to here, testing them all costs no more than the probes would
_SMALL_RESULT = 2**13  # numbers; likewise
_LARGE_GRID = 4096  # times; beyond this, polynomials beat one step for each time, unless n = 2
_SAME_TIME = 4 * core.EPS  # of T: what the subtraction T − t leaves
_SMALL_N = 16  # up to here, fitting a panel costs about as much as one time does


def exact_flow(
    problem: RiccatiProblem, t: ArrayLike, *, rtol: float = RTOL, progress: bool = False
) -> RiccatiSolution:
    """The solution of dX/dt = XA + AᵀX − XKX + Q at the times `t`, up to rounding.

    There is no time step to choose, and the cost grows with the logarithm of the horizon.

    Parameters
    ----------
    problem : RiccatiProblem
        If it was made from B and R, it is solved for those, and not for their rounded K.
    t : float or (m,) array_like
        One time, or non-decreasing times, none below 0. X(0) is `problem.X0`.
    rtol : float
        The error allowed, relative to the largest entry of each X(t); at least 10⁻¹². A looser
        one saves the second opinions that hard problems need.
    progress : bool
        Draw a progress bar.

    Returns
    -------
    RiccatiSolution
        With `t` (m,), `X` (m, n, n) and `eigenvalues` (m, n). One time gives m = 1.

    Warns
    -----
    RiccatiWarning
        If the problem is too ill-conditioned for `rtol` to be vouched for.

    Raises
    ------
    OverflowError
        If the solution itself grows beyond 10³⁰⁰.
    FloatingPointError
        If rounding errors make it impossible to follow the solution.

    Examples
    --------
    x' = 1 − x² with x(0) = 0 is solved by tanh:

    >>> exact_flow(RiccatiProblem(0, 1, 1), [0, 1, 1e12]).X.ravel().round(12).tolist()
    [0.0, 0.761594155956, 1.0]
    """
    core.check_problem(problem)
    times = ordered_times(t, problem.n**2)
    rtol = as_rtol(rtol)
    with progress_bar(progress, len(times), "time") as report:
        return RiccatiSolution(times, flow_at(problem, times, rtol, report))


def flow_at(problem: RiccatiProblem, times: Array, rtol: float, report: Report) -> Array:
    """X at times that have been checked."""
    n = problem.n
    if not times.size or not times[-1]:
        return np.repeat(problem.X0[None], times.size, axis=0)

    grid = is_grid(times)
    small_grid = grid and (len(times) <= _SMALL_GRID or len(times) * n * n <= _SMALL_RESULT)
    probes = times if small_grid or len(times) <= 2 * _PROBES else _some_of(times)

    with np.errstate(all="ignore"):
        solution, X = _route(problem, probes, rtol if probes is times else _UNTESTED * rtol, report)
        if X is None or probes is not times:
            by_grid = (
                isinstance(solution, Doubling) and grid and (n == 2 or len(times) <= _LARGE_GRID)
            )
            X = solution(times) if by_grid else Panels(solution, times[-1], n, rtol)(times)
    report(len(times))
    X[times == 0] = problem.X0
    return X


class Flow:
    """The solution on [0, T], solved once and then asked for any times.

    Unless `patient`, a problem that needs the careful route raises FloatingPointError.
    """

    def __init__(self, problem: RiccatiProblem, T: float, rtol: float, patient: bool = True):
        self._X0, self._T = problem.X0, T
        # The ladder of T reaches these in one or two steps each.
        probes = T * np.array([2.0**-16, 2.0**-8, 1 / 32, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])
        with np.errstate(all="ignore"):
            solution, X = _route(problem, probes, _UNTESTED * rtol, silent, patient)
            self._last = solution(probes[-1:])[0] if X is None else X[-1].copy()
        self._solution = solution
        self._panels = Panels(solution, T, problem.n, rtol, eager=problem.n <= _SMALL_N)

    def at(self, time: float) -> Array:
        if 0 < time < self._T:
            with np.errstate(all="ignore"):
                return self._panels.at(time)
        return (self._last if time else self._X0).copy()

    def __call__(self, t: Array) -> Array:
        """X at the non-decreasing times t."""
        if isinstance(self._solution, Doubling) and _PROBES < len(t) <= _SMALL_GRID:
            grid = np.linspace(0, self._T, len(t))
            if abs(t - grid).max() <= _SAME_TIME * self._T:  # one step of the map for each time
                with np.errstate(all="ignore"):
                    return np.concatenate([self._X0[None], self._solution(grid)[1:]])

        X = np.empty((len(t), *self._X0.shape))
        X[t == 0] = self._X0
        X[t == self._T] = self._last
        inside = (t > 0) & (t < self._T)
        if inside.any():
            with np.errstate(all="ignore"):
                X[inside] = self._panels(t[inside])
        return X


def _route(
    problem: RiccatiProblem, probes: Array, rtol: float, report: Report, patient: bool = True
) -> tuple[Solution, Array | None]:
    """A solution that is accurate at the `probes`, and its values there if they are at hand."""
    data = Data(problem)
    quick = quick_flow(data, probes, rtol, report)
    if quick and quick.meets(rtol):
        return quick.route, quick.X
    if not patient:
        raise FloatingPointError("the problem is too ill-conditioned for plain doubling")

    solution, doubt = careful_flow(data.written, probes[0], probes[-1], rtol)
    if doubt and quick:  # a near miss is better than a result that nothing vouches for
        solution, doubt = quick.route, ""
        if quick.gap > _NEAR_MISS * rtol:
            doubt = f"the problem is ill-conditioned: its relative error may be {quick.gap:.0e}"
    if doubt:
        warnings.warn(doubt, RiccatiWarning, stacklevel=4)
    return solution, None


def _some_of(times: Array) -> Array:
    """Errors can peak early as well as late, so the early times are probed more densely."""
    even = np.linspace(1, len(times), _PROBES)
    geometric = np.geomspace(1, len(times), _PROBES)
    return times[np.unique(np.append(even, geometric).round().astype(int)) - 1]
