"""Every result comes with an estimate of its error. This module compares, chooses and warns."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from riccati_core import RiccatiWarning
from riccati_lab import _core as core
from riccati_lab._solvers.matrices import largest
from riccati_lab._solvers.varying.escape import FiniteEscapeError
from riccati_lab._types import Array

Result = TypeVar("Result")

_PROMISE = 1e5  # times rtol: the error of a result that comes without a warning
_LOOSEST_PROMISE = 1e-3  # beyond this, two runs that agree may do so by chance
_LUCK = 10  # two runs can differ by this much less than either is wrong
_ASTRAY = 1e-2  # runs that differ so much on the way have parted, even if they meet again at X∞
_FAINT = 1e-6  # of the largest entry: a diagonal entry needs digits of its own down to here
_UNBORN = 1e-10  # of its later size: an X that has only begun to rise needs none, unless asked for


class Estimated(NamedTuple, Generic[Result]):
    result: Result
    error: float


def tolerated(rtol: float) -> float:
    """The estimated error up to which a result is trusted."""
    return min(_PROMISE * rtol, _LOOSEST_PROMISE) / _LUCK


def surely_tolerated(rtol: float) -> float:
    """Two runs that agree this well do not do so by luck."""
    return tolerated(rtol) / 30


def first_trusted(
    routes: Iterable[Callable[[], Estimated[Result]]], rtol: float, what: str
) -> Result:
    """Try the routes in turn. If none is trusted, warn and give the best; if all fail, raise."""
    tried: list[Estimated[Result]] = []
    failures: list[ArithmeticError] = []
    for route in routes:
        try:
            with np.errstate(all="ignore"):  # a trial may overflow, and is then rejected
                tried.append(route())
        except FiniteEscapeError:  # two runs have agreed on it
            raise
        except (OverflowError, FloatingPointError) as failure:
            failures.append(failure)
            continue
        if tried[-1].error <= tolerated(rtol):
            return tried[-1].result

    best = min(tried, key=lambda candidate: candidate.error, default=None)
    if best is None or (failures and not best.error < 1):
        raise failures[0]
    size = f"by about {best.error:.0e} of its size" if best.error < 1 else "beyond recognition"
    message = (
        f"{what} may be inaccurate: the problem is ill-conditioned, and two runs differ {size}"
    )
    warnings.warn(message, RiccatiWarning, stacklevel=4)
    return best.result


def gap(X: Array, other: Array, d: Array, asked: Any = ..., signed: bool = False) -> float:
    """How far two paths are apart where `asked`: each entry relative to √(XᵢᵢXⱼⱼ), in the units d.

    A `signed` X can pass through zero, so its size just before and after counts too.
    """
    weight = d * d[:, None]
    balanced = abs(X * weight)
    sizes = balanced.diagonal(axis1=1, axis2=2)
    if signed:
        rows = np.pad(balanced.max(axis=2), [(1, 1), (0, 0)])
        sizes = np.max([rows[:-2], rows[1:-1], rows[2:]], axis=0)
    now = sizes.max(axis=1)
    later = np.maximum.accumulate(now[::-1])[::-1]
    if asked is not ...:
        later[asked] = 0
    roots = np.sqrt(sizes + (_FAINT * now + _UNBORN * later)[:, None] + core.TINY**0.5)
    gaps = largest(abs(X - other) * weight / roots[:, None] / roots[..., None])
    worst = gaps[asked].max(initial=0) if gaps.max() < _ASTRAY else gaps.max()
    return float(worst) if worst < np.inf else np.inf
