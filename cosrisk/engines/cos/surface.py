"""Values as functions of a standard normal vector z."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from cosrisk.numerics.arrays import FloatArray


class Surface(Protocol):
    """A signed value whose positive part is the exposure."""

    @property
    def dimension(self) -> int: ...

    @property
    def smooth(self) -> bool: ...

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
    smooth: ClassVar[bool] = True

    @property
    def dimension(self) -> int:
        return int(self.loadings.shape[1])

    def on_lines(self, origins: FloatArray, axis: FloatArray, grid: FloatArray) -> FloatArray:
        # The exponentials separate, so all the nodes come from one matrix product.
        along = self.weights[:, None] * np.exp((self.loadings @ axis)[:, None] * grid)
        across = origins @ self.loadings.T
        return np.asarray(np.exp(across, out=across) @ along)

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
    smooth: ClassVar[bool] = False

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
        values, gradients = map(np.array, zip(*(s.at(points) for s in self.sets), strict=True))
        counted = (values > 0.0) | (values == values.max(axis=0))
        return (values * counted).sum(axis=0), np.einsum("sp,spd->pd", counted, gradients)

    def growth(self, axis: FloatArray) -> float:
        return max(part.growth(axis) for part in self.sets)
