"""`solve_riccati`, and the one place that chooses the method for a problem."""

from __future__ import annotations  # or help() spells out ArrayLike over a whole screen

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from riccati_core import RiccatiProblem, RiccatiSolution, RiccatiWarning
from riccati_lab import _core as core
from riccati_lab._progress import Report, progress_bar, silent
from riccati_lab._solvers.arguments import RTOL, Span, as_rtol, ordered_times
from riccati_lab._solvers.flow.solve import Flow, flow_at
from riccati_lab._solvers.varying.chain import by_maps
from riccati_lab._solvers.varying.coefficients import coefficient
from riccati_lab._solvers.varying.forms import Plain
from riccati_lab._solvers.varying.integrated import TIGHTEST_STEP, by_integration
from riccati_lab._solvers.varying.problem import Problem
from riccati_lab._solvers.varying.trust import Estimated, first_trusted
from riccati_lab._types import Array


class Solution(Protocol):
    def at(self, time: float) -> Array:
        """X at one time."""

    def __call__(self, t: Array) -> Array:
        """X at the non-decreasing times t."""


def solution(
    problem: Problem, rtol: float, times: Array | None = None, report: Report = silent
) -> Solution:
    """Solve by the most exact method that can take the problem. `times` None means all times.

    Each route estimates its error, and the next one is tried only if that is too large.
    """
    maps = partial(by_maps, problem, times, rtol, report)
    integration = partial(by_integration, problem, times, rtol, report)
    tighter = partial(by_integration, problem, times, TIGHTEST_STEP, report)

    routes: list[Callable[[], Estimated[Any]]]
    if constant := as_constant(problem):
        return _flow_or_maps(partial(_Constant, constant, problem, rtol, times, report), maps, rtol)
    elif not (problem.convex and problem.resolved):
        routes = [integration, tighter]
    elif problem.held or problem.vague:
        routes = [maps, integration, tighter]
    else:
        routes = [integration, maps, tighter]
    return first_trusted(routes, rtol, "the solution")


def as_constant(problem: Problem) -> RiccatiProblem | None:
    """The problem as the exact flow takes it, if it is constant and semidefinite."""
    if not (problem.held and len(problem.edges) == 2 and problem.convex):
        return None
    middle = (problem.start + problem.end) / 2
    return problem.near(middle, middle)(0.0).for_the_flow(problem.X0)


class _Constant:
    """The exact flow, on the problem's clock."""

    def __init__(
        self,
        constant: RiccatiProblem,
        problem: Problem,
        rtol: float,
        times: Array | None,
        report: Report,
    ):
        self._start = problem.start
        if times is None:
            self._flow = Flow(constant, problem.length, rtol)
        self._X = None if times is None else flow_at(constant, times - self._start, rtol, report)

    def at(self, time: float) -> Array:
        return self._flow.at(time - self._start)

    def __call__(self, t: Array) -> Array:
        return self._flow(t - self._start) if self._X is None else self._X


def _flow_or_maps(
    flow: Callable[[], Solution], maps: Callable[[], Estimated[Any]], rtol: float
) -> Solution:
    """The flow warns if rounding can raise the rank of X. The maps work on a root, and keep it."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", RiccatiWarning)
        result = flow()
    if doubts:
        with suppress(OverflowError, FloatingPointError), np.errstate(all="ignore"):
            chain, error = maps()
            if error <= rtol:
                return chain
    for doubt in doubts:
        warnings.warn(doubt.message, stacklevel=4)
    return result


def values_at(problem: Problem, times: Array, rtol: float, progress: bool = False) -> Array:
    """X at the non-decreasing times, of which the last is the end of the problem."""
    if not problem.length:
        return np.repeat(problem.X0[None], len(times), axis=0)
    with progress_bar(progress, len(times), "time") as report:
        X = solution(problem, rtol, times, report)(times)
        report(len(times))
    return X


def solve_riccati(
    A: Any,
    K: Any,
    Q: Any,
    t: ArrayLike,
    X0: ArrayLike | None = None,
    rtol: float = RTOL,
    *,
    t0: float = 0.0,
    progress: bool = False,
) -> RiccatiSolution:
    """The solution of dX/dt = XA + AᵀX − XKX + Q at the times `t`, for any real coefficients.

    Semidefinite data that are constant or held are solved exactly. All else is integrated, and
    checked by a second run where errors could grow. With K = 0 this is a Lyapunov equation.

    Parameters
    ----------
    A, K, Q : (n, n) array_like, function of time, or Sampled
        K and Q are symmetric, of any sign. A function may jump. Its features are followed if they
        last a thousandth of the horizon, cover one of the times `t`, or lie between the knots of
        a SciPy interpolant. Give shorter ones as `Sampled`.
    t : float or (m,) array_like
        One time, or non-decreasing times, none below `t0`.
    X0 : (n, n) array_like, optional
        X(t0), symmetric; zero by default.
    rtol : float
        The relative error allowed in each step of an integration. The errors add up, typically
        to some ten times as much.
    t0 : float
        The time of X0.
    progress : bool
        Draw a progress bar.

    Returns
    -------
    RiccatiSolution

    Warns
    -----
    RiccatiWarning
        If the error may exceed 10⁵·rtol, or an interpolant is used outside its knots.

    Raises
    ------
    FiniteEscapeError
        If X blows up before the last time. Its `time` says when.
    ValueError, TypeError
        If a coefficient is unsuitable. For a function, the message gives the time.

    Examples
    --------
    x' = 2t(1 − x²) is solved by tanh t², and x' = 1 + x² by tan t:

    >>> solve_riccati(0, lambda t: 2 * t, lambda t: 2 * t, t=1).X.round(6).tolist()
    [[[0.761594]]]
    >>> from riccati_lab import FiniteEscapeError
    >>> try:
    ...     solve_riccati(0, -1, 1, t=2)
    ... except FiniteEscapeError as error:
    ...     print(round(error.time, 6))
    1.570796
    """
    times, span = times_and_span(t, t0)
    A = coefficient("A", A, span, core.square, asked=times)
    n = len(A.first)
    symmetric = partial(core.symmetric, n=n)
    K = coefficient("K", K, span, symmetric, "symmetric", times)
    Q = coefficient("Q", Q, span, symmetric, "symmetric", times)
    start = np.zeros((n, n)) if X0 is None else symmetric("X0", X0)
    core.check_size(times.size * n * n, "ask for fewer times")

    problem = Problem([A, K, Q], Plain, start, span)
    return RiccatiSolution(times, values_at(problem, times, as_rtol(rtol), progress))


def times_and_span(t: ArrayLike, t0: float) -> tuple[Array, Span]:
    start = core.number("t0", t0)
    times = ordered_times(t, 0, start)
    return times, Span(start, float(times.max(initial=start)))
