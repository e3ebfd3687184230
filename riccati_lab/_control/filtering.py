"""The Kalman-Bucy filter: the control problem with every matrix transposed and time reversed."""

from __future__ import annotations  # or help() spells out ArrayLike over a whole screen

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from riccati_lab import _core as core
from riccati_lab._control.arguments import refuse_system, shaped
from riccati_lab._control.limit import stabilising_limit
from riccati_lab._solvers.arguments import RTOL, as_rtol
from riccati_lab._solvers.varying.coefficients import coefficient
from riccati_lab._solvers.varying.forms import Steered
from riccati_lab._solvers.varying.problem import Problem
from riccati_lab._solvers.varying.solve import times_and_span, values_at
from riccati_lab._types import Array

_NO_NOISE = "N is too large for W and V{}: W − N V⁻¹ Nᵀ must be positive semidefinite"


@dataclass(frozen=True, eq=False)
class FilterSolution:
    """Times `t` (m,), error covariances `P` (m, n, n), and gains `gain` (m, n, outputs)."""

    t: Array
    P: Array
    gain: Array


def kalman_bucy(
    A: Any,
    C: Any,
    W: Any,
    V: Any,
    t: ArrayLike,
    P0: ArrayLike | None = None,
    N: Any = None,
    *,
    t0: float = 0.0,
    rtol: float = RTOL,
) -> FilterSolution:
    """The best linear filter for y' = Ay + w, measured as Cy + v.

    The estimate obeys ŷ' = Aŷ + gain·(measurement − Cŷ), with gain = (PCᵀ + N)V⁻¹. Its error has
    the covariance P, which solves P' = AP + PAᵀ + W − gain·V·gainᵀ.

    Parameters
    ----------
    A, C : (n, n) and (outputs, n)
        Like W, V and N, each may be constant, a function of time, or `Sampled`.
    W, V : (n, n) and (outputs, outputs)
        The intensities of the white noises w and v. W is semidefinite. V is definite, and a
        scalar means V·I.
    t : float or (m,) array_like
        One time, or non-decreasing times, none below `t0`. With constant data, `np.inf` gives
        the steady filter: the one whose error decays, which P tends to from any definite P0.
    P0 : (n, n) array_like, optional
        The covariance at the time `t0`; zero by default.
    N : (n, outputs), optional
        The cross intensity of w and v.
    t0 : float
        The start.
    rtol : float
        As for `solve_riccati`.

    Returns
    -------
    An object with `t` (m,), `P` (m, n, n) and `gain` (m, n, outputs).

    Examples
    --------
    A constant that is measured with unit noise has P = 1/(1/P0 + t):

    >>> kalman_bucy(A=0, C=1, W=0, V=1, t=[0, 1, 3], P0=1).P.ravel().round(9).tolist()
    [1.0, 0.5, 0.25]

    If it drifts with unit intensity, P settles at 1:

    >>> kalman_bucy(A=0, C=1, W=1, V=1, t=np.inf).P.round(9).tolist()
    [[[1.0]]]
    """
    refuse_system(A, "kalman_bucy")
    finite, steady = _without_infinity(t)
    times, span = times_and_span(finite, t0)
    read = partial(coefficient, span=span, asked=times)

    A = read("A", A, check=core.square)
    n = len(A.first)
    C = read("C", C, check=partial(shaped, rows=None, columns=n, like="A"))
    outputs = len(C.first)
    W = read("W", W, check=partial(core.semidefinite, n=n), kind="semidefinite")
    V = read("V", V, check=partial(core.definite, n=outputs, like="C"), kind="definite")
    cross = np.zeros((n, outputs)) if N is None else N
    N = read("N", cross, check=partial(shaped, rows=n, columns=outputs, like="C"))
    start = np.zeros((n, n)) if P0 is None else core.semidefinite("P0", P0, n)
    core.check_size(times.size * n * n, "ask for fewer times")

    varies = any(part.varies for part in (A, C, W, V, N))
    if steady and varies:
        raise ValueError("t may be infinite only if A, C, W, V and N are constant")
    problem = Problem([A, C, W, V, N], _dual, start, span)
    if not problem.convex:
        time = next(t for t in problem.looks if not problem.at(t[None]).convex_equation())
        raise ValueError(_NO_NOISE.format(f" at t = {time:g}" if varies else ""))

    P = values_at(problem, times, as_rtol(rtol))
    dual = _dual(*(part.stack(times) for part in (A, C, W, V, N)))
    if steady:
        times = np.append(times, [np.inf] * steady)
        P = np.concatenate([P, [_steady(dual)] * steady])
    gain = np.linalg.solve(dual.R, dual.B.mT @ P + dual.N.mT).mT
    return FilterSolution(times, P, np.asarray(gain, dtype=float))


def _dual(A: Array, C: Array, W: Array, V: Array, N: Array) -> Steered:
    return Steered(A.mT, C.mT, W, V, N)


def _without_infinity(t: Any) -> tuple[Any, int]:
    """The times before those at the end that are infinite, and how many these are."""
    try:
        times = np.atleast_1d(np.asarray(t))
    except ValueError:  # rows of different lengths, which the check on t will name
        return t, 0
    count = int(np.count_nonzero(times == np.inf)) if times.ndim == 1 else 0
    if not count:
        return t, 0
    if (times[-count:] != np.inf).any():
        raise ValueError("t must not decrease, so inf can stand only at its end")
    return times[:-count], count


def _steady(dual: Steered) -> Array:
    try:
        return stabilising_limit(dual.for_the_flow(0 * dual.A), dual.B, dual.R)
    except ValueError as error:  # its message is in the words of control
        message = str(error).replace("B cannot steer", "C does not see")
        message = message.replace("Q does not see", "W does not shake")
        message = message.replace(
            "B can hardly steer, or Q hardly sees", "C hardly sees, or W hardly shakes"
        )
        message = message.replace("stabilising limit X∞", "steady filter").replace("X∞", "P(∞)")
        raise type(error)(message) from None
