"""The plant and the cost of each step of a discrete problem, for the vector (u, y)."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from riccati_lab._control.stacks import spread
from riccati_lab._solvers.flow.interval import HUGE, Equation, shaken
from riccati_lab._solvers.gaps import Gaps
from riccati_lab._solvers.matrices import symmetric
from riccati_lab._solvers.roots import root
from riccati_lab._solvers.triangles import triangle
from riccati_lab._solvers.varying.forms import Steered
from riccati_lab._types import Array


class Stages(NamedTuple):
    """With z = (u, y), the next state is plant·z, and the step costs ½zᵀ·weight·z.

    Each is a stack of one, or of one for each step. If the cost is `convex`, `weight` holds roots.
    """

    plant: Array
    weight: Array
    convex: bool

    @classmethod
    def of(cls, stacks: Steered, convex: bool) -> Self:
        A, B, Q, R, N = stacks
        plant = np.block(_alike(B, A))
        Q, R, N = _alike(Q, R, N)
        weight = np.block([[R, N.mT], [N, Q]])
        return cls(plant, root(weight) if convex else weight, convex)

    def shaken(self) -> Self:
        """The same problem, on which the rounding errors fall otherwise."""
        rng = np.random.default_rng(0)
        weight = shaken(self.weight, rng)
        return self._replace(
            plant=shaken(self.plant, rng), weight=weight if self.convex else symmetric(weight)
        )

    def held(self, length: float) -> Self:
        """Read these as a continuous plant and cost, and hold each control for that long."""
        steps = map(partial(self._held, length=length), *_alike(self.plant, self.weight))
        plants, weights = map(np.array, zip(*steps, strict=True))
        if not ((abs(plants) < HUGE**0.5).all() and (abs(weights) < HUGE**0.5).all()):
            raise OverflowError(f"held_for = {length:g} is too long: the plant's state overflows")
        return self._replace(plant=plants, weight=weights)

    def _held(self, plant: Array, weight: Array, length: float) -> tuple[Array, Array]:
        """A held control is a state that does not change. The map with K = 0 then gives both."""
        n, size = plant.shape
        A = np.vstack([np.zeros((size - n, size)), plant])
        if self.convex:
            F, Z = Gaps(A, weight, length)(np.array([length]))
            return F[0, -n:], triangle(Z[0])

        balanced, d = Equation(A, np.zeros_like(A), weight).balanced(length)
        *_, (_, step) = balanced.ladder(length)
        return (step.F * d[:, None] / d)[-n:], symmetric(step.H) / d / d[:, None]

    def state_weight(self) -> float:
        """The size of Q."""
        on_the_state = abs(self.weight[..., -self.plant.shape[1] :]).max()
        return float(on_the_state**2 if self.convex else on_the_state)

    def cost(self, z: Array) -> float:
        """Of all the steps, given one row z for each."""
        weighted = np.einsum("kij,kj->ki", spread(self.weight, len(z)), z)
        return float((weighted * (weighted if self.convex else z)).sum()) / 2


def _alike(*stacks: Array) -> list[Array]:
    count = max(map(len, stacks))
    return [spread(stack, count) for stack in stacks]
