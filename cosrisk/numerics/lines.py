"""Integrals along lines, against the standard normal density.

A line holds a function's values on an even grid. Between nodes the function is the quintic through
the six nearest values. Cells are cut where the function crosses a level, so that a kink or a step
in the integrand costs no accuracy.

A function that itself jumps would make a quintic ring, and take values between the jump's two
sides. Its lines are *broken*: each cell is centred on a node, and is a straight piece of its own.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.jit import kernel

Quintic = tuple[float, float, float, float, float, float]
_STENCIL = 6
# [k] maps six values to the powers' coefficients, on the cell that starts at the k-th of them.
_TO_POWERS = np.array(
    [np.linalg.inv(np.vander(np.arange(6.0) - k, increasing=True)) for k in range(5)]
)
_DENSITY = 1.0 / math.sqrt(2.0 * math.pi)


@cache
def legendre(points: int) -> FloatArray:
    """(2, points) Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return np.array([(nodes + 1.0) / 2.0, weights / 2.0])


class Axis(NamedTuple):
    nodes: FloatArray
    starts: FloatArray  # (cells,) where each begins
    mass: FloatArray  # its probability
    weights: FloatArray  # (cells, 6) integrate a whole cell from its six values, or its powers
    broken: bool


@cache
def axis_grid(reach: float, step: float, broken: bool = False) -> Axis:
    nodes = np.linspace(-reach, reach, round(2 * reach / step) + 1)
    starts, (s, weight) = nodes[:-1] - 0.5 * step * broken, legendre(12)
    density = _DENSITY * step * weight * np.exp(-0.5 * (starts[:, None] + step * s) ** 2)
    weights = density @ np.vander(s, _STENCIL, increasing=True)
    if not broken:
        cells = np.arange(starts.size)
        place = cells - np.clip(cells - 2, 0, nodes.size - _STENCIL)
        weights = np.einsum("cp,cpv->cv", weights, _TO_POWERS[place])
    return Axis(nodes, starts, density.sum(axis=1), weights, broken)


@kernel
def _gentler(before: float, value: float, after: float) -> float:
    """The smaller of the slopes on the two sides, and none at a peak (the minmod limiter)."""
    left, right = value - before, after - value
    return 0.0 if left * right <= 0.0 else left if abs(left) < abs(right) else right


@kernel
def _quintic(values: FloatArray, line: int, cell: int, broken: bool) -> Quintic:
    first = min(max(cell - 2, 0), values.shape[1] - _STENCIL)
    k, start = cell - first, values[line, cell]
    if broken:
        slope = _gentler(values[line, max(cell - 1, 0)], start, values[line, cell + 1])
        return start - 0.5 * slope, slope, 0.0, 0.0, 0.0, 0.0
    c1 = c2 = c3 = c4 = c5 = 0.0
    for j in range(_STENCIL):
        v = values[line, first + j] - start  # so that a flat stretch stays exactly flat
        c1 += _TO_POWERS[k, 1, j] * v
        c2 += _TO_POWERS[k, 2, j] * v
        c3 += _TO_POWERS[k, 3, j] * v
        c4 += _TO_POWERS[k, 4, j] * v
        c5 += _TO_POWERS[k, 5, j] * v
    return start, c1, c2, c3, c4, c5


@kernel
def _value(c: Quintic, s: float) -> float:
    return c[0] + s * (c[1] + s * (c[2] + s * (c[3] + s * (c[4] + s * c[5]))))


@kernel
def _derivative(c: Quintic) -> Quintic:
    return c[1], 2.0 * c[2], 3.0 * c[3], 4.0 * c[4], 5.0 * c[5], 0.0


@kernel
def _crossing(c: Quintic, level: float, left: float, right: float) -> float:
    """Where a monotone stretch meets the level, or else its end that is nearer to the level."""
    at_left, at_right = _value(c, left) - level, _value(c, right) - level
    if (at_left > 0.0) == (at_right > 0.0):
        return left if abs(at_left) <= abs(at_right) else right
    s, slope = left + (right - left) * at_left / (at_left - at_right), _derivative(c)
    for _ in range(50):  # Newton's method, kept inside the bracket
        miss = _value(c, s) - level
        step = miss / _value(slope, s)
        if miss == 0.0:
            break
        if abs(step) < 1e-7:
            return min(max(s - step, left), right)
        if (miss > 0.0) == (at_left > 0.0):
            left = s
        else:
            right = s
        s = s - step if left < s - step < right else 0.5 * (left + right)
    return s


@kernel
def _ends_within(
    c: Quintic, low: float, high: float, left: float, right: float
) -> tuple[float, float]:
    """The part of a monotone stretch that lies in [low, high], from its lower end to its upper."""
    bottom, top = (left, right) if _value(c, left) < _value(c, right) else (right, left)
    if _value(c, top) < low or _value(c, bottom) > high:
        return (top, top) if _value(c, top) < low else (bottom, bottom)
    enters = bottom if _value(c, bottom) >= low else _crossing(c, low, left, right)
    return enters, top if _value(c, top) <= high else _crossing(c, high, left, right)


@kernel
def _turning_point(c: Quintic) -> float:
    """The cell's maximum or minimum, or its end if it is monotone."""
    slope = _derivative(c)
    return _crossing(slope, 0.0, 0.0, 1.0) if c[1] * _value(slope, 1.0) < 0.0 else 1.0


@kernel
def _extent(before: float, v0: float, v1: float, after: float, broken: bool) -> tuple[float, float]:
    """Bounds on the function within a cell: its end values, widened by its curvature."""
    if broken:
        half = 0.5 * abs(_gentler(before, v0, v1))
        return v0 - half, v0 + half
    bulge = 0.15 * (abs(before - 2.0 * v0 + v1) + abs(v0 - 2.0 * v1 + after))
    return min(v0, v1) - bulge, max(v0, v1) + bulge


@kernel
def _mass(left: float, right: float) -> float:
    """The normal probability between two points, accurate in both tails."""
    if left == right:
        return 0.0
    side = math.sqrt(0.5) if left + right > 0.0 else -math.sqrt(0.5)
    return 0.5 * abs(math.erfc(side * left) - math.erfc(side * right))


@kernel
def signed_parts(values: FloatArray, axis: Axis, rule: FloatArray) -> FloatArray:
    """(2, lines) the means of the positive part and of the negative part on each line."""
    lines, size = values.shape
    nodes, starts, _, weights, broken = axis
    parts, step = np.empty((2, lines)), nodes[1] - nodes[0]
    for line in range(lines):
        positive, total = 0.0, 0.0
        for cell in range(size - 1):
            before, after = values[line, max(cell - 1, 0)], values[line, min(cell + 2, size - 1)]
            least, most = _extent(before, values[line, cell], values[line, cell + 1], after, broken)
            first, whole = min(max(cell - 2, 0), size - _STENCIL), 0.0
            if broken:
                slope = _gentler(before, values[line, cell], values[line, cell + 1])
                whole = (
                    weights[cell, 0] * (values[line, cell] - 0.5 * slope) + weights[cell, 1] * slope
                )
            for j in range(0 if broken else _STENCIL):
                whole += weights[cell, j] * values[line, first + j]
            total += whole
            if least >= 0.0:
                positive += whole
            elif most > 0.0:
                c = _quintic(values, line, cell, broken)
                turn = _turning_point(c)
                for left, right in ((0.0, turn), (turn, 1.0)):
                    top = left if _value(c, left) > _value(c, right) else right
                    if left == right or _value(c, top) <= 0.0:
                        continue
                    root = _crossing(c, 0.0, left, right)
                    for n in range(rule.shape[1]):
                        s = root + (top - root) * rule[0, n]
                        density = _DENSITY * math.exp(-0.5 * (starts[cell] + step * s) ** 2)
                        positive += abs(top - root) * step * rule[1, n] * density * _value(c, s)
        parts[0, line], parts[1, line] = positive, positive - total
    return parts


@kernel
def add_window_coefficients(
    values: FloatArray,
    weights: FloatArray,
    replicate: IntArray,
    axis: Axis,
    rule: FloatArray,
    low: float,
    high: float,
    sums: FloatArray,
) -> None:
    """Add the lines' part of the characteristic function of the values in [low, high].

    Args:
        values: (lines, nodes).
        weights, replicate: (lines,) each line's weight, and its row of `sums`.
        sums: (replicates, terms + 1). Column k gains E[cos(k pi (V - low) / (high - low))] over
            the window alone, and the last column gains P(V > high).
    """
    nodes, starts, masses, _, broken = axis
    size, terms = nodes.size, sums.shape[1] - 1
    step, frequency = nodes[1] - nodes[0], math.pi / (high - low)
    for line in range(values.shape[0]):
        above, row = 0.0, replicate[line]
        for cell in range(size - 1):
            before, after = values[line, max(cell - 1, 0)], values[line, min(cell + 2, size - 1)]
            least, most = _extent(before, values[line, cell], values[line, cell + 1], after, broken)
            if least > high:
                above += masses[cell]
            if least > high or most < low:
                continue
            c = _quintic(values, line, cell, broken)
            turn = _turning_point(c)
            # Beside a kink the quintic may overshoot its extent. It is held to it, so that all
            # windows see one and the same distribution.
            floor, ceiling = -np.inf if least > low else low, np.inf if most < high else high
            for left, right in ((0.0, turn), (turn, 1.0)):
                if left == right:
                    continue
                enters, leaves = _ends_within(c, floor, ceiling, left, right)
                top = right if _value(c, left) < _value(c, right) else left
                above += _mass(starts[cell] + step * leaves, starts[cell] + step * top)
                width = weights[line] * _DENSITY * step * abs(leaves - enters)
                for n in range(rule.shape[1] if enters != leaves else 0):
                    s = enters + (leaves - enters) * rule[0, n]
                    weight = width * rule[1, n] * math.exp(-0.5 * (starts[cell] + step * s) ** 2)
                    cosine = math.cos(frequency * (min(max(_value(c, s), least), most) - low))
                    previous, current = weight * cosine, weight
                    for k in range(terms):  # cos(k theta), by the Chebyshev recurrence
                        sums[row, k] += current
                        previous, current = current, 2.0 * cosine * current - previous
        sums[row, terms] += weights[line] * above


@kernel
def window_nodes(
    values: FloatArray, axis: Axis, rule: FloatArray, low: float, high: float
) -> tuple[IntArray, FloatArray, FloatArray]:
    """A quadrature for where the lines' values are in (low, high): lines, places and weights.

    A place is a cell's number, plus a fraction of that cell.
    """
    nodes, starts, _, _, broken = axis
    size, step = nodes.size, nodes[1] - nodes[0]
    lines, places, weights = [], [], []
    for line in range(values.shape[0]):
        for cell in range(size - 1):
            before, after = values[line, max(cell - 1, 0)], values[line, min(cell + 2, size - 1)]
            least, most = _extent(before, values[line, cell], values[line, cell + 1], after, broken)
            if least >= high or most <= low:
                continue
            c = _quintic(values, line, cell, broken)
            turn = 1.0 if low < least and most < high else _turning_point(c)
            for left, right in ((0.0, turn), (turn, 1.0)):
                one, other = _ends_within(c, low, high, left, right)
                for n in range(rule.shape[1] if one != other else 0):
                    s = cell + one + (other - one) * rule[0, n]
                    density = _DENSITY * math.exp(-0.5 * (starts[0] + step * s) ** 2)
                    lines.append(line)
                    places.append(s)
                    weights.append(abs(other - one) * step * rule[1, n] * density)
    return np.array(lines), np.array(places), np.array(weights)


@kernel
def stencils(
    values: FloatArray, lines: IntArray, places: FloatArray, broken: bool
) -> tuple[IntArray, FloatArray]:
    """(places, 6) the flat indices of the values that interpolate each place, and their weights."""
    index, weights = np.empty((lines.size, _STENCIL), np.int64), np.empty((lines.size, _STENCIL))
    size = values.shape[1]
    for n in range(lines.size):
        cell = min(int(places[n]), size - 2)
        first, s = min(max(cell - 2, 0), size - _STENCIL), places[n] - cell
        for j in range(_STENCIL):
            index[n, j], weight = lines[n] * size + first + j, 0.0
            for power in range(-1 if broken else _STENCIL - 1, -1, -1):
                weight = weight * s + _TO_POWERS[cell - first, power, j]
            weights[n, j] = weight
        if broken:  # the node itself, and the neighbour that gave it its slope
            line = values[lines[n]]
            slope = _gentler(line[max(cell - 1, 0)], line[cell], line[cell + 1])
            side = 0 if slope == 0.0 else 1 if slope == line[cell + 1] - line[cell] else -1
            weights[n, cell - first] = 1.0 - side * (s - 0.5)
            weights[n, cell - first + side] += side * (s - 0.5)
    return index, weights
