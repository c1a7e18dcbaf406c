"""Rotation of z: the axis that lines run along, and the directions across them."""

from dataclasses import dataclass, field

import numpy as np

from cosrisk.engines.cos.surface import Surface
from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.normal_rules import pilot_points

WIDENING = 1.0 + 0.15 * 0.4 ** np.arange(12)  # of the leading directions across the lines
WIDEST = 2.5


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """Lines along `axis`. Their leading coordinates may be moved and spread, with weights."""

    axis: FloatArray  # (dimension,)
    across: FloatArray  # (dimension - 1, dimension), the most important direction first
    centre: FloatArray = field(default_factory=lambda: np.empty(0))
    spread: FloatArray = field(default_factory=lambda: np.empty(0))

    def place(self, points: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The lines' origins in z and their weights, from a rule for the standard normal law."""
        moved = self.centre.size
        if moved:
            original, points = points[:, :moved], points.copy()
            points[:, :moved] = leading = self.centre + self.spread * original
            likelihood = np.exp(0.5 * (original**2 - leading**2).sum(axis=1))
            weights = weights * likelihood * self.spread.prod()
        return points @ self.across, weights


def _directions(gradients: FloatArray) -> FloatArray:
    """Orthonormal rows, in order of how much of the gradients' direction they carry."""
    lengths = np.einsum("pd,pd->p", gradients, gradients)
    shares = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=lengths > 1e-300)
    _, vectors = np.linalg.eigh((gradients.T * shares) @ gradients)
    return np.ascontiguousarray(vectors.T[::-1])


def overall_frame(surface: Surface) -> Frame:
    """The axis along which the value moves most, over the whole distribution."""
    directions = _directions(surface.at(pilot_points(surface.dimension))[1])
    return Frame(directions[0], directions[1:])


def tail_frame(surface: Surface, points: FloatArray, *, wide: bool) -> Frame:
    """A frame for one tail, from a sample of it.

    The axis is the value's usual gradient there, and the lines are moved to where the points lie.
    Spreading them `wide` costs accuracy on a mild value, but finds the rare directions in which
    another currency or netting set takes over the tail.
    """
    directions = _directions(surface.at(points)[1])
    leading = points @ directions[1 : 1 + WIDENING.size].T
    # A spread below 1 would give far lines weights without bound.
    spread = np.clip(leading.std(axis=0), 1.0, WIDEST)
    spread *= WIDENING[: spread.size] if wide else 1.0
    return Frame(directions[0], directions[1:], leading.mean(axis=0), spread)
