"""The optimal feedback, as an object that solves once and then answers any question."""

from __future__ import annotations  # or help() spells out ArrayLike over a whole screen

from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from riccati_lab import _core as core
from riccati_lab._control.arguments import times_within, vector
from riccati_lab._control.model import Model
from riccati_lab._control.optimum import Optimum
from riccati_lab._control.simulation import ClosedLoopRun, held_run, optimal_run
from riccati_lab._control.system import System
from riccati_lab._solvers.arguments import RTOL, Span
from riccati_lab._solvers.matrices import chunks
from riccati_lab._solvers.varying.solve import as_constant
from riccati_lab._types import Array

_NUMBERS_AT_ONCE = 2**24  # in the cost to go, of which the gains need only a little


class FiniteHorizonControl:
    """The optimal feedback on [t0, T]. `finite_horizon_lqr` makes one.

    Attributes
    ----------
    T : float
    problem : RiccatiProblem or None
        The equation whose solution at T − t is `cost_to_go(t)`, with E and the cross term absorbed
        in it. None if the data vary, the cost is not convex, or there is a reference or a drift.
    """

    def __init__(self, system: System, T: float, N: Array, Qf: Array):
        matrices = {"A": system.A, "B": system.B, "Q": system.Q, "R": system.R, "N": N}
        self._solve(Model(Span(0.0, T), None, Qf, **matrices), RTOL)

    @classmethod
    def _of(cls, model: Model, rtol: float) -> Self:
        control = cls.__new__(cls)
        control._solve(model, rtol)
        return control

    def _solve(self, model: Model, rtol: float) -> None:
        self._model, self.T = model, model.span.end
        self._optimum = Optimum(model, rtol)
        self.problem = None if model.forced or model.varies else as_constant(self._optimum.plant)

    def cost_to_go(self, t: ArrayLike) -> Array:
        """P(t). With no reference and no drift, the least cost from y at time t is ½yᵀP(t)y.

        `t` is a number or an array in any order. The result has the shape of `t`, then (n, n).
        """
        n = self._model.n
        return self._at_each(t, lambda t: self._optimum.P(-t), (n, n))

    def gain(self, t: ArrayLike) -> Array:
        """The matrix in u = −gain(t) @ y + feedforward(t). The shape of `t`, then (controls, n)."""
        model, optimum = self._model, self._optimum
        start, T = model.span
        if isinstance(t, float) and start <= t < T - model.span.rounding and not model.varies:
            return optimum.gain(model.at(t), optimum.P.at(-t))  # an integrator's call
        shape = (model.m, model.n)
        return self._at_each(t, lambda t: optimum.gain(model.stack(t), optimum.P(-t)), shape)

    def feedforward(self, t: ArrayLike) -> Array:
        """The vector in u = −gain(t) @ y + feedforward(t). The shape of `t`, then (controls,)."""
        model, optimum = self._model, self._optimum

        def at_rest(t: Array) -> Array:
            if not model.forced:
                return np.zeros((len(t), model.m))
            at = model.stack(t)
            law = optimum.law(at, optimum.P(-t), optimum.s(-t))
            return at.u_reference - law @ model.state(np.zeros(model.n))

        return self._at_each(t, at_rest, (model.m,))

    def feedback(self, t: float, y: ArrayLike) -> Array:
        """The optimal u for the state y at one time, as your own integrator needs it.

        Integrators look a little beyond their interval. There the law of the nearer end holds.
        """
        time = min(max(core.number("t", t), self._model.span.start), self.T)
        x = self._model.state(vector("y", y, self._model.n))
        return self._optimum.control(time, x)

    def _at_each(
        self, t: ArrayLike, read: Callable[[Array], Array], shape: tuple[int, ...]
    ) -> Array:
        """What `read` gives for falling times, at each of the times t."""
        n = self._model.n
        times = times_within(t, self._model.span)
        core.check_size(times.size * int(np.prod(shape)), "ask for fewer times")
        distinct, where = np.unique(times, return_inverse=True)
        self._optimum.notice(distinct)

        falling = distinct[::-1]
        values = np.empty((len(distinct), *shape))
        for part in chunks(len(falling), n, least=_NUMBERS_AT_ONCE // n**2):
            values[part] = read(falling[part])
        return values[::-1][where.ravel()].reshape(times.shape + shape)

    def simulate(self, y0: ArrayLike, t: ArrayLike) -> ClosedLoopRun:
        """The optimal closed loop from y(t0) = y0, reported at the times `t`.

        The cost covers all of [t0, T], whatever `t` is. It is the integral of the running cost
        along the trajectory, plus the terminal cost.
        """
        return optimal_run(self._optimum, *self._start(y0, t))

    def simulate_feedback(self, y0: ArrayLike, t: ArrayLike, gain: ArrayLike) -> ClosedLoopRun:
        """The closed loop under another feedback u = −gain @ y, and what that one costs.

        `t` runs from t0 to T. `gain` is one matrix, or one for each time, held until the next.
        """
        model = self._model
        x0, times = self._start(y0, t)
        start, T = model.span
        if not times.size or times[0] > start or times[-1] < T or (np.diff(times) < 0).any():
            raise ValueError(f"t must run from {start:g} to T = {T:g} without decreasing")
        if callable(gain):
            raise TypeError("gain must hold matrices; for a function of time, pass its values at t")
        gains = np.atleast_2d(core.real("gain", gain))
        shape = (len(times), model.m, model.n)
        if gains.shape not in (shape, shape[1:]):
            raise ValueError(f"gain must have shape {shape[1:]} or {shape}, not {gains.shape}")
        return held_run(self._optimum, x0, times, gains)

    def _start(self, y0: ArrayLike, t: ArrayLike) -> tuple[Array, Array]:
        y = vector("y0", y0, self._model.n)
        times = np.atleast_1d(times_within(t, self._model.span))
        if times.ndim != 1:
            raise ValueError(f"t must be a number or a 1-D array, but has shape {times.shape}")
        core.check_size(times.size * len(y), "ask for fewer times")
        self._optimum.notice(np.unique(times))
        return self._model.state(y), times
