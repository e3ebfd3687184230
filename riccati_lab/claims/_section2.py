"""Checks of the scalar case. Each takes its test problem, or the scheme, as an argument."""

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import product

import numpy as np

from riccati_core import RiccatiProblem, solve_scalar
from riccati_lab import rational
from riccati_lab._types import Array
from riccati_lab.claims._finding import Finding, judge, require
from riccati_lab.studies import scalar_solution

Scheme = Callable[[float, float, float, float, float, int], Array]


def _exact(k: float, a: float, q: float, d: float, dt: Fraction, steps: int) -> list[Fraction]:
    """(17) in fractions: for n = 1 and μ = 2a⁺, it is the matrix scheme."""
    require(k > 0 and q >= 0 and d >= 0, "(14) and (15)")
    return [
        X[0, 0] for X in rational.iterates(RiccatiProblem(a, k, q, d), dt, steps, 2 * max(a, 0))
    ]


def proposition_2(q: float = 0, d: float = 0, scheme: Scheme = solve_scalar) -> Finding:
    stuck = _exact(1, 1, q, d, Fraction(1), 1) == [0, 0]  # while x* ≥ 2
    cases = list(product((0.5, 2), (-1, 0.5, 3), ((q or 1, d), (q, d or 5)), (0.1, 1, 30)))
    good = 0
    for k, a, (q_, d_), dt in cases:
        x, limit = scheme(k, a, q_, d_, dt, 4000), (a + math.sqrt(a * a + k * q_)) / k
        good += bool((x[1:100] > 0).all() and abs(x[-1] - limit) < 1e-9)
    evidence = (
        f"{'k = a = 1 and q = d = 0 stay at 0, but x* = 2; ' * stuck}"
        f"true in {good} of {len(cases)} runs with q > 0 or d > 0"
    )
    return judge(
        good == len(cases) and not stuck, evidence, amended=good == len(cases), exact=stuck
    )


def exceptional_step(dt: Fraction = Fraction(1)) -> Finding:
    k, a, q = 1, 1, 3
    x, constant = _exact(k, a, q, 7, dt, 4)[1:], (1 + 2 * a * dt) / (k * dt)
    is_limit = k * constant**2 - 2 * a * constant - q == 0
    evidence = f"k = a = 1, q = 3, Δt = {dt}: x_1 … x_4 = {', '.join(map(str, x))}, and x* = 3"
    is_constant = set(x) == {constant}
    return judge(is_constant and not is_limit, evidence, amended=is_constant, exact=True)


def _order(slopes: tuple[float, ...], power: int, scheme: Scheme) -> Finding:
    """The order of the worst error over all time, from a start that is off by Δt^power."""
    orders, late = [], []
    for a, (k, q, d) in product(slopes, ((1, 2, 0), (2, 1, 3), (0.5, 3, 1))):
        errors = []
        for dt in (1 / 100, 1 / 200):
            x = scheme(k, a, q, d + dt**power, dt, round(40 / dt))
            error = abs(x - scalar_solution(k, a, q, d, dt * np.arange(len(x))))
            errors.append(error.max())
            late.append(error[len(x) // 2 :].max() / error.max())
        orders.append(math.log2(errors[0] / errors[1]))
    evidence = (
        f"the worst error up to t = 40 has order {min(orders):.2f} or more "
        f"on {len(orders)} problems"
    )
    return judge(min(orders) > power - 0.1 and max(late) < 1e-3, evidence)


def first_order(scheme: Scheme = solve_scalar) -> Finding:
    return _order((1, -1), 1, scheme)


def second_order(a: float = 0) -> Finding:
    return _order((a,), 2, solve_scalar)


def error_constant(far: bool = True) -> Finding:
    """k = a = 1 and q = 0, where x(t) = 2d/(d + (2 − d)e^(−2t)). `far` starts at d = 1/Δt."""
    ratios = []
    for dt in (Fraction(1, 16), Fraction(1, 256), Fraction(1, 4096)):
        d = int(1 / dt) if far else 16
        terms = [(-2 * dt) ** i / math.factorial(i) for i in range(8)]  # they bracket e^(−2Δt)
        ends = [2 * d / (d + (2 - d) * sum(part)) for part in (terms, terms[:-1])]
        x = _exact(1, 1, 0, d, dt, 1)[1]
        ratios.append(max(min(ends) - x, x - max(ends), Fraction(0)) / dt)
    evidence = (
        f"k = a = 1, q = 0, d = {'1/Δt' if far else 16}: at Δt = 1/16, 1/256, 1/4096 the first "
        f"error is at least {', '.join(str(math.floor(ratio)) for ratio in ratios)} times Δt"
    )
    bounded = first_order().verdict == "reproduced"
    return judge(ratios[-1] <= 10 * ratios[0], evidence, amended=bounded, exact=True)
