"""A coefficient is a matrix, a function of time, or samples. Here all three get one form."""

import math
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np
from scipy.linalg import lapack

from riccati_core import RiccatiWarning
from riccati_lab._solvers.arguments import Span
from riccati_lab._solvers.matrices import CLEARLY, unplain
from riccati_lab._solvers.varying.sampled import Function, Sampled, line, lines
from riccati_lab._solvers.varying.survey import Survey
from riccati_lab._types import Array

Check = Callable[[str, Any], Array]  # from a name and a value to a clean array, or an error
Kind = Literal["any", "symmetric", "semidefinite", "definite"]

NO_TIMES = np.empty(0)
_FLOAT = np.dtype(float)


class Coefficient:
    """A checked coefficient on a span of time. This class is the constant one.

    `check` is thorough and slow. A value that plainly is like the first one, and of its `kind`,
    skips it. Any other goes through it, under a name that holds the time.

    Attributes
    ----------
    first : array
        The value at the start, or the first sample.
    varies : bool
        Whether it was given as a function or as samples.
    held : bool
        Whether it is constant between its breaks.
    breaks : list of float
        The times at which it may have a jump or a kink.
    survey : Survey or None
        What the examination of a function has found.
    """

    varies = False
    held = True
    survey: Survey | None = None

    def __init__(self, first: Array):
        self.first = first
        self.breaks: list[float] = []

    def at(self, t: float) -> Array:
        return self.near(t, t)(0.0)

    def near(self, time: float, origin: float = 0.0) -> Function:
        """The coefficient between the two breaks around `time`, by the time since `origin`."""
        first = self.first
        return lambda t: first

    def stack(self, t: Array) -> Array:
        """The values at many times. A constant stays one matrix, for NumPy to broadcast."""
        return self.first

    def notice(self, asked: Array) -> bool:
        """Whether a look at these times shows a feature that was not known."""
        return False


def coefficient(
    name: str, given: Any, span: Span, check: Check, kind: Kind = "any", asked: Array = NO_TIMES
) -> Coefficient:
    """Read an argument. A function is examined, with a look at each of the `asked` times."""
    if hasattr(given, "A") and hasattr(given, "B"):
        raise TypeError(f"{name} must be a matrix, but is a whole system; pass its matrices apart")
    if isinstance(given, Sampled):
        return _Samples(name, given, span, check, kind)
    if callable(given):
        return _Function(name, given, span, check, kind, asked)
    return Coefficient(check(name, given))


class _Varying(Coefficient):
    varies = True

    def __init__(self, name: str, t: float, raw: Any, check: Check, kind: Kind):
        super().__init__(check(f"{name} at t = {t:g}", raw).copy())
        self._name, self._check, self._kind = name, check, kind
        self._plain_shape = np.shape(raw) if np.size(raw) == self.first.size else None

    def _checked(self, t: float, value: Any) -> Array:
        label = f"{self._name} at t = {t:g}"
        matrix = self._check(label, value)
        if matrix.shape != self.first.shape:
            raise ValueError(f"{label} has shape {matrix.shape}, but began with {self.first.shape}")
        return matrix


class _Samples(_Varying):
    def __init__(self, name: str, given: Sampled, span: Span, check: Check, kind: Kind):
        super().__init__(name, given.times[0], given.values[0], check, kind)
        given._check_cover(name, span)
        self._given = given
        self.breaks = given.times.tolist()

        self._values = np.empty((len(given.times), *self.first.shape))
        suspects = np.ones(len(given.times), dtype=bool)
        if self._plain_shape is not None:
            self._values[:] = given.values.reshape(self._values.shape)
            suspects = unplain(self._values, self._kind)
        for i in np.flatnonzero(suspects):
            self._values[i] = self._checked(given.times[i], given.values[i])
        self.held = given.hold

    def near(self, time: float, origin: float = 0.0) -> Function:
        return line(self.breaks, self._values, self._given.hold, time, origin)

    def stack(self, t: Array) -> Array:
        return lines(self._given, self._values, t)


class _Function(_Varying):
    survey: Survey

    def __init__(self, name: str, given: Any, span: Span, check: Check, kind: Kind, asked: Array):
        self._name, self._given, self._span = name, given, span
        super().__init__(name, span.start, self._call(span.start), check, kind)
        knots = _knots(name, given, span)
        self.survey = Survey(self._read, self.first.size, span, np.unique(asked), knots)
        self.held, self.breaks = self.survey.held, self.survey.breaks

    def notice(self, asked: Array) -> bool:
        new = self.survey.notice(asked)
        self.held, self.breaks = self.survey.held, self.survey.breaks
        return new

    def near(self, time: float, origin: float = 0.0) -> Function:
        """A time beyond a break counts as that break, so that rounding never crosses a jump."""
        i = bisect_right(self.breaks, time)
        low = self.breaks[i - 1] if i else self._span.start
        high = self.breaks[i] if i < len(self.breaks) else self._span.end
        return lambda since: self.at(min(max(origin + since, low), high))

    def stack(self, t: Array) -> Array:
        values = self._read(t)
        for i in np.flatnonzero(unplain(values, self._kind)):
            values[i] = self._checked(t[i], values[i])
        return values

    def _read(self, t: Array) -> Array:
        """`_unchecked` for many times, with less work for each."""
        values = np.empty((len(t), *self.first.shape))
        shape, call, before = self.first.shape, self._call, None
        for i, time in enumerate(t.tolist()):
            if time != before:
                value = call(time)
                plain = type(value) is np.ndarray and value.dtype is _FLOAT
                if not (plain and value.shape == shape):
                    value = self._unchecked(time, value)
            values[i], before = value, time
        if not np.vdot(values, values) < math.inf:
            for time, value in zip(t, values, strict=True):
                self._unchecked(time, value)
        return values

    def at(self, t: float) -> Array:
        matrix = self._unchecked(t, self._call(t))
        if self._kind == "any":
            return matrix
        if matrix.tobytes() != matrix.T.tobytes():
            skew = matrix - matrix.T
            if np.vdot(skew, skew) > CLEARLY**2 * np.vdot(matrix, matrix):
                return self._checked(t, matrix)
        if self._kind != "symmetric" and lapack.dpotrf(matrix)[1]:
            return self._checked(t, matrix)
        return matrix

    def _unchecked(self, t: float, value: Any) -> Array:
        """A finite value of the right shape, which may not be of its kind."""
        matrix = value
        if isinstance(value, float | int | list | tuple):
            try:
                matrix = np.array(value)
            except ValueError:  # rows of different lengths, which the check will name
                return self._checked(t, value)
            if matrix.dtype.kind in "bi":
                matrix = matrix.astype(float)
        plain = type(matrix) is np.ndarray and matrix.dtype is _FLOAT
        if not (plain and matrix.shape == self._plain_shape and np.vdot(matrix, matrix) < math.inf):
            return self._checked(t, value)
        return matrix if matrix.shape == self.first.shape else matrix.reshape(self.first.shape)

    def _call(self, t: float) -> Any:
        try:
            return self._given(t)
        except Exception as error:
            place = f"{self._name} at t = {t:g}"
            if [type(part) for part in error.args] == [str] and str(error) == error.args[0]:
                error.args = (f"{place}: {error}",)
            else:  # its arguments are data, such as a key, and must stay as they are
                error.add_note(f"This was raised by {place}.")
            raise


def _knots(name: str, given: Any, span: Span) -> Array:
    """Those of a SciPy interpolant, with a warning if the span reaches beyond them."""
    if not any(kind.__module__.startswith("scipy.interpolate") for kind in type(given).__mro__):
        return NO_TIMES
    if hasattr(given, "get_knots"):
        knots = np.unique(given.get_knots())
    elif hasattr(given, "t") and hasattr(given, "k"):  # a B-spline has k more at each end
        knots = np.unique(given.t[given.k : len(given.t) - given.k])
    elif hasattr(given, "x") or hasattr(given, "xi"):
        knots = np.unique(given.x if hasattr(given, "x") else given.xi)
    else:
        return NO_TIMES

    first, last = knots[[0, -1]].astype(float)
    if getattr(given, "extrapolate", None) == "periodic":
        periods = np.arange(*((np.array(span) - first) // (last - first) + [0, 1]))
        return np.unique(knots + (last - first) * periods[:, None])
    if span.start < first - span.rounding or span.end > last + span.rounding:
        advice = "; if the problem starts later, set t0" if span.start < first else ""
        message = (
            f"{name} is extrapolated: its knots run from {first:g} to {last:g}, but it is needed "
            f"from {span.start:g} to {span.end:g}{advice}"
        )
        warnings.warn(message, RiccatiWarning, stacklevel=5)
    return knots.astype(float)


def edges(coefficients: Iterable[Coefficient], span: Span, more: Iterable[float] = ()) -> Array:
    """The start, the breaks in between, and the end."""
    rounding = span.rounding
    found = [span.start]
    for time in sorted({*more, *(time for part in coefficients for time in part.breaks)}):
        if found[-1] + rounding < time < span.end - rounding:
            found.append(time)
    return np.array([*found, span.end])
