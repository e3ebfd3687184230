"""A control problem with all its options, reduced to the plain form x' = Ax + Bv."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from riccati_lab import _core as core
from riccati_lab._control.arguments import mass_solver, shaped, vector
from riccati_lab._solvers.arguments import Span
from riccati_lab._solvers.varying.coefficients import Check, Coefficient, Kind, coefficient
from riccati_lab._solvers.varying.forms import Steered
from riccati_lab._solvers.varying.problem import Problem
from riccati_lab._types import Array


class Instant(NamedTuple):
    """The problem at one time, for the state x and the control v = u − u_reference.

    x is y − `Model.origin`. With a reference or a drift, a last entry 1 is appended. That turns
    the terms of lower degree, in the dynamics and in the cost, into a row and a column.
    """

    A: Array
    B: Array
    Q: Array
    R: Array
    N: Array
    u_reference: Array
    deviation: Array  # takes x to z = y − reference
    own_Q: Array  # the weights as given, for z
    own_N: Array

    def running_cost(self, x: Array, v: Array) -> float:
        z = self.deviation @ x
        return float(z @ (self.own_Q @ z + 2 * self.own_N @ v) + v @ self.R @ v) / 2


def control_weight(name: str, value: Any, m: int) -> Array:
    try:
        return core.definite(name, value, m, like="B")
    except ValueError as error:
        if "eigenvalue" not in str(error):
            raise
        raise ValueError(
            f"{error}; for a game, pass K = B R⁻¹ Bᵀ to riccati_lab.solve_riccati"
        ) from None


class Model:
    """The checked arguments of `finite_horizon_lqr`.

    Attributes
    ----------
    plant, forcing : list of Coefficient
        A, B, Q, R and N, which decide the gain; and the two references and the drift.
    """

    def __init__(self, span: Span, E: Any = None, Qf: Any = None, **given: Any):
        self.span = span

        def read(name: str, check: Check, kind: Kind = "any", default: Any = None) -> Coefficient:
            value = default if given.get(name) is None else given[name]
            return coefficient(name, value, span, check, kind)

        A = read("A", core.square)
        self.n = n = len(A.first)
        B = read("B", lambda name, B: core.input_matrix(B, n, name))
        self.m = m = B.first.shape[1]
        Q = read("Q", partial(core.symmetric, n=n), "symmetric")
        R = read("R", partial(control_weight, m=m), "definite")
        N = read("N", partial(shaped, rows=n, columns=m, like="B"), default=np.zeros((n, m)))
        self.plant = [A, B, Q, R, N]
        self.forcing = [
            read("reference", partial(vector, n=n), default=np.zeros(n)),
            read("u_reference", partial(vector, n=m, like="B"), default=np.zeros(m)),
            read("drift", partial(vector, n=n), default=np.zeros(n)),
        ]
        self.coefficients = self.plant + self.forcing
        self._over_mass = mass_solver(E, n)
        self._terminal = np.zeros((n, n)) if Qf is None else core.symmetric("Qf", Qf, n)

        self.varies = any(part.varies for part in self.coefficients)
        self.forced = any(part.varies or part.first.any() for part in self.forcing)
        # Measured from here, a large offset of the reference costs no digits.
        self.origin = self.forcing[0].first
        self._I = np.eye(n)
        self._constant = None
        if not self.varies:
            self._constant = self._instant(*(part.first for part in self.coefficients))

    def for_the_gain(self) -> Problem:
        """The Riccati equation for y. It knows of no reference and no drift."""

        def form(A: Array, B: Array, Q: Array, R: Array, N: Array) -> Steered:
            return Steered(self._over_mass(A), self._over_mass(B), Q, R, N)

        return Problem(self.plant, form, self._terminal, self.span, backwards=True)

    def for_the_whole(self) -> Problem:
        """The Riccati equation for x."""

        def form(*values: Array) -> Steered:
            return Steered(*self._instant(*values)[:5])

        return Problem(self.coefficients, form, self.terminal_weight(), self.span, backwards=True)

    def near(self, time: float) -> Callable[[float], Instant]:
        """The problem as a smooth function of time, between the breaks around `time`."""
        constant = self._constant
        if constant:
            return lambda t: constant
        functions = [part.near(time) for part in self.coefficients]
        return lambda t: self._instant(*[function(t) for function in functions])

    def at(self, t: float) -> Instant:
        return self._constant or self._instant(*[part.at(t) for part in self.coefficients])

    def stack(self, t: Array) -> Instant:
        """The problem at many times. What is constant stays one matrix."""
        return self._constant or self._instant(*[part.stack(t) for part in self.coefficients])

    def terminal_weight(self) -> Array:
        """The weight on x at the horizon."""
        deviation = self.at(self.span.end).deviation
        return deviation.T @ self._terminal @ deviation

    def terminal_cost(self, x: Array) -> float:
        z = self.at(self.span.end).deviation @ x
        return float(z @ self._terminal @ z) / 2

    def state(self, y: Array) -> Array:
        """x, from y."""
        return np.append(y - self.origin, 1.0) if self.forced else y

    def _instant(
        self,
        A: Array,
        B: Array,
        Q: Array,
        R: Array,
        N: Array,
        reference: Array,
        u_reference: Array,
        drift: Array,
    ) -> Instant:
        if not self.forced:
            return Instant(
                self._over_mass(A), self._over_mass(B), Q, R, N, u_reference, self._I, Q, N
            )

        n = self.n
        push = A @ self.origin + (B @ u_reference[..., None])[..., 0] + drift
        wide_A = np.zeros((*push.shape[:-1], n + 1, n + 1))
        wide_A[..., :n, :n] = A
        wide_A[..., :n, n] = push
        wide_A[..., :n, :] = self._over_mass(wide_A[..., :n, :])
        wide_B = np.zeros((*B.shape[:-2], n + 1, self.m))
        wide_B[..., :n, :] = self._over_mass(B)

        C = np.empty((*reference.shape[:-1], n, n + 1))
        C[..., :n] = self._I
        C[..., n] = self.origin - reference
        return Instant(wide_A, wide_B, C.mT @ Q @ C, R, C.mT @ N, u_reference, C, Q, N)
