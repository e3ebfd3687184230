"""A Riccati equation over a span of time, with what is known of its coefficients."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from riccati_lab._solvers.arguments import Span
from riccati_lab._solvers.flow.interval import Equation
from riccati_lab._solvers.matrices import chunks, is_semidefinite
from riccati_lab._solvers.varying.coefficients import Coefficient, edges
from riccati_lab._solvers.varying.forms import Data, Form
from riccati_lab._solvers.varying.survey import CELLS, WINDOWS
from riccati_lab._types import Array

_LOOKS_AT_ONCE = 64  # at least; fewer would spend their time in Python
_VAGUE = 1e7  # −XKX shrinks X by about this factor


class Piece(NamedTuple):
    """A stretch with smooth coefficients. `data` takes the time since `start`."""

    start: float
    length: float
    data: Callable[[float], Data]


class Problem:
    """`form` makes the equation from the values of the `coefficients`.

    All times here are those of a clock that runs the way in which X is computed. If that is
    `backwards`, the clock shows −t, so that no time is ever rounded.

    Attributes
    ----------
    edges : array
        The start, the breaks, and the end.
    held : bool
        Whether every coefficient is constant between two edges.
    has_functions : bool
        Whether any is a function that is not held.
    resolved : bool
        Whether every function is smooth on the `mesh`.
    stride : float
        If the coefficients are read at least this often, no feature is passed over.
    """

    def __init__(
        self,
        coefficients: Sequence[Coefficient],
        form: Callable[..., Form],
        X0: Array,
        span: Span,
        backwards: bool = False,
    ):
        self._coefficients, self._form = coefficients, form
        self._sign = -1.0 if backwards else 1.0
        self.X0, self.n = X0, len(X0)
        self.edges = np.sort(self._sign * edges(coefficients, span))
        self.start, self.end = self.edges[[0, -1]].tolist()
        self.length = self.end - self.start
        self.held = all(part.held for part in coefficients)

        self._surveys = [part.survey for part in coefficients if part.survey and not part.held]
        self.has_functions = bool(self._surveys)
        self.resolved = all(survey.resolved for survey in self._surveys)
        self.stride = self.length / WINDOWS if self._surveys else math.inf
        if any(survey.rough for survey in self._surveys):
            self.stride /= CELLS

    @cached_property
    def mesh(self) -> Array:
        """The edges, and the ends of the windows in which the functions were found smooth."""
        meshes = [self._sign * survey.mesh for survey in self._surveys]
        return np.unique(np.concatenate([self.edges, *meshes]))

    def at(self, times: Array) -> Form:
        """The equation at many times."""
        return self._form(*(part.stack(self._sign * times) for part in self._coefficients))

    def near(self, time: float, origin: float) -> Callable[[float], Form]:
        """The equation between the two edges around `time`, by the time since `origin`."""
        form, sign = self._form, self._sign
        functions = [part.near(sign * time, sign * origin) for part in self._coefficients]
        values = [part.first for part in self._coefficients]
        varying = [i for i, part in enumerate(self._coefficients) if part.varies]

        def at(since: float) -> Form:
            for i in varying:
                values[i] = functions[i](sign * since)
            return form(*values)

        return at

    def pieces(self) -> Iterator[Piece]:
        for start, end in pairwise(self.edges.tolist()):
            yield self._piece(start, end)

    def _piece(self, start: float, end: float) -> Piece:
        form = self.near((start + end) / 2, start)

        @lru_cache(maxsize=1)  # an implicit method asks for each time several times
        def data(since: float) -> Data:
            return form(since).data()

        return Piece(start, end - start, data)

    @property
    def looks(self) -> Array:
        """Times that show every value that matters."""
        inner = self.edges[:-1] + 0.4962 * np.diff(self.edges)  # a round time may give 0/0
        return inner if self.held else np.union1d(self.mesh, inner)

    @cached_property
    def _overview(self) -> tuple[bool, Equation]:
        convex = is_semidefinite(self.X0)
        peaks = np.zeros((3, self.n, self.n))
        looks = self.looks
        for part in chunks(len(looks), self.n, least=_LOOKS_AT_ONCE):
            form = self.at(looks[part])
            convex = convex and form.convex_equation() is not None
            for peak, M in zip(peaks, form.data()[:3], strict=True):
                np.maximum(peak, abs(M).reshape(-1, self.n, self.n).max(axis=0), out=peak)
        return convex, Equation(*peaks)

    @cached_property
    def convex(self) -> bool:
        """Whether K, Q and X0 are semidefinite. Then X is too, and it cannot escape."""
        return self._overview[0]

    @property
    def vague(self) -> bool:
        """Whether X0 is so large that its rounding errors could outlast it."""
        return bool(np.vdot(self.typical.K, abs(self.X0)) * self.length > _VAGUE)

    @property
    def typical(self) -> Equation:
        """The largest absolute value that each entry of A, K and Q takes."""
        return self._overview[1]

    @cached_property
    def units(self) -> Array:
        """The d for which X·ddᵀ, entry by entry, has entries that can be compared."""
        return self.typical.balanced(self.length)[1]
