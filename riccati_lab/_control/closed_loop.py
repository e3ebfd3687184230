"""Closed loops whose coefficients vary: along a chain of maps, or by an integrator."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from riccati_lab._control.linear import Followed, Linear, Slope, apart
from riccati_lab._control.model import Instant
from riccati_lab._control.optimum import Optimum
from riccati_lab._solvers.matrices import chunks, solve
from riccati_lab._solvers.roots import pulled
from riccati_lab._solvers.varying.chain import Chain, refined
from riccati_lab._solvers.varying.coefficients import edges
from riccati_lab._solvers.varying.trust import Estimated
from riccati_lab._types import Array

# From a time inside a piece to the law on that piece: v = −law(t, instant) @ x.
LawNear = Callable[[float], Callable[[float, Instant], Array]]


class Loop(NamedTuple):
    """The model's state and the control v at the requested times, and the whole cost."""

    x: Array
    v: Array
    cost: float


def control_from_adjoint(at: Instant, x: Array, p: Array) -> Array:
    """The paper's (8), with a cross term, for one row of x and p at each time."""
    return -solve(at.R, at.B.mT @ p[..., None] + at.N.mT @ x[..., None])[..., 0]


def distance(optimum: Optimum, x0: Array, loop: Loop, other: Loop) -> float:
    """How far two runs are apart. What is tiny beside its typical size needs no digits."""
    y = optimum.typical_y(x0)
    n = len(y)
    cost = _typical_cost(optimum, y)
    R = abs(optimum.model.plant[3].first.diagonal())
    push = np.sqrt(cost / R / optimum.plant.length)  # a control that would cost about that much
    return max(
        apart(loop.x[:, :n], other.x[:, :n], y),
        apart(loop.v, other.v, push),
        apart(np.array([loop.cost]), np.array([other.cost]), 1e-3 * cost),
    )


def _typical_cost(optimum: Optimum, y: Array) -> float:
    plant = optimum.plant
    balanced = plant.typical.scaled(plant.units)
    duration = plant.length / max(1.0, balanced.rate() * plant.length)
    return float(y @ (plant.typical.Q * duration + abs(optimum.P.at(plant.end))) @ y)


def by_integration(
    optimum: Optimum, law_near: LawNear, changes: list[float], x0: Array, t: Array, rtol: float
) -> Estimated[Loop]:
    """Integrate the state together with the cost. The law may jump at the `changes`."""
    model = optimum.model

    def slope(time: float) -> Callable[[float], Slope]:
        return partial(_slope, model.near(time), law_near(time))

    def read(run: Followed) -> Loop:
        x = run(t)[:, :-1]
        x[t == model.span.start] = x0
        laws = [law_near(time)(time, model.at(time)) for time in t.tolist()]
        v = -np.einsum("kij,kj->ki", np.reshape(laws, (len(t), model.m, len(x0))), x)
        return Loop(x, v, run.last[-1] + model.terminal_cost(run.last[:-1]))

    y = optimum.typical_y(x0)
    sizes = np.array([*y, *[1.0] * model.forced, 1e-3 * (_typical_cost(optimum, y) or 1.0)])
    breaks = edges(model.coefficients, model.span, changes)
    equation = Linear(slope, breaks, optimum.whole.stride, np.append(x0, 0), sizes)
    loop, other = map(read, equation.twice(rtol))
    return Estimated(loop, distance(optimum, x0, loop, other))


def _slope(
    instant: Callable[[float], Instant], law: Callable[[float, Instant], Array], t: float
) -> Slope:
    at = instant(t)
    gain = law(t, at)
    loop = at.A - at.B @ gain

    def of(values: Array) -> Array:
        x = values[:-1]
        return np.append(loop.dot(x), at.running_cost(x, -gain.dot(x)))

    return Slope(loop, of)


def by_maps(optimum: Optimum, x0: Array, t: Array) -> Estimated[Loop]:
    """The optimal loop along a chain whose nodes hold the times t."""
    whole = optimum.whole
    nodes = np.union1d(whole.mesh, -t)
    read = partial(_along, optimum, x0, t)
    return refined(whole, nodes, optimum.rtol, read, partial(distance, optimum, x0))


def _along(optimum: Optimum, x0: Array, t: Array, chain: Chain) -> Loop:
    """A step's map ties the state x and the adjoint p = Xx at its two ends:

    x_later = F x − G p_later,        and the step costs ½(xᵀHx + p_laterᵀ G p_later).
    """
    nodes, d = chain.nodes, chain.d
    x, p = np.empty((2, len(nodes), len(d)))  # the chain's last node is the earliest time
    x[-1] = x0 / d
    p[-1] = chain.roots[-1].T @ (chain.roots[-1] @ x[-1])

    cost = 0.0
    for part in reversed(list(chunks(len(nodes) - 1, len(d)))):
        maps, _ = chain.maps(nodes[:-1][part], nodes[1:][part])
        T, Y = pulled(maps, chain.roots[part])
        to_adjoint = chain.roots[part].mT @ solve(T, Y)
        transition = maps.F - maps.G @ to_adjoint
        for i in reversed(range(part.start, part.stop)):
            x[i] = transition[i - part.start].dot(x[i + 1])

        earlier = x[1:][part]
        p[part] = np.einsum("kij,kj->ki", to_adjoint, earlier)
        cost += np.einsum("ki,kij,kj->", earlier, maps.H, earlier) / 2
        cost += np.einsum("ki,kij,kj->", p[part], maps.G, p[part]) / 2

    x, p = x * d, p / d
    places = nodes.searchsorted(-t)
    v = control_from_adjoint(optimum.model.stack(t), x[places], p[places])
    return Loop(x[places], v, cost + optimum.model.terminal_cost(x[0]))
