"""Expected exposure: the mean of a value's positive part."""

from typing import NamedTuple

import numpy as np

from cosrisk.engines.cos.bundle import Bundle, Tail, refine
from cosrisk.engines.cos.features import Figure
from cosrisk.numerics.lines import legendre, signed_parts

COMMON = 0.3


class PositivePart(NamedTuple):
    value: float
    line_error: float
    step_error: float
    lean: float  # 0 if it was found from the positive part, 1 if from the negative
    negative: float  # the mean of the negative part, roughly


def positive_part(
    bundle: Bundle, mean: float | None, allowed: float, most_nodes: int
) -> tuple[PositivePart, Bundle]:
    """E[max(V, 0)], helped by the exact E[V] where that is known."""

    def tail(found: PositivePart) -> Tail:
        if mean is None and found.value > COMMON * found.negative:
            return np.zeros_like  # it is no tail, and uneven weights would only add noise
        return lambda values: np.maximum(-values if found.lean > 0.5 else values, 0.0)

    def measure(lines: Bundle, _: PositivePart | None) -> PositivePart:
        found = measure_positive_part(lines, mean)
        return lines.with_unseen(found, Figure(1.0, found.value + found.negative))

    return refine(bundle, measure, lambda _: allowed, tail, most_nodes)


def measure_positive_part(
    bundle: Bundle, mean: float | None, lean: float | None = None
) -> PositivePart:
    rule, gauss = bundle.rule, legendre(5)
    sums, coarse, squares = (
        np.zeros((2, rule.replicates)),
        np.zeros((bundle.checks, 2)),
        np.zeros((2, 2)),
    )
    for chunk in bundle.chunks():
        parts = signed_parts(chunk.values, bundle.axis, gauss)
        weighted = parts * chunk.weights
        sums[0] += np.bincount(chunk.replicate, weighted[0], rule.replicates)
        sums[1] += np.bincount(chunk.replicate, weighted[1], rule.replicates)
        squares += weighted @ weighted.T
        for check, half, axis in bundle.coarsened(chunk):
            coarse[check] += signed_parts(half.values, axis, gauss) @ half.weights

    # EE is also ENE + E[V]. Lean on whichever part varies less from line to line: that is the
    # smaller one, or the one without a long lognormal tail.
    # The lean is that of least variance, in a regression on the lines' means.
    spread = squares - np.outer(sums.sum(axis=1), sums.sum(axis=1)) / rule.size
    total = spread[0, 0] - 2.0 * spread[0, 1] + spread[1, 1]
    if lean is None:
        lean = min(max((spread[0, 0] - spread[0, 1]) / total, 0.0), 1.0) if total > 0.0 else 0.0
    lean, mean = (0.0, 0.0) if mean is None else (lean, mean)
    mix = np.array([1.0 - lean, lean])
    estimates = mix @ sums + lean * mean
    value = max(float(rule.blend(estimates)), mean, 0.0)  # bounds that the true EE obeys
    step_error = bundle.step_error(
        ((coarse - sums[:, : bundle.checked].mean(axis=1)) @ mix).tolist()
    )
    return PositivePart(value, rule.error(estimates), step_error, lean, float(rule.blend(sums[1])))
