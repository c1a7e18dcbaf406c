"""The inner loops. They run over paths, so that the compiler can use vector instructions."""

import math

import numpy as np

from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.jit import kernel

_LOG2_E = 1 / math.log(2)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # n times the first is exact
_ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, and leaves that in the lowest bits
_TAYLOR = tuple(1 / math.factorial(k) for k in range(14))


@kernel
def exp_in_place(x: FloatArray) -> None:
    """exp(x) = 2^n exp(r), with |r| <= log(2) / 2. Good to a few units in the last place.

    The C library's exp does not vectorise, and would take most of a run's time.
    """
    c = _TAYLOR
    for i in range(x.size):
        rounded = x[i] * _LOG2_E + _ROUNDER
        n = rounded - _ROUNDER
        r = x[i] - n * _LN2_HIGH - n * _LN2_LOW
        r2 = r * r
        r4 = r2 * r2
        low = c[2] + c[3] * r + (c[4] + c[5] * r) * r2
        middle = c[6] + c[7] * r + (c[8] + c[9] * r) * r2
        high = c[10] + c[11] * r + (c[12] + c[13] * r) * r2
        series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
        power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
        x[i] = 0.0 if x[i] < -708.0 else math.inf if x[i] > 709.0 else series * power


@kernel
def add_values(
    values: FloatArray,
    kept: FloatArray,
    rows: IntArray,
    loadings: FloatArray,
    shift: FloatArray,
    weights: FloatArray,
) -> None:
    """values += weights.T @ exp(shift + the loadings times the kept states that they read).

    Args:
        values: (sets, paths)
        kept: (kept factors, paths)
        rows: (pools, readings) positions in `kept`
        loadings: (pools, readings)
        shift: (pools,)
        weights: (pools, sets)
    """
    paths = kept.shape[1]
    unit = np.empty(paths)
    for pool in range(shift.size):
        state, loading, constant = kept[rows[pool, 0]], loadings[pool, 0], shift[pool]
        for i in range(paths):
            unit[i] = constant + loading * state[i]
        for reading in range(1, rows.shape[1]):
            state, loading = kept[rows[pool, reading]], loadings[pool, reading]
            for i in range(paths):
                unit[i] += loading * state[i]
        exp_in_place(unit)
        for owner in range(weights.shape[1]):
            total, weight = values[owner], weights[pool, owner]
            if weight != 0.0:
                for i in range(paths):
                    total[i] += weight * unit[i]


@kernel
def advance(
    kept: FloatArray, slots: IntArray, carry: FloatArray, shock: FloatArray, normals: FloatArray
) -> None:
    """Take some steps: the next state is carry @ state + shock @ normals.

    Args:
        kept: (slots, width, paths)
        slots: (steps + 1,) where each state is kept, the starting one first
        carry: (steps, width, width)
        shock: (steps, width, factors)
        normals: (steps, factors, paths)
    """
    for step in range(len(normals)):
        for row in range(kept.shape[1]):
            after = kept[slots[step + 1], row]
            after[:] = 0.0
            _add_combination(after, carry[step, row], kept[slots[step]])
            _add_combination(after, shock[step, row], normals[step])


@kernel
def _add_combination(total: FloatArray, weights: FloatArray, vectors: FloatArray) -> None:
    for k in range(weights.size):
        weight, vector = weights[k], vectors[k]
        if weight != 0.0:
            for i in range(total.size):
                total[i] += weight * vector[i]
