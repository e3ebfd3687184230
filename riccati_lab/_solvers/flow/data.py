"""The data of a problem as the flow needs them: with K to more digits than a float holds."""

from functools import cached_property

import numpy as np

from riccati_core import RiccatiProblem
from riccati_lab import _core as core
from riccati_lab._solvers.flow.frames import Written
from riccati_lab._solvers.flow.interval import Equation
from riccati_lab._solvers.flow.wide import Wide
from riccati_lab._solvers.matrices import symmetric
from riccati_lab._types import Array


class Data:
    """A problem in floats (`equation` and `X0`), and on demand in wide arithmetic (`written`).

    Rounding K = BR⁻¹Bᵀ raises its rank. That adds faint controls, and where X is huge they matter.
    """

    def __init__(self, problem: RiccatiProblem):
        self._problem = problem
        self._actuators = core.actuators(problem)
        self.X0 = problem.X0
        K = problem.K
        if self._actuators and not _is_diagonal(self._actuators[1]):
            K = symmetric(self.written.K.high)  # a full R costs K as many digits as its condition
        self.equation = Equation(problem.A, K, problem.Q)

    @cached_property
    def written(self) -> Written:
        problem = self._problem
        K = Wide.of(problem.K)
        if self._actuators:
            B, R = self._actuators
            K = over_weight(B, R, B)
        A, Q, X0 = map(Wide.of, (problem.A, problem.Q, problem.X0))
        return Written(A, K, Q, X0, np.eye(problem.n))


def _is_diagonal(R: Array) -> bool:
    return bool(np.count_nonzero(R) == len(R))


def over_weight(left: Array, R: Array, right: Array) -> Wide:
    """left·R⁻¹·rightᵀ for a definite R, however near to singular that is."""
    if _is_diagonal(R):  # rounding 1/R changes each weight in its last bit, and X by no more
        return Wide.of(left) @ Wide.of(np.diag(1 / R.diagonal())) @ Wide.of(right.T)

    # Any Z gives R⁻¹ = Z(ZᵀRZ)⁻¹Zᵀ. This one makes ZᵀRZ close to I, and so easy to invert.
    Z = Wide.of(np.linalg.inv(np.linalg.cholesky(R)).T)
    inverse = (Z.T @ Wide.of(R) @ Z).inverse()
    first = Wide.of(left) @ Z
    last = first if right is left else Wide.of(right) @ Z
    return first @ inverse @ last.T
