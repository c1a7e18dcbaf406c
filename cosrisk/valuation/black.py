"""Black's and Bachelier's formulas, undiscounted. `side` is 1 for a call and -1 for a put.

`deviation` is the standard deviation at expiry: volatility times the root of time.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from cosrisk.numerics.arrays import FloatArray


def black(forward: ArrayLike, strike: ArrayLike, deviation: float, side: int = 1) -> FloatArray:
    """The forward and the strike are positive, and the forward is lognormal."""
    f, k = np.asarray(forward, dtype=float), np.asarray(strike, dtype=float)
    if deviation == 0:
        return np.asarray(np.maximum(side * (f - k), 0.0))
    d1 = np.log(f / k) / deviation + deviation / 2
    return np.asarray(side * (f * ndtr(side * d1) - k * ndtr(side * (d1 - deviation))))


def bachelier(forward: ArrayLike, strike: ArrayLike, deviation: float, side: int = 1) -> FloatArray:
    """The forward is normal."""
    gain = side * (np.asarray(forward, dtype=float) - np.asarray(strike, dtype=float))
    if deviation == 0:
        return np.asarray(np.maximum(gain, 0.0))
    d = gain / deviation
    return np.asarray(gain * ndtr(d) + deviation * np.exp(-d * d / 2) / math.sqrt(2 * math.pi))
