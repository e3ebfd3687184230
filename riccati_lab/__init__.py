"""What surrounds the two schemes of `riccati_core`: other solvers, control, and the course.

Importing this package loads neither matplotlib nor Jupyter; `plots` and `widgets` do.
"""

from riccati_lab._control.discrete import discrete_lqr
from riccati_lab._control.estimation import kalman_filter
from riccati_lab._control.feedback import FiniteHorizonControl
from riccati_lab._control.files import load_system
from riccati_lab._control.filtering import kalman_bucy
from riccati_lab._control.low_rank import low_rank_lqr
from riccati_lab._control.lqr import finite_horizon_lqr
from riccati_lab._control.simulation import ClosedLoopRun
from riccati_lab._control.system import System
from riccati_lab._solvers.explicit import solve_explicit
from riccati_lab._solvers.flow import exact_flow
from riccati_lab._solvers.midpoint import solve_midpoint
from riccati_lab._solvers.tuned import BatchSolution, solve_batch, solve_fast
from riccati_lab._solvers.varying import FiniteEscapeError, Sampled, solve_riccati

__all__ = [
    "BatchSolution",
    "ClosedLoopRun",
    "FiniteEscapeError",
    "FiniteHorizonControl",
    "Sampled",
    "System",
    "discrete_lqr",
    "exact_flow",
    "finite_horizon_lqr",
    "kalman_bucy",
    "kalman_filter",
    "load_system",
    "low_rank_lqr",
    "solve_batch",
    "solve_explicit",
    "solve_fast",
    "solve_midpoint",
    "solve_riccati",
]
