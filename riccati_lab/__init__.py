"""What surrounds the two schemes of `riccati_core`: the exact flow, control, and the course.

Importing this package loads neither matplotlib nor Jupyter; `plots` and `widgets` do.
"""

from riccati_lab._batch import BatchSolution, solve_batch
from riccati_lab._control import ClosedLoopRun, FiniteHorizonControl, finite_horizon_lqr
from riccati_lab._explicit import solve_explicit
from riccati_lab._files import load_system
from riccati_lab._flow import exact_flow
from riccati_lab._system import System

__all__ = [
    "BatchSolution",
    "ClosedLoopRun",
    "FiniteHorizonControl",
    "System",
    "exact_flow",
    "finite_horizon_lqr",
    "load_system",
    "solve_batch",
    "solve_explicit",
]
