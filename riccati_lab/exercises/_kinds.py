"""What an exercise is: a way to compute the right answer, and hints for wrong ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

THREE_DIGITS = 5e-3  # what rounding to three significant digits can cost
CODE = 1e-7  # a function is right or wrong in its formula; this leaves room for its rounding

# Test data for functions: nothing here is diagonal or commutes, so that slips show.
A = np.array([[0.5, 2.0], [-1.0, -0.3]])
B = np.array([[0.4, 0.0], [1.0, 0.7]])
K = np.array([[2.0, 0.5], [0.5, 1.0]])
Q = np.array([[1.0, -0.4], [-0.4, 3.0]])
X = np.array([[1.5, 0.8], [0.8, 0.9]])


@dataclass(frozen=True)
class Exercise:
    """`right` computes the answer. With `trials`, the answer is a function of those arguments.

    `slips` maps a hint to a function, like `right`, that makes the mistake the hint is about.
    """

    right: Callable[..., Any]
    hint: str
    trials: Sequence[tuple[Any, ...]] = ()
    slips: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    rtol: float = THREE_DIGITS
