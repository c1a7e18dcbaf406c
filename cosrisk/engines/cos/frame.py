"""Rotation of z: the axis that lines run along, and the directions across them."""

from dataclasses import dataclass, field

import numpy as np

from cosrisk.engines.cos.surface import Surface
from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.normal_rules import pilot_points

FOCUSED_DIRECTIONS = 12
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


def _directions(gradients: FloatArray, weights: FloatArray) -> FloatArray:
    """Orthonormal rows, in order of how much of the gradients' direction they carry."""
    lengths = np.einsum("pd,pd->p", gradients, gradients)
    shares = np.divide(weights, lengths, out=np.zeros_like(lengths), where=lengths > 0.0)
    _, vectors = np.linalg.eigh((gradients.T * shares) @ gradients)
    return np.ascontiguousarray(vectors.T[::-1])


def overall_frame(surface: Surface) -> Frame:
    """The axis along which the value moves most, over the whole distribution."""
    _, gradients = surface.at(pilot_points(surface.dimension))
    directions = _directions(gradients, np.ones(len(gradients)))
    return Frame(directions[0], directions[1:])


def focused_frame(surface: Surface, points: FloatArray, weights: FloatArray) -> Frame:
    """A frame for one level of the value, from weighted points on that level's surface.

    The axis is the surface's usual normal, and the lines are moved to where the points lie.
    """
    weights = weights / weights.sum()
    directions = _directions(surface.at(points)[1], weights)
    leading = points @ directions[1 : 1 + FOCUSED_DIRECTIONS].T
    centre = weights @ leading
    # A spread below 1 would give far lines weights without bound.
    spread = np.clip(np.sqrt(weights @ (leading - centre) ** 2), 1.0, WIDEST)
    return Frame(directions[0], directions[1:], centre, spread)
