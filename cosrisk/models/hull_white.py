"""Closed forms of the Hull-White model, continuous in the mean reversion through zero.

With I(t) the integral of x from 0 to t, a bond's price is

    P(t, T) = P(0, T) / P(0, t) exp(-B (x(t) + Cov[x(t), I(t)]) - B^2 Var[x(t)] / 2).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cosrisk.models.parameters import HullWhite
from cosrisk.numerics.arrays import FloatArray

# The integral of B^2 over a period tau is tau^3 times this power series in -a tau.
_SERIES = np.array([(2.0 ** (n + 2) - 2.0) / math.factorial(n + 3) for n in range(9)])


class Moments(NamedTuple):
    """Second moments of the state x and its integral I, at the same time."""

    xx: FloatArray
    xi: FloatArray
    ii: FloatArray


def bond_loading(a: float, tau: ArrayLike) -> FloatArray:
    """B = (1 - exp(-a tau)) / a, for a bond with tau years to run."""
    tau = np.asarray(tau, dtype=float)
    return tau if abs(a) < 1e-100 else np.asarray(np.expm1(-a * tau) / -a)


def _integral_of_squared_loading(a: float, tau: FloatArray, loading: FloatArray) -> FloatArray:
    series = tau**3 * np.polyval(_SERIES[::-1], -a * tau)
    far = np.abs(a * tau) > 0.05  # nearer to zero, the closed form cancels
    if not far.any():
        return np.asarray(series)
    return np.where(far, (tau - loading - 0.5 * a * loading**2) / a**2, series)


def _advance(a: float, sigma: ArrayLike, start: Moments, tau: FloatArray) -> Moments:
    """The moments after tau more years at a constant volatility."""
    decay, loading, variance = np.exp(-a * tau), bond_loading(a, tau), np.square(sigma)
    return Moments(
        decay**2 * start.xx + variance * bond_loading(2.0 * a, tau),
        decay * (start.xi + loading * start.xx) + 0.5 * variance * loading**2,
        start.ii
        + loading * (2.0 * start.xi + loading * start.xx)
        + variance * _integral_of_squared_loading(a, tau, loading),
    )


def moments(rate: HullWhite, t: ArrayLike) -> Moments:
    """Var[x(t)], Cov[x(t), I(t)] and Var[I(t)]."""
    a, sigma, t = rate.mean_reversion, rate.volatility, np.asarray(t, dtype=float)
    starts = np.concatenate(([0.0], sigma.knots))
    at_starts = np.zeros((3, starts.size))
    for k, tau in enumerate(np.diff(starts)):
        at_starts[:, k + 1] = _advance(a, sigma.values[k], Moments(*at_starts[:, k]), tau)
    piece = np.searchsorted(sigma.knots, t)
    return _advance(a, sigma.values[piece], Moments(*at_starts[:, piece]), t - starts[piece])
