"""Values as functions of a standard normal vector z."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from cosrisk.engines.cos.features import Features
from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.normal_rules import PILOT_WIDTH, pilot_points

SMOOTH, KINKS, JUMPS = range(3)
SAMPLE = 128


class Affine(NamedTuple):
    offsets: FloatArray
    slopes: FloatArray  # (functions, dimension)

    def __call__(self, points: FloatArray) -> FloatArray:
        return self.offsets + points @ self.slopes.T

    def times(self, factors: FloatArray) -> "Affine":
        return Affine(self.offsets * factors, self.slopes * factors[:, None])


class Surface(Protocol):
    """A signed value whose positive part is the exposure."""

    @property
    def dimension(self) -> int: ...

    @property
    def roughness(self) -> int:
        """`SMOOTH`, `KINKS`, or `JUMPS`: jumps, or a flat stretch that must not be overshot."""

    @property
    def features(self) -> tuple[Features, ...]:
        """The narrow ones that options make."""

    def on_lines(self, origins: FloatArray, axis: FloatArray, grid: FloatArray) -> FloatArray:
        """(lines, grid) values at `origins[line] + grid[i] * axis`."""

    def at(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(points,) values and (points, dimension) gradients."""

    def growth(self, axis: FloatArray) -> float:
        """The largest exponential rate at which the value can grow along the axis."""


@dataclass(frozen=True, slots=True, eq=False)
class LognormalSum:
    """V(z) = sum_j c_j exp(beta_j . z)."""

    weights: FloatArray  # (terms,) c
    loadings: FloatArray  # (terms, dimension) beta
    roughness: ClassVar[int] = SMOOTH
    features: ClassVar[tuple[Features, ...]] = ()

    @property
    def dimension(self) -> int:
        return int(self.loadings.shape[1])

    def on_lines(self, origins: FloatArray, axis: FloatArray, grid: FloatArray) -> FloatArray:
        return np.asarray(np.matmul(*self.separated(origins, axis, grid)))

    def separated(
        self, origins: FloatArray, axis: FloatArray, grid: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The exponentials separate: each term is a factor per line times a factor per node."""
        along = self.weights[:, None] * np.exp((self.loadings @ axis)[:, None] * grid)
        across = origins @ self.loadings.T
        return np.exp(across, out=across), along

    def log_ratio(self, other: "LognormalSum") -> Affine:
        """Term by term."""
        return Affine(np.log(self.weights / other.weights), self.loadings - other.loadings)

    def at(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        terms = np.exp(points @ self.loadings.T)
        return terms @ self.weights, terms @ (self.weights[:, None] * self.loadings)

    def growth(self, axis: FloatArray) -> float:
        return float(np.abs(self.loadings @ axis).max(initial=0.0))

    def shifted(self, shift: FloatArray) -> "LognormalSum":
        """The value at z + shift."""
        return LognormalSum(self.weights * np.exp(self.loadings @ shift), self.loadings)

    def term_means(self) -> FloatArray:
        variances = np.einsum("jd,jd->j", self.loadings, self.loadings)
        return np.asarray(self.weights * np.exp(0.5 * variances))

    def mean(self) -> float:
        return float(self.term_means().sum())

    def deviation(self) -> float:
        means = self.term_means()
        variance = means @ np.expm1(self.loadings @ self.loadings.T) @ means
        return float(np.sqrt(np.maximum(variance, 0.0)))  # a hedge may round below zero

    @classmethod
    def total(cls, parts: Sequence["LognormalSum"]) -> "LognormalSum":
        weights = np.concatenate([part.weights for part in parts])
        return cls(weights, np.concatenate([part.loadings for part in parts]))


@dataclass(frozen=True, slots=True, eq=False)
class FlooredSum:
    """A counterparty: the sum of its sets' exposures, or where that is zero, their largest value.

    The second part removes the atom at zero and leaves the positive part as it is.
    """

    sets: Sequence[Surface]

    @property
    def roughness(self) -> int:
        return max(KINKS, *(part.roughness for part in self.sets))

    @property
    def features(self) -> tuple[Features, ...]:
        return tuple(found for part in self.sets for found in part.features)

    @property
    def dimension(self) -> int:
        return self.sets[0].dimension

    def on_lines(self, origins: FloatArray, axis: FloatArray, grid: FloatArray) -> FloatArray:
        total = np.zeros((len(origins), grid.size))
        largest = np.full_like(total, -np.inf)
        for part in self.sets:
            values = part.on_lines(origins, axis, grid)
            np.maximum(largest, values, out=largest)
            total += np.maximum(values, 0.0, out=values)
        return np.where(largest > 0.0, total, largest)

    def at(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        total, slopes = np.zeros(len(points)), np.zeros(points.shape)
        largest, its_slopes = np.full(len(points), -np.inf), np.zeros(points.shape)
        for part in self.sets:  # one at a time: unnetted trades may make thousands of sets
            values, gradients = part.at(points)
            exposed, leads = values > 0.0, (values > largest) & (values <= 0.0)
            total += exposed * values
            slopes += exposed[:, None] * gradients
            largest, its_slopes[leads] = np.maximum(largest, values), gradients[leads]
        none = largest <= 0.0
        return np.where(none, largest, total), np.where(none[:, None], its_slopes, slopes)

    def growth(self, axis: FloatArray) -> float:
        return max(part.growth(axis) for part in self.sets)


@dataclass(frozen=True, slots=True, eq=False)
class Moved:
    """sign * V(z + shift)."""

    inner: Surface
    shift: FloatArray
    sign: float

    @property
    def dimension(self) -> int:
        return self.inner.dimension

    @property
    def roughness(self) -> int:
        return self.inner.roughness

    @property
    def features(self) -> tuple[Features, ...]:
        return tuple(found.shifted(self.shift) for found in self.inner.features)

    def on_lines(self, origins: FloatArray, axis: FloatArray, grid: FloatArray) -> FloatArray:
        return self.sign * self.inner.on_lines(origins + self.shift, axis, grid)

    def at(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        values, gradients = self.inner.at(points + self.shift)
        return self.sign * values, self.sign * gradients

    def growth(self, axis: FloatArray) -> float:
        return self.inner.growth(axis)


def values_at(surface: Surface, points: FloatArray) -> FloatArray:
    return surface.on_lines(points, np.zeros(surface.dimension), np.zeros(1))[:, 0]


def certain_exposure(surface: Surface) -> float:
    """The positive part of a value that does not vary."""
    return max(float(values_at(surface, np.zeros((1, surface.dimension)))[0]), 0.0)


def sampled_moments(*surfaces: Surface) -> tuple[float, float]:
    """The mean and the deviation of a sum: rough, to set scales, but exact if it is certain."""
    pilot = pilot_points(surfaces[0].dimension)[:SAMPLE] / PILOT_WIDTH
    points = np.concatenate((pilot, -pilot, 3.0 * pilot, -3.0 * pilot))
    usual, far = np.split(np.sum([values_at(s, points) for s in surfaces], 0), [2 * len(pilot)])
    if not np.isfinite(usual).all():
        raise ArithmeticError("the value overflows: check the model's parameters")
    # A value that is flat but for a far tail is not certain.
    tail = np.abs(far - usual[0]).max()
    tail *= np.ptp(usual) <= 1e-9 * tail
    narrow = _narrow_deviation(surfaces, float(np.median(usual)))
    return float(usual.mean()), max(float((usual - usual[0]).std()), 1e-4 * float(tail), narrow)


def _narrow_deviation(surfaces: Sequence[Surface], usual: float) -> float:
    """The least deviation that any one feature gives the sum. A sample may miss them all."""
    features = [found for surface in surfaces for found in surface.features]
    if not features:
        return 0.0
    points = np.concatenate([f.points(side) for f in features for side in (-1.0, 1.0)])
    masses = np.concatenate([np.tile(0.25 * f.densities * f.widths, 2) for f in features])
    values = np.sum([values_at(s, points) for s in surfaces], 0)
    return float((np.abs(values - usual) * np.sqrt(masses)).max(initial=0.0))
