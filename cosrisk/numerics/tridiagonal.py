"""Tridiagonal operators along the middle axis of arrays that are (before, nodes, after).

An operator's `bands` are (2, before, nodes, after): each node's weights on the node before it and
on the node after it. Its own weight is minus their sum, so every row adds up to zero. The loops
run over flat arrays, in which neighbours are `after` apart, so that they vectorise.
"""

import numpy as np

from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.jit import kernel


@kernel
def generator(
    nodes: FloatArray, first: FloatArray, second: FloatArray, drift: FloatArray, sigma: FloatArray
) -> FloatArray:
    """drift d/dz + sigma^2 / 2 d^2/dz^2. At the ends, only an inward drift is left."""
    before, size, after = drift.shape
    bands = np.empty((2, before, size, after))
    for o in range(before):
        for i in range(size):
            for n in range(after):
                half = 0.5 * sigma[o, i, n] ** 2
                bands[0, o, i, n] = drift[o, i, n] * first[0, i] + half * second[0, i]
                bands[1, o, i, n] = drift[o, i, n] * first[2, i] + half * second[2, i]
        for n in range(after):
            bands[1, o, 0, n] = max(drift[o, 0, n], 0.0) / (nodes[1] - nodes[0])
            bands[0, o, -1, n] = max(-drift[o, -1, n], 0.0) / (nodes[-1] - nodes[-2])
    return bands


@kernel
def add_product(total: FloatArray, bands: FloatArray, u: FloatArray, transposed: bool) -> None:
    """total += A u. No weight reaches across the end of a line, so lines need no telling apart."""
    gap, flat, sums = u.shape[2], u.ravel(), total.ravel()
    down, up = bands[0].ravel()[gap:], bands[1].ravel()[:-gap]
    low, high = flat[:-gap], flat[gap:]
    for sign, part, weight in ((1.0, sums[:-gap], up), (-1.0, sums[gap:], down)):
        if transposed:
            for n in range(part.size):
                part[n] += sign * (down[n] * high[n] - up[n] * low[n])
        else:
            for n in range(part.size):
                part[n] += sign * weight[n] * (high[n] - low[n])


@kernel
def difference(formula: FloatArray, u: FloatArray, transposed: bool) -> FloatArray:
    """A (3, nodes) formula that is the same on every line, and zero at its ends."""
    before, size, after = u.shape
    weights = np.zeros((3, size * after))
    for i in range(size):
        back, ahead = formula[0, i], formula[2, i]
        if transposed:
            back, ahead = formula[2, i - 1], formula[0, (i + 1) % size]
        line = slice(i * after, (i + 1) * after)
        weights[0, line], weights[1, line], weights[2, line] = back, formula[1, i], ahead
    result = np.empty((before, size * after))
    on_back, on_own, on_ahead = weights[0, after:], weights[1], weights[2, :-after]
    for o in range(before):
        own, out = u[o].ravel(), result[o]
        low, high, out_low, out_high = own[:-after], own[after:], out[:-after], out[after:]
        for n in range(own.size):
            out[n] = on_own[n] * own[n]
        for n in range(low.size):
            out_low[n] += on_ahead[n] * high[n]
        for n in range(low.size):
            out_high[n] += on_back[n] * low[n]
    return result.reshape(u.shape)


@kernel
def pivots(bands: FloatArray, scale: float) -> FloatArray:
    """The reciprocal pivots of I - scale A, which its transpose shares."""
    down, up = bands[0], bands[1]
    before, size, after = down.shape
    inverse = np.empty(down.shape)
    for i in range(size):
        for o in range(before):
            for n in range(after):
                pivot = 1.0 + scale * (down[o, i, n] + up[o, i, n])
                if i:
                    pivot -= scale * scale * down[o, i, n] * up[o, i - 1, n] * inverse[o, i - 1, n]
                inverse[o, i, n] = 1.0 / pivot
    return inverse


@kernel
def solve(
    bands: FloatArray, inverse: FloatArray, scale: float, u: FloatArray, transposed: bool
) -> None:
    """u becomes (I - scale A)^-1 u, by Thomas's algorithm. Lines advance side by side."""
    before, size, after = u.shape
    shift = int(transposed)
    below, above = bands[shift], bands[1 - shift]
    for o in range(before):
        for n in range(after):
            u[o, 0, n] *= inverse[o, 0, n]
    for i in range(1, size):
        for o in range(before):
            for n in range(after):
                carried = scale * below[o, i - shift, n] * u[o, i - 1, n]
                u[o, i, n] = (u[o, i, n] + carried) * inverse[o, i, n]
    for i in range(size - 2, -1, -1):
        for o in range(before):
            for n in range(after):
                u[o, i, n] += scale * above[o, i + shift, n] * inverse[o, i, n] * u[o, i + 1, n]
