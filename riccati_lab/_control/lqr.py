"""`finite_horizon_lqr`: linear-quadratic control on a finite horizon."""

from __future__ import annotations  # or help() spells out ArrayLike over a whole screen

from typing import Any

from numpy.typing import ArrayLike

from riccati_lab import _core as core
from riccati_lab._control.arguments import plant
from riccati_lab._control.feedback import FiniteHorizonControl
from riccati_lab._control.model import Model
from riccati_lab._solvers.arguments import RTOL, Span, as_rtol


def finite_horizon_lqr(
    system: Any,
    Q: Any,
    R: Any,
    T: float,
    N: Any = None,
    Qf: ArrayLike | None = None,
    *,
    E: ArrayLike | None = None,
    reference: Any = None,
    u_reference: Any = None,
    drift: Any = None,
    t0: float = 0.0,
    rtol: float = RTOL,
) -> FiniteHorizonControl:
    """The optimal feedback for the plant E·y' = Ay + Bu + drift on [t0, T].

    With z = y − reference and v = u − u_reference, it minimises
    ½∫(zᵀQz + 2zᵀNv + vᵀRv)dt + ½z(T)ᵀQf·z(T). Each of A, B, Q, R, N, the references and the
    drift may be constant, a function of the plant's own time, or `Sampled`.

    Parameters
    ----------
    system : (A, B), or a state-space object
        A continuous-time `scipy.signal.StateSpace` or `control.StateSpace`, or a `System`. Its
        Q and R are not read. A pair is never SciPy's (numerator, denominator).
    Q, R : (n, n) and (m, m)
        Q is symmetric. R is positive definite, and a scalar means R·I.
    T : float
        The end of the horizon, after `t0`.
    N, Qf : (n, m) and (n, n), optional
        The cross term, and the symmetric terminal weight.
    E : (n, n) array_like, optional
        A constant, regular mass matrix.
    reference, u_reference, drift : (n,), (m,) and (n,), optional
        They change the feedforward, and never the gain.
    t0 : float
        The start of the horizon.
    rtol : float
        As for `solve_riccati`.

    Returns
    -------
    FiniteHorizonControl

    Raises
    ------
    FiniteEscapeError
        If the cost has no minimum. Its `time` is the plant's time at which the cost to go falls
        to −∞. This error is a ValueError too.
    ValueError, TypeError
        For a discrete-time system (see `discrete_lqr`), a singular E, or a malformed argument.

    Examples
    --------
    For y' = u with Q = R = 1, the gain is tanh(T − t):

    >>> control = finite_horizon_lqr((0, 1), Q=1, R=1, T=1)
    >>> control.gain(0).round(6).tolist()
    [[0.761594]]
    >>> round(2 * control.simulate(y0=1, t=[0, 0.5, 1]).cost, 6)
    0.761594

    To steer y to 3, the control is u = −gain(t)·y + feedforward(t):

    >>> finite_horizon_lqr((0, 1), Q=1, R=1, T=1, reference=3).feedforward(0).round(6).tolist()
    [2.284782]
    """
    A, B, E = plant(system, E)
    t0 = core.number("t0", t0)
    T = core.number("T", T) if t0 else core.positive("T", T)
    if t0 >= T:
        raise ValueError(f"T is the end of the horizon, and must exceed t0 = {t0:g}; got {T:g}")
    targets = {"reference": reference, "u_reference": u_reference, "drift": drift}
    model = Model(Span(t0, T), E, Qf, A=A, B=B, Q=Q, R=R, N=N, **targets)
    return FiniteHorizonControl._of(model, as_rtol(rtol))
