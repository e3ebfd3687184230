"""Read and check the arguments of a control problem."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, lu_factor, lu_solve

from riccati_lab import _core as core
from riccati_lab._solvers.arguments import Span
from riccati_lab._types import Array

SINGULAR_MASS = (
    "E must be regular, but is singular: the model has algebraic constraints, which must be "
    "eliminated first"
)


def plant(system: Any, E: Any = None) -> tuple[Any, Any, Any]:
    """A, B and E, from a pair or from a continuous-time state-space object."""
    if getattr(system, "dt", None):  # None in SciPy and 0 in python-control mean continuous
        raise ValueError(
            f"system must be continuous-time, but is discrete with dt = {system.dt}; "
            "use riccati_lab.discrete_lqr"
        )
    return matrices_of(system, E)


def matrices_of(system: Any, E: Any = None) -> tuple[Any, Any, Any]:
    """A, B and E, from a pair or from any state-space object."""
    if isinstance(system, tuple | list) and len(system) == 2:
        A, B = system
        if _is_flat(A) and _is_flat(B) and len(A) + len(B) > 2:
            raise ValueError(
                "system looks like the (numerator, denominator) of a transfer function; convert "
                "it with scipy.signal.tf2ss, or write A as a matrix if it is the pair (A, B)"
            )
        return A, B, E
    if isinstance(system, np.ndarray):
        raise TypeError("system must be a pair, but is one array; write brackets: ((A, B), Q, …)")
    if not (hasattr(system, "A") and hasattr(system, "B")):
        raise TypeError(
            f"system must be a pair (A, B) or a state-space object, got {type(system).__name__}; "
            "convert a transfer function to state space first"
        )
    return system.A, system.B, getattr(system, "E", None) if E is None else E


def refuse_system(A: Any, function: str) -> None:
    """The filters take a model's matrices one by one."""
    if hasattr(A, "dt") and not hasattr(A, "dtype"):
        raise TypeError(
            f"A must be a matrix, but is a whole system; pass {function}(system.A, system.C, …) of "
            "a continuous one, after converting a transfer function to state space"
        )


def _is_flat(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, list | tuple) and all(map(np.isscalar, value))


def shaped(name: str, value: Any, rows: int | None, columns: int | None, like: str) -> Array:
    """A matrix with that many rows and columns, where None is any. 1-D will do for one of them."""
    matrix = given = core.real(name, value)
    if given.ndim < 2:
        as_row = rows == 1 or columns == given.size
        matrix = given.reshape(1, -1) if as_row and rows in (1, None) else given.reshape(-1, 1)
    wanted = (rows or len(matrix), columns or matrix.shape[-1])
    if matrix.shape != wanted or not matrix.size:
        size = f"{rows or 'm'}×{columns or 'm'}"
        raise ValueError(f"{name} must be {size} to match {like}, but has shape {given.shape}")
    return matrix


def vector(name: str, value: Any, n: int, like: str = "A") -> Array:
    given = core.real(name, value)
    if given.size != n or given.squeeze().ndim > 1:
        raise ValueError(
            f"{name} must hold {n} numbers to match {like}, but has shape {given.shape}"
        )
    return given.ravel()


def mass_solver(E: Any, n: int) -> Callable[[Array], Array]:
    """The function M ↦ E⁻¹M, for a matrix or a stack. None stands for E = I."""
    if E is None:
        return lambda M: M
    matrix = core.square("E", E, n)
    rows, columns, _, _, _, empty_line = lapack.dgeequ(matrix)  # units do not make it singular
    if empty_line or np.linalg.cond(rows[:, None] * matrix * columns, 1) * core.EPS * n > 1:
        raise ValueError(SINGULAR_MASS)
    factors = lu_factor(rows[:, None] * matrix)

    def over_mass(M: Array) -> Array:
        columns = np.moveaxis(rows[:, None] * M, -2, 0)  # those of all matrices in a stack
        solved = lu_solve(factors, columns.reshape(n, -1), check_finite=False)
        return np.moveaxis(solved.reshape(columns.shape), 0, -2)

    return over_mass


def times_within(t: ArrayLike, span: Span) -> Array:
    """`t` as an array in the span. A time that misses an end by rounding counts as that end."""
    times = core.real("t", t)
    start, T = span
    outside = times[(times < start - span.rounding) | (times > T + span.rounding)]
    if outside.size:
        name = "t0" if start else "0"
        raise ValueError(f"t must lie in [{name}, T] = [{start:g}, {T:g}], got {outside[0]}")
    return np.asarray(np.where(times > T - span.rounding, T, times.clip(start)))
