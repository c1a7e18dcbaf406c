"""Kinks and steps of a function on a grid, smoothed so that sums over the grid converge evenly.

A kink between nodes makes an error that jumps about as the grid is refined. Each function here is
averaged over a cell or so, with a normal kernel less its second and fourth moments. What is left
of the kink's position is under 0.1% of that error, and the bias is of sixth order.
"""

import math
from collections.abc import Sequence

import numpy as np

from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.jit import kernel

CELLS = 0.8  # the kernel's width
STEP_WIDENING = 1.2  # a step is rougher than a kink
_REACH = 7.0  # of the kernel, in widths
_ROOT_HALF, _NORMAL_PEAK = math.sqrt(0.5), 1.0 / math.sqrt(2.0 * math.pi)


def widths(values: FloatArray, shares: Sequence[float]) -> FloatArray:
    """The kernel's width at each node, in the values' units. `shares` scale each axis's square."""
    squares = np.zeros(values.shape)
    for axis, share in enumerate(shares):
        squares += share * np.gradient(values, axis=axis) ** 2
    return np.asarray(CELLS * np.sqrt(squares))


def positive_part(values: FloatArray, width: FloatArray) -> FloatArray:
    """max(V, 0) becomes V N(d) + s n(d) (3 + d^2) / 8, with d = V / s. Less V, it is max(-V, 0)."""
    return _positive_part(values.ravel(), width.ravel()).reshape(values.shape)


@kernel
def _positive_part(values: FloatArray, width: FloatArray) -> FloatArray:
    parts = np.maximum(values, 0.0)
    for i in range(values.size):
        if abs(values[i]) < _REACH * width[i]:
            d = values[i] / width[i]
            parts[i] = 0.5 * values[i] * math.erfc(-d * _ROOT_HALF)
            parts[i] += width[i] * _NORMAL_PEAK * math.exp(-0.5 * d * d) * (3.0 + d * d) / 8.0
    return parts


@kernel
def _mass_above(masses: FloatArray, values: FloatArray, width: FloatArray, level: float) -> float:
    total = 0.0
    for i in range(values.size):
        if abs(values[i] - level) < _REACH * width[i]:
            d = (values[i] - level) / width[i]
            ripple = _NORMAL_PEAK * math.exp(-0.5 * d * d) * d * (7.0 - d * d) / 8.0
            total += masses[i] * (0.5 * math.erfc(-d * _ROOT_HALF) + ripple)
        elif values[i] > level:
            total += masses[i]
    return total


def quantile(masses: FloatArray, values: FloatArray, width: FloatArray, level: float) -> float:
    """Where the smoothed distribution of the values reaches `level`."""
    from scipy.optimize import brentq

    held = np.abs(masses) > 1e-9 * min(level, 1.0 - level) / masses.size**0.5
    masses, values, width = masses[held], values[held], STEP_WIDENING * width[held]
    low, high = (values - _REACH * width).min(), (values + _REACH * width).max()
    if not (span := high - low) > 0.0:
        return float(low)

    def excess(amount: float) -> float:
        return _mass_above(masses, values, width, amount) - (1.0 - level)

    return float(brentq(excess, low - 1e-3 * span, high, xtol=1e-11 * span))
