"""Black's and Bachelier's formulas, undiscounted. `side` is 1 for a call and -1 for a put.

`deviation` is the standard deviation at expiry: volatility times the root of time.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from cosrisk.numerics.arrays import FloatArray


def black(
    forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike, side: ArrayLike = 1
) -> FloatArray:
    """The forward and the strike are positive, and the forward is lognormal."""
    f, k, s, w = (np.asarray(x, dtype=float) for x in (forward, strike, deviation, side))
    with np.errstate(divide="ignore", invalid="ignore"):  # where the deviation is 0
        d1 = np.log(f / k) / s + s / 2
    value = w * (f * ndtr(w * d1) - k * ndtr(w * (d1 - s)))
    return np.asarray(np.where(s == 0, np.maximum(w * (f - k), 0.0), value))


def bachelier(forward: ArrayLike, strike: ArrayLike, deviation: float, side: int = 1) -> FloatArray:
    """The forward is normal."""
    gain = side * (np.asarray(forward, dtype=float) - np.asarray(strike, dtype=float))
    if deviation == 0:
        return np.asarray(np.maximum(gain, 0.0))
    d = gain / deviation
    return np.asarray(gain * ndtr(d) + deviation * np.exp(-d * d / 2) / math.sqrt(2 * math.pi))


def implied_deviation(time_value: FloatArray, log_strike: FloatArray) -> FloatArray:
    """Black's deviation for an option's value beyond intrinsic, per sqrt(F K), at ln(K / F).

    It bisects in the logarithm, from 1e-8 to 20, so it cannot fail for a far strike.
    """
    low, high = np.full(time_value.shape, 1e-8), np.full(time_value.shape, 20.0)
    strike = np.exp(np.abs(log_strike) / 2)  # so scaled, a far put is worth what a far call is
    for _ in range(55):
        middle = np.sqrt(low * high)
        above = black(1.0 / strike, strike, middle) > time_value
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.asarray(np.sqrt(low * high))
