"""Tridiagonal operators along the middle axis of arrays that are (before, nodes, after).

An operator's `bands` are (2, before, nodes, after): each node's weights on the node before it and
on the node after it. Its own weight is minus their sum, so every row adds up to zero. The loops
run over flat arrays, in which neighbours are `after` apart, so that they vectorise.
"""

import numpy as np
from numpy.typing import NDArray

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
    block, flat, result = size * after, u.ravel(), np.empty(u.size)
    weights = np.empty((3, block))
    for i in range(size):
        back, ahead = formula[0, i], formula[2, i]
        if transposed:
            back, ahead = formula[2, i - 1], formula[0, (i + 1) % size]
        for n in range(i * after, (i + 1) * after):
            weights[0, n], weights[1, n], weights[2, n] = back, formula[1, i], ahead
    gap, rest = np.uint64(after), np.uint64(block - after)
    for o in range(before):
        start = np.uint64(o * block)
        for k in range(np.uint64(block)):
            result[start + k] = weights[1, k] * flat[start + k]
        for k in range(rest):
            result[start + k] += weights[2, k] * flat[start + gap + k]
        for k in range(rest):
            result[start + gap + k] += weights[0, gap + k] * flat[start + k]
    return result.reshape(u.shape)


@kernel
def pivots(bands: FloatArray, scale: float) -> FloatArray:
    """The reciprocal pivots of I - scale A, which its transpose shares."""
    down, up = bands[0].ravel(), bands[1].ravel()
    inverse, gap = 1.0 + scale * (down + up), np.uint64(bands.shape[3])
    starts, step, count = _side_by_side(bands[0])
    for start in starts:
        for n in range(count):
            inverse[start + n * step] = 1.0 / inverse[start + n * step]
        for i in range(1, bands.shape[2]):
            for n in range(count):
                k = start + np.uint64(i) * gap + n * step
                carried = scale * scale * down[k] * up[k - gap] * inverse[k - gap]
                inverse[k] = 1.0 / (inverse[k] - carried)
    return np.asarray(inverse)


@kernel
def solve(
    bands: FloatArray, inverse: FloatArray, scale: float, u: FloatArray, transposed: bool
) -> None:
    """u becomes (I - scale A)^-1 u, by Thomas's algorithm."""
    size, gap, flat = u.shape[1], np.uint64(u.shape[2]), u.ravel()
    below, above = bands[int(transposed)].ravel(), bands[1 - transposed].ravel()
    shift = gap if transposed else np.uint64(0)
    starts, step, count = _side_by_side(u)
    for start in starts:
        for n in range(count):
            flat[start + n * step] *= inverse[start + n * step]
        for i in range(1, size):
            for n in range(count):
                k = start + np.uint64(i) * gap + n * step
                flat[k] = (flat[k] + scale * below[k - shift] * flat[k - gap]) * inverse[k]
        for i in range(size - 2, -1, -1):
            for n in range(count):
                k = start + np.uint64(i) * gap + n * step
                flat[k] += scale * above[k + shift] * inverse[k] * flat[k + gap]


@kernel
def _side_by_side(u: FloatArray) -> tuple[NDArray[np.uint64], np.uint64, np.uint64]:
    """Lines in groups, so that no step waits for the last: their starts, spacing and size.

    Unsigned positions spare Numba its test for negative ones.
    """
    before, size, after = u.shape
    count, step = after, 1
    if after == 1:
        count, step = min(before, 64), size
        while before % count:
            count -= 1
    return np.arange(0, u.size, size * count).astype(np.uint64), np.uint64(step), np.uint64(count)
