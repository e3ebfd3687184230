"""A linear system together with its quadratic cost."""

from __future__ import annotations  # or help() spells out ArrayLike over a whole screen

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riccati_core import RiccatiProblem
from riccati_lab import _core as core
from riccati_lab._control.limit import stabilising_limit
from riccati_lab._types import Array


class SparsePlant(NamedTuple):
    """E·y' = Ay + Bu with the running cost ½(|Cy|² + uᵀRu), as `low_rank_lqr` takes it."""

    A: Any
    B: Any
    C: Any
    R: Any
    E: Any


class System:
    """y' = Ay + Bu with the running cost ½(yᵀQy + uᵀRu): the paper's (1) and (4).

    The arguments are checked as by `RiccatiProblem.from_control`, and kept as the read-only
    arrays `A`, `B`, `Q` and `R`.

    Attributes
    ----------
    problem : RiccatiProblem
        The equation (10) with X(0) = 0.

    Examples
    --------
    >>> System(A=0, B=1, Q=9, R=1).limit.round(12).tolist()
    [[3.0]]
    """

    def __init__(self, A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike):
        self.problem = RiccatiProblem.from_control(A, B, Q, R)
        self.A, self.Q = self.problem.A, self.problem.Q
        self.B = core.input_matrix(B, self.problem.n)
        self.R = core.definite("R", R, self.B.shape[1], like="B")
        self.B.flags.writeable = self.R.flags.writeable = False

    @cached_property
    def limit(self) -> Array:
        """X∞, the stabilising solution of the algebraic equation.

        SciPy's answer is polished by Newton's method. If that fails, the exact flow supplies the
        start. Raises ValueError if there is no X∞, and numpy.linalg.LinAlgError if there seems to
        be one that is too ill-conditioned to compute.
        """
        return stabilising_limit(self.problem, self.B, self.R)

    def gain(self, X: ArrayLike) -> Array:
        """R⁻¹BᵀX, for one matrix or a stack. With X = `limit` this is the feedback (11)."""
        return np.linalg.solve(self.R, self.B.T) @ np.asarray(X, dtype=float)
