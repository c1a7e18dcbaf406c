"""Quadrature rules for the standard normal law in any dimension, from coarse to fine.

Every rule comes as several replicates, whose spread measures its error.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from cosrisk.numerics.arrays import FloatArray, IntArray

REPLICATES = 8
# Student's t gives 2.36 for 95%. Errors of quasi-random rules have heavier tails than normal, and
# refinement stops when the spread happens to be low; the stress set shows that this covers both.
COVERAGE = 3.0
HERMITE_ORDERS = (4, 5, 7)
GRID_DIMENSIONS = 2  # up to here, product rules beat Sobol points
GRID_RADIUS = 6.5
BLOCK = 4096  # Sobol points drawn at a time, before mirroring


class Block(NamedTuple):
    points: FloatArray  # (lines, dimension)
    weights: FloatArray  # each replicate's add up to 1
    replicate: IntArray


@dataclass(frozen=True, slots=True)
class Rule:
    size: int  # points, over all replicates
    replicates: int
    blocks: Callable[[], Iterator[Block]]
    randomised: bool  # if not, the replicates are of rising order and the last is the best

    def blend(self, estimates: FloatArray) -> FloatArray:
        """One estimate from the replicates', which lie along the first axis."""
        return np.asarray(
            estimates.sum(axis=0) / self.replicates if self.randomised else estimates[-1]
        )

    def error(self, estimates: FloatArray) -> float:
        """A 95% bound on the blend's error."""
        offsets = estimates - self.blend(estimates)
        if self.randomised:
            return COVERAGE * math.sqrt(offsets @ offsets / (offsets.size * (offsets.size - 1)))
        return float(2.0 * np.abs(offsets).max())


@lru_cache(maxsize=256)
def normal_rule(dimension: int, level: int) -> Rule:
    """Each level has about twice the points of the one before."""
    if dimension == 0:
        return _stored([(np.empty((1, 0)), np.ones(1))], randomised=False)
    if dimension > GRID_DIMENSIONS:
        pairs = 16 << level
        blocks = partial(_sobol_blocks, dimension, pairs)
        if pairs * dimension <= 2**13:
            return _stored([(b.points, b.weights) for b in blocks()], randomised=True)
        return Rule(2 * pairs * REPLICATES, REPLICATES, blocks, randomised=True)
    if level == 0:
        return _stored([_hermite(dimension, n) for n in HERMITE_ORDERS], randomised=False)
    step = 1.4 * 2.0 ** (-level / dimension)
    shifts = np.random.default_rng(level).random((REPLICATES, dimension))
    return _stored([_trapezoid(step, shift) for shift in shifts], randomised=True)


def _stored(replicates: list[tuple[FloatArray, FloatArray]], *, randomised: bool) -> Rule:
    points, weights = map(np.concatenate, zip(*replicates, strict=True))
    labels = np.repeat(np.arange(len(replicates)), [w.size for _, w in replicates])
    block = Block(points, weights, labels)
    return Rule(weights.size, len(replicates), lambda: iter([block]), randomised)


def _product(axes: list[FloatArray]) -> FloatArray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _hermite(dimension: int, order: int) -> tuple[FloatArray, FloatArray]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    return _product([nodes] * dimension), _product([weights / weights.sum()] * dimension).prod(1)


def _trapezoid(step: float, shift: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A randomly shifted grid: unbiased for any integrand, and spectral for a smooth one."""
    half = math.ceil(GRID_RADIUS / step)
    points = _product([step * (np.arange(-half, half) + s) for s in shift])
    squares = (points**2).sum(axis=1)
    inside = squares < GRID_RADIUS**2
    weights = np.exp(-0.5 * squares[inside])
    return points[inside], weights / weights.sum()


def _sobol_blocks(dimension: int, pairs: int) -> Iterator[Block]:
    """Scrambled Sobol points with their mirror images, which cancel all odd terms."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    for replicate in range(REPLICATES):
        sobol = Sobol(dimension, rng=np.random.default_rng([replicate, pairs]))
        for _ in range(0, pairs, BLOCK):
            points = ndtri(sobol.random(min(pairs, BLOCK)) + 2.0**-31)
            weights = _matched_weights(points) * len(points) / (2 * pairs)
            labels = np.full(2 * len(points), replicate)
            yield Block(np.concatenate((points, -points)), np.tile(weights, 2), labels)


def _matched_weights(points: FloatArray) -> FloatArray:
    """The weights nearest to equal that give the leading coordinates their exact variances.

    Most of the error of quasi-random normal points is in those variances, through the tails.
    """
    count = len(points)
    features = np.column_stack((np.ones(count), points[:, : count // 8] ** 2 - 1.0))
    moments = np.zeros(features.shape[1])
    moments[0] = 1.0
    return np.asarray(features @ np.linalg.solve(features.T @ features, moments))


@lru_cache(maxsize=64)
def pilot_points(dimension: int) -> FloatArray:
    """A small fixed sample in mirrored pairs, wide enough to visit the tails."""
    half = np.random.default_rng(0).standard_normal((32 + 2 * dimension, dimension))
    half /= np.sqrt((half**2).mean(axis=0))
    return 1.25 * np.concatenate((half, -half))
