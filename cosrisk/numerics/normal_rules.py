"""Quadrature rules for the standard normal law in any dimension, from coarse to fine.

Every rule comes as several replicates, whose spread measures its error.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from cosrisk.numerics.arrays import FloatArray, IntArray

REPLICATES = 8
# Student's t gives 2.36 for 95%. Errors of quasi-random rules have heavier tails than normal, and
# refinement stops when the spread happens to be low; the stress set shows that this covers both.
COVERAGE = 3.0
HERMITE_ORDERS = (4, 5, 7)
HERMITE_STEP = 1.4  # roughly, between their nodes
GRID_DIMENSIONS = 2  # up to here, product rules beat Sobol points
GRID_RADIUS = 6.5
BALANCED_LEVELS = 3
KEPT_DIMENSIONS, KEPT_POINTS = 32, 2**14  # 64 MB at most
PILOT_WIDTH = 1.25
BLOCK = 4096  # Sobol points drawn at a time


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
    grid_step: float = 0.0  # of a product rule

    def spacing(self, density: FloatArray) -> FloatArray:
        """The gap between neighbouring points, seen along one axis, where it has this density."""
        if self.grid_step:
            return np.full(density.size, self.grid_step / self.replicates)
        return 1.0 / (self.size * density + 1e-100) if self.size > 1 else 0.0 * density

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


def normal_rule(dimension: int, level: int, seed: int = 0) -> Rule:
    """Each level has about twice the points of the one before."""
    small = dimension <= KEPT_DIMENSIONS and level <= 2 * BALANCED_LEVELS
    return (_small_rule if small else _large_rule)(dimension, level, seed)


def _rule(dimension: int, level: int, seed: int) -> Rule:
    if dimension == 0:
        return _stored([(np.empty((1, 0)), np.ones(1))], randomised=False)
    if dimension > GRID_DIMENSIONS:
        count = 64 << level
        if level > BALANCED_LEVELS:
            blocks = partial(_sobol_blocks, dimension, count, seed)
            return Rule(count * REPLICATES, REPLICATES, blocks, randomised=True)
        parts = [_balanced_sobol(dimension, count, (seed, r)) for r in range(REPLICATES)]
        return _stored(parts, randomised=True)
    if level == 0:
        parts = [_hermite(dimension, n) for n in HERMITE_ORDERS]
        return _stored(parts, HERMITE_STEP, randomised=False)
    step = 1.4 * 2.0 ** (-level / dimension)
    shifts = np.random.default_rng([seed, level]).random((REPLICATES, dimension))
    return _stored([_trapezoid(step, shift) for shift in shifts], step, randomised=True)


# Only a few large rules are kept, so that a long run's memory stays level.
_small_rule, _large_rule = cache(_rule), lru_cache(maxsize=3)(_rule)


def _stored(
    replicates: list[tuple[FloatArray, FloatArray]], grid_step: float = 0.0, *, randomised: bool
) -> Rule:
    points, weights = map(np.concatenate, zip(*replicates, strict=True))
    labels = np.repeat(np.arange(len(replicates)), [w.size for _, w in replicates])
    block = Block(points, weights, labels)
    return Rule(weights.size, len(replicates), lambda: iter([block]), randomised, grid_step)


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


def _drawn(dimension: int, count: int, seed: tuple[int, int]) -> Iterator[FloatArray]:
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    sobol = Sobol(dimension, rng=np.random.default_rng([*seed, count]))
    for _ in range(0, count, BLOCK):
        yield ndtri(sobol.random(min(count, BLOCK)) + 2.0**-31)


@lru_cache(maxsize=16 * REPLICATES)
def _kept(count: int, seed: tuple[int, int]) -> list[FloatArray]:
    return list(_drawn(KEPT_DIMENSIONS, count, seed))


def _sobol_points(dimension: int, count: int, seed: tuple[int, int]) -> Iterator[FloatArray]:
    """Drawing points costs as much as using them, so the usual sizes are drawn once."""
    if dimension <= KEPT_DIMENSIONS and count <= KEPT_POINTS:
        return (points[:, :dimension] for points in _kept(count, seed))
    return _drawn(dimension, count, seed)


def _sobol_blocks(dimension: int, count: int, seed: int) -> Iterator[Block]:
    for replicate in range(REPLICATES):
        for points in _sobol_points(dimension, count, (seed, replicate)):
            yield Block(points, np.full(len(points), 1.0 / count), np.full(len(points), replicate))


def _balanced_sobol(
    dimension: int, count: int, seed: tuple[int, int]
) -> tuple[FloatArray, FloatArray]:
    """Sobol points and their mirror images, with the normal law's exact covariance.

    So the rule is exact for cubics, and a nearly linear value needs few lines. On large rules
    mirroring does harm: it costs half the points.
    """
    half = _whitened(next(_sobol_points(dimension, count // 2, seed)), count // 8)
    return np.concatenate((half, -half)), np.full(count, 1.0 / count)


def _whitened(points: FloatArray, leading: int) -> FloatArray:
    """Unit variance in every coordinate, and no covariance among the leading ones."""
    result: FloatArray = points / np.sqrt((points**2).mean(axis=0))
    head = result[:, :leading]
    head[:] = np.linalg.solve(np.linalg.cholesky(head.T @ head / len(head)), head.T).T
    return result


@lru_cache(maxsize=32)
def pilot_points(dimension: int) -> FloatArray:
    """A small fixed sample in mirrored pairs, wide enough to visit the tails."""
    draws = np.random.default_rng(0).standard_normal((32 + 2 * dimension, dimension))
    half = PILOT_WIDTH * _whitened(draws, dimension)
    return np.concatenate((half, -half))
