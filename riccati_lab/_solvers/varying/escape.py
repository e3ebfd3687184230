"""Notice when the solution runs off to infinity."""

import numpy as np

from riccati_lab._solvers.flow.interval import HUGE
from riccati_lab._solvers.varying.packed import Triangle
from riccati_lab._solvers.varying.problem import Piece
from riccati_lab._types import Array

_AT_THE_POLE = 1e-9  # of the time so far; this leaves room for six right digits


class FiniteEscapeError(OverflowError):
    """The solution runs off to infinity at the finite time `time`, and does not exist beyond."""

    def __init__(self, message: str, time: float):
        super().__init__(message)
        self.time = time

    def __reduce__(self) -> tuple[type, tuple[str, float]]:
        return type(self), (str(self), self.time)


class Watch:
    """Looks for a pole whenever X has doubled. `weight` takes the packed X to balanced units."""

    def __init__(self, triangle: Triangle, weight: Array, start: float):
        self._triangle, self._weight, self._start = triangle, weight, start
        self._mark = np.inf

    def look(self, piece: Piece, t: float, x: Array) -> None:
        size = abs(x * self._weight).max()
        if not size < HUGE**0.5:  # the equation squares it
            raise OverflowError(f"the solution overflows near t = {abs(piece.start + t):.6g}")
        if size > 2 * self._mark:
            self._check_for_a_pole(piece, t, x)
        if not self._mark <= size <= 2 * self._mark:
            self._mark = size

    def _rate(self, x: Array, slope: Array) -> float:
        balanced = x * self._weight
        return float(np.vdot(balanced, slope * self._weight) / np.vdot(balanced, balanced))

    def _check_for_a_pole(self, piece: Piece, t: float, x: Array) -> None:
        """Near a pole, X grows like 1/(time left), and it is the term −XKX that drives it."""
        X = x[self._triangle.places]
        pull = self._rate(x, -self._triangle.pack(X @ piece.data(t)[1] @ X))
        moment = _AT_THE_POLE * (piece.start - self._start + t)
        if pull * moment > 1:
            growth = self._rate(x, self._triangle.slope(piece)(t, x))
            if growth * moment > 1:
                time = float(piece.start + t + 1 / growth)
                raise FiniteEscapeError(f"the solution blows up at t = {time:.7g}", time)
