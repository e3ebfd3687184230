"""Solve a semidefinite problem by a chain of homographies, one for each step.

Where the coefficients are held, each map is exact, however long or stiff its step. Where they vary,
it comes from Magnus's method of order 6 (Blanes, Casas and Ros, 2000).
"""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from riccati_lab import _core as core
from riccati_lab._progress import Report, silent
from riccati_lab._solvers.flow.interval import HUGE, Equation, maps_of
from riccati_lab._solvers.homography import Homography
from riccati_lab._solvers.matrices import chunks, first_true, largest, symmetric
from riccati_lab._solvers.roots import pulled, root, sweep
from riccati_lab._solvers.varying.problem import Problem
from riccati_lab._solvers.varying.trust import Estimated, gap, surely_tolerated
from riccati_lab._types import Array

Result = TypeVar("Result")
Progress = Callable[[int, int], None]  # is told the steps done, and how many there are

_GAUSS = 15**0.5 / 10  # the outer two of Gauss's three nodes, from the middle of a unit step
_GROWTH = 1e3  # of F within a step; its square multiplies the rounding errors
_MOST_STEPS = 2**16  # that halving may add; it takes seconds
_MOST_NUMBERS = 2**24  # in the roots of those steps
_MOST_IDLE = 2  # halvings that gain nothing; what is left then is rounding
_STEPS_AT_ONCE = 16  # at least


class Chain:
    """X at the `nodes`, and on demand between them. Each `seed` gives other rounding errors."""

    def __init__(self, problem: Problem, nodes: Array, seed: int, report: Progress):
        self._problem, self.nodes = problem, nodes
        self.d = problem.units
        if seed:
            self.d = self.d * np.random.default_rng(seed).uniform(0.9, 1.1, problem.n)

        self.roots = np.empty((len(nodes), problem.n, problem.n))
        self.roots[0] = root(problem.X0) * self.d
        self.too_long = np.zeros(len(nodes) - 1, dtype=bool)
        for part in chunks(len(nodes) - 1, problem.n, least=_STEPS_AT_ONCE):
            maps, peaks = self.maps(nodes[:-1][part], nodes[1:][part])
            self.too_long[part] = ~(peaks < _GROWTH)
            if not self.too_long.any():
                # Every second run keeps the noise in H, which shows whether it matters.
                roots = root(maps.G), root(maps.H, keep_noise=bool(seed % 2))
                self.roots[1:][part] = sweep(self.roots[part.start], maps.F, *roots)
            report(part.stop, len(nodes) - 1)

    def maps(self, left: Array, right: Array) -> tuple[Homography, Array]:
        """The maps from `left` to `right` in the units d, and how large F gets in each."""
        middle, h = (left + right) / 2, right - left

        def hamiltonians(offset: float) -> Array:
            equation = self._problem.at(middle + offset * h).convex_equation()
            if equation is None:
                self._problem.convex = False
                raise FloatingPointError("the weights are not semidefinite")
            stacks = Equation(*np.broadcast_arrays(*equation))
            return h[:, None, None] * stacks.scaled(self.d).hamiltonian()

        M = hamiltonians(0)
        if not self._problem.held:
            M = _magnus(hamiltonians(-_GAUSS), M, hamiltonians(_GAUSS))
        return maps_of(M)

    @cached_property
    def X(self) -> Array:
        X = self.roots.mT @ self.roots / self.d / self.d[:, None]
        X[0] = self._problem.X0
        if (beyond := first_true(~(largest(X) < HUGE))) is not None:
            raise OverflowError(f"the solution overflows near t = {abs(self.nodes[beyond]):.6g}")
        return X

    def __call__(self, t: Array) -> Array:
        before = (self.nodes.searchsorted(t, side="right") - 1).clip(0)
        X = self.X[before]
        inside = np.flatnonzero(t > self.nodes[before])
        for part in chunks(len(inside), len(self.d), least=_STEPS_AT_ONCE):
            i = inside[part]
            maps, _ = self.maps(self.nodes[before[i]], t[i])
            _, Y = pulled(maps, self.roots[before[i]])
            X[i] = symmetric(maps.H + Y.mT @ Y) / self.d / self.d[:, None]
        return X

    def at(self, time: float) -> Array:
        return self(np.array([time]))[0]


def _magnus(early: Array, middle: Array, late: Array) -> Array:
    """The logarithm of a step's transition matrix, from h·Hamiltonian at the three Gauss nodes."""

    def bracket(M: Array, N: Array) -> Array:
        return M @ N - N @ M

    slope = (late - early) * 15**0.5 / 3
    bend = (late - 2 * middle + early) * 10 / 3
    first = bracket(middle, slope)
    second = -bracket(middle, 2 * bend + first) / 60
    return middle + bend / 12 + bracket(first - 20 * middle - bend, slope + second) / 240


def by_maps(
    problem: Problem, times: Array | None, rtol: float, report: Report = silent
) -> Estimated[Chain]:
    """A chain with the `times` among its nodes. With None, it is to be good at all times."""
    nodes = problem.mesh if times is None else np.union1d(problem.mesh, times)

    def distance(chain: Chain, other: Chain) -> float:
        asked = ... if times is None else other.nodes.searchsorted(times)
        return gap(chain(other.nodes), other.X, problem.units, asked)

    def in_times(steps: int, all_steps: int) -> None:
        report(steps * (0 if times is None else len(times)) // all_steps)

    return refined(problem, nodes, rtol, lambda chain: chain, distance, in_times)


def refined(
    problem: Problem,
    nodes: Array,
    rtol: float,
    read: Callable[[Chain], Result],
    distance: Callable[[Result, Result], float],
    report: Progress = lambda *_: None,
) -> Estimated[Result]:
    """Halve the steps until what is `read` from two chains agrees, or no longer gets better."""
    most = len(nodes) + min(_MOST_STEPS, _MOST_NUMBERS // problem.n**2)
    goal = max(rtol, core.EPS * len(nodes))
    if not problem.held:
        nodes = _within_reach(problem, nodes, most)
        goal = max(goal, surely_tolerated(rtol))

    previous: Result | None = None
    best: Estimated[Result] | None = None
    rounds = idle = 0
    while len(nodes) <= most and idle < _MOST_IDLE:
        chain = Chain(problem, nodes, rounds, report)
        if chain.too_long.any():
            nodes = _halved(nodes, chain.too_long)
            continue

        result = read(chain)
        error = np.inf if previous is None else distance(result, previous)
        idle += best is not None and best.error < 2 * error
        if best is None or error < best.error:
            best = Estimated(result, error)
        if error <= goal:
            break

        if rounds or not problem.held:  # exact maps first get a second opinion on the same steps
            nodes = _halved(nodes, np.ones(len(nodes) - 1, dtype=bool))
        previous = result
        rounds += 1
    if best is None:
        raise FloatingPointError("the problem is too stiff, or grows too fast, for a chain of maps")
    return best


def _within_reach(problem: Problem, nodes: Array, most: int) -> Array:
    """Magnus's series converges only on steps no longer than the fastest time scale."""
    rate = abs(np.linalg.eigvals(abs(problem.typical.hamiltonian()))).max()  # in the best units
    if rate * problem.length > most / 2:
        raise FloatingPointError("the problem is too stiff for a chain of maps")
    while (long := np.diff(nodes) * rate > 2).any():
        nodes = _halved(nodes, long)
    return nodes


def _halved(nodes: Array, chosen: NDArray[np.bool_]) -> Array:
    finer = np.union1d(nodes, (nodes[:-1] + nodes[1:])[chosen] / 2)
    if len(finer) == len(nodes):
        raise FloatingPointError("the steps have shrunk to the spacing of the floats")
    return finer
