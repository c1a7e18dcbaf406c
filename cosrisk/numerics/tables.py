"""Functions of one variable on even grids, read by cubic interpolation."""

import math

import numpy as np

from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.jit import kernel


@kernel
def _cubic(a: float, b: float, c: float, d: float, s: float) -> float:
    """The cubic through four values at -1, 0, 1 and 2."""
    third = (d - a) / 6.0 + 0.5 * (b - c)
    second = 0.5 * (a + c) - b
    return b + s * (c - b - second - third + s * (second + s * third))


@kernel
def read(table: FloatArray, positions: FloatArray) -> FloatArray:
    """The values at fractional indices. Beyond its ends, the table is flat."""
    values = np.empty(positions.size)
    for n in range(positions.size):
        p = min(max(positions[n], 0.0), table.size - 1.0)
        i = min(max(int(p), 1), table.size - 3)
        values[n] = _cubic(table[i - 1], table[i], table[i + 1], table[i + 2], p - i)
    return values


@kernel
def add_gaussian_steps(table: FloatArray, first: float, step: float, terms: FloatArray) -> None:
    """Add c exp(b u) Phi((u - k) / s) for each row (c, b, k, s). Negative s mirrors the step."""
    for j in range(terms.shape[0]):
        c, b, k, s = terms[j, 0], terms[j, 1], terms[j, 2], terms[j, 3]
        size, growth = c * math.exp(b * first), math.exp(b * step)
        for n in range(table.size):
            d = (first + n * step - k) / s
            if d > 8.0:
                table[n] += size
            elif d > -8.0:
                table[n] += size * 0.5 * math.erfc(-d * math.sqrt(0.5))
            size *= growth


@kernel
def open_spans(
    offsets: FloatArray, slopes: FloatArray, gate: IntArray, gates: int, grid: FloatArray
) -> IntArray:
    """(lines, gates, 2) the nodes, from and up to, at which all of a gate's conditions hold.

    Condition h belongs to `gate[h]`, and holds where offsets[line, h] + slopes[h] * node > 0.
    """
    spans = np.zeros((offsets.shape[0], gates, 2), np.int64)
    step = grid[1] - grid[0] if grid.size > 1 else 1.0
    for line in range(offsets.shape[0]):
        for g in range(gates):
            spans[line, g, 1] = grid.size
        for h in range(gate.size):
            if slopes[h] == 0.0:
                spans[line, gate[h], 1] *= offsets[line, h] > 0.0
                continue
            edge = (-offsets[line, h] / slopes[h] - grid[0]) / step
            node = math.ceil(min(max(edge, 0.0), grid.size))
            if slopes[h] > 0.0:
                spans[line, gate[h], 0] = max(spans[line, gate[h], 0], node)
            else:
                spans[line, gate[h], 1] = min(spans[line, gate[h], 1], node)
    return spans


@kernel
def add_gated(
    values: FloatArray, across: FloatArray, along: FloatArray, gate: IntArray, spans: IntArray
) -> None:
    """Add across[line, j] * along[j, node] where term j's gate is open."""
    for line in range(values.shape[0]):
        for j in range(gate.size):
            factor = across[line, j]
            for node in range(
                np.uint64(spans[line, gate[j], 0]), np.uint64(spans[line, gate[j], 1])
            ):
                values[line, node] += factor * along[j, node]


@kernel
def add_table(
    values: FloatArray,
    across: FloatArray,
    along: FloatArray,
    starts: FloatArray,
    moves: FloatArray,
    table: FloatArray,
    spans: IntArray,
) -> None:
    """Add across[line] * along[node] * table(starts[line] + moves[node]) within the spans."""
    for line in range(values.shape[0]):
        for node in range(spans[line, 0], spans[line, 1]):
            p = min(max(starts[line] + moves[node], 0.0), table.size - 1.0)
            i = min(max(int(p), 1), table.size - 3)
            value = _cubic(table[i - 1], table[i], table[i + 1], table[i + 2], p - i)
            values[line, node] += across[line] * along[node] * value
