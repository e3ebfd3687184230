"""The cost to go of a control problem, and the feedback law that it gives.

For the model's state x = (y − origin, 1), the cost to go is ½yᵀPy + sᵀy + a constant. P solves a
Riccati equation that knows of no reference, and s a linear one.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from riccati_lab._control.linear import Linear, Slope, apart, tolerances
from riccati_lab._control.model import Instant, Model
from riccati_lab._solvers.matrices import solve
from riccati_lab._solvers.varying.chain import by_maps
from riccati_lab._solvers.varying.escape import FiniteEscapeError
from riccati_lab._solvers.varying.problem import Problem
from riccati_lab._solvers.varying.solve import Solution, as_constant, solution
from riccati_lab._solvers.varying.trust import Estimated, first_trusted
from riccati_lab._types import Array

_LOOKS = 33  # times at which the typical size of P is judged


class FiniteEscapeErrorOfTheCost(FiniteEscapeError, ValueError):
    """The cost has no lower bound. Callers may catch this as a bad argument, too."""


class Optimum:
    """Solves once, and keeps the result. Both problems run on the clock −t."""

    def __init__(self, model: Model, rtol: float):
        self.model, self.rtol = model, rtol
        self.plant = model.for_the_gain()
        if not as_constant(self.plant):
            _ = self.P  # say at once if there is no minimum

    def notice(self, t: Array) -> None:
        """Look at the functions at these times, and start again if that shows anything new."""
        stale = []
        if sum(part.notice(t) for part in self.model.plant):
            self.plant = self.model.for_the_gain()
            stale = ["P", "whole", "s"]
        if sum(part.notice(t) for part in self.model.forcing):
            stale += ["whole", "s"]
        for name in stale:
            vars(self).pop(name, None)

    @cached_property
    def whole(self) -> Problem:
        return self.model.for_the_whole() if self.model.forced else self.plant

    @cached_property
    def P(self) -> Solution:
        try:
            return solution(self.plant, self.rtol)
        except FiniteEscapeError as escape:
            time = -escape.time
            message = (
                "the cost has no minimum: with these Q, N and Qf, the cost to go falls to −∞ at "
                f"t = {time:.7g}, which is {self.model.span.end - time:.7g} before the horizon"
            )
            raise FiniteEscapeErrorOfTheCost(message, time) from None

    @cached_property
    def s(self) -> Solution:
        """From the maps if all is held, and else from its linear equation."""
        whole = self.whole
        if whole.held and whole.convex:
            return _LastColumn(solution(whole, self.rtol))

        def from_the_maps() -> Estimated[Any]:
            chain, error = by_maps(whole, None, self.rtol)
            return Estimated(_LastColumn(chain), error)

        usual, tighter = (partial(self._integrated_s, rtol) for rtol in tolerances(self.rtol))
        routes: list[Callable[[], Estimated[Any]]] = [usual, tighter]
        if whole.convex and whole.resolved:
            routes = [usual, from_the_maps, tighter]
        return first_trusted(routes, self.rtol, "the feedforward")

    def _integrated_s(self, rtol: float) -> Estimated[Any]:
        n, whole = self.model.n, self.whole

        def slope(instant: Callable[[float], Instant], clock: float) -> Slope:
            at, P = instant(-clock), self.P.at(clock)
            gain = self.gain(at, P)
            loop = at.A[:n, :n] - at.B[:n] @ gain
            source = P @ at.A[:n, n] + at.Q[:n, n] - at.N[n] @ gain
            return Slope(loop, lambda s: s @ loop + source)

        P = np.median(abs(self.P(np.linspace(whole.start, whole.end, _LOOKS))), axis=0)
        d = self.plant.units
        sizes = ((P @ self.typical_y() * d).max() or 1.0) / d
        equation = Linear(
            lambda clock: partial(slope, self.model.near(-clock)),
            whole.edges,
            whole.stride,
            whole.X0[:n, n],
            sizes,
        )
        run, other = equation.twice(rtol)
        return Estimated(run, apart(run(other.steps), other(other.steps), sizes))

    def typical_y(self, x0: Array | None = None) -> Array:
        """A size for each entry of y − origin, from the start, the reference and the drift."""
        n, plant = self.model.n, self.plant
        d = plant.units
        sizes = np.zeros(n) if x0 is None else abs(x0[:n])
        if self.model.forced:
            rate = plant.typical.scaled(d).rate()
            pushed = self.whole.typical.A[:n, n] * plant.length / max(1.0, rate * plant.length)
            away = abs(self.model.origin - self.model.forcing[0].stack(-self.whole.looks))
            sizes = sizes + pushed + np.atleast_2d(away).max(axis=0)
        return d * ((sizes / d).max() or 1.0)

    def gain(self, at: Instant, P: Array) -> Array:
        """R⁻¹(BᵀP + Nᵀ), for one time or for a stack."""
        n = self.model.n
        if self.model.varies:
            return solve(at.R, at.B[..., :n, :].mT @ P + at.N[..., :n, :].mT)
        steer, offset = self.constant_law
        return steer[:, :n] @ P + offset[:, :n]

    def law(self, at: Instant, P: Array, s: Array | None) -> Array:
        """The matrix that takes the model's state to −v."""
        gain = self.gain(at, P)
        if s is None:
            return gain
        n = self.model.n
        last = solve(at.R, at.B[..., :n, :].mT @ s[..., None] + at.N[..., n:, :].mT)
        return np.concatenate([gain, last], axis=-1)

    def law_at(self, t: float, at: Instant) -> Array:
        return self.law(at, self.P.at(-t), self.s.at(-t) if self.model.forced else None)

    @cached_property
    def constant_law(self) -> tuple[Array, Array]:
        """R⁻¹Bᵀ and R⁻¹Nᵀ."""
        at = self.model.at(self.model.span.start)
        return solve(at.R, at.B.T), solve(at.R, at.N.T)

    def control(self, t: float, x: Array) -> Array:
        """u, for the model's state x."""
        at = self.model.at(t)
        return at.u_reference - self.law_at(t, at) @ x


class _LastColumn:
    """s, from the solution of the Riccati equation for the model's state."""

    def __init__(self, whole: Solution):
        self._whole = whole

    def at(self, time: float) -> Array:
        return self._whole.at(time)[:-1, -1]

    def __call__(self, t: Array) -> Array:
        return self._whole(t)[:, :-1, -1]
