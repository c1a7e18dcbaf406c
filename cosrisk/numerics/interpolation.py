"""Values on a grid of up to three axes, read at any points by local polynomials of degree five."""

from collections.abc import Sequence

import numpy as np

from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.jit import kernel

_NEAR = 6  # nodes along each axis


def interpolate(
    axes: Sequence[FloatArray], values: FloatArray, points: Sequence[FloatArray | float]
) -> FloatArray:
    """The points' coordinates broadcast together. Past an axis's ends, the values stay flat."""
    missing = 3 - len(axes)
    places = np.array(np.broadcast_arrays(*[0.0] * missing, *points))
    nodes = (*[np.zeros(1)] * missing, *axes)
    cube = np.ascontiguousarray(values).reshape([axis.size for axis in nodes])
    return _interpolate(nodes, cube, places.reshape(3, -1)).reshape(places.shape[1:])


@kernel
def _interpolate(
    nodes: tuple[FloatArray, ...], values: FloatArray, points: FloatArray
) -> FloatArray:
    scales = [_scales(axis) for axis in nodes]
    counts = [min(axis.size, _NEAR) for axis in nodes]
    weights, first = np.ones((3, _NEAR)), np.zeros(3, np.uint64)
    found, last = np.empty(points.shape[1]), np.full(3, np.nan)
    for p in range(found.size):
        for k in range(3):
            if counts[k] > 1 and points[k, p] != last[k]:
                last[k] = points[k, p]
                first[k] = _weights(nodes[k], scales[k], last[k], weights, k)
        total = 0.0
        for i in range(np.uint64(counts[0])):
            for j in range(np.uint64(counts[1])):
                line = 0.0
                for n in range(np.uint64(counts[2])):
                    line += weights[2, n] * values[first[0] + i, first[1] + j, first[2] + n]
                total += weights[0, i] * weights[1, j] * line
        found[p] = total
    return found


@kernel
def _scales(nodes: FloatArray) -> FloatArray:
    """For each run of near nodes, the reciprocals of Lagrange's denominators."""
    scales = np.ones((max(nodes.size - _NEAR + 1, 0), _NEAR))
    for first in range(len(scales)):
        for i in range(_NEAR):
            for j in range(_NEAR):
                if i != j:
                    scales[first, i] /= nodes[first + i] - nodes[first + j]
    return scales


@kernel
def _weights(nodes: FloatArray, scales: FloatArray, z: float, weights: FloatArray, row: int) -> int:
    """Fill a row with the near nodes' weights, and return the first of those nodes."""
    z = min(max(z, nodes[0]), nodes[-1])
    first = min(max(int(np.searchsorted(nodes, z)) - _NEAR // 2, 0), nodes.size - _NEAR)
    before = after = 1.0
    for i in range(_NEAR):
        weights[row, i] = before * scales[first, i]
        before *= z - nodes[first + i]
    for i in range(_NEAR - 1, -1, -1):
        weights[row, i] *= after
        after *= z - nodes[first + i]
    return first
