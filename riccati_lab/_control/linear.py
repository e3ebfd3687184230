"""Integrate a linear equation between break points: the feedforward's, or the closed loop's."""

import warnings
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from riccati_lab._solvers.varying.integrated import LOOSER, SHORTER
from riccati_lab._solvers.varying.integrator import STAGES_APART
from riccati_lab._types import Array

_SMALL = 1e-3  # of the typical size: below this, an entry needs no digits of its own
_STUCK = 15_000  # times in a thousandth of the horizon: at this pace it would take hours
_STIFF = 30  # time constants in a piece; with fewer, an explicit method needs few steps anyway


def tolerances(rtol: float) -> tuple[float, float]:
    """To try first, and last. Below the first, the integrator may chase the noise in the gains."""
    return max(rtol, 1e-10), 1e-12


class Slope(NamedTuple):
    """The equation at one time. `loop` holds its rates, and `of` gives the unknowns' slope."""

    loop: Array
    of: Callable[[Array], Array]


# From a time inside a piece to the equation on that piece.
SlopeNear = Callable[[float], Callable[[float], Slope]]


class Linear(NamedTuple):
    """An equation from `x0` at the first of its `edges`. `sizes` are typical of the unknowns."""

    near: SlopeNear
    edges: Array
    stride: float
    x0: Array
    sizes: Array

    def twice(self, rtol: float) -> tuple["Followed", "Followed"]:
        """A run, and one with other steps, by which to judge it."""
        return Followed(self, rtol, 1.0), Followed(self, LOOSER * rtol, SHORTER)


class Followed:
    """The solution at any time. `steps` holds the times at which the integrator has stopped."""

    def __init__(self, equation: Linear, rtol: float, shortened: float):
        self._edges = equation.edges.tolist()
        self._pieces: list[Any] = []
        self.last = equation.x0
        steps = []
        for start, end in pairwise(self._edges):
            run = _cross(equation, start, end, self.last, rtol, shortened)
            self._pieces.append(run.sol)
            self.last = run.y[:, -1]
            steps.append(start + run.t)
        self.steps = np.concatenate(steps).clip(max=self._edges[-1])

    def at(self, time: float) -> Array:
        i = bisect_left(self._edges, time, 1, len(self._pieces)) - 1
        return self._pieces[i](time - self._edges[i])

    def __call__(self, t: Array) -> Array:
        return np.array([self.at(time) for time in t.tolist()]).reshape(len(t), len(self.last))


def _cross(
    equation: Linear, start: float, end: float, x: Array, rtol: float, shortened: float
) -> Any:
    near, length = equation.near((start + end) / 2), end - start

    thousandth = (equation.edges[-1] - equation.edges[0]) / 1000
    visits: Counter[int] = Counter()

    @lru_cache(maxsize=2)  # LSODA asks for each time several times
    def slope(since: float) -> Slope:
        place = int(since / thousandth)
        visits[place] += 1
        if visits[place] > _STUCK:
            raise FloatingPointError(
                f"the closed loop cannot be followed beyond t = {abs(start + since):.6g}: "
                "a coefficient is noisy there, or the gain is too ill-conditioned"
            )
        return near(min(start + since, end))

    rate = max(abs(np.linalg.eigvals(slope(since).loop)).max() for since in (length, 0.0))
    options: dict[str, Any] = {"method": "LSODA", "max_step": min(equation.stride, length)}
    if rate * length < _STIFF:
        longest = min(equation.stride / STAGES_APART, length)
        options = {"method": "DOP853", "max_step": longest, "first_step": shortened * longest}
    options["max_step"] *= shortened

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # its failures are reported below
        run = solve_ivp(
            lambda since, x: slope(since).of(x),
            (0, length),
            x,
            dense_output=True,
            rtol=rtol,
            atol=_SMALL * rtol * equation.sizes,
            **options,
        )
    if not (run.success and np.isfinite(run.y).all()):
        raise OverflowError(
            f"the closed loop cannot be followed beyond t = {abs(start + run.t[-1]):.6g}: "
            "it is unstable, or a coefficient is singular there"
        )
    return run


def apart(values: Array, others: Array, least: Array | float = 0.0) -> float:
    """How far two runs differ, relative to the largest size that each column has, or to `least`."""
    sizes = np.maximum(abs(values).max(axis=0, initial=0), _SMALL * least)
    differences = abs(values - others).max(axis=0, initial=0)
    worst = np.max(differences / np.where(differences == 0, 1, sizes))
    return float(worst) if worst < np.inf else np.inf
