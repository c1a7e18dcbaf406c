"""A quantile, from the cosine series of the distribution in a window around it.

The mass outside the window is counted exactly, so long tails and far kinks cost no terms. Inside a
narrow window the density is nearly flat, and a few terms do. Where they do not, as at an atom or a
spike, the window narrows until its width no longer matters.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cosrisk.engines.cos.bundle import Bundle, Tail, refine
from cosrisk.engines.cos.features import Figure
from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.cosine import angle_of_probability, probability_below, truncation_error
from cosrisk.numerics.lines import add_window_coefficients, legendre

TERMS, NARROW_TERMS = 8, 4
SERIES_SHARE = 0.05  # of the allowed error, or of the lines' error if that is larger
MOST_WINDOWS, MOST_WIDENINGS = 60, 12
UNEVEN = 0.03  # the later terms' share of a window's mass, above which it holds an atom or a spike


class Quantile(NamedTuple):
    value: float
    line_error: float
    step_error: float
    series_error: float
    held: bool = (
        True  # whether the window would still hold it, if the probabilities erred twice over
    )
    flat: bool = True  # whether the window's mean density speaks for what lies beside it
    per_probability: float = 0.0  # one over that density
    unseen: float = 0.0  # the part of the errors that narrow features may hide

    @property
    def error(self) -> float:
        return self.line_error + self.step_error + self.series_error

    @property
    def floored_error(self) -> float:
        """The error of max(value, 0), which vanishes when the value is safely negative."""
        return min(self.error, max(self.value + 3.0 * self.error, 0.0))


def quantile(
    bundle: Bundle, probability: float, allowed: Callable[[float], float], most_nodes: int
) -> tuple[Quantile, Bundle]:
    """The quantile and its last lines. `allowed` maps a PFE to the error allowed in it."""

    def measure(lines: Bundle, before: Quantile | None) -> Quantile:
        if before is None:
            centre, radius = _first_window(lines, probability)
        else:
            # What is unseen is seldom there, and a window that is too wide is slow to narrow.
            centre = before.value
            radius = max(2.0 * (before.error - before.unseen), 4.0 * allowed(centre))
        terms, beyond = NARROW_TERMS if before else TERMS, min(probability, 1.0 - probability)
        found = search(lines, probability, centre, radius, allowed, terms)
        whole = lines.with_unseen(found, Figure(beyond, beyond * found.per_probability))
        return whole._replace(unseen=whole.error - found.error)

    def enough(found: Quantile) -> float:
        # PFE is floored at zero, so a negative quantile need only be known to be negative.
        return (1.0 - SERIES_SHARE) * max(allowed(found.value), -found.value / 3.0)

    def tail(found: Quantile) -> Tail:
        return lambda values: 1.0 * ((values > found.value) == (probability >= 0.5))

    return refine(bundle, measure, enough, tail, most_nodes)


def _first_window(bundle: Bundle, probability: float) -> tuple[float, float]:
    """Where the quantile would be if the value rose or fell along the axis alone."""
    chunk, grid = next(bundle.chunks()), bundle.axis.nodes
    weights = chunk.weights / chunk.weights.sum()
    typical = weights @ chunk.values
    z = NormalDist().inv_cdf(probability) * (1.0 if typical[-1] > typical[0] else -1.0)
    below, centre, above = np.interp([z - 0.06, z, z + 0.06], grid, typical).tolist()
    return centre, max(abs(above - below) / 2.0, 1e-6 * float(np.abs(typical).max()))


def search(
    bundle: Bundle,
    probability: float,
    centre: float,
    radius: float,
    allowed: Callable[[float], float],
    terms: int,
    *,
    settled: bool = False,
) -> Quantile:
    """Move the window until it holds the quantile, then narrow it until the series has settled.

    The series need be no better than the lines, unless it is to be `settled` on its own account.
    """
    floor, ceiling = -math.inf, math.inf  # what the windows so far have shown
    for _ in range(MOST_WINDOWS):
        narrowest = 0.5 * SERIES_SHARE * allowed(centre)
        radius = max(radius, narrowest)
        low, high = centre - radius, centre + radius
        found = read_window(bundle, probability, low, high, terms)
        if found.value == math.inf:
            floor = high
        elif found.value == -math.inf:
            ceiling = low
        elif radius == narrowest or found.series_error <= SERIES_SHARE * max(
            allowed(found.value), 0.0 if settled else found.line_error
        ):
            return (
                found
                if found.held or found.flat
                else _beside_atom(bundle, probability, found, radius)
            )
        else:
            floor, ceiling = max(floor, low), min(ceiling, high)
            centre, radius = found.value, min(3.0 * found.series_error, 0.3 * radius)
            continue
        radius = min(4.0 * radius, 0.55 * (ceiling - floor))
        centre = floor + 0.9 * radius if found.value > 0.0 else ceiling - 0.9 * radius
    raise ArithmeticError(f"the {probability:g} quantile could not be located")


def _beside_atom(bundle: Bundle, probability: float, found: Quantile, radius: float) -> Quantile:
    """The error of a quantile at an atom that may be none, or that it may not belong to.

    An atom's density would make any error in probability look harmless. So the error is instead
    the radius of a window that is sure to hold the quantile.
    """
    share = found.step_error / (found.line_error + found.step_error)
    for _ in range(MOST_WIDENINGS):
        radius *= 4.0
        wider = read_window(
            bundle, probability, found.value - radius, found.value + radius, NARROW_TERMS
        )
        if wider.held:
            break
    return found._replace(line_error=(1.0 - share) * radius, step_error=share * radius)


def read_window(
    bundle: Bundle, probability: float, low: float, high: float, terms: int
) -> Quantile:
    """The quantile from one series. It is plus or minus infinity if it lies outside the window."""
    # Work in the nearer tail, where weighted lines are accurate: mirror a low quantile.
    side, tail = (1.0, 1.0 - probability) if probability >= 0.5 else (-1.0, probability)
    if side < 0.0:
        low, high = -high, -low
    rule, gauss = bundle.rule, legendre(terms)
    sums, coarse = np.zeros((rule.replicates, terms + 1)), np.zeros((bundle.checks, terms + 1))
    for chunk in bundle.chunks():
        passes = [(chunk, bundle.axis, sums)]
        passes += [(half, axis, coarse[n : n + 1]) for n, half, axis in bundle.coarsened(chunk)]
        for (_, values, weights, replicate), axis, into in passes:
            oriented = values if side > 0.0 else -values
            add_window_coefficients(oriented, weights, replicate, axis, gauss, low, high, into)
    if not np.isfinite(sums).all():
        raise ArithmeticError("the value overflows in the tails of the model")

    blend = rule.blend(sums)
    inside, above = float(blend[0]), float(blend[-1])
    if not above < tail <= above + inside:
        return Quantile(side * (math.inf if above >= tail else -math.inf), 0.0, 0.0, 0.0)
    angle = angle_of_probability(blend[:-1], inside + above - tail)

    def beyond(row: FloatArray) -> float:
        return float(row[-1] + row[0]) - probability_below(row[:-1], angle)

    tails = np.array([beyond(row) for row in sums])
    across = rule.error(tails)
    along = bundle.step_error(beyond(row) - float(tails[: bundle.checked].mean()) for row in coarse)
    unsettled, per_probability = truncation_error(blend[:-1]), (high - low) / inside
    return Quantile(
        side * (low + (high - low) * angle / math.pi),
        per_probability * across,
        per_probability * along,
        min(per_probability * unsettled, high - low),
        held=2.0 * (across + along) <= min(tail - above, above + inside - tail),
        flat=unsettled <= UNEVEN * inside,
        per_probability=per_probability,
    )
