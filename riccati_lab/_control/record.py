"""Read the times and the readings of a record, as lists, arrays or columns of a table."""

from datetime import date, timedelta
from typing import Any

import numpy as np

from riccati_lab import _core as core
from riccati_lab._solvers.matrices import first_true
from riccati_lab._types import Array

_DATES = (
    "t must hold numbers in the model's unit of time, but holds dates, durations or text; for "
    'days, pass (dates - dates.min()) / np.timedelta64(1, "D"), after pandas.to_datetime if they '
    "are text"
)


def times_and_gaps(t: Any) -> tuple[Array, Array]:
    """The times, and the gaps between them."""
    given = np.atleast_1d(np.asarray(t, dtype=object if isinstance(t, list | tuple) else None))
    first = given.flat[0] if given.size else None
    if isinstance(first, date | timedelta | str | np.datetime64 | np.timedelta64):
        raise TypeError(_DATES)
    times = np.atleast_1d(core.real("t", t))
    if times.shape[1:] not in ((), (1,)) or not times.size:
        raise ValueError(f"t must be a 1-D array of one time or more, but has shape {times.shape}")
    times = times.ravel()

    # Whole numbers, such as nanoseconds since 1970, can have more digits than a float.
    exact = given.ravel() if isinstance(first, int | np.integer) else times
    if (k := first_true(exact[1:] < exact[:-1])) is not None:
        raise ValueError(
            f"t must not decrease, but t[{k}] = {times[k]:.15g} is followed by "
            f"{times[k + 1]:.15g}; sort t and the readings alike, with order = np.argsort(t)"
        )
    return times, np.diff(exact).astype(float)


def with_holes(name: str, value: Any) -> Array:
    """An array of floats, with NaN for an entry that is NaN, None, masked or pandas.NA."""
    if hasattr(value, "isna"):
        value = np.ma.array(value.to_numpy(), mask=np.asarray(value.isna()))
    try:
        given = np.ma.asarray(value) if np.ma.isMaskedArray(value) else np.asarray(value)
    except ValueError:  # rows of different lengths, which the next check names
        return core.real(name, value)
    if given.dtype.kind not in "biufO" or callable(value):
        raise TypeError(f"{name} must hold real numbers, with NaN for a missing one")

    filled = np.ma.filled(given, 0)
    missing = np.ma.getmaskarray(given) | (filled != filled) | np.equal(filled, np.array(None))
    if (filled == np.inf).any() or (filled == -np.inf).any():
        raise ValueError(f"{name} must not be infinite; mark a missing entry with NaN")
    return np.where(missing, np.nan, core.real(name, np.where(missing, 0, filled)))


def readings_at(count: int, readings: Any) -> Array:
    """One row for each of the `count` times."""
    given = np.atleast_1d(with_holes("readings", readings))
    if given.ndim <= 2 and len(given) == count and given.size:
        return given.reshape(count, -1)

    remedy = "give NaN at a time with no reading"
    if given.ndim == 2 and given.shape[1] == count:
        remedy = "transpose them, or join the columns with np.column_stack"
    raise ValueError(
        f"readings must have one row for each of the {count} times, with one entry for each row "
        f"of C, but have shape {given.shape}; {remedy}"
    )
