"""Step through the pieces with SciPy's integrators: an explicit one, until it finds them stiff."""

import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.integrate import DOP853, LSODA

from riccati_lab import _core as core
from riccati_lab._solvers.matrices import is_semidefinite
from riccati_lab._solvers.varying.escape import Watch
from riccati_lab._solvers.varying.forms import Data
from riccati_lab._solvers.varying.packed import LyapunovBDF, Triangle
from riccati_lab._solvers.varying.problem import Piece, Problem
from riccati_lab._solvers.varying.tolerance import Tolerance
from riccati_lab._types import Array

STAGES_APART = 0.27  # of a step: the widest gap between the times at which DOP853 looks
_SMALL_N = 20  # up to here, LSODA's Jacobian has 44 100 entries at most
_FEW_PIECES = 4  # LSODA restarts at order 1, so with more pieces a one-step method is cheaper
_WATCH_EVERY = 4  # explicit steps, or twice as many of the shorter implicit ones
_TEST_EVERY = 32  # steps between tests for stiffness, each of which costs about one step
_STIFF_STEPS_SMALL = 10  # explicit steps to go in a piece, beyond which LSODA takes over
_STIFF_STEPS_LARGE = 1500  # the same for BDF, which takes about that many steps of the same cost
_CRAWL = 3000  # steps in a thousandth of the horizon; a transient over 20 decades takes fewer
_STUCK = 15_000  # as many, even with noise allowed for: at this pace it would take hours
_CHEAP = 1e3  # the noise in XKX, over the horizon, is about this squared times the last bit


class Integrator:
    """`steps` yields each step's piece, and SciPy's solver, whose time starts with the piece.

    `shortened` multiplies the longest step, so that a second run has other steps than the first.

    Attributes
    ----------
    strained : bool
        Whether it has taken explicit steps on a stiff stretch. Between the ends of such steps,
        DOP853's polynomial can be far off.
    """

    def __init__(self, problem: Problem, rtol: float, shortened: float = 1.0):
        self._problem, self._rtol, self._shortened = problem, rtol, shortened
        self.triangle = Triangle(problem.n)
        self.tolerance = Tolerance(self.triangle, problem, rtol)
        self._watch = Watch(self.triangle, self.tolerance.weight, problem.start)
        self._small = problem.n <= _SMALL_N
        self._implicit = self._small and len(problem.edges) - 1 <= _FEW_PIECES
        self._x = self.triangle.pack(problem.X0)
        self._atol = np.empty_like(self._x)  # LSODA keeps this very array: update it in place
        self._proposal: float | None = None  # for the first step of the next piece
        self._count = 0
        self._milestone = problem.start, 0  # a time, and the count of steps there
        self.strained = False

    def steps(self) -> Iterator[tuple[Piece, Any]]:
        _, K, Q = self._problem.typical
        cheap = np.sqrt(np.vdot(K, Q) or K.max() * Q.max()) * self._problem.length > _CHEAP
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")  # its failures are reported here
            for piece in self._problem.pieces():
                yield from self._cross(_with_factors(piece) if cheap else piece)

    def _cross(self, piece: Piece) -> Iterator[tuple[Piece, Any]]:
        solver = self._start(piece, 0.0)
        limit = _STUCK if self._problem.resolved else _CRAWL
        self.tolerance.crawling = False
        if self._problem.resolved:  # else the pieces themselves may crowd around a singularity
            self._milestone = piece.start, self._count
        while solver.status == "running":
            before, old = solver.t, self._x
            solver.step()
            t, x = solver.t, solver.y
            self._count += 1

            if piece.start + t > self._milestone[0] + self._problem.length / 1000:
                self._milestone = piece.start + t, self._count
            since_milestone = self._count - self._milestone[1]
            if since_milestone > _CRAWL and self._problem.resolved:
                self.tolerance.crawling = True
            if solver.status == "failed" or t == before or since_milestone > limit:
                self._watch.look(piece, before, old)
                raise FloatingPointError(
                    f"the integrator cannot get past t = {abs(piece.start + before):.7g}: a "
                    "coefficient is singular or noisy there, or X is too ill-conditioned"
                )

            self._x = x
            if self._count % (_WATCH_EVERY * (1 + self._implicit)) == 0:
                self._watch.look(piece, t, x)
                self._atol[:] = self.tolerance.at(piece, t, x, t - before)
            yield piece, solver

            due = self._count % _TEST_EVERY == _WATCH_EVERY and not self._implicit
            if due and self._is_stiff(piece, solver):
                self.strained = True
                to_go = (piece.length - t) / (t - before)
                if to_go > (_STIFF_STEPS_SMALL if self._small else _STIFF_STEPS_LARGE):
                    self._implicit = True
                    solver = self._start(piece, t)
        self._watch.look(piece, piece.length, self._x)
        self._proposal = None if self._implicit else max(solver.h_abs, solver.step_size)

    def _start(self, piece: Piece, t: float) -> Any:
        triangle, x = self.triangle, self._x
        self._atol[:] = self.tolerance.at(piece, t, x, step=0.0)
        stride = self._problem.stride / (1 if self._implicit else STAGES_APART)
        longest = self._shortened * min(stride, piece.length)
        options = {"rtol": self._rtol, "atol": self._atol, "max_step": longest}

        slope = triangle.slope(piece)
        if not self._implicit:
            # Equal steps leave no short one at the end, which would cost as much as any other.
            first = self._proposal and piece.length / max(1, round(piece.length / self._proposal))
            return DOP853(slope, t, x, piece.length, first_step=first, **options)
        if self._small:
            jacobian = partial(triangle.jacobian, piece)
            return LSODA(slope, t, x, piece.length, jac=jacobian, **options)
        return LyapunovBDF(triangle, piece, t, x, **options)

    def _is_stiff(self, piece: Piece, solver: Any) -> bool:
        """Whether the step is longer than the fastest decay of a state, which is long over."""
        loop = self.triangle.loop(piece, solver.t, solver.y)
        return bool(-solver.step_size * np.linalg.eigvals(loop).real.min() > 1)


def _with_factors(piece: Piece) -> Piece:
    factored: Callable[[bytes], tuple[Array, Array]] = lru_cache(maxsize=1)(_factors)

    def data(t: float) -> Data:
        A, K, Q, factors = piece.data(t)
        return A, K, Q, factors or factored(K.tobytes())

    return piece._replace(data=data)


def _factors(entries: bytes) -> tuple[Array, Array]:
    """K = left·rightᵀ, without the eigenvalues that are only the rounding of a K of low rank."""
    K = np.frombuffer(entries)
    K = K.reshape(round(K.size**0.5), -1)
    sizes = K.diagonal() if is_semidefinite(K) else abs(K).max(axis=1)
    d = np.sqrt(sizes.clip(min=core.EPS**2 * sizes.max() + core.TINY))  # units do not count
    values, vectors = np.linalg.eigh(K / d / d[:, None])
    real = abs(values) > 2 * len(K) * core.EPS * abs(values).max()
    right = d[:, None] * vectors[:, real]
    return right * values[real], right
