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
    evidence = f"k = a = 1, q = 3, d = 7, Δt = {dt}: x_1 … x_4 = {', '.join(map(str, x))}"
    if k * constant**2 - 2 * a * constant - q == 0:
        evidence += "; that constant is x*, so what is lost is the transient"
    return judge(set(x) == {constant}, evidence, exact=True)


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


def _first_error(d: int, dt: Fraction) -> Fraction:
    """A lower bound for k = 1, a = 2 and q = 0, where x(t) = 4d/(d + (4 − d)e^(−4t))."""
    terms = [(-4 * dt) ** i / math.factorial(i) for i in range(8)]  # they bracket e^(−4Δt)
    ends = [4 * d / (d + (4 - d) * sum(part)) for part in (terms, terms[:-1])]
    x = _exact(1, 2, 0, d, dt, 1)[1]
    return Fraction(max(min(ends) - x, x - max(ends), 0))


def error_constant(far: bool = True, scheme: Scheme = solve_scalar) -> Finding:
    """One constant must serve all starts up to 16. `far` lets the bound C of (20) grow too."""
    constants = []
    for dt in (1 / 256, 1 / 1024, 1 / 4096):
        steps = round(4 / dt)
        t = dt * np.arange(steps + 1)
        errors = (
            scheme(1, 2, 0, d, dt, steps) - scalar_solution(1, 2, 0, d, t) for d in (1, 2, 16)
        )
        constants.append(max(abs(error).max() for error in errors) / dt)
    for_fixed_c = bool(constants[-1] < 1.1 * constants[0])
    evidence = (
        "k = 1, a = 2, q = 0, d ≤ 16: at Δt = 1/256, 1/1024, 1/4096 the worst error is "
        f"{', '.join(f'{constant:.1f}' for constant in constants)} times Δt"
    )
    if not far:
        return judge(for_fixed_c, evidence)

    coarse, fine = (_first_error(d, Fraction(1, d)) for d in (256, 4096))
    evidence += (
        f"; but from d = 1/Δt the first error is {float(coarse):.2f} at Δt = 1/256 and "
        f"{float(fine):.2f} at 1/4096, so the constant depends on C"
    )
    return judge(for_fixed_c and fine < coarse / 2, evidence, amended=for_fixed_c, exact=True)
