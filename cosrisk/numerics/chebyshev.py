"""Compression of weighted points onto Chebyshev nodes.

For any function f that is smooth enough, sum_i w_i f(p_i) equals the same sum over a few nodes
whose weights come from polynomial interpolation. "Smooth enough" is stated by a `rate`: f must
vary no faster than exp(rate * p). `accuracy` is a share of the sum of absolute weights; at zero,
every point is kept.
"""

import math

import numpy as np

from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.jit import kernel


@kernel
def node_count(half_width: float, rate: float, accuracy: float, most: int) -> int:
    """Nodes needed for exp(c s) on [-1, 1], whose n-th coefficient is about 2 (c/2)^n / n!."""
    coefficient, count = 2.0, 0
    while coefficient > accuracy and count < most:
        count += 1
        coefficient *= 0.5 * half_width * rate / count
    return count


@kernel
def project(
    points: FloatArray, weights: FloatArray, rate: float, accuracy: float
) -> tuple[FloatArray, FloatArray]:
    """Nodes and their weights. Points that are already few enough come back as they are."""
    if points.size == 0:
        return points, weights
    low, high = points.min(), points.max()
    middle, half_width = 0.5 * (low + high), 0.5 * (high - low)
    count = node_count(half_width, rate, accuracy, points.size)
    if count == points.size or accuracy == 0.0:
        return points, weights

    moments = np.zeros(count)  # sum_i w_i T_n(s_i)
    for i in range(points.size):
        s = (points[i] - middle) / half_width if half_width > 0.0 else 0.0
        previous, current = weights[i] * s, weights[i]
        for n in range(count):
            moments[n] += current
            previous, current = current, 2.0 * s * current - previous

    nodes, node_weights = np.empty(count), np.empty(count)
    for j in range(count):
        s = math.cos(math.pi * (j + 0.5) / count)
        previous, current, total = 1.0, s, 0.5 * moments[0]
        for n in range(1, count):
            total += moments[n] * current
            previous, current = current, 2.0 * s * current - previous
        nodes[j], node_weights[j] = middle + half_width * s, 2.0 * total / count
    return nodes, node_weights


@kernel
def project_stages(
    bounds: IntArray,
    points: FloatArray,
    weights: FloatArray,
    rates: FloatArray,
    shifts: FloatArray,
    scales: FloatArray,
    accuracy: float,
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Project stage by stage, from the last to the first.

    Stage k has its own points, `bounds[k]` to `bounds[k + 1]`. For k below `shifts.size` it also
    inherits the nodes of stage k + 1, moved to `shifts[k] + scales[k] * node`. An affine move
    maps polynomials to polynomials, so inheriting loses nothing.

    Returns:
        Each node's stage, position and weight, from the last stage to the first.
    """
    stages, all_nodes, all_weights = [], [], []
    nodes, node_weights = np.empty(0), np.empty(0)
    for k in range(rates.size - 1, -1, -1):
        first, own = bounds[k], bounds[k + 1] - bounds[k]
        inherited = nodes.size if k < shifts.size else 0
        p, w = np.empty(own + inherited), np.empty(own + inherited)
        for i in range(own):
            p[i], w[i] = points[first + i], weights[first + i]
        for i in range(inherited):
            p[own + i], w[own + i] = shifts[k] + scales[k] * nodes[i], node_weights[i]
        nodes, node_weights = project(p, w, rates[k], accuracy)
        for i in range(nodes.size):
            stages.append(k)
            all_nodes.append(nodes[i])
            all_weights.append(node_weights[i])
    return np.array(stages), np.array(all_nodes), np.array(all_weights)
