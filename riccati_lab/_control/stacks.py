"""Read an argument that is one array, or a stack with one for each step or reading."""

from collections.abc import Callable
from typing import Any

import numpy as np

from riccati_lab import _core as core
from riccati_lab._solvers.matrices import unplain
from riccati_lab._solvers.varying.sampled import Sampled
from riccati_lab._types import Array


def numbers(name: str, value: Any) -> Array:
    """A finite array of floats."""
    if callable(value) or isinstance(value, Sampled):
        raise TypeError(f"{name} must hold numbers here, and cannot be a function or Sampled")
    return core.real(name, value)


def one_or_each(name: str, given: Array, shape: tuple[int, ...], count: int, each: str) -> Array:
    """A stack of one array of that shape, or of `count` of them.

    Axes of length 1 may be left out, and a single 0 will do for any shape.
    """
    essential = tuple(length for length in shape if length != 1)
    if given.size == 1 and not given.any():
        return np.zeros((1, *shape))
    if given.shape in (shape, essential) or (given.size == 1 and not essential):
        return given.reshape(1, *shape)
    if given.shape in ((count, *shape), (count, *essential)):
        return given.reshape(count, *shape)
    _refuse_lone_number(name, given, shape)
    raise ValueError(
        f"{name} must have shape {shape}, or {(count, *shape)} with one for each {each}, "
        f"but has shape {given.shape}"
    )


def or_zeros(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    """The value, unless it is a single 0, which will do for any shape."""
    given = numbers(name, value)
    if given.size == 1 and not given.any():
        return np.zeros(shape)
    _refuse_lone_number(name, given, shape)
    return value


def _refuse_lone_number(name: str, given: Array, shape: tuple[int, ...]) -> None:
    """It could mean a multiple of I, or the weight of one state alone."""
    n = shape[0]
    if given.size == 1 and shape == (n, n) and n > 1:
        raise ValueError(
            f"{name} must be {n}×{n}; for a multiple of I, pass {given.item():g} * np.eye({n})"
        )


def weights(name: str, given: Array, n: int, count: int, each: str) -> Array:
    """As `one_or_each`, for n×n matrices, where a single number stands for that multiple of I."""
    core.check_states(name, n)
    if given.size == 1:
        given = given.item() * np.eye(n)
    return one_or_each(name, given, (n, n), count, each)


def checked(name: str, stack: Array, check: Callable[[str, Any], Array], kind: str) -> Array:
    """The stack, after the slow `check` has seen each matrix that is not plainly of its kind."""
    clean = stack.copy()
    for k in np.flatnonzero(unplain(stack, kind)):
        clean[k] = check(name if len(stack) == 1 else f"{name}[{k}]", stack[k])
    return clean


def spread(stack: Array, count: int) -> Array:
    """A view with one entry for each step, whether the stack holds one or all."""
    return np.broadcast_to(stack, (count, *stack.shape[1:]))
