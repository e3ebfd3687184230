"""`discrete_lqr`: linear-quadratic control in steps."""

from __future__ import annotations  # or help() spells out ArrayLike over a whole screen

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riccati_lab import _core as core
from riccati_lab._control.arguments import mass_solver, matrices_of, vector
from riccati_lab._control.simulation import ClosedLoopRun, finite
from riccati_lab._control.stacks import checked, numbers, one_or_each, or_zeros, spread, weights
from riccati_lab._control.stages import Stages
from riccati_lab._progress import progress_bar
from riccati_lab._solvers.arguments import RTOL
from riccati_lab._solvers.flow.interval import HUGE
from riccati_lab._solvers.matrices import (
    chunks,
    first_true,
    is_semidefinite,
    largest,
    solve,
    symmetric,
)
from riccati_lab._solvers.roots import root
from riccati_lab._solvers.triangles import triangles
from riccati_lab._solvers.varying.forms import Steered
from riccati_lab._solvers.varying.trust import Estimated, first_trusted
from riccati_lab._types import Array

_NEGLIGIBLE = 1e-6  # of its natural size: a gain or a cost that cancels to less needs no digits


class _Law(NamedTuple):
    stages: Stages
    gain: Array
    cost_to_go: Array


class DiscreteControl:
    """The optimal feedback over a number of steps. `discrete_lqr` makes one.

    Attributes
    ----------
    gain : (steps, controls, n) array
        The control is u[k] = −gain[k] @ y[k].
    cost_to_go : (steps + 1, n, n) array
        The least cost from y at step k is ½yᵀ·cost_to_go[k]·y.
    """

    def __init__(self, stages: Stages, Qf: Array, steps: int, held_for: float | None, dt: float):
        def solved(stages: Stages) -> _Law:
            return _backwards(stages.held(held_for) if held_for else stages, Qf, steps)

        def route() -> Estimated[tuple[_Law, _Law]]:
            law, other = solved(stages), solved(stages.shaken())
            B, A = np.split(abs(law.stages.plant), [law.gain.shape[1]], axis=-1)
            least_gain = _NEGLIGIBLE * A.max() / (B.max() or 1)
            least_cost = _NEGLIGIBLE * stages.state_weight() * min(held_for or 1, 1)
            error = max(
                _apart(law.gain, other.gain, least_gain),
                _apart(law.cost_to_go, other.cost_to_go, least_cost),
            )
            return Estimated((law, other), error)

        self._laws = first_trusted([route], RTOL, "the control")
        self._dt = dt
        _, self.gain, self.cost_to_go = self._laws[0]
        self.gain.flags.writeable = self.cost_to_go.flags.writeable = False

    def simulate(self, y0: ArrayLike) -> ClosedLoopRun:
        """The optimal closed loop: `y` (steps + 1, n), `u` (steps, controls), and their `cost`.

        Its `t` counts the steps, in units of `held_for` or of the system's `dt` if there is one.
        """
        start = vector("y0", y0, self.cost_to_go.shape[-1])

        def route() -> Estimated[ClosedLoopRun]:
            run, other = (_forwards(law, start, self._dt) for law in self._laws)
            return Estimated(run, _apart(run.y[None], other.y[None]))

        return first_trusted([route], RTOL, "the simulation")


def discrete_lqr(
    system: Any,
    Q: ArrayLike,
    R: ArrayLike,
    steps: int,
    N: ArrayLike | None = None,
    Qf: ArrayLike | None = None,
    *,
    held_for: float | None = None,
) -> DiscreteControl:
    """The optimal feedback for y[k+1] = A·y[k] + B·u[k], or for a control that is held.

    It minimises ½Σ(yᵀQy + 2yᵀNu + uᵀRu) + ½y[steps]ᵀQf·y[steps]. Each of A, B, Q, R and N is one
    matrix, or a stack with one for each step along its first axis. A may be singular.

    Parameters
    ----------
    system : (A, B), or a state-space object of SciPy or python-control
    Q, R : (n, n) and (m, m)
        Q is symmetric. R is positive definite, and a scalar means R·I.
    steps : int
    N, Qf : (n, m) and (n, n), optional
        The cross term, and the symmetric terminal weight.
    held_for : float, optional
        With this, the plant and the cost are the continuous ones of `finite_horizon_lqr`, and
        each control is held for that long. Both are converted exactly.

    Returns
    -------
    An object with `gain` (steps, m, n), `cost_to_go` (steps + 1, n, n) and `simulate(y0)`.

    Warns
    -----
    RiccatiWarning
        If rounding may have changed the result by more than 10⁻⁷ of its size.

    Raises
    ------
    ValueError, TypeError
        If the cost has no minimum, for a continuous system without `held_for` or a discrete one
        with it, and for a malformed argument.

    Examples
    --------
    For y[k+1] = y[k] + u[k] with Q = R = 1, the gains are ratios of Fibonacci numbers:

    >>> control = discrete_lqr((1, 1), Q=1, R=1, steps=4)
    >>> control.gain.ravel().round(6).tolist()
    [0.615385, 0.6, 0.5, 0.0]
    >>> control.simulate(y0=13).y.ravel().round(9).tolist()
    [13.0, 5.0, 2.0, 1.0, 1.0]
    """
    A, B, E = matrices_of(system)
    steps = core.count("steps", steps, core.positive)
    held_for = None if held_for is None else core.positive("held_for", held_for)
    dt = _time_step(system, held_for)

    A, B = numbers("A", A), numbers("B", B)
    n = A.shape[-1] if A.ndim > 1 else 1
    m = _controls(B, n, steps)
    core.check_states("A", n)
    core.check_states("R, to match B,", m)
    core.check_size(steps * (n + m) ** 2, "take fewer steps")

    def read(name: str, value: Any, *shape: int) -> Array:
        return one_or_each(name, numbers(name, value), shape, steps, "step")

    over_mass = mass_solver(E, n)
    R = weights("R", numbers("R", R), m, steps, "step")
    stacks = Steered(
        A=over_mass(read("A", A, n, n)),
        B=over_mass(read("B", B, n, m)),
        Q=checked("Q", read("Q", Q, n, n), partial(core.symmetric, n=n), "symmetric"),
        R=checked("R", R, partial(core.definite, n=m, like="B"), "definite"),
        N=read("N", 0 if N is None else N, n, m),
    )
    terminal = core.symmetric("Qf", or_zeros("Qf", 0 if Qf is None else Qf, (n, n)), n)
    convex = stacks.convex_equation() is not None and is_semidefinite(terminal)
    return DiscreteControl(Stages.of(stacks, convex), terminal, steps, held_for, dt)


def _time_step(system: Any, held_for: float | None) -> float:
    """The length of a step. A pair (A, B) is discrete or continuous as `held_for` says."""
    dt = getattr(system, "dt", None)
    if dt and held_for:
        raise ValueError(
            f"system is discrete already, with dt = {dt}; leave out held_for, or pass the "
            "continuous plant"
        )
    if not (dt or held_for or isinstance(system, tuple | list)):
        raise ValueError(
            "system is continuous; say how long each control is held, with held_for=…, or use "
            "finite_horizon_lqr. If its matrices are those of a discrete plant, pass (A, B)"
        )
    return float(held_for or dt or 1)


def _controls(B: Array, n: int, steps: int) -> int:
    """How many controls B has. With two axes it is one matrix, whatever the number of steps."""
    if not (B.size and n):
        raise ValueError(f"A and B must not be empty, but B has shape {B.shape}, and n = {n}")
    if B.ndim > 1:
        return int(B.shape[-1])
    return B.size if n == 1 and B.size != steps else 1


def _backwards(stages: Stages, Qf: Array, steps: int) -> _Law:
    """The Riccati recursion, from the last step to the first."""
    n, size = stages.plant.shape[1:]
    m = size - n
    gain, P = np.empty((steps, m, n)), np.empty((steps + 1, n, n))
    P[0] = Qf
    plants, costs = (spread(stack, steps)[::-1] for stack in (stages.plant, stages.weight))

    Z = root(Qf) if stages.convex else Qf
    with progress_bar(None, steps, "step") as report:
        for part in chunks(steps, size):
            if stages.convex:
                factors = triangles(Z, plants[part], costs[part])
                gain[part] = solve(factors[:, :m, :m], factors[:, :m, m:])
                roots = factors[:, m:, m:]
                P[1:][part] = symmetric(roots.mT @ roots)
                Z = roots[-1]
            else:
                for j in range(part.start, part.stop):
                    gain[j], P[j + 1] = _indefinite_step(P[j], plants[j], costs[j], steps - 1 - j)

            if (late := first_true(~(largest(P[1:][part]) < HUGE))) is not None:
                raise OverflowError(
                    f"the cost to go overflows at step {steps - 1 - part.start - late}: "
                    "A has a growing mode that B cannot steer"
                )
            report(part.stop)
    return _Law(stages, gain[::-1] + 0.0, P[::-1])  # adding 0 turns −0 into 0


def _indefinite_step(P: Array, plant: Array, weight: Array, k: int) -> tuple[Array, Array]:
    """The gain and the cost to go at step k, where the cost has no root."""
    m = plant.shape[1] - len(P)
    M = weight + plant.T @ P @ plant
    if np.isfinite(M).all() and np.linalg.eigvalsh(M[:m, :m])[0] <= 0:
        raise ValueError(
            f"the cost has no minimum: with these Q, N and Qf, R + BᵀPB is not positive definite "
            f"at step {k}"
        )
    gain = solve(M[:m, :m], M[:m, m:])
    return gain, symmetric(M[m:, m:] - M[m:, :m] @ gain)


def _forwards(law: _Law, y0: Array, dt: float) -> ClosedLoopRun:
    steps, m, n = law.gain.shape
    B, A = np.split(law.stages.plant, [m], axis=-1)
    y = np.empty((steps + 1, n))
    y[0] = y0
    for k, loop in enumerate(A - B @ law.gain):
        y[k + 1] = loop.dot(y[k])
    u = -np.einsum("kij,kj->ki", law.gain, y[:-1])
    cost = law.stages.cost(np.hstack([u, y[:-1]])) + y[-1] @ law.cost_to_go[-1] @ y[-1] / 2
    return finite(ClosedLoopRun(dt * np.arange(steps + 1), y, u, float(cost)))


def _apart(stack: Array, other: Array, floor: float = 0.0) -> float:
    """The largest difference of two stacks, relative to each matrix's largest entry."""
    return float((largest(stack - other) / (largest(stack) + floor + core.TINY)).max())
