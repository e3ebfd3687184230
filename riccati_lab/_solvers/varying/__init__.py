"""The Riccati equation with coefficients that vary in time, or that are not semidefinite.

`solve.solution` says which method a problem gets.
"""

from riccati_lab._solvers.varying.escape import FiniteEscapeError
from riccati_lab._solvers.varying.sampled import Sampled
from riccati_lab._solvers.varying.solve import solve_riccati

__all__ = ["FiniteEscapeError", "Sampled", "solve_riccati"]
