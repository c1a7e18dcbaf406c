"""Step functions of time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cosrisk.numerics.arrays import FloatArray


@dataclass(frozen=True, slots=True, eq=False)
class Piecewise:
    """`values[i]` holds up to `knots[i]`, and the last value goes on for ever."""

    knots: FloatArray  # (n - 1,) increasing and positive
    values: FloatArray  # (n,)

    @classmethod
    def constant(cls, value: float) -> "Piecewise":
        return cls(np.empty(0), np.array([value], dtype=float))

    def __call__(self, t: ArrayLike) -> FloatArray:
        return np.asarray(self.values[np.searchsorted(self.knots, np.asarray(t))])

    def squared(self) -> "Piecewise":
        return Piecewise(self.knots, self.values**2)

    def integral(self, t: ArrayLike) -> FloatArray:
        """The integral from 0 to t."""
        starts = np.concatenate(([0.0], self.knots))
        before = np.concatenate(([0.0], np.cumsum(np.diff(starts) * self.values[:-1])))
        piece = np.searchsorted(self.knots, np.asarray(t))
        return np.asarray(before[piece] + self.values[piece] * (np.asarray(t) - starts[piece]))
