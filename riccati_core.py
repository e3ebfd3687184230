"""The homographic scheme for the Riccati equation dX/dt = XA + AᵀX − XKX + Q.

After F. Dubois and A. Saïdi, ESAIM: Proceedings 8 (2000), DOI 10.1051/proc:2000003. Numbers
in brackets are the paper's equations. This file needs only NumPy and SciPy: copy it freely.
Read `solve_scalar` beside section 2, and `solve_matrix` and `_iterates` beside section 3.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count, islice
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import lapack

__all__ = ["RiccatiProblem", "RiccatiSolution", "RiccatiWarning", "solve_matrix", "solve_scalar"]

_Array = NDArray[np.float64]
_EPS = sys.float_info.epsilon
_NEGATIVE = 1e-10  # an eigenvalue below −_NEGATIVE × (largest entry) is more than rounding
# Half the weights that extrapolate the last eight iterates, wherever their ring starts.
_AHEAD = [np.roll([-1, 8, -28, 56, -70, 56, -28, 8], j) / 2 for j in range(8)]


class RiccatiWarning(UserWarning):
    """The result is returned as computed, but it may not be what you wanted."""


class RiccatiProblem:
    """The equation (10), dX/dt = XA + AᵀX − XKX + Q, with X(0) = X0 (zero by default).

    All four are real n×n matrices (arrays, lists, sparse matrices, or scalars for n = 1), kept
    as read-only copies. K, Q and X0 are symmetric and positive semidefinite, up to rounding.
    Anything else raises a ValueError or a TypeError that names the argument.
    """

    def __init__(self, A: ArrayLike, K: ArrayLike, Q: ArrayLike, X0: ArrayLike | None = None):
        self.A = _square("A", A)
        self.n = n = len(self.A)
        self.K, self.Q = _semidefinite("K", K, n), _semidefinite("Q", Q, n)
        self.X0 = np.zeros((n, n)) if X0 is None else _semidefinite("X0", X0, n)
        for matrix in (self.A, self.K, self.Q, self.X0):
            matrix.flags.writeable = False

    @classmethod
    def from_control(
        cls, A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, X0: ArrayLike | None = None
    ) -> Self:
        """The problem for y' = Ay + Bv with the cost (4), where K = B R⁻¹ Bᵀ.

        B is n×m, or 1-D for one control. R is m×m and positive definite; a scalar means R·I.
        """
        B, R = _actuators(B, R, len(_square("A", A)))
        C = np.linalg.solve(np.linalg.cholesky(R), B.T)
        return cls(A, C.T @ C, Q, X0)


@dataclass(frozen=True, eq=False)
class RiccatiSolution:
    """Times `t` (m,), matrices `X` (m, n, n), and the `mu` that the scheme used, if any."""

    t: _Array
    X: _Array
    mu: float | None = None

    @cached_property
    def eigenvalues(self) -> _Array:
        """The eigenvalues of each X in ascending order, (m, n); computed on first use."""
        return np.asarray(np.linalg.eigvalsh(self.X), dtype=float)


def solve_scalar(
    k: float, a: float, q: float, d: float = 0.0, dt: float = 0.01, steps: int = 500
) -> _Array:
    """Return x_0 … x_steps of the scheme (17) for x' = q + 2ax − kx², x(0) = d, with k, q, d ≥ 0.

    >>> solve_scalar(k=1, a=0, q=1, dt=0.5, steps=2).tolist()
    [0.0, 0.5, 0.8]
    """
    k, q, d = _number("k", k, "≥ 0"), _number("q", q, "≥ 0"), _number("d", d, "≥ 0")
    a, dt, steps = _number("a", a), _number("dt", dt, "> 0"), _count("steps", steps)
    a_plus, a_minus = max(a, 0.0), max(-a, 0.0)
    _check_size(steps + 1, "take fewer steps, or use solve_matrix with save_every")
    values = np.full(steps + 1, x := d)
    for j in range(1, steps + 1):
        above, below = (1 + 2 * a_plus * dt) * x + q * dt, k * dt * x + (1 + 2 * a_minus * dt)
        values[j] = x = above / below  # (17)
        if not above + below < np.inf:
            raise OverflowError(f"the scheme overflows at step {j}")
    return values


def solve_matrix(
    problem: RiccatiProblem, dt: float = 0.01, steps: int = 500, mu: float | None = None,
    save_every: int = 1, *, progress: bool = False,
) -> RiccatiSolution:  # fmt: skip
    """Take `steps` steps of length `dt` with the matrix scheme (24).

    `mu` is the shift of (22), which asks for μI > A + Aᵀ; None picks one just large enough.
    The scheme really advances by dt/(1 + μ·dt), so keep μ·dt small. Every `save_every`-th step
    is stored, and the last; more than 2 GiB is refused. `progress` draws a bar on stderr.

    A RiccatiWarning says when `mu` breaks (22) or an iterate loses positivity; nothing is
    repaired. A singular step raises numpy.linalg.LinAlgError, and an overflow OverflowError.

    >>> problem = RiccatiProblem.from_control([[0, 1], [-1, 0]], [0, 1], np.eye(2), 0.01)
    >>> solve_matrix(problem, dt=0.01, steps=1000, mu=0.1).eigenvalues[-1].round(6).tolist()
    [0.100415, 1.100415]
    """
    n, dt, steps = _problem(problem).n, _number("dt", dt, "> 0"), _count("steps", steps)
    saved = _saved_steps(steps, save_every, n * n)
    least, bound = _mu_bounds(problem.A, dt)
    mu = float(least) if mu is None else _number("mu", mu, "≥ 0")
    if mu <= bound:
        message = f"mu = {mu:g} breaks (22), which needs mu > {bound:.9g}; mu=None picks a value"
        warnings.warn(message, RiccatiWarning, stacklevel=2)
    X, positive, size = np.empty((len(saved), n, n)), True, max(1, 2**13 // n**2)
    X[0] = problem.X0
    iterates = _iterates(problem, dt, mu)
    for done in range(0, steps, size):  # iterates are checked and stored a block at a time
        with np.errstate(all="ignore"):  # _lyapunov reports an overflow, with its step
            new = islice(iterates, min(size, steps - done))
            block = np.fromiter(chain.from_iterable(new), float) if n == 2 else np.array(list(new))
        block = block.reshape(-1, n, n)
        if positive and (i := _first_indefinite(block)) is not None:
            positive, lowest = False, np.linalg.eigvalsh(block[i])[0]
            loss = f"positivity is lost at step {done + 1 + i}, with eigenvalue {lowest:.5g}"
            advice = "take a smaller dt, or use riccati_lab.exact_flow"
            warnings.warn(f"{loss}; {advice}", RiccatiWarning, stacklevel=2)
        first, last = np.searchsorted(saved, [done, done + size], side="right")
        X[first:last] = block[saved[first:last] - done - 1]
        if progress:
            _show_progress(done + len(block), steps)
    return RiccatiSolution(dt * saved.astype(float), X, mu)


def _coefficients(A: _Array, K: _Array, Q: _Array, dt: Any, mu: Any) -> tuple[Any, Any, Any, Any]:
    """What stays fixed in (25) and (26): S_j = S0 + K_dt X_j and Y_j = growth X_j + Q_dt."""
    I = np.eye(A.shape[-1])
    M = mu / 2 * I - A  # (23)
    return I / 2 + dt * M, dt / 2 * K, dt * Q, 1 + mu * dt


def _iterates(problem: RiccatiProblem, dt: float, mu: float) -> Iterator[Any]:
    """X_1, X_2, … of the scheme (24)."""
    S0, K_dt, Q_dt, growth = _coefficients(problem.A, problem.K, problem.Q, dt, mu)

    def step(j: int, X: _Array, guess: _Array | None = None) -> _Array:
        S = S0 + K_dt.dot(X)  # (25)
        Y = growth * X + Q_dt  # (26)
        return _lyapunov(S, Y, j, guess)

    X, past = problem.X0, np.tile(problem.X0.ravel(), (8, 1))
    if problem.n == 2:  # the same step, in closed form
        floats = S0.tolist(), K_dt.tolist(), Q_dt.tolist(), growth, X.tolist()
        rescue = lambda j, X, *_: step(j, np.reshape(X, (2, 2))).ravel().tolist()
        yield from _iterates_2x2(*floats, rescue)
    for j in count(1):
        guess = _AHEAD[j % 8].dot(past).reshape(X.shape)  # only a head start for the solver
        X = step(j, X, guess + guess.T)
        past[j % 8] = X.ravel()
        yield X


# The Lyapunov equation SᵀX + XS = Y. All that follows here is the same step, made faster.


def _lyapunov(S: _Array, Y: _Array, j: int, guess: _Array | None) -> _Array:
    """Use the cheapest method that reaches a residual at rounding level."""
    X = None if guess is None else _richardson(S, Y, guess)
    if X is None and len(S) > 8:
        X = _smith(S, Y)
    return _bartels_stewart(S, Y, j) if X is None else X


def _bartels_stewart(S: _Array, Y: _Array, j: int) -> _Array:
    """Any S: balance it, and solve in its Schur basis."""
    if np.isfinite(S).all() and np.isfinite(Y).all():
        S, _, _, d, _ = lapack.dgebal(S, scale=True)
        T, _, re, im, U, _, _ = lapack.dgees(lambda *_: False, S, lwork=64 * len(S))
        Z, scale, info = lapack.dtrsyl(T, T, (U.T * d) @ Y @ (U.T * d).T, trana="T")
        if info or abs(np.add.outer(re + 1j * im, re + 1j * im)).min() <= 4 * _EPS:
            raise np.linalg.LinAlgError(f"step {j} is singular; take a smaller dt or a larger mu")
        if np.isfinite(X := (U.T / d).T @ (Z / scale) @ (U.T / d)).all():
            return np.asarray(X / 2 + X.T / 2)
    raise OverflowError(f"the scheme overflows at step {j}")


def _richardson(S: _Array, Y: _Array, X: _Array) -> _Array | None:
    """Short steps, where S is nearly a multiple of I: correct the guess X by its residual."""
    weight = len(S) / (2 * sum(S.diagonal().tolist()) or np.nan)
    goal, before = (64 * _EPS) ** 2 * float(np.vdot(Y, Y)), np.inf
    while True:
        R = Y - ((Z := X.dot(S)) + Z.T.copy())
        X, size = X + weight * R, float(np.vdot(R, R))
        if size < goal < np.inf and abs(weight) < 1e3:  # the small entries must be right too
            pairs = zip(R.diagonal().tolist(), Y.diagonal().tolist(), strict=True)
            if all(abs(r) <= 6e-14 * y for r, y in pairs):
                return X
        if not size < before / 100:
            return None
        before = size


def _smith(S: _Array, Y: _Array) -> _Array | None:
    """Eigenvalues of S on the right: sum X = Σ (Cᵀ)ᵏ X₀ Cᵏ, with C a Cayley transform of S."""
    I, p = np.eye(len(S)), np.sqrt(S.trace() / len(S))  # if the eigenvalues spread from ½ upwards
    with suppress(np.linalg.LinAlgError):
        W = np.linalg.inv(S + p * I)
        X, C = 2 * p * W.T @ Y @ W, I - 2 * p * W
        for _ in range(16):  # each pass doubles the number of terms
            X, C = X + C.T @ X @ C, C @ C
            if not _EPS < np.vdot(C, C) < 1e8:
                Z = (X := (X + X.T) / 2) @ S
                return X if abs(Y - Z - Z.T).max() < 1e-13 * abs(X).max() * abs(S).max() else None
    return None


def _iterates_2x2(
    S0: Any, K_dt: Any, Q_dt: Any, growth: Any, X0: Any, rescue: Callable[..., Any]
) -> Iterator[Any]:
    """Cramer's rule for X = [[x, y], [y, z]], on floats or on arrays that hold many runs."""
    ((s11, s12), (s21, s22)), ((k11, k12), (_, k22)), ((x, y), (_, z)) = S0, K_dt, X0
    q11, q12, q22, half = Q_dt[0][0] / 2, Q_dt[0][1], Q_dt[1][1] / 2, growth / 2
    old = x, y, y, z
    for j in count(1):
        a, b = s11 + k11 * x + k12 * y, s12 + k11 * y + k12 * z  # S = [[a, b], [c, d]]
        c, d = s21 + k12 * x + k22 * y, s22 + k12 * y + k22 * z
        u, w, ad, bc = half * x + q11, half * z + q22, a * d, b * c
        try:
            y = (ad * (growth * y + q12) - b * d * u - a * c * w) / ((a + d) * (ad - bc))
            x, z = (u - c * y) / a, (w - b * y) / d
            safe = (abs(bc + 500.0 * ad) < 500.99 * ad - 1e-6) & (abs(x + z) + ad < 1e100)
        except ZeroDivisionError:
            safe = False
        if safe is not True:  # digits cancel, or the products may have overflowed
            x, y, _, z = rescue(j, old, (x, y, y, z), safe)
        yield (old := (x, y, y, z))


# Checks on the input and on the iterates.


def _real(name: str, value: Any) -> _Array:
    """A finite float copy of an array, a list, a scalar or a sparse matrix."""
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError(f"got {'complex entries' if array.dtype.kind == 'c' else repr(value)}")
        array = array.astype(float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must hold real numbers, in rows of one length: {error}") from None
    if not np.isfinite(array).all() or (hasattr(value, "mask") and np.ma.is_masked(value)):
        raise ValueError(f"{name} must be finite, but holds NaN, infinity or a masked entry")
    return array


def _number(name: str, value: Any, sign: str = "") -> float:
    if (array := _real(name, value)).size != 1 or isinstance(value, bool):
        raise TypeError(f"{name} must be a single number, got {value!r}")
    if (sign and array.item() < 0) or (sign == "> 0" and array.item() == 0):
        raise ValueError(f"{name} must be {'positive' if '>' in sign else sign}, got {value}")
    return float(array.item())


def _count(name: str, value: Any, sign: str = "≥ 0") -> int:
    if not (number := _number(name, value, sign)).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}")
    return int(number)


def _square(name: str, value: Any, n: int | None = None, like: str = "A") -> _Array:
    matrix = np.atleast_2d(given := _real(name, value))
    if matrix.shape != (n or len(matrix),) * 2 or not matrix.size:
        wanted = f"{n}×{n} to match {like}" if n else "a square matrix"
        raise ValueError(f"{name} must be {wanted}, but has shape {given.shape}")
    return matrix


def _semidefinite(name: str, value: Any, n: int, like: str = "A") -> _Array:
    M, single = _square(name, value, n, like), getattr(value, "dtype", None) == np.float32
    rounding = n * (5e-7 if single else 1e-13) * abs(M).max()
    if (skew := abs(M - M.T).max()) > rounding:
        raise ValueError(f"{name} must be symmetric, but differs from its transpose by {skew:.3g}")
    if (lowest := np.linalg.eigvalsh(M := M / 2 + M.T / 2)[0]) < -rounding:
        wanted = "definite" if name == "R" else "semidefinite"
        raise ValueError(f"{name} must be positive {wanted}, but has eigenvalue {lowest:.6g}")
    return M


def _actuators(B: Any, R: Any, n: int) -> tuple[_Array, _Array]:
    """B as an n×m matrix, and R as a positive definite m×m one."""
    B = (
        given.reshape(n, -1)
        if (given := _real("B", B)).ndim < 2 and n in (1, given.size)
        else given
    )
    if B.ndim != 2 or len(B) != n or not B.size:
        raise ValueError(f"B must have {n} rows to match A, but has shape {given.shape}")
    m, weight = B.shape[1], _real("R", R)
    R = _semidefinite("R", weight.item() * np.eye(m) if weight.size == 1 else R, m, "B")
    d = np.sqrt(R.diagonal().clip(1e-300))  # the units of the controls do not matter
    if np.linalg.eigvalsh(R / d / d[:, None])[0] <= 4 * m * _EPS:
        raise ValueError("R must be positive definite, but is singular")
    return B, R


def _problem(problem: Any) -> RiccatiProblem:
    if not isinstance(problem, RiccatiProblem):
        raise TypeError(f"problem must be a RiccatiProblem, got {type(problem).__name__}")
    return problem


def _mu_bounds(A: _Array, dt: Any) -> tuple[Any, Any]:
    """A positive μ that just meets (22), and the bound that μ must exceed."""
    spectrum = np.linalg.eigvalsh(A + A.swapaxes(-1, -2))
    bound = spectrum[..., -1]
    return np.maximum(bound, 0) + 1e-12 * (abs(spectrum).max(axis=-1) + 1 / dt), bound


def _check_size(numbers: int, advice: str) -> None:
    if numbers > 2**28:
        raise ValueError(f"the result would take {numbers / 2**27:.3g} GiB (limit 2 GiB); {advice}")


def _saved_steps(steps: int, save_every: int, numbers: int) -> NDArray[np.int64]:
    every = min(_count("save_every", save_every, "> 0"), max(steps, 1))
    _check_size((-(-steps // every) + 1) * numbers, "raise save_every, or take fewer steps")
    return np.append(np.arange(0, steps, every), steps)


def _first_indefinite(X: _Array) -> int | None:
    """The first of a stack of matrices that is not positive semidefinite up to rounding."""
    rounding = _NEGATIVE * abs(X).max(axis=(1, 2)) + 1e-300
    with suppress(np.linalg.LinAlgError):  # Cholesky is the cheap way to say "none"
        np.linalg.cholesky(X + rounding[:, None, None] * np.eye(X.shape[-1]))
        return None
    return next(iter(np.flatnonzero(np.linalg.eigvalsh(X)[:, 0] < -rounding).tolist()), None)


def _show_progress(done: int, total: int) -> None:
    bar, end = "#" * (30 * done // total), "\n" if done == total else ""
    print(f"\r[{bar:<30}] {done}/{total}", end=end, file=sys.stderr, flush=True)
