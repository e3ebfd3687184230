"""`Sampled`: a coefficient given by its values at some times."""

from __future__ import annotations  # or help() spells out ArrayLike over a whole screen

from bisect import bisect_right
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from riccati_lab import _core as core
from riccati_lab._solvers.arguments import Span
from riccati_lab._types import Array

Function = Callable[[float], Array]


class Sampled:
    """A coefficient that is known at some times.

    Parameters
    ----------
    times : (k,) array_like
        Increasing.
    values : (k, ...) array_like
        One number, vector or matrix for each time, along the *first* axis. The `y` of `solve_ivp`
        has time last; if it is square, nothing can tell that it needs transposing.
    hold : bool
        Keep each value from its time on, the last one for ever. The default is to draw straight
        lines between the samples, which must then reach the horizon.

    Examples
    --------
    >>> float(Sampled([0, 2], [0, 10])(0.5)), float(Sampled([0, 2], [0, 10], hold=True)(0.5))
    (2.5, 0.0)
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, hold: bool = False):
        self.times = core.real("times", times)
        self.values = core.real("values", values)
        if not isinstance(hold, bool | np.bool_):
            raise TypeError(f"hold must be True or False, got {hold!r}")
        self.hold = bool(hold)

        least = 1 if hold else 2
        if self.times.ndim != 1 or len(self.times) < least:
            shape = self.times.shape
            raise ValueError(f"times must be 1-D with {least} or more entries, got shape {shape}")
        if (np.diff(self.times) <= 0).any():
            raise ValueError("times must increase; for a jump, use hold=True")
        if self.values.shape[:1] != self.times.shape:
            message = (
                f"values must have one entry for each of the {len(self.times)} times along its "
                f"first axis, but has shape {self.values.shape}"
            )
            if self.values.shape[-1:] == self.times.shape:
                message += "; time seems to run along the last, so pass np.moveaxis(values, -1, 0)"
            raise ValueError(message)
        self.times.flags.writeable = self.values.flags.writeable = False

    def __call__(self, t: float) -> Array:
        """The value at one time."""
        time = core.number("t", t)
        self._check_cover("the samples", Span(time, time))
        return line(self.times.tolist(), self.values, self.hold, time, origin=time)(0.0)

    def _check_cover(self, name: str, span: Span) -> None:
        start, end = span
        first = self.times[0]
        last = np.inf if self.hold else self.times[-1]
        if first > start + span.rounding or last < end - span.rounding:
            raise ValueError(
                f"{name} must cover the times from {start:g} to {end:g}, "
                f"but the samples run from {first:g} to {self.times[-1]:g}"
            )


def line(times: list[float], values: Array, hold: bool, time: float, origin: float) -> Function:
    """The line, or the constant, that is valid at `time`. It takes the time since `origin`."""
    i = max(bisect_right(times, time) - 1, 0)
    if hold:
        return lambda t: values[i]
    i = min(i, len(times) - 2)
    start, value = times[i] - origin, values[i]
    slope = (values[i + 1] - value) / (times[i + 1] - times[i])
    return lambda since: value + (since - start) * slope


def lines(sampled: Sampled, values: Array, t: Array) -> Array:
    """The `values` at many times, joined as those of `sampled` are."""
    times = sampled.times
    i = (times.searchsorted(t, side="right") - 1).clip(0, len(times) - (1 if sampled.hold else 2))
    if sampled.hold:
        return values[i]
    share = (t - times[i]) / (times[i + 1] - times[i])
    return values[i] + (share * (values[i + 1] - values[i]).T).T
