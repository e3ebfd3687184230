"""Checks on the arguments that several solvers share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riccati_lab import _core as core
from riccati_lab._types import Array

RTOL = 1e-11
_TIGHTEST = 1e-12  # rounding leaves up to a tenth of this in the best case
_LOOSEST = 1e-6  # the error estimates need errors that are small enough to add up linearly


class Span(NamedTuple):
    """The horizon of a problem."""

    start: float
    end: float

    @property
    def rounding(self) -> float:
        """Times this close together are the same time."""
        return 8 * core.EPS * max(abs(self.start), abs(self.end))


def as_rtol(rtol: float) -> float:
    """The tolerance to work with, which is never looser than the one asked for."""
    value = core.positive("rtol", rtol)
    if not _TIGHTEST <= value < 1:
        raise ValueError(f"rtol must be at least {_TIGHTEST:g} and below 1, got {rtol}")
    return min(value, _LOOSEST)


def ordered_times(t: ArrayLike, numbers_per_time: int, t0: float = 0.0) -> Array:
    """One time or several, as a 1-D array that neither decreases nor falls below t0."""
    times = np.atleast_1d(core.real("t", t))
    if times.ndim != 1:
        raise ValueError(f"t must be a number or a 1-D array, but has shape {times.shape}")
    if times.size and times.min() < t0:
        start = f"t0 = {t0:.15g}" if t0 else "0"
        raise ValueError(f"t must be ≥ {start}, got {times.min():.15g}")
    falls = times[1:] < times[:-1]
    if falls.any():
        i = falls.argmax()
        raise ValueError(f"t must not decrease, but {times[i]:g} is followed by {times[i + 1]:g}")
    core.check_size(times.size * numbers_per_time, "ask for fewer times")
    return times
