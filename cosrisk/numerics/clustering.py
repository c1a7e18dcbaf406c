"""Partition of weighted points into compact cells."""

import numpy as np

from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.jit import kernel


@kernel
def _widest(
    features: FloatArray, weights: FloatArray, members: IntArray
) -> tuple[float, int, float]:
    """A cell's largest weighted sum of squares, the feature that has it, and that one's mean."""
    best = (0.0, 0, 0.0)
    for f in range(features.shape[1]):
        origin = features[members[0], f]
        total, first, second = 0.0, 0.0, 0.0
        for i in members:
            d = features[i, f] - origin
            total += weights[i]
            first += weights[i] * d
            second += weights[i] * d * d
        spread = second - first * first / total
        if spread > best[0]:
            best = (spread, f, origin + first / total)
    return best


@kernel
def split_cells(
    bounds: IntArray, features: FloatArray, weights: FloatArray, most: IntArray
) -> IntArray:
    """Each point's cell, found by halving the widest cell again and again.

    Args:
        bounds: segment k, which is partitioned alone, is rows `bounds[k]` to `bounds[k + 1]`.
        features: (points, features).
        weights: (points,) positive.
        most: (segments,) the number of cells allowed in each.
    """
    labels, order = np.empty(weights.size, np.int64), np.arange(weights.size)
    numbered = 0
    for k in range(most.size):
        if bounds[k] == bounds[k + 1]:
            continue
        cells = [(bounds[k], bounds[k + 1])]
        widths = [_widest(features, weights, order[bounds[k] : bounds[k + 1]])]
        while len(cells) < most[k]:
            c = 0
            for other in range(len(cells)):
                if widths[other][0] > widths[c][0]:
                    c = other
            (start, stop), (spread, f, mean) = cells[c], widths[c]
            if spread <= 0.0:
                break
            cut = start
            for j in range(start, stop):
                if features[order[j], f] < mean:
                    order[cut], order[j] = order[j], order[cut]
                    cut += 1
            if not start < cut < stop:  # the points differ by rounding alone
                widths[c] = (0.0, 0, 0.0)
                continue
            cells[c], widths[c] = (start, cut), _widest(features, weights, order[start:cut])
            cells.append((cut, stop))
            widths.append(_widest(features, weights, order[cut:stop]))
        for start, stop in cells:
            for j in range(start, stop):
                labels[order[j]] = numbered
            numbered += 1
    return labels
