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
