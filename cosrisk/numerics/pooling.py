"""Sums by key, in one pass."""

import numpy as np

from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.jit import kernel

TICKS = 1e11  # keys within about 1 / TICKS of each other are the same key


@kernel
def pool(
    labels: IntArray, keys: tuple[FloatArray, ...], amounts: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Add up the amounts of rows that share a label and all keys.

    A hash table, because sorting millions of flows would take longer than the rest of a run.

    Returns:
        The first row of each pool, and its total.
    """
    bits = 4
    while 1 << bits < 2 * amounts.size:
        bits += 1
    slots = np.zeros(1 << bits, np.int32)  # a pool's number plus one; 0 is free
    width = len(keys) + 1
    pooled_keys = np.empty((amounts.size, width), np.int64)
    firsts, totals = np.empty(amounts.size, np.int64), np.empty(amounts.size)
    count = 0
    for i in range(amounts.size):
        pooled_keys[count, 0] = code = labels[i]
        for c in range(1, width):
            pooled_keys[count, c] = tick = int(keys[c - 1][i] * TICKS + 0.5)
            code = (code ^ (code >> 29) ^ tick) * 0x2545F4914F6CDD1D
        slot = (code >> (63 - bits)) & (slots.size - 1)
        while slots[slot] != 0:
            same = True
            for c in range(width):
                same &= pooled_keys[slots[slot] - 1, c] == pooled_keys[count, c]
            if same:
                totals[slots[slot] - 1] += amounts[i]
                break
            slot = (slot + 1) & (slots.size - 1)
        else:
            firsts[count], totals[count] = i, amounts[i]
            count += 1
            slots[slot] = count
    return firsts[:count], totals[:count]
