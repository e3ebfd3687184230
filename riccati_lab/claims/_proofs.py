"""The steps of the report's proofs, in exact fractions, on one 2×2 problem with integer data."""

from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from riccati_lab import problems, rational
from riccati_lab._solvers.explicit import slope
from riccati_lab.claims._exact import Data, admitted, is_stable, linearised, midpoint_map, solve
from riccati_lab.claims._promises import exact_step
from riccati_lab.rational import Exact, det, is_definite, is_semidefinite, matrix

I = matrix(np.eye(2))
_STEPS = 4  # the digits triple with each step


class Example(NamedTuple):
    """Data that meet the corrected condition and have Q > 0, their limit, and a start."""

    data: Data
    limit: Exact
    start: Exact


def example(seed: int) -> Example:
    rng = np.random.default_rng(seed)
    A, B, C, D = map(matrix, rng.integers(-5, 6, (4, 2, 2)))
    K = B @ B.T + I

    limit = C @ C.T + I
    while not is_definite(Q := -slope(A, K, 0 * I, limit)):
        limit = 2 * limit
    mu = Fraction(0)
    while not is_semidefinite(mu * K - A @ K - K @ A.T):
        mu += 1
    return Example(Data(A, K, Q, Fraction(10) ** int(rng.integers(-2, 4)), mu), limit, D @ D.T)


def _true_step(data: Data) -> Fraction:
    return data.dt / (1 + data.mu * data.dt)


def _S(data: Data, X: Exact) -> Exact:
    return rational._S(data.A, data.K, X, _true_step(data), Fraction(0))


def _iterates(method: str, data: Data, start: Exact) -> list[Exact]:
    history = [start]
    for _ in range(_STEPS):
        history.append(exact_step(method, data, history[-1]))
    return history


def _inner(M: Exact, N: Exact) -> Fraction:
    return (M @ N).trace()


def positivity(case: Example) -> bool:
    data, _, start = case
    for X in _iterates("homographic", data, start):
        SK = _S(data, X) @ data.K
        if not (is_semidefinite(X) and is_definite(SK + SK.T)):
            return False
    return True


def attraction(case: Example) -> bool:
    data, limit, _ = case
    A, K, Q, h = data.A, data.K, data.Q, _true_step(data)
    inverse = solve(limit, I)
    W = inverse + h * K
    SW = _S(data, limit) @ W
    ZW = (I - h * K @ limit) @ W / 2

    common = h * (K - h * (A @ K + K @ A.T) + inverse @ Q @ inverse)
    return bool(
        (ZW == ZW.T).all()
        and (common + 2 * h**2 * K @ limit @ K == SW + SW.T - 2 * ZW).all()
        and (common + 2 * inverse == SW + SW.T + 2 * ZW).all()
        and is_definite(common)
        and is_stable(linearised("homographic", data, limit))
    )


def symmetric_convergence(case: Example) -> bool:
    """The energy falls by exactly what the proof says. The example lends its Q and its start."""
    A = -case.data.A @ case.data.A.T
    data = case.data._replace(A=A, K=I)
    h = _true_step(data)
    X = _iterates("homographic", data, case.start)
    energies = [_inner(D, D - h * A @ D) for D in np.diff(X, axis=0)]
    for j, (before, after) in enumerate(pairwise(energies), start=1):
        s = X[j + 1] - X[j - 1]
        if not before - after == h * _inner(s, (X[j] - A) @ s) >= 0:
            return False
    return True


def oscillator(case: Example) -> bool:
    """The example lends its step, and numbers for ω², δ and K₂₂."""
    stiffness, damping = abs(case.data.A[0])
    A = matrix([[0, 1], [-stiffness, -2 * damping]])
    K = matrix([[0, 0], [0, case.data.K[1, 1]]])
    data = case.data._replace(A=A, K=K)

    u = np.array([_true_step(data), Fraction(1, 2)])
    for X in _iterates("homographic", data, 0 * I):
        S = _S(data, X)
        if not (list(S @ u) == [0, det(S)] and X[1] @ u >= 0 and is_semidefinite(X)):
            return False
    limit = matrix([[5, 1], [1, 2]])  # of some other Q; A − K·limit is stable
    return is_stable(linearised("homographic", data, limit))


def first_order(case: Example) -> bool:
    data, _, X = case
    change = exact_step("homographic", data, X) - X
    S = _S(data, X)
    wanted = _true_step(data) * slope(data.A, data.K, data.Q, X)
    return bool((S.T @ change + change @ S == wanted).all())


def half_steps(case: Example) -> bool:
    (A, K, Q, dt, _), _, X = case
    Z = solve((I + dt / 2 * (K @ X - A)).T, (X + dt / 2 * (A.T @ X + Q)).T).T
    after = exact_step("midpoint", case.data, X)
    return bool((after - Z == dt / 2 * (Z @ A + A.T @ after - Z @ K @ after + Q)).all())


def midpoint_convergence(case: Example) -> bool:
    """The iterates lie between the two bounds of the proof, and C is stable."""
    data, limit, start = case
    F, G, _ = midpoint_map(data)
    C = solve(I + G @ limit, F)
    gap = start - limit
    for lower, X in zip(*(_iterates("midpoint", data, X0) for X0 in (0 * I, start)), strict=True):
        if not (is_semidefinite(X - lower) and is_semidefinite(limit + gap - X)):
            return False
        gap = C.T @ gap @ C
    return is_stable(linearised("midpoint", data, limit))


def breakdown(shorter: str = "3.474", longer: str = "3.475") -> bool:
    """On the first counterexample: S_0 … S_6 are good at one step, and det S_6 < 0 at the other."""
    case = problems.positivity_counterexample()

    def matrices(dt: str) -> list[Exact]:
        data = admitted(case)._replace(dt=Fraction(dt))
        return [_S(data, X) for X in rational.iterates(case.system.problem, dt, 6, data.mu)]

    good = all(S.trace() > 0 and det(S) > 0 for S in matrices(shorter))
    return good and det(matrices(longer)[6]) < 0
