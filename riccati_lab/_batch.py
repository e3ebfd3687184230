"""Many runs of the scheme (24) at once."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

import riccati_core as core
from riccati_core import RiccatiProblem, RiccatiWarning
from riccati_lab._types import Array


@dataclass(frozen=True, eq=False)
class BatchSolution:
    """What `solve_batch` returns. The first axis is always the run; `t` and `X` are read-only.

    Attributes
    ----------
    t, X, mu : (runs, m), (runs, m, n, n) and (runs,) arrays
    first_indefinite : (runs,) integers
        The step at which a run lost positivity, stored or not; 0 if it never did.
    first_failed : (runs,) integers
        The step that was singular or overflowed; 0 if none did. X is NaN from there on.
    """

    t: Array
    X: Array
    mu: Array
    first_indefinite: NDArray[np.int64]
    first_failed: NDArray[np.int64]

    @cached_property
    def eigenvalues(self) -> Array:
        """Ascending, (runs, m, n); computed on first use."""
        return eigenvalues_or_nan(self.X)


def solve_batch(
    problems: Iterable[RiccatiProblem],
    dt: ArrayLike = 0.01,
    steps: int = 500,
    mu: ArrayLike | None = None,
    save_every: int = 1,
    *,
    progress: bool = False,
) -> BatchSolution:
    """`solve_matrix` for many problems of one size. For n = 2, all runs share each operation.

    `dt` and `mu` are numbers, or hold one value for each problem. A run that fails does not stop
    the others. One RiccatiWarning counts the runs that break (22), lose positivity or fail.

    Examples
    --------
    >>> batch = solve_batch([RiccatiProblem(0, 1, q) for q in (4, 9)], dt=[0.1, 0.2], steps=200)
    >>> batch.X[:, -1].ravel().round(9).tolist()
    [2.0, 3.0]
    """
    problems = _one_size(problems)
    runs, n, steps = len(problems), problems[0].n, core._count("steps", steps)
    saved = core._saved_steps(steps, save_every, runs * n * n)
    dt = _per_run("dt", dt, "> 0", runs)
    least, bound = core._mu_bounds(np.array([problem.A for problem in problems]), dt)
    mu = least if mu is None else _per_run("mu", mu, "≥ 0", runs)
    indefinite, failed = np.zeros((2, runs), dtype=np.int64)
    # Runs come last, so that each entry is one contiguous row. For n = 2, storing takes as long
    # as solving, so the repeated entry is kept once.
    kept = [0, 1, 3] if n == 2 else list(range(n * n))
    X = np.empty((len(saved), len(kept), runs))
    X[0], stored = np.array([problem.X0.ravel() for problem in problems]).T[kept], 1
    iterates = (_together if n == 2 else _in_turn)(problems, dt, mu, failed)
    with np.errstate(all="ignore"):
        for j, entries in zip(range(1, steps + 1), iterates, strict=False):
            suspects: Any = True
            if n == 2:  # a cheap test clears almost every run
                x, y, _, z = entries
                suspects = ~((x * z > y * y) & (x > 0.0))
            if np.count_nonzero(suspects):
                suspects &= (indefinite == 0) & (failed == 0)
                stack = np.array(entries).T[suspects].reshape(-1, n, n)
                indefinite[suspects] = j * is_indefinite(stack)
            if j == saved[stored]:
                for row, i in enumerate(kept):
                    X[stored, row] = entries[i]
                stored += 1
            if progress and (j % max(1, steps // 100) == 0 or j == steps):
                core._show_progress(j, steps)
    events = {
        "break (22), so raise mu": mu <= bound,
        "lose positivity (see first_indefinite)": indefinite,
        "meet a singular step or overflow (see first_failed)": failed,
    }
    if found := [f"{np.count_nonzero(hit)} {what}" for what, hit in events.items() if hit.any()]:
        warnings.warn(f"of {runs} runs, {'; '.join(found)}", RiccatiWarning, stacklevel=2)
    by_run = sliding_window_view(np.moveaxis(X, -1, 0), n, axis=-1)[:, :, :: 1 if n == 2 else n]
    t = np.outer(dt[:1] if (dt == dt[0]).all() else dt, saved)  # equal rows are stored once
    return BatchSolution(np.broadcast_to(t, (runs, len(saved))), by_run, mu, indefinite, failed)


def eigenvalues_or_nan(X: Array) -> Array:
    """The ascending eigenvalues of a stack of matrices; NaN for a matrix that is not finite."""
    finite = np.asarray(np.isfinite(X).all(axis=(-2, -1)))[..., None]
    return np.where(finite, np.linalg.eigvalsh(np.where(finite[..., None], X, 0)), np.nan)


def is_indefinite(X: Array) -> NDArray[np.bool_]:
    """Which matrices of a stack have a negative eigenvalue beyond rounding, or are not finite."""
    return ~(eigenvalues_or_nan(X)[..., 0] >= -core._NEGATIVE * abs(X).max(axis=(-2, -1)) - 1e-300)


def _one_size(problems: Iterable[RiccatiProblem]) -> list[RiccatiProblem]:
    if not isinstance(problems, Iterable):
        raise TypeError(f"problems must be a list of RiccatiProblem, got {type(problems).__name__}")
    checked = [core._problem(problem) for problem in problems]
    if len(sizes := sorted({problem.n for problem in checked})) != 1:
        raise ValueError(f"problems must hold one or more problems of one size, got sizes {sizes}")
    return checked


def _per_run(name: str, value: ArrayLike, sign: str, runs: int) -> Array:
    values = core._real(name, value)
    if values.shape not in ((), (runs,)):
        raise ValueError(f"{name} must be a number or {runs} numbers, but has shape {values.shape}")
    core._number(name, values.min(), sign)
    return values * np.ones(runs)


def _in_turn(
    problems: list[RiccatiProblem], dt: Array, mu: Array, failed: NDArray[np.int64]
) -> Iterator[Any]:
    """Yield the entries of X_1, X_2, … as (n², runs) arrays, advancing one run after the other."""
    runs = [core._iterates(*run) for run in zip(problems, dt.tolist(), mu.tolist(), strict=True)]
    for j in range(1, 2**63):
        entries = np.full((problems[0].n ** 2, len(runs)), np.nan)
        for i in np.flatnonzero(failed == 0):
            try:
                entries[:, i] = next(runs[i]).ravel()
            except (np.linalg.LinAlgError, OverflowError):
                failed[i] = j
        yield entries


def _together(
    problems: list[RiccatiProblem], dt: Array, mu: Array, failed: NDArray[np.int64]
) -> Iterator[Any]:
    """The same for n = 2, through the closed form on arrays."""
    A, K, Q, X0 = (np.array([getattr(p, name) for p in problems]) for name in ("A", "K", "Q", "X0"))
    S0, K_dt, Q_dt, growth = core._coefficients(A, K, Q, dt[:, None, None], mu[:, None, None])

    def rescue(j: int, old: Any, new: Any, safe: NDArray[np.bool_]) -> Any:
        if np.count_nonzero(safe) == len(safe):  # cheaper than safe.all(), and run at every step
            return new
        for i in np.flatnonzero(~safe & (failed == 0)):
            X = np.reshape([entry[i] for entry in old], (2, 2))
            try:
                X = core._lyapunov(S0[i] + K_dt[i] @ X, growth[i] * X + Q_dt[i], j, None)
            except (np.linalg.LinAlgError, OverflowError):
                X, failed[i] = X * np.nan, j
            for entry, value in zip(new, X.flat, strict=True):
                entry[i] = value
        return new

    S, K, Q, X0 = (np.moveaxis(M, 0, -1).copy() for M in (S0, K_dt, Q_dt, X0))
    return core._iterates_2x2(S, K, Q, growth.ravel(), X0, rescue)
