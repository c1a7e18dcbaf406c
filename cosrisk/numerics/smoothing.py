"""Kinks and steps of a function on a grid, smoothed so that sums over the grid converge evenly.

A kink between nodes makes an error that jumps about as the grid is refined. Each function here is
averaged over a cell or so, with a normal kernel whose second moment has been taken out. What is
left of the kink's position is under 0.1% of that error, and the bias is of fourth order.
"""

import math
from collections.abc import Sequence

import numpy as np

from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.jit import kernel

CELLS = 0.7  # the kernel's width
_REACH = 7.0  # of the kernel, in widths
_ROOT_HALF, _NORMAL_PEAK = math.sqrt(0.5), 1.0 / math.sqrt(2.0 * math.pi)


def widths(values: FloatArray, shares: Sequence[float]) -> FloatArray:
    """The kernel's width at each node, in the values' units. `shares` scale each axis's square."""
    squares = np.zeros(values.shape)
    for axis, share in enumerate(shares):
        squares += share * np.gradient(values, axis=axis) ** 2
    return np.asarray(CELLS * np.sqrt(squares))


def positive_part(values: FloatArray, width: FloatArray) -> FloatArray:
    """max(V, 0) becomes V N(V / s) + s n(V / s) / 2. The negative part is still this less V."""
    return _positive_part(values.ravel(), width.ravel()).reshape(values.shape)


@kernel
def _positive_part(values: FloatArray, width: FloatArray) -> FloatArray:
    parts = np.maximum(values, 0.0)
    for i in range(values.size):
        if abs(values[i]) < _REACH * width[i]:
            d = values[i] / width[i]
            parts[i] = 0.5 * values[i] * math.erfc(-d * _ROOT_HALF)
            parts[i] += 0.5 * width[i] * _NORMAL_PEAK * math.exp(-0.5 * d * d)
    return parts


@kernel
def _mass_above(masses: FloatArray, values: FloatArray, width: FloatArray, level: float) -> float:
    total = 0.0
    for i in range(values.size):
        if abs(values[i] - level) < _REACH * width[i]:
            d = (values[i] - level) / width[i]
            step = math.erfc(-d * _ROOT_HALF) + d * _NORMAL_PEAK * math.exp(-0.5 * d * d)
            total += 0.5 * masses[i] * step
        elif values[i] > level:
            total += masses[i]
    return total


def quantile(masses: FloatArray, values: FloatArray, width: FloatArray, level: float) -> float:
    """Where the smoothed distribution of the values reaches `level`."""
    from scipy.optimize import brentq

    held = np.abs(masses) > 1e-9 * min(level, 1.0 - level) / masses.size**0.5
    masses, values, width = masses[held], values[held], width[held]
    low, high = (values - _REACH * width).min(), (values + _REACH * width).max()
    if not (span := high - low) > 0.0:
        return float(low)

    def excess(amount: float) -> float:
        return _mass_above(masses, values, width, amount) - (1.0 - level)

    return float(brentq(excess, low - 1e-3 * span, high, xtol=1e-11 * span))
