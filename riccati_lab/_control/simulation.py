"""Run a closed loop by the most exact method that can take it."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import repeat

import numpy as np

from riccati_core import RiccatiProblem
from riccati_lab._control.closed_loop import (
    LawNear,
    Loop,
    by_integration,
    by_maps,
    control_from_adjoint,
    distance,
)
from riccati_lab._control.linear import tolerances
from riccati_lab._control.model import Instant, Model
from riccati_lab._control.optimum import Optimum
from riccati_lab._control.trajectory import held_feedback, optimal_trajectory
from riccati_lab._solvers.flow.interval import Equation
from riccati_lab._solvers.varying.chain import Chain
from riccati_lab._solvers.varying.solve import as_constant
from riccati_lab._solvers.varying.trust import Estimated, first_trusted
from riccati_lab._types import Array


@dataclass(frozen=True, eq=False)
class ClosedLoopRun:
    """Times `t` (m,), states `y` (m, n), controls `u` (m, controls), and the whole `cost`."""

    t: Array
    y: Array
    u: Array
    cost: float


def optimal_run(optimum: Optimum, x0: Array, t: Array) -> ClosedLoopRun:
    whole = optimum.whole
    maps = partial(by_maps, optimum, x0, t)
    integration, tighter = _integrations(optimum, lambda _: optimum.law_at, [], x0, t)
    gain_needed_maps = not optimum.plant.held and isinstance(optimum.P, Chain)

    routes: list[Callable[[], Estimated[Loop]]]
    if constant := as_constant(whole):
        routes = [partial(_by_the_flow, optimum, constant, x0, t), maps]
    elif whole.convex and whole.resolved and gain_needed_maps:
        routes = [maps]  # an integrator would fail on the loop as it did on the gain
    elif whole.convex and whole.held:
        routes = [maps, integration]
    elif whole.convex and whole.resolved:
        routes = [integration, maps, tighter]
    else:
        routes = [integration, tighter]
    return _finish(optimum.model, t, first_trusted(routes, optimum.rtol, "the simulation"))


def _integrations(
    optimum: Optimum, law_near: LawNear, changes: list[float], x0: Array, t: Array
) -> list[Callable[[], Estimated[Loop]]]:
    run = partial(by_integration, optimum, law_near, changes, x0, t)
    return [partial(run, rtol) for rtol in tolerances(optimum.rtol)]


def _by_the_flow(optimum: Optimum, problem: RiccatiProblem, x0: Array, t: Array) -> Estimated[Loop]:
    """Two runs with different rounding errors, and their cost against the predicted one."""
    model = optimum.model
    start, T = model.span
    at = model.at((start + T) / 2)
    steer = np.linalg.solve(at.R, at.B.T)

    def running_cost(x: Array, p: Array) -> Array:
        w = -p @ steer.T  # (8); in terms of w = v + R⁻¹Nᵀx, the cost is a sum of squares
        return ((x @ problem.Q * x).sum(axis=1) + (w @ at.R * w).sum(axis=1)) / 2

    def run(rng: np.random.Generator | None) -> tuple[Loop, Array]:
        since = np.append(0.0, t - start)
        x, p, last, cost = optimal_trajectory(problem, T - start, x0, since, running_cost, rng)
        v = control_from_adjoint(model.stack(t), x[1:], p[1:])
        return Loop(x[1:], v, cost + model.terminal_cost(last)), p[0]

    loop, _ = run(None)
    other, adjoint = run(np.random.default_rng(0))
    predicted = loop._replace(cost=float(x0 @ adjoint) / 2)
    return Estimated(loop, max(distance(optimum, x0, loop, each) for each in (other, predicted)))


def held_run(optimum: Optimum, x0: Array, t: Array, gain: Array) -> ClosedLoopRun:
    """The loop under u = −gain @ y, with one gain, or with one that is held from each time."""
    model = optimum.model
    changes = t.tolist() if gain.ndim == 3 else []
    gains = np.broadcast_to(gain, (len(t), model.m, model.n))

    def law(i: int, at: Instant) -> Array:
        if not model.forced:
            return gains[i]
        return np.column_stack([gains[i], gains[i] @ model.origin + at.u_reference])

    def law_near(time: float) -> Callable[[float, Instant], Array]:
        i = max(bisect_right(changes, time) - 1, 0)
        return lambda _, at: law(i, at)

    if model.varies:
        routes = _integrations(optimum, law_near, changes, x0, t)
        x, _, cost = first_trusted(routes, optimum.rtol, "the simulation")
    else:
        at = model.at(model.span.start)
        loops: Iterator[Equation] = (_as_equation(at, law(i, at)) for i in range(len(t)))
        with np.errstate(all="ignore"):
            x, cost = held_feedback(loops if changes else repeat(next(loops)), x0, t)
            cost += model.terminal_cost(x[-1])

    with np.errstate(all="ignore"):
        u = -np.einsum("kij,kj->ki", gains, x[:, : model.n] + model.origin)
    return finite(ClosedLoopRun(t, x[:, : model.n] + model.origin, u, float(cost)))


def _as_equation(at: Instant, L: Array) -> Equation:
    """The loop under v = −Lx, as a Riccati equation with K = 0, whose solution is its cost."""
    Q = at.Q - at.N @ L - L.T @ at.N.T + L.T @ at.R @ L
    return Equation(at.A - at.B @ L, np.zeros_like(Q), Q)


def _finish(model: Model, t: Array, loop: Loop) -> ClosedLoopRun:
    y = loop.x[:, : model.n] + model.origin
    return finite(ClosedLoopRun(t, y, loop.v + model.forcing[1].stack(t), float(loop.cost)))


def finite(run: ClosedLoopRun) -> ClosedLoopRun:
    """The run, unless it has overflowed."""
    if not (np.isfinite(run.y).all() and np.isfinite(run.u).all() and np.isfinite(run.cost)):
        raise OverflowError("the closed loop is unstable, and its state or cost overflows")
    return run
